import json
from collections import Counter

import pytest

import ralim
from support.grids import make_crac, make_result

OUTAGE = "loss of N2-S2"
RESULT = make_result(
    ("pst_north", "preventive", None, 2),
    ("pst_north", "curative", OUTAGE, 5),
    ("pst_east", "curative", OUTAGE, -1),
)


def test_a_violation_names_rule_state_tso_value_bound_and_actions(cli, write):
    rules = write("a.rules", "taps: max_elementary_actions per tso <= 2")
    run = cli(
        "audit",
        rules,
        "--crac",
        write("crac.json", make_crac()),
        "--result",
        write("result.json", RESULT),
        "--format",
        "json",
    )
    assert run.code == 1
    assert run.json["violations"] == [
        {
            "rule": "taps",
            "instant": "curative",
            "contingency": OUTAGE,
            "tso": "NORTH",
            "value": 3,
            "bound": 2,
            "actions": ["pst_north"],
            "sense": "<=",
            "group": "NORTH",
        }
    ]


def test_the_cracs_limits_apply_unless_rules_replace_them(cli, write):
    files = (
        "--crac",
        write("crac.json", make_crac(limits=[{"instant": "curative", "max-ra": 1}])),
        "--result",
        write("result.json", RESULT),
    )
    assert cli("audit", *files).code == 1
    replaced = cli("audit", write("a.rules", "max_ra <= 2"), *files)
    assert (replaced.code, "replace this CRAC's own limits" in replaced.err) == (0, True)


@pytest.mark.parametrize(
    "move",
    [
        ("ghost", "preventive", None, 1),
        ("pst_east", "curative", "ghost", 1),
        ("pst_east", "ghost", OUTAGE, 1),
    ],
)
def test_an_unknown_action_or_state_is_an_error_not_a_pass(move, cli, write):
    run = cli(
        "audit",
        "--crac",
        write("crac.json", make_crac()),
        "--result",
        write("result.json", make_result(move)),
    )
    assert (run.code, "result.json:" in run.err, "`ghost`" in run.err) == (2, True, True)


def test_a_failed_result_does_not_pass_in_silence(cli, write):
    result = write("result.json", make_result() | {"computationStatus": "failure"})
    assert (
        "failed-result"
        in cli("audit", "--crac", write("crac.json", make_crac()), "--result", result).err
    )


def test_degrees_need_the_network_and_say_so(cli, write, small_case):
    folder, _ = small_case
    arguments = (
        "audit",
        write("a.rules", "sum(variation of actions where kind is pst) <= 3.5 deg"),
        "--crac",
        folder / "crac.json",
        "--result",
        write("result.json", RESULT),
    )
    without = cli(*arguments)
    assert (
        without.code,
        "the network is needed for the tap table of `pst_north`" in without.err,
    ) == (2, True)
    assert cli(*arguments, "--network", folder / "network.xiidm").code == 1


def counted_by_hand(crac, result):
    """The uses in each preventive and curative state, straight from the two files."""
    instants = [each["id"] for each in crac.get("instants", [])] or [
        "preventive",
        "outage",
        "auto",
        "curative",
    ]
    elements = {
        each["id"]: each.get("networkElementId", each["id"])
        for key in crac
        if key.endswith("RangeActions")
        for each in crac[key]
    }
    counts = Counter(
        (s["instant"], s.get("contingency"))
        for each in result["networkActionResults"]
        for s in each["activatedStates"]
    )
    moves = [
        (entry, state)
        for entry in result["rangeActionResults"]
        for state in entry.get("activatedStates", [])
    ]
    for entry, state in moves:
        before = [
            other
            for owner, other in sorted(moves, key=lambda move: instants.index(move[1]["instant"]))
            if elements[owner["rangeActionId"]] == elements[entry["rangeActionId"]]
            and instants.index(other["instant"]) < instants.index(state["instant"])
            and other.get("contingency") in (None, state.get("contingency"))
        ]
        start = (
            before[-1].get("tap", before[-1].get("setpoint"))
            if before
            else entry.get("initialTap", entry.get("initialSetpoint"))
        )
        counts[state["instant"], state.get("contingency")] += (
            state.get("tap", state.get("setpoint")) != start
        )
    return {state: count for state, count in counts.items() if not state[0].startswith("auto")}


def test_openraos_results_keep_their_own_limits_and_break_tighter_ones_as_counted(cases):
    folders = sorted(path.parent for path in (cases / "openrao").glob("*/result.json"))
    assert len(folders) > 100
    for folder in folders:
        crac, result = folder / "crac.json", folder / "result.json"
        assert not ralim.audit(None, crac, result).violations, folder.name
        counts = counted_by_hand(json.loads(crac.read_text()), json.loads(result.read_text()))
        for bound in (0, 1):
            violations = ralim.audit(
                ralim.parse(f"max_ra <= {bound} per_state"), crac, result
            ).violations
            expected = {state: count for state, count in counts.items() if count > bound}
            assert {(v.instant, v.contingency): v.value for v in violations} == expected, (
                folder.name
            )
