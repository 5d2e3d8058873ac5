"""One line for each part of the input that could change the answer and is not taken in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ralim.diagnostics import Diagnostic, warning
from ralim.openrao.crac_schema import RangeAction
from ralim.optimiser.search.availability import Availability
from ralim.optimiser.search.problem import Problem

_MOST_NAMES = 8


def left_out(problem: Problem, availability: Availability) -> list[Diagnostic]:
    found = [
        warning("left-out", f"{what}: {_listed(ids)}", problem.crac.name)
        for what, ids in _omissions(problem, availability)
        if ids
    ]
    return [*problem.crac.warnings, *problem.parameters.warnings, *found]


def _omissions(problem: Problem, availability: Availability) -> Iterator[tuple[str, Sequence[str]]]:
    case, content = problem.case, problem.crac.content
    applied = {move.action for move in problem.applied}

    def unapplied(*kinds: str) -> list[str]:
        instants = {instant.id for instant in case.instants if instant.kind in kinds}
        return [
            action.id
            for action in case.actions
            if action.id not in applied
            and any(
                (p if isinstance(p, str) else p.instant) in instants for p in action.available or ()
            )
        ]

    network = [
        id for id in unapplied("preventive", "curative") if not case.actions_by_id[id].is_range
    ]
    yield (
        "network actions are not chosen by ralim, and these are not given with `--applied`",
        network,
    )
    yield (
        "automatons are not simulated, and these are not given with `--applied`",
        unapplied("auto"),
    )
    for reason in dict.fromkeys(availability.immovable.values()):
        yield reason, [id for id, own in availability.immovable.items() if own == reason]
    yield (
        "an HVDC line in AC emulation is not moved until an applied action switches that off",
        sorted({pair.action for pair in availability.emulating}),
    )
    yield (
        "angle CNECs are not monitored, and make no action available",
        [c.id for c in content.angle_cnecs],
    )
    yield (
        "voltage CNECs are not monitored, and make no action available",
        [c.id for c in content.voltage_cnecs],
    )
    yield (
        "an injection action is not moved once an applied network action has set one of its "
        "elements",
        sorted({pair.action for pair in availability.overridden}),
    )
    yield (
        "flows outside the main synchronous area are counted but not improved",
        sorted(problem.grid.remote),
    )
    cnecs = content.flow_cnecs
    yield (
        "loop flows are not limited on",
        [c.id for c in cnecs if c.extensions and "LoopFlowThreshold" in c.extensions],
    )
    if problem.parameters.mnec is None:
        unguarded = [cnec.id for cnec in cnecs if cnec.monitored]
        yield (
            "the parameter file has no MNEC settings, so these are not monitored, as in OpenRAO",
            unguarded,
        )
    yield (
        "ranges relative to the previous time step do not apply to a single time step",
        [
            id
            for id, entry in problem.crac.entries.items()
            if isinstance(entry, RangeAction)
            and any(each.range_type == "relativeToPreviousTimeStep" for each in entry.ranges)
        ],
    )


def _listed(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMES} more" if len(ids) > _MOST_NAMES else ""
    return ", ".join(ids[:_MOST_NAMES]) + more
