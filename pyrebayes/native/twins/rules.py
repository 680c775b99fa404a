"""Kernels that build small positive quadrature rules."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from pyrebayes.arrays import Array, Index
from pyrebayes.native.threads import checkpoint, serial_blas
from pyrebayes.native.twins.scans import MOMENTS, number_rows

__all__ = ["log_bands", "panel_gauss", "recombine"]

NODES = MOMENTS // 2


@serial_blas
def panel_gauss(sums: Array) -> tuple[Array, Array]:
    """For each row of eight moments, the Gauss rule on [-1, 1]: four nodes, unused ones with weight 0."""
    moments = sums / sums[:, :1]
    jacobi = np.zeros((len(sums), NODES, NODES))
    jacobi[:, 0, 0] = moments[:, 1]
    most = np.ones(len(sums), dtype=int)
    row, before, beta = moments, np.zeros_like(moments), np.zeros((len(sums), 1))
    with np.errstate(all="ignore"):
        for k in range(1, NODES):  # Chebyshev's algorithm
            following = np.roll(row, -1, axis=1) - jacobi[:, k - 1, k - 1, None] * row - beta * before
            most += (most == k) & (following[:, k] > 4e-15)
            beta = following[:, k, None] / row[:, k - 1, None]
            jacobi[:, k, k] = following[:, k + 1] / following[:, k] - row[:, k] / row[:, k - 1]
            jacobi[:, k, k - 1] = np.sqrt(beta[:, 0])
            row, before = following, row

    nodes, weights = np.zeros((2, len(sums), NODES))
    best = np.full(len(sums), np.inf)
    for order in range(NODES, 0, -1):
        tried = np.flatnonzero((most >= order) & (best > 1e-14))
        at, vectors = np.linalg.eigh(jacobi[tried, :order, :order])
        at, share = np.clip(at, -1.25, 1.25), vectors[:, 0] ** 2
        matched = (share[:, :, None] * at[:, :, None] ** np.arange(MOMENTS)).sum(axis=1)
        miss = np.abs(matched - moments[tried]).sum(axis=1)
        better = miss < best[tried]
        won = tried[better]
        best[won], nodes[won], weights[won] = miss[better], 0, 0
        nodes[won, :order], weights[won, :order] = at[better], share[better] * sums[won, :1]
    return nodes, weights


def _eliminate(means: Array, masses: Array) -> Array:
    """New masses, positive on no more columns than `means` has rank, with the same ``means @ masses``."""
    masses = masses.copy()
    _, values, rows = np.linalg.svd(means)
    null = rows[np.count_nonzero(values > 1e-14 * values[0]) :]
    while len(null):
        checkpoint()
        direction = null[0] * np.sign(null[0, np.abs(null[0]).argmax()])
        falling = np.flatnonzero(direction > 1e-14)
        dropped = falling[np.argmin(masses[falling] / direction[falling])]
        masses = np.maximum(masses - masses[dropped] / direction[dropped] * direction, 0)
        masses[dropped] = 0
        # A reflection leaves the dropped column to the first null vector alone, and keeps the rest orthonormal.
        mirror = null[:, dropped].copy()
        mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
        null = (null - np.outer(2 * mirror / (mirror @ mirror), mirror @ null))[1:]
        null[:, dropped] = 0
    return masses


def _reduce(points: Array, weights: Array, powers: Index, enough: int) -> tuple[Index, Array]:
    span = np.ptp(points, axis=1, keepdims=True)
    points = 2 * (points - points.min(axis=1, keepdims=True)) / np.where(span > 0, span, 1) - 1
    index, groups = np.arange(weights.size), 2 * len(powers)
    while index.size > enough:
        sums = np.zeros((min(groups, index.size), len(powers)))
        for start in range(0, index.size, 16 * groups):
            checkpoint()
            part = slice(start, start + 16 * groups)
            terms = weights[part, None]
            for axis, exponents in zip(points, powers.T, strict=True):
                terms = terms * chebvander(axis[index[part]], int(powers.max()))[:, exponents]
            terms = np.pad(terms, ((0, -len(terms) % len(sums)), (0, 0)))
            sums += terms.reshape(-1, *sums.shape).sum(axis=0)
        group = np.arange(index.size) % groups
        weights = weights / sums[group, 0] * _eliminate((sums / sums[:, :1]).T, sums[:, 0])[group]
        index, weights = index[weights > 0], weights[weights > 0]
    return index, weights


@np.errstate(all="ignore")
def log_bands(scale: Array, step: float, out: Array) -> None:
    """Fill two rows: log(scale) / step, and the scale at which that is midway between the whole numbers beside it."""
    out[0] = np.log(scale) / step
    out[1] = np.exp((np.floor(out[0]) + 0.5) * step)


@serial_blas
def recombine(
    axes: list[Array], weights: Array | None, degree: int, fineness: float = 1.0, room: int = 0
) -> tuple[Index, Array]:
    """Positions and new weights of a few points from each cell of side 1 / fineness, with its moments up to `degree`.

    `axes` holds the points' coordinates. A cell is thinned only until it has no more points than moments, or than its
    even share of the `room`.
    """
    powers = np.array([p for p in itertools.product(range(degree + 1), repeat=len(axes)) if sum(p) <= degree])
    weights = np.ones(axes[0].size) if weights is None else weights
    _, cell = number_rows([np.floor(axis * fineness) for axis in axes])
    positions, masses, enough = [], [], max(len(powers), room // (cell.max(initial=0) + 1))
    for members in np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1]):
        kept, mass = np.arange(members.size), weights[members]
        if members.size > enough:
            kept, mass = _reduce(np.array([axis[members] for axis in axes]), mass, powers, enough)
        positions.append(members[kept])
        masses.append(mass)
    return np.concatenate(positions), np.concatenate(masses)
