"""Guesses at what a faulty goal or price was meant to be.

Each has the statement's pattern up to the fault, its pattern from there, and the advice. The first
that fits is given.
"""

from __future__ import annotations

_START = r"\A([\w.\-]+\s*:\s*)?"
_GOAL = rf"{_START}(min|max)imi[sz]e\b"
_PREFER = rf"{_START}prefer\b"
_COMPARED = r".*[<>=≤≥].*"
_PAY = r"\belse\s+pay\b"

_A_GOAL = "a goal reads `minimize cost`, `minimize max_changes` or `maximize margin`"
_A_PREFERENCE = "`prefer` takes a whole rule, as in `prefer max_tso <= 2` or `prefer forbid a`"
_ONE_LAST = (
    "say which comes last: `prefer forbid b` uses b only if nothing else will do, and "
    "`minimize max_topo` does so for network actions"
)
_IN_ORDER = "write each goal on a line of its own, the most important first"
_A_PRICE = "end the rule with its price, as in `max_ra <= 2 else pay 500`"
_WITHIN = "write `within 2%`, or `within 100` in the goal's own unit"
_UP_TO = "write `up to 50`, in the goal's own unit: all values beyond it are equal"

GOAL_GUESSES = (
    (
        rf"{_START}(\d+\s*|(first|then|next|finally)\s*)",
        r"[.),]?\s*(m..imi[sz]e|prefer)\b",
        _IN_ORDER,
    ),
    (rf"{_START}(objective|goal|optimi[sz]e|reduce|min|max|minimum|maximum)\s+", r"[a-z]", _A_GOAL),
    (rf"{_START}(avoid|discourage)\s+", "", "write `prefer forbid a`, or `forbid a else pay 500`"),
    (rf"{_START}pay\s+", "", "a price ends a rule, as in `forbid actions where ... else pay 500`"),
    (r"\A\s*else\s+", r"pay\b", "indent this line to continue the rule above"),
    (r"\A\s*(within|up)\s+", r"[0-9]|to\b", "indent this line to continue the goal above"),
    (r"\bthen\s+prefer\s+", "", "`prefer` goes in front: `prefer when ... then ...`"),
    (r"\bthen\s+m..imi[sz]e\s+", "", "a goal has no condition; write `prefer when ... then ...`"),
    (rf"{_PREFER}\s+m..imi[sz]e\s+", "", "leave `prefer` out: this is a goal already"),
    (rf"{_PREFER}\s+[\w.\-]+\s*", ":", "the name goes in front, as in `calm: prefer max_ra <= 2`"),
    (rf"{_PREFER}\s+(not|no)\s+", "", "write `prefer forbid a`, or `prefer forbid actions where`"),
    (rf"{_PREFER}[^<>=≤≥]*", r"(over|to|before|rather|first)\b[^<>=≤≥]*\Z", _ONE_LAST),
    (
        rf"{_PREFER}\s*(?!.*\b(forbid|exclusive|together|requires|for)\b)[^<>=≤≥]*",
        r"[^<>=≤≥]*\Z",
        _A_PREFERENCE,
    ),
    (rf"{_GOAL}\s*(:[^<>=]*)?", r"\Z", _A_GOAL),
    (rf"{_GOAL}\s+(the|total|worst|overall)\s+", "", f"leave out the word before it: {_A_GOAL}"),
    (rf"{_GOAL}.*\bwithin\s*[0-9.]*\s*", r"\Z|percent|pct|per\s*cent", _WITHIN),
    (rf"{_GOAL}.*\bup\s+to\b.*", "%", _UP_TO),
    (rf"{_GOAL}.*", r"%|±|with\b|tolerance\b", _WITHIN),
    (rf"{_GOAL}.*", r"(upto|up_to|down|to|until)\b", _UP_TO),
    (
        rf"{_GOAL}.*",
        r"[<>=≤≥]",
        "a goal has no bound: write `up to 3` if that is enough, or `prefer max_ra <= 3`",
    ),
    (rf"{_GOAL}.*", r",|;|(and|then|first|last|priority|rank)\b", _IN_ORDER),
    (rf"{_GOAL}.*", r"weight", "add the measures up, as in `minimize cost + 30 * max_changes`"),
    (rf"{_GOAL}.*", r"(subject|s\.t|if|when|unless)\b", "write each rule on a line of its own"),
    (
        rf"{_GOAL}.*\b(max|min|abs)\s*",
        r"\(",
        "a goal is a sum; to hold each value near a bound, write `prefer max_ra per tso <= 2`",
    ),
    (rf"(\b(within|up\s+to)|{_PAY})\s*", r"[€$£]", "write the number alone"),
    (rf"{_PAY}\s*", r"\{|\Z", "a rule has one price: write a number, and a rule for each price"),
    (
        rf"{_PAY}.*",
        r"(per|each|for)\b",
        "the number alone is the price of each unit of excess; `per` goes before the comparison",
    ),
    (rf"{_COMPARED}", r"(,\s*else|or\s+else|otherwise)\b.*\bpay\b|pay\b", _A_PRICE),
    (r"\A(?!.*\bthen\b).*\belse\s*", "", _A_PRICE),
    (
        rf"\A(?!.*\bprefer\b){_COMPARED}",
        r"within\s+[0-9.]+\s*(%|\Z)|up\s+to\b",
        "only a goal takes this; to let a limit be passed so far, add a second, hard limit",
    ),
    (r"\A\s*param\b.*", "%", "write the number alone, and the sign where it is used: `within x%`"),
)
