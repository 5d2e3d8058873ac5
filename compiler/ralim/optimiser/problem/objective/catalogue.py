"""The objectives that a user can ask for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ralim.openrao.parameters import Parameters
from ralim.optimiser.problem.objective.levels import (
    FAILURES,
    MNEC_COST,
    OVERLOAD,
    SECURITY,
    WORST,
    Level,
    fewest_changes,
)
from ralim.optimiser.problem.objective.objective import Objective
from ralim.optimiser.problem.objective.objective import ObjectiveName as ObjectiveName
from ralim.optimiser.problem.objective.wording import Wording

_CHANGES = fewest_changes(most_uses=0)

_MARGIN = Objective(
    "margin",
    time_weights=(("margin", 1.0), ("mnec cost", -1.0)),
    levels=(FAILURES, OVERLOAD, WORST, SECURITY, MNEC_COST, _CHANGES),
    gap=0.01,
    wording=Wording(
        heading="worst margin",
        noun="margin",
        many="{number:.2f} {unit}",
        one=None,
        unit="{unit}",
        mean_suffix=" {unit}",
        gain="{number:+.2f} {unit}",
        gain_noun="change",
        bound="no plan exceeds {amount}",
        bound_alone="no plan exceeds {amount}",
    ),
)

_RELATIVE_WORDING = _MARGIN.wording._replace(
    heading="worst relative margin",
    noun="relative margin",
    gain="{number:+.2f} {unit} relative",
    bound="no plan's relative margin exceeds {amount}",
    bound_alone="no plan's relative margin exceeds {amount}",
)

_COST = Objective(
    "cost",
    time_weights=(("overload", -Parameters.overload_penalty), ("cost", -1.0), ("mnec cost", -1.0)),
    levels=(FAILURES, Level((("total value", 1),), "main"), SECURITY, _CHANGES),
    gap=0.01,
    relative_gap=1e-5,
    wording=Wording(
        heading="cost",
        noun="cost",
        many="{number:.2f}",
        one=None,
        unit="cost",
        mean_suffix="",
        gain="saves {amount}",
        gain_noun="change",
        # The bound is on cost plus penalty, so it bounds the cost alone only among secure plans.
        bound="no secure plan costs less than {amount}",
        bound_alone="no secure plan costs less than {amount}",
        bound_with_penalty="no plan has less cost plus penalty than {amount}",
    ),
)

_ACTIONS = Objective(
    "actions",
    # One MW of overload outweighs a thousand actions.
    time_weights=(("overload", -1000.0), ("uses", -1.0), ("mnec cost", -1.0)),
    levels=(FAILURES, Level((("total value", 1), ("changes", -1)), "main"), SECURITY, _CHANGES),
    gap=0.9,  # actions are counted in whole numbers
    fallback=_MARGIN,
    wording=Wording(
        heading="actions",
        noun="actions",
        many="{number:g} actions",
        one="{number:g} action",
        unit="actions",
        mean_suffix=" actions",
        gain="saves {amount}",
        gain_noun="gain",
        bound="no plan has fewer than {number:g}",
        bound_alone="no plan is below {amount}",
    ),
)

#: The search that makes a grid secure, whatever the objective.
BY_MARGIN = _MARGIN
#: By the name in a flag, a result or a study's table. A search needs `objective_for`.
OBJECTIVES: Mapping[str, Objective] = {each.name: each for each in (_MARGIN, _COST, _ACTIONS)}


def objective_for(name: ObjectiveName | None, parameters: Parameters) -> Objective:
    """Return the objective of this name, or else the parameter file's, with that file's penalty."""
    objective = OBJECTIVES[name or ("cost" if parameters.objective == "MIN_COST" else "margin")]
    if not objective.is_money:
        return objective
    weights = dict(objective.time_weights)
    weights["overload"] = -parameters.overload_penalty
    return replace(objective, time_weights=tuple(weights.items()))


def worded_as_relative(objective: Objective) -> Objective:
    """Return the objective as it is worded where the parameter file makes margins relative."""
    return replace(objective, wording=_RELATIVE_WORDING) if objective == _MARGIN else objective
