"""Shorthand for small cases and plans."""

from ralim import Action, Case, Move, Plan, State

EVEN_TAPS = {tap: tap / 2 for tap in range(-8, 9)}
PREVENTIVE = State("preventive")
CURATIVE = State("curative", "co")
FIRST, SECOND = State("curative1", "co"), State("curative2", "co")
TWO_CURATIVE = [("preventive", "preventive"), ("curative1", "curative"), ("curative2", "curative")]


def pst(id, tso=None, **more):
    return Action(id, "pst", tso, **{"taps": EVEN_TAPS, "initial_tap": 0, **more})


def injection(id, tso=None, **more):
    return Action(id, "injection", tso, **{"minimum": -500, "maximum": 500, "initial": 0, **more})


def topo(id, tso=None, **more):
    return Action(id, "topo", tso, **more)


def case_of(*actions, instants=(("preventive", "preventive"), ("curative", "curative"))):
    return Case(actions, ["co"], instants)


def plan_of(*moves):
    """Each move is (action, state) for a network action, and (action, state, set-point) else."""
    return Plan([Move(*move) for move in moves])
