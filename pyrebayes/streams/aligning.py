"""Dask arrays, Dask Series and vectors in memory, cut at the same rows."""

from __future__ import annotations

import collections
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from pyrebayes.arrays import Numbers
from pyrebayes.inputs.columns import as_column, as_numeric, scalar
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.inputs.source import Part, Schema
from pyrebayes.pickles import portable
from pyrebayes.streams.graphs import Packed, computed, leaves, tree, unique

#: Pickles of earlier releases look for it here.
_Task = Packed

#: Takes a partition's number, if it is known, and its columns.
Work = Callable[[Any, Sequence[np.ndarray]], Any]


def _on_blocks(work: Work, number: np.ndarray, *blocks: np.ndarray) -> Any:
    return work(int(number[0]), blocks)


def _on_series(work: Work, names: Sequence[str], *parts: Any) -> Any:
    *arrays, index = _all_numbers(names, *parts)
    return _series((work(None, arrays), index), 0)


def _on_frame(work: Work, names: Sequence[str], results: Sequence[str], *parts: Any) -> Any:
    import pandas as pd

    *arrays, index = _all_numbers(names, *parts)
    return pd.DataFrame(work(None, arrays), index, list(results), copy=False)


def _labelled(index: Any, part: Any) -> Any:
    return part.set_axis(index[part.index])


def _piece(start: int, stop: int, arrays: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """A view would keep its whole partition in memory."""
    return [array if not start and stop >= array.size else array[start:stop].copy() for array in arrays]


def _on_pieces(work: Work, *pieces: Sequence[np.ndarray]) -> Any:
    return work(None, pieces[0] if len(pieces) == 1 else [np.concatenate(each) for each in zip(*pieces, strict=True)])


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        return as_numeric(values, name).reshape(-1)
    except TypeError as error:
        raise TypeError(f"in one of its partitions, {error}") from None


def _is_series(values: Any) -> bool:
    return is_lazy(values) and hasattr(type(values), "divisions")


def _one_column(values: Any, name: str) -> Any:
    """A Dask Series or a Dask array, in one dimension."""
    if not (isinstance(values, da.Array) or _is_series(values)):
        raise TypeError(f"{name} must be a Dask array or Series, not a {type(values).__name__}")
    if _is_series(values) and values.ndim == 2 and len(values.columns) == 1:
        return values[values.columns[0]]
    if not _is_series(values) and values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be a vector, but it has {values.ndim} dimensions; pass one column")
    return values


def _of_one_frame(columns: Sequence[Any]) -> bool:
    """Whether these are all Series that Dask knows to have the same rows in every partition."""
    if not all(map(_is_series, columns)):
        return False
    # Dask has no public test for this. Without it, the columns are read apart and paired by position.
    module = sys.modules.get("dask.dataframe.dask_expr._expr") or sys.modules.get("dask_expr._expr")
    test = getattr(module, "are_co_aligned", None)
    return len(columns) == 1 or (test is not None and test(*(column.expr for column in columns)))


def _all_numbers(names: Sequence[str], *parts: Any) -> tuple[Any, ...]:
    return (*map(_numbers, parts, names), parts[0].index)


def _joint(columns: Mapping[str, Any]) -> da.Array:
    """For Series of one frame, an array whose blocks are tuples: each column's numbers, and then the index."""
    first, *others = columns.values()
    return first.map_partitions(functools.partial(_all_numbers, tuple(columns)), *others, meta=np.empty(0))


def _series(joint: tuple[Any, ...], place: int) -> Any:
    import pandas as pd

    return pd.Series(joint[place], index=joint[-1], dtype="f8", copy=False)


def _as_arrays(columns: Mapping[str, Any]) -> dict[str, da.Array]:
    """Dask arrays of numbers. The columns of one frame share the tasks that read it."""
    meta, values = np.empty(0), list(columns.values())
    if values and _of_one_frame(values):
        joint = _joint(columns)
        return {name: joint.map_blocks(operator.getitem, index, meta=meta) for index, name in enumerate(columns)}
    arrays = {}
    for name, column in columns.items():
        if not _is_series(column):
            as_numeric(np.empty(0, column.dtype), name)
        arrays[name] = (column.map_partitions if _is_series(column) else column.map_blocks)(_numbers, name, meta=meta)
    return arrays


def _cut(vector: Numbers, chunks: tuple[int, ...]) -> da.Array:
    """A Dask array of views, where `from_array` would copy the vector, even a memory-mapped one."""
    name, edges = unique("vector"), itertools.pairwise(itertools.accumulate(chunks, initial=0))
    graph = {(name, index): vector[start:stop] for index, (start, stop) in enumerate(edges)}
    return da.Array(graph, name, (chunks,), meta=np.empty(0))


def _with_chunks(array: da.Array, chunks: tuple[float, ...]) -> da.Array:
    return da.Array(array.dask, array.name, (chunks,), meta=np.empty(0))


@portable
class Columns:
    """The `names` that vary by row, as aligned Dask arrays, and the `constants`.

    Where chunk sizes are unknown, partitions are paired as they come until `learn` is told their lengths.
    """

    def __init__(self, schema: Schema, columns: Mapping[str, Numbers], weights: Numbers) -> None:
        given = {name: columns[name] for name in schema.columns} | ({} if weights is None else {"weights": weights})
        self.given: dict[str, Any] = {}
        self.constants: dict[str, float] = {}
        for index, (name, values) in enumerate(given.items()):
            optional = index > 0 and name != "weights"
            if optional and is_lazy(values) and _is_one_number(values):
                values = values.compute()
            values = _one_column(values, name) if is_lazy(values) else as_column(values, name)
            if optional and not is_lazy(values) and values.size == 1:
                self.constants[name] = scalar(values, name, schema.columns[name])
            else:
                self.given[name] = values
        self.names = tuple(self.given)
        if not is_lazy(*self.given.values()):  # only a constant was lazy
            self.given[self.names[0]] = _cut(self.given[self.names[0]], (self.given[self.names[0]].size,))
        self._one_frame = _of_one_frame(list(self.given.values()))
        if not self._one_frame and _is_series(response := self.given[self.names[0]]):
            # Optimising can join partitions, so do it once, for the values and their index alike.
            self.given[self.names[0]] = response.optimize()
        self._arrays = _as_arrays({name: values for name, values in self.given.items() if is_lazy(values)})
        #: The partitions' lengths, NaN until they are known.
        self.chunks: tuple[Any, ...] = (math.nan,)
        known = not any(math.isnan(array.shape[0]) for array in self._arrays.values())
        if known:
            self._align([array.chunks[0] for array in self._arrays.values()])
        elif len(self._arrays) == len(self.given) and len({array.numblocks for array in self._arrays.values()}) == 1:
            self.chunks *= self._arrays[self.names[0]].numblocks[0]
        else:
            sizes = [array.map_blocks(np.shape, chunks=(1,), meta=np.empty(0)) for array in self._arrays.values()]
            found = dask.compute(*(list(size.to_delayed()) for size in sizes))
            self._align([tuple(length for (length,) in lengths) for lengths in found])

    def _align(self, lengths: Sequence[tuple[int, ...]]) -> None:
        """Cut every column where the first of the Dask ones is cut, given the lengths of their partitions."""
        sized = dict(zip(self._arrays, map(_with_chunks, self._arrays.values(), lengths), strict=True))
        columns = self.given | sized
        for name, column in columns.items():
            if column.size != (length := columns[self.names[0]].size):
                raise ValueError(f"{name} has length {column.size}, but {self.names[0]} has length {length}")
        self.chunks = lengths[0]
        self._arrays = {
            name: column.rechunk((self.chunks,), method="tasks") if name in sized else _cut(column, self.chunks)
            for name, column in columns.items()
        }

    def column(self, name: str) -> Any:
        """A column as it was given. A Series has the partitions that results have, so that its index suits them."""
        given = self.given[name]
        if not self._one_frame or given.npartitions == len(self.chunks):
            return given
        import dask.dataframe as dd

        parts = _joint(self.given).map_blocks(_series, self.names.index(name), meta=np.empty(0))
        meta, divisions = _series((np.empty(0), given.index._meta), 0), (None,) * (len(self.chunks) + 1)
        return dd.from_graph(dict(parts.dask), meta, divisions, parts.__dask_keys__(), unique("column"))

    def learn(self, lengths: Sequence[tuple[int, ...]]) -> bool:
        """Take note of each partition's lengths, one a column. True if the columns had to be cut anew."""
        by_column = list(zip(*lengths, strict=True))
        if math.isnan(self.chunks[0]):
            self._align(by_column)
        elif set(by_column) != {self.chunks}:
            raise ValueError("the chunks of a Dask array are not of the sizes that it declares")
        return len(set(by_column)) > 1

    def _blockwise(self, work: Work, shape: tuple[int, ...] = ()) -> da.Array:
        numbers = _cut(np.arange(len(self.chunks)), (1,) * len(self.chunks))
        axes = tuple(range(1 + len(shape)))
        return da.blockwise(
            Packed(functools.partial(_on_blocks, work)),
            axes,
            *itertools.chain.from_iterable((array, (0,)) for array in [numbers, *self._arrays.values()]),
            new_axes=dict(enumerate(shape, start=1)),
            adjust_chunks={0: self.chunks},
            align_arrays=False,
            meta=np.empty((0,) * len(axes)),
            name=unique("rows"),
        )

    def reduce(self, work: Work, merge: Callable[[Part, Part], Part], only: Sequence[int] | None = None) -> Part:
        """Merge the results of all the partitions, or of `only` those with these numbers."""
        graph, keys = leaves(self._blockwise(work))
        return computed(tree(graph, keys if only is None else [keys[number] for number in only], merge))[0]

    def reduce_runs(self, check: Work, size: int, work: Work, merge: Callable[[Part, Part], Part]) -> Part:
        """Merge the results of each run of `size` rows. `check` sees the partitions, and returns their columns."""
        graph, keys = leaves(self._blockwise(check))
        name, runs = unique("run"), collections.defaultdict[int, list[Any]](list)
        for key, (start, stop) in zip(keys, itertools.pairwise(np.cumsum([0, *self.chunks]).tolist()), strict=True):
            for run in range(start // size, -(-stop // size)) if stop > start else ():
                cut = functools.partial(_piece, max(run * size - start, 0), (run + 1) * size - start)
                graph[piece := (f"{name}-piece", run, len(runs[run]))] = cut, key
                runs[run].append(piece)
        each = Packed(functools.partial(_on_pieces, work))
        graph.update({(name, run): (each, *pieces) for run, pieces in runs.items()})
        return computed(tree(graph, [(name, run) for run in runs], merge))[0]

    def table(self, work: Work, names: Sequence[str], index: Any = None) -> Any:
        """A lazy frame of results for each row. It has the response's index, or else this one from pandas."""
        import pandas as pd

        response = self.given[self.names[0]]
        if self._one_frame:  # the values and their index then come from one task, even after a shuffle
            each, meta = functools.partial(_on_frame, work, self.names, names), pd.DataFrame(np.empty((0, len(names))))
            meta = meta.set_axis(names, axis=1).set_axis(response.index._meta)
            return response.map_partitions(Packed(each), *list(self.given.values())[1:], meta=meta)
        labels = response.index if _is_series(response) else None
        table = self._blockwise(work, (len(names),)).to_dask_dataframe(columns=list(names), index=labels)
        if index is None:
            return table
        each = functools.partial(_labelled, index)
        return table.map_partitions(Packed(each), meta=each(table._meta), clear_divisions=True)

    def map(self, work: Work, shape: tuple[int, ...]) -> Any:
        """A lazy result of this shape for each row. One number a row makes a Series if the response is one."""
        response = self.given[self.names[0]]
        if shape or not _is_series(response):
            return self._blockwise(work, shape)
        if self._one_frame:
            # Dask then knows that the result lines up with the frame, so it can be assigned without a shuffle.
            each = Packed(functools.partial(_on_series, work, self.names))
            return response.map_partitions(each, *list(self.given.values())[1:], meta=(None, "f8"))
        return self._blockwise(work).to_dask_dataframe(index=response.index)


def _is_one_number(values: Any) -> bool:
    return values.size == 1 if isinstance(values, da.Array) else type(values).__name__ == "Scalar"
