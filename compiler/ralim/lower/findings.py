"""What lowering has to tell the user: impossible or idle rules, and actions that cannot move."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ralim.base.diagnostics import Diagnostic, error, warning
from ralim.data.day import DayPlan, time_text, timed_moves
from ralim.data.plan import Plan
from ralim.evaluate import Violation, evaluate
from ralim.formulation.couplings import PREFIX
from ralim.formulation.symbols import group_index
from ralim.ir.model import Limit, Rule
from ralim.ir.selectors import may_ever_select
from ralim.lower.assemble import Lowered
from ralim.lower.layout import Layout


def impossibilities(
    lowered: Lowered, rules: Sequence[Rule], applied: Plan | DayPlan
) -> list[Diagnostic]:
    """Return an error for each rule that cannot hold, with its first such state and the cause."""
    by_rule: dict[str | None, Diagnostic] = {}
    by_name, layout = {rule.name: rule for rule in rules}, lowered.layout
    for block, rows in lowered.impossible.runs():
        label = lowered.impossible[rows.start]
        if block.rule in by_rule:
            continue
        state, time = label.indices.get("state", layout.case.preventive), label.indices.get("time")
        place = f"{state} at {time_text(time)}" if time else str(state)
        if block.rule is None and block.family.startswith(PREFIX):
            whose = label.indices.get("generator") or label.indices["action"]
            message = f"no plan keeps the constraints of `{whose}` in {place} (`{block.family}`)"
            help = "they are about whole positions, so the networks' own schedules count too"
            by_rule[None] = error("impossible-rule", message, layout.case.source, help)
            continue
        if block.rule is None:
            message = f"the CRAC's own constraint `{block.family}` cannot hold in {place}"
            by_rule[None] = error("impossible-rule", message, layout.case.source)
            continue
        rule = by_name[block.rule]
        violations = evaluate([rule], layout.day.unwrapped, applied, [state])
        group = label.indices.get(group_index(rule.per).name) if rule.per else None
        if rule.duration:
            violation = next((v for v in violations if v.group == label.indices["action"]), None)
        else:
            violation = next((v for v in violations if (v.group, v.time) == (group, time)), None)
        if violation and rule.positions and not timed_moves(applied):
            message = (
                f"no plan can keep `{rule.name}`, since nothing can move far enough: {violation}"
            )
            help = "limit a state in which the action can move, or loosen the rule"
            by_rule[block.rule] = error("impossible-rule", message, rule.span, help)
        else:
            by_rule[block.rule] = _impossibility(rule, place, violation, block.size - 1)
    return list(by_rule.values())


def _impossibility(rule: Rule, state: str, violation: Violation | None, more: int) -> Diagnostic:
    elsewhere = f", and in {more} more place{'s' * (more > 1)}" if more else ""
    if violation and violation.actions:
        message = f"with the applied actions, {violation}{elsewhere}"
        return error("applied-breaks-rule", message, rule.span, "apply fewer, or loosen the rule")
    whose = f" for {violation.group}" if violation and violation.group else ""
    message = f"no plan can keep `{rule.name}`{whose} in {state}{elsewhere}"
    help = "too few actions are available there; network actions count only when they are applied"
    return error("impossible-rule", message, rule.span, help)


def rules_without_binaries(
    lowered: Lowered, rules: Sequence[Rule], applied: Plan | DayPlan
) -> list[Diagnostic]:
    """A warning for each rule on network actions that has no row, since nothing chooses them."""
    layout = lowered.layout
    actions = [action for case in layout.day.outlines for action in case.actions]
    switchings = {action.id for action in actions if not action.is_range}
    is_decided = any(move.action in switchings for _, move in timed_moves(applied))
    if layout.host.network_actions or is_decided or not switchings:
        return []
    with_rows, warnings = {block.rule for block in lowered.milp.rows.blocks}, []
    for rule in (rule for rule in rules if rule.name not in with_rows):
        counted = {a.id for each in rule.selectors() for a in actions if may_ever_select(each, a)}
        # A limit that counts range actions too is at work on them, and merely loose.
        is_loose = isinstance(rule.body, Limit) and not counted <= switchings
        if counted & switchings and not is_loose:
            message = f"`{rule.name}` has no row: the model has no binaries for network actions"
            help = (
                "hand them in as `network_actions`, or compile with `--network-actions`; "
                "ignore this if the model uses no network action"
            )
            warnings.append(warning("left-out", message, rule.span, help))
    return warnings


def stuck_actions(layout: Layout) -> list[Diagnostic]:
    """A warning for each action that starts outside its range, or out of line with its group."""
    stuck = np.flatnonzero(layout.positions.stuck & ~layout.is_idle)
    warnings = []
    for first in np.unique(layout.slot[stuck], return_index=True)[1]:
        pair = stuck[first]
        action, start = layout.table.actions[layout.action[pair]], layout.positions.before.low[pair]
        low, high = action.minimum, action.maximum
        if low is not None and high is not None and not low <= start <= high:
            reason = f"starts at {start:g}, outside its range of {low:g} to {high:g}"
        elif not action.min_change <= 0 <= action.max_change:
            reason = "starts outside its range relative to the previous instant"
        else:
            reason = (
                f"does not start at the same set-point as the rest of its group `{action.group}`"
            )
        message = f"`{action.id}` {reason}, so it keeps its value and is not used"
        if not layout.day.is_one_case:
            message += f" in {layout.place(layout.state[pair])}"
        warnings.append(warning("stuck-action", message, layout.case.source))
    return warnings
