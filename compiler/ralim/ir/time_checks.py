"""A rule held against the times of a day, or against one CRAC, which is a day of one time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import datetime

from ralim.base.diagnostics import Diagnostic, Span, error, warning
from ralim.data.day import HOUR, Day, time_text
from ralim.ir.misreadings import rates_as_changes
from ralim.ir.model import Amount, Calendar, Limit, Rule, RuleSet
from ralim.ir.selectors import AnyOf, may_ever_select
from ralim.ir.silences import silencing
from ralim.ir.table_times import table_findings


def idle_without_period(rule: Rule) -> Iterator[Diagnostic]:
    """Warn of a rule that no day can break, most often since `per day` was forgotten."""
    body, help = rule.body, None
    if (least := rule.duration) and least.sense == ">=":
        if least.amount.column is None and not least.amount.value:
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


def time_findings(rules: RuleSet, day: Day) -> Iterator[Diagnostic]:
    day = day.whole  # a rule for the morning is no slip at noon
    for rule in rules.counted:
        yield from _on_one_crac(rule, day.clocks[0]) if day.is_one_case else _on_day(rule, day)
        if rule.columns_by_the_hour and day.clocks[0]:
            yield from table_findings(rule, day.dated)
        if any(clock.zone is None for clock in rule.scope.clocks):
            yield from _doubtful_clock(rule, day)
        is_summed = rule.scope.period or rule.role == "measure"
        if is_summed and any(term.is_cost_of_use for term in rule.terms):
            yield from costs_per_time(rules, day, rule.span)


def still_relevant(about_day: Iterable[Diagnostic], *rule_sets: RuleSet) -> list[Diagnostic]:
    """Return the warnings about a day's files, less the one that a `timezone` settles."""
    has_zone = all(rules.zone for rules in rule_sets)
    return [each for each in about_day if not (has_zone and each.code == "mixed-clocks")]


def costs_per_time(rules: RuleSet, day: Day, at: Span | str | None) -> Iterator[Diagnostic]:
    """Warn where costs are added up over times that are not hours, and the rules do not say how."""
    if rules.options.costs is None and (other := next((n for n in day.lengths if n != HOUR), None)):
        message = (
            "each cost is paid in full at every time of use, and this day has times of "
            f"{other / HOUR:g} h"
        )
        help = (
            "if the costs are for an hour of use, write `option costs = hourly` in the rule file; "
            "`option costs = per_time` keeps them as they are"
        )
        yield warning("doubtful-unit", message, at, help)


def guessed_end(day: Day, reader: str, at: Span | str | None) -> Iterator[Diagnostic]:
    if day.has_guessed_end:
        message = (
            f"{reader} needs the length of the last time, {time_text(day.times[-1])}. The day's "
            f"steps differ, so the {day.lengths[-1] / HOUR:g} h of the step before are a guess"
        )
        help = "give the day equal steps or, in Python, `Day(cases, end=...)`"
        yield warning("guessed-length", message, at, help)


def _doubtful_clock(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """Warn where timestamps are in UTC or at a fixed offset, and a rule may mean local time."""
    times = list(filter(None, day.clocks))
    if not (times and times[0].tzinfo):
        return
    is_utc = not any(time.utcoffset() for time in times)
    period = rule.scope.period
    is_cut = isinstance(period, Calendar) and period.key(times[0]) != period.key(times[-1])
    is_a_day_off_midnight = times[0].hour >= 21 and 21 * HOUR < times[-1] - times[0] < 25 * HOUR
    if is_utc and rule.scope.during:
        message = f"`{rule.name}` reads its hours in UTC, as the timestamps are written"
    elif is_cut and (is_utc or is_a_day_off_midnight):
        message = (
            f"`{rule.name}` counts anew from midnight {'UTC' if is_utc else 'by the timestamps'}, "
            f"which cuts the day that begins at {time_text(times[0])}"
        )
    else:
        return
    help = 'name the zone that you mean, as in `timezone "Europe/Brussels"` or `timezone "UTC"`'
    yield warning("doubtful-clock", message, rule.span, help)


def _on_one_crac(rule: Rule, time: datetime | None) -> Iterator[Diagnostic]:
    is_about_agreed = rule.reads_agreed_plan and rule.scope.period is None
    if rule.scope.during and time is None:
        message = f"`{rule.name}` has `during`, and the CRAC has no timestamp"
        help = "give the CRAC its `timestamp`, or give a day: `--day`, or `ralim.Day` in Python"
        yield error("needs-clock", message, rule.span, help)
    elif rule.is_across_times and not is_about_agreed and rule.scope.covers_time(time):
        message = f"`{rule.name}` links times, and one CRAC is a day of one time, an hour long"
        help = "give the whole day: `--day`, or `ralim.Day` in Python"
        yield warning("one-time", message, rule.span, help)
    elif time and not rule.scope.covers_time(time):
        message = f"`{rule.name}` does not cover the CRAC's time, {time_text(time)}"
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
    yield from _less_than_a_tap(rule, day)
    if rule.reads_lengths and covered[-1] == day.times[-1]:
        yield from guessed_end(day, f"`{rule.name}`", rule.span)
    if rule.role != "measure" and any(length != HOUR for length in day.lengths):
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
    if rule.duration and rule.duration.sense == ">=" and not rule.reads_agreed_plan:
        hours = rule.duration.amount
    step = min(day.lengths) / HOUR
    if isinstance(hours, Amount) and hours.values and max(hours.values) <= step + 1e-9:
        message = (
            f"`{rule.name}` links no two times of this day, whose steps are {step:g} h or more"
        )
        help = f"if the rule is for days with shorter steps, {silencing('matches-nothing')}"
        yield warning("matches-nothing", message, rule.span, help)


def _less_than_a_tap(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """A rate is not saved up from step to step, so a low one holds a PST still."""
    limit, step = rule.body, max(day.lengths) / HOUR
    if not (isinstance(limit, Limit) and limit.is_rate and limit.sense == "<="):
        return
    is_in_taps = all(t.quantity == "steps" and t.factor == 1 and not t.column for t in limit.terms)
    if is_in_taps and (low := [v for v in limit.bound.values if 0 < v * step < 1 - 1e-9]):
        message = (
            f"{float(low[0]):g} taps/h is less than one tap in a step of {step:g} h, so "
            f"`{rule.name}` allows no change at all"
        )
        help = "for that many taps in any hour, leave `/h` out and end the rule with `over 1 h`"
        yield warning("doubtful-unit", message, rule.span, help)


def _unsteady(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """Refuse a rule that follows an action over the day, if it asks different things of it."""
    if not (rule.is_across_times and rule.traits.follows_actions):
        return
    selector = AnyOf(rule.selectors())
    steady = [amount for amount in rule.amounts if amount.column not in rule.columns_by_the_hour]
    for first, *later in zip(*(outline.actions for outline in day.outlines), strict=True):
        ways = {
            may_ever_select(selector, each)
            and each.tso not in rule.scope.excepted
            and tuple(amount.of(each) for amount in steady)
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
