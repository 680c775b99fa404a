"""From a matrix and weights to masses. Nothing here knows of families.

Each file in `methods` is a solver of that name, with one function: see `base.Method`.
"""

from __future__ import annotations

import functools
import importlib
import pkgutil

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.errors import SolverError
from pyrebayes.solvers import methods
from pyrebayes.solvers.base import Method, Settings, Solution, lindsay_bound

__all__ = ["Settings", "Solution", "method", "names", "solve"]


def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(methods.__path__))


@functools.cache
def method(name: str) -> Method:
    if name not in names():
        raise ValueError(f"solver must be one of {', '.join(map(repr, names()))}, not {name!r}")
    return importlib.import_module(f"{methods.__name__}.{name}").solve


def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None = None) -> Solution:
    """Maximise ``weights @ log(matrix @ masses)`` on the simplex, and bound the result whoever found it.

    The weights are positive and sum to 1, and every row has a positive entry.
    """
    masses = method(settings.solver)(matrix, weights, settings, start)
    total = masses.sum()
    if not (0 < total < np.inf and masses.min() >= 0):
        raise SolverError(f'solver "{settings.solver}" returned no valid masses; pass solver="auto"')
    masses = masses / total
    bound = lindsay_bound(matrix, weights, masses)
    if not np.isfinite(bound):
        raise SolverError(f'solver "{settings.solver}" left an observation with likelihood 0; pass solver="auto"')
    return Solution(masses, bound, bound <= settings.tolerance)
