"""The syntax tree: what was written and where, with nothing resolved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ralim.base.diagnostics import Diagnostic, Source, Span

Sense = Literal["<=", ">=", "="]
Order = Literal["<", "<=", ">=", ">"]

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
#: The words after the slash of a rate, as in `MW/h`, and how many of each make an hour.
IN_AN_HOUR = {"h": 1, "hr": 1, "hour": 1, "min": 60, "minute": 60}


class Word(NamedTuple):
    """A name, a keyword (in lower case) or the content of a string."""

    text: str
    quoted: bool
    span: Span


class Number(NamedTuple):
    digits: str
    unit: str | None
    span: Span


class Reference(NamedTuple):
    name: Word
    span: Span
    #: That of a column's numbers, as in `min_move lot taps`.
    unit: str | None = None


class Narrowed(NamedTuple):
    """A named measure over fewer actions. `of FR` is held as the condition `tso is FR`."""

    name: Word
    conditions: tuple[Condition, ...]
    span: Span


class Arithmetic(NamedTuple):
    """A sum, whose operators are + and -, or a product, whose operators are * and /."""

    operands: tuple[tuple[str, Expression], ...]
    span: Span


class Aggregate(NamedTuple):
    #: `count`, `tsos`, `times`, `distinct`, or the word after `sum(`.
    quantity: Word
    is_sum: bool
    #: The field after `distinct`, or the second word of a product.
    operand: Word | None
    #: `actions`, `changes` or `starts`.
    collection: Word
    where: Condition | None
    span: Span


class Membership(NamedTuple):
    field: Word
    names: tuple[Word, ...]
    #: True for `in some_set`, whose one name must be a set.
    named_set: bool


class Like(NamedTuple):
    field: Word
    pattern: Word


class Equals(NamedTuple):
    """`field = value`, where the value is a name, a number or a param."""

    field: Word
    value: Word


class Compared(NamedTuple):
    field: Word
    order: Order
    threshold: Expression


class Negation(NamedTuple):
    operand: Condition


class Junction(NamedTuple):
    operator: Literal["and", "or"]
    operands: tuple[Condition, ...]


class Table(NamedTuple):
    entries: tuple[tuple[Word, Expression], ...]
    span: Span


class Comparison(NamedTuple):
    measure: Expression
    per: tuple[Word, ...]
    sense: Sense | Order
    bound: Expression | Table


class When(NamedTuple):
    conditions: tuple[Comparison, ...]
    consequence: Comparison


class Listing(NamedTuple):
    """A keyword and a list of actions, as in `exclusive a, b`."""

    keyword: Word
    actions: tuple[Word, ...]


class Requires(NamedTuple):
    action: Word
    #: One action of each of these choices is needed.
    choices: tuple[tuple[Word, ...], ...]


class Forbid(NamedTuple):
    where: Condition | None
    #: The actions of `forbid a, b`, which has no `where`.
    actions: tuple[Word, ...] = ()


class ForActions(NamedTuple):
    """A keyword, perhaps an amount, and a selection, as in `min_on 3 h for actions`."""

    keyword: Word
    amount: Expression | None
    where: Condition | None
    span: Span


class Interval(NamedTuple):
    #: Its start and its end. Weekdays alone have none.
    moments: tuple[Word, ...]
    #: One weekday, or the first and the last.
    weekdays: tuple[Word, ...]
    span: Span


class Clause(NamedTuple):
    keyword: Word
    names: tuple[Word, ...]
    #: `after not`.
    negated: bool = False
    #: `after like`: the names are patterns.
    like: bool = False
    #: What follows `over`, and `during`.
    length: Expression | None = None
    intervals: tuple[Interval, ...] = ()
    #: What follows `within`, `up to` and `else pay`.
    amount: Expression | None = None
    in_percent: bool = False


class Rule(NamedTuple):
    label: Word | None
    body: Body
    clauses: tuple[Clause, ...]
    #: It begins with `prefer`.
    is_preferred: bool = False


class Goal(NamedTuple):
    """A `minimize` or a `maximize`."""

    label: Word | None
    keyword: Word
    measure: Expression
    per: tuple[Word, ...]
    clauses: tuple[Clause, ...]


class Use(NamedTuple):
    """One item of a test's plan, such as `2 pst of FR by 3 taps`."""

    times: Word | None
    kind: str | None
    name: Word | None
    details: tuple[tuple[Word, Word | Number], ...]
    span: Span


class TestStep(NamedTuple):
    clauses: tuple[Clause, ...]
    uses: tuple[Use, ...]
    is_agreed: bool = False


class Test(NamedTuple):
    allow: bool
    title: Word | None
    steps: tuple[TestStep, ...]


class Title(NamedTuple):
    text: Word


class Include(NamedTuple):
    path: Word


class Data(NamedTuple):
    path: Word
    sheet: Word | None


class Timezone(NamedTuple):
    name: Word


class Definition(NamedTuple):
    """A `param` or a `measure`."""

    keyword: str
    name: Word
    value: Expression


class SetDefinition(NamedTuple):
    name: Word
    members: tuple[Word, ...]


class Option(NamedTuple):
    name: Word
    value: Word


Expression = Number | Reference | Narrowed | Arithmetic | Aggregate
Condition = Membership | Like | Equals | Compared | Negation | Junction
Body = Comparison | When | Listing | Requires | Forbid | ForActions
Content = (
    Title | Include | Data | Timezone | Definition | SetDefinition | Option | Rule | Goal | Test
)


def keyword_of(body: Body) -> str:
    """The word for the kind of rule. A limit is written with none, and is called `limit`."""
    if isinstance(body, Listing | ForActions):
        return body.keyword.text
    return "limit" if isinstance(body, Comparison) else type(body).__name__.lower()


class Token(NamedTuple):
    """A token as the formatter needs it. `kind` is a terminal's name, or KEYWORD."""

    kind: str
    start: int
    end: int


@dataclass(frozen=True)
class Statement:
    content: Content
    span: Span
    #: The `##` lines between the previous statement and the end of this one.
    prose: tuple[str, ...]
    tokens: tuple[Token, ...]


@dataclass(frozen=True)
class File:
    """The statements that parsed, and a diagnostic for each that did not."""

    source: Source
    statements: tuple[Statement, ...]
    comments: tuple[Span, ...]
    #: The `##` lines after the last statement.
    closing_prose: tuple[str, ...]
    #: The statements that did not parse.
    faulty: tuple[Span, ...]
    diagnostics: tuple[Diagnostic, ...]
