"""From a file's rows to a fit, by the route that their number calls for."""

from __future__ import annotations

import contextlib
import itertools
import tempfile
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.cli.data import Data
from pyrebayes.results.fit import Fit
from pyrebayes.streams import Summary
from pyrebayes.tables.base import Batch, TableError

#: Up to this many rows go to the model's own function, so the fit is the library's to the last bit.
MEMORY_ROWS = 4_000_000


def _summary(model: str, constants: Mapping[str, Any], options: Mapping[str, Any]) -> Summary | None:
    """An empty summary, if one can stand in for the rows under these arguments."""
    if options.get("compress", "auto") is None:
        return None
    try:
        return Summary(model, **{name: value for name, value in constants.items() if name != "v"})
    except (TypeError, ValueError):
        return None


def _mapped(data: Data, batches: Iterable[Batch]) -> dict[str, Array]:
    """The columns in temporary files, which the library sweeps a block at a time."""
    with contextlib.ExitStack() as stack:
        files = {name: stack.enter_context(tempfile.TemporaryFile()) for name in data.columns}
        for batch in batches:
            for name, values in data.arguments(batch).items():
                files[name].write(values.tobytes())
        for file in files.values():
            file.flush()
        return {name: np.memmap(file, np.float64, "r") for name, file in files.items()}


def _require_rows(data: Data) -> None:
    if data.missing == data.rows:
        raise TableError(f"all {data.rows:,} rows have a missing value")


def fit_rows(
    function: Callable[..., Fit], data: Data, constants: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Fit, str]:
    """The fit, and the route: "memory", "summary" or "mapped"."""
    numbers = {name: value for name, value in data.numbers.items() if name != "weights"}  # equal weights are none
    with contextlib.closing(data.scan("reading")) as rest:
        start: list[Batch] = []
        for batch in rest:
            start.append(Batch(batch.values, batch.lines))
            if data.rows + len(batch) > MEMORY_ROWS:
                break
        else:
            columns = {name: np.concatenate([data.arguments(b)[name] for b in start]) for name in data.columns}
            route, start = "memory", []
        if start:
            batches = itertools.chain((start.pop(0) for _ in range(len(start))), rest)
            if (summary := _summary(function.__name__, constants, options)) is not None:
                for batch in batches:
                    with data.naming_lines(batch):
                        summary.update(**data.arguments(batch), **numbers, na_rm=data.na_rm)
                _require_rows(data)
                return summary.fit(**{name: constants[name] for name in constants.keys() & {"v"}}, **options), "summary"
            route, columns = "mapped", _mapped(data, batches)
    _require_rows(data)
    with data.naming_lines():
        return function(columns.pop("x"), **columns, **numbers, **constants, **options, na_rm=data.na_rm), route
