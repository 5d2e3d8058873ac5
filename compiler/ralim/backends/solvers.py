"""A Search handed to its solver, which is imported only then."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ralim.backends.search import Found, Search


def search(problem: Search, should_stop: Callable[[], bool] = lambda: False) -> Found:
    if not problem.milp.shape[1]:
        return Found(np.zeros(0), 0.0, 0.0, True)
    if problem.solver == "highs":
        from ralim.backends.highs_search import search_with_highs

        return search_with_highs(problem, should_stop)
    from ralim.backends.scip_search import search_with_scip

    return search_with_scip(problem, should_stop)
