"""Running text with math in it. Users' words stay plain `str` until a format escapes them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

_LONGEST_CELL = 700


@dataclass(frozen=True)
class Math:
    """TeX that ralim wrote. Of a user's text it holds only what `naming` lets through."""

    tex: str


Text = tuple[str | Math, ...]


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    #: Each column's share of the page's width. They add up to 1.
    widths: tuple[float, ...]
    rows: list[tuple[Text, ...]]


@cache
def with_math(words: str) -> Text:
    """Split ralim's own words at the dollar signs around math. It is not for a user's text."""
    return tuple(Math(part) if n % 2 else part for n, part in enumerate(words.split("$")))


def shortened(words: str) -> str:
    """Cut a text that is given in full elsewhere, so that a row of a table fits on one page."""
    return words if len(words) <= _LONGEST_CELL else f"{words[:_LONGEST_CELL]} …"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    *others, last = [*items] or ["none"]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def capitalised(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
