"""Rules held against one case: names that match nothing or too much, and mixed units."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

from ralim.case import Action, Case
from ralim.diagnostics import Diagnostic, RuleError, did_you_mean, error, warning
from ralim.ir.model import Forbid, MinMove, Rule, RuleSet
from ralim.ir.selectors import Like, Name, Named, Selector, folded, leaves, selects

_NOUNS = {"tso": "TSO", "id": "action"}


def mentions(rule: Rule) -> Iterator[tuple[str, Name | Like]]:
    """Each name and pattern of a rule, with what it names: a field, instant or contingency."""
    for selector in rule.selectors():
        for leaf in leaves(selector):
            if isinstance(leaf, Named):
                yield from ((leaf.field, name) for name in leaf.names)
            elif isinstance(leaf, Like):
                yield leaf.field, leaf
    for limit in rule.limits:
        if limit.per and limit.per != "kind":
            yield from ((limit.per, name) for name in limit.bound.keys)
    yield from (("instant", name) for name in rule.scope.instants)
    yield from (("contingency", name) for name in rule.scope.after or ())
    yield from (("tso", name) for name in rule.scope.excepted)


def bind(rules: RuleSet, case: Case) -> list[Diagnostic]:
    """The warnings about these rules on this case. Errors are raised."""
    found = [*rules.warnings, *findings(rules, case)]
    if any(each.severity == "error" for each in found):
        raise RuleError(*found)
    return found


def findings(rules: RuleSet, case: Case) -> list[Diagnostic]:
    binder = _Binder(case)
    return list(dict.fromkeys(each for rule in rules.rules for each in binder.check(rule)))


class Directory:
    """The ids of a case, looked up as names match them."""

    def __init__(self, case: Case) -> None:
        self._case = case

    @cached_property
    def ids(self) -> dict[str, list[str]]:
        case = self._case
        ids = {
            field: list(dict.fromkeys(getattr(action, field) for action in case.actions))
            for field in ("tso", "kind", "group", "id")
        }
        ids |= {"instant": list(case.instant_kinds), "contingency": list(case.contingencies)}
        return {what: [id for id in each if id is not None] for what, each in ids.items()}

    @cached_property
    def _by_fold(self) -> dict[tuple[str, str], list[str]]:
        index: dict[tuple[str, str], list[str]] = {}
        for what, ids in self.ids.items():
            for id in ids:
                index.setdefault((what, folded(id)), []).append(id)
        return index

    def matching(self, what: str, name: Name | Like) -> list[str]:
        if isinstance(name, Like):
            return [id for id in self.ids[what] if name.matches(id)]
        return [id for id in self._by_fold.get((what, folded(name.text)), ()) if name.matches(id)]


class _Binder:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._directory = Directory(case)

    def check(self, rule: Rule) -> Iterator[Diagnostic]:
        about_names = [d for what, name in mentions(rule) if (d := self._name(rule, what, name))]
        yield from about_names
        yield from self._units(rule)
        yield from self._reading(rule)
        if not about_names:
            yield from self._emptiness(rule)

    def _name(self, rule: Rule, what: str, name: Name | Like) -> Diagnostic | None:
        found, noun = self._directory.matching(what, name), _NOUNS.get(what, what)
        at = name.span or rule.span or self._case.source
        if isinstance(name, Like):
            message = f"no {noun} of the CRAC is like `{name.pattern}`"
            help = "a pattern keeps letter case; `*` is any text and `?` one character"
            return None if found else warning("unmatched-name", message, at, help)
        if len(found) > 1:
            message = f"`{name.text}` matches {_listed(found)} in the CRAC"
            return error("ambiguous-name", message, at, f'quote the one you mean: "{found[0]}"')
        if found:
            return None
        near = did_you_mean(name.text, self._directory.ids[what])
        help = near or "check the spelling, or ignore this if the name is for another CRAC"
        return warning("unmatched-name", f"the CRAC has no {noun} `{name.text}`", at, help)

    def _units(self, rule: Rule) -> Iterator[Diagnostic]:
        sums = [
            ([term.selector for term in limit.terms], limit.unit)
            for limit in rule.limits
            if limit.is_variation
        ]
        if isinstance(rule.body, MinMove) and rule.body.unit != "taps":
            sums.append(([rule.body.selector], rule.body.unit))
        for selectors, unit in sums:
            examples = {
                "deg" if action.kind == "pst" else "MW": action.id
                for action in self._counted(rule, selectors)
                if action.is_range
            }
            if len({*examples, unit} - {None}) > 1:
                moves = ", ".join(f"`{id}` moves in {u}" for u, id in sorted(examples.items()))
                message = f"this rule mixes degrees with MW: {moves}"
                help = "select one unit, with `kind is pst` or `kind is not pst`"
                yield error("unit-mismatch", message, rule.span, help)

    def _reading(self, rule: Rule) -> Iterator[Diagnostic]:
        curative = [instant for instant in self._case.instants if instant.kind == "curative"]
        if rule.scope.cumulative is not None or isinstance(rule.body, Forbid | MinMove):
            return
        if len(curative) > 1 and any(rule.scope.covers_instant(*each) for each in curative[1:]):
            yield warning(
                "unstated-reading",
                f"the CRAC has {len(curative)} curative instants, and this rule is read per state",
                rule.span,
                "write `per_state` to count each instant alone, or `cumulative` to count the "
                "earlier curative instants too, as OpenRAO does",
            )

    def _emptiness(self, rule: Rule) -> Iterator[Diagnostic]:
        case = self._case
        instants = case.instants if case.contingencies else case.instants[:1]
        counted = self._counted(rule, list(rule.selectors()))
        if not any(rule.scope.covers_instant(*instant) for instant in instants):
            reason = "covers no state"
        elif not any(not rule.per or getattr(action, rule.per) is not None for action in counted):
            reason = "counts no action"
        else:
            return
        help = "remove the rule, or ignore this if it is for another CRAC"
        yield warning("matches-nothing", f"`{rule.name}` {reason} of the CRAC", rule.span, help)

    def _counted(self, rule: Rule, selectors: list[Selector]) -> Iterator[Action]:
        return (
            action
            for action in self._case.actions
            if any(selects(selector, action) for selector in selectors)
            and action.tso not in rule.scope.excepted
        )


def _listed(ids: Iterable[str]) -> str:
    return " and ".join(f"`{id}`" for id in ids)
