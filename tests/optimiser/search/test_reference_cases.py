"""OpenRAO's own scenarios and a large grid. They are skipped where the cases are absent."""

import json

import pytest

import ralim
from ralim.evaluate import uses
from support.openrao import margin_by_load_flows

pytestmark = pytest.mark.grid

TOLERANCES = {"MW": 1, "A": 2}


def solved(folder, **options):
    network, applied = next(folder.glob("network.*")), folder / "result.json"
    return ralim.solve(
        None,
        folder / "crac.json",
        network,
        parameters=folder / "parameters.json",
        applied=applied,
        **options,
    )


def range_faults(folder, solution):
    """Each move against the CRAC's own text of ranges and usage rules."""
    crac = json.loads((folder / "crac.json").read_text())
    entries = {
        each["id"]: each for key in crac if key.endswith("RangeActions") for each in crac[key]
    }
    sizes = {
        (use.action.id, state): use
        for state, each in uses(solution.case, solution.plan).items()
        for use in each
    }
    for move in solution.plan:
        if move.action not in entries or solution.case.instant_kinds[move.state.instant] == "auto":
            continue
        entry, use = entries[move.action], sizes[move.action, move.state]
        rules = [rule for key in entry if key.endswith("UsageRules") for rule in entry[key]]
        if not any(
            r["instant"] == move.state.instant
            and (
                move.state.contingency is None
                or r.get("contingencyId") in (None, move.state.contingency)
            )
            for r in rules
        ):
            yield move
        value, start, size = (
            (move.setpoint, use.action.initial, use.variation)
            if move.tap is None
            else (move.tap, use.action.initial_tap, use.steps)
        )
        for each in entry.get("ranges", []):
            low, high = each.get("min", -1e9) - 1e-6, each.get("max", 1e9) + 1e-6
            inside = {
                "absolute": low <= value <= high,
                "relativeToInitialNetwork": low <= value - start <= high,
                "relativeToPreviousInstant": size <= max(high, -low),
            }
            if not inside[each.get("rangeType", "absolute")]:
                yield move


def test_openraos_scenarios_are_solved_as_well_or_better(cases):
    index = json.loads((cases / "openrao" / "index.json").read_text())
    scenarios = {name: each for name, each in index.items() if "worst_margin" in each}
    assert len(scenarios) > 100
    for name, expected in scenarios.items():
        folder = cases / "openrao" / name
        solution = solved(folder)
        assert not ralim.audit(None, solution.case, solution.plan).violations, name
        assert not list(range_faults(folder, solution)), name
        # OpenRAO may round a tap into an MNEC violation that costs more than the margin it buys.
        costs = list(json.loads((folder / "result.json").read_text())["costResults"].values())[-1]
        theirs = expected["worst_margin"] - costs["virtualCost"].get("mnec-cost", 0)
        assert solution.unit == expected["unit"], name
        assert solution.worst_margin - solution.mnec_cost >= theirs - TOLERANCES[solution.unit], (
            name
        )


def test_highs_finds_the_same_margins_on_the_scenarios_with_limits(cases):
    index = json.loads((cases / "openrao" / "index.json").read_text())
    for name in [name for name, each in index.items() if "limits" in each["features"]]:
        scip, highs = (
            solved(cases / "openrao" / name, solver=solver).worst_margin
            for solver in ("scip", "highs")
        )
        assert highs == pytest.approx(scip, abs=0.05), name


@pytest.mark.parametrize(
    ("rules", "options", "least"),
    [
        (None, ["--sequential"], 24.65),
        ("ra_usage_limits.rules", ["--sequential"], 24.65),
        (None, [], 48),
    ],
)
def test_pegase1354(rules, options, least, cases, cli, repository, tmp_path):
    folder = cases / "grids" / "pegase1354"
    given = [*([repository / "rules" / rules] if rules else []), "--crac", folder / "crac.json"]
    grid = ("--network", folder / "network.xiidm.gz", "--parameters", folder / "parameters.json")
    found = cli(
        "solve", *given, *grid, *options, "-o", tmp_path / "plan.json", "--format", "json"
    ).json
    assert found["worst_margin"] >= least
    assert found["bound"] is None if options else found["bound"] >= 51.195
    assert margin_by_load_flows(folder, found["actions"]) == pytest.approx(
        found["worst_margin"], abs=1e-3
    )
    assert cli("audit", *given, "--result", tmp_path / "plan.json").code == 0
