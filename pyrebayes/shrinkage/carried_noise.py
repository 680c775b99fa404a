"""Whether a covariate carries the estimates' own noise, as the standard error of a proportion does, or a p-value.

Given an honest covariate, an estimate still varies by t**2 + se**2. Given one that was worked out from the estimate, it
varies by less than its error allows, and the covariate is better described as a function of the estimate than the other
way round. The thresholds were tuned on simulated proportions, rates, lifts, log odds ratios, Cohen's d, correlations
and means of skewed data, and on effects that follow their precision.

References
----------
Hoyer, P., Janzing, D., Mooij, J., Peters, J. and Schölkopf, B. (2008). Nonlinear causal discovery with additive noise
models. Advances in Neural Information Processing Systems 21.

Vasicek, O. (1976). A test for normality based on sample entropy. Journal of the Royal Statistical Society B 38, 54-59.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import ndtri

from pyrebayes.arrays import Array

#: About this many rows are tested. A round figure.
_ROWS = 3000


def _fitted(basis: Array, y: Array, weights: Array) -> Array:
    return basis @ np.linalg.lstsq((basis.T * weights) @ basis, (weights * y) @ basis, rcond=1e-10)[0]


def _standard(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1.0)


def _entropy(values: Array) -> float:
    """Vasicek's estimate from spacings. Ties count as a tenth of the usual spacing apart."""
    at, reach = np.arange(values.size), math.isqrt(values.size)
    low, high, values = np.maximum(at - reach, 0), np.minimum(at + reach, values.size - 1), np.sort(values)
    return float(
        np.log(np.maximum((values[high] - values[low]) * values.size / (high - low), 0.1 * values.std())).mean()
    )


def _profile(squares: Array, variances: Array) -> float:
    """The greatest log-likelihood over t of residuals with variance t**2 + these, of which some may be far wider."""
    step, usual = 0.03 * np.exp(np.log(variances).mean()), np.exp(np.log(squares + variances).mean())
    shares, every = np.array([0.001, 0.05, 0.25])[:, None, None], np.arange(3)
    low, high = np.zeros(3), np.full(3, math.asinh(30 * usual / step))
    for _ in range(4):
        tried = np.linspace(low, high, 7, axis=1)
        near = step * np.sinh(tried)[:, :, None] + variances
        first, second = (np.exp(-np.minimum(squares / v, 200) / 2) / np.sqrt(v) for v in (near, near + 9 * usual))
        heights = np.log(first + shares * (second - first)).sum(axis=2)
        best = heights.argmax(axis=1)
        low, high = tried[every, np.maximum(best - 1, 0)], tried[every, np.minimum(best + 1, 6)]
    return float(heights.max())


class Leak:
    """The signs that a covariate with these `values` carries the noise in x. Weights play no part."""

    @np.errstate(all="ignore")
    def __init__(self, x: Array, se: Array, values: Array, categorical: bool = False) -> None:
        order = np.argsort(values)  # which is far quicker, and enough where there are no ties
        some = (order if np.diff(values[order]).all() else np.lexsort((x, values)))[:: math.ceil(x.size / _ROWS)]
        x, se, self.values, self.categorical = x[some], se[some], values[some], categorical
        unit = np.exp(np.log(se).mean())
        self.z, self.x, self.se = np.abs(x / se), np.clip((x - np.median(x)) / unit, -1e30, 1e30), se / unit
        marks = self.values if categorical else np.quantile(self.values, [0.03, *np.arange(1, 10) / 10, 0.97])
        self.group = np.unique(np.searchsorted(marks, self.values), return_inverse=True)[1]
        self.entropy, self.residuals, self.weights = self._given(self.values, True)

    def _given(self, values: Array, centred: bool) -> tuple[float, Array, Array]:
        """The entropy of x and the values together, where x's spread and perhaps its centre follow them."""
        line, ones = _standard(values), np.ones(values.size)
        basis = np.column_stack([ones, line, np.tanh(line / 1.5), np.tanh(line / 1.5) ** 2])
        weights = 1 / (self.se**2 + np.median(self.x**2) + 0.1 * self.x**2)
        for _ in range(2):
            if self.categorical:
                off = (
                    self.x - (np.bincount(self.group, weights * self.x) / np.bincount(self.group, weights))[self.group]
                )
            else:
                off = self.x - _fitted(basis if centred else basis[:, :1], self.x, weights)
            logs = _fitted(basis, np.log(np.hypot(off, 0.3 * np.median(np.abs(off)) + 1e-9)), ones)
            weights = 1 / (4 * np.exp(2 * logs) + 0.1 * off**2)
        return _entropy(values) + _entropy(off / np.exp(logs)) + logs.mean(), off, weights

    @functools.cached_property
    @np.errstate(all="ignore")
    def less_noise(self) -> float:
        """The log-likelihood ratio of a covariate that explains as much of the noise as of x, to an honest one."""
        off = self.x - np.average(self.x, weights=self.weights)
        left = float(np.clip((self.weights @ self.residuals**2) / (self.weights @ off**2), 0.05, 1))

        def gain(residuals: Array) -> float:
            return _profile(residuals**2, left * self.se**2) - _profile(residuals**2, self.se**2)

        given = gain(self.residuals)
        return given - max(gain(off), 0) if given > 1 else given

    @functools.cached_property
    @np.errstate(all="ignore")
    def least_variance(self) -> float:
        """Of the standardised residuals among rows that are alike in the covariate, plus four standard errors."""
        group, precisions = self.group, self.se**-2
        df = np.bincount(group) - 1.0
        means = np.bincount(group, precisions * self.residuals) / np.bincount(group, precisions)
        variances = np.bincount(group, precisions * (self.residuals - means[group]) ** 2) / df
        low = (1 - 2 / (9 * df) - 4 * np.sqrt(2 / (9 * df))) ** 3  # Wilson and Hilferty's quantile of chi2 / df
        return float((variances / low)[df >= 9].min(initial=math.inf))

    @functools.cached_property
    @np.errstate(all="ignore")
    def score(self) -> float:
        """For log se: above 0 if it looks worked out from x, and below if x follows it. Chance gives about 0.4."""
        line, ones = _standard(self.x), np.ones(self.x.size)
        ranks = ndtri((np.searchsorted(np.sort(line), line) + 0.5) / line.size)
        basis = np.column_stack([ones, line, ranks, line**2])
        reverse = min(self._given(self.values - _fitted(basis[:, :k], self.values, ones), False)[0] for k in (2, 3, 4))
        return float(np.nan_to_num((self.entropy - reverse) * math.sqrt(line.size) + max(self.less_noise, 0) / 2.5))

    @property
    def slope(self) -> float:
        """How far the covariate moves as x moves by a standard error."""
        off = self.x - np.average(self.x, weights=self.weights)
        return float((self.weights * self.se * off) @ (self.values - self.values.mean()) / (self.weights @ off**2 or 1))

    def in_se(self, moves_centre: bool) -> bool:
        """Whether log se is better not followed. A centre that follows noise does most harm, so it needs more proof."""
        return self.least_variance < 1 or self.score > (-0.4 if moves_centre else 1.0)

    def in_covariate(self) -> bool:
        """Whether the signs are plain, for a covariate of the user's."""
        if self.group.max() == 1:  # it may mark the significant rows
            small, large = sorted((self.z[self.group == at] for at in (0, 1)), key=np.max)
            edge = large.min()  # which rows crowd against from both sides
            if small.max() <= edge and min((small > 0.85 * edge).sum(), (large < 1.15 * edge).sum()) >= 4:
                return True
        return self.least_variance < 0.35 * min(np.mean((self.x / self.se) ** 2), 1) or self.less_noise > 10
