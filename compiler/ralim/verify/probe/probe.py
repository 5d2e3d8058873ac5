"""A case made from the names in the rules, for the questions that are asked without a CRAC.

It has an action of every class that the rules can tell apart, and more of each than any bound.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import islice, product
from typing import Literal

from ralim.case import Action, Case, Instant, Kind
from ralim.evaluate import evaluate
from ralim.ir.model import Rule
from ralim.ir.selectors import Name
from ralim.lower.layout import check_size
from ralim.plan import NO_MOVES
from ralim.spec.english import KIND_NAMES
from ralim.spec.text import listed
from ralim.verify.probe.assignments import ActionClass, Cast, casts, likely_cast, with_noted
from ralim.verify.probe.columns import can_be_summed, sample_attributes, sampled_columns, table_rows
from ralim.verify.probe.needs import Needs
from ralim.verify.vocabulary import Vocabulary

MAX_PROBE_ACTIONS = 6000
MAX_PROBE_CLASSES = 100_000
MAX_PROBE_PAIRS = 1_000_000
_MOST_LEAN_TSOS = 12


class Probe:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.needs = Needs(rules)
        rows = table_rows(rules)
        self._rows = dict(islice(rows.items(), MAX_PROBE_ACTIONS))
        self._has_all_rows = len(rows) == len(self._rows)
        self._words = Vocabulary(rules, (("id", Name(id, exact=True)) for id in self._rows))
        self._named = self._words.ids("id")
        self._attributes = sample_attributes(rules, self._words)
        self._sampled_pers = [c for c in sampled_columns(rules) if c in self.needs.pers]

    @cached_property
    def small(self) -> Case:
        """Every class, with just enough actions to tell one action from its class."""
        cast = with_noted(likely_cast(self._named, self.needs, self._attributes[0]), self._rows)
        copies = 2 if "id" in self.needs.pers else 1
        return self._case(copies, 2, cast, self._instants(min(3, self.needs.curative_instants)))

    def cases(self) -> Iterator[Case]:
        """The rich cases, one for each guess at the named actions; then any lean ones.

        A lower limit for each TSO, action or instant is easier to keep where there are few, so
        rules that a rich case cannot keep may still allow plans in a lean one.
        """
        matters = "tsos" in self.needs.quantities or self.needs.pers & {
            "tso",
            "group",
            *self._sampled_pers,
        }
        crowd, instants = (
            self._copies if matters else 2,
            self._instants(self.needs.curative_instants),
        )
        for cast in self._casts:
            case = self._case(self._copies, crowd, cast, instants)
            pairs = len(case.states) * len(case.actions)
            check_size(pairs, "pairs of an action and a state in its probe case", MAX_PROBE_PAIRS)
            yield case
        if evaluate(self.needs.rules, self.small, NO_MOVES):
            fewest = 0 if any(limit.bound.keys for limit in self.needs.limits) else 1
            crowds = range(fewest, min(crowd, _MOST_LEAN_TSOS) + 1) if matters else (1,)
            sizes = (self._copies, 1) if "id" in self.needs.pers else (self._copies,)
            for cast, few, copies, count in product(self._casts, crowds, sizes, (1, 2)):
                yield self._case(copies, few, cast, self._instants(count))

    @property
    def is_complete(self) -> bool:
        """False if the bounds or the tables ask for more actions than a probe can have."""
        return self._copies == self.needs.copies and self._has_all_rows

    @property
    def size(self) -> int:
        return self._copies * self._class_count

    def coverage(self) -> str:
        case, named = next(self.cases()), self._words.ids("tso")
        unnamed = len(case.actions_by("tso").keys() - named)
        curative = sum(instant.kind == "curative" for instant in case.instants)
        kinds = listed(f"{KIND_NAMES[kind]}s" for kind in self.needs.kinds)
        parts = []
        # A sum over a table's column leaves no room for actions that the table lacks.
        if case.actions_by_id.keys() - self._named:
            parts.append(
                f"{self._copies} of each class that the rules can tell apart, by kind (all five, "
                f"as {kinds}) and by TSO ({len(named)} named, {unnamed} unnamed, and none)"
            )
        if self._rows:
            parts.append(f"the {len(self._rows)} rows of the tables")
        parts += [f"{curative} curative instants", "the named contingencies and one more"]
        if len(self._casts) > 1:
            parts.append(
                f"{len(self._casts)} guesses at the kind, TSO and group of the named actions"
            )
        if sampled := sampled_columns(self.needs.rules):
            parts.append(f"sample values of {listed(map(str, sampled))}")
        return f"a probe case of {len(case.actions)} actions: {'; '.join(parts)}"

    @cached_property
    def _casts(self) -> list[Cast]:
        guesses = casts(self._named, self._classes(2), self.needs)
        corrected = (with_noted(cast, self._rows) for cast in guesses)
        return list({tuple(cast.values()): cast for cast in corrected}.values())

    @cached_property
    def _id_makers(self) -> list[Callable[[int], str]]:
        return self._words.unnamed("id", "action ")

    @cached_property
    def _class_count(self) -> int:
        return len(self._classes(2)) * len(self._id_makers)

    @cached_property
    def _copies(self) -> int:
        return min(self.needs.copies, max(2, MAX_PROBE_ACTIONS // self._class_count))

    def _values(self, what: Literal["tso", "group"], stem: str, count: int) -> list[str | None]:
        plain, *patterned = self._words.unnamed(what, stem)
        made = [plain(number + 1) for number in range(count)]
        made += [maker(number + 1) for maker in patterned for number in range(max(1, count))]
        return [*dict.fromkeys([*self._words.ids(what), *made]), None]

    def _classes(self, crowd: int) -> list[ActionClass]:
        words = self._words
        by_group = "group" in self.needs.pers or words.ids("group") or words.has_patterns("group")
        groups = self._values("group", "group ", min(2, crowd)) if by_group else [None]
        tsos = self._values("tso", "TSO ", min(2, crowd))
        count = len(self.needs.kinds) * len(tsos) * len(groups) * len(self._id_makers)
        check_size(
            count * len(self._attributes), "classes of actions in its probe case", MAX_PROBE_CLASSES
        )
        return [
            ActionClass(*each) for each in product(self.needs.kinds, tsos, groups, self._attributes)
        ]

    def _instants(self, curative: int) -> list[Instant]:
        kinds = {kind for rule in self.needs.rules for kind in rule.scope.kinds}
        kinds |= {start for r in self.needs.rules if isinstance(start := r.scope.start, str)}
        return self._words.instants(kinds, curative)

    def _case(self, copies: int, crowd: int, cast: Cast, instants: list[Instant]) -> Case:
        named = self._words.ids("contingency")
        plain, *matching = self._words.unnamed("contingency", "contingency ")
        named = list(dict.fromkeys([*named, *(make(1) for make in matching)]))
        other = "another contingency" if named else "a contingency"
        if self._words.has_patterns("contingency"):
            other = plain(1)
        members = [(each, copies) for each in self._classes(crowd)]
        check_size((len(named) + 1) * len(instants), "states in its probe case", MAX_PROBE_CLASSES)
        # The rest of the crowd needs only to be there: one action of each kind will do.
        tso, group = (
            self._words.unnamed("tso", "TSO ")[0],
            self._words.unnamed("group", "group ")[0],
        )
        for number, kind in product(range(3, crowd + 1), self.needs.kinds):
            own_group = group(number) if "group" in self.needs.pers else None
            attributes = dict(self._attributes[0]) | {
                c.key: 1e6 + number for c in self._sampled_pers
            }
            members.append(
                (ActionClass(kind, tso(number), own_group, tuple(attributes.items())), 1)
            )

        places = frozenset(instant.id for instant in instants)
        models = cache(lambda kind: self._models(kind, places))
        actions = {id: _as(models(own.kind)[0], id, own) for id, own in cast.items()}
        for maker in self._id_makers:
            usual_first = (
                (m, own)
                for own, n in members
                for m in models(own.kind)[:1] * (n - 1) + models(own.kind)
            )
            for number, (model, own) in enumerate(usual_first, 1):
                actions.setdefault(id := maker(number), _as(model, id, own))
        kept = can_be_summed(list(actions.values()), self.needs.rules)
        if self.needs.has_no_reversal:
            # Every other network action undoes the rest.
            for number, action in enumerate(a for a in kept if not a.is_range):
                vars(action).update(effects={"a switch": "close" if number % 2 else "open"})
        return Case(kept, [*[other] * (other not in named), *named], instants)

    def _models(self, kind: Kind, places: frozenset[str]) -> list[Action]:
        """The usual action of a kind, then the odd ones. Each can pass every bound on a size."""
        needs = self.needs
        if kind == "topo":
            sizes = (1, 2, needs.copies) if "steps" in needs.quantities else (1,)
            return [Action("", kind, available=places, elementary_actions=size) for size in sizes]
        if kind != "pst" or "steps" not in needs.quantities:
            return [
                Action(
                    "",
                    kind,
                    available=places,
                    minimum=-needs.reach,
                    maximum=needs.reach,
                    initial=0.0,
                )
            ]
        taps = range(-self._copies, self._copies + 1)
        tables = ({tap: tap * step for tap in taps} for step in needs.tap_steps)
        return [Action("", kind, available=places, taps=table, initial_tap=0) for table in tables]


def _as(model: Action, id: str, own: ActionClass) -> Action:
    # The model is checked already, and checking its tap table again for each copy is slow.
    action = copy.copy(model)
    vars(action).update(
        id=id, element=id, tso=own.tso, group=own.group, attributes=dict(own.attributes)
    )
    return action
