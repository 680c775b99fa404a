"""A data frame as the first argument of `shrink`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.errors import warn
from pyrebayes.inputs.columns import BadRowsError, as_column
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.result_tables.choosing import Stated
from pyrebayes.result_tables.conversions import Conversion, Values
from pyrebayes.result_tables.estimates import Estimates
from pyrebayes.result_tables.header import FIRST_ROWS, ResultTable, UnknownLayoutError
from pyrebayes.result_tables.recipes import Recipe, left_out_wording
from pyrebayes.result_tables.recognising import recognise


def _number(cell: Any) -> float:
    """Infinite for text, such as a p-value of "<0.001"."""
    try:
        return float(cell)
    except TypeError:
        return np.nan
    except ValueError:
        return np.nan if cell.strip() in ("", "NA") else np.inf


def leniently(values: Any) -> Array:
    """Numbers, whatever the cells hold."""
    values = np.ravel(values)
    return values.astype(np.float64) if values.dtype.kind in "biuf" else np.array([*map(_number, values)])


class FrameTable(ResultTable):
    name_both = "pass their columns, as in shrink(table['effect'], table['se'])"
    name_errors = name_both

    def __init__(self, columns: list[tuple[str, Any]]) -> None:
        super().__init__([name for name, _ in columns])
        self.columns = [values for _, values in columns]
        self._coded: dict[int, Array] = {}

    def strictly(self, column: int) -> Array:
        return np.asarray(as_column(self.columns[column], f"column {self.quoted(column)}"), np.float64)

    def leniently(self, column: int, rows: int | None = None) -> Array:
        if column in self._coded:
            return self._coded[column][:rows]
        return leniently(np.ravel(self.columns[column])[:rows])

    def first_rows(self, columns: Sequence[int]) -> dict[int, Array]:
        return {column: self.leniently(column, FIRST_ROWS) for column in columns}

    def levels(self, column: int, x: int) -> list[str]:
        import pandas as pd

        codes, levels = pd.factorize(np.ravel(self.columns[column]))
        self._coded[column] = codes.astype(np.float64)
        return [str(level).strip() for level in levels]

    def spell(self, conversion: Conversion) -> str:
        x, *others = (f"table[{self.quoted(column)}]" for column in (conversion.x, *conversion.source.columns))
        se = {"se": others[0], "variance": f"sqrt({others[0]})"}.get(conversion.source.kind, "its standard errors")
        return f"shrink({f'log({x})' if conversion.ratios else x}, {se}{f' / {x}' * conversion.se_of_ratio})"


def _columns(table: Any) -> list[tuple[str, Any]] | None:
    """Of a pandas, polars or Arrow table, an array with named fields or a mapping; None for anything else."""
    if getattr(table, "ndim", 2) != 2 and not isinstance(table, np.ndarray):
        return None
    if hasattr(table, "iloc"):
        found = [(str(name), table.iloc[:, at]) for at, name in enumerate(table.columns)]
    else:
        names = table if isinstance(table, Mapping) else getattr(getattr(table, "dtype", None), "names", None)
        found = [(str(n), table[n]) for n in names or getattr(table, "column_names", getattr(table, "columns", ()))]
    return found if len(found) > 1 else None


def require_no_se(se: Numbers) -> None:
    if is_lazy(se) or np.ndim(se) or se != 1:
        raise ValueError("a table gives its own standard errors; leave out se, or pass the column of estimates alone")


def recipe_for(table: FrameTable, has_df: bool) -> Recipe:
    """`has_df` says that the last column is the caller's degrees of freedom."""
    count = len(table.columns)
    try:
        return recognise(table, Stated(df_column=count - 1) if has_df else Stated())
    except UnknownLayoutError as error:
        raise ValueError(f"{error}; the columns are {table.quoted(*range(count)):.500}") from None


def required(table: FrameTable, recipe: Recipe) -> list[str]:
    """The names of the columns that give the estimates and their standard errors."""
    return [table.quoted(column) for column in (recipe.conversion.x, recipe.conversion.source.columns[0])]


def converted(recipe: Recipe, values: Values, names: Sequence[str]) -> tuple[dict[str, Any], dict[str, int]]:
    """A run of rows as arguments, and how many are left out, by reason. With `names`, no other may be missing."""
    arguments, left_out = recipe.apply(values)
    gone = np.any([np.zeros(len(arguments["x"]), bool), *left_out.values()], axis=0)
    for argument, name in zip(("x", "se"), names, strict=False):
        if (missing := np.flatnonzero(np.isnan(arguments[argument]) & ~gone)).size:
            advice = "fill in those rows, or pass na_rm=True to leave them out"
            raise BadRowsError(f"column {name} must not be missing", missing.size, missing[0], "NaN", advice)
    return arguments, {reason: int(rows.sum()) for reason, rows in left_out.items()}


def reported(
    recipe: Recipe, arguments: Mapping[str, Any], df: Numbers, left_out: Mapping[str, int], length: int
) -> Estimates:
    """Warn of the rows that were left out of `length`, and pack up."""
    counts, gone = [left_out_wording(reason, count) for reason, count in left_out.items()], sum(left_out.values())
    if gone == length:
        raise ValueError(f"nothing to fit: {'; '.join(counts)}")
    for count in counts:
        warn(f"{count}; such rows get no answer")
    found = recipe.moderated, recipe.conversion.ratios, gone, "; ".join([*recipe.notes, *counts])
    return Estimates(arguments["x"], arguments["se"], arguments.get("df", df), *found)


def estimates_in(estimate: Numbers, se: Numbers, df: Numbers, na_rm: bool) -> Estimates:
    """`shrink`'s arguments in one form."""
    if isinstance(estimate, Estimates):
        return estimate
    if (columns := _columns(estimate)) is None:
        return Estimates(estimate, se, df)
    require_no_se(se)
    if is_lazy(df, *(values for _, values in columns)):
        raise TypeError("a table that has columns on Dask, or whose df is, must be one Dask frame")
    if len(lengths := {np.size(values) for _, values in columns if np.ndim(values) < 2}) > 1 or 0 in lengths:
        raise ValueError("the table has no rows" if len(lengths) == 1 else "the table's columns differ in length")
    if df is not None:
        given = as_column(df, "df")
        if given.size not in (1, *lengths):
            raise ValueError(f"df has {given.size:,} values, but the table has {max(lengths):,} rows")
        columns = [*columns, ("df", np.resize(given, max(lengths)))]
    recipe = recipe_for(table := FrameTable(columns), df is not None)
    values = {c: table.strictly(c) for c in recipe.needed} | {c: table.leniently(c) for c in recipe.consulted}
    arguments, left_out = converted(recipe, values, () if na_rm else required(table, recipe))
    if hasattr(estimate, "iloc"):
        import pandas as pd

        arguments["x"] = pd.Series(arguments["x"], estimate.index)
    return reported(recipe, arguments, df, left_out, len(arguments["x"]))
