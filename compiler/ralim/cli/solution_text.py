"""A result in the terminal."""

from __future__ import annotations

from collections.abc import Sequence

from ralim.cli.common import say, say_table
from ralim.cli.preference_text import preference_lines
from ralim.data.running import agreed_start
from ralim.optimiser.explain.money import overload_text, penalty_of
from ralim.optimiser.report.plan_table import (
    PLAN_HEADINGS,
    REDISPATCH_HEADINGS,
    plan_rows,
    redispatch_rows,
)
from ralim.optimiser.report.zonal_tables import zonal_lines
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.time_words import spans, time_labels
from ralim.optimiser.result.timeline import (
    AMENDMENT_HEADINGS,
    CHANGE_HEADINGS,
    LATER_HEADINGS,
    amendment_rows,
    change_rows,
    later_rows,
    order_lines,
)
from ralim.optimiser.result.verdict import findings_text

_MOST_LATER_ROWS = 12


def say_plan(result: Result) -> None:
    headings: Sequence[str]
    if result.day.is_one_case:
        headings, changes, later = PLAN_HEADINGS, plan_rows(result.times[0]), []
    else:
        headings, changes, later = CHANGE_HEADINGS, change_rows(result), later_rows(result)
    if changes:
        say_table(headings, changes)
        say()
    if later:
        say_table(LATER_HEADINGS, later[:_MOST_LATER_ROWS])
        if rest := later[_MOST_LATER_ROWS:]:
            say(f"and {len(rest)} more after a contingency, which `--report` lists")
        say()
    if redispatch := redispatch_rows(result):
        say_table(REDISPATCH_HEADINGS, redispatch)
        say()
    if result.has_plan and not (changes or later):
        say("No action is used.")
    if result.has_plan and agreed_start(result.day):
        _say_amendments(result)
    for line in order_lines(result):
        say(line)


def _say_amendments(result: Result) -> None:
    rows = amendment_rows(result)
    if result.day.is_one_case and rows:
        say_table(("amended", *AMENDMENT_HEADINGS[2:]), [row[1:] for row in rows])
        say()
    elif rows:
        say_table(AMENDMENT_HEADINGS, rows)
        say()
    say(f"Amendments: {len(rows) or 'none'}")


def say_outcome(result: Result) -> None:
    for violation in result.violations or ():
        say(str(violation))
    _say_margins(result)
    if result.objective.is_money and result.objective_value is not None:
        line = f"Cost: {result.cost:.2f}"
        if penalty := penalty_of(result):
            overload = overload_text(result.overload or 0.0, result.unit)
            line += f", and a penalty of {penalty:.2f} for {overload} of overload"
        say(line)
    elif result.objective.counts_uses and result.worst_margin is not None:
        if result.objective_value is not None:
            say(f"Actions: {result.objective_value:g}")
        elif result.violations is None:
            say("No plan without an overload was found, so this one has the highest margin.")
    if result.has_plan:
        for line in preference_lines(result.rules, result.preferences):
            say(line)
    if result.violations is None:
        say(f"Status: {'; '.join(_status_notes(result))}")
    else:
        say(f"Verdict: {'secure' if result.is_secure else 'fails'}; {findings_text(result)}")


def _say_margins(result: Result) -> None:
    unit, is_a_day = result.unit, not result.day.is_one_case

    def before(value: float | None) -> str:
        return "" if value is None else f" ({value:.2f} {unit} with no action)"

    if result.worst_margin is not None:
        where = result.limiting_cnec
        if is_a_day and result.limiting_time:
            where = f"{where} at {time_labels(result.day)[result.limiting_time]}"
        margin = f"{result.worst_margin:.2f} {unit}{before(result.initial_margin)}"
        say(f"Worst margin: {margin}, on {where}")
    counted = result.objective_value if result.objective.maximises_margin else None
    if counted not in (None, result.worst_margin) and result.worst_relative_margin is None:
        say(f"Worst margin of the CNECs that are not excused: {counted:.2f} {unit}")
    for line in zonal_lines(result):
        say(line)
    if is_a_day and result.overload is not None:
        times = spans(result.day, (each.time for each in result.times if each.overload))
        overload = f"{result.overload:.2f} {unit}" if times else "none"
        say(f"Overload: {overload}{before(result.initial_overload)}{times and f', at {times}'}")
    if result.margin_of_other_states is not None:
        say(
            f"Worst margin of the states that did not fail: {result.margin_of_other_states:.2f} "
            f"{unit}. The plan is not known to be safe."
        )


def _status_notes(result: Result) -> list[str]:
    notes, unit = [result.status.replace("_", " ")], result.unit
    if result.status == "feasible" and result.levels:
        notes += filter(None, [result.open_level_text])
    elif result.status == "feasible" and result.overload_bound:
        notes.append(f"no plan has less overload than {result.overload_bound:.2f} {unit}")
    elif result.status == "feasible" and (bound := result.objective_bound) is not None:
        wording = result.objective.wording
        notes.append(wording.bound_claim(bound, unit, has_penalty=bool(penalty_of(result))))
    return notes + ["stopped early"] * result.stopped_early
