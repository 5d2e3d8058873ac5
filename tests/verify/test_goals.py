"""Goals and soft rules in `audit`, `diff`, `export`, `compile` and `check`."""

import json
import subprocess
from datetime import datetime
from xml.etree import ElementTree

import pytest

import ralim
from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from ralim.base.diagnostics import Source
from ralim.verify.check import check_source
from support.grids import make_crac, make_result

FILE = """
hard: max_ra <= 3
few: max_ra <= 1 else pay 500
calm: prefer forbid pst_east
minimize cost + 30 * max_taps
maximize margin
"""
CASE = Case(
    [
        Action("wind", "injection", "DE", minimum=0, maximum=20, initial=20),
        Action("open", "topo", "FR", available=["preventive"]),
        Action("shifter", "pst", "FR"),
    ],
    ["co1"],
)


@pytest.fixture
def crac(write):
    return write("crac.json", make_crac(3))


def test_audit_gives_the_values_and_an_excess_is_no_violation(cli, write, small_case):
    moves = [("pst_north", "preventive", None, 1), ("pst_east", "preventive", None, -2)]
    call = ["audit", write("a.rules", FILE), *small_case[1][:4]]
    call += ["--result", write("result.json", make_result(*moves))]
    run = cli(*call, "--format", "json")
    assert (run.code, run.json["violations"], run.json["payments"]) == (0, [], 500)
    assert [list(goal.values()) for goal in run.json["goals"]] == [
        ["calm", "minimize", 1, None],
        ["goal", "minimize", 590, None],
        ["margin", "maximize", None, None],
    ]
    excesses = [(each["rule"], each["value"], each["bound"]) for each in run.json["excesses"]]
    assert excesses == [("calm", 1, 0), ("few", 2, 1)]
    assert cli(*call).out.splitlines()[1:] == [
        "The soft rule few is broken in preventive: 2 where it must be at most 1 (pst_north, pst_east)",
        "Goal 1, minimize the excess of calm: 1",
        "Goal 2, minimize goal: 590",
        "Goal 3, maximize margin: not known without flows",
        "Payments for soft rules: 500",
        "Held 2 uses of actions against 1 hard rule: 0 violations.",
    ]


def test_audit_of_a_day_in_python():
    day = Day({datetime(2026, 1, 14, hour): CASE for hour in (8, 10, 12)})
    curtailed = Plan([Move("wind", State("preventive"), 5)])
    plan = DayPlan(zip(day, [curtailed, Plan(), curtailed], strict=True))
    rules = ralim.parse(
        "minimize sum(decrease of actions where kind is injection)\n"
        "max_changes per day <= 1 else pay 40"
    )
    audit = ralim.audit(rules, day, plan)
    assert (audit.violations, audit.goals[0].value, audit.payments) == ((), 60, 80)
    assert [(each.value, each.time.hour) for each in audit.excesses] == [(3, 12)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a: minimize max_ra", "## Few.\nb: MINIMISE  count(actions)"),
        ("a: minimize max_ra\nb: minimize cost", "b: minimize max_ra\na: minimize cost"),
        ("minimize cost + 30 * max_taps", "param wear = 30\nminimize wear * max_taps + cost"),
        ("minimize max_ra of {FR, BE}", "set west = be, fr\nminimize max_ra where tso in west"),
        ("maximize -max_ra up to -2", "minimize max_ra up to 2 within 0"),
        (
            "max_ra <= 1 else pay 5\nforbid a else pay 7",
            "forbid a else pay 7\nmax_ra<=1 else pay 5",
        ),
        ("forbid a else pay 5", "forbid a else pay 2\nforbid a else pay 3"),
        (
            "prefer max_ra per tso <= {FR: 1, BE: 2} on curative, preventive",
            "prefer max_ra per tso <= {BE: 2, FR: 1} per_state",
        ),
        (
            "minimize max_ra where tso is FR and kind is pst",
            "minimize max_ra where kind is pst and tso is FR",
        ),
    ],
)
def test_another_spelling_is_no_change(old, new):
    assert ralim.diff(ralim.parse(old), ralim.parse(new)).changed_goals == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("", "g: minimize max_ra", "`g: minimize max_ra` is new"),
        ("g: forbid a else pay 5", "", "is gone"),
        ("g: minimize max_ra", "g: maximize max_ra", "is now `g: maximize max_ra`"),
        ("g: minimize max_ra", "g: minimize max_ra on curative", "is now"),
        ("g: minimize cost within 2", "g: minimize cost within 2%", "is now"),
        ("g: minimize cost", "g: minimize sum(cost of actions)", "is now"),
        ("g: maximize margin up to 50", "g: maximize margin up to 60", "is now"),
        ("g: prefer max_ra <= 1", "g: prefer 2 * max_ra <= 2", "is now"),
        ("g: prefer a requires b", "g: prefer b requires a", "is now"),
        (
            "g: prefer forbid a",
            "g: forbid a else pay 1",
            "is gone; `g: forbid a else pay 1` is new",
        ),
        (
            "g: prefer max_ra per tso <= {FR: 1, BE: 2}",
            "g: prefer max_ra per tso <= {BE: 1, FR: 2}",
            "is now",
        ),
        ("g: minimize cost", "option costs = hourly\ng: minimize cost", "through a definition"),
        (
            "minimize cost\nforbid a else pay 5",
            "minimize cost\ng: forbid a else pay 6",
            "the price of `g` was 5, and is 6",
        ),
        (
            "minimize max_ra\nminimize cost\ng: minimize overload",
            "g: minimize overload\nminimize max_ra\nminimize cost",
            "from place 3 to 1",
        ),
    ],
)
def test_a_change_is_named_and_leaves_the_verdict_alone(old, new, words):
    difference = ralim.diff(ralim.parse(old), ralim.parse(new))
    assert (difference.verdict, difference.changed_goals) == ("equivalent", ["g"])
    assert words in difference.goal_changes[0].in_words


def test_a_rule_that_turns_soft_is_looser_and_a_timed_goal_takes_one_crac():
    new = ralim.parse("g: max_topo <= 0 else pay 5\nh: minimize max_ra during 08:00-09:00")
    difference = ralim.diff(ralim.parse("g: max_topo <= 0"), new, CASE)
    assert (difference.verdict, difference.changed_goals) == ("looser", ["h", "g"])


def test_diff_sees_a_price_that_changed_in_a_table_since_a_revision(cli, write, monkeypatch):
    rules = write("a.rules", 'data "prices.csv"\nspend: minimize sum(fee of actions)')
    write("prices.csv", "id,fee\nopen,5\n")
    monkeypatch.chdir(rules.parent)
    for call in ("init", "add .", "-c user.name=a -c user.email=a@example.org commit -m first"):
        subprocess.run(["git", *call.split()], check=True, capture_output=True)
    assert cli("diff", "HEAD:a.rules", "a.rules").code == 0
    write("prices.csv", "id,fee\nopen,6\n")
    run = cli("diff", "HEAD:a.rules", "a.rules", "--format", "json")
    assert (run.code, run.json["verdict"], run.json["changed_goals"]) == (
        1,
        "equivalent",
        ["spend"],
    )
    for format in ("text", "markdown"):
        run = cli("diff", "HEAD:a.rules", "a.rules", "--format", format)
        assert "`spend: minimize sum(fee of actions)` has changed" in run.out


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FILE, ["few", "calm", "goal", "margin"]),
        ("hard: max_ra <= 3\nmax_ra <= 1 else pay 5", ["max_ra"]),
        ("hard: max_ra <= 3\nminimize max_ra during 08:00-09:00", ["max_ra"]),
    ],
)
def test_export_refuses_them_by_name(text, names, cli, write, crac, tmp_path):
    call = ["export", write("a.rules", text), "--crac", crac, "-o", tmp_path / "out.json"]
    for flags, code in (([], 1), (["--partial"], 0)):
        run = cli(*call, *flags, "--format", "json")
        assert [each["message"].split("`")[1] for each in run.json["diagnostics"]] == names
        assert (run.code, (tmp_path / "out.json").exists()) == (code, not code)
    limits = json.loads((tmp_path / "out.json").read_text())["ra-usage-limits-per-instant"]
    assert {each["max-ra"] for each in limits} == {3}


def test_compile_tells_what_the_objective_leaves_out(cli, write, small_case, tmp_path):
    output = tmp_path / "rows.lp"
    run = cli("compile", write("a.rules", FILE), *small_case[1][:4], "-o", output)
    assert "Minimize\n objective:\n   + goal(calm)\n" in output.read_text()
    assert (run.code, run.err.count("`goal`, `margin`, `few` have no effect")) == (0, 1)


def found(text, case=None):
    checked = check_source(Source("a.rules", text), case)
    return [f"{each.code}: {each.message}" for each in checked.diagnostics]


@pytest.mark.parametrize("case", [None, CASE])
@pytest.mark.parametrize(
    "text",
    [
        "max_ra <= 1\nmax_ra >= 2 on preventive else pay 5\nprefer max_ra >= 3",
        "max_ra <= 2\nmax_ra <= 1 else pay 5\nprefer max_ra <= 0\nminimize max_ra",
        "max_ra <= 1 else pay 5\nmax_ra <= 2 else pay 50\nallow on preventive: 3 topo",
        "minimize cost\nforbid open else pay 1",
        "prefer max_taps <= 50",
        "maximize max_ra up to 1\nmaximize margin",
    ],
)
def test_they_are_in_no_conflict_and_make_nothing_redundant(text, case):
    assert found(text, case) == []


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ("minimize cost", "no action that it counts has a cost"),
        ("minimize max_topo on curative", "it is 0 in every plan"),
        ("minimize count(tsos of actions where kind is topo) on curative", "it is 0 in every plan"),
        ("maximize sum(increase of actions where kind is injection) on preventive", "it is 0"),
        ("minimize max_ra - max_ra", "it is always 0"),
        ("prefer max_ra <= 3", "every plan of this CRAC keeps it"),
        ("prefer max_topo >= 2 on curative", "it is 2 in every plan"),
        ("minimize max_ra up to 5", "reaches its `up to 5`"),
        ("minimize max_ra where kind is hvdc", "counts no action"),
        ("minimize max_ra of ES", "the CRAC has no TSO `ES`"),
        ("forbid shut else pay 5", "the CRAC has no action `shut`"),
        ("minimize max_ra of ES  # ralim: ignore[unmatched-name]", None),
        ("minimize cost  # ralim: ignore[matches-nothing]", None),
    ],
)
def test_a_goal_that_cannot_vary_gets_one_warning(text, finding):
    assert [finding in each for each in found(text, CASE)] == [True] * bool(finding)


@pytest.mark.parametrize("case", [None, CASE])
@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ("a: max_ra <= 1\ng: max_ra <= 2 else pay 5", "keeps `g`, since it follows from `a`"),
        ("g: prefer max_topo <= 1\na: max_ra <= 1", "keeps `g`, since it follows from `a`"),
        ("a: open requires wind\ng: prefer open requires wind", "follows from `a`"),
        ("a: max_ra <= 1\ng: exclusive open, wind else pay 5", "follows from `a`"),
        ("g: max_ra >= 0 else pay 5", "every plan keeps `g`"),
        ("a: forbid actions where kind is pst\ng: maximize max_pst", "always 0 under `a`"),
        ("a: forbid actions where kind is pst on curative\ng: maximize max_pst", None),
        ("a: max_ra <= 1 on curative\ng: max_ra <= 1 else pay 5", None),
    ],
)
def test_a_preference_that_the_hard_rules_settle_gets_one_warning(text, finding, case):
    assert [finding in each for each in found(text, case)] == [True] * bool(finding)


def test_a_soft_rule_over_hours_follows_from_a_hard_one_over_the_week():
    (finding,) = found("a: max_changes per week <= 8\ng: max_changes per day <= 8 else pay 5")
    assert "keeps `g`, since it follows from `a`" in finding


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ("g: max_ra <= 1 else pay 5\nrefuse on preventive: 2 topo", "`g` is a soft rule"),
        ("g: prefer forbid a during 08:00-09:00\nrefuse during 08:00-09:00: a", "`g` is a soft"),
        ("g: prefer max_ra <= 2\nrefuse on preventive: 2 topo", "it keeps every rule"),
    ],
)
def test_a_plan_that_only_a_soft_rule_would_refuse(text, finding):
    assert [finding in each for each in found(text)] == [True]


def test_compile_warns_of_a_goal_that_the_applied_actions_have_settled():
    rules = ralim.parse("minimize max_topo")
    assert not ralim.compile(rules, CASE).warnings
    with pytest.warns(UserWarning, match="`max_topo` prefers no plan, since it is 1 in every"):
        ralim.compile(rules, CASE, Plan([Move("open", CASE.preventive)]))


def test_check_counts_them_and_gives_each_a_test_case(cli, write, crac):
    rules = write("a.rules", FILE.replace("hard: max_ra <= 3", "").replace("pst_east", "nowhere"))
    assert cli("check", rules, "--strict").out.startswith("Checked 1 rule, 3 goals and 0 tests")
    run = cli("check", rules, "--crac", crac, "--strict", "--format", "junit")
    cases = ElementTree.fromstring(run.out).iter("testcase")
    assert [(each.get("name"), each.find("failure") is not None) for each in cases] == [
        ("rule few", False),
        ("goal calm", True),
        ("goal goal", False),
        ("goal margin", False),
    ]
