"""One time of a given plan: what it does on the grid, and what it breaks. Nothing is chosen."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.agreement import UseStatus
from ralim.data.case import SAME_SETPOINT, Action, Case, Pair
from ralim.data.plan import Move, Plan
from ralim.openrao.actions import Start
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.applied import in_acting_order, why_not_applied
from ralim.optimiser.problem.breach import Breach
from ralim.optimiser.problem.left_out import listed
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.confirmation import ConfirmedTime, measured_time
from ralim.optimiser.result.power_limits import generators_beyond_ratings
from ralim.optimiser.result.result import LEAST_OVERLOAD
from ralim.optimiser.runtime.scheduler import Task
from ralim.plans.written import GivenUse, WrittenPlan, plan_of

# In MW. The text and the report round a set-point by up to this much.
_SAME_POWER = 0.05


class Settled(NamedTuple):
    """A given plan as the grid takes it, and what is wrong with the moves that are left out."""

    plan: Plan
    breaches: list[Breach]


class AssessedTime(NamedTuple):
    confirmed: ConfirmedTime
    breaches: list[Breach]


def settled(context: Context, uses: Sequence[GivenUse]) -> Task[Settled]:
    """Return the moves that take effect, with the automatons that they lead to.

    The automatons that a plan lists are those of the forecast that it was made on.
    """
    problem, case = context.problem, context.case
    given = [_on_its_tap(case.actions_by_id[move.action], move) for move in plan_of(uses)]
    chosen = list(filter(problem.is_chosen, given))
    breaches = [
        Breach("usage rule", state, [action], f"`{action.id}` is no automaton in {state}")
        for action, state in ((case.actions_by_id[m.action], m.state) for m in given)
        if case.instant_kinds[state.instant] == "auto" and not case.is_available(action, state)
    ]
    early = [move for move in chosen if move.state.contingency is None]
    later = [move for move in chosen if move.state.contingency is not None]
    plan, left_out = _with_moves(problem, Plan(), early)
    plan = yield from context.automatons.after(plan, case.contingencies)
    plan, left_out_later = _with_moves(problem, plan, later)
    moved = {shift.move for shift in problem.shifts(plan)}
    acting = [m for m in plan if m in moved or not case.actions_by_id[m.action].is_range]
    overruled = _overruled(problem, plan, [m for m in plan if m not in moved])
    return Settled(Plan(acting), [*breaches, *left_out, *left_out_later, *overruled])


def assessed_time(
    context: Context, time: datetime, written: WrittenPlan, uses: Sequence[GivenUse], given: Settled
) -> AssessedTime:
    problem, case, checker = context.problem, context.case, context.checker
    plan = context.grid.with_held_flows(given.plan)
    breaches = [
        *given.breaches,
        *checker.switching_faults(plan, case.states),
        *filterfalse(_is_rounding, checker.move_faults(plan, case.states, context.grid.real_flows)),
        *generators_beyond_ratings(problem, plan),
    ]
    solution, outcome, remarks = measured_time(context, time, plan)
    remarks += (
        *written.warnings,
        *_other_starts(problem, written.starts),
        *_other_automatons(problem, uses, plan),
        *_overloaded_mnecs(problem, plan),
    )
    confirmed = ConfirmedTime(
        replace(solution, statuses=_statuses(problem, uses, given)), outcome, remarks
    )
    return AssessedTime(confirmed, list(dict.fromkeys(breaches)))


def _on_its_tap(action: Action, move: Move) -> Move:
    """Return the move as a search would have it. The flows that HVDC lines hold are found anew."""
    if not action.taps:
        return Move(action.id, move.state, move.setpoint if action.is_range else None)
    tap = action.nearest_tap(move.setpoint or 0.0) if move.tap is None else move.tap
    assert tap is not None
    return Move(action.id, move.state, action.taps[tap], tap)


def _with_moves(problem: Problem, plan: Plan, moves: Sequence[Move]) -> tuple[Plan, list[Breach]]:
    """Return the plan with those of the moves that can be made, and a breach for each other."""
    actions, made, breaches = problem.case.actions_by_id, list(plan), []
    # Only network actions decide what can follow.
    switched = [move for move in plan if not actions[move.action].is_range]
    for move in in_acting_order(problem.grid, moves):
        history = [m for m in switched if m.state.contingency in (None, move.state.contingency)]
        if reason := why_not_applied(problem.grid, Plan([*history, move]), move):
            words = f"`{move.action}` cannot act in {move.state}, and is left out: {reason}"
            breaches.append(Breach("effect", move.state, [actions[move.action]], words))
        else:
            made.append(move)
            switched += [] if actions[move.action].is_range else [move]
    return Plan(made), breaches


def _overruled(problem: Problem, plan: Plan, idle: Sequence[Move]) -> Iterator[Breach]:
    """A move changes nothing if its element is there already, or if a rival holds it in place."""
    actions, timeline = problem.case.actions_by_id, problem.grid.timeline(plan)
    for move in idle:
        action, step = actions[move.action], timeline.step_of(move)
        asked = move.setpoint if move.tap is None else move.tap
        if asked is not None and abs(problem.position(action, step.after) - asked) > SAME_SETPOINT:
            rivals = [a for m in step.moves if (a := actions[m.action]).element == action.element]
            words = f"two actions move one element in {move.state}"
            yield Breach("conflict", move.state, rivals, words)


def _statuses(problem: Problem, uses: Sequence[GivenUse], given: Settled) -> dict[Pair, UseStatus]:
    """Nobody orders an automaton, and an order that is left out is not handed on."""
    left_out = {(id, b.instant, b.contingency) for b in given.breaches for id in b.actions}
    return {
        Pair(move.action, move.state): status
        for move, status, *_ in uses
        if status != "agreed" and problem.is_chosen(move)
        if (move.action, *move.state) not in left_out
    }


def _is_rounding(breach: Breach) -> bool:
    """Tell whether an imbalance is no more than typing the set-points as they are shown leaves."""
    return breach.rule == "balance" and abs(breach.value) <= _SAME_POWER * len(breach.actions)


def _other_starts(problem: Problem, starts: Mapping[str, Start]) -> Iterator[Diagnostic]:
    differences = [
        f"`{id}` ({words})"
        for id, start in starts.items()
        if id in problem.case.actions_by_id and id not in problem.grid.misfits
        if (words := _difference(problem, problem.case.actions_by_id[id], start))
    ]
    if differences:
        message = f"the network does not start where the plan says: {listed(differences)}"
        help = "the plan's positions are kept, and its moves are measured from the network's"
        yield warning("other-start", message, problem.grid.network.name, help)


def _difference(problem: Problem, action: Action, start: Start) -> str | None:
    if action.taps:
        tap = start.tap
        if tap is None and start.setpoint is not None:
            tap = action.nearest_tap(start.setpoint)
        differs = tap is not None and tap != action.initial_tap
        return f"tap {action.initial_tap}, not {tap}" if differs else None
    # A line in AC emulation has no set-point to start from.
    is_emulating = problem.grid.network.real_id(action.element) in problem.grid.droops
    if start.setpoint is None or action.initial is None or is_emulating:
        return None
    differs = abs(start.setpoint - action.initial) > _SAME_POWER
    return f"{action.initial:.1f} MW, not {start.setpoint:.1f}" if differs else None


def _other_automatons(
    problem: Problem, uses: Sequence[GivenUse], plan: Plan
) -> Iterator[Diagnostic]:
    simulated = {(move.action, move.state): move for move in plan}
    others = [
        f"`{move.action}` in {move.state}"
        for move, status, *_ in uses
        if not problem.is_chosen(move)
        if _is_made(problem.case, move, simulated.get((move.action, move.state)))
        == (status == "rejected")
    ]
    if others:
        message = f"these automatons act otherwise than the plan says: {listed(others)}"
        help = "automatons are simulated on the flows, whatever a plan says of them"
        yield warning("left-out", message, problem.crac.name, help)


def _is_made(case: Case, given: Move, simulated: Move | None) -> bool:
    if simulated is None or (given.tap, given.setpoint) == (None, None):
        return simulated is not None
    given = _on_its_tap(case.actions_by_id[given.action], given)
    distance = abs((given.setpoint or 0.0) - (simulated.setpoint or 0.0))
    return given.tap == simulated.tap and distance <= _SAME_POWER


def _overloaded_mnecs(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    """The worst margin leaves these out, and an allowance may leave them free of cost."""
    grid, overloaded = problem.grid, list[int]()
    states = [state for state in problem.cnec_states if grid.thresholds[state].monitored.any()]
    for state, flows in zip(states, grid.real_flows(problem.situations(plan, states)), strict=True):
        if flows is not None:
            thresholds = grid.thresholds[state]
            rows = thresholds.monitored & ~thresholds.optimized
            rows &= thresholds.row_margins(flows) < -LEAST_OVERLOAD
            overloaded += np.unique(thresholds.cnec[rows]).tolist()
    if overloaded:
        ids = [problem.crac.content.flow_cnecs[number].id for number in overloaded]
        message = (
            f"monitored CNECs are overloaded, which the worst margin leaves out: {listed(ids)}"
        )
        yield warning("mnec-violated", message, problem.crac.name)
