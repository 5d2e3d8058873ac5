"""The limits that a plan may exceed at a cost: those of MNECs, and those on loop flows.

Both depend on OpenLoadFlow's flows with no action. A loop flow is limited like an MNEC whose band
is centred on the commercial flow.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ralim.base.diagnostics import InputError, error
from ralim.data.case import State
from ralim.data.milp import Floats
from ralim.openrao.crac_schema import FlowCnec
from ralim.openrao.parameters import LoopFlows, Mnec
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal

_EXTENSION = "LoopFlowThreshold"
_UNITS = ("megawatt", "ampere", "percent_imax")


class SoftLimits(NamedTuple):
    """Rows of one state. Each CNEC pays `cost` for each MW or A that its worst row falls short."""

    thresholds: Thresholds
    cost: float
    is_on_loop_flows: bool = False

    def limited(self, flows: Floats, zonal: Zonal) -> Floats:
        """Return what the rows limit: the flows, or the loop flows."""
        if self.is_on_loop_flows and zonal.commercial is not None:
            return flows - zonal.commercial
        return flows

    def paid(self, margins: Floats) -> Floats:
        """Return the cost of the rows' margins, which may be those of a batch."""
        return np.asarray(self.cost * np.maximum(0, -self.thresholds.by_cnec(margins)[1]).sum(-1))


def soft_limits_of(grid: Grid) -> dict[State, list[SoftLimits]]:
    found: dict[State, list[SoftLimits]] = {}
    if mnec := grid.parameters.mnec:
        found = {state: [limits] for state, limits in _of_mnecs(grid, mnec).items()}
    if (loop_flows := grid.parameters.loop_flows) and grid.parameters.limits_loop_flows:
        for state, limits in _of_loop_flows(grid, loop_flows).items():
            found.setdefault(state, []).append(limits)
    return found


def has_loop_flow_threshold(cnec: FlowCnec) -> bool:
    return bool(cnec.extensions and _EXTENSION in cnec.extensions)


def _of_mnecs(grid: Grid, mnec: Mnec) -> dict[State, SoftLimits]:
    states = [state for state, thresholds in grid.thresholds.items() if thresholds.monitored.any()]
    initial_flows, found = grid.real_flows(_untouched(states)), {}
    for state, flows in zip(states, initial_flows, strict=True):
        rows, floors = grid.thresholds[state].only(grid.thresholds[state].monitored), np.zeros(1)
        if flows is not None:
            initial = rows.by_cnec(rows.row_margins(flows))[1][rows.cnecs[1]]
            floors = np.minimum(0, initial - mnec.acceptable_margin_decrease)
        found[state] = SoftLimits(replace(rows, limit=rows.limit - floors), mnec.violation_cost)
    return found


def _of_loop_flows(grid: Grid, settings: LoopFlows) -> dict[State, SoftLimits]:
    if not grid.crac.tells_loop_flows:
        message = "pypowsybl's object does not tell the thresholds of loop flows"
        help = "give the file that it was read from"
        raise InputError(error("bad-call", message, grid.crac.name, help))
    cnecs, countries = grid.crac.content.flow_cnecs, settings.countries
    within = {
        element
        for element in grid.crac.monitored_elements
        if not countries or countries & grid.branches.countries(element)
    }
    is_limited = np.array(
        [has_loop_flow_threshold(c) and c.network_element_id in within for c in cnecs]
    )
    states = [state for state, its in grid.thresholds.items() if is_limited[its.cnec].any()]
    situations, found = _untouched(states), {}
    initial = zip(states, grid.real_flows(situations), grid.real_zonal(situations), strict=True)
    for state, flows, zonal in initial:
        own = grid.thresholds[state].only(is_limited[grid.thresholds[state].cnec])
        in_amperes = own.limit * (own.amperes_per_megawatt if grid.parameters.unit == "MW" else 1)
        numbers, tightest = own.by_cnec(in_amperes)
        thresholds = np.array(list(map(partial(_threshold, grid), numbers.tolist(), tightest)))
        # Each side that has a threshold gets a row for either direction.
        sides = np.unique(2 * own.cnec + own.side, return_index=True)[1]
        rows = own.only(np.repeat(sides, 2))
        allowed = np.maximum(0, thresholds[rows.cnecs[1]])
        if flows is not None and zonal is not None and zonal.commercial is not None:
            loop_flows = abs(flows - zonal.commercial)[rows.point]
            allowed = np.maximum(allowed, loop_flows + settings.acceptable_increase)
        rows = replace(rows, direction=np.tile([1.0, -1.0], len(sides)), limit=allowed)
        found[state] = SoftLimits(rows, settings.violation_cost, is_on_loop_flows=True)
    return found


def _threshold(grid: Grid, number: int, tightest: float) -> float:
    """Return a CNEC's loop-flow threshold less its reliability margin, in the objective's unit.

    `tightest` is the least of its own limits, in A. All units are converted at side 1.
    """
    cnec = grid.crac.content.flow_cnecs[number]
    written = (cnec.extensions or {})[_EXTENSION]
    written = written if isinstance(written, dict) else {}
    value: Any = written.get("inputThreshold")
    unit = str(written.get("inputThresholdUnit")).lower()
    if type(value) not in (int, float) or not 0 <= value < math.inf or unit not in _UNITS:
        message = (
            "a loop-flow threshold has an `inputThreshold` of 0 or more, and an "
            "`inputThresholdUnit` of `megawatt`, `ampere` or `percent_imax`"
        )
        raise InputError(
            grid.crac.file.fault(("flowCnecs", number, "extensions", _EXTENSION), message)
        )
    per_megawatt = grid.branches.amperes_per_megawatt(cnec.network_element_id, 1)
    reliability = (cnec.reliability_margin or cnec.frm) * per_megawatt
    scale = {"megawatt": per_megawatt, "ampere": 1.0, "percent_imax": tightest + reliability}
    amperes = float(value * scale[unit] - reliability)
    return amperes / per_megawatt if grid.parameters.unit == "MW" else amperes


def _untouched(states: list[State]) -> list[Situation]:
    return [Situation(contingency=state.contingency) for state in states]
