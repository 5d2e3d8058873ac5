"""Generators that a plan runs between 0 and their `minP`, or above their `maxP`."""

from __future__ import annotations

from collections.abc import Iterator

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.plan import Plan
from ralim.openrao.couplings import POWER_TOLERANCE, Generator
from ralim.optimiser.grid.generators import generators_of
from ralim.optimiser.problem.problem import Problem


def below_least_power(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    """Yield a warning for each such generator. It omits the power, so a day says it once."""
    for id, generator, powers in _powers(problem, plan):
        if any(POWER_TOLERANCE < power < generator.min_p - POWER_TOLERANCE for power in powers):
            message = f"the plan runs `{id}` between 0 and its `minP` of {generator.min_p:g} MW"
            help = (
                "to keep it off or at `minP` and more, name it in a day's `constraints.json`, or "
                "narrow the range of its action"
            )
            yield warning("below-min-power", message, problem.crac.name, help)


def above_most_power(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    for id, generator, powers in _powers(problem, plan):
        if max(powers) > generator.max_p + POWER_TOLERANCE:
            message = f"the plan runs `{id}` above its `maxP` of {generator.max_p:g} MW"
            help = "this is a violation if a day's `constraints.json` names the generator"
            yield warning("out-of-range", message, problem.crac.name, help)


def _powers(problem: Problem, plan: Plan) -> Iterator[tuple[str, Generator, list[float]]]:
    """Yield each generator that the plan moves, with the powers that it is given."""
    actions, network = problem.case.actions_by_id, problem.grid.network
    if not (moves := [move for move in plan if actions[move.action].kind == "injection"]):
        return
    for id, generator in generators_of(problem.crac, network).items():
        keys = generator.keys
        powers = [keys[m.action] * (m.setpoint or 0.0) for m in moves if m.action in keys]
        if powers and id == network.real_id(id):
            yield id, generator, powers
