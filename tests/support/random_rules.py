"""Hypothesis strategies for small cases, rule files and plans, and all the plans of a case."""

from itertools import product

from hypothesis import strategies as st

from ralim import Action, Case, Move, Plan

TSOS = ["BE", "FR", "NL"]
TAP_TABLES = [
    {-1: -1.0, 0: 0.0, 1: 1.0},
    {0: 2.0, 1: 0.5, 2: -1.0},
    {0: 0.0, 1: 0.125, 2: 4.0},
    {-1: -1.0, 0: 0.0, 1: 1.0625, 2: 2.0},
]
MEGAWATTS = [-40.0, 0.0, 10.0, 60.0]
ONE_INSTANT = [("preventive", "preventive"), ("curative1", "curative")]
TWO_INSTANTS = [*ONE_INSTANT, ("curative2", "curative")]


@st.composite
def cases(draw, most_pairs=12):
    instants = draw(st.sampled_from([ONE_INSTANT, TWO_INSTANTS]))
    contingencies = draw(st.sampled_from([["co1"], ["co1"], ["co1", "co2"]]))
    actions, pairs = [], 0
    has_cost_column = draw(st.sampled_from([False, False, True]))
    for id in "abcd"[: draw(st.integers(2, 4))]:
        kind = draw(st.sampled_from(["pst", "pst", "injection", "hvdc", "topo", "topo"]))
        available = draw(st.sets(st.sampled_from([name for name, _ in instants]), min_size=1))
        pairs += sum(1 if name == "preventive" else len(contingencies) for name in available)
        if pairs > most_pairs and actions:
            break
        details = {
            "minimum": MEGAWATTS[0],
            "maximum": MEGAWATTS[-1],
            "initial": draw(st.sampled_from(MEGAWATTS)),
        }
        if kind == "pst":
            taps = draw(st.sampled_from(TAP_TABLES))
            details = {"taps": taps, "initial_tap": draw(st.sampled_from(list(taps)))}
        elif kind == "topo":
            effects = draw(st.dictionaries(_any("s1", "s2"), _any("open", "close"), min_size=1))
            details = {"elementary_actions": draw(st.integers(1, 2)), "effects": effects}
        details["attributes"] = {
            "Minutes": draw(_any(0, 2, 2.5, 7, -1)),
            "bay": draw(_any("north", "south", None)),
            **({"cost": draw(_any(0, 3, 10))} if has_cost_column else {}),
        }
        details["activation_cost"] = draw(_any(0, 3, 10))
        details |= {name: draw(_any(None, 0.5, 2, -1)) for name in ("up_cost", "down_cost")}
        tso, group = draw(st.sampled_from([*TSOS, None])), draw(st.sampled_from(["G", None]))
        actions.append(Action(id, kind, tso, group=group, available=available, **details))
    return Case(actions, contingencies, instants)


def choices(case):
    """Each pair with what it can be set to. None is to hold, or not to apply."""
    for state in case.states:
        for action in case.actions:
            if case.is_available(action, state):
                if action.taps:
                    moves = [
                        Move(action.id, state, angle, tap) for tap, angle in action.taps.items()
                    ]
                elif action.is_range:
                    moves = [Move(action.id, state, value) for value in MEGAWATTS]
                else:
                    moves = [Move(action.id, state), None]
                yield moves


def all_plans(case):
    return (Plan(list(filter(None, moves))) for moves in product(*choices(case)))


@st.composite
def plans(draw, case):
    return Plan(
        list(filter(None, (draw(st.sampled_from([None, None, *moves])) for moves in choices(case))))
    )


def setpoint_of(case, plan, pair):
    history = case.history(pair.state)
    moves = [move for move in plan if move.action == pair.action and move.state in history]
    last = max(moves, key=lambda move: history.index(move.state), default=None)
    return case.actions_by_id[pair.action].initial if last is None else last.setpoint


def _joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map("".join)


def _any(*texts):
    return st.sampled_from(texts)


conditions = st.recursive(
    _any(
        "kind is pst",
        "kind is topo",
        "kind in {hvdc, injection}",
        "tso is fr",
        "tso is not BE",
        "tso in {BE, NL}",
        "group is G",
        "id in {a, b}",
        'id like "?"',
        "minutes > 2",
        "minutes <= 2",
        "bay is north",
        "minutes in (2.0, 7)",
    ),
    lambda inner: _joined("not ", inner) | _joined("(", inner, _any(" and ", " or "), inner, ")"),
    max_leaves=2,
)
selections = _any("actions") | _joined("actions where ", conditions)
named = _any("max_ra", "max_pst", "max_topo", "max_tso", "max_elementary_actions", "max_taps")
counts = (
    named
    | _joined(_any("count(", "count(tsos of ", "sum(steps of "), selections, ")")
    | _joined(named, _any(" of FR", " where kind is not hvdc", " of {BE, NL} where minutes >= 2"))
)
weighted = _joined(_any("sum(minutes of ", "sum(cost of "), selections, _any(")", ") + max_ra"))
count_measures = counts | _joined(
    _any("", "2 * ", "0.5 * ", "-"), counts, _any(" + ", " - "), counts
)
senses = _any(" <= ", " <= ", " >= ", " = ")


def _limits(measures, bounds, pers, senses=senses):
    tables = _joined("{FR: ", bounds, _any("}", ", others: 1}", ", BE: 0}"))
    return _joined(measures, pers, senses, bounds) | _joined(measures, " per tso", senses, tables)


def limits(pers, variations=True):
    bounds = _any("0", "1", "1", "2", "3", "1.5")
    counted = _limits(count_measures, bounds, pers, senses | senses | _any(" < ", " > ", " == "))
    if not variations:
        return counted
    megawatts = _any(
        "sum(variation of actions where kind is not pst)",
        "sum(variation of actions where kind is hvdc) - sum(variation of actions where kind "
        "is injection)",
        "sum(increase of actions where kind is not pst)",
        "sum(decrease of actions where kind is not pst)",
    )
    parts = _any("variation", "increase", "decrease")
    degrees = _joined("sum(", parts, " of actions where kind is pst)")
    return (
        counted
        | counted
        | _limits(megawatts, _any("0", "10", "50", "100"), pers)
        | _limits(degrees, _any("1", "2.5"), pers)
        | _limits(weighted, _any("0", "3", "7", "30"), pers)
    )


def rule_texts(variations=True):
    ids = _any("a, b", "a, c", "b, c, d", "a, ghost")
    by_tso = _any("", " per tso")
    bodies = st.one_of(
        limits(_any("", "", " per tso", " per kind", " per group", " per action"), variations),
        limits(_any(" per tso", " per bay", " per tso, kind", " per bay, action"), variations),
        _joined(
            "if ",
            limits(by_tso, variations),
            " and ",
            limits(by_tso, variations),
            " then ",
            limits(by_tso, variations),
        ),
        _any("c requires a or b", "a requires b or ghost, c", "forbid a, c"),
        _joined("no_reversal for ", selections),
        _joined("when ", limits(by_tso, variations), " then ", limits(by_tso, variations)),
        _joined(_any("exclusive ", "together ", "c requires "), ids),
        _joined("forbid actions where ", conditions),
        _any(
            "min_move 2 taps for actions",
            "min_move 1.5 deg for actions where kind is pst",
            "min_move 50 MW for actions where kind is not pst",
        ),
    )
    rule = _joined(
        bodies,
        _any(
            "",
            " on curative",
            " on curative",
            " on preventive",
            " on curative2",
            " after co1",
            " after not co1",
            ' after like "*1"',
        ),
        _any(
            "",
            " cumulative",
            " per_state",
            " cumulative from preventive",
            " cumulative from curative2",
        ),
        _any("", "", " except BE"),
    )
    options = _any("", "option link = classic\n")
    return _joined(options, st.lists(rule, min_size=1, max_size=2).map("\n".join))
