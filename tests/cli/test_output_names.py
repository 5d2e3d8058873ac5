"""An output's suffix never promises a format that is not written."""

from pathlib import Path

import pytest

import ralim
from ralim.optimiser.session import Session
from support.parallel_lines import closing, write_parallel_day

pytestmark = pytest.mark.grid

CRAC = "--crac day/8/crac.json"
TIME = f"{CRAC} --network day/8/network.xiidm"


@pytest.fixture(autouse=True)
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.rules").write_text("max_ra <= 1")
    write_parallel_day(Path("day"), {8: 600}, [closing("one", "SPARE 1")])


@pytest.mark.parametrize(
    "call",
    [
        f"solve {TIME} -o plan.xml",
        f"solve {TIME} -o PLAN.HTML",
        f"solve {TIME} -o plan.zip",
        f"solve {TIME} -o plan.json.gz",
        f"solve {TIME} -o plan.json --report plan.pdf",
        f"explain {TIME} --report plan.md",
        "solve --day day -o plan.xml",
        "solve --day day --networks grids.zip",
        "solve --day day -o plan.tar.gz",
        "study a.rules --cases day -o study.xlsx",
        "study a.rules --days day -o study.json",
        f"export a.rules {CRAC} -o crac.xml",
        "export a.rules --day day -o cracs.zip",
        "import day/8/crac.json -o limits.json",
        f"actions {CRAC} -o actions.json",
        f"actions {CRAC} -o actions.ods",
    ],
)
def test_a_false_suffix_is_refused_before_any_solve(call, cli, monkeypatch):
    monkeypatch.delattr(Session, "solve_each")
    monkeypatch.delattr(Session, "solve")
    before, run = set(Path().iterdir()), cli(*call.split())
    assert (run.code, set(Path().iterdir())) == (2, before)
    assert call.split()[-1] in run.err
    assert "promises" in run.err


def test_python_refuses_the_same_names_and_takes_the_others():
    of_a_time = ralim.solve("a.rules", "day/8/crac.json", "day/8/network.xiidm")
    of_a_day = ralim.solve("a.rules", "day")
    for solution in (of_a_time, of_a_day):
        with pytest.raises(ralim.InputError, match=r"promises a `\.xml`"):
            solution.write("plan.xml")
    assert not Path("plan.xml").exists()
    for name in ("plan", "plan.JSON", "plan.2026-01-14", "plan.out"):
        of_a_time.write(name)
        assert "RAO_RESULT" in Path(name).read_text("utf-8")
    Path("there.csv").mkdir()
    for name in ("run", "run.v2", "run.json", "there.csv"):
        of_a_day.write(name)
        assert len(list(Path(name).glob("raoResult_*.json"))) == 1
