"""The `allow` and `refuse` tests of a file: each becomes a small case and a plan to evaluate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction

from ralim.case import KINDS, Action, Case, Instant, Kind, State
from ralim.day import Day, DayPlan, outlines, plan_from, timed_moves
from ralim.diagnostics import Diagnostic, RuleError, error
from ralim.evaluate import Violation, evaluate
from ralim.ir import model
from ralim.ir.binding import Directory, Subject
from ralim.ir.selectors import Name, Names, possible_kinds, selects
from ralim.plan import Move, Plan
from ralim.verify.probe.days import hours_of_test
from ralim.verify.vocabulary import Vocabulary, guess_kind

#: The states that a test names, for each of its times.
_Judged = dict[datetime | None, dict[State, None]]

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
    broken: list[Violation] = []
    lacks: list[Diagnostic] = []
    for rule in rules.rules:
        try:
            broken += _violations(rule, case, plan, judged)
        except RuleError as failure:
            lacks += failure.diagnostics
    if lacks and not broken:
        message = f"test `{example.name}` cannot be judged: {lacks[0].message}"
        return error("bad-test", message, example.span, "name an action that has this number")
    if example.allowed and broken:
        message = f"test `{example.name}` should be allowed, but {broken[0]}"
        return error("test-failed", message, example.span, "change the rule or the test")
    if not example.allowed and not broken:
        message = f"test `{example.name}` should be refused, but it keeps every rule"
        states = dict.fromkeys(state for each in judged.values() for state in each)
        help = f"it was tried in: {', '.join(map(str, states))}"
        if isinstance(case, Case) and any(rule.is_timed for rule in rules.rules):
            help += "; without `during`, a test is of one hour that no rule names"
        if crac is None and any(map(_rests_on_crac, rules.rules)):
            help += "; without `--crac`, no action has the CRAC's costs or undoes another"
        return error("test-failed", message, example.span, help)
    return None


def _violations(
    rule: model.Rule, case: Case | Day, plan: Plan | DayPlan, judged: _Judged
) -> list[Violation]:
    """A rule of one moment is judged only where the test says what is done."""
    one = outlines(case)[0]
    if rule.is_across_times:
        is_judged = any(one.preventive in states for states in judged.values())
        return evaluate([rule], case, plan) if is_judged else []
    states = list(dict.fromkeys(state for each in judged.values() for state in each))
    found = evaluate([rule], case, plan, states)
    found = [v for v in found if State(v.instant, v.contingency) in judged.get(v.time, ())]
    if rule.scope.cumulative or rule.positions:
        later = _following(one, states, rule.scope.start is not None or bool(rule.positions))
        moved = {move.action for _, move in timed_moves(plan)}
        found += [
            each
            for each in evaluate([rule], case, plan, later)
            if moved.intersection(each.actions) and each.time in judged
        ]
    return found


def _rests_on_crac(rule: model.Rule) -> bool:
    if isinstance(rule.body, model.NoReversal):
        return "topo" in possible_kinds(rule.body.selector)
    return any(term.quantity == "cost" for term in rule.terms)


def _following(case: Case, judged: list[State], with_preventive: bool) -> list[State]:
    """The states after the judged ones, from which a cumulative rule sees the plan too."""
    first = 0 if with_preventive else 1
    return [
        state
        for state in case.states
        if state not in judged and any(earlier in judged for earlier in case.history(state)[first:])
    ]


@dataclass
class _Actor:
    action: Action
    #: By time and state: the taps, and the degrees or MW. A move down is negative.
    moves: dict[tuple[datetime | None, State], tuple[int, float]] = field(default_factory=dict)


class _Builder:
    def __init__(self, example: model.Example, rules: model.RuleSet, crac: Case | None) -> None:
        self._example, self._rules, self._crac = example, rules, crac
        self._words = Vocabulary(rules.rules, _mentions(example))
        self._directory = None if crac is None else Directory(crac)
        self._actors: dict[str, _Actor] = {}
        kinds = {kind for step in example.steps for kind in step.scope.kinds}
        starts = {start for rule in rules.rules if isinstance(start := rule.scope.start, str)}
        self._instants: list[Instant] = self._words.instants(kinds | starts, 1)
        named = [name for step in example.steps for name in step.scope.instants]
        if (
            crac
            and kinds <= set(crac.instant_kinds.values())
            and all(any(map(n.matches, crac.instant_kinds)) for n in named)
        ):
            self._instants = list(crac.instants)

    def build(self) -> tuple[Case | Day, Plan | DayPlan, _Judged]:
        judged: _Judged = {}
        day, by_step = hours_of_test(self._example, self._rules.rules)
        for step, times in zip(self._example.steps, by_step, strict=True):
            for state in self._states(step.scope):
                for time in times:
                    judged.setdefault(time, {})[state] = None
                for use in step.uses:
                    for _ in range(use.times):
                        self._add(use, state, times)
        for name in (name for rule in self._rules.rules for name in rule.standing):
            action = self._action(model.Use(name=name))
            self._actors.setdefault(action.id, _Actor(action))
        states = (state for each in judged.values() for state in each)
        contingencies = dict.fromkeys(s.contingency for s in states if s.contingency is not None)
        actions = [
            replace(actor.action, elementary_actions=next(iter(actor.moves.values()))[0])
            if actor.moves and not actor.action.is_range
            else actor.action
            for actor in self._actors.values()
        ]
        one = Case(actions, list(contingencies) or [_ANY_CONTINGENCY], self._instants)
        case = Day(dict.fromkeys(day, one)) if day else one
        return case, plan_from(case, _moves(self._actors.values(), one)), judged

    def _states(self, scope: model.Scope) -> Iterator[State]:
        """A kind stands for its first instant; no `after`, for a contingency that no rule names."""
        ids = [next(i.id for i in self._instants if i.kind == kind) for kind in scope.kinds]
        ids += [instant.id for instant in self._instants if instant.id in scope.instants]
        after = (
            [_ANY_CONTINGENCY]
            if not isinstance(scope.after, Names)
            else [self._words.spell("contingency", n) for n in scope.after]
        )
        for id in dict.fromkeys(ids):
            yield from [State(id)] if id == self._instants[0].id else (State(id, c) for c in after)

    def _add(self, use: model.Use, state: State, times: Sequence[datetime | None]) -> None:
        action = self._action(use)
        actor = self._actors.setdefault(action.id, _Actor(action))
        action = actor.action
        if any((time, state) in actor.moves for time in times):
            raise _fault(use, f"`{action.id}` is used twice in one state")
        units = {"pst": (None, "taps", "deg"), "topo": (None,)}.get(action.kind, (None, "MW"))
        if use.unit not in units:
            raise _fault(use, f"a {action.kind} action does not move in {use.unit}")
        in_steps = action.kind in ("pst", "topo") and use.unit != "deg"
        amount = None if use.amount is None else abs(use.amount)
        sign = -1 if (use.amount or 0) < 0 else 1
        if sign < 0 and not action.is_range:
            raise _fault(use, "a network action does not move down")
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
        actor.moves |= {(time, state): (sign * steps, sign * float(size)) for time in times}

    def _least(self, action: Action, in_taps: bool) -> Fraction:
        """A move of no given size is the shortest that `min_move` permits, and 1 at least."""
        moves = (rule.body for rule in self._rules.rules if isinstance(rule.body, model.MinMove))
        return max(
            [
                Fraction(1),
                *(
                    m.amount.of(action) or Fraction(0)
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
            base = self._without_crac(use.name, use.unit)
        return Action(
            base.id,
            use.kind or base.kind,
            self._words.spell("tso", use.tso) if use.tso else base.tso,
            group=self._words.spell("group", use.group) if use.group else base.group,
            # With no tap table, a move may have any number of taps and any angle.
            initial=0.0,
            initial_tap=0,
            element=base.element,
            elementary_actions=base.elementary_actions,
            attributes=base.attributes,
            activation_cost=base.activation_cost,
            up_cost=base.up_cost,
            down_cost=base.down_cost,
            effects=base.effects,
        )

    def _without_crac(self, name: Name, unit: str | None) -> Action:
        """A named action as the file's table notes it, or as its unit or its name suggest."""
        table, id = self._rules.table, self._words.spell("id", name)
        if id not in table.rows:
            id = next((row for row in table.rows if name.matches(row)), id)
        noted = table.crac_fields(id)
        kind = next((kind for kind in KINDS if kind == (noted.get("kind") or "").casefold()), None)
        kind = kind or _KIND_OF_UNIT.get(unit) or guess_kind(id)
        for limit in (
            limit for rule in self._rules.rules if id in rule.standing for limit in rule.limits
        ):
            if kind == "topo" and any(term.quantity in model.POSITIONS for term in limit.terms):
                kind = "pst" if limit.unit == "deg" or not limit.is_variation else "injection"
        return Action(id, kind, noted.get("tso"), group=noted.get("group"))


def _moves(actors: Iterable[_Actor], case: Case) -> Iterator[tuple[datetime | None, Move]]:
    """The uses as moves. Each starts where the state's history has left its element."""
    uses = [(actor.action, *at, *size) for actor in actors for at, size in actor.moves.items()]
    by_place = {(action.element, time, state): size for action, time, state, *size in uses}
    for action, time, state, _, _ in uses:
        if not action.is_range:
            yield time, Move(action.id, state)
            continue
        so_far = [by_place.get((action.element, time, s), (0, 0.0)) for s in case.history(state)]
        tap, setpoint = map(sum, zip(*so_far, strict=True))
        yield time, Move(action.id, state, setpoint, tap if action.kind == "pst" else None)


def _mentions(example: model.Example) -> Iterator[tuple[Subject, Name]]:
    for step in example.steps:
        yield from (("instant", name) for name in step.scope.instants)
        yield from (
            ("contingency", name) for name in step.scope.after or () if isinstance(name, Name)
        )
        for use in step.uses:
            named: dict[Subject, Name | None] = {"id": use.name, "tso": use.tso, "group": use.group}
            yield from ((what, name) for what, name in named.items() if name)


def _fault(use: model.Use, message: str) -> RuleError:
    return RuleError(error("bad-test", message, use.span, "mend this item of the test"))
