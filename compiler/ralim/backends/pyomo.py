"""A Milp as a block of a Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ralim.backends.built import Built, Library, check_holds, check_in_range, chosen_from, free_name
from ralim.base import cells
from ralim.data.milp import Flags, Floats, Milp, binary_columns


def _is_symbolic(value: Any) -> bool:
    kind = type(value)  # a slice answers to every attribute
    is_pyomos = kind.__module__.startswith("pyomo.") and hasattr(kind, "is_numeric_type")
    return is_pyomos and bool(value.is_numeric_type())


def _are_scalars(entries: Sequence[Any]) -> bool:
    return all(map(_is_symbolic, {type(each): each for each in entries}.values()))


def _as_list(value: Any) -> list[Any]:
    return [value] if _is_symbolic(value) else list(value)


def _as_mapping(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, IndexedComponent_slice):
        try:
            # With one wildcard, Pyomo gives a label as it is or in a tuple.
            return {
                label[0] if isinstance(label, tuple) and len(label) == 1 else label: entry
                for label, entry in value.wildcard_items()
            }
        except (AttributeError, LookupError) as fault:
            raise cells.Unreadable(f"is a slice that Pyomo cannot follow: {fault}") from None
    is_indexed = isinstance(value, IndexedComponent) and value.is_indexed()
    return dict(value.items()) if is_indexed else None


LIBRARY = Library("Pyomo", _is_symbolic, _are_scalars, _as_list, as_mapping=_as_mapping)


def is_concrete_block(block: Any) -> bool:
    return hasattr(type(block), "add_component") and block.parent_component().is_constructed()


def add_rows(host: Any, milp: Milp, given: Sequence[Any]) -> Built:
    """`given` are the host's variables, expressions or numbers for the first columns."""
    # The block joins the host's model last, so that a fault leaves that as it was.
    block = pyo.Block(concrete=True)
    own = range(len(given), milp.shape[1])
    lower, upper, binary = _or_none(milp.lower), _or_none(milp.upper), binary_columns(milp)
    # A variable keeps its rules, so they are dictionaries: a lambda could not be pickled.
    block.column = pyo.Var(
        own,
        domain={
            n: pyo.Binary if binary[n] else pyo.Integers if milp.integer[n] else pyo.Reals
            for n in own
        },
        bounds={n: (lower[n], upper[n]) for n in own},
    )
    variables = [*given, *block.column.values()]

    # Every big-M rests on the ranges, so each set-point gets a row for its own.
    ranges = {}
    for column, each in enumerate(given):
        if not _is_symbolic(each):
            check_in_range(milp, column, each)
        elif lower[column] is not None or upper[column] is not None:
            ranges[column] = (lower[column], each, upper[column])

    rows = {}
    starts, columns, data = milp.indptr.tolist(), milp.indices.tolist(), milp.data.tolist()
    sides = zip(_or_none(milp.row_lower), _or_none(milp.row_upper), strict=True)
    for row, (low, high) in enumerate(sides):
        held = range(starts[row], starts[row + 1])
        total = pyo.quicksum(data[n] * variables[columns[n]] for n in held)
        if _is_symbolic(total):
            rows[row] = (total, low) if low == high else (low, total, high)
        else:
            check_holds(milp, row, total)
    block.row = pyo.Constraint(list(rows), rule=rows)
    block.range = pyo.Constraint(list(ranges), rule=ranges)
    host.add_component(free_name(dir(host)), block)

    # A solver is never told of a variable that stands in no row, and gives it no value.
    is_sent = np.zeros(len(variables), dtype=bool)
    is_sent[milp.indices] = is_sent[list(ranges)] = True
    return Built(
        [*block.row.values(), *block.range.values()],
        partial(chosen_from, variables),
        partial(getitem, variables),
        partial(_values, milp, variables, is_sent),
    )


def _values(milp: Milp, variables: list[Any], is_sent: Flags) -> Floats | None:
    found = np.array([_value(each) for each in variables], dtype=float)
    if np.isnan(found[is_sent]).any():
        return None
    return np.where(np.isnan(found), np.clip(0.0, milp.lower, milp.upper), found)


def _value(entry: Any) -> float | None:
    value: float | None = pyo.value(entry, exception=False)
    return value


def _or_none(bounds: Floats) -> list[float | None]:
    return [None if np.isinf(bound) else bound for bound in bounds.tolist()]
