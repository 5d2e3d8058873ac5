"""Running text with math in it. Users' words stay plain `str` until a format escapes them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Math:
    """TeX that ralim wrote. It never holds a user's text."""

    tex: str


Text = tuple[str | Math, ...]


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    *others, last = [*items] or ["none"]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def capitalised(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
