"""The strict pass: a parsed file to a RuleSet, with every fault in it reported."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, get_args

from ralim.base import cells
from ralim.base.diagnostics import (
    Diagnostic,
    InputError,
    RuleError,
    Source,
    Span,
    did_you_mean,
    error,
    starts_within,
    warning,
)
from ralim.base.files import PathLike, unify_line_ends
from ralim.ir import goals, model, times
from ralim.ir.data_checks import near_duplicates
from ralim.ir.definitions import Definitions, Fault, prelude, repeated, too_deep
from ralim.ir.expressions import Constant, Expressions, as_rate, number_of
from ralim.ir.includes import Program, gather, read_source
from ralim.ir.misreadings import misreadings
from ralim.ir.rules import body_of, example_of
from ralim.ir.scopes import scope_of
from ralim.ir.selectors import folded
from ralim.ir.silences import silences_of
from ralim.ir.table_times import idle_cells
from ralim.ir.time_checks import idle_without_period
from ralim.syntax import tree
from ralim.syntax.builder import unit_name
from ralim.syntax.grammar import pattern

Params = Mapping[str, str | float | Fraction]

#: Each option, and the words that it takes. `epsilon` takes a number.
OPTIONS = {
    "link": get_args(model.Link),
    "pst_model": get_args(model.PstModel),
    "epsilon": (),
    "costs": get_args(model.Costs),
}
# These change what rules mean, so a file may not override what an included one says.
_OF_MEANING = ("timezone", "costs")
_LARGEST_EPSILON = 0.1
# These are named after OpenRAO's limits, so a file that redefines one gets a warning.
_OPENRAO_MEASURES = ("max_ra", "max_pst", "max_topo", "max_tso", "max_elementary_actions")


def load(path: PathLike, params: Params | None = None, attributes: bool = False) -> model.RuleSet:
    """Read a rule file. `params` overrides the values of its `param` statements.

    With `attributes`, a file that has no `data` may take its columns from a Case.
    """
    return _sound([resolve(read_source(path), params, attributes)], params)[0]


def load_all(paths: Iterable[PathLike], params: Params | None = None) -> list[model.RuleSet]:
    """Several files, under overrides that each apply to the files that define that param."""
    return _sound([resolve(read_source(path), params) for path in paths], params)


def parse(
    text: str, params: Params | None = None, name: str = "<rules>", attributes: bool = False
) -> model.RuleSet:
    """Read rules from text. Includes and tables are relative to the folder of `name`."""
    if not isinstance(text, str):
        message = f"`text` is {cells.described(text)}, where a text is needed"
        raise InputError(error("bad-call", message, help="`load` reads a file"))
    return _sound([resolve(Source(name, unify_line_ends(text)), params, attributes)], params)[0]


def resolve(
    source: Source, params: Params | None = None, attributes: bool = False
) -> tuple[model.RuleSet, list[Diagnostic]]:
    """The statements that are sound, and the errors in the others."""
    overrides = {folded(name): _setting(name, value) for name, value in (params or {}).items()}
    return _Resolver(gather(source), overrides, attributes).run()


def check_params_exist(params: Params | None, rule_sets: Iterable[model.RuleSet]) -> None:
    known = {folded(name): name for rules in rule_sets for name in rules.params}
    for name in params or ():
        if folded(name) not in known:
            help = did_you_mean(name, known.values()) or f"declare it with `param {name} = ...`"
            raise InputError(error("bad-setting", f"the rules have no param `{name}`", help=help))


def _sound(
    resolved: list[tuple[model.RuleSet, list[Diagnostic]]], params: Params | None
) -> list[model.RuleSet]:
    if errors := [each for _, errors in resolved for each in errors]:
        raise RuleError(*errors)
    rule_sets = [rules for rules, _ in resolved]
    check_params_exist(params, rule_sets)
    return rule_sets


def _setting(name: str, value: str | float | Fraction) -> Constant:
    if isinstance(value, Fraction):
        return Constant(model.Amount(value))
    form = rf"(?P<number>[-+]?{pattern('NUMBER')})\s*(?P<unit>{pattern('UNIT')})?"
    form += rf"(\s*/\s*(?P<per>(?i:{'|'.join(tree.IN_AN_HOUR)})))?"
    match = re.fullmatch(form, str(value).strip())
    if match and abs(float(match["number"])) <= 1e30:
        unit = unit_name(match["unit"]) if match["unit"] else None
        size = Constant(model.Amount(Fraction(str(float(match["number"])))), unit)
        return as_rate(size, match["per"].lower()) if match["per"] else size
    help = "write a decimal point, not a comma" if "," in str(value) else "write `4`, or `500 MW`"
    raise InputError(error("bad-setting", f"`{value}` is no value for `{name}`", help=help))


def _reread(
    program: Program, overrides: Mapping[str, Constant], claimed: frozenset[str]
) -> tuple[model.RuleSet, list[Diagnostic]]:
    return _Resolver(program, overrides, True, claimed).run()


class _Resolver:
    def __init__(
        self,
        program: Program,
        overrides: Mapping[str, Constant],
        attributes: bool,
        claimed: frozenset[str] | None = None,
    ) -> None:
        """`claimed` has the periods' names that a case has as attributes, once that is known."""
        self._program, self._overrides, self._claimed = program, overrides, claimed
        self._found = list(program.diagnostics)
        self._definitions = Definitions(program, self._found, attributes)
        self._expressions = Expressions(self._definitions, overrides)
        self._rules: list[model.Rule] = []
        self._goals: list[model.Goal] = []
        self._priced: list[model.Weighted] = []
        self._examples: list[model.Example] = []
        self._params: dict[str, tuple[Fraction, str | None]] = {}
        self._settings: dict[str, list[tuple[Any, tree.Word]]] = {}
        self._prose: list[str] = []
        self._introduction: tuple[str, ...] = ()
        self._labels: dict[str, tree.Word] = {}
        self._name_uses: Counter[str] = Counter()
        self._open_words: set[str] = set()
        self._needs_attribute = False
        self._silences = silences_of(program.files, self._definitions.columns.table, self._found)

    def run(self) -> tuple[model.RuleSet, list[Diagnostic]]:
        for statement in self._program.statements:
            content = statement.content
            if isinstance(content, tree.Rule | tree.Goal) and (label := content.label):
                first = self._labels.setdefault(folded(label.text), label)
                if first is not label:
                    self._found.append(repeated(f"the name `{label.text}`", label.span, first.span))
        for statement in self._program.statements:
            self._prose += [*statement.prose, ""]
            try:
                self._add(statement)
            except Fault as fault:
                self._found += [fault.diagnostic] if fault.diagnostic else []
            except RecursionError:
                self._found.append(too_deep(statement.span))
        settings = {name: self._choose(name, given) for name, given in self._settings.items()}
        title, zone = settings.pop("title", None), settings.pop("timezone", None)
        options = replace(model.Options(), **settings)
        settled = partial(times.under_settings, zone=zone, costs=options.costs)
        files = {file.source: number for number, file in enumerate(self._program.files)}
        found = sorted(
            dict.fromkeys(self._silences.kept(self._found)),
            key=lambda each: (
                (files.get(each.span.source, -1), each.span.start) if each.span else ()
            ),
        )
        rules = model.RuleSet(
            tuple(self._rules),
            options,
            title,
            self._introduction,
            _paragraphs([*self._prose, *self._program.main.closing_prose]),
            self._params,
            tuple(self._examples),
            self._program.main.source.name,
            tuple(each for each in found if each.severity == "warning"),
            self._definitions.columns.table,
            {
                content.name.text: statement.span
                for statement in self._program.statements
                if isinstance(content := statement.content, tree.SetDefinition)
                or (isinstance(content, tree.Definition) and content.keyword == "measure")
            },
            self._silences,
            self._rereading(),
            zone,
            tuple(goals.with_payments(goal, self._priced) for goal in self._goals),
            tuple(self._priced),
        )
        return rules.with_rules(settled), [each for each in found if each.severity == "error"]

    def _rereading(self) -> model.Rereading | None:
        read = partial(_reread, self._program, self._overrides)
        words = frozenset(self._open_words)
        return model.Rereading(words, self._needs_attribute, read) if words else None

    def _add(self, statement: tree.Statement) -> None:
        match content := statement.content:
            case tree.Title(text):
                self._settings.setdefault("title", []).append((text.text, text))
                self._introduction += self._take_prose()
            case tree.Timezone(name):
                zone = times.zone_of(name)
                self._settings.setdefault("timezone", []).append((zone, name))
            case tree.Option(name, value):
                key, choice = _option(name, value)
                self._settings.setdefault(key, []).append((choice, name))
            case tree.SetDefinition(name):
                self._definitions.members(content, name.span)
            case tree.Definition():
                self._define(content)
            case tree.Rule():
                self._add_rule(content, statement.span)
            case tree.Goal():
                self._add_goal(content, statement.span)
            case tree.Test(allow, title):
                keyword = "allow" if allow else "refuse"
                name_of_test = title.text if title else f"{keyword} {len(self._examples) + 1}"
                example = example_of(content, name_of_test, statement.span, self._definitions)
                self._examples.append(example)

    def _add_rule(self, written: tree.Rule, span: Span) -> None:
        prose = self._take_prose()
        blank = model.Rule("", model.Limit((), "<=", model.Bound(None)), model.Scope(), prose, span)
        if goals.is_soft(written):
            blank = replace(blank, role="soft")
        rule, found = self._with_periods_or_columns(written, blank)
        if rule is None:
            self._found += found
            return
        rule = replace(rule, name=self._rule_name(written))
        found += [*near_duplicates(rule), *misreadings(rule), *idle_without_period(rule)]
        found += idle_cells(rule)
        self._found += self._silences.kept(found, span)
        if written.is_preferred:
            self._goals.append(goals.preference_of(written, rule, self._expressions))
        elif rule.role == "soft":
            self._priced.append(model.Weighted(goals.price_of(written, self._expressions), rule))
        else:
            self._rules.append(rule)
            self._found += goals.label_like_keyword(written)

    def _with_periods_or_columns(
        self, written: tree.Rule, blank: model.Rule
    ) -> tuple[model.Rule | None, list[Diagnostic]]:
        """After `per`, a column or an attribute takes precedence over the period of its name."""
        columns = self._definitions.columns
        words = {folded(word.text): word for word in times.period_words(written)}
        hidden = {k for k, word in words.items() if columns.has(word) or k in (self._claimed or ())}
        rule, found = self._attempt(written, hidden, blank)
        if self._claimed and "day" in hidden and not _may_group_by_day(rule):
            hidden.remove("day")
            rule, found = self._attempt(written, hidden, blank)
        found += (times.hidden_period(key, words[key].span) for key in sorted(hidden))
        if not columns.are_attributes or self._claimed is not None:
            return rule, found
        self._open_words |= words.keys()
        for key in words if rule is None else ():
            other = self._attempt(written, {key}, blank)[0]
            if other and (key != "day" or _may_group_by_day(other)):
                self._needs_attribute = True  # only the case will tell whether these are errors
                return other, [replace(each, severity="warning") for each in found]
        return rule, found

    def _add_goal(self, written: tree.Goal, span: Span) -> None:
        blank = model.Goal(
            self._rule_name(written), "minimize", prose=self._take_prose(), span=span
        )
        goal = goals.goal_of(written, blank, self._expressions)
        found = (
            f for _, rule in goal.tallies for f in (*near_duplicates(rule), *misreadings(rule))
        )
        self._found += self._silences.kept(found, span)
        self._goals.append(goal)

    def _attempt(
        self, written: tree.Rule, columns: Collection[str], blank: model.Rule
    ) -> tuple[model.Rule | None, list[Diagnostic]]:
        """Return the rule, or None if it is faulty, and what was found on the way."""
        first, rule = len(self._found), None
        try:
            written, periods = times.without_periods(written, columns)
            scope = scope_of(written.clauses, self._definitions, tree.keyword_of(written.body))
            is_over_time = any(periods) or any(clause.length for clause in written.clauses)
            body = body_of(written.body, self._expressions, is_over_time)
            rule = replace(blank, body=body, scope=scope)
            rule = times.placed_in_time(rule, written, periods, self._expressions)
        except Fault as fault:
            rule = None
            self._found += [fault.diagnostic] if fault.diagnostic else []
        # A fault in a definition is reported only once, so it must not be set aside.
        own = [each for each in self._found[first:] if starts_within(each.span, blank.span)]
        self._found[first:] = [each for each in self._found[first:] if each not in own]
        return rule, own

    def _define(self, definition: tree.Definition) -> None:
        name = definition.name
        value = self._expressions.defined(definition, name.span)
        if isinstance(value, Constant):
            self._params[name.text] = value.amount.value, value.unit
        standard = prelude()[key] if (key := folded(name.text)) in _OPENRAO_MEASURES else None
        if standard and value != self._expressions.defined(standard, name.span):
            message = f"this gives the prelude's `{standard.name.text}` another meaning"
            self._found.append(warning("shadowed-measure", message, name.span, "use a new name"))

    def _take_prose(self) -> tuple[str, ...]:
        lines, self._prose = self._prose, []
        return _paragraphs(lines)

    def _choose(self, name: str, given: list[tuple[Any, tree.Word]]) -> Any:
        """The main file's value, or else the one on which the included files agree."""
        own = [each for each in given if each[1].span.source is self._program.main.source]
        if name == "title" and not own:
            return None
        if name in _OF_MEANING:
            own = own if own[1:] else []
        (value, first), *others = own or given
        for other, word in others:
            if own or other != value:
                self._found.append(repeated(f"`{name}`", word.span, first.span))
        return value

    def _rule_name(self, rule: tree.Rule | tree.Goal) -> str:
        """The label, or else a name after what the rule says, which formatting does not change."""
        if rule.label:
            return rule.label.text
        stem = (
            _stem(rule.body) if isinstance(rule, tree.Rule) else _measure_stem(rule.measure, "goal")
        )
        while True:
            self._name_uses[stem] += 1
            name = stem if self._name_uses[stem] == 1 else f"{stem}_{self._name_uses[stem]}"
            if name not in self._labels:
                self._labels[name] = tree.Word(name, False, self._program.statements[0].span)
                return name


def _may_group_by_day(rule: model.Rule | None) -> bool:
    """In a rule that speaks of time anyway, `per day` is the date even beside such an attribute."""
    return rule is not None and not (rule.is_across_times or rule.scope.during)


def _stem(body: tree.Body) -> str:
    if not isinstance(body, tree.Comparison):
        return tree.keyword_of(body)
    stem, per = _measure_stem(body.measure, "limit"), body.per
    return f"{stem}_per_{'_'.join(folded(word.text) for word in per)}" if per else stem


def _measure_stem(measure: tree.Expression, of_a_sum: str) -> str:
    match measure:
        case tree.Reference(word) | tree.Narrowed(word) | tree.Aggregate(word):
            return folded(word.text)
    return of_a_sum


def _option(name: tree.Word, value: tree.Word) -> tuple[str, str | float]:
    key, choice = folded(name.text), folded(value.text)
    if key == "epsilon":
        is_number = re.fullmatch(pattern("NUMBER"), choice)
        if not is_number or number_of(choice, value.span) > _LARGEST_EPSILON:
            message = f"epsilon must be a number from 0 to {_LARGEST_EPSILON}"
            raise Fault(error("bad-option", message, value.span, "the default is 1e-5"))
        return key, float(choice)
    if key not in OPTIONS:
        help = did_you_mean(key, OPTIONS) or f"the options are {', '.join(OPTIONS)}"
        raise Fault(error("bad-option", f"there is no option `{name.text}`", name.span, help))
    if choice not in OPTIONS[key]:
        help = did_you_mean(choice, OPTIONS[key]) or f"choose from {', '.join(OPTIONS[key])}"
        raise Fault(error("bad-option", f"`{value.text}` is no value of `{key}`", value.span, help))
    return key, choice


def _paragraphs(lines: Iterable[str]) -> tuple[str, ...]:
    blocks = re.split("\n\n+", "\n".join(lines))
    return tuple(" ".join(block.split()) for block in blocks if block.strip())
