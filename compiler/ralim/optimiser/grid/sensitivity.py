"""OpenLoadFlow's sensitivity analysis, for many contingencies at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ralim.data.milp import Floats, Ints
from ralim.optimiser.grid.flow_parameters import sensitivity_parameters
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.powsybl import PROVIDER, in_background, library

# Below this power factor the current turns too sharply to be followed by its own derivative.
_LOADED = 0.9


class Outage(NamedTuple):
    """A contingency, and the ids of more branches and switches that trip with it."""

    contingency: str | None
    opened: tuple[str, ...] = ()


class Question(NamedTuple):
    #: The monitored points that are asked for.
    rows: Ints
    #: The ids of PSTs, injections and HVDC lines.
    variables: Sequence[str]


class Sensitivities(NamedTuple):
    """The flow at each point, and its change for each unit of each variable."""

    flows: Floats
    by_variable: Floats


#: A call that waits for an analysis to end. An outage whose analysis fails has no answer.
Answers = Callable[[], dict[Outage, Sensitivities]]


class SensitivityAnalysis:
    def __init__(
        self,
        network: Network,
        parameters: Any,
        contingencies: Mapping[str, Sequence[str]],
        monitoring: Monitoring,
    ) -> None:
        self._network, self._parameters = network, parameters
        self._contingencies, self._monitoring = contingencies, monitoring

    def run(
        self, contingencies: Iterable[str | None], question: Question, in_amperes: bool
    ) -> dict[str | None, Sensitivities]:
        """Answer the question after each contingency, on the network as it stands.

        A contingency for which the analysis fails is not in the result. All are asked the same,
        because in AC OpenLoadFlow is many times slower where each has its own factors.
        """
        analysis, names = self._with_outages(map(Outage, contingencies))
        quantities = ("ACTIVE_POWER", "CURRENT") if in_amperes else ("ACTIVE_POWER",)
        for quantity in quantities:
            self._add_factors(analysis, quantity, question, quantity)
        if (result := self._result(analysis, self._network)) is None:
            return {}
        answers = {}
        for outage, name in names.items():
            parts = [self._read(result, quantity, question, name) for quantity in quantities]
            if len(complete := [part for part in parts if part]) == len(parts):
                answers[outage.contingency] = self._signed(question.rows, *complete)
        return answers

    def zonal(
        self,
        contingencies: Iterable[str | None],
        question: Question,
        keys: Mapping[str, Mapping[str, float]],
    ) -> dict[str | None, tuple[Floats, Floats]]:
        """Return the PTDFs of the question's variables, which are zones with these keys.

        They are by point and zone, in MW and then in A. As in OpenRAO, a current's is always its
        own derivative, with the sign of the active power.
        """
        analysis, names = self._with_outages(map(Outage, contingencies))
        analysis.set_zones([library().sensitivity.Zone(id, dict(its)) for id, its in keys.items()])
        quantities = ("ACTIVE_POWER",) if self._parameters.dc else ("ACTIVE_POWER", "CURRENT")
        for quantity in quantities:
            self._add_factors(analysis, quantity, question, quantity)
        if (result := self._result(analysis, self._network)) is None:
            return {}
        answers, scale = {}, self._monitoring.amperes_per_megawatt[question.rows, None]
        for outage, name in names.items():
            parts = [self._read(result, quantity, question, name) for quantity in quantities]
            if len(complete := [part for part in parts if part]) == len(parts):
                power = self._signed(question.rows, complete[0])
                current = scale * power.by_variable
                if not self._parameters.dc:
                    current = (
                        np.where(power.flows < 0, -1.0, 1.0)[:, None] * complete[1].by_variable
                    )
                answers[outage.contingency] = power.by_variable, current
        return answers

    def start_each(self, questions: Mapping[Outage, Question], network: Network) -> Answers:
        """Start on each outage's own question, in MW, on the network or its twin as it stands."""
        analysis, names = self._with_outages(questions)
        for number, (outage, name) in enumerate(names.items()):
            context = ("SPECIFIC", [name]) if name else ("NONE", [])
            self._add_factors(analysis, str(number), questions[outage], "ACTIVE_POWER", *context)

        def answers() -> dict[Outage, Sensitivities]:
            if (result := self._result(analysis, network)) is None:
                return {}
            return {
                outage: self._signed(questions[outage].rows, power)
                for number, (outage, name) in enumerate(names.items())
                if (power := self._read(result, str(number), questions[outage], name))
            }

        return in_background(answers).result

    def _with_outages(self, outages: Iterable[Outage]) -> tuple[Any, dict[Outage, str | None]]:
        """Return a new analysis, and each outage's name in it: None where nothing trips."""
        sensitivity, is_dc = library().sensitivity, self._parameters.dc
        analysis = sensitivity.create_dc_analysis() if is_dc else sensitivity.create_ac_analysis()
        names: dict[Outage, str | None] = {}
        for outage in outages:
            lost = () if outage.contingency is None else self._contingencies[outage.contingency]
            elements = [*lost, *outage.opened]
            name = names[outage] = f"contingency {len(names)}" if elements else None
            if name:
                analysis.add_multiple_elements_contingency(elements, name)
        return analysis, names

    def _result(self, analysis: Any, network: Network) -> Any:
        parameters = sensitivity_parameters(self._parameters)
        try:
            return analysis.run(network.handle, parameters, PROVIDER)
        except library().PyPowsyblError:
            return None

    def _add_factors(
        self,
        analysis: Any,
        matrix: str,
        question: Question,
        quantity: str,
        context: str = "ALL",
        contingencies: Sequence[str] = (),
    ) -> None:
        sensitivity = library().sensitivity
        points = [self._monitoring.points[row] for row in question.rows.tolist()]
        for side in sorted({point.side for point in points}):
            analysis.add_factor_matrix(
                [point.branch for point in points if point.side == side],
                list(question.variables),
                list(contingencies),
                getattr(sensitivity.ContingencyContextType, context),
                getattr(sensitivity.SensitivityFunctionType, f"BRANCH_{quantity}_{side}"),
                matrix_id=f"{matrix} {side}",
            )

    def _read(
        self, result: Any, matrix: str, question: Question, contingency: str | None
    ) -> Sensitivities | None:
        sides = self._monitoring.side[question.rows]
        flows, by_variable = np.zeros(len(sides)), np.zeros((len(sides), len(question.variables)))
        for side in np.unique(sides):
            name = f"{matrix} {side}"
            if (values := result.get_sensitivity_matrix(name, contingency)) is None:
                return None
            by_variable[sides == side] = values.to_numpy().T
            flows[sides == side] = result.get_reference_matrix(name, contingency).to_numpy()[0]
        return Sensitivities(np.nan_to_num(flows), np.nan_to_num(by_variable))

    def _signed(
        self, rows: Ints, power: Sensitivities, current: Sensitivities | None = None
    ) -> Sensitivities:
        signs, scale = self._monitoring.sign[rows], self._monitoring.amperes_per_megawatt[rows]
        power = Sensitivities(signs * power.flows, signs[:, None] * power.by_variable)
        if current is None:
            return power
        direction = np.where(power.flows < 0, -1.0, 1.0)
        is_loaded = abs(power.flows) * scale > np.maximum(_LOADED * current.flows, 1.0)
        by_current = direction[:, None] * current.by_variable
        by_power = scale[:, None] * power.by_variable
        return Sensitivities(
            direction * current.flows, np.where(is_loaded[:, None], by_current, by_power)
        )
