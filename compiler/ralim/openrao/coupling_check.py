"""A day's plan held against its couplings: plain loops, with no MILP behind them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ralim.data.day import HOUR, Day, DayPlan, plans_of, time_text
from ralim.evaluate import Violation
from ralim.evaluate.usage import known, positions_in
from ralim.ir.model import plain
from ralim.openrao.couplings import POWER_TOLERANCE, Couplings, Generator, Ramp, Unit, UnitPast


class _Limit(NamedTuple):
    """At a time, `value` is to be at most or at least `bound`."""

    key: str
    time: int
    value: float
    sense: str
    bound: float
    unit: str = "MW"

    @property
    def is_broken(self) -> bool:
        excess = self.value - self.bound if self.sense == "<=" else self.bound - self.value
        return round(excess, 9) > (POWER_TOLERANCE if self.unit == "MW" else 0)


def broken_couplings(couplings: Couplings, day: Day, plan: DayPlan) -> list[Violation]:
    """Return the violations in the order of their times.

    Each has OpenRAO's key as its `rule`, and the generator or the action as its `group`.
    """
    if not couplings:
        return []
    check = PositionCheck(day, plan)
    found = [
        (limit, ramp.action, ramp.action)
        for ramp in couplings.ramps
        for limit in check.ramp_limits(ramp)
    ]
    found += (
        (limit, unit.id, check.mover(unit.generators[limit.time], limit.time))
        for unit in couplings.units
        for limit in check.unit_limits(unit)
    )
    broken = sorted((each for each in found if each[0].is_broken), key=lambda each: each[0].time)
    return [_violation(day, *each) for each in broken]


class PositionCheck:
    def __init__(self, day: Day, plan: DayPlan) -> None:
        self._day, plans = day, plans_of(day, plan)
        self._positions = [
            positions_in(case, its, day.preventive)
            for case, its in zip(day.cases, plans, strict=True)
        ]
        self._moved = [{m.action for m in its if m.state == day.preventive} for its in plans]

    def ramp_limits(self, ramp: Ramp) -> Iterator[_Limit]:
        _, id, time, fall, rise, start = ramp
        change = self.position(id, time) - (self.position(id, time - 1) if start is None else start)
        unit = "taps" if self._day.cases[time].actions_by_id[id].kind == "pst" else "MW"
        yield _Limit(ramp.source, time, change, "<=", rise, unit)
        yield _Limit(ramp.source, time, change, ">=", fall, unit)

    def unit_limits(self, unit: Unit) -> Iterator[_Limit]:
        given, day = unit.constraint, self._day
        courses = [unit.past, *self.course(unit)]
        for time, (before, now) in enumerate(pairwise(courses)):
            assert now is not None
            generator = now.generator
            power = self._power(generator, time)
            yield from _range_limits(generator, time, power)
            is_on, was_on = bool(now.mode), bool(before.mode) if before else unit.is_on_at_first
            if is_on and not was_on and not given.start_up_allowed:
                yield _Limit("startUpAllowed", time, abs(power), "<=", 0.0)
            if was_on and not is_on and not given.shut_down_allowed:
                yield _Limit("shutDownAllowed", time, power, ">=", generator.least)
            if before is None:
                continue
            if was_on or is_on:
                change = now.power - before.power
                if before.mode != now.mode:
                    # A start ramps from the least power that is on, and a stop to it.
                    change -= _least(generator, now.mode) - _least(before.generator, before.mode)
                hours = day.whole.lengths[day.elapsed + time - 1] / HOUR
                fall, rise = (rate * hours for rate in unit.gradients)
                yield _Limit("upwardPowerGradient", time, change, "<=", rise)
                yield _Limit("downwardPowerGradient", time, change, ">=", fall)
            if was_on != is_on and before.last_turn is not None:
                key = "minOnTime" if was_on else _rest_key(unit)
                least = (given.min_on_time or 0.0) if was_on else unit.rest
                hours = (day.times[time] - before.last_turn) / HOUR
                yield _Limit(key, time, hours, ">=", least, "hours")

    def course(self, unit: Unit) -> Iterator[UnitPast]:
        """Yield what each time leaves of a generator to the next."""
        past = unit.past
        was_on, last_turn = (
            (bool(past.mode), past.last_turn) if past else (unit.is_on_at_first, None)
        )
        for time, generator in enumerate(unit.generators):
            power = self._power(generator, time)
            mode = _mode(generator, power)
            if bool(mode) != was_on:
                was_on, last_turn = bool(mode), self._day.times[time]
            yield UnitPast(generator, mode, power * abs(mode), last_turn)

    def mover(self, generator: Generator, time: int) -> str:
        return next((id for id in generator.keys if id in self._moved[time]), generator.action)

    def _power(self, generator: Generator, time: int) -> float:
        id = self.mover(generator, time)
        return generator.keys[id] * self.position(id, time)

    def position(self, id: str, time: int) -> float:
        case = self._day.cases[time]
        action = case.actions_by_id[id]
        setpoint, tap = self._positions[time](action)
        return known(tap if action.kind == "pst" else setpoint, action, "starting point", case)


def _mode(generator: Generator, power: float) -> int:
    """Return 1 where it generates, -1 where it pumps, and 0 where it is off."""
    low, high = generator.when_off
    return (power > high + POWER_TOLERANCE) - (power < low - POWER_TOLERANCE)


def _least(generator: Generator, mode: int) -> float:
    return {1: generator.least, 0: 0.0, -1: -generator.least_pumped}[mode]


def _range_limits(generator: Generator, time: int, power: float) -> Iterator[_Limit]:
    if (mode := _mode(generator, power)) > 0:
        yield _Limit("minP", time, power, ">=", generator.least)
        yield _Limit("maxP", time, power, "<=", generator.max_p)
    elif mode < 0:
        yield _Limit("minP", time, power, ">=", min(0.0, generator.min_p))
        if generator.min_p < 0:
            yield _Limit("maxP", time, power, "<=", -generator.least_pumped)


def _rest_key(unit: Unit) -> str:
    given = unit.constraint
    parts = {
        "lagTime": given.lag_time,
        "leadTime": given.lead_time,
        "minOffTime": given.min_off_time,
    }
    return " + ".join(key for key, hours in parts.items() if hours)


def _violation(day: Day, limit: _Limit, whose: str, action: str) -> Violation:
    time = day.times[limit.time]
    violation = Violation(
        limit.key,
        *day.preventive,
        tso=day.cases[limit.time].actions_by_id[action].tso,
        value=plain(round(limit.value, 6)),
        bound=plain(round(limit.bound, 6)),
        actions=(action,),
        sense=limit.sense,
        group=whose,
    )
    vars(violation).update(time=time, place=f"at {time_text(time)}, in {limit.unit}")
    return violation
