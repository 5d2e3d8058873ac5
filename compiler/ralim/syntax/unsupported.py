"""What analysts may wish to write that the language cannot say, and what comes nearest."""

from __future__ import annotations

from ralim.base.diagnostics import Diagnostic, Span, error

_PERIOD = (
    "this way to name a period",
    "write `max_changes per day <= 3` for each date, `per week` for each week, or "
    "`max_changes <= 3 over 1 h` for any hour; a ramp is `<= 100 MW/h`. "
    "`changes` are what differs from the time before, and `actions` what is in use at each time",
)
_TIME_OF_DAY = (
    "this way to name a time of day",
    "end the rule with the hours that it covers, as in `during 22:00-06:00`",
)
_ACROSS = (
    "a limit across contingencies",
    "only one contingency occurs, so each is limited alone; `cumulative from preventive` "
    "counts the preventive actions with those of each",
)
_SOFT = (
    "this way to write a soft limit",
    "write `prefer max_tso <= 2`, or give the excess a price: `max_tso <= 2 else pay 500`",
)
_PERIODS = ("minute", "hour", "shift", "day", "night", "week", "month", "year")
_BY_WORD = {
    **dict.fromkeys(("daily", "hourly", "weekly", "within"), _PERIOD),
    **dict.fromkeys(("at", "between", "night", "overnight"), _TIME_OF_DAY),
    **dict.fromkeys(("across", "overall"), _ACROSS),
    **dict.fromkeys(("soft", "softly", "penalty", "preferably", "ideally"), _SOFT),
}
_BY_PHRASE = {
    **{("per", period): _PERIOD for period in _PERIODS if period not in ("day", "week")},
    **{("a", period): _PERIOD for period in _PERIODS},
    ("per", "h"): _PERIOD,
    ("in", "total"): _ACROSS,
    ("over", "contingencies"): _ACROSS,
    ("over", "all"): _ACROSS,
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
