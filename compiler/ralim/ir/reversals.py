"""What `no_reversal` leaves open: a network action and a range action on one element."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.case import Action, Case, State
from ralim.ir.model import Rule
from ralim.ir.model.bodies import Exclusive, Forbid, NoReversal
from ralim.ir.selectors import Not, may_ever_select
from ralim.syntax.strings import quote_if_needed


class _Use(NamedTuple):
    action: Action
    state: State


def unseen_reversals(rules: Sequence[Rule], case: Case) -> Iterator[Diagnostic]:
    """Warn of each such pair of which one can undo the other, unless another rule prevents it."""
    guards = [rule for rule in rules if isinstance(rule.body, Exclusive | Forbid)]
    for rule in rules:
        if not isinstance(body := rule.body, NoReversal):
            continue
        for setter, mover in _setters_and_movers(case):
            unguarded = (
                (first, then)
                for first, then in _sequences(setter, mover, case)
                if may_ever_select(body.selector, then.action)
                and _binds(rule, then, case)
                and not any(_keeps_apart(guard, first, then, case) for guard in guards)
            )
            if sequence := next(unguarded, None):
                yield warning(
                    "left-out",
                    f"`{rule.name}` does not hold `{mover.id}` and `{setter.id}`, which sets its "
                    "element, against each other",
                    rule.span,
                    _remedy(*sequence, case),
                )


def _setters_and_movers(case: Case) -> Iterator[tuple[Action, Action]]:
    on_element = case.actions_by("element")
    for setter in case.actions:
        for element in setter.sets:
            yield from ((setter, mover) for mover in on_element.get(element, ()) if mover.is_range)


def _sequences(one: Action, other: Action, case: Case) -> Iterator[tuple[_Use, _Use]]:
    """Yield each way to use one of the two, and the other in a later state."""
    for contingency in case.contingencies:
        states = case.history(State(case.instants[-1].id, contingency))
        for early, late in combinations(states, 2):
            for first, then in ((one, other), (other, one)):
                if case.is_available(first, early) and case.is_available(then, late):
                    yield _Use(first, early), _Use(then, late)


def _binds(rule: Rule, use: _Use, case: Case) -> bool:
    scope = rule.scope
    return (
        use.action.tso not in scope.excepted
        and use.state.instant in scope.covered_instants(case.instants)
        and scope.covers_contingency(use.state.contingency)
    )


def _keeps_apart(rule: Rule, first: _Use, then: _Use, case: Case) -> bool:
    scope, both = rule.scope, (first, then)
    if isinstance(rule.body, Forbid):
        spared = Not(rule.body.selector)
        return any(not may_ever_select(spared, u.action) and _binds(rule, u, case) for u in both)
    assert isinstance(rule.body, Exclusive)
    counted = (
        use.action.id in rule.body.actions and use.action.tso not in scope.excepted for use in both
    )
    return (
        all(counted)
        and scope.covers_contingency(then.state.contingency)
        and any(
            {use.state.instant for use in both} <= {*scope.window(case.instants, id), id}
            for id in scope.covered_instants(case.instants)
        )
    )


def _remedy(first: _Use, then: _Use, case: Case) -> str:
    names = [quote_if_needed(use.action.id) for use in (first, then)]
    early, late = (case.instant_kinds[use.state.instant] for use in (first, then))
    if late != "curative":  # no window has both the preventive state and an automaton
        return f"rule the earlier one out: `forbid {names[0]} on {early}`"
    start = "auto" if early == "auto" else "preventive"
    return (
        f"allow only one of them: `exclusive {', '.join(names)} on curative cumulative "
        f"from {start}`"
    )
