"""The Lark parser for one statement, built from grammar/ralim.lark."""

from __future__ import annotations

import os
import re
import sys
import zlib
from functools import cache
from importlib.resources import files
from pathlib import Path

from lark import Lark
from lark.lexer import PatternRE, PatternStr, TerminalDef

_WORD_END = r"(?![\w.\-])"
# A keyword's pattern is a word, and then a look at what follows it.
_KEYWORD = re.compile(r"(?:\(\?i:)?([a-z_]+)\(\?[=!]")


@cache
def statement_parser() -> Lark:
    return Lark(
        files("ralim.grammar").joinpath("ralim.lark").read_text(encoding="utf-8"),
        parser="lalr",
        keep_all_tokens=True,
        maybe_placeholders=False,
        edit_terminals=_as_keyword,
        cache=_cache_file(),
    )


@cache
def keywords() -> dict[str, str]:
    """Each keyword, by the name of its terminal."""
    return {
        terminal.name: match[1]
        for terminal in statement_parser().terminals
        if (match := _KEYWORD.match(terminal.pattern.value))
    }


@cache
def pattern(terminal: str) -> str:
    return statement_parser().get_terminal(terminal).pattern.to_regexp()


def _cache_file() -> str | bool:
    """Building the parser's tables takes as long as checking a file, so they are kept."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ralim")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Lark notices a change of the grammar or of its own version, but none of this module.
        name = (
            f"parser-{zlib.crc32(Path(__file__).read_bytes()):08x}-{sys.implementation.cache_tag}"
        )
    except (OSError, RuntimeError):
        return False
    return str(folder / name) if os.access(folder, os.W_OK) else False


def _as_keyword(terminal: TerminalDef) -> None:
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value.isidentifier():
        terminal.pattern = PatternRE(terminal.pattern.value + _WORD_END, flags=("i",))
        terminal.priority = 2
