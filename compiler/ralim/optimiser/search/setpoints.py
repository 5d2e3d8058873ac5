"""The best set-points for a perimeter whose network actions are given.

Where flows are linear this is one MILP. Elsewhere it is successive linearisation: solve, judge
the plan by load flows, and linearise again around it. A step that does not pay halves the trust
region. It ends when a step gains next to nothing, or after `MAX_LINEARISATIONS`.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ralim.backends.search import Found, Search
from ralim.optimiser.model.context import Context, Rated
from ralim.optimiser.model.effort import MilpEffort
from ralim.optimiser.model.perimeter_model import PerimeterModel
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, solve
from ralim.plan import Plan

MAX_LINEARISATIONS = 15
# A linearisation is trusted to within this share of the gain that it predicts, and this many A.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 0.25, 2.0
# About so many nodes take as long as a small MILP, which is the unit of work.
_NODES_PER_UNIT = 50


class SetpointOptimiser:
    def __init__(self, context: Context) -> None:
        self._context = context
        #: The work done so far, which does not depend on the machine's speed.
        self.work = 0
        #: How many MILPs a limit has stopped.
        self.cut_short = 0

    def optimise(
        self, perimeter: Perimeter, start: Plan, effort: MilpEffort, to_beat: float = -math.inf
    ) -> Task[Rated | None]:
        """Return the best plan with the start's network actions, or None if none is legal.

        Once it is clear that no plan has a merit above `to_beat`, any answer may be returned.
        """
        context = self._context
        around = yield from context.settle(start, perimeter)
        if around is None:
            return None
        best = yield from context.rate(around, perimeter)
        is_linear, radius, usage_from = context.is_linear(perimeter), None, None
        self.work += 1
        for _ in range(MAX_LINEARISATIONS):
            movable = context.availability.movable(around, perimeter.optimised) - perimeter.held
            if not movable or context.control.should_stop():
                break
            yield FlowRequest(
                context.grid, context.problem.situations(around, perimeter.monitored), True
            )
            self.work += 0 if is_linear else context.effort.load_flow_work
            model = PerimeterModel(context, perimeter, around, movable)
            model.add_conditions()
            if not model.is_possible:
                break
            floor = self._worth_a_step(best, perimeter)
            floor = max(floor, to_beat) if is_linear else floor
            cutoff = floor - model.offset if math.isfinite(floor) else None
            if effort.relax_taps_first and usage_from is None:
                relaxed = model.search(real_taps=False, radius=radius)
                usage_from = (yield from self.solve(relaxed, effort, cutoff)).values
                if usage_from is None and cutoff is not None:
                    break
            milp = model.search(radius=radius, usage_from=usage_from)
            found = yield from self.solve(milp, effort, cutoff)
            if found.values is None:
                break
            if not is_linear and self._is_hopeless(perimeter, around, found, model, to_beat):
                break
            new = yield from context.settle_and_rate(model.plan(found.values), perimeter)
            if new is None and is_linear and usage_from is None:
                # A binary within its tolerance of 0 can let a little of a wide range through.
                usage_from = found.values
                continue
            usage_from = None
            if new is not None and new.beats(best):
                has_settled = not new.beats(best, LEAST_GAIN * context.objective.weight)
                around, best = new.plan, new
                if is_linear or has_settled:
                    break
            elif (
                is_linear
                or (new is not None and set(new.plan) == set(around))
                or (radius := model.distance(found.values) / 2) < 1e-4
            ):
                break
        return best

    def solve(self, milp: Search, effort: MilpEffort, cutoff: float | None) -> Task[Found]:
        found = yield from solve(replace(effort.on(milp), cutoff=cutoff))
        self.work += 1 + found.nodes // _NODES_PER_UNIT
        self.cut_short += not found.complete
        return found

    def _worth_a_step(self, best: Rated | None, perimeter: Perimeter) -> float:
        """Return the merit that a step has to promise."""
        context, effort, gain = self._context, self._context.effort, 0.0
        if best is None or best.score.failed:
            return -math.inf
        if not (context.is_linear(perimeter) or context.objective.has_spending):
            gain, spare = effort.worth_a_load_flow, best.score.margin - max(0.0, perimeter.target)
            if 0 < spare < math.inf and best.score.mnec_cost <= LEAST_GAIN:
                gain += spare * effort.share_worth_a_load_flow
        return best.merit + max(gain, LEAST_GAIN / 10)

    def _is_hopeless(
        self,
        perimeter: Perimeter,
        around: Plan,
        found: Found,
        model: PerimeterModel,
        to_beat: float,
    ) -> bool:
        context, predicted = self._context, found.objective + model.offset
        if predicted >= to_beat or context.moves_automatons(perimeter):
            return False
        score = context.problem.score(
            around, context.objective, perimeter.monitored, perimeter.target
        )
        error = _RELATIVE_ERROR * abs(predicted - score.value)
        return predicted + error + _ABSOLUTE_ERROR * context.objective.weight < to_beat
