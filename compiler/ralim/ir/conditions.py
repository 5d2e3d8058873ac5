"""The conditions after `where`, resolved to selectors."""

from __future__ import annotations

from typing import assert_never, cast

from ralim.case import KINDS, Kind
from ralim.diagnostics import did_you_mean, error
from ralim.ir.definitions import Definitions
from ralim.ir.selectors import (
    EVERY_ACTION,
    AllOf,
    AnyOf,
    Field,
    Like,
    Name,
    Named,
    Not,
    OfKind,
    Selector,
    folded,
)
from ralim.syntax import tree


def field_of(word: tree.Word) -> Field:
    return "id" if word.text == "action" else cast(Field, word.text)


def kind_of(name: Name, definitions: Definitions) -> Kind:
    """The kind with this name. For an unknown one, an error is recorded."""
    if (text := folded(name.text)) in KINDS:
        return text
    help = did_you_mean(text, KINDS) or f"the kinds are {', '.join(KINDS)}"
    definitions.report(
        error("unknown-kind", f"`{name.text}` is no kind of action", name.span, help)
    )
    return "injection"


def selector_of(condition: tree.Condition | None, definitions: Definitions) -> Selector:
    match condition:
        case None:
            return EVERY_ACTION
        case tree.Membership(word, words, named_set):
            if named_set:
                definitions.find(words[0], tree.SetDefinition, "set")
            names = definitions.names(words)
            if word.text != "kind":
                return Named(field_of(word), names)
            wanted = {kind_of(name, definitions) for name in names}
            return OfKind(tuple(kind for kind in KINDS if kind in wanted))
        case tree.Like(word, pattern):
            like = Like(field_of(word), pattern.text, pattern.span)
            if word.text != "kind":
                return like
            kinds = tuple(kind for kind in KINDS if like.matches(kind))
            return OfKind(kinds or (kind_of(Name(pattern.text, True, pattern.span), definitions),))
        case tree.Negation(operand):
            return Not(selector_of(operand, definitions))
        case tree.Junction(operator, operands):
            selectors = tuple(selector_of(operand, definitions) for operand in operands)
            return AllOf(selectors) if operator == "and" else AnyOf(selectors)
        case _:
            assert_never(condition)
