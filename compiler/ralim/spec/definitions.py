"""The `set` and `measure` statements behind a rule, which the IR has resolved away."""

from __future__ import annotations

import re

from ralim.base.diagnostics import Span, starts_within
from ralim.ir.model import Goal, Rule, RuleSet
from ralim.ir.selectors import Names, folded

# Quoted names and comments are matched only to be passed over.
_WORD = re.compile(r'"(?:\\.|[^"\\])*"|“[^”]*”|#.*|(\w[\w.-]*)')
_LABEL = re.compile(r'\s*(?:"(?:\\.|[^"\\])*"|[\w.-]+)\s*:')
_LONE_MEASURE = re.compile(r"\s*(?:prefer\s+)?([\w.-]+)\s*(?:per\b|[<>=≤≥])", re.IGNORECASE)


class Definitions:
    def __init__(self, rules: RuleSet) -> None:
        self._spans = {folded(name): (name, span) for name, span in rules.definitions.items()}
        self._used: dict[str, dict[str, Span]] = {}
        #: What each definition names. A long set is read once, however many rules use it.
        self._inner: dict[str, list[tuple[str, Span]]] = {}

    def used_by(self, rule: Rule | Goal) -> dict[str, Span]:
        """Return the definitions that a rule names, and those that they name, by their names."""
        if rule.name not in self._used:
            found: dict[str, Span] = {}
            waiting = self._named_in(_body(rule)) if self._spans else []
            while waiting:
                name, span = waiting.pop()
                if name not in found:
                    found[name] = span
                    if name not in self._inner:
                        self._inner[name] = self._named_in(span.text)
                    waiting += self._inner[name]
            self._used[rule.name] = dict(reversed(found.items()))
        return self._used[rule.name]

    def set_of(self, names: Names, rule: Rule) -> str | None:
        """Return the name of the set in which all of these are written, if there is one."""
        for name, span in self.used_by(rule).items():
            if span.text[:3].lower() == "set" and all(
                starts_within(each.span, span) for each in names
            ):
                return name
        return None

    def measure_of(self, rule: Rule) -> str | None:
        """Return the name of the file's own measure, if the rule bounds just that."""
        match = _LONE_MEASURE.match(_body(rule))
        return (
            self._spans[folded(match[1])][0] if match and folded(match[1]) in self._spans else None
        )

    def _named_in(self, text: str) -> list[tuple[str, Span]]:
        words = map(folded, _WORD.findall(text))
        return [self._spans[word] for word in words if word in self._spans]


def _body(rule: Rule | Goal) -> str:
    text = rule.span.text if rule.span else ""
    label = _LABEL.match(text)
    return text[label.end() :] if label else text
