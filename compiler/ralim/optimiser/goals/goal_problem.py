"""The MILP of the search by goals: every state of every time, under all the rules.

    maximise    one level
    subject to  each earlier level ≥ its floor
                the compiler's rows, which also give the tallies
                Σ y = 1 over the nodes of each perimeter, and applied = Σ y over those that have it
                a time's margin ≤ Σ y × the node's rating
                a node's flow rows, on its own copy of the set-points

The weight y of a node needs no binary: whole values of `applied` leave it no choice. A node's copy
of the set-points is 0 unless y is 1, which is Balas's form of a union of polyhedra.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.day import DayPlan
from ralim.data.milp import Floats, Ints, Milp
from ralim.data.milp_builder import MilpBuilder, Terms, nonzero, times, total
from ralim.data.plan import Move, Plan
from ralim.formulation import symbols as sym
from ralim.ir.model import FlowTerm, Goal
from ralim.lower.assemble import Lowered
from ralim.lower.readback import decided_day
from ralim.optimiser.goals.taps import Taps
from ralim.optimiser.goals.topology_tree import Block, Node, Roots, promising
from ralim.optimiser.period.topology_flows import Outline
from ralim.solvers.search import LazyRows

# A flow row that is exceeded by less counts as satisfied, in MW or A.
_KEPT = 1e-7
_ROWS_PER_ROUND = 8
# A margin that is short by less is reported as reached.
_ROUNDING = 5e-7


#: By time and perimeter, the binary of each network action.
Switches = defaultdict[tuple[int, str | None], dict[Move, int]]


def switches_of(lowered: Lowered) -> Switches:
    layout, applied, switches = lowered.layout, lowered.columns(sym.applied), Switches(dict)
    pairs = np.flatnonzero(layout.is_open & ~layout.is_range)
    for number, pair in zip(pairs, layout.pairs(pairs), strict=True):
        place = int(layout.time[layout.state[number]]), pair.state.contingency
        switches[place][Move(*pair)] = int(applied[number])
    return switches


class Floor(NamedTuple):
    """The row `merit @ x ≥ least - slack` of an earlier level."""

    merit: Floats
    least: float
    slack: float


class Cut(NamedTuple):
    """No plan has, at one time, just these network actions in these states and these other uses."""

    time: int
    states: frozenset[State]
    moves: tuple[Move, ...]


class Margins(NamedTuple):
    """The margins that matter: the least, and the one above which more is of no use."""

    least: float
    enough: float
    #: By time, how much the flow rows are tightened, so that a load flow finds them kept too.
    aims: Sequence[float]

    @property
    def are_positive(self) -> bool:
        """Only then are the rows relative. Otherwise they are plain, which is right below 0."""
        return self.least >= 0


class _PlacedBlock(NamedTuple):
    block: Block
    #: Its rows, whose last column is the node's weight.
    rows: LazyRows
    is_mnec: bool
    #: Which of the block's rows these are, and the column of their time's margin.
    numbers: Ints
    margin: int


class GoalProblem:
    def __init__(
        self,
        lowered: Lowered,
        forest: Roots,
        outlines: Sequence[Outline],
        margins: Margins,
        cuts: Iterable[Cut],
        switches: Switches,
    ) -> None:
        self.lowered, self._layout, self._outlines = lowered, lowered.layout, outlines
        self._rows, self._enough = MilpBuilder(lowered.milp), margins.enough
        self._aims, self._are_positive = margins.aims, margins.are_positive
        self.setpoint, self.applied, self.used, self.up, self.down = map(
            lowered.columns, (sym.setpoint, sym.applied, sym.used, sym.up, sym.down)
        )
        elements = self._layout.table.attribute("element")[0]
        self._elements = {element: number for number, element in enumerate(elements)}
        self._switches = switches
        #: The range actions' pairs that may move, and those that are held still.
        self.range_pairs = np.flatnonzero(self._layout.is_open & self._layout.is_range)
        self._still = self.range_pairs[:0]
        self._blocks: list[_PlacedBlock] = []
        self._one, worst = self._rows.column(1, 1), self._rows.column(-math.inf, margins.enough)
        self._terms: dict[FlowTerm, dict[int, float]] = {
            "margin": {worst: 1.0},
            "overload": {},
            "mnec cost": defaultdict(float),
        }
        #: The column of each time's worst margin.
        self.margins = [self._rows.column(margins.least, margins.enough) for _ in outlines]
        #: False if some time has no topology left.
        self.is_possible = not len(lowered.impossible)
        for time, margin in enumerate(self.margins):
            overload = self._rows.column(0, max(0.0, -margins.least))
            self._terms["overload"][overload] = 1.0
            self._rows.add({overload: 1.0, margin: 1.0}, low=0.0)
            self._rows.add({margin: 1.0, worst: -1.0}, low=0.0)
            if (roots := forest[time]) is not None:
                self._add_time(time, roots, margins.least - _ROUNDING)
        for cut in cuts:
            self._add_cut(cut)
        self._milp = self._rows.extended()
        self.is_possible &= bool((self._milp.lower <= self._milp.upper + _KEPT).all())

    @property
    def width(self) -> int:
        return self._milp.shape[1]

    @property
    def lazy_rows(self) -> tuple[LazyRows, ...]:
        """The flow rows that are not yet in the MILP."""
        waiting = ((each.rows, ~each.block.needed[each.numbers]) for each in self._blocks)
        return tuple(
            rows._replace(
                matrix=rows.matrix[is_out], extra=rows.extra[is_out], upper=rows.upper[is_out]
            )
            for rows, is_out in waiting
            if is_out.any()
        )

    def merit(self, goal: Goal) -> Floats:
        """Return the coefficient of each column in a goal, with the sign that makes more better."""
        expression, vector = self.lowered.expression(goal), np.zeros(self.width)
        vector[: len(expression.coefficients)] = expression.coefficients
        vector[self._one] = expression.constant
        for weight, term in goal.flow_terms:
            vector[list(self._terms[term])] += float(weight) * np.array(
                list(self._terms[term].values())
            )
        return goal.sign * vector

    def hold(self, plans: Sequence[Plan], moving: Container[tuple[int, str | None]]) -> None:
        """Keep the plans' range actions as they are, but for those in the perimeters `moving`."""
        layout, lower, upper = self._layout, self._milp.lower.copy(), self._milp.upper.copy()
        states = zip(layout.time.tolist(), layout.states, strict=True)
        is_moving = np.array([(time, state.contingency) in moving for time, state in states])
        is_held = layout.is_open & layout.is_range & ~is_moving[layout.state]
        for time, plan in enumerate(plans):
            for move in plan:
                if (pair := self.pair_of(time, move)) >= 0 and is_held[pair]:
                    lower[self.setpoint[pair]] = upper[self.setpoint[pair]] = move.setpoint
                    is_held[pair] = False
        self.range_pairs = self.range_pairs[is_moving[layout.state[self.range_pairs]]]
        self._still, self._milp = (
            np.flatnonzero(is_held),
            replace(self._milp, lower=lower, upper=upper),
        )

    def milp(self, floors: Sequence[Floor], still: Ints, taps: Taps | None = None) -> Milp:
        """Return the MILP with the pairs `still` held. Without `taps`, angles are free."""
        rows = MilpBuilder(self._milp)
        rows.lower = np.minimum(self._milp.lower, self._milp.upper).tolist()
        still = np.append(still, self._still)
        for column in np.concatenate([its[still] for its in (self.up, self.down, self.used)]):
            if column >= 0:
                rows.upper[column] = rows.lower[column]
        if taps:
            taps.add_rows(rows, set(self.setpoint[still].tolist()))
        for merit, least, slack in floors:
            rows.add(nonzero(merit), low=least - slack)
        for placed in self._blocks:
            own, needed = placed.rows, placed.block.needed[placed.numbers]
            count = int(needed.sum())
            columns = np.column_stack([np.tile(own.columns, (count, 1)), own.extra[needed]])
            data = np.column_stack([own.matrix[needed], np.full(count, own.sign)])
            row = np.repeat(np.arange(count), columns.shape[1])
            rows.add_block(
                row, columns.ravel(), data.ravel(), np.full(count, -np.inf), np.zeros(count)
            )
        return rows.simplified()

    def take_in_rows(self, values: Floats, tight_ones: bool = False) -> bool:
        """Add the missing flow rows that these values exceed most. Tell whether there were any."""
        any_exceeded = False
        for block, rows, is_mnec, numbers, margin in self._blocks:
            if (weight := values[rows.columns[-1]]) <= _KEPT:
                continue
            excess = rows.matrix @ values[rows.columns]
            excess += -values[rows.extra] if is_mnec else weight * values[margin]
            excess[block.needed[numbers]] = -np.inf
            worst = np.argsort(-excess, kind="stable")[:_ROWS_PER_ROUND]
            block.needed[numbers[worst[excess[worst] > (-1e-3 if tight_ones else _KEPT)]]] = True
            any_exceeded |= bool(excess[worst[0]] > _KEPT)
        return any_exceeded

    def moved_shares(self, values: Floats, pairs: Ints) -> Floats:
        """Return how far these pairs move, as a share of their ranges."""
        moves, columns = np.append(values, 0.0), self.setpoint[pairs]
        ranges = self._milp.upper[columns] - self._milp.lower[columns]
        shares: Floats = abs(moves[self.up[pairs]] - moves[self.down[pairs]]) / np.maximum(
            ranges, 1e-9
        )
        return shares

    def plan(self, values: Floats) -> DayPlan:
        """Return the moves that a solution decides, with each PST on its nearest tap."""
        return decided_day(self.lowered, values[: self.lowered.milp.shape[1]], on_taps=True)

    def pair_of(self, time: int, move: Move) -> int:
        """Return the number of a move's pair, or -1 if it is not open."""
        layout = self._layout
        place = layout.number_of(time, move.state), layout.table.number[move.action]
        is_open = layout.present[place] and layout.is_open[layout.pair_at[place]]
        return int(layout.pair_at[place]) if is_open else -1

    def _add_time(self, time: int, offered: Iterable[Node], least: float) -> None:
        roots = self._weighted(self._promising(time, None, offered, least), None)
        self.is_possible &= bool(roots)
        self._add_perimeter(time, None, roots, {})
        for contingency in filter(None, self._outlines[time].topologies):
            nodes: dict[Node, int] = {}
            rest: dict[int, float] = {}
            for root, weight in roots.items():
                if contingency in root.after:
                    later = self._promising(
                        time, contingency, root.after[contingency].values(), least
                    )
                    nodes |= self._weighted(later, weight)
                else:
                    rest[weight] = 1.0
            self._add_perimeter(time, contingency, nodes, rest)

    def _promising(
        self, time: int, contingency: str | None, nodes: Iterable[Node], least: float
    ) -> list[Node]:
        offered = self._switches[time, contingency].keys()
        return [node for node in promising(nodes, least) if offered >= node.topology]

    def _weighted(self, nodes: Sequence[Node], whole: int | None) -> dict[Node, int]:
        """Give each node a weight. Together they weigh as much as the column `whole`, or else 1."""
        whole = self._one if whole is None else whole
        if len(nodes) == 1:
            return {nodes[0]: whole}
        weights = {node: self._rows.column(0, 1) for node in nodes}
        self._rows.add(dict.fromkeys(weights.values(), 1.0) | {whole: -1.0}, 0.0, 0.0)
        return weights

    def _add_perimeter(
        self, time: int, contingency: str | None, nodes: dict[Node, int], rest: Terms
    ) -> None:
        """`rest` is the weight of the roots under which the perimeter has no nodes."""
        if not nodes:
            return
        rows, margin = self._rows, self.margins[time]
        having = defaultdict[Move, dict[int, float]](dict)
        for node, weight in nodes.items():
            for move in node.topology:
                having[move][weight] = 1.0
        for move, binary in self._switches[time, contingency].items():
            rows.add(having[move] | {binary: -1.0}, -math.inf if rest else 0.0, 0.0)
            if rest:
                rows.add(total(having[move], rest, {binary: -1.0}), low=0.0)

        is_certain = list(nodes.values()) == [self._one]
        highest: dict[int, float] = defaultdict(float, times(self._enough, rest))
        copies: dict[int, dict[int, int]] = defaultdict(dict)
        for node, weight in nodes.items():
            top = min(round(node.margin, 6), self._enough)
            if is_certain:
                rows.upper[margin], own = min(rows.upper[margin], top), margin
            elif node.blocks:
                own = rows.column(-math.inf, max(0.0, top))
                rows.add({own: 1.0, weight: -top}, high=0.0)
                highest[own] = 1.0
            else:
                highest[weight] += top
            if node.blocks:
                self._add_blocks(time, node, weight, own, None if is_certain else copies)
            else:
                self._terms["mnec cost"][weight] += node.mnec_cost
        if not is_certain:
            rows.add(highest | {margin: -1.0}, low=0.0)
        for setpoint, by_weight in copies.items():
            self._add_copies(setpoint, by_weight)

    def _add_blocks(
        self,
        time: int,
        node: Node,
        weight: int,
        margin: int,
        copies: dict[int, dict[int, int]] | None,
    ) -> None:
        """`copies` has, for each set-point, the column of its copy by that of the node's weight."""
        rows, layout = self._rows, self._layout
        shortfalls: dict[tuple[State, int], int] = {}
        for block in node.blocks:
            state, elements, lines, limit, mnec, cost, divisor = block.rows
            place = layout.number_of(time, state), [self._elements[each] for each in elements]
            pairs = layout.positions.last[place]
            columns = np.where(pairs >= 0, self.setpoint[pairs], -1)
            is_free = columns >= 0
            held = lines[:, ~is_free] @ layout.positions.held.low[place][~is_free]
            limit = limit - held - self._aims[time] * lines[:, is_free].any(axis=1)
            own = columns[is_free].tolist()
            for number, column in enumerate(own if copies is not None else ()):
                assert copies is not None
                if weight not in copies[column]:
                    low, high = rows.lower[column], rows.upper[column]
                    copies[column][weight] = rows.column(min(0.0, low), max(0.0, high))
                own[number] = copies[column][weight]
            for cnec, price in zip(mnec[mnec >= 0].tolist(), cost[mnec >= 0].tolist(), strict=True):
                if (state, cnec) not in shortfalls:
                    shortfalls[state, cnec] = rows.column(0, math.inf)
                    self._terms["mnec cost"][shortfalls[state, cnec]] = price
            matrix = np.column_stack([lines[:, is_free], -limit])
            if self._are_positive:
                matrix /= divisor[:, None]
            extra = np.array(
                [shortfalls.get((state, cnec), margin) for cnec in mnec.tolist()], np.intp
            )
            for is_mnec in (False, True):
                if len(numbers := np.flatnonzero((mnec >= 0) == is_mnec)):
                    sign, upper = -1.0 if is_mnec else 1.0, np.zeros(len(numbers))
                    lazy = LazyRows(
                        np.array([*own, weight]), matrix[numbers], extra[numbers], sign, upper
                    )
                    self._blocks.append(
                        _PlacedBlock(block, lazy, is_mnec, numbers, self.margins[time])
                    )

    def _add_copies(self, setpoint: int, copies: dict[int, int]) -> None:
        """Each copy lies within the range times its weight, and so does what they leave over."""
        rows = self._rows
        left_over = {setpoint: 1.0} | dict.fromkeys(copies.values(), -1.0)
        other_weight = total({self._one: 1.0}, dict.fromkeys(copies, -1.0))
        parts = [({copy: 1.0}, {weight: 1.0}) for weight, copy in copies.items()]
        for part, weight in (*parts, (left_over, other_weight)):
            rows.add(total(part, times(-rows.lower[setpoint], weight)), low=0.0)
            rows.add(total(part, times(-rows.upper[setpoint], weight)), high=0.0)

    def _add_cut(self, cut: Cut) -> None:
        """At least one binary differs from the cut's."""
        terms = {
            binary: 1.0
            for contingency in {state.contingency for state in cut.states}
            for move, binary in self._switches[cut.time, contingency].items()
            if move.state in cut.states
        }
        taken = 0
        for pair in (self.pair_of(cut.time, move) for move in cut.moves):
            binary = int((self.used if self._layout.is_range[pair] else self.applied)[pair])
            if pair >= 0 and binary >= 0:
                terms[binary], taken = -1.0, taken + 1
        self._rows.add(terms | {self._one: taken}, low=1.0)
