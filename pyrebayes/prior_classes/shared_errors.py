"""Fitting an `EstimatedNull`, and weighing it against independent errors.

The constants were tuned on random splits of bladder tumours' gene expression, in which every effect is 0 or known, and
on simulations with independent errors. Splits of yeast samples showed how wide a null can be.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.rows import Rows
from pyrebayes.prior_classes.ladders import rungs
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.empirical_null import EstimatedNull, Scores, bands, skew_normal
from pyrebayes.priors.prior import Prior, mixture
from pyrebayes.priors.trends import Trends

#: Given the factors that rows share, their z-scores are a mixture of normals that are narrower than the standard one.
#: These have this sd, and means to 1.6 on each side, or to this many times the imprecise rows' spread if that is more.
_NARROW, _REACH = 0.65, 1.5
#: The most that one more shape, fitted to the bulk of the z-scores, may be shifted and widened.
_MOST_SHIFT, _MOST_SPREAD = 1.0, 1.65
#: Large effects are normals about 0, this many typical standard errors wide or more, and bumps twice as far out.
_LARGE = 1.5
#: The shares of extra rows that count as standard nulls, and as nulls of any shape. Three more count as standard.
_STANDARD_ROWS, _NULL_ROWS = 0.003, 0.01
#: With fewer observations, the null is the same for precise rows as for others.
_FEW = 300
#: Shared errors are believed with these log odds if the bulk of the z-scores is standard, and as much as independent
#: ones if it has this mean or this standard deviation. The splits reached 0.4 and 1.7.
_FAITH, _EVEN_SHIFT, _EVEN_SPREAD = 12.0, 0.75, 1.85
#: Shared errors leave few rows' worth of information, so no more than this many rows' likelihood counts.
_WORTH = 150.0


def _moments(z: Array, weights: Array) -> Array:
    """The mean, log standard deviation, skewness and kurtosis."""
    weights = weights / weights.sum()
    off = z - weights @ z
    spread = max(math.sqrt(weights @ off**2), 0.05)
    squares = (off / spread) ** 2
    return np.array([weights @ z, math.log(spread), weights @ (squares * off) / spread, weights @ squares**2])


def _windows(z: Array, counts: Array, reaches: Array) -> Array:
    """The normal's mean and sd that match the z-scores in a Gaussian window of so many sds (Windham 1995).

    There is a row of counts, and one of the answer, for each of the `reaches`.
    """
    order = np.argsort(z, kind="stable")
    below = (np.cumsum(counts[:, order], axis=1) - counts[:, order] / 2) / counts.sum(axis=1, keepdims=True)
    low, mean, high = np.array([np.interp([0.25, 0.5, 0.75], each, z[order]) for each in below]).T
    spread, squares = np.maximum((high - low) / 1.349, 0.5), (z - mean[:, None]) ** 2
    for _ in range(25):
        logs = (squares - squares.min(axis=1, keepdims=True)) * (-0.5 / (reaches * spread) ** 2)[:, None]
        weights, before = counts * np.exp(np.maximum(logs, -690)), (mean, spread)
        total = weights.sum(axis=1)
        squares = (z - (mean := weights @ z / total)[:, None]) ** 2
        spread = np.maximum(np.sqrt(np.einsum("wi,wi->w", weights, squares) / total * (1 + reaches**-2)), 0.5)
        if np.abs([mean - before[0], spread - before[1]]).max() < 1e-7:
            break
    return np.column_stack([mean, spread])


class Bulk(NamedTuple):
    """The mean of the bulk of the z-scores, and its sd among the precise rows and among the imprecise."""

    mean: float
    precise: float
    imprecise: float


def _shape(mean: float, spread: float, skewness: float) -> Array:
    """The skew normal that has these moments."""
    ratio = np.cbrt(2 * skewness / (4 - math.pi))
    scale, delta = spread * math.hypot(1, ratio), ratio / math.hypot(1, ratio) * math.sqrt(math.pi / 2)
    return np.array([[mean - spread * ratio], [scale], [delta / math.sqrt(1 - delta**2)]])


def _skewed(z: Array, counts: Array, mean: float, spread: float) -> tuple[float, float, float] | None:
    """The moments of the skew normal that matches the z-scores in this window, unless their tails are lighter."""
    grid, noise = np.linspace(-9, 9, 91), counts.sum() ** -0.5
    logs = -(((z - mean) / spread) ** 2) / 8
    seen, found = _moments((z - mean) / spread, counts * np.exp(logs - logs.max())), np.zeros(3)
    seen[2] = np.sign(seen[2]) * max(abs(seen[2]) - 2.25 * noise, 0)  # 1.5 standard errors are taken for chance
    for _ in range(10):
        shape = _shape(found[0], math.exp(found[1]), found[2])
        miss = seen - _moments(grid, np.exp(skew_normal(grid, *shape)[0] - grid**2 / 8))
        found = np.clip(found + 1.2 * miss[:3], [-1, -1, -0.9], [1, 1, 0.9])
    if miss[3] < -5 * noise:
        return None
    mean, spread = mean + spread * found[0], spread * math.exp(found[1])
    return float(np.clip(mean, -_MOST_SHIFT, _MOST_SHIFT)), float(np.clip(spread, 0.65, _MOST_SPREAD)), found[2]


class NullProblem(NamedTuple):
    """The columns of the mixture problem: the standard null, each shape in each band, and then the large effects.

    A band's columns are densities of the rows' standard errors too, relative to those in the data.
    """

    family: Family
    trends: Trends
    moments: Array
    ranks: tuple[float, float]
    #: The mean of each of the `bands`, or None if they are not used.
    band_means: Array | None
    #: Flat over the large effects, with the share of nulls at which the `trends` were fitted.
    start: Prior
    bulk: Bulk

    @property
    def shapes(self) -> Array:
        return np.hstack([_shape(*each) for each in self.moments.T])

    @np.errstate(all="ignore")
    def matrix(self, rows: Rows, scores: Scores) -> Array:
        before, count = self.trends.priors(self.start, rows), len(self.start.masses) - 1
        after, log_large = scores.under(cast(Bumps, before.bumps))
        logs = skew_normal(scores.z, *self.shapes) + scores.log_slope + np.log(before.probabilities[0])
        top = np.maximum(logs.max(axis=0), log_large)
        nulls = np.exp(logs - top) / self.start.null_mass
        shares = np.ones((1, 1)) if self.band_means is None else bands(scores.typical, *self.ranks) / self.band_means
        large = after.probabilities.reshape(-1, count, len(rows)).sum(axis=0) * np.exp(log_large - top)
        banded = (shares[:, None] * nulls).reshape(-1, len(rows))
        matrix = np.vstack([nulls[:1], banded, large / self.start.masses[1:, None]]).T
        return np.ascontiguousarray(np.where(matrix > 1e-150, matrix, 0.0))

    @property
    def null_count(self) -> int:
        return 1 + self.moments.shape[1] * (1 if self.band_means is None else 3)

    def extra(self, total: float) -> tuple[Array, Array]:
        """The rows that favour the null, and their counts."""
        columns = np.arange(self.null_count + len(self.start.masses) - 1)
        rows = np.array([columns == 0, columns < self.null_count], dtype=np.float64)
        return rows, np.array([3 + _STANDARD_ROWS * total, _NULL_ROWS * total])

    def null(self, masses: Array, total: float) -> EstimatedNull:
        share, large = masses[: self.null_count].sum(), masses[self.null_count :].copy()
        by_band = masses[1 : self.null_count].reshape(-1, self.moments.shape[1]) / share
        overall = by_band.sum(axis=0) + masses[0] / share * np.eye(1, by_band.shape[1])[0]
        by_band = np.repeat(by_band, 3, axis=0) if self.band_means is None else by_band / self.band_means
        by_band[:, 0] += masses[0] / share
        means, spreads, skews = self.moments
        off = means - overall @ means
        spread = math.sqrt(overall @ (off**2 + spreads**2))
        skewness = overall @ (off**3 + 3 * off * spreads**2 + skews * spreads**3) / spread**3
        large[np.argmax(self.start.widths[1:])] += 0.01 / (total + 1)  # for a new row that is far out
        prior = np.array([self.start.centres, np.r_[share, large] / (share + large.sum()), self.start.widths])
        prior = prior[:, np.r_[0, 1 + np.lexsort((prior[0, 1:], prior[2, 1:]))]]
        used, moments = overall > 0, (float(overall @ means), spread, float(skewness))
        parts = self.shapes[:, used], by_band[:, used], self.ranks, prior[:, prior[1] > 0]
        return EstimatedNull(*parts, bool(self.trends.mattered), moments)


def posed_on(family: Family, trends: Trends, null_share: float, rows: Rows, scores: Scores, bulky: bool) -> NullProblem:
    """The rows' weights are counts. The `trends` were fitted with this share of nulls. `bulky` allows `_skewed`."""
    counts, logs = rows.mass, np.log(scores.typical)
    middle = float(counts @ logs / counts.sum())
    ranks = middle, math.sqrt(counts @ (logs - middle) ** 2 / counts.sum()) + 1e-6
    shares = bands(scores.typical, *ranks) if counts.sum() >= _FEW and ranks[1] > 1e-3 else None
    means = None if shares is None else (shares @ counts / counts.sum())[:, None]
    ends = [counts, counts] if shares is None else counts * shares[::2] ** 2
    wide, whole, *by_band = _windows(scores.z, np.array([counts, counts, *ends]), np.array([2.0, 1.5, 1.5, 1.5]))
    bulk = Bulk(whole[0], by_band[0][1], by_band[1][1])
    steps = math.floor(np.clip(_REACH * bulk.imprecise, 1.61, 6.0) / 0.4)
    narrow = [(0.4 * step, _NARROW, 0.0) for step in range(-steps, steps + 1)]
    skewed = _skewed(scores.z, counts, *wide) if bulky else None
    moments = np.array([(0.0, 1.0, 0.0), *narrow, *([] if skewed is None else [skewed])]).T
    least = _LARGE * math.exp(middle)
    reach = max(np.abs(rows.x).max(), 4 * least)
    widths, centres = rungs(least, reach), rungs(2 * least, reach, 1.3)
    centres, widths = np.r_[0, 0 * widths, centres, -centres], np.r_[0, widths, 0.2 * centres, 0.2 * centres]
    share = float(np.clip(null_share, 0.5, 0.999))
    start = mixture(centres, np.r_[share, np.full(centres.size - 1, (1 - share) / (centres.size - 1))], widths, NORMAL)
    return NullProblem(family, trends, moments, ranks, means, start, bulk)


def solve(posed: NullProblem, rows: Rows, scores: Scores) -> Array:
    total = rows.mass.sum()
    extra, counts = posed.extra(total)
    matrix, counts = np.vstack([posed.matrix(rows, scores), extra]), np.r_[rows.mass, counts]
    tolerance = min(1e-6, 1e-3 / total)
    return solvers.solve(matrix, counts / counts.sum(), solvers.Settings("auto", tolerance, tolerance)).masses


def weight(bulk: Bulk, total: float, gain: float, against: float) -> float:
    """The chance that the errors are shared, where that model adds `gain` a row to the log-likelihood.

    Its log odds are F (1 - (m / M)**4 - (log s / log S)**4) + n gain - `against`, where F, M and S are `_FAITH`,
    `_EVEN_SHIFT` and `_EVEN_SPREAD`, and n is at most `_WORTH`.

    m is the mean of the z-scores' bulk, and s its sd among the precise rows:
    real effects stand out most in those, and shared errors least, since they inflate the standard errors too. So s is
    less again by the factor by which the imprecise rows' is greater.
    """
    mean, spread = bulk.mean, bulk.precise * min(bulk.precise / bulk.imprecise, 1)
    odd = (mean / _EVEN_SHIFT) ** 4 + (math.log(max(spread, 1)) / math.log(_EVEN_SPREAD)) ** 4
    return float(expit(_FAITH * (1 - odd) + min(gain / (1 / _WORTH + 2 / total), 4.0) - against))
