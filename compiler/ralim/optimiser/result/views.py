"""A result as users get it: a `Solution` for a case, and a `DaySolution` for a day."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, TypeVar

from ralim.optimiser.result.day_solution import DaySolution
from ralim.optimiser.result.past import as_a_whole
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.solution import Solution

V = TypeVar("V", Solution, DaySolution)


def view_of(result: Result) -> Solution | DaySolution:
    if result.day.is_one_case:
        return solution_of(result)
    return _view(DaySolution, as_a_whole(result), _result=result)


def solution_of(result: Result) -> Solution:
    """Unwrap the result of a day of one time."""
    (time,) = result.times
    (problem,) = result.on_problems([lambda problem: problem])
    return _view(
        Solution,
        result,
        plan=time.plan,
        failed_states=time.failed_states,
        conflicting_actions=result.conflicting_actions.at(time.time),
        _problem=problem,
        _result=result,
    )


def _view(kind: type[V], result: Result, **own: Any) -> V:
    """Fill each of the view's fields from `own`, or else from the result's of the same name."""
    values: dict[str, Any] = vars(result) | {"objective": result.objective.name} | own
    return kind(**{field.name: values[field.name] for field in fields(kind)})
