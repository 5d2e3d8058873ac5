"""`ralim check`: every rule down to rows and to math, then the rules together, then the tests."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from ralim.base.diagnostics import (
    Diagnostic,
    InputError,
    RalimError,
    Source,
    Span,
    starts_within,
    warning,
)
from ralim.base.files import PathLike
from ralim.data.case import Case
from ralim.data.day import Day, as_day
from ralim.data.plan import NO_MOVES
from ralim.evaluate import evaluate
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.binding import findings, findings_without_case
from ralim.ir.includes import read_source, rule_files
from ralim.ir.model import Example, Goal, Rule, RuleSet
from ralim.ir.resolve import Params, check_params_exist, resolve
from ralim.lower.assemble import lower
from ralim.lower.findings import stuck_actions
from ralim.lower.idle_goals import idle_goals
from ralim.lower.layout import Layout
from ralim.lower.tiling import equivalent_contingencies, representative_states
from ralim.spec.document import document_of
from ralim.syntax.grammar import pattern
from ralim.verify import coherence
from ralim.verify.ci_formats import Item, fails
from ralim.verify.examples import misspelt_actions, run_example
from ralim.verify.probe.days import hourly_days, probe_day, telling_times
from ralim.verify.probe.placeholders import with_placeholders
from ralim.verify.probe.probe import Probe
from ralim.verify.project import fragments

_LONGEST_NAME = 80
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
    def unreadable(failure: InputError, fallback: PathLike) -> Checked:
        """A fault of no file, as in `--set`, is placed at `fallback`: CI systems need a place."""
        return Checked(
            failure.diagnostics[0].file or os.fspath(fallback),
            RuleSet(),
            failure.diagnostics,
            is_readable=False,
        )

    @property
    def hard_and_priced(self) -> list[Rule]:
        return [*self.rules.rules, *(rule for _, rule in self.rules.priced)]

    def items(self) -> list[Item]:
        """Return each rule, goal, test and faulty statement as a test case with its own name."""
        items = [Item("rule", rule.name, rule.span) for rule in self.hard_and_priced]
        items += [Item("goal", goal.name, goal.span) for goal in self.rules.goals]
        items += [_test_item(example, not self.tests_ran) for example in self.rules.examples]
        by_item: dict[Item, list[Diagnostic]] = {item: [] for item in items}
        for diagnostic in self.diagnostics:
            owners = (item for item in items if starts_within(diagnostic.span, item.span))
            owner = next(owners, None) or _other_item(diagnostic, self.file)
            by_item.setdefault(owner, []).append(diagnostic)
        uses: Counter[tuple[str, str]] = Counter()
        named = []
        for item, diagnostics in by_item.items():
            uses[item.kind, item.name] += 1
            number = uses[item.kind, item.name]
            name = item.name if number == 1 else f"{item.name} {number}"
            named.append(item._replace(name=name, diagnostics=tuple(diagnostics)))
        return named


def _test_item(example: Example, is_skipped: bool) -> Item:
    """A test with no title is named by its plan, which stays the same as other tests are added."""
    keyword, name = "allow" if example.allowed else "refuse", example.name
    plan = example.span.text[len(keyword) :].strip() if example.span else ""
    if plan and not re.match(pattern("STRING"), plan):
        name = _shortened(plan)
    return Item(keyword, name, example.span, is_skipped=is_skipped)


def _other_item(diagnostic: Diagnostic, file: str) -> Item:
    if span := diagnostic.span:
        start = span.start - span.column + 1
        line = Span(span.source, start, start + len(span.source.line(span.line)))
        return Item("statement", _shortened(line.text), line)
    if diagnostic.file is None:
        return Item("command", "arguments", None)
    return Item("file", Path(diagnostic.file).name or file, None)


def _shortened(text: str) -> str:
    words = " ".join(text.split())
    return words if len(words) <= _LONGEST_NAME else words[: _LONGEST_NAME - 3] + "..."


def check_files(
    paths: Iterable[PathLike],
    case: Case | Day | None = None,
    params: Params | None = None,
    deep: bool | None = None,
    named_by_user: bool = True,
) -> list[Checked]:
    """Check the files and folders. A fragment is checked through those that include it.

    Without `named_by_user`, as after a change or under pytest, a file may have no rule, and a
    param may belong to another file of the project. One CRAC serves a whole project, so it stands
    for a day in a file that speaks of time, unless the user named that very file.
    """
    paths = list(paths)
    files, by_name = rule_files(paths), set(map(Path, paths)) if named_by_user else set()
    included = fragments(files)
    results = []
    for path in files:
        if path in included:
            continue
        try:
            source = read_source(path)
        except InputError as failure:
            results.append(Checked.unreadable(failure, path))
        else:
            checked = check_source(source, case, params, deep, crac_as_day=path not in by_name)
            is_empty = not (checked.rules.rules or checked.rules.has_preferences)
            if path in by_name and checked.tests_ran and is_empty:
                help = "a rule reads like `max_ra <= 3`; a line that starts with `#` is a comment"
                idle = warning("no-rule", "this file has no rule", source.name, help)
                checked = replace(checked, diagnostics=(*checked.diagnostics, idle))
            results.append(checked)
    if named_by_user and not any(fails(result.diagnostics, False) for result in results):
        check_params_exist(params, (result.rules for result in results))
    return results


def distinct_findings(results: Sequence[Checked]) -> list[Diagnostic]:
    """Return each finding once. One in a fragment says through which files it was found."""
    first: dict[object, Diagnostic] = {}
    through: dict[object, list[str]] = {}
    for result in results:
        for diagnostic in result.diagnostics:
            key = *_place(diagnostic.at), diagnostic.code, diagnostic.message
            first.setdefault(key, diagnostic)
            through.setdefault(key, []).append(result.file)
    found = []
    for checked_files, diagnostic in zip(through.values(), first.values(), strict=True):
        if len(results) > 1 and diagnostic.span and diagnostic.file not in checked_files:
            note = f"found through {', '.join(dict.fromkeys(checked_files))}"
            help = f"{diagnostic.help} ({note})" if diagnostic.help else note
            diagnostic = replace(diagnostic, help=help)
        found.append(diagnostic)
    return found


def count_distinct(parts: Iterable[Rule | Goal | Example]) -> int:
    """Count rules, goals or tests, those of a fragment once however many files include it."""
    return len({_place(part.span) for part in parts})


def _place(at: Span | str | None) -> tuple[str | None, int | None]:
    if isinstance(at, Span):
        return os.path.normpath(at.source.name), at.start
    return at, None


def check_source(
    source: Source,
    case: Case | Day | None = None,
    params: Params | None = None,
    deep: bool | None = None,
    crac_as_day: bool = False,
) -> Checked:
    """With `crac_as_day`, rules that speak of time get one CRAC at each hour of a made-up day."""
    rules, errors = resolve(source, params)
    day, is_made_up = None if case is None else as_day(case), False
    if crac_as_day and day and day.is_one_case and any(rule.is_timed for rule in rules.counted):
        day, is_made_up = probe_day(day.cases[0], hourly_days(rules.counted)[0]), True
    about_names = findings(rules, day, is_made_up) if day else findings_without_case(rules)
    faulty = {(each.code, each.span) for each in errors}
    about_names = [each for each in about_names if (each.code, each.span) not in faulty]
    found = [*errors, *rules.warnings, *about_names]
    tests_ran = False
    if not fails(found, False):  # with a rule missing, the rest would mislead
        try:
            found += _deeper(rules, day, deep, is_made_up)
            tests_ran = True
        except RalimError as failure:
            found += failure.diagnostics
    found = [replace(each, at=each.at or source.name) for each in rules.silences.kept(found)]
    found.sort(
        key=lambda each: (
            each.file != source.name,
            each.file or "",
            each.span.start if each.span else -1,
        )
    )
    return Checked(source.name, rules, tuple(found), tests_ran=tests_ran)


def _deeper(
    rules: RuleSet, given: Day | None, deep: bool | None, is_made_up: bool
) -> Iterator[Diagnostic]:
    day, guessed = (None, []) if given is None else with_placeholders(given)
    needs_action, batches = False, chain(_batches(rules.rules, day), _batches(rules.tallies, day))
    for number, (batch, sample) in enumerate(batches):
        scopes = (rule.scope for rule in batch)
        states = representative_states(sample, equivalent_contingencies(sample.unwrapped, scopes))
        formulation = formulate(batch, rules.options, _ALL_FREE)
        layout = Layout(sample.unwrapped, _ALL_FREE, live=states)
        lower(formulation, layout)
        yield from stuck_actions(layout) if day and not number else ()
        if batch[0].role == "hard":
            document_of(replace(rules, rules=batch, goals=(), priced=()), formulation=formulation)
            needs_action = needs_action or bool(evaluate(batch, sample, NO_MOVES, states))
    if needs_action and (conflict := coherence.conflict(rules.rules, day, bool(guessed))):
        yield conflict
    else:
        if rules.rules:
            yield from coherence.overlaps(rules.rules, day.outlines[0] if day else None, deep)
        if rules.has_preferences:
            document_of(replace(rules, rules=()))
            yield from _idle_preferences(rules, day, deep, guessed, is_made_up)
    actions = given.outlines[0] if given else None
    for example in rules.examples:
        yield from misspelt_actions(example, rules, actions)
        yield from filter(None, [run_example(example, rules, actions)])


def _idle_preferences(
    rules: RuleSet, day: Day | None, deep: bool | None, guessed: list[str], is_made_up: bool
) -> Iterator[Diagnostic]:
    settled = list(coherence.settled_preferences(rules, deep))
    yield from settled
    goals = (
        goal
        for goal in rules.goals
        if all(each.span != goal.span for each in settled)
        # What holds on a made-up day need not hold on a real one.
        and not (is_made_up and any(rule.is_timed for _, rule in goal.tallies))
    )
    if day:
        yield from idle_goals(replace(rules, goals=tuple(goals)), day.unwrapped, guessed=guessed)


def _batches(
    rules: tuple[Rule, ...], day: Day | None, size: int = _BATCH
) -> Iterator[tuple[tuple[Rule, ...], Day]]:
    """A probe grows with the names in its rules, so one for each batch keeps the work linear."""
    for start in range(0, len(rules), size):
        batch = rules[start : start + size]
        if day is not None:
            yield batch, day
            continue
        sample = Probe(batch).small
        times = telling_times(batch) if any(rule.is_timed for rule in batch) else ()
        if size > 1 and len(sample.states) * len(sample.actions) * (len(times) or 1) > _BATCH_PAIRS:
            yield from _batches(batch, None, size // 5 or 1)
        else:
            yield batch, probe_day(sample, times)
