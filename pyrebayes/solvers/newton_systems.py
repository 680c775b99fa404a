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
    return lambda right: (scale * dpotrs(factor, (scale * right.T).T, lower=True)[0].T).T


def normal_inverse(matrix: Array, factors: Array, diagonal: Array) -> Callable[[Array], Array]:
    """A function that solves with ``matrix.T @ diag(factors) @ matrix + diag(diagonal)``.

    Where rows are few, Woodbury's identity removes the columns that the diagonal holds in check.
    It would be unstable on the others, which keep a small system of their own.
    """
    n, m = matrix.shape
    if 2 * n > m:
        return inverse(weighted_gram(matrix, factors), diagonal)
    scaled = matrix * np.sqrt(factors)[:, None]
    pull = np.einsum("ij,ij->j", scaled, scaled) / diagonal
    kept = pull >= min(1e4, pull.max())
    loose, held, give = scaled[:, kept], scaled[:, ~kept], 1 / diagonal[~kept]
    by_rows = inverse((held * give) @ held.T, np.ones(n))
    spread = by_rows(loose)
    by_columns = inverse(loose.T @ spread, diagonal[kept])

    def divide(right: Array) -> Array:
        out, base = np.empty(m), by_rows(held @ (give * right[~kept]))
        out[kept] = by_columns(right[kept] - base @ loose)
        out[~kept] = give * (right[~kept] - (base + spread @ out[kept]) @ held)
        return out

    return divide


def reach(point: Sequence[Array], move: Sequence[Array]) -> float:
    """The longest step that keeps every variable positive."""
    return 1 / max(1e-12, *(float((-change / value).max()) for value, change in zip(point, move, strict=True)))
