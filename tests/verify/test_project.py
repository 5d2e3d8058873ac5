"""A project of several files: fragments, changed files, and the hooks under real pre-commit."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from support.grids import make_crac

MAIN = 'param budget = 2\ninclude "parts/limits.rules"\nallow "two": 2 pst\n'
LIMITS = 'include "../spare.inc"\nmax_ra <= budget + spare\n'

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="no git on the PATH")


@pytest.fixture
def project(write, tmp_path, monkeypatch):
    write("project/main.rules", MAIN)
    write("project/parts/limits.rules", LIMITS)
    write("project/spare.inc", "param spare = 0\n")
    write("project/other.rules", "max_topo <= 1\n")
    monkeypatch.chdir(tmp_path / "project")
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    return tmp_path / "project"


def codes(run):
    return [(each["code"], Path(each["file"]).name) for each in run.json["diagnostics"]]


def suites(run):
    return [suite.get("name") for suite in ElementTree.fromstring(run.out)]


@pytest.mark.parametrize("paths", [["."], ["parts/limits.rules", "main.rules"], ["parts", "."]])
def test_a_fragment_may_use_the_params_of_its_includer(paths, project, cli):
    assert cli("check", *paths, "--strict").code == 0
    assert cli("fmt", *paths, "--check").code == 0


def test_a_fragment_that_nothing_includes_is_checked_alone(project, cli):
    Path("main.rules").write_text("max_ra <= 1")
    assert codes(cli("check", ".", "--format", "json")) == [("unknown-name", "limits.rules")]


def test_a_fault_in_a_fragment_is_told_once_with_the_files_that_show_it(project, cli):
    for name in ("second.rules", "parts/third.rules"):
        folder = "../parts" if "/" in name else "parts"
        Path(name).write_text(f'include "{folder}/limits.rules"')
    (found,) = cli("check", ".", "--format", "json").json["diagnostics"]
    assert found["help"].endswith(f"(found through {Path('parts/third.rules')}, second.rules)")


def test_a_fragment_of_tests_runs_on_the_rules_of_its_includer(project, cli):
    Path("tests.rules").write_text("refuse on preventive: 2 topo")
    Path("other.rules").write_text('max_topo <= 1\ninclude "tests.rules"')
    assert "2 rules and 2 tests" in cli("check", ".").out
    assert cli("check", ".").code == 0


def test_an_includer_does_not_hide_the_failing_test_of_a_whole_file(project, cli):
    Path("base.rules").write_text("max_topo <= 5\nrefuse on preventive: 2 topo")
    Path("other.rules").write_text('include "base.rules"\nmax_ra <= 1')
    assert ("test-failed", "base.rules") in codes(cli("check", ".", "--format", "json"))


def test_files_that_include_each_other_are_not_passed_over(project, cli):
    Path("a.rules").write_text('include "b.rules"')
    Path("b.rules").write_text("INCLUDE 'a.rules'")
    assert {code for code, _ in codes(cli("check", ".", "--format", "json"))} == {"include-cycle"}


def test_a_virtual_environment_is_no_part_of_the_project(project, cli, write):
    write("project/env/pyvenv.cfg", "")
    write("project/env/lib/foreign.rules", "not rules at all")
    assert cli("check", ".").code == 0


@pytest.mark.parametrize(
    ("changed", "checked"),
    [
        (["spare.inc"], ["main.rules"]),
        (["parts/limits.rules"], ["main.rules"]),
        (["parts"], ["main.rules"]),
        (["other.rules", "README.md"], ["other.rules"]),
        (["table.csv"], ["tabled.rules"]),
        (["crac.json"], ["main.rules", "other.rules", "tabled.rules"]),
        (["README.md"], []),
        ([], []),
    ],
)
def test_a_change_checks_the_files_that_depend_on_it(changed, checked, project, cli):
    Path("crac.json").write_text(json.dumps(make_crac()))
    Path("table.csv").write_text("id,minutes\npst_north,5\n")
    Path("tabled.rules").write_text('data "table.csv"  # minutes\nmax_ra <= 1')
    run = cli("check", "--changed", "--crac", "crac.json", *changed, "--format", "junit")
    assert suites(run) == checked


def test_a_setting_may_be_for_a_file_that_did_not_change(project, cli):
    assert cli("check", "--changed", "other.rules", "--set", "budget=3").code == 0


def test_a_changed_file_of_definitions_passes_as_it_does_in_a_folder(project, cli):
    Path("unused.rules").write_text("param later = 1")
    assert cli("check", "--changed", "unused.rules", "--strict").code == 0


def test_no_path_is_a_wrong_call(cli):
    assert cli("check").code == 2


@pytest.mark.parametrize(
    ("arguments", "summary"),
    [([], "3 passed"), (["--ignore", "main.rules"], "1 failed, 1 passed")],
)
def test_pytest_collects_a_fragment_under_its_includer(arguments, summary, project):
    command = [sys.executable, "-m", "pytest", "-q", "--ralim", *arguments]
    assert summary in subprocess.run(command, capture_output=True, text=True).stdout


def git(*arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run = subprocess.run(["git", *identity, *arguments], check=True, capture_output=True, text=True)
    return run.stdout.strip()


@needs_git
def test_the_hooks_under_pre_commit(project, repository, tmp_path, monkeypatch):
    pytest.importorskip("pre_commit")
    hooks = tmp_path / "hooks"
    git("init", hooks)
    shutil.copy(repository / ".pre-commit-hooks.yaml", hooks)
    git("-C", hooks, "add", ".")
    git("-C", hooks, "commit", "-m", "Hooks")
    # `system` takes the ralim under test, where `python` would install one.
    used = [{"id": id, "language": "system"} for id in ("ralim-fmt", "ralim-check")]
    source = {"repo": str(hooks), "rev": git("-C", hooks, "rev-parse", "HEAD"), "hooks": used}
    Path(".pre-commit-config.yaml").write_text(json.dumps({"repos": [source]}))
    monkeypatch.setenv("PRE_COMMIT_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Path("table.csv").write_text("id,minutes\nopen_a,5\n")
    Path("parts/time.rules").write_text("sum(minutes of actions) <= 5\n")
    Path("timed.rules").write_text(
        'data "table.csv"\ninclude "parts/time.rules"\nallow "quick": open_a\n'
    )
    git("init")
    git("add", ".")
    git("commit", "-m", "Rules")
    Path("scratch.rules").write_text('include "not tracked, and broken"')

    def after(file, text):
        if text is None:
            Path(file).unlink()
        else:
            Path(file).write_text(text)
        git("add", file)
        run = subprocess.run(
            [sys.executable, "-m", "pre_commit", "run"], capture_output=True, text=True
        )
        git("reset", "--hard")
        return run.stdout if run.returncode else "passed"

    assert after("parts/limits.rules", LIMITS + "max_topo <= budget - 1\n") == "passed"
    assert "main.rules:3:1: error[test-failed]" in after("parts/limits.rules", "max_ra <= 1\n")
    assert "main.rules:3:1: error[test-failed]" in after("spare.inc", "param spare = -1\n")
    assert after("table.csv", "id,minutes\nopen_a,4\n") == "passed"
    assert "timed.rules:3:1: error[test-failed]" in after("table.csv", "id,minutes\nopen_a,6\n")
    assert "error[bad-include]" in after("spare.inc", None)
    assert "Formatted other.rules" in after("other.rules", "max_topo<=2")


@pytest.mark.parametrize(
    "options", [["--set", "nothing=1"], ["--set", "budget"], ["--network", "grid.xiidm"]]
)
def test_a_fault_of_the_call_has_a_location_and_a_name(options, project, cli):
    (result,) = cli("check", ".", *options, "--format", "sarif").json["runs"][0]["results"]
    assert result["locations"][0]["physicalLocation"]["artifactLocation"] == {"uri": "main.rules"}
    report = ElementTree.fromstring(cli("check", ".", *options, "--format", "junit").out)
    assert [case.get("name") for case in report.iter("testcase")] == ["command arguments"]


def test_a_location_has_no_detour_through_an_include(project, cli):
    Path("spare.inc").write_text("param spare =")
    (result,) = cli("check", ".", "--format", "sarif").json["runs"][0]["results"]
    assert result["locations"][0]["physicalLocation"]["artifactLocation"] == {"uri": "spare.inc"}
    assert "file=spare.inc," in cli("check", ".", "--format", "github").out


def test_each_junit_case_has_a_name_that_tells_it_from_the_others(cli, write, tmp_path):
    text = 'max_ra <= 1\nallow on curative: 1 pst\nrefuse on preventive:  2 pst\nallow "a": pst\nallow "a": topo\nmax_raa <= 1\n?'
    run = cli("check", write("a.rules", text), tmp_path / "gone.rules", "--format", "junit")
    cases = list(ElementTree.fromstring(run.out).iter("testcase"))
    assert [(case.get("name"), case.get("line")) for case in cases] == [
        ("rule max_ra", "1"),
        ("allow on curative: 1 pst", "2"),
        ("refuse on preventive: 2 pst", "3"),
        ("allow a", "4"),
        ("allow a 2", "5"),
        ("statement max_raa <= 1", "6"),
        ("statement ?", "7"),
        ("file gone.rules", None),
    ]
