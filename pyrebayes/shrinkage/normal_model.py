"""Estimates with normal errors under the regression's working prior."""

from __future__ import annotations

import copy
import math
from typing import Self

import numpy as np

from pyrebayes.arrays import Array, weighted_quantiles
from pyrebayes.native import kernels
from pyrebayes.priors.normal import Noisy, typical_errors
from pyrebayes.shrinkage.regression import NULL_ROWS, WorkingModel


def _scale(x: Array, typical: Array, counts: Array) -> tuple[float, float]:
    small, usual = np.quantile(typical, [0.1, 0.5])
    middle, *ends = weighted_quantiles(x, counts / (1 + (typical / usual) ** 2), 0.5, 0.05, 0.95)
    return (unit := max((ends[1] - ends[0]) / 3.3, small)), middle / unit


class NormalModel(WorkingModel):
    """The likelihood of the rows, in units of `unit` and with 0 where the null is. `under` gives it a prior.

    `scale` has the `unit` and `start` of other rows, if these are to have the same model.
    """

    def __init__(self, x: Array, sigmas: Array, chances: Array, counts: Array, scale: tuple[float, ...] = ()) -> None:
        typical, self.counts, self.chances = typical_errors(sigmas, chances), counts, chances
        self.unit, self.start = scale or _scale(x, typical, counts)
        self.variances, self.typical = (sigmas / self.unit) ** 2, typical / self.unit
        x, atom = x / self.unit, np.zeros((1, 1))
        null = Noisy.of(x, sigmas / self.unit, chances).log_mixtures(atom, atom, atom + 1)[0]
        # A few rows may be anywhere, so that no outlier pulls on the coefficients.
        reach = 10 * np.hypot(1, self.typical)
        stray = np.log(1e-3 / (math.pi * reach)) - 2 * np.log(np.hypot(1, (x - self.start) / reach))
        self.known = np.array([x, null, stray, np.zeros(x.size)])

    def under(self, anchored: bool, shape: Array) -> Self:
        model = copy.copy(self)
        model.anchored, model.shape, model.masses = anchored, shape, shape[2]
        return model

    def at(self, fitted: Array) -> tuple[float, Array, Array]:
        out, shape = np.empty((4 + self.masses.size, self.counts.size)), np.vstack([self.shape[:2], self.masses])
        self.known[3], extra = self.blur, NULL_ROWS / self.counts.sum()
        kernels.working_prior(self.known, self.variances, self.chances, fitted, shape, bool(self.anchored), extra, out)
        return float(self.counts @ out[0]), out[1:4], out[4:]

    def noise(self, fitted: Array) -> tuple[Array, Array]:
        return self.typical, (1 + self.typical**2 / (np.exp(2 * fitted[1]) + fitted[0] ** 2)) ** -2.0
