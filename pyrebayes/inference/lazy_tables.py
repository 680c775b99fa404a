"""Tables on Dask that have a false discovery rate, which in memory takes a sort of all the rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from pyrebayes.arrays import Array
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK

#: Up to this many distinct chances are kept as they are. A round figure.
_EXACT = 1 << 16
#: More go in bins, with this many to each unit of asinh(logit(p)). Near p = 0.05, one spans a relative 0.04%. A round
#: figure, at which there can be no more than 92,000.
_BINS = 8192


def _merged(*parts: Array) -> Array:
    """From rows of chances, weights and weighted sums to the same in order. A bin has its greatest chance."""
    chances, weights, sums = (table := np.hstack(parts))[:, np.argsort(table[0])]
    keys = chances
    if np.count_nonzero(np.diff(chances)) >= _EXACT:
        keys = np.floor(np.arcsinh(logit(np.clip(chances, 1e-300, 1 - 1e-12))) * _BINS)
    starts = np.flatnonzero(np.diff(keys, prepend=-np.inf))
    return np.array([np.maximum.reduceat(chances, starts), *(np.add.reduceat(v, starts) for v in (weights, sums))])


def _tallied(values: Array) -> Array:
    chances, weights = values[~np.isnan(values[:, 0])].T
    return _merged(np.array([chances, weights, weights * chances]))


class RunningMeans(NamedTuple):
    """The weighted mean of the chances that are no greater than each of these. It is a straight line between them."""

    chances: Array
    means: Array

    @classmethod
    def of(cls, chance: Callable[[Rows], Array], source: Any) -> RunningMeans:
        """From one pass over a source on Dask."""
        found = source.tally(lambda rows: np.column_stack([chance(rows), rows.mass]), _tallied, _merged, BLOCK // 8)
        chances, weights, sums = found[0], found[1].cumsum(), found[2].cumsum()
        return cls(chances, np.maximum.accumulate(np.divide(sums, weights, out=chances.copy(), where=weights > 0)))

    def table(self, columns: Callable[[Rows], Array], names: Sequence[str], source: Any) -> Any:
        """A lazy frame of these columns, of which the last is the chance, and then of its running mean."""

        def work(rows: Rows) -> Array:
            values = columns(rows).reshape(len(rows), -1)
            means = np.interp(values[:, -1], *self) if self.means.size else values[:, -1]
            return np.vstack([values.T, means]).T

        return source.table(work, names, BLOCK // 8)
