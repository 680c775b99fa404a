"""Kernels for binomial counts under beta bumps, which are `bounded`, and for Poisson counts under gamma bumps.

Arrays have a column for each count, or one for all. A kernel that is None here has for its twin the general method,
which other likelihoods and shapes need in any case.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, gammaln

from pyrebayes.arrays import Array

__all__ = ["count_marginals", "describe_betas", "describe_gammas", "dispersed_counts", "moved_bumps"]

#: `Family.log_marginal`. From `bounded`, counts, their sizes, centres and widths, it fills a row for each bump.
count_marginals: Callable[..., None] | None = None
#: `Shape.moved`. From `bounded`, places and spreads on the line, and the three moves, it fills centres and widths.
moved_bumps: Callable[..., None] | None = None
#: As `describe` is for normal bumps.
describe_betas: Callable[..., None] | None = None
describe_gammas: Callable[..., None] | None = None


def _rising(a: Array, x: Array) -> tuple[Array, Array]:
    """log(Gamma(a + x) / Gamma(a)), and its slope in log a."""
    return gammaln(a + x) - gammaln(a), a * (digamma(a + x) - digamma(a))


def dispersed_counts(
    bounded: bool, x: Array, sizes: Array, fitted: Array, squares: Array, log_masses: Array, out: Array
) -> None:
    """Mixtures of beta-binomials or negative binomials of one mean, with a null that gives a count of 0.

    The rows of `fitted` are the mean c, a factor, a blur and the null's log mass. A component has r**2 = factor *
    square + blur, and then the shape 1 / r**2, or the shapes 1 / (r**2 (1 - c)) and 1 / (r**2 c).

    The rows of `out` get the log-likelihood less a term in the data alone, its slopes in the logit or log of c and in
    half the log of the factor, the chance of being the null, and that of being from each component.
    """
    mean, factor, blur, odds = fitted
    own = squares[:, None] * factor
    shape = 1 / (own + blur)
    if bounded:
        a, b = shape / (1 - mean), shape / mean
        (one, da), (two, db), (both, dab) = _rising(a, x), _rising(b, sizes - x), _rising(a + b, sizes)
        logs, da, db = one + two - both, da - dab * mean, db - dab * (1 - mean)
        by_centre, by_shape = da * mean - db * (1 - mean), da + db
    else:
        expected = mean * sizes
        (one, da), lost = _rising(shape, x), np.log1p(ratio := expected / shape)
        logs, by_centre = one + x * np.log(ratio) - (shape + x) * lost, (x - expected) / (1 + ratio)
        by_shape = da - shape * lost - by_centre
    logs = np.vstack([np.where(x == 0, odds, -np.inf), logs + log_masses[:, None]])
    out[0] = np.logaddexp.reduce(logs)
    out[3:] = np.exp(logs - out[0])
    out[1], out[2] = (out[4:] * by_centre).sum(axis=0), -2 * (out[4:] * by_shape * own * shape).sum(axis=0)
