"""The `allow` and `refuse` tests of a file: each becomes a small case and a plan to evaluate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate

from ralim.case import Action, Case, Instant, Kind, State
from ralim.diagnostics import Diagnostic, RuleError, error
from ralim.evaluate import evaluate
from ralim.ir import model
from ralim.ir.binding import Directory
from ralim.ir.selectors import Name, selects
from ralim.plan import Move, Plan
from ralim.verify.vocabulary import Vocabulary, guess_kind

_ANY_CONTINGENCY = "any contingency"
_MOST_TAPS = 1000
_KIND_OF_UNIT: dict[str | None, Kind] = {"MW": "injection", "taps": "pst", "deg": "pst"}


def run_example(
    example: model.Example, rules: model.RuleSet, crac: Case | None = None
) -> Diagnostic | None:
    """Why the test fails, or None. A CRAC tells the instants, and what a named action is."""
    try:
        case, plan, judged = _Builder(example, rules, crac).build()
    except RuleError as failure:
        return failure.diagnostics[0]
    # A cumulative rule also sees the plan from the curative instants that follow.
    later = [
        s for s in case.states if s not in judged and any(j in judged for j in case.history(s)[1:])
    ]
    broken = evaluate(rules.rules, case, plan, judged)
    broken += [
        v
        for v in evaluate([r for r in rules.rules if r.scope.cumulative], case, plan, later)
        if v.actions
    ]
    if example.allowed and broken:
        message = f"test `{example.name}` should be allowed, but {broken[0]}"
        return error("test-failed", message, example.span, "change the rule or the test")
    if not example.allowed and not broken:
        message = f"test `{example.name}` should be refused, but it keeps every rule"
        where = ", ".join(map(str, judged))
        return error("test-failed", message, example.span, f"it was tried in: {where}")
    return None


@dataclass
class _Actor:
    action: Action
    #: For each use: its state, the taps, and the degrees or MW.
    moves: list[tuple[State, int, float]] = field(default_factory=list)


class _Builder:
    def __init__(self, example: model.Example, rules: model.RuleSet, crac: Case | None) -> None:
        self._example, self._rules, self._crac = example, rules, crac
        self._words = Vocabulary(rules.rules, _mentions(example))
        self._directory = None if crac is None else Directory(crac)
        self._actors: dict[str, _Actor] = {}
        kinds = {kind for step in example.steps for kind in step.scope.kinds}
        self._instants: list[Instant] = self._words.instants(kinds, 1)
        named = [name for step in example.steps for name in step.scope.instants]
        if (
            crac
            and kinds <= set(crac.instant_kinds.values())
            and all(any(map(n.matches, crac.instant_kinds)) for n in named)
        ):
            self._instants = list(crac.instants)

    def build(self) -> tuple[Case, Plan, list[State]]:
        judged: dict[State, None] = {}
        for step in self._example.steps:
            for state in self._states(step.scope):
                judged[state] = None
                for use in step.uses:
                    for _ in range(use.times):
                        self._add(use, state)
        contingencies = dict.fromkeys(
            state.contingency for state in judged if state.contingency is not None
        )
        actions, moves = [], []
        order = [instant.id for instant in self._instants]
        for actor in self._actors.values():
            action, own = _with_positions(actor, order)
            actions.append(action)
            moves += own
        return Case(actions, list(contingencies), self._instants), Plan(moves), list(judged)

    def _states(self, scope: model.Scope) -> Iterator[State]:
        """A kind stands for its first instant; no `after`, for a contingency that no rule names."""
        ids = [next(i.id for i in self._instants if i.kind == kind) for kind in scope.kinds]
        ids += [instant.id for instant in self._instants if instant.id in scope.instants]
        after = (
            [_ANY_CONTINGENCY]
            if scope.after is None
            else [self._words.spell("contingency", n) for n in scope.after]
        )
        for id in dict.fromkeys(ids):
            yield from [State(id)] if id == self._instants[0].id else (State(id, c) for c in after)

    def _add(self, use: model.Use, state: State) -> None:
        action = self._action(use)
        actor = self._actors.setdefault(action.id, _Actor(action))
        action = actor.action
        if any(state == earlier for earlier, _, _ in actor.moves):
            raise _fault(use, f"`{action.id}` is used twice in one state")
        units = {"pst": (None, "taps", "deg"), "topo": (None,)}.get(action.kind, (None, "MW"))
        if use.unit not in units:
            raise _fault(use, f"a {action.kind} action does not move in {use.unit}")
        in_steps = action.kind in ("pst", "topo") and use.unit != "deg"
        amount = use.amount
        if amount is not None and (
            amount <= 0 or (in_steps and (amount.denominator != 1 or amount > _MOST_TAPS))
        ):
            raise _fault(
                use,
                "a move must be above 0; taps and elementary actions are whole, up to "
                f"{_MOST_TAPS}",
            )
        if action.kind == "topo":
            steps = int(amount or action.elementary_actions)
        else:
            steps = (
                int(amount)
                if amount and in_steps
                else min(_MOST_TAPS, math.ceil(self._least(action, True)))
            )
        size = amount if amount and not in_steps else self._least(action, False)
        actor.moves.append((state, steps, float(size)))

    def _least(self, action: Action, in_taps: bool) -> Fraction:
        """A move of no given size is the shortest that `min_move` permits, and 1 at least."""
        moves = (rule.body for rule in self._rules.rules if isinstance(rule.body, model.MinMove))
        return max(
            [
                Fraction(1),
                *(
                    m.amount.value
                    for m in moves
                    if (m.unit == "taps") == in_taps and selects(m.selector, action)
                ),
            ]
        )

    def _action(self, use: model.Use) -> Action:
        if use.name is None:
            base = Action(f"{use.kind} {len(self._actors) + 1}", use.kind or "topo")
        elif self._crac and self._directory and (ids := self._directory.matching("id", use.name)):
            base = self._crac.actions_by_id[ids[0]]
        else:
            id = self._words.spell("id", use.name)
            base = Action(id, _KIND_OF_UNIT.get(use.unit) or guess_kind(id))
        return Action(
            base.id,
            use.kind or base.kind,
            self._words.spell("tso", use.tso) if use.tso else base.tso,
            group=self._words.spell("group", use.group) if use.group else base.group,
            elementary_actions=base.elementary_actions,
        )


def _with_positions(actor: _Actor, order: list[str]) -> tuple[Action, list[Move]]:
    """The action with a tap table that has room for its moves, and those moves."""
    action = actor.action
    if action.kind == "topo":
        sized = Action(
            action.id, "topo", action.tso, group=action.group, elementary_actions=actor.moves[0][1]
        )
        return sized, [Move(action.id, state) for state, _, _ in actor.moves]
    moves: list[Move] = []
    angles = [0.0]
    reached: dict[str | None, tuple[int, float]] = {}
    for state, steps, size in sorted(actor.moves, key=lambda move: order.index(move[0].instant)):
        tap, setpoint = reached.get(state.contingency) or reached.get(None, (0, 0.0))
        reached[state.contingency] = tap + steps, setpoint + size
        if action.kind == "pst":
            angles += list(
                accumulate([size / steps] * (tap + steps + 1 - len(angles)), initial=angles[-1])
            )[1:]
            moves.append(Move(action.id, state, tap=tap + steps))
        else:
            moves.append(Move(action.id, state, setpoint + size))
    taps = dict(enumerate(angles)) if action.kind == "pst" else None
    return Action(
        action.id, action.kind, action.tso, group=action.group, initial=0.0, taps=taps
    ), moves


def _mentions(example: model.Example) -> Iterator[tuple[str, Name]]:
    for step in example.steps:
        yield from (("instant", name) for name in step.scope.instants)
        yield from (("contingency", name) for name in step.scope.after or ())
        for use in step.uses:
            named = (("id", use.name), ("tso", use.tso), ("group", use.group))
            yield from ((what, name) for what, name in named if name)


def _fault(use: model.Use, message: str) -> RuleError:
    return RuleError(error("bad-test", message, use.span, "mend this item of the test"))
