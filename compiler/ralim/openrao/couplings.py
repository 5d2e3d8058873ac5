"""What OpenRAO's files say across times: the constraints file, and `relativeToPreviousTimeStep`.

Like a CRAC's ranges, these hold whatever the rule file says. They are about whole positions, the
networks' own schedules included, so the plan with no action can break them.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, did_you_mean, warning
from ralim.data.case import Action
from ralim.data.day import HOUR, Day, time_text
from ralim.openrao.actions import range_of_type
from ralim.openrao.crac import Crac
from ralim.openrao.crac_schema import InjectionAction, RangeAction, RemedialAction
from ralim.openrao.time_constraints import (
    GeneratorConstraint,
    PstConstraint,
    TimeConstraints,
    read_time_constraints,
)
from ralim.syntax.strings import quote_if_needed

# In MW, as in OpenRAO: a power up to the first rounds to 0, and none below the second is on.
_ROUNDS_TO_NOTHING = 0.499
_LEAST_WHEN_ON = 1.001
#: In MW. OpenRAO writes whole MW, and so 1 for the least power that is on.
POWER_TOLERANCE = 1e-3

STEP_RANGE = "relativeToPreviousTimeStep"
TAP_GRADIENT = "pstConstraints"


class Generator(NamedTuple):
    """A generator at one time."""

    #: Its key in each injection action that moves it, in the order of the CRAC.
    keys: dict[str, float]
    min_p: float
    max_p: float
    #: Its power in the network.
    schedule: float

    @property
    def action(self) -> str:
        return next(iter(self.keys))

    @property
    def least(self) -> float:
        """The least power at which it generates."""
        return max(self.min_p, _LEAST_WHEN_ON)

    @property
    def least_pumped(self) -> float:
        """The least that it takes from the grid when it pumps. It cannot if `min_p` is higher."""
        return max(-self.max_p, _LEAST_WHEN_ON)

    @property
    def when_off(self) -> tuple[float, float]:
        """A stopped unit is at 0, or at the trace of power that its network gives it."""
        trace = self.schedule if abs(self.schedule) <= _ROUNDS_TO_NOTHING else 0.0
        return min(0.0, trace), max(0.0, trace)

    @property
    def is_scheduled_on(self) -> bool:
        power = abs(self.schedule) + POWER_TOLERANCE
        return power >= (self.least if self.schedule > 0 else self.least_pumped)


class TimeFacts(NamedTuple):
    """What the other times need of one time's CRAC and network, which can then be let go."""

    step_ranges: dict[str, tuple[float, float]]
    generators: Mapping[str, Generator]
    #: The CRAC's actions, by which another time's network can tell where they stand.
    entries: Mapping[str, RemedialAction]


def absent_actions(
    day: Day, facts: Sequence[TimeFacts]
) -> dict[int, list[tuple[Action, RemedialAction]]]:
    """Return the actions that only other times have, for each time that lacks any."""
    entries: dict[str, RemedialAction] = {}
    for each in reversed(facts):
        entries |= each.entries
    absent = {}
    for time, (case, actions, each) in enumerate(zip(day.cases, day.actions, facts, strict=True)):
        entries |= each.entries
        if lacking := [(a, entries[a.id]) for a in actions if a.id not in case.actions_by_id]:
            absent[time] = lacking
    return absent


def time_facts(crac: Crac, generators: Mapping[str, Generator]) -> TimeFacts:
    ranges = {
        id: ends
        for id, entry in crac.entries.items()
        if isinstance(entry, RangeAction)
        and (ends := range_of_type(entry, STEP_RANGE)) != (-math.inf, math.inf)
    }
    return TimeFacts(ranges, generators, crac.entries)


class FolderConstraints(NamedTuple):
    """What a day keeps of its folder, for whoever asks for its constraints later."""

    #: The file's content, or its faults. They concern only those who need the file.
    file: TimeConstraints | tuple[Diagnostic, ...]
    facts: tuple[TimeFacts, ...]
    #: The injection actions that name each element, at any time.
    movers: Mapping[str, Collection[str]]

    def given(self) -> TimeConstraints:
        if isinstance(self.file, tuple):
            raise InputError(*self.file)
        return self.file


def keep_constraints(day: Day, path: Path | None, facts: Sequence[TimeFacts]) -> None:
    """Let a day that was read from a folder remember that folder's constraints."""
    file: TimeConstraints | tuple[Diagnostic, ...]
    try:
        file = read_time_constraints(path) if path else TimeConstraints()
    except InputError as failure:
        file = tuple(failure.diagnostics)
    movers: dict[str, dict[str, None]] = {}
    for entry in (entry for each in facts for entry in each.entries.values()):
        for name in (
            entry.network_element_ids_and_keys if isinstance(entry, InjectionAction) else ()
        ):
            movers.setdefault(name, {})[entry.id] = None
    light = tuple(each._replace(entries={}) for each in facts)
    vars(day)["_constraints"] = FolderConstraints(file, light, movers)


def pass_constraints_on(day: Day, rest: Day) -> None:
    """Let the times from now on remember what their whole day does."""
    if stated := folder_constraints(day):
        vars(rest)["_constraints"] = stated._replace(facts=stated.facts[-len(rest) :])


def folder_constraints(day: Day) -> FolderConstraints | None:
    """Return what `keep_constraints` has left, or None for a day that was built by hand."""
    return vars(day).get("_constraints")


class Ramp(NamedTuple):
    """From the time before to this one, a preventive position moves by `fall` to `rise`."""

    #: `STEP_RANGE` or `TAP_GRADIENT`.
    source: str
    action: str
    #: The place of the later time in the day.
    time: int
    #: In taps for a PST, and else in MW. Either may be infinite.
    fall: float
    rise: float
    #: At the first time: the position that the past has left.
    start: float | None = None

    @property
    def is_step_range(self) -> bool:
        return self.source == STEP_RANGE


class UnitPast(NamedTuple):
    """A generator at the last time of the past."""

    generator: Generator
    #: 1 if it generates, -1 if it pumps, and 0 if it is off. Then its power is 0 too.
    mode: int
    power: float
    #: When it last started up or shut down.
    last_turn: datetime | None


@dataclass(frozen=True)
class Unit:
    """A generator under constraints. Its power is its key times its action's set-point."""

    constraint: GeneratorConstraint
    #: One for each time.
    generators: tuple[Generator, ...]
    past: UnitPast | None = None

    @property
    def is_on_at_first(self) -> bool:
        """Whether the first time's network has it on. A plan that differs starts or stops it."""
        return self.generators[0].is_scheduled_on

    @property
    def id(self) -> str:
        return self.constraint.generator_id

    @property
    def gradients(self) -> tuple[float, float]:
        """The fastest fall and rise, in MW an hour."""
        given = self.constraint
        return _ends(given.downward_power_gradient, given.upward_power_gradient)

    @property
    def rest(self) -> float:
        """The least hours from a stop to the next start.

        That covers the lead time, since a start with no stop before it has been off all day.
        """
        given = self.constraint
        return sum(hours or 0.0 for hours in (given.lag_time, given.lead_time, given.min_off_time))


@dataclass(frozen=True)
class Couplings:
    ramps: tuple[Ramp, ...] = ()
    units: tuple[Unit, ...] = ()
    #: About all that is given and not held.
    warnings: tuple[Diagnostic, ...] = ()

    def __len__(self) -> int:
        """The number of constraints, with those of one action over all times as one."""
        return len({ramp[:2] for ramp in self.ramps}) + len(self.units)


def couplings_of(day: Day, constraints: TimeConstraints, facts: Sequence[TimeFacts]) -> Couplings:
    """`facts` has those of each time."""
    binder = _Binder(day, constraints, facts)
    ramps = list(binder.step_ranges())
    ramps += (ramp for each in constraints.psts for ramp in binder.tap_gradients(each))
    units = tuple(filter(None, map(binder.unit, constraints.generators)))
    return Couplings(tuple(ramps), units, tuple(binder.warnings))


class _Binder:
    def __init__(self, day: Day, constraints: TimeConstraints, facts: Sequence[TimeFacts]) -> None:
        self._day, self._spans, self._facts = day, constraints.spans, facts
        self.warnings: list[Diagnostic] = []

    def step_ranges(self) -> Iterator[Ramp]:
        left_out: dict[str, int] = {}
        for time, facts in enumerate(self._facts[1:], 1):
            for id, (fall, rise) in facts.step_ranges.items():
                if self._is_linked(id, time):
                    yield Ramp(STEP_RANGE, id, time, fall, rise)
                else:
                    left_out.setdefault(id, time)
        for id, time in left_out.items():
            message = f"the range `{STEP_RANGE}` of `{id}` {self._not_linked(id, time)}"
            self.warnings.append(warning("left-out", message, self._day.cases[time].source))

    def tap_gradients(self, given: PstConstraint) -> Iterator[Ramp]:
        day, id = self._day, given.pst_id
        psts = [action.id for action in day.actions[0] if action.kind == "pst"]
        if id not in psts:
            message = f"these constraints are left out: the day has no PST range action `{id}`"
            self._leave_out(given, message, did_you_mean(id, psts))
            return
        fall, rise = _ends(given.downward_tap_gradient, given.upward_tap_gradient)
        skipped, frozen = [], []
        for time in range(1, len(day)):
            if self._is_linked(id, time):
                hours = day.lengths[time - 1] / HOUR
                yield Ramp(TAP_GRADIENT, id, time, fall * hours, rise * hours)
                frozen += [(hours, abs(n)) for n in (fall, rise) if 0 < abs(n) * hours < 1 - 1e-9]
            else:
                skipped.append(time)
        if skipped:
            self._leave_out(given, f"the gradient of `{id}` {self._not_linked(id, skipped[0])}")
        for hours, taps in frozen[:1]:
            message = (
                f"a gradient of {taps:g} taps an hour is less than one tap in a step of {hours:g} "
                f"h, so `{id}` cannot move that way between two such times"
            )
            rule = f"sum(steps of changes where id is {quote_if_needed(id)}) <= {taps:g} over 1 h"
            where = self._spans.get(given, day.source)
            help = f"for a limit on any hour, put this rule in its place: `{rule}`"
            self.warnings.append(warning("stuck-action", message, where, help))

    def unit(self, given: GeneratorConstraint) -> Unit | None:
        day, id = self._day, given.generator_id
        generators = [facts.generators[id] for facts in self._facts if id in facts.generators]
        left_out = "these constraints are left out: no"
        if len(generators) < len(day):
            time = next(t for t, facts in enumerate(self._facts) if id not in facts.generators)
            when = f" at {time_text(day.times[time])}" if generators else ""
            message = f"{left_out} injection range action moves a generator `{id}`{when}"
            self._leave_out(given, message, did_you_mean(id, self._facts[time].generators))
            return None
        movers = [(time, mover) for time, each in enumerate(generators) for mover in each.keys]
        if not any(self._is_preventive(mover, time) for time, mover in movers):
            self._leave_out(given, f"{left_out} preventive action moves the generator `{id}`")
            return None
        if setter := next(self._unseen_setters(id, generators), None):
            message = f"these constraints do not see what the network action `{setter}` does"
            self._leave_out(given, message, "they follow the set-point of a range action")
        # A unit that its schedule has pump is a pump, whatever its `minP` says.
        if (lowest := min(each.schedule for each in generators)) < -_LEAST_WHEN_ON:
            generators = [
                each if each.min_p < 0 else each._replace(min_p=lowest) for each in generators
            ]
        return Unit(given, tuple(generators))

    def _unseen_setters(self, id: str, generators: list[Generator]) -> Iterator[str]:
        """Yield the network actions that change a generator and give its action no set-point."""
        for case, generator in zip(self._day.cases, generators, strict=True):
            element = case.actions_by_id[generator.action].element
            for action in case.actions:
                is_unseen = id in action.effects and element not in action.sets
                if is_unseen and case.is_available(action, case.preventive):
                    yield action.id

    def _is_linked(self, id: str, time: int) -> bool:
        both = (time - 1, time)
        return all(id in self._day.cases[each].actions_by_id for each in both) and any(
            self._is_preventive(id, each) for each in both
        )

    def _not_linked(self, id: str, time: int) -> str:
        cases = self._day.cases[time - 1 : time + 1]
        is_missing = any(id not in case.actions_by_id for case in cases)
        why = "a CRAC lacks the action" if is_missing else "the action is not preventive"
        earlier, later = map(time_text, self._day.times[time - 1 : time + 1])
        return f"is left out where {why}, as from {earlier} to {later}"

    def _is_preventive(self, id: str, time: int) -> bool:
        case = self._day.cases[time]
        return case.is_available(case.actions_by_id[id], case.preventive)

    def _leave_out(
        self, given: GeneratorConstraint | PstConstraint, message: str, help: str | None = None
    ) -> None:
        where = self._spans.get(given, self._day.source)
        self.warnings.append(warning("left-out", message, where, help))


def _ends(fall: float | None, rise: float | None) -> tuple[float, float]:
    return -math.inf if fall is None else fall, math.inf if rise is None else rise
