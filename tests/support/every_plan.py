"""The best plan of a case of `ieee_cases`, found by trying every one. It imports no ralim.

Each topology gets its own admittance matrix and a plain solve. A redispatch is tried in steps
of 1 MW, so a plan between two steps may be a little better.
"""

from dataclasses import dataclass, field
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

#: The reactance of a closed switch, in ohms. Lines have 5 or more.
SWITCH = 1e-6
MEGAWATTS_PER_RADIAN_AND_OHM = 400.0**2
OVERLOAD_PENALTY, MNEC_COST, MNEC_ALLOWANCE = 1000.0, 10.0, 50.0


@dataclass
class Branch:
    id: str
    start: int
    end: int
    reactance: float
    is_closed: bool = True
    #: For a PST, the degrees of each tap. It starts on tap 0.
    angles: dict = field(default_factory=dict)


class Cnec(NamedTuple):
    branch: str
    instant: str
    contingency: str | None
    limit: float
    is_mnec: bool

    @property
    def id(self):
        return f"{self.branch} {self.instant} {self.contingency}"


@dataclass
class Action:
    id: str
    #: For a network action, True for each branch that it closes and False for each that it opens.
    closes: dict = field(default_factory=dict)
    pst: str | None = None
    #: For a redispatch, the bus that goes up and the one that goes down.
    buses: tuple = ()
    positions: tuple = ()
    tso: str = "FR"
    cost: float = 0
    #: The cost of each tap or MW.
    rate: float = 0
    preventive: int = 1
    curative: int = 0
    #: The CNEC that has to be overloaded for its curative use.
    trigger: Cnec | None = None


def flows(case, switchings, ranges=()):
    """Return the MW on each branch in each topology, and whether the grid is in one piece.

    With `ranges`, a middle axis has the flows, and then their change for one step of each.
    """
    branches, buses = case.branches, len(case.powers)
    number = {branch.id: n for n, branch in enumerate(branches)}
    start, end = np.array([(branch.start, branch.end) for branch in branches]).T
    is_closed = np.tile([branch.is_closed for branch in branches], (len(switchings), 1))
    for line, changes in zip(is_closed, switchings, strict=True):
        line[[number[id] for id in changes]] = list(changes.values())
    topology, edge = np.nonzero(is_closed)
    ends = topology * buses + start[edge], topology * buses + end[edge]
    graph = coo_array((np.ones(len(edge)), ends), shape=(len(switchings) * buses,) * 2)
    parts = connected_components(graph, directed=False)[1].reshape(-1, buses)
    is_whole = (parts == parts[:, :1]).all(axis=1)

    powers, shifts = np.zeros((buses, 1 + len(ranges))), np.zeros((len(branches), 1 + len(ranges)))
    powers[:, 0] = case.powers
    for column, action in enumerate(ranges, 1):
        if action.pst:
            shifts[number[action.pst], column] = np.radians(branches[number[action.pst]].angles[1])
        else:
            powers[action.buses, column] = 1, -1
    incidence = np.eye(buses)[start] - np.eye(buses)[end]
    admittances = is_closed * MEGAWATTS_PER_RADIAN_AND_OHM / [b.reactance for b in branches]
    result = np.zeros((len(switchings), len(branches), 1 + len(ranges)))
    whole = np.flatnonzero(is_whole)
    for chunk in np.array_split(whole, 1 + len(whole) // 100):
        y, matrix = admittances[chunk], np.zeros((len(chunk), buses, buses))
        for i, j, sign in ((start, start, 1), (end, end, 1), (start, end, -1), (end, start, -1)):
            np.add.at(matrix, (slice(None), i, j), sign * y)
        right = powers - incidence.T @ (y[:, :, None] * shifts)
        angles = np.linalg.solve(matrix[:, 1:, 1:], right[:, 1:])
        result[chunk] = y[:, :, None] * (incidence[:, 1:] @ angles + shifts)
    return (result.transpose(0, 2, 1) if ranges else result[:, :, 0]), is_whole


class _State:
    """One state's CNECs, and the flows on them in each topology that has been asked for."""

    def __init__(self, case, instant, contingency):
        self.case, self.lost = case, {contingency: False} if contingency else {}
        self.cnecs = [c for c in case.cnecs if (c.instant, c.contingency) == (instant, contingency)]
        self.ranges = [action for action in case.actions if not action.closes]
        ids = [branch.id for branch in case.branches]
        self.lines = [ids.index(cnec.branch) for cnec in self.cnecs]
        self.limits = np.array([cnec.limit for cnec in self.cnecs])
        self.is_mnec = np.array([cnec.is_mnec for cnec in self.cnecs], dtype=bool)
        initial = self.margins([[]], np.zeros((1, len(self.ranges))))[0, 0]
        self.floors = np.minimum(0, initial - MNEC_ALLOWANCE)

    def margins(self, sets, positions):
        """By set, position and CNEC. They are minus infinity where something is cut off."""
        changes = [{k: v for a in its for k, v in a.closes.items()} | self.lost for its in sets]
        table, is_whole = flows(self.case, changes, self.ranges)
        table = table.reshape(len(sets), 1 + len(self.ranges), -1)[:, :, self.lines]
        margins = self.limits - abs(table[:, :1] + positions @ table[:, 1:])
        return np.where(is_whole[:, None, None], margins, -np.inf)

    def score(self, sets, positions):
        """The worst margin and the MNEC cost, by set and position."""
        worst, cost = np.empty((2, len(sets), len(positions)))
        for first in range(0, len(sets), 2000):
            part = slice(first, first + 2000)
            margins = self.margins(sets[part], positions)
            worst[part] = margins[:, :, ~self.is_mnec].min(axis=2)
            cost[part] = np.clip(self.floors - margins, 0, 1e6)[:, :, self.is_mnec].sum(axis=2)
        return worst, MNEC_COST * cost


def _early_states(case):
    later = (_State(case, "outage", contingency) for contingency in case.contingencies)
    return [_State(case, "preventive", None), *later]


def worst_margins(case, sets):
    still = np.zeros((1, sum(not action.closes for action in case.actions)))
    return np.min([state.score(sets, still)[0][:, 0] for state in _early_states(case)], axis=0)


def _sets(case, instant):
    """Every set of network actions that do not conflict, up to the first rule's limit."""
    most = int(case.rules[0].body.split()[-1])
    offered = [action for action in case.actions if action.closes and getattr(action, instant)]
    return [
        its
        for size in range(most + 1)
        for its in combinations(offered, size)
        if len({id for a in its for id in a.closes}) == sum(len(a.closes) for a in its)
    ]


class _Choices:
    """The sets of network actions at one instant, each with each position of the range actions."""

    def __init__(self, case, instant):
        self.case, self.sets = case, _sets(case, instant)
        self.ranges = [action for action in case.actions if not action.closes]
        self.are_offered = np.array([getattr(a, instant) for a in self.ranges], dtype=bool)
        free = [a.positions if a.preventive or getattr(a, instant) else [0] for a in self.ranges]
        if instant == "preventive":
            free = [a.positions if a.preventive else [0] for a in self.ranges]
        self.positions = np.array(list(product(*free)), dtype=float)
        number = {action.id: n for n, action in enumerate(case.actions)}
        self.columns = [number[action.id] for action in self.ranges]
        self.members = np.zeros((len(self.sets), len(case.actions)), dtype=np.int8)
        for line, its in zip(self.members, self.sets, strict=True):
            line[[number[action.id] for action in its]] = 1

    def made_from(self, start):
        """By set and position: the uses of each action, what is spent, and whether it is offered."""
        moves, actions = abs(self.positions - start), self.case.actions
        uses = np.repeat(self.members[:, None], len(moves), axis=1)
        uses[:, :, self.columns] = moves > 0
        sizes = np.array([len(action.buses) or 1 for action in actions])
        spent = uses @ sizes * float(self.case.objective == "actions")
        if self.case.objective == "cost":
            rates = np.array([action.rate for action in actions]) * sizes
            spent = uses @ (sizes * [a.cost for a in actions]) + moves @ rates[self.columns]
        return uses, spent, np.tile(~moves[:, ~self.are_offered].any(axis=1), (len(uses), 1))


def _keep(case, scope, uses):
    flat = uses.reshape(-1, uses.shape[-1])
    verdicts = [rule.holds(flat) for rule in case.rules if rule.scope == scope]
    return np.all([np.ones(len(flat), dtype=bool), *verdicts], axis=0).reshape(uses.shape[:-1])


def _value(objective, margin, loss):
    if objective == "margin":
        return margin - loss
    if objective == "cost":
        return OVERLOAD_PENALTY * np.minimum(0, margin) - loss
    return np.where(margin >= 0, -loss, -np.inf)


def best_value(case):
    """Return the highest margin, or minus the least cost or count, less the MNEC cost.

    It is minus infinity if no plan is legal or, under the actions objective, none is secure.
    """
    first, later = _Choices(case, "preventive"), _Choices(case, "curative")
    uses, loss, is_legal = first.made_from(0)
    is_legal &= _keep(case, "preventive", uses)
    scores = [state.score(first.sets, first.positions) for state in _early_states(case)]
    margin, loss = np.min([s[0] for s in scores], axis=0), loss + sum(s[1] for s in scores)
    if not any(cnec.instant == "curative" for cnec in case.cnecs):
        is_legal &= _keep(case, "curative cumulative from preventive", uses)
        return _value(case.objective, margin, loss)[is_legal].max(initial=-np.inf)

    best, states = -np.inf, [_State(case, "curative", lost) for lost in case.contingencies]
    for number in np.flatnonzero((is_legal & (margin > -np.inf)).any(axis=1)):
        chosen = first.sets[number]
        scores = [s.score([chosen + its for its in later.sets], later.positions) for s in states]
        before = [state.margins([chosen], first.positions)[0] for state in states]
        for place in np.flatnonzero(is_legal[number]):
            more, spent, may = later.made_from(first.positions[place])
            may &= _keep(case, "curative", more)
            may &= _keep(case, "curative cumulative from preventive", more + uses[number, place])
            options = []
            for state, (worst, mnec_cost), margins in zip(states, scores, before, strict=True):
                overloaded = {c for c, m in zip(state.cnecs, margins[place], strict=True) if m <= 0}
                barred = [
                    a.trigger is not None and a.trigger not in overloaded for a in case.actions
                ]
                own = may & ~more[:, :, barred].any(axis=2)
                options.append((worst[own], (spent + mnec_cost)[own]))
            best = max(best, _best_of(case, margin[number, place], loss[number, place], options))
    return best


def _best_of(case, margin, loss, options):
    """Try each worst margin, with the cheapest option of each contingency that reaches it."""
    levels = np.minimum(margin, np.concatenate([margins for margins, _ in options]))
    levels, total = levels[levels > -np.inf], loss
    for margins, losses in options:
        order = np.argsort(-margins)
        cheapest = np.append(np.inf, np.minimum.accumulate(losses[order]))
        total = total + cheapest[np.searchsorted(-margins[order], -levels, side="right")]
    return _value(case.objective, levels, total).max(initial=-np.inf)
