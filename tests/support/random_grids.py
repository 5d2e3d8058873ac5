"""Seeded small grids with what real ones have, and CRACs for them.

Substations are bus-breaker or node-breaker: double busbars, rings, and tee points with no
switch. There are tie lines, lines with no impedance, three-winding transformers, HVDC lines of both
kinds, and dead and regulating elements. Contingencies take out elements of every type.
"""

import json
import math
import random
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from ralim.optimiser.grid.powsybl import library
from support.grids import add_current_limits, make_parameters, write_case

TSOS = ("FR", "BE")
BALANCE_TYPES = (
    "PROPORTIONAL_TO_GENERATION_P",
    "PROPORTIONAL_TO_GENERATION_P_MAX",
    "PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR",
    "PROPORTIONAL_TO_GENERATION_REMAINING_MARGIN",
    "PROPORTIONAL_TO_LOAD",
    "PROPORTIONAL_TO_CONFORM_LOAD",
)


@dataclass
class Drawn:
    """A network, and the ids of its elements by what a CRAC can do with them."""

    network: object
    branches: list = field(default_factory=list)
    spare: list = field(default_factory=list)
    psts: list = field(default_factory=list)
    generators: list = field(default_factory=list)
    loads: list = field(default_factory=list)
    hvdc: list = field(default_factory=list)
    emulating: list = field(default_factory=list)
    shunts: list = field(default_factory=list)
    couplers: list = field(default_factory=list)
    pairs: list = field(default_factory=list)
    others: list = field(default_factory=list)


class _Substation:
    def __init__(self, drawn, chance, name, kind):
        self.drawn, self.chance, self.name, self.kind = drawn, chance, name, kind
        self.network, self.nodes = drawn.network, count(10)
        self.feeders = 0
        self.network.create_substations(id=f"S{name}", country=chance.choice(TSOS))
        topology = "BUS_BREAKER" if kind in ("bus", "buses") else "NODE_BREAKER"
        self.network.create_voltage_levels(
            id=name, substation_id=f"S{name}", nominal_v=400, topology_kind=topology
        )
        if topology == "BUS_BREAKER":
            for number in range(1 + (kind == "buses")):
                self.network.create_buses(id=f"{name}.{number}", voltage_level_id=name)
                drawn.others.append(f"{name}.{number}")
            if kind == "buses":
                self._switch("coupler", bus1_id=f"{name}.0", bus2_id=f"{name}.1")
        elif kind == "double":
            for node in (0, 1):
                self.network.create_busbar_sections(
                    id=f"{name}.{node}", voltage_level_id=name, node=node
                )
                drawn.others.append(f"{name}.{node}")
            self._switch("coupler", node1=0, node2=1)
        elif kind == "ring":
            for node in range(4):
                self._switch(f"ring{node}", node1=node, node2=(node + 1) % 4)

    def _switch(self, label, kind="BREAKER", open=False, **ends):
        id = f"{self.name} {label}"
        retained = {"retained": self.chance.random() < 0.5} if "node1" in ends else {}
        self.network.create_switches(
            id=id, voltage_level_id=self.name, kind=kind, open=open, **ends, **retained
        )
        if label.startswith(("coupler", "ring")):
            self.drawn.couplers.append(id)
        return id

    def feeder(self, side=""):
        """The arguments that connect one more element."""
        level, self.feeders = {f"voltage_level{side}_id": self.name}, self.feeders + 1
        if self.kind in ("bus", "buses"):
            bus = self.feeders % 2 if self.kind == "buses" else 0
            return level | {f"bus{side}_id": f"{self.name}.{bus}"}
        node = next(self.nodes)
        if self.kind == "double":
            middle, busbar = next(self.nodes), self.feeders % 2
            self._switch(f"breaker{node}", node1=node, node2=middle)
            closed, opened = (
                self._switch(
                    f"selector{node}.{b}", "DISCONNECTOR", b != busbar, node1=middle, node2=b
                )
                for b in (busbar, 1 - busbar)
            )
            self.drawn.pairs.append((closed, opened))
        elif self.kind == "ring" and self.chance.random() < 0.5:
            self._switch(f"link{node}", "DISCONNECTOR", node1=node, node2=self.feeders % 4)
        else:
            centre = self.feeders % 4 if self.kind == "ring" else 0
            self.network.create_internal_connections(
                voltage_level_id=self.name, node1=node, node2=centre
            )
        return level | {f"node{side}": node}


def draw_network(chance, taps=1, exotic=True):
    import pandas  # it comes with pypowsybl

    drawn = Drawn(library().network.create_empty("drawn"))
    network, kinds = drawn.network, ("bus", "bus", "buses", "double", "ring")
    places = [
        _Substation(drawn, chance, f"V{n}", chance.choice(kinds))
        for n in range(chance.randint(4, 6))
    ]

    def line(first, second, is_short=False):
        id = f"L{len(drawn.branches)}"
        r, x = (0, 0) if is_short else (0.4, chance.randrange(8, 30))
        network.create_lines(id=id, **first.feeder(1), **second.feeder(2), r=r, x=x)
        drawn.branches.append(id)
        return id

    def maybe(share):
        return exotic and chance.random() < share

    for first, second in zip(places, [*places[1:], places[0]], strict=True):
        line(first, second)
    for _ in range(chance.randint(2, 4)):
        known = len(drawn.pairs)
        id = line(*chance.sample(places, 2))
        if chance.random() < 0.3 and network.disconnect(id):
            drawn.spare.append(id)
            if drawn.pairs[known:] and maybe(0.4):  # it is off both busbars too
                network.update_switches(id=drawn.pairs[known][0], open=True)
    if maybe(0.3):
        ends = chance.sample(places, 2)
        shorts = [line(*ends, is_short=True) for _ in range(chance.choice((1, 2, 2, 3)))]
        if ends[0].kind in ("bus", "buses") and chance.random() < 0.3:
            network.update_lines(id=shorts[0], connected1=False)
            drawn.spare.append(shorts[0])
    if maybe(0.4):
        tee = _Substation(drawn, chance, "T", "tee")
        drawn.others.append([line(tee, place) for place in chance.sample(places, 3)])
    if maybe(0.3):
        for side, place in enumerate(chance.sample(places, 2)):
            network.create_boundary_lines(
                id=f"H{side}", **place.feeder(), p0=0, q0=0, r=0.2, x=9, g=0, b=0, pairing_key="X"
            )
        network.create_tie_lines(id="TIE", boundary_line1_id="H0", boundary_line2_id="H1")
        drawn.branches.append("TIE")
        drawn.others.append("H0")
    if maybe(0.2):
        network.create_boundary_lines(
            id="EXPORT", **chance.choice(places).feeder(), p0=60, q0=0, r=0.2, x=9, g=0, b=0
        )
        drawn.branches.append("EXPORT")

    def annex(place, name, voltage):
        network.create_voltage_levels(
            id=name, substation_id=f"S{place.name}", nominal_v=voltage, topology_kind="BUS_BREAKER"
        )
        network.create_buses(id=f"{name}.0", voltage_level_id=name)
        return lambda side="": {f"voltage_level{side}_id": name, f"bus{side}_id": f"{name}.0"}

    for number in range(chance.randint(0 if exotic else 1, 2)):
        (first, second), id = chance.sample(places, 2), f"P{number}"
        at = annex(first, f"A{number}", 400)
        network.create_2_windings_transformers(
            id=id,
            **first.feeder(1),
            **at(2),
            rated_u1=400,
            rated_u2=chance.choice((400, 395)),
            r=0.2,
            x=12,
            g=0,
            b=0,
        )
        network.create_lines(id=f"{id} line", **at(1), **second.feeder(2), r=0.2, x=8)
        changer = {
            "id": id,
            "target_deadband": 0.0,
            "regulation_mode": "CURRENT_LIMITER",
            "low_tap": -taps,
            "tap": chance.choice((0, 0, 1)),
        }
        growth, sign = 15.0 * maybe(0.15), chance.choice((-1, 1))
        steps = [
            {
                "id": id,
                "b": 0.0,
                "g": 0.0,
                "r": 0.0,
                "x": growth * abs(tap),
                "rho": 1.0,
                "alpha": sign * round(math.degrees(math.atan(0.03 * tap)), 4),
            }
            for tap in range(-taps, taps + 1)
        ]
        network.create_phase_tap_changers(
            pandas.DataFrame([changer]).set_index("id"), pandas.DataFrame(steps).set_index("id")
        )
        if maybe(0.1):
            network.update_phase_tap_changers(
                id=id,
                regulation_mode="ACTIVE_POWER_CONTROL",
                regulation_value=40.0,
                regulated_side="ONE",
            )
            network.update_phase_tap_changers(id=id, regulating=True)
        drawn.psts.append(id)
        drawn.branches += [id, f"{id} line"]
    if maybe(0.3):
        first, second = chance.sample(places, 2)
        middle, low = annex(first, "M", 400), annex(first, "D", 20)
        legs = {
            f"{name}{leg}": value
            for leg in "123"
            for name, value in (("r", 0.1), ("x", 6.0), ("g", 0.0), ("b", 0.0))
        }
        network.create_3_windings_transformers(
            id="W",
            rated_u0=400,
            rated_u1=400,
            rated_u2=398,
            rated_u3=20,
            **legs,
            **first.feeder(1),
            **middle(2),
            **low(3),
        )
        network.create_lines(id="W line", **middle(1), **second.feeder(2), r=0.2, x=10)
        network.create_loads(id="D load", **low(), p0=30, q0=2)
        drawn.branches.append("W line")
        drawn.others.append("W")
    if maybe(0.5):
        is_lcc = chance.random() < 0.35
        for side, place in enumerate(chance.sample(places, 2)):
            at = place.feeder
            if chance.random() < 0.2:  # the converter stands alone at the end of a line
                at = annex(place, f"E{side}", 400)
                network.create_lines(id=f"E{side} line", **place.feeder(1), **at(2), r=0.1, x=5)
                drawn.branches.append(f"E{side} line")
            station = {"id": f"C{side}", "loss_factor": chance.choice((0.0, 1.0)), **at()}
            if is_lcc:
                network.create_lcc_converter_stations(**station, power_factor=0.95)
            else:
                network.create_vsc_converter_stations(
                    **station, voltage_regulator_on=False, target_q=0
                )
        mode = chance.choice(
            ("SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")
        )
        network.create_hvdc_lines(
            id="DC",
            converter_station1_id="C0",
            converter_station2_id="C1",
            r=0.5,
            nominal_v=400,
            max_p=300,
            target_p=60,
            converters_mode=mode,
        )
        if not is_lcc and chance.random() < 0.6:
            drawn.emulating.append("DC")
            network.create_extensions(
                "hvdcAngleDroopActivePowerControl", id="DC", droop=60.0, p0=10.0, enabled=True
            )
        drawn.hvdc.append("DC")
        drawn.others += ["DC", "C0", "DC"]
    if maybe(0.2):
        shunt = {
            "id": "SH",
            "model_type": "LINEAR",
            "section_count": 0,
            **chance.choice(places).feeder(),
        }
        model = {"id": "SH", "g_per_section": 0.0, "b_per_section": 4e-4, "max_section_count": 2}
        network.create_shunt_compensators(
            *(pandas.DataFrame([each]).set_index("id") for each in (shunt, model))
        )
        drawn.shunts.append("SH")

    chance.shuffle(places)
    for number, place in enumerate(places[:3]):
        network.create_generators(
            id=f"G{number}",
            **place.feeder(),
            target_p=chance.randrange(150, 500),
            min_p=0,
            max_p=chance.choice((650, 1500)),
            target_v=402,
            voltage_regulator_on=True,
        )
        drawn.generators.append(f"G{number}")
        if exotic:
            network.create_extensions(
                "activePowerControl",
                id=f"G{number}",
                droop=4.0,
                participate=True,
                participation_factor=float(chance.randint(1, 4)),
            )
    for number, place in enumerate(places[-3:]):
        network.create_loads(
            id=f"D{number}", **place.feeder(), p0=chance.randrange(200, 400), q0=20
        )
        drawn.loads.append(f"D{number}")
        if exotic:
            power = network.get_loads()["p0"][f"D{number}"]
            fixed = power * chance.choice((0, 0.5))
            network.create_extensions(
                "detail",
                id=f"D{number}",
                fixed_p0=fixed,
                variable_p0=power - fixed,
                fixed_q0=20,
                variable_q0=0,
            )
    if maybe(0.15):
        network.disconnect("G2")
    add_current_limits(network)
    return drawn


def draw_crac(chance, drawn, actions=3, exotic=True, taps=1):
    """Every branch is monitored in every state."""
    singles = [*drawn.branches, *drawn.branches]
    if exotic:
        singles += [
            *drawn.generators,
            *drawn.loads,
            *drawn.couplers,
            *drawn.others,
            *drawn.others,
            *drawn.shunts,
        ]
    contingencies = []
    for number in range(chance.randint(1, 2) + exotic):
        elements = chance.sample(singles, chance.choice((1, 1, 1, 2)))
        ids = [
            id
            for element in elements
            for id in ([element] if isinstance(element, str) else element)
        ]
        contingencies.append({"id": f"co{number}", "networkElementsIds": sorted(set(ids))})
    states = [
        ("preventive", None),
        *((i, c["id"]) for c in contingencies for i in ("outage", "curative")),
    ]
    ratings = {id: (chance.randrange(200, 450), chance.choice((1, 2))) for id in drawn.branches}
    cnecs = [
        {
            "id": f"{id} {instant} {contingency}",
            "networkElementId": id,
            "instant": instant,
            **({"contingencyId": contingency} if contingency else {}),
            "optimized": True,
            "monitored": False,
            "thresholds": [
                {
                    "unit": "megawatt",
                    "min": -limit,
                    "max": limit,
                    "side": 1 if id == "EXPORT" else side,
                }
                for limit in [rating + 250 * (instant == "outage")]
            ],
        }
        for instant, contingency in states
        for id, (rating, side) in ratings.items()
    ]

    def common(id):
        rules = {
            "onInstantUsageRules": [
                {"instant": i}
                for i in chance.choice((["preventive"], ["curative"], ["preventive", "curative"]))
            ]
        }
        if chance.random() < 0.15:
            watched = chance.choice([cnec for cnec in cnecs if cnec["instant"] == "curative"])
            rules = {"onConstraintUsageRules": [{"instant": "curative", "cnecId": watched["id"]}]}
        return {
            "id": id,
            "operator": chance.choice(TSOS),
            "activationCost": float(chance.randrange(5, 60)),
            **rules,
        }

    def moving(id, low, high):
        costs = {"up": float(chance.randint(0, 9)), "down": float(chance.randint(0, 9))}
        return common(id) | {
            "variationCosts": costs,
            "ranges": [{"min": low, "max": high, "rangeType": "absolute"}],
        }

    def switching(key, id, what):
        return {key: [{"networkElementId": id, "actionType": what}]}

    lines = [id for id in drawn.branches if id != "EXPORT"]
    effects = [
        *(switching("terminalsConnectionActions", id, "open") for id in chance.sample(lines, 3)),
        *(
            switching("terminalsConnectionActions", id, what)
            for id in drawn.spare
            for what in ("close", "close", "open")
        ),
        *(
            switching("switchActions", id, what)
            for id in drawn.couplers[:3]
            for what in ("open", "close")[: chance.randint(1, 2)]
        ),
        *(
            {"switchPairs": [{"open": a, "close": b}]}
            for a, b in chance.sample(drawn.pairs, min(2, len(drawn.pairs)))
        ),
        *(
            {"phaseTapChangerTapPositionActions": [{"networkElementId": id, "tapPosition": -taps}]}
            for id in drawn.psts[:1]
        ),
        {"generatorActions": [{"networkElementId": "G0", "activePowerValue": 120.0}]},
        {"loadActions": [{"networkElementId": "D1", "activePowerValue": 150.0}]},
        *(
            {"shuntCompensatorPositionActions": [{"networkElementId": id, "sectionCount": 2}]}
            for id in drawn.shunts
        ),
    ]
    if exotic:
        effects += [
            switching("terminalsConnectionActions", "G1", "open"),
            {"generatorActions": [{"networkElementId": "G1", "activePowerValue": 300.0}]},
            *(
                switching("terminalsConnectionActions", id, "open")
                for id in lines
                if id.startswith("E")
            ),
            *(
                {"phaseTapChangerTapPositionActions": [{"networkElementId": id, "tapPosition": 0}]}
                for id in drawn.psts
            ),
        ]
    crac = {
        "type": "CRAC",
        "version": "2.10",
        "id": "drawn",
        "name": "drawn",
        "instants": [
            {"id": kind.lower(), "kind": kind}
            for kind in ("PREVENTIVE", "OUTAGE", "AUTO", "CURATIVE")
        ],
        "networkElementsNamePerId": {},
        "contingencies": contingencies,
        "flowCnecs": cnecs,
        "pstRangeActions": [
            moving(id.lower(), -taps, taps) | {"networkElementId": id} for id in drawn.psts
        ],
        "networkActions": [
            common(f"n{n}") | effect
            for n, effect in enumerate(chance.sample(effects, min(actions, len(effects))))
        ],
    }
    if exotic:
        crac["hvdcRangeActions"] = [
            moving("dc", -250, 250) | {"networkElementId": id} for id in drawn.hvdc
        ]
        if drawn.emulating and chance.random() < 0.5:
            usage = common("hold") if chance.random() < 0.5 else {"id": "hold", "operator": "FR"}
            ends = {"acEmulationDeactivationActions": [{"networkElementId": "DC"}]}
            crac["networkActions"].append(usage | ends)
        if chance.random() < 0.3:
            crac["injectionRangeActions"] = [
                moving(id.lower(), 0, 600) | {"networkElementIdsAndKeys": {id: 1.0}}
                for id in drawn.generators
            ]
    return crac


def draw_case(seed, folder, dc=True, exotic=True, actions=3, taps=1):
    """Write a case folder. Without `exotic`, flows are linear and only PSTs have a range."""
    chance = random.Random(seed)
    drawn = draw_network(chance, taps, exotic)
    crac = draw_crac(chance, drawn, actions, exotic, taps)
    parameters = make_parameters(
        dc, **{"range-actions-optimization": {"pst-ra-min-impact-threshold": 0}}
    )
    search = parameters["extensions"]["open-rao-search-tree-parameters"]
    flows = search["load-flow-and-sensitivity-computation"]["sensitivity-parameters"][
        "load-flow-parameters"
    ]
    if exotic:
        flows["distributedSlack"] = chance.random() < 0.85
        flows["balanceType"] = chance.choice(BALANCE_TYPES)
        flows["dcUseTransformerRatio"] = chance.random() < 0.5
        flows["phaseShifterRegulationOn"] = chance.random() < 0.15
    write_case(folder, crac, drawn.network, parameters)
    return json.loads(Path(folder, "crac.json").read_text())
