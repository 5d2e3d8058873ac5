"""Tables with a row for each action and time: how they are read, and what rules make of them."""

import pickle
import warnings
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

import ralim
from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from ralim.data.case import stamped
from ralim.ir.binding import findings
from ralim.ir.model import at_time
from support.hosts import HOSTS

CASE = Case([Action("a", "topo"), Action("b", "topo")])
USE = Plan([Move("a", State("preventive"))])
BRUSSELS = 'timezone "Europe/Brussels"\n'
PRICED = "sum(price of actions where id is a) <= -1 on preventive"


def day_from(first, count=4, minutes=60):
    start = datetime.fromisoformat(first)
    return Day({start + n * timedelta(minutes=minutes): CASE for n in range(count)})


@pytest.fixture
def load(write):
    def rules(table, text=PRICED, name="t.csv"):
        if table is not None:
            write(name, table)
        return ralim.load(write("a.rules", f'data "{name}"\n{text}'))

    return rules


def prices(rules, day):
    with warnings.catch_warnings(action="ignore"):
        audit = ralim.audit(rules, day, DayPlan(dict.fromkeys(day, USE)))
    return [each.value for each in audit.violations]


def table(*times):
    return "id;time;price\n" + "".join(f"a;{each};{n}\n" for n, each in enumerate(times, 1))


@pytest.mark.parametrize(
    "times",
    [
        ("2026-01-14 23:00", "2026-01-15 00:00", "2026-01-15 01:00"),
        ("2026-01-14T23:00:00", "2026-01-15", "2026-01-15T00:59:59.997"),
        ("2026-01-14 23:00", "2026-01-14 24:00", "2026/01/15 1:00"),
        ("14.01.2026 23:00", "15.01.2026", "15.01.26 01:00"),
        ("1/14/2026 11:00 PM", "1/15/2026 12:00 AM", "1/15/2026 1:00 AM"),
        ("2026-01-14T22:00Z", "2026-01-15 00:00+01:00", "2026-01-14T19:00-05:00"),
        ("23:00", "0:00", "01:00:00"),
        ("22:00Z", "24:00", "1h00"),
        ("", "2026-01-15 00:00", "2026-01-15 01:00"),
        ("23:00", "2026-01-15 00:00", "2026-01-15T00:00Z"),
    ],
)
def test_times_as_people_write_them(load, times):
    header, *rows = table(*times).splitlines()
    rules = load("\n".join([header, *reversed(rows)]), BRUSSELS + PRICED)
    assert prices(rules, day_from("2026-01-14T22:00Z", 6, 30)) == [1, 1, 2, 2, 3, 3]


def test_a_spreadsheets_own_time_cells(load, tmp_path):
    moments = [datetime(2026, 1, 14, 23), datetime(2026, 1, 15), datetime(2026, 1, 15, 1)]
    for cells in (moments, [each.time() for each in moments], [time(23), timedelta(1), 1 / 24]):
        book = openpyxl.Workbook()
        for row in [("id", "Time", "price"), *(("a", c, n) for n, c in enumerate(cells, 1))]:
            book.active.append(row)
        book.active.append(("Total", None, "=SUM(C2:C4)"))
        book.save(tmp_path / "t.xlsx")
        assert prices(load(None, name="t.xlsx"), day_from("2026-01-14 23:00")) == [1, 2, 3, 3]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (("08:00", "8:00"), "has a row for this time already, on line 2"),
        (("2026-01-14T08:00Z", "2026-01-14 09:00+01:00"), "already"),
        (("", ""), "with no time already"),
        (("1", "2"), "format the cell as a time"),
        (("08:00", "25:00"), "cannot be read"),
        (("08:00", "2026-02-30 08:00"), "cannot be read"),
        (("01/02/2026 08:00", "01/02/2026 09:00"), "two ways"),
        (("08:00-09:00", "09:00-10:00"), "a start and an end"),
        (("2026-01-14 08:00-09:00", "2026-01-14 09:00-10:00"), "a start and an end"),
    ],
)
def test_a_time_in_doubt_is_refused_at_its_row(load, times, words):
    with pytest.raises(ralim.RuleError) as failure:
        load(table(*times))
    (fault,) = failure.value.diagnostics
    assert (fault.code, fault.file[-5:]) == ("bad-table", "t.csv")
    assert words in f"{fault.message} {fault.help}"


def test_one_date_of_a_column_tells_the_order_of_the_others(load):
    rules = load(table("31/01/2026 23:00", "01/02/2026 01:00"))
    assert prices(rules, day_from("2026-01-31 23:00")) == [1, 1, 2, 2]


def test_the_hour_that_comes_twice_and_the_one_that_never_comes(load):
    autumn, spring = day_from("2026-10-24T23:00Z"), day_from("2026-03-29T00:00Z", 2)
    assert prices(load(table("00:00", "02:00", "03:00"), BRUSSELS + PRICED), autumn) == [1, 2, 2, 3]
    twice = table("", "2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00", "2026-10-25 03:00")
    assert prices(load(twice, BRUSSELS + PRICED), autumn) == [1, 2, 3, 4]
    assert prices(load(table("00:00", "02:30"), BRUSSELS + PRICED), spring) == [1, 2]


def test_with_one_row_for_each_id_time_is_a_column_like_any_other(load):
    rules = load("id,time\na,7\nb,2\n", "sum(time of actions) <= 0")
    assert [each.value for each in ralim.audit(rules, CASE, USE).violations] == [7]
    assert prices(load("id,time,price\na,2030-01-01 08:00,5\n"), day_from("2026-01-14", 1)) == [5]


def test_two_tables_give_one_column_its_times(load, write):
    write("usual.csv", "id,price\na,9\n")
    rules = load(table("2026-01-14 01:00", "2026-01-14 02:00"), f'data "usual.csv"\n{PRICED}')
    assert prices(rules, day_from("2026-01-14")) == [9, 1, 2, 2]


DATED = table("2026-01-14 01:00", "2026-01-14 02:00")
CAPPED = "count(actions where id is a) per action <= price"
DAILY = "count(actions where id is a) per action, day <= price"


@pytest.mark.parametrize(
    ("cells", "text", "first", "code", "words"),
    [
        (DATED, PRICED, "2026-01-14", "missing-value", "no row yet at 2026-01-14 00:00"),
        (DATED, f"{PRICED} during 01:00-09:00", "2026-01-14", None, ""),
        (DATED, CAPPED, "2026-01-14", "missing-row", "at 2026-01-14 00:00 the table has no row"),
        (DATED, CAPPED, "2026-01-15", "missing-row", "the last row of `price`"),
        (DATED, CAPPED, "2026-01-14T01:00Z", "doubtful-clock", "in UTC"),
        (table("01:00Z", "02:00Z"), CAPPED, "2026-01-14", "doubtful-clock", "have offsets"),
        (DATED, DAILY, "2026-01-14 01:00", "unsupported", "changes at 2026-01-14 02:00"),
        (table("2026-01-14", "2026-01-15"), DAILY, "2026-01-14 22:00", None, ""),
        (
            DATED,
            "min_on 2 h for actions where price > 1 and id is a",
            "2026-01-14 01:00",
            None,
            "",
        ),
        (f"{table('')}a;02:00;\n", CAPPED, "2026-01-14", "empty-cell", "only in the rows with no"),
    ],
)
def test_what_a_day_shows_of_a_table(load, cells, text, first, code, words):
    rules = load(cells, text)
    found = [*rules.warnings, *findings(rules, day_from(first))]
    assert [(each.code, words in each.message) for each in found] == [(code, True)] * bool(code)


def test_an_action_needs_no_row_before_it_exists(load):
    day = Day({"2026-01-14 00:00": Case([Action("b", "topo")]), "2026-01-14 01:00": CASE})
    rules = load(DATED, "sum(price of changes where id is a) per day <= 0")
    assert findings(rules, day) == []
    assert ralim.compile(rules, day, network_actions=True).network_pairs


def test_one_crac_is_read_at_its_timestamp_and_needs_one(load):
    rules = load(DATED)
    audit = ralim.audit(rules, stamped(CASE, datetime(2026, 1, 14, 2, 30)), USE)
    assert [each.value for each in audit.violations] == [2]
    with pytest.raises(ralim.RuleError, match="needs-clock"):
        ralim.audit(rules, CASE, USE)
    with pytest.raises(ralim.RuleError, match="`time` tells when"):
        load(DATED, "forbid actions where time > 3")


def test_a_times_own_rules_are_equal_where_its_cells_are_and_leave_the_table_behind(load):
    hours = (f"{datetime(2026, 1, 14) + timedelta(hours=n)}" for n in range(500))
    rules = load(table(*hours)).rules
    one, same, other = (
        at_time(rules, datetime(2026, 1, 14, *clock)) for clock in ((1, 0), (1, 30), (2, 0))
    )
    assert one == same != other
    assert len(pickle.dumps(one)) * 10 < len(pickle.dumps(rules))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_diff_finds_the_one_hour_that_changed(load):
    hours = [f"{datetime(2026, 1, 14) + timedelta(hours=n)}" for n in range(40)]
    text = "forbid actions where price < 0 on preventive"
    old, new = load(table(*hours), text), load(table(*hours).replace(";30\n", ";-1\n"), text)
    difference = ralim.diff(old, new)
    assert difference.verdict == "tighter"
    assert list(difference.witnesses[0].plan) == [datetime.fromisoformat(hours[29])]
    assert ralim.diff(old, new, CASE).verdict == "tighter"
    assert ralim.diff(old, new, day_from("2026-01-14")).verdict == "equivalent"


def test_check_needs_no_day_and_names_the_hour_of_a_conflict(load, cli, tmp_path):
    demand = "count(actions where id is a) >= 1 on preventive\n"
    load(DATED, f"{demand}sum(price of actions where id is a) <= 2")
    assert cli("check", tmp_path / "a.rules", "--strict").code == 0
    load(DATED, f"{demand}sum(price of actions where id is a) <= 1")
    assert "at 2026-01-14 02:00" in "".join(cli("check", tmp_path / "a.rules")[1:])
    load(DATED, f"{CAPPED}\nallow on preventive: a")
    assert "give it hours" in "".join(cli("check", tmp_path / "a.rules")[1:])


def test_the_specification_has_each_row_and_the_time_in_its_symbols(load):
    text = ralim.render(load(DATED, "sum(price of changes) per price, week <= 3"), "md", CASE)
    assert "2026-01-14 02:00" in text
    assert "varies by the hour" in text
    assert r"\mathrm{columnPrice}(r, s')" in text


@pytest.mark.parametrize(
    ("last", "is_action"),
    [
        ("Total,,5.5", False),
        ("TOTAL:,2,5.5", False),
        ("Grand total,,99", False),
        (",Sum,5.5", False),
        ("Total,north,5.5", True),
        ("Totality,,5.5", True),
    ],
)
def test_a_last_row_that_sums_up_the_others_is_no_action(load, last, is_action):
    rules = load(f"id,bay,price\na,north,2\nb,south,3.5\n{last}\n", "sum(price of actions) <= 9")
    found = [each.code for each in (*rules.warnings, *findings(rules, CASE))]
    assert found == ["unmatched-name"] * is_action


@pytest.mark.parametrize("library", HOSTS)
def test_a_host_buys_in_the_cheap_hour_as_far_as_the_ramp_lets_it(library, load):
    text = (
        "sum(increase of actions where id is a) per week >= 50 MWh\n"
        "sum(increase of changes where id is a) <= 120 MW/h during mon-fri\n"
        "minimize sum(price * increase of actions where id is a)"
    )
    rules = load("id,time,price\na,08:00,9\na,08:30,1\n", text)
    case = Case([Action("a", "injection", minimum=0, maximum=500, initial=0)])
    limits = ralim.compile(rules, Day({"2026-01-14 08:00": case, "2026-01-14 08:30": case}))
    host = HOSTS[library]()
    (goal,) = host.add(limits, host.variables(2)).goals
    # Half an hour at 20 MW, and then half an hour at 80 MW.
    assert host.pursue(goal.expression, goal.sense) == pytest.approx(9 * 10 + 1 * 40)


def test_a_value_that_the_table_has_at_other_times_is_no_unmatched_name(load):
    rules = load(
        "id,time,state\na,08:00,out\na,09:00,in\nb,,in\n", "forbid actions where state is out"
    )
    assert findings(rules, CASE, for_any_day=True) == []
    assert [each.code for each in findings(rules, day_from("2026-01-14"))] == ["matches-nothing"]


def test_an_action_that_is_named_and_reads_like_a_total_is_not_left_out_in_silence(load):
    rules = load("id,most\na,2\nb,3\nTotal,5\n", "max_ra per action <= most")
    case = Case([*CASE.actions, Action("Total", "topo")])
    assert "bad-table" in [each.code for each in findings(rules, case)]


def test_a_day_from_a_frame():
    times = pd.to_datetime(["2026-01-14 02:00", "2026-01-14 00:00", "2026-01-14 01:00"])
    frame = pd.DataFrame({"time": times, "id": [*"aab"], "kind": "topo", "price": [7, 5, 1]})
    day = Day.from_frame(frame)
    assert [len(case.actions) for case in day.values()] == [1, 2, 2]
    assert prices(ralim.parse(PRICED), day) == [5, 5, 7]
    daily = frame.assign(time=["02:00", None, time(1)]).set_index(["id", "time"])
    day = Day.from_frame(daily, times=pd.date_range("2026-03-01 23:00", periods=2, freq="h"))
    assert prices(ralim.parse(PRICED), day) == [7, 5]
    for call, words in (
        (lambda: Case.from_frame(frame), "Day.from_frame"),
        (lambda: Day.from_frame(daily), "`times`"),
        (lambda: Day.from_frame(frame.assign(time=times[0])), "two rows for `a`"),
        (lambda: Day.from_frame(frame.drop(columns="time")), "no column `time`"),
    ):
        with pytest.raises(ralim.InputError, match=words):
            call()
