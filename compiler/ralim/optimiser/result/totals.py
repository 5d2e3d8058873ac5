"""The energy and the cost of each use, and their totals for each action and TSO."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ralim.data.day import HOUR
from ralim.optimiser.problem.objective import crac_prices
from ralim.optimiser.problem.problem import Shift
from ralim.optimiser.result.move_words import redispatched
from ralim.optimiser.result.result import Result, cost_factors


class Bill(NamedTuple):
    shift: Shift
    name: str | None
    #: The MWh of preventive redispatch, positive upward. A curative move waits for a contingency.
    energy: float | None
    cost: float


class Total(NamedTuple):
    """Of one action, or with no `action` of one TSO."""

    action: str | None
    name: str | None
    tso: str | None
    uses: int
    #: In MWh.
    up: float
    down: float
    cost: float


def bills_of(result: Result) -> Iterator[list[Bill]]:
    """Yield each time's bills. A case alone lasts an hour."""
    factors = cost_factors(result.rules, result.day)
    for time, length, factor in zip(result.times, result.day.lengths, factors, strict=True):
        yield [
            Bill(
                shift,
                time.names.get(shift.action.id),
                _energy(shift, length / HOUR),
                shift.price(crac_prices(shift.action)) * factor,
            )
            for shift in time.shifts
        ]


def totals_by_action(result: Result, kind: str | None = None) -> list[Total]:
    """In the order of the TSOs. With a `kind`, only its actions count."""
    by_action: dict[tuple[str, str], list[Bill]] = {}
    for bill in _all_bills(result, kind):
        by_action.setdefault((bill.shift.action.tso or "", bill.shift.action.id), []).append(bill)
    return [_total(its, id, its[0].name) for (_, id), its in sorted(by_action.items())]


def totals_by_tso(result: Result, kind: str | None = None) -> list[Total]:
    by_tso: dict[str, list[Bill]] = {}
    for bill in _all_bills(result, kind):
        by_tso.setdefault(bill.shift.action.tso or "", []).append(bill)
    return [_total(its) for _, its in sorted(by_tso.items())]


def _all_bills(result: Result, kind: str | None) -> Iterator[Bill]:
    return (b for bills in bills_of(result) for b in bills if kind in (None, b.shift.action.kind))


def _energy(shift: Shift, hours: float) -> float | None:
    if shift.action.kind != "injection" or shift.move.state.contingency is not None:
        return None
    return redispatched(shift.action, shift.start, shift.end) * hours


def _total(bills: Sequence[Bill], action: str | None = None, name: str | None = None) -> Total:
    energies = [bill.energy or 0.0 for bill in bills]
    up, down = (sum(max(0.0, sign * energy) for energy in energies) for sign in (1, -1))
    cost = sum(bill.cost for bill in bills)
    return Total(action, name, bills[0].shift.action.tso, len(bills), up, down, cost)
