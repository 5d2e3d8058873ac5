"""The grid as the optimiser sees it: flows of any situation, and their linearisation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ralim.case import Case
from ralim.diagnostics import InputError, error
from ralim.milp import Floats
from ralim.openrao.actions import Start
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.branches import Branches
from ralim.optimiser.grid.elements import check_elements, has_fixed_impedances, starts_of
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.outages import Slopes
from ralim.optimiser.grid.simulator import Simulator
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.thresholds import thresholds_of

# Slopes kept for situations that a search may come back to, in numbers.
_CACHE_SIZE = 100_000_000


class Linear(NamedTuple):
    """flows = offset + slopes @ set-points, with one set-point for each of `Grid.elements`."""

    offset: Floats
    slopes: Floats
    is_sure: bool = True

    def flows(self, setpoints: Floats) -> Floats:
        return self.offset + self.slopes @ setpoints


class Grid:
    """Every result is kept, so that many searches on one grid share one sensitivity analysis."""

    def __init__(self, network: Network, crac: Crac, parameters: Parameters) -> None:
        check_elements(crac, network)
        self.network, self.crac, self.parameters = network, crac, parameters
        self.branches = Branches(network)
        starts = starts_of(crac, network)
        self.thresholds, points = thresholds_of(crac, self.branches, parameters.dc)
        self.simulator = Simulator(network, crac, parameters, points, self.branches)
        ratios = self.simulator.uses_ratios
        self.has_constant_slopes = parameters.dc and has_fixed_impedances(crac, network, ratios)
        #: The contingencies after which a load flow has disproved the tangents.
        self.bent: set[str | None] = set()
        #: Those after which the load flow runs and the sensitivity analysis does not, and why.
        self.unsteered: dict[str | None, str] = {}
        #: The watched branches in another synchronous area, where the analysis does not reach.
        self.remote = self.branches.remote({p.branch for each in points.values() for p in each})
        self.bent.update(
            c for c, own in points.items() if self.remote.intersection(p.branch for p in own)
        )
        for hvdc in crac.content.hvdc_range_actions:
            if (
                flow := self.simulator.emulated_flows.get(network.own(hvdc.network_element_id))
            ) is not None:
                starts[hvdc.id] = Start(flow)
        self.case: Case = crac.case(starts)
        self.elements = {element: number for number, element in enumerate(self.simulator.elements)}
        self._movers = {
            a.element: a for a in self.case.actions if a.element in self.elements and a.is_range
        }
        self._initial = np.array(
            [self._movers[element].initial for element in self.elements], dtype=float
        )
        self._load_flows: dict[Situation, Floats | None] = {}
        self._tangents: dict[Situation, Linear | None] = {}

    def is_linear(self, contingency: str | None) -> bool:
        """While this holds, flows come from the tangents and not from load flows."""
        return self.has_constant_slopes and contingency not in self.bent

    def setpoints(self, situation: Situation) -> Floats:
        actions = (self.case.actions_by_id[id] for id in (*situation.before, *situation.after))
        values = self._initial.copy()
        for element, position in (
            *(i for a in actions for i in a.sets.items()),
            *situation.positions,
        ):
            if element in self.elements:
                taps = self._movers[element].taps
                values[self.elements[element]] = (
                    taps.get(round(position), np.nan) if taps else position
                )
        return values

    def load_flow(self, situation: Situation) -> Floats | None:
        if situation not in self._load_flows:
            self._load_flows[situation] = self.simulator.load_flow(situation)
        return self._load_flows[situation]

    def flows(self, situations: Iterable[Situation]) -> list[Floats | None]:
        """The flows of each situation, or None where its load flow fails."""
        situations = list(situations)
        straight = [each for each in situations if self.is_linear(each.contingency)]
        tangents = dict(zip(straight, self._tangents_at(straight), strict=True))
        return [
            tangent.flows(self.setpoints(each))
            if (tangent := tangents.get(each))
            else self.load_flow(each)
            for each in situations
        ]

    def linearise(self, situations: Iterable[Situation]) -> list[Linear | None]:
        """Each is exact in its own situation. None where the load flow fails."""
        situations = list(situations)
        return [
            tangent
            if tangent and self.is_linear(each.contingency)
            else self._anchored(each, tangent)
            for each, tangent in zip(situations, self._tangents_at(situations), strict=True)
        ]

    def _anchored(self, situation: Situation, tangent: Linear | None) -> Linear | None:
        if (flows := self.load_flow(situation)) is None:
            return None
        if tangent is not None:
            return self._through(situation, Slopes(flows, tangent.slopes))
        reason = self.simulator.last_failure
        if situation.contingency is None and not situation.positions:
            message = f"the sensitivity analysis fails, though the load flow runs: {reason}"
            raise InputError(
                error("bad-network", message, self.parameters.source or self.network.name)
            )
        self.unsteered.setdefault(situation.contingency, reason)
        return Linear(flows, np.zeros((len(flows), len(self.elements))), is_sure=False)

    def _tangents_at(self, situations: Iterable[Situation]) -> list[Linear | None]:
        """From sensitivity analyses alone. With constant slopes, one serves many contingencies."""
        constant = self.has_constant_slopes
        keys = [each._replace(positions=()) if constant else each for each in situations]
        if not constant and sum(e.slopes.size for e in self._tangents.values() if e) > _CACHE_SIZE:
            self._tangents.clear()
        batches: dict[Situation, list[Situation]] = {}
        for key in dict.fromkeys(keys):
            if key not in self._tangents:
                shared = (
                    constant
                    and not key.after
                    and self.simulator.trips_only_branches(key.contingency)
                )
                batches.setdefault(key._replace(contingency=None) if shared else key, []).append(
                    key
                )
        for staged, members in batches.items():
            found = self.simulator.slopes(staged, [each.contingency for each in members])
            for key, slopes in zip(members, found, strict=True):
                self._tangents[key] = None if slopes is None else self._through(key, slopes)
        return [self._tangents[key] for key in keys]

    def _through(self, situation: Situation, slopes: Slopes) -> Linear:
        offset = slopes.flows - slopes.by_variable @ self.setpoints(situation)
        return Linear(offset, slopes.by_variable, slopes.is_sure and not situation.after)
