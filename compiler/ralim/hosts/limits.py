"""`ralim.compile`: rules and a case, ready to be added to a modeller's own model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ralim.backends.built import Built, Library
from ralim.base import cells
from ralim.base.diagnostics import ConflictError, Diagnostic, InputError, error, warning
from ralim.base.files import PathLike, write_whole
from ralim.base.libraries import needing_libraries
from ralim.base.python_warnings import warn
from ralim.data.case import Case
from ralim.data.day import Day, DayPlan, as_day, plan_from, timed_moves
from ralim.data.milp import Flags, Ints, Label, Milp
from ralim.data.plan import NO_MOVES, Plan
from ralim.data.running import with_past
from ralim.evaluate import check_plan, evaluate
from ralim.formulation import symbols as sym
from ralim.formulation.build import formulate
from ralim.formulation.couplings import coupling_families
from ralim.formulation.symbols import Host
from ralim.hosts.couplings import couplings_for_host
from ralim.hosts.goals import Attention, GoalColumns, HostGoal, unpursued, with_goal_columns
from ralim.hosts.labels import PairIndex
from ralim.hosts.vectors import Argument
from ralim.ir.binding import bind, read_for
from ralim.ir.model import RuleSet
from ralim.lower.assemble import Lowered
from ralim.lower.big_m import uncounted_moves, wide_ranges
from ralim.lower.findings import impossibilities, rules_without_binaries, stuck_actions
from ralim.lower.idle_goals import idle_goals
from ralim.lower.layout import Layout
from ralim.lower.readback import decided_plan
from ralim.lower.tiling import lower_case
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import Couplings

#: `Pair` and `Plan` for one case, and `TimedPair` and `DayPlan` for a day.
PairT = TypeVar("PairT")
PlanT = TypeVar("PlanT")
_NO_COUPLINGS = Couplings()
#: Gives the rules as they hold beside what is applied, and the warnings about the past.
InForce = Callable[[RuleSet, Plan | DayPlan], tuple[RuleSet, list[Diagnostic]]]


def compile(
    rules: RuleSet,
    case: Case | Day,
    applied: Plan | DayPlan = NO_MOVES,
    variations: bool = False,
    network_actions: bool = False,
    constraints: bool = False,
    in_force: InForce | None = None,
) -> Limits[Any, Any]:
    if isinstance(applied, list | tuple):
        applied = Plan(applied)
    elif isinstance(applied, Mapping) and isinstance(case, Day):
        applied = DayPlan(applied)
    if not isinstance(applied, Plan | DayPlan):
        wanted = "DayPlan" if isinstance(case, Day) else "Plan"
        message = f"`applied` is {cells.described(applied)}, where a `{wanted}` is needed"
        raise InputError(error("bad-call", message))
    check_plan(case, applied)
    host = Host(not variations, variations, network_actions)
    couplings = couplings_for_host(as_day(case)) if constraints else _NO_COUPLINGS
    return Limits(read_for(rules, case), case, applied, host, couplings, in_force)


def constraint_warnings(limits: Limits[Any, Any]) -> tuple[Diagnostic, ...]:
    """Those of its `warnings` that are about the constraints across times."""
    return limits._couplings.warnings


def idle_rules(limits: Limits[Any, Any]) -> list[Diagnostic]:
    """Warn of the rules that have no row in `limits.milp`, for lack of network actions' binaries.

    They are not among its `warnings`, since a host may still hand those binaries in.
    """
    return limits._without_binaries(limits._lowered)


def write_rows(limits: Limits[Any, Any], path: PathLike) -> list[Diagnostic]:
    """Write an LP or an MPS file. Return the warning about what its one objective leaves out."""
    from ralim.backends.text_files import WRITERS, Objective

    writer = WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        message = "the name of the output must end in `.lp` or `.mps`"
        raise InputError(error("bad-call", message, str(path)))
    rules, (milp, of_goals, of_payments) = limits._rules, limits._columns
    first = [goal for goal in rules.goals if goal.name in of_goals][:1]
    objective, reason = None, "the file has no flows"
    if first:
        objective = Objective(of_goals[first[0].name], first[0].sense == "maximize")
        reason = f"the file's one objective is `{first[0].name}`"
    elif of_payments is not None:
        objective = Objective(of_payments, is_maximised=False)
    write_whole(path, writer(milp, objective))
    help = "optimise them in turn: those that need no flows are the columns `goal` and `payments`"
    return unpursued(rules, first, not first, reason, help)


class Limits(Generic[PairT, PlanT]):
    """Compiled rules. `milp` has the rows; its first columns are those of the host."""

    def __init__(
        self,
        rules: RuleSet,
        case: Case | Day,
        applied: Plan | DayPlan,
        host: Host,
        couplings: Couplings = _NO_COUPLINGS,
        in_force: InForce | None = None,
    ) -> None:
        about_rules = bind(rules, case)
        rules, about_past = in_force(rules, applied) if in_force else (rules, [])
        self._rules, self._case, self._applied = rules, case, applied
        self._couplings = couplings
        self._by_host: dict[Host, Lowered] = {}
        self._lowered = self._lower(host)
        self._columns = with_goal_columns(rules, self._lowered)
        self.milp: Milp = self._columns.milp
        self.warnings: tuple[Diagnostic, ...] = (
            *about_rules,
            *about_past,
            *idle_goals(rules, case, applied, replace(host, network_actions=True)),
            *stuck_actions(self._sample),
            *(wide_ranges(self._sample) if self._lowered.milp.shape[0] else ()),
            *(_setters(self._sample.case) if host.network_actions else ()),
            *couplings.warnings,
        )

    @cached_property
    def pairs(self) -> list[PairT]:
        """Each range action in each state where it can be used: one set-point for each."""
        layout = self._lowered.layout
        return _pairs(layout, layout.is_open & layout.is_range)

    @cached_property
    def network_pairs(self) -> list[PairT]:
        """Each network action in each state where it can be used and is not applied already."""
        layout = Layout(self._case, Host(network_actions=True), self._applied)
        return _pairs(layout, layout.is_open & ~layout.is_range)

    def to_cvxpy(
        self, setpoints: Any = None, *, variations: Any = None, network_actions: Any = None
    ) -> Handle[PairT, PlanT]:
        """The rows as a few matrix constraints on the host's vectors or labelled data."""
        with needing_libraries():
            from ralim.backends.cvxpy import LIBRARY, as_constraints

        lowered, columns, given = self._for(setpoints, variations, network_actions, LIBRARY)
        built = as_constraints(columns.milp, given)
        return Handle(self, lowered, columns, built)

    def add_to_scip(
        self,
        model: Any,
        setpoints: Any = None,
        *,
        variations: Any = None,
        network_actions: Any = None,
    ) -> Handle[PairT, PlanT]:
        """Add the rows to a `pyscipopt.Model`. Its variables follow `pairs`, or are labelled."""
        with needing_libraries():
            from ralim.backends.scip import LIBRARY, add_rows, check_model

        if not hasattr(model, "addCons"):
            raise _wrong_model("model", model, "a `pyscipopt.Model`")
        lowered, columns, given = self._for(setpoints, variations, network_actions, LIBRARY)
        entries = [each for part in given for each in part]
        check_model(model, entries)
        built = add_rows(model, columns.milp, entries)
        return Handle(self, lowered, columns, built)

    def add_to_linopy(
        self,
        model: Any,
        setpoints: Any = None,
        *,
        variations: Any = None,
        network_actions: Any = None,
    ) -> Handle[PairT, PlanT]:
        """Add the rows to a `linopy.Model`. A variable or an expression is read by coordinates."""
        with needing_libraries():
            from ralim.backends.linopy import Model, add_rows, library_for

        if not isinstance(model, Model):
            raise _wrong_model("model", model, "a `linopy.Model`")
        lowered, columns, given = self._for(
            setpoints, variations, network_actions, library_for(model)
        )
        built = add_rows(model, columns.milp, given)
        return Handle(self, lowered, columns, built)

    def add_to_pyomo(
        self,
        block: Any,
        setpoints: Any = None,
        *,
        variations: Any = None,
        network_actions: Any = None,
    ) -> Handle[PairT, PlanT]:
        """Add the rows to a Pyomo model or block. An indexed variable is read by its index."""
        with needing_libraries():
            from ralim.backends.pyomo import LIBRARY, add_rows, is_concrete_block

        if not is_concrete_block(block):
            raise _wrong_model("block", block, "a Pyomo `ConcreteModel` or one of its blocks")
        lowered, columns, given = self._for(setpoints, variations, network_actions, LIBRARY)
        built = add_rows(block, columns.milp, [each for part in given for each in part])
        return Handle(self, lowered, columns, built)

    def write(self, path: PathLike) -> None:
        """Write the rows as an `.lp` or an `.mps` file, with the first goal as its objective."""
        for each in write_rows(self, path):
            warn(each)

    def _lower(self, host: Host) -> Lowered:
        if host not in self._by_host:
            rules, couplings = self._rules, self._couplings
            if couplings and not host.setpoints:
                message = "the constraints are about positions, which variations alone do not tell"
                help = "leave `variations=True` out, and hand in the set-points"
                raise InputError(error("bad-call", message, help=help))
            families = coupling_families("overridden") if couplings else ()
            formulation = formulate(rules.counted, rules.options, host, couplings=families)
            lowered, self._sample = lower_case(formulation, self._case, self._applied, couplings)
            if len(lowered.impossible):
                raise ConflictError(*impossibilities(lowered, self._rules.counted, self._applied))
            self._by_host[host] = lowered
        return self._by_host[host]

    def _without_binaries(self, lowered: Lowered) -> list[Diagnostic]:
        found = rules_without_binaries(lowered, self._rules.counted, self._applied)
        return list(self._rules.silences.kept(found))

    def _for(
        self, setpoints: Any, variations: Any, network_actions: Any, library: Library
    ) -> tuple[Lowered, GoalColumns, list[Any]]:
        """The rows for what the host hands in, and that in the order of the columns."""
        if setpoints is None and variations is None:
            raise InputError(error("bad-call", "hand in the set-points, the variations, or both"))
        offered = {
            "setpoints": setpoints,
            "variations": variations,
            "network_actions": network_actions,
        }
        lowered = self._lower(Host(*(value is not None for value in offered.values())))
        handed = [(name, value) for name, value in offered.items() if value is not None]
        given = []
        for (name, value), numbers in zip(handed, lowered.hosted.values(), strict=True):
            listed = "network_pairs" if name == "network_actions" else "pairs"
            pairs = partial(getattr, self, listed)
            index = _index(lowered.layout, numbers)
            given.append(Argument(name, listed, index, pairs, library).read(value))
        for each in self._without_binaries(lowered):
            warn(each)
        return lowered, with_goal_columns(self._rules, lowered), given


class Handle(Generic[PairT, PlanT]):
    """The rows in the host's model, and the way back from them."""

    def __init__(
        self, limits: Limits[PairT, PlanT], lowered: Lowered, columns: GoalColumns, built: Built
    ) -> None:
        #: CVXPY and linopy: a few arrays. SCIP and Pyomo: each row of `milp`, then the ranges.
        self.constraints = built.constraints
        self.milp: Milp = columns.milp
        self._limits, self._lowered, self._columns, self._built = limits, lowered, columns, built
        self._attention = Attention(limits._rules)

    @cached_property
    def goals(self) -> list[HostGoal]:
        """The file's goals, in order. An expression is exact once a solver has optimised it."""
        self._attention.has_goals = True
        variables = {name: self._built.variable(n) for name, n in self._columns.of_goals.items()}
        return [
            HostGoal(goal.name, goal.sense, variables.get(goal.name), goal)
            for goal in self._limits._rules.goals
        ]

    @cached_property
    def payments(self) -> Any:
        """What the rules with `else pay` cost, for the host to minimise. 0 if there are none."""
        self._attention.has_payments = True
        column = self._columns.of_payments
        return 0 if column is None else self._built.variable(column)

    @cached_property
    def used_pairs(self) -> list[PairT]:
        """The pairs that have a binary δ: those that some rule counts."""
        return _pairs(self._lowered.layout, self._lowered.columns(sym.used) >= 0)

    @cached_property
    def used(self) -> Any:
        """The binaries δ, in the order of `used_pairs`: a vector, or a list in SCIP and Pyomo."""
        columns = self._lowered.columns(sym.used)
        return self._built.variables(columns[columns >= 0].tolist())

    def origin(self, row: int) -> Label:
        """The equation, the rule, and the state, TSO or action behind a row of `milp`."""
        return self.milp.rows[row]

    def plan(self) -> PlanT:
        """The solved plan, applied actions included, if it fits the binaries and the rows."""
        limits, values = self._limits, self._built.values()
        if values is None:
            raise ConflictError(error("no-solution", "the host model has no solution to read"))
        self._attention.warn_once()
        case, applied = limits._case, timed_moves(limits._applied)
        day, decided = as_day(case), timed_moves(decided_plan(self._lowered, values))
        uncounted = uncounted_moves(self._lowered, values, limits._rules.options)
        faults = [each for each in uncounted if each.severity == "error"]
        help = "the host's variables leave their ranges, or its tolerances are too wide"
        plan = plan_from(case, applied + decided)
        violations = evaluate(limits._rules.rules, case, plan)
        if isinstance(plan, DayPlan):
            violations += broken_couplings(limits._couplings, day, plan)
        for violation in violations:
            faults.append(error("plan-breaks-rule", str(violation), help=help))
        if faults:
            raise ConflictError(*faults)
        for drift in uncounted:
            warn(drift)
        if not self._lowered.layout.host.setpoints:
            decided = [(time, replace(move, setpoint=None, tap=None)) for time, move in decided]
        plan = plan_from(case, applied + decided)
        if isinstance(plan, DayPlan):
            plan = with_past(day, plan)
        return cast("PlanT", plan)


def _pairs(layout: Layout, is_wanted: Flags) -> list[Any]:
    return layout.labelled_pairs(np.flatnonzero(is_wanted))


def _index(layout: Layout, numbers: Ints) -> PairIndex:
    ids, slot, state = list(layout.table.number), layout.slot[numbers], layout.state[numbers]
    if layout.day.is_one_case:
        return PairIndex(ids, slot, layout.states, state)
    of_one_time = np.array([layout.state_number[each] for each in layout.states])
    states, times = list(layout.state_number), layout.day.times
    return PairIndex(ids, slot, states, of_one_time[state], times, layout.time[state])


def _wrong_model(argument: str, given: Any, wanted: str) -> InputError:
    message = f"`{argument}` is {cells.described(given)}, where {wanted} is needed"
    return InputError(error("bad-call", message))


def _setters(case: Case) -> list[Diagnostic]:
    moved = {action.element for action in case.actions if action.is_range}
    return [
        warning(
            "left-out",
            f"`{action.id}` sets the element of a range action; unless it is applied, the rows "
            "count that action's move from where the element was before",
            case.source,
        )
        for action in case.actions
        if moved & action.sets.keys()
    ]
