"""The dense linear algebra that the second-order methods share. Callers hold BLAS to one thread."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.native.threads import ordered_map

_BLOCK = 2048


def weighted_gram(matrix: Array, factors: Array) -> Array:
    """``matrix.T @ diag(factors) @ matrix``, without a copy of the matrix."""
    roots = np.sqrt(factors)

    def block(start: int) -> Array:
        part = matrix[start : start + _BLOCK] * roots[start : start + _BLOCK, None]
        return part.T @ part

    out = np.zeros((matrix.shape[1], matrix.shape[1]))
    for term in ordered_map(block, range(0, len(matrix), _BLOCK)):
        out += term
    return out


def inverse(system: Array, diagonal: Array) -> Callable[[Array], Array]:
    """A function that solves with ``system + diag(diagonal)``. `system` is overwritten.

    It is Cholesky's method on a unit diagonal, with the least ridge that rounding demands.
    """
    from scipy.linalg.lapack import dpotrf, dpotrs

    scale = (np.diag(system) + diagonal) ** -0.5
    system *= scale
    system *= scale[:, None]
    for ridge in 10.0 ** np.arange(-15, 1):
        np.fill_diagonal(system, 1 + ridge)
        factor, failed = dpotrf(system.T, lower=True, clean=False)
        if not failed:
            break
    return lambda right: scale * dpotrs(factor, scale * right, lower=True)[0]


def reach(point: Sequence[Array], move: Sequence[Array]) -> float:
    """The longest step that keeps every variable positive."""
    return 1 / max(1e-12, *(float((-change / value).max()) for value, change in zip(point, move, strict=True)))
