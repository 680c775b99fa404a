"""Dask collections as a source. One pass checks and summarises them, and that is usually all that a fit needs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.families.base import Family
from pyrebayes.inputs.columns import BadRowsError, Fault
from pyrebayes.inputs.indexed import merge_some
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.inputs.source import BLOCK, Part, fold_rows
from pyrebayes.pickles import portable
from pyrebayes.streams.aligning import Columns
from pyrebayes.streams.cell_store import CellStore
from pyrebayes.streams.digest import Digest, Table
from pyrebayes.streams.stores import Stored

#: A partition's columns, in the order of their names.
Arrays = Sequence[np.ndarray]

_CHANGED = (
    "the data is not what it was in the first pass over it; "
    "persist a collection that is random or whose files change, and fit again"
)


def _fingerprint(arrays: Arrays) -> int:
    """A checksum that is blind to the order of the rows, which a shuffle does not fix."""
    total = 0
    for index, array in enumerate(arrays):
        for start in range(0, array.size, BLOCK):
            bits = np.ascontiguousarray(array[start : start + BLOCK], dtype=np.float64).view(np.uint64)
            # Shifting lets the sum feel small whole numbers, whose low bits are all 0.
            total += (2 * index + 1) * int((bits ^ (bits >> np.uint64(29))).sum())
    return total % 2**64


class _Scan(NamedTuple):
    """What the first pass learns of consecutive partitions. `lengths` has a row for each and an entry a column."""

    lengths: list[tuple[int, ...]]
    fingerprints: list[int]
    digest: Digest
    error: BadRowsError | None = None

    def merge(self, other: _Scan) -> _Scan:
        error = first_error(self.error, moved_error(other.error, sum(lengths[0] for lengths in self.lengths)))
        digest = self.digest if error else self.digest + other.digest
        return _Scan(self.lengths + other.lengths, self.fingerprints + other.fingerprints, digest, error)


def moved_error(error: BadRowsError | None, by: int) -> BadRowsError | None:
    return error and BadRowsError(error.problem, error.count, error.position + by, error.value, error.advice)


def first_error(one: BadRowsError | None, other: BadRowsError | None) -> BadRowsError | None:
    if one is None or other is None or one.problem != other.problem:
        return one or other
    return BadRowsError(one.problem, one.count + other.count, one.position, one.value, one.advice)


@portable
@dataclasses.dataclass(frozen=True)
class _Reader:
    """What a worker needs to turn a partition into checked rows. `whole` and `fingerprints` are the first pass's."""

    family: Family
    names: tuple[str, ...]
    constants: Mapping[str, float]
    na_rm: bool
    whole: Digest
    fingerprints: Sequence[int] = ()
    #: Adds columns that are worked out from the others.
    extend: Callable[[Rows], Rows] | None = None

    @property
    def conform(self) -> Callable[[Rows], Rows]:
        """From a partition's rows to the source's."""
        conform, extend = self.whole.outline().conform, self.extend
        return conform if extend is None else lambda rows: extend(conform(rows))

    def sample(self, arrays: Arrays) -> Sample:
        columns = {**self.constants, **dict(zip(self.names, arrays, strict=True))}
        weights, unit = columns.get("weights"), self.whole.unit
        return Sample(self.family, columns, weights, na_rm=self.na_rm, for_fit=False, piece=True, weight_unit=unit)

    def scan(self, summarise: bool, _: int, arrays: Arrays) -> _Scan:
        lengths = tuple(array.size for array in arrays)
        found = _Scan([lengths], [_fingerprint(arrays)], self.whole)
        if min(lengths) == 0 or min(lengths) != max(lengths):
            return found
        try:
            return found._replace(digest=Digest.of(self.family, self.sample(arrays), summarise))
        except BadRowsError as error:
            return found._replace(error=error.with_traceback(None))

    def unchanged(self, number: int, arrays: Arrays) -> Arrays:
        if _fingerprint(arrays) != self.fingerprints[number]:
            raise RuntimeError(_CHANGED)
        return arrays

    def again(self, number: int | None, arrays: Arrays) -> Sample | None:
        """None for an empty partition. Without a `number`, the rows may have been cut differently this time."""
        arrays = arrays if number is None else self.unchanged(number, arrays)
        sample = self.sample(arrays) if arrays[0].size else None
        if sample is not None and sample.n:
            spans = Digest.of(self.family, sample, summarise=False).ranges
            if any(spans[name][0] < low or high < spans[name][1] for name, (low, high) in self.whole.ranges.items()):
                raise RuntimeError(_CHANGED)
        return sample

    def fold(self, work: Callable[[Rows], Part], merge: Any, block: int, number: Any, arrays: Arrays) -> list[Part]:
        sample, conform = self.again(number, arrays), self.conform
        if sample is None or not sample.counted:
            return []
        return [sample.fold(lambda rows: work(conform(rows)), merge, block)]

    def per_row(self, work: Callable[[Rows], Array], block: int, shape: tuple, number: Any, arrays: Arrays) -> Array:
        sample, conform = self.again(number, arrays), self.conform
        if sample is None:
            return np.empty((0, *shape))
        return sample.per_row(lambda rows: work(conform(rows)) if len(rows) else np.empty((0, *shape)), block)

    def require(self, faults: Any, block: int, starts: Array, number: int, arrays: Arrays) -> BadRowsError | None:
        sample, conform = self.again(number, arrays), self.conform
        try:
            if sample is not None:
                sample.require(lambda rows: faults(conform(rows)), block)
        except BadRowsError as error:
            return moved_error(error, int(starts[number]))
        return None


class Partitions(Stored):
    """Columns of which at least one is a Dask array or Series, on whichever scheduler is active.

    The rows are summarised if they are `for_fit`, or are a `chunk` of a summary, which may be empty.
    """

    lazy = True
    #: The labels of a response that is in memory.
    index: Any = None

    def __init__(
        self,
        family: Family,
        columns: Mapping[str, Numbers],
        weights: Numbers = None,
        *,
        na_rm: bool = False,
        for_fit: bool = True,
        chunk: bool = False,
    ) -> None:
        self._columns = Columns(family, columns, weights)
        self._summarised = for_fit or chunk
        reader = _Reader(family, self._columns.names, self._columns.constants, na_rm, Digest(family))
        first_pass = functools.partial(reader.scan, self._summarised)
        scan = self._columns.reduce(first_pass, _Scan.merge)
        if self._columns.learn(scan.lengths):
            scan = self._columns.reduce(first_pass, _Scan.merge)
        if scan.error is not None:
            raise scan.error
        #: The number of rows passed, incomplete ones included.
        self.length = sum(self._columns.chunks)
        if not self.length and not chunk:
            raise ValueError(f"{reader.names[0]} is empty")
        self.digest = scan.digest.settled()
        if for_fit:
            self.digest.require_rows()
        outline, self.weight_unit = self.digest.outline(), self.digest.unit
        self.n, self.size, self.extent = outline.n, outline.size, outline.extent
        self.shared, self.ranges, self.counted = outline.shared, outline.ranges, self.digest.counted
        self.store, self.has_many_groups = self.digest.store, isinstance(self.digest.store, CellStore)
        whole = dataclasses.replace(self.digest, store=None)
        self._reader = dataclasses.replace(reader, whole=whole, fingerprints=scan.fingerprints)

    def exceeds(self, limit: int) -> bool:
        return self._summarised and not isinstance(self.store, Table) and limit <= self.digest.limit

    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        if isinstance(self.store, Table):
            return fold_rows(self.conform(self.store.rows), work, merge, block)
        each = functools.partial(self._reader.fold, work, merge, block)
        return self._columns.reduce(each, functools.partial(merge_some, merge))[0]

    def _shape_of(self, work: Callable[[Rows], Array]) -> tuple[int, ...]:
        """One made-up row shows the shape of a row's result, without computing a partition."""
        ends = {name: np.array([low]) for name, (low, _) in self.ranges.items()} | self.shared
        with np.errstate(all="ignore"):
            return work(self._reader.conform(Rows({name: ends[name] for name in self.digest.family.columns}))).shape[1:]

    def per_row(self, work: Callable[[Rows], Array], block: int = BLOCK) -> Any:
        shape = self._shape_of(work)
        return self._columns.map(functools.partial(self._reader.per_row, work, block, shape), shape)

    def tally(self, work: Callable[[Rows], Array], add_up: Callable[[Array], Part], merge: Any, block: int) -> Part:
        """Merge what `add_up` makes of each partition's share of ``per_row(work)``."""
        each = functools.partial(self._reader.per_row, work, block, self._shape_of(work))
        return self._columns.reduce(lambda number, arrays: add_up(each(number, arrays)), merge)

    def table(self, work: Callable[[Rows], Array], names: Sequence[str], block: int) -> Any:
        """`per_row` as a Dask frame, with the response's index."""
        each = functools.partial(self._reader.per_row, work, block, (len(names),))
        return self._columns.table(each, names, self.index)

    def require(self, faults: Callable[[Rows], Iterable[Fault]], block: int = BLOCK) -> None:
        starts = np.cumsum([0, *self._columns.chunks])
        error = self._columns.reduce(functools.partial(self._reader.require, faults, block, starts), first_error)
        if error is not None:
            raise error

    def column(self, name: str) -> Any:
        return self.shared[name] if name in self.shared else self._columns.column(name)
