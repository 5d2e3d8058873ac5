"""Index sets as tables: a frame has one line for each combination of its indices' values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, assert_never

import numpy as np

from ralim.data.milp import Flags, Ints
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    Actions,
    Alike,
    Domain,
    Equipment,
    Groups,
    History,
    Index,
    Listed,
    Needed,
    Opposed,
    Over,
    Period,
    States,
    Taps,
    Window,
)
from ralim.ir.model import Amount, Calendar, Scope
from ralim.ir.selectors import Named, Names
from ralim.lower.clock import Runs
from ralim.lower.coupling_data import CouplingData
from ralim.lower.layout import Layout, check_size

#: An index, or an action's and a state's index together, which stand for their pair's number.
Key = Index | tuple[Index, Index]


class Frame:
    """Each line extends a line of the parent frame, whose columns are fetched when asked for."""

    def __init__(
        self,
        layout: Layout,
        columns: dict[Key, Ints],
        parent: Frame | None = None,
        origin: Ints | None = None,
    ) -> None:
        self.layout = layout
        self.parent = parent
        self.origin = np.zeros(1, dtype=np.intp) if origin is None else origin
        self.size = len(self.origin)
        self._columns = columns

    def __getitem__(self, key: Key) -> Ints:
        if key not in self._columns:
            self._columns[key] = self._derive(key)
        return self._columns[key]

    def _derive(self, key: Key) -> Ints:
        for held_key, pairs in self._columns.items():
            if isinstance(held_key, tuple) and key in held_key:
                return (self.layout.action if key == held_key[0] else self.layout.state)[pairs]
        if isinstance(key, tuple) and not (self.parent and self.parent._has(key)):
            return self.layout.pair_at[self[key[1]], self.layout.slot_of(self[key[0]])]
        if self.parent is None:
            raise KeyError(key)
        return self.parent[key][self.origin]

    def _has(self, key: Key) -> bool:
        return key in self._columns or (self.parent is not None and self.parent._has(key))


class Sets:
    """Extends frames over the formulation's index sets."""

    def __init__(
        self,
        layout: Layout,
        needed: Callable[[Needed, tuple[Index, ...]], dict[Key, Ints]],
        couplings: Callable[[], CouplingData],
        is_upheld: Callable[[Period], Flags],
    ) -> None:
        self._is_upheld = is_upheld
        self._layout = layout
        self._couplings = couplings
        self._needed = needed
        self._states: dict[States, Ints] = {}
        self._groups: dict[Groups, Flags] = {}
        self._directories: dict[Actions | Window | History, tuple[Ints, Ints]] = {}

    def values(self, domain: Domain) -> Sequence[Any]:
        if domain == "state":
            return self._layout.states
        if domain == "generator":
            return self._couplings().ids
        return self._layout.table.attribute(domain)[0]

    def extend(self, frame: Frame, over: Over) -> Frame:
        layout, index = self._layout, over.indices[0]
        match members := over.set:
            case States():
                if members not in self._states:
                    self._states[members] = self._covered(members)
                return self._cross(frame, {index: self._states[members]})
            case Groups():
                if members not in self._groups:
                    self._groups[members] = self._groups_by_time(members)
                return self._at_own_time(frame, index, self._groups[members])
            case Equipment():
                return self._equipment(frame, over, members)
            case Period():
                return self._period(frame, over, members)
            case Needed():
                return self._cross(frame, self._needed(members, over.indices))
            case Opposed():
                return self._related(frame, layout.table.opposed, index, *over.given)
            case Alike():
                return self._related(frame, layout.table.alike, index, *over.given)
            case Window() | History():
                if members not in self._directories:
                    self._directories[members] = self._windows(members)
                return self._join(frame, index, frame[over.given[0]], *self._directories[members])
            case Actions(by=domains):
                if members not in self._directories:
                    self._directories[members] = self._directory(members)
                *groups, state = over.given
                slot = frame[state]
                for domain, group in zip(domains, groups, strict=True):
                    values, codes = layout.table.attribute(domain)
                    code = codes[frame[group]] if group.domain == "action" else frame[group]
                    slot = slot * len(values) + code
                return self._join(frame, (index, state), slot, *self._directories[members])
            case Taps():
                action, state = over.given
                after = layout.positions.after[frame[action, state]]
                counts = (after.high_tap - after.low_tap + 1).astype(np.intp)
                first = after.low_tap.astype(np.intp) - layout.table.taps.first[frame[action]]
                origin, columns = _ranges(first, counts)
                return Frame(layout, {index: columns}, frame, origin)
            case Listed():
                given = [frame[each] for each in over.given or (sym.s,)]
                origin, found = self._couplings().members(members, given)
                key: Key = (index, sym.s) if index.domain == "action" else index
                return Frame(layout, {key: found}, frame, origin)
            case _:
                assert_never(members)

    def _cross(self, frame: Frame, columns: dict[Key, Ints]) -> Frame:
        count = len(next(iter(columns.values())))
        check_size(frame.size * count, "rows or terms")
        origin = np.repeat(np.arange(frame.size), count)
        if frame.size != 1:
            columns = {key: np.tile(values, frame.size) for key, values in columns.items()}
        return Frame(self._layout, columns, frame, origin)

    def _join(self, frame: Frame, key: Key, slot: Ints, starts: Ints, entries: Ints) -> Frame:
        first = starts[slot]
        origin, positions = _ranges(first, starts[slot + 1] - first)
        return Frame(self._layout, {key: entries[positions]}, frame, origin)

    def _at_own_time(self, frame: Frame, index: Index, by_time: Flags) -> Frame:
        """Extend each line by the columns that are marked in the row of its time."""
        if (by_time == by_time[0]).all():
            return self._cross(frame, {index: np.flatnonzero(by_time[0])})
        time, starts = self._layout.time[frame[sym.s]], _starts(by_time.sum(axis=1))
        return self._join(frame, index, time, starts, np.nonzero(by_time)[1])

    def _covered(self, members: States) -> Ints:
        layout, scope = self._layout, members.scope
        ids = scope.covered_instants(layout.case.instants)
        instants = np.array([instant.id in ids for instant in layout.case.instants])
        covered = layout.live & instants[layout.instant]
        if scope.after is not None:
            covered &= [scope.covers_contingency(s.contingency) for s in layout.states]
        if members.rising and layout.live[0] and self._bounds_preventive_state(members):
            covered[: len(layout.day)] |= self._has_contingency(scope)
        times = layout.clock.covered(scope.during)
        if isinstance(scope.period, Calendar):
            times = layout.clock.last_of_each(scope.period, times)
        for name in members.standing:
            named = layout.table.selected(Named("id", Names((name,)))) & layout.table.exists
            times = times & layout.table.by_time(named).any(axis=1)
        covered &= times[layout.time]
        host = layout.host
        if members.positioned and (host.crac_rows or host.automatons):
            # A rule's rows ignore the tap that an undecided network action sets, and so might cut
            # off a legal plan. ralim's own models skip such states; the evaluator checks them.
            is_unknown = np.zeros(len(covered), dtype=bool)
            is_unknown[layout.state[layout.open_setters(members.positioned)]] = True
            for _ in layout.case.instants:
                is_unknown |= is_unknown[layout.parent]
            covered &= ~is_unknown
        return np.flatnonzero(covered)

    def _has_contingency(self, scope: Scope) -> list[bool]:
        cases = self._layout.day.cases
        return [any(map(scope.covers_contingency, case.contingencies)) for case in cases]

    def _groups_by_time(self, members: Groups) -> Flags:
        table = self._layout.table
        values, codes = table.attribute(members.domain)
        counted = table.counted(members.selector, members.excepted)
        for bound in members.bounds:
            if bound.keys:
                listed = Named(members.domain, bound.keys)
                counted = counted | table.counted(listed, members.excepted)
        exists = table.exists
        if members.of_any_time:  # an action that only the agreed plan has can still be amended
            exists = exists | np.tile(~table.by_time(exists).any(axis=0), table.times)
        rows = np.flatnonzero(counted & exists & (codes >= 0))
        groups = np.zeros((table.times, len(values)), dtype=bool)
        groups[rows // max(1, table.slots), codes[rows]] = True
        if members.of_any_time:
            groups[:] = groups.any(axis=0)
        for bound in members.bounds:
            if bound.others and bound.column:
                groups &= ~np.isnan(table.by_time(table.amounts(bound.others)))
            elif bound.others is None:
                groups &= np.array([value in bound.keys for value in values], dtype=bool)
        return groups

    def _equipment(self, frame: Frame, over: Over, members: Equipment) -> Frame:
        layout, table = self._layout, self._layout.table
        rows = np.flatnonzero(table.counted(members.selector, members.excepted) & table.exists)
        *groups, state = over.given
        key, wanted, size = rows // max(1, table.slots), layout.time[frame[state]], table.times
        for domain, group in zip(members.by, groups, strict=True):
            values, codes = table.attribute(domain)
            key, rows = key[codes[rows] >= 0], rows[codes[rows] >= 0]
            key, wanted = key * len(values) + codes[rows], wanted * len(values) + frame[group]
            size *= len(values)
        starts = _starts(np.bincount(key, minlength=size))
        return self._join(frame, over.indices[0], wanted, starts, rows[key.argsort(kind="stable")])

    def period_of(self, period: Period, frame: Frame, given: Sequence[Index]) -> Runs:
        """Return the times that go with each line."""
        layout, time = self._layout, frame[given[-1]]
        covered = layout.clock.covered(period.during)
        if period.past_only:
            covered &= layout.clock.is_past
        if isinstance(period.length, Calendar):
            return layout.clock.together(period.length, covered, time)
        hours = np.full(frame.size, float(period.length.value))
        if period.length.column:
            action = frame[given[0]]
            rows = action if given[0].domain == "action" else layout.row_of(time, action)
            hours = layout.table.amounts(period.length)[rows]
            if period.at_start:  # the longest of any time; `_period` then takes each start's own
                by_slot = np.fmax.reduce(layout.table.by_time(layout.table.amounts(period.length)))
                hours = by_slot[layout.slot_of(rows)]
        find = layout.clock.overlong_run if period.overlong else layout.clock.within
        return find(covered, time, hours)

    def _period(self, frame: Frame, over: Over, period: Period) -> Frame:
        layout, index = self._layout, over.indices[0]
        times, first, counts = self.period_of(period, frame, over.given)
        origin, places = _ranges(first, counts)
        states = times[places]
        if over.given[0].domain == "action":
            slots = layout.slot_of(frame[over.given[0]])[origin]
            present = layout.present[states, slots]
            if period.at_start and isinstance(period.length, Amount):
                rows, now = layout.row_of(states, slots), frame[over.given[-1]][origin]
                hours = layout.table.amounts(period.length)[rows]
                present &= layout.clock.is_within(states, now, hours)
                present &= layout.table.selected(period.at_start)[rows]
            if period.upheld and layout.day.elapsed:
                present &= self._is_upheld(period)[states, slots]
            origin, states = origin[present], states[present]
        return Frame(layout, {index: states}, frame, origin)

    def _bounds_preventive_state(self, members: States) -> bool:
        instants, scope = self._layout.case.instants, members.scope
        return (
            scope.start_position(instants) == 0
            and bool(scope.covered_instants(instants))
            and not self._layout.table.has_negative_weight(members.rising)
        )

    def _directory(self, members: Actions) -> tuple[Ints, Ints]:
        """The pairs of the set, sorted by state and groups, and where each such slot starts."""
        layout, table = self._layout, self._layout.table
        chosen = table.counted(members.selector, members.excepted) & (
            table.is_range != members.network
        )
        slot, slots = np.zeros(len(chosen), dtype=np.intp), 1
        for domain in members.by:
            values, codes = table.attribute(domain)
            chosen = chosen & (codes >= 0)
            slot, slots = slot * len(values) + codes, slots * len(values)
        check_size(slots * len(layout.states), "groups of actions")
        if table.times == 1:  # quicker: one order of the actions serves every state
            actions = np.flatnonzero(chosen)
            actions = actions[np.argsort(slot[actions], kind="stable")]
            state, column = np.nonzero(layout.present[:, actions])
            keys, pairs = (
                state * slots + slot[actions][column],
                layout.pair_at[state, actions[column]],
            )
        else:
            pairs = np.flatnonzero(chosen[layout.action])
            keys = layout.state[pairs] * slots + slot[layout.action[pairs]]
            pairs = pairs[np.argsort(keys, kind="stable")]
        return _starts(np.bincount(keys, minlength=slots * len(layout.states))), pairs

    def _related(
        self, frame: Frame, slots: list[list[int]], index: Index, action: Index, state: Index
    ) -> Frame:
        layout = self._layout
        starts, entries = _packed(slots)
        first = starts[frame[action]]
        origin, positions = _ranges(first, starts[frame[action] + 1] - first)
        place = frame[state][origin], entries[positions]
        present = layout.present[place]
        return Frame(
            layout, {(index, state): layout.pair_at[place][present]}, frame, origin[present]
        )

    def _windows(self, members: Window | History) -> tuple[Ints, Ints]:
        """Each state's window or history, packed."""
        layout, instants = self._layout, self._layout.case.instants
        # Which instants count for later ones, and which look back at earlier ones.
        counts = looks_back = [True] * len(instants)
        if isinstance(members, Window) and members.since is None:
            counts = looks_back = [instant.kind == "curative" for instant in instants]
        elif isinstance(members, Window) and members.since is not None:
            first = members.since.start_position(instants)
            counts = [
                position >= first and (kind != "auto" or instants[first].kind == "auto")
                for position, (_, kind) in enumerate(instants)
            ]
        so_far: list[list[int]] = []
        windows: list[list[int]] = []
        for state, (instant, parent) in enumerate(zip(layout.instant, layout.parent, strict=True)):
            earlier = so_far[parent] if parent != state else []
            so_far.append([*earlier, state] if counts[instant] else earlier)
            if isinstance(members, History):
                windows.append(earlier)
            else:
                windows.append([*earlier, state] if looks_back[instant] else [state])
        return _packed(windows)


def _packed(lists: list[list[int]]) -> tuple[Ints, Ints]:
    """Where each list starts, and all their entries in a row."""
    entries = np.array([entry for entries in lists for entry in entries], dtype=np.intp)
    return _starts(np.array([len(entries) for entries in lists], dtype=np.intp)), entries


def _starts(counts: Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(counts)))


def _ranges(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """All the ranges first[i], ..., first[i] + counts[i] - 1 in a row, and the i of each entry."""
    starts = _starts(counts)
    check_size(int(starts[-1]), "terms")
    origin = np.repeat(np.arange(len(counts)), counts)
    return origin, np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)
