"""The row in which a spreadsheet sums up the rows above it. An action may be named `Total` too."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ralim.data.workbook import Cell
from ralim.ir.spelling import folded
from ralim.ir.table_file import number_in

_LABEL = re.compile(
    r"(grand )?(totals?|totaa?le?|totaux|sum|summe|somme|som|suma|gesamt(summe|ergebnis)?|ergebnis)"
    r"( général| general)?:?"
)
# A CSV file holds a total as it was shown, and so rounded.
_ROUNDING = 0.01


def is_label_of_totals(text: str) -> bool:
    return _LABEL.fullmatch(folded(text)) is not None


def is_total(last: Sequence[Cell], above: Sequence[Sequence[Cell]], id_at: int, mark: str) -> bool:
    """A row of totals has such a label, and either only sums and counts, or lacks the words."""
    label = last[id_at].text or next((cell.text for cell in last if cell.text), "")
    if not is_label_of_totals(label) or any(row[id_at].text == label for row in above):
        return False

    def number(cell: Cell) -> float | None:
        found = number_in(cell.text, cell.number, mark or ".", mark)
        return None if isinstance(found, str) else found

    adds_up, lacks_words = [], False
    for cell, *cells in zip(last, *above, strict=True):
        numbers = [each for each in map(number, cells) if each is not None]
        if cell.fault:  # a formula with no saved value
            adds_up.append(True)
        elif not cell.text:
            lacks_words |= not numbers and all(each.text for each in cells)
        elif cell.text != label:
            total, shown = sum(numbers) if numbers else len(cells), number(cell)
            adds_up.append(shown is not None and math.isclose(shown, total, rel_tol=_ROUNDING))
    return (bool(adds_up) and all(adds_up)) or lacks_words
