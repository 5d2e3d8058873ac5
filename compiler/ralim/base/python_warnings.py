"""Diagnostics as Python warnings, placed at the caller's own line."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from ralim.base.diagnostics import Diagnostic

#: The findings that make a rule do less than it seems to say.
_IDLE_RULE = (
    *("unmatched-name", "matches-nothing", "redundant-rule", "one-time"),
    *("missing-row", "empty-cell", "near-duplicate"),
    *("price-per-use", "doubtful-unit", "summed-positions"),
    *("doubtful-clock", "guessed-length", "shadowed-measure"),
    *("no-agreed-plan", "past-breaks-rule"),
)


def warn(diagnostic: Diagnostic) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("ralim."):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(diagnostic), stacklevel=level)


def is_about_idle_rule(diagnostic: Diagnostic) -> bool:
    return diagnostic.code in _IDLE_RULE


def warn_of_idle_rules(found: Iterable[Diagnostic]) -> None:
    """A program rarely reads a list of warnings, and must not lose a rule to a misspelt name."""
    for diagnostic in filter(is_about_idle_rule, found):
        warn(diagnostic)
