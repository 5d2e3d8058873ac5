"""What a host hands in for its pairs, put in their order: by its labels wherever it has any.

A label may spell a pair in several ways, and may leave out what tells no two pairs apart. Each
way is tried on all pairs at once. The input is taken only if those that fit agree.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ralim import cells
from ralim.backends.built import Library
from ralim.case import Pair, State
from ralim.diagnostics import InputError, error, warning

Key = tuple[str, ...]

_STATE_SPELLINGS: tuple[Callable[[State], tuple[str | None, ...]], ...] = (
    lambda state: state,
    lambda state: (str(state),),
    lambda state: (state.instant,),
    lambda state: (state.contingency or state.instant,),
    lambda state: (state.contingency,),
    lambda state: (),
)
#: The names of levels and columns that say which part of a pair they hold, and its place.
_PARTS = {"pair": 0, "action": 0, "id": 0, "state": 1, "instant": 1, "contingency": 2}
_SAMPLE_SIZE = 100
_CALLER = 7  # how far a warning's frame is from the host's own line


class _Labelled(NamedTuple):
    labels: list[Any]
    entries: list[Any]
    #: True if names have told which part of a label is the action, which then stands first.
    is_action_first: bool = False


@dataclass(frozen=True)
class Argument:
    """One of `setpoints`, `variations` and `network_actions`, and what it has to match."""

    name: str
    #: The attribute of `Limits` that lists its pairs, and their number.
    listing: str
    size: int
    #: Makes the pairs, which takes too long to do for a plain vector.
    pairs: Callable[[], list[Pair]]
    library: Library

    def read(self, value: Any) -> Any:
        """Return the library's vector with one entry for each pair, in their order."""
        if self.library.is_expression(value):
            shape = getattr(value, "shape", ())
            self._check_shape(shape)
            self._check_size(int(np.prod(shape)))
            return self.library.as_vector(value)
        if hasattr(value, "to_series") and hasattr(value, "coords"):  # of xarray
            value = value.to_series() if value.indexes else value.to_numpy()
        try:
            entries = self._entries(value)
        except cells.Unreadable as fault:
            raise self._fault(str(fault)) from None
        return self.library.as_vector(self._checked(entries))

    def _entries(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            if all(pair in value for pair in self.pairs()):
                return self._by_pair(value)
            return self._by_label([_of_mapping(value)])
        if cells.is_pandas(value, "Series"):
            return self._by_label([_of_series(value)], value)
        if cells.is_pandas(value, "DataFrame"):
            column = value.iloc[:, 0] if value.shape[1] == 1 else None
            return self._by_label(_of_frame(value), column)
        return self._by_position(value)

    def _by_position(self, value: Any) -> list[Any]:
        if isinstance(value, Set):
            raise self._fault("is a set, which has no order")
        if isinstance(value, np.ndarray):
            self._check_shape(value.shape)
            value = np.ravel(value).tolist()  # a masked entry becomes None
        entries = cells.listed(value)
        if entries and isinstance(entries[0], list | tuple | np.ndarray):
            entries = self._of_rows(entries)
        elif len(entries) != self.size:
            entries = self._joined(entries)
        self._check_size(len(entries))
        return entries

    def _of_rows(self, rows: list[Any]) -> list[Any]:
        """Return the entries of nested lists that are one row or one column."""
        if len(rows) == 1:
            return list(rows[0])
        if not all(isinstance(row, list | tuple | np.ndarray) and len(row) == 1 for row in rows):
            raise self._matrix_fault("a list of lists")
        return [row[0] for row in rows]

    def _joined(self, pieces: list[Any]) -> list[Any]:
        """Return the entries of CVXPY vectors that follow each other. Equal ones are a matrix."""
        shapes = [getattr(p, "shape", ()) if self.library.is_expression(p) else () for p in pieces]
        if any(len(shape) > 1 for shape in shapes) or not any(shapes):
            return pieces
        if len(set(shapes)) == 1:
            self._check_shape((len(pieces), *shapes[0]))
        return [
            entry
            for piece, shape in zip(pieces, shapes, strict=True)
            for entry in ([piece[n] for n in range(shape[0])] if shape else [piece])
        ]

    def _by_pair(self, mapping: Mapping[Any, Any]) -> list[Any]:
        if len(mapping) > self.size:
            known = set(self.pairs())
            self._warn_of_others(item for item in mapping.items() if item[0] not in known)
        return [mapping[pair] for pair in self.pairs()]

    def _by_label(self, readings: Iterable[_Labelled], column: Any = None) -> list[Any]:
        """Use the first reading that fits. A `column` with no labels is a plain vector."""
        is_plain = column is not None and _is_numbered(column.index)
        failure = None
        for labelled in readings:
            try:
                positions = _match(labelled, self.pairs())
            except cells.Unreadable as fault:
                failure = failure or fault
                continue
            if is_plain and positions != sorted(positions):
                raise cells.Unreadable(
                    "has an index of numbers that may be positions or ids: name it `action`, or "
                    "hand in a list"
                )
            others = sorted(set(range(len(labelled.entries))).difference(positions))
            self._warn_of_others((labelled.labels[n], labelled.entries[n]) for n in others)
            return [labelled.entries[position] for position in positions]
        if is_plain:
            return self._by_position(column.tolist())
        raise failure or cells.Unreadable("has no entries")

    def _warn_of_others(self, others: Iterable[tuple[Any, Any]]) -> None:
        free = [label for label, entry in others if self.library.is_expression(entry)]
        if free:
            message = (
                f"`{self.name}` has {len(free)} more than `{self.listing}`, such as that for "
                f"{free[0]!r}; no rule counts them"
            )
            help = "the action is not decided there: hold it in your model, or leave it out"
            warnings.warn(str(warning("left-out", message, help=help)), stacklevel=_CALLER)

    def _checked(self, entries: list[Any]) -> list[Any]:
        """Return the entries, if each is one expression of the library or a finite number."""
        if self.library.are_scalars(entries):
            return entries
        checked = []
        for position, entry in enumerate(entries):
            if self.library.are_scalars([entry]):
                checked.append(entry)
                continue
            constant = cells.plain(entry)
            # NaN fails this comparison too.
            if not isinstance(constant, int | float) or not abs(constant) <= sys.float_info.max:
                raise self._fault(
                    f"has an entry for {_in_words(self.pairs()[position])} that is "
                    f"{cells.described(entry)}, where a finite number or one scalar "
                    f"{self.library.name} expression is needed"
                )
            checked.append(float(constant))
        return checked

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if sum(length > 1 for length in shape) > 1:
            raise self._matrix_fault(f"of the shape {shape}")

    def _check_size(self, size: int) -> None:
        if size != self.size:
            raise self._fault(f"has {size} entries, and `{self.listing}` has {self.size}")

    def _matrix_fault(self, what: str) -> InputError:
        return self._fault(f"is {what}, and nothing tells which entry belongs to which pair")

    def _fault(self, reason: str) -> InputError:
        help = (
            f"give a vector in the order of `{self.listing}`, a mapping or a Series with those "
            "as labels, or a DataFrame of actions and states"
        )
        return InputError(error("bad-call", f"`{self.name}` {reason}", help=help))


def _of_mapping(mapping: Any) -> _Labelled:
    """Return the entries of a mapping, or of mappings within one, under their whole labels."""
    labels, entries = [], []
    for label, entry in mapping.items():
        if isinstance(entry, Mapping) or cells.is_pandas(entry, "Series"):
            inner = _of_mapping(entry)
            labels += [(label, rest) for rest in inner.labels]
            entries += inner.entries
        else:
            labels.append(label)
            entries.append(entry)
    return _Labelled(labels, entries)


def _of_series(series: Any) -> _Labelled:
    return _ordered(list(map(_levels_of(series.index), series.index)), series, series.index.names)


def _of_frame(frame: Any) -> Iterator[_Labelled]:
    """Yield the ways to read a frame: a row for each pair, or a cell for each."""
    naming = [n for n, heading in enumerate(frame.columns) if _part(heading) is not None]
    others = [n for n in range(frame.shape[1]) if n not in naming]
    if naming and len(others) == 1:
        parts = {frame.columns[n]: frame.iloc[:, n] for n in naming}
        levels = [name for name in frame.index.names if _part(name) is not None]
        parts |= {name: frame.index.get_level_values(name) for name in levels}
        yield _ordered(list(zip(*parts.values(), strict=True)), frame.iloc[:, others[0]], [*parts])
    elif naming and others:
        raise cells.Unreadable(
            f"has {len(others)} columns beside those that name a pair, where one is needed"
        )
    elif frame.shape[1] == 1:
        yield _of_series(frame.iloc[:, 0])
    rows, columns = (list(map(_levels_of(axis), axis)) for axis in frame.axes)
    yield _ordered(
        [row + column for column in columns for row in rows],
        (entry for n in range(len(columns)) for entry in frame.iloc[:, n]),
        [*frame.index.names, *frame.columns.names],
    )


def _levels_of(index: Any) -> Callable[[Any], tuple[Any, ...]]:
    return tuple if cells.is_pandas(index, "MultiIndex") else lambda label: (label,)


def _ordered(
    labels: list[tuple[Any, ...]], entries: Iterable[Any], names: Sequence[Any]
) -> _Labelled:
    """Return the labels with their levels in the order of a pair, as far as names tell it."""
    places = list(map(_part, names))
    if places.count(None) == 1 and 0 not in places:
        places[places.index(None)] = 0
    if 0 not in places:
        return _Labelled(labels, list(entries))
    ranks = [1 if place is None else place for place in places]
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    return _Labelled([tuple(label[n] for n in order) for label in labels], list(entries), True)


def _part(name: Any) -> int | None:
    return _PARTS.get(name.strip().casefold()) if isinstance(name, str) else None


def _is_numbered(index: Any) -> bool:
    """Whether this is the index that pandas gives when there are no labels."""
    is_plain = index.names == [None] and index.dtype.kind in "iu"
    return is_plain and list(index) == list(range(len(index)))


def _match(labelled: _Labelled, pairs: list[Pair]) -> list[int]:
    """Return for each pair the position of its entry."""
    at: dict[Key, int] = {}
    for position, label in enumerate(labelled.labels):
        try:
            key = _key(label)
        except cells.Unreadable as fault:
            raise cells.Unreadable(f"has a label that {fault}") from None
        if at.setdefault(key, position) != position:
            raise cells.Unreadable(f"has the label {key!r} twice")
    fitting: list[list[int]] = []
    fewest_missing = pairs
    for keys in _spellings(pairs, labelled.is_action_first, at):
        missing = [pair for pair, key in zip(pairs, keys, strict=True) if key not in at]
        fewest_missing = min(fewest_missing, missing, key=len)
        if not missing:
            fitting.append([at[key] for key in keys])
    if not fitting:
        reason = f"has no entry for {_in_words(fewest_missing[0])}"
        if at and fewest_missing is pairs:
            reason += f", nor for any other pair: its first label is {next(iter(at))!r}"
        raise cells.Unreadable(reason)
    if any(positions != fitting[0] for positions in fitting):
        raise cells.Unreadable(
            "has labels that fit the pairs in two ways: name its levels or axes `action`, "
            "`instant` and `contingency`"
        )
    return fitting[0]


def _spellings(
    pairs: list[Pair], is_action_first: bool, given: Container[Key]
) -> Iterator[list[Key]]:
    """Yield the pairs' keys in each spelling that tells them apart, and that may be in use."""
    states = list(dict.fromkeys(pair.state for pair in pairs))
    sample = pairs[:: len(pairs) // _SAMPLE_SIZE + 1]
    distinct = dict.fromkeys(
        tuple(_key(spelling(state)) for state in states) for spelling in _STATE_SPELLINGS
    )
    for state_keys in distinct:
        spelled = dict(zip(states, state_keys, strict=True))
        for join in (_action_first,) if is_action_first else (_action_first, _action_last):
            if not pairs or any(join(action, spelled[state]) in given for action, state in sample):
                keys = [join(action, spelled[state]) for action, state in pairs]
                if len(set(keys)) == len(keys):
                    yield keys


def _action_first(action: str, state: Key) -> Key:
    return (action, *state)


def _action_last(action: str, state: Key) -> Key:
    return (*state, action)


def _key(label: Any) -> Key:
    """Return a label's parts as texts, without those that are empty."""
    if type(label) is str:
        return (label,) if label else ()
    if isinstance(label, tuple):
        if all(type(part) is str and part for part in label):
            return tuple(label)
        return tuple(part for inner in label for part in _key(inner))
    return () if cells.is_missing(label) else _key(cells.text(label))


def _in_words(pair: Pair) -> str:
    return f"`{pair.action}` in {pair.state}"
