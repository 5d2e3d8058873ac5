"""Goals, prices and soft rules in the specification."""

import re
from random import Random

import pytest
from hypothesis import given, settings

import ralim
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.spec.document import document_of
from support import random_rules
from support.random_days import FORMS, draw_day, draw_goal_measure, draw_plan, draw_rule
from support.random_rules import cases, joined, one_of
from support.specifications import check_goals_against_equations, check_symbols, equations_of


def check(text, day):
    rules = ralim.parse(text)
    document = document_of(rules)
    formulation = formulate(rules.counted, rules.options, Host(network_actions=True))
    labels = [each.label for each in equations_of(document)]
    assert len(set(labels)) == len(labels)
    assert {family.label for family in formulation.families} <= set(labels)
    check_goals_against_equations(rules, formulation, day, document)
    check_symbols(document)


def levels(text):
    return document_of(ralim.parse(text)).levels


goals = one_of("", "maximize max_tso - 2 * cost\n", "minimize 0.5 * cost + 3 * max_taps\n")


@given(joined(goals, random_rules.one_rule(), " else pay 7"), cases())
@settings(max_examples=30)
def test_each_row_and_each_goal_of_one_crac_is_a_printed_equation(text, case):
    check(text, case)


@pytest.mark.parametrize("form", [*FORMS, "minimize", "maximize"])
def test_each_row_and_each_goal_of_a_day_is_a_printed_equation(form):
    chance = Random(form)
    for _ in range(3):
        day = draw_day(chance, "quarters", ["drift", "absent"], times=4)
        if form in FORMS:
            check(f"prefer {draw_rule(chance, form, day, draw_plan(chance, day))}", day)
        else:
            check(f"{form} {draw_goal_measure(chance)}", day)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("max_ra <= 1", ""),
        ("a: minimize max_ra", "Overload MNEC a Objective Fewest"),
        ("a: minimize max_ra\nb: minimize overload", "a b MNEC Objective Fewest"),
        ("max_ra <= 1 else pay 5", "Overload MNEC Payments Objective Fewest"),
        ("max_ra <= 1 else pay 5\na: minimize cost", "Overload MNEC a Objective Fewest"),
    ],
)
def test_the_order_has_the_implied_levels_too_and_each_has_an_equation(text, names):
    assert [level.name.split()[0] for level in levels(text)] == names.split()
    for number, level in enumerate(levels(text), 1):
        assert level.equations[-1].terms[0].endswith(f"G_{{{number}}}")
        assert f"\n{number}. [{level.name}]" in ralim.render(ralim.parse(text), "md")


def test_a_level_that_the_objective_moves_says_so():
    overload, _, payments, objective, _ = levels("max_ra <= 1 else pay 5")
    assert all("at level 4" in each.reading for each in (overload, payments))
    (cost,) = (each for each in objective.equations if each.label == "level-4-cost")
    assert re.search(r"\+ 5 \\cdot E_.*\+ \\mathrm\{rate\} .*penalty", cost.one_line)
    overload, _, _, payments, _, _ = levels("max_ra <= 1 else pay 5\nminimize max_pst")
    assert "at level" not in overload.reading and "at level 5" in payments.reading


def test_a_goal_before_the_overload_is_said_to_cost_security():
    first, *others = levels("minimize cost\nminimize overload\nminimize max_ra")
    assert "may leave the grid overloaded" in first.reading
    assert not [each for each in others if "overloaded" in each.reading]


@pytest.mark.parametrize(
    ("text", "words", "math"),
    [
        ("maximize margin up to 50 MW", "50 MW is enough: a higher", r"= \min(50,\ \min_"),
        ("minimize max_ra up to 2", "2 is enough: a lower", r"= \max(2,\ V_"),
        ("minimize cost within 2%", "up to 2% of", r"\le G_{3}^{\text{best}} + 0.02 \cdot"),
        ("maximize margin within 5", "up to 5 MW", r"\ge G_{3}^{\text{best}} - 5"),
        ("minimize max_taps within 1", "up to 1 tap.", r"\text{best}} + 1"),
        ("minimize sum(increase of actions where kind is hvdc) within 9", "9 MWh", r"\ell(s)"),
    ],
)
def test_within_and_up_to_are_in_the_words_and_in_the_equations(text, words, math):
    level = levels(text)[2]
    assert words in level.reading
    assert math in " ".join(each.one_line for each in level.equations)


@pytest.mark.parametrize(
    ("rule", "place"),
    [
        ("max_ra <= 1", "one state that the rule covers, at one time."),
        ("max_ra per tso, kind <= 1", "one TSO and one kind of action in one state"),
        ("max_changes <= 1", "one time."),
        ("max_changes per tso, day <= 1", "one TSO in one calendar day."),
        ("max_changes <= 1 over 3 h", "one period of 3 hours"),
        ("together a, b", "one state"),
        ("min_move 2 taps for actions", "however many actions break the rule there."),
        ("min_on 3 h for actions", "one start of one action"),
        ("min_off 3 h for actions", "one end of a use of one action"),
        ("max_on 3 h for actions", "one action at one time"),
    ],
)
def test_each_soft_rule_says_what_a_place_is(rule, place):
    (priced,) = document_of(ralim.parse(f"{rule} else pay 5")).priced
    assert place in priced.remarks[0].partition("A place is")[2]
    assert levels(f"prefer {rule}")[2].remarks == priced.remarks


def test_each_part_of_a_goal_says_which_states_it_covers():
    level = levels("minimize cost + max_changes + max_topo except BE")[2]
    own, cost = level.reading.split("; plus ")
    assert "the preventive state alone" in own and "curative" in cost
    assert all("leaving out the actions of BE" in part for part in (own, cost))


def test_a_rule_may_have_the_name_of_an_implied_level():
    document = document_of(ralim.parse("changes: max_ra <= 1\ncost: max_pst <= 1 else pay 2"))
    assert [each.label for each in document.rules[0].equations] == ["changes"]
    assert [each.label for each in document.priced[0].equations] == ["cost", "cost.excess"]


def test_a_column_that_only_a_goal_reads_is_printed(write):
    write("t.csv", "id,wear\na,271\n")
    rules = ralim.load(write("a.rules", 'data "t.csv"\nminimize sum(wear of actions)'))
    assert "| a | 271 |" in ralim.render(rules, "md")


@pytest.mark.tex
def test_goals_are_typeset(cli, repository, tmp_path):
    assert cli("docs", repository / "rules/merit_order.rules", "-o", tmp_path / "a.pdf").code == 0


def test_an_exception_is_in_the_aim_of_its_goal_and_spares_no_payment():
    text = "max_ra <= 1 else pay 5\ng: minimize cost + max_topo except BE"
    (line, *_) = (
        each for each in ralim.render(ralim.parse(text), "md").splitlines() if "[g]" in each
    )
    assert line.count("leaving out the actions of BE") == 2
    assert "the payments, whoever's actions cause them" in line


@pytest.mark.parametrize(
    ("rule", "step"),
    [
        ("max_tso <= 2", "TSO too many"),
        ("max_changes per day >= 2", "change too few"),
        ("forbid a", "action too many"),
        ("together a, b", "breach, however large"),
        ("max_pst + 2 * max_topo <= 3", "1 by which the value is above its bound"),
    ],
)
def test_a_price_says_what_it_is_paid_for(rule, step):
    assert f"pays 7 for each {step}." in ralim.render(ralim.parse(f"{rule} else pay 7"), "md")


def test_the_bounds_of_a_network_actions_variable_have_its_letter():
    text = ralim.render(ralim.parse("together a, b\nmax_changes per day <= 2"), "md")
    assert text.count(r"[0, \mathrm{inPlace}(a, s)]") == 2
    assert r"\mathrm{inPlace}(r, s)" not in text
