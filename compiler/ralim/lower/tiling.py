"""Contingencies that nothing tells apart have the same rows: lower one, and copy its rows.

1. Sort the contingencies into classes with the same available actions, applied actions and rules.
2. Lower a sample: the preventive state, and the first contingency of each class.
3. Copy each class's rows and columns to its other contingencies. A copied row keeps its columns
   of the preventive state, and takes the others from its own contingency.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ralim.data.case import Case, State
from ralim.data.day import Day, DayPlan, moments
from ralim.data.milp import Axis, Block, Ints, Labels, Milp
from ralim.data.plan import NO_MOVES, Plan
from ralim.formulation.algebra import States
from ralim.formulation.build import Formulation
from ralim.ir.model import Scope
from ralim.lower.action_table import table_of
from ralim.lower.assemble import Lowered, assemble, lower
from ralim.lower.layout import Layout, check_size

if TYPE_CHECKING:
    from ralim.openrao.couplings import Couplings


def equivalent_contingencies(
    case: Case | Day, scopes: Iterable[Scope], applied: Plan | DayPlan = NO_MOVES
) -> list[list[str]]:
    """Sort the contingencies into classes with the same actions, applied actions and rules."""
    particulars: dict[str | None, set[object]] = {}
    for state, actions in table_of(case).available_in.items():
        particulars.setdefault(state.contingency, set()).add((state.instant, *actions))
    for time, own, plan in moments(case, applied):
        for move in plan:
            particulars.setdefault(move.state.contingency, set()).add(
                (time, replace(move, state=State(move.state.instant)))
            )
        if len(own.contingencies) < len(case.contingencies):
            for contingency in own.contingencies:
                particulars.setdefault(contingency, set()).add(time)
    lists = [names for names in dict.fromkeys(scope.after for scope in scopes) if names is not None]
    classes: dict[object, list[str]] = {}
    for contingency in case.contingencies:
        classes.setdefault(
            (
                frozenset(particulars.get(contingency, ())),
                *(contingency in names for names in lists),
            ),
            [],
        ).append(contingency)
    return list(classes.values())


def representative_states(case: Case | Day, classes: Sequence[Sequence[str]]) -> list[State]:
    """The preventive state, and the states of the first contingency of each class."""
    return [case.preventive, *(State(i.id, each[0]) for each in classes for i in case.instants[1:])]


def lower_case(
    formulation: Formulation,
    case: Case | Day,
    applied: Plan | DayPlan,
    couplings: Couplings | None = None,
) -> tuple[Lowered, Layout]:
    """The rows for every state, and a small layout that has each different state once."""
    scopes = (
        o.set.scope
        for family in formulation.families
        for o in family.over
        if isinstance(o.set, States)
    )
    classes = equivalent_contingencies(case, scopes, applied)
    whole = Layout(case, formulation.host, applied)
    if len(case.instants) > 1 and 2 * len(classes) <= len(case.contingencies):
        sample = assemble(
            formulation,
            Layout(case, formulation.host, applied, representative_states(case, classes)),
            couplings,
        )
        if not len(sample.impossible):
            tiled = Lowered(_Tiler(sample.milp, whole, classes).milp(), whole, sample.impossible)
            return tiled.with_tallies_apart(formulation), sample.layout
    return lower(formulation, whole, couplings), whole


class _Tiler:
    """Part 0 of the sample is the preventive state, and part n the n-th class, at all times."""

    def __init__(self, sample: Milp, whole: Layout, classes: Sequence[Sequence[str]]) -> None:
        case, self._sample, self._states = whole.case, sample, whole.states
        #: How many states are preventive, and how many each contingency has.
        self._roots, self._depth = whole.clock.size, whole.clock.size * (len(case.instants) - 1)
        number = {contingency: n for n, contingency in enumerate(case.contingencies, 1)}
        #: For each part, where its copies go: 0 is the preventive state, n the n-th contingency.
        self._copies = [
            np.zeros(1, dtype=np.intp),
            *(np.array([number[c] for c in each]) for each in classes),
        ]
        self._part_at = np.zeros(len(number) + 1, dtype=np.intp)
        for part, copies in enumerate(self._copies):
            self._part_at[copies] = part

    def milp(self) -> Milp:
        sample = self._sample
        source, starts, column_blocks = self._columns()
        part, offset, block = self._places(sample.columns)
        row_part, lengths = self._places(sample.rows)[0], np.diff(sample.indptr)
        copies = np.array([len(each) for each in self._copies])[row_part]
        check_size(entries := int(copies @ lengths), "coefficients")
        indptr, indices, data = (
            np.zeros(copies.sum() + 1, np.intp),
            np.empty(entries, np.intp),
            np.empty(entries),
        )
        row_lower, row_upper = np.empty(copies.sum()), np.empty(copies.sum())

        row_blocks, row, entry = [], 0, 0
        for sample_block, rows in sample.rows.runs():
            pieces = []
            # Not np.unique, whose first call spends long on importing numpy.ma.
            for number in np.flatnonzero(np.bincount(row_part[rows])):
                first, last = rows.start + np.searchsorted(row_part[rows], [number, number + 1])
                at, held = self._copies[number], slice(sample.indptr[first], sample.indptr[last])
                height, width, columns = (
                    len(at) * (last - first),
                    len(at) * (held.stop - held.start),
                    sample.indices[held],
                )
                # A contingency's rows may also hold variables of the preventive state.
                kinds, kind = np.unique(
                    2 * block[columns] + (part[columns] > 0), return_inverse=True
                )
                bases = starts[kinds // 2, at[:, None] * (kinds % 2)]
                target = indices[entry : entry + width].reshape(len(at), -1)
                np.take(bases, kind, axis=1, out=target, mode="clip")
                target += offset[columns]
                data[entry : entry + width].reshape(len(at), -1)[:] = sample.data[held]
                for into, values in (
                    (indptr[1:], lengths),
                    (row_lower, sample.row_lower),
                    (row_upper, sample.row_upper),
                ):
                    into[row : row + height].reshape(len(at), -1)[:] = values[first:last]
                pieces.append((np.arange(first, last) - rows.start, at))
                row, entry = row + height, entry + width
            row_blocks += [self._copied(sample_block, lines, at) for lines, at in pieces]
        return Milp(
            np.cumsum(indptr, out=indptr),
            indices,
            data,
            row_lower,
            row_upper,
            sample.lower[source],
            sample.upper[source],
            sample.integer[source],
            Labels(tuple(row_blocks)),
            Labels(tuple(column_blocks)),
        )

    def _columns(self) -> tuple[Ints, Ints, list[Block]]:
        """Each column's original, where each block starts for each contingency, and the labels.

        Columns keep the order of the contingencies, because the host's follow `pairs`.
        """
        labels = self._sample.columns
        part, _, block = self._places(labels)
        counts = np.zeros((len(labels.blocks), len(self._copies)), dtype=np.intp)
        np.add.at(counts, (block, part), 1)
        firsts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)[:, self._part_at]
        sizes = counts[:, self._part_at]
        starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        source = np.repeat((firsts - starts).ravel(), sizes.ravel())
        source += np.arange(len(source))
        blocks = []
        for number, (sample_block, columns) in enumerate(labels.runs()):
            lines = (
                source[starts[number, 0] : starts[number, 0] + sizes[number].sum()] - columns.start
            )
            shift = np.repeat(
                (np.arange(len(self._part_at)) - self._part_at) * self._depth, sizes[number]
            )
            axes = (self._moved(axis, axis.codes[lines], shift) for axis in sample_block.axes)
            blocks.append(replace(sample_block, size=len(lines), axes=tuple(axes)))
        return source, starts, blocks

    def _copied(self, block: Block, lines: Ints, at: Ints) -> Block:
        shift = ((at - self._part_at[at]) * self._depth)[:, None]
        shape = (len(at), len(lines))
        axes = (
            self._moved(axis, np.broadcast_to(axis.codes[lines], shape), shift)
            for axis in block.axes
        )
        return replace(block, size=len(at) * len(lines), axes=tuple(axes))

    def _moved(self, axis: Axis, codes: Ints, shift: Ints) -> Axis:
        if axis.values and isinstance(axis.values[0], State):
            # A contingency's row may also be indexed by the preventive state, which stays.
            moved = codes + (shift if axis.name == "state" else shift * (codes >= self._roots))
            return Axis(axis.name, self._states, moved.ravel())
        return axis._replace(codes=codes.ravel())

    def _places(self, labels: Labels) -> tuple[Ints, Ints, Ints]:
        """For each row or column: its part, its place among that part's in its block, its block."""
        part, offset, block = np.zeros((3, len(labels)), dtype=np.intp)
        for number, (sample_block, run) in enumerate(labels.runs()):
            # A row with no state is about the whole day, and so about preventive states.
            states = next((axis.codes for axis in sample_block.axes if axis.name == "state"), 0)
            part[run], block[run] = (states + self._depth - self._roots) // self._depth, number
            offset[run] = np.arange(sample_block.size) - np.searchsorted(part[run], part[run])
        return part, offset, block
