"""Drawn rules on weeks, weekdays, rates and a table by the hour, as in `drawn_day_rules`."""

from datetime import timedelta
from itertools import product

import numpy as np

from support.drawn_day_rules import Rule

KINDS = ("per week", "weekdays", "rate", "price", "bound", "condition", "group", "duration")
_CELLS = {"price": (0, 1, 2, 5), "most": (0, 1, np.nan), "crew": (1, 2), "rest": (0.5, 2, np.nan)}
#: The drawn days run from a Sunday night into Monday.
_DURING = {
    "sat, sun": lambda time: time.weekday() == 6,
    "mon-fri": lambda time: time.weekday() == 0,
    "sun 23:45-01:00": lambda time: (time.hour, time.minute) >= (23, 45) or time.hour < 1,
}
_ALONE = "where kind is not injection"


def draw_table(chance, day):
    """Each column by time and action. A row is often the same as the one before."""
    table = {}
    for name, values in _CELLS.items():
        cells = table[name] = np.zeros((len(day.times), len(day.actions)))
        for time, action in product(*map(range, cells.shape)):
            is_kept = time and chance.random() < 0.4
            cells[time, action] = cells[time - 1, action] if is_kept else chance.choice(values)
    return table


def table_text(day):
    """The last time comes first, and the first time's rows have an empty time."""
    lines = ["id,time," + ",".join(day.table)]
    for (time, when), number in product(enumerate(day.times), np.flatnonzero(day.sizes == 1)):
        cells = (f"{each[time, number]:g}".replace("nan", "") for each in day.table.values())
        lines.insert(1, ",".join([day.actions[number].id, f"{when}" * bool(time), *cells]))
    return "\n".join(lines)


def draw_rule(chance, day, kind):
    times, table, alone, pick = day.times, day.table, day.sizes == 1, chance.choice
    bound, of = pick([1, 1, 2, 3]), pick(["actions", "changes", "starts"])

    def members(days):
        return getattr(days, of.replace("actions", "used")) * alone

    def by_week(amounts):
        weeks = np.array([time.isocalendar().week for time in times])
        return np.equal.outer(weeks, weeks).astype(float) @ amounts

    def at_most(values, bounds):
        return ~(values > bounds + 1e-9).reshape(len(values), -1).any(axis=1)

    match kind:
        case "per week":
            text = f"count({of} {_ALONE}) per action, week <= {bound}"
            return Rule(kind, text, lambda days: at_most(by_week(members(days)), bound))
        case "weekdays":
            during = pick(list(_DURING))
            is_covered = [_DURING[during](time) for time in times]
            text = f"forbid actions {_ALONE} on preventive during {during}"
            return Rule(kind, text, lambda days: at_most((days.used * alone)[:, is_covered], 0))
        case "rate":
            steps = np.diff([(time - times[0]) / timedelta(hours=1) for time in times])
            bounds = bound * np.array([steps[0], *steps])
            text = f"sum(steps of changes where kind is pst) <= {bound} taps/h"
            return Rule(kind, text, lambda days: at_most(days.steps[:, :, 0], bounds))
        case "price":
            text = f"sum(price of {of} {_ALONE}) per week <= {2 * bound}"
            spent = lambda days: (members(days) * table["price"]).sum(axis=2, keepdims=True)  # noqa: E731
            return Rule(kind, text, lambda days: at_most(by_week(spent(days)), 2 * bound))
        case "bound":
            text = f"count({of} {_ALONE}) per action <= most on preventive"
            return Rule(kind, text, lambda days: at_most(members(days), table["most"]))
        case "condition":
            text, is_dear = "forbid actions where price > 2 on preventive", table["price"] > 2
            return Rule(kind, text, lambda days: at_most(days.used * alone * is_dear, 0))
        case "group":
            crews = [table["crew"] == crew for crew in _CELLS["crew"]]
            busy = lambda days: np.stack([(members(days) * c).sum(axis=2) for c in crews], 2)  # noqa: E731
            text = f"count({of}) per crew, week <= {bound}"
            return Rule(kind, text, lambda days: at_most(by_week(busy(days)), bound))

    def lasts(days):
        is_broken = np.zeros_like(days.used[:, 0])
        for first, last in product(range(len(times)), repeat=2):
            hours = (times[last] - times[first]) / timedelta(hours=1)
            is_due = (hours >= 0) & (hours < table["rest"][first])
            is_broken |= days.starts[:, first] & ~days.used[:, last] & is_due & alone
        return ~is_broken.any(axis=1)

    return Rule(kind, "min_on rest for actions", lasts)
