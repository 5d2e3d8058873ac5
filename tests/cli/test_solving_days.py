"""`solve`, `explain` and the report on a day whose margins can be worked out by hand."""

import re
import zipfile
from html.parser import HTMLParser
from pathlib import Path

import pytest

import ralim
from support.parallel_lines import CURATIVE, closing, cnec, write_parallel_day

pytestmark = pytest.mark.grid

# MAIN carries half of the power, a third with SPARE 1 and two fifths with SPARE 2, and may
# carry 220 MW.
POWERS = {8: 600, 9: 300, 10: 600, 11: 300}
SPARES = [closing("one", "SPARE 1"), closing("two", "SPARE 2")]
BUDGET = "param most = 1\nfew: max_changes per day <= most\n"


@pytest.fixture(autouse=True)
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.rules").write_text(BUDGET)
    return write_parallel_day(Path("day"), POWERS, SPARES)


def test_the_text_is_a_timeline_of_changes(cli, write):
    rules = write("b.rules", "max_ra <= 1\nforbid one during 10:00-11:00\nmax_changes per day <= 3")
    run = cli("solve", rules, "--day", "day")
    rows = [re.split(r"\s{2,}", line.strip()) for line in run.out.splitlines()]
    assert rows[2] == ["08:00", "one", "FR", "close SPARE 1"]
    assert ["one", "FR", "undo: close SPARE 1"] in [row[-3:] for row in rows]
    assert run.out.endswith(
        "Worst margin: -20.00 MW (-80.00 MW with no action), on MAIN preventive at 10:00\n"
        "Overload: 20.00 MW (160.00 MW with no action), at 10:00\nStatus: optimal\n"
    )


def test_the_json_has_each_time_and_python_gives_the_same(cli):
    told = cli("solve", "a.rules", "--day", "day", "--format", "json").json
    assert (told["status"], told["overload"]) == ("optimal", 0)
    margins = [each["worst_margin"] for each in told["times"]]
    assert margins == pytest.approx([20, 120, 20, 120], abs=0.01)
    assert [(each["time"][11:], each["action"]) for each in told["actions"]] == [
        (f"{hour:02}:00:00+01:00", "one") for hour in POWERS
    ]
    assert ralim.solve("a.rules", "day").as_json() == told
    assert ralim.solve("a.rules", ralim.read_day("day")).as_json() == told


@pytest.mark.parametrize("name", ["out", "out.zip"])
def test_the_results_pass_the_audit_and_can_be_applied(name, cli):
    assert cli("solve", "a.rules", "--day", "day", "-o", name).code == 0
    written = zipfile.Path(name) if name.endswith(".zip") else Path(name)
    assert sum(each.name.startswith("raoResult_") for each in written.iterdir()) == len(POWERS)
    audit = ("audit", "a.rules", "--day", "day", "--result", name)
    assert (cli(*audit).code, cli(*audit, "--set", "most=0").code) == (0, 1)
    again = cli("explain", "a.rules", "--day", "day", "--applied", name, "--set", "most=0")
    assert again.code == 1
    assert "Rules to blame: few\nApplied actions to blame: one in preventive at" in again.out


def test_python_writes_the_results_after_the_solve_has_ended(cli):
    ralim.solve("a.rules", "day", jobs=2).write("out")
    assert cli("audit", "a.rules", "--day", "day", "--result", "out").code == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--day", "day", "-o", "a.rules"), "a.rules"),
        (("--day", "day", "--report", "day/8/crac.json"), "crac.json"),
        (("--day", "day", "--crac", "day/8/crac.json"), "--day"),
        (("--crac", "day/8/crac.json"), "--network"),
        (("--crac", "day/8/crac.json", "--network", "day/8/network.xiidm", "--scheduler", "x"), "needs `--day`"),
    ],
)  # fmt: skip
def test_a_wrong_call_changes_no_file(arguments, said, cli):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before, run = files(), cli("solve", "a.rules", *arguments)
    assert (run.code, run.out, files()) == (2, "", before)
    assert said in run.err


def test_a_crac_needs_its_network_and_a_day_takes_none():
    with pytest.raises(ralim.InputError, match="network"):
        ralim.solve(None, "day/8/crac.json")
    with pytest.raises(ralim.InputError, match="network"):
        ralim.solve(None, "day", "day/8/network.xiidm")


def test_explain_prices_a_daily_rule_and_sweeps_it(cli):
    arguments = ("explain", "a.rules", "--day", "day", "--set", "most=0", "--sweep", "most=0..2")
    told = cli(*arguments, "--format", "json").json
    (price,) = told["rules"]
    both = 220 - 600 / 3.5
    assert (price["gain_if_loosened"], price["gain_if_dropped"]) == pytest.approx(
        (100, 80 + both), abs=0.01
    )
    assert (told["overload"], price["overload_if_dropped"]) == pytest.approx((160, 0), abs=0.01)
    assert {each["action"] for each in price["actions_if_loosened"]} == {"one"}
    assert all("time" in each for each in price["actions_if_dropped"] + price["binding"])
    points = told["sweep"]["points"]
    assert [each["worst_margin"] for each in points] == pytest.approx([-80, 20, both], abs=0.01)
    text = cli(*arguments).out
    assert "With `few` loosened: +100.00 MW, overload -160.00 MW\n" in text
    assert "  + one in preventive, 08:00 through 11:00\n" in text


def test_explain_finds_a_daily_rule_that_a_night_rule_masks(cli, write):
    rules = write("b.rules", "few: max_changes per day <= 0\nrest: max_ra <= 0 during 06:00-12:00")
    told = cli("explain", rules, "--day", "day", "--format", "json").json
    assert [(each["gain_if_dropped"], each["masked_by"]) for each in told["rules"]] == [
        (0, ["rest"]),
        (0, ["few"]),
    ]


class _Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


def test_the_report_has_a_band_for_each_action_and_names_stay_text(cli, write):
    name = '<script>"one"</script>'
    actions = [closing(name, "SPARE 1"), closing("late", "SPARE 2", usage=CURATIVE)]
    cnecs = [cnec("preventive", 220), cnec("curative", 240)]
    write_parallel_day(Path("other"), {8: 600, 9: 100, 10: 100, 11: 100}, actions, cnecs)
    rules = write("b.rules", "max_on 2 h for actions")
    assert cli("solve", rules, "--day", "other", "--report", "day.html").code == 0
    tags = _Tags(Path("day.html").read_text("utf-8")).tags
    assert "script" not in dict(tags)
    blocks = {its["class"]: its["style"] for tag, its in tags if tag == "span" and "title" in its}
    assert blocks.keys() == {"preventive", "later"}
    assert blocks["later"] == "left: 0.0%; width: 25.0%"
    lines = {its.get("class"): its["d"] for tag, its in tags if tag == "path"}
    assert lines["with"].count("H") == lines["without"].count("H") == 4


def test_a_day_that_no_plan_can_serve_has_a_report_and_no_result(cli, write):
    rules = write("b.rules", "some: max_ra >= 1 on preventive\nnone: max_changes per day <= 0")
    run = cli("solve", rules, "--day", "day", "-o", "out", "--report", "day.html")
    assert (run.code, run.out, Path("out").exists()) == (1, "Status: infeasible\n", False)
    assert "infeasible" in Path("day.html").read_text("utf-8")
