"""The `# ralim: ignore[CODE]` comments, and the warnings that they silence."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

from ralim.base.diagnostics import Diagnostic, Span, did_you_mean, starts_within, warning
from ralim.ir.fields import DataTable
from ralim.syntax import tree

_ADDRESSED = re.compile(r"#\s*ralim\s*:\s*ignore", re.IGNORECASE)
_CODES = re.compile(r"\s*\[\s*([\w-]+(?:\s*,\s*[\w-]+)*)\s*\]")
#: The warnings that can point at a statement or a table.
CODES = (
    *("unmatched-name", "matches-nothing", "suspicious-name", "missing-row", "empty-cell"),
    *("near-duplicate", "price-per-use", "doubtful-unit", "summed-positions", "one-time"),
    *("separate-counts", "idle-clause", "unstated-reading", "redundant-rule", "falling-bound"),
    *("shadowed-measure", "conflict", "needs-network", "left-out", "too-large", "undecided"),
    *("doubtful-clock", "guessed-length", "no-agreed-plan", "past-breaks-rule"),
)


def silencing(code: str) -> str:
    """Tell how to silence a warning, as the end of its help."""
    return f"end the statement with `# ralim: ignore[{code}]`"


@dataclass(frozen=True)
class Silences:
    #: Each code, with a statement or a table in which its warnings are silenced.
    regions: tuple[tuple[str, Span], ...] = ()

    def kept(self, found: Iterable[Diagnostic], statement: Span | None = None) -> list[Diagnostic]:
        """Drop the silenced warnings. A comment on `statement` counts wherever they point."""
        return [
            each
            for each in found
            if each.severity == "error"
            or not any(
                code == each.code and (starts_within(each.span, region) or region == statement)
                for code, region in self.regions
            )
        ]


def silences_of(files: Iterable[tree.File], table: DataTable, found: list[Diagnostic]) -> Silences:
    """Read the comments, and add to `found` a warning for each that can silence nothing."""
    regions = []
    for file in files:
        starts = [statement.span.start for statement in file.statements]
        for comment in file.comments:
            if not (addressed := _ADDRESSED.search(comment.text)):
                continue
            codes = _CODES.match(comment.text, addressed.end())
            before = bisect_right(starts, comment.start)
            owner = file.statements[before - 1].span if before else None
            if codes and owner and "\n" not in file.source.text[owner.end : comment.start]:
                tables = (each.source for each in table.files if each.statement == owner)
                spans = [owner, *(Span(source, 0, len(source.text) + 1) for source in tables)]
                for code in re.findall(r"[\w-]+", codes[1].lower()):
                    regions += [(code, span) for span in spans]
                    if code not in CODES:
                        message = f"`{code}` is no warning that a comment can silence"
                        help = did_you_mean(code, CODES) or "copy the code from `warning[...]`"
                        found.append(warning("idle-clause", message, comment, help))
            elif not file.faulty:
                help = f"on its own last line, {silencing(codes[1] if codes else 'CODE')}"
                found.append(warning("idle-clause", "this silences no warning", comment, help))
    return Silences(tuple(regions))
