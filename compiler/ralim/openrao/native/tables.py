"""What pypowsybl tells of a CRAC that OpenRAO has imported, as plain rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple

#: An empty cell is None.
Row = dict[str, Any]

RANGE_TABLES = ("pst_range_actions", "hvdc_range_actions", "injection_range_actions")
_CNEC_TABLES = ("flow_cnecs", "angle_cnecs", "voltage_cnecs")
_CONDITIONAL_RULE_TABLES = (
    "on_contingency_state_usage_rules",
    "on_constraint_usage_rules",
    "on_flow_constraint_in_country_usage_rules",
)


class UsageRule(NamedTuple):
    """With an instant alone, the action is available in every state of that instant."""

    instant: str
    contingency: str | None = None
    cnec: str | None = None
    country: str | None = None


class Tables:
    def __init__(self, read: Callable[[str], list[Row]]) -> None:
        """`read` takes the name of one of pypowsybl's `get_` methods, without that prefix."""
        self.rows = cache(read)

    def by_id(self, *tables: str) -> dict[str, Row]:
        """Return the rows in the order of their ids, since Java's own order is by chance."""
        return dict(sorted((row["id"], row) for table in tables for row in self.rows(table)))

    def grouped(self, table: str) -> dict[str, list[Row]]:
        """Return the rows of a table that has several for one id."""
        groups: dict[str, list[Row]] = {}
        for row in sorted(self.rows(table), key=lambda row: list(map(str, row.values()))):
            groups.setdefault(row["id"], []).append(row)
        return groups

    @cached_property
    def instants(self) -> dict[str, str]:
        """The kind of each instant, in their order."""
        in_order = sorted(self.rows("instants"), key=lambda row: row["order"])
        return {row["id"]: row["kind"].lower() for row in in_order}

    @cached_property
    def contingencies(self) -> dict[str, Row]:
        return self.by_id("contingencies")

    @cached_property
    def cnecs(self) -> dict[str, Row]:
        return self.by_id(*_CNEC_TABLES)

    @cached_property
    def range_actions(self) -> dict[str, Row]:
        return self.by_id(*RANGE_TABLES)

    @cached_property
    def actions(self) -> dict[str, Row]:
        return self.by_id(*RANGE_TABLES, "counter_trade_range_actions", "network_actions")

    def rules_on(self, cnecs: Iterable[str], instant: str) -> list[UsageRule]:
        """Return a rule on each of these CNECs, but for those that come before the instant."""
        order = list(self.instants)
        return [
            UsageRule(instant, cnec=id)
            for id in cnecs
            if order.index(self.cnecs[id]["instant"]) >= order.index(instant)
        ]

    def network_action_rules(self) -> dict[str, list[UsageRule]]:
        """Return the usage rules of the network actions. Those of range actions are in no table."""
        rules: dict[str, list[UsageRule]] = {id: [] for id in self.by_id("network_actions")}
        # This table has a row for every rule, whatever its kind.
        outright = Counter((r["id"], r["instant"]) for r in self.rows("on_instant_usage_rules"))
        for row in (row for table in _CONDITIONAL_RULE_TABLES for row in self.rows(table)):
            outright[row["id"], row["instant"]] -= 1
            details = map(row.get, ("contingency_id", "cnec_id", "country"))
            rules.get(row["id"], []).append(UsageRule(row["instant"], *details))
        for id, instant in +outright:
            rules.get(id, []).append(UsageRule(instant))
        return rules
