"""The CNECs of each state as rows: margin = limit - direction * flow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ralim.case import State
from ralim.diagnostics import InputError
from ralim.milp import Flags, Floats, Ints
from ralim.openrao.crac import Crac
from ralim.openrao.crac_schema import Threshold
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.branches import Branches, Point

_SIDES = {
    1: 1,
    2: 2,
    "left": 1,
    "right": 2,
    "onLeftSide": 1,
    "onRightSide": 2,
    "onRegulatedSide": 1,
    "onNonRegulatedSide": 2,
}
# OpenRAO writes the largest double for a bound that is not there.
_NO_LIMIT = 1e30


@dataclass(frozen=True)
class Thresholds:
    """The rows of one state, in the order of their CNECs."""

    #: Each row's place among its contingency's points, and among the CRAC's CNECs.
    point: Ints
    cnec: Ints
    direction: Floats
    limit: Floats
    optimized: Flags
    monitored: Flags
    side: Ints
    amperes_per_megawatt: Floats

    @cached_property
    def cnecs(self) -> tuple[Ints, Ints]:
        """The distinct CNECs, and each row's place among them."""
        return np.unique(self.cnec, return_inverse=True)

    @cached_property
    def optimized_limits(self) -> Floats:
        """For each direction, and each point up to the last, the lowest limit that is optimised."""
        limits, rows = np.full((2, self.point.max() + 1), np.inf), self.optimized
        is_backward = (self.direction[rows] < 0).astype(np.intp)
        np.minimum.at(limits, (is_backward, self.point[rows]), self.limit[rows])
        return limits

    def row_margins(self, flows: Floats) -> Floats:
        return self.limit - self.direction * flows[self.point]

    def by_cnec(self, row_margins: Floats) -> tuple[Ints, Floats]:
        """Return each CNEC, and the least margin of its rows."""
        firsts = np.flatnonzero(np.diff(self.cnec, prepend=-1))
        return self.cnec[firsts], np.minimum.reduceat(row_margins, firsts)


def thresholds_of(
    crac: Crac, branches: Branches, parameters: Parameters
) -> tuple[dict[State, Thresholds], dict[str | None, list[Point]]]:
    """Return the rows of each state, in the objective's unit, and each contingency's points."""
    point_of = cache(lambda element, side: branches.point(element, side, parameters.dc))
    amperes_at, in_megawatts = cache(branches.amperes_per_megawatt), parameters.unit == "MW"
    points: dict[str | None, dict[Point, int]] = {}
    rows: dict[tuple[str, str | None], list[float]] = {}
    cnecs = crac.content.flow_cnecs
    for number, cnec in enumerate(cnecs):
        element = cnec.network_element_id
        state_points = points.setdefault(cnec.contingency_id, {})
        state_rows = rows.setdefault((cnec.instant, cnec.contingency_id), [])
        for threshold in cnec.thresholds:
            side = _SIDES.get(threshold.side or threshold.rule) or _side_by_voltage(
                threshold, element, branches
            )
            scale, reliability = 1.0, cnec.reliability_margin or cnec.frm
            amperes = amperes_at(element, side)
            if not (in_megawatts and threshold.unit == "megawatt"):
                scale = _in_amperes(crac, number, threshold, side, amperes, branches)
                if in_megawatts:
                    scale /= amperes
                else:
                    reliability *= amperes
            point = state_points.setdefault(point_of(element, side), len(state_points))
            if threshold.max is not None and threshold.max < _NO_LIMIT:
                state_rows += (
                    point,
                    number,
                    1.0,
                    threshold.max * scale - reliability,
                    side,
                    amperes,
                )
            if threshold.min is not None and threshold.min > -_NO_LIMIT:
                state_rows += (
                    point,
                    number,
                    -1.0,
                    -threshold.min * scale - reliability,
                    side,
                    amperes,
                )

    optimized = np.array([cnec.optimized for cnec in cnecs], dtype=bool)
    monitored = np.array([cnec.monitored for cnec in cnecs], dtype=bool)
    by_state = {}
    for state, flat in rows.items():
        if flat:
            columns = np.array(flat).reshape(-1, 6).T.copy()
            point_column, cnec_column, direction, limit, sides, per_megawatt = columns
            which = cnec_column.astype(np.intp)
            by_state[State(*state)] = Thresholds(
                point_column.astype(np.intp),
                which,
                direction,
                limit,
                optimized[which],
                monitored[which],
                sides.astype(np.intp),
                per_megawatt,
            )
    return by_state, {contingency: list(places) for contingency, places in points.items()}


def _side_by_voltage(threshold: Threshold, element: str, branches: Branches) -> int:
    first, second = (branches.nominal_voltage(element, side) for side in (1, 2))
    if threshold.rule == "onLowVoltageLevel":
        return 1 if first <= second else 2
    return 2 if first < second else 1


def _in_amperes(
    crac: Crac,
    number: int,
    threshold: Threshold,
    side: int,
    per_megawatt: float,
    branches: Branches,
) -> float:
    if threshold.unit != "percent_imax":
        return per_megawatt if threshold.unit == "megawatt" else 1.0
    cnec = crac.content.flow_cnecs[number]
    limit = branches.current_limit(cnec.network_element_id, side)
    if limit is None:
        message = (
            f"CNEC `{cnec.id}` is in % of Imax, but the network gives its branch no current limit"
        )
        raise InputError(crac.file.fault(("flowCnecs", number), message, "unknown-element"))
    return limit
