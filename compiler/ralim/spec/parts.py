"""The parts of a specification, in no particular format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ralim.base.diagnostics import Span
from ralim.ir.model import Rule
from ralim.spec import goal_words
from ralim.spec.data_tables import selected_rows
from ralim.spec.glossary import Word, words_in
from ralim.spec.legend import Entry
from ralim.spec.text import Table, Text, shortened
from ralim.spec.typeset import broken, pieces, quantifiers, sides, unstacked


class Equation(NamedTuple):
    number: int
    #: The prefix of its rows' names.
    label: str
    caption: Text
    terms: list[str]
    ranges: list[str]
    #: The symbols that no earlier equation has.
    where: list[Entry]
    tables: list[Table]

    @property
    def quantifiers(self) -> list[str]:
        return quantifiers(self.ranges)

    @property
    def sides(self) -> list[list[list[str]]]:
        """The pieces of each term of each side. A line breaks at the outermost place first."""
        return [list(map(pieces, side)) for side in sides(self.terms)]

    @property
    def lines(self) -> list[str]:
        return broken(self.terms, self.ranges)

    @property
    def one_line(self) -> str:
        parts = unstacked(" ".join(self.terms)), r"\ ".join(self.quantifiers)
        return r" \qquad ".join(filter(None, parts))


def source_of(statement: Span | None, definitions: Sequence[Span]) -> str:
    """Return a statement as it is written, below the definitions that it uses."""
    texts = [shortened(span.text) for span in definitions]
    return "\n".join([*texts, statement.text] if statement else texts)


class Section(NamedTuple):
    """A rule, or a level of the goals."""

    anchor: str
    name: str
    #: What it demands or prefers.
    reading: str
    prose: tuple[str, ...] = ()
    #: Paragraphs on how it counts.
    remarks: tuple[str, ...] = ()
    #: A rule's bound in a few words.
    bound: str = ""
    source: str = ""
    #: The rules that it is made of.
    counted: Sequence[Rule] = ()
    equations: Sequence[Equation] = ()
    #: The bounds that neither its words nor its equations give.
    tables: Sequence[Table] = ()

    @property
    def summary(self) -> str:
        return shortened(self.reading)

    @property
    def paragraphs(self) -> list[str]:
        selected = dict.fromkeys(map(selected_rows, self.counted))
        return [each for each in (*self.remarks, *selected) if each]


class Chapter(NamedTuple):
    title: str
    introduction: tuple[str, ...]
    sections: list[Section]
    is_ranked: bool = False

    @property
    def headed(self) -> list[tuple[str, Section]]:
        """Each section with its heading."""
        numbered = enumerate(self.sections, 1)
        return [(f"Level {n}: " * self.is_ranked + each.name, each) for n, each in numbered]


class Links(NamedTuple):
    title: str = ""
    introduction: Text = ()
    equations: Sequence[Equation] = ()


_NO_LINKS = Links()


class Constraints(NamedTuple):
    """A day's constraints across times."""

    paragraphs: tuple[str, ...]
    tables: list[Table]
    equations: Sequence[Equation] = ()


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    introduction: tuple[str, ...]
    #: An agreement to sign: it has no equations, no source lines and no overview.
    is_brief: bool
    #: Whether it says anything of time.
    is_timed: bool
    #: Whether it links times, so that a past counts.
    links_times: bool
    #: The hard rules, the rules with a price, and the order of the goals.
    rules: list[Section]
    priced: list[Section]
    levels: list[Section]
    #: What a change and a start are, if that is needed. Their equations are `across`.
    changes: tuple[str, ...]
    worked_hours: Table | None
    constraints: Constraints | None
    parameters: str
    closing: tuple[str, ...]
    #: The columns of the data tables that the rules use.
    data: list[Table]
    #: What a file with no rules defines.
    library: Table | None
    use: Links = _NO_LINKS
    across: Links = _NO_LINKS
    moves: Links = _NO_LINKS
    notation: Sequence[Table] = ()
    tests: Table | None = None

    @property
    def chapters(self) -> list[Chapter]:
        order = goal_words.ORDER if self.is_brief else goal_words.ORDER_IN_SYMBOLS
        chapters = (
            Chapter("The rules", (), self.rules),
            Chapter("The rules with a price", (goal_words.PRICED,), self.priced),
            Chapter("The goals", (order,), self.levels, is_ranked=True),
        )
        return [chapter for chapter in chapters if chapter.sections]

    @cached_property
    def words(self) -> list[Word]:
        cells = (cell for table in self.notation for row in table.rows for cell in row)
        sentences = [part for cell in cells for part in cell if isinstance(part, str)]
        sentences += [self.title, *self.introduction, *map(str, self.use.introduction)]
        for section in (*self.rules, *self.priced, *self.levels):
            sentences += [*section.prose, section.reading, *section.remarks]
        sentences += [str(row) for row in self.tests.rows] if self.tests else []
        return words_in(sentences, self.is_timed, self.links_times, self.is_brief)
