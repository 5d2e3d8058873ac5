"""The small case and the plan that an `allow` or `refuse` test describes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from ralim.base.diagnostics import RuleError, error
from ralim.data.case import KINDS, Action, Case, Instant, Kind, State, dated
from ralim.data.day import Day, DayPlan, plan_from
from ralim.data.plan import Move, Plan
from ralim.data.running import with_agreed_plan
from ralim.ir import model
from ralim.ir.binding import Directory, Subject
from ralim.ir.selectors import Name, Names, selects
from ralim.ir.table_times import first_moment
from ralim.verify.probe.days import hours_of_test, probe_day
from ralim.verify.vocabulary import Vocabulary, guess_kind

#: The states that a test names, for each of its times.
Judged = dict[datetime | None, dict[State, None]]
_ANY_CONTINGENCY = "any contingency"
_MOST_TAPS = 1000
_KIND_OF_UNIT: dict[str | None, Kind] = {"MW": "injection", "taps": "pst", "deg": "pst"}


class _Size(NamedTuple):
    """A move in taps or elementary actions, and in degrees or MW. A move down is negative.

    Of a PST's move, a test gives one of the two, and the other is None.
    """

    steps: int | None
    amount: float | None


@dataclass
class _Actor:
    action: Action
    #: A PST's angle at each tap, both counted from where it starts. Empty if it is not known.
    angles: Mapping[int, float] = field(default_factory=dict)
    moves: dict[tuple[datetime | None, State], _Size] = field(default_factory=dict)
    agreed: dict[tuple[datetime | None, State], _Size] = field(default_factory=dict)

    @property
    def sizes(self) -> list[_Size]:
        return [*self.moves.values(), *self.agreed.values()]

    def after(self, sizes: Iterable[_Size], tap_step: float) -> tuple[int, float]:
        """Return the tap and the set-point that these moves lead to, from 0."""
        if self.angles and (low := min(self.angles)) < (high := max(self.angles)):
            tap_step = (self.angles[high] - self.angles[low]) / (high - low) or tap_step
        tap, setpoint = 0, 0.0
        for steps, amount in sizes:
            if steps is None:
                assert amount is not None
                setpoint += amount
                nearest = round(setpoint / tap_step)
                if nearest in self.angles:
                    nearest = min(self.angles, key=lambda each: abs(self.angles[each] - setpoint))
                tap = nearest if nearest != tap else tap + (1 if amount * tap_step > 0 else -1)
            elif amount is None:
                tap += steps
                setpoint = self.angles.get(tap, tap * tap_step)
            else:
                tap, setpoint = tap + steps, setpoint + amount
        return tap, setpoint


class PlanBuilder:
    def __init__(self, example: model.Example, rules: model.RuleSet, crac: Case | None) -> None:
        self._rules, self._crac = rules, crac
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
        self._judged: Judged = {}
        self._has_agreed = any(step.is_agreed for step in example.steps)
        self._hours, by_step = hours_of_test(example, rules.rules)
        for step, times in zip(example.steps, by_step, strict=True):
            for state in self._states(step.scope):
                for time in times:
                    self._judged.setdefault(time, {})[state] = None
                for use in step.uses:
                    for _ in range(use.times):
                        self._add(use, state, times, step.is_agreed)

    @property
    def lacks_tap_table(self) -> bool:
        """Whether a PST's move is known in taps or in degrees, and cannot be had in both."""
        sizes = (size for a in self._actors.values() if not a.angles for size in a.sizes)
        return any(None in size for size in sizes)

    def plan(self, tap_step: float) -> tuple[Day, Plan | DayPlan, Judged]:
        """Build the case and the plan. `tap_step` is the angle of a tap that no table tells."""
        judged = self._judged
        for name in (name for rule in self._rules.rules for name in rule.standing):
            action = self._action(model.Use(name=name))
            self._actors.setdefault(action.id, _Actor(action))
        states = (state for each in judged.values() for state in each)
        contingencies = dict.fromkeys(s.contingency for s in states if s.contingency is not None)
        actions = [
            replace(actor.action, elementary_actions=actor.sizes[0].steps or 1)
            if actor.sizes and not actor.action.is_range
            else actor.action
            for actor in self._actors.values()
        ]
        one = Case(actions, list(contingencies) or [_ANY_CONTINGENCY], self._instants)
        day, moves = probe_day(one, self._hours), _moves(self._actors.values(), one, tap_step)
        if self._has_agreed:
            actors = (replace(actor, moves=actor.agreed) for actor in self._actors.values())
            day = with_agreed_plan(day, plan_from(day.unwrapped, _moves(actors, one, tap_step)))
        return day, plan_from(day.unwrapped, moves), judged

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

    def _add(
        self, use: model.Use, state: State, times: Sequence[datetime | None], is_agreed: bool
    ) -> None:
        action = self._action(use)
        if action.id not in self._actors:
            self._actors[action.id] = _Actor(action, self._angles(action))
        actor = self._actors[action.id]
        action, moves = actor.action, actor.agreed if is_agreed else actor.moves
        if any((time, state) in moves for time in times):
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
        if amount is None:
            moves |= {(time, state): self._shortest(actor, time) for time in times}
            return
        if in_steps:
            size = _Size(sign * int(amount), None if action.is_range else 0.0)
        else:
            size = _Size(None if action.kind == "pst" else 0, sign * float(amount))
        moves |= {(time, state): size for time in times}

    def _shortest(self, actor: _Actor, time: datetime | None) -> _Size:
        """A move of no given size is the shortest that `min_move` permits, and 1 at least."""
        action = dated(actor.action, time or first_moment(self._rules.rules))
        if not action.is_range:
            return _Size(action.elementary_actions, 0.0)
        taps = min(_MOST_TAPS, max(1, math.ceil(self._least(action, in_taps=True))))
        least = float(self._least(action, in_taps=False))
        fitting = (
            tap for tap, angle in actor.angles.items() if tap >= taps and abs(angle) >= least
        )
        if tap := min(fitting, default=None):
            return _Size(tap, None)
        return _Size(taps, max(1.0, least))

    def _least(self, action: Action, in_taps: bool) -> Fraction:
        moves = (rule.move for rule in self._rules.rules if rule.move and rule.move.sense == ">=")
        amounts = (
            move.amount.of(action)
            for move in moves
            if (move.unit == "taps") == in_taps and selects(move.selector, action)
        )
        return max(filter(None, amounts), default=Fraction(0))

    def _angles(self, action: Action) -> dict[int, float]:
        known = self._crac.actions_by_id.get(action.id) if self._crac else None
        if action.kind != "pst" or known is None or not (taps := known.taps):
            return {}
        start = known.initial_tap if known.initial_tap in taps else min(taps, key=abs)
        assert start is not None
        return {tap - start: angle - taps[start] for tap, angle in taps.items()}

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


def _moves(
    actors: Iterable[_Actor], case: Case, tap_step: float
) -> Iterator[tuple[datetime | None, Move]]:
    """The uses as moves. Each starts where the state's history has left its element."""
    uses = [(actor, *at, size) for actor in actors for at, size in actor.moves.items()]
    by_place = {(actor.action.element, time, state): size for actor, time, state, size in uses}
    for actor, time, state, _ in uses:
        action = actor.action
        if not action.is_range:
            yield time, Move(action.id, state)
            continue
        so_far = (by_place.get((action.element, time, each)) for each in case.history(state))
        tap, setpoint = actor.after(filter(None, so_far), tap_step)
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
