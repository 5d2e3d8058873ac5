"""One self-contained HTML page on a solution."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from ralim.base.files import PathLike, check_suffix, write_whole
from ralim.data.case import State
from ralim.data.day import time_text
from ralim.data.running import agreed_start
from ralim.evaluate import Reading, place_of, readings
from ralim.ir.model import Rule, plain
from ralim.optimiser.explain.explanation import NOT_PRICED, Explanation, label_of, text_of
from ralim.optimiser.explain.level_prices import amount
from ralim.optimiser.explain.money import penalty_of
from ralim.optimiser.report.charts import sweep_chart
from ralim.optimiser.report.day_chart import DayChart
from ralim.optimiser.report.plan_table import PLAN_HEADINGS, plan_rows, redispatch_rows
from ralim.optimiser.report.zonal_tables import zonal_tables
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.solution import Solution
from ralim.optimiser.result.time_words import time_labels
from ralim.optimiser.result.timeline import (
    AMENDMENT_HEADINGS,
    CHANGE_HEADINGS,
    LATER_HEADINGS,
    amendment_rows,
    change_rows,
    count_changes,
    later_rows,
)
from ralim.optimiser.result.verdict import findings_text
from ralim.optimiser.result.views import solution_of
from ralim.spec.escape import visible
from ralim.spec.render import html_fragment, stylesheet

_WORST_CNECS = 8


class Bar(NamedTuple):
    """A margin, and where its bar starts and how long it is, in percent."""

    margin: float
    left: float
    width: float


class Usage(NamedTuple):
    rule: Rule
    groups: list[str | None]
    by_state: dict[State, dict[str | None, Reading]]
    #: The states that use nothing of what the rule counts.
    idle: int


def check_report_name(path: PathLike) -> None:
    check_suffix(path, "an HTML page", ".html", ".htm")


def write_report(path: PathLike, explanation: Explanation) -> None:
    result = explanation.result
    environment = Environment(
        loader=PackageLoader("ralim.optimiser.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    environment.filters |= {
        "margin": lambda value: "none" if value is None else f"{value:.2f}".replace("-", "−"),
        "text": text_of,
        "label": label_of,
        "plain": lambda value: plain(round(value, 2)),
    }
    source = Path(result.day.source or "").absolute().name
    heading = result.objective.wording.heading
    measure = f"{heading}, {result.unit}" if result.objective.maximises_margin else heading
    if result.day.is_one_case:
        template, parts = "one_time.html.j2", _of_one_time(result)
    else:
        template, parts = "day.html.j2", _of_a_day(result)
    page = environment.get_template(template).render(
        title=result.rules.title or f"Remedial actions for {source}",
        source=source,
        result=result,
        explanation=explanation,
        chart=explanation.sweep and sweep_chart(explanation.sweep, measure, result.unit),
        measure=measure,
        penalty=penalty_of(result),
        bound=_bound_claim(result),
        levels=_level_rows(result),
        findings=findings_text(result),
        redispatch=redispatch_rows(result),
        zonal_tables=list(zonal_tables(result)),
        not_priced=NOT_PRICED,
        specification=html_fragment(result.rules, result.day.unwrapped, level=3),
        stylesheet=stylesheet(),
        **parts,
    )
    write_whole(path, page + "\n")


def _level_rows(result: Result) -> list[tuple[str, str, str, str]]:
    """Return each level's title, source, value and bound. A given plan has the goals alone."""
    if not result.levels:
        pairs = zip(result.rules.goals, result.goals, strict=False)
        return [(goal.name, text_of(goal), amount(its.value), "") for goal, its in pairs]
    return [
        (
            each.title,
            text_of(each.level.goal) if each.level.origin == "written" else "",
            amount(each.value.value),
            amount(each.value.bound),
        )
        for each in result.levels
    ]


def _bound_claim(result: Result) -> str:
    if result.levels:
        return result.open_level_text or "every level is proven"
    if (bound := result.objective_bound) is None:
        return "no bound is proven"
    wording, has_penalty = result.objective.wording, bool(penalty_of(result))
    return wording.bound_claim(bound, result.unit, has_penalty, stands_alone=True)


def _of_one_time(result: Result) -> dict[str, Any]:
    solution, rules = solution_of(result), result.rules.rules if result.has_plan else ()
    return {
        "margins": list(_margins(solution)) if result.has_plan else [],
        "plan_headings": PLAN_HEADINGS,
        "amendment_headings": AMENDMENT_HEADINGS[1:],
        "amendments": [row[1:] for row in amendment_rows(result)],
        "plan": plan_rows(result.times[0]),
        "usages": [_usage(rule, solution) for rule in rules],
    }


def _of_a_day(result: Result) -> dict[str, Any]:
    day, rules = result.day, result.rules.rules if result.has_plan else ()
    nearest = (
        min(readings([rule], day, result.plan), key=lambda each: each.slack, default=None)
        for rule in rules
    )
    return {
        "day_chart": DayChart(result),
        "labels": time_labels(day),
        "first_time": time_text(day.times[0]),
        "change_headings": CHANGE_HEADINGS,
        "changes": change_rows(result),
        "change_count": count_changes(result),
        "is_agreed": result.has_plan and agreed_start(day) is not None,
        "amendment_headings": AMENDMENT_HEADINGS,
        "amendments": amendment_rows(result),
        "later_headings": LATER_HEADINGS,
        "later": later_rows(result),
        "nearest": [(reading, place_of(reading)) for reading in nearest if reading],
    }


def _margins(solution: Solution) -> Iterator[tuple[str, Bar, Bar]]:
    """The CNECs that were the worst before the plan, and those that are after it."""
    before, after = (
        solution.margins(instant, optimized_only=True)
        for instant in (None, solution.case.instants[-1].id)
    )
    both = [id for id in after if id in before]
    worst = [
        id
        for margins in (after, before)
        for id in sorted(both, key=margins.__getitem__)[:_WORST_CNECS]
    ]
    shown = sorted(dict.fromkeys(worst), key=lambda id: (before[id], id))
    values = [0.0, *(margins[id] for margins in (before, after) for id in shown)]
    low, span = min(values), max(values) - min(values) or 1.0

    def bar(margin: float) -> Bar:
        return Bar(
            margin,
            round(100 * (min(margin, 0) - low) / span, 2),
            round(100 * abs(margin) / span, 2),
        )

    return ((id, bar(before[id]), bar(after[id])) for id in shown)


def _usage(rule: Rule, solution: Solution) -> Usage:
    by_state: dict[State, dict[str | None, Reading]] = {}
    for reading in readings([rule], solution.case, solution.plan):
        by_state.setdefault(reading.state, {})[reading.group] = reading
    busy = {
        state: by_group
        for state, by_group in by_state.items()
        if any(cell.actions for cell in by_group.values())
    }
    groups = dict.fromkeys(group for by_group in busy.values() for group in by_group)
    return Usage(rule, list(groups), busy, len(by_state) - len(busy))
