"""What `explain` finds, as plain data for the terminal, JSON and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ralim.evaluate import Reading
from ralim.ir.model import Rule, plain
from ralim.optimiser.result.solution import Solution


class Gain(NamedTuple):
    #: Margin won, cost saved or actions saved. None where the two plans cannot be compared so.
    amount: float | None
    #: The worst margin that goes with it.
    worst_margin: float | None


class Price(NamedTuple):
    rule: Rule
    #: The states and groups in which the plan has no room left under the rule.
    binding: tuple[Reading, ...]
    #: What is gained with room for one more. None where that has no meaning.
    loosened: Gain | None
    dropped: Gain
    #: False if a search ended before it had proved its plan the best.
    is_exact: bool

    def where(self, most: int = 3) -> str:
        places = [
            f"{place.state}" + (f" ({place.group})" if place.group else "")
            for place in self.binding
        ]
        more = f"; {len(places) - most} more" if len(places) > most else ""
        return "; ".join(places[:most]) + more if places else "nowhere"


class Sweep(NamedTuple):
    param: str
    points: tuple[tuple[float, Solution], ...]


@dataclass(frozen=True)
class Explanation:
    solution: Solution
    prices: tuple[Price, ...] = ()
    sweep: Sweep | None = None

    @property
    def measure(self) -> str:
        """What the objective measures, as a heading."""
        return "worst margin" if self.solution.objective == "margin" else self.solution.objective

    @property
    def gain_unit(self) -> str:
        return (
            self.solution.unit if self.solution.objective == "margin" else self.solution.objective
        )

    def amount(self, value: float) -> str:
        """Return a value of the objective as text."""
        if self.solution.objective == "actions":
            return f"{value:g} action" if abs(value) == 1 else f"{value:g} actions"
        return (
            f"{value:.2f}"
            if self.solution.objective == "cost"
            else f"{value:.2f} {self.solution.unit}"
        )

    def worded(self, gain: Gain | None) -> str:
        """Return a gain as text. Where the actions cannot be compared, the margin is told."""
        if gain is None or (gain.amount is None and gain.worst_margin is None):
            return ""
        if gain.amount is None:
            return f"worst margin {gain.worst_margin:.2f} {self.solution.unit}"
        if self.solution.objective != "margin":
            return f"saves {self.amount(gain.amount)}"
        return ("+" if gain.amount >= 0 else "") + self.amount(gain.amount)

    def as_json(self) -> dict[str, Any]:
        rules = [
            {
                "rule": price.rule.name,
                "binding": [
                    {
                        **place.state._asdict(),
                        "group": place.group,
                        "value": plain(round(place.value, 6)),
                        "bound": plain(place.bound),
                    }
                    for place in price.binding
                ],
                "gain_if_loosened": price.loosened and price.loosened.amount,
                "gain_if_dropped": price.dropped.amount,
                "exact": price.is_exact,
                "worst_margin_if_dropped": price.dropped.worst_margin,
            }
            for price in self.prices
        ]
        sweep = self.sweep and {
            "param": self.sweep.param,
            "points": [
                {
                    "value": value,
                    "status": solution.status,
                    "worst_margin": solution.worst_margin,
                    "objective_value": solution.objective_value,
                }
                for value, solution in self.sweep.points
            ],
        }
        return self.solution.as_json() | {
            "rules": rules,
            "sweep": sweep,
            "gain_unit": self.gain_unit,
        }
