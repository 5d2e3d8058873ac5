"""Load flows and sensitivity analyses of a situation, through OpenLoadFlow."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ralim.grid.branches import Branches, Point
from ralim.grid.elements import BRANCH_TYPES
from ralim.grid.network import Network
from ralim.grid.powsybl import explained, library
from ralim.grid.situation import Situation
from ralim.grid.thresholds import amperes_per_megawatt
from ralim.milp import Floats
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import changes_of, element_of
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import Parameters

# Below this power factor the current turns too sharply to be followed by its own derivative.
_LOADED = 0.9


class Slopes(NamedTuple):
    """The flow at each point, and its change for each degree or MW of each element."""

    flows: Floats
    by_element: Floats


def load_flow_parameters(parameters: Parameters) -> Any:
    loadflow = library().loadflow
    with explained("read the load-flow parameters", parameters.source):
        own = loadflow.Parameters()
        if parameters.load_flow is not None:
            own = loadflow.Parameters.from_json(json.dumps(parameters.load_flow))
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
        self._network, self._crac, self._points, self._branches = network, crac, points, branches
        self._dc = parameters.dc
        self._parameters = load_flow_parameters(parameters)
        movable = (schema.PstAction, schema.HvdcAction, schema.InjectionAction)
        self.elements = {element_of(e): e for e in crac.entries.values() if isinstance(e, movable)}
        #: Where an HVDC line stays when its AC emulation is switched off: at its initial flow.
        self.emulated_flows: dict[str, float] = {}
        lines = {network.own(each.network_element_id) for each in crac.content.hvdc_range_actions}
        if self._parameters.hvdc_ac_emulation and lines & network.emulating_ac:
            network.reset()
            if self._converges():
                self.emulated_flows = {id: round(network.hvdc_flow(id), 6) for id in lines & network.emulating_ac}

    @property
    def uses_ratios(self) -> bool:
        return bool(self._parameters.dc_use_transformer_ratio)

    def trips_only_branches(self, contingency: str | None) -> bool:
        elements = () if contingency is None else self._crac.contingencies[contingency]
        return all(self._network.type_of(element) in BRANCH_TYPES for element in elements)

    def load_flow(self, situation: Situation) -> Floats | None:
        """The flows at the contingency's points, in MW or A. None if the load flow fails."""
        self._stage(situation)
        if not self._converges():
            return None
        points = self._points[situation.contingency]
        table = self._network.table("branches", "p1", "p2", "i1", "i2")
        rows = table.index.get_indexer([point.branch for point in points])
        sides = np.array([point.side - 1 for point in points])
        values = np.vstack([table[["p1", "p2", "i1", "i2"]].to_numpy(), np.zeros(4)])
        power, current = values[rows, sides], values[rows, sides + 2]
        if (rows < 0).any():
            halves = self._network.table("boundary_lines", "p", "i")
            ids = [points[number].branch for number in np.flatnonzero(rows < 0)]
            power[rows < 0], current[rows < 0] = halves.loc[ids, ["p", "i"]].to_numpy().T
        # A branch that is cut off has no flow, which pypowsybl gives as NaN.
        power = np.nan_to_num(power) * [point.sign for point in points]
        return power if self._dc else np.copysign(np.nan_to_num(current), power)

    def slopes(
        self, situation: Situation, contingencies: Sequence[str | None]
    ) -> dict[str | None, Slopes | None]:
        """For the situation's own contingency or, if it has none, for many in one analysis."""
        powsybl = library()
        self._stage(situation)
        analysis = (powsybl.sensitivity.create_dc_analysis if self._dc else powsybl.sensitivity.create_ac_analysis)()
        # The analysis names each contingency by a number, which is safe whatever its id holds.
        tags = {c: None if c == situation.contingency else str(n) for n, c in enumerate(contingencies)}
        batches: dict[tuple[bool, tuple[Point, ...]], list[str | None]] = {}
        for contingency, tag in tags.items():
            if contingency is not None and tag is not None:
                elements = [self._network.own(e) for e in self._crac.contingencies[contingency]]
                analysis.add_multiple_elements_contingency(elements, tag)
            batches.setdefault((tag is None, tuple(self._points[contingency])), []).append(contingency)
        variables, weights = self._variables(situation)
        for number, ((_, points), members) in enumerate(batches.items()):
            self._ask(analysis, str(number), points, variables, [tags[each] for each in members])
        try:
            result = analysis.run(self._network.handle, powsybl.sensitivity.Parameters(self._parameters))
        except powsybl.PyPowsyblError:
            return dict.fromkeys(contingencies)
        return {
            contingency: self._read(result, str(number), points, weights, tags[contingency])
            for number, ((_, points), members) in enumerate(batches.items())
            for contingency in members
        }

    def _converges(self) -> bool:
        loadflow = library().loadflow
        try:
            results = (loadflow.run_dc if self._dc else loadflow.run_ac)(self._network.handle, self._parameters)
        except library().PyPowsyblError:
            return False
        return bool(results) and results[0].status == loadflow.ComponentStatus.CONVERGED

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
        taps = {}
        with explained("move a range action", network.name):
            for element, position in situation.positions:
                match self.elements.get(element):
                    case schema.PstAction():
                        taps[network.own(element)] = round(position)
                    case schema.HvdcAction():
                        network.set_hvdc_setpoint(network.own(element), position)
                    case schema.InjectionAction(network_element_ids_and_keys=keys):
                        for id, key in keys.items():
                            own = network.own(id)
                            network.set_power(own, network.injection_sign(own) * key * position)
            network.set_taps(taps)

    def _apply(self, actions: Sequence[str]) -> None:
        for id in actions:
            if isinstance(entry := self._crac.entries[id], schema.NetworkAction):
                self._network.apply(changes_of(entry))

    def _is_released(self, line: str, situation: Situation) -> bool:
        entries = (self._crac.entries[id] for id in (*situation.before, *situation.after))
        return any(
            self._network.own(each.network_element_id) == line
            for entry in entries
            if isinstance(entry, schema.NetworkAction)
            for each in entry.ac_emulation_deactivation_actions
        )

    def is_emulating(self, element: str, situation: Situation) -> bool:
        """Whether this is an HVDC line that follows the angles, so that its set-point is idle."""
        line = self._network.own(element)
        return line in self.emulated_flows and not self._is_released(line, situation)

    def _variables(self, situation: Situation) -> tuple[list[str], Floats]:
        """The network's variables, and how much of each a unit of each element's set-point is."""
        network = self._network
        shares: dict[tuple[str, int], float] = {}
        for column, (element, entry) in enumerate(self.elements.items()):
            if isinstance(entry, schema.InjectionAction):
                for id, key in entry.network_element_ids_and_keys.items():
                    shares[network.own(id), column] = key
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
        return list(variables) or [next(id for id in network.types if network.has_power(id))], weights

    def _ask(
        self, analysis: Any, name: str, points: Sequence[Point], variables: list[str], tags: list[str | None]
    ) -> None:
        sensitivity = library().sensitivity
        contexts = sensitivity.ContingencyContextType
        after = [tag for tag in tags if tag is not None]
        for side in (1, 2):
            ids = [point.branch for point in points if point.side == side]
            for quantity in ("ACTIVE_POWER",) if self._dc else ("ACTIVE_POWER", "CURRENT"):
                if ids:
                    analysis.add_factor_matrix(
                        ids,
                        variables,
                        after,
                        contexts.SPECIFIC if after else contexts.NONE,
                        getattr(sensitivity.SensitivityFunctionType, f"BRANCH_{quantity}_{side}"),
                        matrix_id=f"{name} {quantity} {side}",
                    )

    def _read(
        self, result: Any, name: str, points: Sequence[Point], weights: Floats, tag: str | None
    ) -> Slopes | None:
        sides = np.array([point.side for point in points])

        def read(quantity: str) -> Slopes | None:
            flows, slopes = np.zeros(len(points)), np.zeros((len(points), len(weights)))
            for side in np.unique(sides):
                matrix = result.get_sensitivity_matrix(f"{name} {quantity} {side}", tag)
                if matrix is None:
                    return None
                slopes[sides == side] = matrix.to_numpy().T
                flows[sides == side] = result.get_reference_matrix(f"{name} {quantity} {side}", tag).to_numpy()[0]
            return Slopes(np.nan_to_num(flows), np.nan_to_num(slopes) @ weights)

        power = read("ACTIVE_POWER")
        if power is None:
            return None
        signs = np.array([point.sign for point in points])
        power = Slopes(signs * power.flows, signs[:, None] * power.by_element)
        current = None if self._dc else read("CURRENT")
        if current is None:
            return power if self._dc else None
        scale = np.array([amperes_per_megawatt(self._branches.nominal_voltage(p.branch, p.side)) for p in points])
        direction = np.where(power.flows < 0, -1.0, 1.0)
        loaded = abs(power.flows) * scale > np.maximum(_LOADED * current.flows, 1.0)
        slopes = np.where(loaded[:, None], direction[:, None] * current.by_element, scale[:, None] * power.by_element)
        return Slopes(direction * current.flows, slopes)
