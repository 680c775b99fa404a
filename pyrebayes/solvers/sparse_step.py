"""Constrained Newton steps for a sparse matrix, most of whose columns meet only their neighbours."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.native import kernels

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The columns that are solved for at a time, and how far that window moves. Round figures: a window's cost goes as its
#: cube.
_WINDOW, _STRIDE = 240, 160
#: A round backstop.
_MOST_STEPS = 60


class Matrix(Protocol):
    """What a step needs of its matrix A."""

    def __matmul__(self, vector: Array) -> Array: ...

    def combine(self, factors: Array) -> Array:
        """``factors @ A``."""

    def take(self, kept: Mask) -> Matrix:
        """Some of the columns."""

    def gram(self, factors: Array) -> Array | csr_array:
        """``A.T @ diag(factors**2) @ A``."""


def _unit_diagonal(hessian: Array | csr_array, norms: Array) -> Array | csr_array:
    """Scales in place."""
    if isinstance(hessian, np.ndarray):
        hessian /= norms
        hessian /= norms[:, None]
    else:
        hessian.data /= norms[hessian.indices] * np.repeat(norms, np.diff(hessian.indptr))
    return hessian


def _bounded_step(hessian: Array | csr_array, slope: Array, start: Array) -> Array:
    """The quadratic step, by sweeps over overlapping windows of columns (Schwarz's method)."""
    step = np.zeros_like(start)
    firsts = list(range(0, max(start.size - _WINDOW + _STRIDE, 1), _STRIDE))
    for first in firsts + firsts[-2::-1]:
        window = slice(first, first + _WINDOW)
        rows = hessian[window]
        here = start[window] + step[window]
        block = np.ascontiguousarray(rows[:, window]) if isinstance(rows, np.ndarray) else rows[:, window].toarray()
        moved = here + kernels.bounded_step(block, slope[window] - rows @ step, here)
        step[window] = np.maximum(moved, 0) - start[window]
    return step


def newton_step(matrix: Matrix, weights: Array, masses: Array, costs: Array, whole: bool = False) -> Array | None:
    """Better masses for ``weights @ log(matrix @ masses) - costs @ masses``, or None if there is no ascent.

    The safeguards are those of the dense method in `native`. `whole` solves for all the columns at once.
    """
    g = matrix @ masses
    hessian = matrix.gram(np.sqrt(weights) / g)
    norms = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
    slope, start = (matrix.combine(weights / g) - costs) / norms, masses * norms
    step = (kernels.bounded_step if whole else _bounded_step)(cast(Array, _unit_diagonal(hessian, norms)), slope, start)
    ascent, change = slope @ step, matrix @ (step / norms) / g
    length = 0.9 / max(0.9, -change.min())
    for _ in range(40 if ascent > 0 else 0):
        if length * (weights @ (change**2 / np.minimum(1, 1 + length * change))) <= 1.9 * ascent:
            return np.maximum(start + length * step, 0) / norms
        length /= 2
    return None


def solve(matrix: Matrix, weights: Array, masses: Array, aim: float) -> tuple[Array, float]:
    """Wang's (2007) method from these masses, as in `native`. Returns the last ones, and Lindsay's bound for them."""
    bound = math.inf
    for _ in range(_MOST_STEPS):
        masses, before = masses / masses.sum(), bound
        gradient = matrix.combine(weights / (matrix @ masses))
        if not aim < (bound := math.log(max(gradient.max(), 1.0))) or before / 2 < bound < 1e-12:
            return masses, bound
        others = np.pad(np.where(masses > 0, 0.0, gradient), 1)
        active = (masses > 0) | ((others[1:-1] > np.maximum(others[:-2], 1)) & (others[1:-1] >= others[2:]))
        if (stepped := newton_step(matrix.take(active), weights, masses[active], np.ones(active.sum()), True)) is None:
            return masses, bound
        masses[active] = np.where(stepped > 1e-14 * masses[active], stepped, 0)
    return masses, math.inf


def free_step(hessian: Array | csr_array, diagonal: Array, slope: Array) -> Array:
    """The Newton step with no bounds, for a Hessian to which `diagonal` is added. It overwrites the Hessian."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    norms = np.sqrt(np.maximum(hessian.diagonal() + diagonal, 1e-300))
    system, ridge = _unit_diagonal(hessian, norms), diagonal / norms**2 + 1e-14
    if isinstance(system, np.ndarray):
        system[np.diag_indices_from(system)] += ridge
        return np.asarray(np.linalg.solve(system, slope / norms) / norms, dtype=np.float64)
    return splu((system + diags_array(ridge)).tocsc()).solve(slope / norms) / norms
