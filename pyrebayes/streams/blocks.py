"""Dask collections that are swept again and again, in the blocks that they would have in memory."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from pyrebayes.arrays import Array, Index, Numbers
from pyrebayes.families.base import Family
from pyrebayes.inputs.indexed import Indexed, merge_some, run_length
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample, is_lazy
from pyrebayes.inputs.source import BLOCK, Part, Schema
from pyrebayes.streams.partitions import Arrays, Partitions


def _joined(one: Arrays, other: Arrays) -> Arrays:
    return [np.concatenate(pair) for pair in zip(one, other, strict=True)]


def _extended(names: Sequence[str], work: Callable[[Rows], Array], rows: Rows) -> Rows:
    return Rows(rows.columns | dict(zip(names, np.ascontiguousarray(work(rows).T), strict=True)), rows.weights)


def _totals(read: Callable[[Arrays], Sample], _: None, arrays: Arrays) -> list[tuple[float, float]]:
    return [((sample := read(arrays)).weight, sample.counted)]


def _ends(values: Array) -> Array:
    return np.array([values.min(axis=0), values.max(axis=0)])


class Blocks(Partitions, Indexed):
    """No summary is kept, and every pass cuts the rows anew, so the partitions leave no trace in a fit."""

    def __init__(self, schema: Schema, columns: Mapping[str, Numbers], weights: Numbers, na_rm: bool) -> None:
        super().__init__(cast(Family, schema), columns, weights, na_rm=na_rm, for_fit=False)
        self.digest.require_rows()
        self.schema, response = schema, columns[next(iter(schema.columns))]
        self.index = response.index if hasattr(response, "iloc") and not is_lazy(response) else None
        if self.weighted:  # a sum that rounded otherwise than in memory could break a tie the other way
            totals = functools.partial(_totals, self._reader.sample)
            weights, counted = zip(
                *self._columns.reduce_runs(self._reader.unchanged, BLOCK, totals, operator.add), strict=True
            )
            self.counted = math.fsum(counted)
            self.size = self.n * (self.counted / math.fsum(weights))

    @property
    def weighted(self) -> bool:
        return "weights" in self._columns.names

    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        each = functools.partial(self._reader.fold, work, merge, block)
        recut = self._reader.unchanged, run_length(block)
        return self._columns.reduce_runs(*recut, each, functools.partial(merge_some, merge))[0]

    def at(self, places: Index) -> Rows:
        reader, starts = self._reader, np.cumsum([0, *self._columns.chunks])
        cuts = np.searchsorted(places, starts)

        def pick(number: int, arrays: Arrays) -> Arrays:
            own = places[cuts[number] : cuts[number + 1]] - starts[number]
            return [np.asarray(array[own], np.float64) for array in reader.unchanged(number, arrays)]

        if places.size:
            arrays = self._columns.reduce(pick, _joined, np.flatnonzero(np.diff(cuts)).tolist())
            if (sample := reader.sample(arrays)).counted:
                return reader.conform(sample.gather())
        return Rows({name: self.shared.get(name, np.empty(0)) for name in self.schema.columns})

    def extended(self, schema: Schema, work: Callable[[Rows], Array], block: int) -> Blocks:
        names, result = list(schema.columns)[len(self.schema.columns) :], copy.copy(self)
        vars(result).pop("_first", None)
        extend = functools.partial(_extended, names, work)
        result.schema, result._reader = schema, dataclasses.replace(self._reader, extend=extend)
        ends = self.fold(lambda rows: _ends(work(rows)), lambda *both: _ends(np.vstack(both)), block)
        result.ranges = self.ranges | {
            name: (low, high) for name, (low, high) in zip(names, ends.T.tolist(), strict=True)
        }
        return result

    @functools.cached_property
    def _first(self) -> Rows:
        return super().first()

    def first(self) -> Rows:
        return self._first

    preview = first

    def column(self, name: str) -> Any:
        """A column whose complete rows share a value still shows where it is missing."""
        if name in self._columns.names:
            return self._columns.column(name)
        return self.per_row(operator.itemgetter(name)) if name in self.ranges else self.shared[name]
