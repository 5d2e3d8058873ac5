"""A day's constraints across times, for a host that asks for their rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.data.day import Day
from ralim.openrao.couplings import Couplings, folder_constraints
from ralim.openrao.past_couplings import couplings_from_now


def couplings_for_host(day: Day) -> Couplings:
    """Their warnings tell all that the rows leave out, or count otherwise than `audit` does."""
    if (stated := folder_constraints(day)) is None:
        message = "the constraints across times are a folder's, and this was not read from one"
        raise InputError(error("bad-call", message, help="give a day from `read_day`"))
    couplings = couplings_from_now(day, stated.given(), stated.facts)
    return replace(couplings, warnings=(*couplings.warnings, *_added_moves(day, couplings)))


def _added_moves(day: Day, couplings: Couplings) -> Iterator[Diagnostic]:
    for unit in couplings.units:
        for case, generator in zip(day.cases, unit.generators, strict=True):
            first, *others = (case.actions_by_id[id] for id in generator.keys)
            rivals = (each for each in others if each.element != first.element)
            if rival := next((a for a in rivals if case.is_available(a, case.preventive)), None):
                message = (
                    f"`{first.id}` and `{rival.id}` both move the generator `{unit.id}`; its rows "
                    "add their moves up, where a plan gives it the power of one set-point"
                )
                help = "let only one of them act at each time; `handle.plan()` checks the result"
                yield warning("left-out", message, case.source, help)
                break
