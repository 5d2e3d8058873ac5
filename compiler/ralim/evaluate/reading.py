"""One rule read off the uses that it sees from one state, for one group."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, assert_never

from ralim.case import SAME_SETPOINT, Case, State
from ralim.evaluate.usage import Use, known
from ralim.ir import model
from ralim.ir.fields import COST, has_cost_attribute, value_of
from ralim.ir.selectors import selects

# Set-points come from solvers and from files with few digits; counts are exact.
_VARIATION_TOLERANCE = 1e-6
_COLUMN_TOLERANCE = 1e-10
_ROUNDING = 1e-12
_TAPS = "tap table"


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
    #: True where there is slack, but less than any one step would take.
    lacks_room: bool = False

    @property
    def slack(self) -> float:
        above = self.value - self.bound
        return {"<=": -above, ">=": above, "=": -abs(above)}[self.sense]

    @property
    def holds(self) -> bool:
        return self.has_room_for(0.0)

    @property
    def is_tight(self) -> bool:
        return abs(self.slack) <= self.tolerance * max(1.0, abs(self.bound))

    @property
    def binds(self) -> bool:
        """Whether one more step would break the rule: one use, one tap or 1 MW."""
        return self.is_tight or self.lacks_room

    def has_room_for(self, step: float) -> bool:
        return self.slack - step >= -self.tolerance * max(1.0, abs(self.bound))


def read(
    rule: model.Rule,
    state: State,
    group: str | None,
    window: Sequence[Use],
    earlier: Sequence[Use],
    case: Case,
) -> Reading | None:
    """The reading, or None where the rule has nothing to say.

    `window` has the uses that the rule counts from this state, and `earlier` those of all the
    states before it.
    """
    counted = [use for use in window if use.action.tso not in rule.scope.excepted]

    def reading(value: float, sense: str, bound: float, involved: Iterable[Use]) -> Reading:
        ids = tuple(dict.fromkeys(use.action.id for use in involved))
        return Reading(rule, state, group, value, sense, bound, ids)

    def limit_reading(limit: model.Limit) -> Reading | None:
        bound = limit.bound.of(group)
        if bound is None:
            return None
        in_group = [u for u in counted if not limit.per or value_of(u.action, limit.per) == group]
        value, involved = _measure(limit, in_group, case)
        result = reading(value, limit.sense, float(bound), involved)
        return result._replace(tolerance=_tolerance(limit))

    match body := rule.body:
        case model.Limit():
            return limit_reading(body)
        case model.When():
            conditions = map(limit_reading, body.conditions)
            is_met = all(condition and condition.holds for condition in conditions)
            return limit_reading(body.consequence) if is_met else None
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
        case model.Requires(action):
            askers = [use for use in counted if action.matches(use.action.id)]
            if not askers:
                return None
            given = [[use for use in window if use.action.id in names] for names in body.choices]
            involved = [*askers, *(use for use in window if any(use in each for each in given))]
            return reading(sum(map(bool, given)), ">=", len(given), involved)
        case model.Forbid(selector):
            members = [use for use in counted if selects(selector, use.action)]
            return reading(len(members), "<=", 0, members)
        case model.MinMove(amount, unit, selector):
            sizes = [
                (
                    known(use.steps if unit == "taps" else use.variation, use.action, _TAPS, case),
                    use,
                )
                for use in counted
                if (use.action.kind == "pst" if unit == "taps" else use.action.is_range)
                and selects(selector, use.action)
            ]
            if not sizes:
                return None
            shortest = min(size for size, _ in sizes)
            short = [use for size, use in sizes if size < amount.value or size == shortest]
            result = reading(shortest, ">=", float(amount.value), short)
            return result._replace(tolerance=_VARIATION_TOLERANCE)
        case model.NoReversal(selector):
            reversals = [
                (use, undone)
                for use in counted
                if selects(selector, use.action)
                and (undone := [before for before in earlier if _reverses(use, before, case)])
            ]
            involved = [each for use, undone in reversals for each in (use, *undone)]
            return reading(len(reversals), "<=", 0, involved) if reversals else None
        case _:
            assert_never(body)


def _tolerance(limit: model.Limit) -> float:
    quantities = {term.quantity for term in limit.terms}
    if limit.is_variation or "cost" in quantities:
        return _VARIATION_TOLERANCE
    return _COLUMN_TOLERANCE if "column" in quantities else _ROUNDING


def _measure(limit: model.Limit, counted: list[Use], case: Case) -> tuple[float, list[Use]]:
    total = 0.0
    involved: list[Use] = []
    for term in limit.terms:
        selected = [use for use in counted if selects(term.selector, use.action)]
        if term.quantity == "tsos":
            selected = [use for use in selected if use.action.tso is not None]
            total += float(term.factor * len({use.action.tso for use in selected}))
        else:
            sizes = [_size(use, term, case) for use in selected]
            selected = [use for use, size in zip(selected, sizes, strict=True) if size]
            total += float(term.factor) * sum(sizes)
        involved += selected
    return total, involved


def _size(use: Use, term: model.Term, case: Case) -> float:
    """What one use adds to a term's quantity."""
    action = use.action
    match term.quantity:
        case "count" | "tsos":
            return 1
        case "steps":
            return known(use.steps, action, _TAPS, case)
        case "variation":
            return known(use.variation, action, _TAPS, case)
        case "increase":
            return max(0.0, known(use.change, action, _TAPS, case))
        case "decrease":
            return max(0.0, -known(use.change, action, _TAPS, case))
        case "cost":
            return COST.summand(action) if has_cost_attribute(case) else _cost(use, case)
        case "column":
            assert term.column is not None
            return term.column.summand(action)
        case _:
            assert_never(term.quantity)


def _cost(use: Use, case: Case) -> float:
    action = use.action
    if not (action.up_cost or action.down_cost):
        return action.activation_cost
    move = known(use.tap_change if action.kind == "pst" else use.change, action, _TAPS, case)
    rate = action.up_cost if move > 0 else action.down_cost
    return action.activation_cost + (rate or 0.0) * abs(move)


def _reverses(use: Use, before: Use, case: Case) -> bool:
    action, other = use.action, before.action
    if not action.is_range:
        effects = action.effects.items()
        return any(other.effects.get(element, effect) != effect for element, effect in effects)
    if not other.is_range or other.element != action.element:
        return False
    if use.change is not None and before.change is not None:
        shorter = min(abs(use.change), abs(before.change))
        return use.change * before.change < 0 and shorter > SAME_SETPOINT
    now, then = (known(each.tap_change, each.action, _TAPS, case) for each in (use, before))
    return now * then < 0
