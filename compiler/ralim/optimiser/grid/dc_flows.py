"""The DC model in the terms of a plan: situations, CNECs' points and range actions' set-points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ralim.data.milp import Floats, Ints
from ralim.openrao import crac_schema as schema
from ralim.optimiser.grid.circuit import Circuit
from ralim.optimiser.grid.connectivity import Connectivity
from ralim.optimiser.grid.dc_model import Control, DcModel, HvdcLine
from ralim.optimiser.grid.elements import injection_keys
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.network import Droop, Network
from ralim.optimiser.grid.situation import Effects, Settings, Situation

#: Flows that differ by less, in MW, are the same.
SAME_FLOW = 0.005


class DcFlows:
    def __init__(
        self,
        network: Network,
        circuit: Circuit,
        connectivity: Connectivity,
        monitoring: Monitoring,
        movers: Mapping[str, schema.RangeAction],
        effects: Effects,
        droops: Mapping[str, Droop],
        zone_keys: Mapping[str, Mapping[str, float]],
        parameters: Any,
    ) -> None:
        """Each zone with keys gets a control, which stays at 0 and gives the zone's PTDFs."""
        self._network, self._circuit = network, circuit
        self._connectivity, self._monitoring = connectivity, monitoring
        self.controls, self._weights = self._controls_of(movers, effects, zone_keys)
        #: The places of the zones among the controls.
        self.zones = [n for n, control in enumerate(self.controls) if control.kind == "zone"]
        self._control_number = {control: number for number, control in enumerate(self.controls)}
        self._initial_values = self._initial_control_values()
        lines = [id for id in network.parts if network.types[id] == "HVDC_LINE"]
        has_edge = monitoring.edge[monitoring.branch] >= 0
        self._model = DcModel(
            circuit,
            connectivity,
            monitoring.edge[monitoring.branch][has_edge],
            self.controls,
            {id: self._hvdc_line(id, droops.get(id)) for id in lines},
            zone_keys,
            self._participation(parameters),
        )
        #: Each point's row in the model, or -1 for a boundary line with no other half.
        self._model_row = np.where(has_edge, np.cumsum(has_edge) - 1, -1)
        self._sign = np.where(monitoring.side == 2, -1.0, 1.0) * monitoring.sign

    def agrees_with_load_flow(self) -> bool:
        """Tell whether the model has the flows of OpenLoadFlow's initial DC load flow."""
        rows = np.flatnonzero(self._model_row >= 0)
        ids = [self._monitoring.points[row].branch for row in rows]
        real = self._circuit.initial_flows.reindex(ids).to_numpy()
        flows = self._model.linearise(self._connectivity.initial, (), self._model_row[rows])[:, 0]
        return bool((abs(np.nan_to_num(real) - flows) <= SAME_FLOW).all())

    def linearise(self, situation: Situation) -> tuple[Floats, Floats]:
        """Return the MW at each point with the range actions as they start, and for each unit
        of their set-points."""
        table = self._table(situation)
        flows = table[:, 0] + table[:, 1:] @ self._offsets(situation.after)
        return flows, table[:, 1:] @ self.weights(situation.after)

    def zonal_ptdfs(self, situation: Situation) -> Floats:
        """Return by point and zone the MW that flow for each MW that the zone adds."""
        return self._table(situation)[:, 1:][:, self.zones]

    def responses(
        self, contingency: str | None, edges: Sequence[int], points: Ints | slice
    ) -> tuple[Floats, Floats]:
        """Return the model's table: its rows for some switchable edges, and for some points."""
        rows = self._monitoring.rows(contingency)[points]
        known = self._model_row[rows] >= 0
        of_edges, modelled = self._model.responses(edges, self._model_row[rows[known]])
        modelled *= self._sign[rows[known], None]
        if known.all():
            return of_edges, modelled
        table = np.zeros((len(rows), of_edges.shape[1]))
        table[known] = modelled
        table[~known, len(edges) :] = self._table(Situation(contingency=contingency))[points][
            ~known
        ]
        return of_edges, table

    def weights(self, settings: Settings) -> Floats:
        """Return how much of each control a unit of each range element's set-point is."""
        if not (overridden := settings.elements_set("power")):
            return self._weights
        weights = self._weights.copy()
        weights[[self._control_number[Control("injection", id)] for id in overridden]] = 0.0
        return weights

    def offsets(self, settings: Settings, moves: Floats) -> Floats:
        """Return each control less its initial value. `moves` are the same for the set-points."""
        offsets: Floats = self._offsets(settings) + self.weights(settings) @ moves
        return offsets

    def _table(self, situation: Situation) -> Floats:
        after, rows = situation.after, self._monitoring.rows(situation.contingency)
        topology = self._connectivity.topology(after.toggled, situation.contingency)
        known = self._model_row[rows] >= 0
        ended = after.elements_set("no_ac_emulation")
        modelled = self._model.linearise(topology, ended, self._model_row[rows[known]])
        modelled *= self._sign[rows[known], None]
        if known.all():
            return modelled
        table = np.zeros((len(rows), modelled.shape[1]))
        table[known] = modelled
        for place in np.flatnonzero(~known):  # such a line carries what its far end takes
            id = self._monitoring.points[rows[place]].branch
            if (injection := self._connectivity.injection_of[id]) not in topology.dead_injections:
                table[place, 0] = -self._circuit.injections.power[injection]
                if (control := Control("injection", id)) in self._control_number:
                    table[place, 1 + self._control_number[control]] = -1.0
        return table

    def _offsets(self, settings: Settings) -> Floats:
        """Return how far network actions have put each control from its initial value."""
        offsets = np.zeros(len(self.controls))
        for what, id, value in settings.values:
            if what == "tap":
                control, target = (
                    Control("angle", id),
                    self._network.tap_tables[id][round(value or 0)],
                )
            elif what == "power":
                control = Control("injection", id)
                target = self._network.injection_sign(id) * (value or 0.0)
            else:
                continue
            number = self._control_number[control]
            offsets[number] = target - self._initial_values[number]
        return offsets

    def _controls_of(
        self, movers: Mapping[str, schema.RangeAction], effects: Effects, zones: Iterable[str]
    ) -> tuple[list[Control], Floats]:
        shares: dict[tuple[Control, int], float] = {}
        for column, (element, mover) in enumerate(movers.items()):
            if isinstance(mover, schema.InjectionAction):
                for id, key in injection_keys(mover, self._network).items():
                    shares[Control("injection", id), column] = key
            elif isinstance(mover, schema.PstAction):
                shares[Control("angle", self._network.real_id(element)), column] = 1.0
            else:
                shares[Control("hvdc", self._network.real_id(element)), column] = 1.0
        controls = dict.fromkeys(control for control, _ in shares)
        for changes in effects.changes.values():
            controls |= {Control("angle", c.element): None for c in changes if c.what == "tap"}
            controls |= {
                Control("injection", c.element): None for c in changes if c.what == "power"
            }
        controls |= {Control("zone", zone): None for zone in zones}
        rows = {control: row for row, control in enumerate(controls)}
        weights = np.zeros((len(controls), len(movers)))
        for (control, column), share in shares.items():
            weights[rows[control], column] = share
        return list(controls), weights

    def _initial_control_values(self) -> Floats:
        network, values = self._network, np.zeros(len(self.controls))
        for number, (kind, id) in enumerate(self.controls):
            if kind == "angle":
                values[number] = np.degrees(
                    self._circuit.edges.shift[self._connectivity.edge_of[id]]
                )
            elif kind == "injection":
                values[number] = network.injection_sign(id) * network.power(id)
        return values

    def _hvdc_line(self, id: str, droop: Droop | None) -> HvdcLine:
        network, converters = self._network, self._network.parts[id]
        tables = (
            network.table(f"{kind}_converter_stations", "loss_factor") for kind in ("vsc", "lcc")
        )
        losses = {name: loss for table in tables for name, loss in table["loss_factor"].items()}
        arriving = float(np.prod([1 - losses[converter] / 100 for converter in converters]))
        shares = (-arriving, 1.0) if network.is_inverter_first(id) else (-1.0, arriving)
        first, second = (self._connectivity.injection_of[converter] for converter in converters)
        return HvdcLine((first, second), shares, droop)

    def _participation(self, parameters: Any) -> Floats:
        """Return each node's weight in making up for a change of injection. It is an estimate:
        redispatch is balanced, so only losses and tripped units leave anything to make up."""
        injections, balance = self._circuit.injections, parameters.balance_type.name
        weights = np.zeros(len(self._circuit.weight))
        weights[self._circuit.slack_nodes] = 1e-9
        if parameters.distributed_slack and any(kind != "angle" for kind, _ in self.controls):
            takes_part = np.array(injections.types) == (
                "LOAD" if "LOAD" in balance else "GENERATOR"
            )
            sizes = abs(injections.power)
            if balance.endswith("P_MAX"):
                ratings = self._network.table("generators", "max_p")["max_p"]
                sizes = np.nan_to_num(ratings.reindex(injections.ids).to_numpy()) * (sizes > 0)
            nodes: Ints = injections.node[takes_part]
            weights += np.bincount(nodes, sizes[takes_part], len(weights))
        return weights
