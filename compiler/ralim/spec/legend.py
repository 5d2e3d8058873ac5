"""What each printed symbol means, in the order in which the reader meets them."""

from __future__ import annotations

from typing import NamedTuple

from ralim.formulation.algebra import Symbol
from ralim.spec.text import Text


class Entry(NamedTuple):
    tex: str
    meaning: Text
    #: None for a set.
    unit: str | None = None
    symbol: Symbol | None = None
    #: TeX for the value, where the rule file gives a single one.
    value: str = ""
    #: Said only where the symbol first stands, and not again in the tables.
    note: Text = ()
    value_unit: str = ""

    @property
    def with_number(self) -> str:
        """For a table, which has the unit in a column of its own."""
        return f"{self.tex} = {self.value}" if self.value else self.tex

    @property
    def with_value(self) -> str:
        return self.with_number + (rf"\ \text{{{self.value_unit}}}" if self.value_unit else "")


class Legend:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self._unexplained: list[Entry] = []

    def add(self, entry: Entry) -> None:
        if entry.tex not in self.entries:
            self.entries[entry.tex] = entry
            self._unexplained.append(entry)

    def take_new(self) -> list[Entry]:
        """Return the entries added since the last call."""
        new, self._unexplained = self._unexplained, []
        return new
