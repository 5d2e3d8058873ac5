"""An upper bound on the value of every plan that has given network actions in a perimeter.

It is the optimum of a relaxation: the other contingencies are left out, and moves carry no
tie-break penalty.
DC flows are linear in PSTs' angles. HVDC losses and the sharing of the slack bend them a little,
so the bound adds the linearisation error that load flows at the ends of the ranges show.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.case import Action, Pair, State
from ralim.data.plan import Plan
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.effort import MilpEffort
from ralim.optimiser.model.perimeter_model import PerimeterModel
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task
from ralim.optimiser.search.setpoints import SetpointOptimiser

# In MW or A.
_EXACT = 1e-6

Positions = dict[str, float]


class Relaxation(NamedTuple):
    model: PerimeterModel
    #: The most by which the errors of linear flows can raise the value.
    error: float

    @property
    def allowance(self) -> float:
        """What to add to the model's optimum for a bound on the value."""
        return self.model.offset + self.error


def upper_bound(
    context: Context,
    setpoints: SetpointOptimiser,
    perimeter: Perimeter,
    plan: Plan,
    effort: MilpEffort,
    cutoff: float,
    real_taps: bool = True,
) -> Task[float]:
    """Return the bound for the plan's network actions.

    It is infinity if none can be proven, and minus infinity if no plan is legal. A bound below
    `cutoff` is not worked out, and `cutoff` may be returned for it.
    """
    relaxed = yield from relaxation(context, perimeter, plan)
    if not isinstance(relaxed, Relaxation):
        return relaxed
    milp = relaxed.model.search(penalised=False, real_taps=real_taps)
    limit = cutoff - relaxed.allowance if math.isfinite(cutoff) else None
    return (yield from setpoints.solve(milp, effort, limit)).bound + relaxed.allowance


def relaxation(context: Context, perimeter: Perimeter, plan: Plan) -> Task[Relaxation | float]:
    """Return the MILP whose optimum is the bound, or the bound itself where that needs none."""
    grid, problem, objective = context.grid, context.problem, context.objective
    base = yield from context.settle(context.without_range_moves(plan, perimeter), perimeter)
    if base is None:
        return math.inf if context.moves_automatons(perimeter) else -math.inf
    if context.has_rebates:
        return math.inf
    if not (movable := context.availability.movable(base, perimeter.optimised)):
        rated = yield from context.rate(base, perimeter)
        if rated is None or rated.score.failed:
            return -math.inf
        has_value = objective.has_prices or rated.score.limiting is not None
        return rated.score.value if has_value else math.inf
    if not can_be_bounded(context, perimeter, base) or context.control.should_stop():
        return math.inf

    states = [state for state in perimeter.monitored if state in grid.thresholds]
    situations = problem.situations(base, states)
    yield FlowRequest(grid, situations)
    error = error_allowance(context, list(zip(states, situations, strict=True)), movable)
    if math.isinf(error):
        return math.inf
    model = PerimeterModel(context, perimeter, base, movable, is_relaxation=True)
    if error < _EXACT * objective.weight:
        model.add_conditions(exactly=True)
    if not model.is_possible:
        return -math.inf
    if not (model.has_margin or objective.has_prices):
        return math.inf
    return Relaxation(model, error)


def error_allowance(
    context: Context, situations: Sequence[tuple[State, Situation]], movable: Collection[Pair]
) -> float:
    """Return the most by which the errors of linear flows can raise a plan's value."""
    problem, objective, errors = context.problem, context.objective, dict[State, float]()
    found = _linearisation_errors(context, [situation for _, situation in situations], movable)
    for (state, _), error in zip(situations, found, strict=True):
        errors[state] = max(error, errors.get(state, 0.0))
    # A small error in a flow can be a large one in a relative margin, or end a CNEC's excuse.
    is_scaled = problem.parameters.is_relative and objective.maximises_margin
    largest = max(found, default=0.0)
    if math.isinf(largest) or (largest >= _EXACT and (is_scaled or problem.excusable)):
        return math.inf
    return objective.weight * largest + _soft_allowance(context, errors)


def widest_margin(context: Context) -> float:
    """Return a bound that holds in any topology: no flow is further than half way between its
    limits. It is infinite unless the value is a plain margin on linear flows."""
    problem = context.problem
    is_plain = context.objective.maximises_margin and not problem.parameters.is_relative
    if problem.excusable or not (is_plain and context.grid.is_linear(None)):
        return math.inf
    limits = (each.optimized_limits for each in context.grid.thresholds.values())
    return min((each.mean(axis=0).min(initial=math.inf) for each in limits), default=math.inf)


def is_exactly_linear(context: Context) -> bool:
    """Tell whether load flows agree with the flows that are taken as linear, at every range's
    ends. They do for PSTs, but may not for HVDC lines and redispatch."""
    availability, problem = context.availability, context.problem
    movable = [Pair(a.id, s) for s in availability.states for a in availability.range_actions(s)]
    states = [state for state in problem.cnec_states if context.grid.is_linear(state.contingency)]
    situations = list(dict.fromkeys(problem.situations(problem.applied, states)))
    return max(_linearisation_errors(context, situations, movable), default=0.0) < _EXACT


def can_be_bounded(context: Context, perimeter: Perimeter, base: Plan) -> bool:
    if not context.grid.has_constant_sensitivities or context.moves_automatons(perimeter):
        return False
    # If a flow rule takes a member out of a group, the rest have moves that the MILP forbids.
    if context.availability.splits_groups and len(perimeter.optimised) > 1:
        return False
    # What an applied automaton's move costs depends on the preventive move before it.
    if context.objective.has_prices and context.case.preventive in perimeter.optimised:
        return not any(context.case.actions_by_id[move.action].is_range for move in base)
    return True


def _soft_allowance(context: Context, errors: dict[State, float]) -> float:
    return sum(
        limits.cost * len(limits.thresholds.cnecs[0]) * error
        for state, error in errors.items()
        for limits in context.problem.soft_limits.get(state, ())
    )


def _linearisation_errors(
    context: Context, situations: list[Situation], movable: Collection[Pair]
) -> list[float]:
    """Return for each situation the actions' largest errors, added up."""
    grid, ids = context.grid, {pair.action for pair in movable}
    actions = [action for action in context.case.actions if action.id in ids]
    linearisations, totals = grid.linearise(situations), np.zeros(len(situations))
    # Load flows at the ends of each unit's range take too long on a large grid.
    are_known = np.zeros(len(situations), dtype=bool)
    if any(action.kind == "injection" for action in actions):
        known = np.array([grid.redispatch_error(situation) for situation in situations])
        are_known = known < (_EXACT if context.effort.is_thorough else math.inf)
        totals[are_known] = known[are_known]
    for action in actions:
        # PSTs are measured only where a load flow has cast doubt on them.
        doubtful = [
            number
            for number, situation in enumerate(situations)
            if not (action.kind == "pst" and grid.is_linear(situation.contingency))
            and not (action.kind == "injection" and are_known[number])
        ]
        worst = np.zeros(len(situations))
        for positions in _extremes(action, actions) if doubtful else ():
            if context.control.should_stop():
                return [math.inf] * len(situations)
            moved = [_moved(situations[number], positions) for number in doubtful]
            results = map(grid.in_unit, grid.load_flows.run(moved))
            for number, situation, flows in zip(doubtful, moved, results, strict=True):
                if flows is None or (linearisation := linearisations[number]) is None:
                    return [math.inf] * len(situations)
                error = abs(flows - linearisation.flows(grid.setpoints(situation))).max(initial=0)
                worst[number] = max(worst[number], error)
        totals += worst
    return [float(total) for total in totals]


def _moved(situation: Situation, positions: Positions) -> Situation:
    before, contingency, after = situation
    return Situation(before.moved(positions), contingency, after.moved(positions))


def _extremes(action: Action, actions: Collection[Action]) -> Iterator[Positions]:
    """Yield the ends of an action's range, and 0 if that is inside: losses turn there."""
    ends = [action.min_tap, action.max_tap] if action.taps else [action.minimum, action.maximum]
    points = [float(end or 0) for end in ends]
    if points[0] < 0 < points[1] and not action.taps:
        points.append(0.0)
    for point in points:
        yield _balanced(action, point, actions) if action.imbalance else {action.element: point}


def _balanced(action: Action, end: float, actions: Collection[Action]) -> Positions:
    """Return the move towards this end, as far as the other injections can make up for it."""
    start = action.initial or 0.0
    surplus = (end - start) * action.imbalance
    slack = {
        other.element: (
            other,
            ((other.minimum if surplus * other.imbalance > 0 else other.maximum) or 0.0)
            - (other.initial or 0.0),
        )
        for other in actions
        if other.imbalance and other.element != action.element
    }
    capacity = sum(abs(move * other.imbalance) for other, move in slack.values())
    made_up = min(abs(surplus), capacity)
    if not made_up:
        return {}
    others = {
        element: (other.initial or 0.0) + move * made_up / capacity
        for element, (other, move) in slack.items()
    }
    return others | {action.element: start + (end - start) * made_up / abs(surplus)}
