"""The rule IR: frozen and fully resolved. Measures, params, sets and includes are gone.

The kinds of rule are in `bodies`, which the few modules that tell kinds apart import by name.
"""

from ralim.ir.model.amounts import UNLIMITED, Amount, Bound, common_divisor, plain
from ralim.ir.model.bodies import TRAITS, Body, Limit, Threshold, Traits
from ralim.ir.model.goals import FlowTerm, Goal, GoalSense, Weighted
from ralim.ir.model.rule import Rule, at_time
from ralim.ir.model.rule_set import (
    Costs,
    Example,
    ExampleStep,
    Link,
    Options,
    PstModel,
    Rereading,
    RuleSet,
    Use,
)
from ralim.ir.model.scope import (
    CALENDAR_NAMES,
    DEFAULT_INSTANT_KINDS,
    Calendar,
    Contingencies,
    Interval,
    Scope,
)
from ralim.ir.model.terms import (
    COLLECTIONS,
    POSITIONS,
    QUANTITIES,
    SIZES,
    SUMS,
    VARIATIONS,
    Collection,
    Quantity,
    Term,
)

__all__ = [
    "CALENDAR_NAMES",
    "COLLECTIONS",
    "DEFAULT_INSTANT_KINDS",
    "POSITIONS",
    "QUANTITIES",
    "SIZES",
    "SUMS",
    "TRAITS",
    "UNLIMITED",
    "VARIATIONS",
    "Amount",
    "Body",
    "Bound",
    "Calendar",
    "Collection",
    "Contingencies",
    "Costs",
    "Example",
    "ExampleStep",
    "FlowTerm",
    "Goal",
    "GoalSense",
    "Interval",
    "Limit",
    "Link",
    "Options",
    "PstModel",
    "Quantity",
    "Rereading",
    "Rule",
    "RuleSet",
    "Scope",
    "Term",
    "Threshold",
    "Traits",
    "Use",
    "Weighted",
    "at_time",
    "common_divisor",
    "plain",
]
