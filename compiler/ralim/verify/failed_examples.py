"""An agreement prints the file's tests as facts, so its author must hear of one that fails."""

from __future__ import annotations

from dataclasses import replace

from ralim.base.diagnostics import Diagnostic
from ralim.data.case import Case
from ralim.data.day import Day, as_day
from ralim.ir.model import RuleSet
from ralim.verify.examples import run_example


def failed_examples(rules: RuleSet, case: Case | Day | None) -> list[Diagnostic]:
    """Return them as warnings, since a test may need a CRAC that was not given."""
    actions = None if case is None else as_day(case).outlines[0]
    failures = (run_example(example, rules, actions) for example in rules.examples)
    return [replace(failure, severity="warning") for failure in failures if failure]
