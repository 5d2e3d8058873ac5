"""Which action stands in which state, and where each set-point can be when it gets there."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ralim.case import SAME_SETPOINT, Action, Case, Pair, State
from ralim.diagnostics import InputError, error
from ralim.formulation.symbols import Host
from ralim.lower.action_table import table_of
from ralim.milp import Flags, Floats, Ints
from ralim.plan import NO_MOVES, Move, Plan, positions_set

MAX_MODEL_SIZE = 30_000_000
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
    """

    def __init__(
        self,
        case: Case,
        host: Host,
        applied: Plan = NO_MOVES,
        live: Sequence[State] | None = None,
        blocked: Collection[Pair] = (),
    ) -> None:
        self.case, self.host, self.table = case, host, table_of(case)
        self.states = case.states
        if live is not None:
            self.states = tuple(dict.fromkeys(s for state in live for s in case.history(state)))
        check_size(
            len(self.states) * len(case.actions), "pairs of an action and a state", MAX_PAIRS
        )
        self.state_number = {state: number for number, state in enumerate(self.states)}
        order = {instant.id: number for number, instant in enumerate(case.instants)}
        self.instant = np.array([order[state.instant] for state in self.states], dtype=np.intp)
        # A contingency's states follow each other, unless `live` lists them out of order.
        self.parent = np.zeros(len(self.states), dtype=np.intp)
        latest: dict[str | None, int] = {}
        for number, state in enumerate(self.states):
            self.parent[number], latest[state.contingency] = (
                latest.get(state.contingency, 0),
                number,
            )
        self.live = np.full(len(self.states), live is None)
        self.live[[self.state_number[state] for state in live or ()]] = True

        self.applied = {
            (self.state_number[move.state], self.table.number[move.action]): move
            for move in applied
            if move.state in self.state_number
        }
        is_open = self._open(blocked)
        self.present = is_open.copy()
        for place in self.applied:
            is_open[place], self.present[place] = False, True
        self.size = int(np.count_nonzero(self.present))
        #: True for a pair that is to be decided, False for one that is applied.
        self.is_open: Flags = is_open[self.present]
        self.is_range: Flags = np.broadcast_to(self.table.is_range, is_open.shape)[self.present]

    @cached_property
    def state(self) -> Ints:
        return np.repeat(np.arange(len(self.states)), self.present.sum(axis=1))

    @cached_property
    def action(self) -> Ints:
        return np.broadcast_to(np.arange(self.present.shape[1]), self.present.shape)[self.present]

    @cached_property
    def pair_at(self) -> Ints:
        return np.cumsum(self.present, dtype=np.intp).reshape(self.present.shape) - 1

    def pair(self, number: int) -> Pair:
        return Pair(self.table.actions[self.action[number]].id, self.states[self.state[number]])

    def pairs(self, numbers: Ints) -> list[Pair]:
        ids, states = self.table.attribute("action")[0], self.states
        places = zip(self.action[numbers].tolist(), self.state[numbers].tolist(), strict=True)
        return [Pair(ids[action], states[state]) for action, state in places]

    @cached_property
    def positions(self) -> Positions:
        return Positions(self)

    def _open(self, blocked: Collection[Pair]) -> Flags:
        table, host = self.table, self.host
        is_open = table.available_at[self.instant]
        for number, state in enumerate(self.states if table.available_in else ()):
            is_open[number, table.available_in.get(state, [])] = True
        decided = [
            host.automatons or i.kind in ("preventive", "curative") for i in self.case.instants
        ]
        is_open[~(self.live & np.array(decided)[self.instant])] = False
        if not host.network_actions:
            is_open[:, ~table.is_range] = False
        for action, state in blocked:
            if state in self.state_number:
                is_open[self.state_number[state], table.number[action]] = False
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
        for rank in reversed(self._table.ranks):
            start, tap = (self._table.numbers(name)[rank] for name in ("initial", "initial_tap"))
            self.held[0, self._element[rank]] = Intervals(start, start, tap, tap)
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
        for speed in np.unique(speeds):
            for (at, number), move in applied.items():
                if speeds[number] == speed:
                    self._set_by_network_action(at, self._table.actions[number], move)
            self._move(states, speeds == speed)

    def _move(self, states: Ints, takes_part: Flags) -> None:
        layout, out_of_line = self._layout, self._align(states)
        for rank in (rank[takes_part[rank]] for rank in self._table.ranks):
            row, column = np.nonzero(layout.present[states][:, rank])
            state, action = states[row], rank[column]
            pair, place = layout.pair_at[state, action], (state, self._element[action])
            before = self.before[pair] = self.held[place]
            self.previous[pair] = self.last[place]
            stuck = self.stuck[pair] = self._is_outside(action, before) | out_of_line[pair]
            after = self._reachable(action, before)
            after[stuck] = before[stuck]
            self.after[pair] = after
            for fixed in pair[~layout.is_open[pair]]:
                move = layout.applied[layout.state[fixed], layout.action[fixed]]
                self.after[fixed] = _point(self._table.actions[layout.action[fixed]], move)
                self.stuck[fixed] = False
            self.held[place], self.last[place] = self.after[pair], pair

    def _set_by_network_action(self, state: int, action: Action, move: Move) -> None:
        for element, value in positions_set(action, move).items():
            if (number := self._element_number.get(element)) is not None:
                moved = self._table.actions[np.argmax(self._element == number)]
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
            members = np.flatnonzero((group_of == group) & table.is_range)
            for state in states:
                pairs = layout.pair_at[state, members[layout.present[state, members]]]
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
