"""What leaves for the control room: tables, networks, and the words for curative moves and redispatch."""

import csv
import re
from pathlib import Path

import pytest
from openpyxl import load_workbook

import ralim
from ralim.optimiser.grid.powsybl import library
from support import parallel_lines as lines
from support.parallel_lines import CURATIVE, LOSS

pytestmark = pytest.mark.grid

FORMULA = '=HYPERLINK("x"), é'
PLAN = f"""time,action,instant,contingency,tap,setpoint,status
08:00,007,,,,,ordered
08:00,pst,curative,{LOSS},2,
08:30,pst,,,-1,
08:30,a,,,,400.123456
08:30,b,,,,199.877544
08:30,007,,,,,rejected
09:00,,,,,
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three half hours. A unit's move costs 10 and then 2 for each MW up, and costs are hourly."""
    folder = tmp_path_factory.mktemp("handover")
    costs = {"activationCost": 10.0, "variationCosts": {"up": 2.0, "down": 0.0}}
    units = [unit | costs for unit in lines.redispatch()]
    units[0] |= {"name": FORMULA}
    units[1] |= {"operator": "BE"}
    usage = {"onInstantUsageRules": [{"instant": "preventive"}, *CURATIVE["onInstantUsageRules"]]}
    for clock in ("08:00", "08:30", "09:00"):
        time = folder / "day" / clock.replace(":", "")
        lines.write_parallel_lines(
            time,
            [lines.closing("007", "SPARE 1")],
            [lines.cnec("preventive", 220), lines.cnec("curative", 400)],
            lines.add_pst(lines.make_network()),
            injectionRangeActions=units,
            pstRangeActions=[lines.moving("pst", -5, 5, usage, networkElementId="PST")],
            timestamp=f"2026-01-14T{clock}+01:00",
        )
        (time / "parameters.json").replace(folder / "day" / "parameters.json")
    (folder / "a.rules").write_text("option costs = hourly")
    (folder / "given.csv").write_text(PLAN)
    return folder


@pytest.fixture(scope="module")
def assessed(folder):
    return ralim.assess(folder / "a.rules", folder / "day", folder / "given.csv")


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_table_comes_back_as_the_same_plan(folder, assessed, name, tmp_path):
    assessed.write(tmp_path / name)
    again = ralim.assess(folder / "a.rules", folder / "day", tmp_path / name)
    assert again.as_json() == assessed.as_json()
    again.write(tmp_path / f"again {name}")
    assert (tmp_path / f"again {name}").read_bytes() == (tmp_path / name).read_bytes()


def test_the_table_has_every_time_and_says_what_each_use_does(assessed, tmp_path):
    assessed.write(tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [{key: cell for key, cell in row.items() if cell} for row in csv.DictReader(file)]
    assert rows[2] == {
        "time": "2026-01-14T08:30:00+01:00",
        "action": "a",
        "setpoint": "400.123456",
        "initial": "600.0",
        "name": f"'{FORMULA}",
        "tso": "FR",
        "change": "400.1 MW, 199.9 MW down, network's own 600.0 MW",
        "mwh": "99.938",
        "cost": "5.0",
    }
    taps = [row["change"] for row in rows if "tap" in row]
    assert taps == ["tap 0 to 2", "tap -1, network's own 0"]
    assert [row["status"] for row in rows if "status" in row] == ["ordered", "rejected"]
    assert rows[-1] == {"time": "2026-01-14T09:00:00+01:00"}


def test_an_order_to_stand_still_is_handed_on(folder, tmp_path):
    time, header = folder / "day" / "0800", "action,instant,contingency,tap,setpoint,status"
    rows = ["pst,,,2,,", "a,,,,600.0,ordered", f"pst,curative,{LOSS},2,,ordered"]
    (tmp_path / "in.csv").write_text("\n".join([header, *rows]))
    assessed = ralim.assess(None, time / "crac.json", tmp_path / "in.csv", time / "network.xiidm")
    assert len(assessed.plan) == 1
    assessed.write(tmp_path / "out.csv")
    written = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()[1:]
    assert [",".join(line.split(",")[:6]) for line in written] == rows


def test_python_writes_the_networks_after_the_grids_are_closed(assessed, tmp_path):
    assessed.write_networks(tmp_path)
    network = library().network.load(tmp_path / "network_202601140830.xiidm")
    assert network.get_phase_tap_changers().tap["PST"] == -1


def test_the_workbook_has_the_changes_and_the_totals_and_no_formula(assessed, tmp_path):
    assessed.write(tmp_path / "plan.xlsx")
    book = load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Plan", "Changes", "Totals"]
    assert [sheet.protection.sheet for sheet in book] == [False, True, True]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    assert ("08:30", "pst", "FR", "tap 0 to -1") in book["Changes"].values
    totals = list(book["Totals"].values)
    assert ("action", "a", FORMULA, "FR", 1, 0, 99.938, 5) in totals
    assert ("TSO", None, None, "BE", 1, 99.938, 0, 204.88) in totals
    assert sum(row[-1] for row in totals if row[0] == "TSO") == pytest.approx(
        assessed.cost, abs=0.01
    )


def test_the_text_the_report_and_the_networks(folder, cli, tmp_path):
    report, networks = tmp_path / "report.html", tmp_path / "networks"
    given = [folder / "a.rules", "--day", folder / "day", "--result", folder / "given.csv"]
    run = cli("assess", *given, "--report", report, "--networks", networks)
    printed = [re.split(r"\s{2,}", line.strip()) for line in run.out.splitlines()]
    shown = [
        re.findall("<td.*?>(.*?)</td>", row) for row in report.read_text("utf-8").split("<tr>")
    ]
    for rows in (printed, shown):
        assert ["08:00", "pst", "FR", f"curative after {LOSS}", "to tap 2"] in rows
        assert ["b", "BE", "0.0 to 199.9 MW, 199.9 MW up"] in [row[-3:] for row in rows]
        assert ["all units", "BE", "99.9", "0.0", "204.88"] in rows
    assert f"a ({FORMULA})" in run.out

    first, second, third = map(library().network.load, sorted(networks.iterdir()))
    assert min(networks.iterdir()).name == "network_202601140800.xiidm"
    assert [n.get_lines().connected1["SPARE 1"] for n in (first, second)] == [True, False]
    assert [n.get_phase_tap_changers().tap["PST"] for n in (first, second, third)] == [0, -1, 0]
    assert second.get_generators().target_p["GA"] == pytest.approx(400.123456)


def test_solve_writes_one_time_with_no_column_for_it(folder, cli, tmp_path):
    time = folder / "day" / "0800"
    grid = ["--crac", time / "crac.json", "--network", time / "network.xiidm", "--format", "json"]
    solved = cli("solve", *grid, "-o", tmp_path / "plan.csv", "--networks", tmp_path).json
    assert (tmp_path / "plan.csv").read_text("utf-8-sig").startswith("action,instant,")
    assert (tmp_path / "network.xiidm").exists()
    assessed = cli("assess", *grid, "--result", tmp_path / "plan.csv").json
    assert (assessed["actions"], assessed["worst_margin"]) == (
        solved["actions"],
        solved["worst_margin"],
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--networks day/0800",
        "-o given.csv",
        "-o plan.ods",
        "--networks a.zip",
        "--networks a.rules",
    ],
)
def test_an_output_that_would_lose_an_input_or_lie_is_refused(folder, cli, flags, monkeypatch):
    monkeypatch.chdir(folder)
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    call = f"assess --crac day/0800/crac.json --network day/0800/network.xiidm --result given.csv {flags}"
    assert cli(*call.split()).code == 2
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before
