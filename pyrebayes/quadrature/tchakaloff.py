"""Caratheodory-Tchakaloff rules: a few of the observations, reweighted to keep the moments of all."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.errors import TooLargeError
from pyrebayes.inputs.columns import COUNT, REAL, matrix, scalar
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.inputs.source import BLOCK, Schema, Source
from pyrebayes.native import kernels
from pyrebayes.quadrature.rule import Rule
from pyrebayes.quadrature.table import tabulate

Chart = Callable[[Rows], Sequence[Array]]

#: A round limit, since the work grows as the cube of the number of moments. It is degree 75 in two dimensions.
MOST_MOMENTS = 3000
#: A block keeps at most one row in so many, which was tuned on `HGmix` at n=1e7.
_ROUGHLY = 8
#: The most rows that are thinned in one go. A round figure.
_AT_ONCE = 1 << 16


@dataclasses.dataclass(frozen=True)
class Cells:
    """Thins rows cell by cell. A cell is a cube of side ``1 / fineness`` in the `chart`'s coordinates.

    The result is again weighted rows, so the summaries of two data sets merge by thinning their union.
    """

    chart: Chart
    degree: int
    #: Whole, because a chart may jump between unit cubes.
    fineness: int = 1
    #: The rows that are thinned at a time.
    block: int = BLOCK

    def thin(self, rows: Rows, room: int = 0) -> Rows:
        """With `room` for more rows than the moments need, it stops early."""
        axes = [np.ascontiguousarray(axis) for axis in self.chart(rows) if np.ndim(axis)]
        index, weights = kernels.recombine(axes, rows.weights, self.degree, self.fineness, room)
        return rows.take(index).weighted(weights)

    def _roughly(self, rows: Rows) -> Rows:
        return self.thin(rows, min(len(rows), BLOCK) // _ROUGHLY)

    def _merge(self, one: Rows, other: Rows) -> Rows:
        """Rows wait until they hold as many numbers as a column of a block."""
        rows = Rows.concatenate([one, other])
        return rows if len(rows) * (len(rows.varying) + 1) <= self.block else self._roughly(rows)

    def summarise(self, source: Source) -> Rows:
        """Each halving of a cell has a fixed cost, however few its rows. So the last are made once, for all blocks."""
        few = source.n <= _AT_ONCE
        return self.thin(source.gather() if few else source.fold(self._roughly, self._merge, self.block))


def tchakaloff(source: Source, chart: Chart, degree: int) -> Rows:
    """Rows that match all the data's moments up to a total degree, in the chart's coordinates."""
    terms = math.comb(degree + len(source.ranges), degree)
    table = tabulate(source, limit=terms)
    if table is not None:
        return table
    if terms > MOST_MOMENTS:
        raise TooLargeError(
            f"degree {degree} has {terms:,} moments, over the limit of {MOST_MOMENTS:,}; "
            'pass a lower degree, or compress="auto"'
        )
    low, high = source.fold(
        lambda rows: np.array([(axis.min(), axis.max()) for axis in chart(rows)]).T,
        lambda one, other: np.array([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])]),
    )
    if not np.isfinite(high - low).all():
        raise ValueError('the data is too widely spread for its moments to be formed; pass compress="auto"')

    def one_cell(rows: Rows) -> list[Array]:
        return [(axis - a) / (2 * (b - a) or 1) for axis, a, b in zip(chart(rows), low, high, strict=True)]

    return Cells(one_cell, degree).summarise(source)


def tchakaloff_rule(points: Numbers, degree: int, weights: Numbers = None) -> Rule:
    """At most (degree + 1)(degree + 2) / 2 of the points, with positive weights that keep their moments.

    Every moment up to the total degree is matched, in time linear in the number of points.

    The nodes z_j and weights a_j satisfy sum_j a_j P(z_j) = sum_i w_i P(point_i) for every polynomial P up to that
    degree, where the data's weights w_i sum to 1.

    Parameters
    ----------
    points
        An n by 2 matrix. For a rule to pass to `HGmix`, its columns are x and 1 / sigma**2.
    degree
        The total degree.
    weights
        One for each point; equal by default.

    References
    ----------
    Piazzon, F., Sommariva, A. and Vianello, M. (2017). Caratheodory-Tchakaloff subsampling. Dolomites Research Notes on
    Approximation 10, 5-14.

    Zhang, Y. Fast computation and theoretical guarantees for the NPMLE in exponential family mixtures.

    Examples
    --------
    >>> import numpy as np, pyrebayes as rb
    >>> points = np.random.default_rng(0).random((1000, 2))
    >>> rule = rb.tchakaloff_rule(points, 3)
    >>> len(rule.weights), bool(np.allclose(rule.weights @ rule.nodes**3, (points**3).mean(axis=0)))
    (10, True)
    """
    schema = Schema()
    schema.columns = {"points": REAL, "second": REAL}
    sample = Sample(schema, dict(zip(schema.columns, matrix(points, "points", columns=2).T, strict=True)), weights)
    rows = tchakaloff(sample, lambda rows: list(rows.varying.values()), int(scalar(degree, "degree", COUNT)))
    return Rule(np.column_stack(np.broadcast_arrays(*rows.columns.values())), rows.normalised().mass)
