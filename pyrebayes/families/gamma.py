"""Gamma kernels with a known shape: sample variances and their kin."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family, bands
from pyrebayes.families.special import stirling
from pyrebayes.inputs.columns import POSITIVE
from pyrebayes.inputs.rows import Rows
from pyrebayes.quadrature.panels import Lattice

VARIANCE = dataclasses.replace(
    POSITIVE, advice="a variance of 0 makes the likelihood unbounded, so correct or remove those rows"
)


def log_gamma_density(x: Array, shape: Array | float, ratio: Array) -> Array:
    """The log density at x of a gamma with this shape, given ``ratio = x / mean``."""
    out = np.log(ratio)
    out -= ratio - 1
    out *= shape
    out += stirling(shape) + np.log(shape) - np.log(x)
    return out


class GammaKernel(Family):
    """x is gamma with a known shape, and t is the mean of the row's `estimate`."""

    parameter = POSITIVE

    @abc.abstractmethod
    def shape(self, known: Mapping[str, Any]) -> Any:
        """The shape, from the known parameters."""

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return log_gamma_density(rows.x, self.shape(rows.columns), self.estimate(rows) / t)

    def spread(self, rows: Rows) -> Array:
        return self.estimate(rows) / np.sqrt(self.shape(rows.columns))

    def lattice(self, known: Mapping[str, float]) -> Lattice:
        return Lattice(1 / math.sqrt(self.shape(known) + 1), octaves=True)

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        band, shape = bands(self.shape(rows.columns), step=0.75)
        return np.log(self.estimate(rows)) * np.sqrt(shape + 1), band


@dataclasses.dataclass(frozen=True)
class ScaledChiSquare(GammaKernel):
    """x ~ t * chi2(df) / df."""

    columns = {"x": VARIANCE, "df": POSITIVE}

    def shape(self, known: Mapping[str, Any]) -> Any:
        return known["df"] / 2

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return np.geomspace(low, high, count)
