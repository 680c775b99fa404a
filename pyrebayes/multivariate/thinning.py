"""Tchakaloff rules for a cloud: a few of its rows, reweighted to keep the moments in each cell."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.errors import TooLargeError
from pyrebayes.multivariate.cloud import Cloud
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map
from pyrebayes.quadrature.tchakaloff import MOST_MOMENTS

_PIECE = 1 << 16
_CRAMER = 1.0865
_MOST_DEGREE = 14


class Cells(NamedTuple):
    """A cloud in pieces that hold whole cells, so that each cell is thinned once, and from the cache."""

    cloud: Cloud
    #: The cells are the unit cubes in this function of the table.
    chart: Callable[[Array], Array]
    pieces: list[slice]

    @classmethod
    def of(cls, cloud: Cloud, chart: Callable[[Array], Array]) -> Cells:
        if len(cloud) <= _PIECE:
            return cls(cloud, chart, [slice(0, len(cloud))])
        keys = np.empty(len(cloud), dtype=np.uint16)

        def number(block: tuple[int, int]) -> Index:
            """Cells that share a key are far apart, and are thinned apart."""
            corners = np.floor(np.clip(chart(cloud.table[:, slice(*block)])[:2], -1e9, 1e9)).astype(np.int32)
            keys[slice(*block)] = corners[0] if len(corners) == 1 else (corners[0] << 8) + corners[1]
            return np.bincount(keys[slice(*block)], minlength=1 << 16)

        ends = np.cumsum(np.r_[0, sum(ordered_map(number, cloud.blocks(1)))])
        cuts = np.union1d(ends[np.searchsorted(ends, np.arange(0, len(cloud), _PIECE))], len(cloud)).tolist()
        table, weights = np.empty_like(cloud.table), cloud.weights
        lines = list(zip(cloud.table, table, strict=True))
        if weights.min() < weights.max():
            lines.append((cloud.weights, weights := np.empty_like(weights)))
        list(ordered_map(lambda line: kernels.sort_by_key(keys, *line), lines))
        return cls(Cloud(cloud.d, table, weights), chart, list(itertools.starmap(slice, itertools.pairwise(cuts))))

    def thin(self, weigh: Callable[[slice], Array], degree: int) -> tuple[Index, Array]:
        def work(piece: slice) -> tuple[Index, Array]:
            kept, masses = kernels.recombine(list(self.chart(self.cloud.table[:, piece])), weigh(piece), degree)
            return piece.start + kept, masses

        index, masses = map(np.concatenate, zip(*ordered_map(work, self.pieces), strict=True))
        return index, masses

    def rule(self, degree: int) -> Cloud:
        return self.cloud.take(*self.thin(lambda piece: self.cloud.weights[piece], degree))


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
    return Cells(cloud, lambda z: (z - low) / (2 * (high - low) + 1e-300), [slice(0, len(cloud))]).rule(degree)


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
    rule = Cells.of(cloud, lambda table: fineness * chart(table)).rule(degree)
    return rule if 3 * len(rule) < n else None


def _remainder(d: int, side: float, degree: int) -> float:
    """The most that thinning a cell can change the mean of exp(-|x - t|^2 / 2), for any t.

    By Cramer's inequality, a normal kernel's jth Chebyshev coefficient is at most 2 K (side / 4)^j / sqrt(j!).
    """
    sizes = np.array([1.0] + [2 * _CRAMER * (side / 4) ** j / math.sqrt(math.factorial(j)) for j in range(1, 40)])
    return 2 * float((sizes if d == 1 else np.convolve(sizes, sizes))[degree + 1 :].sum())


def _side(cloud: Cloud) -> float:
    return 1.0 if len(cloud) < 2e6 else 0.5


def squares(cloud: Cloud) -> Cells:
    """The cells of `proved_rule`, for a line or plane with shared errors."""
    rate = 1 / _side(cloud)
    return Cells.of(cloud, lambda z: z * rate)


def proved_rule(cells: Cells, log_g: Array | None, tolerance: float) -> tuple[Index, Array, float] | None:
    """From `squares`, rows and heights a whose sum of a k(t) is within an error of D(t).

    The heights stand for w / g, so that what they integrate is the kernel alone, whose derivatives are known.
    Without `log_g` they stand for w. None if no degree is high enough.
    """
    cloud = cells.cloud

    def heights(piece: slice) -> Array:
        return cloud.weights[piece] * (1.0 if log_g is None else np.exp(np.minimum(-log_g[piece], 700.0)))

    total = 4.0 if log_g is None else sum(ordered_map(lambda piece: float(heights(piece).sum()), cells.pieces))
    for degree in range(4, _MOST_DEGREE + 1):
        if (error := total * _remainder(cloud.d, _side(cloud), degree)) <= tolerance:
            rounding = 1e-13 * math.comb(degree + cloud.d, degree)
            return *cells.thin(heights, degree), error + rounding
    return None
