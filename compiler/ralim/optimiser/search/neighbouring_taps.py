"""A last local search where flows are not linear in the taps.

A linearisation can misjudge a tap, so the neighbours of the plan are tried in load flows: one
PST, or two, moved by one tap in the preventive state or after the limiting contingency. The
best neighbour replaces the plan until none is better, or the rounds are used up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, product

from ralim.data.case import Action, State
from ralim.data.plan import Move, Plan
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.objective import LEAST_GAIN, Score
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, in_turns, until
from ralim.optimiser.search.incumbent import Incumbent

# The steps of a walk on the linearisation.
_MOST_STEPS = 10
# Pairs of moves are tried among up to this many PSTs and states.
_MOST_PAIRED = 4

_Unit = tuple[State, list[Action]]


def try_neighbouring_taps(context: Context, incumbent: Incumbent) -> Task[None]:
    yield from until(context.control.should_stop, _walk(context, incumbent))


def _walk(context: Context, incumbent: Incumbent) -> Task[None]:
    everything = context.perimeters.preventive_with(context.perimeters.later_states)
    if context.is_linear(everything):
        return
    for _ in range(context.effort.tap_rounds):
        if incumbent.plan is None:
            return
        current = yield from context.rate(incumbent.plan, everything)
        neighbours = yield from _worth_trying(context, everything, incumbent.plan, incumbent.score)
        tasks = [context.settle_and_rate(neighbour, everything) for neighbour in neighbours]
        legal = [rated for rated in (yield from in_turns(tasks)) if rated]
        best = max(legal, key=lambda rated: (-len(rated.score.failed), rated.merit), default=None)
        if best is None or not best.beats(current) or not (yield from incumbent.update(best.plan)):
            return


def _worth_trying(
    context: Context, everything: Perimeter, plan: Plan, score: Score
) -> Task[list[Plan]]:
    """Return the neighbours to run load flows for. If the effort allows only one, return the end
    of a greedy walk from neighbour to neighbour on the linearised flows."""
    neighbours = _legal_neighbours(context, everything, plan, score)
    if (tries := context.effort.tap_tries) > 1 and len(neighbours) <= tries:
        return neighbours
    predict = yield from _predictor(context, plan)
    if tries > 1:
        return sorted(neighbours, key=lambda neighbour: -predict(neighbour).value)[:tries]
    end = None
    for _ in range(_MOST_STEPS):
        if context.control.should_stop():
            break
        scores = [predict(neighbour) for neighbour in neighbours]
        best = max(range(len(scores)), key=lambda number: scores[number].value, default=None)
        if best is None or not scores[best].beats(score, LEAST_GAIN):
            break
        end, score = neighbours[best], scores[best]
        neighbours = _legal_neighbours(context, everything, end, score)
    return [] if end is None else [end]


def _legal_neighbours(
    context: Context, everything: Perimeter, plan: Plan, score: Score
) -> list[Plan]:
    if score.limiting is None:
        return []
    chain = None, context.problem.crac.content.flow_cnecs[score.limiting].contingency_id
    states = [state for state in everything.optimised if state.contingency in chain]
    return [n for n in _neighbours(context, plan, states) if context.checker.keeps_rules(n, states)]


def _neighbours(context: Context, plan: Plan, states: list[State]) -> Iterator[Plan]:
    units: dict[tuple[State, str | None, str], _Unit] = {}
    for state in states:
        for action in context.availability.range_actions(state):
            if action.taps:
                key = state, action.group, "" if action.group else action.id
                units.setdefault(key, (state, []))[1].append(action)
    timeline = context.grid.timeline(plan)
    for size in (1, 2) if len(units) <= _MOST_PAIRED else (1,):
        for chosen, signs in product(
            combinations(units.values(), size), product((-1, 1), repeat=size)
        ):
            taps = {
                (action.id, state): round(context.problem.position(action, timeline.at(state)))
                + sign
                for (state, actions), sign in zip(chosen, signs, strict=True)
                for action in actions
            }
            tables = {id: context.case.actions_by_id[id].taps or {} for id, _ in taps}
            if all(tap in tables[id] for (id, _), tap in taps.items()):
                moves = [Move(id, state, tables[id][tap], tap) for (id, state), tap in taps.items()]
                yield Plan([*(m for m in plan if (m.action, m.state) not in taps), *moves])


def _predictor(context: Context, plan: Plan) -> Task[Callable[[Plan], Score]]:
    """Return a function that scores nearby plans on the linearisation around this one."""
    grid, problem, states = context.grid, context.problem, context.problem.cnec_states
    situations = problem.scored_situations(plan, states)
    yield FlowRequest(grid, situations, with_sensitivities=True)
    linearisations, zonal = grid.linearise(situations), grid.zonal(situations)

    def predict(nearby: Plan) -> Score:
        pairs = zip(linearisations, problem.scored_situations(nearby, states), strict=True)
        flows = [None if line is None else line.flows(grid.setpoints(at)) for line, at in pairs]
        by_state = problem.flows_by_state(states, flows, zonal)
        return problem.score_flows(nearby, context.objective, states, by_state)

    return predict
