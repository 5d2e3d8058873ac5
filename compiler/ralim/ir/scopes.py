"""The clauses of a rule or of a test's step, resolved to a scope."""

from __future__ import annotations

from collections.abc import Iterable

from ralim.base.diagnostics import error, warning
from ralim.data.case import INSTANT_KINDS, InstantKind
from ralim.ir import model, suspicions
from ralim.ir.definitions import Definitions, repeated
from ralim.ir.selectors import Like, Name, Names, folded
from ralim.ir.times import intervals_of
from ralim.syntax import tree


def scope_of(
    clauses: Iterable[tree.Clause], definitions: Definitions, kind: str | None = None
) -> model.Scope:
    """`kind` is the keyword of the rule that has these clauses, and None for a test's step."""
    traits = model.TRAITS[kind] if kind else None
    given: dict[str, tree.Clause] = {}
    for clause in clauses:
        keyword = clause.keyword
        key = "cumulative" if keyword.text == "per_state" else keyword.text
        if (first := given.setdefault(key, clause)) is not clause:
            what = "`cumulative` or `per_state`" if key == "cumulative" else f"`{key}`"
            definitions.report(repeated(what, keyword.span, first.keyword.span))
    if traits and traits.looks_back and (idle := given.pop("cumulative", None)):
        message = f"`{kind}` always looks at all the earlier states, so this has no effect"
        definitions.report(warning("idle-clause", message, idle.keyword.span, "remove it"))
    lists = {key: definitions.names(clause.names) for key, clause in given.items()}
    for key, names in lists.items():
        for name in () if given[key].like else names:
            suspicions.about_clause(key, name, definitions, in_test=kind is None)

    kinds: tuple[InstantKind, ...] = model.DEFAULT_INSTANT_KINDS
    if "on" in lists:
        named = {_kind(name) for name in lists["on"]}
        kinds = tuple(each for each in INSTANT_KINDS if each in named)
    elif "after" in lists:
        kinds = ("curative",)
    instants = Names(tuple(name for name in lists.get("on", ()) if not _kind(name)))
    if "after" in lists and kinds == ("preventive",) and not instants:
        message = "the preventive state comes before any contingency"
        help = "remove `after`, or write `on curative`"
        definitions.report(error("bad-clause", message, given["after"].keyword.span, help))
    reading = given.get("cumulative")
    scope = model.Scope(
        kinds,
        instants,
        _contingencies(given["after"], lists["after"]) if "after" in given else None,
        lists.get("except", Names()),
        None if reading is None else reading.keyword.text == "cumulative",
        _start(reading, lists["cumulative"], definitions) if reading and reading.names else None,
        intervals_of(given["during"].intervals, definitions) if "during" in given else (),
    )
    if reading and scope.cumulative and "on" in given:
        _check_window(scope, reading, traits is None or traits.adds_up, definitions)
    return scope


def _kind(name: Name) -> InstantKind | None:
    kinds = (kind for kind in INSTANT_KINDS if kind == folded(name.text))
    return None if name.exact else next(kinds, None)


def _contingencies(clause: tree.Clause, names: Names) -> Names | model.Contingencies:
    if clause.like:
        patterns = tuple(Like("id", word.text, word.span) for word in clause.names)
        return model.Contingencies(Names(), patterns, clause.negated)
    return model.Contingencies(names, (), negated=True) if clause.negated else names


def _start(
    clause: tree.Clause, names: Names, definitions: Definitions
) -> InstantKind | Name | None:
    if len(names) == 1:
        return _kind(names.items[0]) or names.items[0]
    message = f"counting starts at one instant, and this set has {len(names)}"
    definitions.report(error("type-mismatch", message, clause.names[0].span, "name the instant"))
    return None


def _check_window(
    scope: model.Scope, clause: tree.Clause, adds_up: bool, definitions: Definitions
) -> None:
    at = clause.keyword.span
    first = INSTANT_KINDS.index(scope.start) if isinstance(scope.start, str) else 0
    if scope.start and not scope.instants and set(scope.kinds).isdisjoint(INSTANT_KINDS[first:]):
        message = "counting starts after every state that this rule is on"
        definitions.report(error("bad-clause", message, at, "start at an earlier instant"))
    is_on_both = "preventive" in scope.kinds and ("curative" in scope.kinds or scope.instants)
    if is_on_both and scope.start is None and adds_up:
        message = "this limits the preventive state and the curative states each alone"
        help = "to count them together, write `on curative cumulative from preventive`"
        definitions.report(warning("separate-counts", message, at, help))
