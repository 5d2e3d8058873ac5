"""The data and the variables that link each time of a day to the time before it, and to the
agreed plan.

Time is one more index: each state belongs to one time, and these are for preventive states.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Alike, Expr, Index, Neighbour, Over, Parameter, Sum, Variable
from ralim.formulation.symbols import other, r, s
from ralim.ir.model import Collection

_SETPOINT = sym.setpoint.unit


def _data(name: str, tex: str, meaning: str, unit: str) -> Parameter:
    return Parameter(name=name, tex=tex, indices=(r, s), meaning=meaning, unit=unit)


def _variable(name: str, tex: str, meaning: str, **more: Any) -> Variable:
    more.setdefault("type", "continuous")
    return Variable(name=name, tex=tex, indices=(r, s), meaning=meaning, **more)


def _last(of: Variable, tex: str, meaning: str, previous: bool = False) -> Neighbour:
    return Neighbour(
        name=f"last_{'previous_' * previous}{of.name}",
        tex=tex,
        indices=(r, s),
        meaning=f"{meaning}; left out at the first time, and before the action is first available",
        unit=of.unit,
        of=of,
        path=("last", "previous") if previous else ("last",),
    )


length = Parameter(
    name="length", tex=r"\ell", indices=(s,), meaning="how long the time of $s$ lasts", unit="h"
)
step = Parameter(
    name="step",
    tex=r"\ell^{\text{last}}",
    indices=(s,),
    meaning="the hours from the time before to that of $s$; at the first time, its own length",
    unit="h",
)

last_used = _last(sym.used, r"\delta^{\text{last}}", "1 if $r$ was used at the time before")
last_applied = _last(sym.applied, r"u^{\text{last}}", "1 if $a$ was applied at the time before")

stays = _variable(
    "stays",
    r"\mathrm{stays}",
    "1 if the switching of $a$ is in place and no action undoes that, else 0",
    upper=sym.in_place(),
    network=True,
)
last_stays = Neighbour(
    name="last_stays",
    tex=r"\mathrm{stays}^{\text{last}}",
    indices=(r, s),
    meaning=r"the value of $\mathrm{stays}$ at the time before; left out at the first time",
    of=stays,
    path=("last",),
)
#: The network actions that make the same switching as `r`, itself among them.
ALIKE = Over((other,), Alike(), (r, s))
#: At least 1 if the grid has a network action's switching, now and at the time before, else 0.
is_switched = Sum((ALIKE,), sym.applied(other, s)) + stays()
was_switched = Sum((ALIKE,), last_applied(other, s)) + last_stays()

started = _variable("started", r"\mathrm{start}", "1 if the use of $r$ starts in $s$, else 0")
stopped = _variable("stopped", r"\mathrm{stop}", "1 if the use of $r$ stops in $s$, else 0")
switched_on = _variable(
    "switched_on",
    r"\mathrm{on}",
    "1 if $a$ is applied in $s$ and the grid lacked its switching at the time before, else 0",
    network=True,
)
switched_off = _variable(
    "switched_off",
    r"\mathrm{off}",
    "1 if $a$ was applied at the time before and the grid lacks its switching in $s$, else 0",
    network=True,
)
changed = _variable(
    "changed", r"\chi", "1 if the range action $r$ changes in $s$, else 0", type="binary"
)
either = _variable(
    "either",
    r"\mathrm{either}",
    "1 if $r$ is used in $s$, or was at the time before and no action has taken over its element, "
    "else 0",
)
least_change = _data(
    "least_change",
    r"C^{\min}",
    "the shortest real change: 1 MW, or 0.1 degrees for a PST with no table of taps",
    _SETPOINT,
)


class Difference(NamedTuple):
    """How far a set-point, or a tap, lies above or below another: the last, or the agreed one."""

    name: str
    what: str
    reach_up: Parameter
    reach_down: Parameter
    up: Variable
    down: Variable
    rises: Variable


class Change(NamedTuple):
    """A change of the set-point, or of the tap, from the time before."""

    parts: Difference
    #: An action's move now, less its move at the time before.
    of_moves: Callable[[Index], Expr]
    drift: Parameter


class Departure(NamedTuple):
    """An amendment of the set-point, or of the tap."""

    parts: Difference
    move: Expr
    agreed_move: Parameter


def _difference(name: str, what: str, unit: str, letter: str, noun: str, since: str) -> Difference:
    ways = (("up", "+", "rises"), ("down", "-", "falls"))
    reach_up, reach_down = (
        _data(
            f"{name}_reach_{way}",
            rf"\overline{{{letter}}}^{{{sign}}}",
            f"the furthest that the action's ranges let the {what} change {way}wards from {since}"
            + ", with the drift" * (noun == "change"),
            unit,
        )
        for way, sign, _ in ways
    )
    up, down = (
        _variable(
            f"{name}_{way}",
            f"{letter}^{{{sign}}}",
            f"how far the {what} of $r$ {verb} from {since}; 0 if it is no {noun}",
            unit=unit,
            upper=reach(),
        )
        for (way, sign, verb), reach in zip(ways, (reach_up, reach_down), strict=True)
    )
    rises = _variable(
        f"{name}_rises",
        rf"\sigma^{{{letter}}}",
        f"1 if the {what} rises from {since}, 0 if it falls",
        type="binary",
    )
    return Difference(name, what, reach_up, reach_down, up, down, rises)


def _change(name: str, what: str, position: Variable, start: Neighbour, letter: str) -> Change:
    unit, mark = position.unit, "" if position is sym.setpoint else r"\tau"
    now = _last(position, rf"{position.tex}^{{\text{{last}}}}", f"the {what} at the time before")
    own = _last(
        position,
        rf"{position.tex}^{{\text{{own, last}}}}",
        f"the network's own {what} at the time before",
        previous=True,
    )
    drift = _data(
        f"{name}_drift",
        rf"\mathrm{{drift}}{f'^{{{mark}}}' if mark else ''}",
        f"how far the network's own {what} has risen since the time before; 0 at the first time",
        unit,
    )

    def of_moves(action: Index) -> Expr:
        return position(action, s) - start(action, s) - now(action, s) + own(action, s)

    return Change(
        _difference(name, what, unit, letter, "change", "the time before"), of_moves, drift
    )


def _departure(
    name: str, what: str, position: Variable, start: Neighbour, letter: str
) -> Departure:
    agreed_move = _data(
        f"{name}_agreed",
        rf"{letter}^{{\text{{agreed}}}}",
        f"the agreed {what} of $r$ less the network's own; 0 if the agreed plan does not use $r$",
        position.unit,
    )
    parts = _difference(name, what, position.unit, letter, "amendment", "the agreed plan")
    return Departure(parts, position() - start(), agreed_move)


setpoint_change = _change("change", "set-point", sym.setpoint, sym.previous_setpoint, "C")
tap_change = _change("tap_change", "tap", sym.tap, sym.previous_tap, "K")
setpoint_departure = _departure("amendment", "set-point", sym.setpoint, sym.previous_setpoint, "E")
tap_departure = _departure("tap_amendment", "tap", sym.tap, sym.previous_tap, "F")

_UNREACHED = "It is 0 at a time that the agreed plan does not reach"
amended = _variable(
    "amended",
    r"\mu",
    f"1 if the range action $r$ is amended in $s$, else 0. {_UNREACHED}",
    type="binary",
)
switching_amended = _variable(
    "switching_amended",
    r"\nu",
    f"1 if the network action $a$ is amended in $s$, else 0. {_UNREACHED}",
    network=True,
)
agreed_use = _data(
    "agreed_use",
    r"u^{\text{agreed}}",
    "1 if the agreed plan applies $a$ in $s$ and the network lacks its switching, else 0",
    "",
)
least_amendment = _data(
    "least_amendment",
    r"E^{\min}",
    "the shortest real amendment: 1 MW, or 0.1 degrees for a PST with no table of taps",
    _SETPOINT,
)

#: For each size of a use, the variable that has it at a start, and is 0 at other times.
AT_START = {
    size: _variable(
        f"start_{size.name}",
        tex,
        f"${size.tex}$ if the use of $r$ starts in $s$, else 0",
        unit=size.unit,
        upper=size.upper,
    )
    for size, tex in (
        (sym.variation, r"\mathrm{startMove}"),
        (sym.increase, r"\mathrm{startMove}^{+}"),
        (sym.decrease, r"\mathrm{startMove}^{-}"),
        (sym.steps, r"\mathrm{startTaps}"),
        (sym.taps_up, r"\mathrm{startTaps}^{+}"),
        (sym.taps_down, r"\mathrm{startTaps}^{-}"),
    )
}

_AtPair = Callable[[Index, Index], Expr]


class Sizes(NamedTuple):
    """What the aggregates count of an action in one collection."""

    used: Variable
    applied: _AtPair
    variation: _AtPair
    increase: Variable
    decrease: Variable
    steps: _AtPair
    taps_up: Variable
    taps_down: Variable


def _both(first: Variable, second: Variable) -> _AtPair:
    return lambda action, state: first(action, state) + second(action, state)


def _differences(flag: Variable, switched: _AtPair, setpoint: Difference, tap: Difference) -> Sizes:
    variation, steps = _both(setpoint.up, setpoint.down), _both(tap.up, tap.down)
    return Sizes(flag, switched, variation, setpoint.up, setpoint.down, steps, tap.up, tap.down)


SIZES: dict[Collection, Sizes] = {
    "actions": Sizes(sym.used, sym.applied, *AT_START),
    "starts": Sizes(started, switched_on, *AT_START.values()),
    "changes": _differences(
        changed, _both(switched_on, switched_off), setpoint_change.parts, tap_change.parts
    ),
    "amendments": _differences(
        amended, switching_amended, setpoint_departure.parts, tap_departure.parts
    ),
}
#: The actions in use, and those whose switching needs no use.
IN_FORCE = SIZES["actions"]._replace(applied=_both(sym.applied, sym.kept))
