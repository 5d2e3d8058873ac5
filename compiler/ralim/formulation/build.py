"""Rules to a Formulation: each rule's families, then only the links that they need."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import product

from ralim.data.milp_names import Namer
from ralim.formulation.algebra import (
    ONE,
    ZERO,
    AnyUsed,
    Expr,
    Family,
    Needed,
    Over,
    Relation,
    Sum,
    Switch,
    Total,
    Variable,
    total,
    variables_of,
)
from ralim.formulation.clauses import RESOLUTION, clauses_of, summands_of
from ralim.formulation.crac_rows import crac_rows
from ralim.formulation.links import links
from ralim.formulation.measures import Numbering
from ralim.formulation.normal_form import Atom, Clause
from ralim.formulation.soft import broken_places, capped, kept_flag, passed_limit
from ralim.formulation.symbols import Host
from ralim.formulation.time_links import time_links
from ralim.ir.model import Options, Rule


@dataclass(frozen=True)
class Formulation:
    """Families in an order in which each comes before those that define its variables."""

    families: tuple[Family, ...]
    #: How many of them are the rules' own. The couplings follow, and then the links.
    rule_families: int
    options: Options
    host: Host


def formulate(
    rules: Iterable[Rule],
    options: Options,
    host: Host,
    broken: Sequence[Rule] = (),
    resolution: Fraction = RESOLUTION,
    couplings: Iterable[Family] = (),
) -> Formulation:
    """The plans that keep `rules` and `couplings` and, if any are given, break one of `broken`.

    A soft rule or a measure among `rules` forbids nothing, and gets the families of its tally.
    """
    rules = tuple(rules)
    shared = _with_crac_rows(options, host) if host.crac_rows else tuple(links(options, host))
    builder = _Builder(reserved=[family.label for family in shared], resolution=resolution)
    for rule in rules:
        builder.add(rule, look_ahead=host.crac_rows)
    if broken:
        builder.break_one(broken)
    rule_families = len(builder.families)
    builder.add_needed(couplings)
    if any(rule.is_across_times for rule in (*rules, *broken)):
        builder.add_needed(time_links())
    builder.add_needed(shared)
    return Formulation(tuple(builder.families), rule_families, options, host)


@lru_cache(maxsize=64)
def _with_crac_rows(options: Options, host: Host) -> tuple[Family, ...]:
    """The shared families of ralim's own models. A search asks for them thousands of times."""
    return (*crac_rows(), *links(options, host))


class _Builder:
    def __init__(self, reserved: list[str], resolution: Fraction) -> None:
        self.families: list[Family] = []
        self._resolution = resolution
        self._numbering = Numbering()
        self._namer = Namer()
        for label in reserved:
            self._namer.label(label)
        #: Each variable that a family holds, and whether one gains from a larger value of it.
        self._polarity: dict[Variable, bool] = {}

    def add_needed(self, families: Iterable[Family]) -> None:
        for family in families:
            if all(
                self._is_needed(over.set) for over in family.over if isinstance(over.set, Needed)
            ):
                self.families.append(family)
                for variable, gains in variables_of(family.relation):
                    if variable not in family.defines:
                        self._polarity[variable] = gains or self._polarity.get(variable, False)
                if family.only_if and isinstance(family.only_if.symbol, Variable):
                    self._polarity.setdefault(family.only_if.symbol, False)

    def add(self, rule: Rule, look_ahead: bool) -> None:
        label = self._namer.label(rule.name)
        if rule.role == "measure":
            summand, over = summands_of(rule, self._numbering)
            relation = Relation(summand, rule.limits[0].sense, ZERO)
            self._add_with_members(label, rule.name, [Family(label, relation, over, tally=rule)])
            return
        if rule.allowance is not None:
            clauses = clauses_of(rule.softened, self._numbering, self._resolution)
            families = self._softened(rule.softened, clauses, label)
            self._add_with_members(label, rule.name, capped(families, label, rule.allowance))
            return
        is_hard = rule.role == "hard"
        clauses = clauses_of(rule, self._numbering, self._resolution, look_ahead and is_hard)
        if not is_hard:
            self._add_with_members(label, rule.name, self._softened(rule, clauses, label))
        for clause in clauses if is_hard else ():
            own = label + clause.suffix
            self._add_with_members(own, rule.name, self._keeping(clause, own))

    def _keeping(self, clause: Clause, label: str) -> list[Family]:
        if len(clause.alternatives) == 1:
            (atoms,) = clause.alternatives
            return [
                Family(_numbered(label, n, len(atoms)), atom.closed(), clause.over, atom.caption)
                for n, atom in enumerate(atoms, 1)
            ]
        switches = [self._switch(clause, atoms) for atoms in clause.alternatives]
        either = Relation(total(*(switch() for switch in switches)), ">=", ONE)
        families = [Family(label, either, clause.over, "At least one of these cases is chosen")]
        for number, switch in enumerate(switches, 1):
            families += _implications(f"{label}.case{number}", switch)
        return families

    def _softened(self, rule: Rule, clauses: Sequence[Clause], label: str) -> list[Family]:
        if rule.as_limit:
            return list(passed_limit(rule, clauses[0], label, self._numbering))
        families: list[Family] = []
        # A duration's clauses are on different actions, and so on different places.
        for alike in [[clause] for clause in clauses] if rule.duration else [clauses]:
            own = [f for clause in alike for f in self._keeping(clause, label + clause.suffix)]
            kept = kept_flag(alike[0].place, own, self._numbering)
            families += (replace(f, only_if=f.only_if or kept(*alike[0].place)) for f in own)
            families.append(broken_places(rule, label + alike[0].suffix, kept))
        return families

    def break_one(self, rules: Sequence[Rule]) -> None:
        label = self._namer.label("broken")
        ways: list[Expr] = []
        families: list[Family] = []
        clauses = [c for rule in rules for c in clauses_of(rule, self._numbering, self._resolution)]
        for clause in clauses:
            failures = [
                [negation for atom in atoms for negation in atom.negations()]
                for atoms in clause.alternatives
            ]
            for atoms in product(*failures):
                switch = self._switch(clause, atoms)
                ways.append(Sum(clause.over, switch()))
                families += _implications(f"{label}.way{len(ways)}", switch)
        some = Family(label, Relation(total(*ways), ">=", ONE), ())
        self._add_with_members(label, None, [some, *families])

    def _switch(self, clause: Clause, atoms: Sequence[Atom]) -> Switch:
        caption = atoms[0].caption
        return Switch(
            name=self._numbering.next("case"),
            tex=rf"y^{{\text{{{atoms[0].case}}}}}",
            indices=clause.indices,
            meaning=f"1 to choose the case in which {caption}",
            caption=rf"If $y^{{\text{{{atoms[0].case}}}}}$ is 1, {caption}",
            type="binary",
            relations=tuple(each.closed() for atom in atoms for each in atom.inequalities()),
        )

    def _add_with_members(self, label: str, rule: str | None, families: list[Family]) -> None:
        held = dict.fromkeys(v for family in families for v, _ in variables_of(family.relation))
        for variable in held:
            if isinstance(variable, AnyUsed):
                families += _any_used(f"{label}.{variable.name}", variable)
        self.add_needed(replace(family, rule=rule) for family in families)

    def _is_needed(self, needed: Needed) -> bool:
        return needed.everywhere or any(
            variable in self._polarity and (self._polarity[variable] or not needed.converse)
            for variable in needed.variables
        )


def _numbered(label: str, number: int, count: int) -> str:
    return f"{label}.{number}" if count > 1 else label


def _implications(label: str, switch: Switch) -> Iterator[Family]:
    over = (Over(switch.indices, Needed((switch,))),)
    for number, relation in enumerate(switch.relations, 1):
        caption = switch.caption if number == 1 else "An equality also needs the opposite bound"
        name = _numbered(label, number, len(switch.relations))
        yield Family(name, relation, over, caption, only_if=switch())


def _any_used(label: str, variable: AnyUsed) -> Iterator[Family]:
    members = variable.members
    needed = Over(variable.indices, Needed((variable,)))
    for member in members.parts if isinstance(members, Total) else (members,):
        if isinstance(member, Sum):
            relation = Relation(variable(), ">=", member.operand)
            is_network = any(held.network for held, _ in variables_of(relation))
            suffix, caption = "", variable.captions[0]
            if is_network:
                suffix, caption = variable.network_suffix, variable.captions[1]
            yield Family(label + suffix, relation, (needed, *member.over), caption)
    yield Family(
        f"{label}.only",
        Relation(variable(), "<=", members),
        (Over(variable.indices, Needed((variable,), converse=True)),),
        "Conversely, without such an action the variable is 0",
    )
