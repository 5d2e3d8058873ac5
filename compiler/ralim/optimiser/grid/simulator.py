"""A situation put on the network, and its load flow or its sensitivities."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ralim.milp import Floats
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import changes_of, element_of
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.branches import Branches, Point
from ralim.optimiser.grid.elements import BRANCH_TYPES
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.outages import Slopes
from ralim.optimiser.grid.powsybl import explained, library
from ralim.optimiser.grid.sensitivity import Question, Sensitivity
from ralim.optimiser.grid.situation import Situation


def _version_first(value: Any) -> Any:
    """PowSyBl reads an object's keys in order, and needs its version before the rest."""
    if not isinstance(value, dict):
        return value
    return {key: _version_first(value[key]) for key in sorted(value, key="version".__ne__)}


def load_flow_parameters(parameters: Parameters) -> Any:
    loadflow = library().loadflow
    with explained("read the load-flow parameters", parameters.source, "bad-value"):
        own = loadflow.Parameters()
        if parameters.load_flow is not None:
            own = loadflow.Parameters.from_json(json.dumps(_version_first(parameters.load_flow)))
    own.dc = parameters.dc
    # These would let a parameter file write to disk, or carry state from one run to the next.
    for key in ("debugDir", "networkCacheEnabled"):
        own.provider_parameters.pop(key, None)
    return own


class Simulator:
    def __init__(
        self,
        network: Network,
        crac: Crac,
        parameters: Parameters,
        points: Mapping[str | None, Sequence[Point]],
        branches: Branches,
    ) -> None:
        self._network, self._crac, self._points = network, crac, points
        self._branches, self._dc = branches, parameters.dc
        self._parameters = load_flow_parameters(parameters)
        self._sensitivity = Sensitivity(network, branches, self._parameters)
        movable = (schema.PstAction, schema.HvdcAction, schema.InjectionAction)
        self.elements = {element_of(e): e for e in crac.entries.values() if isinstance(e, movable)}
        #: Where an HVDC line stays when its AC emulation is switched off: at its initial flow.
        self.emulated_flows: dict[str, float] = {}
        lines = {network.own(each.network_element_id) for each in crac.content.hvdc_range_actions}
        if self._parameters.hvdc_ac_emulation and lines & network.emulating_ac:
            network.reset()
            if self._converges():
                self.emulated_flows = {
                    id: round(network.hvdc_flow(id), 6) for id in lines & network.emulating_ac
                }

    @property
    def uses_ratios(self) -> bool:
        return bool(self._parameters.dc_use_transformer_ratio)

    @property
    def last_failure(self) -> str:
        """Why the last sensitivity analysis that failed did so."""
        return self._sensitivity.last_failure

    def trips_only_branches(self, contingency: str | None) -> bool:
        elements = () if contingency is None else self._crac.contingencies[contingency]
        return all(self._network.type_of(element) in BRANCH_TYPES for element in elements)

    def load_flow(self, situation: Situation) -> Floats | None:
        """The flows at the contingency's points, in MW or A. None if the load flow fails."""
        self._stage(situation)
        points = self._points[situation.contingency]
        if not self._converges({point.branch for point in points}):
            return None
        table = self._network.table("branches", "p1", "p2", "i1", "i2")
        rows = table.index.get_indexer([point.branch for point in points])
        sides = np.array([point.side - 1 for point in points])
        values = np.vstack([table[["p1", "p2", "i1", "i2"]].to_numpy(), np.zeros(4)])
        power, current = values[rows, sides], values[rows, sides + 2]
        if (rows < 0).any():
            halves = self._network.table("boundary_lines", "p", "i")
            ids = [points[number].branch for number in np.flatnonzero(rows < 0).tolist()]
            power[rows < 0], current[rows < 0] = halves.loc[ids, ["p", "i"]].to_numpy().T
        # A branch that is cut off has no flow, which pypowsybl gives as NaN.
        flows: Floats = np.nan_to_num(power) * [point.sign for point in points]
        return flows if self._dc else np.copysign(np.nan_to_num(current), flows)

    def slopes(
        self, situation: Situation, contingencies: Sequence[str | None]
    ) -> list[Slopes | None]:
        """By element: for the situation's own contingency or, if it has none, for many at once."""
        self._stage(situation)
        questions = []
        for contingency in contingencies:
            tripped = (
                ()
                if contingency == situation.contingency
                else self._crac.contingencies[contingency or ""]
            )
            own = dict.fromkeys(map(self._network.own, tripped))
            questions.append(Question(tuple(own), tuple(self._points[contingency])))
        variables, weights = self._variables(situation)
        answers = self._sensitivity.answer(questions, variables)
        return [each and each._replace(by_variable=each.by_variable @ weights) for each in answers]

    def _converges(self, watched: Collection[str] = ()) -> bool:
        """Whether it does in the main synchronous area, and in each that has a watched branch."""
        loadflow = library().loadflow
        run, statuses = loadflow.run_dc if self._dc else loadflow.run_ac, loadflow.ComponentStatus
        try:
            results = run(self._network.handle, self._parameters)
        except library().PyPowsyblError:
            return False
        if not results or results[0].status != statuses.CONVERGED:
            return False
        # An area with no generator is not calculated: it is dark, and carries no flow.
        failed = [
            r.synchronous_component_num
            for r in results
            if r.status not in (statuses.CONVERGED, statuses.NO_CALCULATION)
        ]
        if not failed:
            return True
        areas = self._network.table("buses", "synchronous_component")["synchronous_component"]
        return not self._branches.on_buses(watched, areas.index[areas.isin(failed)])

    def _stage(self, situation: Situation) -> None:
        network = self._network
        network.reset()
        for id, flow in self.emulated_flows.items():
            if self._is_released(id, situation):
                network.set_hvdc_setpoint(id, flow)
        self._apply(situation.before)
        if situation.contingency is not None:
            network.trip(self._crac.contingencies[situation.contingency])
        self._apply(situation.after)
        taps, overridden = {}, self.set_by_network_actions(situation)
        with explained("move a range action", network.name):
            for element, position in situation.positions:
                match self.elements.get(element):
                    case schema.PstAction():
                        taps[network.own(element)] = round(position)
                    case schema.HvdcAction():
                        network.set_hvdc_setpoint(network.own(element), position)
                    case schema.InjectionAction(network_element_ids_and_keys=keys):
                        for id, key in keys.items():
                            if (own := network.own(id)) not in overridden:
                                network.set_power(own, network.injection_sign(own) * key * position)
            network.set_taps(taps)

    def _apply(self, actions: Sequence[str]) -> None:
        for id in actions:
            if isinstance(entry := self._crac.entries[id], schema.NetworkAction):
                self._network.apply(changes_of(entry))

    def _changed(self, what: str, situation: Situation) -> set[str]:
        entries = (self._crac.entries[id] for id in (*situation.before, *situation.after))
        changes = (c for e in entries if isinstance(e, schema.NetworkAction) for c in changes_of(e))
        return {self._network.own(change.element) for change in changes if change.what == what}

    def _is_released(self, line: str, situation: Situation) -> bool:
        return line in self._changed("no_ac_emulation", situation)

    def set_by_network_actions(self, situation: Situation) -> set[str]:
        """The generators and loads that no longer follow an injection action's set-point."""
        return self._changed("power", situation)

    def is_emulating(self, element: str, situation: Situation) -> bool:
        """Whether this is an HVDC line that follows the angles, so that its set-point is idle."""
        line = self._network.own(element)
        return line in self.emulated_flows and not self._is_released(line, situation)

    def _variables(self, situation: Situation) -> tuple[list[str], Floats]:
        """The network's variables, and how much of each a unit of each element's set-point is."""
        network = self._network
        overridden = self.set_by_network_actions(situation)
        shares: dict[tuple[str, int], float] = {}
        for column, (element, entry) in enumerate(self.elements.items()):
            if isinstance(entry, schema.InjectionAction):
                for id, key in entry.network_element_ids_and_keys.items():
                    shares[network.own(id), column] = key * (network.own(id) not in overridden)
            elif not self.is_emulating(element, situation):
                own = network.own(element)
                # OpenLoadFlow takes an HVDC line's power in the direction in which it is set.
                backwards = isinstance(entry, schema.HvdcAction) and network.is_inverter_first(own)
                shares[own, column] = -1.0 if backwards else 1.0
        variables = {id: row for row, id in enumerate(dict.fromkeys(id for id, _ in shares))}
        weights = np.zeros((max(1, len(variables)), len(self.elements)))
        for (id, column), share in shares.items():
            weights[variables[id], column] = share
        # With nothing to move, any variable will do to get the flows.
        return list(variables) or [
            next(id for id in network.types if network.has_power(id))
        ], weights
