"""Each rule read off the uses of a plan, state by state and group by group."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, assert_never

from ralim.case import Case, State
from ralim.evaluate.usage import Use, known, uses
from ralim.ir import model
from ralim.ir.model import plain
from ralim.ir.selectors import Field, selects
from ralim.plan import Plan

# Set-points come from solvers and from files with few digits; counts are exact.
_VARIATION_TOLERANCE = 1e-6
_ROUNDING = 1e-12


class Reading(NamedTuple):
    """What one rule comes to in one state, for one group."""

    rule: model.Rule
    state: State
    group: str | None
    value: float
    sense: str
    bound: float
    actions: tuple[str, ...]
    tolerance: float = _ROUNDING

    @property
    def slack(self) -> float:
        above = self.value - self.bound
        return {"<=": -above, ">=": above, "=": -abs(above)}[self.sense]

    @property
    def holds(self) -> bool:
        return self.slack >= -self.tolerance * max(1.0, abs(self.bound))

    @property
    def is_tight(self) -> bool:
        return abs(self.slack) <= self.tolerance * max(1.0, abs(self.bound))


@dataclass(frozen=True)
class Violation:
    """A rule broken in one state, by one group. `tso` is the group of a `per tso` rule."""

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
            tso=each.group if each.rule.per == "tso" else None,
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
    used = uses(case, plan)
    kinds, curative = case.instant_kinds, [i.id for i in case.instants if i.kind == "curative"]
    for rule in rules:
        scope, groups = rule.scope, _groups(rule, case)
        instants = {instant.id for instant in case.instants if scope.covers_instant(*instant)}
        idle = None
        for state in case.states if states is None else states:
            if state.instant not in instants or not scope.covers_contingency(state.contingency):
                continue
            window = [state]
            if scope.cumulative and kinds[state.instant] == "curative":
                so_far = curative[: curative.index(state.instant) + 1]
                window = [State(instant, state.contingency) for instant in so_far]
            in_window = [use for earlier in window for use in used.get(earlier, ())]
            if not in_window and idle is not None:  # most states use nothing, and read alike
                yield from (each._replace(state=state) for each in idle)
                continue
            found = (_read(rule, state, group, in_window, case) for group in groups)
            kept = [each for each in found if each and not (broken_only and each.holds)]
            idle = idle if in_window else kept
            yield from kept


def _groups(rule: model.Rule, case: Case) -> Collection[str | None]:
    """The groups that have an action which the rule counts, and those that its table lists."""
    if rule.per is None:
        return [None]
    grouped = [limit for limit in rule.limits if limit.per]
    return sorted(
        group
        for group, members in case.actions_by(rule.per).items()
        if all(limit.bound.of(group) is not None for limit in grouped)
        and any(
            group in limit.bound.keys or any(selects(term.selector, action) for term in limit.terms)
            for action in members
            if action.tso not in rule.scope.excepted
            for limit in grouped
        )
    )


def _read(
    rule: model.Rule, state: State, group: str | None, window: list[Use], case: Case
) -> Reading | None:
    counted = [use for use in window if use.action.tso not in rule.scope.excepted]

    def reading(value: float, sense: str, bound: float, involved: Iterable[Use]) -> Reading:
        ids = tuple(dict.fromkeys(use.action.id for use in involved))
        return Reading(rule, state, group, value, sense, bound, ids)

    def limit_reading(limit: model.Limit) -> Reading | None:
        bound = limit.bound.of(group)
        if bound is None:
            return None
        value, involved = _measure(limit, _in_group(counted, limit.per, group), case)
        tolerance = _VARIATION_TOLERANCE if limit.is_variation else _ROUNDING
        return reading(value, limit.sense, float(bound), involved)._replace(tolerance=tolerance)

    match body := rule.body:
        case model.Limit():
            return limit_reading(body)
        case model.When(condition, consequence):
            met = limit_reading(condition)
            return limit_reading(consequence) if met and met.holds else None
        case model.Exclusive(actions):
            members = [use for use in counted if use.action.id in actions]
            return reading(len({use.action.id for use in members}), "<=", 1, members)
        case model.Together(actions):
            members = [use for use in counted if use.action.id in actions]
            if not members:
                return None
            exempt = sum(a.id in actions and a.tso in rule.scope.excepted for a in case.actions)
            return reading(
                len({use.action.id for use in members}), ">=", len(actions) - exempt, members
            )
        case model.Requires(action, required):
            askers = [use for use in counted if action.matches(use.action.id)]
            given = {use.action.id: use for use in window if use.action.id in required}
            involved = [*askers, *given.values()]
            return reading(len(given), ">=", len(required), involved) if askers else None
        case model.Forbid(selector):
            members = [use for use in counted if selects(selector, use.action)]
            return reading(len(members), "<=", 0, members)
        case model.MinMove(amount, unit, selector):
            sizes = [
                (_size(use, "steps" if unit == "taps" else "variation", case), use)
                for use in counted
                if (use.action.kind == "pst" if unit == "taps" else use.action.is_range)
                and selects(selector, use.action)
            ]
            if not sizes:
                return None
            shortest = min(size for size, _ in sizes)
            short = [use for size, use in sizes if size < amount.value or size == shortest]
            found = reading(shortest, ">=", float(amount.value), short)
            return found._replace(tolerance=_VARIATION_TOLERANCE)
        case _:
            assert_never(body)


def _in_group(counted: list[Use], per: Field | None, group: str | None) -> list[Use]:
    return [use for use in counted if per is None or getattr(use.action, per) == group]


def _measure(limit: model.Limit, counted: list[Use], case: Case) -> tuple[float, list[Use]]:
    total = 0.0
    involved: list[Use] = []
    for term in limit.terms:
        selected = [use for use in counted if selects(term.selector, use.action)]
        if term.quantity == "tsos":
            selected = [use for use in selected if use.action.tso is not None]
            total += float(term.factor * len({use.action.tso for use in selected}))
        else:
            selected = [use for use in selected if _size(use, term.quantity, case) > 0]
            total += float(term.factor) * sum(_size(use, term.quantity, case) for use in selected)
        involved += selected
    return total, involved


def _size(use: Use, quantity: str, case: Case) -> float:
    if quantity == "count":
        return 1
    return known(use.steps if quantity == "steps" else use.variation, use.action, "tap table", case)
