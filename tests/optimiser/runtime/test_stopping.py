"""Searches that are stopped at their n-th look at the clock, against brute force."""

import math
import signal
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

import pytest

import ralim
from ralim.optimiser.runtime import control
from ralim.optimiser.runtime.workers import is_called_off
from support import best_days, best_plans, drawn_days, ieee_cases

pytestmark = pytest.mark.grid

from ralim.openrao.crac import open_crac  # noqa: E402
from ralim.optimiser.master.effort import DayEffort  # noqa: E402
from ralim.optimiser.options import Options  # noqa: E402
from ralim.optimiser.period.time_search import TimeSearch  # noqa: E402
from ralim.optimiser.result.views import view_of  # noqa: E402
from ralim.optimiser.runtime.scheduler import Scheduler, in_turns, until  # noqa: E402
from ralim.optimiser.session import open_day_session, open_session  # noqa: E402
from ralim.optimiser.topologies import tabulation  # noqa: E402

SHARES = (0.03, 0.3, 0.6, 0.9)


@pytest.fixture(autouse=True)
def hearing_ctrl_c():
    """A shell starts a job in the background with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@contextmanager
def stopping_after(looks):
    """Within it, time is up after so many looks at the clock."""
    clock = SimpleNamespace(looks=0)

    def is_up():
        clock.looks += 1
        return clock.looks > looks

    previous = is_called_off.set(is_up)
    try:
        yield clock
    finally:
        is_called_off.reset(previous)


def day_faults(seed, way, solver, folder, shares=SHARES):
    drawn_days.write(day := drawn_days.draw(seed), folder)
    rules, options = ralim.load(folder / "day.rules"), Options(False, solver, None, day.objective)
    with stopping_after(math.inf) as clock:
        whole = best_days.solved(day, folder, way, solver=solver)
    with (
        patch.object(DayEffort, "on", lambda *_: best_days.WAYS[way]),
        patch.object(control, "GRACE", 0),
    ):
        for share in shares:
            with open_day_session(folder, options=options) as session:
                with stopping_after(share * clock.looks):
                    cut = view_of(session.solve(rules))
                again = view_of(session.solve(rules))
            yield from best_days.faults(day, cut, must_prove=False)
            yield from best_days.faults(day, again, must_prove=whole.status == "optimal")


@pytest.mark.parametrize(
    ("seed", "way", "solver"), [(3, "usual", "scip"), (13, "regions", "highs")]
)
def test_a_stopped_day_claims_nothing_false_and_spoils_no_later_solve(seed, way, solver, tmp_path):
    assert list(day_faults(seed, way, solver, tmp_path)) == []


def time_faults(seed, solver, folder, shares=SHARES):
    ieee_cases.write(case := ieee_cases.draw(seed), folder)
    best, objective = best_plans.truth_of(case)
    files = open_crac(folder / "crac.json"), folder / "network.xiidm", folder / "parameters.json"
    rules = ralim.load(folder / "case.rules")
    with open_session(*files, options=Options(False, solver, None, case.objective)) as session:
        with stopping_after(math.inf) as clock:
            session.solve(rules)
        for share in shares:
            with stopping_after(share * clock.looks):
                cut = view_of(session.solve(rules))
            if cut.status == "optimal":
                yield from best_plans.faults(case, cut, best, objective)
            elif cut.objective_bound is not None and objective == case.objective:
                sign = 1 if objective == "margin" else -1
                if sign * cut.objective_bound - cut.mnec_cost < best - 0.02 - 1e-5 * abs(best):
                    yield f"the bound {cut.objective_bound} cuts off the best, {best}"


@pytest.mark.parametrize(("seed", "solver"), [(0, "scip"), (1, "highs")])
def test_a_stopped_search_of_one_time_claims_nothing_false(seed, solver, tmp_path):
    assert list(time_faults(seed, solver, tmp_path)) == []


def test_no_plan_is_listed_after_the_stop(tmp_path):
    drawn_days.write(drawn_days.draw(3), tmp_path)
    point, rated = TimeSearch._point, []

    def counted(self, plan):
        rated.append(stages[-1])
        return (yield from point(self, plan))

    def listed():
        return sum(stage.startswith("listing") for stage in rated)

    stages = []
    with (
        patch.object(TimeSearch, "_point", counted),
        # As in AC, each setting has to be rated on its own.
        patch.object(tabulation, "_is_modelled", lambda _: False),
        open_day_session(tmp_path, progress=lambda what, *_: stages.append(what)) as session,
    ):
        previous = is_called_off.set(lambda: listed() >= 2)
        solution = session.solve(ralim.load(tmp_path / "day.rules"))
        is_called_off.reset(previous)
    assert (listed(), solution.status, solution.stopped_early) == (2, "feasible", True)


def test_an_endless_list_of_tasks_is_dropped_with_no_result():
    done = []

    def task(number):
        done.append(number)
        yield from ()

    endless = until(lambda: len(done) >= 250, in_turns(map(task, count())))
    assert Scheduler(control.Control()).run(endless) is None
    assert len(done) == 250


def test_the_grace_runs_out_and_each_solve_has_its_own(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(control, "time", clock)
    limited = control.Control(time_limit=10)
    for _ in range(2):
        limited.restart_clock()
        seen = []
        for seconds in (9, 1, control.GRACE / 2, control.GRACE / 2):
            clock.now += seconds
            seen.append((limited.should_stop(), limited.is_overdue()))
        assert seen == [(False, False), (True, False), (True, False), (True, True)]


def test_a_second_ctrl_c_aborts_though_it_comes_in_a_later_solve():
    shared, before = control.Control(), signal.getsignal(signal.SIGINT)
    with shared.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
    assert shared.should_stop()
    with pytest.raises(KeyboardInterrupt), shared.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(("stage", "code"), [("network", 130), ("load flows", 0)])
def test_ctrl_c_aborts_the_loading_but_loses_no_plan(stage, code, cli, small_case, monkeypatch):
    def show(self, what, *_):
        if what == stage:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(control.Control, "show", show)
    assert cli("solve", *small_case[1], "--jobs", 1).code == code
