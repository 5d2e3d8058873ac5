"""The rows that link a day's times: those of the rules across times, and of the couplings."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ralim.data.case import Pair, State
from ralim.data.day import Day, DayPlan, TimedPair
from ralim.data.milp import Flags, Ints, Labels, Milp, row_numbers
from ralim.data.milp_builder import MilpBuilder, Terms, simplified, total, without_rows
from ralim.evaluate import evaluate
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.build import formulate
from ralim.formulation.couplings import coupling_families
from ralim.ir.model import Amount, Bound, Limit, Options, Rule, Scope, Term
from ralim.ir.selectors import EVERY_ACTION, OfKind
from ralim.lower.assemble import lower
from ralim.lower.coupling_data import CouplingData
from ralim.lower.layout import Layout
from ralim.openrao.couplings import Couplings

# `max_changes per action <= 0`. The sum of its rows' left sides is the number of changes.
_NO_CHANGE = Rule(
    "no change at all",
    Limit(
        (Term(Fraction(1), "count", EVERY_ACTION, of="changes"),),
        "<=",
        Bound(Amount(Fraction(0))),
        per="id",
    ),
    Scope(("preventive",)),
)
# `max_taps per action <= 0`. Its rows are dropped too, and leave each PST a column for its tap.
_NO_TAP = _NO_CHANGE.with_terms(lambda _: Term(Fraction(1), "steps", OfKind(("pst",))))
_NO_TAP = replace(_NO_TAP, name="no tap at all")


def count_changes(day: Day, plan: DayPlan) -> int:
    return len(evaluate([_NO_CHANGE], day, plan, [day.preventive]))


class Links:
    """A Milp over the `live` states of each time. Its column `one` is fixed at 1.

    Unless `host.real_taps` is set, no row here ties an unevenly spaced tap to its angle: the master
    problem does that. This spares a binary for each tap at each time.
    """

    def __init__(
        self,
        day: Day,
        rules: Sequence[Rule],
        couplings: Couplings,
        applied: DayPlan,
        host: sym.Host,
        live: Sequence[State] | None,
        blocked: Collection[Pair | TimedPair] = (),
        counts_changes: bool = False,
    ) -> None:
        self._arguments = day, rules, couplings, applied, host, live, blocked
        self._couplings = couplings
        self._pairs: dict[int, dict[str, int]] = {}
        counted_rules = [*rules, _NO_CHANGE] if counts_changes else rules
        self.day, self.layout = day, Layout(day, host, applied, live, blocked)
        if not host.real_taps and self.layout.is_sharing.any():
            # `move_of` needs a tap's column for every action on a shared PST, not only the last.
            counted_rules = [*counted_rules, _NO_TAP]
        families = coupling_families("added") if couplings else ()
        formulation = formulate(counted_rules, Options(), host, couplings=families)
        self.lowered = lower(formulation, self.layout, couplings)
        self.setpoint, self.tap, self.applied, self.used, self.changed = map(
            self.lowered.columns, (sym.setpoint, sym.tap, sym.applied, sym.used, across.changed)
        )
        milp, impossible = self.lowered.milp, self.lowered.impossible
        is_counter, is_idle = np.zeros((2, milp.shape[0]), dtype=bool)
        for block, run in milp.rows.runs():
            is_counter[run] = block.rule == _NO_CHANGE.name
            is_idle[run] = block.rule in (_NO_CHANGE.name, _NO_TAP.name)
        if not host.real_taps:
            is_idle[row_numbers(milp)[_is_at_tap(milp)[milp.indices]]] = True
        rows = MilpBuilder(without_rows(milp, is_idle))
        self.one = rows.column(1, 1)
        labels = [impossible[row] for row in range(len(impossible))]
        labels = [label for label in labels if label.rule != _NO_TAP.name]
        #: The rows that cannot hold, whatever is decided.
        self.impossible = [label for label in labels if label.rule != _NO_CHANGE.name]
        counts = is_counter[row_numbers(milp)]
        counted = zip(milp.indices[counts].tolist(), milp.data[counts].tolist(), strict=True)
        certain = len(labels) - len(self.impossible) - milp.row_upper[is_counter].sum()
        #: The number of changes, if they are counted.
        self.changes = total(*({column: each} for column, each in counted), {self.one: certain})
        self.milp = simplified(rows.extended(), keeps_all=True)

    @property
    def binds(self) -> bool:
        """Whether any rule or coupling links the times."""
        return bool(self._arguments[1] or self._couplings)

    @cached_property
    def counting(self) -> Links:
        """The same with the changes counted, which takes several times the rows."""
        return Links(*self._arguments, counts_changes=True)

    def times_of(self, labels: Labels) -> dict[int, tuple[int, ...]]:
        """Return the times that each row of a rule or of a coupling's limit is about, by row."""
        data, place = CouplingData(self.layout, self._couplings), self.layout.clock.place
        limits = {each.label: each for each in coupling_families("added") if each.reach}
        about = {}
        for block, run in labels.runs():
            for row in range(run.start, run.stop) if block.rule or block.family in limits else ():
                if block.family in limits:
                    about[row] = data.times_of(limits[block.family], labels[row])
                elif time := labels[row].indices.get("time"):
                    about[row] = (place[time],)
        return about

    def pairs_at(self, time: int) -> dict[str, int]:
        """Return a time's preventive pairs that are to be decided, by action."""
        if time not in self._pairs:
            layout = self.layout
            pairs: Ints = layout.pair_at[time][layout.present[time]]
            pairs = pairs[layout.is_open[pairs]]
            actions = (pair.action for pair in layout.pairs(pairs))
            self._pairs[time] = dict(zip(actions, pairs.tolist(), strict=True))
        return self._pairs[time]

    def move_of(self, pair: int, in_taps: bool = False) -> Terms:
        positions, columns = self.layout.positions, self.tap if in_taps else self.setpoint
        if columns[pair] < 0:
            return {}
        previous = positions.previous[pair]
        if previous >= 0 and columns[previous] >= 0:
            return {int(columns[pair]): 1.0, int(columns[previous]): -1.0}
        start = positions.before.low_tap if in_taps else positions.before.low
        return {int(columns[pair]): 1.0, self.one: -float(start[pair])}


def _is_at_tap(milp: Milp) -> Flags:
    is_at_tap = np.zeros(milp.shape[1], dtype=bool)
    for block, run in milp.columns.runs():
        is_at_tap[run] = block.family == sym.at_tap.name
    return is_at_tap
