"""A case made from the names in the rules, for the questions that are asked without a CRAC.

It has an action of every class that the rules can tell apart, and more of each than any bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

from ralim.analysis.vocabulary import Vocabulary, guess_kind
from ralim.case import KINDS, Action, Case, Instant, Kind
from ralim.formulation.clauses import RESOLUTION, common_divisor
from ralim.ir.binding import findings
from ralim.ir.model import UNLIMITED, Limit, MinMove, Rule, RuleSet
from ralim.ir.selectors import Named, OfKind, leaves, possible_kinds, selects
from ralim.spec.english import KIND_NAMES
from ralim.spec.text import listed

MAX_PROBE_ACTIONS = 6000
MAX_CASTS = 48
_MOST_TAPS = 2000


class _Class(NamedTuple):
    kind: Kind
    tso: str | None
    group: str | None


class Probe:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._words = Vocabulary(rules)
        self._limits = [limit for rule in rules for limit in rule.limits]
        self._moves = [rule.body for rule in rules if isinstance(rule.body, MinMove)]
        self._quantities = {term.quantity for limit in self._limits for term in limit.terms}
        self._quantities |= {
            "steps" if move.unit == "taps" else "variation" for move in self._moves
        }
        self._pers = {limit.per for limit in self._limits}
        self._named = self._words.ids("id")
        # Enough to pass every bound on a count, also when one measure is taken from another.
        listed_actions = (
            len(leaf.names)
            for leaf in self._leaves
            if isinstance(leaf, Named) and leaf.field == "id"
        )
        self._wanted_copies = 1 + max(
            math.floor(self._largest(variation=False)), min(2, max(listed_actions, default=1))
        )
        if self._quantities & {"variation"} and self._moves:
            self._wanted_copies = max(self._wanted_copies, 3)

    @cached_property
    def small(self) -> Case:
        """Every class, with just enough actions to tell one action from its class."""
        return self._case(
            2 if "id" in self._pers else 1, 2, self._casts_of_classes[0], self._instants(True)
        )

    def cases(self) -> Iterator[Case]:
        """One case for each guess at what the named actions are."""
        for cast in self._casts_of_classes:
            yield self._case(self._copies, self._crowd, cast, self._instants(True))

    def lean_cases(self) -> Iterator[Case]:
        """With few TSOs, actions and instants: a lower limit is easier to keep there."""
        sizes = dict.fromkeys([(self._copies, 0), (self._copies, 1), (1, 0), (1, 1)])
        for cast, (copies, crowd) in product(self._casts_of_classes, sizes):
            yield self._case(copies, crowd, cast, self._instants(False))

    @property
    def is_complete(self) -> bool:
        """False if the bounds ask for more actions, or more taps, than a probe can have."""
        return self._copies == self._wanted_copies

    @property
    def size(self) -> int:
        return self._copies * self._class_count

    @cached_property
    def resolution(self) -> Fraction:
        return resolution_of(self._rules)

    def coverage(self) -> str:
        case = next(self.cases())
        tsos = {action.tso for action in case.actions} - {None}
        named = self._words.ids("tso")
        curative = sum(instant.kind == "curative" for instant in case.instants)
        kinds = listed(f"{KIND_NAMES[kind]}s" for kind in self._kinds)
        text = (
            f"a probe case of {len(case.actions)} actions: {self._copies} of each class that the "
            f"rules can tell apart, by kind (all five, as {kinds}) "
            f"and by TSO ({len(named)} named, {len(tsos) - len(named)} unnamed, and none); "
            f"{curative} curative instants; the named contingencies and one more"
        )
        if self._named:
            guesses = len(self._casts_of_classes)
            text += f"; {guesses} guesses at the kind, TSO and group of the named actions"
        return text

    @cached_property
    def _leaves(self) -> list[object]:
        return list(
            {leaf: None for rule in self._rules for s in rule.selectors() for leaf in leaves(s)}
        )

    @cached_property
    def _kinds(self) -> list[Kind]:
        """One kind for each set of kinds that every rule treats alike."""
        if "kind" in self._pers:
            return list(KINDS)
        sized = bool(self._quantities & {"steps", "variation"})
        sets = [leaf.kinds for leaf in self._leaves if isinstance(leaf, OfKind)]
        alike: dict[object, Kind] = {}
        for kind in KINDS:
            nature = kind if sized and kind in ("pst", "topo") else None
            alike.setdefault((nature, *(kind in kinds for kinds in sets)), kind)
        return list(alike.values())

    def _values(self, what: str, stem: str, count: int) -> list[str | None]:
        makers = self._words.unnamed(what, stem)
        made = [maker(number + 1) for maker in makers[:1] for number in range(count)]
        made += [maker(number + 1) for maker in makers[1:] for number in range(max(1, count))]
        return [*dict.fromkeys([*self._words.ids(what), *made]), None]

    def _classes(self, crowd: int) -> list[_Class]:
        by_group = (
            "group" in self._pers or self._words.ids("group") or self._words.has_patterns("group")
        )
        groups = self._values("group", "group ", min(2, crowd)) if by_group else [None]
        return [
            _Class(*each)
            for each in product(self._kinds, self._values("tso", "TSO ", min(2, crowd)), groups)
        ]

    @cached_property
    def _id_makers(self) -> list[Callable[[int], str]]:
        return self._words.unnamed("id", "action ")

    @cached_property
    def _class_count(self) -> int:
        return len(self._classes(2)) * len(self._id_makers)

    @cached_property
    def _copies(self) -> int:
        return min(self._wanted_copies, max(2, MAX_PROBE_ACTIONS // self._class_count))

    @cached_property
    def _crowd(self) -> int:
        """How many unnamed TSOs: more than any bound, where their number can matter."""
        matters = "tsos" in self._quantities or self._pers & {"tso", "group"}
        return max(2, self._copies) if matters else 2

    @cached_property
    def _casts_of_classes(self) -> list[dict[str, _Class]]:
        """A named action is one action, of one class. These are the assignments that are tried."""
        guess = {id: _Class(self._likely_kind(id), None, None) for id in self._named}
        if not self._named:
            return [guess]
        classes = self._classes(2)
        alike = (dict.fromkeys(self._named, each) for each in classes)
        mixed = (
            {
                id: classes[(start + number * stride) % len(classes)]
                for number, id in enumerate(self._named)
            }
            for stride in (1, max(1, len(classes) // len(self._kinds)))
            for start in range(len(classes))
        )
        casts = {tuple(cast.items()): cast for cast in (guess, *alike, *mixed)}.values()
        sound = (cast for cast in casts if cast is guess or self._keeps_units(cast))
        return list(islice(sound, MAX_CASTS))

    def _likely_kind(self, id: str) -> Kind:
        sized = [
            (limit.unit, t.selector)
            for limit in self._limits
            if limit.is_variation
            for t in limit.terms
        ]
        for unit, selector in (*sized, *((move.unit, move.selector) for move in self._moves)):
            kind: Kind = "injection" if unit == "MW" else "pst"
            if (
                "topo" in possible_kinds(selector)
                and selects(selector, Action(id, kind))
                and guess_kind(id) in ("topo", "pst")
            ):
                return kind
        return guess_kind(id)

    def _keeps_units(self, cast: dict[str, _Class]) -> bool:
        if "variation" not in self._quantities:
            return True
        case = Case([Action(id, kind, tso, group=group) for id, (kind, tso, group) in cast.items()])
        return all(
            each.code != "unit-mismatch" for each in findings(RuleSet(tuple(self._rules)), case)
        )

    def _instants(self, roomy: bool) -> list[Instant]:
        kinds = {kind for rule in self._rules for kind in rule.scope.kinds}
        cumulative = any(rule.scope.cumulative for rule in self._rules)
        return self._words.instants(kinds, (3 if cumulative else 2) if roomy else 1, roomy)

    def _case(
        self, copies: int, crowd: int, cast: dict[str, _Class], instants: list[Instant]
    ) -> Case:
        places = frozenset(instant.id for instant in instants)
        models = {
            kind: self._model(kind, places, len(instants))
            for kind in {*self._kinds, *(c.kind for c in cast.values())}
        }
        members = [(each, copies) for each in self._classes(crowd)]
        # The rest of the crowd needs only to be there: one action of each kind will do.
        tsos, groups = (
            self._words.unnamed("tso", "TSO ")[0],
            self._words.unnamed("group", "group ")[0],
        )
        for number, kind in product(range(3, crowd + 1), self._kinds):
            members.append(
                (_Class(kind, tsos(number), groups(number) if "group" in self._pers else None), 1)
            )

        actions = {id: _copy(models[each.kind], id, each, 1) for id, each in cast.items()}
        sizes = (1, 2, self._wanted_copies) if "steps" in self._quantities else ()
        for maker in self._id_makers:
            number = 0
            for each, count in members:
                for size in [1] * count + [*(sizes[1:] if each.kind == "topo" else ())]:
                    number += 1
                    id = maker(number)
                    actions.setdefault(id, _copy(models[each.kind], id, each, size))
        named = self._words.ids("contingency")
        other = "another contingency" if named else "a contingency"
        return Case(list(actions.values()), [*[other] * (other not in named), *named], instants)

    def _model(self, kind: Kind, places: frozenset[str], instants: int) -> Action:
        """One action alone can pass every bound on a size, at every instant."""
        reach = math.floor(self._largest(variation=True)) + 2
        if kind == "topo":
            return Action("", kind, available=places)
        if kind != "pst" or "steps" not in self._quantities:
            return Action("", kind, available=places, minimum=-reach, maximum=reach, initial=0.0)
        step = (
            float(min(Fraction(1), self.resolution * 50))
            if "variation" in self._quantities
            else 1.0
        )
        units = {limit.unit for limit in self._limits if limit.is_variation}
        in_degrees = bool((units | {move.unit for move in self._moves}) - {"MW", "taps"})
        most = min(_MOST_TAPS, max(self._wanted_copies, math.ceil(reach / step) * in_degrees))
        return Action(
            "",
            kind,
            available=places,
            taps={tap: tap * step for tap in range(-most, most + 1)},
            initial_tap=0,
        )

    def _largest(self, variation: bool) -> Fraction:
        sizes = [move.amount.value for move in self._moves if (move.unit != "taps") == variation]
        for limit in self._limits:
            if limit.is_variation == variation and (
                factors := [abs(t.factor) for t in limit.terms if t.factor]
            ):
                finite = [abs(value) for value in limit.bound.values if abs(value) < UNLIMITED]
                sizes.append(
                    (max(finite, default=Fraction(0)) + (max(factors) if len(factors) > 1 else 0))
                    / min(factors)
                )
        return max(sizes, default=Fraction(0))


def resolution_of(rules: Sequence[Rule]) -> Fraction:
    """A difference in variation that is finer than any that the rules make."""
    limits: list[Limit] = [limit for rule in rules for limit in rule.limits if limit.is_variation]
    numbers = [value for limit in limits for value in limit.bound.values]
    numbers += [rule.body.amount.value for rule in rules if isinstance(rule.body, MinMove)]
    return max(RESOLUTION / 10, min(RESOLUTION, common_divisor(numbers) / 2))


def _copy(model: Action, id: str, own: _Class, size: int) -> Action:
    # The model is checked already, and checking a long tap table again for each copy is slow.
    action = object.__new__(Action)
    vars(action).update(
        vars(model), id=id, element=id, tso=own.tso, group=own.group, elementary_actions=size
    )
    return action
