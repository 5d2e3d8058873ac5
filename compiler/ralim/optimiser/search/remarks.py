"""What has to be said about a plan beside its margin."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ralim.diagnostics import Diagnostic, error, warning
from ralim.optimiser.search.problem import Problem, Score

_NOTABLE_COST = 0.01


def remarks(problem: Problem, score: Score) -> Iterator[Diagnostic]:
    network, crac = problem.grid.network.name, problem.crac.name
    rest = f"the worst margin of the other states is {score.margin:.2f} {problem.parameters.unit}"
    for contingency in dict.fromkeys(state.contingency for state in score.failed):
        instants = ", ".join(s.instant for s in score.failed if s.contingency == contingency)
        message = (
            f"the load flow fails {_where(contingency)} ({instants}), so the plan is not known to "
            "be safe"
        )
        yield error(
            "load-flow-failed", message, network, rest if math.isfinite(score.margin) else None
        )
    for contingency, reason in problem.grid.unsteered.items():
        message = (
            f"the sensitivity analysis fails {_where(contingency)}, so its flows are counted but "
            "not improved"
        )
        yield warning("left-out", f"{message}: {reason}", network)
    if score.limiting is None and not score.failed:
        yield warning(
            "no-cnec", "the CRAC has no optimised flow CNEC, so there is no worst margin", crac
        )
    if score.mnec_cost > _NOTABLE_COST:
        message = f"monitored CNECs fall below their allowance, at a cost of {score.mnec_cost:.2f}"
        yield warning("mnec-violated", message, crac)


def _where(contingency: str | None) -> str:
    return "before any contingency" if contingency is None else f"after contingency `{contingency}`"
