"""Weekdays, weeks and rates."""

import pickle
import warnings
from datetime import datetime, timedelta

import pytest

import ralim
from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from ralim.base.diagnostics import Source
from ralim.ir.binding import findings
from ralim.lsp.completion import suggestions
from ralim.syntax.formatter import format_source

PREVENTIVE = State("preventive")
CASE = Case([Action("a", "topo"), Action("g", "injection", minimum=0, maximum=999, initial=0)])
USE = Plan([Move("a", PREVENTIVE)])
BRUSSELS = 'timezone "Europe/Brussels"\n'
RAMP = "sum(variation of changes where kind is injection) <= "


def day_of(first, *minutes):
    return Day({datetime.fromisoformat(first) + timedelta(minutes=n): CASE for n in minutes})


def violations(rules, day, plans):
    with warnings.catch_warnings(action="ignore"):
        return ralim.audit(rules, day, DayPlan(zip(day, plans, strict=False))).violations


def test_weekdays_and_weeks_are_those_of_the_zone():
    day = day_of("2026-01-18T22:00Z", 0, 60, 120)  # Monday begins at 23:00 UTC
    for zone, sundays, week in (("", 2, "2026-01-12"), (BRUSSELS, 1, "2026-01-19")):
        assert len(violations(ralim.parse(f"{zone}forbid a during sun"), day, [USE] * 3)) == sundays
        (broken,) = violations(ralim.parse(f"{zone}max_ra per week <= 1"), day, [USE] * 3)
        assert broken.place == f"in the week from {week}"


@pytest.mark.parametrize(("first", "hours"), [("2026-03-28T20:00Z", 23), ("2026-10-24T20:00Z", 25)])
def test_a_sunday_on_which_the_clocks_change(first, hours):
    day, rules = day_of(first, *range(0, 1800, 60)), ralim.parse(f"{BRUSSELS}forbid a during sun")
    assert len(violations(rules, day, [USE] * 30)) == hours


@pytest.mark.parametrize("bound", ["120 MW/h", "2 MW/min", "2 * 60 MW / hour", "ramp"])
def test_a_rate_is_for_the_hours_since_the_time_before(bound):
    rules = ralim.parse(f"param ramp = 1 MW/h\n{RAMP}{bound}", {"ramp": "120 MW/h"})
    plans = [Plan([Move("g", PREVENTIVE, mw)]) for mw in (31, 61, 302, 422)]
    found = violations(rules, day_of("2026-01-14", 0, 15, 135, 195), plans)
    assert [(each.value, each.bound) for each in found] == [(31, 30), (241, 240)]


@pytest.mark.parametrize(("rate", "codes"), [(3, ["doubtful-unit"]), (4, [])])
def test_a_rate_of_less_than_a_tap_for_each_step_gets_a_warning(rate, codes):
    rules = ralim.parse(f"sum(steps of changes) <= {rate} taps/h")
    assert [each.code for each in findings(rules, day_of("2026-01-14", 0, 15, 30))] == codes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sum(variation of actions where kind is hvdc) <= 9 MW/h", "how far actions change"),
        (f"{RAMP}9 MW/h over 2 h", "adds up several times"),
        (f"{RAMP}9 deg/h", "mixes MW with deg"),
        (f"{RAMP}9 MW per h", "100 MW/h"),
        ("sum(steps of changes) <= 4 taps/day", "put `per day` before"),
        ("max_changes <= 4/h", "`over 1 h`"),
        ("sum(steps of changes) < 4 taps/h", "write `<=`"),
        ("sum(steps of changes) per tso <= {FR: 4 taps/h, BE: 4 taps}", "mixes taps/h with taps"),
        ("min_move 4 MW/h for actions where kind is hvdc", "mixes MW with MW/h"),
        ("max_ra per day, week <= 1 during sat", "one period"),
        ("when max_changes per day >= 1 then max_changes per week <= 1", "a different period"),
        ("max_ra per week <= 1 over 2 h", "`over 168 h`"),
        ("forbid a during sat 2026-01-17 to 2026-01-18", "both a weekday and a date"),
        ("forbid a during weekends", "`during sat, sun`"),
        ("forbid a during sat and sun", "`during sat, sun`"),
        ("forbid a on sat, sun", "`during sat, sun`"),
        ("forbid a except sundays", "`during sat, sun`"),
        ("forbid a during sat, sun 08:00-12:00", "`sat` holds all day"),
        ("forbid a during mon-fri 08:00-12:00, 14:00-18:00", "holds on every weekday"),
        ("max_changes per week <= 3\nmax_changes per day <= 3", "redundant"),
    ],
)
def test_a_slip_is_named(text, words, cli, write):
    run = cli("check", write("a.rules", text), "--strict")
    assert run.code and words in " ".join((run.out + run.err).split())


@pytest.mark.parametrize(
    "text", ["max_ra per week <= 1", "max_ra per week <= {w2: 1} on preventive, curative"]
)
def test_an_attribute_named_week_is_still_that_attribute(text):
    rules = pickle.loads(pickle.dumps(ralim.parse(text)))
    weeks = {"a": "w1", "b": "w2", "c": "w2"}
    case = Case([Action(id, "topo", attributes={"Week": week}) for id, week in weeks.items()])
    audit = ralim.audit(rules, case, Plan([Move(id, PREVENTIVE) for id in weeks]))
    assert ([each.group for each in audit.violations], audit.warnings) == (["w2"], ())


def test_a_column_named_week_is_still_that_column(write):
    write("t.csv", "id,week\na,1\ng,2\n")
    rules = ralim.load(write("a.rules", 'data "t.csv"\nmax_ra per week, day <= 1'))
    assert [each.code for each in rules.warnings] == ["shadowed-measure"]
    found = violations(rules, day_of("2026-01-14", 0, 60), [USE] * 2)
    assert [(each.group, each.place) for each in found] == [("1", "on 2026-01-14")]


def test_what_only_an_attribute_could_mend_is_an_error_on_a_case_without_it():
    with pytest.raises(ralim.RuleError, match="bad-clause"):
        ralim.audit(ralim.parse("max_ra per week <= 1 on curative"), CASE, USE)


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ("forbid a during sat, sun", "forbid a during sat-sun", "equivalent"),
        ("forbid a during mon-thu", "forbid a during mon-fri", "tighter"),
        ("forbid a during fri 22:00-06:00", "forbid a during fri 22:00-24:00", "looser"),
        (
            "count(actions where id is a) per day <= 1",
            "count(actions where id is a) per week <= 1",
            "tighter",
        ),
        (f"{RAMP}9 MW", f"{RAMP}9 MW/h", "incomparable"),
    ],
)
def test_diff_tells_them_apart(old, new, verdict):
    with warnings.catch_warnings(action="ignore"):
        assert ralim.diff(ralim.parse(old), ralim.parse(new), CASE).verdict == verdict


def test_fmt_the_specification_and_the_editor_know_them():
    text = f"{RAMP}9 mw / h during Mon - FRI  22:00 - 06:00 ,sat to sun\n"
    tidy = f"{RAMP}9 MW/h during mon-fri 22:00-06:00, sat to sun\n"
    assert format_source(Source("a.rules", text)) == tidy
    printed = ralim.render(ralim.parse(f"{tidy}max_changes per week <= 3"), "md")
    for words in (
        "on Mondays to Fridays from 22:00 until 06:00 of the next day",
        "at most 9 MW/h",
        "each week from Monday to Sunday",
    ):
        assert words in printed
    for begun, word in (
        ("forbid a during ", "sat"),
        ("max_ra per ", "week"),
        (f"{RAMP}9 ", "MW/h"),
    ):
        assert word in [each.label for each in suggestions(Source("a", begun), len(begun), None)[1]]
