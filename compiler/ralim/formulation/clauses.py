"""Each kind of rule, written in the normal form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import assert_never

from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    ONE,
    ZERO,
    Actions,
    AnyUsed,
    Budget,
    Expr,
    Groups,
    History,
    Index,
    Number,
    Opposed,
    Over,
    Parameter,
    Ref,
    Relation,
    States,
    Sum,
    Symbol,
    Total,
    Variable,
    total,
    walk,
)
from ralim.formulation.durations import duration_clauses, notice_clauses
from ralim.formulation.measures import Measures, Numbering, of_kinds
from ralim.formulation.normal_form import Atom, Clause
from ralim.formulation.time_symbols import IN_FORCE, SIZES, step
from ralim.ir import model
from ralim.ir.model import bodies, common_divisor
from ralim.ir.selectors import (
    EVERY_ACTION,
    AllOf,
    AnyOf,
    Named,
    Names,
    Selector,
    possible_kinds,
)
from ralim.syntax.tree import Sense

#: The least difference between two variations that counts, in MW or degrees.
RESOLUTION = Fraction(1, 100)


def clauses_of(
    rule: model.Rule, numbering: Numbering, resolution: Fraction, look_ahead: bool = False
) -> list[Clause]:
    """The clauses that all hold exactly when the rule does.

    With `look_ahead`, a limit that counts from the preventive state is written for that state too:
    a count that only rises must keep the later bound there already.
    """
    return _Writer(rule, numbering, resolution).clauses(look_ahead)


def summands_of(measure: model.Rule, numbering: Numbering) -> tuple[Expr, tuple[Over, ...]]:
    """A measure's value in one state, and the states over which that is added up."""
    writer = _Writer(measure, numbering, RESOLUTION)
    return Measures(measure, numbering).of_limit(measure.limits[0]), writer.places(look_ahead=False)


class _Writer:
    def __init__(self, rule: model.Rule, numbering: Numbering, resolution: Fraction) -> None:
        self._rule = rule
        self._numbering = numbering
        self._resolution = resolution
        self._excepted = rule.scope.excepted
        self._measures = Measures(rule, numbering)
        self._window, self._state = self._measures.window, self._measures.state

    def places(self, look_ahead: bool) -> tuple[Over, ...]:
        """The states that the rule covers, and its groups."""
        rule = self._rule
        period = None if isinstance(rule.scope.period, model.Amount) else rule.scope.period
        covered = replace(rule.scope, excepted=Names(), cumulative=None, period=period)
        looks_ahead = look_ahead and covered.start and not rule.positions
        positioned = AnyOf(tuple(t.counted for t in rule.positions)) if rule.positions else None
        states = States(
            covered, _rising_terms(rule) if looks_ahead else (), positioned, rule.standing
        )
        return Over((sym.s,), states), *self._groups()

    def clauses(self, look_ahead: bool) -> list[Clause]:
        over = self.places(look_ahead)
        place = tuple(index for each in over for index in each.indices)
        return [replace(clause, place=clause.place or place) for clause in self._clauses(over)]

    def _clauses(self, over: tuple[Over, ...]) -> list[Clause]:
        rule = self._rule
        match body := rule.body:
            case bodies.Limit():
                return [Clause(over, ((self._limit(body),),))]
            case bodies.Shorthand():
                return [
                    Clause(over, ((self._shorthand(rule.as_limit or body.as_limit(rule.scope)),),))
                ]
            case bodies.When():
                return [self._when(body, over)]
            case bodies.Together(actions):
                return [self._together(actions, over)]
            case bodies.Requires():
                return [self._requires(body, over)]
            case bodies.MinMove():
                return [self._min_move(body, over)]
            case bodies.NoReversal(selector):
                return list(self._no_reversal(selector, over))
            case bodies.Duration():
                return list(duration_clauses(rule, body, over, self._numbering.next("most")))
            case bodies.Notice():
                return list(notice_clauses(rule, body, over, self._numbering.next("soon")))
            case _:
                assert_never(body)

    def _shorthand(self, limit: model.Limit) -> Atom:
        """The rule file has no bound to name here, so the bound is written as a number."""
        bound = Number(*limit.bound.values)
        atom = _whole(self._measures.of_limit(limit), limit.sense, bound)
        return replace(atom, relation=self._with_budget(atom.relation, limit, bound))

    def _with_budget(self, relation: Relation, limit: model.Limit, bound: Expr) -> Relation:
        if limit is not self._rule.budget:
            return relation
        spent = Measures(self._rule, Numbering(), past_only=True).of_limit(limit)
        return replace(relation, budget=Budget(spent, bound, limit.terms))

    def _when(self, body: bodies.When, over: tuple[Over, ...]) -> Clause:
        unmet = [
            negation
            for number, condition in enumerate(body.conditions, 1)
            for negation in _unmet(self._limit(condition), number, len(body.conditions))
        ]
        kept = self._limit(body.consequence, "the limit after “then” is kept", "then")
        return Clause(over, (*((each,) for each in unmet), (kept,)))

    def _together(self, actions: Names, over: tuple[Over, ...]) -> Clause:
        members = self._members(actions)
        none = _whole(members, "<=", ZERO, "none of the actions is used", "none")
        if self._reads_preventive_state:
            members = self._members(actions, or_kept=True)
        every = _whole(members, ">=", self._size(actions), "all the actions are used", "all")
        return Clause(over, ((none,), (every,)))

    def _requires(self, body: bodies.Requires, over: tuple[Over, ...]) -> Clause:
        asks = self._members(Names((body.action,)))
        atoms = tuple(self._requirement(asks, choice) for choice in body.choices)
        return Clause(over, (atoms or (_whole(asks, ">=", ZERO),),))

    def _groups(self) -> Iterator[Over]:
        if per := self._rule.per:
            grouped = [limit for limit in self._rule.limits if limit.per]
            selectors = tuple(dict.fromkeys(t.counted for each in grouped for t in each.terms))
            selector = selectors[0] if len(selectors) == 1 else AnyOf(selectors)
            bounds = [each.bound for each in grouped]
            if isinstance(hours := self._rule.scope.period, model.Amount) and hours.column:
                bounds.append(model.Bound(hours))
            groups = Groups(
                per, selector, self._excepted, tuple(bounds), self._rule.is_across_times
            )
            yield Over((sym.group_index(per),), groups)

    def _limit(self, limit: model.Limit, caption: str = "", case: str = "") -> Atom:
        groups = (sym.group_index(limit.per),) if limit.per else ()
        measure = self._measures.of_limit(limit)
        is_table = len(limit.bound.keys) > 0 or limit.bound.others is None or limit.bound.column
        bound: Expr = self._bound(limit.bound, groups if is_table else (), limit.unit)
        bound = bound * step() if limit.is_rate else bound
        factors = [term.factor * (term.spacing or 1) for term in limit.terms]
        if any(term.spacing is None for term in limit.terms):
            scale = min((abs(factor) for factor in factors if factor), default=Fraction(1))
            relation = self._with_budget(_relation(measure, limit.sense, bound), limit, bound)
            return Atom(relation, self._resolution * scale, False, caption, case)
        relation = _relation(measure, limit.sense, bound, common_divisor(factors))
        relation = self._with_budget(relation, limit, bound)
        gap = common_divisor([*factors, *limit.bound.values])
        if limit.is_rate or (limit.bound.column and not limit.bound.column.cells):
            gap /= 10**6  # the bound could be any number, and the row is rounded to its grid
        return Atom(relation, gap, False, caption, case)

    def _bound(self, bound: model.Bound, indices: tuple[Index, ...], unit: str | None) -> Ref:
        name = self._numbering.next("bound")
        return Parameter(name=name, indices=indices, unit=unit or "", value=bound)()

    def _members(self, names: Names, excepted: Names | None = None, or_kept: bool = False) -> Expr:
        """How many of the named actions are used. One that is used twice counts once."""
        excepted = self._excepted if excepted is None else excepted
        sizes = IN_FORCE if or_kept else SIZES["actions"]
        if self._window:
            return self._measures.distinct("id", Named("id", names), (), excepted, sizes=sizes)
        return self._measures.count(Named("id", names), (), excepted, sizes)

    @property
    def _reads_preventive_state(self) -> bool:
        """Whether the rule can read the preventive state. A named instant may be that one."""
        scope = self._rule.scope
        return "preventive" in scope.kinds or bool(scope.instants or scope.start)

    def _requirement(self, asks: Expr, choice: Names) -> Atom:
        given = self._members(choice, Names(), self._reads_preventive_state)
        caption = "The action (left side) is used only if one that it requires (right side) is used"
        return Atom(Relation(asks, "<=", given, Fraction(1)), caption=caption)

    def _size(self, names: Names) -> Expr:
        size = Number(Fraction(len(names)))
        if not self._excepted:
            return size
        exempt = AllOf((Named("id", names), Named("tso", self._excepted)))
        ids = Groups("id", exempt, Names(), of_any_time=self._rule.is_across_times)
        return size - Sum((Over((sym.GROUP_INDEX["id"],), ids),), ONE)

    def _min_move(self, body: bodies.MinMove, over: tuple[Over, ...]) -> Clause:
        in_taps, at = body.unit == "taps", (sym.r, self._state)
        selector = of_kinds(("pst",), body.selector) if in_taps else body.selector
        actions = Over((sym.r,), Actions(selector, self._excepted, False), (self._state,))
        by_action = (sym.r,) if body.amount.column else ()
        least = self._bound(model.Bound(body.amount), by_action, body.unit)
        size = (sym.steps if in_taps else sym.variation)(*at)
        gap = common_divisor([Fraction(1), *body.amount.values]) if in_taps else self._resolution
        if body.amount.column and not body.amount.column.cells:
            gap = self._resolution
        caption = "An action that is used moves at least this far"
        atom = Atom(Relation(size, ">=", least * sym.used(*at)), gap, caption=caption)
        return Clause((*over, *self._window, actions), ((atom,),))

    def _no_reversal(self, selector: Selector, over: tuple[Over, ...]) -> Iterator[Clause]:
        kinds = possible_kinds(selector)
        if kinds != {"topo"}:
            sharers = Actions(EVERY_ACTION, Names(), False, ("element",))
            rose = self._earlier("rose", "rose", "moved the same element up", sharers, sym.moves_up)
            fell = self._earlier(
                "fell", "fell", "moved the same element down", sharers, sym.moves_down
            )
            actions = Over((sym.r,), Actions(selector, self._excepted, False), (sym.s,))
            atoms = (
                _not_both(sym.moves_down(), rose, "What has gone up cannot move down"),
                _not_both(sym.moves_up(), fell, "What has gone down cannot move up"),
            )
            yield Clause((*over, actions), (atoms,))
        if "topo" in kinds:
            deed = "set one of the same elements differently"
            opposed = self._earlier("opposed", "opposed", deed, Opposed(), sym.applied)
            actions = Over((sym.r,), Actions(selector, self._excepted, True), (sym.s,))
            atom = _not_both(sym.applied(), opposed, "No network action undoes an earlier one")
            yield Clause((*over, actions), ((atom,),), ".network")

    def _earlier(
        self, name: str, tex: str, deed: str, doers: Actions | Opposed, flag: Variable
    ) -> Ref:
        """A variable that is 1 if one of the doers has its flag set in an earlier state."""
        over = (
            Over((sym.earlier,), History(), (sym.s,)),
            Over((sym.other,), doers, (sym.r, sym.earlier)),
        )
        caption = f"This records that an earlier action has {deed}"
        return AnyUsed(
            name=self._numbering.next(name),
            tex=rf"\delta^{{\text{{{tex}}}}}",
            indices=(sym.r, sym.s),
            meaning=f"1 if an action of an earlier state has {deed}, else 0",
            type="continuous",
            members=Sum(over, flag(sym.other, sym.earlier)),
            captions=(caption, caption),
        )()


def _rising_terms(rule: model.Rule) -> tuple[model.Term, ...]:
    """The terms of a rule that only more uses can break, or none for any other rule."""
    limit = rule.as_limit
    if limit and limit.sense == "<=" and all(term.factor >= 0 for term in limit.terms):
        return limit.terms
    return ()


def _not_both(first: Expr, second: Expr, caption: str) -> Atom:
    return Atom(Relation(first + second, "<=", ONE, Fraction(1)), caption=caption)


def _unmet(condition: Atom, number: int, count: int) -> Iterator[Atom]:
    """Yield the ways in which one of `count` conditions can fail, each with its caption."""
    which, case = ("the condition", "") if count == 1 else (f"condition {number}", f" {number}")
    for negation in condition.negations():
        side = "below" if negation.relation.sense == "<=" else "above"
        gap = model.plain(negation.gap)
        caption = f"{which} is false: its value is {side} the threshold by {gap} or more"
        yield replace(negation, caption=caption, case=side + case)


def _whole(measure: Expr, sense: Sense, bound: Expr, caption: str = "", case: str = "") -> Atom:
    return Atom(_relation(measure, sense, bound, Fraction(1)), caption=caption, case=case)


def _relation(measure: Expr, sense: Sense, bound: Expr, grid: Fraction | None = None) -> Relation:
    """The relation, with network actions on the right, where they lower the bound."""
    parts = measure.parts if isinstance(measure, Total) else (measure,)
    network = [part for part in parts if sym.applied in _symbols(part)]
    others = [part for part in parts if sym.applied not in _symbols(part)]
    if not others or bound == ZERO:
        return Relation(measure, sense, bound, grid)
    return Relation(total(*others), sense, bound - total(*network), grid)


def _symbols(expr: Expr) -> set[Symbol]:
    return {node.symbol for node, _ in walk(expr) if isinstance(node, Ref)}
