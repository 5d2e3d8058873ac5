"""A plan's margins and the best plan, from PowSyBl alone. It shares no code with ralim's grid.

Actions are put on the network as OpenRAO puts them, and each contingency gets a security
analysis of its own. That is wrong after the loss of an LCC line, so such a line is taken off the
network, as for a plain load flow.
"""

import json
import math
from functools import cache
from itertools import chain, combinations, product
from pathlib import Path

from ralim.optimiser.grid.powsybl import library


class Impossible(Exception):
    """An action that cannot be applied."""


class Truth:
    """A step is (action id, instant, position or None). Thresholds must be in MW."""

    def __init__(self, folder, crac=None):
        self.powsybl, folder = library(), Path(folder)
        self.network = self.powsybl.network.load(next(folder.glob("network.*")))
        self.crac = crac or json.loads((folder / "crac.json").read_text())
        search = json.loads((folder / "parameters.json").read_text())["extensions"][
            "open-rao-search-tree-parameters"
        ]
        written = search["load-flow-and-sensitivity-computation"]["sensitivity-parameters"][
            "load-flow-parameters"
        ]
        self.settings = self.powsybl.loadflow.Parameters.from_json(json.dumps(written))
        self.settings.provider_parameters["lowImpedanceBranchMode"] = (
            "REPLACE_BY_MIN_IMPEDANCE_LINE"
        )
        if self.settings.dc:
            self.settings.provider_parameters["slackDistributionFailureBehavior"] = (
                "LEAVE_ON_SLACK_BUS"
            )
        self.order = [instant["id"] for instant in self.crac["instants"]]
        self.actions = {
            a["id"]: a for key, its in self.crac.items() if key.endswith("Actions") for a in its
        }
        self.outages = {
            each["id"]: each["networkElementsIds"] for each in self.crac["contingencies"]
        }
        halves = self.network.get_boundary_lines(all_attributes=True)
        switches = self.network.get_switches(all_attributes=True)
        for elements in self.outages.values():
            # OpenLoadFlow refuses to open one end of a tie line or of a switch.
            ends = switches[["bus_breaker_bus1_id", "bus_breaker_bus2_id"]].isin(elements)
            elements += sorted(set(switches.index[ends.any(axis=1)]) - set(elements))
            on_bus = halves["bus_breaker_bus_id"].isin(elements) & halves["paired"]
            elements += sorted(set(halves["tie_line_id"][on_bus]) - set(elements))
        self.cnecs = {}
        for cnec in self.crac["flowCnecs"]:
            self.cnecs.setdefault((cnec["instant"], cnec.get("contingencyId")), []).append(cnec)
        voltages = self.network.get_voltage_levels()["nominal_v"]
        branches = self.network.get_branches()
        self.voltage = {
            (id, side): voltages[branches.loc[id, f"voltage_level{side}_id"]]
            for id in branches.index
            for side in (1, 2)
        }
        self.voltage |= {
            (id, 1): voltages[level] for id, level in halves["voltage_level_id"].items()
        }
        self.customers = {*self.network.get_generators().index, *self.network.get_loads().index}
        self.initial_taps = self.network.get_phase_tap_changers()["tap"].to_dict()
        self.run = cache(self._run)
        self._lcc_lines = {}
        # With the slack on loads, the security analysis gets the loss of an LCC line wrong.
        stations = self.network.get_lcc_converter_stations(all_attributes=True)
        is_on_loads = self.settings.balance_type.name.endswith("LOAD")
        for id, station in stations.iterrows() if is_on_loads else ():
            names = id, station["hvdc_line_id"], station["bus_breaker_bus_id"]
            self._lcc_lines |= dict.fromkeys(names, station["hvdc_line_id"])

    def margins(self, actions):
        """Each CNEC's margin under a plan in ralim's JSON. It is None where the load flow fails."""
        margins = {}
        for (instant, contingency), cnecs in self.cnecs.items():
            steps = [
                (move["action"], move["instant"], move.get("tap", move.get("setpoint")))
                for move in actions
                if move["contingency"] in (None, contingency)
                and self.order.index(move["instant"]) <= self.order.index(instant)
            ]
            steps.sort(key=self._turn)
            flows, _ = self.run(tuple(steps), contingency)
            margins |= {
                cnec["id"]: None if flows is None else self.margin(cnec, flows) for cnec in cnecs
            }
        return margins

    def _turn(self, step):
        id, instant, position = step
        speed = self.actions.get(id, {}).get("speed", 0)
        listed = [*self.actions, id].index(id)
        return (
            self.order.index(instant),
            speed * (instant == "auto"),
            position is not None,
            speed,
            listed,
        )

    def margin(self, cnec, flows):
        (limit,), id = cnec["thresholds"], cnec["networkElementId"]
        side, result = limit["side"], flows.get(id, {})
        flow = result.get(f"p{side}", 0.0) * (1 if side == 1 else -1)
        scale = 1.0
        if not self.settings.dc:
            flow, scale = (
                math.copysign(result.get(f"i{side}", 0.0), flow),
                1000 / math.sqrt(3) / self.voltage[id, side],
            )
        return min(limit["max"] * scale - flow, flow - limit["min"] * scale)

    def _run(self, steps, contingency):
        """The flows by branch, or None, and the loads and generators that are not supplied."""
        network = self.network
        network.clone_variant("InitialState", "truth", True)
        network.set_working_variant("truth")
        for action, _, position in steps:
            self._apply(action, position)
        elements = self.outages.get(contingency, ())
        if lines := {self._lcc_lines[id] for id in elements if id in self._lcc_lines}:
            network = self.powsybl.network.load_from_string("n.xiidm", network.save_to_string())
            ends = ["converter_station1_id", "converter_station2_id"]
            converters = list(network.get_hvdc_lines().loc[sorted(lines), ends].to_numpy().flat)
            network.remove_elements(sorted(lines))
            network.remove_elements(
                [id for id in converters if id in network.get_injections().index]
            )
            elements = [id for id in elements if id in network.get_identifiables().index]
        analysis = self.powsybl.security.create_analysis()
        analysis.add_monitored_elements(
            branch_ids=sorted({c["networkElementId"] for c in self.crac["flowCnecs"]})
        )
        if elements:
            analysis.add_multiple_elements_contingency(elements, contingency)
        settings = self.powsybl.security.Parameters(
            self.settings, provider_parameters={"contingencyPropagation": "false"}
        )
        try:
            result = (analysis.run_dc if self.settings.dc else analysis.run_ac)(network, settings)
        except self.powsybl.PyPowsyblError:
            return None, frozenset()
        component = network.get_buses()["connected_component"]
        buses = network.get_injections()["bus_id"]
        lost = {id for id in self.customers if component.get(buses[id]) != 0}
        outcome = result.post_contingency_results.get(contingency)
        lost |= self.customers.intersection(outcome.disconnected_elements if outcome else ())
        if any(
            each.status.name not in ("CONVERGED", "NO_IMPACT")
            for each in (result.pre_contingency_result, outcome)
            if each
        ):
            return None, frozenset(lost)
        name = contingency if outcome and outcome.status.name == "CONVERGED" else ""
        rows = result.branch_results.fillna(0).to_dict("index")
        return {key[2]: row for key, row in rows.items() if key[0] == name}, frozenset(lost)

    def _apply(self, id, position):
        network, action = self.network, self.actions.get(id, {})
        element = action.get("networkElementId")
        ended = [e["networkElementId"] for e in action.get("acEmulationDeactivationActions", ())]
        for line in ended if action else [id.partition("_")[2]]:
            network.update_extensions("hvdcAngleDroopActivePowerControl", id=line, enabled=False)
        if "networkElementIdsAndKeys" in action:
            for generator, key in action["networkElementIdsAndKeys"].items():
                network.update_generators(id=generator, target_p=key * position)
        elif element in self.initial_taps:
            network.update_phase_tap_changers(id=element, tap=position)
        elif element:
            mode = (
                "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
                if position >= 0
                else "SIDE_1_INVERTER_SIDE_2_RECTIFIER"
            )
            network.update_hvdc_lines(id=element, target_p=abs(position), converters_mode=mode)
        for each in action.get("terminalsConnectionActions", ()):
            self._connect(each["networkElementId"], each["actionType"] == "close")
        for each in action.get("switchActions", ()):
            network.update_switches(id=each["networkElementId"], open=each["actionType"] == "open")
        for each in action.get("switchPairs", ()):
            if network.get_switches().loc[[each["open"], each["close"]], "open"].sum() != 1:
                raise Impossible(id)
            network.update_switches(id=[each["open"], each["close"]], open=[True, False])
        for each in action.get("phaseTapChangerTapPositionActions", ()):
            network.update_phase_tap_changers(id=each["networkElementId"], tap=each["tapPosition"])
        for each in action.get("generatorActions", ()):
            network.update_generators(
                id=each["networkElementId"], target_p=each["activePowerValue"]
            )
        for each in action.get("loadActions", ()):
            network.update_loads(id=each["networkElementId"], p0=each["activePowerValue"])
        for each in action.get("shuntCompensatorPositionActions", ()):
            network.update_shunt_compensators(
                id=each["networkElementId"], section_count=each["sectionCount"]
            )

    def _connect(self, id, closed):
        network = self.network
        (network.connect if closed else network.disconnect)(id, operate_disconnectors=not closed)
        halves = network.get_boundary_lines()
        ends = list(halves.index[halves["tie_line_id"] == id]) or [id]
        if not (network.get_terminals().loc[ends, "connected"] == closed).all():
            raise Impossible(id)


def brute_force(truth, is_legal, worth):
    """The highest worth of any plan of PSTs and network actions, with one curative instant.

    `is_legal(moves, contingency)` holds the rules. `worth(margin, spending, count)` must not fall
    as the margin rises, nor rise with the others. With MNECs, whose cost is taken off it, it must
    not depend on the count.
    """
    best = -math.inf
    early_states = {("preventive", None), *(s for s in truth.cnecs if s[0] != "curative")}
    for early, taps, cost in _choices(truth, "preventive", None, (), truth.initial_taps):
        if not is_legal([(step, None) for step in early], None):
            continue
        margins, mnec_costs = zip(*(_judged(truth, early, s) for s in early_states), strict=True)
        margin, fronts = min(margins), []
        for contingency in truth.outages if margin > -math.inf else ():
            state, front = ("curative", contingency), []
            for late, _, spent in _choices(truth, *state, early, taps):
                steps = [*((s, None) for s in early), *((s, contingency) for s in late)]
                if is_legal(steps, contingency):
                    is_studied = late or state in truth.cnecs
                    worst, mnec = (
                        _judged(truth, early + late, state) if is_studied else (math.inf, 0)
                    )
                    front.append(
                        (
                            worst,
                            worth(0, spent, len(late)) - worth(0, 0, 0) - mnec,
                            spent,
                            len(late),
                            mnec,
                        )
                    )
            fronts.append([option for option in front if option[0] > -math.inf])
        for level in {margin, *(option[0] for front in fronts for option in front)}:
            kept = [[option for option in front if option[0] >= level] for front in fronts]
            if -math.inf < level <= margin and all(kept):
                chosen = [max(front, key=lambda option: option[1])[2:] for front in kept]
                spent, used, mnec = map(
                    sum, zip((cost, len(early), sum(mnec_costs)), *chosen, strict=True)
                )
                best = max(best, worth(level, spent, used) - mnec)
    return best


def _judged(truth, steps, state):
    """A state's worst margin, and its MNEC cost at the settings of `make_parameters`.

    The margin is minus infinity if the steps fail or cut off a customer.
    """
    try:
        flows, lost = truth.run(steps, state[1])
    except Impossible:
        return -math.inf, 0
    initial, lost_anyway = truth.run((), state[1])
    if flows is None or lost - lost_anyway:
        return -math.inf, 0
    cnecs = truth.cnecs.get(state, ())
    shortfalls = (
        min(0, truth.margin(cnec, initial) - 50) - truth.margin(cnec, flows)
        for cnec in cnecs
        if cnec["monitored"]
    )
    margins = (truth.margin(cnec, flows) for cnec in cnecs if cnec["optimized"])
    return min(margins, default=math.inf), 10 * sum(max(0, each) for each in shortfalls)


def _choices(truth, instant, contingency, earlier, taps):
    """Each set of steps in a state, with the taps that it leaves and what it costs."""
    available = [
        a for a in truth.actions.values() if _is_available(truth, a, instant, contingency, earlier)
    ]
    switchings = [action for action in available if "ranges" not in action]
    tripped = truth.outages.get(contingency, ())
    psts = [a for a in available if "ranges" in a and a["networkElementId"] not in tripped]
    for chosen in chain.from_iterable(
        combinations(switchings, n) for n in range(len(switchings) + 1)
    ):
        settings = [
            (e.get("networkElementId"), e.get("actionType"))
            for a in chosen
            for key in a
            if key.endswith("Actions")
            for e in a[key]
        ]
        if len(set(settings)) > len({element for element, _ in settings}):
            continue
        tapped = {
            e["networkElementId"]: e["tapPosition"]
            for a in chosen
            for e in a.get("phaseTapChangerTapPositionActions", ())
        }
        free = [pst for pst in psts if pst["networkElementId"] not in tapped]
        for ends in product(
            *(range(p["ranges"][0]["min"], p["ranges"][0]["max"] + 1) for p in free)
        ):
            steps = [(action["id"], instant, None) for action in chosen]
            cost, after = sum(action["activationCost"] for action in chosen), taps | tapped
            for pst, tap in zip(free, ends, strict=True):
                if shift := tap - after[pst["networkElementId"]]:
                    steps.append((pst["id"], instant, tap))
                    cost += (
                        pst["activationCost"]
                        + abs(shift) * pst["variationCosts"]["up" if shift > 0 else "down"]
                    )
                    after[pst["networkElementId"]] = tap
            yield tuple(steps), after, cost


def _is_available(truth, action, instant, contingency, earlier):
    if contingency and (instant, contingency) not in truth.cnecs:
        return False
    if any(rule["instant"] == instant for rule in action.get("onInstantUsageRules", ())):
        return True
    watched = {rule["cnecId"] for rule in action.get("onConstraintUsageRules", ())}
    cnecs = [cnec for cnec in truth.cnecs.get((instant, contingency), ()) if cnec["id"] in watched]
    return any(truth.margin(cnec, truth.run(earlier, contingency)[0]) <= 0 for cnec in cnecs)
