"""A compiler from usage rules for remedial actions to MILP and its specification.

The names in `__all__` are the public interface. The modules inside the package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ralim.api import (
        Rules,
        audit,
        compile,
        diff,
        load,
        parse,
        read_crac,
        read_day,
        render,
        solve,
    )
    from ralim.case import Action, Case, Instant, Pair, State
    from ralim.day import Day, DayPlan, TimedPair
    from ralim.diagnostics import ConflictError, Diagnostic, InputError, RalimError, RuleError
    from ralim.evaluate import Violation
    from ralim.lower.limits import Handle, Limits
    from ralim.optimiser.day.solution import DaySolution
    from ralim.optimiser.result.solution import Solution
    from ralim.plan import Move, Plan
    from ralim.verify.audit import Audit
    from ralim.verify.diff import Difference

# Each module is imported when one of its names is first used, so that commands start fast.
_HOMES = {
    "verify.audit": "Audit",
    "verify.diff": "Difference",
    "api": "Rules audit compile diff load parse read_crac read_day render solve",
    "case": "Action Case Instant Pair State",
    "day": "Day DayPlan TimedPair",
    "diagnostics": "ConflictError Diagnostic InputError RalimError RuleError",
    "evaluate": "Violation",
    "lower.limits": "Handle Limits",
    "optimiser.day.solution": "DaySolution",
    "optimiser.result.solution": "Solution",
    "plan": "Move Plan",
}

__all__ = [
    "Action",
    "Audit",
    "Case",
    "ConflictError",
    "Day",
    "DayPlan",
    "DaySolution",
    "Diagnostic",
    "Difference",
    "Handle",
    "InputError",
    "Instant",
    "Limits",
    "Move",
    "Pair",
    "Plan",
    "RalimError",
    "RuleError",
    "Rules",
    "Solution",
    "State",
    "TimedPair",
    "Violation",
    "audit",
    "compile",
    "diff",
    "load",
    "parse",
    "read_crac",
    "read_day",
    "render",
    "solve",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            with import_module("ralim.libraries").needing_libraries():
                found = globals()[name] = getattr(import_module(f"ralim.{module}"), name)
            return found
    raise AttributeError(f"module 'ralim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
