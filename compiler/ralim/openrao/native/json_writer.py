"""A JSON CRAC, written from OpenRAO's tables and what the document adds to them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import msgspec

from ralim.openrao.limits import KEY
from ralim.openrao.native.document import Supplement
from ralim.openrao.native.tables import Row, Tables, UsageRule

# The last version that holds `max-tso`. Every OpenRAO since 7.0 loads it.
_VERSION = "2.9"
# OpenRAO gives the largest number of its type for an open end.
_OPEN_END = 2**31 - 1
_SIDES = {"ONE": 1, "TWO": 2}
_PER_TSO_LIMITS = {
    "max-topo-per-tso": "max_topological_actions_per_tso_usage_limits",
    "max-pst-per-tso": "max_pst_actions_per_tso_usage_limits",
    "max-ra-per-tso": "max_remedial_actions_per_tso_usage_limits",
    "max-elementary-actions-per-tso": "max_elementary_actions_per_tso_usage_limits",
}
_ELEMENTARY_ACTIONS = {
    "terminalsConnectionActions": "terminal_connection_actions",
    "phaseTapChangerTapPositionActions": "pst_tap_position_actions",
    "generatorActions": "generator_actions",
    "loadActions": "load_actions",
    "danglingLineActions": "boundary_line_actions",
    "shuntCompensatorPositionActions": "shunt_compensator_position_actions",
    "switchActions": "switch_actions",
    "switchPairs": "switch_pairs",
}

Json = dict[str, Any]


def crac_json(
    id: str,
    time: datetime | None,
    tables: Tables,
    supplement: Supplement,
    limits: list[Json],
) -> Json:
    """Return the CRAC less the range actions whose usage rules are unknown."""
    elements, writer = tables.grouped("contingency_elements"), _Writer(tables, supplement)
    # OpenRAO needs the keys in this order.
    return _given(
        {
            "type": "CRAC",
            "version": _VERSION,
            "info": "Converted by ralim",
            "id": id,
            "name": id,
            "timestamp": time and time.isoformat(timespec="seconds"),
            "instants": [{"id": id, "kind": kind.upper()} for id, kind in tables.instants.items()],
            KEY: limits,
            "networkElementsNamePerId": {},
            "contingencies": [
                {"id": id, "networkElementsIds": [e["network_element_id"] for e in elements[id]]}
                for id in tables.contingencies
            ],
            "flowCnecs": writer.cnecs("flow_cnecs"),
            "angleCnecs": writer.cnecs("angle_cnecs"),
            "voltageCnecs": writer.cnecs("voltage_cnecs"),
            "pstRangeActions": writer.range_actions("pst_range_actions"),
            "hvdcRangeActions": writer.range_actions("hvdc_range_actions"),
            "injectionRangeActions": writer.range_actions("injection_range_actions"),
            "networkActions": writer.network_actions(),
        }
    )


def encoded(content: Json) -> bytes:
    return msgspec.json.format(msgspec.json.encode(content), indent=2) + b"\n"


def actions_that_do_nothing(content: Json) -> list[str]:
    """Return the network actions with no elementary action that the tables show."""
    actions = content.get("networkActions", ())
    return [each["id"] for each in actions if each.keys().isdisjoint(_ELEMENTARY_ACTIONS)]


class _Writer:
    def __init__(self, tables: Tables, supplement: Supplement) -> None:
        self._tables, self._supplement = tables, supplement
        self._thresholds = tables.grouped("thresholds")

    def cnecs(self, table: str) -> list[Json]:
        return [
            _given(
                {
                    **_fields(row),
                    "thresholds": list(map(_threshold, self._thresholds[id])),
                    "extensions": self._loop_flow(id),
                }
            )
            for id, row in self._tables.by_id(table).items()
        ]

    def range_actions(self, table: str) -> list[Json]:
        ranges, keys = map(self._tables.grouped, ("ranges", "network_element_ids_and_keys"))
        rules = self._supplement.usage_rules
        return [
            _given(
                {
                    **_action(row, rules[id]),
                    **_fields(row, "network_element_id", "group_id"),
                    "networkElementIdsAndKeys": {
                        each["network_element_id"]: each["distribution_key"]
                        for each in keys.get(id, ())
                    }
                    or None,
                    "ranges": list(_ranges(ranges.get(id, ()), "initial_tap" in row)),
                }
            )
            for id, row in self._tables.by_id(table).items()
            if id in rules
        ]

    def network_actions(self) -> list[Json]:
        rules = self._tables.network_action_rules() | self._supplement.usage_rules
        parts = {key: self._tables.grouped(table) for key, table in _ELEMENTARY_ACTIONS.items()}
        return [
            _action(row, rules[id])
            | {
                key: [_fields(part, *list(part)[1:]) for part in by_action[id]]
                for key, by_action in parts.items()
                if id in by_action
            }
            for id, row in self._tables.by_id("network_actions").items()
        ]

    def _loop_flow(self, cnec: str) -> Json | None:
        if (share := self._supplement.loop_flow_thresholds.get(cnec)) is None:
            return None
        return {
            "LoopFlowThreshold": {"inputThreshold": share, "inputThresholdUnit": "percent_imax"}
        }


def limits_in(tables: Tables) -> Iterator[Json]:
    """Yield the usage limits that the tables show. OpenRAO has dropped `max-tso`."""
    totals = {r["instant"]: r["value"] for r in tables.rows("max_remedial_actions_usage_limits")}
    for instant in tables.instants:
        entry: Json = {"max-ra": totals[instant]} if instant in totals else {}
        for key, table in _PER_TSO_LIMITS.items():
            rows = (row for row in tables.rows(table) if row["instant"] == instant)
            if by_tso := dict(sorted((row["tso"], row["value"]) for row in rows)):
                entry[key] = by_tso
        if entry:
            yield {"instant": instant, **entry}


def _threshold(row: Row) -> Json:
    side = _SIDES.get(row["side"])
    return _given({"unit": row["unit"].lower(), **_fields(row, "min", "max"), "side": side})


def _ranges(rows: Iterable[Row], is_in_taps: bool) -> Iterator[Json]:
    for row in rows:
        ends = {
            end: int(row[end]) if is_in_taps else row[end]
            for end in ("min", "max")
            if row[end] is not None and abs(row[end]) < _OPEN_END
        }
        if ends:
            # Only a PST's range has a type in this version. The importers' others are absolute.
            yield ends | ({"rangeType": _camel(row["range_type"].lower())} if is_in_taps else {})


def _action(row: Row, rules: Iterable[UsageRule]) -> Json:
    def number(column: str) -> float | None:  # a PST's costs come as texts
        return None if row.get(column) is None else float(row[column])

    costs = _given({way: number(f"variation_cost_{way}") for way in ("up", "down")})
    action = {
        **_fields(row, "id", "name", "operator"),
        "speed": None if row["speed"] is None else int(row["speed"]),
        "activationCost": number("activation_cost"),
        "variationCosts": costs or None,
    }
    for rule in sorted(set(rules), key=str):
        if rule.cnec:
            key, details = "onConstraintUsageRules", {"cnecId": rule.cnec}
        elif rule.country:
            key = "onFlowConstraintInCountryUsageRules"
            details = _given({"contingencyId": rule.contingency, "country": rule.country})
        elif rule.contingency:
            key, details = "onContingencyStateUsageRules", {"contingencyId": rule.contingency}
        else:
            key, details = "onInstantUsageRules", {}
        action.setdefault(key, []).append({"instant": rule.instant, **details})
    return _given(action)


def _fields(row: Row, *columns: str) -> Json:
    """Return the cells that are filled, under the keys of a JSON CRAC. The default is all."""
    return _given({_camel(column): row.get(column) for column in columns or row})


def _given(fields: Json) -> Json:
    return {key: value for key, value in fields.items() if value is not None and value != []}


def _camel(name: str) -> str:
    first, *others = name.split("_")
    return first + "".join(map(str.title, others))
