"""Whatever shape the host's variables come in, a limit falls on the right one or they are refused."""

import subprocess
import sys

import cvxpy
import numpy as np
import pandas as pd
import pyscipopt
import pytest

import ralim
from ralim import Action, Case, Pair, State

CASE = Case(
    [
        Action(id, "hvdc", minimum=0, maximum=top, initial=0)
        for id, top in zip("ab", (1, 2), strict=True)
    ],
    ["co1", "co2"],
)
RULES = ralim.parse(
    "forbid actions where id is a on preventive\nforbid actions where id is b on preventive\nforbid actions where id is a on curative after co1"
)
LIMITS = ralim.compile(RULES, CASE)
PAIRS = LIMITS.pairs
BEST = {("b", "co1"): 2, ("a", "co2"): 1, ("b", "co2"): 2}


def tidy(x):
    rows = [(pair.action, *pair.state, x[pair]) for pair in reversed(PAIRS)]
    return pd.DataFrame(rows, columns=["action", "instant", "contingency", "x"])


def wide(x, label):
    return pd.DataFrame({label(s): {a: x[a, s] for a in "ba"} for s in reversed(CASE.states)})


def in_order(x):
    return np.fromiter(x.values(), dtype=object)


def by_levels(x, *levels):
    return tidy(x).set_index(list(levels))["x"]


SHAPES = {
    "list": lambda x: list(x.values()),
    "generator": lambda x: (each for each in x.values()),
    "array": in_order,
    "column": lambda x: in_order(x).reshape(-1, 1),
    "series with no labels": lambda x: pd.Series(in_order(x)),
    "dict": lambda x: dict(reversed(x.items())),
    "dict of triples": lambda x: {(p.action, *p.state): x[p] for p in reversed(PAIRS)},
    "dict, state first": lambda x: {(p.state, p.action): x[p] for p in reversed(PAIRS)},
    "dict of dicts": lambda x: {a: {s: x[a, s] for s in CASE.states} for a in "ba"},
    "series by pair": lambda x: pd.Series(in_order(x), index=PAIRS).iloc[::-1],
    "series of a dict": lambda x: pd.Series(dict(reversed(x.items()))),
    "named levels": lambda x: by_levels(x, "contingency", "action", "instant"),
    "unnamed levels": lambda x: by_levels(x, "action", "instant", "contingency").rename_axis(
        [None] * 3
    ),
    "no instant": lambda x: by_levels(x, "contingency", "action"),
    "one column": lambda x: by_levels(x, "action", "instant", "contingency").to_frame(),
    "tidy frame": tidy,
    "tidy frame of nullable texts": lambda x: tidy(x).astype(
        {"contingency": "string", "action": "category"}
    ),
    "tidy frame by action": lambda x: tidy(x).set_index("action"),
    "actions by states": lambda x: wide(x, lambda state: state),
    "states by actions": lambda x: wide(x, lambda state: state).T,
    "states in words": lambda x: wide(x, str),
    "contingencies": lambda x: wide(x, lambda state: state.contingency or "preventive").T,
    "unstacked": lambda x: by_levels(x, "action", "instant", "contingency").unstack("action"),
}


def solved_by_scip(limits, shaped):
    model = pyscipopt.Model()
    model.hideOutput()
    x = {pair: model.addVar(lb=None) for pair in limits.pairs}
    handle = limits.add_to_scip(model, shaped(x))
    model.setObjective(pyscipopt.quicksum(x.values()), "maximize")
    model.optimize()
    return {pair: model.getVal(each) for pair, each in x.items()}, handle


def solved_by_cvxpy(limits, shaped):
    x = {pair: cvxpy.Variable() for pair in limits.pairs}
    handle = limits.to_cvxpy(shaped(x))
    cvxpy.Problem(cvxpy.Maximize(sum(x.values())), handle.constraints).solve(solver="HIGHS")
    return {pair: float(each.value) for pair, each in x.items()}, handle


both = pytest.mark.parametrize("solve", [solved_by_scip, solved_by_cvxpy], ids=["scip", "cvxpy"])


@both
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_limit_falls_on_the_hosts_own_variable(shape, solve):
    values, handle = solve(LIMITS, SHAPES[shape])
    assert {(a, s.contingency): round(v) for (a, s), v in values.items() if v > 0.5} == BEST
    assert {(move.action, move.state.contingency): move.setpoint for move in handle.plan()} == BEST


def with_first(entry):
    return lambda x: x | {PAIRS[0]: entry}


REFUSED = {
    "shape (2, 3)": lambda x: in_order(x).reshape(2, 3),
    "shape (3, 2)": lambda x: in_order(x).reshape(3, 2),
    "a list of lists": lambda x: in_order(x).reshape(2, 3).tolist(),
    "is a set": lambda x: {1.0, 2.0, 3.0, 4.0, 5.0, 6.0},
    "first label is ('5',)": lambda x: pd.Series(in_order(x)).iloc[::-1],
    "first label is ('0', '0')": lambda x: pd.DataFrame(in_order(x).reshape(2, 3)),
    "twice": lambda x: by_levels(x, "action"),
    "no entry for `a` in preventive": lambda x: tidy(x).iloc[:-1],
    "has 5 entries": lambda x: list(x.values())[1:],
    "`a` in preventive that is missing": with_first(np.nan),
    "that is missing": with_first(pd.NA),
    "that is inf": with_first(np.inf),
    "that is '0'": with_first("0"),
    "is 'abcdef'": lambda x: "abcdef",
    "is 0.0": lambda x: 0.0,
}


@both
@pytest.mark.parametrize("said", REFUSED)
def test_what_is_ambiguous_is_refused_by_name(said, solve):
    with pytest.raises(ralim.InputError) as failure:
        solve(LIMITS, REFUSED[said])
    assert "`setpoints` " in str(failure.value)
    assert said in str(failure.value)


def test_matrix_variables_are_vectors_or_labelled_or_refused():
    model = pyscipopt.Model()
    matrix = model.addMatrixVar((2, 3))
    for accepted in (model.addMatrixVar(6) + 0, pd.DataFrame(matrix, ["a", "b"], CASE.states)):
        assert LIMITS.add_to_scip(model, accepted).constraints
    with pytest.raises(ralim.InputError, match=r"`variations` is of the shape \(2, 3\)"):
        LIMITS.add_to_scip(model, variations=matrix)
    for accepted in (cvxpy.Variable((6, 1)), [cvxpy.Variable(2), cvxpy.Variable(4)]):
        assert LIMITS.to_cvxpy(accepted).constraints
    for refused in (cvxpy.Variable((2, 3)), [cvxpy.Variable(3), cvxpy.Variable(3)]):
        with pytest.raises(ralim.InputError, match=r"shape \(2, 3\)"):
            LIMITS.to_cvxpy(refused)


def test_variables_of_the_other_library_are_refused():
    model = pyscipopt.Model()
    with pytest.raises(ralim.InputError, match="one scalar CVXPY expression"):
        LIMITS.to_cvxpy(model.addMatrixVar(6))
    with pytest.raises(ralim.InputError, match="`setpoints`"):
        LIMITS.add_to_scip(model, cvxpy.Variable(6))
    with pytest.raises(ralim.InputError, match="`model`"):
        LIMITS.add_to_scip(model.addMatrixVar(6))
    assert model.getNConss() == 0


@both
def test_numbers_as_ids_are_labels_unless_they_fit_in_two_ways(solve):
    actions = [
        Action(n, "hvdc", minimum=0, maximum=n + 1, initial=0, available="curative") for n in (1, 0)
    ]
    limits = ralim.compile(ralim.parse("max_ra <= 1"), Case(actions, [7]))
    values, _ = solve(limits, lambda x: pd.Series(list(x.values())[::-1]).rename_axis("action"))
    assert values[Pair("1", State("curative", "7"))] == pytest.approx(2)

    with pytest.raises(ralim.InputError, match="positions or ids"):
        solve(limits, lambda x: pd.Series(list(x.values())))

    def square(x):
        return pd.DataFrame(
            {c: {a: x[str(a), ("curative", str(c))] for a in (0, 1)} for c in (0, 1)}
        )

    limits = ralim.compile(ralim.parse("max_ra <= 1"), Case(actions, [0, 1]))
    with pytest.raises(ralim.InputError, match="in two ways"):
        solve(limits, square)
    values, _ = solve(limits, lambda x: square(x).rename_axis(columns="contingency"))
    assert [round(value) for value in values.values()] == [2, 0, 2, 0]


def test_a_variable_that_no_rule_counts_is_named_at_the_hosts_line():
    x = {pair: cvxpy.Variable() for pair in [*PAIRS, Pair("c", State("preventive"))]}
    with pytest.warns(UserWarning, match="left-out.*action='c'") as caught:
        LIMITS.to_cvxpy(x)
    assert caught[0].filename == __file__


def test_pandas_is_not_imported_for_those_who_do_not_use_it(write):
    script = """
import sys, ralim
from ralim.cli.app import main
action = ralim.Action("a", "hvdc", minimum=0, maximum=1, initial=0)
ralim.compile(ralim.parse("max_ra <= 0"), ralim.Case([action]))
try:
    main(["check", sys.argv[1]])
finally:
    print("pandas" in sys.modules)
"""
    command = [sys.executable, "-c", script, write("a.rules", "max_ra <= 1")]
    assert subprocess.run(command, capture_output=True, text=True).stdout.endswith("\nFalse\n")
