"""The times of the columns that vary by the hour, held against a rule and against a day."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time
from itertools import islice, permutations

from ralim.base.diagnostics import Diagnostic, error, warning
from ralim.data.day import Day, on_clock, time_text
from ralim.data.schedule import Schedule
from ralim.ir.data_checks import some_of
from ralim.ir.fields import Cells, Column, TimedRow, row_key
from ralim.ir.model import Calendar, Rule
from ralim.ir.selectors import may_ever_select

#: Where made-up days begin, unless a table has dates. It is a Wednesday.
_USUAL_MOMENT = datetime(2026, 1, 14)
_NAME_THE_ZONE = 'name the zone that you mean, as in `timezone "Europe/Brussels"`'


def _cells_by_the_hour(rules: Iterable[Rule]) -> dict[Column, Cells]:
    return {c: c.cells for rule in rules for c in rule.columns_by_the_hour if c.cells}


def table_starts(rules: Iterable[Rule]) -> list[datetime | time]:
    """When the rows that the rules read begin, on their own clocks."""
    return list(
        dict.fromkeys(s for each in _cells_by_the_hour(rules).values() for s in each.starts)
    )


def changed_starts(rules: Iterable[Rule]) -> list[datetime | time]:
    """When the rows begin in which two versions of a column differ, as those of a `diff`."""
    starts: list[datetime | time] = []
    for (column, cells), (other, theirs) in permutations(_cells_by_the_hour(rules).items(), 2):
        for schedule in cells.schedules.values() if column.key == other.key else ():
            starts += (
                schedule.local(start)
                for start, row in schedule.entries.items()
                if start and cells.texts.get(row) != theirs.texts.get(row)
            )
    return list(dict.fromkeys(starts))


def summed_with_gaps(rules: Iterable[Rule]) -> list[Schedule[TimedRow]]:
    """The schedules of summed columns that have no number before their first row."""
    summed = {term.column for rule in rules for term in rule.terms if term.column}
    return [each for column in summed for each in column.schedules.values() if not each.is_gapless]


def first_moment(rules: Sequence[Rule]) -> datetime:
    """The first dated time of the tables from which on every sum has its rows."""
    if gaps := summed_with_gaps(rules):
        return max(min(_dated(each.local_starts)) for each in gaps)
    first = min(_dated(table_starts(rules)), default=_USUAL_MOMENT)
    return datetime.combine(first, time())


def _dated(starts: Iterable[datetime | time]) -> list[datetime]:
    return [start for start in starts if isinstance(start, datetime)]


def idle_cells(rule: Rule) -> Iterator[Diagnostic]:
    """Warn of a column that only the rows with no time fill, as if they held all day."""
    for column in rule.columns_by_the_hour:
        assert column.cells is not None
        if not any(isinstance(row, TimedRow) and row.start for row in column.cells.texts):
            message = (
                f"`{column}` is filled only in the rows with no time, so for "
                f"{some_of(list(column.schedules))} it is empty from the first row that has one"
            )
            help = "if it holds all day, repeat it in each row, or give it a table with no `time`"
            yield warning("empty-cell", message, rule.span, help)


def table_findings(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """The day is `dated`, and each of its times has a clock."""
    covered = {n: c for n, c in enumerate(day.clocks) if c and rule.scope.covers_time(c)}
    summed = {term.column for term in rule.terms}
    for column in rule.columns_by_the_hour if covered else ():
        if column not in summed:  # in a sum, that is an error
            yield from islice(_before_first_rows(rule, column, day, covered), 1)
        yield from _outdated(rule, column, next(iter(covered.values())))
        yield from _doubtful_clock(rule, column, list(covered.values()))
    yield from islice(_unsteady_bounds(rule, day, covered), 1)


def _before_first_rows(
    rule: Rule, column: Column, day: Day, covered: dict[int, datetime]
) -> Iterator[Diagnostic]:
    gaps = {id: each for id, each in column.schedules.items() if not each.is_gapless}
    for number, clock in covered.items():
        early = [
            action.id
            for action in day.cases[number].actions
            if (schedule := gaps.get(row_key(action.id)))
            and schedule.at(clock) is None
            and action.tso not in rule.scope.excepted
            and any(may_ever_select(each, action) for each in rule.selectors())
        ]
        if early:
            message = (
                f"at {time_text(on_clock(clock, _any_schedule(column).zone))} the table has no row "
                f"yet for {some_of(early)}, so `{rule.name}` takes `{column}` to be empty"
            )
            help = "add a row with an empty `time`, which holds before the first; it may be empty"
            yield warning("missing-row", message, rule.span, help)


def _outdated(rule: Rule, column: Column, first: datetime) -> Iterator[Diagnostic]:
    """A table that goes hour by hour, and ends before the day begins, is probably yesterday's."""
    starts = column.cells.starts if column.cells else []
    if len(dated := _dated(starts)) < max(2, len(starts)):
        return
    begins = on_clock(first, _any_schedule(column).zone)
    if dated[-2].date() == dated[-1].date() < begins.date():
        message = (
            f"the last row of `{column}` is for {time_text(dated[-1])}, so `{rule.name}` keeps "
            f"the last cells from {time_text(begins)} on"
        )
        help = "add rows for this day; for the same hours on every date, write the clocks alone"
        yield warning("missing-row", message, rule.span, help)


def _doubtful_clock(rule: Rule, column: Column, clocks: list[datetime]) -> Iterator[Diagnostic]:
    if _any_schedule(column).zone:
        return
    starts = (start for each in column.schedules.values() for start in each.entries if start)
    with_offset = {start.tzinfo is not None for start in starts}
    if not clocks[0].tzinfo and True in with_offset:
        message = f"the times of `{column}` have offsets from UTC, and the timestamps have none"
    elif clocks[0].tzinfo and False in with_offset and not any(c.utcoffset() for c in clocks):
        message = f"`{rule.name}` reads the times of `{column}` in UTC, like the timestamps"
    else:
        return
    yield warning("doubtful-clock", message, rule.span, _NAME_THE_ZONE)


def _unsteady_bounds(rule: Rule, day: Day, covered: dict[int, datetime]) -> Iterator[Diagnostic]:
    """Refuse a bound for a whole date or week that varies within it."""
    if not isinstance(period := rule.scope.period, Calendar):
        return
    for column in (each.column for each in rule.amounts if each.column):
        firsts: dict[object, float | None] = {}
        for number, clock in covered.items() if column.is_by_the_hour else ():
            for action in day.outlines[number].actions:
                bound = column.number(action)
                is_new = firsts.setdefault((period.key(clock), action.id), bound) != bound
                if is_new and any(may_ever_select(each, action) for each in rule.selectors()):
                    message = (
                        f"`{rule.name}` has one bound for each {period.name}, and the `{column}` "
                        f"of `{action.id}` changes at {time_text(on_clock(clock, period.zone))}"
                    )
                    help = f"let it change only where a {period.name} begins, or count `over` hours"
                    yield error("unsupported", message, rule.span, help)


def _any_schedule(column: Column) -> Schedule[TimedRow]:
    """All of them have the rule file's zone."""
    return next(iter(column.schedules.values()))
