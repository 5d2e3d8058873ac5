"""The goals' MILP as far as it is known: the compiler's rows, the tree's flows, and some cuts.

It is optimistic, so a plan that it proposes may fall short. `learn` then mends what it got wrong.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from ralim.data.day import Day, DayPlan
from ralim.data.plan import Move, Plan
from ralim.formulation.build import formulate
from ralim.formulation.couplings import coupling_families
from ralim.formulation.symbols import Host
from ralim.ir.levels import FEWEST_USES
from ralim.ir.model import Goal, Options, Rule
from ralim.lower.assemble import Lowered, lower
from ralim.lower.layout import Layout
from ralim.optimiser.goals.goal_problem import Cut, Switches, switches_of
from ralim.optimiser.goals.ground import Ground
from ralim.optimiser.goals.pool import Examined
from ralim.optimiser.goals.taps import Taps
from ralim.optimiser.goals.topology_tree import Place, TopologyTree, promising
from ralim.optimiser.period.topology_flows import Outline, Scores

_ROUNDING = 1e-6
# About so many topologies of a perimeter are in the tree where they cannot be listed.
_NEARBY = 8


class Relaxation:
    def __init__(
        self,
        ground: Ground,
        tree: TopologyTree,
        rules: Sequence[Rule],
        claimed: Sequence[Goal],
        first: Examined,
    ) -> None:
        """The rows take the automatons of the `first` plan as given."""
        self._ground, self.tree, self._rules, day = ground, tree, rules, ground.day
        given = (
            Plan([move for move in plan if not ground.is_chosen(time, move)])
            for time, plan in enumerate(ground.by_time(first.plan))
        )
        host = Host(crac_rows=True, network_actions=ground.may_switch)
        applied = DayPlan(zip(day.times, given, strict=True))
        self._layout = Layout(day, host, applied, None, ground.blocked)
        self.cuts: list[Cut] = []
        self._lowered: dict[tuple[Rule, ...], tuple[Lowered, Taps, Switches]] = {}
        counted = [*rules, *(rule for goal in claimed for _, rule in goal.tallies)]
        #: Whether every legal plan is a solution with its true merits, so that a bound holds.
        self.can_prove = (
            tree.is_listed
            and not any(first.failing)
            and all(
                its.is_exact and not _needs_automatons(its, counted, day) for its in tree.outlines
            )
        )

    def lowered(self, goals: Sequence[Goal]) -> tuple[Lowered, Taps, Switches]:
        """Return the rows of the rules, with the tallies of these goals."""
        # A cut needs the binaries that tell which actions are used.
        goals = [*goals, *[FEWEST_USES] * bool(self.cuts)]
        tallies = tuple(dict.fromkeys(rule for goal in goals for _, rule in goal.tallies))
        if tallies not in self._lowered:
            couplings, rules = self._ground.couplings, [*self._rules, *tallies]
            families = coupling_families("added") if couplings else ()
            formulation = formulate(rules, Options(), self._layout.host, couplings=families)
            lowered = lower(formulation, self._layout, couplings)
            self._lowered = {tallies: (lowered, Taps(lowered), switches_of(lowered))}
        return self._lowered[tallies]

    def size(self, least_margin: float) -> int:
        """Return about how many rows the topologies that may have this margin take so far."""
        places = self.tree.places(least_margin)
        return sum(self._rows_of_a_node if place.node.blocks else 1 for place in places)

    def full_size(self, least_margin: float, times: Iterable[int]) -> int:
        """Return about how many they would take at these times, once all their flows are known."""
        total = 0
        for time in times:
            outline, roots = self.tree.outlines[time], self.tree.roots[time].values()
            later = (count or _NEARBY for each, count in outline.topologies.items() if each)
            nodes = len(promising(roots, least_margin)) * (1 + sum(later))
            total += nodes * (self._rows_of_a_node if outline.has_range_actions else 1)
        return total

    @cached_property
    def _rows_of_a_node(self) -> int:
        layout = self._layout
        return 3 * (1 + int((layout.is_open & layout.is_range).sum()) // len(layout.states))

    def learn(
        self,
        plans: Sequence[Plan],
        scores: Sequence[Scores],
        expected: Sequence[float],
        least_margin: float,
        runners_up: int,
    ) -> bool:
        """Take in the true scores of a plan whose times were expected to have some margins, and
        the flows of so many other topologies at each time. Tell whether anything was new."""
        tree, before = self.tree, (self.tree.version, len(self.cuts))
        roots = {time: [tree.places_of(time, its)[0].root] for time, its in enumerate(plans)}
        for time, its in roots.items():
            bare = (r for r in promising(tree.roots[time].values(), least_margin) if not r.after)
            its += sorted((r for r in bare if r not in its), key=lambda r: -r.margin)[:runners_up]
        tree.expand(roots, plans)
        due: list[Place] = []
        for time, plan in enumerate(plans):
            for place in tree.places_of(time, plan):
                score = scores[time].by_perimeter[place.contingency]
                is_short = score is None or score.margin < expected[time] - _ROUNDING
                is_new = not place.node.visits and (is_short or bool(score and score.mnec_cost))
                has_rows = bool(place.node.blocks) and score is not None
                if is_new or (has_rows and (is_short or not tree.outlines[time].is_linear)):
                    due.append(place)
            self._cut_off(time, plan, scores[time])
        others = sorted(tree.unknown(least_margin), key=lambda place: -place.node.margin)
        tree.visit(list(dict.fromkeys([*due, *others[: runners_up * len(plans)]])), plans)
        return (tree.version, len(self.cuts)) != before

    def _cut_off(self, time: int, plan: Plan, scores: Scores) -> None:
        """Forbid the choices that make a perimeter illegal, which the rows cannot foresee: an
        action that needs an overload and has none, or a rule that an automaton breaks."""
        ground, case = self._ground, self._ground.day.cases[time]
        for contingency in (c for c, score in scores.by_perimeter.items() if score is None):
            states = frozenset(s for s in case.states if s.contingency in (None, contingency))
            own = [m for m in plan if m.state in states and ground.is_chosen(time, m)]
            idle = [move for move in own if move in scores.untriggered | scores.stuck][:1]
            for move in idle:
                history = frozenset(case.history(move.state))
                states = history if move in scores.stuck else history - {move.state}
            switchings = (m for m in own if m.state in states and ground.is_switching(time, m))
            cut = Cut(time, states, (*switchings, *(Move(m.action, m.state) for m in idle)))
            if cut not in self.cuts:
                self.cuts.append(cut)
                # Other set-points might have made these choices legal.
                self.can_prove &= bool(scores.stuck.intersection(idle)) or not any(
                    a.is_range and case.is_available(a, s) for a in case.actions for s in states
                )


def _needs_automatons(outline: Outline, rules: Sequence[Rule], day: Day) -> bool:
    """Tell whether the plan decides what automatons do, and that matters to the rows."""
    automatic = {instant.id for instant in day.instants if instant.kind == "auto"}
    is_counted = (
        automatic.intersection([instant, *rule.scope.window(day.instants, instant)])
        for rule in rules
        for instant in rule.scope.covered_instants(day.instants)
    )
    return outline.has_varying_automatons and (outline.has_range_actions or any(is_counted))
