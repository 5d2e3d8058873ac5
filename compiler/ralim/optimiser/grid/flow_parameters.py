"""OpenLoadFlow's parameters, from those of OpenRAO's file."""

from __future__ import annotations

import json
from typing import Any

from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.powsybl import explained, library, load_flow_module

_OLD_COMPONENT_MODES = {"MAIN": "MAIN_CONNECTED", "ALL": "ALL_CONNECTED"}
_OWN = "open-load-flow-parameters"
_THROWS = "throwsExceptionInCaseOfSlackDistributionFailure"
_RENAMED = {
    "incrementalTransformerVoltageControlOuterLoopMaxTapShift": (
        "incrementalTransformerRatioTapControlOuterLoopMaxTapShift"
    ),
    "reactivePowerRemoteControl": "generatorReactivePowerRemoteControl",
    "maxIteration": "maxNewtonRaphsonIterations",
}


def load_flow_parameters(parameters: Parameters, dc: bool) -> Any:
    """Return pypowsybl's load-flow parameters, for DC or for AC."""
    loadflow = load_flow_module()
    with explained("read the load-flow parameters", parameters.source, "bad-value"):
        settings = loadflow.Parameters()
        if parameters.load_flow is not None:
            written = _version_first(_up_to_date(parameters.load_flow)[0])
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


def unknown_load_flow_keys(parameters: Parameters) -> list[str]:
    """Return the load-flow settings that today's OpenLoadFlow has no name for."""
    return _up_to_date(parameters.load_flow or {})[1]


def _up_to_date(written: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the parameters under today's names, and the keys that had to be taken out."""
    mode, extensions = written.get("connectedComponentMode"), written.get("extensions")
    if isinstance(mode, str) and mode in _OLD_COMPONENT_MODES:
        written = written | {"connectedComponentMode": _OLD_COMPONENT_MODES[mode]}
    if not isinstance(extensions, dict) or not isinstance(own := extensions.get(_OWN, {}), dict):
        return written, []
    renamed = {_RENAMED[key]: value for key, value in own.items() if key in _RENAMED}
    if isinstance(throws := own.get(_THROWS), bool):
        renamed["slackDistributionFailureBehavior"] = "THROW" if throws else "LEAVE_ON_SLACK_BUS"
    known = set(library().loadflow.get_provider_parameters_names("OpenLoadFlow"))
    kept = renamed | {key: value for key, value in own.items() if key in known}
    unknown = [key for key in own if key not in {*known, *_RENAMED, _THROWS}]
    unknown += [name for name in extensions if name != _OWN]
    return written | {"extensions": {_OWN: kept} if _OWN in extensions else {}}, unknown


def _version_first(value: Any) -> Any:
    """PowSyBl reads an object's keys in order, and needs its version before the rest."""
    if not isinstance(value, dict):
        return value
    return {key: _version_first(value[key]) for key in sorted(value, key="version".__ne__)}
