"""Runs the examples of the README and the manual, each page in a demo project of its own."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ralim.cli.app import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [
    page
    for page in PAGES
    if re.search("^```(rules|console|python)", page.read_text("utf-8"), re.MULTILINE)
]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "a project"
    with pytest.raises(SystemExit) as stop:
        main(["demo", str(folder)])
    assert not stop.value.code
    return folder


def run_session(text, cli, is_whole):
    """Each command must exit as its comment says, and print the lines below it.

    If `is_whole`, it must print nothing else, on either stream.
    """
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        if program == "ralim":
            code, out, err = cli(*arguments)
        else:
            run = subprocess.run(
                [sys.executable, "-m", program, *arguments], capture_output=True, text=True
            )
            code, out, err = run.returncode, run.stdout, run.stderr
        assert code == command.endswith("# exit 1"), f"{command}\n{out}{err}"
        if is_whole:
            assert (err + out).splitlines() == shown.splitlines(), command
        for line in () if is_whole else shown.splitlines():
            assert line in out, f"{command}\n{out}"


@pytest.mark.grid
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(page, demo, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "work"))
    names = {}
    for language, file, text in BLOCK.findall(page.read_text("utf-8")):
        path = Path(file or tmp_path / "example.rules")
        if file or language == "rules":
            path.write_text(text, encoding="utf-8")
        if language == "rules":
            assert cli("check", path, "--strict").code == 0, text
            assert cli("fmt", "--check", path).code == 0, text
        elif language == "console":
            run_session(text, cli, is_whole=page.name == "tutorial.md")
        elif language == "python":
            exec(text, names)


@pytest.mark.grid
def test_the_demo_keeps_what_was_changed_and_its_workflow_passes(demo, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "work"))
    steps = re.findall(r"run: ralim (.*)", Path(".github/workflows/rules.yml").read_text())
    assert [cli(*step.split()).code for step in steps] == [0, 0, 0]
    Path("agreement.rules").write_text("param budget = 1\nmax_ra <= budget\n")
    assert "kept your agreement.rules" in cli("demo", ".").out
    assert Path("agreement.rules").read_text() == "param budget = 1\nmax_ra <= budget\n"


def test_each_recipe_has_a_plan_on_either_side_of_its_rule():
    text = (ROOT / "docs" / "recipes.md").read_text("utf-8")
    recipes = [block for language, _, block in BLOCK.findall(text) if language == "rules"]
    assert len(recipes) == len(re.findall(r'^\*\*"', text, re.MULTILINE)) > 0
    for recipe in recipes:
        assert {"allow", "refuse"} <= set(re.findall(r"^\w+", recipe, re.MULTILINE)), recipe


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text("utf-8").lower()


def test_every_code_is_documented_and_every_documented_code_exists():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "compiler").rglob("*.py"))
    rows = re.findall(
        r"^\| (`.*?`) \|", (ROOT / "docs" / "diagnostics.md").read_text("utf-8"), re.MULTILINE
    )
    documented = set(re.findall(r"`(.*?)`", " ".join(rows)))
    assert set(re.findall(r'\b(?:error|warning)\(\s*"([a-z-]+)"', source)) <= documented
    assert all(f'"{code}"' in source for code in documented)
