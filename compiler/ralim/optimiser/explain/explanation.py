"""What `explain` finds, as plain data for the terminal, JSON and the report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from ralim.data.day import Day
from ralim.evaluate import Reading
from ralim.ir.model import Calendar, Goal, Rule, plain
from ralim.optimiser.explain.differences import differences
from ralim.optimiser.explain.level_prices import (
    GoalPrice,
    amount,
    changes_text,
    level_changes,
    levels_json,
    side_by_side,
)
from ralim.optimiser.explain.money import LEAST_SHOWN, spending_of, spending_words
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.time_words import spans
from ralim.optimiser.result.views import view_of

NOT_PRICED = "not priced"


def text_of(rule: Rule | Goal) -> str:
    """Return a rule as it is written, on one line."""
    return " ".join(rule.span.text.split()) if rule.span else rule.name


def label_of(rule: Rule | Goal) -> str:
    """Return the name that a rule's author gave it, or else its text."""
    is_named = text_of(rule).partition(":")[0].strip() == rule.name
    return rule.name if is_named else text_of(rule)


class Price(NamedTuple):
    """A variant that gains nothing has the result under all the rules.

    A variant is None if Ctrl-C came before its search.
    """

    rule: Rule
    #: The states and groups in which the rule leaves the plan no slack.
    binding: tuple[Reading, ...]
    #: With the bound loosened by one. It is also None for a rule that has no bound to loosen.
    loosened: Result | None
    dropped: Result | None
    can_be_loosened: bool
    #: False if a search ended before it had proved its plan the best.
    is_exact: bool
    #: The rules that must go too before dropping this one gains anything, and the result then.
    masked_by: tuple[Rule, ...] = ()
    unmasked: Result | None = None


class Sweep(NamedTuple):
    param: str
    #: A result is None if Ctrl-C came before its search.
    points: tuple[tuple[float, Result | None], ...]

    @property
    def measures(self) -> list[float | None]:
        """Each point's worst margin, spending or number of actions."""
        return [_measure(each) if each else None for _, each in self.points]

    @property
    def goal_values(self) -> dict[str, list[str]]:
        """By the name of each goal, and for any payments, each point's value as text."""
        by_point = [
            {goal.name: goal.value for goal in each.goals}
            | ({"payments": each.payments} if each.rules.priced and each.has_plan else {})
            if each
            else {}
            for _, each in self.points
        ]
        names = dict.fromkeys(name for values in by_point for name in values)
        return {name: [amount(values.get(name)) for values in by_point] for name in names}

    @property
    def overloads(self) -> list[float | None]:
        """Each point's overload, or an empty list if the overloads follow from the measures.

        A looser rule may raise the spending, or lower a day's worst margin, to cut overload.
        """
        is_needed = any(
            each and each.overload and (each.objective.is_money or not each.day.is_one_case)
            for _, each in self.points
        )
        return [each.overload if each else None for _, each in self.points] if is_needed else []


class Argument(NamedTuple):
    """A better plan, what it takes, and how it differs from the plan under the rules."""

    changes_of_rules: tuple[str, ...]
    gain: str
    differences: list[str]


@dataclass(frozen=True)
class Explanation:
    result: Result
    prices: tuple[Price, ...] = ()
    sweep: Sweep | None = None
    goal_prices: tuple[GoalPrice, ...] = ()

    @property
    def is_exact(self) -> bool:
        return all(each.is_exact for its in (self.prices, self.goal_prices) for each in its)

    def by_level(self) -> tuple[list[str], list[list[str]]]:
        """Return the table of what each change of the file does at each level."""
        variants: list[tuple[str, Result | None]] = []
        for price in self.prices:
            name = label_of(price.rule)
            variants += [(f"{name}, loosened by one", price.loosened)] * price.can_be_loosened
            variants.append((f"{name}, dropped", price.dropped))
        variants += ((f"{label_of(goal)}, dropped", result) for goal, result, _ in self.goal_prices)
        return side_by_side(self.result, variants, NOT_PRICED)

    def worded(self, variant: Result | None) -> str:
        """Return a variant's gain as text, or its margin if the two have no values to compare."""
        base, objective = self.result, self.result.objective
        if variant is None:
            return NOT_PRICED
        if variant.worst_margin is None:
            return ""
        if base.levels:
            return changes_text(base, variant)
        if (gain := variant.gain_over(base)) is None:
            parts = [f"worst margin {variant.worst_margin:.2f} {base.unit}"]
        elif objective.is_money:
            parts = spending_words(variant, base)
        else:
            parts = [objective.wording.gain_text(gain, base.unit)]
        # The gain of one time tells its change in overload too, unless overloads are excused.
        hides = any(
            each.overload and each.objective_value != each.worst_margin for each in (variant, base)
        )
        if objective.maximises_margin and (hides or not base.day.is_one_case):
            change = (variant.overload or 0.0) - (base.overload or 0.0)
            parts += [f"overload {change:+.2f} {base.unit}"] * (abs(change) >= LEAST_SHOWN)
        if abs(change := variant.mnec_cost - base.mnec_cost) >= LEAST_SHOWN:
            parts.append(f"MNEC cost {change:+.2f}")
        if abs(change := variant.loop_flow_cost - base.loop_flow_cost) >= LEAST_SHOWN:
            parts.append(f"loop-flow cost {change:+.2f}")
        return ", ".join(parts)

    def gains(self, price: Price) -> tuple[str, str]:
        """Return as text what loosening a rule gains, and what dropping it gains."""
        loosened = self.worded(price.loosened) if price.can_be_loosened else ""
        return loosened, self.worded(price.dropped)

    def where(self, price: Price, most: int = 3) -> str:
        """Return the first few places in which a rule binds."""
        times: dict[str, list[datetime]] = {}
        for place in price.binding:
            name = f"{place.state}" + (f" ({place.group})" if place.group else "")
            times.setdefault(name, []).extend(filter(None, [place.time]))
        places = list(times)
        if not (day := self.result.day).is_one_case:
            places = [f"{name} {_when(price.rule, day, its)}" for name, its in times.items()]
        more = f"; {len(places) - most} more" if len(places) > most else ""
        return "; ".join(places[:most]) + more if places else "nowhere"

    def arguments(self) -> list[Argument]:
        """Return each better plan once, with every change of the rules that leads to it."""
        found: list[tuple[Result, dict[str, None]]] = []
        for change, variant in self._variants():
            if variant is not None and variant.plan != self.result.plan:
                same = next((each for each in found if each[0].plan == variant.plan), None)
                if same is None:
                    found.append(same := (variant, {}))
                same[1][change] = None
        return [
            Argument(tuple(changes), self.worded(variant), differences(self.result, variant))
            for variant, changes in found
        ]

    def _variants(self) -> Iterator[tuple[str, Result | None]]:
        order = [price.rule for price in self.prices]
        for price in self.prices:
            name = f"`{label_of(price.rule)}`"
            if price.loosened and price.dropped and price.loosened.plan == price.dropped.plan:
                yield f"{name} loosened or dropped", price.dropped
            else:
                yield f"{name} loosened", price.loosened
                yield f"{name} dropped", price.dropped
            together = sorted((price.rule, *price.masked_by), key=order.index)
            names = " and ".join(f"`{label_of(rule)}`" for rule in together)
            yield f"{names} dropped", price.unmasked
        for goal, dropped, _ in self.goal_prices:
            if dropped and any(level_changes(self.result, dropped)):
                yield f"`{label_of(goal)}` dropped", dropped

    def as_json(self) -> dict[str, Any]:
        result, on_goals = self.result, self.result.preferences_json()
        sweep = self.sweep and {
            "param": self.sweep.param,
            "points": [
                {
                    "value": value,
                    "status": point and point.status,
                    "worst_margin": point and point.worst_margin,
                    "objective_value": point and point.objective_value,
                    "mnec_cost": point and point.mnec_cost,
                    "worst_relative_margin": point and point.worst_relative_margin,
                    "loop_flow_cost": point and point.loop_flow_cost,
                    "overload": point and point.overload,
                    "cost": point and spending_of(point),
                    **(point.preferences_json() if point else dict.fromkeys(on_goals)),
                }
                for value, point in self.sweep.points
            ],
        }
        return view_of(result).as_json() | {
            "rules": [self._price_as_json(price) for price in self.prices],
            "sweep": sweep,
            "gain_unit": result.objective.wording.unit_of_gain(result.unit),
            "goal_prices": [
                {
                    "goal": goal.name,
                    "text": text_of(goal),
                    "levels_if_dropped": levels_json(result, dropped),
                    "actions_if_dropped": dropped and view_of(dropped).as_json()["actions"],
                    "exact": is_exact,
                }
                for goal, dropped, is_exact in self.goal_prices
            ],
        }

    def _price_as_json(self, price: Price) -> dict[str, Any]:
        base = self.result
        loosened, dropped, unmasked = price.loosened, price.dropped, price.unmasked
        return {
            "rule": price.rule.name,
            "binding": [
                {
                    **({"time": place.time.isoformat()} if place.time else {}),
                    **place.state._asdict(),
                    "group": place.group,
                    "value": plain(round(place.value, 6)),
                    "bound": plain(place.bound),
                }
                for place in price.binding
            ],
            "gain_if_loosened": loosened and loosened.gain_over(base),
            "gain_if_dropped": dropped and dropped.gain_over(base),
            "exact": price.is_exact,
            "worst_margin_if_dropped": dropped and dropped.worst_margin,
            "text": text_of(price.rule),
            "actions_if_loosened": loosened and view_of(loosened).as_json()["actions"],
            "actions_if_dropped": dropped and view_of(dropped).as_json()["actions"],
            "masked_by": [rule.name for rule in price.masked_by],
            "gain_if_unmasked": unmasked and unmasked.gain_over(base),
            "overload_if_dropped": dropped and dropped.overload,
            "overload_if_loosened": loosened and loosened.overload,
            "overload_if_unmasked": unmasked and unmasked.overload,
            "cost_if_loosened": loosened and spending_of(loosened),
            "cost_if_dropped": dropped and spending_of(dropped),
            "cost_if_unmasked": unmasked and spending_of(unmasked),
            "levels_if_loosened": levels_json(base, loosened),
            "levels_if_dropped": levels_json(base, dropped),
        }


def _measure(result: Result) -> float | None:
    return spending_of(result) if result.objective.is_money else result.objective_value


def _when(rule: Rule, day: Day, times: list[datetime]) -> str:
    if isinstance(period := rule.scope.period, Calendar):
        return period.place(times)
    return f"at {spans(day, times)}"
