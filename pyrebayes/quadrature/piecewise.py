"""A smooth function of x, evaluated on many points through one polynomial a panel."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from pyrebayes.arrays import Array
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Writer
from pyrebayes.native import kernels
from pyrebayes.quadrature.panels import PROBES, TO_CHEBYSHEV, Lattice

_TO_POWERS = np.array([np.pad(cheb2poly(row), (0, 7 - k)) for k, row in enumerate(np.eye(8))])


def _edges(lattice: Lattice, low: float, high: float, centre: float, most: int) -> Array:
    """Edges of at most `most` consecutive panels within the range, as near `centre` as can be."""
    if lattice.octaves:
        shift = 52 + int(math.log2(lattice.width))
        first, middle, last = ((np.array([low, centre, high]) + 0.0).view(np.int64) >> shift).tolist()
    else:
        first, middle, last = (math.floor(value / lattice.width) for value in (low, centre, high))
    first = max(first, min(middle - most // 2, last - most + 1))
    last = min(last, first + most - 1)
    if lattice.octaves:
        return (np.arange(first, last + 2) << shift).view(np.float64)
    return (float(first) + np.arange(last - first + 2)) * lattice.width


class Piecewise(Writer):
    """Stands in for `function`, which is still called wherever a polynomial is not good to about 1e-10.

    The function gives a number or a row of numbers for each x. The table is made for about `count` values of x.
    """

    def __init__(
        self, function: Callable[[Array], Array], lattice: Lattice, span: tuple[float, float], centre: float, count: int
    ) -> None:
        self.function, most = function, min(count // 30, 20_000)
        # Finer panels leave fewer points beside a jump, and pay if they are still far fewer than the points.
        for share in (1 / 16, 1 / 4, 1.0):
            self.lattice = lattice.scaled(share)
            edges = _edges(self.lattice, *span, centre, most)
            if edges.size < min(count // 1000, most) and self.lattice.resolves(*span):
                break
        self.origin, widths = float(edges[0]), edges[1:] - edges[:-1]
        with np.errstate(all="ignore"):  # probes may stray beyond the function's domain
            probes = edges[:-1, None] + widths[:, None] * (0.5 * PROBES + 0.5)
            found = function(probes.ravel())
            self.shape, values = found.shape[1:], found.T.reshape(-1, PROBES.size)
            # Working from the first value keeps a constant exact.
            series = np.einsum("pk,jk->pj", values - values[:, :1], TO_CHEBYSHEV)
            sizes = np.abs(series)
            good = sizes[:, 8] + sizes[:, 9] <= 1e-10 * (sizes[:, 1] + sizes[:, 2]) + 4e-15 * np.abs(values[:, 0])
            table = np.einsum("pj,jk->pk", series[:, :8], _TO_POWERS)
            table[:, 0] += values[:, 0]
        table = table.reshape(-1, widths.size, 8).swapaxes(0, 1)
        usable = good.reshape(-1, widths.size).all(axis=0) & (widths > 0)
        # A column of steps, such as a quantile, keeps only its constants, so that more of the table stays in cache.
        terms = np.where(table[usable, :, 1:].any(axis=(0, 2)), 8, 1)
        self.terms, self.table = terms.tolist(), np.ascontiguousarray(table[:, np.arange(8) < terms[:, None]])
        self.table[~usable] = np.nan

    def write(self, rows: Rows, out: Array) -> None:
        x, columns, lattice = rows.x, np.atleast_2d(out.T), self.lattice
        if kernels.piecewise(x, lattice.width, lattice.octaves, self.origin, self.table, self.terms, columns):
            missed = np.flatnonzero(np.isnan(columns[0]))
            out[missed] = self.function(x[missed])
