"""What a rule says of time, resolved: durations, `during`, periods, `over` and rates."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from difflib import get_close_matches
from itertools import pairwise
from zoneinfo import ZoneInfo

from ralim.base.diagnostics import Diagnostic, Span, error, warning
from ralim.data.case import guess_instant_kind
from ralim.ir import model
from ralim.ir.definitions import Definitions, Fault
from ralim.ir.expressions import COUNT, UNDECIDED, Expressions, Measure
from ralim.ir.spelling import folded
from ralim.ir.zones import zone_named, zone_names
from ralim.syntax import tree
from ralim.syntax.unsupported import unsupported

_MOST_HOURS = 10**6
_USUAL_ZONE = "Europe/Brussels"


def hours_of(written: tree.Expression, expressions: Expressions, by_action: bool) -> model.Amount:
    length = expressions.constant(written, by_action)
    hours = length.amount
    if length.unit not in ("h", "min") and (length.unit or isinstance(written, tree.Number)):
        message, help = "a duration is in `h` or `min`", "write it as in `3 h` or `90 min`"
        raise Fault(error("unit-mismatch", message, written.span, help))
    if length.unit == "min" and hours.column and not isinstance(written, tree.Reference):
        message, help = "this column of durations is in hours", "write this number in `h`"
        raise Fault(error("unit-mismatch", message, written.span, help))
    if length.unit == "min":
        hours = replace(
            hours, value=hours.value / 60, scale=hours.scale / (60 if hours.column else 1)
        )
    if not all(0 <= value <= _MOST_HOURS for value in hours.values):
        message = f"a duration lies between 0 and {_MOST_HOURS} hours"
        raise Fault(error("bad-number", message, written.span, "write it as in `3 h`"))
    return hours


def intervals_of(
    written: Sequence[tree.Interval], definitions: Definitions
) -> tuple[model.Interval, ...]:
    """Each item of the list stands alone, which a reader may not expect."""
    for first, then in pairwise(written):
        if first.weekdays and not first.moments and then.weekdays and then.moments:
            message = f"`{first.span.text}` holds all day: the clock is for the last days only"
            help = "give each its clock, or write a range: `sat-sun 08:00-12:00`"
            help += ". If it is meant, put the whole days last"
            definitions.report(warning("doubtful-clock", message, first.span, help))
        elif first.weekdays and first.moments and re.match("[0-9]+:", then.span.text):
            message = f"`{then.span.text}` holds on every weekday"
            help = "repeat the weekdays in front of it. If it is meant, put it first"
            definitions.report(warning("doubtful-clock", message, then.span, help))
    return tuple(map(_on_weekdays, written))


def _on_weekdays(written: tree.Interval) -> model.Interval:
    hours = _interval(*written.moments) if written.moments else model.Interval(time(), time())
    if not written.weekdays:
        return hours
    if isinstance(hours.start, datetime):
        message, help = "this has both a weekday and a date", "keep one, or put a comma between"
        raise Fault(error("bad-time", message, written.span, help))
    first, last = (tree.WEEKDAYS.index(written.weekdays[end].text[:3]) for end in (0, -1))
    return replace(hours, weekdays=tuple((first + n) % 7 for n in range((last - first) % 7 + 1)))


def _interval(first: tree.Word, last: tree.Word) -> model.Interval:
    start, end, span = _moment(first), _moment(last), first.span.to(last.span)
    if isinstance(start, datetime) and isinstance(end, time):
        # The end is the next time that the clock shows this.
        end = datetime.combine(start.date(), end)
        end += timedelta(days=end <= start)
    if isinstance(start, time) and isinstance(end, datetime):
        message, help = "this ends on a date, and starts on none", "give the start its date too"
        raise Fault(error("bad-time", message, span, help))
    is_backward = isinstance(start, datetime) and isinstance(end, datetime) and end < start
    if is_backward or (start == end and not last.text.startswith("24:")):
        help = (
            "the end comes after the start, and is not covered: a whole day ends on the next date"
        )
        raise Fault(error("bad-time", "this covers no time", span, help))
    return model.Interval(start, end)


def _moment(word: tree.Word) -> datetime | time:
    has_date = "-" in word.text
    clock = word.text[11:] if has_date else word.text
    hour, minute = map(int, (clock or "0:0").split(":"))
    try:
        of_day = time(0 if (hour, minute) == (24, 0) else hour, minute)
        if not has_date:
            return of_day
        date = datetime.fromisoformat(word.text[:10])
        if date.year >= datetime.max.year:
            raise ValueError
        return date + timedelta(hours=hour, minutes=minute)
    except ValueError:
        message = f"there is no such {'date or time' if has_date else 'time'} as `{word.text}`"
        help = "a date is year-month-day, and the clock runs from 00:00 to 24:00"
        raise Fault(error("bad-time", message, word.span, help)) from None


def zone_of(name: tree.Word) -> ZoneInfo:
    if zone := zone_named(name.text):
        return zone
    by_city = {each.rpartition("/")[2]: key for each, key in zone_names().items()}
    near = get_close_matches(folded(name.text).rpartition("/")[2], by_city, 1, 0.8)
    help = (
        f'write a name of the IANA database, such as "{by_city[near[0]] if near else _USUAL_ZONE}"'
    )
    raise Fault(error("bad-time", f"there is no time zone `{name.text}`", name.span, help))


def under_settings(
    rule: model.Rule, zone: ZoneInfo | None, costs: model.Costs | None
) -> model.Rule:
    """Return the rule as the file's `timezone` and `option costs` have it read."""
    if costs == "hourly":
        rule = rule.with_terms(lambda t: replace(t, by_hours=t.by_hours or t.is_cost_of_use))
    if zone is None:
        return rule
    during, period = (
        tuple(replace(each, zone=zone) for each in rule.scope.during),
        rule.scope.period,
    )
    if isinstance(period, model.Calendar):
        period = replace(period, zone=zone)
    return replace(rule, scope=replace(rule.scope, during=during, period=period))


def period_words(rule: tree.Rule) -> list[tree.Word]:
    """The words after `per` that name a period, unless there is a column of that name."""
    body = rule.body
    sides = (*body.conditions, body.consequence) if isinstance(body, tree.When) else (body,)
    words = (word for side in sides if isinstance(side, tree.Comparison) for word in side.per)
    return [w for w in words if not w.quoted and folded(w.text) in model.CALENDAR_NAMES]


def hidden_period(word: str, at: Span | None) -> Diagnostic:
    message = f"`per {word}` groups by the actions' column `{word}` here, and adds up no times"
    help = f"to count by {'date' if word == 'day' else word}, rename the column; "
    help += f'to group by the column, write `per "{word}"`'
    return warning("shadowed-measure", message, at, help)


def without_periods(
    rule: tree.Rule, columns: Collection[str]
) -> tuple[tree.Rule, list[tree.Word | None]]:
    """Take the period out of each `per`, and return that word of each side. The `columns` stay."""
    found: list[tree.Word | None] = []
    periods = [word for word in period_words(rule) if folded(word.text) not in columns]

    def undated(comparison: tree.Comparison) -> tree.Comparison:
        own = [word for word in comparison.per if word in periods]
        if len({folded(word.text) for word in own}) > 1:
            message, help = "a limit has one period", "write one rule for each"
            raise Fault(error("bad-clause", message, own[-1].span, help))
        found.append(own[0] if own else None)
        return comparison._replace(per=tuple(word for word in comparison.per if word not in own))

    body = rule.body
    if isinstance(body, tree.Comparison):
        body = undated(body)
    elif isinstance(body, tree.When):
        body = tree.When(tuple(map(undated, body.conditions)), undated(body.consequence))
    return rule._replace(body=body), found


def summed_over_time(measure: Measure, span: Span) -> Measure:
    """Return the measure under `per day` or `over`, where the MW of `actions` become MWh."""
    if any(term.quantity in model.POSITIONS for term in measure.terms):
        message = "where an action stands is not added up over several times"
        help = "without `per day` and `over` it is limited at each time; its moves are `changes`"
        raise Fault(error("type-mismatch", message, span, help))
    terms = tuple(
        replace(term, by_hours=term.quantity in model.VARIATIONS and term.of == "actions")
        for term in measure.terms
    )
    amounts = [term.by_hours for term in terms if term.quantity in model.VARIATIONS]
    if measure.unit not in ("MW", "deg", UNDECIDED) or not any(amounts):
        return Measure(terms, measure.unit)
    if measure.unit == "deg":
        message = "over several times this would be degrees times hours, which is no unit"
        help = "for the wear of a PST, write `sum(steps of changes where kind is pst)`"
        raise Fault(error("unit-mismatch", message, span, help))
    if not all(amounts):
        message = "this mixes the MWh of `actions` with the MW of `changes` or `starts`"
        raise Fault(error("unit-mismatch", message, span, "write a rule for each"))
    return Measure(terms, "MWh")


def check_unit_of_bound(measure: Measure, unit: str | None, bound: tree.Expression) -> None:
    """Explain the mismatches of units that have to do with time."""
    span = bound.span
    if unit in ("h", "min"):
        if isinstance(bound, tree.Number):
            span = replace(span, start=span.end - len(span.text[len(bound.digits) :].lstrip()))
        help = "write the number alone: a column has the unit of its own numbers"
        if measure.unit:
            help = "write the number alone; how long an action is used is limited by `max_on`"
        raise Fault(error("syntax", "a duration cannot stand here", span, help))
    if measure.unit == "MWh" and unit == "MW":
        message = "over several times, the MW of `actions` are multiplied by the hours"
        help = "write `MWh`, or sum the `changes`, which stay in MW"
        raise Fault(error("unit-mismatch", message, span, help))
    if unit == "MWh" and measure.unit not in ("MWh", COUNT):
        if any(term.by_hours for term in measure.terms):
            return
        message = "only an amount of `actions` under `per day` or `over` is in MWh"
        help = "write `MW`, or `sum(increase of actions where kind is injection) per day`"
        raise Fault(error("unit-mismatch", message, span, help))


def check_rate(measure: Measure, is_over_time: bool, span: Span) -> None:
    """Refuse a bound such as `100 MW/h` on anything but the size of one time's changes."""
    if not all(term.of == "changes" and term.quantity in model.SIZES for term in measure.terms):
        message = "a rate bounds how far actions change from one time to the next"
        help = (
            "write `sum(variation of changes ...)` or `sum(steps of changes ...)`; "
            "to count something within any hour, end the rule with `over 1 h`"
        )
        raise Fault(error("unit-mismatch", message, span, help))
    if is_over_time:
        message = "a rate is for one step, and this rule adds up several times"
        help = "give the total with no `/h`, or remove the period"
        raise Fault(error("unit-mismatch", message, span, help))


def placed_in_time(
    rule: model.Rule, written: tree.Rule, periods: list[tree.Word | None], expressions: Expressions
) -> model.Rule:
    """Return the rule with its period and, if it links times, on the preventive state alone."""
    clauses = {clause.keyword.text: clause for clause in written.clauses}
    if any(periods):
        calendar = _calendar(periods, clauses.get("over"))
        rule = replace(rule, scope=replace(rule.scope, period=calendar))
    elif (over := clauses.get("over")) and over.length:
        rule = replace(rule, scope=replace(rule.scope, period=_over(rule, over, expressions)))
    if not rule.is_across_times:
        is_position = rule.positions and rule.positions == rule.terms
        if is_position and (idle := clauses.get("cumulative")):
            message = "where an action stands is not added up, so this has no effect on the value"
            expressions.definitions.report(
                warning("idle-clause", message, idle.keyword.span, "remove it")
            )
        return rule
    scope = rule.scope
    names_later = any(kind != "preventive" for kind in scope.kinds) or any(
        guess_instant_kind(name.text) != "preventive" for name in scope.instants
    )
    for keyword in ("after", "on", "cumulative"):
        if keyword in clauses and (names_later or keyword != "on"):
            raise Fault(
                error(
                    "bad-clause",
                    "a rule across times covers the preventive state alone: only that state "
                    "really happens at every time, and a curative one needs a contingency",
                    clauses[keyword].keyword.span,
                    f"remove `{keyword}`; a later instant is limited at each time alone, as in "
                    "`max_ra <= 1 on curative`, with `during 22:00-06:00` for some hours",
                )
            )
    on_preventive = model.Scope(
        ("preventive",), excepted=scope.excepted, during=scope.during, period=scope.period
    )
    return replace(rule, scope=on_preventive)


def _calendar(periods: list[tree.Word | None], over: tree.Clause | None) -> model.Calendar:
    word = next(filter(None, periods))
    name = next(each for each in model.CALENDAR_NAMES if each == folded(word.text))
    if over:
        each, hours = ("date", 24) if name == "day" else (name, 168)
        message = f"`per {name}` and `over` are two ways to count times together"
        help = f"keep `per {name}` for each {each}, or `over {hours} h` for any {hours} hours"
        raise Fault(error("bad-clause", message, over.keyword.span, help))
    for other in periods:
        if other is None or folded(other.text) != name:
            theirs = "a different period" if other else "one time"
            message = f"one side of `when` is for a whole {name}, and another for {theirs}"
            help = f"write `per {name}` on every side"
            raise Fault(error("type-mismatch", message, word.span, help))
    return model.Calendar(name)


def _over(rule: model.Rule, over: tree.Clause, expressions: Expressions) -> model.Amount:
    assert over.length is not None
    if not rule.traits.adds_up:
        message = "this rule adds nothing up, so `over` has no meaning for it"
        help = "to cover some hours only, write `during 08:00-11:00`"
        if rule.traits.looks_back:
            help = (
                "to leave an action alone after a change, write `max_changes per action <= 1 over`"
            )
        raise Fault(error("bad-clause", message, over.keyword.span, help))
    if isinstance(over.length, tree.Reference):
        wish = unsupported("over", folded(over.length.name.text), over.keyword.span)
        if wish and folded(over.length.name.text) not in expressions.definitions.by_name:
            raise Fault(wish)
    hours = hours_of(over.length, expressions, by_action=rule.per == "id")
    if hours.column is None and not hours.value:
        message = "no time lies within 0 hours, so this would count nothing"
        raise Fault(error("bad-number", message, over.length.span, "write it as in `over 3 h`"))
    return hours
