"""One line for each part of the input that could change the answer and is not taken in."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.case import Action
from ralim.openrao.crac_schema import RangeAction
from ralim.optimiser.grid.flow_parameters import configured_outer_loops, unknown_load_flow_keys
from ralim.optimiser.grid.import_settings import configured_import_settings, models_without_ssh
from ralim.optimiser.problem.availability import Availability
from ralim.optimiser.problem.objective import ObjectiveName
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.problem.unusable import EMULATING, OVERRIDDEN
from ralim.optimiser.problem.zonal_omissions import about_cnecs, about_parameters

_MOST_NAMES = 8
_MARGINS = ("MAX_MIN_MARGIN", "MAX_MIN_RELATIVE_MARGIN")
SINGLE_TIME_STEP = "ranges relative to the previous time step do not apply to a single time step"
_NODES_AND_SWITCHES = {"BUS", "BUSBAR_SECTION", "SWITCH"}
_AT_OUTAGE = "no action is taken at an outage instant, which is before anyone can act"
_NO_STATE = (
    "as in OpenRAO, no action is taken in a state that does not exist, since no CNEC and no "
    "contingency rule names it, nor after a contingency with no CNEC that it could relieve"
)

#: What is left out, and of which ids.
_Omission = tuple[str, Sequence[str]]


def left_out(
    problem: Problem, availability: Availability, objective: ObjectiveName | None
) -> list[Diagnostic]:
    """Return the warnings. `objective` is the one that the user asked for, if any."""
    warnings = [
        warning("left-out", f"{what}: {listed(ids)}", problem.crac.name)
        for what, ids in _omissions(problem, availability)
        if ids
    ]
    warnings += about_parameters(problem)
    if ptdfs := problem.grid.ptdfs:
        omissions = ptdfs.zones.omissions(problem.parameters.limits_loop_flows)
        name = ptdfs.zones.name
        warnings += (
            warning("left-out", f"{w}: {listed(ids)}", name) for w, ids in omissions if ids
        )
    if keys := unknown_load_flow_keys(problem.parameters):
        names = ", ".join(f"`{key}`" for key in keys)
        message = (
            f"OpenLoadFlow does not know these load-flow settings, which are left out: {names}"
        )
        warnings.append(warning("left-out", message, problem.parameters.source))
    written = problem.parameters.objective
    if not (objective or written in (None, "MIN_COST") or str(written).startswith(_MARGINS)):
        message = f"the objective {written} is not supported: the worst margin is maximised"
        help = "`--objective actions` stops at a secure grid" if written == "SECURE_FLOW" else None
        warnings.append(warning("left-out", message, problem.parameters.source, help))
    return [*problem.crac.warnings, *problem.parameters.warnings, *_doubts(problem), *warnings]


def _doubts(problem: Problem) -> Iterator[Diagnostic]:
    """Yield the signs that the flows are not those of the grid that the user means."""
    network = problem.grid.network
    if authorities := models_without_ssh(network):
        message = (
            f"the CGMES model of {listed(authorities)} has no SSH file, which gives the loads, the "
            "generation and the switches' positions: the margins say nothing of the real grid"
        )
        yield warning("bad-network", message, network.name, "add the SSH file to the others")
    elif not problem.grid.circuit.carries_power:
        message = "no power flows in this network before any action, so nothing is loaded"
        help = "does the file have the loads and the generation?"
        yield warning("bad-network", message, network.name, help)
    configured = configured_import_settings(network)
    if loops := configured_outer_loops(problem.parameters):
        configured.append(f"outerLoopNames: {loops}")
    if configured:
        settings = ", ".join(f"`{each}`" for each in configured)
        message = f"PowSyBl's configuration has settings that may change the margins: {settings}"
        help = "it is in ~/.itools/config.yml, or in the environment"
        yield warning("bad-network", message, network.name, help)


def _omissions(problem: Problem, availability: Availability) -> Iterator[_Omission]:
    content = problem.crac.content
    if not problem.simulates_automatons:
        yield from _not_applied(problem)
    yield from by_reason(availability.unusable.everywhere.items())
    yield from by_reason(
        (pair.action, reason)
        for pair, reason in availability.initially_idle.items()
        if reason != OVERRIDDEN and (reason != EMULATING or not problem.simulates_automatons)
    )
    yield from by_reason(
        (mover.id, OVERRIDDEN) for mover in availability.unusable.at_risk_of_override()
    )
    yield from _about_actions(problem, availability)
    yield from _about_grid(problem)
    yield (
        "angle CNECs are not monitored, and make no action available",
        [c.id for c in content.angle_cnecs],
    )
    yield (
        "voltage CNECs are not monitored, and make no action available",
        [c.id for c in content.voltage_cnecs],
    )
    cnecs = content.flow_cnecs
    yield from about_cnecs(problem)
    if problem.parameters.mnec is None:
        unguarded = [cnec.id for cnec in cnecs if cnec.monitored]
        yield (
            "the parameter file has no MNEC settings, so these are not monitored, as in OpenRAO",
            unguarded,
        )
    yield (
        SINGLE_TIME_STEP,
        [
            id
            for id, entry in problem.crac.entries.items()
            if isinstance(entry, RangeAction)
            and any(each.range_type == "relativeToPreviousTimeStep" for each in entry.ranges)
        ],
    )


def by_reason(reasons: Iterable[tuple[str, str]]) -> Iterator[_Omission]:
    grouped: dict[str, dict[str, None]] = {}
    for id, reason in reasons:
        grouped.setdefault(reason, {})[id] = None
    return ((reason, list(ids)) for reason, ids in grouped.items())


def _not_applied(problem: Problem) -> Iterator[_Omission]:
    case, applied = problem.case, {move.action for move in problem.applied}

    def unapplied(*kinds: str) -> list[Action]:
        instants = {instant.id for instant in case.instants if instant.kind in kinds}
        return [
            action
            for action in case.actions
            if action.id not in applied
            and any(
                (p if isinstance(p, str) else p.instant) in instants for p in action.available or ()
            )
        ]

    flags = "under `--range-only` or `--applied`, and these are not given with `--applied`"
    switchings = [
        action.id for action in unapplied("preventive", "curative") if not action.is_range
    ]
    yield f"network actions are not chosen {flags}", switchings
    yield f"automatons are not simulated {flags}", [action.id for action in unapplied("auto")]


def _about_actions(problem: Problem, availability: Availability) -> Iterator[_Omission]:
    case, grid = problem.case, problem.grid
    yield from by_reason(
        (
            f"{state} ({listed(ids)})",
            _AT_OUTAGE if case.instant_kinds[state.instant] == "outage" else _NO_STATE,
        )
        for state in case.states
        if (ids := grid.passed_over.get(state))
    )
    unbalanced = set()
    for state in availability.states:
        actions = [action for action in availability.range_actions(state) if action.imbalance]
        if len({action.element for action in actions}) == 1:
            unbalanced |= {action.id for action in actions}
    yield (
        "an injection action is not moved in a state where no other can balance it",
        sorted(unbalanced),
    )
    if not problem.simulates_automatons:
        return
    lone_members, lone_ends = set(), set()
    for state in (state for state in case.states if case.instant_kinds[state.instant] == "auto"):
        actions = [action for action in case.actions if case.is_available(action, state)]
        lines = {grid.network.real_id(action.element) for action in actions if action.is_range}
        for action in actions:
            members = case.actions_by("group")[action.group] if action.group else ()
            if any(
                member not in actions
                or (member.kind, member._speed) != (action.kind, action._speed)
                for member in members
            ):
                lone_members.add(action.id)
            if (ends := grid.effects.emulation_ends.get(action.id)) and not (
                len(ends) == 1 and ends <= lines
            ):
                lone_ends.add(action.id)
    yield (
        "an aligned group is an automaton only if all its members are, of one kind and one speed",
        sorted(lone_members),
    )
    yield (
        "an action that only ends AC emulation is no automaton, unless its one line has a range "
        "automaton that has to move",
        sorted(lone_ends),
    )


def _about_grid(problem: Problem) -> Iterator[_Omission]:
    grid, connectivity = problem.grid, problem.grid.connectivity
    edges, ids = grid.monitoring.edge, list(grid.monitoring.branches)
    is_dark = ~grid.monitoring.in_service(connectivity.initial) & (edges >= 0)
    is_dark &= grid.circuit.edges.is_closed[edges] & (
        grid.circuit.weight[grid.circuit.edges.start[edges]] > 0
    )
    is_dark &= grid.circuit.weight[grid.circuit.edges.end[edges]] > 0
    yield (
        "monitored branches in an island that the load flow leaves out carry no flow",
        [id for id, dark in zip(ids, is_dark, strict=True) if dark],
    )
    yield (
        "an HVDC line keeps its flow in the other synchronous area, though one converter is cut "
        "off after",
        [id for id in problem.case.contingencies if connectivity.splits_hvdc_line(id)],
    )
    if grid.monitoring.has_mixed_loops:
        # OpenRAO then gives switches a small impedance, in every state of the same analysis.
        yield (
            "a monitored branch with no impedance is in a loop with switches, and OpenRAO may "
            "give it another share of the flow, since a bus or a switch trips in",
            [
                id
                for id, elements in problem.crac.contingencies.items()
                if {grid.network.types[each] for each in elements} & _NODES_AND_SWITCHES
            ],
        )


def listed(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMES} more" if len(ids) > _MOST_NAMES else ""
    return ", ".join(ids[:_MOST_NAMES]) + more
