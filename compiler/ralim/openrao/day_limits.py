"""The usage limits in a day's CRACs, which may differ from time to time, as one set of rules."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from msgspec import Struct, field

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.day import time_text
from ralim.ir.model import Interval, Rule, RuleSet
from ralim.ir.resolve import Params, parse
from ralim.openrao.crac import Crac
from ralim.openrao.day_folder import DayFolder, TimeFiles, at_time, said_once
from ralim.openrao.import_options import Input
from ralim.openrao.json_file import JsonFile
from ralim.openrao.limits import KEY, crac_rules


class _Limits(Struct):
    limits: Any = field(default=None, name=KEY)


def day_limits(
    folder: DayFolder, load: Callable[[Input], Crac], params: Params | None = None
) -> RuleSet:
    """Return each CRAC's own limits, at its own time. `load` reads a CRAC."""
    of_times = []
    times_of: dict[Rule, list[datetime]] = {}
    for files in folder.times:
        with at_time(files.time):
            # Loading a native CRAC takes its network, and most have no limits.
            own = crac_rules(load(files.crac), params) if _has_limits(files) else parse("", params)
        of_times.append(own)
        for rule in own.rules:
            times_of.setdefault(rule, []).append(files.time)
    names = Counter(rule.name for rule in times_of)
    rules = (
        replace(
            _only_at(times, rule, folder),
            name=rule.name + f" from {time_text(times[0])}" * (names[rule.name] > 1),
        )
        for rule, times in times_of.items()
    )
    return replace(
        of_times[0],
        rules=tuple(rules),
        source=f"<limits of {folder.path}>",
        warnings=tuple(said_once(each for rules in of_times for each in rules.warnings)),
    )


def replaced_limits(rules: RuleSet, folder: DayFolder) -> list[Diagnostic]:
    """Return a warning if these rules take the place of any CRAC's own limits."""
    message = f"the rules of {rules.source} replace the own limits of this day's CRACs"
    for files in folder.times:
        with at_time(files.time):
            if _has_limits(files):
                return [warning("limits-replaced", message, str(files.limits_file))]
    return []


def _has_limits(files: TimeFiles) -> bool:
    return bool(files.limits_file and JsonFile(files.limits_file).read(_Limits).limits)


def _only_at(times: list[datetime], rule: Rule, folder: DayFolder) -> Rule:
    if len(times) == len(folder.times):
        return rule
    clocks = [(time.replace(tzinfo=None), time.tzinfo) for time in times]
    during = tuple(Interval(at, at + timedelta(seconds=1), offset) for at, offset in clocks)
    return replace(rule, scope=replace(rule.scope, during=during))
