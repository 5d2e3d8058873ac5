"""The best plan of a day of `drawn_days`, found by trying every one. It imports no ralim.

A redispatch is tried in steps, so a plan between two steps may be a little better.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from support.every_plan import MNEC_ALLOWANCE, MNEC_COST, OVERLOAD_PENALTY, flows

#: Days whose overloads differ by less are told apart by their worst margins.
SAME_OVERLOAD = 1e-3
# In MW. A load flow's rounding is no overload, and a solver's is no move.
_NOISE = 1e-6


class Days:
    """Preventive plans for a whole day. Each array goes by plan, time and action."""

    def __init__(self, day, moves):
        """A move is 1 for a network action, and else in taps or MW from that time's network."""
        self.day, self.moves = day, moves
        self.used = abs(moves) > _NOISE
        self.positions = moves + day.own_positions
        self.was_used = _before(self.used)
        self.starts = self.used & ~self.was_used
        drift = np.diff(day.own_positions, axis=0, prepend=day.own_positions[:1])
        self.steps = abs(moves - _before(moves) + drift) * (self.used | self.was_used)
        self.changes = self.steps > _NOISE

    def are_legal(self):
        verdicts = [rule.holds(self) for rule in (*self.day.rules, *self.day.constraints)]
        return np.all([np.ones(len(self.moves), dtype=bool), *verdicts], axis=0)


def _before(values):
    return np.concatenate([np.zeros_like(values[:, :1]), values[:, :-1]], axis=1)


class Time:
    """A plan of a state is a tuple with a move for each of the day's actions."""

    def __init__(self, day, number):
        self.day, self.number, self.case = day, number, day.cases[number]
        self.ranges = [n for n, action in enumerate(day.actions) if not action.closes]
        self.lines = {branch.id: n for n, branch in enumerate(self.case.branches)}
        self.nothing, self._tables = (0,) * len(day.actions), {}

    def margins(self, moves, instant, contingency):
        """Each CNEC's margin in a state, or None if something is cut off."""
        actions = self.day.actions
        closed = {
            k: v for a, m in zip(actions, moves, strict=True) if m for k, v in a.closes.items()
        }
        key = frozenset((closed | ({contingency: False} if contingency else {})).items())
        if key not in self._tables:
            table, is_whole = flows(self.case, [dict(key)], [actions[n] for n in self.ranges])
            self._tables[key] = table.reshape(-1, len(self.lines)) if is_whole[0] else None
        if (table := self._tables[key]) is None:
            return None
        positions = (self.day.own_positions[self.number] + moves)[self.ranges]
        power = table[0] + positions @ table[1:]
        return {
            cnec: cnec.limit - abs(power[self.lines[cnec.branch]])
            for cnec in self.case.cnecs
            if (cnec.instant, cnec.contingency) == (instant, contingency)
        }

    def score(self, moves, *state):
        """A state's worst margin and MNEC cost."""
        if (margins := self.margins(moves, *state)) is None:
            return -np.inf, 0.0
        initial = self.margins(self.nothing, *state)
        lacks = (min(0, initial[c] - MNEC_ALLOWANCE) - m for c, m in margins.items() if c.is_mnec)
        worst = min(
            (margin for cnec, margin in margins.items() if not cnec.is_mnec), default=np.inf
        )
        return worst, MNEC_COST * sum(max(0, lack) for lack in lacks)

    def early_score(self, moves):
        states = [("preventive", None), *(("outage", id) for id in self.case.contingencies)]
        margins, costs = zip(*(self.score(moves, *state) for state in states), strict=True)
        return min(margins), sum(costs)

    def plans(self, instant, earlier):
        own = self.day.own_positions[self.number] + earlier
        offered = {action.id for action in self.case.actions if getattr(action, instant)}
        options = [
            {0, *([1] if action.closes else (end - start for end in action.positions))}
            if action.id in offered
            else {0}
            for action, start in zip(self.day.actions, own, strict=True)
        ]
        return list(product(*map(sorted, options)))

    def spending(self, moves, objective, instant):
        used = [
            (a, abs(m)) for a, m in zip(self.day.actions, moves, strict=True) if abs(m) > _NOISE
        ]
        if objective == "cost":
            return sum(
                (len(a.buses) or 1) * (a.cost + a.rate * m * (not a.closes)) for a, m in used
            )
        is_counted = objective == "actions" and instant == "curative"
        return sum(len(action.buses) or 1 for action, _ in used) * is_counted

    def allows(self, preventive, curative):
        uses = [(np.abs(each) > _NOISE) @ self.day.sizes for each in (preventive, curative)]
        return all(rule.holds(self.number, *uses) for rule in self.day.curative_rules)

    def later_option(self, preventive, curative, contingency, objective):
        """The worst margin of a curative state, and what is lost there."""
        is_network = [bool(action.closes) for action in self.day.actions]
        both = np.where(is_network, np.maximum(preventive, curative), np.add(preventive, curative))
        margin, cost = self.score(both, "curative", contingency)
        return margin, cost + self.spending(curative, objective, "curative")

    def best_value(self, preventive, objective):
        """Try each worst margin, with the cheapest plan of each contingency that reaches it."""
        margin, loss = self.early_score(preventive)
        loss += self.spending(preventive, objective, "preventive")
        plans = [
            each for each in self.plans("curative", preventive) if self.allows(preventive, each)
        ]
        options = [
            [self.later_option(preventive, each, contingency, objective) for each in plans]
            for contingency in self.case.contingencies
        ]
        best = -np.inf
        for level in {margin, *(m for its in options for m, _ in its if m < margin)} - {-np.inf}:
            losses = (min((c for m, c in its if m >= level), default=np.inf) for its in options)
            best = max(best, value_of(objective, level, loss + sum(losses)))
        return best


def value_of(objective, margin, loss):
    if objective == "margin":
        return margin - loss
    if objective == "cost":
        return OVERLOAD_PENALTY * min(0, margin) - loss
    return -loss if margin >= -_NOISE else -np.inf


class Worth(NamedTuple):
    """Both are to be high: minus the overload and the worst margin, or 0 and minus the sum."""

    first: float
    second: float


def worths(days, values, objective):
    if objective == "margin":
        return np.minimum(0, values).sum(axis=1), values.min(axis=1)
    changes = days.changes.sum(axis=1) @ days.day.sizes * (objective == "actions")
    return np.where(np.isinf(values).any(axis=1), -np.inf, 0.0), values.sum(axis=1) - changes


class Best(NamedTuple):
    #: None if no legal day has a value.
    worth: Worth | None
    #: Whether any day keeps the rules, whatever its flows.
    is_feasible: bool


def best_day(day, objective):
    times = [Time(day, number) for number in range(len(day.cases))]
    plans = [time.plans("preventive", time.nothing) for time in times]
    picks = np.indices([len(its) for its in plans]).reshape(len(times), -1)
    moves = np.stack([np.array(its)[pick] for its, pick in zip(plans, picks, strict=True)], axis=1)
    is_legal = Days(day, moves).are_legal()
    values = []
    for time, its, pick in zip(times, plans, picks, strict=True):
        is_legal &= np.array([time.allows(plan, time.nothing) for plan in its])[pick]
        values.append(np.array([time.best_value(plan, objective) for plan in its])[pick])
    first, second = worths(Days(day, moves[is_legal]), np.stack(values, 1)[is_legal], objective)
    if (most := first.max(initial=-np.inf)) == -np.inf:
        return Best(None, bool(is_legal.any()))
    return Best(Worth(most, second[first >= most - SAME_OVERLOAD].max()), True)


def judged(day, moves, objective):
    """Return a plan's worth and each time's worst margin, or None if it is not legal.

    `moves` has for each time the plan of each contingency, and under None the preventive one.
    """
    days = Days(day, np.array([[its[None] for its in moves]], dtype=float))
    values, margins = [], []
    for number, its in enumerate(moves):
        time, preventive = Time(day, number), its[None]
        margin, loss = time.early_score(preventive)
        loss += time.spending(preventive, objective, "preventive")
        for contingency in time.case.contingencies:
            curative = its.get(contingency, time.nothing)
            if not (time.allows(preventive, curative) and _is_offered(time, preventive, curative)):
                return None
            worst, lost = time.later_option(preventive, curative, contingency, objective)
            margin, loss = min(margin, worst), loss + lost
        values.append(value_of(objective, margin, loss))
        margins.append(margin)
    first, second = worths(days, np.array([values]), objective)
    return (Worth(first[0], second[0]), margins) if days.are_legal()[0] else None


def _is_offered(time, preventive, curative):
    own, there = time.day.own_positions[time.number], {a.id: a for a in time.case.actions}
    for action, start, *moves in zip(time.day.actions, own, preventive, curative, strict=True):
        for instant, move in zip(("preventive", "curative"), moves, strict=True):
            start += move
            is_within = action.closes or abs(start) <= action.positions[-1] + _NOISE
            if move and not (getattr(there.get(action.id), instant, False) and is_within):
                return False
    return True
