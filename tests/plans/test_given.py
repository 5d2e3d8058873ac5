"""A given plan reads the same in every form, and as people save and edit it."""

import pickle
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from ralim import Action, Case, InputError, Move, State
from ralim.plans.given import read_one_time, read_plan
from support.grids import make_result

TAPS = {tap: 0.4 * tap for tap in range(-5, 6)}
CASE = Case(
    [
        Action("pst", "pst", taps=TAPS, initial_tap=0),
        Action("unit", "injection", minimum=0, maximum=800, initial=100),
        *(Action(id, "topo") for id in ("split", "007", "1.10", "12345678901234567", "=A1")),
    ],
    ["01"],
)
PREVENTIVE, CURATIVE = State("preventive"), State("curative", "01")
HOURS = [datetime.fromisoformat(f"2026-01-02T{hour}:00+01:00") for hour in (12, 13, 14)]
WANTED = {
    HOURS[0]: [],
    HOURS[1]: [Move("pst", PREVENTIVE, tap=-3), Move("unit", CURATIVE, 250.5)],
    HOURS[2]: [],
}
CLEAN = """time,action,instant,contingency,tap,setpoint
2026-01-02T12:00:00+01:00,,,,,
2026-01-02T13:00:00+01:00,pst,,,-3,
2026-01-02T13:00:00+01:00,unit,curative,01,,250.5
2026-01-02T14:00:00+01:00,,,,,
"""


def moves(path, times=HOURS, zone=None):
    given = read_plan(path, times, zone)
    assert given.check_covers_day() == []
    return {each: list(given.at(each).read(None).plan(CASE)) for each in given.times}


def refusal(path, times=HOURS):
    with pytest.raises(InputError) as raised:
        moves(path, times)
    return raised.value.diagnostics[0]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace("250.5", "250,5"),
        CLEAN.replace(",", "\t").replace("250.5", "250.5 MW"),
        "Evening plan\n\n" + CLEAN.replace("-3", "−3.0").replace("curative,01", "Curative,1"),
        "Note,Set-point (MW),TAP,Contingency,Instant,Action,Time\n"
        "a,,,,,,14:00\n,,-3,,preventive, pst ,13:00\nb,250.5,,01,curative,unit,13:00\n"
        "a note alone,,,,,,\n,,,,,,12:00\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(write, text):
    assert moves(write("plan.csv", text)) == WANTED


@pytest.mark.parametrize(
    "written",
    [
        "13:00",
        "1:00:00 PM",
        "13h00",
        "12:00Z",
        "2026-01-02 13:00",
        "2026-01-02T12:00:00Z",
        "02.01.2026 13:00",
        "02/01/26 13:00",
        "1/2/2026 1:00 PM",
        "2-Jan-2026 13:00",
        "20260102T1300",
        "2026-01-02 12:59:59.995",
        "46024.5416666667",
    ],
)
def test_a_time_may_be_written_in_many_ways(write, written):
    assert moves(write("plan.csv", CLEAN.replace("2026-01-02T13:00:00+01:00", written))) == WANTED


def test_a_workbook_has_cells_for_times_and_numbers_and_other_sheets(tmp_path):
    book = Workbook()
    book.active.append(["action", "mwh"])
    book.active.append(["split", 3])
    sheet = book.create_sheet("plan")
    sheet.append(["time", "action", "instant", "contingency", "tap", "setpoint"])
    sheet.append([0.5])
    sheet.append([datetime(2026, 1, 2, 13), "pst", None, None, -3])
    sheet.append([time(13), "unit", "curative", 1, None, 250.5])
    sheet.append([timedelta(hours=14)])
    book.save(tmp_path / "plan.xlsx")
    assert moves(tmp_path / "plan.xlsx") == WANTED


def test_the_zone_of_the_rules_is_the_clock_of_a_table(write):
    path = write("plan.csv", "time,action\n2026-01-02 20:00,\n21:00,split\n22:00,")
    assert moves(path, zone=ZoneInfo("Asia/Tokyo"))[HOURS[1]] == [Move("split", PREVENTIVE)]


def test_a_clock_that_the_day_shows_twice_needs_its_offset(write):
    night = [datetime.fromisoformat(f"2026-10-25T02:00+0{hours}:00") for hours in (2, 1)]
    assert (
        "may be" in refusal(write("plan.csv", "time,action\n2026-10-25 02:00,split"), night).message
    )
    path = write("plan.csv", "time,action\n02:00+02:00,\n02:00+01:00,split")
    assert [len(each) for each in moves(path, night).values()] == [0, 1]


@pytest.mark.parametrize(
    ("cell", "id"),
    [("7", "007"), ('"1,1"', "1.10"), ("1.23457E+16", "12345678901234567"), ("'=A1", "=A1")],
)
def test_an_id_survives_a_spreadsheet(write, cell, id):
    given, _ = read_one_time(write("plan.csv", f"action,tap\n{cell},"), None)
    assert list(given.plan(CASE)) == [Move(id, PREVENTIVE)]


def test_a_number_that_fits_two_ids_is_refused(write):
    given, _ = read_one_time(write("plan.csv", "action\n7"), None)
    with pytest.raises(InputError, match="may stand for `07` or for `007`"):
        given.plan(Case([Action("07", "topo"), Action("007", "topo")]))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("13:00,splt,,,,,", "no action `splt`"),
        ("13:00,splt,,,,,rejected", "no action `splt`"),
        ("13:30,split,,,,,", "the day has no time 2026-01-02 13:30"),
        ("15:00,split,,,,,", "the day has no time 2026-01-02 15:00"),
        ("2025-01-02 13:00,split,,,,,", "the day has no time 2025-01-02 13:00"),
        ("noon,split,,,,,", "is no time"),
        (",split,,,,,", "has no time"),
        ("13:00,split,,01,,,", "no state of the CRAC"),
        ("13:00,split,,,,0,", "has no position"),
        ("13:00,unit,,,3,,", "no PST"),
        ("13:00,unit,,,,,", "no set-point"),
        ("13:00,unit,,,,much,", "must be a number"),
        ("14:00,pst,,,9,,", "no tap 9"),
        ("14:00,pst,,,1.5,,", "whole number"),
        ("14:00,pst,,,,1,", "is its angle"),
        ("14:00,pst,,,2,0.4,", "not tap 2"),
        ("13:00,pst,,,2,,", "two set-points"),
        ("13:00,pst,,,,,rejected", "both used and rejected"),
        ("13:00,split,,,,,done", "none of agreed"),
        ("13:00,,,,2,,", "has no action"),
        ("13:00,unit,,,,250,5,x", "more cells"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_at_its_line(write, row, words):
    fault = refusal(write("plan.csv", CLEAN.replace("setpoint", "setpoint,status") + row))
    assert (fault.line, words in fault.message) == (6, True), fault


def test_a_misspelt_column_and_unreached_times_get_warnings(write):
    given = read_plan(write("plan.csv", "time,action,staus\n13:00,split,rejected"), HOURS)
    first, second = given.check_covers_day()
    assert "`staus` is not read" in first.message
    assert "does not reach 2026-01-02 12:00+01:00, nor 1 more" in second.message


def test_a_plan_keeps_its_own_times_statuses_and_starting_points(write):
    text = (
        "time,action,tap,status,initial\n2026-01-01 23:00,gone,,,\n11:00,pst,4,Ordered,1\n"
        "12:00,pst,,rejected,\n"
    )
    given = read_plan(write("plan.csv", text), HOURS)
    assert [f"{each:%d %H%z}" for each in given.times] == ["01 23+0100", "02 11+0100", "02 12+0100"]
    assert [given.reaches(each) for each in HOURS] == [True, False, False]
    parts = [pickle.loads(pickle.dumps(given.at(each))).read(None) for each in given.times]
    assert [use[:3] for part in parts for use in part.fitted(CASE, is_own=False)] == [
        (Move("gone", PREVENTIVE), "agreed", None),
        (Move("pst", PREVENTIVE, tap=4), "ordered", 1),
        (Move("pst", PREVENTIVE), "rejected", None),
    ]
    assert parts[1].starts["pst"].tap == 1
    assert not parts[2].plan(CASE)


def test_a_day_of_results_keeps_the_times_before_the_day(write):
    for hour in (11, 12):
        path = write(
            f"results/raoResult_20260102{hour}00.json", make_result(("pst", *PREVENTIVE, 2))
        )
    given = read_plan(path.parent, HOURS)
    assert given.times == [HOURS[0] - timedelta(hours=1), HOURS[0]]
    assert [use.move.tap for use in given.at(given.times[0]).read(None).uses] == [2]
    with pytest.raises(InputError, match="no result for the time 2026-01-02 13:00"):
        given.check_covers_day()


def test_the_json_of_a_solve_is_a_plan_unless_it_found_none(write):
    result = {
        "status": "optimal",
        "times": [{"time": each.isoformat()} for each in HOURS],
        "actions": [{"time": HOURS[1].isoformat(), **move.as_json()} for move in WANTED[HOURS[1]]],
    }
    assert moves(write("plan.json", result)) == WANTED
    empty = write("plan.json", result | {"status": "infeasible", "actions": []})
    assert "has no plan" in refusal(empty).message


def test_a_case_takes_its_own_time_from_the_plan_of_a_day(write):
    path = write("plan.csv", CLEAN)
    given, (found,) = read_one_time(path, HOURS[1])
    assert (list(given.plan(CASE)), found.code) == (WANTED[HOURS[1]], "left-out")
    for stamp, words in ((None, "no `timestamp`"), (HOURS[2] + timedelta(hours=1), "no such time")):
        with pytest.raises(InputError, match=words):
            read_one_time(path, stamp)


def test_audit_reads_a_table_and_warns_of_a_position_outside_its_range(cli, write):
    unit = {
        "id": "unit",
        "initialSetpoint": 100.0,
        "networkElementIdsAndKeys": {"G": 1.0},
        "onInstantUsageRules": [{"instant": "preventive"}],
        "ranges": [{"min": 0, "max": 800, "rangeType": "absolute"}],
    }
    crac = write("crac.json", {"type": "CRAC", "version": "2.0", "injectionRangeActions": [unit]})
    rules = write("a.rules", "sum(increase of actions where kind is injection) <= 700 MW")
    runs = [
        cli(
            "audit",
            rules,
            "--crac",
            crac,
            "--result",
            write("plan.csv", f"action,setpoint\nunit,{mw}"),
        )
        for mw in (800, 1500)
    ]
    assert (runs[0].code, runs[0].err, runs[1].code) == (0, "", 1)
    assert "plan.csv:2:1: warning[out-of-range]" in runs[1].err
    assert "is at 1500 MW, and its range ends at 800 MW" in runs[1].err
