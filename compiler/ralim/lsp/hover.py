"""The reading and the equations of the rule or the goal at a place."""

from __future__ import annotations

from dataclasses import replace

from ralim.base.diagnostics import Source, Span
from ralim.ir.resolve import resolve
from ralim.spec.document import document_of
from ralim.spec.escape import markdown
from ralim.spec.order import ranks_of
from ralim.spec.parts import Section


def hover(source: Source, offset: int) -> tuple[Span, str] | None:
    rules, _ = resolve(source)
    empty = replace(rules, rules=(), goals=(), priced=())

    def is_here(span: Span) -> bool:
        return span.source is source and span.start <= offset <= span.end

    for rule in rules.rules:
        if rule.span and is_here(rule.span):
            return rule.span, _shown(*document_of(replace(empty, rules=(rule,))).rules)
    for priced in rules.priced:
        if (span := priced.rule.span) and is_here(span):
            return span, _shown(*document_of(replace(empty, priced=(priced,))).priced)
    for rank in ranks_of(rules):
        if rank.written and (span := rank.written.span) and is_here(span):
            level = document_of(replace(rules, rules=())).levels[rank.number - 1]
            return span, _shown(level._replace(name=f"Level {rank.number}: {level.name}"))
    return None


def _shown(section: Section) -> str:
    words = map(markdown, (section.reading, *section.remarks))
    equations = (f"$$\n{each.one_line}\n$$" for each in section.equations)
    return "\n\n".join([f"**{markdown(section.name)}**", *words, *equations])
