"""Exact compression: the distinct rows, with their total weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.inputs.profiles import EarlySummary
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.inputs.source import Source
from pyrebayes.native import kernels

NO_LIMIT = 2**31 - 2


def distinct(rows: Rows, limit: int = NO_LIMIT) -> Rows | None:
    """A block's distinct rows in order of first appearance, or None if there are more than `limit`."""
    first, weights = kernels.tabulate(list(rows.varying.values()), rows.weights, min(limit, NO_LIMIT))
    return rows.take(first).weighted(weights) if first.size <= limit else None


@dataclasses.dataclass
class _Tabulator:
    limit: int
    names: Sequence[str] | None
    overflowed: bool = False  # spares the later blocks once one has too many

    def work(self, rows: Rows) -> Rows | None:
        if self.overflowed:
            return None
        if self.names is not None:
            rows = Rows({name: rows[name] for name in self.names}, rows.weights)
        table = distinct(rows, self.limit)
        self.overflowed |= table is None
        return table

    def merge(self, one: Rows | None, other: Rows | None) -> Rows | None:
        return None if one is None or other is None else self.work(Rows.concatenate([one, other]))


def tabulate(source: Source, limit: int = NO_LIMIT, names: Sequence[str] | None = None) -> Rows | None:
    """The distinct counting rows, or None if there are more than `limit`.

    They are sorted by the last column, then the one before. `names` keeps only those columns.
    """
    if names is None and source.exceeds(limit):
        return None
    table = source.recall(limit) if names is None and isinstance(source, Sample) else None
    if table is None:
        tabulator, first = _Tabulator(limit, names), source.preview()
        if first is not None and len(first) > limit and tabulator.work(first) is None:
            return None
        table = source.fold(tabulator.work, tabulator.merge)
    return None if table is None else table.take(np.lexsort(list(table.varying.values())))


def early_table(rows_of: Callable[[Array], Rows], limit: int) -> EarlySummary:
    """`tabulate` with this limit, done while each block is in the cache from being checked."""
    return EarlySummary(
        limit,
        lambda x, start: (kernels.profile(x, start), distinct(rows_of(x), limit)),
        lambda tables: distinct(Rows.concatenate(tables), limit),
    )
