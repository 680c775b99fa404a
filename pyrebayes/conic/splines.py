"""Discrete B-splines: a local basis of the sequences whose differences of some order vanish off a few knots."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array, Index


class Splines:
    """Sequences of length `size` whose differences of this `order` are 0 except at the ascending `knots`.

    The basis is local and sums to 1, so a spline keeps its digits where it is far below its greatest value.
    """

    def __init__(self, size: int, order: int, knots: Index) -> None:
        self.order, self.count = order, len(knots) + order
        ends = np.arange(order)
        self._breaks = breaks = np.concatenate([ends - order + 1, knots + 1, ends + size - order + 1]).astype(float)
        at = np.arange(size)
        #: Row r of `_values` belongs to the basis function `_columns[r]`.
        self._columns = np.searchsorted(knots + 1, at, side="right") + ends[:, None]
        last = self._columns[-1]
        self._values = np.ones((1, size))
        for degree in range(1, order):  # the recurrence of Cox and de Boor, whose argument moves back a step a degree
            right = last + np.arange(1, degree + 1)[:, None]
            low, high = breaks[right - degree], breaks[right]
            rising = self._values * (at - degree + 1 - low) / (high - low)
            self._values = np.vstack([self._values - rising, np.zeros(size)])
            self._values[1:] += rising

    def sequence(self, coefficients: Array) -> Array:
        return (self._values * coefficients[self._columns]).sum(axis=0)

    def totals(self, values: Array) -> Array:
        """The transpose of `sequence`."""
        return self._gather(self._columns, self._values * values)

    def _gather(self, columns: Index, values: Array) -> Array:
        return np.asarray(np.bincount(columns.ravel(), values.ravel(), self.count), dtype=np.float64)

    def _rates(self, degree: int) -> Array:
        breaks = self._breaks[self.order - degree : len(self._breaks) - self.order + degree]
        return degree / (breaks[degree:] - breaks[:-degree])

    def jumps(self, coefficients: Array) -> Array:
        """The sequence's differences at the knots."""
        for degree in range(self.order - 1, 0, -1):
            coefficients = np.diff(coefficients) * self._rates(degree)
        return np.diff(coefficients)

    def jump_totals(self, values: Array) -> Array:
        """The transpose of `jumps`."""
        values = -np.diff(values, prepend=0, append=0)
        for degree in range(1, self.order):
            values = -np.diff(values * self._rates(degree), prepend=0, append=0)
        return values

    def solve(self, weights: Array, totals: Array) -> Array:
        """The coefficients c for which ``self.totals(weights * self.sequence(c))`` is `totals`."""
        from scipy.linalg.lapack import dpbsv

        weighted, order = self._values * weights, self.order
        bands = np.array(
            [self._gather(self._columns[: order - k], weighted[: order - k] * self._values[k:]) for k in range(order)]
        )
        diagonal = bands[0].copy()
        for ridge in (0, 1e-15, 1e-13, 1e-10):  # weights of very different sizes can round the matrix to singular
            bands[0] = diagonal * (1 + ridge)
            _, solution, failed = dpbsv(bands, totals, lower=1)
            if not failed:
                return solution
        return totals / diagonal
