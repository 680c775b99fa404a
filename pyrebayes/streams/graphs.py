"""Dask's graphs: functions that travel to workers, and trees that merge what they find."""

from __future__ import annotations

import contextlib
import functools
import io
import itertools
import uuid
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.delayed import Delayed

from pyrebayes.inputs.indexed import FAN_IN
from pyrebayes.inputs.source import Outline, Part, Source
from pyrebayes.native import progress


def unique(prefix: str) -> str:
    return f"pyrebayes-{prefix}-{uuid.uuid4().hex}"


class _Pickler(cloudpickle.Pickler):
    """Functions of a block often close over their source, for its totals. Its columns must not travel with them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Source) and value.lazy:
            return Outline, (value.n, value.size, value.shared, value.ranges, value.extent, "sent to a worker")
        return super().reducer_override(value)


class Packed:
    """A function that Dask names without hashing what it holds, and that is pickled once for all partitions."""

    def __init__(self, function: Callable[..., Any] | bytes, token: str = "") -> None:
        self.token = token or unique("task")
        vars(self)["_pickled" if isinstance(function, bytes) else "_function"] = function

    @functools.cached_property
    def _function(self) -> Callable[..., Any]:
        return cloudpickle.loads(self._pickled)

    @functools.cached_property
    def _pickled(self) -> bytes:
        _Pickler(buffer := io.BytesIO()).dump(self._function)
        return buffer.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._pickled, self.token)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


_received: weakref.WeakValueDictionary[str, Packed] = weakref.WeakValueDictionary()


def _unpacked(pickled: bytes, token: str) -> Packed:
    """A worker's tasks share one copy, since it keeps each task for as long as it keeps the result."""
    return _received.setdefault(token, Packed(pickled, token))


def leaves(array: da.Array) -> tuple[dict[Any, Any], list[Any]]:
    """The array's graph, and the keys of its blocks."""
    blocks = array.to_delayed()
    return dict(blocks[0].dask), [block.key for block in blocks]


def _merge_all(merge: Callable[[Part, Part], Part], *parts: Part) -> Part:
    return functools.reduce(merge, parts)


def tree(graph: dict[Any, Any], keys: Sequence[Any], merge: Callable[[Part, Part], Part]) -> Delayed:
    """Merges the results at these keys, in a tree whose shape depends only on how many there are."""
    name, combine = unique("merge"), Packed(functools.partial(_merge_all, merge))
    for level in itertools.count():
        runs = [keys[start : start + FAN_IN] for start in range(0, len(keys), FAN_IN)]
        keys = [(name, level, index) for index in range(len(runs))]
        graph.update({key: (combine, *run) for key, run in zip(keys, runs, strict=True)})
        if len(keys) == 1:
            break
    return Delayed(keys[0], graph)


def computed(*results: Delayed) -> tuple[Any, ...]:
    """In one pass."""
    with progress.a_pass() as advance:
        # Only Dask's local schedulers call back. A cluster has its own dashboard.
        def report(_key: Any, _result: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
            counts = [len(state[name]) for name in ("finished", "ready", "waiting", "running")]
            advance(counts[0] / sum(counts))

        with Callback(posttask=report) if progress.wanted() else contextlib.nullcontext():
            return dask.compute(*results)


def _on_part(work: Callable[[Any], Any], keep_index: bool, part: Any) -> Any:
    import pandas as pd

    found = work(pd.Series(part))
    return pd.Series(found, part.index, copy=False) if keep_index else found


def _mapped(column: Any, work: Callable[[Any], Any]) -> da.Array:
    each = Packed(functools.partial(_on_part, work, False))
    return (column.map_blocks if isinstance(column, da.Array) else column.map_partitions)(each, meta=np.empty(0))


def each_part(column: Any, convert: Callable[[Any], np.ndarray]) -> Any:
    """A Dask array or Series of the floats that `convert` makes of each partition, which it sees as a Series."""
    if isinstance(column, da.Array):
        return _mapped(column, convert)
    return column.map_partitions(Packed(functools.partial(_on_part, convert, True)), meta=(None, "f8"))


def over_parts(columns: Sequence[Any], work: Callable[[Any], Part], merge: Callable[[Part, Part], Part]) -> Any:
    """For each column, the merged results of `work` on its partitions, which it sees as Series."""
    return computed(*(tree(*leaves(_mapped(column, work)), merge) for column in columns))


def _head(count: int, part: Any) -> Any:
    return getattr(part, "iloc", part)[:count].copy()


def first_of(values: Any, count: int) -> Any:
    """The first rows of a Dask frame, Series or array, from no more than twice the partitions that hold them."""
    import pandas as pd

    parts = list(np.ravel(values.to_delayed()) if isinstance(values, da.Array) else values.to_delayed())
    found: list[Any] = []
    head = dask.delayed(Packed(functools.partial(_head, count)))
    while len(found) < len(parts) and sum(map(len, found)) < count:
        found += dask.compute(*map(head, parts[len(found) : 2 * len(found) + 1]))
    return np.concatenate(found)[:count] if isinstance(values, da.Array) else pd.concat(found).iloc[:count]
