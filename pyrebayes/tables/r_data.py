"""R's .rds and .rda files: data frames, matrices, vectors, and lists of vectors of one length."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import rdata

from pyrebayes.tables.base import Reading, Table, TableError, choose_part, named_part, parsing
from pyrebayes.tables.columnar import ArrayTable, array_of, matrix_columns


def _times(values: Any, unit: str, per_unit: float) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan) * per_unit, unit=unit)


def _integer64(values: Any, _: Any) -> Any:
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


# Without these, a date would pass for a number of days, and data.table's long ids for tiny fractions.
_CLASSES = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "Date": lambda values, _: _times(values, "s", 86400).date,
    "POSIXct": lambda values, _: _times(values, "s", 1).tz_localize("UTC"),
    "integer64": _integer64,
}


def _columns(value: Any, name: str) -> tuple[list[str], list[pa.Array]] | None:
    """An object's columns, after its row names if it has any. None if it is not a table."""
    row_names = None
    if isinstance(value, pd.DataFrame):
        names, arrays = list(value.columns), [value.iloc[:, i] for i in range(value.shape[1])]
        row_names = None if value.index.equals(pd.RangeIndex(1, len(value) + 1)) else value.index
    elif isinstance(value, Mapping):
        names, arrays = (
            list(value),
            [getattr(item, "data", item) if hasattr(item, "dims") else item for item in value.values()],
        )
        if not all(getattr(item, "ndim", 0) == 1 for item in arrays) or len(set(map(len, arrays))) != 1:
            return None
    elif getattr(value, "ndim", 0) in (1, 2):
        labels = [value.coords[d].values if d in value.coords else None for d in getattr(value, "dims", ())]
        names, arrays = matrix_columns(np.asanyarray(value.data if labels else value))
        row_names = labels[0] if labels else None
        if value.ndim == 1:
            names = [name]
        elif labels and labels[1] is not None:
            names = list(labels[1])
    else:
        return None
    if row_names is not None:
        names, arrays = ["", *names], [row_names, *arrays]
    return [str(name) for name in names], [_whole(array_of(array)) for array in arrays]


def _whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def open_r(path: Path, reading: Reading, several: bool) -> Table:
    """`several` is for an .rda file, which holds named objects."""
    with path.open("rb") as file, parsing("R data"):
        parsed = rdata.parser.parse_data(file.read(), extension=".rda" if several else ".rds")
        found = rdata.conversion.convert(parsed, _CLASSES, default_encoding=reading.encoding)
        if several or (isinstance(found, Mapping) and _columns(found, "") is None):
            objects = {str(name): value for name, value in found.items()}
        else:
            objects = {"V1": found}
        if reading.part is not None:
            name = named_part(list(objects), reading.part, "object")
            objects = {name: objects[name]}
        columns = {name: _columns(value, name) for name, value in objects.items()}
    tables = {name: ArrayTable(path, reading, *found) for name, found in columns.items() if found}
    if not tables:
        raise TableError("it holds no data frame, matrix or vector")
    # Loose vectors of one length, as save(x, se) leaves them, are the columns of one table.
    loose = {name: found[1][-1] for name, found in columns.items() if found and found[0][-1:] == [name]}
    asked = {name: array for name, array in loose.items() if any(map(tables[name].matches, reading.wanted))}
    if len(asked) > 1 and len(set(map(len, asked.values()))) == 1:
        length = len(next(iter(asked.values())))
        alike = {name: array for name, array in loose.items() if len(array) == length}
        tables[" and ".join(asked)] = ArrayTable(path, reading, list(alike), list(alike.values()))
    return choose_part(tables, reading, "object")
