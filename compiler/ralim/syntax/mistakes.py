"""Lark's errors, told in the analyst's words, with a way to mend each."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lark import Token, UnexpectedInput

from ralim.base.diagnostics import Diagnostic, Span, did_you_mean, error
from ralim.data.case import KINDS
from ralim.syntax.goal_mistakes import GOAL_GUESSES
from ralim.syntax.grammar import keywords, statement_parser
from ralim.syntax.statements import Piece
from ralim.syntax.tree import WEEKDAYS
from ralim.syntax.unsupported import unsupported

_TERMINALS = {
    "NAME": "a name",
    "CRAC_NAME": "a name",
    "LABEL": "a name",
    "SUBJECT": "a name",
    "STRING": "a text in quotes",
    "NUMBER": "a number",
    "TIMES_USED": "a number",
    "KIND_NAME": "a kind of action",
    "UNIT": "a unit",
    "MOMENT": "a time, as in `22:00` or `2026-03-02 08:00`",
    "WEEKDAY": "a weekday, as in `sat`",
    "AT_MOST": "`<=`",
    "AT_LEAST": "`>=`",
    "BELOW": "`<`",
    "ABOVE": "`>`",
    "DOUBLE_EQUAL": "`=`",
    "SIGN": "`+`",
    "TIMES": "`*`",
    "$END": "the end of the statement",
}
_OPERATORS = {"SIGN", "TIMES", "SLASH"}
_OPENERS = [
    "title",
    "include",
    "data",
    "timezone",
    "param",
    "set",
    "measure",
    "option",
    "allow",
    "refuse",
    "when",
    "exclusive",
    "together",
    "forbid",
    "min_move",
    "no_reversal",
    "min_on",
    "min_off",
    "max_on",
    "minimize",
    "maximize",
    "prefer",
    "notice",
]
#: Other names for the rules on durations, most of them from unit commitment.
_DURATIONS = {
    "min_off": r"min(imum)?_?(down|off|rest|pause|idle)\w*",
    "min_on": r"min(imum)?_?(up|on|duration|time|run|hold)\w*",
    "max_on": r"max(imum)?_?(up|on|duration|time|run)\w*",
}
_DURING = (
    "write `during 22:00-06:00`, `during sat, sun`, `during mon-fri 08:00-18:00`, "
    "or `during 2026-03-02 08:00 to 2026-03-02 16:00`"
)
_WEEKDAY = rf"({'|'.join(WEEKDAYS)})[a-z]*\b"
_EXAMPLES = {
    "data": 'write `data "actions.csv"`',
    "no_reversal": "write `no_reversal for actions where kind is pst`",
}
_EVERY_CONTINGENCY = "to cover every contingency, leave `after` out and write `on curative`"
_COUNTED = "tso|act|time|chan|star|amen|pst|topo|hvdc|inj|ra"
_DISTINCT = "the values of a column can be counted with `count(distinct substation of actions)`"
_SELECTING = "min_move|no_reversal|min_on|min_off|max_on|notice"
_FOR_ACTIONS = "write `for actions where id is a`, or `where kind is pst`"
_LEAST_CHANGE = (
    "`min_move` is for `actions`; for a least change, write "
    "`when max_changes where kind is pst per action >= 1 "
    "then sum(steps of changes) per action >= 2`"
)
_ONE_OF = (
    "for one of them at least, write `count(actions where id in {a, b}) >= 1`; for one at most, "
    "`exclusive a, b`"
)
_EITHER = "for one limit or the other, write `when max_pst > 1 then max_topo <= 1`"
_REQUIRED = (
    "a limit needs no word in front; for an action that must be used, write "
    "`count(actions where id is a) >= 1`, and for one that needs another, `a requires b`"
)
#: Guesses at a form that the language lacks: the statement's pattern up to the fault, and after.
_GUESSES = (
    (r"\A([\w.\-]+\s*:\s*)?(require[ds]?|must|ensure|enforce|force)\s+", "", _REQUIRED),
    (r"\A([\w.\-]+\s*:\s*)?\S+\s+", r"(require|required|needs?)\s", "write `a requires b`"),
    (r"\b(when|if)\b(?!.*\bthen\b).*", r"or\b.*\bthen\b", "write one rule for each condition"),
    (r"\bthen\s+forbid\s+", "", "a limit follows `then`, as in `count(actions where id is a) = 0`"),
    (r"\w\s*", r"(or|and|,)\W.*\brequires\b", "write one `requires` rule for each of them"),
    (r"\bof\s+[\w.\-]+\s*", r"(,|or\b|and\b).*[<>=≤≥]", "list TSOs in braces: `of {FR, BE}`"),
    (r"\bmin_move\s.*\bfor\s+", "changes\\b", _LEAST_CHANGE),
    (rf"\b({_SELECTING})\s(.*\s)?for\s+", "(changes|starts|amendments)\\b", "write `for actions`"),
    *(
        (
            rf"\b({_SELECTING})\s(.*\s)?for\s+",
            rf"{kind}s?\b",
            f"write `for actions where kind is {kind}`",
        )
        for kind in KINDS
    ),
    (rf"\b({_SELECTING})\s(.*\s)?for\s+", "", _FOR_ACTIONS),
    (r"\bmax_(off|down)\w*\s+", "[0-9]", "the durations are `min_on`, `min_off` and `max_on`"),
    (r"\b(exclusive|together|requires)\s.*", r"per\s+day\b", "end this rule with `over 24 h`"),
    (r"\b(exclusive|together|requires)\s.*", r"per\s+week\b", "end this rule with `over 168 h`"),
    (r"\bcount\s*\(\s*", r"(hours?|periods?|steps?)\s+of\b", "write `count(times of ...)`"),
    (r"\bcount\s*\(\s*", rf"(?!{_COUNTED})\w+\s*(of\b|\))", _DISTINCT),
    (r"\bexclusive\s+actions\s+", r"where\b", "write `count(actions where ...) <= 1`"),
    (r"\btogether\s+actions\s+", r"where\b", "`together` takes names: list them, or use a `set`"),
    (r"\bforbid\s+changes\s+", r"where\b", "write `max_changes where ... <= 0`"),
    (r"\bforbid\s+starts\s+", r"where\b", "write `max_starts where ... <= 0`"),
    (r"\bsum\s*\(\s*", r"[0-9.]+\s*\*", "a number goes in front: `2 * sum(increase of actions)`"),
    (r"(?<!\bcumulative)\s", r"(from|until|since|till)\s+[0-9]+[-:./h]", _DURING),
    (r"\b(on|after|from)\s+[0-9\-]+(\s+[0-9]+)?", r":[0-9]", _DURING),
    (rf"\bon\s+{_WEEKDAY}[\w, \-]*", r"[0-9:]", _DURING),
    (r"\b(on|after|from)\s+[0-9]{4}-[0-9\-]+\s+", "", _DURING),
    (
        r"\bduring\s.*:[0-9]{2}(\+[0-9:]+\s*)?",
        r"to\b|z\b",
        "leave the zone out: each time has its own",
    ),
    (
        rf"\bduring\s+([0-9:T\-–, ]|to\b|{_WEEKDAY})*",
        r"(?!per\b)",
        _DURING,
    ),
    (r"\bafter\s.*,\s*not\s+", "", "one `not` goes for the whole list: `after not a, b`"),
    (r"\bafter\s.*,\s*like\s+", "", "write one rule for the names and one for the patterns"),
    (r"\bafter\s+(all|any|each|every)\s+", "contingenc", _EVERY_CONTINGENCY),
    (r"\bafter\s+", r"\*(\s|$)", _EVERY_CONTINGENCY),
    (r"\bafter\s+(not\s+)?[\w.\-]+", r"[*?]", 'a pattern is written `after like "N-2*"`'),
    (r"\bon\s+not\s+", "", "`on` has no `not`: list the instants that the rule covers"),
    (r"\bexcept\s+not\s+", "", "to count one TSO alone, write `max_ra of BE`"),
    (r"\brequires\s+not\s+", "", "to keep two actions apart, write `exclusive a, b`"),
    (r"\brequires\s[^(]*", r"\(", "leave the brackets out: commas bind less tightly than `or`"),
    (r"\bper\s+\w+\s+", r"(and|per)\b.*[<>=≤≥]", "put commas between them: `per tso, kind`"),
    (r"\bthen\b.*\selse\s+", "", "write a second rule with the opposite condition"),
    (r"\b(where|and|or|not)\s+\w+\s+", r"between\b", "write `minutes >= 1 and minutes <= 5`"),
    (r"\s", r"between\b", "a limit has one bound: write a rule with `>=`, and one with `<=`"),
    (r"\A\s*(allow|refuse)\b.*:.*\s", r"(to|at)\b", "a test gives the move, as in `by 3 taps`"),
    (r"\A[^<>]*[<>]=?[^<>=]*", r"[<>]=?\s*\w", "a limit has one bound: write a rule for each"),
    (r"\A[^<>=≤≥]*[<>=≤≥]=?\s*[\w.]+\s*(\w+\s+)?", r"or\b.*[<>=≤≥]", _EITHER),
    (r"\b(forbid|exclusive|together|except|on|after)\s.*", r"or\b", "put commas between the names"),
    (r"\A([\w.\-]+\s*:\s*)?\S+\s+", r"or\b", _ONE_OF),
    (r"\s", r"or\b", "`or` stands only in `where` and after `requires`"),
    (r"[{,]\s*", r"\*\s*:", "write `others` for the keys that are not listed"),
)
_OWN_UNITS = ("min", "minutes", "s", "seconds", "h", "eur", "€", "kv")
_CLOSERS = {"(": ")", "{": "}", "[": "]"}
_CLAUSES = ("on", "after", "except", "cumulative", "per_state", "over", "during")
_BETWEEN_NAMES = "put a comma between names, and quotes around a name with spaces or signs"
_CULPRIT = re.compile(r"\w+|[<>=!]+|\S")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]+")


def explain(failure: UnexpectedInput, piece: Piece) -> Diagnostic:
    text = piece.span.text
    token: Token | None = getattr(failure, "token", None)
    at_end = token is not None and token.type == "$END"
    position = len(text) if at_end else failure.pos_in_stream or 0
    if text[position - 1 : position] in ("=", "<", ">") and text[position : position + 1] in (
        "=",
        "<",
        ">",
    ):
        position -= 1

    def span(start: int, end: int) -> Span:
        return Span(piece.span.source, piece.span.start + start, piece.span.start + end)

    for comma in _DECIMAL_COMMA.finditer(text):
        if comma.start() < position <= comma.end() + 1:
            number, decimal = comma[0], comma[0].replace(",", ".").rstrip("0").rstrip(".")
            return error(
                "decimal-comma",
                f"`{number}` has a comma, which may be a decimal comma or may set off thousands",
                span(*comma.span()),
                f"write `{number.replace(',', '')}` if it sets off thousands, "
                f"or `{decimal}` if it is a decimal comma",
            )

    expected = set(failure.interactive_parser.accepts())
    found = _CULPRIT.match(text, position)
    if found and found[0] in "\"“„”'‘‚«" and (token is None or token.type != "STRING"):
        message = "this quote is never closed"
        return error("syntax", message, span(position, position + 1), "close it on the same line")
    if piece.unclosed and (
        at_end or (expected & {"RPAR", "RBRACE", "RSQB"} and found and found[0][0] in "<>=")
    ):
        closer = _CLOSERS[piece.unclosed.text]
        return error("syntax", "this bracket is never closed", piece.unclosed, f"add `{closer}`")
    of_goal = _guess(GOAL_GUESSES, text, position)
    if found is None:
        last = re.search(r"\S+\Z", text[-200:])
        where = span(len(text) - len(last[0]) if last else 0, len(text))
        help = of_goal or _misspelt_opener(text) or f"continue with {_listed(expected)}"
        if expected & {"TO", "MOMENT"}:
            help = f"{_DURING}; a whole date ends on the next"
        return error("syntax", "the statement ends too soon", where, help)

    end = token.end_pos if token is not None and token.type == "STRING" else found.end()
    culprit = span(position, end or found.end())
    if of_goal:
        return error("syntax", f"`{culprit.text[:40]}` cannot stand here", culprit, of_goal)
    word, following, *_ = [*text[position:].lower().split(maxsplit=2), ""]
    # Where a comparison is due, `between` and `over` are meant as one.
    is_comparison = ("IS" in expected and word in ("between", "over", "at")) or (
        "AT_MOST" in expected and word == "between" and ":" not in following
    )
    if not is_comparison and (wish := unsupported(word, following, culprit)):
        return wish
    # A statement that opens with such a word fails only at its second one.
    opener = text[:position].split()[-1:] if text[:position].rstrip().isalpha() else []
    if opener and (wish := unsupported(opener[0].lower(), word, span(0, len(opener[0])))):
        return wish
    help = _advice(found[0], text, position, expected) or f"expected {_listed(expected)}"
    return error("syntax", f"`{culprit.text[:40]}` cannot stand here", culprit, help)


def _guess(guesses: Iterable[tuple[str, str, str]], text: str, position: int) -> str | None:
    flags, before = re.IGNORECASE | re.DOTALL, text[:position][-300:]
    fitting = (
        advice
        for lead, rest, advice in guesses
        if re.match(rest, text[position:], flags) and re.search(rf"{lead}\Z", before, flags)
    )
    return next(fitting, None)


def _advice(culprit: str, text: str, position: int, expected: set[str]) -> str | None:
    word, before = culprit.lower(), text[:position]
    if advice := _guess(_GUESSES, text, position):
        return advice
    if word in ("!=", "<>") and "IS" in expected:
        return "write `is not`"
    if word in ("=<", "=>", "!=", "<>") or (word == "at" and "AT_MOST" in expected):
        return "a limit compares with `<=`, `>=` or `=`"
    if word == "from" and "CUMULATIVE" in expected:
        return "write `cumulative from`"
    if word == "and" and "$END" in expected:
        return "put commas between the names of a list, and each rule on a line of its own"
    if word == "where" and before.lower().split()[-2:-1] == ["forbid"]:
        return "write `forbid actions where`"
    if word == "per" and re.search(r"\b(min_on|min_off|max_on|notice)\s", before, re.IGNORECASE):
        return "this rule holds for each action already: leave `per` out"
    if word == "per" and "$END" in expected:
        return "`per` goes before the comparison, as in `max_ra per tso <= 3`"
    if position == 0 and word in _CLAUSES:
        return "indent this line to continue the rule above"
    if "$END" in expected and "\n" in before and not before.rsplit("\n", 1)[1].strip():
        return "this line is indented, so it continues the statement above; unindent it"
    if word.isdigit() and re.search(r"[0-9][\s'’_]\Z", before[-2:]):
        return "write a number without separators, as in `1000`"
    if len(before.split()) == 1 and (opener := _misspelt_opener(text)):
        return opener
    if "UNIT" in expected and word in ("wh", "kwh", "gwh"):
        return "the unit of energy is MWh: convert the number"
    if "UNIT" in expected and re.search(
        r"\b(over|min_on|min_off|max_on|notice)\s+\S+\s*\Z", before
    ):
        return "a duration is in `h` or `min`, as in `3 h` or `90 min`"
    if word in _OWN_UNITS and ("UNIT" in expected or before.rstrip()[-1:].isdigit()):
        return "write the number alone: a column or a cost has the unit of its own numbers"
    if "UNIT" in expected and word in ("gw", "kw", "w", "a", "mva"):
        return "the units are MW, deg and taps: convert the number to one of them"
    is_list = {"COMMA", "ON"} <= expected
    if is_list and len(word) < 4:
        return _BETWEEN_NAMES
    words = [keywords()[name] for name in expected if name in keywords()]
    if near := did_you_mean(word, [*words, *(["MW", "deg", "taps"] if "UNIT" in expected else [])]):
        return near
    return _BETWEEN_NAMES if is_list else None


def _misspelt_opener(text: str) -> str | None:
    first = text.split(maxsplit=1)[0].lower()
    if first in _CLAUSES:
        return "indent this line to continue the rule above"
    if first in _EXAMPLES:
        return _EXAMPLES[first]
    for keyword, other_names in _DURATIONS.items():
        if re.fullmatch(other_names, first):
            return f"write `{keyword} 3 h for actions`, or `for actions where kind is topo`"
    if (
        first in _OPENERS
        or first.startswith(("minimise", "maximise", "max_", "count", "sum"))
        or first.endswith(":")
    ):
        return None
    return did_you_mean(first, _OPENERS)


def _listed(terminals: Iterable[str]) -> str:
    def describe(name: str) -> str:
        if name in _TERMINALS:
            return _TERMINALS[name]
        return f"`{keywords().get(name) or statement_parser().get_terminal(name).pattern.value}`"

    *others, last = sorted({describe(name) for name in set(terminals) - _OPERATORS}) or ["more"]
    return f"{', '.join(others)} or {last}" if others else last
