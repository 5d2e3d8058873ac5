"""What PowSyBl's import has made of a network's file, beyond what the file says or lacks."""

from __future__ import annotations

from fnmatch import fnmatchcase
from pathlib import Path

from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.powsybl import library

# PowSyBl tells a setting's default only as its configuration has changed it. These are the
# built-in defaults, by the last part of the setting's name.
_OFF = """
    throw-exception-if-extension-not-found repair-invalid-reactive-curve-limits
    only-selected-operational-limits-groups convert-boundary ensure-id-alias-unicity
    create-busbar-section-for-every-connectivity-node import-node-breaker-as-bus-breaker
    store-cgmes-conversion-context-as-network-extension store-cgmes-model-as-network-extension
    use-previous-values-during-update remove-properties-and-aliases-after-import
    use-detailed-dc-model silence-frequent-issues-warnings ignore-base-voltage HVDC-import-detailed
    force-all-elmTerms-as-busbars geodata ignore-node-breaker-topology
    combine-phase-angle-regulation
"""
_ON = """
    with-automation-systems convert-sv-injections import-control-areas decode-escaped-identifiers
    create-active-power-control-extension disconnect-boundary-line-if-boundary-side-is-disconnected
    cgm-with-subnetworks create-fictitious-voltage-level-for-every-node create-areas
"""
_EMPTY = "extensions minimal-validation-level post-processors areas-dc-xnodes"
_DEFAULTS = {
    **dict.fromkeys(_OFF.split(), "false"),
    **dict.fromkeys(_ON.split(), "true"),
    **dict.fromkeys(_EMPTY.split(), ""),
    "matpower.import.ignore-base-voltage": "true",
    "missing-permanent-limit-percentage": "100.0",
    "naming-strategy": "identity",
    "source-for-iidm-id": "mRID",
    "create-fictitious-switches-for-disconnected-terminals-mode": "ALWAYS",
    "cgm-with-subnetworks-defined-by": "MODELING_AUTHORITY",
    "boundary-location": "*CGMES?boundary",
    "powsybl-triplestore": "*",
    "cgm-with-subnetworks-thread-count": "*",
}


def configured_import_settings(network: Network) -> list[str]:
    """Return the settings for this network's format that PowSyBl's configuration has changed.

    They hold, since a CRAC's ids or a model's boundary may depend on them.
    """
    networks, formats = library().network, {"XIIDM"}
    # An IIDM file keeps the name of the format that it was converted from.
    if "iidm" not in Path(network.name).suffix.lower():
        formats |= {network.handle.source_format}.intersection(networks.get_import_formats())
    given = network.import_settings
    return [
        f"{name}: {value}"
        for each in sorted(formats)
        for name, value in networks.get_import_parameters(each)["default"].items()
        if (default := own_default(name)) is not None
        and name not in given
        and not fnmatchcase(value.strip("[]"), default)
    ]


def own_default(name: str) -> str | None:
    """Return a pattern for the value that an import setting has with no configuration."""
    return _DEFAULTS.get(name, _DEFAULTS.get(name.rpartition(".")[2]))


def models_without_ssh(network: Network) -> list[str]:
    """Return the authorities whose CGMES model has equipment and no steady-state hypothesis."""
    whole = network.handle
    lacking = set()
    for part in (whole, *map(whole.get_sub_network, whole.get_sub_networks().index)):
        models = part.get_extensions("cgmesMetadataModels")
        subsets = models["cgmes_subset"]
        if not (subsets == "STEADY_STATE_HYPOTHESIS").any():
            lacking.update(models["modeling_authority_set"][subsets == "EQUIPMENT"])
    return sorted(lacking)
