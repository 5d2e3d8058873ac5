"""Rules that look back, on the small layouts of the search: earlier moves are constants there."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ralim
from ralim import Case, Move, Plan, State
from ralim.evaluate import evaluate
from ralim.formulation.symbols import Host
from ralim.verify.plan_space import PlanSpace
from support.plans import pst, topo

INSTANTS = [
    ("preventive", "preventive"),
    ("auto", "auto"),
    ("curative1", "curative"),
    ("curative2", "curative"),
]
EVERYWHERE = [id for id, _ in INSTANTS]
FALLING = {-1: 1.0, 0: 0.0, 1: -2.0}
CASE = Case(
    [
        pst("early", element="T", taps=FALLING, available=EVERYWHERE[:2], up_cost=1, down_cost=4),
        pst(
            "late",
            element="T",
            taps=FALLING,
            available=EVERYWHERE[2:],
            up_cost=2,
            activation_cost=1,
        ),
        topo("open", available=EVERYWHERE, effects={"s": "open"}, activation_cost=3),
        topo("close", available=EVERYWHERE[2:], effects={"s": "close", "z": 1.0}),
    ],
    ["other", "co"],
    INSTANTS,
)
STATES = CASE.history(State("curative2", "co"))
RULES = [
    "no_reversal for actions",
    "no_reversal for actions where id in {late, close} on curative2",
    *(
        f"{measure} {bound} on curative cumulative from {start}"
        for measure in (
            "max_ra",
            "max_taps",
            "sum(cost of actions)",
            "sum(decrease of actions where kind is pst)",
        )
        for bound in ("<= 2", "= 3")
        for start in ("preventive", "auto", "curative2")
    ),
]


def options(state):
    shifter = "early" if state.instant in EVERYWHERE[:2] else "late"
    taps = [[], *([Move(shifter, state, angle, tap)] for tap, angle in FALLING.items())]
    switchings = [
        [],
        [Move("open", state)],
        *([[Move("close", state)]] if shifter == "late" else []),
    ]
    return [first + second for first, second in product(taps, switchings)]


@given(st.sampled_from(RULES), st.sampled_from(RULES), st.integers(2, 3), st.data())
def test_with_earlier_states_fixed_the_rows_agree_with_brute_force(kept, broken, fixed, data):
    kept, broken, live = ralim.parse(kept).rules, ralim.parse(broken).rules, STATES[fixed:]
    applied = Plan(
        [move for state in STATES[:fixed] for move in data.draw(st.sampled_from(options(state)))]
    )
    plans = (
        applied + Plan([move for part in parts for move in part])
        for parts in product(*map(options, live))
    )
    exists = any(
        evaluate(broken, CASE, plan, live) and not evaluate(kept, CASE, plan, live)
        for plan in plans
    )
    host = Host(crac_rows=True, network_actions=True, real_taps=True)
    found = PlanSpace(CASE, applied, host=host, states=live).find(kept, broken)
    # The solver may also open and close in one state, which the options leave out.
    both = found and any({Move("open", s), Move("close", s)} <= set(found) for s in live)
    assert (found is not None) == exists or both


def test_a_pst_pays_by_the_direction_of_its_taps_and_moves_by_that_of_its_angle():
    plan = Plan([Move("early", STATES[0], tap=1), Move("late", STATES[2], tap=-1)])
    rules = ralim.parse(
        "sum(cost of actions) <= 0 on preventive\nsum(cost of actions) <= 0 on curative1\n"
        "sum(increase of actions where kind is pst) <= 0\nno_reversal for actions"
    )
    assert [(v.instant, v.value, v.actions) for v in evaluate(rules.rules, CASE, plan)] == [
        ("preventive", 1, ("early",)),
        ("curative1", 1, ("late",)),
        ("curative1", 3, ("late",)),
        ("curative1", 1, ("late", "early")),
    ]


def test_directions_need_the_set_points():
    with pytest.raises(ralim.InputError, match="hand in the set-points"):
        ralim.compile(ralim.parse("no_reversal for actions"), CASE, variations=True)


@pytest.mark.parametrize(
    ("text", "is_bounded"),
    [
        ("max_ra <= 1 on curative2 cumulative from preventive", True),
        ("sum(cost of actions) <= 3 after co cumulative from preventive", True),
        ("exclusive early, open on curative cumulative from preventive", True),
        ("max_ra <= 1 on curative cumulative from auto", False),
        ("max_ra <= 1 after nowhere cumulative from preventive", False),
        ("2 * max_pst - max_topo <= 0 on curative cumulative from preventive", False),
    ],
)
def test_deciding_the_preventive_state_alone_does_not_overspend(text, is_bounded):
    host = Host(crac_rows=True, network_actions=True)
    space = PlanSpace(CASE, Plan(), host=host, states=STATES[:1])
    both = space.find(ralim.parse(text).rules, ralim.parse("max_ra <= 1 on preventive").rules)
    assert (both is None) == is_bounded


def test_a_variable_that_stands_only_in_dropped_rows_has_no_column():
    rules = ralim.parse("max_ra per kind <= {pst: 9, topo: 0} on preventive")
    milp = ralim.compile(rules, CASE, network_actions=True).milp
    assert [milp.rows[row].indices["kind"] for row in range(milp.shape[0])] == ["topo"]
