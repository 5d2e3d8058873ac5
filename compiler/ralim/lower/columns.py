"""Every instance that a variable could have, of which the rows then pick those they hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ralim.data.milp import Axis, Floats, Ints
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Index, Variable
from ralim.lower.frames import Frame, Key, Sets
from ralim.lower.layout import Layout, check_size


class Instances:
    """One variable's instances, numbered by a key that is made from their indices."""

    def __init__(self, variable: Variable, layout: Layout, sets: Sets) -> None:
        self.variable = variable
        self._layout, self._sets = layout, sets
        self._shape = [self._extent(key) for key in _keys(variable.indices)]
        if variable.preventive:
            self._shape[0] = len(layout.day)
        size = math.prod(self._shape)
        check_size(size, f"variables `{variable.name}`")
        self.lower: Floats = np.zeros(size)
        self.upper: Floats = np.ones(size)
        #: For a variable that stands for others: the instances whose bounds were worked out.
        self.decided = np.zeros(size, dtype=bool)
        #: The instances that a row holds, and those for which one gains from a larger value.
        self.needed = np.zeros(size, dtype=bool)
        self.converse = np.zeros(size, dtype=bool)

    def keys(self, frame: Frame, indices: tuple[Index, ...]) -> Ints:
        first, *others = _keys(indices)
        keys = frame[first]
        for key, extent in zip(others, self._shape[1:], strict=True):
            keys = keys * extent + frame[key]
        return keys

    def at_time_before(self, keys: Ints) -> Ints:
        """For a preventive variable. The keys of the first time become negative."""
        return keys - self._shape[1]

    def indices(self, keys: Ints, indices: tuple[Index, ...]) -> dict[Key, Ints]:
        if len(self._shape) == 1:
            return {_keys(indices)[0]: keys}
        codes = np.unravel_index(keys, self._shape) if len(keys) else [keys] * len(self._shape)
        return dict(zip(_keys(indices), codes, strict=True))

    def frame(self, keys: Ints) -> Frame:
        indices = self.indices(keys, self.variable.indices)
        return Frame(self._layout, indices, None, np.zeros(len(keys), dtype=np.intp))

    def _extent(self, key: Key) -> int:
        if isinstance(key, tuple):
            return self._layout.size
        if key.domain == "tap":
            return int(self._layout.table.taps.width)
        return len(self._sets.values(key.domain))


def axes(
    frame: Frame, indices: Sequence[Index], lines: Ints | slice, sets: Sets
) -> tuple[Axis, ...]:
    """The indices of some lines of a frame, for their labels: action, state, time and the rest."""
    ordered = []
    for index in sorted(indices, key=lambda index: (index.name != sym.r.name, index != sym.s)):
        codes = frame[index][lines]
        if index.domain == "tap":
            taps = codes + frame.layout.table.taps.first[frame[sym.r][lines]]
            lowest = int(taps.min(initial=0))
            ordered.append(
                Axis(index.name, range(lowest, int(taps.max(initial=0)) + 1), taps - lowest)
            )
        elif index.domain == "action":
            ordered.append(Axis(index.name, sets.values("action"), frame.layout.slot_of(codes)))
        else:
            ordered.append(Axis(index.name, sets.values(index.domain), codes))
        if index.domain == "state" and not frame.layout.day.is_one_case:
            name = "time" if index == sym.s else f"{index.name}_time"
            ordered.append(Axis(name, frame.layout.clock.times, frame.layout.time[codes]))
    return tuple(ordered)


def _keys(indices: tuple[Index, ...]) -> list[Key]:
    """An action's index and the state's that it belongs to make one key: that of their pair.

    The state comes first, so that keys keep the order of the states.
    """
    action = next((index for index in indices if index.domain == "action"), None)
    if action is None:
        return [*sorted(indices, key=lambda index: index.domain != "state")]
    state = [index for index in indices if index.domain == "state"][-1]
    return [(action, state), *(index for index in indices if index not in (action, state))]
