import re
from pathlib import Path

import pytest
import typer.main

from ralim.cli.app import build
from support.grids import make_crac

CALLS = {
    "docs a.rules -o a.md": "output fingerprint diagnostics",
    "compile a.rules --crac crac.json -o a.lp": "output rows columns diagnostics",
    "export a.rules --crac crac.json -o out.json": "output diagnostics",
    "import crac.json": "output text diagnostics",
    "import crac.json -o b.rules": "output text diagnostics",
    "fmt a.rules": "changed diagnostics",
}


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    write("a.rules", "max_ra<=9 on preventive")
    write("crac.json", make_crac())
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("call", CALLS)
def test_a_command_that_writes_tells_so_in_json(call, cli):
    run = cli(*call.split(), "--format", "json")
    assert (run.code, list(run.json)) == (0, CALLS[call].split())
    assert "-o" not in call or Path(run.json["output"]).exists()


def test_every_command_has_it_but_those_that_the_manual_names(repository):
    manual = (repository / "docs" / "commands.md").read_text("utf-8")
    excepted = re.findall(r"`(\w+)`", re.search(r"--format json`.*except in (.*?)\.", manual)[1])
    commands = typer.main.get_command(build()).commands
    without = [n for n, c in commands.items() if all("--format" not in p.opts for p in c.params)]
    assert without == excepted


def test_import_gives_the_same_text(cli):
    assert (
        cli("import", "crac.json", "--format=json").json["text"] == cli("import", "crac.json").out
    )


def test_fmt_lists_what_would_change_beside_what_it_cannot_read(cli, write):
    write("b.rules", "max_ra <")
    run = cli("fmt", ".", "--check", "--format", "json")
    assert (run.code, run.json["changed"]) == (1, ["a.rules"])
    assert [each["code"] for each in run.json["diagnostics"]] == ["syntax"]


@pytest.mark.parametrize(
    ("call", "code", "found"),
    [
        ("docs a.rules -o a.md --check", 1, "stale-file"),
        ("docs a.rules", 2, "bad-call"),
        ("check a.rules --no-such-flag", 2, "bad-call"),
    ],
)
def test_a_failure_is_one_object_too(call, code, found, cli):
    run = cli(*call.split(), "--format", "json")
    assert (run.code, run.json["diagnostics"][0]["code"]) == (code, found)
