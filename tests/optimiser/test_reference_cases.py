"""OpenRAO's own scenarios and a large grid. They are skipped where the cases are absent."""

import json

import pytest

import ralim
from ralim.evaluate import uses
from ralim.optimiser.grid.powsybl import library
from support.openrao import margin_by_load_flows
from support.truth import Truth

pytestmark = pytest.mark.grid

TOLERANCES = {"MW": 1, "A": 2}


def solved(folder, **options):
    network = next(folder.glob("network.*"))
    return ralim.solve(
        None,
        folder / "crac.json",
        network,
        parameters=folder / "parameters.json",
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


def scenarios(cases):
    index = json.loads((cases / "openrao" / "index.json").read_text())
    assert len(index) > 190
    return [(cases / "openrao" / name, expected) for name, expected in index.items()]


def shortfalls(folder, expected, solution):
    if ralim.audit(None, solution.case, solution.plan).violations:
        yield "breaks a limit"
    yield from range_faults(folder, solution)
    if solution.unit != expected["unit"] or solution.worst_margin is None:
        yield f"{solution.status} in {solution.unit}"
    elif "cost" in expected:
        ours = solution.cost + 1000 * max(0, -solution.worst_margin)
        if ours > expected["cost"] + 1000 * expected["overload"] + 1e-6:
            yield f"costs {ours}"
    else:
        # OpenRAO may round a tap into an MNEC violation that costs more than the margin it buys.
        theirs = expected["worst_margin"] - expected.get("mnec_cost", 0)
        if solution.worst_margin - solution.mnec_cost < theirs - TOLERANCES[solution.unit]:
            yield f"{solution.worst_margin} against {theirs}"


def test_openraos_scenarios_with_its_network_actions_applied(cases):
    faults = {
        folder.name: list(
            shortfalls(folder, expected, solved(folder, applied=folder / "result.json"))
        )
        for folder, expected in scenarios(cases)
        if "worst_margin" in expected
    }
    assert {name: its for name, its in faults.items() if its} == {}


def test_openraos_scenarios_with_nothing_given_and_openrao_loads_each_result(cases, tmp_path):
    faults, powsybl = {}, library()
    for folder, expected in scenarios(cases):
        solution = solved(folder)
        faults[folder.name] = list(shortfalls(folder, expected, solution))
        solution.write(tmp_path / "result.json")
        network = powsybl.network.load(next(folder.glob("network.*")))
        crac = powsybl.rao.Crac.from_file_source(network, str(folder / "crac.json"))
        loaded = powsybl.rao.RaoResult.from_file_source(crac, str(tmp_path / "result.json"))
        if loaded.get_flow_cnec_results()["flow"].isna().all():
            faults[folder.name].append("no flows")
    assert {name: its for name, its in faults.items() if its} == {}


@pytest.mark.parametrize("kind", ["faults", "wrong-answers"])
def test_the_cases_with_known_values(kind, cases, cli):
    index, found, expected = json.loads((cases / kind / "index.json").read_text()), {}, {}
    for name, entry in index.items():
        folder, flags = cases / kind / name, entry.get("flags", [])
        files = {"--crac": "crac.json", "--network": "network.*", "--parameters": "parameters.json"}
        for flag, pattern in (files | {"--applied": "applied.json"}).items():
            flags = [*flags, *(part for file in folder.glob(pattern) for part in (flag, file))]
        run = cli("solve", *folder.glob("case.rules"), *flags, "--format", "json")
        for key in entry.keys() & {"worst_margin", "objective_value"}:
            found[name, key], expected[name, key] = run.json[key], entry[key]
    assert len(found) >= len(index) > 0
    assert found == pytest.approx(expected, abs=0.5)


def test_the_parameter_files_of_each_release(cases, small_case):
    folder, _ = small_case
    files = sorted((cases / "formats" / "parameters").glob("rao-*.json"))
    solutions = [
        ralim.solve(
            None, folder / "crac.json", folder / "network.xiidm", parameters=file, sequential=True
        )
        for file in files
    ]
    assert [solution.unit for solution in solutions] == ["MW"] * 5 + ["A"]
    assert all(solution.worst_margin > solution.initial_margin for solution in solutions)


def test_switching1354_in_sequence(cases):
    folder = cases / "grids" / "switching1354"
    solution = solved(folder, sequential=True)
    assert solution.worst_margin >= 101.58
    assert solution.margins("curative") == pytest.approx(
        Truth(folder).margins(solution.as_json()["actions"]), abs=0.02
    )


def test_highs_finds_the_same_margins_on_the_scenarios_with_limits(cases):
    index = json.loads((cases / "openrao" / "index.json").read_text())
    for name in [name for name, each in index.items() if "limits" in each["features"]]:
        scip, highs = (
            solved(
                cases / "openrao" / name,
                solver=solver,
                applied=cases / "openrao" / name / "result.json",
            ).worst_margin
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
