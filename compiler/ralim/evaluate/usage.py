"""Which actions a plan uses in each state, and how far they move."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, did_you_mean, error, warning
from ralim.data.case import SAME_SETPOINT, Action, Case, State
from ralim.data.day import Day, DayPlan, as_day, moments, time_text
from ralim.data.plan import Move, Plan, positions_set
from ralim.data.running import past_plans
from ralim.ir.model import Collection


class Use(NamedTuple):
    """An action used in a state. None is a size that the case has too little data to tell."""

    action: Action
    steps: int | None
    variation: float | None
    #: The same two with their signs, and the tap that a PST ends on.
    tap_change: int | None = 0
    change: float | None = 0.0
    tap: int | None = None
    #: For a rule across times: the collection that it is in, and its time's place and length.
    of: Collection = "actions"
    moment: int = 0
    hours: float = 1.0
    #: True for a switching that the network already has. It is not counted as a use, but
    #: it satisfies `requires` and `together`.
    is_kept: bool = False


class PlannedTime(NamedTuple):
    """One time of a day, with its plan and that plan's uses."""

    #: The time as results name it, and as rules read it. See `Day.labels` and `Day.clocks`.
    label: datetime | None
    clock: datetime | None
    length: timedelta
    case: Case
    plan: Plan
    used: dict[State, list[Use]]


def planned_times(day: Day, plan: Plan | DayPlan) -> list[PlannedTime]:
    """Each time of the day. A plan that names what the day lacks is an error."""
    check_plan(day, plan)
    return [
        PlannedTime(label, clock, length, case, its_plan, _uses(case, its_plan))
        for (label, case, its_plan), clock, length in zip(
            moments(day.unwrapped, plan), day.clocks, day.lengths, strict=True
        )
    ]


def past_times(day: Day) -> list[PlannedTime]:
    """Each time before the day's first, with the preventive moves that were made."""
    whole = day.whole
    return [
        PlannedTime(time, time, length, case, plan, _uses(case, plan))
        for plan, time, length, case in zip(
            past_plans(day), whole.times, whole.lengths, whole.cases, strict=False
        )
    ]


def uses(case: Case, plan: Plan) -> dict[State, list[Use]]:
    """What each state uses: its network actions, and the range actions that leave their place."""
    check_plan(case, plan)
    return _uses(case, plan)


def _uses(case: Case, plan: Plan) -> dict[State, list[Use]]:
    moves = _by_state(plan)
    return {state: _uses_in(state, moves, case) for state in moves}


def _by_state(plan: Plan) -> dict[State, dict[str, Move]]:
    moves: dict[State, dict[str, Move]] = {}
    for move in plan:
        moves.setdefault(move.state, {})[move.action] = move
    return moves


def kept_switchings(actions: Iterable[Action], used: Iterable[Use]) -> list[Action]:
    """Return the actions that are in place, and that none of these preventive uses undoes."""
    done = {pair for use in used for pair in use.action.effects.items()}
    return [
        action
        for action in actions
        if action._is_in_place
        and all(action.effects.get(element, effect) == effect for element, effect in done)
    ]


def with_kept(case: Case, used: Sequence[Use]) -> list[Use]:
    """Return the preventive uses, and the available switchings that need no use."""
    kept = (a for a in kept_switchings(case.actions, used) if case.is_available(a, case.preventive))
    return [*used, *(Use(action, 0, 0.0, is_kept=True) for action in kept)]


def unavailable_moves(case: Case | Day, plan: Plan | DayPlan) -> list[Diagnostic]:
    return [
        warning(
            "not-available",
            f"`{use.action.id}` is used in {state}{_at(time.label)}, where no usage rule allows it",
            time.case.source,
        )
        for time in planned_times(as_day(case), plan)
        for state, each in time.used.items()
        for use in each
        if not time.case.is_available(use.action, state)
    ]


def check_plan(case: Case | Day, plan: Plan | DayPlan) -> None:
    """A plan that names what the case lacks cannot be counted."""
    faults = [
        replace(fault, message=fault.message + (f",{_at(time)}" if time else ""))
        for time, its_case, its_plan in moments(as_day(case).unwrapped, plan)
        for _, fault in (plan_faults(its_case, its_plan) if its_plan else ())
    ]
    if faults:
        raise InputError(*faults)


def _at(time: datetime | None) -> str:
    return f" at {time_text(time)}" if time else ""


def plan_faults(case: Case, plan: Plan) -> Iterator[tuple[int, Diagnostic]]:
    """What is wrong with each move, by its position in the plan."""
    seen: dict[tuple[str, State], Move] = {}
    contingencies = set(case.contingencies)
    for number, move in enumerate(plan):
        (instant, contingency), action = move.state, case.actions_by_id.get(move.action)
        help = None
        if action is None:
            message = f"the CRAC has no action `{move.action}`"
            help = did_you_mean(move.action, case.actions_by_id)
        elif instant not in case.instant_kinds:
            message = f"the CRAC has no instant `{instant}`, where `{action.id}` is used"
            help = did_you_mean(instant, case.instant_kinds)
        elif contingency is not None and contingency not in contingencies:
            message = f"the CRAC has no contingency `{contingency}`, where `{action.id}` is used"
            help = did_you_mean(contingency, contingencies)
        elif (contingency is None) != (instant == case.preventive.instant):
            message = f"`{action.id}` is used in `{move.state}`, which is no state of the CRAC"
            help = "every instant but the preventive one needs a contingency"
        elif (
            action.is_range and move.setpoint is None and (move.tap is None or action.kind != "pst")
        ):
            message = f"`{action.id}` has no set-point in {move.state}, or not a finite number"
        elif move.setpoint is not None and not math.isfinite(move.setpoint):
            message = f"the set-point of `{action.id}` in {move.state} is not a finite number"
        elif action.taps and move.tap is not None and move.tap not in action.taps:
            message = f"`{action.id}` has no tap {move.tap}, which it is given in {move.state}"
        elif seen.setdefault((action.id, move.state), move) != move:
            message = f"`{action.id}` has two set-points in {move.state}"
        else:
            continue
        yield number, error("bad-plan", message, help=help)


class Position(NamedTuple):
    setpoint: float | None
    tap: int | None


def position_of(action: Action, setpoint: float | None, tap: int | None) -> Position:
    if action.taps and tap is not None:
        return Position(action.taps.get(tap), tap)
    if tap is None and setpoint is not None:
        tap = action.nearest_tap(setpoint)
    return Position(setpoint, tap)


def _in_turn(moves: Iterable[Move], case: Case) -> list[list[tuple[Action, Move]]]:
    """A state's moves, in the steps in which they act.

    Automatons go by speed. Otherwise network actions come first: one may set the tap that a PST
    then starts from.
    """
    steps: dict[tuple[int, bool], list[tuple[Action, Move]]] = {}
    for move in moves:
        action = case.actions_by_id[move.action]
        speed = action._speed if case.instant_kinds[move.state.instant] == "auto" else 0
        steps.setdefault((speed, action.is_range), []).append((action, move))
    return [steps[turn] for turn in sorted(steps)]


def positions_in(case: Case, plan: Plan, state: State) -> Callable[[Action], Position]:
    """Return a function that gives a range action's position after the state's moves."""
    last_set = _settings(state, _by_state(plan), case)[1]
    return lambda action: _as_set(action, last_set.get(action.element))


def unmoved_positions(case: Case, plan: Plan) -> Callable[[Action], Position]:
    """The same for where the network and the preventive network actions leave a range action."""
    switchings = [move for move in plan if not case.actions_by_id[move.action].is_range]
    return positions_in(case, Plan(switchings), case.preventive)


_Setting = Move | float | None


def _settings(
    state: State, moves: dict[State, dict[str, Move]], case: Case
) -> tuple[dict[str, _Setting], dict[str, _Setting]]:
    """Return the setting before each action's last move, and each element's final setting."""
    last_set: dict[str, _Setting] = {}
    starts: dict[str, _Setting] = {}
    for earlier in case.history(state):
        for step in _in_turn(moves.get(earlier, {}).values(), case):
            starts |= {action.id: last_set.get(action.element) for action, _ in step}
            for action, move in step:
                last_set |= (
                    {action.element: move} if action.is_range else positions_set(action, move)
                )
    return starts, last_set


def _as_set(action: Action, setting: _Setting) -> Position:
    match setting:
        case Move(setpoint=setpoint, tap=tap):
            return position_of(action, setpoint, tap)
        case None:
            return Position(action.initial, action.initial_tap)
        case value if action.kind == "pst":
            return position_of(action, None, round(value))
    return Position(setting, None)


def _uses_in(state: State, moves: dict[State, dict[str, Move]], case: Case) -> list[Use]:
    starts = _settings(state, moves, case)[0]
    used = []
    for id, move in moves[state].items():
        action = case.actions_by_id[id]
        if not action.is_range:
            if not (action._is_in_place and state == case.preventive):
                used.append(Use(action, action.elementary_actions, 0.0))
        elif use := _use(action, _as_set(action, starts[id]), move, case):
            used.append(use)
    return used


def _use(action: Action, before: Position, move: Move, case: Case) -> Use | None:
    after = position_of(action, move.setpoint, move.tap)
    tap_change = change = None
    if action.kind != "pst":
        tap_change = 0
    elif before.tap is not None and after.tap is not None:
        tap_change = after.tap - before.tap
    if before.setpoint is not None and after.setpoint is not None:
        change = after.setpoint - before.setpoint
    steps = None if tap_change is None else abs(tap_change)
    variation = None if change is None else abs(change)
    if variation is not None and (move.tap is None or steps is None):
        moved = variation > SAME_SETPOINT
    else:
        moved = known(steps if action.kind == "pst" else None, action, "starting point", case) > 0
    return Use(action, steps, variation, tap_change, change, after.tap) if moved else None


def known(size: float | None, action: Action, what: str, case: Case) -> float:
    if size is None:
        message = f"the network is needed for the {what} of `{action.id}`"
        raise InputError(error("needs-network", message, case.source, "give it with `--network`"))
    return size
