"""The CNECs of each state as rows: margin = limit - direction * flow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from ralim.base.diagnostics import InputError
from ralim.data.case import State
from ralim.data.milp import Flags, Floats, Ints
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

    def only(self, rows: Flags | Ints) -> Thresholds:
        return Thresholds(*(getattr(self, field.name)[rows] for field in fields(self)))

    def row_margins(self, flows: Floats) -> Floats:
        return self.limit - self.direction * flows[self.point]

    def by_cnec(self, row_margins: Floats) -> tuple[Ints, Floats]:
        """Return each CNEC, and the least margin of its rows. The margins may be a batch's."""
        firsts = np.flatnonzero(np.diff(self.cnec, prepend=-1))
        return self.cnec[firsts], np.minimum.reduceat(row_margins, firsts, axis=-1)


class _Row(NamedTuple):
    point: int
    direction: float
    #: It is infinite where the threshold leaves this direction free.
    limit: float
    side: int
    amperes_per_megawatt: float


def thresholds_of(
    crac: Crac, branches: Branches, parameters: Parameters
) -> tuple[dict[State, Thresholds], dict[str | None, list[Point]]]:
    """Return the rows of each state, in the objective's unit, and each contingency's points."""
    cnecs, points = crac.content.flow_cnecs, dict[Point, int]()
    # Most CNECs repeat a CNEC of another state, and share its rows.
    runs: dict[tuple[object, ...], int] = {}
    distinct: list[list[_Row]] = []
    run_of: list[int] = []
    members: dict[str | None, list[int]] = {}
    for number, cnec in enumerate(cnecs):
        reliability = cnec.reliability_margin or cnec.frm
        key = cnec.network_element_id, reliability, *map(astuple, cnec.thresholds)
        run_of.append(run := runs.setdefault(key, len(runs)))
        if run == len(distinct):
            distinct.append(list(_rows_of(crac, number, branches, parameters, points)))
        members.setdefault(cnec.contingency_id, []).append(number)

    table = np.array([row for rows in distinct for row in rows]).reshape(-1, len(_Row._fields)).T
    lengths = np.array([len(rows) for rows in distinct], dtype=np.intp)
    ends, lengths = np.cumsum(lengths)[run_of], lengths[run_of]
    optimized = np.array([cnec.optimized for cnec in cnecs], dtype=bool)
    monitored = np.array([cnec.monitored for cnec in cnecs], dtype=bool)
    instants = np.array([cnec.instant for cnec in cnecs], dtype=object)
    every_point, by_state, by_contingency = list(points), {}, {}
    for contingency, numbers in members.items():
        which, counts = np.repeat(numbers, lengths[numbers]), lengths[numbers]
        rows = np.repeat(ends[numbers] - np.cumsum(counts), counts) + np.arange(len(which))
        point, direction, limit, side, amperes = table[:, rows]
        own, place = _in_order_seen(point.astype(np.intp))
        by_contingency[contingency] = [every_point[number] for number in own.tolist()]
        for instant in dict.fromkeys(instants[numbers]):
            if (kept := (instants[which] == instant) & (limit < np.inf)).any():
                by_state[State(instant, contingency)] = Thresholds(
                    place[kept],
                    which[kept],
                    direction[kept],
                    limit[kept],
                    optimized[which[kept]],
                    monitored[which[kept]],
                    side[kept].astype(np.intp),
                    amperes[kept],
                )
    return by_state, by_contingency


def _in_order_seen(values: Ints) -> tuple[Ints, Ints]:
    """Return the distinct values as they first come, and each value's place among those."""
    distinct, firsts, places = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return distinct[order], np.argsort(order)[places]


def _rows_of(
    crac: Crac, number: int, branches: Branches, parameters: Parameters, points: dict[Point, int]
) -> Iterator[_Row]:
    """Yield both directions of each of a CNEC's thresholds. A new point joins the `points`."""
    cnec, in_megawatts = crac.content.flow_cnecs[number], parameters.unit == "MW"
    element = cnec.network_element_id
    for threshold in cnec.thresholds:
        side = _SIDES.get(threshold.side or threshold.rule) or _side_by_voltage(
            threshold, element, branches
        )
        scale, reliability = 1.0, cnec.reliability_margin or cnec.frm
        amperes = branches.amperes_per_megawatt(element, side)
        if not (in_megawatts and threshold.unit == "megawatt"):
            scale = _in_amperes(crac, number, threshold, side, amperes, branches)
            if in_megawatts:
                scale /= amperes
            else:
                reliability *= amperes
        point = points.setdefault(branches.point(element, side, parameters.dc), len(points))
        for direction, bound in ((1.0, threshold.max), (-1.0, threshold.min)):
            limit = np.inf
            if bound is not None and direction * bound < _NO_LIMIT:
                limit = direction * bound * scale - reliability
            yield _Row(point, direction, limit, side, amperes)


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
