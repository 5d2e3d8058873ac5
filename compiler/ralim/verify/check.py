"""`ralim check`: every rule down to rows and to math, then the rules together, then the tests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ralim.case import Case
from ralim.diagnostics import Diagnostic, InputError, RalimError, Source, starts_within
from ralim.evaluate import evaluate
from ralim.files import PathLike
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.binding import findings
from ralim.ir.includes import read_source, rule_files
from ralim.ir.model import RuleSet
from ralim.ir.resolve import Params, check_params_exist, resolve
from ralim.lower.assemble import lower
from ralim.lower.findings import stuck_actions
from ralim.lower.layout import Layout
from ralim.lower.tiling import first_states, twins
from ralim.plan import NO_MOVES
from ralim.spec.document import document_of
from ralim.verify import coherence
from ralim.verify.ci_formats import Item, fails
from ralim.verify.examples import run_example
from ralim.verify.probe.placeholders import with_stand_ins
from ralim.verify.probe.probe import Probe

_BATCH = 50
_BATCH_PAIRS = 100_000
_ALL_FREE = Host(network_actions=True, automatons=True)


@dataclass(frozen=True)
class Checked:
    file: str
    rules: RuleSet
    diagnostics: tuple[Diagnostic, ...]
    is_readable: bool = True
    tests_ran: bool = False

    @staticmethod
    def unreadable(failure: InputError) -> Checked:
        return Checked(
            failure.diagnostics[0].file or "ralim", RuleSet(), failure.diagnostics, False
        )

    def items(self) -> list[Item]:
        parts = [("rule", rule.name, rule.span) for rule in self.rules.rules]
        parts += [("allow" if e.allowed else "refuse", e.name, e.span) for e in self.rules.examples]
        items = [
            Item(
                *part,
                tuple(d for d in self.diagnostics if starts_within(d.span, part[2])),
                part[0] != "rule" and not self.tests_ran,
            )
            for part in parts
        ]
        placed = {each for item in items for each in item.diagnostics}
        rest = tuple(each for each in self.diagnostics if each not in placed)
        return items + [Item("file", "file", None, rest)] * bool(rest)


def check_files(
    paths: Iterable[PathLike],
    case: Case | None = None,
    params: Params | None = None,
    deep: bool | None = None,
) -> list[Checked]:
    results = []
    for path in rule_files(paths):
        try:
            source = read_source(path)
        except InputError as failure:
            results.append(Checked.unreadable(failure))
        else:
            results.append(check_source(source, case, params, deep))
    if not any(fails(result.diagnostics, False) for result in results):
        check_params_exist(params, (result.rules for result in results))
    return results


def check_source(
    source: Source, case: Case | None = None, params: Params | None = None, deep: bool | None = None
) -> Checked:
    rules, errors = resolve(source, params)
    found = [*errors, *rules.warnings, *(findings(rules, case) if case else ())]
    tests_ran = False
    if not fails(found, False):  # with a rule missing, the rest would mislead
        try:
            found += _deeper(rules, case, deep)
            tests_ran = True
        except RalimError as failure:
            found += [replace(each, at=each.at or source.name) for each in failure.diagnostics]
    found.sort(
        key=lambda each: (
            each.file != source.name,
            each.file or "",
            each.span.start if each.span else -1,
        )
    )
    return Checked(source.name, rules, tuple(found), tests_ran=tests_ran)


def _deeper(rules: RuleSet, crac: Case | None, deep: bool | None) -> Iterator[Diagnostic]:
    case = None if crac is None else with_stand_ins(crac)[0]
    needs_action = False
    for number, (batch, sample) in enumerate(_batches(rules, case)):
        states = first_states(sample, twins(sample, (rule.scope for rule in batch.rules)))
        formulation, layout = (
            formulate(batch.rules, rules.options, _ALL_FREE),
            Layout(sample, _ALL_FREE, live=states),
        )
        lower(formulation, layout)
        document_of(batch, formulation=formulation)
        yield from stuck_actions(layout) if case and not number else ()
        needs_action = needs_action or bool(evaluate(batch.rules, sample, NO_MOVES, states))
    if needs_action and (conflict := coherence.conflict(rules.rules, case)):
        yield conflict
    elif rules.rules:
        yield from coherence.overlaps(rules.rules, case, deep)
    yield from filter(None, (run_example(example, rules, crac) for example in rules.examples))


def _batches(
    rules: RuleSet, case: Case | None, size: int = _BATCH
) -> Iterator[tuple[RuleSet, Case]]:
    """A probe grows with the names in its rules, so one for each batch keeps the work linear."""
    for start in range(0, len(rules.rules), size):
        batch = replace(rules, rules=rules.rules[start : start + size])
        sample = case or Probe(batch.rules).small
        if case is None and size > 1 and len(sample.states) * len(sample.actions) > _BATCH_PAIRS:
            yield from _batches(batch, None, size // 5 or 1)
        else:
            yield batch, sample
