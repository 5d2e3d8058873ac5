"""Each rule read off the uses of a plan, state by state and group by group."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cache
from typing import Any, ClassVar

from ralim.data.agreement import Order
from ralim.data.case import Action, Case, State
from ralim.data.day import HOUR, Day, DayPlan, as_day, time_text
from ralim.data.plan import Plan
from ralim.evaluate.reading import Reading, groups_of, has_all, read
from ralim.evaluate.slack import further_windows, with_binding, with_least_step
from ralim.evaluate.timeline import Timeline
from ralim.evaluate.usage import PlannedTime, Use, planned_times, positions_in, with_kept
from ralim.ir import model
from ralim.ir.fields import grouped, parts_of
from ralim.ir.model import plain
from ralim.ir.selectors import selects

#: A state that a rule covers, and the states that count there.
_Covered = tuple[State, list[State]]
_ALLOWANCE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Violation:
    """A rule broken in one state, by one group. `tso` is its TSO, if `per` has `tso`."""

    rule: str
    instant: str
    contingency: str | None
    tso: str | None
    value: float
    bound: float
    actions: tuple[str, ...]
    sense: str
    group: str | None
    #: On a day: the time, or the last one of those that count together.
    time: datetime | None = field(default=None, init=False)
    #: Where it is broken, in words.
    place: str = field(default="", init=False, repr=False, compare=False)
    _is_duration = False
    _order: ClassVar[Order | None] = None

    def as_json(self) -> dict[str, Any]:
        entry = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        when = {"time": self.time.isoformat()} if self.time else {}
        return entry | {"actions": list(self.actions)} | when

    def __str__(self) -> str:
        whose = "" if self.group is None else f" for {self.group}"
        allowed = {"<=": "at most", ">=": "at least", "=": "exactly"}[self.sense]
        place = self.place or f"in {State(self.instant, self.contingency)}"
        if self._order:
            return self._against(self._order, place)
        value, bound = (f"{n:g} h" if self._is_duration else n for n in (self.value, self.bound))
        return (
            f"{self.rule} is broken{whose} {place}: {value} where it must be {allowed} {bound} "
            f"({', '.join(self.actions) or 'no action'})"
        )

    def _against(self, order: Order, place: str) -> str:
        action = order.move.action
        if order.status == "rejected":
            return f"{action} is used {place}, although it was rejected"
        if self.sense == "=":
            position = "set-point" if order.move.tap is None else "tap"
            return (
                f"{action} is at {position} {self.value} {place}, "
                f"although {position} {self.bound} was ordered"
            )
        fault = f"undone by {', '.join(self.actions)}" if self.actions else "not used"
        return f"{action} is {fault} {place}, although it was ordered"


def evaluate(
    rules: Iterable[model.Rule],
    case: Case | Day,
    plan: Plan | DayPlan,
    states: Sequence[State] | None = None,
) -> list[Violation]:
    """One violation for each rule, time, state and group. `states` restricts where to look."""
    day = as_day(case)
    return [_violation(each, day) for each in readings(rules, day, plan, states, broken_only=True)]


def _violation(reading: Reading, day: Day) -> Violation:
    violation = Violation(
        reading.rule.name,
        *reading.state,
        tso=_tso_of(reading, day),
        value=plain(round(reading.value, 9)),
        bound=plain(reading.bound),
        actions=reading.actions,
        sense=reading.sense,
        group=reading.group,
    )
    vars(violation).update(
        time=reading.time,
        place=place_of(reading),
        _is_duration=reading.rule.duration is not None,
        _order=reading.rule.order,
    )
    return violation


def place_of(reading: Reading) -> str:
    """Say where a reading is taken, as in `in preventive at 2026-01-14 20:00`."""
    rule, time = reading.rule, reading.time
    if time is None:
        return f"in {reading.state}"
    if isinstance(rule.scope.period, model.Calendar):
        return rule.scope.period.place([time])
    if isinstance(period := rule.scope.period, model.Amount):
        hours = "hours" if period.column else f"{plain(period.value)} h"
        return f"in the {hours} up to {time_text(time)}"
    return f"{'' if rule.is_across_times else f'in {reading.state} '}at {time_text(time)}"


def readings(
    rules: Iterable[model.Rule],
    case: Case | Day,
    plan: Plan | DayPlan,
    states: Sequence[State] | None = None,
    broken_only: bool = False,
) -> Iterator[Reading]:
    """Read each rule in each state and group. With `broken_only`, `binds` is not worked out."""
    given = as_day(case)
    times_of = cache(lambda day: planned_times(day, plan))
    timeline_of = cache(lambda day: Timeline(day, times_of(day)))
    times_of(given)  # a faulty plan is an error under no rule too
    for rule in rules:
        day = rule.view_of(given)
        if not rule.is_across_times:
            for time in times_of(day):
                if rule.scope.covers_time(time.clock):
                    found, label = _at_one_time(rule, time, states, broken_only), time.label
                    yield from (each._replace(time=label) for each in found) if label else found
        elif states is None or day.preventive in states:
            found = timeline_of(day).readings(rule)
            if broken_only and rule.allowance is not None:
                excess = excess_of(rule, timeline_of(day).readings(rule.softened))
                if excess <= rule.allowance + _ALLOWANCE_TOLERANCE * max(1.0, rule.allowance):
                    continue
            yield from (each for each in found if not (broken_only and each.holds))


def excess_of(rule: model.Rule, found: Iterable[Reading]) -> float:
    """Return how far a limit is passed in all, or at how many places another rule is broken."""
    broken = [reading for reading in found if not reading.holds]
    return -sum(reading.slack for reading in broken) if rule.as_limit else len(broken)


def _at_one_time(
    rule: model.Rule, time: PlannedTime, states: Sequence[State] | None, broken_only: bool
) -> Iterator[Reading]:
    case, used = time.case, time.used
    if rule.reads_lengths:
        hours = time.length / HOUR
        used = {state: [use._replace(hours=hours) for use in its] for state, its in used.items()}
    covered = _covered(rule.scope, case, states)
    if rule.traits.needs_uses:
        used = used | {case.preventive: with_kept(case, used.get(case.preventive, ()))}
    if not rule.positions:
        yield from (_breaches if broken_only else _all_readings)(rule, case, used, covered)
    elif has_all(rule.standing, case):
        groups = groups_of(rule, case)
        for state, window in covered:
            in_window = [use for each in window for use in used.get(each, ())]
            positions = positions_in(case, time.plan, state)
            for group in groups:
                reading = read(rule, state, group, in_window, (), case, positions)
                if reading and not (broken_only and reading.holds):
                    yield with_least_step(reading)


def _breaches(
    rule: model.Rule, case: Case, used: dict[State, list[Use]], covered: Iterable[_Covered]
) -> Iterator[Reading]:
    groups = groups_of(rule, case)
    when_idle = None
    for state, window in covered:
        in_window = [use for each in window for use in used.get(each, ())]
        if not in_window and when_idle is not None:  # most states use nothing, and read alike
            yield from (reading._replace(state=state) for reading in when_idle)
            continue
        earlier = _earlier(rule, state, used, case)
        results = (read(rule, state, group, in_window, earlier, case) for group in groups)
        breaches = [reading for reading in results if reading and not reading.holds]
        if not in_window:
            when_idle = breaches
        yield from breaches


def _all_readings(
    rule: model.Rule, case: Case, used: dict[State, list[Use]], covered: Iterable[_Covered]
) -> Iterator[Reading]:
    groups = {group: _counted(rule, case, group) for group in groups_of(rule, case)}
    for state, window in covered:
        in_window = [use for each in window for use in used.get(each, ())]
        earlier = _earlier(rule, state, used, case)
        for group, actions in groups.items():
            further = (
                read(rule, state, group, stepped, earlier, case)
                for stepped in further_windows(actions, window, used, case)
            )
            reading = read(rule, state, group, in_window, earlier, case)
            if marked := with_binding(reading, rule, state, group, further):
                yield marked


def _covered(scope: model.Scope, case: Case, states: Sequence[State] | None) -> Iterator[_Covered]:
    windows = {id: scope.window(case.instants, id) for id in scope.covered_instants(case.instants)}
    preventive, known = case.preventive, {None, *case.contingencies}
    for state in case.states if states is None else states:
        if (
            state.instant in windows
            and state.contingency in known
            and scope.covers_contingency(state.contingency)
        ):
            earlier = [
                preventive if id == preventive.instant else State(id, state.contingency)
                for id in windows[state.instant]
            ]
            yield state, [*earlier, state]


def _earlier(rule: model.Rule, state: State, used: dict[State, list[Use]], case: Case) -> list[Use]:
    """The uses of all the states before this one, if the rule looks back at them."""
    if not rule.traits.looks_back:
        return []
    return [use for before in case.history(state)[:-1] for use in used.get(before, ())]


def _counted(rule: model.Rule, case: Case, group: str | None) -> list[Action]:
    """The actions whose use can change a group's reading."""
    actions = case.actions
    if rule.per and group is not None and all(limit.per for limit in rule.limits):
        actions = grouped(case, rule.per)[group]
    selectors = list(rule.selectors())
    return [action for action in actions if any(selects(each, action) for each in selectors)]


def _tso_of(reading: Reading, day: Day) -> str | None:
    per, group = reading.rule.per, reading.group
    if per is None or group is None or "tso" not in parts_of(per):
        return None
    by_outline = (
        grouped(outline, per).get(group) for outline in reading.rule.view_of(day).outlines
    )
    return next(members[0].tso for members in by_outline if members)
