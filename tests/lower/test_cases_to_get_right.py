"""Each of these went wrong in OpenRAO at some time, or was asked of it."""

import pytest
from pyscipopt import Model, quicksum

import ralim
from ralim import Pair
from ralim.formulation import links
from support.plans import (
    CURATIVE,
    FIRST,
    PREVENTIVE,
    SECOND,
    TWO_CURATIVE,
    case_of,
    injection,
    plan_of,
    pst,
    topo,
)


def best_plan(text, case, applied=(), fixed=(), gains=None):
    """The plan of a host that gains from every set-point going up. None if there is none."""
    limits = ralim.compile(ralim.parse(text), case, plan_of(*applied))
    model = Model()
    model.hideOutput()
    setpoints = {pair: model.addVar(lb=None) for pair in limits.pairs}
    for action, state, value in fixed:
        model.addCons(setpoints[Pair(action, state)] == value)
    handle = limits.add_to_scip(model, setpoints)
    model.setObjective(
        quicksum((gains or {}).get(p.action, 1) * x for p, x in setpoints.items()), "maximize"
    )
    model.optimize()
    return (
        [move for move in handle.plan() if move.setpoint is not None] if model.getNSols() else None
    )


def curative(*ids):
    return [pst(id, available=["curative"]) for id in ids]


def test_a_drift_within_the_solvers_tolerance_is_not_a_use():
    case = case_of(injection("a", available=["curative"]), injection("b", available=["curative"]))
    limits = ralim.compile(ralim.parse("max_ra <= 1"), case)
    model = Model()
    model.hideOutput()
    a, b = model.addVar(lb=300, ub=300), model.addVar(lb=1e-4, ub=1e-4)
    handle = limits.add_to_scip(model, [a, b])
    model.setPresolve(3)  # off: the drift must reach the solution
    model.optimize()
    assert model.getVal(b) == pytest.approx(1e-4)
    assert [move.action for move in handle.plan()] == ["a"]


def test_an_applied_network_action_leaves_room_for_one_pst():
    case = case_of(*curative("a", "b"), topo("t"))
    assert len(best_plan("max_ra <= 2 on curative", case, [("t", CURATIVE)])) == 1


@pytest.mark.parametrize(("reading", "moves"), [("cumulative", 1), ("per_state", 2)])
def test_a_limit_of_one_at_two_curative_instants(reading, moves):
    case = case_of(
        pst("a", available=["curative1"]), pst("b", available=["curative2"]), instants=TWO_CURATIVE
    )
    assert len(best_plan(f"max_ra <= 1 on curative {reading}", case)) == moves


def test_a_network_action_of_the_first_instant_counts_at_the_second():
    case = case_of(pst("a", available=["curative2"]), topo("t"), instants=TWO_CURATIVE)
    assert best_plan("max_ra <= 1 on curative2 cumulative", case, [("t", FIRST)]) == []


def test_a_limit_on_the_second_instant_alone_holds_the_first_too():
    case = case_of(*(pst(id, available=["curative1"]) for id in "abc"), instants=TWO_CURATIVE)
    assert len(best_plan("max_ra <= 2 on curative2 cumulative", case)) == 2


def test_a_belgian_pst_does_not_count_for_france():
    case = case_of(pst("be", "BE", available=["curative"]), pst("fr", "FR", available=["curative"]))
    assert [move.action for move in best_plan("max_ra per tso <= {FR: 0}", case)] == ["be"]


def test_a_two_switch_action_leaves_one_tap_of_three():
    case = case_of(*curative("a"), topo("t", elementary_actions=2))
    assert [
        move.tap for move in best_plan("max_elementary_actions <= 3", case, [("t", CURATIVE)])
    ] == [1]


@pytest.mark.parametrize(("bound", "is_allowed"), [(3, False), (4, True)])
def test_two_taps_out_and_back_cost_four(bound, is_allowed):
    case = case_of(pst("a", available=["curative1", "curative2"]), instants=TWO_CURATIVE)
    text = f"max_elementary_actions <= {bound} on curative cumulative"
    assert (
        best_plan(text, case, fixed=[("a", FIRST, 1.0), ("a", SECOND, 0.0)]) is not None
    ) == is_allowed


def test_no_limit_makes_no_row_and_no_binary():
    milp = ralim.compile(ralim.parse("max_ra <= 2147483647"), case_of(*curative("a", "b"))).milp
    assert milp.shape == (0, 2)


@pytest.mark.parametrize(
    ("options", "is_free"),
    [
        ("", False),
        ("option link = classic", False),
        ("option pst_model = approximated_integers", True),
    ],
)
def test_a_small_tap_step_is_free_only_under_the_correction(options, is_free):
    case = case_of(pst("a", taps={0: 0.0, 1: 0.05, 2: 4.0}, available=["curative"]))
    assert (
        best_plan(f"{options}\nmax_ra <= 0", case, fixed=[("a", CURATIVE, 0.05)]) is not None
    ) == is_free


@pytest.mark.parametrize("link", ["tight", "classic"])
@pytest.mark.parametrize(
    ("move", "is_free"), [(0.149, True), (-0.149, True), (0.151, False), (-0.151, False)]
)
def test_the_correction_is_30_percent_of_the_average_step(link, move, is_free):
    text = f"option link = {link}\noption pst_model = approximated_integers\nmax_ra <= 0"
    assert (
        best_plan(text, case_of(*curative("a")), fixed=[("a", CURATIVE, move)]) is not None
    ) == is_free


def test_an_action_that_starts_outside_its_range_keeps_its_value():
    case = case_of(injection("outside", initial=700), pst("b"))
    (warning,) = ralim.compile(ralim.parse("max_ra <= 1"), case).warnings
    assert (warning.code, "`outside`" in warning.message) == ("stuck-action", True)
    assert {move.action for move in best_plan("max_ra <= 1", case, gains={"outside": -1})} == {"b"}


def test_a_pst_limit_above_the_tsos_own_is_legal_redundant_and_lowered_on_export(
    cli, write, tmp_path
):
    from support.grids import make_crac

    rules = write("a.rules", "max_pst per tso <= {NORTH: 3, EAST: 1}\nmax_ra per tso <= {NORTH: 2}")
    checked = cli("check", rules, "--format", "json")
    assert checked.code == 0
    assert [(each["code"], "NORTH" in each["message"]) for each in checked.json["diagnostics"]] == [
        ("redundant-rule", True)
    ]
    cli("export", rules, "--crac", write("crac.json", make_crac()), "-o", tmp_path / "out.json")
    assert '"NORTH": 3' not in (tmp_path / "out.json").read_text()
    assert (tmp_path / "out.json").read_text().count('"NORTH": 2') == 4


def test_a_tso_with_an_applied_action_takes_a_slot_and_is_then_free():
    case = case_of(
        *(pst(id, id[:2], available=["curative"]) for id in ("FR1", "FR2", "BE1")), topo("t", "FR")
    )
    plan = best_plan("max_tso <= 1", case, [("t", CURATIVE)], gains={"BE1": 9})
    assert [move.action for move in plan] == ["FR1", "FR2"]


def test_applied_actions_that_break_a_rule_are_named():
    case, applied = (
        case_of(topo("t"), topo("u"), pst("a")),
        plan_of(("t", PREVENTIVE), ("u", PREVENTIVE)),
    )
    with pytest.raises(ralim.ConflictError, match=r"few is broken in preventive: 2 .* 1 \(t, u\)"):
        ralim.compile(ralim.parse("few: max_ra <= 1"), case, applied)


@pytest.mark.parametrize("link", ["tight", "classic"])
def test_the_link_forbids_a_move_at_zero_and_would_not_if_reversed(link, monkeypatch):
    text, case = f"option link = {link}\nmax_ra <= 1", case_of(*curative("a", "b"))
    both = [("a", CURATIVE, 1.0), ("b", CURATIVE, 1.0)]
    assert best_plan(text, case, fixed=both) is None
    assert r"\le" in next(
        line
        for line in ralim.render(ralim.parse(text)).split(r"\label{eq:link}")[1].splitlines()
        if "delta" in line
    )

    honest = links._family
    monkeypatch.setattr(
        links,
        "_family",
        lambda label, left, sense, *rest: honest(
            label, left, ">=" if label == "link" else sense, *rest
        ),
    )
    with pytest.raises(ralim.ConflictError, match=r"moves by 1 deg .* its binary is 0"):
        best_plan(text, case, fixed=both)
