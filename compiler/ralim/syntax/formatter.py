"""The formatter. It settles spacing, case, quotes and indentation, and keeps the author's
line breaks, so that every comment stays beside what it was written for."""

from __future__ import annotations

import re

from ralim.base.diagnostics import RalimError, RuleError, Source, Span, error
from ralim.syntax import tree
from ralim.syntax.builder import unit_name
from ralim.syntax.parser import parse_file
from ralim.syntax.strings import quote, unquote

_INDENT = "    "
_CLOCK = re.compile("[0-9]+:[0-9]+")
_SPELLINGS = {"AT_MOST": "<=", "AT_LEAST": ">=", "TIMES": "*", "DOUBLE_EQUAL": "="}
_OPENERS = ("LPAR", "LBRACE", "LSQB")
_CLOSERS = ("RPAR", "RBRACE", "RSQB")
_NO_SPACE_BEFORE = (*_CLOSERS, "COMMA", "COLON", "SEMICOLON", "PERCENT")
_OPERAND_ENDS = ("NUMBER", "UNIT", "NAME", "CRAC_NAME", "STRING", *_CLOSERS)


def format_source(source: Source) -> str:
    """The formatted text. It is parsed again and compared before it is returned."""
    before = parse_file(source)
    if before.diagnostics:
        raise RuleError(*before.diagnostics)
    text = _layout(before)
    after = parse_file(Source(source.name, text))
    if after.diagnostics or _meaning(after) != _meaning(before):
        message = "formatting would change what this file means, so it was left as it is"
        raise RalimError(error("internal-error", message, source.name, "please report this file"))
    return text


def _layout(file: tree.File) -> str:
    text = file.source.text
    comments = [tree.Token("COMMENT", span.start, span.end) for span in file.comments]
    tokens = [token for statement in file.statements for token in statement.tokens]
    firsts = {statement.tokens[0] for statement in file.statements}
    lasts = {statement.tokens[-1] for statement in file.statements}

    out: list[str] = []
    previous: tree.Token | None = None
    spelling = ""
    depth, inside, after_operand, glued = 0, False, False, False
    joined = _joined(tokens, text)
    for token in sorted(tokens + comments, key=lambda token: token.start):
        closes = token.kind in _CLOSERS
        depth -= closes
        is_joined = token in joined
        breaks = text.count("\n", previous.end, token.start) if previous else 0
        if breaks:
            level = (depth if closes else max(depth, 1)) if inside else 0
            out.append("\n" * min(breaks, 2) + _INDENT * level)
        elif token.kind == "COMMENT":
            out.append("  " if previous else "")
        elif previous and not (glued or is_joined) and token.kind not in _NO_SPACE_BEFORE:
            is_call = token.kind == "LPAR" and previous.kind == "KEYWORD"
            out.append("" if is_call and spelling in ("count", "sum") else " ")
        spelling = _spell(token, text[token.start : token.end])
        out.append(spelling)
        previous = token
        if token.kind != "COMMENT":
            depth += token.kind in _OPENERS
            glued = token.kind in _OPENERS or (token.kind == "SIGN" and not after_operand)
            is_dated = token.kind == "MOMENT" and not _CLOCK.fullmatch(spelling)
            after_operand = (token.kind in _OPERAND_ENDS or is_dated) and token not in lasts
            inside = (inside or token in firsts) and token not in lasts
    return "".join(out) + "\n" if out else ""


def _joined(tokens: list[tree.Token], text: str) -> set[tree.Token]:
    """The tokens that go on a word with no space, as in `22:00-06:00`, `mon-fri` and `MW/h`."""
    joined: set[tree.Token] = set()
    for first, mark, last in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_in_time = first.kind == "WEEKDAY" or _CLOCK.fullmatch(text[first.start : first.end])
        is_per_hour = text[last.start : last.end].lower() in tree.IN_AN_HOUR
        if (mark.kind == "SIGN" and is_in_time) or (
            (first.kind, mark.kind) == ("UNIT", "SLASH") and is_per_hour
        ):
            joined |= {mark, last}
    return joined


def _spell(token: tree.Token, written: str) -> str:
    match token.kind:
        case "KEYWORD" | "KIND_NAME" | "WEEKDAY":
            return written.lower()
        case "STRING":
            straight = written[0] == written[-1] == '"'
            return written if straight else quote(unquote(written))
        case "UNIT":
            return written.lower() if written.lower() == "tap" else unit_name(written)
        case "SIGN":
            return "+" if written == "+" else "-"
    return _SPELLINGS.get(token.kind, written)


def _meaning(file: tree.File) -> object:
    statements = [(_without_spans(each.content), each.prose) for each in file.statements]
    return statements, [comment.text for comment in file.comments]


def _without_spans(node: object) -> object:
    if isinstance(node, tuple):
        return type(node), [_without_spans(part) for part in node if not isinstance(part, Span)]
    return node
