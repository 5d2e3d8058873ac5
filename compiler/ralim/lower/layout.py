"""Which action stands in which state, and where each set-point can be when it gets there."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ralim.base.diagnostics import InputError, error
from ralim.data.case import SAME_SETPOINT, Action, Case, Pair, State
from ralim.data.day import Day, DayPlan, TimedPair, as_day, moments, time_text
from ralim.data.milp import Flags, Floats, Ints
from ralim.data.plan import NO_MOVES, Move, Plan, positions_set
from ralim.data.running import agreed_plans, past_plans
from ralim.formulation.symbols import Host
from ralim.ir.selectors import Selector
from ralim.lower.action_table import table_of
from ralim.lower.clock import Clock

MAX_MODEL_SIZE = 60_000_000
MAX_PAIRS = 10_000_000


def check_size(size: int, what: str, limit: int = MAX_MODEL_SIZE) -> None:
    if size > limit:
        message = f"the model would have {size:,} {what}; the limit is {limit:,}"
        raise InputError(error("too-large", message, help="use fewer states, actions or rules"))


@dataclass
class Intervals:
    """Where set-points, and the taps of PSTs, can lie. NaN where that is not known."""

    low: Floats
    high: Floats
    low_tap: Floats
    high_tap: Floats

    @staticmethod
    def unknown(shape: int | tuple[int, int]) -> Intervals:
        return Intervals(*(np.full(shape, np.nan) for _ in range(4)))

    def __getitem__(self, where: object) -> Intervals:
        return Intervals(*(getattr(self, field.name)[where] for field in fields(self)))

    def __setitem__(self, where: object, other: Intervals) -> None:
        for field in fields(self):
            getattr(self, field.name)[where] = getattr(other, field.name)


class Layout:
    """The pairs of an action and a state, numbered state by state.

    Only the `live` states are decided. The others lead to them, and hold only what is applied.

    Each time has these states. The preventive ones come first, so that each has the
    number of its time. Each contingency follows, time by time.

    The times of the past are numbered last. Their moves are applied, and no state of them is live.
    """

    def __init__(
        self,
        case: Case | Day,
        host: Host,
        applied: Plan | DayPlan = NO_MOVES,
        live: Sequence[State] | None = None,
        blocked: Collection[Pair | TimedPair] = (),
    ) -> None:
        self.day = as_day(case)
        #: A case with the actions and the contingencies of all the times.
        self.case, self.host = self.day.outlines[0], host
        self.clock = Clock(self.day)
        states = self.case.states
        if live is not None:
            states = tuple(dict.fromkeys(s for state in live for s in self.case.history(state)))
        pairs = self.clock.size * len(states) * len(self.case.actions)
        check_size(pairs, "pairs of an action and a state", MAX_PAIRS)
        self.table = table_of(self.day)
        self._number_states(states, live)

        plans = (plan for _, _, plan in moments(case, applied))
        self.applied = {
            (self.number_of(time, move.state), self.table.number[move.action]): move
            for time, plan in enumerate([*plans, *past_plans(self.day)])
            for move in plan
            if move.state in self.state_number
        }
        roots, in_place = slice(self.clock.size), self.table.by_time(self.table.is_in_place)
        for place in zip(*np.nonzero(in_place), strict=True):
            self.applied.pop(place, None)
        is_open = self._open(blocked)
        self.present = is_open.copy()
        for place in self.applied:
            is_open[place], self.present[place] = False, True
        # An action that could be used earlier may have to stop, which is a change of its own.
        is_idle = np.zeros_like(is_open)
        order, rank = self.clock.order, self.clock.rank
        so_far = np.logical_or.accumulate((self.present[roots] | in_place)[order])[rank]
        #: The agreed preventive moves, by time and slot. One that cannot be made is an amendment.
        self.agreed = {
            (time, self.table.number[move.action]): move
            for time, plan in enumerate(agreed_plans(self.day))
            for move in plan or ()
        }
        for place in self.agreed:
            so_far[place] = True
        # The past may have had a switching by another action, so it gets the later times' pairs.
        so_far[self.clock.is_past] |= so_far[len(self.day) - 1]
        is_idle[roots] = so_far & ~self.present[roots]
        self.present |= is_idle
        self.size = int(np.count_nonzero(self.present))
        #: True for a pair that is to be decided, False for one that is applied or idle.
        self.is_open: Flags = is_open[self.present]
        #: True for a pair that cannot be used. It was usable earlier, is agreed, or is in place.
        self.is_idle: Flags = is_idle[self.present]
        is_range = self.table.is_range[: self.table.slots]
        self.is_range: Flags = np.broadcast_to(is_range, is_open.shape)[self.present]

    def _number_states(self, states: Sequence[State], live: Sequence[State] | None) -> None:
        times = self.clock.size
        # Of each state of the layout: its place among those of one time, and that time.
        kind, self.time = np.arange(len(states)), np.zeros(len(states), dtype=np.intp)
        if times > 1:
            places = {id: n for n, id in enumerate(dict.fromkeys(s.contingency for s in states))}
            contingency = np.array([places[state.contingency] for state in states])
            kind, self.time = np.tile(kind, times), np.repeat(np.arange(times), len(states))
            order = np.argsort(contingency[kind], kind="stable")
            kind, self.time = kind[order], self.time[order]
        self.states = tuple(map(states.__getitem__, kind.tolist()))
        self._numbers = np.zeros((times, len(states)), dtype=np.intp)
        self._numbers[self.time, kind] = np.arange(len(kind))
        #: Each state's place among those of one time. With one time, that is its number.
        self.state_number = {state: number for number, state in enumerate(states)}
        order_of = {instant.id: number for number, instant in enumerate(self.case.instants)}
        self.instant = np.array([order_of[state.instant] for state in states], dtype=np.intp)[kind]
        # A contingency's states follow each other, unless `live` lists them out of order.
        parent = np.zeros(len(states), dtype=np.intp)
        latest: dict[str | None, int] = {}
        for number, state in enumerate(states):
            parent[number], latest[state.contingency] = latest.get(state.contingency, 0), number
        #: The state before each one. A preventive state is its own.
        self.parent: Ints = self._numbers[self.time, parent[kind]]
        is_live = np.full((times, len(states)), live is None)
        is_live[:, [self.state_number[state] for state in live or ()]] = True
        is_live[self.clock.is_past] = False
        for time, own in enumerate(self.day.cases):
            if len(own.contingencies) < len(self.case.contingencies):
                known = {None, *own.contingencies}
                is_live[time] &= [state.contingency in known for state in states]
        self.live: Flags = is_live[self.time, kind]

    def number_of(self, time: int, state: State) -> int:
        return int(self._numbers[time, self.state_number[state]])

    @cached_property
    def state(self) -> Ints:
        return np.repeat(np.arange(len(self.states)), self.present.sum(axis=1))

    @cached_property
    def slot(self) -> Ints:
        return np.broadcast_to(np.arange(self.present.shape[1]), self.present.shape)[self.present]

    @cached_property
    def action(self) -> Ints:
        """Each pair's row of the table."""
        return self.row_of(self.state, self.slot) if self.clock.size > 1 else self.slot

    def row_of(self, state: Any, slot: Any) -> Ints:
        rows: Ints = self.time[state] * self.table.slots + slot
        return rows

    def slot_of(self, rows: Ints) -> Ints:
        return rows % self.table.slots if self.clock.size > 1 else rows

    @cached_property
    def pair_at(self) -> Ints:
        """By state and slot."""
        return np.cumsum(self.present, dtype=np.intp).reshape(self.present.shape) - 1

    @cached_property
    def last(self) -> Ints:
        """For each pair of a preventive state, the same action's at the time before, or -1."""
        last, times = np.full(self.size, -1, dtype=np.intp), np.flatnonzero(self.clock.before >= 0)
        before = self.clock.before[times]
        both = self.present[times] & self.present[before]
        last[self.pair_at[times][both]] = self.pair_at[before][both]
        return last

    @cached_property
    def is_past(self) -> Flags:
        return self.clock.is_past[self.time[self.state]]

    @cached_property
    def agreed_positions(self) -> Intervals:
        """For each pair, the point that the agreed plan gives it, or NaN."""
        points = Intervals.unknown(self.size)
        for (time, slot), move in self.agreed.items():
            pair = self.pair_at[time, slot]
            points[pair] = _point(self.table.actions[self.action[pair]], move)
        return points

    @cached_property
    def is_in_place(self) -> Flags:
        """True for a preventive pair whose switching the network already has."""
        is_in_place: Flags = self.table.is_in_place[self.action] & (self.state < self.clock.size)
        return is_in_place

    @cached_property
    def sharers(self) -> Ints:
        """For each pair, a number that it shares with its state's range actions on its element."""
        elements, element = self.table.attribute("element")
        key = np.where(
            self.is_range,
            self.state * len(elements) + element[self.action],
            -1 - np.arange(self.size),
        )
        numbers: Ints = np.unique(key, return_inverse=True)[1]
        return numbers

    @cached_property
    def is_sharing(self) -> Flags:
        if self.table.rank.max(initial=0) < 1:
            return np.zeros(self.size, dtype=bool)
        is_sharing: Flags = np.bincount(self.sharers)[self.sharers] > 1
        return is_sharing

    def pair(self, number: int) -> Pair:
        return Pair(self.table.actions[self.action[number]].id, self.states[self.state[number]])

    def pairs(self, numbers: Ints) -> list[Pair]:
        ids, states = self.table.attribute("action")[0], self.states
        places = zip(self.slot[numbers].tolist(), self.state[numbers].tolist(), strict=True)
        return [Pair(ids[slot], states[state]) for slot, state in places]

    def timed_pairs(self, numbers: Ints) -> list[TimedPair]:
        times = self.time[self.state[numbers]].tolist()
        pairs = zip(times, self.pairs(numbers), strict=True)
        return [TimedPair(self.clock.times[time], *pair) for time, pair in pairs]

    def labelled_pairs(self, numbers: Ints) -> list[Pair] | list[TimedPair]:
        """The pairs as a user names them: without a time, if a case was given."""
        return self.pairs(numbers) if self.day.is_one_case else self.timed_pairs(numbers)

    def place(self, state: int) -> str:
        """A state in words, with its time on a day."""
        time = self.clock.labels[self.time[state]]
        return f"{self.states[state]} at {time_text(time)}" if time else str(self.states[state])

    def open_setters(self, selector: Selector) -> Ints:
        """The open pairs of the network actions that set the element of a selected action."""
        table = self.table
        elements = {table.actions[row].element for row in np.flatnonzero(table.selected(selector))}
        sets = np.array([not elements.isdisjoint(each.sets) for each in table.actions], dtype=bool)
        return np.flatnonzero(sets[self.action] & self.is_open)

    @cached_property
    def positions(self) -> Positions:
        return Positions(self)

    def _open(self, blocked: Collection[Pair | TimedPair]) -> Flags:
        table, host = self.table, self.host
        by_time = (len(table.available_at), table.times, table.slots)
        is_open: Flags = table.available_at.reshape(by_time)[self.instant, self.time]
        for state, number in self.state_number.items() if table.available_in else ():
            if rows := table.available_in.get(state):
                time, slot = np.divmod(rows, table.slots) if table.times > 1 else (0, rows)
                is_open[self._numbers[time, number], slot] = True
        if not table.exists.all():
            is_open &= table.by_time(table.exists)[self.time]
        decided = [
            host.automatons or i.kind in ("preventive", "curative") for i in self.case.instants
        ]
        is_open[~(self.live & np.array(decided)[self.instant])] = False
        if not host.network_actions:
            is_open[:, ~table.is_range[: table.slots]] = False
        slots: dict[tuple[State, datetime | None], list[int]] = {}
        for pair in blocked:
            at = pair.time if isinstance(pair, TimedPair) else None
            slots.setdefault((pair.state, at), []).append(table.number[pair.action])
        for (state, at), its in slots.items():
            if (number := self.state_number.get(state, -1)) >= 0:
                times = slice(None) if at is None else [self.clock.place[at]]
                is_open[self._numbers[times, number, None], its] = False
        return is_open


class Positions:
    """For each pair: where its element can be before it and after it, and the pair before it."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._table = layout, layout.table
        self.before = Intervals.unknown(layout.size)
        self.after = Intervals.unknown(layout.size)
        #: The last pair on the same element, or -1.
        self.previous = np.full(layout.size, -1, dtype=np.intp)
        #: True where the action has to hold: it starts outside its range, or out of line.
        self.stuck = np.zeros(layout.size, dtype=bool)
        #: The pair with which an aligned pair keeps in step, or -1.
        self.leader = np.full(layout.size, -1, dtype=np.intp)
        #: True where earlier moves can leave such a pair at another set-point than its leader.
        self.may_start_apart = np.zeros(layout.size, dtype=bool)

        elements, self._element = self._table.attribute("element")
        self._element_number = {element: number for number, element in enumerate(elements)}
        #: For each state and element: the pair that set it last, or -1, and where it can be.
        self.last = np.full((len(layout.states), len(elements)), -1, dtype=np.intp)
        self.held = Intervals.unknown(self.last.shape)
        table = self._table
        self._ranks = range(table.rank.max(initial=-1) + 1)
        # An element starts where the first of its actions with a known position does.
        for is_placed, rank in product((False, True), reversed(self._ranks)):
            if len(rows := np.flatnonzero((table.rank == rank) & (table.is_placed == is_placed))):
                start, tap = (table.numbers(name)[rows] for name in ("initial", "initial_tap"))
                place = rows // table.slots, self._element[rows]
                self.held[place] = Intervals(start, start, tap, tap)
        #: For each time and element: where its network and the applied network actions leave it.
        self.unmoved = Intervals.unknown((layout.clock.size, len(elements)))
        for instant in range(layout.instant.max(initial=-1) + 1):
            self._advance(np.flatnonzero(layout.instant == instant))

    def _advance(self, states: Ints) -> None:
        layout = self._layout
        self.held[states] = self.held[layout.parent[states]]
        self.last[states] = self.last[layout.parent[states]]
        here = set(states.tolist())
        applied = {place: move for place, move in layout.applied.items() if place[0] in here}
        speeds = np.zeros(len(self._table.actions))
        if applied and layout.case.instants[layout.instant[states[0]]].kind == "auto":
            speeds = self._table.numbers("_speed")
        for speed in sorted(set(speeds.tolist())):
            for (at, slot), move in applied.items():
                if speeds[row := layout.row_of(at, slot)] == speed:
                    self._set_by_network_action(at, self._table.actions[row], move)
            if not layout.instant[states[0]]:
                self.unmoved[states] = self.held[states]
            self._move(states, speeds == speed)

    def _move(self, states: Ints, takes_part: Flags) -> None:
        layout, table, out_of_line = self._layout, self._table, self._align(states)
        for rank in self._ranks:
            takes_turn = table.by_time(takes_part & (table.rank == rank))[layout.time[states]]
            line, slot = np.nonzero(layout.present[states] & takes_turn)
            state = states[line]
            action = layout.row_of(state, slot)
            pair = layout.pair_at[state, slot]
            if (is_idle := layout.is_idle[pair]).any():
                # An idle pair is skipped, so it is never the `previous` of another pair.
                idle, own = pair[is_idle], (state[is_idle], self._element[action[is_idle]])
                self.before[idle] = self.after[idle] = self.unmoved[own]
                self.stuck[idle] = True
                pair, state, action = pair[~is_idle], state[~is_idle], action[~is_idle]
            place = state, self._element[action]
            before = self.before[pair] = self.held[place]
            self.previous[pair] = self.last[place]
            stuck = self.stuck[pair] = self._is_outside(action, before) | out_of_line[pair]
            after = self._reachable(action, before)
            after[stuck] = before[stuck]
            self.after[pair] = after
            for fixed in pair[~layout.is_open[pair]]:
                move = layout.applied[layout.state[fixed], layout.slot[fixed]]
                self.after[fixed] = _point(self._table.actions[layout.action[fixed]], move)
                self.stuck[fixed] = False
            self.held[place], self.last[place] = self.after[pair], pair

    def _set_by_network_action(self, state: int, action: Action, move: Move) -> None:
        for element, value in positions_set(action, move).items():
            if (number := self._element_number.get(element)) is not None:
                rows = self._table.rows_at(self._layout.time[state])
                moved = self._table.actions[rows][np.argmax(self._element[rows] == number)]
                target = (None, round(value)) if moved.kind == "pst" else (value, None)
                self.held[state, number] = _point(moved, Move(moved.id, State(""), *target))
                self.last[state, number] = -1

    def _is_outside(self, action: Ints, before: Intervals) -> Flags:
        number = self._table.numbers
        cannot_hold = (number("min_change") > 0) | (number("max_change") < 0)
        return (
            (before.high < number("minimum")[action] - SAME_SETPOINT)
            | (before.low > number("maximum")[action] + SAME_SETPOINT)
            | cannot_hold[action]
        )

    def _reachable(self, action: Ints, before: Intervals) -> Intervals:
        table = self._table
        fall, rise = table.numbers("min_change"), table.numbers("max_change")
        low = before.low + np.where(table.is_pst, -np.inf, fall)[action]
        high = before.high + np.where(table.is_pst, np.inf, rise)[action]
        low_tap = np.maximum(table.numbers("min_tap")[action], before.low_tap + fall[action])
        high_tap = np.minimum(table.numbers("max_tap")[action], before.high_tap + rise[action])
        relative = table.has_taps & (np.isfinite(fall) | np.isfinite(rise))
        if relative.any():
            which = np.flatnonzero((relative & (table.taps.rising | table.taps.falling))[action])
            ends = [table.taps.angle(action[which], tap[which]) for tap in (low_tap, high_tap)]
            low[which], high[which] = np.minimum(*ends), np.maximum(*ends)
        # Holding a position is always possible, so each interval includes the one before it.
        return Intervals(
            np.minimum(before.low, np.maximum(low, table.numbers("minimum")[action])),
            np.maximum(before.high, np.minimum(high, table.numbers("maximum")[action])),
            np.minimum(before.low_tap, low_tap),
            np.maximum(before.high_tap, high_tap),
        )

    def _align(self, states: Ints) -> Flags:
        """Finds each aligned pair's leader, and returns the pairs whose group starts unequal."""
        layout, table = self._layout, self._table
        out_of_line = np.zeros(layout.size, dtype=bool)
        if not layout.host.crac_rows:
            return out_of_line
        groups, group_of = table.attribute("group")
        for group in range(len(groups)):
            is_member = table.by_time((group_of == group) & table.is_range)
            for state in states:
                pairs = layout.pair_at[state, is_member[layout.time[state]] & layout.present[state]]
                pairs = pairs[layout.is_open[pairs]]
                if len(pairs) < 2:
                    continue
                place = (state, self._element[layout.action[pairs]])
                start, last = self.held[place], self.last[place]
                if (start.low == start.high).all():
                    out_of_line[pairs] = np.ptp(start.low) > SAME_SETPOINT
                else:
                    leaders = np.where(self.leader[last] < 0, last, self.leader[last])
                    were_level = (last >= 0).all() and np.ptp(leaders) == 0
                    self.may_start_apart[pairs[1:]] = (
                        not were_level or self.may_start_apart[last].any()
                    )
                if not out_of_line[pairs[0]]:
                    self.leader[pairs[1:]] = pairs[0]
        return out_of_line


def _point(action: Action, move: Move) -> Intervals:
    setpoint, tap = move.setpoint, move.tap
    if action.taps and tap is not None:
        setpoint = action.taps.get(tap)
    elif tap is None and setpoint is not None:
        tap = action.nearest_tap(setpoint)
    return Intervals(*np.array([setpoint, setpoint, tap, tap], dtype=float))
