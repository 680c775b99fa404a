"""A dense primal-dual interior-point method with Mehrotra's predictor and corrector.

With masses y, slacks z and row multipliers v, all positive, it follows
A'v + z = 1, v * (A y) = w, y * z = mu as mu falls to 0.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from pyrebayes.arrays import Array, require_room
from pyrebayes.native.threads import ordered_map, serial_blas
from pyrebayes.solvers.base import Settings

_MOST_ITERATIONS = 150
_BLOCK = 4096


def _gram(matrix: Array, factors: Array) -> Array:
    def block(start: int) -> Array:
        part = matrix[start : start + _BLOCK] * np.sqrt(factors[start : start + _BLOCK, None])
        return part.T @ part

    out = np.zeros((matrix.shape[1], matrix.shape[1]))
    for term in ordered_map(block, range(0, len(matrix), _BLOCK)):
        out += term
    return out


def _factor(system: Array) -> tuple[Array, bool]:
    """Cholesky on a unit diagonal, with the least ridge that rounding demands."""
    for ridge in 10.0 ** np.arange(-15, 0):
        try:
            return cho_factor(system + ridge * np.eye(len(system)), overwrite_a=True, check_finite=False)
        except LinAlgError:
            continue
    return np.eye(len(system)), False


def _reach(point: list[Array], move: list[Array]) -> float:
    """The longest step that keeps every variable positive."""
    return 1 / max(1e-12, *(float((-change / value).max()) for value, change in zip(point, move, strict=True)))


def _step(matrix: Array, weights: Array, y: Array, z: Array, v: Array) -> list[Array]:
    g = matrix @ y
    system = _gram(matrix, v / g)
    system[np.diag_indices_from(system)] += z / y
    scale = np.diag(system) ** -0.5
    factor = _factor(system * np.outer(scale, scale))

    def direction(products: Array, targets: Array) -> list[Array]:
        dy = scale * cho_solve(factor, scale * ((targets / g) @ matrix - 1 + products / y), check_finite=False)
        return [dy, (products - z * dy) / y - z, (targets - v * (matrix @ dy)) / g - v]

    point = [y, z, v]
    dy, dz, dv = affine = direction(np.zeros_like(y), weights)
    reach = min(1.0, _reach(point, affine))
    centring = ((y + reach * dy) @ (z + reach * dz) / (y @ z)) ** 3
    # The second-order terms mislead when the predictor was cut short, so they fade with its reach.
    targets = np.maximum(weights - reach**2 * dv * (matrix @ dy), 0.1 * weights)
    move = direction(centring * (y @ z) / y.size - reach**2 * dy * dz, targets)
    length = min(1.0, 0.99 * _reach(point, move))
    return [value + length * change for value, change in zip(point, move, strict=True)]


@serial_blas
def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None) -> Array:
    m = matrix.shape[1]
    require_room(4 * m, m, 'use a smaller grid, or solver="cnm"')
    y = np.full(m, 1 / m)
    v = weights / (matrix @ y)
    z = np.full(m, (v @ matrix).max())
    best, least = y, np.inf
    for iteration in range(_MOST_ITERATIONS):
        bound = float(np.log(((weights / (matrix @ y)) @ matrix).max() * y.sum()))
        settings.report("ipm", iteration, bound)
        if bound < least:
            best, least = y, bound
        if bound <= settings.aim or y @ z < 1e-20:
            break
        y, z, v = _step(matrix, weights, y, z, v)
    return best
