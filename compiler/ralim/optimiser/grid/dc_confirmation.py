"""OpenLoadFlow's DC flows on a large grid, where its security analysis is too slow for all states.

Its sensitivity analysis takes the same contingencies at a small share of the time, but has no
operator strategies. DC flows are exactly linear in PSTs' angles. So one analysis serves all the
situations that differ in taps alone: it gives each contingency's flows, and what each PST that
stands elsewhere adds to them. No number comes from ralim's own model.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.sensitivity import Question, SensitivityAnalysis


class PstShifts(NamedTuple):
    """A contingency, and by how many degrees each PST differs from the network as it stands."""

    contingency: str | None
    degrees: Mapping[str, float]


def flows_after_shifts(
    analysis: SensitivityAnalysis,
    monitoring: Monitoring,
    cases: Sequence[PstShifts],
    any_variable: str,
) -> list[Flows | None]:
    """Return each case's flows, or None where the analysis fails.

    It gives flows only beside sensitivities, so `any_variable` serves where no PST differs.
    """
    psts: dict[str | None, set[str]] = {}
    for contingency, degrees in cases:
        psts.setdefault(contingency, set()).update(degrees)
    questions = {
        contingency: Question(monitoring.rows(contingency), sorted(ids) or [any_variable])
        for contingency, ids in psts.items()
    }
    answers = analysis.run_each(questions)

    results: list[Flows | None] = []
    for contingency, degrees in cases:
        if (answer := answers.get(contingency)) is None:
            results.append(None)
            continue
        rows, variables = questions[contingency]
        shifts = np.array([degrees.get(id, 0.0) for id in variables])
        power = answer.flows + answer.by_variable @ shifts
        results.append(Flows(power, power * monitoring.amperes_per_megawatt[rows]))
    return results
