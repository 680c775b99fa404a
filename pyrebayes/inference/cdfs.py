"""Each kernel's distribution function, which only confidence intervals need."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.binomial import Binomial
from pyrebayes.families.gamma import GammaKernel
from pyrebayes.families.huber import Huber
from pyrebayes.families.normal import Normal
from pyrebayes.families.poisson import Poisson, TruncatedPoisson
from pyrebayes.families.steps import Uniform
from pyrebayes.families.student import NoncentralStudent, Student
from pyrebayes.families.survival import Frailty
from pyrebayes.inputs.rows import Rows


@functools.singledispatch
def cdf(family: Family, rows: Rows, t: Array) -> Array:
    """P(X <= x | t). The rows share their known parameters, and x is a column that broadcasts against t."""
    raise TypeError("confint() needs the distribution function of x given the parameter, and this model has none")


@functools.singledispatch
def outcomes(family: Family, known: Mapping[str, float]) -> tuple[float, float]:
    """The least and the greatest value of a count."""
    return 0.0, math.inf


@cdf.register
def _normal(family: Normal, rows: Rows, t: Array) -> Array:
    return special.ndtr((rows.x - t) / rows["sigma"])


@cdf.register
def _gamma(family: GammaKernel, rows: Rows, t: Array) -> Array:
    shape = family.shape(rows.columns)
    return special.gammainc(shape, shape * (family.estimate(rows) / t))


@cdf.register
def _poisson(family: Poisson, rows: Rows, t: Array) -> Array:
    return np.where(rows.x < 0, 0.0, special.gammaincc(rows.x + 1, t * rows["exposure"]))


@cdf.register
def _truncated_poisson(family: TruncatedPoisson, rows: Rows, t: Array) -> Array:
    mean = t * rows["exposure"]
    whole = family._log_chance(mean)
    out = np.zeros((len(rows), t.size))
    for place in np.flatnonzero(rows.x > family.above):
        part = dataclasses.replace(family, most=min(rows.x[place, 0], family.most))._log_chance(mean)
        out[place] = np.where(mean > 0, np.exp(part - whole), 1.0)
    return out


@outcomes.register
def _window(family: TruncatedPoisson, known: Mapping[str, float]) -> tuple[float, float]:
    return family.above + 1, family.most


@cdf.register
def _binomial(family: Binomial, rows: Rows, t: Array) -> Array:
    inside = special.betaincc(rows.x + 1, rows["k"] - rows.x, t)
    return np.where(rows.x < 0, 0.0, np.where(rows.x >= rows["k"], 1.0, inside))


@outcomes.register
def _trials(family: Binomial, known: Mapping[str, float]) -> tuple[float, float]:
    return 0.0, known["k"]


@cdf.register
def _student(family: Student, rows: Rows, t: Array) -> Array:
    return special.stdtr(rows["df"], rows.x - t)


@cdf.register
def _noncentral_student(family: NoncentralStudent, rows: Rows, t: Array) -> Array:
    df = rows["df"]
    # SciPy's series gives up far into a tail, and for a huge df. The normal approximation is good in both.
    near = special.ndtr((rows.x * (1 - 0.25 / df) - t) / np.hypot(1.0, rows.x / math.sqrt(2 * df)))
    if df > 1e8:
        return near
    exact = special.nctdtr(df, t, rows.x)
    return np.where(np.isnan(exact), np.rint(near), exact)


@cdf.register
def _huber(family: Huber, rows: Rows, t: Array) -> Array:
    corner = family.corner
    beyond = math.exp(-(corner**2) / 2) / (corner * math.sqrt(2 * math.pi))

    def tail(z: Array) -> Array:
        middle = special.ndtr(-np.minimum(z, corner)) - special.ndtr(-corner)
        return middle + beyond * np.exp(-corner * np.maximum(z - corner, 0.0))

    z = (rows.x - t) / rows["sigma"]
    share = tail(np.abs(z)) / (2 * tail(np.zeros(1)))
    return np.where(z < 0, share, 1 - share)


@cdf.register
def _uniform(family: Uniform, rows: Rows, t: Array) -> Array:
    return np.minimum(rows.x / t, 1.0)


@cdf.register
def _frailty(family: Frailty, rows: Rows, t: Array) -> Array:
    if rows.columns.get("event") == 0:
        raise ValueError("confint() cannot use censored times, whose distribution depends on how they were censored")
    return -np.expm1(-np.exp(t + family.log_cumulative(rows)))


def cdf_matrix(family: Family, known: Mapping[str, float], cuts: Array, grid: Array) -> Array:
    """`cdf` with a row for each cut and a column for each grid point."""
    with np.errstate(all="ignore"):
        return cdf(family, Rows({name: known.get(name, cuts[:, None]) for name in family.columns}), grid)
