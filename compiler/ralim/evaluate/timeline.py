"""The rules across times, read off the preventive uses of each time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import assert_never

from ralim.data.case import SAME_SETPOINT, Action
from ralim.data.day import HOUR, Day
from ralim.evaluate.amendments import amendments_by_time
from ralim.evaluate.reading import Reading, groups_of, has_all, read
from ralim.evaluate.slack import with_least_step
from ralim.evaluate.usage import (
    PlannedTime,
    Position,
    Use,
    kept_switchings,
    known,
    past_times,
    positions_in,
    unmoved_positions,
    with_kept,
)
from ralim.ir import model
from ralim.ir.fields import COST
from ralim.ir.model import bodies
from ralim.ir.selectors import selects


class Timeline:
    """A day with its plan, after its past. A `moment` is the position of a time among them all.

    The past is counted, and has no reading of its own.
    """

    def __init__(self, rest: Day, planned: list[PlannedTime]) -> None:
        self._rest, self._planned, self._now = rest, planned, rest.elapsed
        day, times = rest.whole, [*past_times(rest), *planned]
        self._day, self._state, self._plans = day, day.preventive, [time.plan for time in times]
        #: When each time begins, counted from the first, and then when the last one ends.
        self._begins = list(accumulate(day.lengths, initial=timedelta()))
        self._used = [
            {
                use.action.id: use._replace(moment=moment, hours=time.length / HOUR)
                for use in time.used.get(self._state, ())
            }
            for moment, time in enumerate(times)
        ]

    def readings(self, rule: model.Rule) -> Iterator[Reading]:
        covered = [n for n, clock in enumerate(self._day.clocks) if rule.scope.covers_time(clock)]
        if isinstance(rule.body, bodies.Duration):
            yield from self._durations(rule, rule.body, covered)
            return
        if isinstance(rule.body, bodies.Notice):
            yield from self._notices(rule, rule.body, covered)
            return
        wanted = {term.of for term in rule.terms} or {"actions"}
        uses = {n: [use for of in sorted(wanted) for use in self._uses(of, n)] for n in covered}
        if rule.traits.needs_uses:
            uses = {n: with_kept(self._day.cases[n], its) for n, its in uses.items()}
        # Under a table by the hour, an action may be selected at one time and bounded at another.
        is_steady = not rule.columns_by_the_hour
        cases = self._day.outlines if is_steady else self._day.cases
        groups = dict.fromkeys(g for case in cases for g in groups_of(rule, case, is_steady))
        budget = rule.budget if self._now and is_budget(rule, self._day) else None
        for last, group, moments in self._periods(rule, covered, list(groups)):
            if last < self._now:
                continue
            case, positions = self._day.filled[last], None
            if rule.positions:
                case = self._day.cases[last]
                if not has_all(rule.standing, case):
                    continue
                positions = positions_in(case, self._plans[last], self._state)
            window = [use for moment in moments for use in uses[moment]]
            step = self._day.lengths[max(0, last - 1)] / HOUR
            if reading := read(rule, self._state, group, window, (), case, positions, step):
                past = [use for use in window if use.moment < self._now]
                if budget and past:
                    spent = read(replace(rule, body=budget), self._state, group, past, (), case)
                    if spent and spent.value > max(0.0, reading.bound):
                        reading = reading._replace(bound=spent.value)
                yield with_least_step(reading._replace(time=self._day.labels[last]))

    def _periods(
        self, rule: model.Rule, covered: list[int], groups: Sequence[str | None]
    ) -> Iterator[tuple[int, str | None, list[int]]]:
        """Yield each group with each run of times that count together, and the last of them."""
        period = rule.scope.period
        if isinstance(period, model.Calendar):
            by_date: dict[object, list[int]] = {}
            for moment in covered:
                by_date.setdefault(period.key(self._day.clocks[moment]), []).append(moment)
            yield from ((each[-1], g, each) for each in by_date.values() for g in groups)
            return
        for place, moment in enumerate(covered):
            for group in groups:
                first = place
                if period is not None:
                    hours = period.of(self._day.filled[moment].actions_by_id.get(group or ""))
                    if hours is None:
                        continue
                    since, first = self._begins[moment] - _length(hours), place + 1
                    while first and self._begins[covered[first - 1]] > since:
                        first -= 1
                yield moment, group, covered[first : place + 1]

    def _uses(self, of: model.Collection, moment: int) -> list[Use]:
        now = self._used[moment]
        match of:
            case "actions":
                return list(now.values())
            case "changes":
                return self._changes[moment]
            case "starts":
                return [now[id]._replace(of="starts") for id in now if self._starts(id, moment)]
            case "amendments":
                return [use._replace(moment=moment) for use in self._amendments[moment]]
            case _:
                assert_never(of)

    @cached_property
    def _amendments(self) -> list[list[Use]]:
        by_time = amendments_by_time(self._rest, self._planned)
        return [*[[]] * self._now, *([use for _, use in its] for its in by_time)]

    def _notices(
        self, rule: model.Rule, body: bodies.Notice, covered: list[int]
    ) -> Iterator[Reading]:
        """One reading for each amendment: how long before its time it is made."""
        for moment in covered if (agreement := self._rest.agreement) else ():
            for action, *_ in self._amendments[moment]:
                if agreement and (hours := _hours(rule, body, action)) is not None:
                    ahead, id = (self._day.times[moment] - agreement.now) / HOUR, action.id
                    reading = Reading(
                        rule, self._state, id, ahead, ">=", _length(hours) / HOUR, (id,)
                    )
                    yield reading._replace(time=self._day.labels[moment])

    def _starts(self, id: str, moment: int) -> bool:
        return id in self._used[moment] and not (moment and id in self._in_force[moment - 1])

    def _stops(self, id: str, moment: int) -> bool:
        return moment > 0 and id in self._used[moment - 1] and id not in self._in_force[moment]

    @cached_property
    def _in_force(self) -> list[set[str]]:
        """For each time, the actions in use, and the network actions whose switching is there."""
        by_time = []
        for case, used in zip(self._day.filled, self._used, strict=True):
            made = [use.action.effects for use in used.values() if not use.action.is_range]
            alike = [a for a in case.actions if a.effects and not a.is_range and a.effects in made]
            kept = kept_switchings(case.actions, used.values())
            by_time.append({*used, *(action.id for action in (*alike, *kept))})
        return by_time

    @cached_property
    def _changes(self) -> list[list[Use]]:
        changes = []
        for moment, now in enumerate(self._used):
            before = self._used[moment - 1] if moment else {}
            found = (self._change(id, moment) for id in before | now)
            changes.append([each._replace(of="changes", moment=moment) for each in found if each])
        return changes

    @cached_property
    def _unmoved(self) -> list[Callable[[Action], Position]]:
        """For each time, where its network and its network actions leave the range actions."""
        return list(map(unmoved_positions, self._day.cases, self._plans))

    def _change(self, id: str, moment: int) -> Use | None:
        """The action's change from the time before, or None if it has none.

        An element's position is that in the time's network, plus the moves of its actions. A change
        of position belongs to the action that moves the element now, or else to the one that did.
        """
        case = self._day.cases[moment]
        action = self._day.filled[moment].actions_by_id[id]
        if not action.is_range:
            is_switched = self._starts(id, moment) or self._stops(id, moment)
            return Use(action, action.elementary_actions, 0.0) if is_switched else None
        sharers = [each.id for each in self._movers(action.element, moment)]
        now, before = (
            [used[each] for each in sharers if each in used]
            for used in (self._used[moment], self._used[moment - 1] if moment else {})
        )
        if now and id not in self._used[moment]:
            return None
        own, last_own = self._own(id, moment), self._own(id, moment - 1) if moment else None
        if own is None or last_own is None:
            own = last_own = Position(0.0, 0)
        change, taps = map(_difference, _moved(now), _moved(before), own, last_own)
        taps = taps if action.kind == "pst" else 0
        if action.kind == "pst" and taps is not None:
            differs = taps != 0
        else:
            differs = abs(known(change, action, "starting point", case)) > SAME_SETPOINT
        if not differs:
            return None
        steps = None if taps is None else round(taps)
        return Use(action, steps and abs(steps), change and abs(change), steps, change)

    def _movers(self, element: str, moment: int) -> list[Action]:
        return [
            each
            for each in self._day.filled[moment].actions_by("element")[element]
            if each.is_range
        ]

    def _own(self, id: str, moment: int) -> Position | None:
        """Return where an action's element stands before any range move, if that is known."""
        movers = self._movers(self._day.filled[moment].actions_by_id[id].element, moment)
        placed = [each for each in movers if each.id in self._day.placed[moment]]
        return self._unmoved[moment](placed[0]) if placed else None

    def _durations(
        self, rule: model.Rule, body: bodies.Duration, covered: list[int]
    ) -> Iterator[Reading]:
        """One reading for each run of use, or each rest, of each action.

        A soft `max_on` has one for each time of the run, so that each time too many counts.
        """
        is_covered, sense = set(covered), body.threshold.sense
        for id in dict.fromkeys(id for used in self._used for id in used):
            by_place: dict[int, Reading] = {}
            #: When the runs or rests began that have not yet been judged.
            since: list[int] = []
            for moment in covered:
                now = id in self._used[moment]
                if body.kind == "max_on":
                    goes_on = moment - 1 in is_covered and id in self._used[moment - 1]
                    since, is_due, end = since if goes_on else [moment], now, moment + 1
                elif body.kind == "min_on":
                    since += [moment] * self._starts(id, moment)
                    is_due, end = id not in self._in_force[moment], moment
                elif body.kind == "min_off":
                    since += [moment] * self._stops(id, moment)
                    is_due, end = now, moment
                else:
                    assert_never(body.kind)
                if not is_due:
                    continue
                for first in since if moment >= self._now else ():
                    # A least duration is that of the time at which it begins.
                    action = self._day.filled[first if sense == ">=" else moment].actions_by_id[id]
                    if (hours := _hours(rule, body, action)) is None:
                        continue
                    value = (self._begins[end] - self._begins[first]) / HOUR
                    reading = Reading(
                        rule, self._state, id, value, sense, _length(hours) / HOUR, (id,)
                    )
                    reading = reading._replace(time=self._day.labels[moment])
                    place = moment if sense == "<=" and rule.role == "soft" else first
                    if reading.slack < by_place.setdefault(place, reading).slack:
                        by_place[place] = reading
                if sense == ">=":
                    since = []
            yield from by_place.values()


def is_budget(rule: model.Rule, day: Day) -> bool:
    """Whether the rule caps a sum over several times that no use lowers, on this day's actions."""
    if rule.budget is None:
        return False
    terms = rule.budget.terms
    columns = [term.column for term in terms if term.column]
    has_cost = any(term.quantity == "cost" for term in terms)
    for action in (action for actions in rule.view_of(day).actions for action in actions):
        weights = [column.number(action) for column in columns]
        if has_cost:
            weights += (
                COST.number(action),
                action.activation_cost,
                action.up_cost,
                action.down_cost,
            )
        if any(weight and weight < 0 for weight in weights):
            return False
    return True


def _hours(
    rule: model.Rule, body: bodies.Duration | bodies.Notice, action: Action
) -> Fraction | None:
    is_bound = selects(body.selector, action) and action.tso not in rule.scope.excepted
    return body.hours.of(action) if is_bound else None


def _length(hours: Fraction) -> timedelta:
    """To the second, so that a cell of 0.3333 hours is 20 minutes."""
    return timedelta(seconds=round(hours * 3600))


def _moved(uses: Sequence[Use]) -> Iterator[float | None]:
    """Yield how far the uses move their element: in degrees or MW, and then in taps."""
    for sizes in ([use.change for use in uses], [use.tap_change for use in uses]):
        yield None if None in sizes else sum(filter(None, sizes))


def _difference(
    move: float | None, last_move: float | None, own: float | None, last_own: float | None
) -> float | None:
    if move is None or last_move is None or own is None or last_own is None:
        return None
    return move - last_move + own - last_own
