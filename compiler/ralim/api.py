"""The functions of the public interface. Each takes objects, or the paths of their files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import partial
from typing import Any, NamedTuple, TypedDict, Unpack, overload

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.base.files import PathLike
from ralim.base.python_warnings import is_about_idle_rule, warn, warn_of_idle_rules
from ralim.data.case import Case, Pair
from ralim.data.day import Day, DayPlan, TimedPair
from ralim.data.plan import NO_MOVES, Plan
from ralim.day_inputs import audit_day, open_day, rules_for_day, start_of_case, start_of_day
from ralim.hosts import limits
from ralim.inputs import RulesLike, audit_result, open_case, replacement_note, rules_for
from ralim.ir import resolve
from ralim.ir.model import RuleSet
from ralim.ir.resolve import Params
from ralim.openrao.day_folder import open_day_folder
from ralim.openrao.import_options import CracLike, ImportOptions, Input, NetworkLike, import_options
from ralim.openrao.zone_files import ZoneFiles
from ralim.optimiser.grid.crac_import import load_crac
from ralim.optimiser.options import Options
from ralim.optimiser.problem.objective import ObjectiveName
from ralim.optimiser.result.day_solution import DaySolution
from ralim.optimiser.result.solution import Solution
from ralim.optimiser.result.views import view_of
from ralim.optimiser.session import Session, open_day_session, open_session
from ralim.plans.agreed import Replanning
from ralim.plans.given import PlanLike, PlanToJudge
from ralim.revisions import revisions
from ralim.solvers.search import Solver
from ralim.spec import render as rendering
from ralim.spec.fingerprint import fingerprint_of
from ralim.verify import diff as comparing
from ralim.verify.audit import Audit, audit_plan
from ralim.verify.failed_examples import failed_examples
from ralim.verify.past import in_force_for_host

# A case or a day that was read here remembers how, so that `solve` can open it in the same way.
_READ_FROM = "_read_from"


class _ImportKeywords(TypedDict, total=False):
    """They are spelt out in each function, and stand as one in its overloads."""

    crac_parameters: PathLike | None
    timestamp: datetime | str | None
    network_options: Mapping[str, object] | None


class _SolveKeywords(_ImportKeywords, total=False):
    glsk: PathLike | None
    refprog: PathLike | None
    hubs: PathLike | None


#: A plan that is agreed, or the result that has it.
AgreedPlan = Solution | DaySolution | PlanLike | None
Now = datetime | time | str | None


@dataclass(frozen=True, repr=False)
class Rules(RuleSet):
    """The rules of a file. A notebook shows them as typeset math."""

    @property
    def fingerprint(self) -> str:
        """The code that their specification carries. It does not depend on layout or prose."""
        return fingerprint_of(self)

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


def read_crac(
    path: CracLike,
    network: NetworkLike | None = None,
    *,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
) -> Case:
    """The case in a CRAC of any format. A native CRAC needs its network.

    So do the tap tables of a JSON CRAC, from version 2.7.
    """
    imports = import_options(network, crac_parameters, timestamp, network_options)
    return _read_case(Input(path, imports))


def read_day(
    path: PathLike,
    *,
    crac_parameters: PathLike | None = None,
    network_options: Mapping[str, object] | None = None,
) -> Day:
    """The day in a folder that has a folder for each time, with its CRAC and its network."""
    return _read_day(Input(path, import_options(None, crac_parameters, None, network_options)))


@overload
def compile(
    rules: RuleSet | PathLike,
    case: Day,
    applied: DayPlan = ...,
    *,
    variations: bool = False,
    network_actions: bool = False,
    constraints: bool = False,
    agreed: AgreedPlan = None,
    now: Now = None,
) -> limits.Limits[TimedPair, DayPlan]: ...


@overload
def compile(
    rules: RuleSet | PathLike,
    case: Case | CracLike,
    applied: Plan = ...,
    *,
    variations: bool = False,
    network_actions: bool = False,
    agreed: AgreedPlan = None,
    now: Now = None,
    network: NetworkLike | None = None,
    **imports: Unpack[_ImportKeywords],
) -> limits.Limits[Pair, Plan]: ...


def compile(
    rules: RuleSet | PathLike,
    case: Case | Day | CracLike,
    applied: Plan | DayPlan = NO_MOVES,
    *,
    variations: bool = False,
    network_actions: bool = False,
    constraints: bool = False,
    agreed: AgreedPlan = None,
    now: Now = None,
    network: NetworkLike | None = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
) -> limits.Limits[Any, Any]:
    """The rows of the rules for a case or a day. `applied` counts against them as constants.

    The flags say what the host will hand in: variations in place of set-points, and binaries
    for its network actions. A host that hands in something else has its rows made again.
    With `constraints`, a day from `read_day` also gets its folder's constraints across times.
    With `agreed` and `now`, the rows are those of the times from now on, after that plan's past.
    """
    imports = import_options(network, crac_parameters, timestamp, network_options)
    own = _rules(rules)
    rest, about_past = _replanning(agreed, now).onto(_case(case, imports), own.zone)
    in_force = partial(in_force_for_host, rest)
    compiled = limits.compile(
        own, rest, applied, variations, network_actions, constraints, in_force
    )
    compiled.warnings = (*about_past, *compiled.warnings)
    for each in about_past:
        if not is_about_idle_rule(each):
            warn(each)
    warn_of_idle_rules(compiled.warnings)
    for each in limits.constraint_warnings(compiled):
        warn(each)
    return compiled


def render(
    rules: RuleSet | PathLike,
    format: str = "tex",
    crac: Case | Day | CracLike | None = None,
    *,
    network: NetworkLike | None = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
    brief: bool = False,
) -> str:
    """The specification as `tex`, `md` or `html`. With `brief`, an agreement in words alone."""
    imports = import_options(network, crac_parameters, timestamp, network_options)
    own, case = _rules(rules), _optional_case(crac, imports)
    for failure in failed_examples(own, case) if brief else ():
        warn(failure)
    return rendering.render(own, format, case, brief)


def diff(
    old: RuleSet | PathLike,
    new: RuleSet | PathLike,
    crac: Case | Day | CracLike | None = None,
    *,
    network: NetworkLike | None = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
) -> comparing.Difference:
    """Whether the new rules are equivalent, tighter, looser or incomparable.

    In place of a path, `REV:file` names a file in a Git revision.
    """
    imports = import_options(network, crac_parameters, timestamp, network_options)
    with revisions() as copies:
        before, after = (
            _rules(copies.path_of(each) if isinstance(each, str | os.PathLike) else each)
            for each in (old, new)
        )
        difference = comparing.diff(before, after, _optional_case(crac, imports))
    found = (*copies.warnings, *map(copies.renamed, difference.warnings))
    warn_of_idle_rules(found)
    return replace(difference, warnings=found)


def audit(
    rules: RulesLike,
    crac: Case | Day | CracLike,
    result: Plan | DayPlan | PathLike,
    network: NetworkLike | None = None,
    *,
    agreed: AgreedPlan = None,
    now: Now = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
) -> Audit:
    """Hold a plan, a result or a plan table against the rules or, for None, the CRAC's own limits.

    A day from a folder is also held against that folder's constraints across times.
    """
    imports = import_options(network, crac_parameters, timestamp, network_options)
    start = _replanning(agreed, now)

    def of_objects(own: RuleSet, case: Case | Day, plan: Plan | DayPlan) -> Audit:
        rest, about_past = start.onto(case, own.zone, plan)
        return audit_plan(own, rest, plan, about_past)

    if (
        isinstance(crac, Day)
        and not crac.source
        and rules is not None
        and isinstance(result, Plan | DayPlan)
    ):
        audited = of_objects(_rules(rules), _case(crac, replace(imports, network=None)), result)
    elif isinstance(crac, Day) or _is_folder(crac):
        folder = open_day_folder(_folder_of(crac, imports), may_have_past=now is not None)
        audited = audit_day(rules, folder, result, None, start)
    elif isinstance(result, Plan | DayPlan):
        own = (
            rules_for(None, load_crac(_input_of(crac, imports))) if rules is None else _rules(rules)
        )
        # A case has what it needs of its network already.
        unread = replace(imports, network=None) if isinstance(crac, Case) else imports
        audited = of_objects(own, _case(crac, unread), result)
    else:
        source = _input_of(crac, imports)
        audited = audit_result(rules, source, result, source.network, None, start)
    warn_of_idle_rules(audited.warnings)
    return audited


@overload
def solve(
    rules: RulesLike,
    crac: Case | CracLike,
    network: NetworkLike,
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
    agreed: AgreedPlan = None,
    now: Now = None,
    **imports: Unpack[_SolveKeywords],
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
    agreed: AgreedPlan = None,
    now: Now = None,
    **imports: Unpack[_SolveKeywords],
) -> DaySolution: ...


def solve(
    rules: RulesLike,
    crac: Case | Day | CracLike,
    network: NetworkLike | None = None,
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
    agreed: AgreedPlan = None,
    now: Now = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
    glsk: PathLike | None = None,
    refprog: PathLike | None = None,
    hubs: PathLike | None = None,
) -> Solution | DaySolution:
    """The best plan under the rules or, for None, the CRAC's own limits.

    A day, or its folder, has its own networks. With `agreed` and `now`, it is planned from now on.
    """
    options = Options(sequential, solver, time_limit, objective, range_only, allow_islands)
    zone_files = ZoneFiles(glsk, refprog, hubs)
    imports = import_options(network, crac_parameters, timestamp, network_options, zone_files)
    settings = _Settings(parameters, applied, options, jobs)
    own, notes, _, opening = _session(rules, crac, imports, settings, _replanning(agreed, now))
    with opening as session:
        result = session.solve(own)
    warn_of_idle_rules(result.diagnostics)
    return view_of(replace(result, diagnostics=(*notes, *result.diagnostics)))


@overload
def assess(
    rules: RulesLike,
    crac: Case | CracLike,
    result: Solution | Plan | PathLike,
    network: NetworkLike,
    *,
    parameters: PathLike | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    allow_islands: bool = False,
    agreed: AgreedPlan = None,
    now: Now = None,
    **imports: Unpack[_SolveKeywords],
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
    agreed: AgreedPlan = None,
    now: Now = None,
    **imports: Unpack[_SolveKeywords],
) -> DaySolution: ...


def assess(
    rules: RulesLike,
    crac: Case | Day | CracLike,
    result: Solution | DaySolution | PlanLike,
    network: NetworkLike | None = None,
    *,
    parameters: PathLike | None = None,
    jobs: int = 1,
    objective: ObjectiveName | None = None,
    allow_islands: bool = False,
    agreed: AgreedPlan = None,
    now: Now = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
    glsk: PathLike | None = None,
    refprog: PathLike | None = None,
    hubs: PathLike | None = None,
) -> Solution | DaySolution:
    """Run the load flows of a given plan, and hold it against the rules and the CRAC.

    It returns what `solve` does, with the plan's `violations`. Automatons are simulated.
    """
    options = Options(objective=objective, allow_islands=allow_islands)
    given = _plan_of(result) if isinstance(result, Solution | DaySolution) else result
    zone_files = ZoneFiles(glsk, refprog, hubs)
    imports = import_options(network, crac_parameters, timestamp, network_options, zone_files)
    # One time's workers only solve MILPs.
    settings = _Settings(parameters, None, options, jobs if network is None else 1)
    start = _replanning(agreed, now)
    own, notes, plan, opening = _session(rules, crac, imports, settings, start, given)
    with opening as session:
        assessed = session.assess(own, plan)
    warn_of_idle_rules(assessed.diagnostics)
    return view_of(replace(assessed, diagnostics=(*notes, *assessed.diagnostics)))


class _Settings(NamedTuple):
    parameters: PathLike | None
    applied: PathLike | None
    options: Options
    jobs: int


def _session(
    rules: RulesLike,
    crac: Case | Day | CracLike,
    imports: ImportOptions,
    settings: _Settings,
    given: Replanning,
    judged: PlanLike | None = None,
) -> tuple[RuleSet, list[Diagnostic], PlanToJudge, AbstractContextManager[Session]]:
    """Return the rules and the warnings about them, the plan to judge, and the session to open."""
    if isinstance(crac, Day) or _is_folder(crac):
        folder = open_day_folder(_folder_of(crac, imports), may_have_past=given.now is not None)
        own, notes = rules_for_day(rules, folder)
        running, _, plan = start_of_day(folder, given, own.zone, judged)
        assert running is not None
        return own, notes, plan, open_day_session(running.folder, *settings, agreed=running.agreed)
    if imports.network is None:
        raise InputError(error("bad-call", "a CRAC needs its `network`"))
    opened = load_crac(source := _input_of(crac, imports))
    own, notes = rules_for(rules, opened), replacement_note(rules, opened)
    _, agreed, plan = start_of_case(opened, given, own.zone, judged)
    network = Input(imports.network, source.options)
    return own, notes, plan, open_session(opened, network, *settings, agreed=agreed)


def _plan_of(solution: Solution | DaySolution) -> Plan | DayPlan:
    if not solution.has_plan:
        message = f"this result has no plan, since its status is `{solution.status}`"
        raise InputError(error("bad-plan", message))
    return solution.plan


def _replanning(agreed: AgreedPlan, now: Now) -> Replanning:
    if isinstance(agreed, Solution | DaySolution):
        agreed = _plan_of(agreed)
    elif isinstance(agreed, Mapping) and not isinstance(agreed, DayPlan):
        agreed = DayPlan(agreed)
    return Replanning(agreed, now)


def _params(params: Params | None) -> Params | None:
    try:
        return None if params is None else cells.labelled(params, cells.text, lambda value: value)
    except cells.Unreadable as fault:
        raise InputError(error("bad-setting", f"`params` {fault}")) from None


def _rules(rules: RuleSet | PathLike) -> RuleSet:
    return rules if isinstance(rules, RuleSet) else load(rules)


def _read_case(source: Input) -> Case:
    case, _, found, _ = open_case(source, source.network)
    for each in found:
        warn(each)
    vars(case)[_READ_FROM] = source
    return case


def _read_day(source: Input) -> Day:
    day, _, found, *_ = open_day(source)
    for each in found:
        warn(each)
    vars(day)[_READ_FROM] = source
    return day


def _case(crac: Case | Day | CracLike, imports: ImportOptions) -> Case | Day:
    if isinstance(crac, Day) and not crac.source:  # `read_day` has warned of the others
        for each in crac.warnings:
            warn(each)
    if isinstance(crac, Case | Day):
        _refuse_any(imports, "a case or a day is read already")
        return crac
    if cells.is_table(crac):
        message, help = "a DataFrame is no case yet", "use `Case.from_frame`"
        raise InputError(error("bad-call", message, help=help))
    if isinstance(crac, Mapping):
        message, help = "a mapping is no day yet", "use `Day({time: case})`"
        raise InputError(error("bad-call", message, help=help))
    if _is_folder(crac):
        return _read_day(_folder_of(crac, imports))
    return _read_case(Input(crac, imports))


def _optional_case(crac: Case | Day | CracLike | None, imports: ImportOptions) -> Case | Day | None:
    if crac is None:
        _refuse_any(imports, "no CRAC is given")
    return None if crac is None else _case(crac, imports)


def _refuse_any(imports: ImportOptions, reason: str) -> None:
    if keyword := next(iter(imports.given), None):
        raise InputError(error("bad-call", f"{reason}, so leave `{keyword}` out"))


def _is_folder(given: object) -> bool:
    return isinstance(given, str | os.PathLike) and os.path.isdir(given)  # noqa: PTH112 - it never raises


def _folder_of(day: Case | Day | CracLike, imports: ImportOptions) -> Input:
    if imports.network is not None:
        raise InputError(error("bad-call", "a day has its own networks, so leave `network` out"))
    return _input_of(day, imports)


def _input_of(given: Case | Day | CracLike, imports: ImportOptions) -> Input:
    """Return the input to open. That of a case or a day has the options that it was read with."""
    if not isinstance(given, Case | Day):
        return Input(given, imports)
    if isinstance(given, Day) and given.source is None:
        message = "this needs a day's folder, and the day was not read from one"
        raise InputError(error("bad-call", message, help="use `read_day`"))
    if given.source is None:
        message = "this needs a CRAC file, and the case was not read from one"
        raise InputError(error("bad-call", message))
    source: Input = vars(given).get(_READ_FROM) or Input(given.source)
    return source.with_options(**imports.given)
