"""The functions of the public interface. Each takes objects, or the paths of their files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, overload

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike
from ralim.base.python_warnings import warn, warn_of_idle_rules
from ralim.data.case import Case, Pair
from ralim.data.day import Day, DayPlan, TimedPair
from ralim.data.plan import NO_MOVES, Plan
from ralim.day_inputs import audit_day, open_day, rules_for_day
from ralim.hosts import limits
from ralim.inputs import RulesLike, audit_result, open_case, replacement_note, rules_for
from ralim.ir import resolve
from ralim.ir.model import RuleSet
from ralim.ir.resolve import Params
from ralim.openrao.crac import open_crac
from ralim.openrao.day_folder import open_day_folder
from ralim.optimiser.options import Options
from ralim.optimiser.problem.objective import ObjectiveName
from ralim.optimiser.result.day_solution import DaySolution
from ralim.optimiser.result.solution import Solution
from ralim.optimiser.result.views import view_of
from ralim.optimiser.session import open_day_session, open_session
from ralim.plans.given import PlanLike, day_to_judge, one_time_to_judge
from ralim.revisions import revisions
from ralim.solvers.search import Solver
from ralim.spec import render as rendering
from ralim.verify import diff as comparing
from ralim.verify.audit import Audit, audit_plan


@dataclass(frozen=True, repr=False)
class Rules(RuleSet):
    """The rules of a file. A notebook shows them as typeset math."""

    def _repr_html_(self) -> str:
        return str(rendering.html_fragment(self, level=3))

    def _repr_markdown_(self) -> str:
        return rendering.render(self, "md")


def load(path: PathLike, params: Params | None = None) -> Rules:
    """Read a rule file. `params` overrides the values of its `param` statements."""
    return Rules(**vars(resolve.load(path, _params(params), attributes=True)))


def parse(text: str, params: Params | None = None) -> Rules:
    """Read rules from text. An `include` is relative to the working folder."""
    return Rules(**vars(resolve.parse(text, _params(params), attributes=True)))


def read_crac(path: PathLike, network: PathLike | None = None) -> Case:
    """The case in a JSON CRAC. From version 2.7, tap tables are in the network only."""
    case, _, found, _ = open_case(path, network)
    for each in found:
        warn(each)
    return case


def read_day(path: PathLike) -> Day:
    """The day in a folder that has, for each time, a folder with `crac.json` and `network.*`."""
    day, _, found, *_ = open_day(path)
    for each in found:
        warn(each)
    return day


@overload
def compile(
    rules: RuleSet | PathLike,
    case: Day,
    applied: DayPlan = ...,
    *,
    variations: bool = False,
    network_actions: bool = False,
    constraints: bool = False,
) -> limits.Limits[TimedPair, DayPlan]: ...


@overload
def compile(
    rules: RuleSet | PathLike,
    case: Case | PathLike,
    applied: Plan = ...,
    *,
    variations: bool = False,
    network_actions: bool = False,
) -> limits.Limits[Pair, Plan]: ...


def compile(
    rules: RuleSet | PathLike,
    case: Case | Day | PathLike,
    applied: Plan | DayPlan = NO_MOVES,
    *,
    variations: bool = False,
    network_actions: bool = False,
    constraints: bool = False,
) -> limits.Limits[Any, Any]:
    """The rows of the rules for a case or a day. `applied` counts against them as constants.

    The flags say what the host will hand in: variations in place of set-points, and binaries
    for its network actions. A host that hands in something else has its rows made again.
    With `constraints`, a day from `read_day` also gets its folder's constraints across times.
    """
    compiled = limits.compile(
        _rules(rules), _case(case), applied, variations, network_actions, constraints
    )
    warn_of_idle_rules(compiled.warnings)
    for each in limits.constraint_warnings(compiled):
        warn(each)
    return compiled


def render(
    rules: RuleSet | PathLike, format: str = "tex", crac: Case | Day | PathLike | None = None
) -> str:
    """The specification as `tex`, `md` or `html`."""
    return rendering.render(_rules(rules), format, None if crac is None else _case(crac))


def diff(
    old: RuleSet | PathLike, new: RuleSet | PathLike, crac: Case | Day | PathLike | None = None
) -> comparing.Difference:
    """Whether the new rules are equivalent, tighter, looser or incomparable.

    In place of a path, `REV:file` names a file in a Git revision.
    """
    with revisions() as copies:
        before, after = (
            _rules(copies.path_of(each) if isinstance(each, str | os.PathLike) else each)
            for each in (old, new)
        )
        difference = comparing.diff(before, after, None if crac is None else _case(crac))
    found = (*copies.warnings, *map(copies.renamed, difference.warnings))
    warn_of_idle_rules(found)
    return replace(difference, warnings=found)


def audit(
    rules: RulesLike,
    crac: Case | Day | PathLike,
    result: Plan | DayPlan | PathLike,
    network: PathLike | None = None,
) -> Audit:
    """Hold a plan, a result or a plan table against the rules or, for None, the CRAC's own limits.

    A day from a folder is also held against that folder's constraints across times.
    """
    if (
        isinstance(crac, Day)
        and not crac.source
        and rules is not None
        and isinstance(result, Plan | DayPlan)
    ):
        audited = audit_plan(_rules(rules), _case(crac), result)
    elif isinstance(crac, Day) or _is_folder(crac):
        audited = audit_day(rules, open_day_folder(_folder_of(crac, network)), result)
    elif isinstance(result, Plan | DayPlan):
        own = rules_for(None, open_crac(_file_of(crac))) if rules is None else _rules(rules)
        case = crac if isinstance(crac, Case) else read_crac(crac, network)
        audited = audit_plan(own, case, result)
    else:
        audited = audit_result(rules, _file_of(crac), result, network)
    warn_of_idle_rules(audited.warnings)
    return audited


@overload
def solve(
    rules: RulesLike,
    crac: Case | PathLike,
    network: PathLike,
    *,
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    sequential: bool = False,
    solver: Solver = "scip",
    time_limit: float | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    range_only: bool = False,
    allow_islands: bool = False,
) -> Solution: ...


@overload
def solve(
    rules: RulesLike,
    crac: Day | PathLike,
    network: None = None,
    *,
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    sequential: bool = False,
    solver: Solver = "scip",
    time_limit: float | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    range_only: bool = False,
    allow_islands: bool = False,
) -> DaySolution: ...


def solve(
    rules: RulesLike,
    crac: Case | Day | PathLike,
    network: PathLike | None = None,
    *,
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    sequential: bool = False,
    solver: Solver = "scip",
    time_limit: float | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    range_only: bool = False,
    allow_islands: bool = False,
) -> Solution | DaySolution:
    """The best plan under the rules or, for None, the CRAC's own limits.

    A day, or its folder, has its own networks.
    """
    options = Options(sequential, solver, time_limit, objective, range_only, allow_islands)
    if isinstance(crac, Day) or _is_folder(crac):
        folder = open_day_folder(_folder_of(crac, network))
        own, notes = rules_for_day(rules, folder)
        opening = open_day_session(folder, parameters, applied, options, jobs)
    elif network is None:
        raise InputError(error("bad-call", "a CRAC needs its `network`"))
    else:
        opened = open_crac(_file_of(crac))
        own, notes = rules_for(rules, opened), replacement_note(rules, opened)
        opening = open_session(opened, network, parameters, applied, options, jobs)
    with opening as session:
        result = session.solve(own)
    warn_of_idle_rules(result.diagnostics)
    return view_of(replace(result, diagnostics=(*notes, *result.diagnostics)))


@overload
def assess(
    rules: RulesLike,
    crac: Case | PathLike,
    result: Solution | Plan | PathLike,
    network: PathLike,
    *,
    parameters: PathLike | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    allow_islands: bool = False,
) -> Solution: ...


@overload
def assess(
    rules: RulesLike,
    crac: Day | PathLike,
    result: DaySolution | DayPlan | PathLike,
    network: None = None,
    *,
    parameters: PathLike | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    allow_islands: bool = False,
) -> DaySolution: ...


def assess(
    rules: RulesLike,
    crac: Case | Day | PathLike,
    result: Solution | DaySolution | PlanLike,
    network: PathLike | None = None,
    *,
    parameters: PathLike | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    allow_islands: bool = False,
) -> Solution | DaySolution:
    """Run the load flows of a given plan, and hold it against the rules and the CRAC.

    It returns what `solve` does, with the plan's `violations`. Automatons are simulated.
    """
    options = Options(objective=objective, allow_islands=allow_islands)
    given = result.plan if isinstance(result, Solution | DaySolution) else result
    if isinstance(crac, Day) or _is_folder(crac):
        folder = open_day_folder(_folder_of(crac, network))
        own, notes = rules_for_day(rules, folder)
        plan = day_to_judge(given, [each.time for each in folder.times], own.zone)
        opening = open_day_session(folder, parameters, None, options, jobs)
    elif network is None:
        raise InputError(error("bad-call", "a CRAC needs its `network`"))
    else:
        opened = open_crac(_file_of(crac))
        own, notes = rules_for(rules, opened), replacement_note(rules, opened)
        plan = one_time_to_judge(given, opened.time, own.zone)
        opening = open_session(opened, network, parameters, None, options)
    with opening as session:
        assessed = session.assess(own, plan)
    warn_of_idle_rules(assessed.diagnostics)
    return view_of(replace(assessed, diagnostics=(*notes, *assessed.diagnostics)))


def _params(params: Params | None) -> Params | None:
    try:
        return None if params is None else cells.labelled(params, cells.text, lambda value: value)
    except cells.Unreadable as fault:
        raise InputError(error("bad-setting", f"`params` {fault}")) from None


def _rules(rules: RuleSet | PathLike) -> RuleSet:
    return rules if isinstance(rules, RuleSet) else load(rules)


def _case(crac: Case | Day | PathLike) -> Case | Day:
    if isinstance(crac, Day) and not crac.source:  # `read_day` has warned of the others
        for each in crac.warnings:
            warn(each)
    if isinstance(crac, Case | Day):
        return crac
    if cells.is_table(crac):
        message, help = "a DataFrame is no case yet", "use `Case.from_frame`"
        raise InputError(error("bad-call", message, help=help))
    if isinstance(crac, Mapping):
        message, help = "a mapping is no day yet", "use `Day({time: case})`"
        raise InputError(error("bad-call", message, help=help))
    return read_day(crac) if _is_folder(crac) else read_crac(crac)


def _is_folder(given: object) -> bool:
    return isinstance(given, str | os.PathLike) and os.path.isdir(given)  # noqa: PTH112 - it never raises


def _folder_of(day: Case | Day | PathLike, network: PathLike | None) -> PathLike:
    if network is not None:
        raise InputError(error("bad-call", "a day has its own networks, so leave `network` out"))
    folder = day.source if isinstance(day, Case | Day) else day
    if folder is None:
        message = "this needs a day's folder, and the day was not read from one"
        raise InputError(error("bad-call", message, help="use `read_day`"))
    return folder


def _file_of(crac: Case | PathLike) -> PathLike:
    if not isinstance(crac, Case):
        return crac
    if crac.source is None:
        raise InputError(
            error("bad-call", "this needs a CRAC file, and the case was not read from one")
        )
    return crac.source
