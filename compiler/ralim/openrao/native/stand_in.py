"""A made-up CRAC, for rules that are exported into creation parameters with no CRAC given."""

from __future__ import annotations

from typing import Any

from ralim.base.diagnostics import InputError
from ralim.ir.binding import mentions
from ralim.ir.model import RuleSet
from ralim.ir.selectors import Name
from ralim.openrao.crac import Crac
from ralim.openrao.json_file import GeneratedJson
from ralim.openrao.limits import KEY
from ralim.openrao.native.creation_parameters import CreationParameters
from ralim.openrao.native.json_writer import encoded
from ralim.openrao.native.nc import NcDocument

#: It stands for every TSO and contingency that the rules do not name.
ANY_OTHER = "(any other)"


def stand_in_crac(rules: RuleSet, parameters: CreationParameters) -> Crac:
    """It has a PST and a network action of each TSO, and they are available everywhere."""

    def named(subject: str) -> list[str]:
        found = (name for rule in rules.rules for what, name in mentions(rule) if what == subject)
        return [*dict.fromkeys(name.text for name in found if isinstance(name, Name)), ANY_OTHER]

    curative = _curative_instants(parameters)
    kinds = {each: each for each in ("preventive", "outage", "auto")}
    kinds |= dict.fromkeys(curative, "curative")
    usage = {"onInstantUsageRules": [{"instant": id} for id in ("preventive", *curative)]}
    content = {
        "type": "CRAC",
        "version": "2.9",
        "instants": [{"id": id, "kind": kind} for id, kind in kinds.items()],
        KEY: parameters.limits,
        "contingencies": [{"id": id} for id in named("contingency")],
        "pstRangeActions": [
            {"id": f"PST of {tso}", "operator": tso, "networkElementId": tso, **usage}
            for tso in named("tso")
        ],
        "networkActions": [
            {"id": f"switching of {tso}", "operator": tso, **usage} for tso in named("tso")
        ],
    }
    return Crac(GeneratedJson(parameters.name or "", encoded(content)))


def _curative_instants(parameters: CreationParameters) -> list[str]:
    """Only the NC format has several, and its settings name them."""
    listed: Any = parameters.settings(NcDocument.extension).get("curative-instants", [])
    try:
        in_order = sorted(listed, key=lambda each: each["application-time"])
        return [str(each["name"]) for each in in_order] or ["curative"]
    except (KeyError, TypeError):
        place = ("extensions", NcDocument.extension, "curative-instants")
        message = "a list of objects with a `name` and an `application-time` is needed"
        raise InputError(parameters.file.fault(place, message)) from None
