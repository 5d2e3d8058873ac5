"""Rules as the usage limits of a CRAC or of creation parameters. No other text there changes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, RuleError, error, warning
from ralim.data.case import KINDS, Case
from ralim.ir import model
from ralim.ir.binding import Directory, bind
from ralim.ir.resolve import parse
from ralim.ir.selectors import (
    AllOf,
    Named,
    Names,
    OfKind,
    Selector,
    conjuncts,
    leaves,
    possible_kinds,
    selects,
)
from ralim.openrao.crac import Crac
from ralim.openrao.json_file import JsonFile
from ralim.openrao.limits import FIELDS, KEY, crac_text
from ralim.openrao.native.stand_in import ANY_OTHER

_FIRST_WITH_LIMITS = (2, 1)
_PER_TSO_FIELDS = {
    ("count", frozenset(KINDS)): "max-ra-per-tso",
    ("count", frozenset({"pst"})): "max-pst-per-tso",
    ("count", frozenset({"topo"})): "max-topo-per-tso",
    ("steps", frozenset(KINDS)): "max-elementary-actions-per-tso",
}
_CAPPED = ("max-pst-per-tso", "max-topo-per-tso")

_Key = tuple[str, str, str | None]


class _Demand(NamedTuple):
    """One bound that a rule asks of the CRAC."""

    rule: str
    instant: str
    field: str
    tso: str | None
    bound: int
    #: The position of the curative instant at which its count starts.
    start: int | None


class _Refusal(Exception):
    """Why OpenRAO cannot enforce a rule."""


class Bounds(NamedTuple):
    """The limits that some rules come to for one CRAC."""

    #: By instant, field and TSO.
    values: dict[_Key, int]
    instants: list[str]
    warnings: list[Diagnostic]


def bounds_for(rules: model.RuleSet, crac: Crac, partial: bool = False) -> Bounds:
    """A rule that OpenRAO cannot enforce is an error or, with `partial`, a warning."""
    case = crac.case()
    # A rule on time is refused below, whether the CRAC has a timestamp or not.
    untimed = tuple(rule for rule in rules.rules if not rule.is_timed)
    warnings = [*crac.warnings, *bind(replace(rules, rules=untimed, goals=(), priced=()), case)]
    demands: list[_Demand] = []
    reasons: dict[str, str] = {}
    for rule in rules.rules:
        try:
            wanted = _demands(rule, case)
            if doubt := _differs_in_7_3(rule, wanted, case):
                if not _is_held_already(rule, crac):
                    raise _Refusal(doubt)
                message = f"`{rule.name}` stays as the CRAC has it, though OpenRAO {doubt}"
                warnings.append(warning("not-exportable", message, rule.span))
            demands += wanted
        except _Refusal as refusal:
            reasons[rule.name] = str(refusal)
    reasons |= _clashes(demands)
    priced = [rule for _, rule in rules.priced]
    reasons |= {rule.name: "its limits are hard, and this rule has a price" for rule in priced}
    reasons |= {goal.name: "this is a goal, and its limits only forbid" for goal in rules.goals}
    statements: list[model.Rule | model.Goal] = [*rules.rules, *priced, *rules.goals]
    refused = []
    for each in (each for each in statements if each.name in reasons):
        message = f"OpenRAO cannot enforce `{each.name}`: {reasons[each.name]}"
        if partial:
            warnings.append(warning("not-exportable", f"{message}; it is left out", each.span))
        else:
            help = "`--partial` exports the other rules without it"
            refused.append(error("not-exportable", message, each.span, help))
    if refused:
        raise RuleError(*refused)
    bounds: dict[_Key, int] = {}
    for rule_name, instant, field, tso, bound, _ in demands:
        if rule_name not in reasons:
            bounds[instant, field, tso] = min(bound, bounds.get((instant, field, tso), bound))
    if sum(instant.kind == "curative" for instant in case.instants) > 1:
        # 7.3 fails on a TSO that has a curative limit on network actions but none on all actions.
        for instant, field, tso in list(bounds):
            if field == "max-topo-per-tso" and case.instant_kinds[instant] == "curative":
                bounds.setdefault((instant, "max-ra-per-tso", tso), model.UNLIMITED)
    if bounds and crac.version < _FIRST_WITH_LIMITS:
        message = "OpenRAO refuses usage limits in a CRAC older than version 2.1"
        help = 'OpenRAO saves a newer version, in Java, with `crac.write("JSON", stream)`'
        raise RuleError(error("not-exportable", message, crac.file.span(("version",)), help))
    if any(field == _PER_TSO_FIELDS["steps", frozenset(KINDS)] for _, field, _ in bounds):
        message = "OpenRAO needs the `pst-model` APPROXIMATED_INTEGERS to limit elementary actions"
        warnings.append(warning("needs-parameter", message, crac.name))
    return Bounds(bounds, list(case.instant_kinds), warnings)


def with_limits(file: JsonFile, for_each_crac: Sequence[Bounds]) -> str:
    """Return the file's text with these limits. Several times of a day may share one file."""
    values: dict[_Key, int] = {}
    for key, bound in (item for each in for_each_crac for item in each.values.items()):
        values[key] = min(bound, values.get(key, bound))
    instants = list(dict.fromkeys(id for each in for_each_crac for id in each.instants))
    return _spliced(file, _entries(values, instants))


def _demands(rule: model.Rule, case: Case) -> list[_Demand]:
    """What the CRAC must say for a rule to hold in every release of OpenRAO.

    7.3 counts every curative instant, and later releases count from the first one that has the
    limit. So the bound is written on each instant of the rule's window. A cumulative count never
    falls, so the bounds on the earlier instants exclude no further plan.
    """
    fields, scope = _fields(rule, case), rule.scope
    covered = scope.covered_instants(case.instants)
    curative = [instant.id for instant in case.instants if instant.kind == "curative"]
    for instant in covered:
        if (kind := case.instant_kinds[instant]) in ("auto", "outage"):
            raise _Refusal(f"it never reads limits on the {kind} instant")
        if instant in curative[1:] and not scope.cumulative:
            raise _Refusal("its curative limits are cumulative, and this rule is per state")
        if instant in curative and not all(map(scope.covers_contingency, case.contingencies)):
            raise _Refusal("its limits hold after every contingency alike")
    demands = [
        _Demand(rule.name, i, *each, None) for i in covered if i not in curative for each in fields
    ]
    if not covered or covered[-1] not in curative:
        return demands
    start = case.instants[scope.start_position(case.instants)].id if scope.start else curative[0]
    if start not in curative:
        raise _Refusal("it never counts actions before the curative instants against their limits")
    first, last = curative.index(start), curative.index(covered[-1])
    window = curative[first : last + 1]
    return demands + [_Demand(rule.name, i, *each, first) for i in window for each in fields]


def _differs_in_7_3(rule: model.Rule, demands: list[_Demand], case: Case) -> str | None:
    """The reason, if actions before the rule's window would lower its bound in OpenRAO 7.3."""
    curative = [instant.id for instant in case.instants if instant.kind == "curative"]
    for demand in demands:
        if not (demand.start and demand.bound):
            continue
        before = [state for state in case.states if state.instant in curative[: demand.start]]
        if any(
            case.is_available(action, state)
            for action in case.actions
            if demand.tso in (None, action.tso) and selects(rule.terms[0].selector, action)
            for state in before
        ):
            start = curative[demand.start]
            return f"7.3 also counts the actions before `{start}`, and later releases do not"
    return None


def _is_held_already(rule: model.Rule, crac: Crac) -> bool:
    """Whether the rule is one of the CRAC's own limits, so that exporting it changes nothing."""
    try:
        held = parse(crac_text(crac)).rules
    except InputError:
        return False  # its limits are faulty, and are being replaced
    return any((other.body, other.scope) == (rule.body, rule.scope) for other in held)


def _clashes(demands: list[_Demand]) -> dict[str, str]:
    """The rules whose count starts later than another's in the same limit, with the reason."""
    by_tso: dict[str | None, list[_Demand]] = {}
    for demand in demands:
        by_tso.setdefault(demand.tso, []).append(demand)
    return {
        late.rule: f"a limit's count starts at one instant only, and `{early.rule}` starts earlier"
        for late in demands
        if late.start
        for early in by_tso[late.tso]
        if early.start is not None
        and early.start < late.start
        and (early.field == late.field or _is_tied_to(early, late))
    }


def _is_tied_to(demand: _Demand, cap: _Demand) -> bool:
    is_capped = demand.field in _CAPPED and cap.field == "max-ra-per-tso"
    if is_capped and demand.field == "max-topo-per-tso":
        return True  # it brings a limit on all actions along, which would start that count
    return is_capped and demand.instant == cap.instant and demand.bound > cap.bound


def _fields(rule: model.Rule, case: Case) -> list[tuple[str, str | None, int]]:
    limit = rule.body
    if rule.is_across_times:
        raise _Refusal("its limits are for one time each, and this rule links several")
    if rule.scope.during:
        raise _Refusal("its limits have no hours, and this rule has `during`")
    if rule.positions:
        raise _Refusal("its limits count uses, and this rule is on where an action stands")
    if not isinstance(limit, model.Limit):
        raise _Refusal(f"it has nothing like `{limit.keyword}`")
    if columns := rule.columns():
        raise _Refusal(f"it knows nothing of the column `{columns[0]}`")
    if limit.sense != "<=":
        raise _Refusal("it has upper limits only")
    term, *others = limit.terms
    if term.quantity == "tsos":
        raise _Refusal("it dropped `max-tso`, the limit of `max_tso`, in 7.2")
    kinds, only = _split(term.selector)
    field = _PER_TSO_FIELDS.get((term.quantity, kinds))
    if others or term.factor <= 0 or field is None or limit.per not in (None, "tso"):
        raise _Refusal("it has no limit on this measure")

    tsos = Directory(case).ids("tso")
    # A TSO that the CRAC lacks is kept under its name, so that a round trip loses nothing.
    tsos += [name.text for name in limit.bound.keys if not any(map(name.matches, tsos))]
    counted = [t for t in tsos if t not in rule.scope.excepted and (only is None or t in only)]
    groups: list[str | None] = list(counted)
    if limit.per is None and (only is None or len(only) > 1):
        if only is not None or field != "max-ra-per-tso":
            raise _Refusal("it limits this measure for each TSO only, not in total")
        if len(counted) < len(tsos):
            raise _Refusal("its `max-ra` has no exceptions")
        field, groups = "max-ra", [None]
    bounds = {group: limit.bound.of(group) for group in groups}
    if any(bound is not None and bound < 0 for bound in bounds.values()):
        raise _Refusal("it takes no negative limit")
    if bounds.get(ANY_OTHER) is not None:
        raise _Refusal("it needs each TSO by name, so give `--crac`, or name them in the rule")
    whole = {group: math.floor(b / term.factor) for group, b in bounds.items() if b is not None}
    return [(field, group, bound) for group, bound in whole.items() if bound < model.UNLIMITED]


def _split(selector: Selector) -> tuple[frozenset[str], Names | None]:
    """The kinds that a selector picks, and the TSOs that it is restricted to, if any."""
    parts = conjuncts(selector)
    by_tso = [part for part in parts if isinstance(part, Named) and part.field == "tso"]
    rest = AllOf(tuple(part for part in parts if part not in by_tso))
    if len(by_tso) > 1 or not all(isinstance(leaf, OfKind) for leaf in leaves(rest)):
        raise _Refusal("its limits select actions by kind and by TSO only")
    return frozenset(possible_kinds(rest)), by_tso[0].names if by_tso else None


def _entries(bounds: dict[_Key, int], instants: list[str]) -> list[dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {}
    fields = list(FIELDS)
    in_order = sorted(bounds, key=lambda k: (instants.index(k[0]), fields.index(k[1]), k[2] or ""))
    for instant, field, tso in in_order:
        entry, bound = (
            entries.setdefault(instant, {"instant": instant}),
            bounds[instant, field, tso],
        )
        if field in _CAPPED:
            # OpenRAO refuses one that is above the limit on all of the TSO's actions.
            bound = min(bound, bounds.get((instant, "max-ra-per-tso", tso), bound))
        if tso is None:
            entry[field] = bound
        else:
            entry.setdefault(field, {})[tso] = bound
    return list(entries.values())


def _spliced(file: JsonFile, entries: list[dict[str, Any]]) -> str:
    text = file.text
    members = list(file.members(text.index("{")))
    margin = re.search(r"\s*\Z", text[: members[0].start])[0]  # type: ignore[index]
    indent = margin.rpartition("\n")[2] if "\n" in margin else None
    value = json.dumps(entries, indent=indent).replace("\n", margin)
    own = [member for member in members if member.key == KEY]
    for member in reversed(own):
        text = text[: member.value_start] + value + text[member.end :]
    if entries and not own:
        # OpenRAO reads in order, and has to know the instants first.
        before = next((member for member in members if member.key == "instants"), members[-1])
        text = f'{text[: before.end]},{margin}"{KEY}": {value}{text[before.end :]}'
    return text.replace("\n", "\r\n") if file.has_crlf else text
