"""The Lark parser for one statement, built from grammar/ralim.lark."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

from lark import Lark
from lark.lexer import PatternRE, PatternStr, TerminalDef

_WORD_END = r"(?![\w.\-])"


@cache
def statement_parser() -> Lark:
    return Lark(
        files("ralim.grammar").joinpath("ralim.lark").read_text(encoding="utf-8"),
        parser="lalr",
        keep_all_tokens=True,
        maybe_placeholders=False,
        edit_terminals=_as_keyword,
    )


@cache
def keywords() -> dict[str, str]:
    """Each keyword, by the name of its terminal."""
    return {
        terminal.name: terminal.pattern.value.removesuffix(_WORD_END)
        for terminal in statement_parser().terminals
        if terminal.pattern.value.removesuffix(_WORD_END).isidentifier()
    }


@cache
def pattern(terminal: str) -> str:
    return statement_parser().get_terminal(terminal).pattern.to_regexp()


def _as_keyword(terminal: TerminalDef) -> None:
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value.isidentifier():
        terminal.pattern = PatternRE(terminal.pattern.value + _WORD_END, flags=("i",))
        terminal.priority = 2
