"""The sets, data and variables of OpenRAO's constraints across times.

All of them belong to preventive states. They are indexed by an action's id and not by a pair,
because a constraint also reads the position of an action that cannot be used at that time.
"""

from __future__ import annotations

from typing import Any

from ralim.formulation.algebra import Index, Listed, Neighbour, Tabulated, Variable
from ralim.formulation.symbols import s

g = Index("generator", "g", "generator")
action = Index("action", "r", "id")
mover = Index("mover", "r'", "action")
setter = Index("setter", "a", "action")

_POSITION = "taps or MW"


def _set(name: str, stem: str, label: str, meaning: str) -> Listed:
    return Listed(name, rf"\mathrm{{{stem}}}" + (rf"^{{\text{{{label}}}}}" * bool(label)), meaning)


def _generators(name: str, label: str, which: str) -> Listed:
    return _set(name, "G", label, f"the generators {which}")


_LATER = "; none at the first time, unless it has a past"
GENERATORS = _generators("generators", "", "under constraints")
NEVER_STARTED = _generators("never_started", "no start", "whose startUpAllowed is false")
NEVER_STOPPED = _generators("never_stopped", "no stop", "whose shutDownAllowed is false")
KEPT_ON = _generators("kept_on", "min on", "whose minOnTime is longer than the step to $s$")
KEPT_OFF = _generators("kept_off", "min off", "whose least rest is longer than the step to $s$")
RISING, FALLING = (
    _generators(name, way, f"with {key} that cannot pump in $s$ or at the time before{_LATER}")
    for name, way, key in (
        ("rising", "up", "an upwardPowerGradient"),
        ("falling", "down", "a downwardPowerGradient"),
    )
)
PUMPS = _generators(
    "ramped_pumps", "pump", f"with a gradient that can pump in $s$ or at the time before{_LATER}"
)
ON_WINDOW, OFF_WINDOW = (
    _set(
        f"{way}_window",
        "Recent",
        way,
        f"the state $s$, and the preventive states that begin less than {hours} before it",
    )
    for way, hours in (("on", "the minOnTime of $g$"), ("off", "the least rest of $g$"))
)
FIRST_MOVER = _set(
    "first_mover", "INJ", "first", "just the CRAC's first injection action that moves $g$"
)
OTHER_MOVERS = _set(
    "other_movers",
    "INJ",
    "other",
    "the injection actions available in $s$ that move $g$ with other keys than the first does",
)
STEP_RANGED = _set(
    "step_ranged", "RA", "step", f"the actions with a range relativeToPreviousTimeStep{_LATER}"
)
TAP_RAMPED = _set("tap_ramped", "PST", "gradient", f"the PSTs with a tap gradient{_LATER}")
READ_IN_TAPS = _set("read_in_taps", "PST", "read", "the PSTs whose position a constraint reads")
READ_IN_MW = _set(
    "read_in_mw", "NonPST", "read", "the range actions, but PSTs, whose position a constraint reads"
)
SETTABLE = _set(
    "settable",
    "RA",
    "set",
    "the range actions whose position a constraint reads and a network action of $s$ can set",
)
SETTERS = Listed(
    "setters",
    r"\mathrm{NA}^{\text{set}}",
    "the network actions, still to be decided in $s$, that set the element of $r$",
    network=True,
)
MOVERS = _set("movers", "RA", "move", "the range actions available in $s$ on the element of $r$")


def _data(name: str, tex: str, meaning: str, unit: str = "MW", *of: Index) -> Tabulated:
    return Tabulated(name=name, tex=tex, indices=(*(of or (g,)), s), meaning=meaning, unit=unit)


def _of_action(name: str, tex: str, meaning: str, unit: str = _POSITION) -> Tabulated:
    return _data(name, tex, meaning, unit, action)


def _variable(name: str, tex: str, meaning: str, of: Index = g, **more: Any) -> Variable:
    more.setdefault("type", "continuous")
    return Variable(name=name, tex=tex, indices=(of, s), meaning=meaning, preventive=True, **more)


def _last(of: Variable) -> Neighbour:
    return Neighbour(
        name=f"last_{of.name}",
        tex=rf"{of.tex}^{{\text{{last}}}}",
        indices=of.indices,
        meaning=f"the value of ${of.tex}$ at the time before; left out where there is none",
        unit=of.unit,
        of=of,
        path=("last",),
    )


step_rise, step_fall = (
    _of_action(f"step_{way}", tex, f"the {end} of the range relativeToPreviousTimeStep, if given")
    for way, tex, end in (("rise", r"D^{+}", "max"), ("fall", r"D^{-}", "min"))
)
_PER_STEP = "times the hours since the time before; unlimited if it is not given"
tap_rise = _of_action("tap_rise", r"T^{+}", f"the upwardTapGradient {_PER_STEP}", "taps")
tap_fall = _of_action("tap_fall", r"T^{-}", f"the downwardTapGradient {_PER_STEP}", "taps")
lowest_position = _of_action("lowest_position", r"\xi^{\min}", "the lowest position within reach")
highest_position = _of_action(
    "highest_position", r"\xi^{\max}", "the highest position within reach"
)
lowest_shift = _of_action("lowest_shift", r"\eta^{\min}", "the lowest of the jumps $J$, or 0")
highest_shift = _of_action("highest_shift", r"\eta^{\max}", "the highest of the jumps $J$, or 0")
shift_width = _of_action("shift_width", "W", "the width of the interval that holds 0 and all jumps")
jump = _data(
    "jump",
    "J",
    "the jump: where the network action puts the element of $r$, less where it stood",
    _POSITION,
    setter,
    action,
)
key = _data("key", "k", "the key of $g$ in the injection action", "", action, g)

least = _data("least", r"P^{\min}", "the least that $g$ generates: the larger of minP and 1.001 MW")
most = _data("most", r"P^{\max}", "the most that $g$ generates: maxP, or less if out of reach")
least_pumped = _data(
    "least_pumped",
    r"Q^{\min}",
    "the least that $g$ takes when it pumps: the larger of 1.001 MW and minus maxP",
)
most_pumped = _data(
    "most_pumped", r"Q^{\max}", "the most that $g$ takes: minus minP, or less if out of reach"
)
last_least = _data("last_least", r"P^{\text{min, last}}", "the least power at the time before")
last_most = _data(
    "last_most", r"P^{\text{max, last}}", "the most that $g$ generates at the time before"
)
last_least_pumped = _data(
    "last_least_pumped", r"Q^{\text{min, last}}", "the least pumped power at the time before"
)
lowest_power = _data("lowest_power", r"\underline{p}", "the lowest power within the actions' reach")
highest_power = _data(
    "highest_power", r"\overline{p}", "the highest power within the actions' reach"
)
lowest_trace, highest_trace = (
    _data(f"{end}_trace", tex, f"the power of $g$ in the network if it is {span} MW, else 0")
    for end, tex, span in (
        ("lowest", r"\underline{e}", "from $-0.499$ to 0"),
        ("highest", r"\overline{e}", "from 0 to 0.499"),
    )
)
can_pump = _data("can_pump", r"\overline{\pi}", "1 if $g$ can pump in $s$, else 0", "")
on_at_first = _data(
    "on_at_first",
    r"\gamma^{0}",
    "1 if $s$ is the first time, with no past, and its network has $g$ on, else 0",
    "",
)
started_before, stopped_before = (
    _data(
        f"{deed}_before",
        rf"\beta^{{{sign},\text{{past}}}}",
        f"1 if the last turn of $g$ in the past was a {turn}, less than {hours} before $s$, else 0",
        "",
    )
    for deed, sign, turn, hours in (
        ("started", "+", "start-up", "its minOnTime"),
        ("stopped", "-", "shut-down", "its least rest"),
    )
)
rise = _data("rise", r"R^{+}", f"the upwardPowerGradient {_PER_STEP}")
fall = _data("fall", r"R^{-}", f"the size of the downwardPowerGradient {_PER_STEP}")
start_gap = _data("start_gap", r"H^{+}", r"$P^{\max} - P^{\min} - R^{+}$, or 0 if that is negative")
stop_gap = _data(
    "stop_gap",
    r"H^{-}",
    r"$P^{\text{max, last}} - P^{\text{min, last}} - R^{-}$, or 0 if that is negative",
)

position = _variable(
    "position",
    r"\xi",
    "where the element of $r$ stands in $s$: its tap for a PST, else its set-point",
    action,
    unit=_POSITION,
    lower=lowest_position(),
    upper=highest_position(),
)
shift = _variable(
    "shift",
    r"\eta",
    "what a network action that is not applied beforehand adds to the position of $r$",
    action,
    unit=_POSITION,
    lower=lowest_shift(),
    upper=highest_shift(),
)
power = _variable(
    "power",
    "p",
    "the power of $g$ in $s$ if it is on, else 0. It is negative when $g$ pumps",
    unit="MW",
    lower=lowest_power(),
    upper=highest_power(),
)
trace = _variable(
    "trace",
    "e",
    "the trace of power that $g$ keeps from its network while it is off",
    unit="MW",
    lower=lowest_trace(),
    upper=highest_trace(),
)
generates = _variable("generates", r"\gamma", "1 if $g$ generates in $s$, else 0", type="binary")
pumps = _variable("pumps", r"\pi", "1 if $g$ pumps in $s$, else 0", type="binary", upper=can_pump())
start_up = _variable("start_up", r"\beta^{+}", "1 if $g$ starts up in $s$, else 0")
shut_down = _variable("shut_down", r"\beta^{-}", "1 if $g$ shuts down in $s$, else 0")
still_generates = _variable(
    "still_generates", r"\gamma^{\text{both}}", "1 if $g$ generates in $s$ and at the time before"
)
still_pumps = _variable(
    "still_pumps", r"\pi^{\text{both}}", "1 if $g$ pumps in $s$ and at the time before"
)
last_position, last_power, last_generates, last_pumps = map(
    _last, (position, power, generates, pumps)
)
