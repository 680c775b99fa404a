"""Successes in a known number of trials."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from scipy.special import betaincc

from pyrebayes.arrays import Array, Mask
from pyrebayes.families.base import Family, bands
from pyrebayes.families.likelihood import log_likelihood
from pyrebayes.families.scales import ANGLE, Scale
from pyrebayes.families.shapes import BETA, Pair, counted
from pyrebayes.families.special import log_binomial, log_mixed_count, log_quotient
from pyrebayes.inputs.columns import COUNT, PROBABILITY, Fault
from pyrebayes.inputs.rows import Rows
from pyrebayes.native.threads import serial_blas
from pyrebayes.quadrature.panels import Lattice


@dataclasses.dataclass(frozen=True)
class Binomial(Family):
    """x ~ Binomial(k, t): p(x | t) = C(k, x) t**x (1 - t)**(k - x).

    References
    ----------
    Robbins, H. (1956). An empirical Bayes approach to statistics. Third Berkeley Symposium.
    """

    columns = {"x": COUNT, "k": COUNT}
    #: The name of the trials' column.
    size: ClassVar[str] = "k"
    parameter = PROBABILITY
    conjugate = BETA

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return log_binomial(rows.x, rows[self.size], t)

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        return counted(c, w, rows.x, rows[self.size])

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array | None:
        found = log_mixed_count(True, rows.x, rows[self.size], c, w)
        return super().log_marginal(rows, c, w) if found is None else found

    def cdf(self, rows: Rows, t: Array) -> Array:
        inside = betaincc(rows.x + 1, rows[self.size] - rows.x, t)
        return np.where(rows.x < 0, 0.0, np.where(rows.x >= rows[self.size], 1.0, inside))

    def outcomes(self, known: Mapping[str, float]) -> tuple[float, float]:
        return 0.0, known[self.size]

    def terms(self, rows: Rows, t: Array, anchor: float) -> Sequence[tuple[Array | float, Array]]:
        failures = np.maximum(rows[self.size] - rows.x, 0), log_quotient(1 - t, 1 - anchor, anchor - t)
        return (np.minimum(rows.x, rows[self.size]), log_quotient(t, anchor, t - anchor)), failures

    def faults(self, rows: Rows) -> Iterator[Fault]:
        yield Fault(rows.x > rows[self.size], "x, the successes, must not exceed k, the trials")

    def silent(self, rows: Rows) -> Mask | bool:
        return rows[self.size] == 0

    def estimate(self, rows: Rows) -> Array:
        return rows.x / rows[self.size]

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return np.linspace(1e-4, 1 - 1e-4, count)

    def spread(self, rows: Rows) -> Array:
        chance = (rows.x + 1) / (rows[self.size] + 2)
        return np.sqrt(chance * (1 - chance) / rows[self.size])

    def scale(self, high: float) -> Scale:
        return ANGLE

    def width(self, rows: Rows) -> Array:
        return rows[self.size] ** -0.5

    def lattice(self, known: Mapping[str, float]) -> Lattice | None:
        # The kernel is narrower towards the ends. With more trials, it could hide between a panel's probes there.
        return Lattice(math.sqrt(known[self.size]) / 2) if 0 < known[self.size] <= 1e8 else None

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        # The angle has unit variance, and puts x = 0 and x = k, where a kernel may jump, in cells of their own.
        band, trials = bands(rows[self.size], step=0.75)
        return 2 * np.sqrt(trials) * np.arcsin(np.sqrt(self.estimate(rows))), band


@serial_blas
def reproducible(table: Rows, grid: Array) -> bool:
    """Whether some masses on the grid give exactly the frequencies of these distinct rows, which share their k."""
    from scipy.optimize import nnls

    trials = np.max(table["k"])
    if len(table) <= trials:  # some count was never seen, and only the chances 0 and 1 rule any out
        return bool(np.isin(table.x / trials, grid[(grid == 0) | (grid == 1)]).all())
    matrix = np.exp(log_likelihood(Binomial(), table, grid))
    return bool(nnls(matrix, table.normalised().mass, maxiter=100 * max(matrix.shape))[1] < 1e-10)
