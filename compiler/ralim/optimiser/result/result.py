"""The result of a solve, as the package holds it. A case is a day of one time here too.

Users get it as a `Solution` or a `DaySolution`: see `views`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from ralim.base.diagnostics import Diagnostic
from ralim.data.agreement import UseStatus
from ralim.data.case import Case, Pair, State
from ralim.data.day import HOUR, Day, DayPlan
from ralim.data.plan import NO_MOVES, Plan
from ralim.evaluate import GoalValue, Preferences, Violation
from ralim.ir.levels import OVERLOAD, Level
from ralim.ir.model import RuleSet, plain
from ralim.openrao.actions import Change
from ralim.optimiser.problem.goal_values import gap_of
from ralim.optimiser.problem.objective import LEAST_GAIN, NO_PLAN, Objective, is_better
from ralim.optimiser.problem.problem import Problem, Shift
from ralim.optimiser.result.zonal_readings import LoopFlow, RelativeMargin

T = TypeVar("T")

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]

#: In MW or A. A margin that is less below 0 is a rounding error.
LEAST_OVERLOAD = 1e-3
#: A lower cost of MNECs or of loop flows is one too.
LEAST_MNEC_COST = 0.01
_OF_ZONES = ("worst_relative_margin", "loop_flow_cost")


class OnProblems(Protocol):
    """Makes one call on each time's problem, in whichever process has that time open."""

    def __call__(self, calls: Sequence[Callable[[Problem], T]], /) -> list[T]: ...


@dataclass(frozen=True)
class TimeSolution:
    time: datetime
    case: Case = field(repr=False, compare=False)
    #: The worst margin with no action at all.
    initial_margin: float | None = None
    plan: Plan = NO_MOVES
    #: None if there is no plan, no optimised CNEC, or a state whose load flow fails.
    worst_margin: float | None = None
    limiting_cnec: str | None = None
    #: The plan's activation and variation costs.
    cost: float | None = None
    mnec_cost: float = 0.0
    failed_states: tuple[State, ...] = ()
    #: Each move with where it starts, in the order in which they act.
    shifts: tuple[Shift, ...] = field(default=(), repr=False)
    #: What each of the plan's network actions does.
    changes: Mapping[str, list[Change]] = field(default_factory=dict, repr=False)
    #: The CRAC's `name` of each action that has one.
    names: Mapping[str, str] = field(default_factory=dict, repr=False)
    #: The uses that a given plan has ordered or rejected.
    statuses: Mapping[Pair, UseStatus] = field(default_factory=dict, repr=False)
    #: None unless margins are relative. Like the objective, it leaves out the excused CNECs.
    worst_relative_margin: float | None = None
    loop_flow_cost: float = 0.0
    #: The worst margin as the objective counts it, less the costs of MNECs and loop flows.
    net_margin: float | None = field(default=None, repr=False)
    #: The plain worst margin of the states that do not fail. It is infinite if they have none.
    known_margin: float = field(default=math.inf, repr=False)
    #: The few that are tightest.
    relative_margins: tuple[RelativeMargin, ...] = field(default=(), repr=False)
    loop_flows: tuple[LoopFlow, ...] = field(default=(), repr=False)
    #: True for a time before now. It has its plan as that was given, and no margin or cost.
    past: bool = False

    @property
    def overload(self) -> float | None:
        if self.cost is None or self.failed_states:
            return None
        return max(0.0, -(self.worst_margin or 0.0))

    def as_json(self) -> dict[str, Any]:
        keys = ("worst_margin", "cost", "initial_margin", "limiting_cnec", *_OF_ZONES, "past")
        return {"time": self.time.isoformat(), **{key: getattr(self, key) for key in keys}}


class LevelValue(NamedTuple):
    """How a plan fares at one level of the order under goals."""

    level: Level
    value: GoalValue
    #: The best merit found, of which later levels may have used the goal's `within`.
    reached: float
    is_proven: bool

    @property
    def title(self) -> str:
        return (
            "MNEC cost"
            if self.level.goal.has("mnec cost") and not self.level.goal.tallies
            else self.value.name
        )

    def as_json(self) -> dict[str, Any]:
        return self.value.as_json() | {"origin": self.level.origin, "proven": self.is_proven}


@dataclass(frozen=True)
class Result:
    """`Solution` and `DaySolution` document the fields."""

    rules: RuleSet = field(repr=False)
    #: The day, with its times in the zone of the rules.
    day: Day = field(repr=False, compare=False)
    objective: Objective
    unit: str
    times: tuple[TimeSolution, ...] = field(repr=False)
    on_problems: OnProblems = field(repr=False, compare=False)
    status: Status = "no_solution"
    plan: DayPlan = field(default_factory=DayPlan)
    stopped_early: bool = False
    diagnostics: tuple[Diagnostic, ...] = field(default=(), repr=False)

    initial_margin: float | None = None
    initial_overload: float | None = None
    worst_margin: float | None = None
    overload: float | None = None
    limiting_cnec: str | None = None
    limiting_time: datetime | None = None
    cost: float | None = None
    mnec_cost: float = 0.0
    worst_relative_margin: float | None = None
    loop_flow_cost: float = 0.0
    objective_value: float | None = None

    goals: tuple[GoalValue, ...] = ()
    payments: float = 0.0
    excesses: tuple[Violation, ...] = ()
    #: After a search under goals or soft rules: every level, the implied ones too.
    levels: tuple[LevelValue, ...] = field(default=(), repr=False)

    objective_bound: float | None = None
    bound: float | None = None
    overload_bound: float | None = None

    failed_states: tuple[tuple[datetime, State], ...] = ()
    margin_of_other_states: float | None = None

    conflicting_rules: tuple[str, ...] = ()
    conflicting_constraints: tuple[str, ...] = ()
    conflicting_times: tuple[datetime, ...] = ()
    conflicting_actions: DayPlan = field(default_factory=DayPlan)

    #: What a given plan breaks. None for a plan that was searched.
    violations: tuple[Violation, ...] | None = None

    @property
    def unwrapped(self) -> tuple[Case | Day, Plan | DayPlan]:
        """The case and its plan, or the day and its plan."""
        return self.day.unwrapped, self.day.unwrap(self.plan)

    @property
    def has_plan(self) -> bool:
        """True also where a state failed: the plan then serves the other states."""
        is_given = self.violations is not None
        return is_given or self.status in ("optimal", "feasible") or bool(self.failed_states)

    @property
    def is_overloaded(self) -> bool:
        """Whether a CNEC is known to be overloaded, or an MNEC to be below its allowance."""
        margins = (self.worst_margin, self.margin_of_other_states)
        return self.mnec_cost > LEAST_MNEC_COST or any((m or 0) < -LEAST_OVERLOAD for m in margins)

    @property
    def soft_cost(self) -> float:
        return self.mnec_cost + self.loop_flow_cost

    @property
    def exceeds_loop_flows(self) -> bool:
        return self.loop_flow_cost > LEAST_MNEC_COST

    @property
    def is_secure(self) -> bool:
        """Whether the plan is legal, every load flow converges, and no flow exceeds its limit."""
        is_within_limits = not (self.is_overloaded or self.exceeds_loop_flows)
        return self.status in ("optimal", "feasible") and is_within_limits

    @property
    def origin(self) -> str:
        """For a RaoResult's `executionDetails`."""
        return f"{'Solved' if self.violations is None else 'Assessed'} by ralim: {self.status}"

    @property
    def preferences(self) -> Preferences:
        return Preferences(self.goals, self.payments, self.excesses)

    @property
    def open_level_text(self) -> str:
        """In words, the first level that is not proven, and its bound."""
        for each in (level for level in self.levels if not level.is_proven):
            limit = "more" if each.value.sense == "maximize" else "less"
            bound = each.value.bound
            goal, is_objective = each.level.goal, each.level.origin == "objective"
            unit = self.unit if goal.has("margin") or goal is OVERLOAD else goal.unit
            amount = f"{plain(round(bound or 0, 2))} {unit or ''}".rstrip()
            claim = f", of which no plan has {limit} than {amount}" if bound else ""
            title = "the objective " * is_objective + each.title
            return f"the first level with no proof is {title}{claim}"
        return ""

    def preferences_json(self) -> dict[str, Any]:
        return self.preferences.as_json() | {"levels": [each.as_json() for each in self.levels]}

    def verdict_json(self) -> dict[str, Any]:
        """Return the keys that only a given plan has."""
        if self.violations is None:
            return {}
        return {"violations": [v.as_json() for v in self.violations], "secure": self.is_secure}

    def beats(self, other: Result, by: float = LEAST_GAIN) -> bool:
        """Tell whether this plan is better by the objective, and by more than `by`.

        Under goals, both have the same ones, and each level has its own tolerance.
        """
        if self.levels and other.levels and not (self.failed_states or other.failed_states):
            own, others = ([level.reached for level in each.levels] for each in (self, other))
            gaps = [gap_of(level.level.goal, level.reached) / 2 for level in self.levels]
            return is_better(own, others, gaps)
        rank = self._rank()
        return is_better(rank, other._rank(), [max(by, 1e-6)] * len(rank))

    def gain_over(self, base: Result) -> float | None:
        """Return how much better the objective's value is, if both results have one."""
        if self.objective_value is None or base.objective_value is None:
            return None
        return round(self.objective.gain(self.objective_value, base.objective_value), 4) + 0.0

    def _rank(self) -> Sequence[float]:
        if self.status not in ("optimal", "feasible"):
            return NO_PLAN
        margins = [time.net_margin for time in self.times if time.net_margin is not None]
        return self.objective.rank(self.objective_value, self.soft_cost, margins)


def cost_factors(rules: RuleSet, day: Day) -> list[float]:
    """Return for each time how many times a use pays the CRAC's costs."""
    return [length / HOUR if rules.options.costs == "hourly" else 1.0 for length in day.lengths]


def finite(number: float) -> float | None:
    return round(number, 6) + 0.0 if math.isfinite(number) else None
