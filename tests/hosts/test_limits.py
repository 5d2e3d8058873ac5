import cvxpy
import numpy as np
import pytest
from hypothesis import given
from pyscipopt import Model

import ralim
from ralim import Case, State
from ralim.data.milp_names import all_names
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.lower.tiling import lower_case
from support import random_rules
from support.plans import CURATIVE, case_of, injection, plan_of, pst, topo

CASE = case_of(pst("a", "FR"), pst("b", "FR"), injection("c", "BE"), topo("t", "FR"))


def families(text, case=CASE, **options):
    milp = ralim.compile(ralim.parse(text), case, **options).milp
    return {block.family for block in (*milp.rows.blocks, *milp.columns.blocks)}


@pytest.mark.parametrize(
    ("text", "has_converse"),
    [
        ("max_ra <= 1", False),
        ("max_tso <= 1", False),
        ("-max_ra >= -1", False),
        ("max_ra - max_pst <= 0", False),
        ("exclusive a, b", False),
        ("max_ra >= 1", True),
        ("max_ra = 1", True),
        ("max_tso >= 1", True),
        ("max_ra - 2 * max_pst <= 0", True),
        ("together a, b", True),
        ("a requires b", True),
        ("when max_pst <= 0 then max_ra <= 0", True),
    ],
)
def test_the_converse_is_there_only_where_a_rule_gains_from_a_use(text, has_converse):
    assert ("real_move" in families(text)) == has_converse


def test_binaries_exist_only_where_a_rule_counts():
    limits = ralim.compile(ralim.parse("max_pst <= 1 on curative"), CASE)
    handle = limits.to_cvxpy(cvxpy.Variable(len(limits.pairs)))
    assert handle.used_pairs == [("a", CURATIVE), ("b", CURATIVE)]
    assert handle.used.shape == (2,)
    assert handle.origin(0) == ("max_pst", "max_pst", {"state": CURATIVE})


def test_the_tso_indicator_is_continuous():
    milp = ralim.compile(ralim.parse("max_tso <= 1"), CASE).milp
    (run,) = (run for block, run in milp.columns.runs() if block.family.startswith("tso_used"))
    assert not milp.integer[run].any()


def test_the_classic_link_widens_the_range_by_epsilon():
    milp = ralim.compile(
        ralim.parse("option link = classic\noption epsilon = 0.01\nmax_pst <= 1"),
        CASE,
        variations=True,
    ).milp
    assert set(milp.data) == {1.0, -8.02}


def test_cvxpy_gets_a_few_constraints_however_many_rows():
    case = Case(CASE.actions, [f"co{n}" for n in range(200)])
    limits = ralim.compile(
        ralim.parse("max_ra <= 1\nmax_tso <= 1\nmax_elementary_actions <= 3"), case
    )
    assert limits.milp.shape[0] > 2000
    assert len(limits.to_cvxpy(cvxpy.Variable(len(limits.pairs))).constraints) <= 4


def test_a_host_can_hand_in_variations_and_binaries_for_network_actions():
    limits = ralim.compile(
        ralim.parse("max_ra <= 2 on curative\nforbid actions on preventive"), CASE
    )
    moved, applied = (
        cvxpy.Variable(len(limits.pairs), bounds=[0, 2]),
        cvxpy.Variable(len(limits.network_pairs), boolean=True),
    )
    handle = limits.to_cvxpy(variations=moved, network_actions=applied)
    cvxpy.Problem(
        cvxpy.Maximize(np.arange(6) @ moved + 99 * cvxpy.sum(applied)), handle.constraints
    ).solve(solver="HIGHS")
    assert handle.plan() == plan_of(("c", CURATIVE), ("t", CURATIVE))


def test_a_plan_that_breaks_a_rule_is_never_returned():
    limits = ralim.compile(
        ralim.parse("sum(variation of actions where kind is injection) <= 5"), CASE
    )
    x = cvxpy.Variable(len(limits.pairs))
    handle = limits.to_cvxpy(x)
    cvxpy.Problem(cvxpy.Maximize(0), handle.constraints).solve(solver="HIGHS")
    x.value = np.full(x.size, 1.0) * [1, 1, 400, 1, 1, 400]
    with pytest.raises(ralim.ConflictError, match="plan-breaks-rule"):
        handle.plan()


def test_wrong_calls_are_told_plainly():
    limits = ralim.compile(ralim.parse("max_elementary_actions <= 1"), CASE)
    with pytest.raises(ralim.InputError, match="has 2 entries, and `pairs` has 6"):
        limits.to_cvxpy(cvxpy.Variable(2))
    with pytest.raises(ralim.InputError, match="set-points too"):
        limits.to_cvxpy(variations=cvxpy.Variable(6))
    model = Model()
    with pytest.raises(ralim.ConflictError, match="no solution"):
        limits.add_to_scip(model, [model.addVar() for _ in limits.pairs]).plan()
    with pytest.raises(ralim.InputError, match="tap table and starting tap of `a`"):
        ralim.compile(ralim.parse("max_ra <= 0"), case_of(ralim.Action("a", "pst")))


def named_rows(milp):
    columns, matrix = list(all_names(milp.columns)), milp.matrix
    terms = (
        dict(zip((columns[c] for c in row.indices), row.data, strict=True))
        for row in (matrix[[n]] for n in range(milp.shape[0]))
    )
    rows = dict(
        zip(
            all_names(milp.rows),
            zip(terms, milp.row_lower, milp.row_upper, strict=True),
            strict=True,
        )
    )
    return rows, list(zip(columns, milp.lower, milp.upper, milp.integer, strict=True))


@given(random_rules.rule_texts(), random_rules.cases())
def test_copying_the_rows_of_like_contingencies_changes_nothing(text, small):
    states = [State("curative1", id) for id in ("co3", "co5")]
    extra = topo(
        "t", "FR", available=states, attributes=small.actions[0].attributes, effects={"s1": "open"}
    )
    case = Case([*small.actions, extra], [f"co{n}" for n in range(8)], small.instants)
    rules, host, applied = (
        ralim.parse(text),
        Host(network_actions=True),
        plan_of(("t", State("curative1", "co5"))),
    )
    formulation = formulate(rules.rules, rules.options, host)
    plain = lower(formulation, Layout(case, host, applied))
    assert named_rows(lower_case(formulation, case, applied)[0].milp) == named_rows(plain.milp)


def test_a_sum_of_positions_has_an_element_of_two_actions_once_in_its_row():
    twins = [
        ralim.Action(id, "hvdc", minimum=0, maximum=60, initial=0, element="link") for id in "ab"
    ]
    rules = ralim.parse("setpoint where kind is hvdc <= 80  # ralim: ignore[summed-positions]")
    milp = ralim.compile(rules, ralim.Case(twins)).milp
    assert (milp.data.tolist(), milp.row_upper.tolist()) == ([2], [80])
