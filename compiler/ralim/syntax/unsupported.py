"""What analysts may wish to write that the language cannot say, and what comes nearest."""

from __future__ import annotations

from ralim.diagnostics import Diagnostic, Span, error

_PERIOD = (
    "a limit over a period of time",
    "a CRAC is one moment; `cumulative from preventive` counts all that one contingency takes",
)
_TIME_OF_DAY = (
    "a rule for a time of day",
    "a CRAC is one moment; make the bound a `param`, and give each run its own with `--set`",
)
_ACROSS = (
    "a limit across contingencies",
    "only one contingency occurs, so each is limited alone; `cumulative from preventive` "
    "counts the preventive actions with those of each",
)
_SOFT = (
    "a soft limit",
    "every rule is hard; `ralim explain` tells the margin that loosening a rule would gain",
)
_PERIODS = ("minute", "hour", "shift", "day", "night", "week", "month", "year")
_BY_WORD = {
    **dict.fromkeys(("daily", "hourly", "weekly", "within"), _PERIOD),
    **dict.fromkeys(("at", "during", "between", "night", "overnight"), _TIME_OF_DAY),
    **dict.fromkeys(("across", "over", "overall"), _ACROSS),
    **dict.fromkeys(("soft", "softly", "penalty", "prefer", "preferably", "ideally"), _SOFT),
}
_BY_PHRASE = {
    **{("per", period): _PERIOD for period in _PERIODS},
    **{("a", period): _PERIOD for period in _PERIODS},
    ("in", "total"): _ACROSS,
    ("if", "possible"): _SOFT,
    ("with", "penalty"): _SOFT,
    ("or", "pay"): _SOFT,
    ("at", "cost"): _SOFT,
    ("at", "penalty"): _SOFT,
    # These two are comparisons in words, which the language has signs for.
    ("at", "most"): None,
    ("at", "least"): None,
}


def unsupported(word: str, following: str, at: Span) -> Diagnostic | None:
    """The error for a wish that these two words, in lower case, give away."""
    wish = _BY_PHRASE.get((word, following), _BY_WORD.get(word))
    if wish is None:
        return None
    what, nearest = wish
    return error("unsupported", f"{what} is not supported", at, nearest)
