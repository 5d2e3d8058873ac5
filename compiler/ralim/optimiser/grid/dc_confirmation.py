"""OpenLoadFlow's DC flows on a large grid, where its security analysis is too slow for all states.

Its sensitivity analysis takes the same contingencies at a small share of the time, but has no
operator strategies. In DC it needs none. What is opened after a contingency can trip with it, and
flows are exactly linear in PSTs' angles. So one analysis serves all the situations that share
their preventive topology: it gives the flows after each outage, and what each PST that stands
elsewhere adds to them. No number comes from ralim's own model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial

import numpy as np

from ralim.milp import Floats
from ralim.optimiser.grid.circuit import Edges
from ralim.optimiser.grid.connectivity import Connectivity
from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.sensitivity import Outage, Question, SensitivityAnalysis
from ralim.optimiser.grid.situation import Settings, Situation
from ralim.optimiser.grid.staging import Staging


class DcConfirmation:
    def __init__(
        self,
        network: Network,
        analysis: SensitivityAnalysis,
        monitoring: Monitoring,
        staging: Staging,
        edges: Edges,
        connectivity: Connectivity,
        elements: Sequence[str],
        setpoints: Callable[[Settings], Floats],
        any_variable: str | None,
    ) -> None:
        """`setpoints` has one for each of the `elements`. The analysis gives flows only beside
        sensitivities, so `any_variable` serves where no PST stands elsewhere."""
        self._network, self._analysis, self._monitoring = network, analysis, monitoring
        self._staging, self._edges, self._connectivity = staging, edges, connectivity
        self._elements, self._setpoints, self._any_variable = elements, setpoints, any_variable
        self._flows: dict[Situation, Flows] = {}
        self._under_way: Future[dict[Situation, Flows]] | None = None

    def start(self, situations: Iterable[Situation]) -> None:
        """Have the analysis run in the background, for `flows` to find its results later."""
        if batches := self._batches(situations):
            self._under_way = self._network.in_background(partial(self._run, batches))

    def flows(self, situations: Sequence[Situation]) -> dict[Situation, Flows]:
        """Return the flows of those of the situations that the analysis can serve.

        They must keep every injection, and be linear in the set-points.
        """
        if situations and self._under_way:
            self._flows |= self._under_way.result()
            self._under_way = None
        self._flows |= self._run(self._batches(situations))
        return {s: self._flows[s] for s in situations if s in self._flows}

    def _batches(self, situations: Iterable[Situation]) -> list[dict[Situation, Outage]]:
        """Return the situations that are still to be run, in batches that share an analysis."""
        batches: dict[Settings, dict[Situation, Outage]] = {}
        for situation in situations:
            if situation not in self._flows and (outage := self._outage(situation)):
                before = situation.before
                shared = self._staging.without_taps(before)._replace(toggled=before.toggled)
                batches.setdefault(shared, {})[situation] = outage
        return list(batches.values())

    def _outage(self, situation: Situation) -> Outage | None:
        """Return the contingency with what is opened after it, if that and PSTs' moves are all
        that follows it, and nothing is cut off."""
        before, contingency, after = situation
        connectivity, without_taps = self._connectivity, self._staging.without_taps
        early, late = map(connectivity.open_edges, (before.toggled, after.toggled))
        opened = sorted(late - early - connectivity.tripped_edges(contingency))
        fits = (
            self._any_variable is not None
            and not connectivity.has_many_areas
            and before.values == after.values
            and without_taps(before) == without_taps(after)
            and early <= late
            and all(connectivity.edge_at(gate) in late for gate in before.toggled ^ after.toggled)
            and not self._edges.leg[opened].any()
            and connectivity.topology(after.toggled, contingency).island_ties
            <= connectivity.initial.island_ties
        )
        return Outage(contingency, tuple(self._edges.ids[e] for e in opened)) if fits else None

    def _run(self, batches: Iterable[dict[Situation, Outage]]) -> dict[Situation, Flows]:
        return {s: flows for batch in batches for s, flows in self._run_batch(batch).items()}

    def _run_batch(self, batch: dict[Situation, Outage]) -> dict[Situation, Flows]:
        """Return each situation's flows, and leave out those in which the analysis fails."""
        assert self._any_variable is not None
        staged, monitoring = next(iter(batch)).before, self._monitoring
        shifts = {situation: self._shifts(staged, situation.after) for situation in batch}
        psts: dict[Outage, set[str]] = {}
        for situation, outage in batch.items():
            psts.setdefault(outage, set()).update(shifts[situation])
        questions = {
            outage: Question(monitoring.rows(outage.contingency), sorted(ids) or [self._any_variable])
            for outage, ids in psts.items()
        }
        with self._staging.staged(staged):
            answers = self._analysis.run_each(questions)
        results = {}
        for situation, outage in batch.items():
            if answer := answers.get(outage):
                rows, variables = questions[outage]
                degrees = np.array([shifts[situation].get(id, 0.0) for id in variables])
                power = answer.flows + answer.by_variable @ degrees
                results[situation] = Flows(power, power * monitoring.amperes_per_megawatt[rows])
        return results

    def _shifts(self, start: Settings, end: Settings) -> dict[str, float]:
        """Return by how many degrees each PST differs, if it does."""
        degrees = self._setpoints(end) - self._setpoints(start)
        return {self._elements[n]: float(degrees[n]) for n in np.flatnonzero(degrees)}
