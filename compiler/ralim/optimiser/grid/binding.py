"""A CRAC bound to its network: where the actions start, what they do, and what is monitored."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ralim.data.case import Action, Case, State, as_time_of_a_day, stamped, varied
from ralim.data.milp import Floats
from ralim.data.plan import Plan, holding
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import Start, element_of
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.branches import Branches
from ralim.optimiser.grid.circuit import read_circuit
from ralim.optimiser.grid.connectivity import Connectivity
from ralim.optimiser.grid.elements import (
    check_elements,
    misfit_actions,
    regulating_psts,
)
from ralim.optimiser.grid.flow_parameters import load_flow_parameters
from ralim.optimiser.grid.load_flows import LoadFlows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.network import Droop, Network
from ralim.optimiser.grid.powsybl import explained
from ralim.optimiser.grid.situation import Effects, Settings, Situation, Timeline
from ralim.optimiser.grid.staging import Staging
from ralim.optimiser.grid.standing import starts_of
from ralim.optimiser.grid.switching import Switchgear
from ralim.optimiser.grid.thresholds import thresholds_of

#: From this many buses on, a load flow takes too long to be spent freely.
LARGE_GRID = 500
# The most that a set-point moves, in MW, on a grid whose injections add up to less.
_LEAST_REACH = 10_000.0
_TIMELINES = 32


class BoundCrac:
    def __init__(
        self,
        network: Network,
        crac: Crac,
        parameters: Parameters,
        may_switch: bool = False,
        is_of_a_day: bool = False,
    ) -> None:
        """With `may_switch`, an HVDC line that needs one gets an action to end its AC emulation."""
        check_elements(crac, network)
        self.network, self.crac, self.parameters = network, crac, parameters
        self.branches = Branches(network, crac.monitored_elements)
        self.thresholds, points = thresholds_of(crac, self.branches, parameters)
        self._settings = settings = load_flow_parameters(parameters, parameters.dc)
        #: The HVDC lines whose flow follows the angles and not a set-point.
        self.droops = _droops(network) if settings.hvdc_ac_emulation else {}
        if may_switch:
            crac.provide_emulation_ends(self.droops, network.real_id)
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
        self._contingencies, self._range_actions = contingencies, movers
        gates = switchgear.reachable_gates(self.effects.changes.values())
        tripped = {id for elements in contingencies.values() for id in elements}
        dc_settings = load_flow_parameters(parameters, dc=True)
        self.circuit = circuit = read_circuit(
            network, gates, tripped, self.branches.whole, dc_settings
        )
        self.connectivity = Connectivity(
            network,
            circuit,
            switchgear,
            gates,
            contingencies,
            {*self.droops, *self.effects.range_elements},
        )
        self.monitoring = monitoring = Monitoring(points, self.branches, circuit, self.connectivity)
        for id, elements in contingencies.items():
            elements += self.connectivity.also_to_trip(id, elements)
        self.is_large = bool(circuit.weight.sum() >= LARGE_GRID)

        self._staging = staging = Staging(network, switchgear, movers)
        self.load_flows = LoadFlows(
            network,
            settings,
            contingencies,
            monitoring,
            staging,
            switchgear,
            self.connectivity,
            self.is_large,
        )
        #: The PSTs that the load flow moves by itself.
        self.regulating: set[str] = set()
        if settings.phase_shifter_regulation_on:
            self.regulating = regulating_psts(network, parameters.dc)
        #: The range ends that ralim has set, where the CRAC has none or an unreachable one.
        self.capped: dict[str, tuple[float, float]] = {}
        #: By state, the actions that the CRAC offers there and `case` does not.
        self.passed_over: dict[State, list[str]] = {}
        self.case = as_time_of_a_day(self._case()) if is_of_a_day else self._case()
        actions = {
            a.element: a for a in self.case.actions if a.is_range and a.id not in self.misfits
        }
        self._movers = [actions[element] for element in self.elements]
        self._initial = np.array([action.initial for action in self._movers], dtype=float)
        self._setpoints = lru_cache(10_000)(self._setpoints_at)
        # Each check of a plan, and each score, asks for its timeline again.
        following = partial(Timeline, self.case, self.effects)
        self.timeline = lru_cache(_TIMELINES)(partial(following, self.emulated_flow))
        #: Makes a timeline without running a load flow, so its HVDC set-points are not real.
        self.topologies = lru_cache(_TIMELINES)(partial(following, lambda situation, line: 0.0))

    def with_held_flows(self, plan: Plan) -> Plan:
        """Return the plan in which each move that ends AC emulation has its line's held flow."""
        if not self.droops:
            return plan
        timeline, moves = self.timeline(plan), []
        for move in plan:
            changes = self.effects.changes.get(move.action, ())
            if lines := [change.element for change in changes if change.what == "no_ac_emulation"]:
                start = timeline.step_of(move).before
                held = {
                    self.effects.range_elements.get(line, line): self.emulated_flow(start, line)
                    for line in lines
                    if self.is_emulating(line, start.after)
                }
                move = holding(move, held)
            moves.append(move)
        return Plan(moves)

    def as_xiidm(self, settings: Settings) -> bytes:
        """Return the network's file with these settings."""
        with self._staging.staged(settings), explained("write this network", self.network.name):
            return str(self.network.handle.save_to_string("XIIDM")).encode()

    def emulated_flow(self, situation: Situation, line: str) -> float:
        return self.load_flows.emulated_flow(situation, line, self.droops[line])

    def is_emulating(self, element: str, settings: Settings) -> bool:
        """Tell whether this is an HVDC line that follows the angles, so its set-point is idle."""
        line = self.network.real_id(element)
        return line in self.droops and line not in settings.elements_set("no_ac_emulation")

    def setpoints(self, situation: Situation) -> Floats:
        """Return the set-point of each of `elements`, in degrees or MW."""
        return self._setpoints(situation.after)

    def _setpoints_at(self, settings: Settings) -> Floats:
        values = self._initial.copy()
        for element, position in settings.all_positions().items():
            if (number := self.elements.get(element)) is not None:
                taps = self._movers[number].taps
                values[number] = taps[round(position)] if taps else position
        return values

    def _case(self) -> Case:
        starts = starts_of(self.crac, self.network)
        for hvdc in self.crac.content.hvdc_range_actions:
            if (line := self.network.real_id(hvdc.network_element_id)) in self.droops:
                limits = self.droops[line].lowest, self.droops[line].highest
                starts[hvdc.id] = Start(self.emulated_flow(Situation(), line), may_hold=limits)
        case = self.crac.case(starts)
        idle = [state for state in case.states if state not in self.crac.acting_states]
        actions = [self._within_reach(self._outside(idle, case, a)) for a in case.actions]
        return stamped(replace(case, actions=actions), case.time)

    def _outside(self, idle: list[State], case: Case, action: Action) -> Action:
        """Return the action, made unavailable in the states in which OpenRAO takes no action."""
        if not (lost := {state for state in idle if case.is_available(action, state)}):
            return action
        for state in lost:
            self.passed_over.setdefault(state, []).append(action.id)
        kept = [s for s in case.states if s not in lost and case.is_available(action, s)]
        return varied(action, available=frozenset(kept))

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
        return varied(action, minimum=float(max(minimum, low)), maximum=float(min(maximum, high)))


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
