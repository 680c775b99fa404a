"""A Dask frame of results as the first argument of `shrink`. Its first rows settle how it is read, as in memory."""

from __future__ import annotations

import collections
import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrebayes.arrays import Array, Numbers
from pyrebayes.inputs.columns import REAL, BadRowsError, as_column
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.inputs.source import Schema
from pyrebayes.result_tables import frames
from pyrebayes.result_tables.estimates import Estimates
from pyrebayes.result_tables.header import FIRST_ROWS
from pyrebayes.result_tables.recipes import Recipe
from pyrebayes.streams.aligning import Columns
from pyrebayes.streams.graphs import each_part, first_of, over_parts
from pyrebayes.streams.partitions import Arrays, first_error, moved_error


def _codes(labels: pd.Index, values: pd.Series) -> Array:
    return labels.get_indexer(values.to_numpy(object)).astype(np.float64)


class _Frame(frames.FrameTable):
    """The `whole` columns, of which the base class sees the first rows."""

    def __init__(self, first: list[tuple[str, Any]], whole: list[Any]) -> None:
        super().__init__(first)
        self.whole, self._labels = whole, dict[int, pd.Index]()

    def levels(self, column: int, x: int) -> list[str]:
        (found,) = over_parts([self.whole[column]], lambda part: dict.fromkeys(part.dropna().unique()), operator.or_)
        self._labels[column] = pd.Index(list(found), dtype=object)
        return [str(level).strip() for level in found]

    def consulted(self, column: int) -> Any:
        convert = functools.partial(_codes, self._labels[column]) if column in self._labels else frames.leniently
        return each_part(self.whole[column], convert)


class _Count(NamedTuple):
    """Of consecutive partitions: their columns' lengths, the rows left out by reason, and the first fault."""

    lengths: list[tuple[int, ...]]
    left_out: collections.Counter[str]
    error: BadRowsError | None = None

    def merge(self, other: _Count) -> _Count:
        error = first_error(self.error, moved_error(other.error, sum(lengths[0] for lengths in self.lengths)))
        return _Count(self.lengths + other.lengths, self.left_out + other.left_out, error)


class _Converter(NamedTuple):
    """Applies the recipe to a partition, whose arrays are the table's `columns`."""

    recipe: Recipe
    columns: Sequence[int]
    #: How errors name the estimates and the standard errors, unless they may be missing.
    required: Sequence[str]

    def _converted(self, arrays: Arrays) -> Any:
        values = {at: np.asarray(array, np.float64) for at, array in zip(self.columns, arrays, strict=True)}
        return frames.converted(self.recipe, values, self.required)

    def tally(self, _: Any, arrays: Arrays) -> _Count:
        found = _Count([lengths := tuple(array.size for array in arrays)], collections.Counter())
        try:
            found.left_out.update(self._converted(arrays)[1] if min(lengths) == max(lengths) else {})
        except BadRowsError as error:
            return found._replace(error=error.with_traceback(None))
        return found

    def arguments(self, _: Any, arrays: Arrays) -> Array:
        return np.array(list(self._converted(arrays)[0].values())).T


def estimates_in(table: Any, se: Numbers, df: Numbers, na_rm: bool) -> Estimates:
    """As `result_tables.frames.estimates_in`, with lazy columns. It takes one pass to count the rows left out."""
    frames.require_no_se(se)
    if not len(head := first_of(table, FIRST_ROWS)):
        raise ValueError("the table has no rows")
    first = [(str(name), head.iloc[:, at]) for at, name in enumerate(head.columns)]
    whole = [table.iloc[:, [at]][name] for at, name in enumerate(table.columns)]
    if df is not None:
        df = df.compute() if is_lazy(df) and not np.ndim(df) else df
        given = as_column(first_of(df, len(head)) if is_lazy(df) else df, "df")
        first.append(("df", np.resize(given, len(head))))
        one = given.size == 1 and not is_lazy(df)
        whole.append(each_part(whole[0], lambda part: np.full(len(part), given[0], np.float64)) if one else df)
    frame = _Frame(first, whole)
    recipe = frames.recipe_for(frame, df is not None)
    used = {at: whole[at] for at in recipe.needed} | {at: frame.consulted(at) for at in recipe.consulted}
    schema = Schema()
    schema.columns = {f"column {frame.quoted(at)}": REAL for at in used}
    columns = Columns(schema, dict(zip(schema.columns, used.values(), strict=True)), None)
    converter = _Converter(recipe, list(used), () if na_rm else frames.required(frame, recipe))
    found = columns.reduce(converter.tally, _Count.merge)
    if columns.learn(found.lengths):
        found = columns.reduce(converter.tally, _Count.merge)
    if found.error is not None:
        raise found.error
    names = ["x", "se", *["df"] * bool(recipe.degrees)]
    arguments = columns.table(converter.arguments, names)
    return frames.reported(recipe, {name: arguments[name] for name in names}, df, found.left_out, sum(columns.chunks))
