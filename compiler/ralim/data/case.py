"""The data that rules are applied to: actions, instants and contingencies. No grid."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast, get_args

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.data.data_frames import action_arguments, refuse_several_times

Kind = Literal["pst", "hvdc", "injection", "counter_trade", "topo"]
InstantKind = Literal["preventive", "outage", "auto", "curative"]

KINDS: tuple[Kind, ...] = get_args(Kind)
INSTANT_KINDS: tuple[InstantKind, ...] = get_args(InstantKind)

# Set-points closer than this, in degrees or MW, are the same set-point.
SAME_SETPOINT = 1e-6


class Instant(NamedTuple):
    id: str
    kind: InstantKind


def guess_instant_kind(id: str) -> InstantKind:
    """The kind of an instant that is known by its name alone."""
    return next((kind for kind in INSTANT_KINDS if id.casefold().startswith(kind[:4])), "curative")


class State(NamedTuple):
    """An instant and, after the preventive instant, a contingency."""

    instant: str
    contingency: str | None = None

    def __str__(self) -> str:
        if self.contingency is None:
            return self.instant
        return f"{self.instant} after {self.contingency}"


def as_state(given: Any) -> State:
    """Return the state for an instant's id, or for that and a contingency's."""
    parts = given if isinstance(given, tuple | list) else (given,)
    if not 1 <= len(parts) <= 2:
        raise cells.Unreadable(f"has {len(parts)} parts, where a state has one or two")
    if len(parts) == 1 or cells.is_missing(parts[1]):
        return State(cells.text(parts[0]))
    return State(cells.text(parts[0]), cells.text(parts[1]))


class Pair(NamedTuple):
    """An action in a state."""

    action: str
    state: State


@dataclass(frozen=True)
class Action:
    """A remedial action. Set-points are in degrees for a PST and in MW otherwise.

    None stands for a value that is not known, as when a CRAC is read without its network.
    For a PST with `taps`, the angles and the tap numbers are filled in from each other.
    """

    id: str
    kind: Kind
    tso: str | None = None
    _: KW_ONLY
    group: str | None = None
    #: Instant ids and states where it can be used. None: every preventive and curative state.
    available: Collection[str | State] | None = None
    minimum: float | None = None
    maximum: float | None = None
    initial: float | None = None
    #: The angle of each tap.
    taps: Mapping[int, float] | None = field(default=None, repr=False)
    min_tap: int | None = None
    max_tap: int | None = None
    initial_tap: int | None = None
    #: The range relative to the previous instant: in taps for a PST, in MW otherwise.
    min_change: float = -math.inf
    max_change: float = math.inf
    #: Range actions on one element share its set-point. The default is the action's id.
    element: str = ""
    #: The MW that the grid gains for each MW of set-point. A state's moves must add up to none.
    imbalance: float = 0.0
    #: How many switchings or settings a network action is made of.
    elementary_actions: int = 1
    #: The elements that a network action sets: to a tap for a PST, to MW otherwise.
    sets: Mapping[str, float] = field(default_factory=dict)
    #: The analyst's own columns: a text or a number for each name. None is an empty cell.
    attributes: Mapping[str, str | float | None] = field(default_factory=dict)
    #: The cost of each use.
    activation_cost: float = 0.0
    #: The cost of moving up, and down: per tap for a PST, per MW otherwise. None is not given.
    up_cost: float | None = None
    down_cost: float | None = None
    #: How a network action leaves each element: "open", "close" or a value. `sets` is added.
    effects: Mapping[str, str | float] = field(default_factory=dict)
    #: A CRAC's `speed`: in an auto state the lower one acts first. It is no field, since a host's
    #: table may have a column `speed` of its own. So `replace` drops it: see `varied`.
    _speed = 0
    #: True for a network action whose switchings and settings the network already has.
    _is_in_network = False
    #: True for such an action at a time of a day. There it is no use in the preventive state,
    #: while for one CRAC alone it counts, as in OpenRAO. Neither of the two is a field.
    _is_in_place = False
    #: The time at which a table by the hour is read for it. It is no field either: see `dated`.
    _time = cast(datetime | None, None)

    def __post_init__(self) -> None:
        self._read_fields()
        if self.kind not in KINDS:
            raise self._fault(f"its kind `{self.kind}` is none of {', '.join(KINDS)}")
        object.__setattr__(self, "element", self.element or self.id)
        if self.sets:
            object.__setattr__(self, "effects", {**self.effects, **self.sets})
        if self.taps:
            self._complete_from_taps(self.taps)
        for low, high in (
            (self.minimum, self.maximum),
            (self.min_tap, self.max_tap),
            (self.min_change, self.max_change),
        ):
            if low is not None and high is not None and not low <= high:
                raise self._fault(f"its range from {low:g} to {high:g} is empty")

    @property
    def is_range(self) -> bool:
        return self.kind != "topo"

    def nearest_tap(self, angle: float) -> int | None:
        taps = self.taps
        return min(taps, key=lambda tap: abs(taps[tap] - angle)) if taps else None

    def _read_fields(self) -> None:
        """Make each field a plain value. One that is missing, as NaN is, gets its default."""
        values = vars(self)
        for name, (read, default) in _ACTION_FIELDS.items():
            given = values[name]
            if given is default:
                continue
            if type(given) is type(default) is dict and not given:
                values[name] = {}
                continue
            try:
                is_absent = cells.is_missing if name in _NAMES else cells.is_blank
                is_left_out = default is not _REQUIRED and is_absent(given)
                values[name] = copy(default) if is_left_out else read(given)
            except cells.Unreadable as fault:
                raise self._fault(f"`{name}` {fault}") from None

    def _complete_from_taps(self, taps: Mapping[int, float]) -> None:
        if max(taps) - min(taps) + 1 != len(taps):
            raise self._fault("its tap table skips a tap")
        allowed = [
            tap
            for tap, angle in taps.items()
            if (self.min_tap is None or tap >= self.min_tap)
            and (self.max_tap is None or tap <= self.max_tap)
            and (self.minimum is None or angle >= self.minimum - SAME_SETPOINT)
            and (self.maximum is None or angle <= self.maximum + SAME_SETPOINT)
        ]
        if not allowed:
            raise self._fault("its range is empty: it holds no tap")
        start = self.initial_tap
        if start is None and self.initial is not None:
            start = self.nearest_tap(self.initial)
        if start is not None and start not in taps:
            raise self._fault(f"its initial tap {start} is not in its tap table")
        completed = {
            "min_tap": min(allowed),
            "max_tap": max(allowed),
            "minimum": min(map(taps.__getitem__, allowed)),
            "maximum": max(map(taps.__getitem__, allowed)),
            "initial_tap": start,
            "initial": taps[start] if start is not None and self.initial is None else self.initial,
        }
        vars(self).update(completed)

    def _fault(self, reason: str) -> InputError:
        return InputError(error("bad-case", f"action `{self.id}`: {reason}"))


def varied(action: Action, **changes: Any) -> Action:
    """As `replace`, which also keeps and sets what only a CRAC and its network tell."""
    private = {
        name: changes.pop(name, getattr(action, name))
        for name in ("_speed", "_is_in_network", "_is_in_place", "_time")
    }
    new = replace(action, **changes) if changes else copy(action)
    vars(new).update(private)
    return new


def dated(action: Action, time: datetime | None) -> Action:
    """Return the action as it is at a time, which picks its row in a table by the hour."""
    return varied(action, _time=time)


def _places(given: Any) -> frozenset[str | State]:
    """Return the instants and states of `available`: one, several, or those marked True."""
    if isinstance(given, State) or isinstance(cells.plain(given), str | int | float):
        given = [given]
    elif isinstance(given, Mapping) or cells.is_pandas(given, "Series"):
        marks = [(place, cells.plain(mark)) for place, mark in given.items()]
        is_by_place = all(isinstance(place, str | tuple) for place, _ in marks)
        if is_by_place and all(cells.is_missing(mark) or mark in (0, 1) for _, mark in marks):
            given = [place for place, mark in marks if not cells.is_missing(mark) and mark]
    return frozenset(map(_place, cells.listed(given)))


def _place(given: Any) -> str | State:
    if type(given) is State and type(given.instant) is type(given.contingency) is str:
        return given  # a CRAC has these by the hundred thousand
    return as_state(given) if isinstance(given, tuple | list) else cells.text(given)


def _taps(given: Any) -> dict[int, float] | None:
    if isinstance(given, list | tuple) and not given:
        return None
    is_plain = type(given) is dict and set(map(type, given)) == {int}
    if (
        is_plain
        and set(map(type, given.values())) == {float}
        and math.isfinite(sum(given.values()))
    ):
        return dict(given)  # a day has these tables by the ten thousand
    return cells.labelled(given, cells.whole, cells.finite)


def _attributes(given: Any) -> dict[str, str | float | None]:
    found = cells.labelled(given, lambda name: cells.text(name).strip(), cells.cell)
    folded = Counter(map(str.casefold, found))
    if len(folded) < len(found):
        twice = folded.most_common(1)[0][0]
        raise cells.Unreadable(f"has the label {twice!r} twice, since rules ignore letter case")
    return found


def _effects(given: Any) -> dict[str, str | float]:
    """Two spellings of "open" would count as two effects, of which one undoes the other."""
    return {
        element: effect.strip().lower() if isinstance(effect, str) else effect
        for element, effect in cells.labelled(given, cells.text, cells.cell).items()
        if effect is not None and not cells.is_blank(effect)
    }


_REQUIRED = object()
#: In a CRAC these may be blank and still be names, as they are for OpenRAO.
_NAMES = ("tso", "group")
#: How each field of an action is read, and its default.
_ACTION_FIELDS: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "id": (cells.text, _REQUIRED),
    "kind": (lambda given: cells.text(given).strip().lower(), _REQUIRED),
    "tso": (cells.text, None),
    "group": (cells.text, None),
    "available": (_places, None),
    "minimum": (cells.finite, None),
    "maximum": (cells.finite, None),
    "initial": (cells.finite, None),
    "taps": (_taps, None),
    "min_tap": (cells.whole, None),
    "max_tap": (cells.whole, None),
    "initial_tap": (cells.whole, None),
    "min_change": (cells.number, Action.min_change),
    "max_change": (cells.number, Action.max_change),
    "element": (cells.text, Action.element),
    "imbalance": (cells.finite, Action.imbalance),
    "elementary_actions": (cells.count, Action.elementary_actions),
    "sets": (lambda given: cells.labelled(given, cells.text, cells.finite), {}),
    "attributes": (_attributes, {}),
    "activation_cost": (cells.finite, Action.activation_cost),
    "up_cost": (cells.finite, None),
    "down_cost": (cells.finite, None),
    "effects": (_effects, {}),
}


def _as_action(given: Any) -> Action:
    if not isinstance(given, Action):
        raise cells.Unreadable(f"is {cells.described(given)}, where an `Action` is needed")
    return given


def _without_blank_names(action: Action) -> Action:
    """In a host's data a blank TSO or group is none, and must not tie its actions together."""
    if all(name is None or name.strip() for name in (action.tso, action.group)):
        return action
    mended = copy(action)
    vars(mended).update({name: None for name in _NAMES if cells.is_blank(vars(action)[name])})
    return mended


def _as_instant(given: Any) -> Instant:
    if not isinstance(given, tuple | list):
        return Instant(cells.text(given), guess_instant_kind(cells.text(given)))
    if len(given) != 2:
        raise cells.Unreadable(f"has {len(given)} parts, where an instant has an id and a kind")
    kind: Any = cells.text(given[1]).lower()
    return Instant(cells.text(given[0]), kind)


def _instants(given: Any) -> Any:
    """Return the ids with their kinds if these are given by label, and otherwise what is given."""
    if isinstance(given, set | frozenset) and len(given) > 1:
        raise InputError(error("bad-case", "`instants` is a set, which has no order"))
    is_by_id = cells.is_pandas(given, "Series") and given.index.dtype.kind not in "iu"
    return list(given.items()) if is_by_id or isinstance(given, Mapping) else given


def _each(name: str, given: Any, read: Callable[[Any], Any]) -> tuple[Any, ...]:
    try:
        entries = cells.listed(given)
    except cells.Unreadable as fault:
        help = "use `Case.from_frame`" if name == "actions" and cells.is_table(given) else None
        raise InputError(error("bad-case", f"`{name}` {fault}", help=help)) from None
    try:
        return tuple(map(read, entries))
    except cells.Unreadable as fault:
        raise InputError(error("bad-case", f"`{name}` has an entry that {fault}")) from None


FIELD_NAMES = frozenset(each.name for each in fields(Action))
USUAL_INSTANTS = (Instant("preventive", "preventive"), Instant("curative", "curative"))


@dataclass(frozen=True, eq=False)
class Case:
    """Actions, contingencies, and instants in their order, the preventive one first."""

    actions: Sequence[Action]
    contingencies: Sequence[str] = ()
    instants: Sequence[Instant] = USUAL_INSTANTS
    #: The file that it was read from, for messages.
    source: str | None = None
    #: The CRAC's timestamp, for rules with `during`. In a `Day`, the day's own time counts.
    time: datetime | None = field(default=None, init=False, repr=False)
    #: Actions that only other times of its day have, standing where this time's network has them.
    _absent: Sequence[Action] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        for name, given, read in (
            ("actions", self.actions, _as_action),
            ("contingencies", self.contingencies, cells.text),
            ("instants", _instants(self.instants), _as_instant),
        ):
            object.__setattr__(self, name, _each(name, given, read))
        if self.source is None:
            object.__setattr__(self, "actions", tuple(map(_without_blank_names, self.actions)))
        faults = [
            *self._repeats("action", (action.id for action in self.actions)),
            *self._repeats("contingency", self.contingencies),
            *self._repeats("instant", (instant.id for instant in self.instants)),
        ]
        kinds = [instant.kind for instant in self.instants]
        if kinds[:1] != ["preventive"] or not set(kinds[1:]) <= set(INSTANT_KINDS[1:]):
            message = "the instants must be one preventive instant, then outage, auto or curative"
            faults.append(error("bad-case", message, self.source))
        if faults := faults or self._unknown_places():
            raise InputError(*faults)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        contingencies: Iterable[str] = (),
        instants: Iterable[Instant | str] = USUAL_INSTANTS,
    ) -> Case:
        """Make a case from a DataFrame with one row for each action.

        A column that is named after a field of `Action` fills it, and any other becomes an
        attribute. The ids are the column `id`, or else the index.
        """
        bare = cls((), contingencies, instants)  # type: ignore[arg-type]
        rows = action_arguments(frame, FIELD_NAMES)
        refuse_several_times(rows)
        return cls(actions_of(rows, bare), bare.contingencies, bare.instants)

    @property
    def preventive(self) -> State:
        return State(self.instants[0].id)

    @cached_property
    def states(self) -> tuple[State, ...]:
        """The preventive state, then each contingency's states in their order."""
        later = (State(i.id, c) for c in self.contingencies for i in self.instants[1:])
        return (self.preventive, *later)

    @cached_property
    def actions_by_id(self) -> Mapping[str, Action]:
        return {action.id: action for action in self.actions}

    @cached_property
    def instant_kinds(self) -> Mapping[str, InstantKind]:
        return dict(self.instants)

    def actions_by(self, attribute: str) -> Mapping[str, list[Action]]:
        """The actions that have a `tso`, `kind`, `group` or `id`, by its value."""
        if attribute not in self._groupings:
            groups = self._groupings[attribute] = {}
            for action in self.actions:
                if (value := getattr(action, attribute)) is not None:
                    groups.setdefault(value, []).append(action)
        return self._groupings[attribute]

    @cached_property
    def _groupings(self) -> dict[str, dict[str, list[Action]]]:
        return {}

    def history(self, state: State) -> tuple[State, ...]:
        """The states that lead to this one, from the preventive state to itself."""
        ids = [instant.id for instant in self.instants]
        later = ids[1 : ids.index(state.instant) + 1]
        return (self.preventive, *(State(instant, state.contingency) for instant in later))

    def is_available(self, action: Action, state: State) -> bool:
        if action.available is None:
            return self.instant_kinds[state.instant] in ("preventive", "curative")
        return state.instant in action.available or state in action.available

    def _repeats(self, what: str, ids: Iterable[str]) -> list[Diagnostic]:
        return [
            error("duplicate-id", f"the {what} id `{id}` is used {count} times", self.source)
            for id, count in Counter(ids).items()
            if count > 1
        ]

    def _unknown_places(self) -> list[Diagnostic]:
        known = {*self.instant_kinds, *self.states}
        return [
            error("bad-case", f"action `{action.id}`: there is no `{place}`", self.source)
            for action in self.actions
            for place in sorted(set(action.available or ()) - known, key=str)
        ]


def actions_of(rows: Iterable[dict[str, Any]], bare: Case) -> list[Action]:
    """Return a data frame's rows as actions. `bare` has the states that `available` may name."""
    places: dict[str, str | State] = {str(state): state for state in bare.states}
    places |= {id: id for id in bare.instant_kinds}
    actions = []
    for row in rows:
        cell = row.get("available")
        if isinstance(cell, str):
            parts = [cell] if cell in places else map(str.strip, re.split("[,;]", cell))
            row["available"] = [places.get(part, part) for part in parts if part]
        actions.append(Action(**row))
    return actions


def as_time_of_a_day(case: Case) -> Case:
    """Return the case, with the switchings that its network already has counted as in place."""
    if not any(each._is_in_network and not each._is_in_place for each in case.actions):
        return case
    actions = [varied(a, _is_in_place=True) if a._is_in_network else a for a in case.actions]
    return with_absent(stamped(replace(case, actions=actions), case.time), case._absent)


def with_absent(case: Case, actions: Sequence[Action]) -> Case:
    """Return the case, knowing where these actions of other times stand."""
    knowing = copy(case)
    object.__setattr__(knowing, "_absent", tuple(actions))
    return knowing


def stamped(case: Case, time: datetime | None) -> Case:
    """Return the case with this timestamp."""
    if time == case.time:
        return case
    dated = copy(case)
    object.__setattr__(dated, "time", time and cells.moment(time))
    return dated
