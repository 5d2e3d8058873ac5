"""A data frame of actions, as the arguments of each `Action`."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.data.schedule import Start
from ralim.data.time_cells import UnreadableTime, read_starts


def action_arguments(frame: Any, fields: Collection[str]) -> list[dict[str, Any]]:
    """Return each row's cells by field, with those of the other columns under `attributes`."""
    if not cells.is_table(frame):
        raise _fault(f"is {cells.described(frame)}, where a DataFrame is needed")
    columns = _columns(frame, fields)
    for needed in ("id", "kind"):
        if needed not in columns:
            help = "name a column `id`, or index the frame by id" if needed == "id" else None
            raise _fault(f"has no column `{needed}`", help)
    rows = []
    for position, values in enumerate(zip(*columns.values(), strict=True)):
        row: dict[str, Any] = {
            name: None if cells.is_blank(value) else value
            for name, value in zip(columns, values, strict=True)
        }
        if all(value is None for value in row.values()):  # spreadsheets leave such rows
            continue
        if row["id"] is None:
            raise _fault(f"has no `id` in its row at position {position}")
        for name in ("tso", "group"):  # a stray space would start a group of its own
            if isinstance(row.get(name), str):
                row[name] = row[name].strip()
        arguments = {name: value for name, value in row.items() if name in fields}
        attributes = {name: value for name, value in row.items() if name not in fields}
        if attributes and arguments.get("attributes") is not None:
            raise _fault(
                f"has both `attributes` and the column `{next(iter(attributes))}`",
                "give each attribute a column of its own",
            )
        rows.append(arguments | {"attributes": attributes} if attributes else arguments)
    return rows


def refuse_several_times(rows: Sequence[dict[str, Any]]) -> None:
    if rows and _time_heading(rows[0]) and len({str(row["id"]) for row in rows}) < len(rows):
        raise _fault("has rows for several times of an action", "use `Day.from_frame`")


def take_starts(rows: Sequence[dict[str, Any]]) -> list[Start]:
    """Take the column `time` out of the rows' attributes, and return when each row begins."""
    if not (heading := rows and _time_heading(rows[0])):
        raise _fault("has no column `time`", "for one time, use `Case.from_frame`")
    texts = [_time_text(row["attributes"].pop(heading)) for row in rows]
    try:
        by_text = read_starts(dict.fromkeys(texts))
    except UnreadableTime as fault:
        raise _fault(f"has a row in which {fault}", fault.help) from None
    seen = set()
    for row, text in zip(rows, texts, strict=True):
        if (key := (str(row["id"]), by_text[text])) in seen:
            raise _fault(f"has two rows for `{row['id']}` at the time `{text}`")
        seen.add(key)
    return [by_text[text] for text in texts]


def _time_heading(row: dict[str, Any]) -> str | None:
    names = row["attributes"] if isinstance(row.get("attributes"), dict) else ()
    return next((name for name in names if str(name).casefold() == "time"), None)


def _time_text(cell: Any) -> str:
    if isinstance(cell, timedelta):  # as pandas reads a workbook's clocks of the format [h]:mm
        cell = (datetime.min + cell % timedelta(days=1)).time()
    return "" if cell is None else str(cell).strip()


def _columns(frame: Any, fields: Collection[str]) -> dict[str, list[Any]]:
    """Return the columns and the index's named levels. Each keeps its type, as no row would."""
    columns: dict[str, list[Any]] = {}
    is_pandas = cells.is_pandas(frame, "DataFrame")
    for position, heading in enumerate(frame.columns):
        name = _name(heading, fields)
        if name.casefold() in map(str.casefold, columns):
            raise _fault(f"has two columns `{name}`")
        columns[name] = cells.listed(frame.iloc[:, position] if is_pandas else frame[heading])
    if not is_pandas:
        return columns
    index = frame.index
    names = [None if level is None else _name(level, fields) for level in index.names]
    if "id" not in columns and len(names) == 1 and names[0] not in fields:
        # Whole numbers with no name are what is left of the rows' positions.
        if names[0] is not None or index.dtype.kind not in "iu":
            columns["id"] = cells.listed(index)
        return columns
    for level, level_name in enumerate(names):
        if level_name is not None:
            columns.setdefault(level_name, cells.listed(index.get_level_values(level)))
    return columns


def _name(heading: Any, fields: Collection[str]) -> str:
    try:
        name = cells.text(heading).strip()
    except cells.Unreadable as fault:
        raise _fault(f"has a column whose name {fault}") from None
    as_field = re.sub(r"[\s-]+", "_", name.casefold())
    return as_field if as_field in fields else name


def _fault(reason: str, help: str | None = None) -> InputError:
    return InputError(error("bad-case", f"`frame` {reason}", help=help))
