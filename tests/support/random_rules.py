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
            effects = draw(st.dictionaries(one_of("s1", "s2"), one_of("open", "close"), min_size=1))
            details = {"elementary_actions": draw(st.integers(1, 2)), "effects": effects}
        details["attributes"] = {
            "Minutes": draw(one_of(0, 2, 2.5, 7, -1)),
            "bay": draw(one_of("north", "south", None)),
            # The first action has a number, so that the column exists.
            "rest": draw(one_of(1, 2, 0.5, 3, *[None] * bool(actions))),
            **({"cost": draw(one_of(0, 3, 10))} if has_cost_column else {}),
        }
        details["activation_cost"] = draw(one_of(0, 3, 10))
        details |= {name: draw(one_of(None, 0.5, 2, -1)) for name in ("up_cost", "down_cost")}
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


def joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map("".join)


def one_of(*texts):
    return st.sampled_from(texts)


conditions = st.recursive(
    one_of(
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
    lambda inner: joined("not ", inner) | joined("(", inner, one_of(" and ", " or "), inner, ")"),
    max_leaves=2,
)
selections = one_of("actions") | joined("actions where ", conditions)
named = one_of("max_ra", "max_pst", "max_topo", "max_tso", "max_elementary_actions", "max_taps")
counts = (
    named
    | joined(one_of("count(", "count(tsos of ", "sum(steps of "), selections, ")")
    | joined("count(distinct ", one_of("bay", "kind", "action"), " of ", selections, ")")
    | joined(named, one_of(" of FR", " where kind is not hvdc", " of {BE, NL} where minutes >= 2"))
)
weighted = joined(one_of("sum(minutes of ", "sum(cost of "), selections, one_of(")", ") + max_ra"))
priced = joined(
    "sum(minutes * ", one_of("increase", "decrease", "variation", "steps"), " of actions)"
)
taps = one_of(
    "tap where kind is pst",
    'tap where id like "a" - tap where id like "b"',
    "tap where tso is FR + max_topo",
)
setpoints = one_of("setpoint where kind is not pst", "setpoint where kind is pst")
count_measures = counts | joined(
    one_of("", "2 * ", "0.5 * ", "-"), counts, one_of(" + ", " - "), counts
)
senses = one_of(" <= ", " <= ", " >= ", " = ")


def _limits(measures, bounds, pers, senses=senses):
    tables = joined("{FR: ", bounds, one_of("}", ", others: 1}", ", BE: 0}"))
    return joined(measures, pers, senses, bounds) | joined(measures, " per tso", senses, tables)


def limits(pers, variations=True):
    bounds = one_of("0", "1", "1", "2", "3", "1.5")
    counted = _limits(count_measures, bounds, pers, senses | senses | one_of(" < ", " > ", " == "))
    if not variations:
        return counted
    megawatts = one_of(
        "sum(variation of actions where kind is not pst)",
        "sum(variation of actions where kind is hvdc) - sum(variation of actions where kind "
        "is injection)",
        "sum(increase of actions where kind is not pst)",
        "sum(decrease of actions where kind is not pst)",
    )
    parts = one_of("variation", "increase", "decrease")
    degrees = joined("sum(", parts, " of actions where kind is pst)")
    return (
        counted
        | counted
        | _limits(megawatts, one_of("0", "10", "50", "100"), pers)
        | _limits(degrees, one_of("1", "2.5"), pers)
        | _limits(weighted | priced, one_of("0", "3", "7", "30"), pers)
        | _limits(taps, one_of("0", "1", "2"), pers)
        | _limits(setpoints, one_of("0", "10", "1.5"), pers)
    )


def one_rule(variations=True):
    ids = one_of("a, b", "a, c", "b, c, d", "a, ghost")
    by_tso = one_of("", " per tso")
    bodies = st.one_of(
        limits(one_of("", "", " per tso", " per kind", " per group", " per action"), variations),
        limits(one_of(" per tso", " per bay", " per tso, kind", " per bay, action"), variations),
        joined(
            "if ",
            limits(by_tso, variations),
            " and ",
            limits(by_tso, variations),
            " then ",
            limits(by_tso, variations),
        ),
        one_of("c requires a or b", "a requires b or ghost, c", "forbid a, c"),
        joined("no_reversal for ", selections),
        joined("when ", limits(by_tso, variations), " then ", limits(by_tso, variations)),
        joined(one_of("exclusive ", "together ", "c requires "), ids),
        joined("forbid actions where ", conditions),
        one_of(
            "min_move 2 taps for actions",
            "min_move 1.5 deg for actions where kind is pst",
            "min_move 50 MW for actions where kind is not pst",
            "min_move 20 * rest for actions where kind is not pst",
            "min_move rest + 0 taps for actions",
            "min_move rest taps for actions",
        ),
        joined(
            counts | one_of("sum(variation of actions where kind is pst)", "tap where kind is pst"),
            " per action",
            senses,
            one_of("rest", "rest - 1"),
        ),
    )
    return joined(
        bodies,
        one_of(
            "",
            " on curative",
            " on curative",
            " on preventive",
            " on curative2",
            " after co1",
            " after not co1",
            ' after like "*1"',
        ),
        one_of(
            "",
            " cumulative",
            " per_state",
            " cumulative from preventive",
            " cumulative from curative2",
        ),
        one_of("", "", " except BE"),
    )


def rule_texts(variations=True):
    rules = st.lists(one_rule(variations), min_size=1, max_size=2)
    return joined(one_of("", "option link = classic\n"), rules.map("\n".join))
