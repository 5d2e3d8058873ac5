"""What `explain` finds, as plain data for the terminal, JSON and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ralim.evaluate import Reading
from ralim.ir.model import Rule, plain
from ralim.optimiser.search.solution import Solution


class Price(NamedTuple):
    rule: Rule
    #: The states and groups in which the plan uses the rule to the full.
    binding: tuple[Reading, ...]
    #: The margin gained with room for one more. None where that has no meaning.
    loosened: float | None
    dropped: float | None
    #: False if a search ended before it had proved its plan the best.
    is_exact: bool

    def where(self, most: int = 3) -> str:
        places = [
            f"{each.state}" + (f" ({each.group})" if each.group else "") for each in self.binding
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

    def as_json(self) -> dict[str, Any]:
        rules = [
            {
                "rule": price.rule.name,
                "binding": [
                    {
                        **each.state._asdict(),
                        "group": each.group,
                        "value": plain(round(each.value, 6)),
                        "bound": plain(each.bound),
                    }
                    for each in price.binding
                ],
                "gain_if_loosened": price.loosened,
                "gain_if_dropped": price.dropped,
                "exact": price.is_exact,
            }
            for price in self.prices
        ]
        sweep = self.sweep and {
            "param": self.sweep.param,
            "points": [
                {"value": value, "status": each.status, "worst_margin": each.worst_margin}
                for value, each in self.sweep.points
            ],
        }
        return self.solution.as_json() | {"rules": rules, "sweep": sweep}
