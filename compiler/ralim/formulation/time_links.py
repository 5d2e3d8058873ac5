"""The families that give changes, starts and amendments their meaning.

They are listed so that each comes after every family that holds the variable it defines, and
all of them come before the links of one time.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import (
    Actions,
    Expr,
    Family,
    Over,
    Relation,
    Sum,
    Trait,
    Variable,
    scaled,
)
from ralim.formulation.links import keeping, over_pairs
from ralim.formulation.symbols import other, r, s
from ralim.ir.selectors import EVERY_ACTION, Names
from ralim.syntax.tree import Sense

#: Starts the label of each of these families.
PREFIX = "time."

_SHARERS = Over((other,), Actions(EVERY_ACTION, Names(), False, ("element",)), (r, s))


def time_links() -> Iterator[Family]:
    yield from _amendments()
    changes = across.tap_change.parts, across.setpoint_change.parts
    yield from _counted(
        across.changed, across.least_change(), *changes, "a change", "the time before"
    )
    yield from _change(across.setpoint_change)
    yield from _change(across.tap_change)
    yield from _either()
    used, was_used = sym.used(), across.last_used()
    words = "A use starts if there is one now and was none before"
    yield from _one_but_not_the_other(across.started, used, was_used, words)
    words = "A use stops if there was one before and is none now"
    yield from _one_but_not_the_other(across.stopped, was_used, used, words)
    yield from _switched()
    for size, at_start in across.AT_START.items():
        yield from _size_at_start(at_start, size)


def _family(
    label: str, left: Expr, sense: Sense, right: Expr, over: tuple[Over, ...], caption: str
) -> Family:
    return Family(PREFIX + label, Relation(left, sense, right), over, caption)


def _amendments() -> Iterator[Family]:
    taps, setpoints = departures = across.tap_departure, across.setpoint_departure
    words = "an amendment", "the agreed plan"
    least = across.least_amendment()
    yield from _counted(across.amended, least, taps.parts, setpoints.parts, *words)
    for parts, move, agreed_move in departures:
        yield from _one_way(parts, "an amendment")
        yield _family(
            f"{parts.name}.split",
            parts.up() - parts.down(),
            "=",
            move - agreed_move(),
            over_pairs(parts.up, parts.down),
            f"The amendment of a {parts.what} is the move, less the agreed move",
        )
    agreed, flag = across.agreed_use(), across.switching_amended
    differs = agreed + sym.applied() - scaled(Fraction(2), agreed * sym.applied())
    caption = "A network action is amended if just one of the two plans applies it"
    yield _family(flag.name, flag(), "=", differs, over_pairs(flag), caption)


def _counted(
    flag: Variable,
    shortest: Expr,
    taps: across.Difference,
    setpoints: across.Difference,
    noun: str,
    since: str,
) -> Iterator[Family]:
    """The families of a binary that is 1 exactly where a position differs from another."""
    ways: tuple[tuple[across.Difference, Trait, Expr, str], ...] = (
        (taps, "with_taps", flag(), "A PST's tap"),
        (setpoints, "without_taps", shortest * flag(), "A set-point"),
    )
    for parts, trait, least, subject in ways:
        up, down = parts.up, parts.down
        yield _family(
            f"{parts.name}.link",
            up() / up.upper + down() / down.upper,
            "<=",
            flag(),
            over_pairs(flag, trait=trait),
            f"{subject} can differ from {since} only if that counts as {noun}. A fraction whose "
            "divisor is 0 is left out",
        )
        yield _family(
            f"{parts.name}.real",
            up() + down(),
            ">=",
            least,
            over_pairs(flag, converse=True, trait=trait),
            f"Conversely, {noun} is counted only if there really is one",
        )


def _one_way(parts: across.Difference, noun: str) -> Iterator[Family]:
    name, up, down, rises = parts.name, parts.up, parts.down, parts.rises()
    exact = over_pairs(up, down, converse=True)
    caption = f"So that {noun} is not overstated, it is either up or down, never both"
    yield _family(f"{name}.only_up", up(), "<=", up.upper * rises, exact, caption)
    caption = f"{noun.capitalize()} up has no downward part"
    yield _family(f"{name}.only_down", down(), "<=", down.upper * (1 - rises), exact, caption)


def _change(change: across.Change) -> Iterator[Family]:
    name, up, down = change.parts.name, change.parts.up, change.parts.down
    yield from _one_way(change.parts, "a change")
    yield _family(
        f"{name}.split",
        up() - down(),
        "=",
        change.of_moves(r) + change.drift() * across.either(),
        over_pairs(up, down, trait="alone"),
        f"A change is the move now, less the move at the time before, plus the drift. That is the "
        f"difference of the two {change.parts.what}s if the action is used at either time, and "
        "else 0",
    )
    yield from _shared_change(change)


def _shared_change(change: across.Change) -> Iterator[Family]:
    label, up, down = f"{change.parts.name}.shared", change.parts.up, change.parts.down
    over, of_element = (
        over_pairs(up, down, trait="sharing"),
        Sum((_SHARERS,), change.of_moves(other)),
    )
    sides: tuple[tuple[str, Sense, str], ...] = (
        (
            "above",
            ">=",
            f"Actions on one element share its {change.parts.what}, so all their moves count",
        ),
        ("below", "<=", "An equality also needs the opposite bound"),
    )
    for side, sense, caption in sides:
        relation = Relation(up() - down(), sense, of_element + change.drift())
        yield Family(f"{PREFIX}{label}_{side}", relation, over, caption, only_if=across.either())
    size = up() / up.upper + down() / down.upper
    caption = "The element's other actions have no change"
    yield _family(f"{label}_once", size, "<=", across.either(), over, caption)


def _either() -> Iterator[Family]:
    either, used, was_used = across.either(), sym.used(), across.last_used()
    over = over_pairs(across.either)
    caption = "The drift counts if the action is used at this time"
    yield _family("either.now", either, ">=", used, over, caption)
    caption = "It also counts after a use before, unless another action uses the element now"
    by_others = Sum((_SHARERS,), sym.used(other, s)) - used
    yield _family("either.last", either, ">=", was_used - by_others, over, caption)
    caption = "That other action then has the element's change"
    unless = 1 - sym.used(other, s) + used
    yield _family("either.unless", either, "<=", unless, (*over, _SHARERS), caption)
    caption = "With neither use, the drift does not count"
    yield _family("either.only", either, "<=", used + was_used, over, caption)


def _switched() -> Iterator[Family]:
    yield from _one_but_not_the_other(
        across.switched_on,
        sym.applied(),
        across.was_switched,
        "A network action starts where its switching is new",
        across.last_applied(other, s) + across.last_stays(),
    )
    yield from _one_but_not_the_other(
        across.switched_off,
        across.last_applied(),
        across.is_switched,
        "A network action stops where its switching is undone",
        sym.applied(other, s) + across.stays(),
    )
    yield from keeping(across.stays, PREFIX)


def _one_but_not_the_other(
    flag: Variable, first: Expr, second: Expr, words: str, of_each_alike: Expr | None = None
) -> Iterator[Family]:
    """`of_each_alike` is the part of `second` for one action, where that sums over alike ones."""
    name, exact = flag.name, over_pairs(flag, converse=True)
    yield _family(name, flag(), ">=", first - second, over_pairs(flag), words)
    caption = f"Conversely, ${flag.tex}$ is 1 only if the first of these two is 1"
    yield _family(f"{name}.needs", flag(), "<=", first, exact, caption)
    if of_each_alike is not None:
        second, exact = of_each_alike, (*exact, across.ALIKE)
    caption = "It is 1 only if the second is 0"
    yield _family(f"{name}.unless", flag(), "<=", 1 - second, exact, caption)


def _size_at_start(at_start: Variable, size: Variable) -> Iterator[Family]:
    name, exact, was_used = at_start.name, over_pairs(at_start, converse=True), across.last_used()
    least, most = size() - size.upper * was_used, size.upper * (1 - was_used)
    caption = "A start has the size of its use"
    yield _family(name, at_start(), ">=", least, over_pairs(at_start), caption)
    yield _family(f"{name}.exact", at_start(), "<=", size(), exact, "It has no more than that size")
    caption = "It has no size if the action was in use at the time before"
    yield _family(f"{name}.unless", at_start(), "<=", most, exact, caption)
