"""A day or a case, opened once and solved under as many rule sets as wanted.

A case is a day of one time. Every solve takes the same steps, and an engine does the work of each:

1. Bind the rules to the day, and add the orders of an agreed plan.
2. Find a first legal plan, whatever its flows. If there is none, report a minimal conflict.
3. Search, on predicted flows. Goals, soft rules and an agreed plan take that search's plan
   further.
4. Confirm the best plan by load flows. A contingency whose predicted flows they disprove takes all
   its flows from load flows from then on, and step 3 runs again. The loop ends, since each round
   leaves fewer predictions to disprove.
5. Conclude: the confirmed margins, the bounds and the status.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike
from ralim.data.day import DayPlan
from ralim.data.running import agreed_start
from ralim.ir.binding import bind, read_for
from ralim.ir.model import RuleSet
from ralim.lower.idle_goals import idle_goals
from ralim.openrao.crac import Crac
from ralim.openrao.day_folder import DayFolder
from ralim.openrao.import_options import NetworkLike
from ralim.optimiser.engines.by_goals import search_by_goals
from ralim.optimiser.engines.engine import Disproved, Engine, NoPlan, Start, goes_by_goals
from ralim.optimiser.engines.one_time import open_one_time
from ralim.optimiser.grid.network import Network
from ralim.optimiser.options import Options
from ralim.optimiser.result import conclusion
from ralim.optimiser.result.conclusion import Confirmed, Conflict, Predicted
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.verdict import judged
from ralim.optimiser.runtime.control import Control, Progress
from ralim.plans.agreed import Agreed, AgreedForCase
from ralim.plans.given import PlanToJudge
from ralim.verify.past import rules_in_force


class Session:
    def __init__(self, engine: Engine, control: Control) -> None:
        self.engine, self.control = engine, control

    def solve(self, rules: RuleSet) -> Result:
        """Return the best plan under the rules."""
        return self._solve_together([rules], (), value_only=False)[0]

    def assess(self, rules: RuleSet, plan: PlanToJudge) -> Result:
        """Return a given plan's margins and violations: steps 1, 4 and 5, with no search."""
        engine, day = self.engine, self.engine.day
        written, rules, warnings = self._bound(rules)
        assessed = engine.assess(rules, plan.times)
        warnings += (*plan.warnings, *engine.warnings(rules))
        blank = conclusion.blank(rules, day, engine.objective, engine.baseline, warnings)
        return replace(judged(blank, assessed), rules=written)

    def solve_each(
        self, rule_sets: Sequence[RuleSet], known: Sequence[DayPlan], value_only: bool
    ) -> list[Result]:
        """Solve under each rule set, starting from the `known` plans.

        With `value_only`, an engine may leave idle actions in its plans. After Ctrl-C no further
        search begins, so the results may be those of the first few rule sets only.
        """
        batches = [rule_sets] if self.engine.searches_side_by_side else [[r] for r in rule_sets]
        results: list[Result] = []
        for batch in batches:
            if not self.control.interrupted:
                results += self._solve_together(batch, known, value_only)
        return results

    def _solve_together(
        self, rule_sets: Sequence[RuleSet], known: Sequence[DayPlan], value_only: bool
    ) -> list[Result]:
        engine, day = self.engine, self.engine.day
        written, rule_sets, warnings = zip(*map(self._bound, rule_sets), strict=True)

        def blank(number: int) -> Result:
            """Made as late as possible: a twin network computes the initial flows meanwhile."""
            rules = rule_sets[number]
            idle = idle_goals(
                rules, day.unwrapped, engine.plan_space.applied, engine.plan_space.host
            )
            diagnostics = [*warnings[number], *idle, *engine.warnings(rules)]
            return conclusion.blank(rules, day, engine.objective, engine.baseline, diagnostics)

        results: dict[int, Result] = {}
        starts: dict[int, list[DayPlan]] = {}
        for number, rules in enumerate(rule_sets):
            if isinstance(first := engine.first_plan(rules), Conflict):
                results[number] = conclusion.infeasible(blank(number), first)
            else:
                starts[number] = [first, *known]

        while unsolved := [number for number in starts if number not in results]:
            with self.control.catching_ctrl_c():
                bests = self._search([(rule_sets[n], starts[n]) for n in unsolved], value_only)
            stopped_early = self.control.should_stop()
            disproved: dict[int, frozenset[str | None]] = {}
            for number, best in zip(unsolved, bests, strict=True):
                if isinstance(best, NoPlan):
                    results[number] = conclusion.without_plan(blank(number), best.reason)
                    continue
                match verdict := engine.confirm(rule_sets[number], best):
                    case Confirmed():
                        results[number] = conclusion.concluded(blank(number), verdict)
                    case NoPlan(reason):
                        results[number] = conclusion.without_plan(blank(number), reason)
                    case Disproved(by_time):
                        starts[number].append(best.plan)
                        for time, contingencies in by_time.items():
                            disproved[time] = contingencies.union(disproved.get(time, ()))
            for number in results.keys() & unsolved:
                results[number] = replace(results[number], stopped_early=stopped_early)
            # Only now, since the plans of one round were all searched on the same predictions.
            for time, contingencies in disproved.items():
                engine.require_load_flows(time, contingencies)
        return [replace(results[number], rules=rules) for number, rules in enumerate(written)]

    def _bound(self, rules: RuleSet) -> tuple[RuleSet, RuleSet, list[Diagnostic]]:
        """Return the rules as they read on this day, those that are in force, and the warnings."""
        rules = read_for(rules, self.engine.day.unwrapped)
        case = self.engine.day.in_zone(rules.zone).unwrapped
        about_rules = bind(rules, case)
        in_force, about_past = rules_in_force(rules, replace(self.engine.plan_space, case=case))
        return rules, in_force, [*about_rules, *about_past]

    def _search(self, starts: Sequence[Start], value_only: bool) -> list[Predicted | NoPlan]:
        day = self.engine.day
        plain = [start for start in starts if not goes_by_goals(start[0], day)]
        found = iter(self.engine.search(plain, value_only))
        return [
            search_by_goals(self.engine, rules, plans, self.control, agreed_start(day))
            if goes_by_goals(rules, day)
            else next(found)
            for rules, plans in starts
        ]


@contextmanager
def open_session(
    crac: Crac,
    network: NetworkLike | Future[Network],
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    options: Options | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
    agreed: AgreedForCase | None = None,
) -> Iterator[Session]:
    """Open one time. `network` may be a read that is still under way."""
    options = options or Options()
    options.check(jobs, applied is not None)
    control = Control(options.solver, options.time_limit, progress)
    with open_one_time(
        crac, network, parameters, applied, options, jobs, control, agreed
    ) as engine:
        yield Session(engine, control)


@contextmanager
def open_day_session(
    day: DayFolder | PathLike,
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    options: Options | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
    scheduler: str | None = None,
    agreed: Agreed | None = None,
) -> Iterator[Session]:
    """Open a day. `parameters` replaces the folder's own file, and `applied` is a day's result.

    With `agreed`, the folder has the times from now on.
    """
    # Imported here, so that a solve of one time does not wait for the day's search to load.
    from ralim.optimiser.engines.many_times import open_many_times

    options = options or Options()
    options.check(jobs, applied is not None)
    control = Control(options.solver, options.time_limit, progress)
    with open_many_times(
        day, parameters, applied, options, jobs, control, scheduler, agreed
    ) as engine:
        yield Session(engine, control)
