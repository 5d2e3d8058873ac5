import csv
import multiprocessing
import os
import shutil
import signal
import threading
import time

import pytest

import ralim
from ralim.optimiser.study import study as study_module
from ralim.optimiser.study.table import read_rows, summarise, write_rows
from support import grids
from support.parallel_lines import closing, write_parallel_day, write_parallel_lines

pytestmark = pytest.mark.grid

HOURS = ["=SUM(1)", "hour 1", "hour 2"]


def local_cluster(workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
    )


@pytest.fixture
def study(cli, write, tmp_path):
    for seed, name in enumerate(HOURS, 1):
        grids.write_case(tmp_path / "cases" / name, grids.make_crac(seed), grids.make_network(seed))
    rules = [write(f"{n}.rules", f"max_ra <= {n}") for n in (1, 0)]

    def run(*options):
        done = cli(
            "study",
            *rules,
            "--cases",
            tmp_path / "cases",
            "-o",
            tmp_path / "out.csv",
            "--format",
            "json",
            *options,
        )
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            return done, list(csv.DictReader(file))

    return run


def test_a_faulty_case_loses_nothing_and_a_second_run_resumes(study, cli, tmp_path):
    crac = tmp_path / "cases" / "hour 1" / "crac.json"
    whole = crac.read_text()
    crac.write_text(whole[:500])
    first, rows = study()
    assert (first.code, [row["status"] for row in rows]) == (
        1,
        ["optimal"] * 2 + ["error"] * 2 + ["optimal"] * 2,
    )
    assert "crac.json" in rows[2]["message"]
    assert rows[0]["case"] == "'=SUM(1)"

    crac.write_text(whole)
    second, rows = study()
    assert (second.code, second.json["resumed"]) == (0, 4)
    alone = cli(
        "solve",
        tmp_path / "1.rules",
        *grids.write_case(tmp_path / "alone", grids.make_crac(2), grids.make_network(2)),
        "--format",
        "json",
    )
    assert float(rows[2]["worst_margin"]) == alone.json["worst_margin"]
    losses = [
        float(a["worst_margin"]) - float(b["worst_margin"])
        for a, b in zip(rows[::2], rows[1::2], strict=True)
    ]
    summary = second.json["summary"][1]
    assert (summary["worse"], summary["mean_change"]) == (
        3,
        pytest.approx(-sum(losses) / 3, abs=1e-3),
    )

    (tmp_path / "0.rules").write_text("max_ra <= 2")
    (tmp_path / "1.rules").write_text("# only a comment is new\nmax_ra <= 1")
    assert study()[0].json["resumed"] == 3


def test_a_killed_process_loses_nothing(study):
    killed = []

    def kill_one():
        while not (children := multiprocessing.active_children()):
            time.sleep(0.02)
        time.sleep(0.3)
        os.kill(children[0].pid, signal.SIGKILL)
        killed.append(children[0].pid)

    threading.Thread(target=kill_one, daemon=True).start()
    done, rows = study("--jobs", "2")
    assert (len(killed), done.code, len(rows)) == (1, 0, 6)


def test_a_dask_cluster_gives_the_same_csv_though_a_worker_is_killed(study, tmp_path, monkeypatch):
    _, local = study()
    (tmp_path / "out.csv").unlink()
    with local_cluster(2) as cluster:
        write_rows, pids = study_module.write_rows, [each.pid for each in cluster.workers.values()]

        def write_and_kill(*arguments):
            write_rows(*arguments)
            while pids[1:]:
                os.kill(pids.pop(), signal.SIGKILL)

        monkeypatch.setattr(study_module, "write_rows", write_and_kill)
        done, remote = study("--scheduler", cluster.scheduler_address)
    assert (done.code, len(pids), remote) == (0, 1, local)


def test_another_file_is_never_written_over(cli, write, small_case, tmp_path):
    shutil.copytree(small_case[0], tmp_path / "cases" / "one")
    precious = write("notes.csv", "my,notes\n")
    assert (
        cli("study", write("a.rules", ""), "--cases", tmp_path / "cases", "-o", precious).code == 2
    )
    assert precious.read_text() == "my,notes\n"


def test_a_margin_that_is_no_number_is_not_taken_for_a_secure_one(write):
    spoilt = write(
        "old.csv",
        "case,rules,status,worst_margin,unit,bound,limiting_cnec,actions,message,fingerprint\n"
        "h1,a.rules,optimal,NaN,MW,,line,3,,0123456789abcdef\n",
    )
    with pytest.raises(ralim.InputError, match="not a study's CSV"):
        read_rows(spoilt)


def test_a_table_of_format_1_opens_with_the_same_meaning(write):
    old = write(
        "old.csv",
        "case,rules,status,worst_margin,unit,bound,limiting_cnec,actions,message,fingerprint\r\n"
        "h1,a.rules,optimal,-5.5,MW,-5.5,line,3,,0123456789abcdef\r\n"
        "h1,b.rules,feasible,19.25,MW,,'=line,4,a remark,fedcba9876543210\r\n",
    )
    rows = read_rows(old)
    assert rows[1][:10] == (
        "h1",
        "b.rules",
        "feasible",
        19.25,
        "MW",
        None,
        "=line",
        4,
        "a remark",
        "fedcba9876543210",
    )
    assert [(each.objective, each.mean_change) for each in summarise(rows)] == [
        ("margin", 0),
        ("margin", 24.75),
    ]
    write_rows(old, rows)
    assert read_rows(old) == rows


def test_a_study_compares_in_the_objectives_unit(cli, write, tmp_path):
    actions = [
        closing("big", "SPARE 1", 20),
        closing("a", "SPARE 2", 30),
        closing("b", "SPARE 3", 30),
    ]
    write_parallel_lines(tmp_path / "cases" / "one", actions)
    rules = write("free.rules", "max_ra <= 5"), write("strict.rules", "forbid big")
    options = ("--cases", tmp_path / "cases", "-o", tmp_path / "out.csv", "--format", "json")
    _, strict = cli("study", *rules, *options, "--objective", "cost").json["summary"]
    assert (strict["mean_value"], strict["mean_change"], strict["worse"]) == (60, -40, 1)
    assert cli("study", *rules, *options, "--objective", "actions").json["resumed"] == 0


@pytest.fixture
def study_of_days(cli, write, tmp_path):
    """With no switching, Monday is 80 MW over its limit twice, and Tuesday once."""
    for name, powers in {"monday": (600, 300, 600), "tuesday": (300, 300, 600)}.items():
        spare = [closing("one", "SPARE 1")]
        write_parallel_day(tmp_path / "days" / name, dict(enumerate(powers, 8)), spare)
    rules = [write(f"{n}.rules", f"max_changes per day <= {n}") for n in (1, 0)]

    def run(flag, *options):
        output = ("-o", tmp_path / "out.csv", "--format", "json")
        return cli("study", *rules, flag, tmp_path / "days", *output, *options).json

    return run


@pytest.mark.parametrize("flag", ["--days", "--cases"])
def test_a_day_is_one_case_and_a_changed_hour_solves_it_again(flag, study_of_days, tmp_path):
    first = study_of_days(flag)
    rows = [(row["case"], row["times"], round(row["overload"])) for row in first["rows"]]
    assert rows == [("monday", 3, 0), ("monday", 3, 160), ("tuesday", 3, 0), ("tuesday", 3, 80)]
    no_goals = {"goals": {}, "payments": None, "excesses": {}}
    stored = [row._asdict() for row in read_rows(tmp_path / "out.csv")]
    assert stored == [row | no_goals for row in first["rows"]]
    assert first["summary"][1]["largest_loss_case"] == "monday"
    (tmp_path / "days" / "monday" / "9" / "network.xiidm").unlink()
    second = study_of_days(flag)
    assert [row["status"] for row in second["rows"]] == ["error"] * 2 + ["optimal"] * 2
    assert second["resumed"] == 2
    assert "09:00" in second["rows"][0]["message"]


def test_a_dask_cluster_gives_the_same_days(study_of_days, tmp_path):
    local = study_of_days("--days")
    (tmp_path / "out.csv").unlink()
    with local_cluster(1) as cluster:
        assert study_of_days("--days", "--scheduler", cluster.scheduler_address) == local
