"""Lark's parse tree of one statement to the syntax tree."""

from __future__ import annotations

from typing import Any

from lark import Token, Tree

from ralim.base.diagnostics import Span
from ralim.syntax import tree
from ralim.syntax.grammar import keywords
from ralim.syntax.strings import unquote

_NAMES = ("CRAC_NAME", "NAME", "STRING", "SUBJECT")
_ORDERS: dict[str, tree.Order] = {"AT_MOST": "<=", "AT_LEAST": ">=", "BELOW": "<", "ABOVE": ">"}


def unit_name(written: str) -> str:
    starts = {"mwh": "MWh", "mw": "MW", "min": "min", "h": "h", "t": "taps"}
    return next(
        (unit for start, unit in starts.items() if written.lower().startswith(start)), "deg"
    )


class Builder:
    """One method per grammar rule, each given that rule's tokens and built children."""

    def __init__(self, statement: Span) -> None:
        self._statement = statement
        self.tokens: list[tree.Token] = []

    def build(self, node: Tree[Token]) -> Any:
        first = len(self.tokens)
        parts: list[Any] = []
        for child in node.children:
            if isinstance(child, Tree):
                parts.append(self.build(child))
            else:
                span = self._span(child)
                kind = "KEYWORD" if child.type in keywords() else child.type
                self.tokens.append(tree.Token(kind, span.start, span.end))
                parts.append(child)
        span = Span(self._statement.source, self.tokens[first].start, self.tokens[-1].end)
        return getattr(self, f"_{node.data}")(parts, span)

    def _span(self, token: Token) -> Span:
        start = self._statement.start + (token.start_pos or 0)
        return Span(self._statement.source, start, start + len(token))

    def _word(self, token: Token) -> tree.Word:
        if token.type == "STRING":
            return tree.Word(unquote(token), True, self._span(token))
        return tree.Word(keywords().get(token.type, str(token)), False, self._span(token))

    def _names(self, parts: list[Any]) -> tuple[tree.Word, ...]:
        return tuple(self._word(token) for token in _tokens(parts, *_NAMES))

    def _title(self, parts: list[Any], span: Span) -> tree.Title:
        return tree.Title(self._word(parts[1]))

    def _include(self, parts: list[Any], span: Span) -> tree.Include:
        return tree.Include(self._word(parts[1]))

    def _data(self, parts: list[Any], span: Span) -> tree.Data:
        return tree.Data(self._word(parts[1]), self._word(parts[3]) if parts[2:] else None)

    def _timezone(self, parts: list[Any], span: Span) -> tree.Timezone:
        return tree.Timezone(self._word(parts[1]))

    def _param(self, parts: list[Any], span: Span) -> tree.Definition:
        return tree.Definition(keywords()[parts[0].type], self._word(parts[1]), parts[3])

    _measure = _param

    def _option(self, parts: list[Any], span: Span) -> tree.Option:
        return tree.Option(self._word(parts[1]), self._word(parts[3]))

    def _set(self, parts: list[Any], span: Span) -> tree.SetDefinition:
        return tree.SetDefinition(self._word(parts[1]), self._names(parts[2:]))

    def _rule(self, parts: list[Any], span: Span) -> tree.Rule:
        body, *clauses = _built(parts)
        return tree.Rule(self._label(parts), body, tuple(clauses), bool(_tokens(parts, "PREFER")))

    def _goal(self, parts: list[Any], span: Span) -> tree.Goal:
        measure, *rest = _built(parts)
        clauses = tuple(each for each in rest if isinstance(each, tree.Clause))
        keyword = self._word(parts[2 if (label := self._label(parts)) else 0])
        return tree.Goal(label, keyword, measure, rest[0] if rest[len(clauses) :] else (), clauses)

    def _label(self, parts: list[Any]) -> tree.Word | None:
        return next(map(self._word, _tokens(parts, "LABEL")), None)

    def _tolerance(self, parts: list[Any], span: Span) -> tree.Clause:
        (amount,), in_percent = _built(parts), bool(_tokens(parts, "PERCENT"))
        return tree.Clause(self._word(parts[0]), (), amount=amount, in_percent=in_percent)

    _target = _price = _tolerance

    def _comparison(self, parts: list[Any], span: Span) -> tree.Comparison:
        return tree.Comparison(parts[0], parts[1] if len(parts) == 4 else (), *parts[-2:])

    def _per(self, parts: list[Any], span: Span) -> tuple[tree.Word, ...]:
        return tuple(_built(parts))

    def _when(self, parts: list[Any], span: Span) -> tree.When:
        *conditions, consequence = _built(parts)
        return tree.When(tuple(conditions), consequence)

    def _listing(self, parts: list[Any], span: Span) -> tree.Listing:
        return tree.Listing(self._word(parts[0]), self._names(parts))

    def _requires(self, parts: list[Any], span: Span) -> tree.Requires:
        return tree.Requires(self._word(parts[0]), tuple(_built(parts)))

    def _choice(self, parts: list[Any], span: Span) -> tuple[tree.Word, ...]:
        return self._names(parts)

    def _forbid(self, parts: list[Any], span: Span) -> tree.Forbid:
        if actions := self._names(parts):
            return tree.Forbid(None, actions)
        return tree.Forbid(parts[1])

    def _for_actions(self, parts: list[Any], span: Span) -> tree.ForActions:
        keyword, *amount, _, where = parts
        return tree.ForActions(self._word(keyword), amount[0] if amount else None, where, span)

    def _over(self, parts: list[Any], span: Span) -> tree.Clause:
        return tree.Clause(self._word(parts[0]), (), length=parts[1])

    def _during(self, parts: list[Any], span: Span) -> tree.Clause:
        return tree.Clause(self._word(parts[0]), (), intervals=tuple(_built(parts)))

    def _interval(self, parts: list[Any], span: Span) -> tree.Interval:
        moments = tuple(map(self._word, _tokens(parts, "MOMENT")))
        return tree.Interval(moments, next(iter(_built(parts)), ()), span)

    def _weekdays(self, parts: list[Any], span: Span) -> tuple[tree.Word, ...]:
        return tuple(self._word(day.update(value=day.lower())) for day in _tokens(parts, "WEEKDAY"))

    def _sense(self, parts: list[Any], span: Span) -> tree.Sense | tree.Order:
        return _ORDERS.get(parts[0].type) or "="

    def _table(self, parts: list[Any], span: Span) -> tree.Table:
        return tree.Table(tuple(_built(parts)), span)

    def _entry(self, parts: list[Any], span: Span) -> tuple[tree.Word, tree.Expression]:
        return self._word(parts[0]), parts[2]

    def _clause(self, parts: list[Any], span: Span) -> tree.Clause:
        negated, like = bool(_tokens(parts, "AFTER_NOT")), bool(_tokens(parts, "AFTER_LIKE"))
        return tree.Clause(self._word(parts[0]), self._names(parts), negated, like)

    def _sum(self, parts: list[Any], span: Span) -> tree.Arithmetic:
        return self._signed(["+", *parts], span)

    def _signed(self, parts: list[Any], span: Span) -> tree.Arithmetic:
        signs = ("+" if sign == "+" else "-" for sign in parts[::2])
        return tree.Arithmetic(tuple(zip(signs, parts[1::2], strict=True)), span)

    def _product(self, parts: list[Any], span: Span) -> tree.Arithmetic:
        operators = ("/" if operator == "/" else "*" for operator in ["*", *parts[1::2]])
        return tree.Arithmetic(tuple(zip(operators, parts[::2], strict=True)), span)

    def _number(self, parts: list[Any], span: Span) -> tree.Number:
        return tree.Number(str(parts[0]), unit_name(parts[1]) if parts[1:] else None, span)

    def _reference(self, parts: list[Any], span: Span) -> tree.Reference:
        return tree.Reference(
            self._word(parts[0]), span, unit_name(parts[1]) if parts[1:] else None
        )

    def _narrowed(self, parts: list[Any], span: Span) -> tree.Narrowed:
        conditions = _built(parts)
        if parts[1].type == "OF":
            tso = tree.Word("tso", False, self._span(parts[1]))
            conditions.insert(0, tree.Membership(tso, self._names(parts[1:]), False))
        return tree.Narrowed(self._word(parts[0]), tuple(conditions), span)

    def _bracketed(self, parts: list[Any], span: Span) -> Any:
        return parts[1]

    def _count(self, parts: list[Any], span: Span) -> tree.Aggregate:
        quantity = self._word(parts[2] if isinstance(parts[2], Token) else parts[0])
        field = parts[3] if quantity.text == "distinct" else None
        return tree.Aggregate(quantity, False, field, parts[-2][0], parts[-2][1], span)

    def _total(self, parts: list[Any], span: Span) -> tree.Aggregate:
        second = self._word(parts[4]) if _tokens(parts, "TIMES") else None
        return tree.Aggregate(self._word(parts[2]), True, second, parts[-2][0], parts[-2][1], span)

    def _collection(self, parts: list[Any], span: Span) -> tuple[tree.Word, Any]:
        return self._word(parts[0]), self._selection(parts, span)

    def _selection(self, parts: list[Any], span: Span) -> Any:
        return parts[2] if len(parts) == 3 else None

    def _any_of(self, parts: list[Any], span: Span) -> tree.Junction:
        return tree.Junction("or", tuple(parts[::2]))

    def _all_of(self, parts: list[Any], span: Span) -> tree.Junction:
        return tree.Junction("and", tuple(parts[::2]))

    def _negation(self, parts: list[Any], span: Span) -> tree.Negation:
        return tree.Negation(parts[1])

    def _is_name(self, parts: list[Any], span: Span) -> tree.Condition:
        named_set = bool(_tokens(parts, "NAME"))
        return _negated(parts, tree.Membership(parts[0], self._names(parts), named_set))

    _in_set = _is_name

    def _like(self, parts: list[Any], span: Span) -> tree.Condition:
        return _negated(parts, tree.Like(parts[0], self._word(parts[-1])))

    def _equals(self, parts: list[Any], span: Span) -> tree.Equals:
        return tree.Equals(parts[0], self._word(parts[2]))

    def _compared(self, parts: list[Any], span: Span) -> tree.Compared:
        return tree.Compared(parts[0], _ORDERS[parts[1].type], parts[2])

    def _field(self, parts: list[Any], span: Span) -> tree.Word:
        return self._word(parts[0])

    def _test(self, parts: list[Any], span: Span) -> tree.Test:
        title = next(iter(self._names(parts)), None)
        return tree.Test(parts[0].type == "ALLOW", title, tuple(_built(parts)))

    def _step(self, parts: list[Any], span: Span) -> tree.TestStep:
        colon = parts.index(":")
        clauses, uses = _built(parts[:colon]), _built(parts[colon:])
        return tree.TestStep(tuple(clauses), tuple(uses), any(_tokens(parts, "AGREED")))

    def _use(self, parts: list[Any], span: Span) -> tree.Use:
        times = next((self._word(token) for token in _tokens(parts, "TIMES_USED")), None)
        kind = next(
            (token.casefold().removesuffix("s") for token in _tokens(parts, "KIND_NAME")), None
        )
        name = next(iter(self._names(parts)), None)
        return tree.Use(times, kind, name, tuple(_built(parts)), span)

    def _detail(self, parts: list[Any], span: Span) -> tuple[tree.Word, tree.Word | tree.Number]:
        keyword = self._word(parts[0])
        if keyword.text == "by":
            size = self._number(_tokens(parts, "NUMBER", "UNIT"), self._span(parts[1]).to(span))
            is_downward = parts[1].type == "SIGN" and parts[1] != "+"
            return keyword, size._replace(digits=f"-{size.digits}") if is_downward else size
        return keyword, self._word(parts[-1])


def _tokens(parts: list[Any], *types: str) -> list[Token]:
    return [part for part in parts if isinstance(part, Token) and part.type in types]


def _built(parts: list[Any]) -> list[Any]:
    return [part for part in parts if not isinstance(part, Token)]


def _negated(parts: list[Any], condition: tree.Condition) -> tree.Condition:
    return tree.Negation(condition) if _tokens(parts, "NOT") else condition
