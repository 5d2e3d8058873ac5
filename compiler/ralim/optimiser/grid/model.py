"""The grid as the search sees it: the flows of any situation, and their linearisation.

Where DC flows are linear in the set-points, they come from the DC model, or from one load flow
for each topology and the model's sensitivities. Elsewhere each flow is a load flow's.
Whatever is reported to the user comes from `confirmed_flows`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Floats
from ralim.openrao.actions import Change
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.ac_sensitivities import AcSensitivities
from ralim.optimiser.grid.binding import BoundCrac
from ralim.optimiser.grid.dc_confirmation import DcConfirmation
from ralim.optimiser.grid.dc_flows import DcFlows
from ralim.optimiser.grid.exactness import is_known_to_be_linear, may_confirm_quickly
from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.sensitivity import SensitivityAnalysis
from ralim.optimiser.grid.situation import Settings, Situation
from ralim.optimiser.grid.zonal_ptdfs import Zonal, ZonalPtdfs
from ralim.optimiser.grid.zones import Zones

# The size of the cache of linearisations, counted in matrix entries.
_CACHE_SIZE = 25_000_000


class Linearisation(NamedTuple):
    """flows = offset + sensitivities @ set-points, with one for each of `Grid.elements`."""

    offset: Floats
    sensitivities: Floats

    def flows(self, setpoints: Floats) -> Floats:
        return self.offset + self.sensitivities @ setpoints


class Grid(BoundCrac):
    """Results are kept, so that many searches on one grid share them."""

    def __init__(
        self,
        network: Network,
        crac: Crac,
        parameters: Parameters,
        may_switch: bool = False,
        is_of_a_day: bool = False,
    ) -> None:
        super().__init__(network, crac, parameters, may_switch, is_of_a_day)
        settings, monitoring, staging = self._settings, self.monitoring, self._staging
        self._analysis = SensitivityAnalysis(network, settings, self._contingencies, monitoring)
        zones = Zones(network, parameters, settings) if parameters.zones.glsk else None
        self._dc = DcFlows(
            network,
            self.circuit,
            self.connectivity,
            monitoring,
            self._range_actions,
            self.effects,
            self.droops,
            zones.keys if zones and parameters.updates_ptdfs else {},
            settings,
        )
        self._ac = AcSensitivities(
            network,
            self._analysis,
            monitoring,
            staging,
            self._dc,
            self.droops,
            parameters.unit,
            self.is_large,
        )
        shifters = {id for kind, id in self._dc.controls if kind == "angle"}
        self._confirmation = DcConfirmation(
            network,
            self._analysis,
            monitoring,
            staging,
            self.circuit.edges,
            self.connectivity,
            [network.real_id(element) for element in self.elements],
            self._setpoints,
            min(shifters or filter(network.has_power, self.circuit.injections.ids), default=None),
        )
        self.has_constant_sensitivities = (
            parameters.dc
            and not (self.droops or self.regulating or monitoring.has_mixed_loops)
            and is_known_to_be_linear(network, settings, shifters)
            and self._dc.agrees_with_load_flow()
        )
        #: None without a GLSK.
        self.ptdfs = (
            None
            if zones is None
            else ZonalPtdfs(
                zones,
                parameters,
                self._analysis,
                monitoring,
                staging,
                self.connectivity,
                self._dc,
                (state.contingency for state in self.thresholds),
                self.has_constant_sensitivities,
            )
        )
        # The MW that a load flow leaves on the slack bus, where they are enough to matter.
        mismatch = self.circuit.slack_mismatch
        self._slack_error = mismatch if mismatch > (1.0 if self.is_large else 1e-3) else 0.0
        # The security and sensitivity analyses may leave a slack mismatch on different buses.
        self._confirms_quickly = (
            self.is_large
            and may_confirm_quickly(settings)
            and not (settings.distributed_slack and self._slack_error)
        )
        self._nonlinear: set[str | None] = set()
        self._is_frozen = False

        self._linearisations: dict[Situation, Linearisation | None] = {}
        self._cached_size = 0

    def differ(self, first: Situation, second: Situation) -> bool:
        """Tell whether two situations leave some element in different positions."""
        if first.after.toggled != second.after.toggled:
            return True
        one, other = (
            self._dc.offsets(situation.after, self.setpoints(situation) - self._initial)
            for situation in (first, second)
        )
        if not np.allclose(one, other):
            return True
        return self._other_values(first.after) != self._other_values(second.after)

    def is_linear(self, contingency: str | None) -> bool:
        """Tell whether the flows after a contingency are taken to be linear in the set-points."""
        return self.has_constant_sensitivities and contingency not in self._nonlinear

    @property
    def dc(self) -> DcFlows:
        return self._dc

    def model_error(self, situation: Situation) -> float:
        """Return the most MW by which the DC model can miss `flows`, in this situation and after
        any more switchings that keep the same injections. It is infinite if nothing is known."""
        toggled, contingency = situation.after.toggled, situation.contingency
        is_linear = self.is_linear(contingency) and not self._is_frozen
        if not is_linear or any(c.what in ("power", "setpoint") for c in situation.after.values):
            return np.inf
        if not self.connectivity.keeps_injections(toggled, contingency):
            return np.inf
        if (
            self.ptdfs
            and self.parameters.updates_ptdfs
            and not self.ptdfs.model_agrees(contingency)
        ):
            return np.inf
        return self._slack_error

    def redispatch_error(self, situation: Situation) -> float:
        """Return the most by which a balanced redispatch can make linear flows miss a load flow's.

        All that it can change beside the units' own powers is who takes the slack.
        """
        injections, connectivity = self.circuit.injections, self.connectivity
        units = {
            connectivity.injection_of[id] for kind, id in self._dc.controls if kind == "injection"
        }
        if not (self.is_linear(situation.contingency) and self._is_modelled(situation)):
            return np.inf
        if (
            units & connectivity.initial.dead_injections
            or not injections.is_closed[list(units)].all()
        ):
            return np.inf
        return self.circuit.shared_slack * float(self._scale(situation).max(initial=1.0))

    def require_load_flows(self, contingencies: Iterable[str | None]) -> None:
        """From now on, take every flow after these contingencies from a load flow."""
        self._nonlinear.update(contingencies)

    def forget(self) -> None:
        """Free the memory of the results that the DC model soon gives again."""
        self._linearisations, self._cached_size = {}, 0
        for remembered in (self._setpoints, self.timeline, self.topologies):
            remembered.cache_clear()
        self.connectivity.forget()
        if self.ptdfs:
            self.ptdfs.forget()

    def frozen_at(self, situations: Sequence[Situation]) -> Grid:
        """Return a view of the grid in which flows are linear around these situations.

        Of two situations in one topology, the later counts. Any other topology gets one load flow.
        """
        view = copy(self)
        view._is_frozen, view.has_constant_sensitivities, view._nonlinear = True, True, set()
        topologies = (situation.at_initial_positions() for situation in situations)
        view._linearisations = dict(zip(topologies, self.linearise(situations), strict=True))
        return view

    def is_ready(self, situations: Iterable[Situation], with_sensitivities: bool) -> bool:
        """Tell whether these situations can be answered without a call to OpenLoadFlow."""
        anchors = self._anchors(situations)
        if not all(map(self.load_flows.has, anchors)):
            return False
        return (
            self.parameters.dc or not with_sensitivities or self._ac.has(self._converged(anchors))
        )

    def prepare(self, situations: Sequence[Situation], with_sensitivities: bool) -> None:
        """Run in one batch every OpenLoadFlow analysis that these situations need."""
        converged = self._converged(self._anchors(situations))
        if (with_sensitivities or self._is_frozen) and not self.parameters.dc:
            self._ac.compute(converged)

    def flows(self, situations: Iterable[Situation]) -> list[Floats | None]:
        """Return the flows of each situation, or None where its load flow fails."""
        situations = list(situations)
        self.prepare(situations, with_sensitivities=False)
        flows: list[Floats | None] = []
        for situation in situations:
            if not self.is_linear(situation.contingency):
                flows.append(self.in_unit(self.load_flows.run([situation])[0]))
            elif linearisation := self._of_topology(situation.at_initial_positions()):
                flows.append(linearisation.flows(self.setpoints(situation)))
            else:
                flows.append(None)
        return flows

    def linearise(self, situations: Iterable[Situation]) -> list[Linearisation | None]:
        """Return for each situation a linearisation that is exact in it, or None if it fails."""
        situations = list(situations)
        self.prepare(situations, with_sensitivities=True)
        return [
            self._of_topology(situation.at_initial_positions())
            if self.is_linear(situation.contingency)
            else self._at_load_flow(situation)
            for situation in situations
        ]

    def confirmed_flows(self, situations: Iterable[Situation]) -> list[Flows | None]:
        """Return OpenLoadFlow's flows in each situation, or None where it fails.

        On a large grid its DC sensitivity analysis serves what it is known to be exact for.
        """
        situations = list(situations)
        known = self._confirmation.flows(self._for_sensitivity_analysis(situations))
        rest = [situation for situation in situations if situation not in known]
        by_load_flow = dict(zip(rest, self.load_flows.run(rest), strict=True))
        return [known.get(situation) or by_load_flow[situation] for situation in situations]

    def zonal(self, situations: Sequence[Situation]) -> list[Zonal | None]:
        """Return each situation's PTDF sums and commercial flows, or None where they fail."""
        if self.ptdfs is None:
            return [Zonal()] * len(situations)
        return self.ptdfs.values(situations, [self.is_linear(s.contingency) for s in situations])

    def real_zonal(self, situations: Sequence[Situation]) -> list[Zonal | None]:
        """Return OpenLoadFlow's PTDF sums and commercial flows."""
        if self.ptdfs is None:
            return [Zonal()] * len(situations)
        return self.ptdfs.values(situations, [False] * len(situations))

    def start_on_initial_flows(self) -> None:
        """Let OpenLoadFlow work on the flows with no action while the search runs, if it can."""
        untouched = (Situation(contingency=state.contingency) for state in self.thresholds)
        self._confirmation.start(self._for_sensitivity_analysis(untouched))

    def islanded_branches(self, situation: Situation) -> list[str]:
        """Return the monitored branches that a confirmed situation leaves in an island with a
        generator. They may well carry power there, of which the load flow says nothing."""
        monitoring, connectivity = self.monitoring, self.connectivity
        numbers = self.load_flows.without_result(situation)
        numbers = numbers[monitoring.edge[numbers] >= 0]
        if not len(numbers):
            return []
        edges, toggled = monitoring.edge[numbers], situation.after.toggled
        is_islanded = connectivity.reaches_a_generator(toggled, situation.contingency, edges)
        is_islanded &= connectivity.carries_flow(connectivity.initial, edges)
        ids = list(monitoring.branches)
        return [ids[number] for number in numbers[is_islanded].tolist()]

    def real_flows(self, situations: Iterable[Situation]) -> list[Floats | None]:
        """Return the confirmed flows, in the unit of the margins."""
        return [self.in_unit(flows) for flows in self.confirmed_flows(situations)]

    def in_unit(self, flows: Flows | None) -> Floats | None:
        """Return the power or the current, whichever margins are measured in."""
        if flows is None:
            return None
        return flows.power if self.parameters.unit == "MW" else flows.current

    def _other_values(self, settings: Settings) -> set[Change]:
        """Return the ends of AC emulation, and the shunts that are not as they started."""
        changes = {
            change for change in settings.values if change.what in ("sections", "no_ac_emulation")
        }
        for id in settings.elements_set("sections"):
            sections = self.network.table("shunt_compensators", "section_count", ids=[id]).iloc[
                0, 0
            ]
            changes.discard(Change("sections", id, sections))
        return changes

    def _anchors(self, situations: Iterable[Situation]) -> list[Situation]:
        """Return the load flows that the flows of these situations rest on."""
        anchors = []
        for situation in situations:
            if not self.is_linear(situation.contingency):
                anchors.append(situation)
                continue
            topology = situation.at_initial_positions()
            if topology not in self._linearisations and not self._is_modelled(situation):
                anchors.append(topology)
        return anchors

    def _converged(self, situations: Sequence[Situation]) -> list[Situation]:
        results = self.load_flows.run(situations)
        return [situation for situation, flows in zip(situations, results, strict=True) if flows]

    def _is_modelled(self, situation: Situation) -> bool:
        """Tell whether the DC model is exact in this topology, with no load flow to anchor it."""
        toggled, values, _ = situation.after
        if self._is_frozen:
            return False
        # Switching can move the slack bus, and with it the slack mismatch.
        if toggled and self._slack_error:
            return False
        return not values and self.connectivity.keeps_injections(toggled, situation.contingency)

    def _for_sensitivity_analysis(self, situations: Iterable[Situation]) -> list[Situation]:
        return [
            situation
            for situation in (situations if self._confirms_quickly else ())
            if self.is_linear(situation.contingency)
            and self.load_flows.trips_branches(situation)
            and self._is_modelled(situation)
            and not self.load_flows.has(situation)
        ]

    def _of_topology(self, situation: Situation) -> Linearisation | None:
        if situation not in self._linearisations:
            while self._cached_size > _CACHE_SIZE and not self._is_frozen:
                oldest = self._linearisations.pop(next(iter(self._linearisations)))
                self._cached_size -= oldest.sensitivities.size + oldest.offset.size if oldest else 0
            linearisation = self._linearisations[situation] = self._linearised(situation)
            if linearisation:
                self._cached_size += linearisation.sensitivities.size + linearisation.offset.size
        return self._linearisations[situation]

    def _linearised(self, situation: Situation) -> Linearisation | None:
        if not self._is_modelled(situation):
            return self._at_load_flow(situation)
        power, sensitivities = self._dc.linearise(situation)
        if self.parameters.unit != "MW":
            scale = self._scale(situation)
            power, sensitivities = power * scale, sensitivities * scale[:, None]
        return Linearisation(power - sensitivities @ self._initial, sensitivities)

    def _at_load_flow(self, situation: Situation) -> Linearisation | None:
        if (flows := self.in_unit(self.load_flows.run([situation])[0])) is None:
            return None
        sensitivities = self._dc.linearise(situation)[1] * self._scale(situation)[:, None]
        if not self.parameters.dc:
            sensitivities = self._ac.refine(situation, sensitivities)
        return Linearisation(flows - sensitivities @ self.setpoints(situation), sensitivities)

    def _scale(self, situation: Situation) -> Floats:
        amperes = self.monitoring.amperes_per_megawatt[self.monitoring.rows(situation.contingency)]
        return np.ones(len(amperes)) if self.parameters.unit == "MW" else amperes
