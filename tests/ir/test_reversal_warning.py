"""`no_reversal` cannot hold a range action against a network action on its element, and says so."""

from dataclasses import replace

import pytest

import ralim

CASE = ralim.Case(
    [
        ralim.Action("shifter", "pst", taps={-1: -1, 0: 0, 1: 1}, initial_tap=0, element="P"),
        ralim.Action("to tap 1", "topo", sets={"P": 1}),
        ralim.Action("link", "hvdc", minimum=-9, maximum=9, initial=0),
    ],
    ["co1"],
)


def warnings_of(text):
    return ralim.compile(ralim.parse(text), CASE).warnings


@pytest.mark.parametrize("where", ["", "where kind is pst", "where kind is topo"])
def test_the_warning_shows_a_rule_that_closes_the_gap(where):
    rule = f"no_reversal for actions {where}\n"
    (found,) = warnings_of(rule)
    assert (found.code, found.line) == ("left-out", 1)
    mended = rule + found.help.split("`")[1]
    assert not warnings_of(mended)
    there = ralim.Move("to tap 1", ralim.State("preventive"))
    back = ralim.Move("shifter", ralim.State("curative", "co1"), tap=0)
    assert ralim.audit(ralim.parse(mended), CASE, ralim.Plan([there, back])).violations


@pytest.mark.parametrize(
    "text",
    ["no_reversal for actions where kind is hvdc", 'no_reversal for actions\nforbid "to tap 1"'],
)
def test_there_is_no_warning_where_the_two_do_not_matter(text):
    assert not warnings_of(text)


@pytest.mark.parametrize(
    "guard",
    [
        'exclusive shifter, "to tap 1" on curative cumulative',
        'exclusive shifter, "to tap 1" after co2 cumulative from preventive',
        'exclusive shifter, "to tap 1" on preventive cumulative from preventive',
        'forbid "to tap 1" on curative',
    ],
)
def test_a_rule_that_leaves_the_gap_open_does_not_silence_the_warning(guard):
    text = f"no_reversal for actions where kind is pst\n{guard}"
    assert ("left-out", 1) in [(each.code, each.line) for each in warnings_of(text)]


def test_the_rule_shown_for_an_automaton_closes_the_gap():
    shifter, setter, _ = CASE.actions
    actions = [shifter, replace(setter, available=["auto"])]
    case = ralim.Case(actions, ["co1"], ["preventive", "auto", "curative"])
    rule = "no_reversal for actions\n"
    (found,) = ralim.compile(ralim.parse(rule), case).warnings
    mended = ralim.parse(rule + found.help.split("`")[1])
    there = ralim.Move("to tap 1", ralim.State("auto", "co1"))
    back = ralim.Move("shifter", ralim.State("curative", "co1"), tap=0)
    assert ralim.audit(mended, case, ralim.Plan([there, back])).violations
    assert not ralim.compile(mended, case).warnings
