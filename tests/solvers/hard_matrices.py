"""Likelihood matrices that are hard on solvers, and Lindsay's bound in extended precision."""

import functools

import numpy as np


def _normal(x, m=100, sigma=1.0):
    logs = -0.5 * ((x[:, None] - np.linspace(x.min(), x.max(), m)) / np.reshape(sigma, (-1, 1))) ** 2
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(logs) * (logs > -300)


def _paper(rng, n, m=100):
    return _normal(rng.normal(rng.uniform(-2, 2, n)), m)


def _light_tails(rng, n):
    x = np.linspace(-7.4, 7.4, n)
    return _normal(x), np.exp(-0.5 * x**2) * rng.uniform(0.5, 1.5, n)


def _light_outliers(rng, n):
    return _normal(np.r_[rng.normal(size=n), 15, -30, 31]), np.r_[np.full(n, 1 / n), 1e-12, 1e-9, 1e-12]


def _cosslett(rng, n):
    x, grid = rng.normal(size=n), np.linspace(-4, 4, 100)
    return ((x[:, None] >= grid) == (x > rng.normal(size=n))[:, None]).astype(float)


def _uniform(rng, n):
    x = np.sort(rng.exponential(size=n))
    return (x[:, None] <= x) / x


def _unequal_sigma(rng, n):
    sigma = rng.lognormal(0, 2, n)
    return _normal(rng.normal(rng.normal(size=n), sigma), sigma=sigma)


CASES = {
    "paper": _paper,
    "student": lambda rng, n: _normal(rng.normal(2 * rng.standard_t(3, n))),
    "cauchy": lambda rng, n: _normal(rng.standard_cauchy(n)),
    "wide": lambda rng, n: _normal(rng.uniform(-30, 30, n)),
    "unequal sigma": _unequal_sigma,
    "light tails": _light_tails,
    "light outliers": _light_outliers,
    "wild weights": lambda rng, n: (_normal(3 * rng.standard_t(2, n)), 10 ** rng.uniform(-12, 0, n)),
    "repeated columns": lambda rng, n: np.repeat(_paper(rng, n, 30), 3, axis=1),
    "zero columns": lambda rng, n: np.pad(_paper(rng, n, 30), ((0, 0), (5, 5))),
    "one column": lambda rng, n: rng.uniform(0.1, 1, (n, 1)),
    "one row": lambda rng, n: rng.uniform(size=(1, 40)),
    "all equal": lambda rng, n: np.ones((n, 7)),
    "more columns than rows": lambda rng, n: _paper(rng, 12, 300),
    "cosslett": _cosslett,
    "uniform": _uniform,
    "triangular": lambda rng, n: (np.tri(60), rng.uniform(size=60)),
    "identity": lambda rng, n: (np.eye(40), 10 ** rng.uniform(-12, 0, 40)),
    "random": lambda rng, n: rng.uniform(size=(n, 60)) ** 8,
    "unscaled rows": lambda rng, n: _paper(rng, n) * 10 ** rng.uniform(-45, 45, (n, 1)),
}


@functools.cache
def case(name, n=200, seed=0):
    """A matrix, and weights that sum to 1."""
    made = CASES[name](np.random.default_rng(seed), n)
    matrix, weights = made if isinstance(made, tuple) else (made, np.ones(len(made)))
    return np.ascontiguousarray(matrix), weights / weights.sum()


def bound(matrix, weights, masses):
    matrix, masses = np.asarray(matrix, np.longdouble), np.asarray(masses, np.longdouble)
    return float(np.log(((weights / (matrix @ masses)) @ matrix).max() * masses.sum()))
