"""Symbolic relations to numeric rows, for all the lines of a frame at once."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ralim.base.diagnostics import InputError, RuleError, error
from ralim.data.milp import Flags, Floats, Ints
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    AnyUsed,
    Budget,
    Excess,
    Expr,
    Index,
    Needed,
    Neighbour,
    Number,
    Parameter,
    Period,
    Product,
    Quotient,
    Ref,
    Relation,
    Scaled,
    Soon,
    Sum,
    Switch,
    Tabulated,
    Total,
    Variable,
)
from ralim.ir.fields import COST, Column
from ralim.ir.model import Amount, Bound
from ralim.lower.amendment_data import AmendmentData
from ralim.lower.columns import Instances
from ralim.lower.coupling_data import CouplingData
from ralim.lower.data import Data
from ralim.lower.frames import Frame, Key, Sets
from ralim.lower.time_data import TimeData

TOLERANCE = 1e-9
# Set-points in a result file have few digits, so applied ones may overshoot a bound by this.
_CONTINUOUS_TOLERANCE = 1e-6


class Terms(NamedTuple):
    """Coefficients on one variable's instances, in the order of their rows."""

    instances: Instances
    row: Ints
    key: Ints
    coefficient: Floats

    def only(self, kept: Flags) -> Terms:
        if kept.all():
            return self
        return Terms(self.instances, self.row[kept], self.key[kept], self.coefficient[kept])


@dataclass
class Rows:
    """`lower <= sum of terms <= upper`, and the least and the most that the sum can be."""

    terms: list[Terms]
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    tolerance: Floats | float

    @property
    def always_hold(self) -> Flags:
        return (self.least >= self.lower - self.tolerance) & (
            self.most <= self.upper + self.tolerance
        )

    @property
    def most_excess(self) -> Floats:
        beyond = np.maximum(self.most - self.upper, self.lower - self.least)
        return np.where(self.always_hold, 0.0, beyond)

    @property
    def never_hold(self) -> Flags:
        below, above = (
            self.most < self.lower - self.tolerance,
            self.least > self.upper + self.tolerance,
        )
        return below | above | (self.lower > self.upper)


@dataclass
class _Sink:
    constant: Floats
    terms: dict[Variable, list[Terms]] = field(default_factory=dict)


class Instantiator:
    def __init__(self, data: Data, couplings: CouplingData | None = None) -> None:
        self.data, self.layout = data, data.layout
        self._across, self._coupling_data = TimeData(data), couplings
        self._amendments = AmendmentData(data)
        self.sets = Sets(self.layout, self._needed, self._couplings, self._across.is_upheld)
        self.all_instances: dict[Variable, Instances] = {}
        if couplings and (row := couplings.unknown_position()) is not None:
            raise self._lacks_data(row)

    def _couplings(self) -> CouplingData:
        assert self._coupling_data is not None
        return self._coupling_data

    def instances(self, variable: Variable) -> Instances:
        if variable not in self.all_instances:
            instances = self.all_instances[variable] = Instances(variable, self.layout, self.sets)
            if variable.indices == (sym.r, sym.s) and not isinstance(variable, Switch):
                bounds = self._across.implied_bounds(variable)
                bounds = bounds or self._amendments.implied_bounds(variable)
                lower, upper = bounds or self.data.implied_bounds(variable)
                instances.lower = np.maximum(self._by_pair(variable.lower), lower)
                instances.upper = np.minimum(self._by_pair(variable.upper), upper)
            elif variable.preventive:
                frame = instances.frame(np.arange(len(instances.lower)))
                lower, upper = self._couplings().implied_bounds(variable)
                instances.lower[:] = np.maximum(self._number(variable.lower, frame), lower)
                instances.upper[:] = np.minimum(self._number(variable.upper, frame), upper)
        return self.all_instances[variable]

    def rows(self, relation: Relation, frame: Frame) -> Rows:
        rows = self._sum(relation.left - relation.right, frame)
        bound, grid = rows.upper, relation.grid
        budget = relation.budget if self.layout.day.elapsed else None
        if budget and not self.layout.table.has_negative_weight(budget.terms):
            bound = bound + self._overrun(budget, frame)
        lower = upper = bound
        if grid is not None:
            # The sum is a multiple of `grid`, so a rounded bound is safe from solver tolerances.
            upper = np.floor(bound / float(grid) + TOLERANCE) * float(grid)
            lower = np.ceil(bound / float(grid) - TOLERANCE) * float(grid)
        else:
            rows.tolerance = np.where(rows.least == rows.most, _CONTINUOUS_TOLERANCE, TOLERANCE)
        rows.lower = np.full(frame.size, -np.inf) if relation.sense == "<=" else lower
        rows.upper = np.full(frame.size, np.inf) if relation.sense == ">=" else upper
        return rows

    def _overrun(self, budget: Budget, frame: Frame) -> Floats:
        # The past is all constants, so these rows have no terms.
        spent, bound = (-self._sum(each, frame).upper for each in (budget.spent, budget.bound))
        return np.where(spent > TOLERANCE, np.maximum(0.0, spent - bound), 0.0)

    def _sum(self, expr: Expr, frame: Frame) -> Rows:
        """The rows `expr = 0`, with the fixed variables moved to the right as constants."""
        size = frame.size
        sink = _Sink(np.zeros(size))
        self._collect(expr, frame, None, 1.0, sink)
        least, most, kept = np.zeros(size), np.zeros(size), []
        for terms in map(_merged, sink.terms.values()):
            terms = terms.only(terms.coefficient != 0)
            low = terms.coefficient * terms.instances.lower[terms.key]
            high = terms.coefficient * terms.instances.upper[terms.key]
            if np.isnan(high.sum() + low.sum()):
                raise self._unknown_data(terms, np.isnan(high + low))
            if (fixed := low == high).any():
                sink.constant += np.bincount(terms.row[fixed], low[fixed], size)
                terms, low, high = terms.only(~fixed), low[~fixed], high[~fixed]
            least += np.bincount(terms.row, np.minimum(low, high), size)
            most += np.bincount(terms.row, np.maximum(low, high), size)
            if len(terms.row):
                kept.append(terms)
        return Rows(kept, -sink.constant, -sink.constant, least, most, TOLERANCE)

    def _collect(
        self, expr: Expr, frame: Frame, row: Ints | None, scale: Floats | float, sink: _Sink
    ) -> None:
        """Add `scale * expr` to the sink. `row` is each line's row; None if they are the same."""
        match expr:
            case Total(parts):
                for part in parts:
                    self._collect(part, frame, row, scale, sink)
            case Scaled(factor, operand):
                self._collect(operand, frame, row, scale * float(factor), sink)
            case Product(coefficient, operand):
                self._collect(operand, frame, row, scale * self._number(coefficient, frame), sink)
            case Quotient(operand, divisor):
                by = np.asarray(self._number(divisor, frame))
                inverse = np.divide(1.0, by, out=np.zeros_like(by), where=by != 0)
                self._collect(operand, frame, row, scale * inverse, sink)
            case Sum(over, operand):
                for each in over:
                    frame = self.sets.extend(frame, each)
                    row = frame.origin if row is None else row[frame.origin]
                    scale = scale[frame.origin] if isinstance(scale, np.ndarray) else scale
                if frame.size:
                    self._collect(operand, frame, row, scale, sink)
            case Ref(Variable() | Neighbour()):
                row = np.arange(frame.size) if row is None else row
                self._collect_variable(expr, frame, row, np.broadcast_to(scale, frame.size), sink)
            case _:
                value = np.broadcast_to(scale * self._number(expr, frame), frame.size)
                sink.constant += (
                    value if row is None else np.bincount(row, value, len(sink.constant))
                )

    def _collect_variable(
        self, ref: Ref, frame: Frame, row: Ints, scale: Floats, sink: _Sink
    ) -> None:
        symbol = ref.symbol
        variable = symbol.of if isinstance(symbol, Neighbour) else symbol
        assert isinstance(variable, Variable)
        if variable is sym.setpoint and not self.layout.host.setpoints:
            message = "a rule needs taps or directions, which the variations alone do not tell"
            raise InputError(error("bad-call", message, help="hand in the set-points too"))
        instances = self.instances(variable)
        if isinstance(symbol, Neighbour):
            key, constant = self._neighbours(symbol, ref.indices, frame)
            terms = Terms(instances, row, key, scale)
            if (is_alone := key < 0).any():
                values = scale[is_alone] * constant[is_alone]
                sink.constant += np.bincount(row[is_alone], values, len(sink.constant))
                if np.isnan(values).any() and symbol.path == ("element",):
                    raise self._lacks_data(frame[ref.indices[0]][is_alone][np.isnan(values)][0])
                terms = terms.only(~is_alone)
            if (np.diff(terms.row) == 0).any():  # two actions of a sum may share their element
                terms = _added_up([terms])
        else:
            terms = Terms(instances, row, instances.keys(frame, ref.indices), scale)
        if (
            isinstance(variable, AnyUsed | Switch | Excess)
            and not instances.decided[terms.key].all()
        ):
            key = terms.key
            if ref.indices != variable.indices:  # it is defined at a state, and summed over several
                key = np.flatnonzero(np.bincount(key))
                frame = instances.frame(key)
            self._decide(variable, instances, key, frame)
        sink.terms.setdefault(variable, []).append(terms)

    def _neighbours(
        self, symbol: Neighbour, indices: tuple[Index, ...], frame: Frame
    ) -> tuple[Ints, Floats]:
        """Return for each line the related pair or -1, and the constant that stands in for none."""
        layout, (action, state) = self.layout, indices
        if symbol.of.preventive:
            instances = self.instances(symbol.of)
            key = instances.at_time_before(instances.keys(frame, indices))
            return key, self._couplings().before(symbol.of)[np.minimum(key, 0)]
        if symbol.path == ("element",):
            rows = frame[action]
            if action.domain == "id":
                rows = layout.row_of(frame[state], rows)
            place = frame[state], layout.table.attribute("element")[1][rows]
            held = layout.positions.held
            return layout.positions.last[place], (
                held.low_tap if symbol.of is sym.tap else held.low
            )[place]
        key, constant = frame[action, state], np.zeros(frame.size)
        for step in symbol.path:
            if step == "previous":
                before = layout.positions.before
                start = before.low_tap if symbol.of is sym.tap else before.low
                constant = np.where(key >= 0, start[key], 0.0)
                key = np.where(key >= 0, layout.positions.previous[key], -1)
            else:
                key = (layout.last if step == "last" else layout.positions.leader)[key]
        return key, constant

    def _decide(
        self, variable: AnyUsed | Switch | Excess, instances: Instances, key: Ints, frame: Frame
    ) -> None:
        """Fix the instances whose value the data already tell."""
        if isinstance(variable, AnyUsed):
            members = self._sum(variable.members, frame)
            instances.lower[key] = members.upper < 0
            instances.upper[key] = members.most > members.upper
        elif isinstance(variable, Switch):
            each = [self.rows(relation, frame) for relation in variable.relations]
            instances.lower[key] = np.logical_and.reduce([rows.always_hold for rows in each])
            instances.upper[key] = ~np.logical_or.reduce([rows.never_hold for rows in each])
        else:
            each = [self.rows(relation, frame) for relation in variable.relations]
            instances.upper[key] = np.maximum.reduce([rows.most_excess for rows in each])
        instances.decided[key] = True

    def _number(self, expr: Expr, frame: Frame) -> Floats | float:
        match expr:
            case Number(value):
                return float(value)
            case Total(parts):
                return sum((self._number(part, frame) for part in parts), 0.0)
            case Scaled(factor, operand):
                return float(factor) * self._number(operand, frame)
            case Ref(Tabulated() as parameter, indices):
                return self._couplings().values(parameter, [frame[each] for each in indices])
            case Ref(Parameter() as parameter, indices):
                return self._parameter(parameter, indices, frame)
        raise TypeError(f"a coefficient holds a variable: {expr}")

    def _parameter(
        self, parameter: Parameter, indices: tuple[Index, ...], frame: Frame
    ) -> Floats | float:
        match parameter.value, indices:
            case Fraction() as value, _:
                return float(value)
            case Bound() as bound, ():
                return float(bound.values[0])
            case Period() as period, _:
                return (self.sets.period_of(period, frame, indices)[2] - 1).clip(0).astype(float)
            case Soon(hours), (action, state):
                notice = self.layout.table.amounts(hours)[frame[action]]
                return self.layout.clock.is_soon(frame[state], notice).astype(float)
            case Bound(Amount() as amount), (index,) if amount.column:
                rows = frame[index]
                if index.domain != "action":
                    rows = self.layout.row_of(frame[sym.s], rows)
                amounts: Floats = np.nan_to_num(self.layout.table.amounts(amount))
                return amounts[rows]
            case Bound() as bound, (group,):
                bounds = [bound.of(value) for value in self.sets.values(group.domain)]
                return np.array([float(value or 0) for value in bounds])[frame[group]]
            case Column() as column, (action, *_):
                return self._summands(self.layout.table.numbers(column), column, frame[action])
            case _, (action,) if parameter is sym.activation_cost:
                return self._summands(self.data.activation_cost, COST, frame[action])
            case _, (sym.t,):
                return (frame[sym.t] + self.layout.table.taps.first[frame[sym.r]]).astype(float)
            case _, (action, sym.t):
                return self.data.values(parameter)[frame[action], frame[sym.t]]
            case _, (action, state):
                return self._values(parameter)[frame[action, state]]
        return self._values(parameter)[frame[indices[0]]]

    def _values(self, parameter: Parameter) -> Floats:
        for source in (self._across, self._amendments):
            if (values := source.values(parameter)) is not None:
                return values
        return self.data.values(parameter)

    def _summands(self, numbers: Floats, column: Column, actions: Ints) -> Floats:
        if (missing := np.isnan(numbers[actions])).any():
            raise RuleError(column.lack(self.layout.table.dated[actions[missing][0]]))
        return numbers[actions]

    def _by_pair(self, expr: Expr) -> Floats:
        if isinstance(expr, Ref) and isinstance(expr.symbol, Parameter):
            return self._values(expr.symbol)
        return np.full(self.layout.size, self._number(expr, Frame(self.layout, {})))

    def _needed(self, needed: Needed, indices: tuple[Index, ...]) -> dict[Key, Ints]:
        if needed.everywhere:
            chosen = self.layout.is_range
            if self.layout.day.elapsed:
                chosen = chosen & ~self.layout.is_past
        elif held := [self.all_instances[v] for v in needed.variables if v in self.all_instances]:
            chosen = np.logical_or.reduce(
                [c.converse if needed.converse else c.needed for c in held]
            )
        else:
            return {indices[0]: np.zeros(0, dtype=np.intp)}
        if needed.trait and chosen.any():
            chosen = chosen & self.data.has(needed.trait)
        if needed.everywhere:
            return {(indices[0], indices[1]): np.flatnonzero(chosen)}
        return held[0].indices(np.flatnonzero(chosen), indices)

    def _unknown_data(self, terms: Terms, unknown: Flags) -> InputError:
        frame = terms.instances.frame(terms.key[unknown][:1])
        return self._lacks_data(frame[sym.r][0])

    def _lacks_data(self, row: int) -> InputError:
        action = self.layout.table.actions[row]
        lacks = "tap table and starting tap" if action.kind == "pst" else "starting set-point"
        help = "give the network: `--network`, or `read_crac(crac, network)`"
        if self.layout.case.source is None:
            help = "give the action `initial`, and `minimum` and `maximum` or `taps`"
        elif action.kind != "pst" and None in (action.minimum, action.maximum):
            lacks = "range" if action.initial is not None else "starting set-point and range"
        message = f"the rows need the {lacks} of `{action.id}`, which the case does not give"
        return InputError(error("needs-network", message, self.layout.case.source, help))


def _merged(pieces: list[Terms]) -> Terms:
    """One set of terms, in which a variable stands once in each row."""
    return pieces[0] if len(pieces) == 1 else _added_up(pieces)


def _added_up(pieces: list[Terms]) -> Terms:
    instances = pieces[0].instances
    extent = max(1, len(instances.lower))
    place = np.concatenate([piece.row * extent + piece.key for piece in pieces])
    places, position = np.unique(place, return_inverse=True)
    sums = np.bincount(position, np.concatenate([piece.coefficient for piece in pieces]))
    cancelled = abs(sums) < TOLERANCE * 1e-3
    return Terms(instances, places // extent, places % extent, np.where(cancelled, 0.0, sums))
