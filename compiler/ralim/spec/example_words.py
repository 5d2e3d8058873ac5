"""A file's `allow` and `refuse` tests, in words."""

from __future__ import annotations

from collections.abc import Sequence

from ralim.ir.model import Example, ExampleStep, Scope, Use
from ralim.ir.selectors import Names
from ralim.spec import measure_words, phrases
from ralim.spec.text import Table, Text, capitalised, listed

_INTRODUCTION = (
    "These small plans show what the rules mean. Nothing is done but what a plan lists, and it is "
    "judged in the states that it names and in those that carry them over. Where hours are given, "
    "the actions are in use throughout, and a move is measured from the network's own position. A "
    "move with no size is the shortest that the rules permit."
)


def examples_table(examples: Sequence[Example]) -> Table | None:
    rows: list[tuple[Text, ...]] = [
        (
            (_title(example, number),),
            (" ".join(map(_step, example.steps)),),
            ("allowed" if example.allowed else "refused",),
        )
        for number, example in enumerate(examples, 1)
    ]
    headings = ("Example", "Plan", "Verdict")
    return Table(_INTRODUCTION, headings, (0.24, 0.63, 0.13), rows) if rows else None


def _title(example: Example, number: int) -> str:
    is_untitled = example.name in (f"allow {number}", f"refuse {number}")
    return f"Example {number}" if is_untitled else example.name


def _step(step: ExampleStep) -> str:
    hours = f"{phrases.during(step.scope.during)}, " if step.scope.during else ""
    uses = "; ".join(map(_use, step.uses)) or "no action"
    place = f"{'agreed ' * step.is_agreed}{hours}in {_states(step.scope)}"
    return f"{capitalised(place)}: {uses}."


def _states(scope: Scope) -> str:
    later = [f"the first {kind} state" for kind in scope.kinds if kind != "preventive"]
    later += [f"the state at the instant {phrases.names([name])}" for name in scope.instants]
    parts = ["the preventive state"] * ("preventive" in scope.kinds)
    if isinstance(scope.after, Names) and later:
        parts.append(f"{listed(later)} after {measure_words.each_of(scope.after.items)}")
    elif later:
        parts.append(listed(later))
    return " and again in ".join(parts)


def _use(use: Use) -> str:
    kind = phrases.KIND_NAMES.get(use.kind or "", "action")
    if use.name:
        words = f"the {kind} " * bool(use.kind) + phrases.names([use.name])
    else:
        words = f"{use.times} {kind}{'s' * (use.times != 1)}"
    words += f" of {phrases.names([use.tso])}" if use.tso else ""
    words += f" in the group {phrases.names([use.group])}" if use.group else ""
    if use.amount is None:
        return words
    each = " each" * (use.times != 1)
    if use.kind == "topo":
        return f"{words},{each} with {measure_words.counted(use.amount, 'elementary action')}"
    unit = use.unit or (None if use.kind is None else "taps" if use.kind == "pst" else "MW")
    size = measure_words.amount(abs(use.amount), unit) + " (in taps or MW)" * (unit is None)
    return f"{words},{each} {'up' if use.amount > 0 else 'down'} by {size}"
