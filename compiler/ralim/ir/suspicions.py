"""Warnings about names that were probably meant as words of the language.

Such a name matches nothing and so limits nothing, and without a CRAC nobody would know.
A name in quotes is meant, unless it is `"*"`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from ralim.base.diagnostics import warning
from ralim.data.case import INSTANT_KINDS, KINDS
from ralim.ir.definitions import Definitions
from ralim.ir.selectors import Name, folded
from ralim.syntax import tree

_EVERY = ("all", "any", "every")
_THE_REST = ("default", "other", "rest", "else", "otherwise")
_TIME = re.compile(
    r"((over|mid)?night|day|morning|evening|(after)?noon|(off[-_]?)?peak|holiday|week(end|day)"
    r"|(mon|tues|wednes|thurs|fri|satur|sun|work)day|summer|winter)([-_]?(time|shift|hour))?s?"
    r"|(mon|tue|wed|thu|fri|sat|sun)(-(mon|tue|wed|thu|fri|sat|sun))?"
    r"|[0-9]{4}-[0-9]{2}-[0-9]{2}"
)
_NAMED_AFTER = {"on": "instant", "cumulative": "instant", "after": "contingency", "except": "TSO"}
_QUOTE_IT = "If it is a name, put it in quotes"


def about_clause(keyword: str, name: Name, definitions: Definitions, in_test: bool) -> None:
    if _is_one_of(name, ("cumulative", "per_state")):
        _warn(name, "it is read as a name here: take away the comma before it", definitions)
    elif keyword == "after" and not in_test and _is_one_of(name, _EVERY, or_star=True):
        help = f"to cover every contingency, leave `after` out and write `on curative`. {_QUOTE_IT}"
        _warn(name, help, definitions)
    elif keyword in _NAMED_AFTER and _is_a_time(name):
        what = _NAMED_AFTER[keyword]
        message = f"`{name.text}` is read as the name of a CRAC's {what}, not as a time"
        help = (
            "for hours, weekdays or dates, write `during 22:00-06:00`, `during sat, sun` or "
            f"`during 2026-03-02 to 2026-03-03`. {_QUOTE_IT}"
        )
        definitions.report(warning("suspicious-name", message, name.span, help))
    elif keyword in ("on", "cumulative") and not name.text[-1:].isdigit():
        _warn_if_near(name, INSTANT_KINDS, definitions)


def about_key(name: Name, definitions: Definitions) -> None:
    """Warn about a key of a table of bounds that may stand for `others`."""
    if _is_one_of(name, (*_THE_REST, *_EVERY), or_star=True):
        _warn(name, f"did you mean `others`? {_QUOTE_IT}", definitions)
    else:
        _warn_if_near(name, ("others",), definitions)


def about_forbidden(words: tuple[tree.Word, ...], definitions: Definitions) -> None:
    """Warn about `forbid pst` and `forbid all`, which name one action."""
    for name in definitions.names(words):
        if _is_one_of(name, (*_EVERY, "action", "everything"), or_star=True):
            _warn(name, f"did you mean `forbid actions`? {_QUOTE_IT}", definitions)
        elif _is_one_of(name, ("changes", "starts", "amendments")):
            _warn(name, f"did you mean `max_{folded(name.text)} <= 0`? {_QUOTE_IT}", definitions)
        elif not name.exact and (kind := folded(name.text).removesuffix("s")) in KINDS:
            help = f"did you mean `forbid actions where kind is {kind}`? {_QUOTE_IT}"
            _warn(name, help, definitions)


def about_tso(name: Name, definitions: Definitions) -> None:
    """Warn about `max_ra of pst` and `max_ra of actions`, which name a TSO."""
    if _is_one_of(name, (*_EVERY, "actions")):
        _warn(name, f"to count every action, leave `of` out. {_QUOTE_IT}", definitions)
    elif not name.exact and (kind := folded(name.text).removesuffix("s")) in KINDS:
        _warn(name, f"did you mean `where kind is {kind}`? {_QUOTE_IT}", definitions)


def _is_a_time(name: Name) -> bool:
    return not name.exact and _TIME.fullmatch(folded(name.text)) is not None


def _is_one_of(name: Name, words: Collection[str], or_star: bool = False) -> bool:
    return (or_star and name.text == "*") or (not name.exact and folded(name.text) in words)


def _warn_if_near(name: Name, keywords: Sequence[str], definitions: Definitions) -> None:
    text = folded(name.text)
    if name.exact or text in keywords:
        return
    if near := get_close_matches(text, keywords, n=1, cutoff=0.8):
        _warn(name, f"did you mean `{near[0]}`? {_QUOTE_IT}", definitions)


def _warn(name: Name, help: str, definitions: Definitions) -> None:
    if name.exact:  # `"*"` has its quotes already
        help = help.removesuffix(_QUOTE_IT).rstrip(" .")
    message = f"`{name.text}` looks like a keyword"
    definitions.report(warning("suspicious-name", message, name.span, help))
