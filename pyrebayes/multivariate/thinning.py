"""Tchakaloff rules for a cloud: a few of its rows, reweighted to keep the moments in each cell."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.errors import TooLargeError
from pyrebayes.multivariate.cloud import Cloud
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map
from pyrebayes.quadrature.tchakaloff import MOST_MOMENTS

_FEW_ROWS, _HANDS = 1 << 16, 16
_CRAMER = 1.0865
_MOST_DEGREE = 14


def _thin(cloud: Cloud, weights: Array, chart: Callable[[Array], Array], degree: int) -> tuple[Index, Array]:
    """The cells are the unit cubes in `chart`, a function of the table."""

    def deal(block: tuple[int, int]) -> np.ndarray:
        corners = np.clip(np.floor(chart(cloud.table[:, slice(*block)])[:2]), -1e9, 1e9)
        return (3 * corners[0] + corners[-1] * (len(corners) - 1)).astype(np.int64).astype(np.uint8) % _HANDS

    def work(index: Index) -> tuple[Index, Array]:
        kept, masses = kernels.recombine(list(chart(cloud.table.take(index, axis=1))), weights[index], degree)
        return index[kept], masses

    if len(cloud) <= _FEW_ROWS:
        return work(np.arange(len(cloud)))
    # Whole cells are dealt to the threads, so that each cell is thinned once.
    hands = np.concatenate(list(ordered_map(deal, cloud.blocks(1))))
    parts = ordered_map(lambda hand: work(np.flatnonzero(hands == hand)), np.flatnonzero(np.bincount(hands)).tolist())
    index, masses = map(np.concatenate, zip(*parts, strict=True))
    return index, masses


def distinct(cloud: Cloud) -> Cloud:
    """The table of distinct rows, if that is much shorter."""
    limit = min(len(cloud) // 2, 1 << 17)
    first, weights = kernels.tabulate(list(cloud.table), cloud.weights, limit)
    return cloud.take(first, weights) if first.size <= limit else cloud


def paper_rule(cloud: Cloud, degree: int) -> Cloud:
    """Rows that match all the data's moments up to a total degree."""
    terms = math.comb(degree + cloud.d, degree)
    if terms >= len(cloud):
        return cloud
    if terms > MOST_MOMENTS or cloud.d > 4:
        raise TooLargeError(
            f"degree {degree} in {cloud.d} dimensions has {terms:,} moments, and the limits are {MOST_MOMENTS:,} "
            'moments and 4 dimensions; pass a lower degree, or compress="auto"'
        )
    low, high = (end[:, None] for end in cloud.ends)
    return cloud.take(*_thin(cloud, cloud.weights, lambda z: (z - low) / (2 * (high - low) + 1e-300), degree))


def sketch(cloud: Cloud) -> Cloud | None:
    """A rough rule to start on, if one is much shorter than the cloud. Nothing is proved from it."""
    d, n = cloud.d, len(cloud)
    axes = d if cloud.shared else len(cloud.table) - 1
    if n < 12_000 or axes > 6:
        return None

    def chart(table: Array) -> Array:
        if cloud.shared:
            return table / 2
        roots = table[d:-1].copy()
        diagonal = np.cumsum(np.arange(1, d + 1)) - 1 if cloud.full else np.arange(d)
        rates = roots[diagonal]
        roots /= 2 * np.repeat(np.where(rates > 0, rates, 1.0), np.arange(1, d + 1) if cloud.full else 1, axis=0)
        roots[diagonal] = np.log(np.maximum(rates, 1e-300)) / 1.5
        roots += 0.5
        return np.vstack([table[:d] * np.exp(1.5 * np.floor(roots[diagonal])) / 2, roots])

    # Spend an eighth of the rows: on the degree while that is cheap, and then on smaller cells.
    corners = np.floor(chart(cloud.table[:, :: n // 4096]))
    room = n / 8 / np.unique(corners, axis=1).shape[1]
    degree = max([2, *(p for p in range(10) if math.comb(p + axes, p) <= min(room, 130))])
    fineness = np.ones((axes, 1))
    fineness[:d] = np.clip((room / math.comb(degree + axes, degree) / 2) ** (1 / d), 1, 2)
    rule = cloud.take(*_thin(cloud, cloud.weights, lambda table: fineness * chart(table), degree))
    return rule if 3 * len(rule) < n else None


def _remainder(d: int, side: float, degree: int) -> float:
    """The most that thinning a cell can change the mean of exp(-|x - t|^2 / 2), for any t.

    By Cramer's inequality, a normal kernel's jth Chebyshev coefficient is at most 2 K (side / 4)^j / sqrt(j!).
    """
    sizes = np.array([1.0] + [2 * _CRAMER * (side / 4) ** j / math.sqrt(math.factorial(j)) for j in range(1, 40)])
    return 2 * float((sizes if d == 1 else np.convolve(sizes, sizes))[degree + 1 :].sum())


def proved_rule(cloud: Cloud, log_g: Array | None, tolerance: float) -> tuple[Index, Array, float] | None:
    """For a line or plane with shared errors, rows and heights a whose sum of a k(t) is within an error of D(t).

    The heights stand for w / g, so that what they integrate is the kernel alone, whose derivatives are known.
    Without `log_g` they stand for w. None if no degree is high enough.
    """
    heights = cloud.weights if log_g is None else cloud.weights * np.exp(np.minimum(-log_g, 700.0))
    with np.errstate(over="ignore"):
        total = 4.0 if log_g is None else float(heights.sum())
    side = 1.0 if len(cloud) < 2e6 else 0.5
    for degree in range(4, _MOST_DEGREE + 1):
        if (error := total * _remainder(cloud.d, side, degree)) <= tolerance:
            rounding = 1e-13 * math.comb(degree + cloud.d, degree)
            return *_thin(cloud, heights, lambda z: z / side, degree), error + rounding
    return None
