"""The times of made-up days: for the questions that are asked without one, and for a file's tests.

`during` tells only finitely many kinds of time apart, so one time of each kind settles a question
about rules of one moment. For rules across times no list of days is complete, and some are tried.
Of a long table by the hour, only some times are tried as well.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta

from ralim.base.diagnostics import RuleError, error
from ralim.data.case import Case
from ralim.data.day import HOUR, Day, as_day
from ralim.data.plan import NO_MOVES
from ralim.data.running import with_agreed_plan
from ralim.ir.model import Amount, Calendar, Example, Interval, Rule
from ralim.ir.table_times import changed_starts, first_moment, summed_with_gaps, table_starts
from ralim.verify.probe.needs import LONGEST_STEP, Needs

Times = Sequence[datetime]

#: What the made-up days leave out.
OTHER_DAYS = "days with other times, or whose networks change by themselves"
OTHER_AGREED_PLANS = "agreed plans that use actions"

_DAY = timedelta(days=1)
_HALF_A_YEAR = timedelta(weeks=26)
_WEEK = timedelta(weeks=1)
_MINUTE = timedelta(minutes=1)
_MOST_TIMES = 200
_MOST_DATES = 4
_MOST_STARTS = 100
_MOST_HOURS_OF_TEST = 24 * 62


def probe_day(case: Case, times: Times) -> Day:
    """The case at each of these times or, with no times, the case alone."""
    return Day(dict.fromkeys(times, case)) if times else as_day(case)


def with_blank_agreed_plan(day: Day, rules: Iterable[Rule]) -> Day:
    """Where a rule is about amendments, agree on a plan with no action, so that each use is one."""
    is_read = any(rule.reads_agreed_plan for rule in rules)
    return with_agreed_plan(day, NO_MOVES) if is_read else day


def depends_on_other_times(rules: Sequence[Rule]) -> bool:
    """Whether a few times of the kinds that `during` tells apart leave a question open."""
    return _mixes_zones(rules) or any(
        r.is_across_times or r.reads_lengths or r.columns_by_the_hour for r in rules
    )


def _mixes_zones(rules: Sequence[Rule]) -> bool:
    return len({clock.zone for rule in rules for clock in rule.scope.clocks}) > 1


def telling_times(rules: Sequence[Rule]) -> list[datetime]:
    """One time for each set of the rules that `during` lets hold together, with their cells."""
    edges, starts = _edges(rules), [*changed_starts(rules), *table_starts(rules)][:_MOST_STARTS]
    daily = [start for start in starts if isinstance(start, time)]
    clocks = sorted({time(), *daily, *(e if isinstance(e, time) else e.time() for e in edges)})
    dated = sorted(edge for edge in edges if isinstance(edge, datetime))
    times = [start for start in starts if isinstance(start, datetime)]
    days = range(8 if _has_weekdays(rules) else 2)
    dates = [
        *(_unnamed_date(rules) + n * _DAY for n in days[:-1]),
        *(edge.date() + n * _DAY for edge in dated for n in days),
        *(start.date() + n * _DAY for start in times for n in (*days, -1)),
    ]
    times += [datetime.combine(on, clock) for on in dict.fromkeys(dates) for clock in clocks]
    if summed_with_gaps(rules):
        first = first_moment(rules)
        times = [each for each in times if each >= first] or [first]
    if _mixes_zones(rules):  # each edge on each zone's clock, in winter and in summer
        zones = sorted({c.zone or UTC for rule in rules for c in rule.scope.clocks}, key=str)
        summer = dates[: len(days) - 1]
        times += [datetime.combine(on + _HALF_A_YEAR, clock) for on in summer for clock in clocks]
        times = [each.replace(tzinfo=zone).astimezone(UTC) for each in times for zone in zones]
    scopes = list(dict.fromkeys(rule.scope for rule in rules if rule.scope.during))
    columns = list(dict.fromkeys(c for rule in rules for c in rule.columns_by_the_hour))
    by_kind: dict[object, datetime] = {}
    for each in times:
        cells = (column.cells.at(each).digest for column in columns if column.cells)
        by_kind.setdefault((*(scope.covers_time(each) for scope in scopes), *cells), each)
    return list(by_kind.values())


def hourly_days(rules: Sequence[Rule]) -> list[Times]:
    """A date that no rule names, and the first few that one does."""
    dates = dict.fromkeys([_unnamed_date(rules), *(each.date() for each in telling_times(rules))])
    zone = None
    if _mixes_zones(rules):
        zone, dates = UTC, {_unnamed_date(rules) + _HALF_A_YEAR: None} | dates
    first = first_moment(rules) if summed_with_gaps(rules) else datetime.min
    begins = (max(datetime.combine(on, time()), first) for on in list(dates)[:_MOST_DATES])
    return [_run(each.replace(tzinfo=zone), HOUR, _DAY) for each in begins]


def _weeks_to_try(rules: Sequence[Rule]) -> list[Times]:
    """From a Monday until after the next, in long steps, if a rule counts a week."""
    periods = (rule.scope.period for rule in rules)
    if not any(isinstance(period, Calendar) and period.name == "week" for period in periods):
        return []
    first = hourly_days(rules)[0][0]
    return [_run(first + (-first.weekday() % 7) * _DAY, LONGEST_STEP * HOUR, _WEEK + _DAY)]


def days_to_try(needs: Needs, broken: Sequence[Rule]) -> list[Times]:
    """The days on which to look for a plan, the shortest first. None if no rule speaks of time."""
    rules = needs.rules
    if not any(rule.is_timed for rule in rules):
        return []
    times = telling_times(rules)
    starts = [t for t in times if any(rule.scope.covers_time(t) for rule in broken)] or times
    # A cost by the hour, or a rate, shows only on times that are shorter, or longer.
    is_hourly = any(term.by_hours and term.is_cost_of_use for rule in rules for term in rule.terms)
    is_hourly |= any(rule.has_rate for rule in rules)
    uneven = [
        _run(t, n * HOUR, 2 * n * HOUR)
        for t in starts[:1]
        for n in (0.25, LONGEST_STEP)
        if is_hourly
    ]
    if not any(rule.is_across_times for rule in rules):
        return [*([each] for each in starts), *uneven]
    lengths = [timedelta(hours=float(v)) for rule in rules for v in _durations(rule)]
    longest = max(lengths, default=HOUR)
    minutes = [round(each / _MINUTE) for each in lengths] + [e.minute for e in _edges(rules)]
    step = max(5, math.gcd(60, *minutes)) * _MINUTE
    days = [_run(start, step, 2 * longest + step) for start in starts[:_MOST_DATES]]
    for midnight in (day[0] for day in hourly_days(rules)):
        days.append(_run(midnight, step, max(_DAY, longest) + longest + step))
    if step == HOUR and needs.copies > 24:  # it takes more times than a date has hours
        days.append(_run(days[-1][0], HOUR / 4, _DAY))
    return [*days, *uneven, *_weeks_to_try(rules)]


def hours_of_test(
    example: Example, rules: Sequence[Rule]
) -> tuple[Times, list[Sequence[datetime | None]]]:
    """Return the hours of the test's whole dates, and each step's. Without `during`, none."""
    steps = [step.scope.during for step in example.steps]
    if not any(steps):
        return (), [[None] for _ in steps]

    def fault(message: str, help: str) -> RuleError:
        return RuleError(error("bad-test", message, example.span, help))

    if not all(steps):
        raise fault("one step of this test has hours, and another has none", "give each `during`")
    edges = [edge for during in steps for each in during for edge in (each.start, each.end)]
    if any(edge.minute for edge in edges):
        raise fault("a test's day has whole hours", "write it as in `during 08:00-10:00`")
    named = min((e.date() for e in edges if isinstance(e, datetime)), default=None)
    first = named or _unnamed_date(rules)
    if weekdays := [day for during in steps for each in during for day in each.weekdays[:1]]:
        first = named or _unnamed_date(rules, _WEEK)
        first = named or first + (min(weekdays) - first.weekday()) * _DAY
    spans = [[span for each in during for span in _dated(each, first)] for during in steps]
    midnight = datetime.combine(min(start for each in spans for start, _ in each), time())
    length = math.ceil((max(end for each in spans for _, end in each) - midnight) / _DAY) * _DAY
    if length > _MOST_HOURS_OF_TEST * HOUR:
        raise fault(f"a test has at most {_MOST_HOURS_OF_TEST // 24} days", "test with fewer")
    day = [midnight + n * HOUR for n in range(length // HOUR)]
    return day, [[t for t in day if any(a <= t < b for a, b in each)] for each in spans]


def _dated(interval: Interval, on: date) -> Iterator[tuple[datetime, datetime]]:
    """Times of day are those of this date, and weekdays those of its week."""
    offset = interval.weekdays[0] - on.weekday() if interval.weekdays else 0
    for number in range(len(interval.weekdays) or 1):
        own = on + (offset + number) * _DAY
        start, end = (
            edge if isinstance(edge, datetime) else datetime.combine(own, edge)
            for edge in (interval.start, interval.end)
        )
        yield start, end if end > start else end + _DAY


def _run(start: datetime, step: timedelta, length: timedelta) -> Times:
    return [start + n * step for n in range(min(_MOST_TIMES, math.ceil(length / step)))]


def _durations(rule: Rule) -> Iterable[float]:
    hours = rule.duration.amount if rule.duration else rule.scope.period
    if isinstance(hours, Amount):
        yield from map(float, hours.values)


def _edges(rules: Sequence[Rule]) -> list[datetime | time]:
    return [edge for rule in rules for each in rule.scope.during for edge in (each.start, each.end)]


def _has_weekdays(rules: Sequence[Rule]) -> bool:
    return any(each.weekdays for rule in rules for each in rule.scope.during)


def _unnamed_date(rules: Sequence[Rule], around: timedelta = timedelta()) -> date:
    """A date that no rule names, and neither the next one, nor any so far `around` it."""
    around = _WEEK if _has_weekdays(rules) else around
    dated = [edge.date() for edge in _edges(rules) if isinstance(edge, datetime)]
    usual = first_moment(rules).date()
    if not dated or not min(dated) - 2 * _DAY - around <= usual <= max(dated) + around:
        return usual
    return max(dated) + _DAY + around
