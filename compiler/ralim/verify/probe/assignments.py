"""Without a CRAC, a named action's kind, TSO and group are unknown. List the assignments to try.

A named action is one action, so a case cannot hold a copy of it in every class. Each assignment
of the named actions to classes gives a case of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, product
from typing import Any, NamedTuple

from ralim.data.case import KINDS, Action, Case, Kind
from ralim.ir.binding import findings
from ralim.ir.model import RuleSet
from ralim.ir.selectors import Selector, may_ever_select, possible_kinds
from ralim.verify.probe.columns import Attributes
from ralim.verify.probe.needs import Needs
from ralim.verify.vocabulary import guess_kind

MAX_ASSIGNMENTS = 48


class ActionClass(NamedTuple):
    """All that a rule can tell about an action, but for its id."""

    kind: Kind
    tso: str | None
    group: str | None
    attributes: Attributes = ()

    def action(self, id: str) -> Action:
        return Action(id, self.kind, self.tso, group=self.group, attributes=dict(self.attributes))


#: The class of each named action.
Assignment = dict[str, ActionClass]


def likely_assignment(ids: Sequence[str], needs: Needs, attributes: Attributes) -> Assignment:
    """Give each action the kind that the rules' units, or else its name, suggest."""
    sized = [
        (limit.unit, t.selector)
        for limit in needs.limits
        if limit.is_variation
        for t in limit.terms
    ]
    sized += [(move.unit, move.selector) for move in needs.moves]
    sized += [("taps", term.selector) for term in needs.terms if term.quantity == "tap"]
    by_name = [(unit, selector) for unit, selector in sized if "topo" in possible_kinds(selector)]

    def kind_of(id: str) -> Kind:
        for unit, selector in by_name:
            kind: Kind = "injection" if unit == "MW" else "pst"
            if guess_kind(id) in ("topo", "pst") and may_ever_select(selector, Action(id, kind)):
                return kind
        return guess_kind(id)

    return {id: ActionClass(kind_of(id), None, None, attributes) for id in ids}


def tries_all(ids: Sequence[str], classes: Sequence[ActionClass]) -> bool:
    return bool(len(classes) ** len(ids) <= MAX_ASSIGNMENTS)


def assignments_to_try(
    ids: Sequence[str], classes: Sequence[ActionClass], needs: Needs
) -> list[Assignment]:
    """List every assignment where they are few, and otherwise a sample. The likely one is first."""
    likely = likely_assignment(ids, needs, classes[0].attributes)
    if not ids:
        return [likely]
    tried = chain(_extremes(ids, classes, needs), _spread(ids, classes))
    if tries_all(ids, classes):
        tried = chain(
            dict(zip(ids, each, strict=True)) for each in product(classes, repeat=len(ids))
        )
    distinct = {
        tuple(assignment.items()): assignment
        for assignment in islice(tried, 4 * MAX_ASSIGNMENTS)
        if assignment != likely
    }
    return [
        likely,
        *islice(
            (assignment for assignment in distinct.values() if _keeps_units(assignment, needs)),
            MAX_ASSIGNMENTS,
        ),
    ]


def with_noted(assignment: Assignment, noted: Mapping[str, Mapping[str, str | None]]) -> Assignment:
    """The assignment with what a table notes about its actions in place of the guesses."""

    def corrected(guess: ActionClass, fields: Mapping[str, str | None]) -> ActionClass:
        kind = (fields.get("kind") or "").casefold()
        known: dict[str, Any] = {**fields, "kind": kind if kind in KINDS else guess.kind}
        return guess._replace(**known)

    return {
        id: corrected(guess, noted[id]) if noted.get(id) else guess
        for id, guess in assignment.items()
    }


def _extremes(
    ids: Sequence[str], classes: Sequence[ActionClass], needs: Needs
) -> Iterator[Assignment]:
    """Yield, for each of the last rules, the assignments that it counts the most and the least."""
    for rule in reversed(needs.rules[-3:]):
        selectors = list(rule.selectors())
        counts = {id: [_times_selected(c.action(id), selectors) for c in classes] for id in ids}
        for pick in (max, min):
            yield {id: classes[counts[id].index(pick(counts[id]))] for id in ids}


def _times_selected(action: Action, selectors: Sequence[Selector]) -> int:
    return sum(may_ever_select(selector, action) for selector in selectors)


def _spread(ids: Sequence[str], classes: Sequence[ActionClass]) -> Iterator[Assignment]:
    """Yield assignments to one class, then to neighbouring classes, then to classes far apart."""
    for stride in (0, 1, len(classes) // 3 + 1):
        for start in range(len(classes)):
            yield {id: classes[(start + n * stride) % len(classes)] for n, id in enumerate(ids)}


def _keeps_units(assignment: Assignment, needs: Needs) -> bool:
    if not needs.quantities & {"variation", "tap"}:
        return True
    case = Case([action_class.action(id) for id, action_class in assignment.items()])
    found = findings(RuleSet(tuple(needs.rules)), case, for_any_day=True)
    return all(each.code != "unit-mismatch" for each in found)
