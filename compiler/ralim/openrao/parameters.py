"""The settings that ralim takes from OpenRAO's parameter file, in any of its versions.

Each key of the file is read here, or is listed as harmless, or is named in a warning.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import PathLike
from ralim.data.case import Kind
from ralim.openrao.harmless_parameters import HARMLESS
from ralim.openrao.json_file import JsonFile, Place
from ralim.openrao.zone_codes import EIC_OF_COUNTRY, Boundary, boundary_of
from ralim.openrao.zone_files import ZoneData

NEWEST_PARAMETERS = (3, 99)
#: Where usage limits stood before they moved into the CRAC.
OLD_LIMIT_SECTIONS: tuple[Place, ...] = (
    ("ra-usage-limits-per-contingency",),
    ("extensions", "SearchTreeRaoParameters"),
)

_SEARCH_TREE = ("extensions", "open-rao-search-tree-parameters")
_RANGES = "range-actions-optimization"
_COSTS = (*_SEARCH_TREE, "costly-min-margin-parameters")
_NOT_OPTIMISED = "not-optimized-cnecs"
_COMPUTATION = "load-flow-and-sensitivity-computation"
_PENALTY_NAMES: dict[Kind, str] = {"pst": "pst", "hvdc": "hvdc", "injection": "injection-ra"}
_PENALTIES: dict[Kind, float] = {"pst": 0.01, "hvdc": 0.001, "injection": 0.001}
_UNITS = {"MW": "MW", "MEGAWATT": "MW", "A": "A", "AMPERE": "A"}

#: Which actions zonal PTDFs follow: none, network actions, or range actions too.
Approximation = Literal["FIXED_PTDF", "UPDATE_PTDF_WITH_TOPO", "UPDATE_PTDF_WITH_TOPO_AND_PST"]


@dataclass(frozen=True)
class Mnec:
    acceptable_margin_decrease: float = 50.0
    violation_cost: float = 10.0


@dataclass(frozen=True)
class RelativeMargins:
    boundaries: tuple[Boundary, ...]
    approximation: Approximation


@dataclass(frozen=True)
class LoopFlows:
    acceptable_increase: float
    violation_cost: float
    #: A CNEC is limited if it has an end in one of these. No country at all means every CNEC.
    countries: frozenset[str]
    approximation: Approximation


@dataclass(frozen=True)
class Parameters:
    """The defaults are OpenRAO's, but for DC."""

    dc: bool = True
    #: PowSyBl's load-flow parameters, as JSON data.
    load_flow: dict[str, Any] | None = None
    #: The cost of a move, for each degree or MW.
    penalties: dict[Kind, float] = field(default_factory=lambda: dict(_PENALTIES))
    #: None where the file has no MNEC settings: OpenRAO then ignores monitored CNECs.
    mnec: Mnec | None = Mnec()
    #: Of margins: "MW" or "A".
    unit: str = "MW"
    #: The objective's type in the file, such as MAX_MIN_MARGIN or MIN_COST.
    objective: str | None = None
    #: Under the cost objective, the price of each MW or A of the worst overload.
    overload_penalty: float = 1000.0
    #: None unless the objective is the relative margin.
    relative: RelativeMargins | None = None
    loop_flows: LoopFlows | None = None
    #: Whether a TSO with no curative action has its curative CNECs counted only if they are harmed.
    excuses_tsos: bool = False
    #: What the files on bidding zones say of this time. The parameter file does not name them.
    zones: ZoneData = field(default_factory=ZoneData)
    source: str | None = None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def approximations(self) -> tuple[Approximation | None, Approximation | None]:
        """That of relative margins, and that of loop flows. None if the objective lacks them."""
        if self.zones.glsk is None:
            return None, None
        loop_flows = self.loop_flows if self.loop_flows and self.loop_flows.violation_cost else None
        return (
            self.relative.approximation if self.relative else None,
            loop_flows.approximation if loop_flows else None,
        )

    @property
    def is_relative(self) -> bool:
        return self.approximations[0] is not None

    @property
    def limits_loop_flows(self) -> bool:
        return self.approximations[1] is not None

    @property
    def updates_ptdfs(self) -> bool:
        return any(each not in (None, "FIXED_PTDF") for each in self.approximations)


def read_parameters(path: PathLike | None) -> Parameters:
    if path is None:
        return Parameters()
    file = JsonFile(path)
    if file.what == "a parameter file" and "version" not in file.value:
        message = "this is not a RAO parameter file: it has no version"
        raise InputError(error("wrong-file", message, file.name))
    file.expect("a parameter file", NEWEST_PARAMETERS)
    if {"dc", "voltageInitMode", "distributedSlack"} & file.value.keys():
        message = "these are load-flow parameters, not OpenRAO's parameter file"
        raise InputError(error("wrong-file", message, file.name))
    find = _Finder(file)
    computations = [(*_SEARCH_TREE, _COMPUTATION), (_COMPUTATION,), ()]
    flows = [(*each, "sensitivity-parameters", "load-flow-parameters") for each in computations]
    penalties = {
        kind: find.number(
            _PENALTIES[kind],
            (_RANGES, f"{kind}-ra-min-impact-threshold"),
            (_RANGES, f"{name}-penalty-cost"),
            (f"{name}-penalty-cost",),
        )
        for kind, name in _PENALTY_NAMES.items()
    }
    dc, objective = bool(find.value(bool, *((*each, "dc") for each in flows))), _objective(find)
    parameters = Parameters(
        dc=dc,
        unit=_unit(file, find, objective) or ("MW" if dc else "A"),
        objective=objective,
        overload_penalty=find.number(
            Parameters.overload_penalty, (*_COSTS, "shifted-violation-penalty")
        ),
        load_flow=find.whole(*flows),
        penalties=penalties,
        mnec=_mnec(find),
        relative=_relative(file, find) if "RELATIVE_MARGIN" in (objective or "") else None,
        loop_flows=_loop_flows(file, find),
        excuses_tsos=_excuses_tsos(find),
        source=file.name,
    )
    if parameters.relative is None:
        find.pass_over(place[:-1] for place in _sections("relative-margins-parameters", ""))
    if parameters.loop_flows is None:
        find.pass_over([(*_SEARCH_TREE, "loop-flow-parameters")])
    omissions = [*_left_out(find, computations), *_unread(find)]
    return replace(parameters, warnings=tuple(warning("left-out", m, file.name) for m in omissions))


class _Finder:
    """Looks a setting up under each of the names that it has had, and notes what was read."""

    def __init__(self, file: JsonFile) -> None:
        self._file = file
        self._read: set[Place] = {("version",)}

    def value(self, wanted: type, *places: Place, least: float = 0) -> Any:
        for place in places:
            value = self._file.value
            for depth, key in enumerate(place):
                if value is not None and not isinstance(value, dict):
                    raise InputError(self._file.fault(place[:depth], "an object is needed"))
                value = None if value is None else value.get(key)
            if value is None:
                continue
            if not isinstance(value, dict):
                self._read.add(place)
            if wanted is float and type(value) in (int, float) and least <= value <= 1e9:
                return float(value)
            if wanted is not float and isinstance(value, wanted):
                return value
            number = f"a number from {'0' if least == 0 else '-1e9'} to 1e9"
            needed = {float: number, bool: "true or false", str: "a text", list: "a list"}
            raise InputError(
                self._file.fault(place, f"{needed.get(wanted, 'an object')} is needed")
            )
        return None

    def whole(self, *places: Place) -> dict[str, Any] | None:
        """Return the first of these objects, all of whose keys then count as read."""
        for place in places:
            if (found := self.value(dict, place)) is not None:
                self._read.add(place)
                return dict(found)
        return None

    def names(self, place: Place) -> str:
        """Return the keys of an object, or the entries of a list, for a message."""
        self._read.add(place)
        found = self.value(object, place) or []
        return ", ".join(map(str, found)) if isinstance(found, dict | list) else str(found)

    def texts(self, *places: Place) -> list[tuple[Place, str]]:
        """Return the entries of the first of these lists, each with its own place."""
        for place in places:
            if (found := self.value(list, place)) is not None:
                return [((*place, number), str(each)) for number, each in enumerate(found)]
        return []

    def pass_over(self, places: Iterable[Place]) -> None:
        self._read.update(places)

    def unread(self, place: Place = (), value: Any = None) -> Iterator[Place]:
        """Yield each setting that was not read and is not known to be harmless."""
        value = value if place else self._file.value
        if place in self._read or value in (None, {}, []) or (place and place[-1] in HARMLESS):
            return
        if not isinstance(value, dict):
            yield place
            return
        for key, inner in value.items():
            yield from self.unread((*place, key), inner)

    def number(self, default: float, *places: Place, least: float = 0) -> float:
        value: float | None = self.value(float, *places, least=least)
        return default if value is None else value


def _objective(find: _Finder) -> str | None:
    objective = find.value(object, ("objective-function",))
    if isinstance(objective, dict):
        objective = find.value(str, ("objective-function", "type"))
    return None if objective is None else str(objective)


def _unit(file: JsonFile, find: _Finder, objective: str | None) -> str | None:
    """Return the unit that files up to OpenRAO 7.1 give the objective, in its type or beside it."""
    written = (objective or "").partition("_IN_")[2]
    place: Place = ("objective-function",)
    if not written and isinstance(find.value(object, place), dict):
        place = (*place, "unit")
        written = find.value(str, place)
    if written and written.upper() not in _UNITS:
        raise InputError(file.fault(place, "the objective's unit is MW or A"))
    return _UNITS[written.upper()] if written else None


def _mnec(find: _Finder) -> Mnec | None:
    sections = [
        ("mnec-parameters",),
        (*_SEARCH_TREE, "mnec-parameters"),
        ("extensions", "mnec-parameters"),
    ]
    if find.value(dict, *sections) is None and not find.value(bool, ("rao-with-mnec-limitation",)):
        return None
    decreases = [(*section, "acceptable-margin-decrease") for section in sections]
    costs = [(*section, "violation-cost") for section in sections]
    return Mnec(
        find.number(
            Mnec.acceptable_margin_decrease,
            *decreases,
            ("mnec-acceptable-margin-diminution",),
            least=-1e9,
        ),
        find.number(Mnec.violation_cost, *costs, ("mnec-violation-cost",)),
    )


def _sections(name: str, key: str, *old_keys: str) -> list[Place]:
    """Return the places of a key: in today's two sections, and in those of earlier versions."""
    sections = [(name,), (*_SEARCH_TREE, name), ("extensions", name)]
    return [*((*section, key) for section in sections), *((old,) for old in old_keys)]


def _relative(file: JsonFile, find: _Finder) -> RelativeMargins:
    name, boundaries = "relative-margins-parameters", []
    places = _sections(name, "ptdf-boundaries", "relative-margin-ptdf-boundaries")
    for place, text in find.texts(*places):
        try:
            boundaries.append(boundary_of(text))
        except ValueError as fault:
            raise InputError(file.fault(place, str(fault))) from None
    approximation = _approximation(file, find, _sections(name, "ptdf-approximation"))
    return RelativeMargins(tuple(boundaries), approximation)


def _loop_flows(file: JsonFile, find: _Finder) -> LoopFlows | None:
    name = "loop-flow-parameters"
    has_section = find.value(dict, (name,), ("extensions", name)) is not None
    if not (find.value(bool, ("rao-with-loop-flow-limitation",)) or has_section):
        return None
    countries = find.texts(*_sections(name, "countries", "loop-flow-countries"))
    for place, country in countries:
        if country.strip().upper() not in EIC_OF_COUNTRY.keys() | {"GB"}:
            raise InputError(file.fault(place, "a country of ENTSO-E is needed, such as `BE`"))
    increases = _sections(name, "acceptable-increase", "loop-flow-acceptable-augmentation")
    approximations = _sections(name, "ptdf-approximation", "loop-flow-approximation")
    return LoopFlows(
        find.number(0.0, *increases, least=-1e9),
        find.number(0.0, *_sections(name, "violation-cost", "loop-flow-violation-cost")),
        frozenset(country.strip().upper() for _, country in countries),
        _approximation(file, find, [*approximations, ("extensions", name, "approximation")]),
    )


def _approximation(file: JsonFile, find: _Finder, places: list[Place]) -> Approximation:
    known: tuple[Approximation, ...] = get_args(Approximation)
    for place in places:
        if (written := find.value(str, place)) is not None:
            if written not in known:
                raise InputError(file.fault(place, f"one of {', '.join(known)} is needed"))
            return known[known.index(written)]
    return "FIXED_PTDF"


def _excuses_tsos(find: _Finder) -> bool:
    key = (_NOT_OPTIMISED, "do-not-optimize-curative-cnecs-for-tsos-without-cras")
    old_key = (*OLD_LIMIT_SECTIONS[1], "curative-rao-optimize-operators-not-sharing-cras")
    excuses, optimises = find.value(bool, key), find.value(bool, old_key)
    return bool(excuses) or optimises is False


def _left_out(find: _Finder, computations: list[Any]) -> list[str]:
    found = []
    if _objective(find) == "MIN_COST" and find.number(
        0, (*_COSTS, "shifted-violation-threshold"), least=-1e9
    ):
        found.append(
            "`shifted-violation-threshold` is taken as 0, as in OpenRAO's results: only an "
            "overload is penalised"
        )
    if cnecs := find.names((_NOT_OPTIMISED, "do-not-optimize-cnec-secured-by-its-pst")):
        found.append(
            "`do-not-optimize-cnec-secured-by-its-pst` is not taken in, so these CNECs are "
            f"optimised like all others: {cnecs}"
        )
    if psts := find.names((*_SEARCH_TREE, "pst-regulation-parameters", "psts-to-regulate")):
        found.append(
            "`psts-to-regulate` is not taken in, so these PSTs do not regulate after the curative "
            f"actions, and the true margins may be lower: {psts}"
        )
    for key in ("load-flow-provider", "sensitivity-provider"):
        provider = find.value(str, *((*each, key) for each in computations))
        if provider not in (None, "OpenLoadFlow"):
            found.append(f"the {key} `{provider}` is not available: OpenLoadFlow is used")
    limits = [
        (*section, key)
        for section in OLD_LIMIT_SECTIONS
        for key in find.value(dict, section) or ()
        if key.startswith("max-curative-")
    ]
    if limits:
        found.append(
            "the usage limits in this file are not read here: `ralim import` makes rules of them"
        )
    find.pass_over(limits)
    return found


def _unread(find: _Finder) -> list[str]:
    names = [f"`{'.'.join(map(str, place))}`" for place in find.unread()]
    return [f"these settings are not known, and not taken in: {', '.join(names)}"] if names else []
