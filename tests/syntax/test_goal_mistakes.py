"""Goals and prices as an analyst may mistype them."""

import re

import pytest

import ralim
from ralim.base.diagnostics import Source
from ralim.syntax.formatter import format_source

MISTAKES = [
    ("require a", "count(actions where id is a) >= 1"),
    ("a require b", "`a requires b`"),
    ("a or b", "exclusive a, b"),
    ("max_ra <= 1 or max_tso <= 1", "`when"),
    ("forbid a or b", "commas"),
    ("max_ra <= 1 or 2", "only in `where`"),
    ("prefer a", "a whole rule"),
    ("calm: prefer max_ra", "a whole rule"),
    ("prefer pst over topo", "prefer forbid b"),
    ("prefer not a", "prefer forbid a"),
    ("prefer minimize max_ra", "leave `prefer` out"),
    ("prefer calm: max_ra <= 2", "name goes in front"),
    ("perfer max_ra <= 2", "`prefer`?"),
    ("avoid a", "prefer forbid a"),
    ("minimize", "minimize cost"),
    ("minimize: max_ra", "minimize cost"),
    ("minimze max_ra", "`minimize`?"),
    ("max margin", "maximize margin"),
    ("objective minimize cost", "minimize cost"),
    ("minimize costs", "`minimize cost`"),
    ("minimize changes where kind is topo", "count(changes)"),
    ("maximize worst_margin", "`maximize margin`"),
    ("prefer margin >= 50 MW", "up to 50 MW"),
    ("minimize the cost", "the word before it"),
    ("minimize max_ra <= 3", "up to 3"),
    ("minimize cost, max_ra", "a line of its own"),
    ("minimize cost then max_ra", "most important first"),
    ("1. minimize cost", "most important first"),
    ("minimize max_ra weight 3", "add the measures up"),
    ("minimize max(max_ra)", "a goal is a sum"),
    ("minimize max_changes per day", "prefer max_changes per day <= 2"),
    ("minimize cost within 2 percent", "within 2%"),
    ("minimize cost within €100", "number alone"),
    ("minimize cost within 100 MW", "one unit"),
    ("minimize cost\nwithin 2%", "indent"),
    ("minimize cost down to 100", "up to 50"),
    ("minimize cost up to 10%", "own unit"),
    ("max_ra <= 2 within 2%", "second, hard limit"),
    ("max_ra <= 2 else 500", "else pay 500"),
    ("max_ra <= 2 otherwise pay 500", "else pay 500"),
    ("max_ra <= 2, else pay 500", "else pay 500"),
    ("max_ra <= 2\nelse pay 500", "indent"),
    ("max_ra <= 2 else pay 500 per action", "each unit of excess"),
    ("max_taps <= 2 else pay 30/tap", "each unit of excess"),
    ("max_ra per tso <= 2 else pay {FR: 3}", "one price"),
    ("when max_pst >= 1 then prefer max_topo <= 1", "goes in front"),
    ("param x = 2%", "within x%"),
]


def help_for(text):
    with pytest.raises(ralim.RuleError) as failure:
        ralim.parse(text)
    (found,) = failure.value.diagnostics
    return found.help


@pytest.mark.parametrize(("text", "help"), MISTAKES)
def test_the_help_says_what_to_write(text, help):
    assert help in help_for(text)


def test_each_goal_that_a_help_shows_is_sound():
    helps = " ".join(help_for(text) for text, _ in MISTAKES)
    shown = set(re.findall(r"`((?:prefer|m..imize) [^`.]+)(?<!where)`", helps))
    assert len(shown) > 8
    assert all(ralim.parse(each).goals for each in shown)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("prefer: max_ra <= 2", "suspicious-name"),
        ("minimize cost", "shadowed-measure"),
        ("minimize sum(price of actions where kind is injection)", "price-per-use"),
    ],
)
def test_what_is_sound_but_probably_not_meant_gets_a_warning(text, code, write):
    write("t.csv", "id,cost,price\na,1,2\n")
    rules = ralim.load(write("a.rules", f'data "t.csv"\n{text}'))
    assert [each.code for each in rules.warnings] == [code]


def test_a_column_is_no_price(write):
    write("t.csv", "id,fee\na,1\n")
    with pytest.raises(ralim.RuleError, match=r"minimize cost \+ sum\(fee of actions\)"):
        ralim.load(write("a.rules", 'data "t.csv"\nforbid a else pay 2 * fee'))


@pytest.mark.parametrize(
    ("typed", "formatted"),
    [
        ("MINIMISE  cost+30*max_taps WITHIN 2 %", "minimise cost + 30 * max_taps within 2%"),
        ("Maximize margin UP  TO - 5 mw", "maximize margin up to -5 MW"),
        ("minimize - max_ra", "minimize -max_ra"),
        ("x:Prefer max_ra≤2", "x: prefer max_ra <= 2"),
        ("max_ra<=2\n  ELSE PAY 5", "max_ra <= 2\n    else pay 5"),
    ],
)
def test_goals_are_formatted(typed, formatted):
    assert format_source(Source("a.rules", typed)) == f"{formatted}\n"
