"""A plan held against the rule IR by plain counting.

This is the check on everything else, so it shares no code with the formulation.
"""

from ralim.evaluate.amendments import Amendment, amendments
from ralim.evaluate.counting import Violation, evaluate, place_of, readings
from ralim.evaluate.goals import GoalValue, Preferences, Tallies, preferences
from ralim.evaluate.reading import Reading
from ralim.evaluate.usage import (
    Use,
    check_plan,
    plan_faults,
    planned_times,
    unavailable_moves,
    uses,
)

__all__ = [
    "Amendment",
    "GoalValue",
    "Preferences",
    "Reading",
    "Tallies",
    "Use",
    "Violation",
    "amendments",
    "check_plan",
    "evaluate",
    "place_of",
    "plan_faults",
    "planned_times",
    "preferences",
    "readings",
    "unavailable_moves",
    "uses",
]
