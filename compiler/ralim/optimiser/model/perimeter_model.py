"""The MILP of a perimeter: the rules' rows, and the objective over linearised flows.

    maximise    weight × margin − spending − cost of shortfalls − penalty on moves
    subject to  the rules and the CRAC's ranges, as the compiler lowers them
                margin ≤ limit − flow,        for each optimised CNEC: see `worst_margin.py`
                −shortfall ≤ limit − flow,    for each soft limit, on an MNEC or on a loop flow

A flow is linear in the set-points and in the candidate network actions. Its rows are lazy: the
solver adds those that a solution violates. Where a margin has to pass a threshold, the MILP aims
a little beyond, so that a load flow finds it there too.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair, State
from ralim.data.milp import Floats, Ints
from ralim.data.milp_builder import MilpBuilder
from ralim.data.plan import Move, Plan
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Variable
from ralim.lower.readback import decided_moves
from ralim.optimiser.grid.model import Linearisation
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.model.conditions import ConditionRows, Margins
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.effort import MilpEffort
from ralim.optimiser.model.spending_terms import SpendingTerms
from ralim.optimiser.model.worst_margin import Earlier, StateMargins, WorstMargin
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.solvers.search import LAZY_TOLERANCE, KernelChoices, LazyRows, Search, merged

# How far past a threshold a margin is aimed, so that a load flow finds it there too.
LINEAR_AIM, NONLINEAR_AIM = 2 * LAZY_TOLERANCE, 0.05
# How far below zero a margin has to be in order to make an action available.
_LINEAR_DEPTH, _NONLINEAR_DEPTH = 0.005, 0.2


class OpenSwitchings(NamedTuple):
    """Network actions that the MILP may take, or take back if the plan has them."""

    pairs: Sequence[Pair]
    is_taken: Sequence[bool]
    #: By state, with a column for each pair: the change in the flows if that pair alone is taken,
    #: or taken back. The MILP has flow rows for these states only.
    flow_changes: Mapping[State, Floats]
    #: The same for the loop flows.
    loop_flow_changes: Mapping[State, Floats]


class PerimeterModel:
    """The columns are those of the rules, the worst margin, the shortfalls, and helpers.

    The flows are exact at the plan `around`. Of that plan, the `movable` range actions and the
    `candidates` are decided anew, and the rest is fixed. `value = objective + offset`.
    """

    def __init__(
        self,
        context: Context,
        perimeter: Perimeter,
        around: Plan,
        movable: Collection[Pair],
        candidates: OpenSwitchings | None = None,
        is_relaxation: bool = False,
    ) -> None:
        self._context, self._perimeter, self._candidates = context, perimeter, candidates
        grid, case = context.grid, context.case
        open_pairs = {*movable, *(candidates.pairs if candidates else ())}
        kept = context.without_range_moves(around, perimeter)
        self._fixed = Plan([move for move in kept if (move.action, move.state) not in open_pairs])
        self.movable = sorted(movable, key=str)
        self._moved = [p for move in around if (p := Pair(move.action, move.state)) in movable]
        blocked = [
            pair
            for state in perimeter.monitored
            if case.instant_kinds[state.instant] in ("preventive", "curative")
            for action in context.availability.offered(state)
            if (candidates or action.is_range)
            and (pair := Pair(action.id, state)) not in open_pairs
        ]
        formulation = context.switching_formulation if candidates else context.formulation
        live = list(dict.fromkeys([*perimeter.optimised, *perimeter.monitored]))
        self._lowered = context.lowerings.lower(formulation, self._fixed, live, blocked)
        self._layout = self._lowered.layout
        self._milp, self.is_possible = self._lowered.milp, not len(self._lowered.impossible)
        if not self.is_possible:
            return
        self._timeline = grid.timeline(around)
        self._pairs = self._lowered.hosted[sym.setpoint]
        self._setpoints = np.append(self._lowered.columns(sym.setpoint), -1)
        number = {name: n for n, name in enumerate(self._layout.table.attribute("element")[0])}
        self._elements = np.array([number[element] for element in grid.elements], dtype=np.intp)
        #: The binary of each candidate.
        self.switches = self.columns(sym.applied, candidates.pairs if candidates else ())
        is_continuous = not self._layout.table.has_taps[self._layout.action[self._pairs]].all()
        self.aim, self._depth = NONLINEAR_AIM, _NONLINEAR_DEPTH
        if context.is_linear(perimeter):
            self.aim, self._depth = (LINEAR_AIM, _LINEAR_DEPTH) if is_continuous else (0.0, 0.0)

        watched = candidates.flow_changes if candidates else grid.thresholds
        self._add_flows([state for state in perimeter.monitored if state in watched], is_relaxation)
        self._costs: Mapping[int, float] = {}
        self._uses = self._lowered.columns(sym.used)
        self.offset = 0.0
        if context.objective.has_prices:
            self._add_spending()
        elif not self.has_margin:
            self.offset = context.objective.margin_value(math.inf)

    @property
    def switchings(self) -> dict[Move, int]:
        """The binary of each network action that is open."""
        pairs = self._candidates.pairs if self._candidates else ()
        return {Move(*pair): int(c) for pair, c in zip(pairs, self.switches, strict=True)}

    def add_conditions(self, exactly: bool = False) -> None:
        """Add the flow rules that earlier moves in the perimeter decide.

        With `exactly`, a margin of 0 meets a flow rule. Without it, a small overload is needed.
        """
        context, layout = self._context, self._layout
        if not self.is_possible:
            return

        @cache
        def at_start(watched: State, state: State) -> Margins | None:
            (linearisation,) = context.grid.linearise(
                [self._timeline.before(watched, state.instant)]
            )
            before = layout.parent[layout.state_number[state]]
            rows = context.grid.thresholds[watched]
            return linearisation and self._margins(rows, linearisation, before)

        rows = ConditionRows(self._milp, at_start, 0.0 if exactly else self._depth)
        for state in self._perimeter.optimised[1:]:
            for pair in context.availability.conditional(state):
                place = layout.state_number[state], layout.table.number[pair.action]
                watched = context.availability.triggers.watched(pair)
                if place in layout.applied:
                    rows.require(state, watched)
                elif layout.present[place]:
                    columns = (self.columns(v, [pair])[0] for v in (sym.up, sym.down, sym.applied))
                    rows.restrict(
                        [int(column) for column in columns if column >= 0], state, watched
                    )
        self._milp, self.is_possible = rows.extended(), rows.is_possible

    def search(
        self,
        penalised: bool = True,
        real_taps: bool = True,
        radius: float | None = None,
        usage_from: Floats | None = None,
    ) -> Search:
        """Return the MILP for a solver. Without `penalised`, its optimum is an upper bound.

        `radius` keeps each set-point within a share of its range from where flows are exact.
        `usage_from` is a solution: the actions that it leaves unused stay so.
        """
        table, setpoints = self._layout.table, slice(len(self._pairs))
        low, high = self._milp.lower.copy(), self._milp.upper.copy()
        if radius is not None:
            centre = np.clip(self._centre(), low[setpoints], high[setpoints])
            reach = radius * (high - low)[setpoints] + 1e-6
            low[setpoints] = np.maximum(low[setpoints], centre - reach)
            high[setpoints] = np.minimum(high[setpoints], centre + reach)
        if usage_from is not None:
            used = self._lowered.columns(sym.used)
            is_unused = (used >= 0) & (usage_from[used] < 0.5)
            for variable in (sym.used, sym.up, sym.down):
                columns = self._lowered.columns(variable)[is_unused]
                high[columns[columns >= 0]] = 0.0
        if self._context.objective.has_prices:
            enough = self._enough() + (self.aim if penalised else 0.0)
            high[self.margin_column] = (
                min(high[self.margin_column], enough) if self.has_margin else enough
            )
            low[self.margin_column] = min(low[self.margin_column], enough)
        discrete = {
            column: table.taps.allowed[action]
            for column, action in enumerate(self._layout.action[self._pairs])
            if real_taps and table.has_taps[action] and low[column] < high[column]
        }
        lazy = merged(self._lazy)
        milp = replace(self._milp, lower=low, upper=high)
        return Search(milp, self._objective(penalised), lazy, discrete)

    def kernel_choices(self, effort: MilpEffort) -> KernelChoices | None:
        """Return the range actions that a rule counts, if the effort asks for a kernel search."""
        if effort.spare is None:
            return None
        columns = np.column_stack([self._lowered.columns(v) for v in (sym.used, sym.up, sym.down)])
        is_choice = (columns >= 0).all(axis=1)
        is_moved = np.zeros(len(columns), dtype=bool)
        is_moved[self._places(self._moved)] = True
        columns, states = columns[is_choice], self._layout.state[is_choice]
        return KernelChoices(
            columns[:, 0], columns[:, 1:], is_moved[is_choice], states, effort.spare
        )

    def plan(self, values: Floats) -> Plan:
        """Return the plan of a solution, with each PST on its nearest tap."""
        return self._fixed + decided_moves(
            self._lowered, values[: self.margin_column], on_taps=True
        )

    def merit(self, values: Floats) -> float:
        """Return what the linearised flows predict for a solution."""
        return float(self._objective(penalised=True) @ values) + self.offset

    def columns(self, variable: Variable, pairs: Sequence[Pair]) -> Ints:
        """Return a variable's column for each pair, or -1 where it has none."""
        return self._lowered.columns(variable)[self._places(pairs)]

    def use_columns(self, pairs: Sequence[Pair]) -> Ints:
        """Return the binary that is 1 if a pair is used, or -1 where no rule or price needs one."""
        return self._uses[self._places(pairs)]

    def present(self) -> Floats:
        """Return the set-points and switches where the flows are exact, and 0 for the rest."""
        values = np.zeros(self._milp.shape[1])
        values[: len(self._pairs)] = self._centre()
        values[self.switches] = self._candidates.is_taken if self._candidates else 0.0
        return values

    def distance(self, values: Floats) -> float:
        """Return how far a solution is from where the flows are exact, as a share of the ranges."""
        setpoints = slice(len(self._pairs))
        width = np.maximum((self._milp.upper - self._milp.lower)[setpoints], 1e-9)
        return float((abs(values[setpoints] - self._centre()) / width).max(initial=0))

    def _add_flows(self, states: Sequence[State], is_relaxation: bool) -> None:
        """Add the worst margin and the shortfalls, with their lazy rows."""
        grid, situations = self._context.grid, [self._timeline.at(state) for state in states]
        linear = zip(states, grid.linearise(situations), grid.zonal(situations), strict=True)
        flows = {state: (line, zonal) for state, line, zonal in linear if line and zonal}
        self.margin_column = self._milp.shape[1]
        worst = WorstMargin(
            self._milp,
            [self._state_margins(state, *its) for state, its in flows.items()],
            self._context.objective.maximises_margin,
            is_relaxation,
            self.present,
        )
        self._milp, self._shortfall_costs = worst.milp, list[float]()
        self.has_margin, self._lazy = worst.is_limited, [*worst.lazy, *self._add_soft_limits(flows)]
        self.shortfalls = slice(worst.milp.shape[1], self._milp.shape[1])

    def _enough(self) -> float:
        return min(self._context.objective.threshold, self._perimeter.target)

    def _add_spending(self) -> None:
        context, objective = self._context, self._context.objective
        terms = SpendingTerms(self._lowered, self._milp, objective)
        for column, pair in zip(
            self.switches, self._candidates.pairs if self._candidates else (), strict=True
        ):
            terms.costs[column] += objective.prices(context.case.actions_by_id[pair.action]).use
        self._milp, self._costs, self._uses = terms.milp, terms.costs, terms.uses
        spent = context.problem.spending(self._fixed, objective)
        self.offset = -objective.weight * self._enough() - spent

    def _objective(self, penalised: bool) -> Floats:
        context, layout = self._context, self._layout
        objective = np.zeros(self._milp.shape[1])
        objective[self.margin_column] = context.objective.weight
        objective[self.shortfalls] = np.negative(self._shortfall_costs)
        objective[list(self._costs)] -= list(self._costs.values())
        if penalised:
            objective[self.switches] -= LEAST_GAIN
            for direction in (sym.up, sym.down):
                columns = self._lowered.columns(direction)
                actions = layout.action[columns >= 0]
                objective[columns[columns >= 0]] -= context.move_penalties[actions]
        return objective

    def _places(self, pairs: Sequence[Pair]) -> Ints:
        layout = self._layout
        places = [layout.pair_at[layout.state_number[s], layout.table.number[a]] for a, s in pairs]
        return np.array(places, dtype=np.intp)

    def _centre(self) -> Floats:
        grid, layout = self._context.grid, self._layout
        at = {
            state: grid.setpoints(self._timeline.at(state)) for state in self._perimeter.optimised
        }
        elements = (layout.table.actions[action].element for action in layout.action[self._pairs])
        pairs = zip(layout.pairs(self._pairs), elements, strict=True)
        return np.array([at[pair.state][grid.elements[element]] for pair, element in pairs])

    def _state_margins(self, state: State, flows: Linearisation, zonal: Zonal) -> StateMargins:
        grid, problem, layout = self._context.grid, self._context.problem, self._layout
        rows, number = grid.thresholds[state], layout.state_number[state]
        changes = self._candidates.flow_changes[state] if self._candidates else None
        now = StateMargins(
            self._with_switchings(self._margins(rows, flows, number), changes), zonal
        )
        if (excusable := problem.excusable.get(state)) is None:
            return now
        situations = [problem.before_curative(self._timeline, state)]
        (earlier_flows,), (earlier_zonal,) = grid.linearise(situations), grid.zonal(situations)
        if earlier_flows is None or earlier_zonal is None:
            return now
        while problem.case.instant_kinds[layout.states[number].instant] == "curative":
            number = layout.parent[number]
        if self._candidates and changes is not None:
            changes = changes * [pair.state.contingency is None for pair in self._candidates.pairs]
        margins = self._with_switchings(self._margins(rows, earlier_flows, number), changes)
        return now._replace(earlier=Earlier(excusable, margins, earlier_zonal))

    def _margins(
        self, thresholds: Thresholds, linearisation: Linearisation, positions_of: int
    ) -> Margins:
        """Return some rows' margins, with each element at its position in state `positions_of`."""
        grid, positions = self._context.grid, self._layout.positions
        columns: Ints = self._setpoints[positions.last[positions_of, self._elements]]
        is_free = columns >= 0
        standing = grid.setpoints(self._timeline.at(self._layout.states[positions_of]))
        constant = linearisation.flows(np.where(is_free, 0.0, standing))
        free = linearisation.sensitivities
        free = free if is_free.all() else free.compress(is_free, axis=1)
        return Margins(thresholds, columns[is_free], free, thresholds.row_margins(constant))

    def _with_switchings(self, margins: Margins, changes: Floats | None) -> Margins:
        if self._candidates is None or changes is None:
            return margins
        thresholds = margins.thresholds
        is_taken, matters = np.array(self._candidates.is_taken), changes.any(axis=0)
        without_any = changes[:, is_taken].sum(axis=1)
        return Margins(
            thresholds,
            np.append(margins.columns, self.switches[matters]),
            np.hstack([margins.sensitivities, np.where(is_taken, -changes, changes)[:, matters]]),
            margins.slack - thresholds.direction * without_any[thresholds.point],
        )

    def _add_soft_limits(
        self, flows: Mapping[State, tuple[Linearisation, Zonal]]
    ) -> list[LazyRows]:
        """Add a shortfall for each CNEC that can exceed a soft limit, and return the rows."""
        blocks, milp, builder = [], self._milp, MilpBuilder(self._milp)
        for state, (line, zonal) in flows.items():
            for limits in self._context.problem.soft_limits.get(state, ()):
                limited = line._replace(offset=limits.limited(line.offset, zonal))
                its = self._margins(limits.thresholds, limited, self._layout.state_number[state])
                if self._candidates:
                    _, _, of_flows, of_loop_flows = self._candidates
                    changes = of_loop_flows if limits.is_on_loop_flows else of_flows
                    its = self._with_switchings(its, changes[state])
                if (rows := its.extremes(milp.lower, milp.upper)[0] < 0).any():
                    cnecs, which = np.unique(its.thresholds.cnec[rows], return_inverse=True)
                    shortfalls = np.array([builder.column(0, np.inf) for _ in cnecs])[which]
                    self._shortfall_costs += [limits.cost] * len(cnecs)
                    blocks.append(
                        LazyRows(its.columns, its.lines(rows), shortfalls, -1.0, its.slack[rows])
                    )
        self._milp = builder.extended()
        return blocks
