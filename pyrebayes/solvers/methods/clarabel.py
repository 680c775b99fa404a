"""Clarabel, through cvxpy."""

from __future__ import annotations

from pyrebayes.arrays import Array
from pyrebayes.solvers.base import Settings
from pyrebayes.solvers.cones import solve_cones


def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None) -> Array:
    # Its default steps go so near the edge of an exponential cone that it stalls.
    common = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "max_threads": 1, "accept_unknown": True}
    tries = [{**common, "max_step_fraction": fraction} for fraction in (0.9, 0.7)]
    return solve_cones("clarabel", matrix, weights, settings, tries)
