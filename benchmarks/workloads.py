"""Seeded samples for `cliffs.py`. Each function gives the call that is timed, which runs through to the table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

import pyrebayes as rb
from pyrebayes.arrays import Array

Call = Callable[[], Any]
Generator = np.random.Generator


def sparse(rng: Generator, n: int) -> tuple[Array, Array]:
    """Effects of which 85% are 0 and the rest Laplace with scale 2, and errors whose logs are uniform on +-0.7."""
    return np.where(rng.random(n) < 0.85, 0, rng.laplace(0, 2, n)), np.exp(rng.uniform(-0.7, 0.7, n))


def plain_sample(rng: Generator, n: int) -> tuple[Array, Array]:
    effects, se = sparse(rng, n)
    return rng.normal(effects, se), se


def shrunk(*columns: Any, **keywords: Any) -> Call:
    return lambda: rb.shrink(*columns, **keywords).posterior()


def plain(rng: Generator, n: int) -> Call:
    return shrunk(*plain_sample(rng, n))


def with_df(rng: Generator, n: int, df: Any = 5) -> Call:
    x, se = plain_sample(rng, n)
    return shrunk(x, se * np.sqrt(rng.chisquare(df, n) / df), df=df)


def covariates(rng: Generator, n: int) -> Call:
    (x, se), z = plain_sample(rng, n), rng.normal(size=(n, 5))
    return shrunk(x + z[:, 0] + 0.5 * z[:, 1], se, covariates=z)


def six_decades(rng: Generator, n: int) -> Call:
    se = 10 ** rng.uniform(-3, 3, n)
    return shrunk(rng.normal(sparse(rng, n)[0], se), se)


def cauchy(rng: Generator, n: int) -> Call:
    se = sparse(rng, n)[1]
    return shrunk(rng.normal(rng.standard_cauchy(n), se), se)


def _trials(rng: Generator, n: int) -> Array:
    return np.ceil(rng.lognormal(4, 1.5, n)).astype(np.int64)


def binomial(rng: Generator, n: int) -> Call:
    y = rng.binomial(trials := _trials(rng, n), rng.beta(4, 12, n))
    return lambda: rb.Bmix(y, trials, prior="auto").posterior()


def poisson(rng: Generator, n: int) -> Call:
    exposure = 10 ** rng.uniform(0, 4, n)
    y = rng.poisson(exposure * rng.gamma(2, size=n))
    return lambda: rb.Poismix(y, exposure=exposure, prior="auto").posterior()


def rates(rng: Generator, n: int) -> Call:
    trials, z = _trials(rng, n), rng.normal(size=(n, 2))
    y = rng.binomial(trials, expit(rng.normal(-1.5 + z @ [0.5, -0.3], 0.4)))
    return shrunk(y, trials=trials, covariates=z)
