"""The master problem of a day: a MILP that decides each time's preventive moves.

    maximise    one level of the objective
    subject to  each earlier level ≥ its floor
                the links (the rules across times), on each time's preventive moves
                for a table: Σ weight = 1 over its rows, and a move's binary = Σ weight of its rows
                for a region: its own MILP

A row's weight needs no binary: whole values of the moves' binaries leave it no choice.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.case import Action
from ralim.data.milp import Flags, Floats, Milp, row_numbers
from ralim.data.milp_builder import MilpBuilder, Terms, nonzero, only_columns, times, total
from ralim.data.plan import Move, Plan
from ralim.lower.readback import decided_day
from ralim.optimiser.master.estimates import Estimates
from ralim.optimiser.master.kernel_search import NO_MOVE, Kernel, SetpointVariable
from ralim.optimiser.master.links import Links
from ralim.optimiser.period.candidates import NONE, Region, Size, Table
from ralim.optimiser.problem.objective import Level, Objective, Term

# A flow row that is exceeded by less counts as satisfied, in MW or A.
_KEPT = 1e-6
_ROWS_PER_ROUND = 8
_EVEN_STEPS = 1e-9


class _Placed(NamedTuple):
    """A time's candidate, and its columns: the weights of a table's rows, or a region's own."""

    estimates: Estimates
    columns: slice
    #: For a table, each move that some row has, with its size and its binary.
    moves: Sequence[tuple[Move, Size, int]] = ()


class MasterProblem:
    def __init__(self, links: Links, objective: Objective, estimates: Sequence[Estimates]) -> None:
        self._links, self._objective, self._rows = links, objective, MilpBuilder(links.milp)
        self._placed = list(map(self._add_candidate, estimates))
        self._regions = {
            time: (region, placed.columns.start)
            for time, placed in enumerate(self._placed)
            if isinstance(region := placed.estimates.candidate, Region)
        }
        self.variables: list[SetpointVariable] = []
        for time, placed in enumerate(self._placed):
            self.variables += (variables := self._add_variables(time))
            self._link(time, placed, variables)
        for time in range(1, len(estimates)):
            self._add_sure_changes(time)
        self._terms = self._add_terms()
        self._milp = self._rows.simplified()

    @property
    def has_regions(self) -> bool:
        return bool(self._regions)

    @property
    def regions(self) -> list[Region]:
        return [region for region, _ in self._regions.values()]

    @property
    def tables(self) -> list[tuple[Estimates, slice]]:
        """Each table's estimates, and the columns of their weights."""
        return [p[:2] for time, p in enumerate(self._placed) if time not in self._regions]

    def weights(self, level: Level) -> Floats:
        """Return the coefficient of each column in a level."""
        return np.asarray(sum(weight * self._terms[term] for term, weight in level.weights))

    def penalty(self) -> Floats:
        return self._vector(
            total(*(nonzero(r.penalty, first) for r, first in self._regions.values()))
        )

    def milp(
        self,
        floors: Sequence[tuple[Floats, float]],
        kernel: Kernel | None = None,
        on_taps: Sequence[SetpointVariable] = (),
        aims: bool = False,
    ) -> Milp:
        """Return the MILP, with the row `weights @ x ≥ floor` for each pair in `floors`.

        With `aims`, each region's worst margin is tightened by its `aim`.
        """
        rows = MilpBuilder(self._milp)
        for vector, floor in floors:
            columns = np.flatnonzero(vector)
            rows.add_block(
                0 * columns, columns, vector[columns], np.array([floor]), np.array([np.inf])
            )
        for region, first in self._regions.values():
            _add_flow_rows(rows, region, first, region.needed, aims)
        if kernel is not None:
            self._restrict(rows, kernel)
        for variable in on_taps:
            self._add_taps(rows, variable)
        return rows.simplified() if self._regions else rows.extended()

    def take_in_exceeded_rows(self, values: Floats, aims: bool = False) -> Milp | None:
        """Add the missing flow rows that these values violate most. Return those rows, if any."""
        rows = MilpBuilder(only_columns(np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool)))
        for region, first in self._regions.values():
            own, taken = values[first : first + region.milp.shape[1]], []
            for block, needed in zip(region.flow_rows, region.needed, strict=True):
                excess = np.where(needed, 0.0, block.excess(own))
                taken.append(new := np.zeros(len(needed), dtype=bool))
                if excess.max(initial=0) > _KEPT:
                    worst = np.argsort(-excess, kind="stable")[:_ROWS_PER_ROUND]
                    new[worst[excess[worst] > _KEPT]] = True
                    needed |= new
            _add_flow_rows(rows, region, first, taken, aims)
        added = rows.extended()
        return added if added.shape[0] else None

    def rows_chosen(self, values: Floats) -> dict[int, int]:
        """Return the row of each time that has a table."""
        return {
            time: int(placed.estimates.rows[values[placed.columns].argmax()])
            for time, placed in enumerate(self._placed)
            if time not in self._regions
        }

    def plans(self, values: Floats) -> list[Plan]:
        """Return each time's preventive moves, with those of the contingencies in its region."""
        links, chosen, plans = self._links, self.rows_chosen(values), []
        if self._regions:
            decided = decided_day(
                links.lowered, values[: links.lowered.milp.shape[1]], on_taps=True
            )
        for number, ((time, case), placed) in enumerate(
            zip(links.day.items(), self._placed, strict=True)
        ):
            if isinstance(region := placed.estimates.candidate, Table):
                plans.append(region.plan(chosen[number]))
                continue
            own = np.append(values[placed.columns], 0.0)
            moves = [move for move, binary in region.switches.items() if own[binary] > 0.5]
            moves += [m for m in decided.at(time) if case.actions_by_id[m.action].is_range]
            for (action, state), setpoint, up, down, *_ in region.move_columns:
                if state.contingency is not None and abs(own[up] - own[down]) > NO_MOVE:
                    position, its = float(own[setpoint]), case.actions_by_id[action]
                    tap = its.nearest_tap(position)
                    moves.append(Move(action, state, (its.taps or {}).get(tap or 0, position), tap))
            plans.append(region.switchings + Plan(moves))
        return plans

    def time_values(self, values: Floats) -> list[float]:
        """Return the value that a solution gives each time."""
        return [
            min(float(region.value @ values[columns]) + region.offset, estimates.top)
            if isinstance(region := estimates.candidate, Region)
            else float(estimates.value[values[columns].argmax()])
            for estimates, columns, _ in self._placed
        ]

    def _restrict(self, rows: MilpBuilder, kernel: Kernel) -> None:
        links = self._links
        for variable, is_open in zip(self.variables, kernel.is_open, strict=True):
            own = variable.columns
            columns = own.up, own.down, own.used, variable.steps
            for column in (column for column in columns if column >= 0 and not is_open):
                rows.lower[column], rows.upper[column] = max(0.0, rows.lower[column]), 0.0
        for time, action in sorted(kernel.held):
            before, now = (links.pairs_at(each).get(action) for each in (time - 1, time))
            for in_taps in (False, True):
                moves = [{} if p is None else links.move_of(p, in_taps) for p in (now, before)]
                rows.add(total(moves[0], times(-1.0, moves[1])), 0.0, 0.0)
            if now is not None and links.changed[now] >= 0:
                rows.upper[links.changed[now]] = 0.0
        for column, value in kernel.fixed.items():
            rows.lower[column] = rows.upper[column] = value

    def switches(self, time: int) -> Mapping[Move, int]:
        """Return the binary of each network action that a time's region leaves open."""
        region, first = self._regions.get(time, (None, 0))
        return {move: first + column for move, column in region.switches.items()} if region else {}

    def _add_taps(self, rows: MilpBuilder, variable: SetpointVariable) -> None:
        """Keep a PST on its taps, by rows that any solver can take."""
        assert variable.taps is not None
        action = self._links.day.cases[variable.time].actions_by_id[variable.action]
        tap_at = {angle: tap for tap, angle in (action.taps or {}).items()}
        numbers = [tap_at.get(angle) or action.nearest_tap(angle) or 0 for angle in variable.taps]
        angles, taps = np.diff(variable.taps).tolist(), np.diff(numbers).tolist()
        if angles and np.ptp(angles) <= _EVEN_STEPS and not np.ptp(taps):
            climbs = [rows.column(0, len(angles), integer=True)]
        else:
            # One binary for each step up, taken in order, gives branching an even split.
            climbs = [rows.column(0, 1, integer=True) for _ in angles]
            for binary, below in zip(climbs, [self._links.one, *climbs], strict=False):
                rows.add({binary: 1.0, below: -1.0}, high=0.0)
        for column, first, steps in (
            (variable.columns.setpoint, variable.taps[0], angles),
            (variable.steps, numbers[0] - (action.initial_tap or 0), taps),
        ):
            if column >= 0:
                terms = dict(zip(climbs, steps, strict=False))
                rows.add(terms | {column: -1.0, self._links.one: first}, 0.0, 0.0)

    def _vector(self, terms: Terms) -> Floats:
        vector = np.zeros(len(self._rows.lower))
        vector[list(terms)] = list(terms.values())
        return vector

    def _add_candidate(self, estimates: Estimates) -> _Placed:
        rows, table = self._rows, estimates.candidate
        if isinstance(table, Region):
            milp = table.milp
            first = rows.columns(milp.lower.tolist(), milp.upper.tolist(), milp.integer.tolist())
            sides = milp.row_lower, milp.row_upper
            rows.add_block(row_numbers(milp), milp.indices + first, milp.data, *sides)
            return _Placed(estimates, slice(first, first + milp.shape[1]))
        count, members = len(estimates.rows), table.members[estimates.rows]
        weight, place = np.nonzero(members != NONE)
        numbers, move = np.unique(members[weight, place], return_inverse=True)
        binaries = [rows.column(0, 1, integer=True) for _ in numbers]
        first = rows.columns([float(count == 1)] * count, [1.0] * count, [False] * count)
        sums = np.append(np.zeros(len(numbers)), 1.0)
        rows.add_block(
            np.concatenate([move, np.full(count, len(numbers)), np.arange(len(numbers))]),
            np.concatenate([first + weight, first + np.arange(count), binaries]).astype(np.intp),
            np.append(np.ones(len(move) + count), -np.ones(len(numbers))),
            sums,
            sums,
        )
        moves = [
            (table.moves[n], table.sizes[n], b) for n, b in zip(numbers, binaries, strict=True)
        ]
        return _Placed(estimates, slice(first, first + count), moves)

    def _add_variables(self, time: int) -> list[SetpointVariable]:
        if time not in self._regions:
            return []
        cases, variables, (region, first) = self._links.day.cases, [], self._regions[time]
        for columns in region.move_columns:
            variable = SetpointVariable(
                time, columns.shifted(first), region.taps.get(columns.setpoint)
            )
            if variable.is_preventive:
                action = cases[time].actions_by_id[variable.action]
                last = cases[time - 1].actions_by_id.get(action.id) if time else None
                variable = variable._replace(
                    steps=-1 if variable.taps is None else self._add_steps(variable, action),
                    can_be_held=last is not None and last.initial == action.initial,
                )
            variables.append(variable)
        return variables

    def _add_steps(self, variable: SetpointVariable, action: Action) -> int:
        """Return the column of the taps that a PST moves. Two rows keep it near the angle, and
        `_add_taps` makes that exact."""
        taps, start = action.taps or {}, action.initial_tap or 0
        low, high = min(taps), max(taps)
        slope = (taps[high] - taps[low]) / max(1, high - low)
        origins = [angle - slope * (tap - start) for tap, angle in taps.items()]
        steps = self._rows.column(low - start, high - start, integer=True)
        terms = {variable.columns.setpoint: 1.0, steps: -slope}
        self._rows.add(terms | {self._links.one: -min(origins)}, low=0.0)
        self._rows.add(terms | {self._links.one: -max(origins)}, high=0.0)
        return steps

    def _link(self, time: int, placed: _Placed, variables: Sequence[SetpointVariable]) -> None:
        """Tie the links' columns of a time to its candidate."""
        links, rows = self._links, self._rows
        moves, taps, uses = (defaultdict[str, dict[int, float]](dict) for _ in range(3))
        unknown_uses, unknown_taps = set(), set()
        for move, (size, steps), binary in placed.moves:
            uses[move.action][binary] = 1.0
            moves[move.action][binary], taps[move.action][binary] = size, steps
        for move, binary in self._switchings(time).items():
            uses[move.action][binary] = 1.0
        for variable in (variable for variable in variables if variable.is_preventive):
            (action, _), _, up, down, used, _ = variable.columns
            moves[action] |= (ways := {c: way for c, way in ((up, 1.0), (down, -1.0)) if c >= 0})
            if used >= 0:
                uses[action][used] = 1.0
            elif ways:
                unknown_uses.add(action)
            if variable.steps >= 0:
                taps[action][variable.steps] = 1.0
            elif ways:
                unknown_taps.add(action)
        for action, pair in links.pairs_at(time).items():
            if not links.layout.is_range[pair]:
                rows.add(uses[action] | {int(links.applied[pair]): -1.0}, 0.0, 0.0)
                continue
            rows.add(total(moves[action], times(-1.0, links.move_of(pair))), 0.0, 0.0)
            if links.tap[pair] >= 0 and action not in unknown_taps:
                rows.add(total(taps[action], times(-1.0, links.move_of(pair, True))), 0.0, 0.0)
            # The row on the move implies this one, which only tightens the LP relaxation.
            if links.used[pair] >= 0 and action not in unknown_uses:
                rows.add(uses[action] | {int(links.used[pair]): -1.0}, 0.0, 0.0)

    def _switchings(self, time: int) -> dict[Move, int]:
        """Return the column that is 1 if a region takes a preventive network action."""
        fixed = self._regions[time][0].switchings if time in self._regions else ()
        columns = {**dict.fromkeys(fixed, self._links.one), **self.switches(time)}
        return {move: column for move, column in columns.items() if not move.state.contingency}

    def _add_sure_changes(self, time: int) -> None:
        """Add the cuts `changed ≥ Σ max(0, on tap k now − on tap k before)` over a PST's taps.
        The links imply them, but a solver would have to find that out by branching."""
        links, rows, both = self._links, self._rows, (time - 1, time)
        if any(each in self._regions for each in both):
            return
        for id, pair in links.pairs_at(time).items():
            actions = [links.day.cases[t].actions_by_id.get(id) for t in both]
            if links.changed[pair] < 0 or not all(action and action.taps for action in actions):
                continue
            if links.layout.is_sharing[pair]:  # another action may have the PST on that tap
                continue
            gains, starts, unused = defaultdict[int, Terms](dict), [], []
            for t, action, sign in zip(both, actions, (-1.0, 1.0), strict=True):
                starts.append(start := (action and action.initial_tap) or 0)
                moves = {b: steps for m, (_, steps), b in self._placed[t].moves if m.action == id}
                unused.append({links.one: 1.0} | dict.fromkeys(moves, -1.0))
                gains[start] = total(gains[start], times(sign, unused[-1]))
                for binary, steps in moves.items():
                    gains[start + steps] = total(gains[start + steps], {binary: sign})
            if starts[0] != starts[1]:  # following the networks' own taps is no change
                gains[starts[1]] = total(gains[starts[1]], times(-1.0, unused[0]))
            arrivals = {rows.column(0, 1): terms for terms in gains.values()}
            rows.at_most(({**terms, column: -1.0}, 0.0) for column, terms in arrivals.items())
            rows.add(dict.fromkeys(arrivals, 1.0) | {int(links.changed[pair]): -1.0}, high=0.0)

    def _add_terms(self) -> dict[Term, Floats]:
        """Return each term that the objective's levels have, as a coefficient for each column.

        Without regions the worst value has no column, since bisection finds it sooner.
        """
        links, rows = self._links, self._rows
        is_total = any(level.has("total value") for level in self._objective.levels)
        tops = [placed.estimates.top for placed in self._placed]
        cap = math.inf if is_total else max(0.0, min(tops)) * 2 + 1
        values = {time: self._add_value(time, min(tops[time], cap), cap) for time in self._regions}
        worst, overloads = {}, {}
        if self._regions and not is_total:
            worst = {rows.column(-math.inf, min(tops)): 1.0}
            for time, (estimates, columns, _) in enumerate(self._placed):
                own = nonzero(np.minimum(estimates.value, cap), columns.start)
                rows.add(
                    total({values[time]: 1.0} if time in values else own, times(-1.0, worst)),
                    low=0.0,
                )
            for value in values.values():
                overloads[part := rows.column(-math.inf, 0.0)] = 1.0
                rows.add({value: 1.0, part: -1.0}, low=0.0)
        regions = self._regions.values()
        uses = [dict.fromkeys(self._switchings(time).values(), 1.0) for time in self._regions]
        uses = [
            its | {links.one: len(r.preventive)} for its, (r, _) in zip(uses, regions, strict=True)
        ]
        uses += (
            {v.columns.used: 1.0} for v in self.variables if v.is_preventive and v.columns.used >= 0
        )
        uses += ({binary: 1.0 for *_, binary in placed.moves} for placed in self._placed)
        sparse: dict[Term, Terms] = {
            "failures": {links.one: sum(region.failures for region, _ in regions)},
            "mnec cost": total(*(nonzero(region.mnec_cost, first) for region, first in regions)),
            "changes": links.changes,
            "preventive uses": total(*uses),
            "total value": dict.fromkeys(values.values(), 1.0),
            "negative values": overloads,
            "worst value": worst,
        }
        terms = {term: self._vector(its) for term, its in sparse.items()}
        for estimates, columns in self.tables:
            terms["failures"][columns] = estimates.failures
            terms["mnec cost"][columns] = estimates.mnec_cost
            # Each value is measured from its time's best estimate, to keep coefficients small.
            parts: dict[Term, Floats] = {
                "total value": estimates.value,
                "negative values": np.minimum(estimates.value, 0.0),
            }
            for term, its in parts.items():
                terms[term][columns] = its - its.max()
                terms[term][links.one] += its.max()
        return terms

    def _add_value(self, time: int, top: float, cap: float) -> int:
        """Return a column that is at most a region's value, and at most `top`."""
        region, first = self._regions[time]
        value = self._rows.column(-math.inf, top)
        if region.offset < cap or region.flow_rows:
            terms = nonzero(region.value, first) | {value: -1.0}
            self._rows.add(terms, low=-min(region.offset, cap))
        return value


def _add_flow_rows(
    rows: MilpBuilder, region: Region, first: int, chosen: Sequence[Flags], aims: bool
) -> None:
    for block, needed in zip(region.flow_rows, chosen, strict=True):
        if not (count := int(needed.sum())):
            continue
        # With a relative margin, the rows have its negative part in the place of the margin.
        aim = region.aim if aims and block.sign > 0 else 0.0
        if region.switches:  # the other rows are those of single topologies
            aim *= block.extra[0] == region.margin
        columns = np.column_stack([np.tile(block.columns, (count, 1)), block.extra[needed]]) + first
        data = np.column_stack([block.matrix[needed], np.full(count, block.sign)])
        row = np.repeat(np.arange(count), columns.shape[1])
        low, high = np.full(count, -np.inf), block.upper[needed] - aim
        rows.add_block(row, columns.ravel(), data.ravel(), low, high)
