"""Gamma kernels with a known shape: sample variances and their kin."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import gammainc

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family, bands
from pyrebayes.families.scales import LOG, Scale
from pyrebayes.families.shapes import INVERSE_GAMMA, Pair
from pyrebayes.families.special import log_gamma_density, log_quotient, stirling
from pyrebayes.inputs.columns import POSITIVE, Domain
from pyrebayes.inputs.grids import pad
from pyrebayes.inputs.rows import Rows
from pyrebayes.quadrature.panels import Lattice

VARIANCE = dataclasses.replace(
    POSITIVE, advice="a variance of 0 makes the likelihood unbounded, so correct or remove those rows"
)

SAMPLE_SIZE = Domain("a finite sample size above 1", low=math.nextafter(1, 2))


def positive_pad(low: float, high: float, count: int, margin: float) -> Array:
    """The positive points of REBayes's usual grid."""
    points = pad(low, high, count, margin)
    return points[points > 0] if points[-1] > 0 else np.array([high])


class GammaKernel(Family):
    """x is gamma with a known shape, and t is the mean of the row's `estimate`.

    With shape a and y = estimate / t, p(x | t) = (a y)**a exp(-a y) / (x Gamma(a)).

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes perspective. Journal
    of Business and Economic Statistics 35, 1-16.
    """

    parameter = POSITIVE
    conjugate = INVERSE_GAMMA
    has_units = monotone = True

    @abc.abstractmethod
    def shape(self, known: Mapping[str, Any]) -> Any:
        """The shape, from the known parameters."""

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return log_gamma_density(rows.x, self.shape(rows.columns), self.estimate(rows) / t)

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        shape = self.shape(rows.columns)
        total = w**-2 + shape
        return (c / w**2 + shape * self.estimate(rows)) / total, total**-0.5

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array:
        """As for any conjugate. The posterior's constant is the costly part, and bumps of one width share it."""
        shape, in_columns = self.shape(rows.columns), np.ndim(w) == 1 and rows.x.ndim == 2
        widths, slot = np.unique(w, return_inverse=True) if in_columns else (w, slice(None))
        t, total = (c / w**2 + shape * self.estimate(rows)) / (w**-2 + shape), widths**-2 + shape
        out = self.log_kernel(rows, t)
        out += log_gamma_density(np.ones(1), w**-2, c / t)
        return out - (stirling(total) + np.log(total))[..., slot]

    def cdf(self, rows: Rows, t: Array) -> Array:
        shape = self.shape(rows.columns)
        return gammainc(shape, shape * (self.estimate(rows) / t))

    def terms(self, rows: Rows, t: Array, anchor: float) -> Sequence[tuple[Array | float, Array]]:
        shape = self.shape(rows.columns)
        return (-shape, log_quotient(t, anchor, t - anchor)), (shape * (self.estimate(rows) / anchor), (t - anchor) / t)

    def spread(self, rows: Rows) -> Array:
        return self.estimate(rows) / np.sqrt(self.shape(rows.columns))

    def scale(self, high: float) -> Scale:
        return LOG

    def width(self, rows: Rows) -> Array:
        return 1 / (1 + np.sqrt(self.shape(rows.columns)))

    def lattice(self, known: Mapping[str, float]) -> Lattice:
        return Lattice(1 / math.sqrt(self.shape(known) + 1), octaves=True)

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        band, shape = bands(self.shape(rows.columns), step=0.75)
        return np.log(self.estimate(rows)) * np.sqrt(shape + 1), band


@dataclasses.dataclass(frozen=True)
class ScaledChiSquare(GammaKernel):
    """x ~ t * chi2(df) / df, a gamma with shape df / 2 and mean t.

    References
    ----------
    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
    experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
    """

    columns = {"x": VARIANCE, "df": POSITIVE}

    def shape(self, known: Mapping[str, Any]) -> Any:
        return known["df"] / 2

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return np.geomspace(low, high, count)

    even_grid = default_grid


@dataclasses.dataclass(frozen=True)
class SampleVariance(GammaKernel):
    """x is the variance of a normal sample of size m, whose true variance is t: x ~ t * chi2(m - 1) / (m - 1).

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes perspective. Journal
    of Business and Economic Statistics 35, 1-16.
    """

    columns = {"x": VARIANCE, "m": SAMPLE_SIZE}

    def shape(self, known: Mapping[str, Any]) -> Any:
        return (known["m"] - 1) / 2

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return positive_pad(low, high, count, 1e-8)


@dataclasses.dataclass(frozen=True)
class GammaScale(GammaKernel):
    """x is gamma with shape a and scale t: p(x | t) = x**(a - 1) exp(-x / t) / (t**a Gamma(a)).

    The default grid reaches `margin` beyond the estimates.

    References
    ----------
    Gu, J. and Koenker, R. (2017). Unobserved heterogeneity in income dynamics: an empirical Bayes perspective. Journal
    of Business and Economic Statistics 35, 1-16.
    """

    margin: float = 1e-10
    columns = {"x": POSITIVE, "shape": POSITIVE}

    def shape(self, known: Mapping[str, Any]) -> Any:
        return known["shape"]

    @property
    def has_units(self) -> bool:  # type: ignore[override]
        return self.margin == GammaScale.margin  # a margin that the user chose is in the right units

    def estimate(self, rows: Rows) -> Array:
        return rows.x / rows["shape"]

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return positive_pad(low, high, count, self.margin)
