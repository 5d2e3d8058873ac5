"""A CRAC held against its network: every element must be there, and gives its starting point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from ralim.diagnostics import Diagnostic, InputError, did_you_mean
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import Start, changes_of
from ralim.openrao.crac import MAX_FAULTS, Crac
from ralim.openrao.json_file import Place
from ralim.optimiser.grid.network import Network

BRANCH_TYPES = ("LINE", "TWO_WINDINGS_TRANSFORMER", "TIE_LINE")
HALF_LINE_TYPES = ("BOUNDARY_LINE", "DANGLING_LINE")

_CONTAINERS = ("NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "BUS", "AREA")


def check_elements(crac: Crac, network: Network) -> None:
    if found := list(islice(_faults(crac, network), MAX_FAULTS)):
        raise InputError(*found)


def starts_of(crac: Crac, network: Network) -> dict[str, Start]:
    network.read_base()
    starts: dict[str, Start] = {}
    if psts := crac.content.pst_range_actions:
        tables: dict[str, dict[int, float]] = {}
        # The steps do not come in the order of their taps.
        for (id, tap), angle in sorted(
            network.table("phase_tap_changer_steps", "alpha")["alpha"].items()
        ):
            tables.setdefault(id, {})[int(tap)] = float(angle)
        taps = network.table("phase_tap_changers", "tap")["tap"]
        for pst in psts:
            id = network.own(pst.network_element_id)
            starts[pst.id] = Start(tap=int(taps[id]), taps=tables[id])
    for hvdc in crac.content.hvdc_range_actions:
        starts[hvdc.id] = Start(network.hvdc_setpoint(network.own(hvdc.network_element_id)))
    for injection in crac.content.injection_range_actions:
        shares = injection_setpoints(injection, network)
        starts[injection.id] = Start(round(sum(shares) / len(shares), 9) + 0.0)
    return starts


def injection_setpoints(action: schema.InjectionAction, network: Network) -> list[float]:
    """The set-point that each of the action's elements stands at."""
    keys = {network.own(id): key for id, key in action.network_element_ids_and_keys.items()}
    return [network.injection_sign(id) * network.power(id) / key for id, key in keys.items()]


def has_fixed_impedances(crac: Crac, network: Network, with_ratio: bool) -> bool:
    """Whether the PSTs change only their angle with their tap, which makes DC flows linear."""
    steps = network.table("phase_tap_changer_steps", "x", "rho")
    ids = [network.own(pst.network_element_id) for pst in crac.content.pst_range_actions]
    steps = steps[steps.index.get_level_values(0).isin(ids)][["x", "rho"] if with_ratio else ["x"]]
    by_pst = steps.groupby(level=0)
    return not len(steps) or bool(((by_pst.max() - by_pst.min()) < 1e-9).all(axis=None))


def _faults(crac: Crac, network: Network) -> Iterator[Diagnostic]:
    shifters = set(network.table("phase_tap_changers", "tap").index)
    tests: dict[str, Callable[[str], Any]] = {
        "a line or a two-winding transformer": lambda id: (
            network.types[id] in BRANCH_TYPES + HALF_LINE_TYPES
        ),
        "equipment that can be switched": lambda id: network.types[id] not in _CONTAINERS,
        "a two-winding phase shifter": lambda id: (
            id in shifters and network.types[id] in BRANCH_TYPES
        ),
        "an HVDC line": lambda id: network.types[id] == "HVDC_LINE",
        "a generator or a load": network.has_power,
        "an injection or a shunt": lambda id: (
            network.has_power(id) or network.types[id] == "SHUNT_COMPENSATOR"
        ),
    }
    branch, switched, shifter, hvdc, injection, settable = tests
    for_change = {"open": switched, "close": switched, "tap": shifter, "no_ac_emulation": hvdc}

    named: dict[tuple[str, str], Place] = {}
    for number, contingency in enumerate(crac.content.contingencies):
        for id in contingency.network_elements_ids:
            named.setdefault((id, switched), ("contingencies", number, "networkElementsIds"))
    for number, cnec in enumerate(crac.content.flow_cnecs):
        if (cnec.network_element_id, branch) not in named:
            named[cnec.network_element_id, branch] = ("flowCnecs", number, "networkElementId")
    for action, entry in crac.entries.items():
        needs: list[tuple[str, str]] = []
        if isinstance(entry, schema.PstAction | schema.HvdcAction):
            needs = [
                (entry.network_element_id, shifter if isinstance(entry, schema.PstAction) else hvdc)
            ]
        elif isinstance(entry, schema.InjectionAction):
            needs = [(id, injection) for id in entry.network_element_ids_and_keys]
        elif isinstance(entry, schema.NetworkAction):
            needs = [(c.element, for_change.get(c.what, settable)) for c in changes_of(entry)]
        for need in needs:
            named.setdefault(need, crac.places[action])

    for (id, wanted), place in named.items():
        own = network.find(id)
        if own is None:
            alike = [known for known in network.types if known[:2].lower() == id[:2].lower()]
            help = did_you_mean(id, alike[:2000]) or "is this the network that the CRAC is for?"
            yield crac.file.fault(
                place, f"{network.name} has no element `{id}`", "unknown-element", help
            )
        elif not tests[wanted](own):
            yield crac.file.fault(
                place, f"`{id}` is not {wanted} in {network.name}", "unknown-element"
            )
