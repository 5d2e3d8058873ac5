"""What can come next at a place in a rule file, as the parser itself tells it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

from lark import Token, UnexpectedInput

from ralim.base.diagnostics import Source
from ralim.data.case import INSTANT_KINDS, KINDS, Case
from ralim.ir.binding import Directory, Subject
from ralim.ir.definitions import Definitions
from ralim.ir.includes import gather
from ralim.ir.model import CALENDAR_NAMES, POSITIONS, SUMS, TRAITS
from ralim.ir.resolve import OPTIONS
from ralim.ir.spelling import folded
from ralim.syntax import tree
from ralim.syntax.grammar import keywords, statement_parser
from ralim.syntax.statements import split
from ralim.syntax.strings import quote, quote_if_needed, unquote

#: The keyword that says what the names after it are.
_INTRODUCERS: dict[str, Subject] = {
    "ON": "instant",
    "FROM": "instant",
    "FORBID": "id",
    "AFTER": "contingency",
    "EXCEPT": "tso",
    "OF": "tso",
    "TSO": "tso",
    "GROUP": "group",
    "KIND": "kind",
    "ID": "id",
    "ACTION": "id",
    "EXCLUSIVE": "id",
    "TOGETHER": "id",
    "REQUIRES": "id",
}
_UNITS = ("MW", "MWh", "deg", "taps", "h", "min", "MW/h", "taps/h")
#: The clauses that the grammar reads after a goal's keyword only to explain why they are wrong.
_REFUSED = {
    "PREFER": ("ELSE",),
    **dict.fromkeys(
        ("MINIMIZE", "MINIMISE", "MAXIMIZE", "MAXIMISE"),
        ("ELSE", "PER", "OVER", "CUMULATIVE", "PER_STATE"),
    ),
}
_BEFORE_FIELD = ("WHERE", "AND", "OR", "NOT", "LPAR", "PER")
_BEGUN_WORD = re.compile(r'(?:"[^"\n]*|[\w.\-]*)\Z')


class Suggestion(NamedTuple):
    label: str
    #: As it has to be written, with quotes where it needs them.
    text: str
    kind: Literal["keyword", "definition", "name"]


def suggestions(source: Source, offset: int, case: Case | None) -> tuple[int, list[Suggestion]]:
    """Where the word under the cursor starts, and what it can become."""
    line = source.text[source.text.rfind("\n", 0, offset) + 1 : offset]
    closed = re.sub(r'"(?:[^"\\]|\\.)*"', lambda match: " " * len(match[0]), line)
    if "#" in closed.partition('"')[0]:
        return offset, []
    start = offset - len(_BEGUN_WORD.search(closed[-200:])[0])  # type: ignore[index]
    pieces, _ = split(Source(source.name, source.text[:start] + "x"))
    expected, tokens = _expected(source.text[pieces[-1].span.start : start])
    expected -= {each for token in tokens for each in _REFUSED.get(token.type, ())}
    known = Definitions(gather(source), [])
    definitions, table = known.by_name.values(), known.columns.table
    spell = quote if source.text[start:offset].startswith('"') else quote_if_needed
    sets = [each.name.text for each in definitions if isinstance(each, tree.SetDefinition)]
    values = [each.name.text for each in definitions if isinstance(each, tree.Definition)]

    found = _plain(sorted(keywords()[name] for name in expected if name in keywords()), "keyword")
    found += _plain(KINDS if "KIND_NAME" in expected else _UNITS * ("UNIT" in expected), "keyword")
    found += _plain(tree.WEEKDAYS * ("WEEKDAY" in expected), "keyword")
    if tokens and tokens[0].type == "OPTION":
        return start, _plain(
            OPTIONS.get(tokens[1].lower(), ()) if tokens[1:] else OPTIONS, "keyword"
        )
    if "NAME" in expected and expected & {"TSO", "STEPS"}:  # a column can stand here
        in_sum = "STEPS" in expected
        found += _plain((w for w in SUMS if in_sum and w not in keywords().values()), "keyword")
        found += _plain(CALENDAR_NAMES * _follows_per(tokens), "keyword")
        found += [
            Suggestion(cells.heading, spell(cells.heading), "name")
            for cells in table.columns.values()
            if not (in_sum and cells.not_a_number)
        ]
    elif "NAME" in expected:
        found += _plain(sets if tokens and tokens[-1].type == "IN" else values, "definition")
        found += _plain(_goal_words(tokens), "keyword")
        if _takes_column(tokens):
            columns = (cells for cells in table.columns.values() if not cells.not_a_number)
            found += [Suggestion(each.heading, spell(each.heading), "name") for each in columns]
        elif "COUNT" in expected:
            found += _plain(POSITIONS, "keyword")
    if "CRAC_NAME" in expected and (column := _tested_column(tokens)) in table.columns:
        texts = sorted(set(table.columns[column].texts.values()))
        found += [Suggestion(text, spell(text), "name") for text in texts]
    elif expected & {"CRAC_NAME", "SUBJECT"}:
        what = next(
            (_INTRODUCERS[t.type] for t in reversed(tokens) if t.type in _INTRODUCERS), None
        )
        if tokens and tokens[0].type in ("ALLOW", "REFUSE") and "KIND_NAME" in expected:
            what = "id"
        before_of = (one for one, other in reversed(list(pairwise(tokens))) if other.type == "OF")
        if what == "tso" and next(before_of, "").lower() in POSITIONS:
            what = "id"
        found += _plain(
            INSTANT_KINDS if what == "instant" else KINDS if what == "kind" else (), "keyword"
        )
        found += _plain(sets if tokens else (), "definition")
        subjects: list[Subject] = [what] if what else ["tso", "id"] if tokens else ["id"]
        for subject in subjects:
            ids = Directory(case).ids(subject) if case and subject != "kind" else []
            if case is None and subject == "id":
                ids = list(table.rows)
            found += [Suggestion(id, spell(id), "name") for id in ids]
    if source.text[start:offset].startswith('"'):
        found = [each for each in found if each.kind != "keyword"]
    return start, list({each.text: each for each in reversed(found)}.values())[::-1]


def _goal_words(tokens: list[Token]) -> list[str]:
    """The measures that only a goal has. A term of flows stands alone."""
    types = [token.type for token in tokens]
    if types[-1:] in (["MAXIMIZE"], ["MAXIMISE"]):
        return ["margin"]
    if types[-1:] in (["MINIMIZE"], ["MINIMISE"]):
        return ["cost", "overload"]
    is_in_sum = {"MINIMIZE", "MINIMISE"} & {*types} and not {"WITHIN", "UP"} & {*types}
    return ["cost"] if is_in_sum and types[-1] in ("SIGN", "TIMES") else []


def _follows_per(tokens: list[Token]) -> bool:
    """Whether the fields after `per` are being listed."""
    marks = [token.type for token in tokens[::-2]]
    return next((mark for mark in marks if mark != "COMMA"), None) == "PER"


def _takes_column(tokens: list[Token]) -> bool:
    """Whether each action has a number of its own here: a least move, a duration or a bound."""
    types = [token.type for token in tokens]
    if types and (traits := TRAITS.get(types[-1].lower())) and not traits.adds_up:
        return True
    is_bound = types[-1:] in (["AT_MOST"], ["AT_LEAST"], ["EQUAL"], ["OVER"])
    return is_bound and "PER" in types and "ACTION" in types[types.index("PER") :]


def _tested_column(tokens: list[Token]) -> str:
    """The column whose values are being listed, as in `substation is` or `per bay <= {`."""
    for before, token in reversed(list(pairwise(tokens))):
        if token.type in _INTRODUCERS:
            break
        if before.type in _BEFORE_FIELD and token.type in ("NAME", "STRING"):
            return folded(unquote(token) if token.type == "STRING" else str(token))
    return ""


def _expected(text: str) -> tuple[set[str], list[Token]]:
    """Return the terminals that can follow the text, and its tokens."""
    # Some words are keywords only by what follows them, so something that fits them must follow.
    takes_text = text.lower().split()[-1:] in (["data"], ["like"])
    parser = statement_parser().parse_interactive(text + (' ""' if takes_text else " for"))
    tokens = []
    try:
        for token in parser.iter_parse():
            if token.start_pos is not None and token.start_pos >= len(text):
                break
            tokens.append(token)
    except UnexpectedInput as failure:
        if (failure.pos_in_stream or 0) < len(text):
            return set(), []
    return parser.accepts(), tokens


def _plain(words: Iterable[str], kind: Literal["keyword", "definition"]) -> list[Suggestion]:
    return [Suggestion(word, word, kind) for word in words]
