"""Sensitivity analyses of the network as it stands, through OpenLoadFlow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ralim.optimiser.grid.branches import Branches, Point
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.outages import Slopes, after_outage
from ralim.optimiser.grid.powsybl import library, plain_reason
from ralim.optimiser.grid.thresholds import amperes_per_megawatt

# Below this power factor the current turns too sharply to be followed by its own derivative.
_LOADED = 0.9


class Question(NamedTuple):
    """The flows at some points, after some elements have tripped."""

    tripped: tuple[str, ...]
    points: tuple[Point, ...]


class Sensitivity:
    def __init__(self, network: Network, branches: Branches, load_flow_parameters: Any) -> None:
        self._network, self._branches = network, branches
        self._parameters, self._dc = load_flow_parameters, load_flow_parameters.dc
        self.last_failure = "it gives no result"

    def answer(self, questions: Sequence[Question], variables: list[str]) -> list[Slopes | None]:
        """In MW or A. None where the analysis fails."""
        found: dict[int, Slopes | None] = {}
        if self._dc and any(question.tripped for question in questions):
            found |= self._by_outage_factors(questions, variables)
        rest = [number for number in range(len(questions)) if number not in found]
        if rest:
            answers = self._analyse([questions[number] for number in rest], variables)
            for number, answer in zip(rest, answers, strict=True):
                found[number] = answer and answer._replace(is_sure=not questions[number].tripped)
        return [found[number] for number in range(len(questions))]

    def _by_outage_factors(
        self, questions: Sequence[Question], variables: list[str]
    ) -> dict[int, Slopes]:
        ends = self._closed_branches({id for question in questions for id in question.tripped})
        points = dict.fromkeys(point for question in questions for point in question.points)
        points |= dict.fromkeys(Point(id, 1, 1.0) for id in ends)
        row = {point: number for number, point in enumerate(points)}
        buses = dict.fromkeys(bus for pair in ends.values() for bus in pair)
        column = {bus: number for number, bus in enumerate(buses, len(variables))}
        (whole,) = self._analyse([Question((), tuple(points))], variables, list(buses))
        if whole is None:
            return {}
        base, found = Slopes(whole.flows, whole.by_variable[:, : len(variables)]), {}
        for number, (tripped, watched) in enumerate(questions):
            if all(id in ends for id in tripped):
                first, second = ([column[ends[id][side]] for id in tripped] for side in (0, 1))
                transfers = whole.by_variable[:, first] - whole.by_variable[:, second]
                own = np.array([row[Point(id, 1, 1.0)] for id in tripped], dtype=np.intp)
                slopes = after_outage(base, transfers, own, np.array([row[p] for p in watched]))
                if slopes is not None:
                    found[number] = slopes
        return found

    def _closed_branches(self, ids: set[str]) -> Mapping[str, tuple[str, str]]:
        """The buses at the ends of each of these branches that is in service."""
        columns = ("bus_breaker_bus1_id", "bus_breaker_bus2_id", "connected1", "connected2")
        table = self._network.table("branches", *columns)
        table = table[table.index.isin(ids) & table["connected1"] & table["connected2"]]
        return {id: (first, second) for id, first, second in table[list(columns[:2])].itertuples()}

    def _analyse(
        self, questions: Sequence[Question], variables: list[str], buses: Sequence[str] = ()
    ) -> list[Slopes | None]:
        """The slopes are those of the variables, and then of an injection at each bus."""
        kinds = {"AUTO_DETECT": variables} | (
            {"INJECTION_ACTIVE_POWER": list(buses)} if buses else {}
        )
        sensitivity = library().sensitivity
        analysis = (
            sensitivity.create_dc_analysis if self._dc else sensitivity.create_ac_analysis
        )()
        contexts = sensitivity.ContingencyContextType
        for number, (tripped, points) in enumerate(questions):
            if tripped:
                analysis.add_multiple_elements_contingency(list(tripped), str(number))
            quantities = ("ACTIVE_POWER",) if self._dc else ("ACTIVE_POWER", "CURRENT")
            for side, quantity, kind in product(
                sorted({p.side for p in points}), quantities, kinds
            ):
                analysis.add_factor_matrix(
                    [point.branch for point in points if point.side == side],
                    kinds[kind],
                    [str(number)] if tripped else [],
                    contexts.SPECIFIC if tripped else contexts.NONE,
                    getattr(sensitivity.SensitivityFunctionType, f"BRANCH_{quantity}_{side}"),
                    getattr(sensitivity.SensitivityVariableType, kind),
                    matrix_id=f"{number} {quantity} {side} {kind}",
                )
        try:
            result = analysis.run(self._network.handle, sensitivity.Parameters(self._parameters))
        except library().PyPowsyblError as failure:
            self.last_failure = plain_reason(str(failure))
            if len(questions) == 1:
                return [None]
            # One contingency can spoil them all.
            return [self._analyse([question], variables)[0] for question in questions]
        return [self._read(result, number, each, kinds) for number, each in enumerate(questions)]

    def _read(
        self, result: Any, number: int, question: Question, kinds: Mapping[str, list[str]]
    ) -> Slopes | None:
        points, tag = question.points, str(number) if question.tripped else None
        sides, width = np.array([point.side for point in points]), sum(map(len, kinds.values()))

        def read(quantity: str) -> Slopes | None:
            flows, slopes = np.zeros(len(points)), np.zeros((len(points), width))
            for side in np.unique(sides):
                names = [f"{number} {quantity} {side} {kind}" for kind in kinds]
                matrices = [result.get_sensitivity_matrix(name, tag) for name in names]
                if any(matrix is None for matrix in matrices):
                    return None
                slopes[sides == side] = np.vstack([matrix.to_numpy() for matrix in matrices]).T
                flows[sides == side] = result.get_reference_matrix(names[0], tag).to_numpy()[0]
            return Slopes(np.nan_to_num(flows), np.nan_to_num(slopes))

        power = read("ACTIVE_POWER")
        if power is None:
            return None
        signs = np.array([point.sign for point in points])
        power = Slopes(signs * power.flows, signs[:, None] * power.by_variable)
        if self._dc:
            return power
        current = read("CURRENT")
        if current is None:
            return None
        voltages = (self._branches.nominal_voltage(point.branch, point.side) for point in points)
        scale = np.array([amperes_per_megawatt(voltage) for voltage in voltages])
        direction = np.where(power.flows < 0, -1.0, 1.0)
        loaded = abs(power.flows) * scale > np.maximum(_LOADED * current.flows, 1.0)
        by_current, by_power = (
            direction[:, None] * current.by_variable,
            scale[:, None] * power.by_variable,
        )
        return Slopes(direction * current.flows, np.where(loaded[:, None], by_current, by_power))
