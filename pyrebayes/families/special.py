"""Log densities in forms that keep their digits when a count or a shape is huge."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, xlogy

from pyrebayes.arrays import Array
from pyrebayes.native import kernels


def parabolas(x: Array, t: Array | float, rate: Array | float, height: Array | float) -> Array:
    """height - ((x - t) * rate)**2, where `rate` and `height` go with x."""
    if x.shape[1:] == (1,) and np.ndim(t) == 1:  # a likelihood matrix, where NumPy's four sweeps are most of a fit
        out = np.empty((len(x), np.size(t)))
        rates, heights = np.full(x.shape, rate).ravel(), np.full(x.shape, height).ravel()
        kernels.parabolas(x.ravel(), rates, heights, np.ascontiguousarray(t), out)
        return out
    out = x - t
    out *= rate
    out *= out
    return np.subtract(height, out, out=out)


def stirling(n: Array | float) -> Array:
    """n log n - n - log n!, which is small where each of its terms is large."""
    big = np.maximum(n, 30.0)
    square = big**-2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / big
    return np.where(n < 30, xlogy(n, n) - n - gammaln(n + 1), -0.5 * np.log(2 * math.pi * big) - series)


def log_quotient(t: Array, anchor: Array | float, excess: Array) -> Array:
    """log(t / anchor), given ``excess = t - anchor``, with its digits kept where it is small."""
    return np.where(np.abs(excess) < 0.5 * anchor, np.log1p(excess / anchor), np.log(t / anchor))


def half_deviance(x: Array, mean: Array) -> Array:
    """x log(x / mean) - x + mean, for x and mean that are 0 or more."""
    excess = mean - x
    near = np.abs(excess) < 0.5 * x
    log_ratio = np.where(near, np.log1p(excess / x), np.log(mean / x))
    return excess - np.where(x > 0, x * log_ratio, 0.0)


def log_poisson(x: Array, rate: Array, exposure: Array | float = 1.0) -> Array:
    """The log Poisson probability, with mean `rate * exposure`, of any real x that is 0 or more."""
    if np.max(x, initial=0.0) > 1e4 or not np.all(rate > 0):
        return stirling(x) - half_deviance(x, rate * exposure)
    out = x * np.log(rate)
    out -= rate * exposure
    out += xlogy(x, exposure) - gammaln(x + 1)
    return out


def log_binomial(x: Array, trials: Array | float, chance: Array) -> Array:
    """The log binomial probability of any real x from 0 to `trials`.

    References
    ----------
    Loader, C. (2000). Fast and accurate computation of binomial probabilities. Technical report.
    """
    x = np.minimum(x, trials)  # a panel's probes may pass the end
    failures = trials - x
    peak = stirling(x) + stirling(failures) - stirling(trials)
    if np.max(trials, initial=0.0) > 1e4 or not np.all((chance > 0) & (chance < 1)):
        return peak - half_deviance(x, trials * chance) - half_deviance(failures, trials * (1 - chance))
    out = x * np.log(chance)
    out += failures * np.log1p(-chance)
    out += peak - sum(np.where(count > 0, count * np.log(count / trials), 0.0) for count in (x, failures))
    return out


def log_mixed_count(bounded: bool, x: Array, size: Array | float, c: Array, w: Array) -> Array | None:
    """The log beta-binomial probability if `bounded`, or else the negative binomial. None without compiled kernels.

    The counts are a row or a column, and the bumps' centres and widths broadcast against them.
    """
    if kernels.count_marginals is None:
        return None
    out = np.empty(np.broadcast_shapes(x.shape, np.shape(c), np.shape(w)))
    given = np.atleast_2d(x, np.asarray(size, np.float64), *np.broadcast_arrays(c, w), out)
    kernels.count_marginals(bounded, *(each.T if x.shape[1:] == (1,) else each for each in given))
    return out


def log_gamma_density(x: Array, shape: Array | float, ratio: Array) -> Array:
    """The log density at x of a gamma with this shape, given ``ratio = x / mean``."""
    out = np.log(ratio)
    out -= ratio - 1
    out *= shape
    out += stirling(shape) + np.log(shape) - np.log(x)
    return out
