"""Warnings about rules that are sound, but probably say something else than their author meant."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import time
from fractions import Fraction

from ralim.base.diagnostics import Diagnostic, Span, starts_within, warning
from ralim.data.case import Action, Case
from ralim.data.day import Day
from ralim.ir.fields import Column, parts_of
from ralim.ir.model import Amount, Calendar, Limit, Rule, Term, plain
from ralim.ir.selectors import Named, conjuncts, possible_kinds, selects
from ralim.ir.spelling import folded
from ralim.syntax.strings import quote_if_needed

_PER_MOVE = (
    r"(/|(?<![a-z])(p[ae]r|pro|je)|[€$£]|eur|euros?|usd|gbp|chf|price|cost|prix|preis)"
    r"[\s_(\[-]*(per[\s_-]*)?(mwh?|kwh?|taps?|deg(ree)?)(?![a-z])"
)
_PRICES = ("price", "prix", "preis", "tariff", "bid", "marginal_cost", "marginal cost")
#: How a heading shows each unit. `min` may be a minimum, unless it comes last.
_UNITS_IN_HEADINGS = {
    "taps": "taps?",
    "deg": "deg|degrees?|°",
    "MW": "mw",
    "MWh": "mwh",
    "kW": "kw",
    "GW": "gw",
    "kWh": "kwh",
    "GWh": "gwh",
    "per cent": "%|percent|pct",
    "h": "h|hours?",
    "min": r"minutes?|mins|(?<=[\s_(\[])min(?=[)\]]?$)",
    "s": r"seconds|(?<=[(\[])(s|secs?)(?=[)\]])",
    "days": r"(?<=[(\[])(d|days?)(?=[)\]])",
}
_TIME_UNITS = ("h", "min", "s", "days")
_SIZE_UNITS = tuple(unit for unit in _UNITS_IN_HEADINGS if unit not in _TIME_UNITS)


def misreadings(rule: Rule) -> Iterator[Diagnostic]:
    yield from _other_units(rule)
    yield from rates_as_changes(rule)
    yield from _prices_per_use(rule)
    yield from _summed_distances(rule)
    yield from _split_nights(rule)
    for limit in rule.limits if rule.role != "measure" else ():
        yield from _summed_positions(limit, rule)


def least_move_in_degrees(least: Amount, at: Span | None) -> Iterator[Diagnostic]:
    """Warn of a PST's least move that has no unit. Operators think in taps."""
    if not (any(map(_units_in, least.column.wordings)) if least.column else least.value == 0):
        written = (
            quote_if_needed(str(least.column))
            if least.column
            else least.param or plain(least.value)
        )
        message = "this least move has no unit, and for a PST it is read in degrees"
        yield warning("doubtful-unit", message, at, f"write `{written} taps` or `{written} deg`")


def rates_as_changes(rule: Rule, is_hourly: bool = True) -> Iterator[Diagnostic]:
    """A column of ramps is read as the rule says, whatever time its heading shows."""
    for limit in rule.limits if rule.scope.period is None else ():
        bound = limit.bound.others
        if not (bound and bound.column and all(term.of == "changes" for term in limit.terms)):
            continue
        heading, unit = quote_if_needed(str(bound.column)), limit.unit or "taps"
        per_minute, per_hour = (
            _shows(bound.column, rf"(/|(?<![a-z])per)[\s_]*({span})(?![a-z])")
            for span in ("min(ute)?", "h(ou)?r?")
        )
        message = f"`{bound.column}` is read as the most from one time to the next, not as a rate"
        if limit.is_rate:
            shows_other = per_minute if bound.scale == 1 else per_hour and bound.scale == 60
            is_misread = is_hourly and shows_other
            message = f"`{bound.column}` is read as a rate for another time than its heading shows"
        else:
            is_misread = bound.scale == 1 and (per_minute if is_hourly else per_hour)
        if is_misread:
            help = f"write `{heading} {unit}/{'min' if per_minute else 'h'}`"
            if not is_hourly:
                help = f"this day's steps are not hours: {help}, or end the rule with `over 1 h`"
            yield warning("doubtful-unit", message, rule.span, help)


def _shows(column: Column, pattern: str) -> bool:
    return any(re.search(pattern, wording) for wording in column.wordings)


def _units_in(wording: str, among: tuple[str, ...] = _SIZE_UNITS) -> list[str]:
    """The units that a heading or a number format names."""
    return [
        unit
        for unit in among
        if re.search(rf"(?<![a-z])({_UNITS_IN_HEADINGS[unit]})(?![a-z])", wording)
    ]


def _other_units(rule: Rule) -> Iterator[Diagnostic]:
    """A column is read in the unit of its place, whatever its heading or its cells show."""
    for amount, read_as in _columns_with_units(rule):
        is_time = "h" in read_as
        if is_time and amount.scale == Fraction(1, 60):
            read_as = ("min",)
        elif amount.scale != 1:
            continue
        wordings = amount.column.wordings if amount.column else []
        shown = (_units_in(each, _TIME_UNITS if is_time else _SIZE_UNITS) for each in wordings)
        if named := next((each for each in shown if each and not set(each) & set(read_as)), None):
            heading = quote_if_needed(str(amount.column))
            help = "convert the column, or scale it in the rule"
            if named[0] in ("h", "min") or (named[0] == "taps" and rule.move):
                help = f"write the unit after it: `{heading} {named[0]}`"
            elif named[0] == "taps":
                help = "to count taps, sum `steps`"
            message = f"`{amount.column}` is read in {' or '.join(read_as)} here, not in {named[0]}"
            yield warning("doubtful-unit", message, rule.span, help)


def _columns_with_units(rule: Rule) -> Iterator[tuple[Amount, tuple[str, ...]]]:
    """Yield each amount, with the units in which it may be read."""
    undecided = ("deg", "MW")
    if isinstance(rule.scope.period, Amount):
        yield rule.scope.period, ("h",)
    if threshold := rule.body.threshold:
        yield threshold.amount, (threshold.unit,) if threshold.unit else undecided
    for limit in rule.limits:
        if not limit.bound.others or any(term.column for term in limit.terms):
            continue
        if limit.is_variation:
            unknown = ("MWh",) if any(term.by_hours for term in limit.terms) else undecided
            yield limit.bound.others, (limit.unit,) if limit.unit else unknown
        elif all(term.traits.unit == "steps" for term in limit.terms):
            yield limit.bound.others, ("taps",)


def _summed_positions(limit: Limit, rule: Rule) -> Iterator[Diagnostic]:
    """`tap where kind is pst <= 3` reads like a limit on each, and is one on their sum."""
    if "id" in parts_of(limit.per):
        return
    for term in limit.terms:
        is_open = term.quantity == "tap" or (term.quantity == "setpoint" and not limit.per)
        if is_open and not any(
            isinstance(part, Named) and part.field == "id" and len(part.names) == 1
            for part in conjuncts(term.selector)
        ):
            what = "taps" if term.quantity == "tap" else "set-points"
            yield warning(
                "summed-positions",
                f"`{rule.name}` adds up the {what} of all the actions that it selects",
                rule.span,
                "to limit each of them, add `per action`; for their sum, write "
                f"`{term.quantity} of a + {term.quantity} of b`",
            )
            return


def _summed_distances(rule: Rule) -> Iterator[Diagnostic]:
    """`max_taps` over several times reads like the taps moved, and is not."""
    if rule.scope.period and any(
        term.quantity == "steps"
        and term.of == "actions"
        and possible_kinds(term.selector) == {"pst"}
        for term in rule.terms
    ):
        message = (
            f"`{rule.name}` adds up how far a PST stands from the network's own tap at each time, "
            "and not how far it moves between them"
        )
        help = "for the taps moved, write `sum(steps of changes where kind is pst)`"
        yield warning("summed-positions", message, rule.span, help)


def _split_nights(rule: Rule) -> Iterator[Diagnostic]:
    period = rule.scope.period
    if (
        isinstance(period, Calendar)
        and period.name == "day"
        and any(
            isinstance(start, time) and isinstance(end, time) and time() < end < start
            for start, end in ((hours.start, hours.end) for hours in rule.scope.during)
        )
    ):
        message = f"`{rule.name}` counts a night in two parts: `per day` begins again at midnight"
        help = "to count it whole, put its length in place of `day`, as in `over 8 h`"
        yield warning("separate-counts", message, rule.span, help)


def out_of_reach(rule: Rule, day: Day) -> Iterator[Diagnostic]:
    """Warn of a limit on one position that no tap or set-point can break."""
    limit = rule.body
    if not (isinstance(limit, Limit) and rule.positions and len(limit.terms) == 1):
        return
    if limit.bound.keys or not (bound := limit.bound.others):
        return
    (term,), is_counted = limit.terms, False
    for case in rule.view_of(day).cases if day.clocks[0] or not rule.columns_by_the_hour else ():
        actions = [a for a in case.actions if a.kind in term.kinds and selects(term.selector, a)]
        if actions[1:] and limit.per != "id":
            return
        for action in actions:
            is_counted, number = True, bound.of(action)
            for position in _extremes(action, case, in_taps=term.quantity == "tap"):
                if number is None or position is None:
                    return
                excess = float(term.factor) * position - float(number)
                if {"<=": excess > 0, ">=": excess < 0, "=": excess != 0}[limit.sense]:
                    return
    if is_counted:
        message = f"every plan keeps `{rule.name}`, since no position is past its bound"
        yield warning("redundant-rule", message, rule.span, "check the bound and its unit")


def _extremes(action: Action, case: Case, in_taps: bool) -> Iterator[float | None]:
    """Yield positions that include the element's lowest and highest. None is an unknown one."""
    if action.kind == "pst":
        yield from (action.taps if in_taps else action.taps.values()) if action.taps else [None]
        return
    for other in case.actions:
        if other.is_range and other.element == action.element:
            yield from (other.minimum, other.maximum, other.initial)
        elif action.element in other.sets:
            yield other.sets[action.element]


def _prices_per_use(rule: Rule) -> Iterator[Diagnostic]:
    for term in rule.terms:
        if term.quantity == "column" and term.column and _is_price_of_moves(term, term.column):
            heading = quote_if_needed(str(term.column))
            size = "steps" if _shows(term.column, "tap") else "increase"
            yield warning(
                "price-per-use",
                f"`{term.column}` is added once for each use, however far the action moves",
                term.column.span if starts_within(term.column.span, rule.span) else rule.span,
                f"for a price on the size of a move, write `sum({heading} * {size} of {term.of})`",
            )


def _is_price_of_moves(term: Term, column: Column) -> bool:
    kinds = possible_kinds(term.selector)
    if column.table and column.cells and "kind" in column.table.columns:
        noted = column.table.columns["kind"].first_texts
        if all(folded(noted.get(id, "")) == "topo" for id in column.cells.first_texts):
            return False
    if _shows(column, _PER_MOVE):
        return bool(kinds - {"topo"})
    return bool(kinds) and kinds.isdisjoint(("pst", "topo")) and column.key in _PRICES
