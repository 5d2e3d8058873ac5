"""A day's folder opened into a `Day`, one time after the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError
from ralim.base.files import PathLike
from ralim.data.case import Case, with_absent
from ralim.data.day import Day, DayPlan, plans_of
from ralim.data.plan import Plan
from ralim.inputs import Opened, RulesLike, open_case
from ralim.ir.model import RuleSet
from ralim.ir.resolve import Params, load
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import (
    TimeFacts,
    absent_actions,
    keep_constraints,
    pass_constraints_on,
    time_facts,
)
from ralim.openrao.crac import Crac
from ralim.openrao.day_folder import DayFolder, TimeFiles, at_time, open_day_folder, said_once
from ralim.openrao.day_limits import day_limits, replaced_limits
from ralim.openrao.day_results import DayResults
from ralim.openrao.past_couplings import couplings_from_now
from ralim.openrao.time_constraints import TimeConstraints, read_time_constraints
from ralim.optimiser.grid.crac_import import load_crac, network_for
from ralim.plans.agreed import BLANK_SHEET, Agreed, AgreedForCase, Replanning
from ralim.plans.given import (
    GivenPlan,
    PlanLike,
    PlanToJudge,
    day_to_judge,
    one_time_to_judge,
    read_plan,
)
from ralim.plans.times import DayClock
from ralim.plans.written import GivenUse
from ralim.verify.audit import Audit, audit_plan

_NO_PLAN = PlanToJudge((), ())


class OpenedDay(NamedTuple):
    day: Day
    plan: DayPlan
    warnings: list[Diagnostic]
    #: One for each time.
    facts: list[TimeFacts]
    uses: list[Sequence[GivenUse]]


def open_day(
    path: DayFolder | PathLike,
    applied: PathLike | None = None,
    given: GivenPlan | None = None,
    networks: bool = True,
    zone: tzinfo | None = None,
) -> OpenedDay:
    """The day, and either the `applied` part of its results or the whole of a `given` plan.

    Each network is read for its starting points and tap tables, and let go before the next.
    """
    folder = path if isinstance(path, DayFolder) else open_day_folder(path)
    results = None if applied is None else DayResults(applied, [each.time for each in folder.times])
    cases: dict[datetime, Case] = {}
    plans: dict[datetime, Plan] = {}
    found: list[Diagnostic] = []
    facts: list[TimeFacts] = []
    uses: list[Sequence[GivenUse]] = []
    for files in folder.times:
        with at_time(files.time):
            opened, its_facts = _open_time(files, results, given, networks)
        cases[files.time], plans[files.time] = opened.case, opened.plan
        found += opened.warnings
        uses.append(opened.uses)
        facts.append(its_facts)
    day = Day(cases, str(folder.path))
    if networks and (absent := absent_actions(day, facts)):
        from ralim.optimiser.grid.standing import Standing

        for number, actions in absent.items():
            files = folder.times[number]
            placed = Standing(network_for(load_crac(files.crac), files.network)).placed(actions)
            cases[files.time] = with_absent(cases[files.time], list(placed))
        day = Day(cases, str(folder.path))
    day = day.in_zone(zone)
    keep_constraints(day, folder.constraints, facts)
    about_results = results.warnings if results else ()
    warnings = [*folder.warnings, *day.warnings, *about_results, *said_once(found)]
    return OpenedDay(day, DayPlan(plans), warnings, facts, uses)


def rules_for_day(
    rules: RulesLike, folder: DayFolder, params: Params | None = None
) -> tuple[RuleSet, list[Diagnostic]]:
    """The rules in force, and a warning if they replace the CRACs' own limits."""
    if rules is None:
        return day_limits(folder, load_crac, params), []
    own = rules if isinstance(rules, RuleSet) else load(rules, params)
    return own, replaced_limits(own, folder)


class RunningFolder(NamedTuple):
    """A day's folder from now on, and what is past and agreed. That is None for a blank sheet."""

    folder: DayFolder
    agreed: Agreed | None

    def to_judge(self, plan: PlanLike, zone: tzinfo | None) -> GivenPlan:
        if self.agreed:
            return self.agreed.rest_of(plan)
        return read_plan(plan, [each.time for each in self.folder.times], zone)

    def open(
        self, zone: tzinfo | None, applied: PathLike | None = None, given: GivenPlan | None = None
    ) -> OpenedDay:
        if self.agreed is None:
            return open_day(self.folder, applied, given, zone=zone)
        opened = open_day(self.folder, applied, given)
        day, about_past = self.agreed.onto(opened.day)
        pass_constraints_on(opened.day, day := day.in_zone(zone))
        return opened._replace(day=day, warnings=[*opened.warnings, *about_past])


def folder_from_now(
    folder: DayFolder, start: Replanning, zone: tzinfo | None, judged: PlanLike | None = None
) -> RunningFolder:
    """Open the past times that have their files, for where their actions start. No flow is run."""
    complete = [each.time for each in folder.times]
    clock = DayClock(complete, None)
    incomplete = {clock.placed(time): lack for time, lack in folder.incomplete}
    agreed = start.read(sorted({*complete, *incomplete}), zone, judged)
    for time, lack in sorted(incomplete.items(), key=lambda each: each[0]):
        if agreed is None or time >= agreed.start:
            help = f"only a time before `--now` may lack its files: {lack.help}"
            raise InputError(replace(lack, help=help))
    if agreed is None:
        return RunningFolder(folder, None)
    if complete[0] < agreed.start:
        # With the first time to plan, so that each side knows where the other's actions stand.
        *past, (_, first) = open_day(
            folder.only([t for t in complete if t <= agreed.start])
        ).day.items()
        agreed = replace(agreed, past_cases={**agreed.past_cases, **dict(past)}, gone=first._absent)
    return RunningFolder(folder.only([time for time in complete if time >= agreed.start]), agreed)


class Start(NamedTuple):
    """What a session of a day, or else of a case alone, starts from."""

    running: RunningFolder | None
    of_case: AgreedForCase | None
    judged: PlanToJudge


def start_of_day(
    folder: DayFolder, given: Replanning, zone: tzinfo | None, judged: PlanLike | None = None
) -> Start:
    running = folder_from_now(folder, given, zone, judged)
    plan = _NO_PLAN if judged is None else day_to_judge(running.to_judge(judged, zone))
    return Start(running, None, plan)


def start_of_case(
    crac: Crac, given: Replanning, zone: tzinfo | None, judged: PlanLike | None = None
) -> Start:
    plan = _NO_PLAN if judged is None else one_time_to_judge(judged, crac.time, zone)
    return Start(None, partial(given.of_case, zone=zone), plan)


def audit_day(
    rules: RulesLike,
    folder: DayFolder,
    result: PlanLike,
    params: Params | None = None,
    start: Replanning = BLANK_SHEET,
) -> Audit:
    """Hold a day's plan against the rules, and against what OpenRAO's files say across times."""
    own, about_rules = rules_for_day(rules, folder, params)
    given = read_time_constraints(folder.constraints) if folder.constraints else TimeConstraints()
    running = folder_from_now(folder, start, own.zone, result)
    if isinstance(result, Plan | DayPlan):
        day, _, warnings, facts, _ = running.open(own.zone)
        uses = None
        plan = DayPlan(zip(day, plans_of(day, result), strict=True))
    else:
        written = running.to_judge(result, own.zone)
        about_times = written.check_covers_day()
        day, plan, warnings, facts, uses = running.open(own.zone, given=written)
        warnings += about_times
    couplings = couplings_from_now(day, given, facts)
    audit = audit_plan(own, day, plan, [*about_rules, *warnings, *couplings.warnings], uses)
    violations = (*audit.violations, *broken_couplings(couplings, day, plan))
    return replace(audit, violations=violations, couplings=len(couplings))


def _open_time(
    files: TimeFiles, results: DayResults | None, given: GivenPlan | None, with_network: bool
) -> tuple[Opened, TimeFacts]:
    crac = load_crac(files.crac)
    result = results.file(files.time) if results else None
    written = given.at(files.time) if given else None
    if not with_network:
        return open_case(crac, None, result, written), time_facts(crac, {})
    from ralim.optimiser.grid.generators import generators_of

    network = network_for(crac, files.network)
    return open_case(crac, network, result, written), time_facts(crac, generators_of(crac, network))
