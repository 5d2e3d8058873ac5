"""The grid as the optimiser sees it: flows of any situation, and their linearisation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ralim.case import Case
from ralim.grid.branches import Branches
from ralim.grid.elements import check_elements, has_fixed_impedances, starts_of
from ralim.grid.network import Network
from ralim.grid.outages import Slopes
from ralim.grid.simulator import Simulator
from ralim.grid.situation import Situation
from ralim.grid.thresholds import thresholds_of
from ralim.milp import Floats
from ralim.openrao.actions import Start
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters

# Slopes kept for situations that a search may come back to, in numbers.
_CACHE_SIZE = 100_000_000


class Linear(NamedTuple):
    """flows = offset + slopes @ set-points, with one set-point for each of `Grid.elements`."""

    offset: Floats
    slopes: Floats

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
        #: While this holds, flows come from the tangents. A load flow can disprove it.
        self.is_linear = self.has_constant_slopes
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
        if not self.is_linear:
            return [self.load_flow(situation) for situation in situations]
        return [
            None if linear is None else linear.flows(self.setpoints(situation))
            for situation, linear in zip(situations, self.linearise(situations), strict=True)
        ]

    def linearise(self, situations: Iterable[Situation]) -> list[Linear | None]:
        """Each is exact in its own situation."""
        situations = list(situations)
        found = self.tangents(situations)
        if self.is_linear:
            return found
        flows = (self.load_flow(situation) for situation in situations)
        return [
            None
            if tangent is None or flow is None
            else self._through(each, Slopes(flow, tangent.slopes))
            for each, tangent, flow in zip(situations, found, flows, strict=True)
        ]

    def tangents(self, situations: Iterable[Situation]) -> list[Linear | None]:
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

    def curvature(self, situation: Situation) -> float:
        """How far HVDC losses and the sharing of the slack can take a flow from its tangent.

        Both bend the flows one way on each side of zero, so the ends of a range show the most.
        """
        base = situation._replace(positions=())
        (tangent,) = self.tangents([base])
        total = 0.0
        for element in self.elements:
            movers = [
                a
                for a in self.case.actions
                if a.element == element and a.kind in ("hvdc", "injection")
            ]
            ends = {end for a in movers for end in (a.minimum, a.maximum) if end is not None}
            worst = 0.0
            for position in sorted(ends | {0.0} if ends and min(ends) < 0 < max(ends) else ends):
                moved = base._replace(positions=((element, position),))
                if tangent is None or (flows := self.load_flow(moved)) is None:
                    return np.inf
                worst = max(worst, abs(flows - tangent.flows(self.setpoints(moved))).max(initial=0))
            total += worst
        return total

    def _through(self, situation: Situation, slopes: Slopes) -> Linear:
        return Linear(
            slopes.flows - slopes.by_variable @ self.setpoints(situation), slopes.by_variable
        )
