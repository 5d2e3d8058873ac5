"""`solve` acts only in the states that exist for OpenRAO. The compiler's commands keep them all."""

import json

import pytest

import ralim
from support.openrao import load_in_openrao
from support.parallel_lines import AUTO, CURATIVE, LOSS, closing, cnec

pytestmark = pytest.mark.grid

NAMED = {"onContingencyStateUsageRules": [{"instant": "auto", "contingencyId": LOSS}]}


@pytest.mark.parametrize(
    ("usage", "instants", "acts"),
    [
        (AUTO, ["auto"], True),
        (AUTO, ["curative"], False),
        (NAMED, ["curative"], True),
        (NAMED, [], False),
    ],
    ids=["by a CNEC", "an instant rule makes none", "by a rule", "no CNEC at all"],
)
def test_an_automaton_acts_only_in_a_state_that_exists(usage, instants, acts, parallel, tmp_path):
    cnecs = [cnec("preventive", 900), *(cnec(instant, 500) for instant in instants)]
    run = parallel([closing("one", "SPARE 1", usage=usage)], "-o", tmp_path / "r.json", cnecs=cnecs)
    assert bool(run.json["actions"]) == acts
    assert run.err.count("a state that does not exist") == (not acts)
    load_in_openrao(tmp_path, tmp_path / "r.json")


def test_a_lower_limit_does_not_reach_a_state_that_does_not_exist(parallel, cli, tmp_path):
    actions = [closing("one", "SPARE 1", usage=CURATIVE)]
    run = parallel(actions, rules="max_ra >= 1 on curative", cnecs=[cnec("outage", 700)])
    assert run.json["actions"] == []
    assert f"curative after {LOSS} (one)" in run.err


def test_the_compiler_keeps_every_state(parallel, tmp_path):
    parallel([closing("one", "SPARE 1", usage=CURATIVE)])
    plan = ralim.Plan([ralim.Move("one", ralim.State("curative", LOSS))])
    audit = ralim.audit(ralim.parse("max_ra <= 0"), ralim.read_crac(tmp_path / "crac.json"), plan)
    assert [violation.rule for violation in audit.violations] == ["max_ra"]


def test_scenario_1_5_1_1_fires_no_more_automatons_than_openrao(cases):
    folder = cases / "openrao" / "1.5.1.1"
    files = folder / "crac.json", next(folder.glob("network.*"))
    solution = ralim.solve(None, *files, parameters=folder / "parameters.json")
    watched = {c.get("contingencyId") for c in json.loads(files[0].read_text())["flowCnecs"]}
    assert set(solution.case.contingencies) - watched or len(watched) < 3
    assert {move.state.contingency for move in solution.plan} <= watched | {None}
