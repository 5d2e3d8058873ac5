"""The actions of a case as arrays, made once for each case."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, reduce
from operator import attrgetter
from typing import assert_never
from weakref import WeakKeyDictionary

import numpy as np

from ralim.case import Action, Case, State
from ralim.formulation.algebra import Domain
from ralim.ir.fields import Column, value_of
from ralim.ir.selectors import AllOf, AnyOf, Compared, Like, Named, Names, Not, OfKind, Selector
from ralim.milp import Flags, Floats, Ints

_TABLES: WeakKeyDictionary[Case, ActionTable] = WeakKeyDictionary()


def table_of(case: Case) -> ActionTable:
    if case not in _TABLES:
        _TABLES[case] = ActionTable(case)
    return _TABLES[case]


def _floats(values: Iterable[float | None]) -> Floats:
    """NaN stands for a value that is not known."""
    return np.array([np.nan if value is None else value for value in values], dtype=float)


class ActionTable:
    def __init__(self, case: Case) -> None:
        self.actions = actions = tuple(case.actions)
        self.number = {action.id: number for number, action in enumerate(actions)}
        self.is_range = np.array([action.is_range for action in actions], dtype=bool)
        self.is_pst = np.array([action.kind == "pst" for action in actions], dtype=bool)
        self.has_taps: Flags = np.array([bool(action.taps) for action in actions], dtype=bool)
        self._attributes: dict[Domain, tuple[list[str], Ints]] = {}
        self._selections: dict[Selector, Flags] = {}
        self._numbers: dict[str | Column, Floats] = {}

        instants = {instant.id: number for number, instant in enumerate(case.instants)}
        usual = [instant.kind in ("preventive", "curative") for instant in case.instants]
        self.available_at = np.zeros((len(instants), len(actions)), dtype=bool)
        self.available_in: dict[State, list[int]] = {}
        for number, action in enumerate(actions):
            if action.available is None:
                self.available_at[:, number] = usual
            for place in action.available or ():
                if isinstance(place, str):
                    self.available_at[instants[place], number] = True
                else:
                    self.available_in.setdefault(place, []).append(number)

    def numbers(self, name: str | Column) -> Floats:
        """A numeric attribute, or a column, of every action."""
        if name not in self._numbers:
            number = name.number if isinstance(name, Column) else attrgetter(name)
            self._numbers[name] = _floats(map(number, self.actions))
        return self._numbers[name]

    def attribute(self, domain: Domain) -> tuple[list[str], Ints]:
        """The values that an attribute takes, and each action's: -1 where it has none."""
        if domain not in self._attributes:
            if isinstance(domain, str):
                by_action = list(
                    map(attrgetter("id" if domain == "action" else domain), self.actions)
                )
            else:
                by_action = [value_of(action, domain) for action in self.actions]
            values = [value for value in dict.fromkeys(by_action) if value is not None]
            code = {value: number for number, value in enumerate(values)}
            codes = np.array([code.get(value, -1) for value in by_action], dtype=np.intp)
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
            case Compared():
                return np.array([selector.matches(action) for action in self.actions], dtype=bool)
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
    def ranks(self) -> list[Ints]:
        """The range actions in layers, so that no layer has two on one element."""
        layers: list[list[int]] = []
        seen: dict[str, int] = {}
        for number, action in enumerate(self.actions):
            if action.is_range:
                rank = seen[action.element] = seen.get(action.element, -1) + 1
                if rank == len(layers):
                    layers.append([])
                layers[rank].append(number)
        return [np.array(layer, dtype=np.intp) for layer in layers]

    @cached_property
    def opposed(self) -> list[list[int]]:
        """For each network action, those that leave one of its elements otherwise."""
        by_effect: dict[str, dict[str | float, list[int]]] = {}
        for number, action in enumerate(self.actions):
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
            for action in self.actions
        ]

    @cached_property
    def taps(self) -> TapTable:
        return TapTable(self.actions)


class TapTable:
    """Every tap table in one array: column j is the tap `first + j`. NaN pads the rest."""

    def __init__(self, actions: tuple[Action, ...]) -> None:
        tables = [action.taps or {} for action in actions]
        self.first = np.array([min(table, default=0) for table in tables], dtype=np.intp)
        self.length = np.array([len(table) for table in tables], dtype=np.intp)
        self.width = max(2, self.length.max(initial=0))
        self.angles = np.full((len(actions), self.width), np.nan)
        for row, action, table in zip(self.angles, actions, tables, strict=True):
            row[: len(table)] = [table[tap] for tap in sorted(table)]
            if table and action.initial is not None and action.initial_tap is not None:
                # A start between two taps stands for its tap, so that it can be held.
                row[action.initial_tap - min(table)] = action.initial
        steps = np.diff(self.angles, axis=1)
        self.rising = ~(steps < 0).any(axis=1)
        self.falling = ~(steps > 0).any(axis=1)
        self.largest_step = np.fmax.reduce(abs(steps), axis=1, initial=0.0)
        gaps = np.diff(np.sort(self.angles, axis=1), axis=1)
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

    def angle(self, action: Ints, tap: Floats) -> Floats:
        column = np.nan_to_num(tap).astype(np.intp) - self.first[action]
        last = np.maximum(0, self.length[action] - 1)
        angles: Floats = self.angles[action, np.clip(column, 0, last)]
        return angles
