"""The default: constrained Newton, and the interior-point method if that stalls."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array, matrix_fits
from pyrebayes.solvers.base import Settings, gradient, lindsay_bound
from pyrebayes.solvers.methods import cnm


def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None) -> Array:
    first = cnm.solve(matrix, weights, settings, start)
    m = matrix.shape[1]
    if lindsay_bound(matrix, weights, first) <= settings.tolerance or not matrix_fits(4 * m, m):
        return first
    from pyrebayes.solvers.methods import ipm

    interior = ipm.solve(matrix, weights, settings, None)
    # Newton steps from the columns whose mass exceeds their slack give exact zeros.
    slack = 1 - gradient(matrix, weights, interior / interior.sum())
    polished = cnm.solve(matrix, weights, settings, np.where(interior > slack, interior, 0.0))
    return min(
        (polished, interior, first),
        key=lambda masses: max(lindsay_bound(matrix, weights, masses / masses.sum()), settings.tolerance),
    )
