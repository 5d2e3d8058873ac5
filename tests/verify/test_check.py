import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ralim.verify.plan_space import PlanSpace
from support.grids import make_crac


@pytest.fixture
def found(cli, write):
    def run(text, *options):
        diagnostics = cli("check", write("a.rules", text), "--format", "json", *options).json[
            "diagnostics"
        ]
        return [(each["code"], each["line"]) for each in diagnostics]

    return run


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("max_ra <= 3\nmax_ra <= 5 on curative", 2),
        ("max_ra <= 3\nmax_ra <= 3", 2),
        ("max_tso <= 3\nmax_ra <= 2", 1),
        ("max_pst per tso <= 3\nmax_ra per tso <= 2", 1),
        ("max_ra <= 1\nexclusive a, b", 2),
        ("max_ra <= 2 on curative cumulative\nmax_ra <= 2 on curative per_state", 2),
        ("max_ra <= 2 on preventive\nmax_ra <= 2 on curative\nmax_pst <= 2", 3),
        ('max_tso <= 2\nmax_ra per tso <= 2\ncount(actions where tso like "*") <= 4', 3),
        ("together a, b\na requires b", 2),
        ("max_ra >= 0", 1),
    ],
)
def test_a_redundant_rule(text, line, found):
    assert found(text) == [("redundant-rule", line)]


@pytest.mark.parametrize(
    "text",
    [
        "max_tso <= 2\nmax_ra per tso <= 2\nmax_ra <= 4",
        "max_pst <= 1\nexclusive pst_a, pst_b",
        "max_ra <= 2 on curative per_state\nmax_ra <= 3 on curative cumulative",
        "max_ra <= 1 except BE\nmax_ra <= 2",
        "max_ra per action <= 1 cumulative\ncount(actions where kind is pst and tso is FR) "
        "<= 1 cumulative on curative2",
        "max_elementary_actions <= 2\nmax_ra <= 2",
        "max_ra per tso >= 1 on curative\nmax_ra <= 1",
        "max_ra per tso = 2\nmax_tso >= 3",
        "max_ra per tso >= 1\nmax_ra <= 3\nmax_pst <= 1",
        "sum(variation of actions where kind is pst) <= 3\nsum(steps of actions where kind is pst) >= 10",
        "max_ra >= 1 on curative per_state\nmax_ra <= 1 on curative cumulative",
    ],
)
def test_what_matters_on_some_crac_is_neither_redundant_nor_a_conflict(text, found):
    assert found(text) == []


def test_a_long_file_gets_the_solver_only_when_asked(found):
    filler = "".join(f"max_pst per tso <= {{T{n}: 1}} on auto\n" for n in range(11))
    text = f"together a, b\na requires b\n{filler}"
    assert (found(text), found(text, "--deep")) == ([], [("redundant-rule", 2)])


def test_a_conflict_names_a_minimal_set(cli, write):
    run = cli(
        "check",
        write(
            "a.rules",
            "idle: max_topo <= 4\nsome: max_pst >= 2\nother: max_tso <= 3\nfew: max_ra <= 1 "
            "on curative",
        ),
    )
    assert run.code == 1
    assert "no plan keeps `some` (line 2) and `few` (line 4) together" in run.err


MIXED = """\
max_ra <= 6 on curative cumulative from preventive
max_tso <= 2 on curative per_state
max_topo per tso <= {FR: 1, others: 3}
forbid actions where id like "TEST*" after not like "N-2*"
sum(cost of actions) per tso <= 5000
sum(increase of actions where kind is injection) <= 300 MW
sum(decrease of actions where tso is FR and kind is injection) <= 0 MW
no_reversal for actions where kind is pst
max_taps per action <= 12 on curative cumulative from preventive
when max_topo of FR > 0 and max_topo of BE > 0 then max_pst = 0
together pole_1, pole_2
split_dune requires close_ferry_line or plant_lake
min_move 20 MW for actions where kind is injection
exclusive pst_a, pst_b
"""


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("max_ra >= 1 on curative", []),
        ("max_topo per tso >= 2 on curative", [("conflict", 15)]),
        ("max_pst >= 7 on curative", [("conflict", 15)]),
    ],
)
def test_a_file_of_every_construct_is_decided_on_small_models(last, expected, found, monkeypatch):
    sizes, search = [], PlanSpace._search

    def recorded(space, lowered):
        sizes.append(lowered.milp.shape[1])
        return search(space, lowered)

    monkeypatch.setattr(PlanSpace, "_search", recorded)
    assert found(MIXED + last) == expected
    assert 0 < max(sizes) < 5000  # the probe of the whole file has over 100,000 columns


@pytest.mark.parametrize(
    "text",
    [
        "max_ra per tso >= 1\nforbid actions where tso is FR",
        "max_ra >= 1 on curative\nforbid actions after co1",
        "max_ra >= 1 on curative\nforbid actions on curative2",
        "max_ra per action >= 1\nforbid a",
    ],
)
def test_what_one_rule_names_exists_for_the_others(text, found):
    assert found(text) == [("conflict", 2)]


def test_a_conflict_for_each_tso_needs_no_named_tso(found):
    assert found("max_ra per tso >= 2\nmax_ra per tso <= 1") == [("conflict", 2)]


@pytest.mark.parametrize(
    "text",
    [
        "max_ra <= 3 on curative, cumulative",
        "max_ra <= 3 on curativ",
        "max_ra per tso <= {BE: 1, other: 2}",
    ],
)
def test_a_keyword_that_has_become_a_name(text, found):
    assert found(text) == [("suspicious-name", 1)]


def test_a_conflict_that_only_the_crac_shows(found, write):
    crac = write("crac.json", make_crac())
    assert (found("max_pst >= 4"), found("max_pst >= 3", "--crac", crac)) == ([], [])
    assert found("max_pst >= 4", "--crac", crac) == [("conflict", 1)]


def test_a_cumulative_bound_that_falls(found):
    assert ("falling-bound", 2) in found(
        "max_ra <= 3 on curative1 cumulative\nmax_ra <= 2 on curative2 cumulative"
    )
    assert found("max_ra <= 2 on curative1 cumulative\nmax_ra <= 3 on curative2 cumulative") == []


def test_failing_tests_are_errors(found):
    text = (
        'param n = 1\nmax_ra <= n\nallow "one": pst\nrefuse "two": 2 pst\nallow "odd": topo by 3 MW'
    )
    assert found(text) == [("bad-test", 5)]
    assert found(text, "--set", "n=0")[0] == ("test-failed", 3)
    assert found(text, "--set", "n=2")[0] == ("test-failed", 4)


def test_a_test_takes_a_named_action_from_the_crac(found, write):
    text = 'max_ra per tso <= {NORTH: 0}\nrefuse "north": pst_north'
    assert (found(text), found(text, "--crac", write("crac.json", make_crac()))) == (
        [("test-failed", 2)],
        [],
    )


def test_exit_codes(cli, write, tmp_path):
    warned = write("folder/a.rules", "max_ra <= 1\nmax_ra <= 2")
    assert [cli("check", warned).code, cli("check", warned.parent, "--strict").code] == [0, 1]
    assert cli("check", write("b.rules", "max_ra <")).code == 1
    assert cli("check", warned, tmp_path / "missing.rules").code == 2


AWKWARD = 'max_ra <= 1 except "x\\u000A::error::y %0A <b> ##[group]"\nallow "::warning::z": 2 pst\n'


def test_github_annotations_are_one_line_each(cli, write):
    path = write("a,b.rules", AWKWARD)
    lines = cli(
        "check", path, "--crac", write("crac.json", make_crac()), "--format", "github"
    ).out.splitlines()
    assert [line.split(" ")[0] for line in lines] == ["::warning", "::error"]
    assert "a%2Cb.rules,line=1,col=20," in lines[0]
    assert "x%0A::error::y %250A" in lines[0]
    assert "##[" not in lines[0]


def test_no_line_of_plain_output_is_a_ci_command(cli, write):
    run = cli("check", write("a.rules", AWKWARD), "--crac", write("crac.json", make_crac()))
    assert "error::y" in run.err
    assert not any(
        line.lstrip().startswith("::") or "##[" in line for line in (run.out + run.err).splitlines()
    )


def test_a_ci_format_has_its_report_even_if_the_crac_cannot_be_read(cli, write, tmp_path):
    run = cli("check", write("a.rules", ""), "--crac", tmp_path / "none.json", "--format", "junit")
    assert (run.code, ElementTree.fromstring(run.out).get("failures")) == (2, "1")


def test_sarif(cli, write, monkeypatch):
    monkeypatch.chdir(write("my rules.rules", "max_raa <= 1").parent)
    log = cli("check", "my rules.rules", "--format", "sarif").json
    (result,) = log["runs"][0]["results"]
    assert (log["version"], result["ruleId"], result["level"]) == ("2.1.0", "unknown-name", "error")
    assert result["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "my%20rules.rules"},
        "region": {"startLine": 1, "startColumn": 1, "endLine": 1, "endColumn": 8},
    }


def test_junit_has_a_case_for_each_rule_and_test(cli, write):
    root = ElementTree.fromstring(cli("check", write("a.rules", AWKWARD), "--format", "junit").out)
    assert [
        (case.get("name"), case.find("failure") is not None) for case in root.iter("testcase")
    ] == [
        ("rule max_ra", False),
        ("allow ::warning::z", True),
    ]
    assert (root.get("tests"), root.get("failures")) == ("2", "1")


@pytest.mark.parametrize(
    ("options", "summary"), [([], "no tests ran"), (["--ralim"], "1 failed, 2 passed")]
)
def test_the_pytest_plugin_collects_only_when_switched_on(options, summary, write):
    folder = write("a.rules", 'max_ra <= 1\nallow "one": pst\nallow "two": 2 pst').parent
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *options], cwd=folder, capture_output=True, text=True
    )
    assert summary in run.stdout


def test_the_pre_commit_hooks_name_commands_that_run(cli, repository, write):
    entries = [
        line.split()[2:]
        for line in (repository / ".pre-commit-hooks.yaml").read_text().splitlines()
        if "entry:" in line
    ]
    runs = [cli(*entry, write("a.rules", "max_ra <")) for entry in entries if entry[0] != "docs"]
    assert {run.code for run in runs} == {1}


@pytest.mark.parametrize("rule", ["no_reversal for actions", "sum(cost of actions) <= 1"])
def test_a_test_that_needs_the_crac_says_so(rule, cli, write):
    run = cli("check", write("a.rules", f"{rule}\nrefuse on preventive: a; on curative: b"))
    assert (run.code, "without `--crac`" in run.err) == (1, True)
