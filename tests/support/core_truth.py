"""Relative margins, loop flows and excused TSOs from PowSyBl alone, with no code of ralim's grid.

Each state is put on a copy of the network, with its contingency switched off. Flows are a plain
load flow's, and a zone's PTDFs are the differences that shifting its injections makes to one.
The keys and the net positions are read from the files here, and not by pypowsybl.

    python -m support.core_truth [NAME...]      in tests/, holds `solve` against cases/core
"""

import json
import math
import os
import sys
import tempfile
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import ralim
from support.openrao import moves_in
from support.truth import Truth

CODES = {
    "BE": "10YBE----------2",
    "DE": "10YCB-GERMANY--8",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
}
# In MW, up and down. Small enough for AC flows to be linear, and large beside their tolerance.
SHIFT = 5.0


class Worth(NamedTuple):
    #: The objective's margin, and that of all optimised CNECs in MW or A.
    margin: float
    plain_margin: float
    loop_flow_cost: float
    mnec_cost: float

    @property
    def value(self):
        return self.margin - self.loop_flow_cost - self.mnec_cost


class CoreTruth(Truth):
    def __init__(self, folder, time=None):
        self.folder = Path(folder)
        super().__init__(folder, _up_to_date(json.loads((self.folder / "crac.json").read_text())))
        written = time or self.crac.get("timestamp")
        self.time = written and datetime.fromisoformat(written)
        self.top = json.loads((self.folder / "parameters.json").read_text())
        self.search = self.top["extensions"]["open-rao-search-tree-parameters"]
        self.settings.provider_parameters |= {
            "slackBusPMaxMismatch": "1e-4",
            "newtonRaphsonConvEpsPerEq": "1e-8",
        }
        self.flows, self.ptdfs = cache(self._flows), cache(self._ptdfs)
        self.kinds = {each["id"]: each["kind"] for each in self.crac["instants"]}

    def worth(self, actions):
        """The objective's terms for a plan in ralim's JSON."""
        parts = [self.worth_in(state, self.steps(actions, *state)) for state in self.cnecs]
        margins, plain, loop_flows, mnecs = zip(*parts, strict=True)
        return Worth(min(margins), min(plain), sum(loop_flows), sum(mnecs))

    def steps(self, actions, instant, contingency):
        steps = [
            (move["action"], move["instant"], move.get("tap", move.get("setpoint")))
            for move in actions
            if move["contingency"] in (None, contingency)
            and self.order.index(move["instant"]) <= self.order.index(instant)
        ]
        return tuple(sorted(steps, key=self._turn))

    def worth_in(self, state, steps):
        earlier = tuple(step for step in steps if self.kinds[step[1]] != "CURATIVE")
        margin, plain, loop_flow_cost, mnec_cost = math.inf, math.inf, 0.0, 0.0
        for cnec in self.cnecs[state]:
            sides = sorted({each["side"] for each in cnec["thresholds"]})
            least, initial = (min(self.plain(cnec, n, s) for n in sides) for s in (steps, ()))
            if cnec.get("monitored") and (mnec := self.top.get("mnec-parameters")):
                floor = min(0, initial - mnec["acceptable-margin-decrease"])
                mnec_cost += self.search["mnec-parameters"]["violation-cost"] * max(
                    0, floor - least
                )
            if self.is_limited(cnec):
                excess = max(
                    abs(self.loop_flow(cnec, side, steps)) - self.allowed(cnec, side)
                    for side in sides
                )
                loop_flow_cost += self.search["loop-flow-parameters"]["violation-cost"] * max(
                    0, excess
                )
            for side in sides if cnec.get("optimized") else ():
                now, before = (self.counted(cnec, side, each) for each in (steps, earlier))
                is_excused = (
                    self.kinds[state[0]] == "CURATIVE" and cnec.get("operator") in self.idle
                )
                if not (is_excused and now > before - 1e-4 * abs(before)):
                    margin = min(margin, now)
                plain = min(plain, least)
        return Worth(margin, plain, loop_flow_cost, mnec_cost)

    @cached_property
    def idle(self):
        """The TSOs that are excused."""
        key = "do-not-optimize-curative-cnecs-for-tsos-without-cras"
        if not self.top.get("not-optimized-cnecs", {}).get(key):
            return set()
        acting = {
            action.get("operator")
            for action in self.actions.values()
            for name, rules in action.items()
            if name.endswith("UsageRules")
            if any(self.kinds[rule["instant"]] == "CURATIVE" for rule in rules)
        }
        return {cnec.get("operator") for cnec in self.crac["flowCnecs"]} - acting - {None}

    def per_megawatt(self, cnec, side):
        """The objective's unit, for each MW."""
        return 1.0 if self.settings.dc else self.amperes(cnec, side)

    def amperes(self, cnec, side):
        return 1000 / math.sqrt(3) / self.voltage[self.element(cnec), side]

    def element(self, cnec):
        return self._aliases.get(cnec["networkElementId"], cnec["networkElementId"])

    def bounds(self, cnec, side):
        """Each (sign, limit in MW) of a side's thresholds, before the reliability margin."""
        for each in (each for each in cnec["thresholds"] if each["side"] == side):
            scale = 1.0
            if each["unit"] != "megawatt":
                is_share = each["unit"] == "percent_imax"
                current = self._currents[self.element(cnec), side] if is_share else 1
                scale = current / self.amperes(cnec, side)
            for sign, key in ((1, "max"), (-1, "min")):
                if key in each:
                    yield sign, sign * each[key] * scale

    def flow(self, cnec, side, steps):
        return self.flows(steps, cnec.get("contingencyId"))[self.element(cnec), side][1]

    def plain(self, cnec, side, steps):
        scale, reliability = self.per_megawatt(cnec, side), cnec.get("reliabilityMargin", 0)
        flow = self.flow(cnec, side, steps)
        return min(
            (most - reliability) * scale - sign * flow for sign, most in self.bounds(cnec, side)
        )

    def counted(self, cnec, side, steps):
        margin = self.plain(cnec, side, steps)
        if margin <= 0 or "RELATIVE" not in self.top["objective-function"]["type"]:
            return margin
        return min(margin / max(self.ptdf_sum(cnec, side, steps), 1e-12), 1e6)

    def ptdf_sum(self, cnec, side, steps):
        ptdfs, total = self.zonal(cnec, side, steps, "relative-margins-parameters"), 0.0
        for boundary in self.top["relative-margins-parameters"]["ptdf-boundaries"]:
            terms = [part.split("{") for part in boundary.split("}")[:-1]]
            terms = [(sign, CODES.get(zone, zone)) for sign, zone in terms]
            known = [ptdfs[z][0] * (-1 if sign == "-" else 1) for sign, z in terms if z in ptdfs]
            total += abs(sum(known)) if len(known) > 1 else 0
        return total

    def loop_flow(self, cnec, side, steps):
        ptdfs = self.zonal(cnec, side, steps, "loop-flow-parameters")
        traded = sum(its[1] * self.net_positions.get(zone, 0) for zone, its in ptdfs.items())
        return self.flow(cnec, side, steps) - traded

    def zonal(self, cnec, side, steps, section):
        how = self.search.get(section, {}).get("ptdf-approximation", "FIXED_PTDF")
        kept = {"FIXED_PTDF": (), "UPDATE_PTDF_WITH_TOPO": tuple(s for s in steps if s[2] is None)}
        # In DC a tap that only shifts changes no PTDF, which saves the brute force many load flows.
        steps = tuple(s for s in kept.get(how, steps) if s[0] not in self._mere_shifters)
        by_zone = self.ptdfs(steps, cnec.get("contingencyId"))
        return {zone: its[self.element(cnec), side] for zone, its in by_zone.items()}

    def is_limited(self, cnec):
        settings = self.top.get("loop-flow-parameters")
        if settings is None or "LoopFlowThreshold" not in cnec.get("extensions", {}):
            return False
        ends = [self._branches[self.element(cnec)][f"voltage_level{n}_id"] for n in (1, 2)]
        return not settings.get("countries") or any(
            self._country[e] in settings["countries"] for e in ends
        )

    def allowed(self, cnec, side):
        given = cnec["extensions"]["LoopFlowThreshold"]
        tightest = min(
            most * self.amperes(cnec, n) for n in (1, 2) for _, most in self.bounds(cnec, n)
        )
        amperes = {"megawatt": self.amperes(cnec, 1), "ampere": 1, "percent_imax": tightest}
        megawatts = (
            given["inputThreshold"] * amperes[given["inputThresholdUnit"]] / self.amperes(cnec, 1)
        )
        threshold = (megawatts - cnec.get("reliabilityMargin", 0)) * self.per_megawatt(cnec, 1)
        increase = self.top["loop-flow-parameters"].get("acceptable-increase", 0)
        return max(0, threshold, abs(self.loop_flow(cnec, side, ())) + increase)

    @cached_property
    def keys(self):
        """By zone, each injection's share."""
        self.network.set_working_variant("InitialState")
        injections, keys = self.network.get_injections(), {}
        component = self.network.get_buses()["synchronous_component"]
        live = {id for id, bus in injections["bus_id"].items() if component.get(bus) == 0}
        halves = self.network.get_boundary_lines()
        ending = {key: id for id, key in halves["pairing_key"][~halves["paired"]].items()}
        for series in self._root("glsk.xml").iter("GSKSeries"):
            kind = series.find("BusinessType")
            suffix = {"Z02": "_generator", "Z05": "_load"}[kind.get("v")]
            for block in (each for each in series if each.tag.endswith("Block")):
                if self.time and not self._holds(block):
                    continue
                weights = {}
                for node in (each for each in block if each.tag.endswith("Nodes")):
                    name = _value(node, "NodeName")
                    if (id := ending.get(name, name + suffix)) in live:
                        is_manual = node.tag == "ManualNodes"
                        weights[id] = (
                            float(_value(node, "Factor"))
                            if is_manual
                            else max(1e-5, abs(self._power(id)))
                        )
                share = float(kind.get("share", 100)) / 100
                own = {id: share * weight / sum(weights.values()) for id, weight in weights.items()}
                keys.setdefault(_value(series, "Area"), {}).update(own)
        for hub in self._root("hubs.xml").iter("VirtualHub"):
            if hub.get("Eic") in self.net_positions:
                node = hub.get("NodeName")
                keys[hub.get("Eic")] = {ending.get(node, f"{node}_load"): 1.0}
        return {zone: its for zone, its in keys.items() if its}

    @cached_property
    def net_positions(self):
        positions = {}
        for series in self._root("refprog.xml").iter("PublicationTimeSeries"):
            for period in filter(self._holds, series.iter("Period")):
                start = datetime.fromisoformat(_value(period, "TimeInterval").split("/")[0])
                minutes = int(_value(period, "Resolution").strip("PTM"))
                place = str(1 + int((self.time - start).total_seconds() // 60 // minutes))
                steps = (each for each in period.iter("Interval") if _value(each, "Pos") == place)
                power = sum(float(_value(each, "Qty")) for each in steps)
                for tag, sign in (("OutArea", 1), ("InArea", -1)):
                    zone = _value(series, tag)
                    positions[zone] = positions.get(zone, 0) + sign * power
        if positions:
            return positions
        self._flows((), None)
        for _, line in self.network.get_lines().fillna(0).iterrows():
            for side, sign in (("1", 1), ("2", -1)):
                zone = CODES[self._country[line[f"voltage_level{side}_id"]]]
                positions[zone] = positions.get(zone, 0) + sign * (line["p1"] - line["p2"]) / 2
        for _, half in self.network.get_boundary_lines().fillna(0).iterrows():
            zone = CODES[self._country[half["voltage_level_id"]]]
            positions[zone] = positions.get(zone, 0) + half["p"]
        return positions

    def _flows(self, steps, contingency, shifts=()):
        """By branch and side, the power and the flow in the objective's unit."""
        network = self.network
        network.clone_variant("InitialState", "truth", True)
        network.set_working_variant("truth")
        for action, _, position in steps:
            self._apply(action, position)
        for element in self.outages.get(contingency, ()):
            network.disconnect(self._aliases.get(element, element))
        run = self.powsybl.loadflow.run_dc if self.settings.dc else self.powsybl.loadflow.run_ac
        for id, power in shifts:
            self._shift(id, power)
        assert run(network, self.settings)[0].status.name == "CONVERGED"
        found = {}
        for id, row in (
            network.get_branches(attributes=["p1", "p2", "i1", "i2"])
            .fillna(0)
            .to_dict("index")
            .items()
        ):
            for side, sign in ((1, 1), (2, -1)):
                power = sign * row[f"p{side}"]
                current = math.copysign(row[f"i{side}"], power)
                found[id, side] = power, power if self.settings.dc else current
        return found

    def _ptdfs(self, steps, contingency):
        ptdfs = {}
        for zone, keys in self.keys.items():
            up, down = (
                self._flows(steps, contingency, [(id, mw * key) for id, key in keys.items()])
                for mw in (SHIFT, -SHIFT)
            )
            ptdfs[zone] = {
                at: [(high - low) / 2 / SHIFT for high, low in zip(up[at], down[at], strict=True)]
                for at in up
            }
        return ptdfs

    def _connect(self, id, closed):
        """An old CRAC names switches and branches alike."""
        if id not in self._branches:
            self.network.update_switches(id=id, open=not closed)
        else:
            super()._connect(id, closed)

    def _shift(self, id, power):
        network = self.network
        if id in self._generators:
            network.update_generators(id=id, target_p=self._power(id) + power)
        elif id in self._loads:
            network.update_loads(id=id, p0=self._power(id) - power)
        else:
            network.update_boundary_lines(id=id, p0=self._power(id) - power)

    def _power(self, id):
        if id in self._generators:
            return self.network.get_generators(id=id)["target_p"].iloc[0]
        table = self.network.get_loads if id in self._loads else self.network.get_boundary_lines
        return table(id=id)["p0"].iloc[0]

    def _holds(self, element):
        start, end = map(datetime.fromisoformat, _value(element, "TimeInterval").split("/"))
        return start <= self.time < end

    def _root(self, name):
        path = self.folder / name
        return ElementTree.parse(path).getroot() if path.exists() else ElementTree.Element("none")

    @cached_property
    def _mere_shifters(self):
        steps = self.network.get_phase_tap_changer_steps()[["x", "rho"]]
        are_alike = self.settings.dc and len(steps.drop_duplicates()) == 1
        return {pst["id"] for pst in self.crac.get("pstRangeActions", ()) if are_alike}

    @cached_property
    def _generators(self):
        return set(self.network.get_generators().index)

    @cached_property
    def _loads(self):
        return set(self.network.get_loads().index)

    @cached_property
    def _branches(self):
        return self.network.get_branches().to_dict("index")

    @cached_property
    def _currents(self):
        limits = self.network.get_loading_limits().reset_index()
        limits = limits[(limits["type"] == "CURRENT") & (limits["acceptable_duration"] == -1)]
        rows = limits[["element_id", "side", "value"]].itertuples(index=False)
        return {(id, 2 if side == "TWO" else 1): value for id, side, value in rows}

    @cached_property
    def _aliases(self):
        return {alias: id for id, alias in self.network.get_aliases()["alias"].items()}

    @cached_property
    def _country(self):
        countries = self.network.get_substations()["country"]
        return self.network.get_voltage_levels()["substation_id"].map(countries).to_dict()


def _up_to_date(crac):
    """A CRAC of version 1.3 under today's names."""
    kinds = ("preventive", "outage", "auto", "curative")
    crac.setdefault("instants", [{"id": kind, "kind": kind.upper()} for kind in kinds])
    for cnec in crac["flowCnecs"]:
        cnec.setdefault("reliabilityMargin", cnec.get("frm", 0))
        for each in cnec["thresholds"]:
            each.setdefault(
                "side", {"onLeftSide": 1, "onNonRegulatedSide": 2}.get(each.get("rule"))
            )
    for action in crac.get("networkActions", ()):
        action.setdefault("terminalsConnectionActions", action.get("topologicalActions", []))
    return crac


def _value(element, tag):
    return element.find(tag).get("v")


def solved(folder, time=None, rules=None, **flags):
    """ralim's solution for a case's folder, with all the files that it has."""
    paths = {name: folder / f"{name}.xml" for name in ("glsk", "refprog", "hubs")}
    files = {name: path for name, path in paths.items() if path.exists()}
    network, parameters = next(folder.glob("network.*")), folder / "parameters.json"
    crac = folder / "crac.json"
    return ralim.solve(
        rules, crac, network, parameters=parameters, timestamp=time, **files, **flags
    )


def faults_of_case(folder, entry, **flags):
    """Hold `solve` against a reference case. Return a line on it, and what does not hold."""
    solution, truth = (
        solved(folder, entry.get("time"), **flags),
        CoreTruth(folder, entry.get("time")),
    )
    if "initial_loop_flows" in entry:
        return _faults_of_loop_flows(solution, entry)
    worth, faults = truth.worth(solution.as_json()["actions"]), []
    reference = entry.get("worst_relative_margin", entry.get("worst_margin"))
    reference -= entry["loop_flow_cost"] + entry["mnec_cost"]
    # The references have two decimals, and this truth's AC load flows converge further than theirs.
    tolerance = 0.011 if truth.settings.dc else 0.5
    replayed = truth.worth(moves_in(json.loads((folder / "result.json").read_text())))
    if abs(replayed.value - reference) > tolerance:
        faults.append(f"the truth gives the reference's plan {replayed.value:.2f}")
    if worth.value < min(reference, replayed.value) - 0.011:
        faults.append("worse than the reference")
    reported = solution.objective_value, solution.worst_margin
    reported += solution.loop_flow_cost, solution.mnec_cost
    if any(abs(own - true) > tolerance for own, true in zip(reported, worth, strict=True)):
        faults.append(f"reported {reported}, and the truth is {worth}")
    if solution.worst_relative_margin != (
        reported[0] if "worst_relative_margin" in entry else None
    ):
        faults.append(f"the worst relative margin is {solution.worst_relative_margin}")
    standing = "better" if worth.value > reference + tolerance else "equal"
    return f"{standing:7}{solution.status:9}{worth.value:10.2f} against {reference:10.2f}", faults


def _faults_of_loop_flows(solution, entry):
    with tempfile.TemporaryDirectory() as folder:
        solution.write(path := Path(folder, "result.json"))
        results = json.loads(path.read_text())["flowCnecResults"]
    unit = "megawatt" if entry["unit"] == "MW" else "ampere"
    initial = {each["flowCnecId"]: each["initial"][unit] for each in results}
    gaps = {
        id: abs((initial[id].get("side1") or initial[id]["side2"])["loopFlow"] - expected)
        for id, expected in entry["initial_loop_flows"].items()
    }
    wrong = [
        id for id, gap in gaps.items() if gap > max(5, 0.015 * abs(entry["initial_loop_flows"][id]))
    ]
    return f"{len(gaps)} loop flows, off by {max(gaps.values()):.2f} at most", wrong


def main():
    cases = Path(os.environ["RALIM_CASES"], "core")
    names, failed = [each for each in sys.argv[1:] if each != "--sequential"], 0
    for name, entry in json.loads((cases / "index.json").read_text()).items():
        if name in names or not names:
            line, faults = faults_of_case(
                cases / name, entry, sequential="--sequential" in sys.argv
            )
            print(f"{name:15}{line}", *faults, sep="  ! ", flush=True)
            failed += bool(faults)
    sys.exit(f"{failed} cases fail" if failed else 0)


if __name__ == "__main__":
    main()
