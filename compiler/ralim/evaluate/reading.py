"""One rule read off the uses that it sees from one state, for one group."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple, assert_never

from ralim.data.case import SAME_SETPOINT, Action, Case, State
from ralim.evaluate.usage import Position, Use, known
from ralim.ir import model
from ralim.ir.fields import COST, grouped, has_cost_attribute, value_of
from ralim.ir.model import bodies
from ralim.ir.selectors import Names, selects

# Set-points come from solvers and from files with few digits; counts are exact.
_VARIATION_TOLERANCE = 1e-6
_COLUMN_TOLERANCE = 1e-10
_ROUNDING = 1e-12
_TAPS = "tap table"


class Reading(NamedTuple):
    """The value and the bound of one rule, in one state and for one group."""

    rule: model.Rule
    state: State
    group: str | None
    value: float
    sense: str
    bound: float
    actions: tuple[str, ...]
    tolerance: float = _ROUNDING
    #: True where there is slack, but less than any one step would take.
    lacks_slack: bool = False
    #: On a day: the time, or the last one of those that count together.
    time: datetime | None = None

    @property
    def slack(self) -> float:
        above = self.value - self.bound
        return {"<=": -above, ">=": above, "=": -abs(above)}[self.sense]

    @property
    def holds(self) -> bool:
        return self.has_slack_for(0.0)

    @property
    def is_tight(self) -> bool:
        return abs(self.slack) <= self.tolerance * max(1.0, abs(self.bound))

    @property
    def binds(self) -> bool:
        """Whether one more step would break the rule: one use, one tap or 1 MW."""
        return self.is_tight or self.lacks_slack

    def has_slack_for(self, step: float) -> bool:
        return self.slack - step >= -self.tolerance * max(1.0, abs(self.bound))


def read(
    rule: model.Rule,
    state: State,
    group: str | None,
    window: Sequence[Use],
    earlier: Sequence[Use],
    case: Case,
    positions: Callable[[Action], Position] | None = None,
    step: float = 1.0,
) -> Reading | None:
    """The reading, or None where the rule has nothing to say.

    `window` has the uses that the rule counts from this state, and `earlier` those of all the
    states before it. `positions` tells where actions stand, for a rule that asks. `step` has the
    hours since the time before, for a rate.
    """
    counted = [use for use in window if use.action.tso not in rule.scope.excepted]

    def reading(
        value: float,
        sense: str,
        bound: float,
        involved: Iterable[Use],
        tolerance: float = _ROUNDING,
    ) -> Reading:
        ids = tuple(dict.fromkeys(use.action.id for use in involved))
        return Reading(rule, state, group, value, sense, bound, ids, tolerance)

    def limit_reading(limit: model.Limit) -> Reading | None:
        bound = limit.bound.of(group, case.actions_by_id)
        if bound is None:
            return None
        in_group = [u for u in counted if not limit.per or value_of(u.action, limit.per) == group]
        value, involved = _measure(limit, in_group, case)
        scaled = float(bound) * (step if limit.is_rate else 1.0)
        result = reading(value, limit.sense, scaled, involved, _tolerance(limit))
        if positions:
            members = grouped(case, limit.per).get(group or "", ()) if limit.per else case.actions
            members = [action for action in members if action.tso not in rule.scope.excepted]
            level, ids = _level(limit, members, positions, case)
            ids = [*result.actions, *ids]
            result = result._replace(value=value + level, actions=tuple(dict.fromkeys(ids)))
        return result

    match body := rule.body:
        case bodies.Limit() | bodies.Shorthand():
            assert rule.as_limit is not None
            return limit_reading(rule.as_limit)
        case bodies.When():
            conditions = map(limit_reading, body.conditions)
            is_met = all(condition and condition.holds for condition in conditions)
            return limit_reading(body.consequence) if is_met else None
        case bodies.Together(actions):
            members = [use for use in counted if use.action.id in actions]
            if all(use.is_kept for use in members):
                return None
            exempt = sum(a.id in actions and a.tso in rule.scope.excepted for a in case.actions)
            return reading(
                len({use.action.id for use in members}), ">=", len(actions) - exempt, members
            )
        case bodies.Requires(action):
            askers = [use for use in counted if action.matches(use.action.id) and not use.is_kept]
            if not askers:
                return None
            given = [[use for use in window if use.action.id in names] for names in body.choices]
            involved = [*askers, *(use for use in window if any(use in each for each in given))]
            return reading(sum(map(bool, given)), ">=", len(given), involved)
        case bodies.MinMove(amount, unit, selector):
            moves = [
                (known(u.steps if unit == "taps" else u.variation, u.action, _TAPS, case), least, u)
                for u in counted
                if (u.action.kind == "pst" if unit == "taps" else u.action.is_range)
                and selects(selector, u.action)
                and (least := amount.of(u.action)) is not None
            ]
            if not moves:
                return None
            worst = min(moves, key=lambda move: move[0] - move[1])
            short = [
                use for size, least, use in moves if size < least or (size, least) == worst[:2]
            ]
            return reading(worst[0], ">=", float(worst[1]), short, _VARIATION_TOLERANCE)
        case bodies.NoReversal(selector):
            reversals = [
                (use, undone)
                for use in counted
                if selects(selector, use.action)
                and (undone := [before for before in earlier if _reverses(use, before, case)])
            ]
            involved = [each for use, undone in reversals for each in (use, *undone)]
            return reading(len(reversals), "<=", 0, involved) if reversals else None
        case bodies.Duration() | bodies.Notice():
            raise ValueError("a duration is read off the whole day, and not off one state")
        case _:
            assert_never(body)


def has_all(names: Names, case: Case) -> bool:
    return all(any(map(name.matches, case.actions_by_id)) for name in names)


def groups_of(rule: model.Rule, case: Case, bounded: bool = True) -> list[str] | list[None]:
    """The groups that have an action which the rule counts, and those that its table lists.

    Without `bounded`, they include those that have no bound in this case.
    """
    if rule.per is None:
        return [None]
    limits = [limit for limit in rule.limits if limit.per]
    return sorted(
        group
        for group, members in grouped(case, rule.per).items()
        if not (
            bounded and any(each.bound.of(group, case.actions_by_id) is None for each in limits)
        )
        and any(
            group in limit.bound.keys or any(selects(term.counted, action) for term in limit.terms)
            for action in members
            if action.tso not in rule.scope.excepted
            for limit in limits
        )
    )


def _tolerance(limit: model.Limit) -> float:
    if any(term.traits.unit == "setpoint" or term.quantity == "cost" for term in limit.terms):
        return _VARIATION_TOLERANCE
    return _COLUMN_TOLERANCE if any(term.column for term in limit.terms) else _ROUNDING


def _level(
    limit: model.Limit,
    actions: Sequence[Action],
    positions: Callable[[Action], Position],
    case: Case,
) -> tuple[float, list[str]]:
    """What the terms on where actions stand add up to, and those actions."""
    total, ids = 0.0, []
    for term in (term for term in limit.terms if term.quantity in model.POSITIONS):
        for action in actions:
            if action.kind in term.kinds and selects(term.selector, action):
                setpoint, tap = positions(action)
                value = tap if term.quantity == "tap" else setpoint
                total += float(term.factor) * known(value, action, "position", case)
                ids.append(action.id)
    return total, ids


def _measure(limit: model.Limit, counted: list[Use], case: Case) -> tuple[float, list[Use]]:
    total = 0.0
    involved: list[Use] = []
    for term in limit.terms:
        if term.quantity in model.POSITIONS:
            continue
        kinds = term.kinds
        selected = [
            use
            for use in counted
            if use.of == term.of and use.action.kind in kinds and selects(term.selector, use.action)
        ]
        if term.quantity == "times":
            total += float(term.factor * len({use.moment for use in selected}))
        elif field := ("tso" if term.quantity == "tsos" else term.distinct):
            selected = [use for use in selected if value_of(use.action, field) is not None]
            total += float(term.factor * len({value_of(use.action, field) for use in selected}))
        else:
            sizes = [_size(use, term, case) * _weight(use, term) for use in selected]
            selected = [use for use, size in zip(selected, sizes, strict=True) if size]
            total += float(term.factor) * sum(sizes)
        involved += selected
    return total, involved


def _weight(use: Use, term: model.Term) -> float:
    price = term.column.summand(use.action) if term.column else 1.0
    return price * use.hours if term.by_hours else price


def _size(use: Use, term: model.Term, case: Case) -> float:
    """What one use adds to a term's quantity, before a column multiplies it."""
    action = use.action
    match term.quantity:
        case "count" | "column":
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
        case "tsos" | "distinct" | "times" | "tap" | "setpoint":
            raise ValueError(f"`{term.quantity}` is no sum over uses")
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
