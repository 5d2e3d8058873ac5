"""`assess` on a grid whose flows can be worked out by hand."""

from pathlib import Path

import pytest

import ralim
from ralim import Move, Plan, State
from support import parallel_lines as lines
from support.grids import make_result, write_json
from support.parallel_lines import CURATIVE, LOSS, closing, cnec, opening

pytestmark = pytest.mark.grid

HEADER = "action,instant,contingency,tap,setpoint,status,initial\n"
# A sends 600 MW. MAIN carries half of it, a third with SPARE 1, and may carry 220.
ACTIONS = [
    closing("one", "SPARE 1"),
    opening("undo", "SPARE 1"),
    closing("late", "SPARE 2", usage=CURATIVE),
    opening("feed", "FEED"),
    opening("main", "MAIN"),
    closing("ghost", "NO SUCH LINE"),
]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("assess")
    units = lines.redispatch(high=800)
    return folder, lines.write_parallel_lines(folder, ACTIONS, injectionRangeActions=units)


@pytest.fixture
def assess(cli, write, case):
    def run(rows, *flags, options=case[1]):
        plan = write("plan.csv", HEADER + rows)
        return cli("assess", *options, "--result", plan, "--format", "json", *flags)

    return run


def broken(run):
    return [(each["rule"], each["actions"]) for each in run.json["violations"]]


@pytest.mark.parametrize(
    ("rows", "margin"),
    [
        ("", -80),
        ("one", 20),
        ("a,,,,400\nb,,,,200.001", 20),
        ("one,,,,,rejected", -80),
        ("a,,,,400\nb,,,,200.05", 20.0125),
    ],
)
def test_the_margin_is_that_of_the_plan_and_nothing_is_chosen(assess, rows, margin):
    run = assess(rows)
    assert run.json["worst_margin"] == pytest.approx(margin, abs=0.01)
    assert (run.code, run.json["secure"], broken(run)) == (margin < 0, margin > 0, [])
    assert (run.json["status"], run.json["bound"]) == ("feasible", None)


@pytest.mark.parametrize(
    ("rows", "violation"),
    [
        ("one\na,,,,-300\nb,,,,900.001", ("range", ["b"])),
        ("one\na,,,,500", ("balance", ["a"])),
        ("one\na,,,,500\nb,,,,100.2", ("balance", ["a", "b"])),
        ("one\nlate", ("usage rule", ["late"])),
        (f"one\none,auto,{LOSS}", ("usage rule", ["one"])),
        ("one\nundo", ("conflict", ["one", "undo"])),
        ("feed", ("island", ["feed"])),
        ("one\nghost", ("effect", ["ghost"])),
    ],
)
def test_a_plan_that_breaks_the_crac_fails_whatever_its_margin(assess, rows, violation):
    run = assess(rows)
    assert violation in broken(run)
    assert (run.code, run.json["secure"], run.json["status"]) == (1, False, "infeasible")
    assert run.json["worst_margin"] is not None


def test_the_text_names_each_violation_and_ends_in_a_verdict(cli, write, case):
    plan = write("plan.csv", HEADER + "one\na,,,,-300,,550\nb,,,,900.001")
    report = plan.with_name("report.html")
    run = cli(
        "assess",
        write("a.rules", "few: max_ra <= 2"),
        *case[1],
        "--result",
        plan,
        "--report",
        report,
    )
    for text in (run.out, report.read_text("utf-8")):
        assert "few is broken in preventive: 3 where it must be at most 2" in text
        assert "900.001 MW where it must be at most 800 MW" in text
        assert "-300 MW in preventive, below its" in text
    assert run.out.endswith("Verdict: fails; no optimised CNEC is overloaded, 4 violations\n")
    assert "warning[other-start]" in run.err
    assert "`a` (600.0 MW, not 550.0)" in run.err


def test_automatons_follow_the_flows_and_not_the_plan(assess, tmp_path):
    """After the loss MAIN carries all 600 MW, or 300 if SPARE 1 is closed."""
    when_overloaded = {"onConstraintUsageRules": [{"instant": "auto", "cnecId": "MAIN auto"}]}
    actions = [ACTIONS[0], closing("guard", "SPARE 2", usage=when_overloaded)]
    options = lines.write_parallel_lines(tmp_path / "auto", actions, [cnec("auto", 450)])
    unlisted = assess("", options=options)
    assert [each["action"] for each in unlisted.json["actions"]] == ["guard"]
    assert unlisted.json["worst_margin"] == pytest.approx(50, abs=0.01)
    listed = assess(f"one\nguard,auto,{LOSS}", options=options)
    assert [each["action"] for each in listed.json["actions"]] == ["one"]
    assert listed.json["worst_margin"] == pytest.approx(150, abs=0.01)
    assert "act otherwise than the plan says: `guard`" in listed.err


@pytest.mark.parametrize("rows", ["one,,,3\ntwo,,,0", "one,,,0\ntwo,,,3"])
def test_an_action_that_holds_a_pst_in_place_does_not_hide_its_rival(assess, tmp_path, rows):
    psts = [lines.moving(id, -5, 5, networkElementId="PST") for id in ("one", "two")]
    network = lines.add_pst(lines.make_network())
    options = lines.write_parallel_lines(tmp_path / "p", network=network, pstRangeActions=psts)
    assert broken(assess(rows, options=options)) == [("conflict", ["one", "two"])]


def test_the_networks_ratings_count_where_the_cracs_ranges_are_wider(assess, cli, tmp_path):
    network = lines.add_hvdc(lines.make_network())
    network.update_generators(id=["GA", "GB"], max_p=[500, 100])
    options = lines.write_parallel_lines(
        tmp_path / "r",
        network=network,
        injectionRangeActions=lines.redispatch(low=-100),
        hvdcRangeActions=[lines.moving("link", 700, 900, networkElementId="LINK")],
    )
    assert broken(assess("a,,,,400\nb,,,,200", options=options)) == [("maxP", ["b"])]
    assert broken(assess("a,,,,650\nb,,,,-50", options=options)) == [
        ("maxP", ["a"]),
        ("minP", ["b"]),
    ]
    assert broken(assess("a,,,,550\nb,,,,50", options=options)) == []
    assert "`LINK` beyond its `maxP`" in assess("link,,,,700", options=options).err
    assert "`GB` beyond its `maxP`" in cli("solve", *options).err


def test_a_failed_load_flow_is_never_secure(assess, tmp_path):
    network = lines.make_network()
    network.update_lines(id="MAIN", x=2000)
    cnecs = [cnec("preventive", 9000), cnec("outage", 9000)]
    options = lines.write_parallel_lines(tmp_path / "ac", ACTIONS[:1], cnecs, network, dc=False)
    run = assess("", options=options)
    assert run.json["failed_states"] == [{"instant": "outage", "contingency": LOSS}]
    assert (run.code, run.json["secure"], run.json["worst_margin"]) == (1, False, None)


def test_a_plan_that_overloads_an_mnec_is_not_secure(assess, tmp_path):
    watched = cnec("preventive", 350, "OTHER") | {"optimized": False, "monitored": True}
    cnecs = [cnec("preventive", 220), watched]
    options = lines.write_parallel_lines(tmp_path / "m", ACTIONS, cnecs)
    run = assess("main", options=options)
    assert (run.json["worst_margin"], run.code, run.json["secure"]) == (220, 1, False)
    assert "monitored CNECs are overloaded" in run.err


def test_python_takes_objects_and_files_and_gives_what_solve_does(case, write):
    crac, network = case[0] / "crac.json", case[0] / "network.xiidm"
    rules = ralim.parse("max_ra <= 1\nforbid main")
    solved = ralim.solve(rules, crac, network)
    result = write("result.json", make_result(("one", "preventive", None, None)))
    for plan in (solved, Plan([Move("one", State("preventive"))]), result):
        assessed = ralim.assess(rules, crac, plan, network)
        assert (assessed.plan, assessed.worst_margin) == (solved.plan, solved.worst_margin)
        assert (assessed.is_secure, assessed.violations) == (True, ())
    impossible = ralim.solve(ralim.parse("max_ra >= 20 on preventive"), crac, network)
    with pytest.raises(ralim.InputError, match="has no plan"):
        ralim.assess(rules, crac, impossible, network)
    with pytest.raises(ralim.InputError, match="no action `two`"):
        ralim.assess(rules, crac, Plan([Move("two", State("preventive"))]), network)


def test_a_day_is_held_against_rules_across_hours_and_generator_limits(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for hour in (8, 9, 10):
        lines.write_parallel_lines(
            Path("day", str(hour)),
            ACTIONS[:1],
            injectionRangeActions=lines.redispatch(),
            timestamp=f"2026-01-14T{hour:02}:00+01:00",
        )
        Path("day", str(hour), "parameters.json").replace("day/parameters.json")
    limits = [{"generatorId": "GA", "downwardPowerGradient": -150.0}]
    write_json(
        "day/constraints.json",
        {
            "type": "OpenRAO Time-Coupled Constraints",
            "version": "1.0",
            "generatorConstraints": limits,
        },
    )
    Path("a.rules").write_text("calm: max_changes per day <= 2")
    Path("plan.csv").write_text("time,action,setpoint\n8:00,one\n9:00,a,400\n9:00,b,190")
    run = cli("assess", "a.rules", "--day", "day", "--result", "plan.csv", "--format", "json")
    assert [(each["rule"], each["time"][11:16]) for each in run.json["violations"]] == [
        ("calm", "10:00"),
        ("downwardPowerGradient", "09:00"),
        ("balance", "09:00"),
    ]
    margins = [each["worst_margin"] for each in run.json["times"]]
    assert (margins[0], margins[2]) == pytest.approx((20, -80), abs=0.01)
    assert "the plan does not reach 2026-01-14 10:00" in run.err
    assert run.code == 1

    Path("plan.csv").write_text("time,action,setpoint\n10:00,a,2100")
    run = cli("assess", "--day", "day", "--result", "plan.csv", "--format", "json")
    assert [rule for rule, _ in broken(run)] == ["maxP", "range", "balance"]
