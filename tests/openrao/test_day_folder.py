"""Days as people have them."""

import gc
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

import ralim
from ralim.openrao.day_folder import open_day_folder
from support import grids
from support.day_folders import network_text, write_day, write_time


def times(folder):
    return [each.time.isoformat(timespec="minutes") for each in open_day_folder(folder).times]


def refusal(folder):
    with pytest.raises(ralim.InputError) as failure:
        open_day_folder(folder)
    return str(failure.value)


def test_a_time_is_its_cracs_timestamp_and_else_its_folders_name(tmp_path):
    write_time(tmp_path / "a", "2026-01-14T02:00+01:00")
    write_time(tmp_path / "20300101T0000", "2026-01-14T00:00:00+01:00")
    write_time(tmp_path / "20260114T0100")
    (tmp_path / "parameters.json").write_text("{}")
    folder = open_day_folder(tmp_path)
    assert times(tmp_path) == [f"2026-01-14T0{hour}:00+01:00" for hour in range(3)]
    assert [Path(each.network).parent.name for each in folder.times] == [
        "20300101T0000",
        "20260114T0100",
        "a",
    ]
    assert (folder.parameters, folder.constraints, folder.warnings) == (
        tmp_path / "parameters.json",
        None,
        (),
    )


@pytest.mark.parametrize(
    "name",
    ["20260114T0030", "202601140030", "20260114_0030", "2026-01-14T00:30", "2026-01-14 0030"],
)
def test_a_folder_may_spell_its_time_in_the_usual_ways(name, tmp_path):
    write_time(tmp_path / name)
    assert times(tmp_path) == ["2026-01-14T00:30"]


@pytest.mark.grid
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("change", "offsets", "hours"), [("2026-03-29", (1, 2), 23), ("2026-10-25", (2, 1), 25)]
)
def test_the_days_on_which_the_clocks_change(change, offsets, hours, tmp_path):
    turn = datetime.fromisoformat(change).replace(hour=1, tzinfo=UTC)
    for n in range(hours):
        time = turn + timedelta(hours=n - 1 - offsets[0])
        zone = timezone(timedelta(hours=offsets[time >= turn]))
        write_time(tmp_path / str(n), time.astimezone(zone).isoformat(), network=network_text())
    day = ralim.read_day(tmp_path)
    assert set(day.lengths) == {timedelta(hours=1)} and len(day) == hours
    assert {time.date().isoformat() for time in day} == {change}


def test_a_time_with_no_offset_is_refused_only_where_the_clocks_change(tmp_path):
    write_time(tmp_path / "a", "2026-10-25T01:00+02:00")
    write_time(tmp_path / "b", "2026-10-25T03:00+01:00")
    write_time(tmp_path / "20261025T0400")
    assert times(tmp_path)[-1] == "2026-10-25T04:00+01:00"
    write_time(tmp_path / "20261025T0200")
    assert "the clocks change around 2026-10-25 02:00" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (
            lambda day: write_time(day / "b", "2026-01-14T07:00Z"),
            "`a` and `b` both have the time 2026-01-14 07:00+00:00",
        ),
        (
            lambda day: write_time(day / "20260114T0800"),
            "both have the time 2026-01-14 08:00+01:00",
        ),
        (
            lambda day: (day / "a/network.xiidm").unlink(),
            "the time 2026-01-14 08:00+01:00 has no network",
        ),
        (
            lambda day: (day / "a/network.uct").touch(),
            "08:00+01:00 has `network.uct` and `network.xiidm`",
        ),
        (
            lambda day: (day / "20260114T0900").mkdir(),
            "the time 2026-01-14 09:00 has no `crac.json`",
        ),
        (
            lambda day: (day / "20260114T0900").symlink_to("gone"),
            "20260114T0900: error[unreadable-file]",
        ),
        (lambda day: (day / "a/crac.json").unlink(), "has no `crac.json`"),
        (
            lambda day: write_time(day / "20261314T0900"),
            "no `timestamp`, and the name of its folder is no time",
        ),
        (lambda day: write_time(day / "20260114T0900", "14/01/2026 9h"), "(at $.timestamp)"),
        (lambda day: (day / "a/crac.json").write_text("{"), "crac.json:1:1: error[bad-json]"),
    ],
)
def test_a_fault_names_its_time_or_its_file(spoil, said, tmp_path):
    write_time(tmp_path / "a", "2026-01-14T08:00+01:00")
    spoil(tmp_path)
    assert said in refusal(tmp_path)


def test_what_is_no_day_says_so(tmp_path):
    one = write_time(tmp_path / "one")
    assert "`--crac`" in refusal(one)
    assert "cannot read this folder" in refusal(one / "crac.json")
    assert "cannot read this folder" in refusal(tmp_path / "none")
    assert "path" in refusal(None)


def test_files_that_look_meant_and_are_not_read_are_named(tmp_path, write):
    write_time(tmp_path / "20260114T0800")
    write_time(tmp_path / "15 January" / "20260115T0800")
    write_time(tmp_path / ".backup")
    for name in (
        "out/raoResult_202601140800.json",
        "notes.txt",
        "Time-Constraints.json",
        "20260114T0800/parameters.json",
        "20260114T0800.zip",
        "20260114T0900.zip",
        "constraints.json.txt",
        "last hour/CRAC_10.json",
    ):
        write(name, "{}")
    found = [each.file.removeprefix(f"{tmp_path}/") for each in open_day_folder(tmp_path).warnings]
    assert sorted(found) == [
        "15 January",
        "20260114T0800/parameters.json",
        "20260114T0900.zip",
        "Time-Constraints.json",
        "constraints.json.txt",
        "last hour",
    ]


@pytest.mark.grid
def test_each_time_has_its_own_taps_and_actions_and_no_network_is_kept(tmp_path):
    from ralim.optimiser.grid.network import Network

    def networks():
        return sum(type(each) is Network for each in gc.get_objects())

    write_day(tmp_path, [8, 9], taps=[0, 3])
    fewer = grids.make_crac(3)
    del fewer["pstRangeActions"][0]
    write_time(tmp_path / "20260114T1200", crac=fewer, network=network_text())
    gc.collect()
    before = networks()
    gc.disable()
    try:
        with pytest.warns(UserWarning, match="time-gap.*09:00.*12:00"):
            day = ralim.read_day(tmp_path)
        assert networks() == before
    finally:
        gc.enable()
    taps = [[action.initial_tap for action in case.actions] for case in day.values()]
    assert taps == [[0, 0, 0], [3, 0, 0], [0, 0]]


@pytest.mark.grid
def test_a_broken_network_names_its_time_and_a_repeated_warning_is_said_once(tmp_path):
    for hour in (8, 9, 10):
        write_time(
            tmp_path / f"20260114T{hour:02}00",
            crac=grids.make_crac(3) | {"colour": 1},
            network=network_text(),
        )
    with pytest.warns(UserWarning, match="`colour`.*2 more") as caught:
        ralim.read_day(tmp_path)
    assert len(caught) == 1
    (tmp_path / "20260114T0900/network.xiidm").write_text("")
    with pytest.raises(ralim.InputError, match="at 2026-01-14 09:00, the file is empty"):
        ralim.read_day(tmp_path)


def test_the_reference_days_have_the_times_of_their_folders(cases):
    days = sorted({path.parent.parent for path in cases.glob("days/*/*/*/crac.json")})
    assert len(days) >= 25
    for day in days:
        for time, crac, _ in open_day_folder(day).times:
            assert f"{time:%Y%m%dT%H%M}" == Path(crac).parent.name
