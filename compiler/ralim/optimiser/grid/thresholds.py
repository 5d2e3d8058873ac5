"""The CNECs of each state as rows: margin = limit - direction * flow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ralim.case import State
from ralim.diagnostics import InputError
from ralim.milp import Flags, Floats, Ints
from ralim.openrao.crac import Crac
from ralim.openrao.crac_schema import Threshold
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

    def row_margins(self, flows: Floats) -> Floats:
        return self.limit - self.direction * flows[self.point]

    def by_cnec(self, row_margins: Floats) -> tuple[Ints, Floats]:
        """Each CNEC, and the least margin of its rows."""
        firsts = np.flatnonzero(np.diff(self.cnec, prepend=-1))
        return self.cnec[firsts], np.minimum.reduceat(row_margins, firsts)


def amperes_per_megawatt(kilovolts: float) -> float:
    return 1000 / (math.sqrt(3) * kilovolts)


def thresholds_of(
    crac: Crac, branches: Branches, dc: bool
) -> tuple[dict[State, Thresholds], dict[str | None, list[Point]]]:
    """The rows of each state that has some, in MW or A, and the points of each contingency."""
    point_of = cache(lambda element, side: branches.point(element, side, dc))
    points: dict[str | None, dict[Point, int]] = {}
    rows: dict[tuple[str, str | None], list[float]] = {}
    cnecs = crac.content.flow_cnecs
    for number, cnec in enumerate(cnecs):
        element = cnec.network_element_id
        own_points = points.setdefault(cnec.contingency_id, {})
        own_rows = rows.setdefault((cnec.instant, cnec.contingency_id), [])
        for threshold in cnec.thresholds:
            side = _SIDES.get(threshold.side or threshold.rule) or _side_by_voltage(
                threshold, element, branches
            )
            scale, reliability = 1.0, cnec.reliability_margin or cnec.frm
            if not (dc and threshold.unit == "megawatt"):
                amperes = amperes_per_megawatt(branches.nominal_voltage(element, side))
                scale = _in_amperes(crac, number, threshold, side, amperes, branches) / (
                    amperes if dc else 1
                )
                reliability *= 1 if dc else amperes
            point = own_points.setdefault(point_of(element, side), len(own_points))
            if threshold.max is not None and threshold.max < _NO_LIMIT:
                own_rows += (point, number, 1.0, threshold.max * scale - reliability)
            if threshold.min is not None and threshold.min > -_NO_LIMIT:
                own_rows += (point, number, -1.0, -threshold.min * scale - reliability)

    optimized = np.array([cnec.optimized for cnec in cnecs], dtype=bool)
    monitored = np.array([cnec.monitored for cnec in cnecs], dtype=bool)
    found = {}
    for state, flat in rows.items():
        if flat:
            point_column, cnec_column, direction, limit = np.array(flat).reshape(-1, 4).T.copy()
            which = cnec_column.astype(np.intp)
            found[State(*state)] = Thresholds(
                point_column.astype(np.intp),
                which,
                direction,
                limit,
                optimized[which],
                monitored[which],
            )
    return found, {contingency: list(each) for contingency, each in points.items()}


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
