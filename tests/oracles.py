"""Brute-force answers, written from the formulas with SciPy and sharing no code with the package."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def normal(x, sigma=1.0):
    """A log-kernel: a function of a slice of rows and of the grid."""
    x, sigma = np.broadcast_arrays(np.asarray(x, float), np.asarray(sigma, float))
    return lambda rows, t: (
        -0.5 * ((x[rows, None] - t) / sigma[rows, None]) ** 2 - np.log(sigma[rows, None] * np.sqrt(2 * np.pi))
    )


def chi_square(x, df):
    x, df = np.broadcast_arrays(np.asarray(x, float), np.asarray(df, float))
    return lambda rows, t: stats.gamma.logpdf(x[rows, None], df[rows, None] / 2, scale=2 * t / df[rows, None])


def poisson(x, exposure=1.0):
    x, exposure = np.broadcast_arrays(np.asarray(x, float), np.asarray(exposure, float))
    return lambda rows, t: stats.poisson.logpmf(x[rows, None], exposure[rows, None] * t)


class Brute:
    """logLik, Lindsay's bound, g and dy for masses on a grid, from every one of n rows."""

    def __init__(self, log_kernel, n, grid, masses, weights=None):
        w = np.full(n, 1 / n) if weights is None else np.asarray(weights, float) / np.sum(weights)
        self.log_g, self.dy, parts = np.empty(n), np.empty(n), []
        with np.errstate(divide="ignore"):
            log_masses, log_w = np.log(masses), np.log(w)
        for start in range(0, n, 2000):
            rows = slice(start, start + 2000)
            logs = log_kernel(rows, grid)
            # Added to very large logs, the masses' would be rounded the same way in every row.
            shifts = np.nan_to_num(logs[:, masses > 0].max(axis=1), posinf=0.0, neginf=0.0)
            logs = logs - shifts[:, None]
            joint = (logs + log_masses)[:, masses > 0]
            self.log_g[rows] = logsumexp(joint, axis=1) + shifts
            top = joint.max(axis=1, keepdims=True)
            odds = np.exp(joint - top)
            self.dy[rows] = odds @ grid[masses > 0] / odds.sum(axis=1)
            ratios = logs - top + (log_w[rows, None] - np.log(odds.sum(axis=1, keepdims=True)))
            parts.append(logsumexp(ratios, axis=0))
        self.g = np.exp(self.log_g)
        self.logLik = n * (w[w > 0] @ self.log_g[w > 0])
        self.bound = n * logsumexp(parts, axis=0).max()


def brute(fit, log_kernel, n, weights=None):
    return Brute(log_kernel, n, fit.x, fit.y, weights)
