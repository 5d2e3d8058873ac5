"""The specification of rules across hours, and of the tables that rules use."""

from random import Random

import pytest

import ralim
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.lower.tiling import lower_case
from ralim.spec.document import document_of
from ralim.spec.english import reading
from support.random_days import FORMS, draw_day, draw_plan, draw_rule
from support.specifications import check_rows_against_equations, check_symbols


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (
            "max_changes per tso, day <= 8",
            "Over each calendar day, in the preventive state, for each TSO, the number of changes of its actions must be at most 8.",
        ),
        ("max_ra per day <= 3", "An action that is used at five times counts five times."),
        (
            "max_changes per action <= 1 over 3 h",
            "Within any 3 hours, in the preventive state, each action may change at most once.",
        ),
        (
            "sum(steps of changes where kind is pst) per action <= 4",
            "each PST may change by at most 4 taps from the time before.",
        ),
        (
            "sum(steps of changes where kind is pst) per action, day <= 20",
            "the changes of each PST must add up to at most 20 taps.",
        ),
        (
            "sum(decrease of actions where id is u) per day <= 60 MWh",
            "below the network's own set-point at each time, multiplied by the length",
        ),
        (
            "min_off 90 min for actions where id is b",
            "once its use ends, b must stay out of use for at least 90 minutes.",
        ),
        (
            "count(times of actions) per action, day <= 5",
            "each action may be used at most 5 times.",
        ),
        ("sum(cost of changes) per day <= 50", "even the one that ends a use"),
        ("min_on rest min for actions", "at least its “rest” minutes."),
        (
            "forbid a on curative during 22:00-24:00",
            "From 22:00 until 24:00, in each curative state, a must not be used.",
        ),
        ("tap of a - tap of b <= 2", "the tap of a, minus the tap of b, must be at most 2."),
        (
            "max_taps per action <= cap",
            "at most its “cap”, in taps. An action with no “cap” has no such limit.",
        ),
        (
            "sum(price * increase of actions) <= 5",
            "the sum of “price” times the increase, over the range actions, must be at most 5.",
        ),
        (
            "count(distinct bay of actions) <= 2",
            "different values in the column “bay” among the actions that are used",
        ),
    ],
)
def test_a_rule_says_what_it_counts(rule, words):
    assert words in reading(ralim.parse(rule).rules[0])


def test_a_change_and_a_start_are_defined_once_and_only_where_a_rule_needs_them():
    text = ralim.render(ralim.parse("max_changes <= 2\nmin_on 3 h for actions"), "md")
    assert text.count("A change is a difference in position") == 1
    assert "| 12:00 | 0 | 0 | no | no | yes, by 4 taps |\n| 13:00 | 2 | 2 | no | no | no |" in text
    assert "| 14:00 | 3 | 2 | yes | yes | no |" in text
    of_one_moment = ralim.render(ralim.parse("## At each time.\nmax_ra <= 2"), "md")
    assert "Changes and starts" not in of_one_moment and "**Time.**" not in of_one_moment


@pytest.mark.parametrize("form", FORMS)
def test_every_row_of_a_day_is_one_of_a_printed_equation(form):
    chance = Random(form)
    for _ in range(8):
        day = draw_day(chance, "quarters", ["drift", "absent"], times=5)
        rules = ralim.parse(draw_rule(chance, form, day, draw_plan(chance, day)))
        formulation = formulate(rules.rules, rules.options, Host(network_actions=True))
        milp = lower_case(formulation, day, ralim.Plan())[0].milp
        check_rows_against_equations(milp, document_of(rules))
        check_symbols(document_of(rules))


@pytest.mark.parametrize("suffix", ["md", "html", "tex"])
def test_a_cell_that_matters_makes_the_specification_stale(suffix, cli, write, tmp_path):
    rules = write("a.rules", 'data "t.csv"\nforbid actions where minutes > 5')
    output = tmp_path / f"a.{suffix}"

    def is_stale(table):
        write("t.csv", f"id,minutes,note\n{table}")
        return cli("docs", rules, "-o", output, "--check").code == 1

    write("t.csv", "id,minutes,note\nslow,9,x\nquick,2,y")
    cli("docs", rules, "-o", output)
    assert "this forbids slow." in output.read_text("utf-8")
    assert not is_stale("quick,2.0,another note\nslow,9,x")
    assert is_stale("slow,9,x\nquick,20,y")
    assert is_stale("slow,9,x\nquick,3,y")
    assert is_stale("slow,9,x\nquick,2,y\nnew,,z")


def test_a_table_of_a_thousand_rows_takes_few_lines_and_names_each(write):
    rows = "".join(f"action {n},{n % 4},{n}\n" for n in range(1000))
    write("t.csv", f"id,minutes,unused\n{rows}")
    rules = ralim.load(write("a.rules", 'data "t.csv"\nforbid actions where minutes > 2'))
    (table,) = document_of(rules).data
    assert table.headings == ("Actions", "minutes")
    assert len(table.rows) < 40
    shown = {id: minutes for (ids,), (minutes,) in table.rows for id in ids.split(", ")}
    assert shown == {f"action {n}": str(n % 4) for n in range(1000)}


def test_a_tables_text_stays_text(write):
    write("t.csv", 'id,"<b>$x|"\n"\\input{a}|<script>",50% $y$\n')
    rules = ralim.load(write("a.rules", 'data "t.csv"\nmax_ra per "<b>$x|" <= 1'))
    assert "<script>" not in ralim.render(rules, "html") + ralim.render(rules, "md")
    assert "\\input{a}" not in ralim.render(rules, "tex")
    assert "50\\% \\$y\\$" in ralim.render(rules, "tex")


@pytest.mark.tex
def test_the_daily_agreement_is_typeset(cli, repository, tmp_path):
    run = cli("docs", repository / "rules/daily_agreement.rules", "-o", tmp_path / "a.pdf")
    assert (run.code, run.err) == (0, "")


def test_a_link_that_only_some_rules_need_names_them():
    rules = ralim.parse("few: max_ra per day <= 9\nrest: min_off 2 h for actions")
    (line,) = (each for each in ralim.render(rules, "md").splitlines() if "`real_move`" in each)
    assert line.endswith("This is needed only for the actions that are counted by “rest”.")
