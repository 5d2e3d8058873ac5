"""A rule of each kind across hours, and the same rows written by hand in linopy."""

from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr

RULES = """
max_ra <= 5
max_ra <= 1 on curative during 22:00-06:00
max_changes <= 4
max_changes per tso, day <= 8
max_starts per action, day <= 2
sum(increase of changes where kind is injection) per action <= 5 MW
sum(steps of changes where kind is pst) per action, day <= 20
count(times of changes) per day <= 3
max_changes per action <= 1 over 3 h
sum(increase of actions where kind is injection) per day <= 60 MWh
min_on 3 h for actions
min_off 90 min for actions
max_on 4 h for actions
"""
TOP_TAP, DEGREES_A_TAP = 16, 0.5


class Data(NamedTuple):
    """The first half of the actions are redispatch, and the others PSTs. All start at 0."""

    times: pd.DatetimeIndex
    actions: pd.Index
    contingencies: pd.Index
    tso_of: np.ndarray
    is_pst: np.ndarray
    reach: np.ndarray


def make_data(times=96, actions=200, contingencies=20, tsos=10):
    number = np.arange(actions)
    is_pst = number >= actions // 2
    return Data(
        pd.date_range("2026-01-14", periods=times, freq="15min", name="time"),
        pd.Index([f"ra{n}" for n in number], name="action"),
        pd.Index([f"co{n}" for n in range(contingencies)], name="contingency"),
        number % tsos,
        is_pst,
        np.where(is_pst, TOP_TAP * DEGREES_A_TAP, 10.0 + number % 7),
    )


def with_linopy(data):
    """Return the model, and its preventive and curative set-points."""
    model, time, action = linopy.Model(), data.times, data.actions
    add, hold = model.add_variables, model.add_constraints
    units, psts = action[~data.is_pst], action[data.is_pst]
    reach = xr.DataArray(data.reach, [action])
    tso = xr.DataArray(data.tso_of, [action], name="tso")
    date = xr.DataArray(time.normalize(), [time], name="date")
    now, later = [time, action], [time, data.contingencies, action]

    def before(variable):
        return variable.to_linexpr().shift(time=1).fillna(0)

    def last(steps, variable):
        return variable.rolling(time=steps, min_periods=1).sum()

    def daily(expression):
        return expression.groupby(date).sum()

    def parts(move, size, binary):
        up, down = (add(0, coords=[move.indexes[name] for name in move.coord_dims]) for _ in "ud")
        hold(move - up + down == 0)
        hold(up + down - size * binary <= 0)
        return up, down

    setpoint, used = add(-reach, reach, now), add(coords=now, binary=True)
    curative, used_later = add(-reach, reach, later), add(coords=later, binary=True)
    up, down = parts(setpoint.to_linexpr(), reach, used)
    parts(curative - setpoint, 2 * reach, used_later)

    # The durations gain from a use, which must therefore be a real move.
    variation, rises = add(0, coords=now), add(coords=now, binary=True)
    hold(variation - up - down == 0)
    hold(up - reach * rises <= 0)
    hold(down + reach * rises <= reach)
    hold(variation - xr.DataArray(np.where(data.is_pst, DEGREES_A_TAP, 1), [action]) * used >= 0)

    tap = add(-TOP_TAP, TOP_TAP, [time, psts], integer=True)
    hold(setpoint.sel(action=psts) - DEGREES_A_TAP * tap <= 0)
    hold(setpoint.sel(action=psts) - DEGREES_A_TAP * tap >= 0)
    power, increase = setpoint.sel(action=units), add(0, coords=[time, units])
    hold(increase - power >= 0)

    changed, started, stopped = add(coords=now, binary=True), add(0, 1, now), add(0, 1, now)
    rise, _ = parts(power - before(power), 2 * reach.sel(action=units), changed.sel(action=units))
    taps_up, taps_down = parts(tap - before(tap), 2 * TOP_TAP, changed.sel(action=psts))
    from_second = {"time": slice(1, None)}
    hold(started - used + before(used) >= 0)
    hold((stopped + used - before(used)).isel(from_second) >= 0)
    busy = add(0, 1, [time])
    hold(busy - changed >= 0)

    hold(used.sum("action") <= 5)
    hold(used_later.sum("action") <= 5)
    hold(used_later.sel(time=time[(time.hour >= 22) | (time.hour < 6)]).sum("action") <= 1)
    hold(changed.sum("action") <= 4)
    hold(daily(changed.groupby(tso).sum()) <= 8)
    hold(daily(started) <= 2)
    hold(rise <= 5)
    hold(daily(taps_up + taps_down) <= 20)
    hold(daily(busy) <= 3)
    hold(last(12, changed).isel(from_second) <= 1)
    hold(daily(0.25 * increase.sum("action")) <= 60)
    hold(last(12, started) - used <= 0)
    hold(last(6, stopped.isel(from_second)) + used.isel(from_second) <= 1)
    hold(last(17, used).isel(time=slice(16, None)) <= 16)
    return model, setpoint, curative
