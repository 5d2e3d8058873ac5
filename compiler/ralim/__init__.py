"""A compiler from usage rules for remedial actions to MILP and its specification.

The names in `__all__` are the public interface. The modules inside the package are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ralim.api import (
        Rules,
        assess,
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
    from ralim.base.diagnostics import ConflictError, Diagnostic, InputError, RalimError, RuleError
    from ralim.data.case import Action, Case, Instant, Pair, State
    from ralim.data.day import Day, DayPlan, TimedPair
    from ralim.data.plan import Move, Plan
    from ralim.evaluate import Violation
    from ralim.hosts.limits import Handle, Limits
    from ralim.optimiser.result.day_solution import DaySolution
    from ralim.optimiser.result.solution import Solution
    from ralim.verify.audit import Audit
    from ralim.verify.diff import Difference

# Each module is imported when one of its names is first used, so that commands start fast.
_HOMES = {
    "verify.audit": "Audit",
    "verify.diff": "Difference",
    "api": "Rules assess audit compile diff load parse read_crac read_day render solve",
    "data.case": "Action Case Instant Pair State",
    "data.day": "Day DayPlan TimedPair",
    "base.diagnostics": "ConflictError Diagnostic InputError RalimError RuleError",
    "evaluate": "Violation",
    "hosts.limits": "Handle Limits",
    "optimiser.result.day_solution": "DaySolution",
    "optimiser.result.solution": "Solution",
    "data.plan": "Move Plan",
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
    "assess",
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
            with import_module("ralim.base.libraries").needing_libraries():
                found = globals()[name] = getattr(import_module(f"ralim.{module}"), name)
            return found
    raise AttributeError(f"module 'ralim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
