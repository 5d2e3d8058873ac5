import json

import pytest

from support import grids
from support.grids import make_crac
from support.openrao import run_openrao

KEY = "ra-usage-limits-per-instant"
LIMITS = [
    {"instant": "preventive", "max-ra": 1},
    {
        "instant": "curative2",
        "max-ra": 2,
        "max-ra-per-tso": {"EAST": 1, "absent": 4},
        "max-pst-per-tso": {"NORTH": 0},
    },
]
TWO = ("curative1", "curative2")


def rules_in(text):
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def test_import_means_what_openrao_means(cli, write):
    limits = [
        {"instant": "curative1", "max-ra": 9},
        {
            "instant": "curative1",
            "max-ra": -1,
            "max-tso": 2,
            "max-topo-per-tso": {'a "b"': 1, "FR": 2147483647},
        },
        {
            "instant": "preventive",
            "max-ra": 2147483647,
            "max-elementary-actions-per-tso": {"be": 3},
            "max-ra-per-tso": {},
        },
        {"instant": "outage", "max-ra": 1},
    ]
    run = cli("import", write("crac.json", make_crac(curative=TWO, limits=limits)))
    assert rules_in(run.out) == [
        'max_elementary_actions per tso <= {"be": 3} on "preventive"',
        'max_ra <= 0 on "curative1" cumulative',
        'max_tso <= 2 on "curative1" cumulative  # OpenRAO ignores this limit since 7.2',
        r'max_topo per tso <= {"a \"b\"": 1} on "curative1" cumulative',
    ]
    assert "never reads the limits on `outage`" in run.err
    assert cli("fmt", "--check", write("a.rules", run.out)).code == 0


@pytest.mark.parametrize(
    "content",
    [
        {"version": "1.0", "extensions": {"SearchTreeRaoParameters": {"max-curative-tso": 2}}},
        {"version": "2.1", "ra-usage-limits-per-contingency": {"max-curative-tso": 2}},
        {"crac-factory": "x", KEY: [{"instant": "curative", "max-tso": 2}]},
    ],
)
def test_import_from_parameter_files(content, cli, write):
    (rule,) = rules_in(cli("import", write("parameters.json", content)).out)
    assert rule.replace('"', "").startswith("max_tso <= 2 on curative cumulative")


@pytest.mark.parametrize(
    "entry",
    [
        {"instant": "nowhere"},
        {"max-ra-per-tso": {"FR": -1}},
        {"max-pst-per-tso": {"FR": 1.5}},
        {"max-ra": "3"},
        {"max-rra": 1},
    ],
)
def test_a_faulty_limit_is_an_error(entry, cli, write):
    run = cli("import", write("crac.json", make_crac(limits=[{"instant": "curative"} | entry])))
    assert (run.code, f"$.{KEY}[0]" in run.err) == (2, True)


def test_a_round_trip_changes_nothing_but_the_limits(cli, write, tmp_path):
    crac = write(
        "crac.json",
        json.dumps(make_crac(curative=TWO, limits=LIMITS), indent=2).replace("\n", "\r\n"),
    )
    cli("import", crac, "-o", tmp_path / "a.rules")
    assert (
        cli("export", tmp_path / "a.rules", "--crac", crac, "-o", tmp_path / "back.json").code == 0
    )
    assert (tmp_path / "back.json").read_bytes() == crac.read_bytes()


def test_export_spells_out_what_a_rule_leaves_to_the_crac(cli, write, tmp_path):
    rules = write(
        "a.rules",
        "max_ra per tso <= 2 on curative except east\ncount(actions where kind is topo and "
        "tso is south) <= 1 on curative",
    )
    cli("export", rules, "--crac", write("crac.json", make_crac()), "-o", tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text())[KEY] == [
        {
            "instant": "curative",
            "max-ra-per-tso": {"NORTH": 2, "SOUTH": 2},
            "max-topo-per-tso": {"SOUTH": 1},
        }
    ]


@pytest.mark.parametrize(
    "rule",
    [
        "max_tso <= 1 cumulative",
        "exclusive pst_north, pst_east cumulative",
        "max_ra <= 1 on curative per_state",
        "max_ra >= 1 on preventive",
        "max_pst <= 1 on preventive",
        "max_ra <= 1 on preventive except NORTH",
        'max_ra <= 1 cumulative after "loss of N2-S2"',
        "max_ra per kind <= 1 on preventive",
        "max_ra <= 1 on outage",
        "max_ra <= 1 on curative cumulative from preventive",
        "max_ra <= 1 cumulative from curative2",
        'max_ra <= 1 cumulative after not "loss of N2-S2"',
        "max_ra per tso, kind <= 1 on preventive",
        "max_taps per tso <= 1 on preventive",
        "no_reversal for actions",
        "sum(cost of actions) per tso <= 1 on preventive",
        "sum(increase of actions where kind is pst) <= 1 on preventive",
    ],
)
def test_what_openrao_cannot_enforce_is_refused_by_name(rule, cli, write, tmp_path):
    output = tmp_path / "out.json"
    arguments = (
        "export",
        write("a.rules", f"odd: {rule}\nmax_ra <= 2 on preventive"),
        "--crac",
        write("crac.json", make_crac(curative=TWO)),
        "-o",
        output,
    )
    refused = cli(*arguments)
    assert (refused.code, "cannot enforce `odd`" in refused.err, output.exists()) == (
        1,
        True,
        False,
    )
    partial = cli(*arguments, "--partial")
    assert (partial.code, "cannot enforce `odd`" in partial.err) == (0, True)
    assert json.loads(output.read_text())[KEY] == [{"instant": "preventive", "max-ra": 2}]


THREE = (*TWO, "curative3")


def test_counting_starts_where_a_limit_is_first_set_for_a_tso(cli, write):
    limits = [
        {"instant": "curative3", "max-ra": 3, "max-ra-per-tso": {"A": 2, "B": 2, "C": 2}},
        {"instant": "curative2", "max-ra": 2, "max-ra-per-tso": {"B": 1, "C": 2147483647}},
        {"instant": "curative1", "max-ra-per-tso": {"A": 1}},
    ]
    for content in (make_crac(curative=THREE, limits=limits), {"crac-factory": "x", KEY: limits}):
        assert rules_in(cli("import", write("file.json", content)).out) == [
            'max_ra per tso <= {"A": 1} on "curative1" cumulative',
            'max_ra <= 2 on "curative2" cumulative from "curative2"',
            'max_ra per tso <= {"B": 1} on "curative2" cumulative from "curative2"',
            'max_ra <= 3 on "curative3" cumulative from "curative2"',
            'max_ra per tso <= {"A": 2} on "curative3" cumulative',
            'max_ra per tso <= {"B": 2} on "curative3" cumulative from "curative2"',
            'max_ra per tso <= {"C": 2} on "curative3" cumulative from "curative3"',
        ]


@pytest.mark.parametrize(
    ("text", "exported"),
    [
        ("max_ra <= 2 on curative3 cumulative", [2, 2, 2]),
        ("max_ra <= 3 on curative1\nmax_ra <= 2 on curative2 cumulative", [2, 2, None]),
        ("max_ra <= 0 on curative3 cumulative from curative2", [None, 0, 0]),
        ("max_ra <= 0 cumulative from curative2\nmax_ra <= 1 on curative1", None),
        (
            "max_ra per tso <= 0 cumulative from curative2\nmax_pst per tso <= 1 on curative cumulative",
            None,
        ),
    ],
)
def test_an_export_means_the_same_in_every_release_or_is_refused(
    text, exported, cli, write, tmp_path
):
    rules, output = write("a.rules", text), tmp_path / "out.json"
    run = cli(
        "export", rules, "--crac", write("crac.json", make_crac(curative=THREE)), "-o", output
    )
    if exported is None:
        assert (run.code, "starts earlier" in run.err) == (1, True)
        return
    bounds = {entry["instant"]: entry["max-ra"] for entry in json.loads(output.read_text())[KEY]}
    assert [bounds.get(instant) for instant in THREE] == exported
    cli("import", output, "-o", tmp_path / "back.rules")
    assert cli("diff", rules, tmp_path / "back.rules", "--crac", output).code == 0


def test_a_crac_too_old_for_limits_is_refused(cli, write, tmp_path):
    run = cli(
        "export",
        write("a.rules", "max_ra <= 1"),
        "--crac",
        write("crac.json", make_crac() | {"version": "2.0"}),
        "-o",
        tmp_path / "out.json",
    )
    assert (run.code, "older than version 2.1" in run.err, (tmp_path / "out.json").exists()) == (
        1,
        True,
        False,
    )


@pytest.mark.grid
def test_openrao_loads_the_export_and_gives_the_same_result(cli, write, tmp_path):
    limits = [LIMITS[0], *(LIMITS[1] | {"instant": instant} for instant in TWO)]
    grids.write_case(tmp_path, make_crac(3, curative=TWO, limits=limits), grids.make_network(3))
    free = write("free.json", make_crac(3, curative=TWO))
    cli("import", tmp_path / "crac.json", "-o", tmp_path / "a.rules")
    cli("export", tmp_path / "a.rules", "--crac", free, "-o", tmp_path / "exported.json")
    before, after, unlimited = (
        run_openrao(tmp_path, name)["rangeActionResults"]
        for name in ("crac.json", "exported.json", "free.json")
    )
    assert before == after != unlimited


@pytest.mark.grid
@pytest.mark.parametrize(
    "text",
    [
        "max_ra <= 1 on curative2 cumulative",
        "max_ra <= 0 cumulative from curative2",
        "max_topo per tso <= 0 on curative cumulative",
    ],
)
def test_openraos_plan_under_the_export_keeps_the_rule(text, cli, write, tmp_path):
    grids.write_case(tmp_path, make_crac(3, curative=TWO), grids.make_network(3))
    rules, crac = write("a.rules", text), tmp_path / "exported.json"
    assert cli("export", rules, "--crac", tmp_path / "crac.json", "-o", crac).code == 0
    result = run_openrao(tmp_path, crac.name)
    assert (result["computationStatus"], bool(result["rangeActionResults"])) == ("default", True)
    assert cli("audit", rules, "--crac", crac, "--result", write("result.json", result)).code == 0
