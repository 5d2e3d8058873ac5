"""A day's couplings from now on, with what its past leaves to the first time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.case import Action, Case
from ralim.data.day import HOUR, Day, DayPlan
from ralim.data.running import past_plans
from ralim.openrao.coupling_check import PositionCheck, broken_couplings
from ralim.openrao.couplings import (
    POWER_TOLERANCE,
    Couplings,
    Generator,
    Ramp,
    TimeFacts,
    Unit,
    UnitPast,
    couplings_of,
)
from ralim.openrao.time_constraints import TimeConstraints

_Span = tuple[float, float]


def couplings_from_now(
    day: Day, constraints: TimeConstraints, facts: Sequence[TimeFacts]
) -> Couplings:
    """`facts` has those of each time to plan. The past has the first one's generators."""
    own = couplings_of(day, constraints, facts)
    if not day.elapsed or not (constraints.psts or own or facts[0].step_ranges):
        return own
    now, times = day.elapsed, day.whole.times[: day.elapsed]
    past = Day(zip(times, day.whole.filled, strict=False), day.source, day.times[0])
    plan = DayPlan(zip(times, past_plans(day), strict=True))
    earlier = [_facts_of(case, facts[0]) for case in past.cases]
    whole = couplings_of(Day({**past, **day}, day.source), constraints, [*earlier, *facts])
    units = {unit.id: replace(unit, generators=unit.generators[:now]) for unit in whole.units}
    of_past = Couplings(tuple(ramp for ramp in whole.ramps if ramp.time < now), (*units.values(),))
    bridge = _Bridge(day, past, plan)
    return Couplings(
        (*(bridge.ramp(ramp) for ramp in whole.ramps if ramp.time == now), *own.ramps),
        tuple(bridge.unit(unit, units[unit.id]) for unit in own.units),
        (*own.warnings, *_broken_before(of_past, past, plan), *bridge.warnings),
    )


def _facts_of(case: Case, first: TimeFacts) -> TimeFacts:
    def scheduled(generator: Generator) -> Generator:
        start = case.actions_by_id[generator.action].initial
        power = generator.schedule if start is None else generator.keys[generator.action] * start
        return generator._replace(schedule=power)

    return TimeFacts({}, {id: scheduled(each) for id, each in first.generators.items()}, {})


def _broken_before(couplings: Couplings, past: Day, plan: DayPlan) -> Iterator[Diagnostic]:
    firsts = {(v.rule, v.group): v for v in reversed(broken_couplings(couplings, past, plan))}
    for violation in reversed(firsts.values()):
        yield warning("past-breaks-rule", f"in the past, {violation}", past.source)


class _Bridge:
    """From the last time of the past to the first to plan.

    A position that the past has left outside its range may return to that range in one step.
    """

    def __init__(self, day: Day, past: Day, plan: DayPlan) -> None:
        self._day, self._past, self._check = day, past, PositionCheck(past, plan)
        self._hours = past.lengths[-1] / HOUR
        self.warnings: list[Diagnostic] = []

    def ramp(self, ramp: Ramp) -> Ramp:
        before, now = (_range(case.actions_by_id[ramp.action]) for case in self._cases)
        start = self._check.position(ramp.action, len(self._past) - 1)
        start = self._within_reach(ramp.action, start, before, now, (ramp.fall, ramp.rise))
        return ramp._replace(time=0, start=start)

    def unit(self, unit: Unit, in_past: Unit) -> Unit:
        *_, last = self._check.course(in_past)
        if last.mode:
            before, now = map(
                _powers, (last, last._replace(generator=unit.generators[0])), self._cases
            )
            fall, rise = (rate * self._hours for rate in unit.gradients)
            power = self._within_reach(unit.id, last.power, before, now, (fall, rise))
            last = last._replace(power=power)
        return replace(unit, past=last)

    @property
    def _cases(self) -> tuple[Case, Case]:
        return self._past.cases[-1], self._day.cases[0]

    def _within_reach(self, id: str, start: float, before: _Span, now: _Span, step: _Span) -> float:
        if before[0] - POWER_TOLERANCE <= start <= before[1] + POWER_TOLERANCE:
            return start
        nearest = min(max(start, now[0] - step[1]), now[1] - step[0])
        if nearest != start:
            message = (
                f"the past leaves `{id}` at {start:g}, outside its range, and it may return to "
                "that range faster than its constraints allow"
            )
            self.warnings.append(warning("past-breaks-rule", message, self._day.source))
        return nearest


def _range(action: Action) -> _Span:
    ends = (action.min_tap, action.max_tap) if action.taps else (action.minimum, action.maximum)
    return -math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1]


def _powers(state: UnitPast, case: Case) -> _Span:
    """Return the powers that a generator's mode and its action's range allow."""
    generator = state.generator
    key = generator.keys[generator.action]
    low, high = sorted(key * end for end in _range(case.actions_by_id[generator.action]))
    if state.mode > 0:
        return max(low, generator.least), min(high, generator.max_p)
    return max(low, generator.min_p), min(high, -generator.least_pumped)
