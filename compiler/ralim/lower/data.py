"""The numbers behind the formulation's input data, for one layout."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ralim.data.case import SAME_SETPOINT
from ralim.data.milp import Flags, Floats
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Parameter, Trait, Variable
from ralim.ir.fields import COST, has_cost_attribute
from ralim.ir.model import Options
from ralim.lower.layout import Layout

CORRECTION_SHARE = 0.3
LEAST_MEGAWATTS = 1.0
#: The shortest real move of a PST that has no tap table.
LEAST_DEGREES = 0.1

# Within this share of a step from a straight line, the nearest point of the line is the tap.
_EVEN_ENOUGH = 0.2
# Just under a half, so that no angle counts as two taps.
_CELL_SHARE = 0.499


class Data:
    """Each parameter is the attribute of its name: by pair, by action, or by action and tap."""

    def __init__(self, layout: Layout, options: Options, exact_angles: bool) -> None:
        self.layout = layout
        self._table = layout.table
        self._on_taps = options.pst_model == "exact"
        self._approximated = options.pst_model == "approximated_integers"
        self._exact_angles = exact_angles

    def values(self, parameter: Parameter) -> Floats:
        values: Floats = getattr(self, parameter.name)
        return values

    def implied_bounds(self, variable: Variable) -> tuple[Floats | float, Floats | float]:
        """What the data fix beyond the declared bounds. A fixed variable becomes a constant."""
        layout, after = self.layout, self.layout.positions.after
        match variable:
            case sym.applied:
                is_no_use = layout.is_idle | layout.is_in_place
                return (~(layout.is_open | is_no_use)).astype(float), (~is_no_use).astype(float)
            case sym.kept:
                table = self._table
                is_available = table.available_at[0].copy()
                is_available[table.available_in.get(layout.case.preventive, [])] = True
                low, high = self.staying
                is_offered = (is_available & table.exists)[layout.action]
                return low * is_offered, high * is_offered
            case sym.setpoint:
                return after.low, after.high
            case sym.used:
                # Unknown data are NaN, which leaves the binary free.
                return (self._least_variation > 0).astype(float), 1.0 - (self.reach == 0)
            case sym.variation:
                return self._least_variation, np.inf
            case sym.up | sym.increase:
                return self._forced(after.low - layout.positions.before.high), np.inf
            case sym.down | sym.decrease:
                return self._forced(layout.positions.before.low - after.high), np.inf
            case sym.moves_up:
                least = self._forced(after.low - layout.positions.before.high)
                return np.sign(least), np.where(self.reach_up == 0, 0.0, 1.0)
            case sym.moves_down:
                least = self._forced(layout.positions.before.low - after.high)
                return np.sign(least), np.where(self.reach_down == 0, 0.0, 1.0)
            case sym.taps_up:
                before = layout.positions.before
                most = np.maximum(0.0, after.high_tap - before.low_tap)
                return self._forced(after.low_tap - before.high_tap), most
            case sym.taps_down:
                before = layout.positions.before
                most = np.maximum(0.0, before.high_tap - after.low_tap)
                return self._forced(before.low_tap - after.high_tap), most
            case sym.steps:
                before = layout.positions.before
                apart = np.fmax(after.low_tap - before.high_tap, before.low_tap - after.high_tap)
                return self._forced(apart), np.inf
            case sym.rises:
                return 1.0 * (self.reach_down == 0), 1.0 - ((self.reach_up == 0) & (self.reach > 0))
        return -np.inf, np.inf

    def has(self, trait: Trait) -> Flags:
        layout, table = self.layout, self._table
        positions, action = layout.positions, layout.action
        has_trait: Flags
        match trait:
            case "with_taps" | "without_taps":
                return np.equal(table.has_taps[action], trait == "with_taps")
            case "sharing" | "alone":
                return np.equal(layout.is_sharing, trait == "sharing")
            case "tapped":
                relative = np.isfinite(self.min_change) | np.isfinite(self.max_change)
                has_trait = (table.has_taps & relative)[action] & ~positions.stuck
            case "even":
                has_trait = self._even[action]
            case "uneven":
                has_trait = (table.has_taps & ~self._even)[action]
            case "follows_setpoint":
                has_trait = (positions.leader >= 0) & ~self._differs_from_leader
            case "follows_tap":
                has_trait = (positions.leader >= 0) & self._differs_from_leader
            case "may_start_apart":
                has_trait = positions.may_start_apart | self._differs_from_leader
            case "narrower":
                below = positions.before.low < self.range_minimum[action] - SAME_SETPOINT
                above = positions.before.high > self.range_maximum[action] + SAME_SETPOINT
                has_trait = (below | above) & ~positions.stuck
            case "shares_element":
                has_trait = (positions.previous >= 0) & (
                    layout.state[positions.previous] == layout.state
                )
        return has_trait & layout.is_open

    def move_range(self, in_taps: bool) -> tuple[Floats, Floats]:
        """The longest move down, which is negative, and the longest up."""
        before, after = self.layout.positions.before, self.layout.positions.after
        if in_taps:
            low = np.maximum(after.low_tap - before.high_tap, -self.tap_reach)
            return low, np.minimum(after.high_tap - before.low_tap, self.tap_reach)
        low = np.maximum(after.low - before.high, -self.reach_down)
        return low, np.minimum(after.high - before.low, self.reach_up)

    @property
    def in_place(self) -> Floats:
        return self.layout.is_in_place.astype(float)

    @cached_property
    def staying(self) -> tuple[Floats, Floats]:
        """Whether a switching that is in place surely stays, and whether it may."""
        layout, surely, possibly = self.layout, self.in_place, self.in_place
        made, possible = self.implied_bounds(sym.applied)
        for pair in np.flatnonzero(layout.is_in_place):
            place = layout.state[pair], self._table.opposed[layout.action[pair]]
            opposed = layout.pair_at[place][layout.present[place]]
            surely[pair], possibly[pair] = (
                not np.asarray(each)[opposed].any() for each in (possible, made)
            )
        return surely, possibly

    @cached_property
    def lowest(self) -> Floats:
        positions = self.layout.positions
        return np.minimum(positions.before.low, positions.after.low)

    @cached_property
    def highest(self) -> Floats:
        positions = self.layout.positions
        return np.maximum(positions.before.high, positions.after.high)

    @cached_property
    def reach_up(self) -> Floats:
        positions = self.layout.positions
        return self._reach(positions.after.high - positions.before.low, self._longest_move(True))

    @cached_property
    def reach_down(self) -> Floats:
        positions = self.layout.positions
        return self._reach(positions.before.high - positions.after.low, self._longest_move(False))

    @cached_property
    def reach(self) -> Floats:
        return np.maximum(self.reach_up, self.reach_down)

    @property
    def lowest_tap(self) -> Floats:
        return self.layout.positions.after.low_tap

    @property
    def highest_tap(self) -> Floats:
        return self.layout.positions.after.high_tap

    @cached_property
    def tap_reach(self) -> Floats:
        before, after = self.layout.positions.before, self.layout.positions.after
        apart = np.maximum(after.high_tap - before.low_tap, before.high_tap - after.low_tap)
        return self._reach(apart, np.maximum(self.max_change, -self.min_change))

    @cached_property
    def correction(self) -> Floats:
        return CORRECTION_SHARE * self._table.taps.average_step

    @cached_property
    def least_move(self) -> Floats:
        table = self._table
        step = table.taps.smallest_step
        if self._approximated:
            step = table.taps.average_step - self.correction
        without_taps = np.where(table.is_pst, LEAST_DEGREES, LEAST_MEGAWATTS)
        least = np.where(table.has_taps, step, without_taps)[self.layout.action]
        # An automaton's move is what it is, however short.
        return np.minimum(
            np.where(self.layout.is_open, least, self._least_applied(least)), self.reach
        )

    @property
    def elementary(self) -> Floats:
        return self._table.numbers("elementary_actions")

    @property
    def activation_cost(self) -> Floats:
        return self._table.numbers(
            COST if has_cost_attribute(self.layout.case) else "activation_cost"
        )

    @property
    def up_cost(self) -> Floats:
        return self._variation_cost("up_cost")

    @property
    def down_cost(self) -> Floats:
        return self._variation_cost("down_cost")

    @property
    def tap_origin(self) -> Floats:
        return self._table.taps.origin

    @property
    def tap_slope(self) -> Floats:
        return self._table.taps.slope

    @property
    def tap_spread(self) -> Floats:
        taps = self._table.taps
        return taps.spread if self._on_taps else _CELL_SHARE * abs(taps.slope)

    @cached_property
    def cell_low(self) -> Floats:
        return self._cell_edge(-1.0)

    @cached_property
    def cell_high(self) -> Floats:
        return self._cell_edge(1.0)

    @property
    def range_minimum(self) -> Floats:
        return self._table.numbers("minimum")

    @property
    def range_maximum(self) -> Floats:
        return self._table.numbers("maximum")

    @property
    def min_change(self) -> Floats:
        return self._table.numbers("min_change")

    @property
    def max_change(self) -> Floats:
        return self._table.numbers("max_change")

    @property
    def imbalance(self) -> Floats:
        return self._table.numbers("imbalance")[self.layout.action] * self.layout.is_open

    @cached_property
    def _even(self) -> Flags:
        taps = self._table.taps
        share = _EVEN_ENOUGH if self._on_taps and not self._exact_angles else 1e-9
        return (
            self._table.has_taps & (abs(taps.slope) > 0) & (taps.spread <= share * abs(taps.slope))
        )

    @cached_property
    def _differs_from_leader(self) -> Flags:
        """Aligned PSTs with different tables cannot share an angle, so they move by like taps."""
        layout, taps = self.layout, self._table.taps
        differs = np.zeros(layout.size, dtype=bool)
        followers = np.flatnonzero(layout.positions.leader >= 0)
        follower, leader = (
            layout.action[followers],
            layout.action[layout.positions.leader[followers]],
        )
        same = np.isclose(taps.angles[follower], taps.angles[leader], 0, SAME_SETPOINT, True).all(
            axis=1
        )
        differs[followers] = ~same & self._table.has_taps[follower] & self._table.has_taps[leader]
        return differs

    @cached_property
    def _least_variation(self) -> Floats:
        if self.layout.is_open.all():
            return np.zeros(self.layout.size)
        before, after = self.layout.positions.before, self.layout.positions.after
        least = self._forced(np.fmax(after.low - before.high, before.low - after.high))
        if not self.layout.host.setpoints:
            # Without set-points, an automaton's move is not known: take the longest.
            least = np.where(self.layout.is_open, least, np.nan_to_num(self.reach))
        return least

    def _variation_cost(self, name: str) -> Floats:
        if has_cost_attribute(self.layout.case):
            return np.zeros(len(self._table.actions))
        costs: Floats = np.nan_to_num(self._table.numbers(name))
        return costs

    def _least_applied(self, least: Floats) -> Floats:
        return np.where(self._table.has_taps[self.layout.action], least, LEAST_MEGAWATTS / 100)

    def _forced(self, distance: Floats) -> Floats:
        return np.where(distance > SAME_SETPOINT, distance, 0.0)

    def _reach(self, distance: Floats, longest: Floats) -> Floats:
        layout = self.layout
        if np.isfinite(longest).any():
            distance = np.minimum(
                distance, np.where(layout.is_open, longest[layout.action], np.inf)
            )
        distance[layout.positions.stuck | (distance <= SAME_SETPOINT)] = 0.0
        return distance

    def _longest_move(self, upward: bool) -> Floats:
        """What the range relative to the previous instant allows, in degrees or MW."""
        table = self._table
        along, against = self.max_change, -self.min_change
        if not upward:
            along, against = against, along
        longest = np.where(table.is_pst, np.inf, along)
        if table.has_taps.any():
            taps = table.taps
            either = np.maximum(along, against)
            count = np.where(taps.rising, along, np.where(taps.falling, against, either))
            with np.errstate(invalid="ignore"):
                longest = np.where(table.has_taps, np.fmax(0, count * taps.largest_step), longest)
        return longest

    def _cell_edge(self, direction: float) -> Floats:
        angles = self._table.taps.angles
        if self._on_taps:
            return angles
        beyond = direction * (angles[:, None, :] - angles[:, :, None])
        nearest = np.where(beyond > 0, beyond, np.inf).min(axis=2)
        return angles + direction * _CELL_SHARE * np.where(np.isfinite(nearest), nearest, 0.0)
