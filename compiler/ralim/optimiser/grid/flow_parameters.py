"""OpenLoadFlow's parameters, from those of OpenRAO's file."""

from __future__ import annotations

import json
from typing import Any

from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.powsybl import explained, library

_OLD_COMPONENT_MODES = {"MAIN": "MAIN_CONNECTED", "ALL": "ALL_CONNECTED"}


def load_flow_parameters(parameters: Parameters, dc: bool) -> Any:
    """Return pypowsybl's load-flow parameters, for DC or for AC."""
    loadflow = library().loadflow
    with explained("read the load-flow parameters", parameters.source, "bad-value"):
        settings = loadflow.Parameters()
        if parameters.load_flow is not None:
            written = _version_first(_with_component_mode(parameters.load_flow))
            settings = loadflow.Parameters.from_json(json.dumps(written))
    settings.dc = dc
    # These would let a parameter file write to disk, or carry state from one run to the next.
    settings.write_slack_bus = False
    for key in ("debugDir", "networkCacheEnabled"):
        settings.provider_parameters.pop(key, None)
    # As in the sensitivity analysis, which is all that OpenRAO runs. In the other mode, the first
    # of two parallel lines with no impedance carries the flow of both.
    settings.provider_parameters["lowImpedanceBranchMode"] = "REPLACE_BY_MIN_IMPEDANCE_LINE"
    if dc:
        settings.provider_parameters["slackDistributionFailureBehavior"] = "LEAVE_ON_SLACK_BUS"
    return settings


def _with_component_mode(written: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters with the old names of `connectedComponentMode` brought up to date."""
    mode = written.get("connectedComponentMode")
    if not isinstance(mode, str) or mode not in _OLD_COMPONENT_MODES:
        return written
    return written | {"connectedComponentMode": _OLD_COMPONENT_MODES[mode]}


def _version_first(value: Any) -> Any:
    """PowSyBl reads an object's keys in order, and needs its version before the rest."""
    if not isinstance(value, dict):
        return value
    return {key: _version_first(value[key]) for key in sorted(value, key="version".__ne__)}
