"""A host model in each of the four libraries, behind the same few calls."""

import cvxpy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyscipopt


class Cvxpy:
    def __init__(self):
        self.constraints = []

    def variables(self, count, binary=False):
        return [cvxpy.Variable(boolean=binary) for _ in range(count)]

    def add(self, limits, *arguments, **keywords):
        handle = limits.to_cvxpy(*arguments, **keywords)
        self.constraints += handle.constraints
        return handle

    def at_most(self, terms, bound):
        self.constraints.append(sum(factor * each for factor, each in terms) <= bound)

    def maximise(self, terms):
        """Return the optimum, or None if there is none."""
        problem = cvxpy.Problem(
            cvxpy.Maximize(sum(f * each for f, each in terms)), self.constraints
        )
        problem.solve(solver="HIGHS", mip_rel_gap=0)
        return problem.value if problem.status == "optimal" else None

    def value(self, variable):
        return float(variable.value)

    def pursue(self, expression, sense):
        """Optimise an expression of a handle, and return its best value."""
        sign = 1 if sense == "maximize" else -1
        return sign * self.maximise([(sign, expression)])

    def require(self, relation):
        self.constraints.append(relation)


class Scip:
    def __init__(self):
        self.model = pyscipopt.Model()
        self.model.hideOutput()

    def variables(self, count, binary=False):
        return [
            self.model.addVar(vtype="B") if binary else self.model.addVar(lb=None)
            for _ in range(count)
        ]

    def add(self, limits, *arguments, **keywords):
        return limits.add_to_scip(self.model, *arguments, **keywords)

    def at_most(self, terms, bound):
        self.model.addCons(pyscipopt.quicksum(factor * each for factor, each in terms) <= bound)

    def maximise(self, terms):
        self.model.setObjective(pyscipopt.quicksum(f * each for f, each in terms), "maximize")
        self.model.optimize()
        return self.model.getObjVal() if self.model.getStatus() == "optimal" else None

    def value(self, variable):
        return self.model.getVal(variable)

    def pursue(self, expression, sense):
        self.model.freeTransform()
        self.model.setObjective(expression, sense)
        self.model.optimize()
        return self.model.getVal(expression)

    def require(self, relation):
        self.model.freeTransform()
        self.model.addCons(relation)


class Linopy:
    def __init__(self):
        self.model = linopy.Model()

    def variables(self, count, binary=False):
        name = f"x{len(self.model.variables)}"
        array = self.model.add_variables(
            coords=[pd.RangeIndex(count, name=f"{name}_n")], name=name, binary=binary
        )
        return [array.at[n] for n in range(count)]

    def add(self, limits, *arguments, **keywords):
        return limits.add_to_linopy(self.model, *arguments, **keywords)

    def at_most(self, terms, bound):
        self.model.add_constraints(self._sum(terms) <= bound)

    def maximise(self, terms):
        self.model.add_objective(self._sum(terms), sense="max")
        _, condition = self.model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)
        return self.model.objective.value if condition == "optimal" else None

    def value(self, variable):
        name, position = self.model.variables.get_label_position(variable.label)
        return float(self.model.variables[name].solution.sel(position))

    def pursue(self, expression, sense):
        self.model.add_objective(expression, overwrite=True, sense=sense[:3])
        self.model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)
        return float(expression.solution)

    def require(self, relation):
        self.model.add_constraints(relation)

    def _sum(self, terms):
        factors, labels = zip(*((float(factor), each.label) for factor, each in terms), strict=True)
        return linopy.expressions.ScalarLinearExpression(factors, labels, self.model).to_linexpr()


class Pyomo:
    def __init__(self):
        self.model = pyo.ConcreteModel()
        self.model.own = pyo.ConstraintList()

    def variables(self, count, binary=False):
        array = pyo.Var(range(count), domain=pyo.Binary if binary else pyo.Reals)
        self.model.add_component(f"x{len(self.model.component_map())}", array)
        return list(array.values())

    def add(self, limits, *arguments, **keywords):
        return limits.add_to_pyomo(self.model, *arguments, **keywords)

    def at_most(self, terms, bound):
        self.model.own.add(sum(float(factor) * each for factor, each in terms) <= bound)

    def maximise(self, terms):
        self.model.goal = pyo.Objective(
            expr=sum(float(f) * each for f, each in terms), sense=pyo.maximize
        )
        result = pyo.SolverFactory("appsi_highs").solve(
            self.model, load_solutions=False, options={"mip_rel_gap": 0}
        )
        if not pyo.check_optimal_termination(result):
            return None
        self.model.solutions.load_from(result)
        return pyo.value(self.model.goal)

    def value(self, variable):
        return np.nan if variable.value is None else variable.value

    def pursue(self, expression, sense):
        self.model.del_component("goal")
        sign = 1 if sense == "maximize" else -1
        self.maximise([(sign, expression)])
        return pyo.value(expression)

    def require(self, relation):
        self.model.own.add(relation)


HOSTS = {"cvxpy": Cvxpy, "scip": Scip, "linopy": Linopy, "pyomo": Pyomo}
