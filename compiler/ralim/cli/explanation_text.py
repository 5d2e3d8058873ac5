"""The prices of the rules in the terminal."""

from __future__ import annotations

from ralim.cli.common import say, say_table
from ralim.cli.solution_text import say_outcome
from ralim.data.day import time_text, timed_moves
from ralim.optimiser.explain.explanation import NOT_PRICED, Explanation, Sweep, label_of
from ralim.optimiser.explain.money import overload_text
from ralim.optimiser.result.result import Result

_BAR_WIDTH = 40
_MOST_DIFFERENCES = 8


def say_explanation(explanation: Explanation) -> None:
    say_outcome(explanation.result)
    _say_blame(explanation.result)
    if explanation.prices or explanation.goal_prices:
        say()
        _say_prices(explanation)
    for changes, gain, differences in explanation.arguments():
        say()
        say(f"With {', or '.join(changes)}: {gain}")
        for line in differences[:_MOST_DIFFERENCES]:
            say(f"  {line}")
        if rest := differences[_MOST_DIFFERENCES:]:
            say(f"  and {len(rest)} more, which `--report` lists")
    if explanation.sweep:
        say()
        _say_sweep(explanation, explanation.sweep)


def _say_blame(result: Result) -> None:
    if rules := [rule for rule in result.rules.rules if rule.name in result.conflicting_rules]:
        say(f"Rules to blame: {'; '.join(map(label_of, rules))}")
    if result.conflicting_constraints:
        say(f"Constraints to blame: those of {', '.join(result.conflicting_constraints)}")
    moves = [
        f"{move.action} in {move.state}" + (f" at {time_text(time)}" if time else "")
        for time, move in timed_moves(result.day.unwrap(result.conflicting_actions))
    ]
    if moves:
        say(f"Applied actions to blame: {', '.join(moves)}")


def _say_prices(explanation: Explanation) -> None:
    if explanation.result.levels:
        say_table(*explanation.by_level())
        say("Each row below the first has what changes. A blank is no change.")
        for price in (price for price in explanation.prices if price.binding):
            say(f"`{label_of(price.rule)}` binds in {explanation.where(price)}.")
    else:
        rows = [
            (label_of(price.rule), *explanation.gains(price), explanation.where(price))
            for price in explanation.prices
        ]
        say_table(("rule", "loosened by one", "dropped", "binds in"), rows)
    for price in explanation.prices:
        if price.masked_by:
            others = " and ".join(f"`{label_of(rule)}`" for rule in price.masked_by)
            say(f"`{label_of(price.rule)}` is masked by {others}.")
    if not explanation.is_exact:
        say(
            "Not every search proved its plan the best, so these gains compare the best plans "
            "found."
        )


def _say_sweep(explanation: Explanation, sweep: Sweep) -> None:
    values = [value for value in sweep.measures if value is not None]
    low, span = min(values, default=0), max(values, default=0) - min(values, default=0) or 1
    wording, unit = explanation.result.objective.wording, explanation.result.unit
    has_overloads = bool(sweep.overloads)
    rows, goals = [], sweep.goal_values
    for number, ((point, result), value) in enumerate(
        zip(sweep.points, sweep.measures, strict=True)
    ):
        overload = result.overload if result else None
        if result is None:
            cells = [NOT_PRICED, ""]
        elif value is None:
            cells = ["overloaded" if overload else result.status.replace("_", " "), ""]
        else:
            bar = "#" * (1 + round(_BAR_WIDTH * (value - low) / span))
            cells = [wording.amount(value, unit), bar]
        if has_overloads:
            cells.insert(1, "" if overload is None else overload_text(overload, unit))
        rows.append([str(point), *(its[number] for its in goals.values()), *cells])
    say_table((sweep.param, *goals, wording.heading, *["overload"] * has_overloads, ""), rows)
