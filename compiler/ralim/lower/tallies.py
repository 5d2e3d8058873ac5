"""Tallies as linear expressions in a Milp's columns.

A tally's family is lowered and copied like any other. Its rows are then added up, and taken out.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Floats, Labels, Milp, row_numbers
from ralim.formulation.algebra import Family
from ralim.ir.model import Goal, Rule


class Linear(NamedTuple):
    """`coefficients @ x + constant`."""

    coefficients: Floats
    constant: float

    @property
    def is_constant(self) -> bool:
        return not self.coefficients.any()

    def at(self, values: Floats) -> float:
        """`values` may go on with further columns."""
        return float(self.coefficients @ values[: len(self.coefficients)]) + self.constant


def split_tallies(milp: Milp, families: Iterable[Family]) -> tuple[Milp, dict[Rule, Linear]]:
    """Return the Milp without the rows of tallies, and each tally."""
    rule_of = {family.label: family.tally for family in families if family.tally}
    if not rule_of:
        return milp, {}
    width = milp.shape[1]
    tallies = dict.fromkeys(rule_of.values(), Linear(np.zeros(width), 0.0))
    is_kept = np.ones(milp.shape[0], dtype=bool)
    for block, run in milp.rows.runs():
        if rule := rule_of.get(block.family):
            is_kept[run], entries = False, slice(milp.indptr[run.start], milp.indptr[run.stop])
            sides = np.where(
                np.isinf(milp.row_upper[run]), milp.row_lower[run], milp.row_upper[run]
            )
            coefficients = np.bincount(milp.indices[entries], milp.data[entries], width)
            so_far = tallies[rule]
            tallies[rule] = Linear(
                so_far.coefficients + coefficients, so_far.constant - float(sides.sum())
            )
    is_held = is_kept[row_numbers(milp)]
    rest = replace(
        milp,
        indptr=np.append(0, np.cumsum(np.diff(milp.indptr)[is_kept])),
        indices=milp.indices[is_held],
        data=milp.data[is_held],
        row_lower=milp.row_lower[is_kept],
        row_upper=milp.row_upper[is_kept],
        rows=Labels(tuple(block for block in milp.rows.blocks if block.family not in rule_of)),
    )
    return rest, tallies


def expression_of(goal: Goal, tallies: Mapping[Rule, Linear], width: int) -> Linear:
    """Return the part of a goal that needs no flows, in a Milp of this many columns."""
    parts = [(float(weight), tallies[rule]) for weight, rule in goal.tallies]
    return Linear(
        sum((weight * part.coefficients for weight, part in parts), np.zeros(width)),
        sum(weight * part.constant for weight, part in parts),
    )
