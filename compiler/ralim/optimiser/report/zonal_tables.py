"""The tightest relative margins and loop flows of a result, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from ralim.optimiser.result.result import Result
from ralim.optimiser.result.time_words import time_labels
from ralim.optimiser.result.zonal_readings import MOST_READINGS, LoopFlow, RelativeMargin


class Table(NamedTuple):
    title: str
    headings: list[str]
    #: A CNEC, and then its numbers.
    rows: list[tuple[str, ...]]


def zonal_tables(result: Result) -> Iterator[Table]:
    unit = result.unit
    if margins := _relative_margins(result):
        yield Table(
            "The lowest relative margins",
            ["CNEC", f"Relative margin, {unit}", f"Margin, {unit}", "PTDF sum"],
            [
                (where, *_figures(each.relative_margin, each.margin), f"{each.ptdf_sum:.4f}")
                for where, each in margins
            ],
        )
    if flows := _loop_flows(result):
        yield Table(
            "The loop flows nearest to their limits",
            ["CNEC", f"Loop flow, {unit}", f"Allowed, {unit}", f"Commercial flow, {unit}"],
            [(where, *_figures(*each[1:])) for where, each in flows],
        )


def zonal_lines(result: Result) -> Iterator[str]:
    """Yield a sentence on the first row of each table."""
    unit = result.unit
    if result.worst_relative_margin is not None:
        where, worst = _relative_margins(result)[0]
        yield (
            f"Worst relative margin: {result.worst_relative_margin:.2f} {unit}, on {where}, "
            f"whose PTDF sum is {worst.ptdf_sum:.4f}"
        )
    if flows := _loop_flows(result):
        where, tightest = flows[0]
        yield (
            f"Tightest loop flow: {abs(tightest.loop_flow):.2f} {unit} of {tightest.allowed:.2f} "
            f"allowed, on {where}, whose commercial flow is {tightest.commercial_flow:.2f} {unit}"
        )
    if result.exceeds_loop_flows:
        yield f"Loop-flow cost: {result.loop_flow_cost:.2f}"


def _relative_margins(result: Result) -> list[tuple[str, RelativeMargin]]:
    found = [(time.time, each) for time in result.times for each in time.relative_margins]
    found.sort(key=lambda pair: pair[1].relative_margin)
    return [(_where(result, time, each.cnec), each) for time, each in found[:MOST_READINGS]]


def _loop_flows(result: Result) -> list[tuple[str, LoopFlow]]:
    found = [(time.time, each) for time in result.times for each in time.loop_flows]
    found.sort(key=lambda pair: pair[1].room)
    return [(_where(result, time, each.cnec), each) for time, each in found[:MOST_READINGS]]


def _where(result: Result, time: datetime, cnec: str) -> str:
    return cnec if result.day.is_one_case else f"{cnec} at {time_labels(result.day)[time]}"


def _figures(*numbers: float) -> list[str]:
    return [f"{number:.2f}".replace("-", "−") for number in numbers]
