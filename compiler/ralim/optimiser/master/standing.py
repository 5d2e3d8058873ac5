"""The best day's value and its bound, in a few words for the progress line."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ralim.optimiser.problem.objective import (
    OVERLOAD,
    UNLIMITED,
    Level,
    Objective,
    ObjectiveVector,
)


def standing(
    objective: Objective, vector: ObjectiveVector, bounds: Mapping[Level, float], unit: str
) -> str:
    """The values include the penalties on overload and on soft limits."""
    level, noun, sign = objective.main_levels[-1], objective.wording.noun, objective.sign
    if OVERLOAD in bounds and OVERLOAD.of(vector) < 0:
        level, noun, sign = OVERLOAD, "overload", -1
    if (value := level.of(vector)) >= UNLIMITED:
        return ""
    suffix = f" {unit}" if objective.maximises_margin else ""
    text, bound = f"best {noun} {sign * value + 0:.2f}{suffix}", max(value, bounds[level])
    return (
        f"{text}, bound {sign * bound + 0:.2f}{suffix}" if -math.inf < bound < UNLIMITED else text
    )
