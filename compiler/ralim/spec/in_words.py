"""The rules, goals, tests and tables in words: an agreement to sign, with no equation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from ralim.ir.fields import Field
from ralim.ir.model import Amount, Bound, Rule, RuleSet, plain
from ralim.spec import english, goal_words, limit_words, measure_words, phrases
from ralim.spec.data_tables import data_tables
from ralim.spec.example_words import examples_table
from ralim.spec.library import defined_in
from ralim.spec.order import Rank
from ralim.spec.parts import Constraints, Document, Section
from ralim.spec.text import Table, Text, listed, shortened
from ralim.spec.worked_hours import CHANGES_AND_STARTS, worked_hours

if TYPE_CHECKING:
    from ralim.spec.couplings import CouplingText

_KEYS_PER_ROW = 20


def in_words(rules: RuleSet, ranks: list[Rank], couplings: CouplingText | None) -> Document:
    counts_changes = any(map(_counts_changes, rules.counted))
    hard = enumerate(rules.rules, 1)
    priced = enumerate(rules.priced, len(rules.rules) + 1)
    is_library = rules.definitions and not (rules.rules or ranks)
    return Document(
        title=rules.title or Path(rules.source).stem.strip("<>"),
        introduction=rules.introduction,
        is_brief=True,
        is_timed=bool(couplings or ranks) or any(rule.is_timed for rule in rules.rules),
        links_times=bool(couplings) or any(rule.is_across_times for rule in rules.counted),
        rules=[_section(number, rule) for number, rule in hard],
        priced=[_priced(number, rule, price) for number, (price, rule) in priced],
        levels=list(map(_level, ranks)),
        changes=CHANGES_AND_STARTS if counts_changes else (),
        worked_hours=worked_hours() if counts_changes else None,
        constraints=Constraints(couplings.paragraphs, couplings.tables) if couplings else None,
        parameters=_params(rules),
        closing=rules.closing,
        data=list(data_tables(rules)),
        library=_library(rules) if is_library else None,
        tests=examples_table(rules.examples),
    )


def _counts_changes(rule: Rule) -> bool:
    is_duration = rule.duration is not None and not rule.reads_agreed_plan
    return is_duration or any(term.of in ("changes", "starts") for term in rule.terms)


def bound_rows(
    bound: Bound, field: Field, unit: str | None, members: Iterable[str] = ()
) -> list[tuple[Text, ...]]:
    """Return whom each value of a table of bounds is for. `members` are the CRAC's groups."""
    keys: dict[str, list[str]] = {}

    def value(amount: Amount) -> str:
        words = measure_words.amount(amount.value, unit)
        return f"{words} (the parameter “{amount.param}”)" if amount.param else words

    for key, amount in zip(bound.keys, bound.amounts, strict=True):
        keys.setdefault(value(amount), []).append(key.text)
    rows = [
        (_each_of(names[start : start + _KEYS_PER_ROW]), words)
        for words, names in keys.items()
        for start in range(0, len(names), _KEYS_PER_ROW)
    ]
    others = f"any other {phrases.noun(field)}"
    if bound.others is None:
        rows.append((others, "no limit"))
    else:
        if rest := [member for member in members if member not in bound.keys]:
            others += f": {shortened(listed(rest))}"
        rows.append((others, value(bound.others)))
    return [((whom,), (words,)) for whom, words in rows]


def _section(number: int, rule: Rule) -> Section:
    return Section(
        f"rule-{number}",
        rule.name,
        english.reading(rule),
        rule.prose,
        bound=english.bound_in_brief(rule),
        counted=[rule],
        tables=list(_long_tables(rule)),
    )


def _priced(number: int, rule: Rule, price: Fraction) -> Section:
    section = _section(number, rule)
    return section._replace(
        reading=goal_words.priced_reading(rule, price),
        remarks=(goal_words.excess(rule),),
        bound=f"{section.bound}; else pay {plain(price)}",
    )


def _level(rank: Rank) -> Section:
    section = Section(f"level-{rank.number}", rank.name, rank.reading, remarks=rank.remarks)
    if not (goal := rank.written):
        return section
    own = [rule for _, rule in goal.tallies if rule.role == "measure" or goal.preferred]
    tables = [table for rule in own for table in _long_tables(rule)]
    return section._replace(prose=goal.prose, counted=own, tables=tables)


def _long_tables(rule: Rule) -> Iterator[Table]:
    """Yield the tables of bounds that the rule's sentence does not spell out."""
    for limit in rule.limits:
        if limit.per and limit_words.is_long_table(limit.bound):
            rows = bound_rows(limit.bound, limit.per, measure_words.unit_of(limit))
            heading = "Bound" if limit is rule.limits[-1] else "Threshold of the condition"
            yield Table("", ("For", heading), (0.6, 0.4), rows)


def _each_of(names: list[str]) -> str:
    return f"each of {listed(names)}" if len(names) > 1 else names[0]


def _params(rules: RuleSet) -> str:
    values = [f"{name} = {measure_words.amount(*given)}" for name, given in rules.params.items()]
    return f"The rule file's parameters: {listed(values)}." if values else ""


def _library(rules: RuleSet) -> Table:
    rows: list[tuple[Text, ...]] = [
        tuple((shortened(cell),) for cell in each) for each in defined_in(rules)
    ]
    return Table("", ("Name", "Meaning", "As written"), (0.23, 0.39, 0.38), rows)
