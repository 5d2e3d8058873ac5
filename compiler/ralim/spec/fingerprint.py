"""A short code by which two documents can be seen to state the same rules.

It is taken from the statements' words and not from the IR, so a later release gives the same one.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable

from ralim.base.diagnostics import Source, Span
from ralim.ir.fields import Cells
from ralim.ir.model import Options, RuleSet
from ralim.syntax.formatter import format_source
from ralim.syntax.parser import parse_file

FINGERPRINT_SCOPE = (
    "The full specification of the same rules has the same one. It changes with any rule, goal, "
    "definition, parameter or option, and with any cell of a column that they use. It does not "
    "depend on layout, comments, prose or examples."
)
_OPTIONS = ("costs", "link", "pst_model", "epsilon")


def fingerprint_of(rules: RuleSet) -> str:
    columns = {column for rule in rules.counted for column in rule.columns()}
    options = {name: getattr(rules.options, name) for name in _OPTIONS}
    content = [
        sorted(_words(rule.span for rule in (*rules.rules, *(r for _, r in rules.priced)))),
        _words(goal.span for goal in rules.goals),
        sorted(_words(rules.definitions.values())),
        {name: [str(value), unit] for name, (value, unit) in rules.params.items()},
        {name: value for name, value in options.items() if value != getattr(Options(), name)},
        rules.zone and str(rules.zone),
        {column.key: _cells(column.cells) for column in columns if column.cells},
    ]
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return "-".join(digest[start : start + 4] for start in range(0, 20, 4))


def _cells(cells: Cells) -> list[tuple[str, str, str]]:
    """Return each cell's action, the time from which it holds, and its text."""
    rows = [(id, "", text) for id, text in cells.texts.items() if isinstance(id, str)]
    for id, schedule in cells.schedules.items():
        for start, row in schedule.entries.items():
            rows.append((id, start.isoformat() if start else "", cells.texts.get(row, "")))
    return sorted(rows)


def _words(statements: Iterable[Span | None]) -> list[list[str]]:
    texts = (format_source(Source("", each.text)) for each in statements if each)
    return [
        [text[token.start : token.end] for token in statement.tokens]
        for text in texts
        for statement in parse_file(Source("", text)).statements
    ]
