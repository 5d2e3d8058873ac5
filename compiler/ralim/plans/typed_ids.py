"""The ids that a cell may stand for, once a spreadsheet has had it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

from ralim.ir.fields import row_key
from ralim.ir.spelling import PLAIN_NUMBER

# How a spreadsheet shows a long number, with its last digits lost.
_ROUNDED = re.compile(r"[0-9](?:[.,]([0-9]+))?E\+[0-9]{2}")
_KEPT_DIGITS = 15


def ids_typed_as(text: str, ids: Iterable[str]) -> list[str]:
    """Spreadsheets drop the spaces around a text, and make `007` into `7` and `1.10` into `1.1`."""
    keys = {id: row_key(id) for id in ids}
    if alike := [id for id, key in keys.items() if key.split() == text.split()]:
        return alike
    if (number := _number(text)) is None:
        return []
    rounded = _ROUNDED.fullmatch(text)
    form = f".{len(rounded[1] or '') if rounded else _KEPT_DIGITS - 1}e"
    numbers = {id: _number(key) for id, key in keys.items()}
    return [
        id
        for id, own in numbers.items()
        if own is not None and (own == number or format(own, form) == format(number, form))
    ]


def _number(text: str) -> Decimal | None:
    text = text.replace(",", ".")
    return Decimal(text) if PLAIN_NUMBER.fullmatch(text) else None
