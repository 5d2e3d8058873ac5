"""A perimeter's choice of network actions.

Where the rules leave few topologies, each is tried. Otherwise a local search takes one step at
a time. A MILP on the compiler's rows picks the step: its columns are the set-points and a
shortlist of network actions, each with the change of flow that it makes alone. The set-points
are then optimised in the new topology. A step that does not pay is cut off, and the next is
asked for. It ends when the margin is good enough or `_MOST_FAILURES` steps in a row have
failed; each step that is kept raises the value, so no topology comes twice.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ralim.backends.search import LazyRows, Search
from ralim.milp import Flags, Floats
from ralim.optimiser.model.context import Context, Rated
from ralim.optimiser.model.perimeter_model import Candidates, PerimeterModel
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task
from ralim.optimiser.search.legal_topologies import LegalTopologies
from ralim.optimiser.search.setpoints import Effort, SetpointOptimiser
from ralim.optimiser.search.shortlist import Shortlist
from ralim.plan import Move, Plan

STEP = Effort(nodes=1_500, patience=300)
_MOST_FAILURES = 4
_MOST_ROWS = 2_000
# While no legal plan is known, more topologies are asked for.
_MOST_REPAIRS = 30
# Of the actions that DC flows say nothing about, this many are tried on a large grid.
_MOST_UNSEEN = 8

_Row = tuple[dict[int, float], float]


class NetworkChoice:
    def __init__(self, context: Context, setpoints: SetpointOptimiser) -> None:
        self._context, self._setpoints = context, setpoints
        self.topologies = LegalTopologies(context)

    def improve(
        self, perimeter: Perimeter, start: Plan, best: Rated | None, effort: Effort
    ) -> Task[Rated | None]:
        """Return `best`, or a better plan with other network actions in the optimised states.

        `best` has the best set-points for the start's network actions, or is None if none do.
        """
        context = self._context
        if not any(map(context.availability.network_actions, perimeter.optimised)):
            return best
        chains = {state.contingency for state in perimeter.optimised}
        earlier = Plan([move for move in start if move.state not in perimeter.optimised])
        if len(chains) == 1 and (choices := self.topologies.few(earlier, *chains)) is not None:
            return (
                yield from self._best_of((earlier + c for c in choices), perimeter, best, effort)
            )
        if best is None:
            best = yield from self._step(perimeter, earlier, None, effort)
        while best is not None and not self._is_done(best, perimeter):
            better = yield from self._step(perimeter, best.plan, best, effort)
            if better is None:
                better = yield from self._try_unseen(perimeter, best, effort)
            if better is None or better is best:
                break
            best = better
        return best

    def _is_done(self, best: Rated | None, perimeter: Perimeter) -> bool:
        return self._context.control.should_stop() or self._context.is_good_enough(best, perimeter)

    def _best_of(
        self, plans: Iterable[Plan], perimeter: Perimeter, best: Rated | None, effort: Effort
    ) -> Task[Rated | None]:
        known = best and self._switchings(best.plan)
        for plan in plans:
            if self._is_done(best, perimeter):
                break
            if self._switchings(plan) != known and not self._costs_too_much(plan, best):
                new = yield from self._setpoints.optimise(perimeter, plan, effort, _to_beat(best))
                if new is not None and new.beats(best, LEAST_GAIN):
                    best = new
        return best

    def _switchings(self, plan: Plan) -> set[Move]:
        return {move for move in plan if self._context.problem.is_switching(move)}

    def _costs_too_much(self, plan: Plan, best: Rated | None) -> bool:
        """Tell whether the plan's spending alone is more than the best's spending and penalty."""
        context = self._context
        if not context.objective.has_spending or context.has_rebates:
            return False
        actions = (context.case.actions_by_id[move.action] for move in self._switchings(plan))
        return -sum(context.objective.prices(action).use for action in actions) < _to_beat(best)

    def _try_unseen(self, perimeter: Perimeter, best: Rated, effort: Effort) -> Task[Rated | None]:
        pairs = Shortlist(self._context, self.topologies, perimeter, best.plan).unseen_in_dc()
        if self._context.grid.is_large:
            pairs = pairs[:_MOST_UNSEEN]
        plans = (best.plan + Plan([Move(*pair)]) for pair in pairs)
        return (yield from self._best_of(plans, perimeter, best, effort))

    def _step(
        self, perimeter: Perimeter, plan: Plan, best: Rated | None, effort: Effort
    ) -> Task[Rated | None]:
        """Return a better plan a few switchings away, or None. With no `best`, any legal one."""
        context = self._context
        around = yield from context.settle(plan, perimeter)
        if around is None or context.control.should_stop():
            return None
        yield FlowRequest(
            context.grid, context.problem.situations(around, perimeter.monitored), True
        )
        shortlist = Shortlist(context, self.topologies, perimeter, around)
        candidates = shortlist.candidates(everything=best is None)
        if not candidates.pairs:
            return None
        movable = context.availability.movable(around, perimeter.optimised) - perimeter.held
        if best is not None:
            movable = shortlist.range_actions(movable)
        model = PerimeterModel(context, perimeter, around, movable, candidates)
        model.add_conditions()
        if not model.is_possible:
            return None
        milp = STEP.on(model.search(real_taps=False))
        milp = replace(milp, lazy=tuple(map(partial(_tightest, model.present()), milp.lazy)))
        if math.isfinite(to_beat := _to_beat(best)):
            taken = sum(candidates.is_taken) * LEAST_GAIN
            milp = replace(milp, cutoff=to_beat - model.offset - taken)
        columns, is_taken = model.switches.tolist(), np.array(candidates.is_taken)
        cuts, failures = [_other_than(columns, is_taken)], 0
        for radius in self._radii(candidates, best):
            while failures < (_MOST_REPAIRS if best is None else _MOST_FAILURES):
                rows = [*cuts, *_within(columns, is_taken, radius)]
                found = yield from self._setpoints.solve(_with_rows(milp, rows))
                if found.values is None:
                    break
                proposal = model.plan(found.values)
                new = yield from self._setpoints.optimise(perimeter, proposal, effort, to_beat)
                if new is not None and new.beats(best, LEAST_GAIN):
                    return new
                cuts.append(_other_than(columns, found.values[columns] > 0.5))
                failures += 1
            failures = min(failures, _MOST_FAILURES // 2)
        return None

    def _radii(self, candidates: Candidates, best: Rated | None) -> list[int]:
        """Return how many actions a step may add and drop: one, and more if that finds nothing.

        The changes of flow add up only roughly, so small steps come first.
        """
        if best is None:
            return [1, len(candidates.pairs)]
        wanted = sum(map(self.topologies.is_wanted, candidates.pairs))
        return sorted({1, 2, max(2, wanted + 1)})


def _to_beat(best: Rated | None) -> float:
    return -math.inf if best is None or best.score.failed else best.merit + LEAST_GAIN


def _tightest(present: Floats, rows: LazyRows) -> LazyRows:
    """Keep the rows that are nearest to binding. A step is judged on all of them afterwards."""
    kept = np.sort(np.argsort(-rows.excess(present), kind="stable")[:_MOST_ROWS])
    return rows._replace(matrix=rows.matrix[kept], extra=rows.extra[kept], upper=rows.upper[kept])


def _other_than(columns: list[int], is_on: Flags) -> _Row:
    """Return the row that cuts off one choice of the binaries."""
    return dict(zip(columns, np.where(is_on, 1.0, -1.0).tolist(), strict=True)), is_on.sum() - 1.0


def _within(columns: list[int], is_taken: Flags, radius: int) -> list[_Row]:
    added = {column: 1.0 for column, taken in zip(columns, is_taken, strict=True) if not taken}
    dropped = {column: -1.0 for column, taken in zip(columns, is_taken, strict=True) if taken}
    rows = [(added, float(radius)), (dropped, float(radius - len(dropped)))]
    return [(terms, limit) for terms, limit in rows if terms]


def _with_rows(milp: Search, rows: list[_Row]) -> Search:
    return replace(milp, milp=milp.milp.with_rows(rows))
