"""The settings that ralim takes from OpenRAO's parameter file, in any of its versions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ralim.case import Kind
from ralim.diagnostics import Diagnostic, InputError, error, warning
from ralim.files import PathLike
from ralim.openrao.json_file import JsonFile, Place

NEWEST_PARAMETERS = (3, 99)
#: Where usage limits stood before they moved into the CRAC.
OLD_LIMIT_SECTIONS: tuple[Place, ...] = (
    ("ra-usage-limits-per-contingency",),
    ("extensions", "SearchTreeRaoParameters"),
)

_SEARCH_TREE = ("extensions", "open-rao-search-tree-parameters")
_RANGES = "range-actions-optimization"
_COSTS = (*_SEARCH_TREE, "costly-min-margin-parameters")
_COMPUTATION = "load-flow-and-sensitivity-computation"
_PENALTY_NAMES: dict[Kind, str] = {"pst": "pst", "hvdc": "hvdc", "injection": "injection-ra"}
_PENALTIES: dict[Kind, float] = {"pst": 0.01, "hvdc": 0.001, "injection": 0.001}
_UNITS = {"MW": "MW", "MEGAWATT": "MW", "A": "A", "AMPERE": "A"}


@dataclass(frozen=True)
class Mnec:
    acceptable_margin_decrease: float = 50.0
    violation_cost: float = 10.0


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
    source: str | None = None
    warnings: tuple[Diagnostic, ...] = ()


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
    return Parameters(
        dc=dc,
        unit=_unit(file, find, objective) or ("MW" if dc else "A"),
        objective=objective,
        overload_penalty=find.number(
            Parameters.overload_penalty, (*_COSTS, "shifted-violation-penalty")
        ),
        load_flow=find.value(dict, *flows),
        penalties=penalties,
        mnec=_mnec(find),
        source=file.name,
        warnings=tuple(warning("left-out", m, file.name) for m in _left_out(find, computations)),
    )


class _Finder:
    """Looks a setting up under each of the names that it has had."""

    def __init__(self, file: JsonFile) -> None:
        self._file = file

    def value(self, wanted: type, *places: Place, least: float = 0) -> Any:
        for place in places:
            value = self._file.value
            for depth, key in enumerate(place):
                if value is not None and not isinstance(value, dict):
                    raise InputError(self._file.fault(place[:depth], "an object is needed"))
                value = None if value is None else value.get(key)
            if value is None:
                continue
            if wanted is float and type(value) in (int, float) and least <= value <= 1e9:
                return float(value)
            if wanted is not float and isinstance(value, wanted):
                return value
            number = f"a number from {'0' if least == 0 else '-1e9'} to 1e9"
            needed = {float: number, bool: "true or false", str: "a text"}
            raise InputError(
                self._file.fault(place, f"{needed.get(wanted, 'an object')} is needed")
            )
        return None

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


def _left_out(find: _Finder, computations: list[Any]) -> list[str]:
    found = []
    if _objective(find) == "MIN_COST" and find.number(
        0, (*_COSTS, "shifted-violation-threshold"), least=-1e9
    ):
        found.append(
            "`shifted-violation-threshold` is taken as 0, as in OpenRAO's results: only an "
            "overload is penalised"
        )
    loop_flows = find.value(dict, ("loop-flow-parameters",), ("extensions", "loop-flow-parameters"))
    if loop_flows is not None or find.value(bool, ("rao-with-loop-flow-limitation",)):
        found.append("loop flows are not limited")
    if find.value(
        bool, ("not-optimized-cnecs", "do-not-optimize-curative-cnecs-for-tsos-without-cras")
    ):
        found.append(
            "the curative CNECs of TSOs without curative actions are optimised like all others"
        )
    for key in ("load-flow-provider", "sensitivity-provider"):
        provider = find.value(str, *((*each, key) for each in computations))
        if provider not in (None, "OpenLoadFlow"):
            found.append(f"the {key} `{provider}` is not available: OpenLoadFlow is used")
    if any(key.startswith("max-curative-") for key in find.value(dict, *OLD_LIMIT_SECTIONS) or ()):
        found.append(
            "the usage limits in this file are not read here: `ralim import` makes rules of them"
        )
    return found
