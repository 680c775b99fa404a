"""Seeded samples that are awkward for `shrink` in one way each. Most are the plain sample but for that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from workloads import Call, Generator, plain_sample, shrunk, sparse, with_df

from pyrebayes.arrays import Array


def changed(change: Callable[[Generator, Array, Array], tuple[Any, ...]]) -> Callable[[Generator, int], Call]:
    return lambda rng, n: shrunk(*change(rng, *plain_sample(rng, n)))


def given(name: str, draw: Callable[[Generator, int], Any]) -> Callable[[Generator, int], Call]:
    return lambda rng, n: shrunk(*plain_sample(rng, n), **{name: draw(rng, n)})


def with_effects(draw: Callable[[Generator, int], Array], decades: float = 0.6) -> Callable[[Generator, int], Call]:
    def sample(rng: Generator, n: int) -> Call:
        se = 10 ** rng.uniform(-decades / 2, decades / 2, n)
        return shrunk(rng.normal(draw(rng, n), se), se)

    return sample


def categories(count: int, sd: float, df: Any = None) -> Callable[[Generator, int], Call]:
    def sample(rng: Generator, n: int) -> Call:
        (x, se), size = plain_sample(rng, n), min(count, n // 3)
        codes = rng.integers(0, size, n)
        se = se if df is None else se * np.sqrt(rng.chisquare(df, n) / df)
        return shrunk(x + rng.normal(0, sd, size)[codes], se, df=df, covariates={"site": codes.astype(str)})

    return sample


def some_of(rng: Generator, usual: Array, share: float, odd: Any) -> Array:
    return np.where(rng.random(usual.size) < share, odd, usual)


def following_se(rng: Generator, n: int) -> Call:
    effects, se = sparse(rng, n)
    return shrunk(rng.normal(effects * se**2, se), se)


def curves(rng: Generator, n: int) -> Call:
    (effects, se), z = sparse(rng, n), rng.normal(size=(n, 3))
    effects = (effects != 0) * np.sin(2 * z[:, 0]) + effects * np.exp(z[:, 1] / 2) * (z[:, 2] > rng.logistic(size=n))
    return shrunk(rng.normal(effects, se), se, covariates=z)


CASES: dict[str, Callable[[Generator, int], Call]] = {
    "one se": lambda rng, n: shrunk(rng.normal(sparse(rng, n)[0])),
    "five values of se": changed(lambda rng, x, se: (x, np.exp(np.round(3 * np.log(se)) / 3))),
    "ties at 0": changed(lambda rng, x, se: (some_of(rng, x, 0.3, 0.0), se)),
    "repeated rows": changed(
        lambda rng, x, se: (np.resize(x[: x.size // 20], x.size), np.resize(se[: x.size // 20], x.size))
    ),
    "rounded to 0.1": changed(lambda rng, x, se: (x.round(1), se.round(1))),
    "whole estimates": changed(lambda rng, x, se: (x.round(), se)),
    "outliers at 1e9": changed(lambda rng, x, se: (np.r_[1e9, -3e8, x[2:]], se)),
    "1% far outliers": changed(lambda rng, x, se: (some_of(rng, x, 0.01, 10 ** rng.uniform(1, 8, x.size)), se)),
    "units of 1e-100": changed(lambda rng, x, se: (1e-100 * x, 1e-100 * se)),
    "units of 1e100": changed(lambda rng, x, se: (1e100 * x, 1e100 * se)),
    "far from 0": changed(lambda rng, x, se: (x + 1e8, se)),
    "1% with no error": changed(lambda rng, x, se: (x, some_of(rng, se, 0.01, 1e-12))),
    "lognormal weights": given("weights", lambda rng, n: rng.lognormal(0, 2, n)),
    "large frequencies": given("weights", lambda rng, n: np.ceil(rng.lognormal(2, 2, n))),
    "df from 2 to 30": lambda rng, n: with_df(rng, n, rng.integers(2, 31, n)),
    "Welch's df": lambda rng, n: with_df(rng, n, np.exp(rng.uniform(0.5, 7, n))),
    "df=1": lambda rng, n: with_df(rng, n, 1),
    "50 categories": categories(50, 1.0),
    "100 categories": categories(100, 1.0),
    "100 idle categories": categories(100, 0.0),
    "2,000 categories": categories(2000, 1.0),
    "30,000 categories": categories(30_000, 1.0),
    "2,000 categories, df=5": categories(2000, 1.0, 5),
    "20 idle covariates": given("covariates", lambda rng, n: rng.normal(size=(n, 20))),
    "three curves": curves,
    "effects follow se": following_se,
    "no effects": with_effects(lambda rng, n: np.zeros(n)),
    "effects 1,000 se wide": with_effects(lambda rng, n: rng.gamma(2, 1000, n)),
    "effects at whole tens": with_effects(lambda rng, n: 10 * np.round(rng.normal(0, 10, n))),
    "two Cauchy peaks": with_effects(lambda rng, n: rng.standard_cauchy(n) + rng.choice([-10, 10], n)),
    "lognormal effects": with_effects(lambda rng, n: rng.lognormal(0, 3, n)),
    "uniform effects, six decades of se": with_effects(lambda rng, n: rng.uniform(-3, 5, n), 6),
    "three atoms, six decades of se": with_effects(lambda rng, n: rng.choice([-1.0, 0.0, 2.0], n), 6),
    "sparse effects, twelve decades of se": with_effects(lambda rng, n: sparse(rng, n)[0], 12),
}
