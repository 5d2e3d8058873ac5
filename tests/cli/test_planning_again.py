"""`--agreed` and `--now` in the commands that run load flows."""

import json
import shutil
from collections import Counter

import pytest
from openpyxl import load_workbook

from support import parallel_lines as lines
from support.parallel_lines import CURATIVE, LOSS
from support.running_days import CHECKS

pytestmark = pytest.mark.grid

HEADER = "time,action,instant,contingency,tap,status\n"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Three hours, at each of which closing a spare line helps."""
    folder = tmp_path_factory.mktemp("again")
    usage = {"onInstantUsageRules": [{"instant": "preventive"}, *CURATIVE["onInstantUsageRules"]]}
    for hour in (8, 9, 10):
        lines.write_parallel_lines(
            folder / str(hour),
            [lines.closing("close", "SPARE 1")],
            [lines.cnec("preventive", 220), lines.cnec("curative", 400)],
            lines.add_pst(lines.make_network()),
            pstRangeActions=[lines.moving("pst", -5, 5, usage, networkElementId="PST")],
            timestamp=f"2026-01-14T{hour:02}:00+01:00",
        )
        (folder / str(hour) / "parameters.json").replace(folder / "parameters.json")
    return folder


@pytest.fixture
def run(cli, write, day):
    def run(command, rules, agreed, *more, where=("--day", day)):
        agreed = write("agreed.csv", HEADER + agreed) if isinstance(agreed, str) else agreed
        return cli(command, write("a.rules", rules), *where, "--agreed", agreed, *more)

    return run


@pytest.fixture
def one_time(day):
    return ("--crac", day / "9" / "crac.json", "--network", day / "9" / "network.xiidm")


def uses(found, instant="preventive"):
    moves = (move for move in found["actions"] if move["instant"] == instant)
    return {(move.get("time", "")[11:13], move["action"], move.get("tap")) for move in moves}


@pytest.mark.parametrize(("check", "seed"), [("best", 5), ("hourly", 1), ("same", 2)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_drawn_day_is_planned_again_as_well_as_can_be(check, seed, tmp_path):
    assert not list(CHECKS[check](seed, tmp_path, "usual", Counter()))


def test_an_edited_workbook_keeps_its_past_and_its_orders_in_each_output(cli, run, day, tmp_path):
    cli("solve", "--day", day, "-o", book := tmp_path / "plan.xlsx")
    sheet = (workbook := load_workbook(book))["Plan"]
    columns = [cell.value for cell in sheet[1]]
    for row in list(sheet.iter_rows(min_row=2)):
        cells = dict(zip(columns, row, strict=True))
        if cells["action"].value == "close" and "10:00" in str(cells["time"].value):
            cells["status"].value = "rejected"
    workbook.save(book)
    shutil.copytree(day, update := tmp_path / "update", ignore=shutil.ignore_patterns("8"))
    flags, where = ("--now", "09:00", "--format", "json"), ("--day", update)
    first = run("solve", "", book, *flags, "-o", tmp_path / "next.csv", where=where).json
    assert {("08", "close", None), ("09", "close", None)} <= uses(first)
    assert ("10", "close", None) not in uses(first)
    assert [time["past"] for time in first["times"]] == [True, False, False]
    assert [order["status"] for order in first["orders"]] == ["rejected"]
    (tmp_path / "next.json").write_text(json.dumps(first))
    for name in ("next.csv", "next.json"):
        again = run("solve", "", tmp_path / name, *flags, where=where).json
        assert [again[key] for key in ("actions", "orders")] == [first["actions"], first["orders"]]
        assert (again["amendments"], again["diagnostics"]) == ([], [])


def test_the_text_and_the_report_tell_the_past_and_the_amendments(run, tmp_path):
    agreed, report = "08:00,pst,,,5\n10:00,,\n", tmp_path / "report.html"
    done = run("solve", "max_amendments <= 1", agreed, "--now", "09:00", "--report", report)
    assert "08:00 (past)" in done.out and "Amendments: 2" in done.out
    assert all(f'class="{name}"' in report.read_text("utf-8") for name in ("past", "amended"))


def test_one_time_keeps_notice_and_an_order_after_a_contingency(run, one_time):
    agreed = f"09:00,pst,,,1\n09:00,pst,curative,{LOSS},-3,ordered\n"
    found = run("solve", "notice 1 h for actions", agreed, "--format", "json", where=one_time).json
    assert (uses(found), uses(found, "curative")) == ({("", "pst", 1)}, {("", "pst", -3)})


@pytest.mark.parametrize("is_day", [True, False])
def test_an_order_that_clashes_with_a_rule_is_named(run, day, one_time, is_day):
    where = ("--day", day) if is_day else one_time
    done = run("explain", "barred: forbid close", "09:00,close,,,,ordered\n", where=where)
    assert done.code == 1 and "barred" in done.out and "`ordered close" in done.err


def test_explain_prices_a_rule_on_amendments(run):
    flags = ("--now", "10:00", "--format", "json")
    (price,) = run("explain", "max_amendments <= 0", "08:00,,\n10:00,,\n", *flags).json["rules"]
    assert price["binding"] and price["gain_if_dropped"] > 0


def test_assess_holds_a_plan_against_the_orders(run, write):
    given = write("given.csv", f"{HEADER}08:00,,\n10:00,close\n")
    agreed = "08:00,,\n10:00,close,,,,rejected\n"
    found = run("assess", "", agreed, "--result", given, "--format", "json").json
    assert ["rejected" in each["rule"] for each in found["violations"]] == [True]


def test_the_text_tells_the_orders_in_force_and_the_totals_leave_out_the_past(run, write, tmp_path):
    agreed = "08:00,close,,,,ordered\n09:00,pst,,,,rejected\n10:00,pst,,,,rejected\n"
    flags = ("--now", "09:00", "--result", write("given.csv", f"{HEADER}08:00,close\n10:00,,\n"))
    done = run("assess", "", agreed, *flags, "-o", tmp_path / "plan.xlsx")
    assert "Rejected: pst at 09:00 through 10:00\n" in done.out and "Ordered" not in done.out
    heading = load_workbook(tmp_path / "plan.xlsx")["Totals"]["A1"].value
    assert heading == "total of (from 09:00, without the past)"


def test_audit_says_in_plain_words_which_orders_are_broken(run, write):
    agreed = f"08:00,close,,,,ordered\n09:00,pst,,,2,ordered\n10:00,pst,curative,{LOSS},,rejected\n"
    given = write("given.csv", f"{HEADER}08:00,,\n09:00,pst,,,1\n10:00,pst,curative,{LOSS},3\n")
    *violations, _, summary = run("audit", "", agreed, "--result", given).out.splitlines()
    assert violations == [
        "close is not used in preventive at 2026-01-14 08:00+01:00, although it was ordered",
        "pst is at tap 1 in preventive at 2026-01-14 09:00+01:00, although tap 2 was ordered",
        f"pst is used in curative after {LOSS} at 2026-01-14 10:00+01:00, although it was rejected",
    ]
    assert "and 3 ordered or rejected uses: 3 violations" in summary
