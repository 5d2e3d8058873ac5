"""What must hold of the equations of every specification."""

import re
from fractions import Fraction

import numpy as np

from ralim.formulation.algebra import Neighbour, Variable
from ralim.lower.assemble import assemble
from ralim.lower.layout import Layout

SENSES = {r"\le": (False, True), r"\ge": (True, False), "=": (True, True)}


def equations_of(document):
    sections = (*document.rules, *document.priced, *document.levels)
    own = [equation for section in sections for equation in section.equations]
    own += document.constraints.equations if document.constraints else []
    return [*document.use.equations, *own, *document.across.equations, *document.moves.equations]


def printed_variables(equation, entries):
    """The names of the variables whose symbols stand in the equation."""
    relation = " ".join(equation.terms)
    symbols = [e.symbol for e in entries if e.tex.rpartition("(")[0] + "(" in relation]
    variables = [each.of if isinstance(each, Neighbour) else each for each in symbols]
    return {each.name for each in variables if isinstance(each, Variable)}


def check_rows_against_equations(milp, document):
    equations = {each.label: each for each in equations_of(document)}
    entries = [entry for each in equations.values() for entry in each.where]
    columns = [block.family for block in milp.columns.blocks for _ in range(block.size)]
    labels = [block.family for block in milp.rows.blocks for _ in range(block.size)]
    for row, label in enumerate(labels):
        equation = equations[label]
        (sense,) = (term.split()[0] for term in equation.terms if term.split()[0] in SENSES)
        assert SENSES[sense] == (milp.row_lower[row] > -1e30, milp.row_upper[row] < 1e30)
        held = {columns[n] for n in milp.indices[milp.indptr[row] : milp.indptr[row + 1]]}
        assert held <= printed_variables(equation, entries)


def check_goals_against_equations(rules, formulation, day, document):
    """Add up a tally's rows as the printed equations say. That must give the goal's expression."""
    lowered = assemble(formulation, Layout(day, formulation.host), None)
    apart, equations = lowered.with_tallies_apart(formulation), equations_of(document)
    check_rows_against_equations(apart.milp, document)
    entries = [entry for each in equations for entry in each.where]
    milp, sums = lowered.milp, {}
    columns = [block.family for block in milp.columns.blocks for _ in range(block.size)]
    labels = np.array([block.family for block in milp.rows.blocks for _ in range(block.size)])
    for equation in (each for each in equations if re.match("[EV]_", each.terms[0])):
        sums[equation.terms[0]] = coefficients = (labels == equation.label) @ milp.matrix.toarray()
        held = {columns[n] for n in np.flatnonzero(coefficients)}
        assert held <= printed_variables(equation, entries)
    for goal in (*rules.goals, *[rules.payments] * (not rules.goals)):
        (level,) = (each for each in document.levels if each.name.lower() == goal.name)
        (objective,) = (each for each in level.equations if each.label == level.anchor)
        assert objective.terms[0].startswith(rf"\text{{{goal.sense[:3]}imise}}")
        printed = np.zeros(len(columns))
        for term in objective.terms[1:]:
            sign, weight, name = re.fullmatch(r"=? ?([-+]?) (?:(\S+) \\cdot )?(.*)", term).groups()
            printed += float(Fraction(sign + (weight or "1"))) * sums[name]
        np.testing.assert_allclose(printed, apart.expression(goal).coefficients, atol=1e-9)


def check_symbols(document):
    explained = []
    for equation in equations_of(document):
        pieces = [piece for side in equation.sides for term in side for piece in term]
        assert " ".join(pieces) == " ".join(equation.terms)
        assert "\\\\" not in equation.one_line
        for entry in equation.where:
            assert entry.tex.partition("(")[0] in equation.one_line
            explained.append(entry.tex)
        for name in re.findall(r"\\mathrm\{\w+\}|\\delta|\\alpha|\\tau", equation.one_line):
            assert any(name in each for each in explained)
    assert len(explained) == len(set(explained))
