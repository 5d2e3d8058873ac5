"""What ten times the rules, actions, rows or CNECs cost: `python tests/benchmarks/scaling.py`."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from compile_speed import RULES, medians, sample_rules

import ralim
from ralim.verify.check import check_files

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from support import grids


def rules_job(folder, size):
    path = folder / f"{size}.rules"
    path.write_text(sample_rules(size))
    return partial(check_files, [path])


def actions_job(folder, size):
    """Each action has a contingency of its own too, so that no two contingencies are alike."""
    crac = grids.make_crac()
    crac["contingencies"] += [{"id": f"co{n}", "networkElementsIds": []} for n in range(100)]
    table = {
        "initialTap": 0,
        "tapToAngleConversionMap": {str(tap): tap / 2 for tap in range(-16, 17)},
    }
    crac["pstRangeActions"] = [
        crac["pstRangeActions"][0]
        | table
        | {"id": f"pst{n}", "networkElementId": f"T{n}", "operator": f"TSO{n % 10}"}
        | {"onContingencyStateUsageRules": [{"instant": "outage", "contingencyId": f"co{n % 100}"}]}
        for n in range(size)
    ]
    path = grids.write_json(folder / f"actions{size}.json", crac)
    return lambda: ralim.compile(ralim.parse(RULES), ralim.read_crac(path))


def table_job(folder, size):
    """Reading the table, checking it without a CRAC, and compiling it for 20 contingencies."""
    rows = (f"a{n};topo;T{n % 10};S{n // 4};{n % 7},5\n" for n in range(size))
    (folder / f"{size}.csv").write_text("id;kind;tso;substation;minutes\n" + "".join(rows))
    path = folder / f"table{size}.rules"
    path.write_text(
        f'data "{size}.csv"\nmax_topo per substation <= 1\nforbid actions where minutes > 6\n'
        "sum(minutes of actions) per tso <= 15 on curative\n"
    )

    def job():
        actions = [ralim.Action(f"a{n}", "topo", f"T{n % 10}") for n in range(size)]
        case = ralim.Case(actions, [f"co{n}" for n in range(20)])
        return check_files([path]), ralim.compile(ralim.load(path), case, network_actions=True)

    return job


def cnecs_job(folder, size):
    crac = grids.make_crac()
    own = crac["flowCnecs"]
    crac["flowCnecs"] = [
        own[n % len(own)] | {"id": f"cnec{n}", "reliabilityMargin": n % 97} for n in range(size)
    ]
    case = folder / f"cnecs{size}"
    grids.write_case(case, crac)
    return partial(
        ralim.solve,
        ralim.parse("max_ra <= 1"),
        case / "crac.json",
        case / "network.xiidm",
        sequential=True,
    )


def main():
    jobs = (
        ("rules, check", rules_job, 100),
        ("actions, read and compile", actions_job, 500),
        ("table, check and compile", table_job, 1000),
        ("CNECs, solve", cnecs_job, 20_000),
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, job, size in jobs:
            seconds = medians({n: job(Path(folder), n) for n in (size, 10 * size)}, 3)
            once, tenfold = seconds.values()
            print(
                f"{name:28}{size:>7}: {once:6.2f} s {10 * size:>7}: {tenfold:6.2f} s {tenfold / once:5.1f}x"
            )


if __name__ == "__main__":
    main()
