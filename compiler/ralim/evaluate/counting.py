"""Each rule read off the uses of a plan, state by state and group by group."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ralim.case import Action, Case, State
from ralim.evaluate.reading import Reading, read
from ralim.evaluate.room import further_windows, with_room
from ralim.evaluate.usage import Use, uses
from ralim.ir import model
from ralim.ir.fields import grouped, parts_of
from ralim.ir.model import plain
from ralim.ir.selectors import selects
from ralim.plan import Plan

#: A state that a rule covers, and the states that count there.
_Covered = tuple[State, list[State]]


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

    def as_json(self) -> dict[str, Any]:
        return {**vars(self), "actions": list(self.actions)}

    def __str__(self) -> str:
        whose = "" if self.group is None else f" for {self.group}"
        allowed = {"<=": "at most", ">=": "at least", "=": "exactly"}[self.sense]
        return (
            f"{self.rule} is broken{whose} in {State(self.instant, self.contingency)}: "
            f"{self.value} where it must be {allowed} {self.bound} "
            f"({', '.join(self.actions) or 'no action'})"
        )


def evaluate(
    rules: Iterable[model.Rule], case: Case, plan: Plan, states: Sequence[State] | None = None
) -> list[Violation]:
    """One violation for each rule, state and group. `states` restricts where to look."""
    return [
        Violation(
            each.rule.name,
            *each.state,
            tso=_tso_of(each, case),
            value=plain(round(each.value, 9)),
            bound=plain(each.bound),
            actions=each.actions,
            sense=each.sense,
            group=each.group,
        )
        for each in readings(rules, case, plan, states, broken_only=True)
    ]


def readings(
    rules: Iterable[model.Rule],
    case: Case,
    plan: Plan,
    states: Sequence[State] | None = None,
    broken_only: bool = False,
) -> Iterator[Reading]:
    """Each rule in each state that it covers, for each group. Only all of them tell `binds`."""
    used = uses(case, plan)
    for rule in rules:
        read_rule = _breaches if broken_only else _all_readings
        yield from read_rule(rule, case, used, _covered(rule.scope, case, states))


def _breaches(
    rule: model.Rule, case: Case, used: dict[State, list[Use]], covered: Iterable[_Covered]
) -> Iterator[Reading]:
    groups = _groups(rule, case)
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
    groups = {group: _counted(rule, case, group) for group in _groups(rule, case)}
    for state, window in covered:
        in_window = [use for each in window for use in used.get(each, ())]
        earlier = _earlier(rule, state, used, case)
        for group, actions in groups.items():
            further = (
                read(rule, state, group, stepped, earlier, case)
                for stepped in further_windows(actions, window, used, case)
            )
            reading = read(rule, state, group, in_window, earlier, case)
            if marked := with_room(reading, rule, state, group, further):
                yield marked


def _covered(scope: model.Scope, case: Case, states: Sequence[State] | None) -> Iterator[_Covered]:
    windows = {id: scope.window(case.instants, id) for id in scope.covered_instants(case.instants)}
    preventive = case.preventive
    for state in case.states if states is None else states:
        if state.instant in windows and scope.covers_contingency(state.contingency):
            earlier = [
                preventive if id == preventive.instant else State(id, state.contingency)
                for id in windows[state.instant]
            ]
            yield state, [*earlier, state]


def _earlier(rule: model.Rule, state: State, used: dict[State, list[Use]], case: Case) -> list[Use]:
    """The uses of all the states before this one, for the one rule that looks at them."""
    if not isinstance(rule.body, model.NoReversal):
        return []
    return [use for before in case.history(state)[:-1] for use in used.get(before, ())]


def _groups(rule: model.Rule, case: Case) -> Collection[str | None]:
    """The groups that have an action which the rule counts, and those that its table lists."""
    if rule.per is None:
        return [None]
    limits = [limit for limit in rule.limits if limit.per]
    return sorted(
        group
        for group, members in grouped(case, rule.per).items()
        if all(limit.bound.of(group) is not None for limit in limits)
        and any(
            group in limit.bound.keys or any(selects(term.selector, action) for term in limit.terms)
            for action in members
            if action.tso not in rule.scope.excepted
            for limit in limits
        )
    )


def _counted(rule: model.Rule, case: Case, group: str | None) -> list[Action]:
    """The actions whose use can change a group's reading."""
    actions = case.actions
    if rule.per and group is not None and all(limit.per for limit in rule.limits):
        actions = grouped(case, rule.per)[group]
    selectors = list(rule.selectors())
    return [action for action in actions if any(selects(each, action) for each in selectors)]


def _tso_of(reading: Reading, case: Case) -> str | None:
    per, group = reading.rule.per, reading.group
    if per is None or group is None or "tso" not in parts_of(per):
        return None
    return grouped(case, per)[group][0].tso
