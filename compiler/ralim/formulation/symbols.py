"""The indices, input data and variables that every formulation shares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ralim.formulation.algebra import Domain, Index, Neighbour, Parameter, Variable


@dataclass(frozen=True)
class Host:
    """What the model that receives the rows brings, and what it leaves to them."""

    setpoints: bool = True
    variations: bool = False
    network_actions: bool = False
    #: Add rows for what the CRAC itself asks: relative ranges, aligned groups, balance.
    crac_rows: bool = False
    #: Add rows that keep every PST on a tap, and give every range action its binary.
    real_taps: bool = False
    #: Let the actions of an auto instant be decided too.
    automatons: bool = False


#: No host at all: the rows alone describe every plan.
STANDALONE = Host(network_actions=True, crac_rows=True, real_taps=True, automatons=True)

r = Index("action", "r", "action")
other = Index("other", "r'", "action")
s = Index("state", "s", "state")
earlier = Index("earlier", "s'", "state")
t = Index("tap", "t", "tap")
GROUP_INDEX: dict[Domain, Index] = {
    "tso": Index("tso", "o", "tso"),
    "kind": Index("kind", "k", "kind"),
    "group": Index("group", "g", "group"),
    "id": Index("id", "a", "id"),
}
#: For a count of distinct values inside a rule that is grouped by the same attribute.
INNER_INDEX: dict[Domain, Index] = {
    "tso": Index("counted_tso", "o'", "tso"),
    "id": Index("counted_id", "a'", "id"),
}

_SETPOINT = "degrees or MW"


def group_index(domain: Domain) -> Index:
    """The index of the groups of a `per`. A column's is named after it in the rows' labels."""
    if domain in GROUP_INDEX:
        return GROUP_INDEX[domain]
    name = str(domain)
    is_taken = any(name == index.name for index in (r, other, s, earlier, *GROUP_INDEX.values()))
    return Index(f"column {name}" if is_taken else name, "v", domain)


def _data(
    name: str, tex: str, meaning: str, unit: str = _SETPOINT, by_state: bool = True
) -> Parameter:
    indices = (r, s) if by_state else (r,)
    return Parameter(name=name, tex=tex, indices=indices, meaning=meaning, unit=unit)


def _variable(name: str, tex: str, meaning: str, **more: Any) -> Variable:
    return Variable(name=name, tex=tex, indices=(r, s), meaning=meaning, **more)


lowest = _data("lowest", r"\alpha^{\min}", "Lowest set-point that the action can reach")
highest = _data("highest", r"\alpha^{\max}", "Highest set-point that the action can reach")
reach_up = _data("reach_up", r"U", "Longest move up, from the lowest previous set-point")
reach_down = _data("reach_down", r"D", "Longest move down, from the highest previous set-point")
reach = _data("reach", r"L", "Longest move in either direction")
lowest_tap = _data("lowest_tap", r"\tau^{\min}", "Lowest tap that the PST can reach", "taps")
highest_tap = _data("highest_tap", r"\tau^{\max}", "Highest tap that the PST can reach", "taps")
tap_reach = _data("tap_reach", r"L^{\tau}", "Longest move of the PST", "taps")
correction = _data(
    "correction", "c", "Correction: 30% of the average tap step of a PST, else 0", by_state=False
)
least_move = _data("least_move", "m", "Shortest real move: one tap, or 1 MW")
elementary = _data("elementary", "e", "Elementary actions in a network action", "", False)
activation_cost, up_cost, down_cost = (
    Parameter(name=name, tex=tex, indices=(r,), meaning=meaning, signed=True)
    for name, tex, meaning in (
        ("activation_cost", r"\kappa", "Cost of one use of the action"),
        ("up_cost", r"\kappa^{+}", "Cost of moving up: per tap for a PST, else per MW"),
        ("down_cost", r"\kappa^{-}", "Cost of moving down: per tap for a PST, else per MW"),
    )
)
tap_origin = _data(
    "tap_origin",
    r"\theta_{0}",
    "Angle of tap 0 on the line through the tap table",
    "degrees",
    False,
)
tap_slope = _data("tap_slope", r"\theta_{1}", "Angle per tap on that line", "degrees", False)
tap_spread = _data(
    "tap_spread",
    r"\rho",
    "Distance from that line within which an angle counts as the tap's",
    "degrees",
    False,
)
cell_low = Parameter(
    name="cell_low",
    tex=r"\theta^{\min}",
    indices=(r, t),
    meaning="Lowest angle that counts as this tap",
    unit="degrees",
)
cell_high = Parameter(
    name="cell_high",
    tex=r"\theta^{\max}",
    indices=(r, t),
    meaning="Highest angle that counts as this tap",
    unit="degrees",
)
tap_number = Parameter(name="tap_number", tex="t")

range_minimum = _data(
    "range_minimum", r"\underline{\alpha}", "Lower end of the range", by_state=False
)
range_maximum = _data(
    "range_maximum", r"\overline{\alpha}", "Upper end of the range", by_state=False
)
min_change = _data(
    "min_change", r"\underline{d}", "Longest move down in one instant", "taps", False
)
max_change = _data("max_change", r"\overline{d}", "Longest move up in one instant", "taps", False)
imbalance = _data("imbalance", "b", "Net injection per MW of set-point", "")

setpoint = _variable(
    "setpoint",
    r"\alpha",
    "Set-point of a range action",
    type="continuous",
    unit=_SETPOINT,
    lower=lowest(),
    upper=highest(),
    given=True,
)
applied = _variable(
    "applied",
    "u",
    "1 if the network action is applied. A constant, unless the host model has a binary for it",
    type="binary",
    given=True,
)
up = _variable("up", r"\Delta^{+}", "Move up", type="continuous", unit=_SETPOINT, upper=reach_up())
down = _variable(
    "down", r"\Delta^{-}", "Move down", type="continuous", unit=_SETPOINT, upper=reach_down()
)
variation = _variable(
    "variation",
    r"\Delta A",
    "Absolute variation from the previous state",
    type="continuous",
    unit=_SETPOINT,
    upper=reach(),
)
increase = _variable(
    "increase",
    r"\Delta A^{+}",
    "Increase of the set-point from the previous state",
    type="continuous",
    unit=_SETPOINT,
    upper=reach_up(),
)
decrease = _variable(
    "decrease",
    r"\Delta A^{-}",
    "Decrease of the set-point from the previous state",
    type="continuous",
    unit=_SETPOINT,
    upper=reach_down(),
)
moves_up = _variable("moves_up", r"\delta^{+}", "1 if the range action moves up", type="binary")
moves_down = _variable(
    "moves_down", r"\delta^{-}", "1 if the range action moves down", type="binary"
)
used = _variable("used", r"\delta", "1 if the range action is used", type="binary")
rises = _variable("rises", r"\sigma", "1 if the set-point rises, 0 if it falls", type="binary")
tap = _variable(
    "tap",
    r"\tau",
    "Tap of a PST",
    type="integer",
    unit="taps",
    lower=lowest_tap(),
    upper=highest_tap(),
)
steps = _variable(
    "steps",
    r"\Delta T",
    "Taps moved from the previous state",
    type="continuous",
    unit="taps",
    upper=tap_reach(),
)
taps_up, taps_down = (
    _variable(name, tex, meaning, type="continuous", unit="taps", upper=tap_reach())
    for name, tex, meaning in (
        ("taps_up", r"\Delta T^{+}", "Taps moved up from the previous state"),
        ("taps_down", r"\Delta T^{-}", "Taps moved down from the previous state"),
    )
)
tap_rises = _variable(
    "tap_rises", r"\sigma^{\tau}", "1 if the tap rises, 0 if it falls", type="binary"
)
at_tap = Variable(
    name="at_tap", tex="z", indices=(r, s, t), meaning="1 if the PST is on this tap", type="binary"
)

previous_setpoint = Neighbour(
    name="previous_setpoint",
    tex=r"\alpha^{\mathrm{prev}}",
    indices=(r, s),
    meaning=(
        "Set-point of the action's element in the previous state. A constant where nothing could "
        "move it"
    ),
    unit=_SETPOINT,
    of=setpoint,
    path=("previous",),
)
previous_tap = Neighbour(
    name="previous_tap",
    tex=r"\tau^{\mathrm{prev}}",
    indices=(r, s),
    meaning="Tap of the PST in the previous state",
    unit="taps",
    of=tap,
    path=("previous",),
)
