"""Days and studies whose times share a CRAC or a network."""

import csv
import json

import pytest

from ralim.openrao.day_folder import open_day_folder
from support import grids
from support import native_documents as documents
from support.native_documents import EVENING, MORNING, SPARE

pytestmark = pytest.mark.grid

# The limit falls at noon UTC, and only then can the spare line be closed.
WHOLE_DAY = documents.flow_based(
    [
        documents.critical_branch("direct", amperes=1000, interval=MORNING),
        documents.critical_branch("direct", amperes=400, interval=EVENING),
    ],
    [documents.variant("close", branch=SPARE, interval=EVENING)],
)
HOURS = {"20260114T1000Z": 900, "20260114T1200+0100": 900, "20260114T1200Z": 600}


@pytest.fixture
def day(write):
    for name, load in HOURS.items():
        write(f"days/day/{name}/network.uct", documents.ucte_network(load))
    return write("days/day/crac.xml", WHOLE_DAY).parent


def margins(found):
    return [round(time["initial_margin"], -1) for time in found["times"]]


def test_one_document_goes_with_each_hours_network(cli, day, write, tmp_path):
    found = cli("solve", "--day", day, "-o", tmp_path / "plan", "--format", "json").json
    alone = [
        cli("solve", "--crac", day / "crac.xml", "--network", day / name / "network.uct", "--timestamp", time["time"], "--format", "json").json
        for name, time in zip(HOURS, found["times"], strict=True)
    ]  # fmt: skip
    assert margins(found) == [round(each["initial_margin"], -1) for each in alone]
    assert len(set(margins(found))) == 3
    assert found["actions"][0]["time"] == "2026-01-14T12:00:00+01:00"

    limits = {"ra-usage-limits-per-instant": [{"instant": "preventive", "max-ra": 0}]}
    write("days/day/crac-parameters.json", limits)
    run = cli("audit", "--day", day, "--result", tmp_path / "plan")
    assert (run.code, "not read" in run.err) == (1, False)
    assert (
        "limits-replaced"
        in cli(
            "audit", write("a.rules", "max_ra <= 1"), "--day", day, "--result", tmp_path / "plan"
        ).err
    )


def test_one_network_goes_with_each_hours_crac(cli, write):
    day = write("day/network.uct", documents.ucte_network()).parent
    for name, hour, limit in (("b", 10, 500), ("a", 11, 600)):
        interval = f"2026-01-14T{hour}:00Z/2026-01-14T{hour + 1}:00Z"
        write(
            f"day/{name}/crac.xml",
            documents.cse(base=[documents.cse_branch("direct", Imax=limit)], interval=interval),
        )
    first, second = cli("solve", "--day", day, "--format", "json").json["times"]
    assert second["worst_margin"] - first["worst_margin"] == pytest.approx(65.82, abs=0.01)


def test_a_times_own_file_comes_first_and_a_shared_crac_gives_no_time(write):
    day = write("day/crac.json", grids.make_crac() | {"timestamp": "2020-01-01T00:00Z"}).parent
    write("day/network.xiidm", "shared")
    write("day/20260114T0000/network.uct", "own")
    write("day/20260114T0100/crac.json", grids.make_crac())
    write("day/20260114T0100/grid.uct", "misnamed")
    (day / "20260114T0200").mkdir()
    folder = open_day_folder(day)
    assert [
        (each.time.hour, *(len(file.given.relative_to(day).parts) for file in each[1:]))
        for each in folder.times
    ] == [(0, 1, 2), (1, 2, 1), (2, 1, 1)]
    assert [each.file for each in folder.warnings] == [str(day / "20260114T0100/grid.uct")]


def test_names_with_no_offset_are_read_by_the_parameters_or_as_utc(cli, write):
    day = write("day/crac.xml", WHOLE_DAY).parent
    write("day/20260114T1130/network.uct", documents.ucte_network())
    run = cli("actions", "--day", day)
    assert "close" in run.out and "are read as UTC" in run.err
    parameters = {
        "extensions": {"FbConstraintCracCreatorParameters": {"timestamp": documents.NOON}}
    }
    run = cli("actions", "--day", day, "--crac-parameters", write("p.json", parameters))
    assert "close" not in run.out and "are read as UTC+01:00" in run.err


def test_export_writes_the_days_creation_parameters(cli, day, write):
    assert (
        cli(
            "export", write("a.rules", "max_ra per tso <= 1 on preventive"), "--day", day, "-o", day
        ).code
        == 0
    )
    limits = json.loads((day / "crac-parameters.json").read_text())["ra-usage-limits-per-instant"]
    assert limits == [{"instant": "preventive", "max-ra-per-tso": {"FR": 1}}]
    assert (day / "crac.xml").read_text() == WHOLE_DAY


def test_a_study_takes_the_hours_alone_and_a_cluster_gets_their_files(cli, day, write, tmp_path):
    cluster = pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
    )
    parameters = "--crac-parameters", write("p.json", {"ra-usage-limits-per-instant": []})
    with cluster:
        remote = *parameters, "--scheduler", cluster.scheduler_address
        whole = cli("solve", "--day", day, *remote, "--format", "json").json
        for flag in ("--cases", "--days"):
            run = cli(
                "study",
                write("a.rules", "max_ra <= 0"),
                flag,
                day.parent,
                *remote,
                "-o",
                tmp_path / f"{flag}.csv",
            )
            assert (run.code, run.err) == (0, "")
    hours, (as_a_day,) = (
        list(csv.DictReader((tmp_path / f"{flag}.csv").read_text().splitlines()))
        for flag in ("--cases", "--days")
    )
    assert [row["case"] for row in hours] == [f"day/{name}" for name in HOURS]
    assert [round(float(row["worst_margin"]), -1) for row in hours] == margins(whole)
    assert round(float(as_a_day["worst_margin"]), -1) == min(margins(whole))
