"""Days on parallel lines, whose flows can be worked out by hand. MAIN carries half of what A
sends, a third with SPARE 1 closed, and may carry 220 MW."""

import json
import os
import signal
import zipfile

import pytest

import ralim
from ralim.cli import solving
from ralim.optimiser import session
from ralim.optimiser.period import times
from ralim.optimiser.result import day_solution
from ralim.optimiser.result.views import view_of
from support import parallel_lines as lines
from support.grids import write_json
from support.parallel_lines import CURATIVE, closing, cnec, write_parallel_day

pytestmark = pytest.mark.grid

POWERS = {8: 400, 9: 600, 10: 420, 11: 630}
ONE_CHANGE = ralim.parse("max_changes per day <= 1")


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return write_parallel_day(tmp_path_factory.mktemp("day"), POWERS, [closing("spare", "SPARE 1")])


def used(solution):
    return [sorted(move.action for move in time.plan) for time in solution.times]


def solved(folder, text="", **options):
    return ralim.solve(ralim.parse(text), ralim.read_day(folder), **options)


def test_no_change_is_made_that_the_day_is_as_good_without(day):
    solution = solved(day)
    assert (solution.status, solution.worst_margin) == ("optimal", pytest.approx(10, abs=0.01))
    assert used(solution) == [[], ["spare"], ["spare"], ["spare"]]


def test_a_curative_move_is_left_only_where_the_day_needs_it(tmp_path):
    for hour, power in {8: 100, 9: 480}.items():
        network = lines.add_pst(lines.make_network())
        network.update_generators(id="GA", target_p=power)
        network.update_loads(id=["NEAR", "FAR"], p0=[power / 2 + 0.001, power / 2])
        pst = lines.moving("pst", -5, 5, CURATIVE, networkElementId="PST")
        folder = tmp_path / f"20260114T{hour:02}00"
        lines.write_parallel_lines(
            folder, [], [cnec("curative", 220)], network, pstRangeActions=[pst]
        )
        (folder / "parameters.json").replace(tmp_path / "parameters.json")
    assert used(solved(tmp_path)) == [[], ["pst"]]


def test_an_infeasible_day_names_the_rules_and_the_times_at_fault(day):
    text = """
    idle: max_ra <= 3
    must: max_topo >= 1 on preventive during 09:00-10:00
    stay: min_on 4 h for actions
    work: forbid spare during 11:00-12:00
    """
    solution = solved(day, "\n".join(line.strip() for line in text.splitlines()))
    assert (solution.status, solution.worst_margin) == ("infeasible", None)
    assert solution.conflicting_rules == ("must", "stay", "work")
    assert {9, 11} <= {time.hour for time in solution.conflicting_times} <= {8, 9, 10, 11}


def test_a_failed_load_flow_is_named_and_the_day_has_no_margin(tmp_path, cli):
    write_parallel_day(tmp_path, {8: 400, 9: 400}, [closing("spare", "SPARE 1")])
    write_json(tmp_path / "parameters.json", lines.make_parameters(dc=False))
    network = lines.make_network()
    network.update_loads(id="FAR", p0=200, q0=90_000)
    (tmp_path / "9/network.xiidm").write_text(network.save_to_string(), encoding="utf-8")
    code, out, err = run = cli("solve", "--day", tmp_path, "--format", "json")
    assert (code, run.json["status"], run.json["worst_margin"]) == (1, "no_solution", None)
    assert [state["time"] for state in run.json["failed_states"]] == ["2026-01-14T09:00:00+01:00"]
    assert [time["worst_margin"] is None for time in run.json["times"]] == [False, True]
    assert any("09:00" in each["message"] for each in run.json["diagnostics"]), out + err


def test_with_no_time_at_all_the_day_is_still_legal(day):
    solution = solved(day, "max_topo >= 1 on preventive during 08:00-09:00", time_limit=0)
    assert (solution.status, solution.stopped_early) == ("feasible", True)
    assert used(solution)[0] == ["spare"]
    assert solution.times[0].worst_margin == pytest.approx(220 - 400 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("stage", "margin"),
    [("rating plans", 220 - 630 / 2), ("listing", 220 - 630 / 2), ("linking", 220 - 630 / 3)],
)
def test_ctrl_c_gives_the_best_legal_day_so_far(day, stage, margin):
    """The times' own best plans come before any master problem."""
    shown = []

    def progress(what, done, total):
        if what.startswith(stage) and not any(each.startswith(stage) for each, _ in shown):
            os.kill(os.getpid(), signal.SIGINT)
        shown.append((what, total))

    with session.open_day_session(day, progress=progress) as opened:
        solution = opened.solve(ONE_CHANGE)
    assert solution.stopped_early
    assert solution.status == ("optimal" if stage == "linking" else "feasible")
    assert solution.worst_margin == pytest.approx(margin, abs=0.01)
    assert ("opening the times", len(POWERS)) in shown


def test_progress_has_the_best_value_and_its_bound(day):
    shown = []
    with session.open_day_session(day, progress=lambda what, *_: shown.append(what)) as opened:
        opened.solve(ONE_CHANGE)
    assert any(each.endswith("best overload 175.00 MW") for each in shown)
    assert shown[-1].endswith("best margin 10.00 MW, bound 10.00 MW")


@pytest.mark.parametrize("seconds", [0, 3600])
def test_off_a_terminal_only_a_long_run_shows_its_progress(day, cli, monkeypatch, seconds):
    monkeypatch.setattr(solving, "_SECONDS_BETWEEN_LINES", seconds)
    _, _, err = run = cli("solve", "--day", day, "--format", "json")
    assert run.json["status"] == "optimal"
    assert ("best margin 10.00 MW, bound 10.00 MW" in err) == (seconds == 0)


def test_workers_give_the_same_day_also_if_one_dies(day, monkeypatch):
    monkeypatch.setattr(times, "_WORTH_WORKERS", 0)
    with session.open_day_session(day, jobs=2) as opened:
        first = view_of(opened.solve(ONE_CHANGE))
        (worker,) = opened.engine._times._workers[0]._processes.values()
        worker.kill()
        second = view_of(opened.solve(ralim.parse("max_ra <= 1\nmax_changes per day <= 1")))
    assert first.as_json() == second.as_json() == solved(day, "max_changes per day <= 1").as_json()


def test_a_dask_cluster_gives_the_same_day(day, cli, tmp_path):
    cluster = pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster:
        remote = ("--scheduler", cluster.scheduler_address, "-o", tmp_path / "out.zip")
        assert cli("solve", "--day", day, "--format", "json", *remote).json == solved(day).as_json()
    assert len(zipfile.ZipFile(tmp_path / "out.zip").namelist()) == len(POWERS) + 1


@pytest.mark.parametrize("name", ["out", "out.zip"])
def test_results_are_written_whole_or_not_at_all(day, name, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    solved(day, "max_ra <= 0").write(tmp_path / name)
    before, solution, real = contents(), solved(day), day_solution.rao_result

    def rao_result(problem, *rest):
        if problem.case.time.hour == 11:
            raise KeyboardInterrupt
        return real(problem, *rest)

    monkeypatch.setattr(day_solution, "rao_result", rao_result)
    with pytest.raises(KeyboardInterrupt):
        solution.write(tmp_path / name)
    assert contents() == before != {}


@pytest.mark.parametrize(
    ("version", "more", "powers"),
    [
        ("1.0", {}, [400, 440, 400, 440]),
        ("1.0", {"upwardPowerGradient": 30}, [400, 430, 400, 430]),
        ("1.1", {"downwardPowerGradient": -25}, [400, 425, 400, 440]),
    ],
)
def test_a_generator_keeps_its_gradients_and_audit_checks_them(
    version, more, powers, tmp_path, cli
):
    day = write_parallel_day(tmp_path / "day", {8: 400, 9: 600, 10: 400, 11: 600})
    for hour, power in {8: 400, 9: 600, 10: 400, 11: 600}.items():
        crac = json.loads((day / f"{hour}/crac.json").read_text())
        # A cannot send more than its schedule, and each MW less costs 1.
        units = lines.redispatch()
        units[0] |= {"variationCosts": {"up": 1, "down": 1}}
        units[0]["ranges"][0]["max"] = power
        write_json(day / f"{hour}/crac.json", crac | {"injectionRangeActions": units})
    assert cli("solve", "--day", day, "--objective", "cost", "-o", tmp_path / "free").code == 0
    head = {"type": "OpenRAO Time-Coupled Constraints", "version": version}
    limits = [{"generatorId": "GA", **more}]
    write_json(day / "constraints.json", head | {"generatorConstraints": limits})
    solution = solved(day, objective="cost")
    sent = [2 * (220 - time.worst_margin) for time in solution.times]
    assert (solution.status, sent) == ("optimal", pytest.approx(powers, abs=0.01))
    audit = cli("audit", "--day", day, "--result", tmp_path / "free", "--format", "json")
    assert {each["rule"] for each in audit.json["violations"]} == set(more)
