"""Two buses and parallel lines between them: a grid whose flows can be worked out by hand.

A sends 600 MW to B over MAIN and OTHER, and MAIN may carry 220. SPARE 1 is as strong as they
are, and SPARE 2 and 3 half as strong; all three start open. FAR is a load behind one line, FEED.
"""

from ralim.optimiser.grid.powsybl import library
from support.grids import add_current_limits, make_parameters, write_case

PREVENTIVE = {"onInstantUsageRules": [{"instant": "preventive"}]}
CURATIVE = {"onInstantUsageRules": [{"instant": "curative"}]}
AUTO = {"onInstantUsageRules": [{"instant": "auto"}]}
LOSS = "loss of OTHER"


def make_network():
    network = library().network.create_empty("parallel")
    network.create_substations(id="S", country="FR")
    for bus in "ABC":
        network.create_voltage_levels(
            id=f"V{bus}", substation_id="S", nominal_v=400, topology_kind="BUS_BREAKER"
        )
        network.create_buses(id=bus, voltage_level_id=f"V{bus}")
    reactances = {"MAIN": 10, "OTHER": 10, "SPARE 1": 10, "SPARE 2": 20, "SPARE 3": 20, "FEED": 5}
    for id, x in reactances.items():
        network.create_lines(id=id, **ends(*("BC" if id == "FEED" else "AB")), r=0.1, x=x)
        if id.startswith("SPARE"):
            network.disconnect(id)
    for bus, power in (("A", 600), ("B", 0.001)):
        network.create_generators(
            id=f"G{bus}",
            **at(bus),
            target_p=power,
            min_p=0,
            max_p=2000,
            target_v=400,
            voltage_regulator_on=True,
        )
    network.create_loads(
        id=["NEAR", "FAR"],
        voltage_level_id=["VB", "VC"],
        bus_id=["B", "C"],
        p0=[400.001, 200],
        q0=[0, 0],
    )
    add_current_limits(network)
    return network


def add_pst(network, id="PST"):
    """One more branch from A to B, as strong as MAIN. Each tap up draws more of the flow onto it."""
    import pandas  # it comes with pypowsybl

    network.create_2_windings_transformers(
        id=id, **ends("A", "B"), rated_u1=400, rated_u2=400, r=0.1, x=10, g=0, b=0
    )
    changer = {
        "target_deadband": 0.0,
        "regulation_mode": "CURRENT_LIMITER",
        "low_tap": -5,
        "tap": 0,
    }
    steps = [
        {"id": id, "b": 0.0, "g": 0.0, "r": 0.0, "x": 0.0, "rho": 1.0, "alpha": 0.25 * tap}
        for tap in range(-5, 6)
    ]
    network.create_phase_tap_changers(
        pandas.DataFrame([changer | {"id": id}]).set_index("id"),
        pandas.DataFrame(steps).set_index("id"),
    )
    add_current_limits(network)
    return network


def add_hvdc(network, buses="AB", power=0, lcc=False, droop=None):
    """A lossless HVDC line, LINK. With a droop in MW per degree, it is in AC emulation."""
    for bus in buses:
        station = {"id": f"C{bus}", "loss_factor": 0.0, **at(bus)}
        if lcc:
            network.create_lcc_converter_stations(**station, power_factor=1.0)
        else:
            network.create_vsc_converter_stations(**station, voltage_regulator_on=False, target_q=0)
    network.create_hvdc_lines(
        id="LINK",
        converter_station1_id=f"C{buses[0]}",
        converter_station2_id=f"C{buses[1]}",
        r=0,
        nominal_v=400,
        max_p=600,
        target_p=power,
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
    )
    if droop:
        network.create_extensions(
            "hvdcAngleDroopActivePowerControl", id="LINK", droop=droop, p0=0.0, enabled=True
        )
    return network


def add_bus(network, name, voltage=400):
    network.create_voltage_levels(
        id=f"V{name}", substation_id="S", nominal_v=voltage, topology_kind="BUS_BREAKER"
    )
    network.create_buses(id=name, voltage_level_id=f"V{name}")


def at(bus, side=""):
    return {f"voltage_level{side}_id": f"V{bus}", f"bus{side}_id": bus}


def ends(first, second):
    return at(first, 1) | at(second, 2)


def closing(id, line, cost=0, usage=PREVENTIVE, what="close"):
    switching = [{"networkElementId": line, "actionType": what}]
    return {
        "id": id,
        "operator": "FR",
        "activationCost": float(cost),
        **usage,
        "terminalsConnectionActions": switching,
    }


def opening(id, line, cost=0, usage=PREVENTIVE):
    return closing(id, line, cost, usage, "open")


def setting_tap(id, tap, usage=PREVENTIVE):
    setting = [{"networkElementId": "PST", "tapPosition": tap}]
    return {"id": id, "operator": "FR", **usage, "phaseTapChangerTapPositionActions": setting}


def moving(id, low, high, usage=PREVENTIVE, **more):
    return {
        "id": id,
        "operator": "FR",
        **usage,
        "ranges": [{"min": low, "max": high, "rangeType": "absolute"}],
        **more,
    }


def redispatch(low=0, high=1000, usage=PREVENTIVE):
    return [
        moving(bus.lower(), low, high, usage, networkElementIdsAndKeys={f"G{bus}": 1.0})
        for bus in "AB"
    ]


def cnec(instant, limit, line="MAIN"):
    return {
        "id": f"{line} {instant}",
        "networkElementId": line,
        "instant": instant,
        **({} if instant == "preventive" else {"contingencyId": LOSS}),
        "optimized": True,
        "monitored": False,
        "thresholds": [{"unit": "megawatt", "min": -limit, "max": limit, "side": 1}],
    }


def write_parallel_lines(
    folder, actions=(), cnecs=None, network=None, dc=True, lost=("OTHER",), parameters=None, **more
):
    """A case folder. Returns the options that name its files."""
    crac = {
        "type": "CRAC",
        "version": "2.10",
        "id": "parallel",
        "name": "parallel",
        "instants": [
            {"id": kind.lower(), "kind": kind}
            for kind in ("PREVENTIVE", "OUTAGE", "AUTO", "CURATIVE")
        ],
        "networkElementsNamePerId": {},
        "contingencies": [{"id": LOSS, "networkElementsIds": list(lost)}],
        "flowCnecs": cnecs or [cnec("preventive", 220)],
        **more,
        "networkActions": list(actions),
    }
    return write_case(folder, crac, network or make_network(), parameters or make_parameters(dc))


def write_parallel_day(folder, powers, actions=(), cnecs=None):
    """A day on 14 January 2026, with the MW that A sends at each hour."""
    for hour, power in powers.items():
        network = make_network()
        network.update_generators(id="GA", target_p=power)
        network.update_loads(id=["NEAR", "FAR"], p0=[power * 2 / 3 + 0.001, power / 3])
        stamp = f"2026-01-14T{hour:02}:00+01:00"
        write_parallel_lines(folder / str(hour), actions, cnecs, network, timestamp=stamp)
        (folder / str(hour) / "parameters.json").replace(folder / "parameters.json")
    return folder
