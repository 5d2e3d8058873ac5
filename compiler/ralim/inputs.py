"""The files that a command is given, opened in the order in which their faults should show."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ralim.base.diagnostics import Diagnostic, warning
from ralim.base.files import PathLike
from ralim.data.case import Case
from ralim.data.plan import Plan
from ralim.ir.model import RuleSet
from ralim.ir.resolve import Params, load
from ralim.openrao.crac import Crac
from ralim.openrao.import_options import CracLike, NetworkLike
from ralim.openrao.json_file import JsonFile
from ralim.openrao.limits import crac_rules
from ralim.openrao.result import open_result
from ralim.optimiser.grid.crac_import import ImportedCrac, load_crac, network_for
from ralim.optimiser.grid.network import Network
from ralim.plans.agreed import BLANK_SHEET, Replanning
from ralim.plans.given import read_one_time
from ralim.plans.written import GivenTime, GivenUse, WrittenPlan, plan_of
from ralim.verify.audit import Audit, audit_plan

if TYPE_CHECKING:
    from ralim.openrao.actions import Start

#: Rules as they are, a rule file, or None for the CRAC's own limits.
RulesLike = RuleSet | PathLike | None


class Opened(NamedTuple):
    case: Case
    plan: Plan
    warnings: list[Diagnostic]
    #: Of a given plan: its uses as they are written, the rejected ones too.
    uses: Sequence[GivenUse] = ()


def rules_for(rules: RulesLike, crac: Crac, params: Params | None = None) -> RuleSet:
    if rules is None:
        return crac_rules(crac, params)
    return rules if isinstance(rules, RuleSet) else load(rules, params)


def replacement_note(rules: RulesLike, crac: Crac) -> list[Diagnostic]:
    if rules is None or not crac.content.limits:
        return []
    name = rules.source if isinstance(rules, RuleSet) else os.fspath(rules)
    message = f"the rules of {name} replace this CRAC's own limits"
    holder = crac.parameters if isinstance(crac, ImportedCrac) else crac.file
    return [warning("limits-replaced", message, holder.name)]


def open_case(
    crac: Crac | CracLike,
    network: Network | NetworkLike | None = None,
    applied: JsonFile | PathLike | None = None,
    given: GivenTime | None = None,
) -> Opened:
    """The case, and either the `applied` part of a RaoResult or the whole of a `given` plan.

    Starting points come from the network, else from the given plan, else from the CRAC.
    """
    crac = crac if isinstance(crac, Crac) else load_crac(crac)
    network = crac.network if isinstance(crac, ImportedCrac) else network
    result = None if applied is None else open_result(applied, crac)
    written = WrittenPlan() if given is None else given.read(crac)
    known, misfits = ({}, []) if network is None else _read_network(crac, network)
    case = crac.case({**written.starts, **known})
    warnings = [*crac.warnings, *misfits, *written.warnings]
    if result is not None:
        return Opened(case, result.applied(case), [*warnings, *result.file.warnings])
    uses = written.fitted(case)
    return Opened(case, plan_of(uses), warnings, uses)


def audit_result(
    rules: RulesLike,
    crac_file: CracLike,
    result: PathLike,
    network: NetworkLike | None,
    params: Params | None = None,
    start: Replanning = BLANK_SHEET,
) -> Audit:
    crac = load_crac(crac_file)
    own = rules_for(rules, crac, params)
    given, about_plan = read_one_time(result, crac.time, own.zone)
    case, plan, warnings, uses = open_case(crac, network, given=given)
    case, about_agreed = start.onto(case, own.zone)
    earlier = [*replacement_note(rules, crac), *about_plan, *warnings, *about_agreed]
    return audit_plan(own, case, plan, earlier, [uses])


def _read_network(
    crac: Crac, given: Network | NetworkLike
) -> tuple[dict[str, Start], list[Diagnostic]]:
    """Return where the actions start, and a warning for each that names what the network lacks."""
    from ralim.optimiser.grid.elements import check_elements, misfit_actions
    from ralim.optimiser.grid.standing import starts_of

    network = given if isinstance(given, Network) else network_for(crac, given)
    check_elements(crac, network)
    misfits = [
        warning("unknown-element", f"`{id}` cannot act: {reason}", crac.name)
        for id, reason in misfit_actions(crac, network).items()
    ]
    return starts_of(crac, network), misfits
