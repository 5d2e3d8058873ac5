"""The full specification: the rules in words, with the formulation's equations beside them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ralim.data.case import Case
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Excess, Family, Groups, Needed, Neighbour, Parameter, Variable
from ralim.formulation.build import Formulation, formulate
from ralim.formulation.couplings import Coupling
from ralim.formulation.soft import Kept
from ralim.formulation.symbols import Host
from ralim.formulation.time_links import PREFIX
from ralim.ir.model import Bound, Limit, Options, Rule, RuleSet, Scope
from ralim.spec import limit_words
from ralim.spec.definitions import Definitions
from ralim.spec.goal_math import Abbreviation, GoalMath
from ralim.spec.in_words import bound_rows, in_words
from ralim.spec.legend import Entry, Legend
from ralim.spec.naming import Labels
from ralim.spec.notation import SymbolNames
from ralim.spec.order import IMPLIED, Rank, ranks_of, tallies_of
from ralim.spec.parts import Document, Equation, Links, Section, source_of
from ralim.spec.sets import ALL_STATES, SetNames
from ralim.spec.text import Math, Table, Text, capitalised, listed, shortened, with_math
from ralim.spec.typeset import Typesetter, linked_states
from ralim.spec.worked_hours import CHANGES_AND_STARTS, worked_hours

if TYPE_CHECKING:
    from ralim.spec.couplings import CouplingText

CONVENTIONS = (
    "An equation stands for many rows of the model, whose names start with the label beside it. "
    "Rows are written only for the actions and states that a rule counts, where they can bind."
)
_PST_MODELS = {
    "exact": "The host model keeps each PST on a real tap.",
    "approximated_integers": "The host model approximates each PST's taps by integers.",
    "continuous": "The host model treats each PST's angle as continuous.",
}
_LINKS = {
    "tight": "with a separate bound for each direction",
    "classic": "as OpenRAO does, through the width of the action's range",
}
_MOVES = "These equations tie the moves that the rules count to the host model's set-points."
_ACROSS = (
    "These equations tie each time to the time before it. They let a count or a size be "
    "overstated where that cannot help a plan to keep a rule. A feigned use could hide a start or "
    "an end, so wherever a rule counts those, a range action in use must really move: by one tap "
    "or 1 MW at least. An action that is no longer available stays in the sets, with its use fixed "
    "at 0. A rule on taps cannot be compiled for a PST with no table of taps."
)
_AMENDMENTS = (
    "An amendment is measured between the plan and the agreed plan, at one time. The equations let "
    "it be overstated where that cannot help a plan to keep a rule."
)
_TWO_SPLITS = (
    f" The parts ${sym.up.tex}$ and ${sym.down.tex}$ serve only to find the size of a move and "
    "whether there is one. A rule about one direction counts a variable of its own."
)
#: Stands in where a file has no rule after which a symbol could be named.
_NO_RULE = Rule("", Limit((), "<=", Bound(None)), Scope())
#: The variables between a use and the set-point. Their equations come before the rules.
_USE_VARIABLES = {sym.used, sym.variation, sym.up, sym.down}


def document_of(
    rules: RuleSet,
    case: Case | None = None,
    formulation: Formulation | None = None,
    couplings: CouplingText | None = None,
) -> Document:
    """`formulation` saves making one. It lacks the implied levels, so it serves no goals."""
    writer = _Writer(rules, case, couplings)
    if formulation is None or rules.has_preferences:
        families = couplings.families if couplings else ()
        formulation = formulate(writer.counted, rules.options, Host(), couplings=families)
    return writer.document(formulation)


class _Writer:
    def __init__(self, rules: RuleSet, case: Case | None, couplings: CouplingText | None) -> None:
        self._rules, self._couplings, self._ranks = rules, couplings, ranks_of(rules)
        #: The implied levels' measures come last, so that the file's own rows keep their labels.
        self.counted = tuple(dict.fromkeys((*rules.counted, *tallies_of(self._ranks))))
        self._definitions = Definitions(rules)
        self._legend = Legend()
        labels = Labels(self._definitions)
        self._is_timed = bool(couplings) or any(rule.is_timed for rule in self.counted)
        self._sets = SetNames(case, labels, self._legend, self._is_timed)
        symbols = SymbolNames(self._definitions, labels, self._sets, self._legend)
        # The constraints count uses too, where a network action may set a position.
        only_rules_count = not (couplings and couplings.has_setters)
        states = linked_states(self.counted) if only_rules_count else ALL_STATES
        self._typesetter = Typesetter(self._sets, symbols, self._legend, states)
        self._goals = GoalMath(labels, self._legend)
        self._families: dict[str | None, list[Family]] = {}
        self._count = 0
        self._exact_for: dict[str, list[str]] = {}
        if self._is_timed and only_rules_count:
            self._exact_for = _rules_by_converse(self.counted, rules.options)

    def document(self, formulation: Formulation) -> Document:
        words = in_words(self._rules, self._ranks, self._couplings)
        for family in formulation.families:
            self._families.setdefault(family.rule, []).append(family)
        of_none = self._families.get(None, [])
        of_times = [each for each in of_none if each.label.startswith(PREFIX)]
        coupled = [each for each in of_none if isinstance(each, Coupling)]
        shared = of_none[len(coupled) + len(of_times) :]
        counts_uses = bool(self.counted) and any(sym.used in family.defines for family in shared)

        def comes_first(family: Family) -> bool:
            return counts_uses and _USE_VARIABLES.issuperset(family.defines)

        # These are written in the reader's order, as a symbol is explained where it first stands.
        use = self._use(list(filter(comes_first, shared)))
        hard, priced = (list(map(self._rule, each)) for each in (words.rules, words.priced))
        levels = list(map(self._level, words.levels, self._ranks))
        constraints = words.constraints and words.constraints._replace(
            equations=self._links(coupled)
        )
        amended = [each for each in of_times if "amend" in each.label]
        has_changes = len(amended) < len(of_times)
        measured = listed([*["changes", "starts"] * has_changes, *["amendments"] * bool(amended)])
        lead = [*[_ACROSS] * has_changes, *[_AMENDMENTS] * bool(amended)]
        across = Links(f"How {measured} are measured", (" ".join(lead),), self._links(of_times))
        defined = {variable for family in shared for variable in family.defines}
        splits_twice = sym.up in defined and defined & {sym.increase, sym.decrease}
        moves = Links(
            "How moves are measured",
            with_math(_MOVES + _TWO_SPLITS if splits_twice else _MOVES),
            self._links(family for family in shared if not comes_first(family)),
        )
        variables = list(self._variables())  # their bounds bring in more input data
        return replace(
            words,
            is_brief=False,
            is_timed=self._is_timed,
            rules=hard,
            priced=priced,
            levels=levels,
            changes=CHANGES_AND_STARTS if has_changes else (),
            worked_hours=worked_hours() if has_changes else None,
            constraints=constraints,
            use=use,
            across=across,
            moves=moves,
            notation=[table for table in (self._input_data(), *variables) if table.rows],
            tests=None,
        )

    def _use(self, families: list[Family]) -> Links:
        options = self._rules.options
        words = (
            f"The rules count the uses of range actions with a binary variable, ${sym.used.tex}$. "
            f"It is linked to the set-point {_LINKS[options.link]}. "
            f"{_PST_MODELS[options.pst_model]}"
        )
        introduction = with_math(words) if families else ()
        return Links("When an action counts as used", introduction, self._links(families))

    def _links(self, families: Iterable[Family]) -> list[Equation]:
        rule = next(iter(self.counted), _NO_RULE)
        return [self._equation(family, rule) for family in families]

    def _rule(self, section: Section) -> Section:
        (rule,) = section.counted
        source = source_of(rule.span, list(self._definitions.used_by(rule).values()))
        return section._replace(source=source, equations=self._equations(rule), tables=())

    def _level(self, section: Section, rank: Rank) -> Section:
        equations: list[Equation] = []
        for objective, goal in rank.goals.items():
            for _, tally in goal.tallies:
                equations += [] if self._goals.has(tally) else self._equations(tally)
            label = "-".join(filter(None, ("level", str(rank.number), objective)))
            caption = f"Under the objective “{objective}”." if objective else ""
            terms = self._goals.objective(rank.number, goal)
            equations.append(self._numbered(label, (caption,) if caption else (), terms))
            if goal.within is not None:
                terms = self._goals.room(rank.number, goal)
                caption = "All the later levels are optimised under this."
                equations.append(self._numbered(f"{label}-within", (caption,), terms))
        source = ""
        if own := rank.written:
            source = source_of(own.span, list(self._definitions.used_by(own).values()))
        return section._replace(source=source, equations=equations, tables=())

    def _equations(self, rule: Rule) -> list[Equation]:
        families = self._families[rule.name]
        # A sum comes after the equations that define its variables.
        in_order = sorted(families, key=lambda family: bool(family.tally and rule.role == "soft"))
        return [self._equation(family, rule, families[0]) for family in in_order]

    def _equation(self, family: Family, rule: Rule, main: Family | None = None) -> Equation:
        if family.tally:
            name = self._goals.new_part(rule, _kind_of_places(family, self._families[rule.name]))
            first, *others = self._typesetter.tally(family, rule)
            return self._numbered(family.label, (), [name, f"= {first}", *others])
        terms, ranges = self._typesetter.family(family, rule)
        caption = with_math(f"{capitalised(family.caption)}.") if family.caption else ()
        if family.only_if and isinstance(family.only_if.symbol, Kept):
            caption += (" " * bool(caption) + "This need not hold where the rule is broken.",)
        if family.rule is None and (names := self._exact_for.get(family.label)):
            counters = shortened(listed(dict.fromkeys(names), "or"))
            caption += (f" This is needed only for the actions that are counted by {counters}.",)
        equation = self._numbered(family.label, caption, terms, ranges)
        tables = [
            self._bounds(entry, entry.symbol.value, main)
            for entry in equation.where
            if main
            and isinstance(entry.symbol, Parameter)
            and isinstance(entry.symbol.value, Bound)
            and limit_words.is_table(entry.symbol.value)
        ]
        return equation._replace(tables=tables)

    def _numbered(
        self, label: str, caption: Text, terms: list[str], ranges: Sequence[str] = ()
    ) -> Equation:
        self._count += 1
        return Equation(self._count, label, caption, terms, [*ranges], self._legend.take_new(), [])

    def _bounds(self, entry: Entry, bound: Bound, main: Family) -> Table:
        groups = next(over.set for over in main.over if isinstance(over.set, Groups))
        rows = bound_rows(bound, groups.domain, entry.unit, self._sets.members(groups) or ())
        cells: list[tuple[Text, ...]] = [
            ((Math(entry.tex),) if not number else (), *row) for number, row in enumerate(rows)
        ]
        return Table("", ("Bound", "For", "Value"), (0.27, 0.43, 0.3), cells)

    def _variables(self) -> Iterator[Table]:
        defined: list[tuple[Text, ...]] = []
        used: list[tuple[Text, ...]] = []
        sums: list[tuple[Text, ...]] = []
        for entry in list(self._legend.entries.values()):
            symbol = entry.symbol
            if isinstance(symbol, Variable) and not symbol.given:
                bounds = Math(self._typesetter.bounds(symbol))
                bounds = Math(r"[0, \infty)") if isinstance(symbol, Excess) else bounds
                name, meaning, unit = _row(entry)
                defined.append((name, meaning, (symbol.type,), (bounds,), unit))
            elif isinstance(symbol, Neighbour) and not symbol.of.given:
                name, meaning, unit = _row(entry)
                defined.append((name, meaning, (symbol.of.type,), ("–",), unit))
            elif isinstance(symbol, Abbreviation):
                sums.append(_row(entry))
            elif symbol and not isinstance(symbol, Parameter):
                used.append(_row(entry))
        headings = ("Symbol", "Meaning", "Type", "Bounds", "Unit")
        yield Table("Defined variables", headings, (0.17, 0.41, 0.11, 0.19, 0.12), defined)
        yield _symbol_table("Used variables, from the host model", used)
        yield _symbol_table("Sums and levels", sums)

    def _input_data(self) -> Table:
        entries = [
            entry
            for entry in self._legend.entries.values()
            if entry.symbol is None or isinstance(entry.symbol, Parameter)
        ]
        # The sets come first, in the order of their names.
        entries.sort(key=lambda entry: (1, "") if entry.unit is not None else (0, entry.tex))
        return _symbol_table("Input data", list(map(_row, entries)))


def _rules_by_converse(rules: Sequence[Rule], options: Options) -> dict[str, list[str]]:
    """For each link that only keeps a variable from being overstated, the rules that need it."""
    found: dict[str, list[str]] = {}
    for rule in rules:
        for family in formulate([rule], options, Host()).families:
            if any(isinstance(over.set, Needed) and over.set.converse for over in family.over):
                found.setdefault(family.label, []).append(_as_the_reader_knows(rule))
    return found


def _as_the_reader_knows(rule: Rule) -> str:
    if rule.name.startswith(IMPLIED):
        return "a level that is not in the rule file"
    return f"“{rule.name.removesuffix('.cost')}”"


def _kind_of_places(family: Family, of_its_rule: Sequence[Family]) -> str:
    """Tell the two sums of a duration apart: it has one for each sort of action."""
    if sum(1 for each in of_its_rule if each.tally) == 1:
        return ""
    return f" of {'network' if family.defines[0].network else 'range'} actions"


def _row(entry: Entry) -> tuple[Text, ...]:
    meaning = tuple(shortened(part) if isinstance(part, str) else part for part in entry.meaning)
    return (Math(entry.with_number),), meaning, (entry.unit or "–",)


def _symbol_table(title: str, rows: list[tuple[Text, ...]]) -> Table:
    return Table(title, ("Symbol", "Meaning", "Unit"), (0.27, 0.61, 0.12), rows)
