"""The data that rules are applied to: actions, instants and contingencies. No grid."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, get_args

from ralim.diagnostics import Diagnostic, InputError, error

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

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise self._fault(f"its kind `{self.kind}` is none of {', '.join(KINDS)}")
        if isinstance(self.available, str | State):
            object.__setattr__(self, "available", [self.available])
        if self.available is not None:
            places = (each if isinstance(each, str) else State(*each) for each in self.available)
            object.__setattr__(self, "available", frozenset(places))
        object.__setattr__(self, "element", self.element or self.id)
        given = (self.minimum, self.maximum, self.initial, *(self.taps or {}).values())
        if not all(value is None or math.isfinite(value) for value in given):
            raise self._fault("a set-point is not a finite number")
        costs = (self.activation_cost, self.up_cost, self.down_cost)
        if not all(cost is None or math.isfinite(cost) for cost in costs):
            raise self._fault("a cost is not a finite number")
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
            "minimum": min(taps[tap] for tap in allowed),
            "maximum": max(taps[tap] for tap in allowed),
            "initial_tap": start,
            "initial": taps[start] if start is not None and self.initial is None else self.initial,
        }
        for name, value in completed.items():
            object.__setattr__(self, name, value)

    def _fault(self, reason: str) -> InputError:
        return InputError(error("bad-case", f"action `{self.id}`: {reason}"))


def _as_instant(given: Instant | str) -> Instant:
    return Instant(given, guess_instant_kind(given)) if isinstance(given, str) else Instant(*given)


_USUAL_INSTANTS = (Instant("preventive", "preventive"), Instant("curative", "curative"))


@dataclass(frozen=True, eq=False)
class Case:
    """Actions, contingencies, and instants in their order, the preventive one first."""

    actions: Sequence[Action]
    contingencies: Sequence[str] = ()
    instants: Sequence[Instant] = _USUAL_INSTANTS
    #: The file that it was read from, for messages.
    source: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.contingencies, str) or isinstance(self.instants, str):
            raise InputError(
                error("bad-case", "contingencies and instants are lists, not one text")
            )
        object.__setattr__(self, "actions", tuple(self.actions))
        object.__setattr__(self, "contingencies", tuple(self.contingencies))
        object.__setattr__(self, "instants", tuple(map(_as_instant, self.instants)))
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
