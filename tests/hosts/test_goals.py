"""Goals and payments in each of the four host libraries, and in LP and MPS files."""

import copy
import pickle
import re
import warnings
from datetime import datetime
from itertools import product

import highspy
import pytest
from hypothesis import given, settings

import ralim
from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from support import hosts, random_rules

each_library = pytest.mark.parametrize("library", hosts.HOSTS)

PREVENTIVE = State("preventive")
CASE = Case(
    [
        Action("wind", "injection", "DE", minimum=0, maximum=20, initial=20, down_cost=1),
        Action("gas", "injection", "FR", minimum=0, maximum=20, initial=0, up_cost=3),
        Action("open", "topo", "FR", activation_cost=45),
    ]
)
DAY = Day({datetime(2026, 1, 14, hour): CASE for hour in (8, 10)})
#: The host's own limit: what the actions have to relieve at each time.
NEEDS = (30, 10)
FILES = [
    "minimize cost\nmax_ra <= 1 else pay 7\nminimize max_tso",
    "maximize max_ra up to 1\nminimize sum(decrease of actions where id is wind)\nminimize cost",
    "minimize max_ra within 100%\nprefer forbid wind\nmaximize margin\nminimize cost",
    "sum(increase of actions where id is gas) >= 10 MW else pay 2\nwind requires open else pay 5",
]
OF_A_DAY = ["minimize max_changes\nmin_on 4 h for actions else pay 100\nminimize cost"]


def relief(wind, gas, opened):
    return [(-1, wind), (1, gas), (20, opened)]


def every_plan(need):
    for wind, gas, opened in product((0, 10, 20), (0, 10, 20), (0, 1)):
        if 20 + sum(factor * each for factor, each in relief(wind, gas, opened)) >= need:
            moves = [Move("wind", PREVENTIVE, wind), Move("gas", PREVENTIVE, gas)]
            moves = [m for m in moves if m.setpoint != CASE.actions_by_id[m.action].initial]
            yield Plan(moves + [Move("open", PREVENTIVE)] * opened)


def levels(audit):
    return [goal.value for goal in audit.goals if goal.value is not None] + [audit.payments]


def by_brute_force(rules, case):
    plans = every_plan(NEEDS[0])
    if case is DAY:
        plans = (DayPlan(zip(DAY, two, strict=True)) for two in product(*map(every_plan, NEEDS)))
    left = [levels(ralim.audit(rules, case, plan)) for plan in plans]
    goals = [goal for goal in rules.goals if not goal.needs_flows] + [rules.payments]
    for level, goal in enumerate(goals):
        best = max(goal.sign * goal.capped(each[level]) for each in left)
        left = [each for each in left if goal.sign * each[level] >= best - goal.allowance(best)]
        yield goal.sign * best


def hosted(library, rules, case=CASE):
    """Return a host whose set-points are multiples of 10 MW, and its handle."""
    limits, host = ralim.compile(rules, case, network_actions=True), hosts.HOSTS[library]()
    x = host.variables(len(limits.pairs))
    opened = host.variables(len(limits.network_pairs), binary=True)
    for each in x:
        tens = [(1, each), *((-10, step) for step in host.variables(2, binary=True))]
        host.at_most(tens, 0)
        host.at_most([(-factor, variable) for factor, variable in tens], 0)
    for time, need in enumerate(NEEDS[: len(opened)]):
        terms = relief(*x[2 * time : 2 * time + 2], opened[time])
        host.at_most([(-factor, each) for factor, each in terms], 20 - need)
    return host, host.add(limits, x, network_actions=opened)


def in_turn(host, handle):
    """Optimise each goal and then the payments. Return their best values."""
    found = []
    for goal in (goal for goal in handle.goals if goal.expression is not None):
        found.append(host.pursue(goal.expression, goal.sense))
        worst = goal.tolerated(found[-1])
        is_least = goal.sense == "minimize"
        host.require(goal.expression <= worst if is_least else goal.expression >= worst)
    if isinstance(handle.payments, int):
        host.pursue(goal.expression, goal.sense)  # SCIP has dropped its solution
        return [*found, handle.payments]
    return [*found, host.pursue(handle.payments, "minimize")]


@pytest.mark.parametrize(
    ("text", "case"), [*product(FILES, [CASE]), *product(FILES[1:2] + OF_A_DAY, [DAY])]
)
def test_each_level_is_that_of_a_brute_force(text, case):
    rules = ralim.parse("option costs = hourly\n" + text)
    best = list(by_brute_force(rules, case))
    for library in hosts.HOSTS:
        host, handle = hosted(library, rules, case)
        assert in_turn(host, handle) == pytest.approx(best, abs=1e-3), library
        assert levels(ralim.audit(rules, case, handle.plan()))[-2:] == pytest.approx(
            best[-2:], abs=1e-3
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=settings().max_examples // 25)
@given(random_rules.one_rule(), random_rules.one_rule(), random_rules.cases())
def test_what_a_library_reaches_is_what_the_evaluator_counts(preferred, priced, case):
    rules = ralim.parse(f"prefer {preferred}\nmaximize max_topo\n{priced} else pay 3")
    limits = ralim.compile(rules, case, network_actions=True)
    for make in hosts.HOSTS.values() if limits.pairs or limits.network_pairs else ():
        host = make()
        x = host.variables(len(limits.pairs))
        opened = host.variables(len(limits.network_pairs), binary=True)
        handle = host.add(limits, x, network_actions=opened)
        found = in_turn(host, handle)
        assert levels(ralim.audit(rules, case, handle.plan())) == pytest.approx(found, abs=1e-2)


@each_library
def test_a_goal_that_needs_flows_has_no_expression_and_no_price_is_0(library):
    _, handle = hosted(library, ralim.parse("safe: maximise margin up to 50 MW within 10%"))
    ((goal,), payments) = handle.goals, handle.payments
    assert (goal.name, goal.sense, goal.expression, payments) == ("safe", "maximize", None, 0)
    assert [goal.tolerated(best) for best in (80, 20, -20)] == [45, 18, -22]


@each_library
def test_what_applied_actions_have_spent_is_part_of_an_expression(library):
    rules = ralim.parse("minimize cost\nforbid open else pay 500")
    limits = ralim.compile(rules, CASE, Plan([Move("open", PREVENTIVE)]))
    host = hosts.HOSTS[library]()
    assert in_turn(host, host.add(limits, host.variables(2))) == pytest.approx([545, 500])


@each_library
def test_a_host_with_variations_alone_pays_for_them(library):
    case = Case([Action("link", "hvdc", minimum=-100, maximum=100, initial=0)])
    rules = ralim.parse("sum(variation of actions where kind is hvdc) <= 50 MW else pay 2")
    host = hosts.HOSTS[library]()
    (moved,) = host.variables(1)
    handle = host.add(ralim.compile(rules, case, variations=True), variations=[moved])
    host.at_most([(-1, moved)], -80)
    assert host.pursue(handle.payments, "minimize") == pytest.approx(60)


@pytest.mark.parametrize("library", ["cvxpy", "linopy", "pyomo"])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copied_handle_has_the_goals_of_the_copied_model(library, copied):
    original = hosted(library, ralim.parse(FILES[0]))
    assert original[1].goals
    assert in_turn(*copied(original)) == pytest.approx([55 + 7 - 5, 2, 7])


@pytest.mark.parametrize(
    ("text", "read", "unread"),
    [
        ("few: max_ra <= 1 else pay 7", [], "`few` has no effect.* not read `handle.payments`"),
        ("few: max_ra <= 1 else pay 7", ["goals"], "`few` has"),
        ("few: max_ra <= 1 else pay 7", ["payments"], None),
        ("few: max_ra <= 1 else pay 7  # ralim: ignore[left-out]", [], None),
        ("minimize max_tso\nfew: max_ra <= 1 else pay 7", [], "`max_tso`, `few` have"),
        ("minimize max_tso\nfew: max_ra <= 1 else pay 7", ["goals"], ": `few` has"),
        ("minimize max_tso\nmax_ra <= 1 else pay 7", ["payments"], "not read `handle.goals`"),
        ("minimize cost\nmax_ra <= 1 else pay 7", ["goals"], None),
        ("max_ra <= 2", [], None),
    ],
)
@pytest.mark.parametrize("asks_for_plan", [True, False])
def test_a_host_is_told_once_of_what_it_never_read(text, read, unread, asks_for_plan):
    host, handle = hosted("scip", ralim.parse(text))
    for name in read:
        getattr(handle, name)
    host.model.optimize()
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        if asks_for_plan:
            handle.plan()
            assert len(seen) == bool(unread)
        del handle
    assert [each.filename for each in seen] == [__file__] * bool(unread)
    assert all(re.search(unread, str(each.message)) for each in seen)


def test_a_goal_on_network_actions_needs_their_binaries():
    limits, host = ralim.compile(ralim.parse("minimize max_topo"), CASE), hosts.Scip()
    with pytest.warns(UserWarning, match="no binaries for network actions"):
        assert host.add(limits, host.variables(2)).goals


def solved_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


def solved_by_scip(path):
    model = hosts.Scip().model
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("text", "best", "left_out"),
    [
        ("maximize max_ra", 3, None),
        ("maximize max_ra up to 2", 2, None),
        ("minimize cost\nforbid open else pay 500", 545, None),
        ("forbid open else pay 500\nmax_ra >= 4 else pay 3", 503, None),
        ("maximize margin\nforbid open else pay 500", 500, "`margin` has no effect: .* no flows"),
        ("maximize margin\n1é: maximize max_tso\nminimize cost", 2, "`margin`, `cost` have"),
        ("minimize max_ra\nforbid open else pay 500", 1, "`forbid` has .* objective is `max_ra`"),
    ],
)
def test_a_file_has_the_first_goal_as_its_objective(text, best, left_out, suffix, tmp_path):
    limits = ralim.compile(ralim.parse(text), CASE, Plan([Move("open", PREVENTIVE)]))
    path = tmp_path / f"rules.{suffix}"
    with (
        pytest.warns(UserWarning, match=left_out)
        if left_out
        else warnings.catch_warnings(action="error")
    ):
        limits.write(path)
    assert [solved_by_highs(path), solved_by_scip(path)] == pytest.approx([best, best])
