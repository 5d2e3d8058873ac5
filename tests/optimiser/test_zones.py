"""Relative margins, loop flows and excused TSOs, against load flows that share no code with ours."""

import json
import re

import pytest

import ralim
from support import grids
from support.core_truth import CoreTruth, faults_of_case, solved
from support.openrao import load_in_openrao
from support.zoned_cases import (
    DAY,
    KEYS,
    faults_of_day,
    faults_of_draw,
    faults_under_goals,
    glsk_text,
    refprog_text,
    write_zoned_case,
    zoned_crac,
    zoned_parameters,
)

pytestmark = pytest.mark.grid

FIXED, TOPO, ALL = "FIXED_PTDF", "UPDATE_PTDF_WITH_TOPO", "UPDATE_PTDF_WITH_TOPO_AND_PST"


def flags_of(folder, *names):
    files = {"crac": "crac.json", "network": "network.xiidm", "parameters": "parameters.json"}
    files |= {name: f"{name}.xml" for name in names}
    return [part for flag, name in files.items() for part in (f"--{flag}", folder / name)]


def roomy_crac():
    """Every margin is positive, so that it is relative."""
    crac = zoned_crac(4)
    for cnec in crac["flowCnecs"]:
        cnec["thresholds"][0] |= {"min": -2000, "max": 2000}
    return crac


def messages(solution):
    return "\n".join(each.message for each in solution.diagnostics)


@pytest.fixture
def few_taps(monkeypatch):
    monkeypatch.setattr("support.zoned_cases.TAPS", 1)


def test_the_plan_is_the_best_and_is_proven(tmp_path, few_taps):
    parameters = zoned_parameters(relative=TOPO, loop_flows=ALL, excuses=True)
    assert faults_of_draw(tmp_path, 3, parameters) == ("optimal", [])


def test_goals_have_the_relative_margin_and_loop_flows_and_excuse_nobody(tmp_path, few_taps):
    parameters = zoned_parameters(relative=TOPO, loop_flows=TOPO, excuses=True)
    assert faults_under_goals(tmp_path, 0, parameters) == ("optimal", [])


def test_a_day_is_the_best_with_the_files_that_its_times_share(tmp_path, few_taps):
    assert faults_of_day(tmp_path, 2) == ("optimal", [])


@pytest.mark.parametrize(
    "name", ["3.3.3.1", "5.1.1.5.1bis", "5.1.2.7.2", "7.18.3", "5.4.1.1.MW", "5.4.1.4.MW.R"]
)
def test_openraos_scenarios(name, cases):
    entry = json.loads((cases / "core" / "index.json").read_text())[name]
    assert faults_of_case(cases / "core" / name, entry)[1] == []


@pytest.mark.parametrize("dc", [True, False])
def test_the_result_file_has_the_truths_readings(dc, tmp_path):
    no_room = {"LoopFlowThreshold": {"inputThreshold": 1, "inputThresholdUnit": "ampere"}}
    tight = zoned_crac(1) | {
        "flowCnecs": [c | {"extensions": no_room} for c in zoned_crac(1)["flowCnecs"]]
    }
    write_zoned_case(tmp_path, 1, zoned_parameters(dc, relative=ALL, loop_flows=ALL), tight)
    crac, network = tmp_path / "crac.json", tmp_path / "network.xiidm"
    # A load flow shares out a change in losses, which a sensitivity leaves on the slack bus.
    network.write_text(re.sub(r' r="[\d.]+"', ' r="0.0"', network.read_text()))
    action = zoned_crac(1)["networkActions"][0]["id"]
    plan = grids.write_json(
        tmp_path / "plan.json", grids.make_result((action, "preventive", None, None))
    )
    files = {name: tmp_path / f"{name}.xml" for name in ("glsk", "refprog")}
    assessed = ralim.assess(
        None, crac, plan, network, parameters=tmp_path / "parameters.json", **files
    )
    assessed.write(tmp_path / "result.json")
    load_in_openrao(tmp_path, tmp_path / "result.json")

    truth, steps = CoreTruth(tmp_path), ((action, "preventive", None),)
    result = json.loads((tmp_path / "result.json").read_text())
    written = {each["flowCnecId"]: each["preventive"] for each in result["flowCnecResults"]}
    for cnec in truth.cnecs["outage", "loss of N2-S2"]:
        own = written[cnec["id"]]["megawatt" if dc else "ampere"]
        loop_flow, ptdf_sum = truth.loop_flow(cnec, 1, steps), truth.ptdf_sum(cnec, 1, steps)
        assert own["side1"]["loopFlow"] == pytest.approx(loop_flow, abs=0.02 if dc else 0.5)
        traded = own["side1"]["flow"] - own["side1"]["loopFlow"]
        assert own["side1"]["commercialFlow"] == pytest.approx(traded, abs=0.02)
        in_megawatts = written[cnec["id"]]["megawatt"]["side1"]
        assert in_megawatts["zonalPtdfSum"] == pytest.approx(ptdf_sum, abs=1e-5 if dc else 2e-3)
        assert own["relativeMargin"] == pytest.approx(truth.counted(cnec, 1, steps), rel=5e-3)
    cost = result["costResults"]["curative"]["virtualCost"]["loop-flow-cost"]
    assert cost == pytest.approx(assessed.loop_flow_cost, abs=0.01)
    moves = assessed.as_json()["actions"]
    assert cost == pytest.approx(truth.worth(moves).loop_flow_cost, rel=0.01)
    assert cost > 1 and not assessed.is_secure and "loop flows exceed" in messages(assessed)


@pytest.fixture
def excusing(tmp_path):
    """No action can relieve an overload of the one TSO that has none."""
    crac = zoned_crac(1)
    acting = crac["pstRangeActions"][1]["operator"]
    for cnec in crac["flowCnecs"]:
        cnec["thresholds"] = [{"unit": "megawatt", "min": -3000, "max": 3000, "side": 1}]
        del cnec["reliabilityMargin"]
        cnec.pop("extensions", None)
    victim = next(
        c for c in crac["flowCnecs"] if c["instant"] == "curative" and c["operator"] != acting
    )
    victim["thresholds"][0] |= {"min": 2000}
    write_zoned_case(tmp_path, 2, zoned_parameters(excuses=True), crac)
    (tmp_path / "glsk.xml").unlink()
    return tmp_path, victim["id"]


def test_an_excused_overload_is_never_hidden(excusing, cli):
    folder, victim = excusing
    run = cli("solve", *flags_of(folder), "-o", folder / "out.json", "--format", "json")
    assert run.json["worst_margin"] < -1000 < 1000 < run.json["objective_value"]
    assert run.json["limiting_cnec"] == victim
    assert re.search(rf"excused-overload.*{victim}", run.err)
    run = cli("assess", *flags_of(folder), "--result", folder / "out.json")
    assert run.code == 1 and "the grid is overloaded" in run.out and "not excused" in run.out


def test_nobody_is_excused_where_no_overload_is_asked_for(excusing):
    solution = solved(excusing[0], objective="actions")
    assert solution.objective_value is None and "no TSO is excused" in messages(solution)


def test_an_excused_overload_counts_in_a_goal(excusing):
    solution = solved(excusing[0], rules=ralim.parse("minimize overload\nmaximize margin"))
    overload, margin = (goal["value"] for goal in solution.as_json()["goals"])
    assert overload == pytest.approx(-solution.worst_margin) and margin == pytest.approx(-overload)
    assert overload > 1000 and "no TSO is excused" in messages(solution)


def test_explain_prices_a_rule_in_relative_margin_and_reports_the_readings(tmp_path, cli, write):
    write_zoned_case(
        tmp_path, 4, zoned_parameters(relative=FIXED, loop_flows=FIXED, cost=0.01), roomy_crac()
    )
    rules, report = write("none.rules", "max_ra <= 0"), tmp_path / "report.html"
    run = cli("explain", rules, *flags_of(tmp_path, "glsk"), "--report", report, "--format", "json")
    truth, (price,) = CoreTruth(tmp_path), run.json["rules"]
    gain = truth.worth(price["actions_if_dropped"]).margin - truth.worth([]).margin
    assert gain > 1 and price["gain_if_dropped"] == pytest.approx(gain, abs=0.05)
    assert run.json["worst_relative_margin"] != run.json["worst_margin"]
    page = report.read_text("utf-8")
    assert all(words in page for words in ("PTDF sum", "Commercial flow", "MW relative"))


def test_a_study_reads_each_cases_files_and_notices_a_change(tmp_path, cli):
    case = write_zoned_case(
        tmp_path / "cases" / "a", 4, zoned_parameters(relative=FIXED), roomy_crac()
    )
    (rules := tmp_path / "free.rules").write_text("")
    study = "study", rules, "--cases", case.parent, "-o", tmp_path / "out.csv"
    (first,) = cli(*study, "--jobs", "1", "--format", "json").json["rows"]
    assert first["objective_value"] == pytest.approx(solved(case).worst_relative_margin, abs=0.01)
    (case / "glsk.xml").write_text(glsk_text((DAY, KEYS | {"NL": ({"N2": 1}, {})})))
    (second,) = cli(*study, "--jobs", "1", "--format", "json").json["rows"]
    assert abs(second["objective_value"] - first["objective_value"]) > 1


def test_without_a_glsk_the_warnings_name_the_flag(tmp_path, cli):
    write_zoned_case(tmp_path, 1, zoned_parameters(relative=FIXED, loop_flows=FIXED))
    run = cli("solve", *flags_of(tmp_path, "refprog"), "--range-only", "--format", "json")
    needs = [each for each in run.json["diagnostics"] if "`--glsk`" in each["message"]]
    assert [each["code"] for each in needs] == ["left-out"] * 3
    assert (run.json["worst_relative_margin"], run.json["loop_flow_cost"]) == (None, 0)


def test_what_the_network_lacks_is_named(tmp_path):
    write_zoned_case(tmp_path, 3, zoned_parameters(relative=TOPO, loop_flows=TOPO))
    keys = KEYS | {"DE": ({"GONE": 1}, {}), "NL": ({"N1": 1, "LOST": 1}, {})}
    (tmp_path / "glsk.xml").write_text(glsk_text((DAY, keys)))
    solution = solved(tmp_path, range_only=True)
    assert "not in service: LOST, GONE" in messages(solution)
    assert re.search(r"drop out of the `ptdf-boundaries`: \S+ \(DE\)", messages(solution))
    assert re.search(r"make no commercial flow: .*\(DE\), .*\(BE\)", messages(solution))
    worth = CoreTruth(tmp_path).worth(solution.as_json()["actions"])
    assert solution.objective_value == pytest.approx(worth.margin, abs=0.05)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "glsk.xml",
            '_Block>\n      <TimeInterval v="2026-01-13T23:00Z/2026-01-14T23:00Z',
            '_Block>\n      <TimeInterval v="2025-01-13T23:00Z/2025-01-14T23:00Z',
            "has nothing for 2026-01-14T10:30",
        ),
        ("glsk.xml", 'Factor v="3"', 'Factor v="0,75"', "`0,75`, which is no number"),
        ("glsk.xml", 'NodeName v="', 'NodeName v="X', "no node of this GLSK file"),
        ("glsk.xml", '"Z05"', '"Z09"', "`BusinessType` `Z09`"),
        ("glsk.xml", "</GSKDocument>", "", "not valid XML"),
        ("glsk.xml", "GSKDocument", "PublicationDocument", "give it with `--refprog`"),
        ("refprog.xml", "PT60M", "hourly", "`Resolution` is `hourly`"),
        ("refprog.xml", 'Pos v="12"', 'Pos v="11"', "more than once"),
        ("crac.json", "10:30:00+01:00", "10:30", "has no offset"),
        (
            "crac.json",
            '"inputThresholdUnit": "',
            '"inputThresholdUnit": "k',
            "`inputThresholdUnit`",
        ),
        ("parameters.json", "{NL}-{DE}", "NL/DE", "a signed sum"),
        ("parameters.json", "{NL}-{DE}", "{NL}-{XX}", "`XX` is no country"),
        ("parameters.json", "WITH_TOPO", "ALWAYS", "one of FIXED_PTDF"),
    ],
)
def test_a_fault_is_named_with_its_file(name, old, new, words, tmp_path, cli):
    write_zoned_case(tmp_path, 1, zoned_parameters(relative=TOPO, loop_flows=TOPO))
    path = tmp_path / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    run = cli("solve", *flags_of(tmp_path, "glsk", "refprog"))
    assert run.code == 2 and words in run.err
    assert ("refprog.xml" if words == "has no offset" else name) in run.err


def test_the_files_are_read_at_the_timestamp_however_they_are_saved(tmp_path):
    write_zoned_case(tmp_path, 1, zoned_parameters(loop_flows=FIXED))
    exchanges = {("NL", "FR"): {11: 100, 12: 900}, ("NL", "HUB-AT-E3-------"): {12: 50}}
    (tmp_path / "refprog.xml").write_text(refprog_text(exchanges))
    hubs = '<Configuration><VirtualHub Eic="HUB-AT-E3-------" NodeName="E3"/></Configuration>'
    (tmp_path / "hubs.xml").write_text(hubs)
    later = "2026-01-14T10:00Z"
    truth = CoreTruth(tmp_path, later)
    cnec = truth.cnecs["preventive", None][-1]
    expected = truth.loop_flow(cnec, 1, ())
    assert abs(expected - CoreTruth(tmp_path).loop_flow(cnec, 1, ())) > 10
    for path in tmp_path.glob("*.xml"):
        path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    solved(tmp_path, later, range_only=True).write(tmp_path / "out.json")
    results = json.loads((tmp_path / "out.json").read_text())["flowCnecResults"]
    (own,) = (each["initial"] for each in results if each["flowCnecId"] == cnec["id"])
    assert own["megawatt"]["side1"]["loopFlow"] == pytest.approx(expected, abs=0.02)
