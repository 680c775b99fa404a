"""ECOS, through cvxpy."""

from __future__ import annotations

from pyrebayes.arrays import Array
from pyrebayes.solvers.base import Settings
from pyrebayes.solvers.cones import solve_cones


def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None) -> Array:
    tries = [{"max_iters": 300, "abstol": goal, "reltol": goal, "feastol": goal} for goal in (1e-12, 1e-8)]
    return solve_cones("ecos", matrix, weights, settings, tries)
