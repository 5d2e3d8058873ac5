"""What has to be said about a plan beside its margin."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ralim.base.diagnostics import Diagnostic, error, warning
from ralim.data.plan import Plan
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.problem.left_out import listed
from ralim.optimiser.problem.objective import Score
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.result import LEAST_OVERLOAD

_NOTABLE_COST = 0.01
_NO_PTDFS = "the sensitivity analysis gives no zonal PTDFs"


def remarks(problem: Problem, plan: Plan, score: Score) -> Iterator[Diagnostic]:
    grid, crac = problem.grid, problem.crac.name
    unit = problem.parameters.unit
    rest = f"the worst margin of the other states is {score.plain_margin:.2f} {unit}"
    for contingency in dict.fromkeys(state.contingency for state in score.failed):
        instants = ", ".join(s.instant for s in score.failed if s.contingency == contingency)
        where = f"after contingency `{contingency}`" if contingency else "before any contingency"
        message = (
            f"the load flow fails {where} ({instants}), so the plan is not known to be safe: "
            f"{grid.load_flows.failures.get(contingency, _NO_PTDFS)}"
        )
        help = rest if math.isfinite(score.plain_margin) else None
        yield error("load-flow-failed", message, grid.network.name, help)
    if score.plain_limiting is None and not score.failed:
        yield warning(
            "no-cnec", "the CRAC has no optimised flow CNEC, so there is no worst margin", crac
        )
    if (mnec_cost := score.mnec_cost - score.loop_flow_cost) > _NOTABLE_COST:
        message = f"monitored CNECs fall below their allowance, at a cost of {mnec_cost:.2f}"
        yield warning("mnec-violated", message, crac)
    if score.loop_flow_cost > _NOTABLE_COST:
        message = f"loop flows exceed their limits, at a cost of {score.loop_flow_cost:.2f}"
        yield warning("loop-flow-exceeded", message, crac)
    if not problem.may_excuse:
        message = (
            "no TSO is excused here: every overload counts under goals, soft rules, an agreed plan "
            "and the objective `actions`"
        )
        yield warning("left-out", message, problem.parameters.source)
    if problem.excusable and (ids := list(_excused_overloads(problem, plan))):
        message = (
            "these CNECs are overloaded, and the objective excuses them, since their TSOs have no "
            f"curative action: {listed(ids)}"
        )
        yield warning("excused-overload", message, crac)
    yield from _islands(problem, plan)
    for move in plan:
        if any(abs((move.setpoint or 0) - end) < 1 for end in grid.capped.get(move.action, ())):
            message = (
                f"`{move.action}` stops at {move.setpoint:g} MW in {move.state}: no action is "
                "moved further than all that the grid produces and consumes"
            )
            yield warning("left-out", message, crac)


def _excused_overloads(problem: Problem, plan: Plan) -> Iterator[str]:
    for state, seen in zip(problem.cnec_states, problem.confirmed_flows(plan), strict=True):
        if seen is not None and state in problem.excusable:
            rows = problem.grid.thresholds[state]
            is_excused = rows.optimized & np.isinf(problem.counted_margins(state, seen))
            numbers = rows.cnec[is_excused & (rows.row_margins(seen.flows) < -LEAST_OVERLOAD)]
            yield from (problem.crac.content.flow_cnecs[n].id for n in np.unique(numbers).tolist())


def _islands(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    by_cause: dict[str, set[str]] = {}
    for situation in problem.situations(plan, problem.cnec_states):
        if branches := problem.grid.islanded_branches(situation):
            by_cause.setdefault(_cause(problem, situation), set()).update(branches)
    for cause, ids in by_cause.items():
        message = (
            f"an island that produces power is cut off {cause}. The load flow leaves it out, so "
            f"its monitored branches count as carrying no flow: {listed(sorted(ids))}"
        )
        yield warning("left-out", message, problem.crac.name)


def _cause(problem: Problem, situation: Situation) -> str:
    before, contingency, after = situation
    connectivity = problem.grid.connectivity
    if contingency is None:
        return "by the preventive actions"
    if connectivity.cut_off(after.toggled, before.toggled, contingency):
        return f"by the actions after contingency `{contingency}`"
    if connectivity.cut_off(before.toggled, frozenset(), contingency):
        return f"after contingency `{contingency}`, because of the preventive actions"
    return f"after contingency `{contingency}`"
