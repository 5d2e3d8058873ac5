"""What a session asks of a search engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ralim.base.diagnostics import Diagnostic
from ralim.data.day import Day, DayPlan
from ralim.data.running import agreed_start
from ralim.ir.model import RuleSet
from ralim.openrao.parameters import Parameters
from ralim.optimiser.goals.ground import Ground
from ralim.optimiser.problem.objective import Objective
from ralim.optimiser.result.conclusion import Baseline, Confirmed, Conflict, Predicted
from ralim.optimiser.result.verdict import Assessed
from ralim.plans.written import GivenTime
from ralim.verify.plan_space import PlanSpace

#: A rule set, and the plans that its search starts from. Illegal ones are passed over.
Start = tuple[RuleSet, Sequence[DayPlan]]


def goes_by_goals(rules: RuleSet, day: Day) -> bool:
    """Tell whether the search by goals takes the ordinary search's plan further."""
    return rules.has_preferences or agreed_start(day) is not None


class NoPlan(NamedTuple):
    """The search found no plan, or its best plan breaks a rule once load flows are run."""

    reason: str | None


class Disproved(NamedTuple):
    """By the number of a time, the contingencies whose flows were mispredicted.

    None stands for the states with no contingency.
    """

    contingencies: Mapping[int, frozenset[str | None]]


class Engine(Protocol):
    day: Day
    objective: Objective
    parameters: Parameters
    #: Whether several rule sets are solved sooner together than one after the other.
    searches_side_by_side: bool
    #: Whether `value_only` saves time. If not, every plan comes finished.
    has_value_only_search: bool

    @property
    def plan_space(self) -> PlanSpace[Any]:
        """The plans that the CRACs allow, whatever their flows."""

    @property
    def baseline(self) -> Baseline:
        """The grid with no action. Reading it may run load flows."""

    @property
    def has_mnecs(self) -> bool:
        """Whether some limits on flows may be passed at a cost."""

    def warnings(self, rules: RuleSet) -> list[Diagnostic]:
        """Return the warnings about the input files."""

    def first_plan(self, rules: RuleSet) -> DayPlan | Conflict:
        """Return a legal plan, whatever its flows, or else a minimal conflict."""

    def search(self, starts: Sequence[Start], value_only: bool) -> list[Predicted | NoPlan]:
        """Return the best plan under each rule set, by the predicted flows."""

    def search_for(
        self, rules: RuleSet, plans: Sequence[DayPlan], objective: Objective | None
    ) -> Predicted | NoPlan:
        """Search under another objective. With None, that is the margin, until it is secure."""

    def ground(self, rules: RuleSet) -> Ground:
        """Return what the search by goals works on."""

    def confirm(self, rules: RuleSet, best: Predicted) -> Confirmed | Disproved | NoPlan:
        """Run load flows on the plan, and check it against the rules and the CRACs once more."""

    def assess(self, rules: RuleSet, given: Sequence[GivenTime]) -> Assessed:
        """Run load flows on a given plan, and hold it against the CRACs."""

    def require_load_flows(self, time: int, contingencies: frozenset[str | None]) -> None:
        """From now on, predict no flow after these contingencies of a time."""
