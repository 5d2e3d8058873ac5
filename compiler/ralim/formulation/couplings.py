"""The families of OpenRAO's constraints across times: ramps of positions, and unit commitment.

The least times are Rajan and Takriti's turn-on and turn-off inequalities. The gradients are in the
tight form that multiplies each limit by the generator's binary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Literal

from ralim.formulation import coupling_symbols as c
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    ONE,
    ZERO,
    Expr,
    Family,
    Listed,
    Over,
    Relation,
    States,
    Sum,
)
from ralim.formulation.coupling_symbols import action, g, mover, setter
from ralim.formulation.symbols import earlier, s
from ralim.ir.model import Scope
from ralim.syntax.tree import Sense

#: Starts the label of each of these families.
PREFIX = "coupling."

#: What the set-point of a range action means where a network action sets its element too.
#: `overridden`: it is the final position, if the action moves. That is how a host reads it.
#: `added`: its move counts from the network action's position, as in the day's master problem.
#: `absent`: no network action sets a position.
Setters = Literal["overridden", "added", "absent"]

#: The times that a limit is about: its own, the step from the time before, or a window.
Reach = Literal["time", "step"] | Listed

_TIMES = Over((s,), States(Scope(("preventive",))))
_ALL_DAY = (c.GENERATORS, c.NEVER_STARTED, c.NEVER_STOPPED)
_IS_ON = c.generates() + c.pumps()
_WAS_ON = c.last_generates() + c.last_pumps() + c.on_at_first()


@dataclass(frozen=True)
class Coupling(Family):
    #: None for a family that only defines a variable, and so has no part in a conflict.
    reach: Reach | None = None


@cache
def coupling_families(setters: Setters) -> tuple[Coupling, ...]:
    return (
        *_ramps(),
        *_modes(),
        *_starts_and_stops(),
        *_gradients(),
        *_gradients_of_pumps(),
        *_positions(setters),
        *(() if setters == "absent" else _shifts(setters)),
    )


def _family(
    label: str,
    left: Expr,
    sense: Sense,
    right: Expr,
    over: tuple[Over, ...],
    caption: str,
    reach: Reach | None = None,
    grid: Fraction | None = None,
) -> Coupling:
    relation = Relation(left, sense, right, grid)
    return Coupling(PREFIX + label, relation, (_TIMES, *over), caption, reach=reach)


def _generators(members: Listed = c.GENERATORS) -> tuple[Over, ...]:
    return (Over((g,), members, () if members in _ALL_DAY else (s,)),)


def _actions(members: Listed) -> tuple[Over, ...]:
    return (Over((action,), members, (s,)),)


def _ramps() -> Iterator[Coupling]:
    change = c.position() - c.last_position()
    for name, members, rise, fall, grid, subject, limit in (
        ("step", c.STEP_RANGED, c.step_rise, c.step_fall, None, "A position", "range"),
        ("taps", c.TAP_RAMPED, c.tap_rise, c.tap_fall, Fraction(1), "A tap", "gradient"),
    ):
        over = _actions(members)
        caption = f"{subject} rises from the time before by no more than its {limit} allows"
        yield _family(f"{name}_up", change, "<=", rise(), over, caption, "step", grid)
        caption = f"It falls by no more than its {limit} allows"
        yield _family(f"{name}_down", change, ">=", fall(), over, caption, "step", grid)


def _modes() -> Iterator[Coupling]:
    over, generates, pumps = _generators(), c.generates(), c.pumps()
    first = Sum((Over((action,), c.FIRST_MOVER, (g, s)),), c.key() * c.position())
    move = sym.setpoint(mover, s) - sym.previous_setpoint(mover, s)
    others = Sum((Over((mover,), c.OTHER_MOVERS, (g, s)),), c.key(mover, g, s) * move)
    caption = "A generator's power is its key times its action's position, plus other moves"
    yield _family("power", c.power() + c.trace(), "=", first + others, over, caption)
    caption = "It generates or pumps or is off"
    yield _family("one_mode", _IS_ON, "<=", ONE, over, caption)
    most = c.most() * generates - c.least_pumped() * pumps
    caption = "Its power is not above the range of that mode"
    yield _family("max_power", c.power(), "<=", most, over, caption, "time")
    least = c.least() * generates - c.most_pumped() * pumps
    yield _family("min_power", c.power(), ">=", least, over, "Nor is it below that range", "time")
    caption = "Only a generator that is off keeps a positive trace of power"
    yield _family("max_trace", c.trace(), "<=", c.highest_trace() * (1 - _IS_ON), over, caption)
    caption = "The same holds for a negative trace"
    yield _family("min_trace", c.trace(), ">=", c.lowest_trace() * (1 - _IS_ON), over, caption)


def _starts_and_stops() -> Iterator[Coupling]:
    over, start, stop = _generators(), c.start_up(), c.shut_down()
    caption = "A generator starts up when it goes from off to on, and shuts down the other way"
    yield _family("turn", start - stop, "=", _IS_ON - _WAS_ON, over, caption)
    yield _family("turn.needs", start, "<=", _IS_ON, over, "After a start-up it is on")
    yield _family("turn.unless", start, "<=", 1 - _WAS_ON, over, "Before a start-up it was off")
    caption = "A generator that may not start up never does"
    yield _family("no_start", start, "<=", ZERO, _generators(c.NEVER_STARTED), caption, "step")
    caption = "A generator that may not shut down never does"
    yield _family("no_stop", stop, "<=", ZERO, _generators(c.NEVER_STOPPED), caption, "step")
    starts: Expr = Sum((Over((earlier,), c.ON_WINDOW, (g, s)),), c.start_up(g, earlier))
    starts += c.started_before()
    caption = "A generator that has started up within its least time on is still on"
    yield _family("min_on", starts, "<=", _IS_ON, _generators(c.KEPT_ON), caption, c.ON_WINDOW)
    stops: Expr = Sum((Over((earlier,), c.OFF_WINDOW, (g, s)),), c.shut_down(g, earlier))
    stops += c.stopped_before()
    caption = "A generator that has shut down within its least rest is still off"
    over = _generators(c.KEPT_OFF)
    yield _family("min_off", stops, "<=", 1 - _IS_ON, over, caption, c.OFF_WINDOW)


def _gradients() -> Iterator[Coupling]:
    power, last, start, stop = c.power(), c.last_power(), c.start_up(), c.shut_down()
    over, most = _generators(c.RISING), c.rise() * c.generates() + c.least() * start
    caption = "The power rises by its gradient at most. A start-up ramps from the least power"
    yield _family("rise", power - last, "<=", most, over, caption, "step")
    most = c.most() * c.generates() - c.start_gap() * start
    caption = "So a start-up limits the power itself. This only helps the solver"
    yield _family("rise.start", power, "<=", most, over, caption, "step")
    over, most = _generators(c.FALLING), c.fall() * c.last_generates() + c.last_least() * stop
    caption = "The power falls by its gradient at most. A shut-down ramps to the least power"
    yield _family("fall", last - power, "<=", most, over, caption, "step")
    most = c.last_most() * c.last_generates() - c.stop_gap() * stop
    caption = "So a shut-down limits the power before it. This only helps the solver"
    yield _family("fall.stop", last, "<=", most, over, caption, "step")


def _gradients_of_pumps() -> Iterator[Coupling]:
    over, change = _generators(c.PUMPS), c.power() - c.last_power()
    generating, pumping = c.still_generates(), c.still_pumps()
    most = (
        c.rise()
        + c.least() * (c.generates() - generating)
        + c.last_least_pumped() * (c.last_pumps() - pumping)
    )
    caption = (
        "A pump's power rises by its gradient at most, beside the jumps when it begins to generate "
        "or ceases to pump"
    )
    yield _family("pump_rise", change, "<=", most, over, caption, "step")
    most = (
        c.fall()
        + c.last_least() * (c.last_generates() - generating)
        + c.least_pumped() * (c.pumps() - pumping)
    )
    caption = "It falls likewise, beside the jumps when it ceases to generate or begins to pump"
    yield _family("pump_fall", c.last_power() - c.power(), "<=", most, over, caption, "step")
    both, caption = c.generates() + c.last_generates() - 1, "To go on generating is no such jump"
    yield _family("still_generates", generating, ">=", both, over, caption)
    both, caption = c.pumps() + c.last_pumps() - 1, "Nor is it one to go on pumping"
    yield _family("still_pumps", pumping, ">=", both, over, caption)


def _positions(setters: Setters) -> Iterator[Coupling]:
    shift = ZERO if setters == "absent" else c.shift()
    for name, standing, members, caption in (
        ("setpoint", sym.standing_setpoint, c.READ_IN_MW, "A position is the element's set-point"),
        ("tap", sym.standing_tap, c.READ_IN_TAPS, "A PST's position is its tap"),
    ):
        value = standing(action, s) + shift
        yield _family(f"position.{name}", c.position(), "=", value, _actions(members), caption)


def _shifts(setters: Setters) -> Iterator[Coupling]:
    over, width = _actions(c.SETTABLE), c.shift_width()
    each_setter = Over((setter,), c.SETTERS, (action, s))
    each_mover = Over((mover,), c.MOVERS, (action, s))
    is_applied = sym.applied(setter, s)
    caption = "Without a network action that sets the element, its position has no shift"
    yield from _pinned("none", ZERO, width * Sum((each_setter,), is_applied), over, caption)
    is_free = 1 - is_applied
    caption = "Such an action shifts the position by its jump"
    if setters == "overridden":
        slack = width * (1 - sym.used(mover, s))
        words = "A range action that moves comes last, so its set-point is the position"
        yield from _pinned("moved", ZERO, slack, (*over, each_mover), words)
        is_free += Sum((each_mover,), sym.used(mover, s))
        caption = "Otherwise the network action shifts the position by its jump"
    jump = c.jump()
    yield from _pinned("set", jump, width * is_free, (*over, each_setter), caption)


def _pinned(
    label: str, value: Expr, slack: Expr, over: tuple[Over, ...], caption: str
) -> Iterator[Coupling]:
    """The shift equals `value` wherever `slack` is 0."""
    yield _family(f"shift.{label}_below", c.shift(), "<=", value + slack, over, caption)
    caption = "An equality also needs the opposite bound"
    yield _family(f"shift.{label}_above", c.shift(), ">=", value - slack, over, caption)
