"""A Formulation and a Layout to a Milp: only the rows that can bind, and their variables.

The families are taken once each, in order. Each is instantiated over its indices, and the rows that
the variables' bounds already settle are dropped. The variables of the remaining rows are marked as
needed, so that the later families, which define them, cover just those. At the end the marked
variables are numbered, and the matrix is written.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ralim.data.milp import Block, Flags, Floats, Ints, Labels, Milp
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Family, Variable, variables_of
from ralim.formulation.build import Formulation
from ralim.formulation.time_symbols import AT_START, setpoint_change, setpoint_departure
from ralim.ir.model import Goal, Rule
from ralim.lower.columns import axes
from ralim.lower.coupling_data import CouplingData
from ralim.lower.data import Data
from ralim.lower.frames import Frame
from ralim.lower.layout import Layout, check_size
from ralim.lower.rows import Instantiator, Rows, Terms
from ralim.lower.tallies import Linear, expression_of, split_tallies

if TYPE_CHECKING:
    from ralim.openrao.couplings import Couplings

_SIZES = (sym.variation, sym.increase, sym.decrease)
_IN_DEGREES = {
    sym.setpoint,
    *_SIZES,
    *(AT_START[size] for size in _SIZES),
    *(each.parts.up for each in (setpoint_change, setpoint_departure)),
    *(each.parts.down for each in (setpoint_change, setpoint_departure)),
}


@dataclass(frozen=True, eq=False)
class Lowered:
    """A Milp, and the way back. The host's columns come first, in the order of `hosted`."""

    milp: Milp
    layout: Layout
    #: The rows that cannot hold, whatever is decided. They are not in the Milp.
    impossible: Labels
    #: By soft rule or measure. One is exact where a solver has made it as good as the plan allows.
    tallies: Mapping[Rule, Linear] = field(default_factory=dict)

    def expression(self, goal: Goal) -> Linear:
        """Return the part of a goal that needs no flows."""
        return expression_of(goal, self.tallies, self.milp.shape[1])

    def with_tallies_apart(self, formulation: Formulation) -> Lowered:
        milp, tallies = split_tallies(self.milp, formulation.families[: formulation.rule_families])
        return replace(self, milp=milp, tallies=tallies)

    @cached_property
    def hosted(self) -> dict[Variable, Ints]:
        return _hosted(self.layout)

    def columns(self, variable: Variable) -> Ints:
        """The variable's column for each pair of the layout, or -1."""
        by_pair = np.full(self.layout.size, -1)
        for block, run in self.milp.columns.runs():
            if block.family == variable.name:
                action, state = block.axes[:2]
                by_pair[self.layout.pair_at[state.codes, action.codes]] = np.arange(
                    run.start, run.stop
                )
        return by_pair


def _hosted(layout: Layout) -> dict[Variable, Ints]:
    """For each variable that the host hands in, the pairs that it has a column for."""
    host, ranges = layout.host, np.flatnonzero(layout.is_open & layout.is_range)
    offered = (
        (sym.setpoint, host.setpoints, ranges),
        (sym.variation, host.variations, ranges),
        (sym.applied, host.network_actions, np.flatnonzero(layout.is_open & ~layout.is_range)),
    )
    return {variable: pairs for variable, wanted, pairs in offered if wanted}


@dataclass
class _Kept:
    block: Block
    terms: list[Terms]
    lower: Floats
    upper: Floats


def lower(formulation: Formulation, layout: Layout, couplings: Couplings | None = None) -> Lowered:
    """`couplings` has the numbers for the formulation's constraints across times."""
    return assemble(formulation, layout, couplings).with_tallies_apart(formulation)


def assemble(formulation: Formulation, layout: Layout, couplings: Couplings | None) -> Lowered:
    """Lower every family. The rows of tallies are still among the others."""
    # A rule on degrees needs each tap's exact angle, and not a line fitted to the taps.
    exact_angles = layout.host.real_taps and any(
        variable in _IN_DEGREES
        for family in formulation.families[: formulation.rule_families]
        for variable, _ in variables_of(family.relation)
    )
    data = Data(layout, formulation.options, exact_angles)
    assembler = _Assembler(
        Instantiator(data, CouplingData(layout, couplings) if couplings else None)
    )
    for family in formulation.families:
        assembler.add(family)
    return assembler.finish()


class _Assembler:
    def __init__(self, instantiator: Instantiator) -> None:
        self._instantiator = instantiator
        self._layout = instantiator.layout
        self._kept: list[_Kept] = []
        self._impossible: list[Block] = []
        self._entries = 0

    def add(self, family: Family) -> None:
        instantiator = self._instantiator
        frame = Frame(self._layout, {})
        for over in family.over:
            frame = instantiator.sets.extend(frame, over)
            if not frame.size:
                return
        rows = instantiator.rows(family.relation, frame)
        keep = ~rows.always_hold
        if family.tally:
            keep = (rows.least != rows.most) | (
                np.where(np.isinf(rows.upper), rows.lower, rows.upper) != 0
            )
        elif family.only_if:
            keep &= self._relax(rows, family, frame)
        elif (never := rows.never_hold).any():
            self._impossible.append(self._block(family, frame, never))
            keep &= ~never
        if not keep.any():
            return
        terms = rows.terms
        if not keep.all():
            renumbered = np.cumsum(keep) - 1
            terms = [part.only(keep[part.row]) for part in terms]
            terms = [part._replace(row=renumbered[part.row]) for part in terms if len(part.row)]
        for part in terms:
            self._mark(part, family)
        self._entries += sum(len(part.row) for part in terms)
        check_size(self._entries, "coefficients")
        block = self._block(family, frame, keep)
        self._kept.append(_Kept(block, terms, rows.lower[keep], rows.upper[keep]))

    def _relax(self, rows: Rows, family: Family, frame: Frame) -> Flags:
        """Add the least big-M term that frees each row when its binary is 0.

        Return the rows whose binary can be 1.
        """
        assert family.only_if and isinstance(family.only_if.symbol, Variable)
        switch = self._instantiator.instances(family.only_if.symbol)
        key = switch.keys(frame, family.only_if.indices)
        if family.relation.sense == "<=":
            big_m, rows.upper = rows.most - rows.upper, rows.most
        else:
            big_m, rows.lower = rows.least - rows.lower, rows.least
        rows.terms.append(Terms(switch, np.arange(frame.size), key, big_m))
        return switch.upper[key] > 0

    def _mark(self, terms: Terms, family: Family) -> None:
        instances, sense = terms.instances, family.relation.sense
        instances.needed[terms.key] = True
        if instances.variable in family.defines:
            return
        if sense == "=":
            instances.converse[terms.key] = True
        else:
            gains = terms.coefficient < 0 if sense == "<=" else terms.coefficient > 0
            instances.converse[terms.key[gains]] = True

    def _block(self, family: Family, frame: Frame, chosen: Flags) -> Block:
        lines = slice(None) if chosen.all() else np.flatnonzero(chosen)
        indices = [index for over in family.over for index in over.indices]
        row_axes = axes(frame, indices, lines, self._instantiator.sets)
        return Block(family.label, family.rule, int(chosen.sum()), row_axes)

    def finish(self) -> Lowered:
        hosted = _hosted(self._layout)
        runs = [(variable, pairs, True) for variable, pairs in hosted.items()]
        for variable, instances in self._instantiator.all_instances.items():
            if variable in hosted:
                instances.needed[hosted[variable]] = False
            if instances.needed.any():
                runs.append((variable, np.flatnonzero(instances.needed), False))

        columns: dict[Variable, Ints] = {}
        blocks, lower, upper, integer, count = [], [], [], [], 0
        for variable, keys, is_hosted in runs:
            instances = self._instantiator.instances(variable)
            column = columns.setdefault(variable, np.full(len(instances.needed), -1))
            column[keys], count = np.arange(count, count + len(keys)), count + len(keys)
            low, high = instances.lower[keys], instances.upper[keys]
            if is_hosted:
                # The host bounds its own variations, but those of stuck actions stay fixed at 0.
                free = np.isnan(low + high) | ((low < high) & (variable is sym.variation))
                low[free], high[free] = -np.inf, np.inf
            lower.append(low)
            upper.append(high)
            integer.append(np.full(len(keys), variable.type != "continuous"))
            column_axes = axes(
                instances.frame(keys), variable.indices, slice(None), self._instantiator.sets
            )
            blocks.append(Block(variable.name, None, len(keys), column_axes))

        milp = Milp(
            *self._matrix(columns),
            row_lower=_joined([kept.lower for kept in self._kept]),
            row_upper=_joined([kept.upper for kept in self._kept]),
            lower=_joined(lower),
            upper=_joined(upper),
            integer=_joined(integer).astype(bool),
            rows=Labels(tuple(kept.block for kept in self._kept)),
            columns=Labels(tuple(blocks)),
        )
        return Lowered(milp, self._layout, Labels(tuple(self._impossible)))

    def _matrix(self, columns: dict[Variable, Ints]) -> tuple[Ints, Ints, Floats]:
        """CSR without a sort: each set of terms is in the order of its rows already."""
        indptr = np.zeros(sum(kept.block.size for kept in self._kept) + 1, dtype=np.intp)
        indices, data = np.empty(self._entries, dtype=np.intp), np.empty(self._entries)
        first = 0
        for kept in self._kept:
            size = kept.block.size
            counts = [np.bincount(terms.row, minlength=size) for terms in kept.terms]
            indptr[first + 1 : first + size + 1] = indptr[first] + np.cumsum(sum(counts))
            free = indptr[first : first + size].copy()
            for terms, count in zip(kept.terms, counts, strict=True):
                place = (free - (np.cumsum(count) - count))[terms.row] + np.arange(len(terms.row))
                indices[place] = columns[terms.instances.variable][terms.key]
                data[place] = terms.coefficient
                free += count
            first += size
        return indptr, indices, data


def _joined(arrays: list[Floats] | list[Flags]) -> Floats:
    return np.concatenate([np.zeros(0), *arrays])
