"""Zonal PTDFs, and the two things that they give: PTDF sums and commercial flows.

The parameter file says for each whether it follows the actions. What is reported comes from
OpenLoadFlow's sensitivity analysis. For the search, the PTDFs of any other topology are a few more
columns of the DC model, wherever that model has OpenLoadFlow's PTDFs with no action.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Floats, Ints
from ralim.openrao.parameters import Approximation, Parameters
from ralim.optimiser.grid.connectivity import Connectivity
from ralim.optimiser.grid.dc_flows import SAME_FLOW, DcFlows
from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.monitoring import Monitoring
from ralim.optimiser.grid.sensitivity import Question, SensitivityAnalysis
from ralim.optimiser.grid.situation import Settings, Situation
from ralim.optimiser.grid.staging import Staging
from ralim.optimiser.grid.zones import Zones

#: PTDF sums that differ by less are the same.
SAME_SUM = 1e-6
# The size of the cache of the DC model's PTDFs, in situations.
_REMEMBERED = 2_000


class Zonal(NamedTuple):
    """By point, after any axes of a batch. Each is None unless the objective has it."""

    sums: Floats | None = None
    #: In the unit of the margins.
    commercial: Floats | None = None


class _Ptdfs(NamedTuple):
    """By point and zone: in MW per MW, and in A per MW."""

    power: Floats
    current: Floats


_Key = tuple[Settings, str | None]


class ZonalPtdfs:
    def __init__(
        self,
        zones: Zones,
        parameters: Parameters,
        analysis: SensitivityAnalysis,
        monitoring: Monitoring,
        staging: Staging,
        connectivity: Connectivity,
        dc: DcFlows,
        contingencies: Iterable[str | None],
        taps_only_shift: bool,
    ) -> None:
        """With `taps_only_shift`, no tap changes a PTDF."""
        self._taps_only_shift = taps_only_shift
        self.zones, self._parameters, self._analysis = zones, parameters, analysis
        self._monitoring, self._staging = monitoring, staging
        self._connectivity, self._dc = connectivity, dc
        self._untouched = [(Settings(), c) for c in dict.fromkeys(contingencies)]
        self._for_sums, self._for_commercial = parameters.approximations
        self._real: dict[_Key, _Ptdfs | None] = {}
        self._modelled: dict[_Key, _Ptdfs] = {}
        self._agrees: dict[str | None, bool] = {}

    def values(
        self, situations: Sequence[Situation], are_linear: Sequence[bool]
    ) -> list[Zonal | None]:
        """Return what the objective needs, or None where OpenLoadFlow's analysis fails.

        A situation whose flows are linear may get the DC model's, the same for all set-points.
        """
        wanted = [each for each in (self._for_sums, self._for_commercial) if each]
        if not wanted:
            return [Zonal()] * len(situations)
        found = [self._ptdfs(situations, are_linear, approximation) for approximation in wanted]
        pairs = zip(found[0], found[-1], strict=True)
        return [first and last and self._derived(first, last) for first, last in pairs]

    def commercial_flows(self, situations: Sequence[Situation]) -> list[Flows | None]:
        """Return OpenLoadFlow's commercial flows in both units, whether or not they are limited."""
        loop_flows, positions = self._parameters.loop_flows, self.zones.net_positions
        approximation = loop_flows.approximation if loop_flows else "FIXED_PTDF"
        found = self._ptdfs(situations, [False] * len(situations), approximation)
        return [its and Flows(its.power @ positions, its.current @ positions) for its in found]

    def of_batch(
        self, ptdfs: Floats, contingency: str | None, points: Ints | slice = slice(None)
    ) -> Zonal:
        """Return the values that follow the actions, from PTDFs by set, point and zone."""
        if not self._parameters.updates_ptdfs:
            return Zonal()
        both = self._in_both_units(ptdfs, contingency, points)
        pairs = zip(self._derived(both, both), self._parameters.approximations, strict=True)
        return Zonal(*(None if how == "FIXED_PTDF" else values for values, how in pairs))

    def model_agrees(self, contingency: str | None) -> bool:
        """Tell whether the DC model has OpenLoadFlow's values after a contingency, with no action.

        It may not where zones leave much to the slack, whose shares the model only estimates.
        """
        if contingency not in self._agrees:
            self._compute([*self._untouched, key := (Settings(), contingency)])
            real = self._real[key]
            own = self._from_model(key)
            self._agrees[contingency] = real is not None and are_same(
                self._derived(real, real), self._derived(own, own)
            )
        return self._agrees[contingency]

    def forget(self) -> None:
        self._modelled.clear()

    def _derived(self, for_sums: _Ptdfs, for_commercial: _Ptdfs) -> Zonal:
        sums = commercial = None
        if self._for_sums:
            sums = abs(for_sums.power @ self.zones.boundaries).sum(axis=-1)
        if self._for_commercial:
            in_unit = (
                for_commercial.power if self._parameters.unit == "MW" else for_commercial.current
            )
            commercial = in_unit @ self.zones.net_positions
        return Zonal(sums, commercial)

    def _ptdfs(
        self,
        situations: Sequence[Situation],
        are_linear: Sequence[bool],
        approximation: Approximation,
    ) -> list[_Ptdfs | None]:
        keys = []
        for (_, contingency, after), is_linear in zip(situations, are_linear, strict=True):
            if approximation == "FIXED_PTDF":
                after = Settings()
            elif is_linear or approximation == "UPDATE_PTDF_WITH_TOPO":
                after = after._replace(positions=())
            if self._taps_only_shift:
                after = self._staging.without_taps(after)._replace(toggled=after.toggled)
            keys.append(((after, contingency), is_linear and self._is_modelled(after, contingency)))
        self._compute([*self._untouched, *(key for key, is_modelled in keys if not is_modelled)])
        return [
            self._from_model(key) if is_modelled else self._real[key] for key, is_modelled in keys
        ]

    def _is_modelled(self, settings: Settings, contingency: str | None) -> bool:
        """With no action, OpenLoadFlow's own PTDFs are at hand."""
        return (
            self._parameters.dc
            and settings != Settings()
            and self._connectivity.keeps_injections(settings.toggled, contingency)
            and self.model_agrees(contingency)
        )

    def _from_model(self, key: _Key) -> _Ptdfs:
        if key not in self._modelled:
            if len(self._modelled) >= _REMEMBERED:
                del self._modelled[next(iter(self._modelled))]
            settings, contingency = key
            ptdfs = self._dc.zonal_ptdfs(Situation(settings, contingency, settings))
            self._modelled[key] = self._in_both_units(ptdfs, contingency)
        return self._modelled[key]

    def _in_both_units(
        self, power: Floats, contingency: str | None, points: Ints | slice = slice(None)
    ) -> _Ptdfs:
        rows = self._monitoring.rows(contingency)[points]
        return _Ptdfs(power, power * self._monitoring.amperes_per_megawatt[rows, None])

    def _compute(self, keys: Iterable[_Key]) -> None:
        batches: dict[Settings, list[str | None]] = {}
        for settings, contingency in dict.fromkeys(key for key in keys if key not in self._real):
            batches.setdefault(settings, []).append(contingency)
        for settings, contingencies in batches.items():
            with self._staging.borrowed(settings):
                self._analyse(settings, contingencies)

    def _analyse(self, settings: Settings, contingencies: list[str | None]) -> None:
        question = Question(self._monitoring.all_rows(contingencies), list(self.zones.keys))
        if not len(question.rows):
            nothing = np.zeros((0, len(self.zones.keys)))
            self._real |= {(settings, c): _Ptdfs(nothing, nothing) for c in contingencies}
            return
        answers = self._analysis.zonal(contingencies, question, self.zones.keys)
        if not answers and len(contingencies) > 1:  # one bad contingency fails the whole analysis
            for contingency in contingencies:
                self._analyse(settings, [contingency])
            return
        for contingency in contingencies:
            ptdfs = None
            if contingency in answers:
                places = np.searchsorted(question.rows, self._monitoring.rows(contingency))
                ptdfs = _Ptdfs(*(each[places] for each in answers[contingency]))
            self._real[settings, contingency] = ptdfs


def are_same(first: Zonal | None, second: Zonal | None) -> bool:
    if first is None or second is None:
        return first is second
    return all(
        one is None or other is None or abs(one - other).max(initial=0) <= tolerance
        for one, other, tolerance in zip(first, second, (SAME_SUM, SAME_FLOW), strict=True)
    )
