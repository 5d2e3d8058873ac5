"""The actions of a day as arrays, made once.

The table has a row for each action at each time, time by time. An action's place within one
time is its *slot*, which is the same at all times. With one time, rows and slots are the same.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, reduce
from itertools import chain
from operator import attrgetter
from typing import Any, assert_never
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ralim.data.case import Action, Case, State, dated
from ralim.data.day import Day, as_day
from ralim.data.milp import Flags, Floats, Ints
from ralim.formulation.algebra import Domain
from ralim.ir.fields import COST, Column, Field, is_by_the_hour, value_of
from ralim.ir.model import DEFAULT_INSTANT_KINDS, Amount, Term
from ralim.ir.selectors import AllOf, AnyOf, Compared, Like, Named, Names, Not, OfKind, Selector
from ralim.lower.clock import by_number

_TABLES: WeakKeyDictionary[Day, ActionTable] = WeakKeyDictionary()


def table_of(case: Case | Day) -> ActionTable:
    if (day := as_day(case)) not in _TABLES:
        _TABLES[day] = ActionTable(day)
    return _TABLES[day]


def _floats(values: Iterable[float | None]) -> Floats:
    """NaN stands for a value that is not known."""
    return np.array(list(values), dtype=float)


class ActionTable:
    def __init__(self, day: Day) -> None:
        whole = day.whole
        by_time, placed = by_number(day, whole.actions), by_number(day, whole.placed)
        self.times, self.slots = len(by_time), len(by_time[0])
        self.actions = actions = tuple(chain.from_iterable(by_time))
        self._clocks = by_number(day, whole.clocks)
        #: The slot of each id.
        self.number = {action.id: number for number, action in enumerate(by_time[0])}
        #: False for an action that its time lacks, and that has the data of another time.
        self.exists = np.ones(len(actions), dtype=bool)
        #: False for one of those whose position at its time is not known.
        self.is_placed = self.exists.copy()
        for time, own in enumerate(by_number(day, whole.cases)):
            if len(own.actions) < self.slots:
                self.exists[self.rows_at(time)] = [id in own.actions_by_id for id in self.number]
                self.is_placed[self.rows_at(time)] = [id in placed[time] for id in self.number]
        self.is_in_place: Flags = np.array([each._is_in_place for each in actions], dtype=bool)
        # What rules can tell of an action is most often the same all day, and is then read once.
        self._described = by_time[0] if len(day.outlines) == 1 else actions
        self.is_range: Flags = self._each_time([a.is_range for a in self._described], bool)
        self.is_pst: Flags = self._each_time([a.kind == "pst" for a in self._described], bool)
        self.has_taps: Flags = np.array([bool(action.taps) for action in actions], dtype=bool)
        self._attributes: dict[Domain, tuple[list[str], Ints]] = {}
        self._selections: dict[Selector, Flags] = {}
        self._numbers: dict[str | Column, Floats] = {}

        instants = {instant.id: number for number, instant in enumerate(day.instants)}
        usual = [instant.id for instant in day.instants if instant.kind in DEFAULT_INSTANT_KINDS]
        self.available_at = np.zeros((len(instants), len(actions)), dtype=bool)
        self.available_in: dict[State, list[int]] = {}
        alike: dict[Collection[str | State] | None, list[int]] = {}
        for row, action in enumerate(actions):
            alike.setdefault(action.available, []).append(row)
        for places, rows in alike.items():
            for place in usual if places is None else places:
                if isinstance(place, str):
                    self.available_at[instants[place], rows] = True
                else:
                    self.available_in.setdefault(place, []).extend(rows)

    def rows_at(self, time: int) -> slice:
        return slice(time * self.slots, (time + 1) * self.slots)

    def by_time(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each row as a matrix of times and slots."""
        return values.reshape(self.times, self.slots)

    @cached_property
    def dated(self) -> Sequence[Action]:
        """Each row's action, knowing its time."""
        return [dated(a, self._clocks[row // self.slots]) for row, a in enumerate(self.actions)]

    def _telling(self, field: Field) -> Sequence[Action]:
        """The actions on which to read a field."""
        return self.dated if is_by_the_hour(field) else self._described

    def _each_time(self, described: Sequence[Any], type: Any) -> NDArray[Any]:
        values = np.array(described, dtype=type)
        return values if len(values) == len(self.actions) else np.tile(values, self.times)

    def numbers(self, name: str | Column) -> Floats:
        """A numeric attribute, or a column, of every action."""
        if name not in self._numbers:
            if isinstance(name, Column):
                self._numbers[name] = self._each_time(
                    [*map(name.number, self._telling(name))], float
                )
            else:
                self._numbers[name] = _floats(map(attrgetter(name), self.actions))
        return self._numbers[name]

    def amounts(self, amount: Amount) -> Floats:
        """An amount for every action, or NaN where its cell is empty."""
        if amount.column is None:
            return np.full(len(self.actions), float(amount.value))
        return float(amount.value) + float(amount.scale) * self.numbers(amount.column)

    def has_negative_weight(self, terms: Sequence[Term]) -> bool:
        weights: list[str | Column] = [term.column for term in terms if term.column]
        if any(term.quantity == "cost" for term in terms):
            weights += [COST, "activation_cost", "up_cost", "down_cost"]
        return any((self.numbers(weight) < 0).any() for weight in weights)

    def attribute(self, domain: Domain) -> tuple[list[str], Ints]:
        """The values that an attribute takes, and each action's: -1 where it has none."""
        if domain not in self._attributes:
            if isinstance(domain, str):
                by_action = list(
                    map(attrgetter("id" if domain == "action" else domain), self._described)
                )
            else:
                by_action = [value_of(action, domain) for action in self._telling(domain)]
            values = [value for value in dict.fromkeys(by_action) if value is not None]
            code = {value: number for number, value in enumerate(values)}
            codes = self._each_time([code.get(value, -1) for value in by_action], np.intp)
            self._attributes[domain] = values, codes
        return self._attributes[domain]

    def counted(self, selector: Selector, excepted: Names) -> Flags:
        selected = self.selected(selector)
        return selected & ~self.selected(Named("tso", excepted)) if excepted else selected

    def selected(self, selector: Selector) -> Flags:
        if selector not in self._selections:
            self._selections[selector] = self._select(selector)
        return self._selections[selector]

    def _select(self, selector: Selector) -> Flags:
        match selector:
            case OfKind(kinds):
                values, codes = self.attribute("kind")
                hits = [value in kinds for value in values]
            case Named(field, names):
                values, codes = self.attribute(field)
                hits = [value in names for value in values]
            case Like(field):
                values, codes = self.attribute(field)
                hits = [selector.matches(value) for value in values]
            case Compared(column):
                return self._each_time([*map(selector.matches, self._telling(column))], bool)
            case Not(operand):
                return ~self.selected(operand)
            case AllOf(operands):
                return reduce(np.logical_and, map(self.selected, operands), self._all(True))
            case AnyOf(operands):
                return reduce(np.logical_or, map(self.selected, operands), self._all(False))
            case _:
                assert_never(selector)
        return np.array([*hits, False], dtype=bool)[codes]

    def _all(self, value: bool) -> Flags:
        return np.full(len(self.actions), value)

    @cached_property
    def rank(self) -> Ints:
        """Each range action's place among those of its time on its element. It is -1 for others."""
        seen: Counter[tuple[int, str]] = Counter()
        ranks = []
        for row, action in enumerate(self._described):
            place = row // self.slots, action.element
            ranks.append(seen[place] if action.is_range else -1)
            seen[place] += action.is_range
        return self._each_time(ranks, np.intp)

    @cached_property
    def opposed(self) -> list[list[int]]:
        """For each network action, the slots of those that leave one of its elements otherwise."""
        return self._related(_opposed)

    @cached_property
    def alike(self) -> list[list[int]]:
        """For each network action, the slots of those that do just the same, its own among them."""
        return self._related(_alike)

    def _related(self, among: Callable[[Sequence[Action]], list[list[int]]]) -> list[list[int]]:
        times = range(self.times)
        return [slots for time in times for slots in among(self.actions[self.rows_at(time)])]

    @cached_property
    def taps(self) -> TapTable:
        return TapTable(self)


def _opposed(actions: Sequence[Action]) -> list[list[int]]:
    by_effect: dict[str, dict[str | float, list[int]]] = {}
    for number, action in enumerate(actions):
        for element, effect in action.effects.items():
            by_effect.setdefault(element, {}).setdefault(effect, []).append(number)
    return [
        sorted(
            {
                number
                for element, effect in action.effects.items()
                for other_effect, numbers in by_effect[element].items()
                if other_effect != effect
                for number in numbers
            }
        )
        for action in actions
    ]


def _alike(actions: Sequence[Action]) -> list[list[int]]:
    by_effects: dict[object, list[int]] = {}
    slots = []
    for number, action in enumerate(actions):
        effects = frozenset(() if action.is_range else action.effects.items())
        slots.append(by_effects.setdefault(effects or number, []))
        slots[-1].append(number)
    return slots


def _distinct_tables(actions: Sequence[Action], slots: int) -> tuple[list[Action], list[int]]:
    """Return the actions whose taps differ from those at the time before, and each row's."""
    distinct: list[Action] = []
    kept: list[int] = []
    for row, action in enumerate(actions):
        if row >= slots and action.taps == actions[row - slots].taps:
            kept.append(kept[row - slots])
        else:
            kept.append(len(distinct))
            distinct.append(action)
    return distinct, kept


class TapTable:
    """Every tap table in one array: column j is the tap `first + j`. NaN pads the rest."""

    def __init__(self, of: ActionTable) -> None:
        actions, (distinct, kept) = of.actions, _distinct_tables(of.actions, of.slots)
        tables = [action.taps or {} for action in distinct]
        self.first = np.array([min(table, default=0) for table in tables], dtype=np.intp)[kept]
        self.length = np.array([len(table) for table in tables], dtype=np.intp)[kept]
        self.width = max(2, self.length.max(initial=0))
        angles = np.full((len(tables), self.width), np.nan)
        for row, table in zip(angles, tables, strict=True):
            row[: len(table)] = [table[tap] for tap in sorted(table)]
        self.angles = angles[kept]
        # A start between two taps stands for its tap, so that it can be held.
        start, tap = of.numbers("initial"), of.numbers("initial_tap")
        rows = np.flatnonzero(of.has_taps & ~np.isnan(start + tap))
        self.angles[rows, tap[rows].astype(np.intp) - self.first[rows]] = start[rows]
        steps = np.diff(self.angles, axis=1)
        self.rising = ~(steps < 0).any(axis=1)
        self.falling = ~(steps > 0).any(axis=1)
        self.largest_step = np.fmax.reduce(abs(steps), axis=1, initial=0.0)
        self._sorted_angles = np.sort(self.angles, axis=1)
        gaps = np.diff(self._sorted_angles, axis=1)
        self.smallest_step = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        span = np.fmax.reduce(self.angles, axis=1) - np.fmin.reduce(self.angles, axis=1)
        self.average_step: Floats = np.nan_to_num(span / np.maximum(1, self.length - 1))

        last = self.angles[np.arange(len(actions)), np.maximum(0, self.length - 1)]
        self.slope: Floats = (last - self.angles[:, 0]) / np.maximum(1, self.length - 1)
        off_line = self.angles - self.slope[:, None] * (self.first[:, None] + np.arange(self.width))
        high, low = np.fmax.reduce(off_line, axis=1), np.fmin.reduce(off_line, axis=1)
        self.origin: Floats = (high + low) / 2
        self.spread: Floats = (high - low) / 2

    @cached_property
    def allowed(self) -> list[Floats]:
        """Each action's angles in rising order."""
        return [
            np.unique(row[:length]) for row, length in zip(self.angles, self.length, strict=True)
        ]

    def nearest(self, action: Ints, angle: Floats) -> Floats:
        """Return the angle of each action's nearest tap: the lower, at a tie."""
        angles = self._sorted_angles[action]
        gaps = np.nan_to_num(abs(angles - angle[:, None]), nan=np.inf)
        nearest: Floats = angles[np.arange(len(action)), gaps.argmin(axis=1)]
        return nearest

    def angle(self, action: Ints, tap: Floats) -> Floats:
        column = np.nan_to_num(tap).astype(np.intp) - self.first[action]
        last = np.maximum(0, self.length[action] - 1)
        angles: Floats = self.angles[action, np.clip(column, 0, last)]
        return angles
