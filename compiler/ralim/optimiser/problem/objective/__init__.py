"""Which of two plans is the better, by how much, and in which words.

An objective is data: levels in their order, each a weighted sum of named terms. Other modules ask
what the levels and terms imply, and never which objective it is.
"""

from ralim.optimiser.problem.objective.catalogue import (
    BY_MARGIN,
    OBJECTIVES,
    ObjectiveName,
    objective_for,
    worded_as_relative,
)
from ralim.optimiser.problem.objective.levels import (
    FAILURES,
    LEAST_GAIN,
    OVERLOAD,
    TIE,
    UNLIMITED,
    WORST,
    Level,
    ObjectiveVector,
    Outcome,
    Score,
    Term,
    best_vector,
    is_better,
    vector_of,
)
from ralim.optimiser.problem.objective.objective import NO_PLAN, Objective, Prices, crac_prices

__all__ = [
    "BY_MARGIN",
    "FAILURES",
    "LEAST_GAIN",
    "NO_PLAN",
    "OBJECTIVES",
    "OVERLOAD",
    "TIE",
    "UNLIMITED",
    "WORST",
    "Level",
    "Objective",
    "ObjectiveName",
    "ObjectiveVector",
    "Outcome",
    "Prices",
    "Score",
    "Term",
    "best_vector",
    "crac_prices",
    "is_better",
    "objective_for",
    "vector_of",
    "worded_as_relative",
]
