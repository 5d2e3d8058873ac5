"""OpenLoadFlow's DC flows on a large grid, where its security analysis is too slow for all states.

Its sensitivity analysis takes the same contingencies at a small share of the time, but has no
operator strategies. In DC it needs none. What is opened after a contingency can trip with it.
What is closed after one can be closed before, and trip with all the others. And flows are exactly
linear in PSTs' angles, so the analysis tells what each PST that stands elsewhere adds to them. No
number comes from ralim's own model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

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
from ralim.optimiser.grid.switching import Toggled


class _Batch(NamedTuple):
    """What is put on the network for one analysis, and what trips there for each situation."""

    staged: Settings
    outages: dict[Situation, Outage]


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

    def _batches(self, situations: Iterable[Situation]) -> list[_Batch]:
        """Return the situations that are still to be run, in batches that share an analysis."""
        batches: dict[tuple[Settings, bool], dict[Situation, Toggled]] = {}
        for situation in situations:
            if situation not in self._flows and self._fits(situation):
                before, closing = situation.before, self._closing(situation)
                shared = self._staging.without_taps(before)._replace(toggled=before.toggled)
                # Each closing makes all other outages of its batch larger, and so slower.
                batches.setdefault((shared, bool(closing)), {})[situation] = closing
        return list(map(self._batch, batches.values()))

    def _fits(self, situation: Situation) -> bool:
        """Tell whether only PSTs and edges within the live grid change after the contingency."""
        before, contingency, after = situation
        connectivity, without_taps = self._connectivity, self._staging.without_taps
        gates = before.toggled ^ after.toggled
        edges = [edge for gate in gates if (edge := connectivity.edge_at(gate)) is not None]
        return bool(
            self._any_variable is not None
            and not connectivity.has_many_areas
            and before.values == after.values
            and without_taps(before) == without_taps(after)
            and len(edges) == len(gates)
            and not self._edges.leg[edges].any()
            and connectivity.topology(before.toggled, None)
            .is_live[connectivity.ends[:, edges]]
            .all()
            and connectivity.topology(after.toggled, contingency).island_ties
            <= connectivity.initial.island_ties
        )

    def _closing(self, situation: Situation) -> Toggled:
        """Return the gates by which later actions close edges."""
        early, late = situation.before.toggled, situation.after.toggled
        closed = self._connectivity.open_edges(early) - self._connectivity.open_edges(late)
        return frozenset(g for g in early ^ late if self._connectivity.edge_at(g) in closed)

    def _batch(self, closings: dict[Situation, Toggled]) -> _Batch:
        connectivity, before = self._connectivity, next(iter(closings)).before
        staged = before._replace(toggled=before.toggled ^ frozenset().union(*closings.values()))
        outages = {}
        for situation in closings:
            opened = connectivity.open_edges(situation.after.toggled)
            opened -= connectivity.open_edges(staged.toggled)
            opened -= connectivity.tripped_edges(situation.contingency)
            ids = tuple(self._edges.ids[edge] for edge in sorted(opened))
            outages[situation] = Outage(situation.contingency, ids)
        return _Batch(staged, outages)

    def _run(self, batches: Iterable[_Batch]) -> dict[Situation, Flows]:
        return {s: flows for batch in batches for s, flows in self._run_batch(*batch).items()}

    def _run_batch(
        self, staged: Settings, outages: dict[Situation, Outage]
    ) -> dict[Situation, Flows]:
        """Return each situation's flows, and leave out those in which the analysis fails."""
        assert self._any_variable is not None
        monitoring = self._monitoring
        shifts = {situation: self._shifts(staged, situation.after) for situation in outages}
        psts: dict[Outage, set[str]] = {}
        for situation, outage in outages.items():
            psts.setdefault(outage, set()).update(shifts[situation])
        questions = {
            outage: Question(
                monitoring.rows(outage.contingency), sorted(ids) or [self._any_variable]
            )
            for outage, ids in psts.items()
        }
        with self._staging.staged(staged):
            answers = self._analysis.run_each(questions)
        results = {}
        for situation, outage in outages.items():
            if answer := answers.get(outage):
                rows, variables = questions[outage]
                degrees = np.array([shifts[situation].get(id, 0.0) for id in variables])
                power = answer.flows + answer.by_variable @ degrees
                results[situation] = Flows(power, power * monitoring.amperes_per_megawatt[rows])
        return results

    def _shifts(self, start: Settings, end: Settings) -> dict[str, float]:
        """Return by how many degrees each PST differs, if it does."""
        degrees = self._setpoints(end) - self._setpoints(start)
        return {self._elements[n]: float(degrees[n]) for n in np.flatnonzero(degrees).tolist()}
