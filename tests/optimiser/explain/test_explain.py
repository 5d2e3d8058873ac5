import pytest

from support.grids import make_crac, make_result
from support.parallel_lines import closing, write_parallel_lines

pytestmark = pytest.mark.grid

RULES = (
    "param n = 1\nearly: max_ra <= 1 on preventive\nlate: max_ra <= n on curative\nidle: "
    "max_topo <= 1"
)


def test_each_price_is_what_a_separate_solve_gives(cli, write, small_case):
    _, files = small_case

    def margin(text):
        return cli("solve", write("b.rules", text), *files, "--format", "json").json["worst_margin"]

    found = cli(
        "explain", write("a.rules", RULES), *files, "--sweep", "n=0..2", "--format", "json"
    ).json
    _, late, idle = found["rules"]
    assert late["gain_if_loosened"] == pytest.approx(
        margin(RULES.replace("n = 1", "n = 2")) - margin(RULES), abs=0.02
    )
    assert late["gain_if_dropped"] == pytest.approx(
        margin("max_ra <= 1 on preventive") - margin(RULES), abs=0.02
    )
    assert late["gain_if_loosened"] > 1
    assert {each["instant"] for each in late["binding"]} == {"curative"}
    assert (idle["binding"], idle["gain_if_dropped"]) == ([], 0)
    swept = [point["worst_margin"] for point in found["sweep"]["points"]]
    assert swept == pytest.approx(
        [margin(RULES.replace("n = 1", f"n = {n}")) for n in range(3)], abs=0.02
    )


def test_the_grid_is_factorised_once(cli, write, small_case, monkeypatch):
    from ralim.optimiser.grid.dc_model import DcModel

    calls, build = [], DcModel.__init__
    monkeypatch.setattr(DcModel, "__init__", lambda *given: calls.append(1) or build(*given))
    assert cli("explain", write("a.rules", RULES), *small_case[1], "--sweep", "n=0..3").code == 0
    assert len(calls) == 1


@pytest.mark.parametrize(
    "rule",
    [
        "sum(variation of actions where kind is pst) <= 3.5 deg",
        "5 * max_pst <= 9",
        "min_move 9 taps for actions",
        "together pst_north, pst_east, pst_south",
        "pst_north requires missing",
    ],
)
def test_a_rule_that_has_a_price_binds_somewhere(rule, cli, write, small_case):
    text = f"{rule}\nmax_ra <= 2"
    price = cli("explain", write("a.rules", text), *small_case[1], "--format", "json").json[
        "rules"
    ][0]
    assert price["gain_if_dropped"] > 1
    assert price["binding"]


@pytest.mark.parametrize(
    ("objective", "said"), [("cost", "saves 40.00"), ("actions", "saves 1 action")]
)
def test_a_price_is_in_the_objectives_unit(objective, said, cli, write, tmp_path):
    files = write_parallel_lines(
        tmp_path,
        [closing("big", "SPARE 1", 20), closing("a", "SPARE 2", 30), closing("b", "SPARE 3", 30)],
    )
    run = cli(
        "explain",
        write("a.rules", "forbid big"),
        *files,
        "--objective",
        objective,
        "--report",
        tmp_path / "a.html",
    )
    assert said in run.out
    assert said in (tmp_path / "a.html").read_text("utf-8")


def test_the_prices_do_not_depend_on_the_jobs(cli, write, small_case, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.session._WORTH_WORKERS", 0)
    rules = write("a.rules", RULES)
    one, two = (
        cli("explain", rules, *small_case[1], "--jobs", n, "--format", "json").json for n in (1, 2)
    )
    assert one == two


def test_with_no_plan_a_minimal_set_of_rules_and_applied_actions_is_blamed(cli, write, small_case):
    opening = {
        "onInstantUsageRules": [{"instant": "preventive"}],
        "terminalsConnectionActions": [{"networkElementId": "N1-N2", "actionType": "open"}],
    }
    crac = make_crac(3) | {
        "networkActions": [
            {"id": "guilty", "operator": "NORTH", **opening},
            {"id": "harmless", "operator": "EAST", **opening},
        ]
    }
    applied = write(
        "result.json",
        make_result(("guilty", "preventive", None, None), ("harmless", "preventive", None, None)),
    )
    rules = write(
        "a.rules",
        "idle: max_ra <= 9\none: max_ra per tso <= {NORTH: 1}\nmust: count(actions where id "
        "is pst_north) >= 1 on preventive",
    )
    run = cli(
        "explain",
        rules,
        *small_case[1],
        "--crac",
        write("crac.json", crac),
        "--applied",
        applied,
        "--format",
        "json",
    )
    assert (run.code, run.json["status"], run.json["conflicting_rules"]) == (
        1,
        "infeasible",
        ["one", "must"],
    )
    assert [move["action"] for move in run.json["conflicting_actions"]] == ["guilty"]


def test_the_report_is_one_page_with_every_part_and_the_same_bytes_each_time(
    cli, write, small_case, tmp_path
):
    rules = write("a.rules", f'title "<script>x</script>"\n{RULES}')
    for name in ("a.html", "b.html"):
        cli("explain", rules, *small_case[1], "--sweep", "n=0..2", "--report", tmp_path / name)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page == (tmp_path / "b.html").read_text("utf-8")
    for part in (
        "What each rule costs",
        "<svg",
        "Margins before and after",
        "The plan",
        "Use against each limit",
        "1 / 1",
        "<math",
        "&lt;script&gt;",
    ):
        assert part in page
    assert not any(outside in page for outside in ("<script", "http:", "https:", " src="))


@pytest.mark.parametrize("sweep", ["n", "n=3..1", "n=0..9999", "m=0..1"])
def test_a_faulty_sweep_is_a_wrong_call(sweep, cli, write, small_case):
    assert cli("explain", write("a.rules", RULES), *small_case[1], "--sweep", sweep).code == 2
