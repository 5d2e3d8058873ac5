"""The grid as the search sees it: the flows of any situation, and their linearisation.

Where DC flows are linear in the set-points, they come from the DC model, or from one load flow
for each topology and the model's sensitivities. Elsewhere each flow is a load flow's.
Whatever is reported to the user comes from `confirmed_flows`, and so from OpenLoadFlow.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ralim.case import Action, Case
from ralim.milp import Floats
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import Change, Start, element_of
from ralim.openrao.crac import AC_EMULATION_PREFIX, Crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.ac_sensitivities import AcSensitivities
from ralim.optimiser.grid.branches import Branches
from ralim.optimiser.grid.circuit import read_circuit
from ralim.optimiser.grid.connectivity import Connectivity
from ralim.optimiser.grid.dc_confirmation import DcConfirmation, LaterMoves
from ralim.optimiser.grid.dc_flows import DcFlows, Step
from ralim.optimiser.grid.elements import (
    check_elements,
    misfit_actions,
    network_changes,
    regulating_psts,
    starts_of,
    tap_dependent_impedances,
)
from ralim.optimiser.grid.flow_parameters import load_flow_parameters
from ralim.optimiser.grid.load_flows import Flows, LoadFlows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.network import Droop, Network
from ralim.optimiser.grid.sensitivity import SensitivityAnalysis
from ralim.optimiser.grid.situation import Effects, Settings, Situation, Timeline
from ralim.optimiser.grid.staging import Staging
from ralim.optimiser.grid.switching import Switchgear
from ralim.optimiser.grid.thresholds import thresholds_of
from ralim.plan import Plan, holding

#: From this many buses on, a load flow takes too long to be spent freely.
LARGE_GRID = 500
# Linearisations kept for situations that a search may come back to, in numbers.
_CACHE_SIZE = 25_000_000
# The most that a set-point moves, in MW, on a grid whose injections add up to less.
_LEAST_REACH = 10_000.0


class Linearisation(NamedTuple):
    """flows = offset + sensitivities @ set-points, with one for each of `Grid.elements`."""

    offset: Floats
    sensitivities: Floats

    def flows(self, setpoints: Floats) -> Floats:
        return self.offset + self.sensitivities @ setpoints


class Grid:
    """Results are kept, so that many searches on one grid share them."""

    def __init__(
        self, network: Network, crac: Crac, parameters: Parameters, may_switch: bool = False
    ) -> None:
        """With `may_switch`, an HVDC line that needs one gets an action to end its AC emulation."""
        check_elements(crac, network)
        self.network, self.crac, self.parameters = network, crac, parameters
        self.branches = Branches(network)
        self.thresholds, points = thresholds_of(crac, self.branches, parameters)
        settings = load_flow_parameters(parameters, parameters.dc)
        #: The HVDC lines whose flow follows the angles and not a set-point.
        self.droops = _droops(network) if settings.hvdc_ac_emulation else {}
        if may_switch:
            _add_ac_emulation_actions(crac, network, self.droops)
        #: The actions that name what the network lacks, and why.
        self.misfits = misfit_actions(crac, network)
        movable = (schema.PstAction, schema.HvdcAction, schema.InjectionAction)
        movers = {
            element_of(entry): entry
            for id, entry in crac.entries.items()
            if isinstance(entry, movable) and id not in self.misfits
        }
        self.elements = {element: number for number, element in enumerate(movers)}
        self.switchgear = switchgear = Switchgear(network)
        self.effects = Effects(crac, network, switchgear, self.misfits, self.droops)

        contingencies = {
            id: list(dict.fromkeys(map(network.real_id, elements)))
            for id, elements in crac.contingencies.items()
        }
        gates = switchgear.reachable_gates(self.effects.changes.values())
        tripped = {id for elements in contingencies.values() for id in elements}
        dc_settings = load_flow_parameters(parameters, dc=True)
        self.circuit = circuit = read_circuit(network, gates, tripped, dc_settings)
        self.connectivity = Connectivity(network, circuit, switchgear, gates, contingencies)
        self.monitoring = monitoring = Monitoring(points, self.branches, circuit, self.connectivity)
        for id, elements in contingencies.items():
            elements += self.connectivity.one_ended(id, elements)
        self.is_large = bool(circuit.weight.sum() >= LARGE_GRID)

        self._staging = staging = Staging(network, switchgear, movers)
        self.load_flows = LoadFlows(
            network, settings, contingencies, monitoring, staging, switchgear, self.connectivity
        )
        self._analysis = SensitivityAnalysis(network, settings, contingencies, monitoring)
        self._dc = DcFlows(
            network,
            circuit,
            self.connectivity,
            monitoring,
            movers,
            self.effects,
            self.droops,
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
        #: The PSTs that the load flow moves by itself.
        self.regulating: set[str] = set()
        if settings.phase_shifter_regulation_on:
            self.regulating = regulating_psts(network, parameters.dc)
        shifters = {id for kind, id in self._dc.controls if kind == "angle"}
        self.has_constant_sensitivities = (
            parameters.dc
            and not (self.droops or self.regulating)
            and settings.provider_parameters.get("areaInterchangeControl") != "true"
            and not shifters & tap_dependent_impedances(network, settings.dc_use_transformer_ratio)
            and self._dc.agrees_with_load_flow()
        )
        self._nonlinear: set[str | None] = set()
        self._is_frozen = False

        #: The set-points that `case` bounds and the CRAC does not, or only far beyond.
        self.capped: dict[str, tuple[float, float]] = {}
        self.case = self._case()
        actions = {
            a.element: a for a in self.case.actions if a.is_range and a.id not in self.misfits
        }
        self._movers = [actions[element] for element in self.elements]
        self._initial = np.array([action.initial for action in self._movers], dtype=float)
        self._setpoints = lru_cache(10_000)(self._setpoints_at)
        self._linearisations: dict[Situation, Linearisation | None] = {}
        self._cached_size = 0
        self._confirmed: dict[Situation, Flows] = {}

    def timeline(self, plan: Plan) -> Timeline:
        return Timeline(self.case, self.effects, self.emulated_flow, plan)

    def topologies(self, plan: Plan) -> Timeline:
        """Return a timeline that runs no load flow, and so has no true HVDC set-points."""
        return Timeline(self.case, self.effects, lambda situation, line: 0.0, plan)

    def with_held_flows(self, plan: Plan) -> Plan:
        """Return the plan with each end of AC emulation telling the flow that its line holds."""
        if not self.droops:
            return plan
        timeline, moves = self.timeline(plan), []
        for move in plan:
            changes = self.effects.changes.get(move.action, ())
            lines = [change.element for change in changes if change.what == "no_ac_emulation"]
            start = timeline.before(move.state) if lines else Situation()
            held = {
                self.effects.range_elements[line]: self.emulated_flow(start, line)
                for line in lines
                if line in self.effects.range_elements and self.is_emulating(line, start.after)
            }
            moves.append(holding(move, held) if lines else move)
        return Plan(moves)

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

    def emulated_flow(self, situation: Situation, line: str) -> float:
        return self.load_flows.emulated_flow(situation, line, self.droops[line])

    def is_emulating(self, element: str, settings: Settings) -> bool:
        """Tell whether this is an HVDC line that follows the angles, so its set-point is idle."""
        line = self.network.real_id(element)
        return line in self.droops and line not in settings.elements_set("no_ac_emulation")

    def is_linear(self, contingency: str | None) -> bool:
        """Tell whether the flows after a contingency are taken to be linear in the set-points."""
        return self.has_constant_sensitivities and contingency not in self._nonlinear

    def require_load_flows(self, contingencies: Iterable[str | None]) -> None:
        """From now on, take every flow after these contingencies from a load flow."""
        self._nonlinear.update(contingencies)

    def frozen_at(self, situations: Sequence[Situation]) -> Grid:
        """Return a view of the grid in which flows are linear around these situations.

        Of two in one topology the later one counts. Any other topology gets one load flow.
        """
        view = copy(self)
        view._is_frozen, view.has_constant_sensitivities, view._nonlinear = True, True, set()
        topologies = (situation.at_initial_positions() for situation in situations)
        view._linearisations = dict(zip(topologies, self.linearise(situations), strict=True))
        return view

    def setpoints(self, situation: Situation) -> Floats:
        """Return the set-point of each of `elements`, in degrees or MW."""
        return self._setpoints(situation.after.positions)

    def is_ready(self, situations: Iterable[Situation], with_sensitivities: bool) -> bool:
        """Tell whether these situations can be answered without a call to OpenLoadFlow."""
        anchors = self._anchors(situations)
        if not all(map(self.load_flows.has, anchors)):
            return False
        return (
            self.parameters.dc or not with_sensitivities or self._ac.has(self._converged(anchors))
        )

    def prepare(self, situations: Sequence[Situation], with_sensitivities: bool) -> None:
        """Run at once all that OpenLoadFlow has to, for these situations to be answered."""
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

    def step(self, start: Settings, end: Settings) -> Step:
        return self._dc.step(start, end)

    def flow_changes(
        self, situation: Situation, steps: Sequence[Step], allows_islands: bool
    ) -> Floats:
        """Estimate in DC how each step alone changes the flows, with a column for each.

        The column is NaN for a step that cuts off a load or a generator, unless that is allowed.
        """
        moves = self.setpoints(situation) - self._initial
        changes = self._dc.single_switchings(situation, steps, moves)
        if len(others := np.flatnonzero(np.isnan(changes).any(axis=0))):
            present = self._estimate(situation)
            for column in others.tolist():
                after = _repeated(steps[column], situation.after)
                toggled = after.toggled, situation.after.toggled
                changes[:, column] = self._estimate(situation._replace(after=after)) - present
                if not allows_islands and self.connectivity.cut_off(
                    *toggled, situation.contingency
                ):
                    changes[:, column] = np.nan
        return changes * self._scale(situation)[:, None]

    def confirmed_flows(self, situations: Iterable[Situation]) -> list[Flows | None]:
        """Return OpenLoadFlow's flows in each situation, or None where it fails.

        On a large grid its DC sensitivity analysis, which is far quicker than the security
        analysis, serves the situations that keep every injection and move only PSTs later.
        """
        situations = list(situations)
        batches: dict[Settings, list[Situation]] = {}
        for situation in dict.fromkeys(situations) if self.is_large else ():
            if situation not in self._confirmed and self._is_plain(situation):
                batches.setdefault(situation.before, []).append(situation)
        for settings, members in batches.items():
            self._confirm_by_sensitivities(settings, members)
        by_analysis = [
            s for s in situations if s in self._confirmed and self.is_linear(s.contingency)
        ]
        known = {s: self._confirmed[s] for s in by_analysis if not self.load_flows.has(s)}
        rest = [situation for situation in situations if situation not in known]
        by_load_flow = dict(zip(rest, self.load_flows.run(rest), strict=True))
        return [known.get(situation) or by_load_flow[situation] for situation in situations]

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
        changes = {change for change in settings.values if change.what not in ("tap", "power")}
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
        # Switching can move the slack bus, and with it what is left there.
        if toggled and self.circuit.slack_mismatch > (1.0 if self.is_large else 1e-3):
            return False
        return not values and self.connectivity.keeps_injections(toggled, situation.contingency)

    def _is_plain(self, situation: Situation) -> bool:
        before, contingency, after = situation
        return (
            self.is_linear(contingency)
            and not self.connectivity.has_many_areas
            and before[:2] == after[:2]
            and self._staging.without_taps(before) == self._staging.without_taps(after)
            and self._is_modelled(situation)
            and not self.connectivity.topology(after.toggled, contingency).bridges
            - self.connectivity.initial.bridges
        )

    def _confirm_by_sensitivities(self, settings: Settings, members: Sequence[Situation]) -> None:
        start, names = self._setpoints(settings.positions), list(self.elements)
        cases = []
        for situation, linearisation in zip(members, self.linearise(members), strict=True):
            assert linearisation is not None  # it is the DC model's, which cannot fail
            setpoints = self.setpoints(situation)
            moved = np.flatnonzero(setpoints != start)
            cases.append(
                LaterMoves(
                    situation.contingency,
                    [self.network.real_id(names[number]) for number in moved],
                    (setpoints - start)[moved],
                    linearisation.sensitivities[:, moved] / self._scale(situation)[:, None],
                    linearisation.flows(setpoints),
                )
            )
        # With nothing moved, any variable will do to get the flows.
        ids = (
            *(id for kind, id in self._dc.controls if kind == "angle"),
            *filter(self.network.has_power, self.circuit.injections.ids),
        )
        confirmation = DcConfirmation(self._analysis, self.monitoring, self.thresholds, ids[0])
        with self._staging.staged(settings):
            results = confirmation.flows(cases)
        self._confirmed |= {s: flows for s, flows in zip(members, results, strict=True) if flows}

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

    def _estimate(self, situation: Situation) -> Floats:
        power, sensitivities = self._dc.linearise(situation)
        flows: Floats = power + sensitivities @ (self.setpoints(situation) - self._initial)
        return flows

    def _scale(self, situation: Situation) -> Floats:
        amperes = self.monitoring.amperes_per_megawatt[self.monitoring.rows(situation.contingency)]
        return np.ones(len(amperes)) if self.parameters.unit == "MW" else amperes

    def _setpoints_at(self, positions: tuple[tuple[str, float], ...]) -> Floats:
        values = self._initial.copy()
        for element, position in positions:
            if (number := self.elements.get(element)) is not None:
                taps = self._movers[number].taps
                values[number] = taps[round(position)] if taps else position
        return values

    def _case(self) -> Case:
        starts = starts_of(self.crac, self.network)
        for hvdc in self.crac.content.hvdc_range_actions:
            if (line := self.network.real_id(hvdc.network_element_id)) in self.droops:
                starts[hvdc.id] = Start(self.emulated_flow(Situation(), line))
        case = self.crac.case(starts)
        return replace(case, actions=[self._within_reach(action) for action in case.actions])

    def _within_reach(self, action: Action) -> Action:
        """Return the action with no move beyond all that the grid produces and consumes.

        People write 1e9 for no limit, and a solver's tolerance times that is a large move.
        """
        if action.kind not in ("hvdc", "injection") or action.initial is None:
            return action
        entry = self.crac.entries[action.id]
        keys = getattr(entry, "network_element_ids_and_keys", {"": 1.0}).values()
        reach = max(_LEAST_REACH, abs(self.circuit.injections.power).sum()) / max(map(abs, keys))
        low, high = action.initial - reach, action.initial + reach
        minimum = -np.inf if action.minimum is None else action.minimum
        maximum = np.inf if action.maximum is None else action.maximum
        if (low <= minimum and maximum <= high) or not minimum <= action.initial <= maximum:
            return action
        self.capped[action.id] = low, high
        return replace(action, minimum=float(max(minimum, low)), maximum=float(min(maximum, high)))


def _repeated(step: Step, settings: Settings) -> Settings:
    """Return the settings with the changes that the step makes."""
    start, end = step.start, step.end
    toggled = settings.toggled - (start.toggled - end.toggled) | (end.toggled - start.toggled)
    touched = {change[:2] for change in set(start.values) ^ set(end.values)}
    values = [c for c in settings.values if c[:2] not in touched]
    values += [change for change in end.values if change[:2] in touched]
    dropped = dict(start.positions).keys() - dict(end.positions).keys()
    positions = tuple(item for item in settings.positions if item[0] not in dropped)
    changed = dict(set(end.positions) - set(start.positions))
    return Settings(toggled, tuple(sorted(values)), positions).moved(changed)


def _droops(network: Network) -> dict[str, Droop]:
    """Return the lines in AC emulation. Between two synchronous areas there is no such thing."""
    if not (droops := network.droops()):
        return {}
    areas = network.table("buses", "synchronous_component")["synchronous_component"]
    buses = network.table("vsc_converter_stations", "bus_id")["bus_id"]
    return {
        line: droop
        for line, droop in droops.items()
        if all(id in buses.index for id in network.parts[line])
        and len({areas.get(buses[id]) for id in network.parts[line]} - {None}) < 2
    }


def _add_ac_emulation_actions(crac: Crac, network: Network, lines: Iterable[str]) -> None:
    """Give each line that a range action moves a network action of its own, as OpenRAO does."""
    served = {
        changes[0].element
        for entry in crac.content.network_actions
        if len(changes := network_changes(entry, network)) == 1
        and changes[0].what == "no_ac_emulation"
    }
    elements = [hvdc.network_element_id for hvdc in crac.content.hvdc_range_actions]
    needy = set(lines) - served
    crac.add_ac_emulation_actions(
        {AC_EMULATION_PREFIX + id for id in elements if network.real_id(id) in needy}
    )
