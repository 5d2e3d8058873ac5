"""Set-points that the CRAC's ranges allow, and that the network's equipment cannot hold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.plan import Move, Plan
from ralim.openrao.couplings import POWER_TOLERANCE
from ralim.optimiser.grid.generators import generators_of
from ralim.optimiser.problem.breach import Breach
from ralim.optimiser.problem.problem import Problem


class _Power(NamedTuple):
    """What a move asks of a generator or an HVDC line, in MW."""

    move: Move
    element: str
    asked: float
    min_p: float
    max_p: float
    schedule: float


def below_least_power(problem: Problem, plan: Plan) -> Iterator[Diagnostic]:
    """Warn of each generator between 0 and its `minP`. With no power in it, a day says it once."""
    least = {
        power.element: power.min_p
        for power in _generator_powers(problem, plan)
        if POWER_TOLERANCE < power.asked < power.min_p - POWER_TOLERANCE
    }
    for id, min_p in least.items():
        message = f"the plan runs `{id}` between 0 and its `minP` of {min_p:g} MW"
        help = (
            "to keep it off or at `minP` and more, name it in a day's `constraints.json`, or "
            "narrow the range of its action"
        )
        yield warning("below-min-power", message, problem.crac.name, help)


def generators_beyond_ratings(problem: Problem, plan: Plan) -> Iterator[Breach]:
    return _beyond_ratings(problem, _generator_powers(problem, plan))


def lines_beyond_ratings(problem: Problem, plan: Plan) -> Iterator[Breach]:
    return _beyond_ratings(problem, _line_powers(problem, plan))


def rating_warnings(problem: Problem, breaches: Iterable[Breach]) -> Iterator[Diagnostic]:
    for id, rating in dict.fromkeys((each.group, each.rule) for each in breaches):
        message = f"the plan runs `{id}` beyond its `{rating}` in the network"
        yield warning("out-of-range", message, problem.crac.name, "narrow the range of its action")


def _beyond_ratings(problem: Problem, powers: Iterable[_Power]) -> Iterator[Breach]:
    """A schedule that is past a rating already may be kept or eased."""
    for move, id, asked, min_p, max_p, schedule in powers:
        actions, start = [problem.case.actions_by_id[move.action]], f"`{id}` is set to {asked:g} MW"
        if asked > max(max_p, schedule) + POWER_TOLERANCE:
            words = f"{start} in {move.state}, above its `maxP` of {max_p:g} MW"
            yield Breach("maxP", move.state, actions, words, (asked, "<=", max_p), id)
        elif asked < min(0.0, min_p, schedule) - POWER_TOLERANCE:
            words = f"{start} in {move.state}, below its `minP` of {min_p:g} MW"
            yield Breach("minP", move.state, actions, words, (asked, ">=", min_p), id)


def _generator_powers(problem: Problem, plan: Plan) -> Iterator[_Power]:
    actions, network = problem.case.actions_by_id, problem.grid.network
    if not (moves := [move for move in plan if actions[move.action].kind == "injection"]):
        return
    for id, (keys, *ratings) in generators_of(problem.crac, network).items():
        if id == network.real_id(id):
            for move in (move for move in moves if move.action in keys):
                yield _Power(move, id, keys[move.action] * (move.setpoint or 0.0), *ratings)


def _line_powers(problem: Problem, plan: Plan) -> Iterator[_Power]:
    """An HVDC line has one rating for both directions."""
    actions, network = problem.case.actions_by_id, problem.grid.network
    for move in (move for move in plan if actions[move.action].kind == "hvdc"):
        id = network.real_id(actions[move.action].element)
        max_p = float(network.table("hvdc_lines", "max_p")["max_p"][id])
        yield _Power(
            move, id, abs(move.setpoint or 0.0), 0.0, max_p, abs(network.hvdc_setpoint(id))
        )
