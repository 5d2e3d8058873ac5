"""OpenLoadFlow's DC flows on a large grid, where its security analysis is too slow for all states.

Its sensitivity analysis takes the same contingencies at a small share of the time, but has no
operator strategies. With PSTs' moves alone after a contingency, flows are exactly linear in their
angles. So it gives every flow after the contingency, and the PSTs' effect on the `_TIGHTEST`
CNECs of each state. Their effect on the CNECs with more margin is the DC model's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ralim.case import State
from ralim.milp import Floats, Ints
from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.sensitivity import Question, SensitivityAnalysis
from ralim.optimiser.grid.thresholds import Thresholds

_TIGHTEST = 5


class LaterMoves(NamedTuple):
    """A contingency and the PSTs' moves after it, with what the DC model predicts of them."""

    contingency: str | None
    psts: list[str]
    degrees: Floats
    #: For each point and PST, in MW per degree.
    sensitivities: Floats
    #: In the unit of the margins.
    flows: Floats


class DcConfirmation:
    def __init__(
        self,
        analysis: SensitivityAnalysis,
        monitoring: Monitoring,
        thresholds: Mapping[State, Thresholds],
        any_variable: str,
    ) -> None:
        self._analysis, self._monitoring, self._any_variable = analysis, monitoring, [any_variable]
        self._thresholds: dict[str | None, list[Thresholds]] = {}
        for state, rows in thresholds.items():
            self._thresholds.setdefault(state.contingency, []).append(rows)

    def flows(self, cases: Sequence[LaterMoves]) -> list[Flows | None]:
        """Return each case's flows on the network as it stands, or None where that fails."""
        monitoring = self._monitoring
        contingencies = list(dict.fromkeys(case.contingency for case in cases))
        questions = [Question(monitoring.all_rows(contingencies), self._any_variable)]
        if psts := sorted({pst for case in cases for pst in case.psts}):
            tight = [monitoring.rows(c.contingency)[self._tightest(c)] for c in cases if c.psts]
            questions.append(Question(np.unique(np.concatenate(tight)), psts))
        answers = self._analysis.run(contingencies, questions)

        results: list[Flows | None] = [None] * len(cases)
        for number, case in enumerate(cases):
            if (answer := answers.get(case.contingency)) is None:
                continue
            rows, change = monitoring.rows(case.contingency), case.sensitivities @ case.degrees
            if case.psts:
                is_asked = np.isin(rows, questions[1].rows)
                places = np.searchsorted(questions[1].rows, rows[is_asked])
                columns = [psts.index(pst) for pst in case.psts]
                change[is_asked] = answer[1].by_variable[places][:, columns] @ case.degrees
            power = answer[0].flows[np.searchsorted(questions[0].rows, rows)] + change
            results[number] = Flows(power, power * monitoring.amperes_per_megawatt[rows])
        return results

    def _tightest(self, case: LaterMoves) -> Ints:
        points = []
        for rows in self._thresholds[case.contingency]:
            margins = rows.row_margins(case.flows)
            for kind in (rows.optimized, ~rows.optimized):
                points.append(
                    rows.point[kind][np.argsort(margins[kind], kind="stable")[:_TIGHTEST]]
                )
        return np.unique(np.concatenate(points))
