"""A change and a start, defined once, with some hours that the evaluator works out."""

from __future__ import annotations

from datetime import datetime
from functools import cache

from ralim.case import Action, Case
from ralim.day import Day, DayPlan
from ralim.evaluate import readings
from ralim.ir.resolve import parse
from ralim.plan import Move, Plan
from ralim.spec.text import Table, Text

CHANGES_AND_STARTS = (
    "An action is used at a time if the plan has it elsewhere than that time's own network has "
    "it. A start is a use at a time when there was none at the time before. A change is a "
    "difference in position from the time before, while the action is used at one of the two times "
    "or both. A position is a tap, a set-point, or whether a network action is applied. So holding "
    "a position is no change, going back is one, and what the network does by itself is none. At "
    "the first time, each use is both a start and a change. The size of a change is the distance "
    "between the two positions; a start has the size of its use."
)

#: For each hour: the tap that the network has by itself, and the tap in the plan.
_TAPS = {8: (0, 0), 9: (0, 3), 10: (0, 3), 11: (0, 5), 12: (0, 0), 13: (2, 2)}


@cache
def worked_hours() -> Table:
    table = {tap: float(tap) for tap in range(6)}
    cases, plans = {}, {}
    for hour, (own, planned) in _TAPS.items():
        time = datetime(2000, 1, 1, hour)
        cases[time] = Case([Action("pst", "pst", taps=table, initial_tap=own)])
        plans[time] = Plan([Move("pst", cases[time].preventive, tap=planned)])
    rules = parse("max_ra <= 0 on preventive\nmax_starts <= 0\nsum(steps of changes) <= 0").rules
    day, plan = Day(cases), DayPlan(plans)
    columns = [[round(each.value) for each in readings([rule], day, plan)] for rule in rules]
    rows: list[tuple[Text, ...]] = []
    for (hour, taps), used, starts, steps in zip(_TAPS.items(), *columns, strict=True):
        flags = ("yes" if flag else "no" for flag in (used, starts))
        change = f"yes, by {steps} taps" if steps else "no"
        rows.append(tuple((cell,) for cell in (f"{hour:02}:00", *map(str, taps), *flags, change)))
    return Table(
        "For example, one PST in six hours:",
        ("Time", "Network's own tap", "Tap in the plan", "Used", "Start", "Change"),
        (0.12, 0.23, 0.2, 0.12, 0.12, 0.21),
        rows,
    )
