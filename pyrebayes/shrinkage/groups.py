"""Raw observations in groups: their means, and the likelihood and class of priors that best predict held-out ones.

The candidates are one normal prior or a flexible one, with a pooled variance or each group's own, moderated. A flexible
prior takes skewed noise for rare large effects, and no likelihood of the means shows that. Held-out observations do,
since noise does not repeat.

References
----------
Ignatiadis, N., Saha, S., Sun, D. L. and Muralidharan, O. (2023). Empirical Bayes mean estimation with nonparametric
errors via order statistic regression on replicated data. Journal of the American Statistical Association 118, 987-999.

Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from pyrebayes.arrays import Array, Index, Mask, Numbers
from pyrebayes.inputs.columns import POSITIVE, BadRowsError, Domain, as_column, require_within
from pyrebayes.inputs.sample import is_lazy, warn_if_reordered
from pyrebayes.priors.covariates import table_of
from pyrebayes.shrinkage.likelihood import EstimatedEffect
from pyrebayes.shrinkage.variances import log_variances

_MISSING = "fill in those rows, or pass na_rm=True to leave them out"
#: With this many degrees of freedom in all, a moderated variance counts as known. A round figure.
_KNOWN = 30


def _refuse(bad: Mask, problem: str, advice: str, value: str = "missing") -> None:
    if bad.any():
        raise BadRowsError(problem, int(bad.sum()), int(bad.argmax()), value, advice)


def _factorized(key: Any) -> tuple[Any, Any]:
    """Each row's code, and the sorted values. Small whole numbers need no hashing."""
    if isinstance(key.dtype, np.dtype) and key.dtype.kind == "i" and 0 <= key.min() <= key.max() < 2 * len(key):
        seen = np.bincount(values := key.to_numpy(np.intp)) > 0
        return values if seen.all() else (np.cumsum(seen) - 1)[values], np.flatnonzero(seen).astype(key.dtype)
    return key.factorize(sort=True)


class Moments(NamedTuple):
    """Of each group: its number of observations, their mean, and their sum of squares about it."""

    size: Array
    mean: Array
    squares: Array

    @property
    def df(self) -> Array:
        return np.maximum(self.size - 1, 0)

    def take(self, index: Any) -> Moments:
        return Moments(*(each[index] for each in self))


class RawGroups:
    """The checked observations, each group's `moments` and sorted `labels`, and a `table` of its covariates."""

    def __init__(self, values: Numbers, by: Numbers, table: Mapping[str, Any], na_rm: bool) -> None:
        import pandas as pd

        if is_lazy(values, by, *(by.values() if isinstance(by, Mapping) else ()), *table.values()):
            raise TypeError(
                "by needs the observations in memory, since it splits each group at random; compute them, or pass "
                "each group's mean with its se and df, which may be on Dask"
            )
        x = np.asarray(as_column(values, "estimate"), np.float64)
        if isinstance(by, str) or np.ndim(by) == 0:
            raise TypeError(f"by must hold each observation's group, as table['school'] does, not {by!r:.60}")
        keys = table_of(by)
        for name, column in {**dict.fromkeys(["by"], next(iter(keys.values()))), **table}.items():
            if len(column) != x.size:
                raise ValueError(f"{name} has length {len(column)}, but estimate has length {x.size}")
            if hasattr(values, "iloc") and not isinstance(column.index, pd.RangeIndex):
                warn_if_reordered(values.index, column.index, name, "estimate")
        if len(keys) > 1:
            grouped = pd.DataFrame({n: k.array for n, k in keys.items()}).groupby(list(keys), observed=True)
            codes, self.labels = grouped.ngroup().fillna(-1).to_numpy(np.intp), grouped.size().index
        else:
            codes, labels = _factorized(next(iter(keys.values())))
            self.labels = pd.Index(labels, name=getattr(by, "name", None))
        missing = {"estimate": np.isnan(x), "by": codes < 0}
        missing |= {f"covariate {name}": column.isna().to_numpy() for name, column in table.items()}
        for name, bad in () if na_rm else missing.items():
            _refuse(bad, f"{name} must have no missing values (NaN, None, NA or masked)", _MISSING)
        if np.isinf(x).any():
            require_within(np.where(missing["estimate"], 0.0, x), "estimate", Domain())
        gone = functools.reduce(np.logical_or, missing.values())
        if gone.all():
            raise ValueError("nothing to fit: every row has a missing value")
        kept: Any = np.flatnonzero(~gone) if gone.any() else slice(None)
        self.x, self.codes, count = x[kept], codes[kept], len(self.labels)
        size = np.bincount(self.codes, minlength=count).astype(np.float64)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(self.codes, self.x, count) / size
        self._off = mean.take(self.codes)
        np.subtract(self.x, self._off, out=self._off)
        self._squared = self._off**2
        squares = np.bincount(self.codes, self._squared, count)
        self.moments = Moments(size, mean, np.where(squares > size * (1e-13 * mean) ** 2, squares, 0.0))
        self.table = {name: self._of_groups(name, column, kept) for name, column in table.items()}

    def _of_groups(self, name: str, column: Any, kept: Any) -> Any:
        places, values = np.arange(len(column))[kept], column.factorize()[0]
        first: Index = np.zeros(len(self.labels), np.intp)
        first[self.codes[::-1]] = places[::-1]
        if (differs := values[places] != values[first[self.codes]]).any():
            at = int(differs.argmax())
            value = f"{column.iloc[places[at]]} after {column.iloc[first[self.codes[at]]]}"
            advice = "pass the group's mean of it instead, or leave it out"
            problem = f"covariate {name} must be constant within each group of by"
            raise BadRowsError(
                problem, int(differs.sum()), int(places[at]), f"{value} in group {self.labels[self.codes[at]]}", advice
            )
        return column.iloc[first].reset_index(drop=True)

    def halves(self, seed: int) -> tuple[Moments, Moments]:
        """Each observation goes to one of two halves at random."""
        tosses = np.random.default_rng(seed).integers(0, 2, self.x.size, np.uint8)
        slots, whole = self.codes << 1, self.moments
        slots += tosses
        size, sums, squares = (
            np.bincount(slots, weights, 2 * whole.size.size).reshape(-1, 2).T
            for weights in (None, self._off, self._squared)
        )
        off = sums / np.maximum(size, 1)
        left = squares - sums * off
        left = np.where((left > 1e-10 * squares) & (whole.squares > 0), left, 0.0)
        first, second = (Moments(size[at] * 1.0, whole.mean + off[at], left[at]) for at in (0, 1))
        return first, second


@dataclasses.dataclass(frozen=True, eq=False)
class GroupMean(EstimatedEffect):
    """The mean of `size` observations whose variance is typical * d0 / chi2(d0). If d0 is infinite, it is pooled."""

    typical: float = 1.0
    d0: float = math.inf

    @property
    def columns(self) -> Mapping[str, Domain]:  # type: ignore[override]
        return {**super().columns, "size": POSITIVE}

    @classmethod
    def pooled(cls, moments: Moments) -> GroupMean:
        """The variance is its posterior mean, which allows for having few observations."""
        if not (df := moments.df.sum()):
            raise ValueError("every group of by has one observation, so their noise is unknown; pass se instead")
        if not (squares := moments.squares.sum()):
            raise ValueError("the observations are constant within every group of by, so there is no noise to remove")
        return cls(typical=float(squares / max(df - 2, df / 3)))

    @classmethod
    def moderated(cls, moments: Moments) -> GroupMean | None:
        """By Smyth's moments of the log variances. None if they vary no more than chance allows."""
        from scipy.optimize import brentq

        some = moments.take(moments.squares > 0)
        if some.size.size < 5:
            return None
        logs, noise = log_variances(some.squares / some.df, some.df)
        weights = 1 / (noise + 0.3)
        middle = np.average(logs, weights=weights)
        if (excess := np.average((logs - middle) ** 2 - noise, weights=weights**2)) < 0.02:
            return None
        half = brentq(lambda a: polygamma(1, a) - min(excess, 1.6), 1, 200)  # so d0 is above 2, and the mean finite
        typical = float(np.exp(middle + digamma(half) - math.log(half)))
        if 2 * half + moments.df[moments.size > 0].min() >= _KNOWN:
            return cls(typical=typical, d0=2 * half)
        prior, line = (np.array([typical]), np.ones(1), np.array([half**-0.5])), np.array([0.0, 50.0])
        return cls(True, prior, typical, 2 * half, by_size=(line, -line))

    def _squares(self, moments: Moments) -> Array:
        """A constant group counts as having one deviation of the usual size, since its values may only be rounded."""
        return np.where(moments.squares > 0, moments.squares, self.typical)

    def variance(self, moments: Moments) -> Array:
        """Of each group's observations."""
        if self.d0 == math.inf:
            return np.full(moments.size.size, self.typical)
        return (self.d0 * self.typical + self._squares(moments) * (moments.df > 0)) / (self.d0 + moments.df)

    def of_groups(self, groups: RawGroups) -> dict[str, Any]:
        """The likelihood's columns, which are NaN for a group that has no observation left."""
        import pandas as pd

        moments = groups.moments
        size = np.where(moments.size > 0, moments.size, np.nan)
        variance = self._squares(moments) / np.maximum(moments.df, 1) if self.estimated else self.variance(moments)
        columns = {"estimate": pd.Series(moments.mean, groups.labels), "se": np.sqrt(variance / size), "size": size}
        return columns | ({"df": np.maximum(moments.df, 1e-6)} if self.estimated else {})
