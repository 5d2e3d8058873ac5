"""Drawn rules for `ieee_cases`, each as text and as a test on counts that needs no ralim."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CUMULATIVE = "curative cumulative from preventive"


class Rule(NamedTuple):
    body: str
    scope: str
    #: It takes how often each action is used, with a line for each plan.
    holds: Callable

    @property
    def text(self):
        return f"{self.body} on {self.scope}"


def draw_rules(chance, actions, most, has_curative):
    """A limit of `most` network actions in each state, and up to three other rules."""
    is_topo = np.array([bool(action.closes) for action in actions], dtype=int)
    scopes = ["preventive", "curative"] if has_curative else ["preventive"]
    rules = [Rule(f"max_topo <= {most}", s, lambda uses: uses @ is_topo <= most) for s in scopes]
    scopes += [CUMULATIVE] * (1 + has_curative) if has_curative or chance.random() < 0.2 else []
    for _ in range(chance.randint(0, 3)):
        body, holds = chance.choice(_bodies(chance, actions, is_topo, most))
        rules.append(Rule(body, chance.choice(scopes), holds))
    return rules


def _bodies(chance, actions, is_topo, most):
    named = [number for number, action in enumerate(actions) if not action.buses]
    idle = [number for number in named if actions[number].id.startswith("close_L")]
    i, j, k = chance.sample(named, 3)
    j = chance.choice([number for number in idle if number not in (i, k)] + [j])
    a, b, c = (actions[number].id for number in (i, j, k))
    # A redispatch is two actions, one up and one down.
    size = np.array([len(action.buses) or 1 for action in actions])
    by_tso = np.array([[action.tso == tso for tso in ("BE", "FR", "NL")] for action in actions])
    least = chance.randint(1, most)
    return [
        (f"together {a}, {b}", lambda uses: (uses[:, i] > 0) == (uses[:, j] > 0)),
        (f"{a} requires {b}", lambda uses: (uses[:, i] == 0) | (uses[:, j] > 0)),
        (f"{a} requires {b} or {c}", lambda uses: (uses[:, i] == 0) | uses[:, [j, k]].any(axis=1)),
        (f"exclusive {a}, {b}, {c}", lambda uses: (uses[:, [i, j, k]] > 0).sum(axis=1) <= 1),
        (f"max_topo >= {least}", lambda uses: uses @ is_topo >= least),
        (f"max_ra >= {least}", lambda uses: uses @ size >= least),
        (f"max_ra <= {most}", lambda uses: uses @ size <= most),
        ("max_topo per tso <= 1", lambda uses: ((uses * is_topo) @ by_tso <= 1).all(axis=1)),
        ("max_tso <= 2", lambda uses: (uses @ by_tso > 0).sum(axis=1) <= 2),
    ]
