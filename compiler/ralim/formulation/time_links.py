"""The families that give changes and starts their meaning, from the uses at two times.

They are listed so that each comes after every family that holds the variable it defines, and
all of them come before the links of one time.
"""

from __future__ import annotations

from collections.abc import Iterator

from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import Expr, Family, Over, Relation, Trait, Variable
from ralim.formulation.links import over_pairs
from ralim.syntax.tree import Sense

#: Starts the label of each of these families.
PREFIX = "time."


def time_links() -> Iterator[Family]:
    yield from _changed()
    yield from _change(across.setpoint_change)
    yield from _change(across.tap_change)
    yield from _either()
    used, was_used = sym.used(), across.last_used()
    applied, was_applied = sym.applied(), across.last_applied()
    for flag, now, before, words in (
        (across.started, used, was_used, "A use starts if there is one now and was none before"),
        (across.stopped, was_used, used, "A use stops if there was one before and is none now"),
        (across.switched_on, applied, was_applied, "A network action starts where it is new"),
        (across.switched_off, was_applied, applied, "A network action stops where it is undone"),
    ):
        yield from _one_but_not_the_other(flag, now, before, words)
    for size, at_start in across.AT_START.items():
        yield from _size_at_start(at_start, size)


def _family(
    label: str, left: Expr, sense: Sense, right: Expr, over: tuple[Over, ...], caption: str
) -> Family:
    return Family(PREFIX + label, Relation(left, sense, right), over, caption)


def _changed() -> Iterator[Family]:
    changed = across.changed()
    ways: tuple[tuple[across.Change, Trait, Expr, str], ...] = (
        (across.tap_change, "with_taps", changed, "A PST's tap"),
        (across.setpoint_change, "without_taps", across.least_change() * changed, "A set-point"),
    )
    for change, trait, least, subject in ways:
        up, down = change.up, change.down
        yield _family(
            f"{change.name}.link",
            up() / up.upper + down() / down.upper,
            "<=",
            changed,
            over_pairs(across.changed, trait=trait),
            f"{subject} can differ from the time before only if that counts as a change. A "
            "fraction whose divisor is 0 is left out",
        )
        yield _family(
            f"{change.name}.real",
            up() + down(),
            ">=",
            least,
            over_pairs(across.changed, converse=True, trait=trait),
            "Conversely, a change is counted only if there really is one",
        )


def _change(change: across.Change) -> Iterator[Family]:
    name, up, down, rises = change.name, change.up, change.down, change.rises()
    exact = over_pairs(up, down, converse=True)
    caption = "So that a change is not overstated, it is either up or down, never both"
    yield _family(f"{name}.only_up", up(), "<=", up.upper * rises, exact, caption)
    caption = "A change up has no downward part"
    yield _family(f"{name}.only_down", down(), "<=", down.upper * (1 - rises), exact, caption)
    yield _family(
        f"{name}.split",
        up() - down(),
        "=",
        change.of_moves + change.drift() * across.either(),
        over_pairs(up, down),
        f"A change is the move now, less the move at the time before, plus the drift. That is the "
        f"difference of the two {change.what}s if the action is used at either time, and else 0",
    )


def _either() -> Iterator[Family]:
    either, used, was_used = across.either(), sym.used(), across.last_used()
    over = over_pairs(across.either)
    caption = "The drift counts if the action is used at this time"
    yield _family("either.now", either, ">=", used, over, caption)
    yield _family("either.last", either, ">=", was_used, over, "It also counts after a use before")
    caption = "With neither use, the drift does not count"
    yield _family("either.only", either, "<=", used + was_used, over, caption)


def _one_but_not_the_other(flag: Variable, one: Expr, other: Expr, words: str) -> Iterator[Family]:
    name, exact = flag.name, over_pairs(flag, converse=True)
    yield _family(name, flag(), ">=", one - other, over_pairs(flag), words)
    caption = f"Conversely, ${flag.tex}$ is 1 only if the first of these two is 1"
    yield _family(f"{name}.needs", flag(), "<=", one, exact, caption)
    caption = "It is 1 only if the second is 0"
    yield _family(f"{name}.unless", flag(), "<=", 1 - other, exact, caption)


def _size_at_start(at_start: Variable, size: Variable) -> Iterator[Family]:
    name, exact, was_used = at_start.name, over_pairs(at_start, converse=True), across.last_used()
    least, most = size() - size.upper * was_used, size.upper * (1 - was_used)
    caption = "A start has the size of its use"
    yield _family(name, at_start(), ">=", least, over_pairs(at_start), caption)
    yield _family(f"{name}.exact", at_start(), "<=", size(), exact, "It has no more than that size")
    caption = "It has no size if the action was in use at the time before"
    yield _family(f"{name}.unless", at_start(), "<=", most, exact, caption)
