"""Guesses at what the actions that rules name are. Each is one action, so of one class."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import Any, NamedTuple

from ralim.case import KINDS, Action, Case, Kind
from ralim.ir.binding import findings
from ralim.ir.model import RuleSet
from ralim.ir.selectors import Selector, possible_kinds, selects
from ralim.verify.probe.columns import Attributes
from ralim.verify.probe.needs import Needs
from ralim.verify.vocabulary import guess_kind

MAX_CASTS = 48


class ActionClass(NamedTuple):
    kind: Kind
    tso: str | None
    group: str | None
    attributes: Attributes = ()

    def action(self, id: str) -> Action:
        return Action(id, self.kind, self.tso, group=self.group, attributes=dict(self.attributes))


Cast = dict[str, ActionClass]


def likely_cast(ids: Sequence[str], needs: Needs, attributes: Attributes) -> Cast:
    """The kinds that the rules' units, or else the names, suggest."""
    sized = [
        (each.unit, t.selector) for each in needs.limits if each.is_variation for t in each.terms
    ]
    sized += [(move.unit, move.selector) for move in needs.moves]
    by_name = [(unit, each) for unit, each in sized if "topo" in possible_kinds(each)]

    def kind_of(id: str) -> Kind:
        for unit, selector in by_name:
            kind: Kind = "injection" if unit == "MW" else "pst"
            if guess_kind(id) in ("topo", "pst") and selects(selector, Action(id, kind)):
                return kind
        return guess_kind(id)

    return {id: ActionClass(kind_of(id), None, None, attributes) for id in ids}


def casts(ids: Sequence[str], classes: Sequence[ActionClass], needs: Needs) -> list[Cast]:
    """Every assignment where they are few, and otherwise a spread of them."""
    likely = likely_cast(ids, needs, classes[0].attributes)
    if not ids:
        return [likely]
    tried = chain(_favoured(ids, classes, needs), _spread(ids, classes))
    if len(classes) ** len(ids) <= MAX_CASTS:
        tried = chain(
            dict(zip(ids, each, strict=True)) for each in product(classes, repeat=len(ids))
        )
    distinct = {
        tuple(cast.items()): cast for cast in islice(tried, 4 * MAX_CASTS) if cast != likely
    }
    return [
        likely,
        *islice((cast for cast in distinct.values() if _keeps_units(cast, needs)), MAX_CASTS),
    ]


def with_noted(cast: Cast, noted: Mapping[str, Mapping[str, str | None]]) -> Cast:
    """The assignment with what a table notes about its actions in place of the guesses."""

    def corrected(guess: ActionClass, fields: Mapping[str, str | None]) -> ActionClass:
        kind = (fields.get("kind") or "").casefold()
        known: dict[str, Any] = {**fields, "kind": kind if kind in KINDS else guess.kind}
        return guess._replace(**known)

    return {
        id: corrected(guess, noted[id]) if noted.get(id) else guess for id, guess in cast.items()
    }


def _favoured(ids: Sequence[str], classes: Sequence[ActionClass], needs: Needs) -> Iterator[Cast]:
    """For each of the last rules, the cast that it counts the most, and the one it counts least."""
    for rule in reversed(needs.rules[-3:]):
        selectors = list(rule.selectors())
        counts = {id: [_times_selected(c.action(id), selectors) for c in classes] for id in ids}
        for pick in (max, min):
            yield {id: classes[counts[id].index(pick(counts[id]))] for id in ids}


def _times_selected(action: Action, selectors: Sequence[Selector]) -> int:
    return sum(selects(selector, action) for selector in selectors)


def _spread(ids: Sequence[str], classes: Sequence[ActionClass]) -> Iterator[Cast]:
    """All of one class, then neighbours in the list of classes, then classes far apart."""
    for stride in (0, 1, len(classes) // 3 + 1):
        for start in range(len(classes)):
            yield {id: classes[(start + n * stride) % len(classes)] for n, id in enumerate(ids)}


def _keeps_units(cast: Cast, needs: Needs) -> bool:
    if "variation" not in needs.quantities:
        return True
    case = Case([own.action(id) for id, own in cast.items()])
    return all(each.code != "unit-mismatch" for each in findings(RuleSet(tuple(needs.rules)), case))
