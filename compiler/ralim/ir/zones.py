"""The time zones that a rule file can name."""

from __future__ import annotations

from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from ralim.ir.spelling import folded


@cache
def zone_names() -> dict[str, str]:
    """Each name of the IANA database, by its folded spelling."""
    # `localtime` would make a rule mean something else on each machine.
    return {folded(key): key for key in sorted(available_timezones() - {"localtime"})}


def zone_named(name: str) -> ZoneInfo | None:
    key = zone_names().get(folded(name.strip()))
    return ZoneInfo(key) if key else None
