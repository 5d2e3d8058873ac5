"""A rule held against the times of a day, or against one CRAC, which is a day of one time."""

from __future__ import annotations

from collections.abc import Iterator

from ralim.case import Case
from ralim.day import HOUR, Day, time_text
from ralim.diagnostics import Diagnostic, error, warning
from ralim.ir.misreadings import rates_as_changes
from ralim.ir.model import Amount, Duration, Limit, Rule, Together
from ralim.ir.selectors import selects
from ralim.ir.silences import silencing


def idle_without_period(rule: Rule) -> Iterator[Diagnostic]:
    """Warn of a rule that no day can break, most often since `per day` was forgotten."""
    body, help = rule.body, None
    if isinstance(body, Duration) and body.kind != "max_on":
        if body.hours.column is None and not body.hours.value:
            reason, help = "its duration is 0", "remove it, or lengthen it"
    elif isinstance(body, Limit) and rule.is_across_times and rule.scope.period is None:
        term, *others = body.terms
        is_flag = term.quantity == "times" or (term.quantity == "count" and body.per == "id")
        bounds = body.bound.values
        if (
            is_flag
            and not others
            and body.sense == "<="
            and bounds
            and 0 < term.factor <= min(bounds)
        ):
            reason = "at one time its count is 0 or 1"
            help = (
                "to count several times together, write `per day`, `per action, day` or `over 3 h`"
            )
    if help:
        message = f"every plan keeps `{rule.name}`, since {reason}"
        yield warning("redundant-rule", message, rule.span, help)


def time_findings(rule: Rule, case: Case | Day) -> Iterator[Diagnostic]:
    if isinstance(case, Day):
        yield from _on_day(rule, case)
    elif rule.scope.during and case.time is None:
        message = f"`{rule.name}` has `during`, and the CRAC has no timestamp"
        help = "give the CRAC its `timestamp`, or give a day: `--day`, or `ralim.Day` in Python"
        yield error("needs-clock", message, rule.span, help)
    elif rule.is_across_times and rule.scope.covers_time(case.time):
        message = f"`{rule.name}` links times, and one CRAC is a day of one time, an hour long"
        help = "give the whole day: `--day`, or `ralim.Day` in Python"
        yield warning("one-time", message, rule.span, help)
    elif case.time and not rule.scope.covers_time(case.time):
        message = f"`{rule.name}` does not cover the CRAC's time, {time_text(case.time)}"
        help = f"if the rule is for other times, {silencing('matches-nothing')}"
        yield warning("matches-nothing", message, rule.span, help)


def _on_day(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    covered = [time for time in day if rule.scope.covers_time(time)]
    if not covered:
        first, last = map(time_text, (day.times[0], day.times[-1]))
        message = f"`{rule.name}` covers no time of this day, from {first} to {last}"
        help = f"if the rule is for another day, {silencing('matches-nothing')}"
        yield warning("matches-nothing", message, rule.span, help)
        return
    yield from _unsteady(rule, day)
    if any(length != HOUR for length in day.lengths):
        yield from rates_as_changes(rule, is_hourly=False)
    for name in rule.standing:
        lacking = [t for t in covered if not any(map(name.matches, day[t].actions_by_id))]
        if 0 < len(lacking) < len(covered):
            message = (
                f"`{name.text}` is missing at {len(lacking)} of the times, the first of them "
                f"{time_text(lacking[0])}, so `{rule.name}` limits nothing there"
            )
            yield warning("unmatched-name", message, name.span or rule.span)
    hours = rule.scope.period
    if isinstance(rule.body, Duration) and rule.body.kind != "max_on":
        hours = rule.body.hours
    step = min(day.lengths) / HOUR
    if isinstance(hours, Amount) and hours.values and max(hours.values) <= step + 1e-9:
        message = (
            f"`{rule.name}` links no two times of this day, whose steps are {step:g} h or more"
        )
        help = f"if the rule is for days with shorter steps, {silencing('matches-nothing')}"
        yield warning("matches-nothing", message, rule.span, help)


def _unsteady(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """A rule that follows one action from time to time must bind it alike at all of them."""
    if not (rule.is_across_times and isinstance(rule.body, Duration | Together)):
        return
    (selector,) = rule.selectors()
    for first, *later in zip(*(outline.actions for outline in day.outlines), strict=True):
        ways = {
            selects(selector, each)
            and each.tso not in rule.scope.excepted
            and tuple(amount.of(each) for amount in rule.amounts)
            for each in (first, *later)
        }
        if len(ways) > 1:
            message = (
                f"`{rule.name}` follows `{first.id}` from time to time, but the action's TSO, "
                "group or numbers differ among the times, and with them what the rule asks"
            )
            help = "give the action the same ones all day, or select it by its id"
            yield error("unsupported", message, rule.span, help)
            return
