"""Data held in memory or mapped from a file."""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Index, Mask, Numbers
from pyrebayes.errors import warn
from pyrebayes.inputs.columns import NON_NEGATIVE, BadRowsError, Fault, as_column, scalar
from pyrebayes.inputs.indexed import Indexed, in_tree, merge_some
from pyrebayes.inputs.profiles import EarlySummary, _Profile, floats, profile
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK, Part, Schema, Writer
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map

#: Columns up to this long are copied. Longer ones are borrowed, and checked before each later use. A round figure, 8 MB
#: a column.
COPY_LIMIT = 1 << 20

_MISSING_ADVICE = "fill in those rows, or pass na_rm=True to leave them out"


def _reordered(index: Any, other: Any) -> bool:
    return len(index) == len(other) and not index.equals(other) and bool(index.isin(other).all())


def warn_if_reordered(index: Any, other: Any, name: str, response: str) -> None:
    if _reordered(index, other):
        warn(
            f"{name} has the labels of {response} in another order, and rows are paired by position; "
            f"pass {name}.loc[{response}.index] to pair them by label"
        )


def is_lazy(*columns: Numbers) -> bool:
    """Whether any of these is a Dask collection. Dask is not imported to tell."""
    return any(type(column).__module__.partition(".")[0] in ("dask", "dask_expr") for column in columns)


def nothing_to_fit(n: int, weight: float) -> ValueError:
    """The error for data in which no row counts, given its complete rows' number and weight."""
    cause = "every row has a missing value" if not n else "all the weights are 0"
    return ValueError(f"nothing to fit: {'no row says anything of the prior' if weight else cause}")


class Sample(Indexed):
    """The columns that `schema` names, checked once and converted to float64 a block at a time.

    With `for_fit` off, the data is only evaluated: it is not copied, and no row needs to count.
    A `piece` of longer data gives a vector for each column that varies, even if it has only one row, and may
    be told the whole's `weight_unit`.
    If only the response varies, `plan` sees it and the shared columns, and may give its sweep an early summary.
    """

    #: The key and the summary of an early summary that was run, if every row counts.
    _early: tuple[Hashable, Any] | None = None

    def __init__(
        self,
        schema: Schema,
        columns: Mapping[str, Numbers],
        weights: Numbers = None,
        *,
        na_rm: bool = False,
        for_fit: bool = True,
        piece: bool = False,
        weight_unit: float = 0.0,
        plan: Callable[[np.ndarray, dict[str, float]], EarlySummary | None] | None = None,
    ) -> None:
        self.schema = schema
        self._domains = {**schema.columns, "weights": NON_NEGATIVE}
        given = {name: columns[name] for name in schema.columns}
        response = next(iter(given))
        self.index = given[response].index if hasattr(given[response], "iloc") else None
        self.shared = {}
        self._arrays: dict[str, np.ndarray] = {}
        for name, values in (given if weights is None else {**given, "weights": weights}).items():
            self._adopt(
                name, as_column(values, name), response, for_fit, by_row=(piece or na_rm) and np.ndim(values) > 0
            )
            if self.index is not None and hasattr(values, "iloc"):
                warn_if_reordered(self.index, values.index, name, response)

        early = plan(self._arrays[response], self.shared) if plan and len(self._arrays) == 1 else None
        swept = {name: profile(column, early) for name, column in self._arrays.items()}
        # Pickles of version 0.1.0 look for the profiles' class in this module.
        self._profiles: dict[str, _Profile] = {name: found for name, (found, _) in swept.items()}
        self._has_missing = na_rm and any(p.missing for p in self._profiles.values())
        constant = [name for name, p in self._profiles.items() if p.low == p.high and not p.missing]
        if self._has_missing and len(self._arrays) > 1:
            self._profile_complete_rows()
        for name in self._arrays:
            self._check(name, na_rm)
        for name in constant:
            if name not in (response, "weights") and not self._domains[name].excludes(self._arrays[name][:1])[0]:
                self.shared[name] = float(self._arrays.pop(name)[0])
                del self._profiles[name]
        self.ranges = {name: (p.low, p.high) for name, p in self._profiles.items() if name != "weights"}
        self.weight_unit = 1.0 if weights is None else (weight_unit or max(self._profiles["weights"].high, 0.0) or 1.0)
        self._all_count = False
        if type(schema).faults is not Schema.faults:
            self._require(schema.faults, self._complete, BLOCK)
        self._survey(for_fit)
        if early is not None and self._all_count:
            self._early = early.key, swept[response][1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_early"}

    @property
    def weighted(self) -> bool:
        return "weights" in self._arrays

    def recall(self, key: Hashable) -> Any:
        """The early summary with this key, or None."""
        return self._early[1] if self._early is not None and self._early[0] == key else None

    def exceeds(self, limit: int) -> bool:
        if self.length <= BLOCK or 4 * limit > BLOCK:
            return False
        first = self._counting(0, 4 * limit + 4)[0]
        return len(first) > limit and kernels.tabulate(list(first.varying.values()), None, limit)[0].size > limit

    def _adopt(self, name: str, column: np.ndarray, response: str, copy: bool, by_row: bool) -> None:
        if name == response:
            self.length = column.size
        elif column.size == 1 and name != "weights" and not (self.length == 1 and (by_row or np.isnan(column[0]))):
            self.shared[name] = scalar(column, name, self._domains[name])
            return
        elif column.size != self.length:
            raise ValueError(f"{name} has length {column.size}, but {response} has length {self.length}")
        self._arrays[name] = np.array(column, dtype=np.float64) if copy and column.size <= COPY_LIMIT else column

    def _profile_complete_rows(self) -> None:
        """A row that is left out may hold anything in its other columns, so it has no say in checks or ranges."""

        def measure(start: int) -> list[tuple[float, float, int, int, int]]:
            parts = [floats(column, start, BLOCK) for column in self._arrays.values()]
            missing = functools.reduce(np.logical_or, map(np.isnan, parts))
            return [kernels.profile(np.where(missing, np.nan, part), start) for part in parts]

        blocks = zip(*ordered_map(measure, self._starts(BLOCK)), strict=True)
        for name, parts in zip(self._arrays, blocks, strict=True):
            low, high, _, fractional, _ = zip(*parts, strict=True)
            self._profiles[name] = self._profiles[name]._replace(
                low=min(low), high=max(high), fractional=sum(fractional)
            )

    def _check(self, name: str, na_rm: bool) -> None:
        found, domain = self._profiles[name], self._domains[name]

        def values(rows: Rows) -> Array:
            return rows.mass if name == "weights" else rows[name]

        if found.missing and not na_rm:
            problem = f"{name} must have no missing values (NaN, None, NA or masked)"
            self._require(lambda r: [Fault(np.isnan(values(r)), problem, _MISSING_ADVICE)], self._raw, BLOCK, name)
        if found.low < domain.low or found.high > domain.high or (domain.whole and found.fractional):
            problem = f"{name} must be {domain.wording}"
            self._require(
                lambda r: [Fault(domain.excludes(values(r)), problem, domain.advice)], self._present, BLOCK, name
            )

    def _corners(self) -> Rows:
        """Rows at the ends of the columns' ranges. If any row is silent, so is one of these."""
        corners = zip(*itertools.product(*self.ranges.values()), strict=True)
        columns = dict(zip(self.ranges, map(np.array, corners), strict=True)) | self.shared
        return Rows({name: columns[name] for name in self.schema.columns})

    def _survey(self, for_fit: bool) -> None:
        """Set `n`, `size` and `extent`, without another sweep when every row plainly counts."""
        plain = len(self._arrays) == 1 or (len(self._arrays) == 2 and type(self.schema).estimate is Schema.estimate)
        if plain and not (self.weighted or self._has_missing or np.any(self.schema.silent(ends := self._corners()))):
            estimates = self.schema.estimate(ends).tolist()
            self.n, self.size, self.extent = self.length, float(self.length), (min(estimates), max(estimates))
            #: The total weight of the complete rows, and of those that count, in `weight_unit`.
            self.weight = self.counted = float(self.length)
            self._all_count = True
            return

        def tally(start: int) -> tuple[int, float, int, float, float, float]:
            complete = self._complete(start, BLOCK)[0]
            rows = self._drop_idle(complete, None)[0]
            weight = [len(part) if part.weights is None else part.weights.sum() for part in (complete, rows)]
            estimates = self.schema.estimate(rows) if len(rows) else np.empty(0)
            extent = estimates.min(initial=np.inf), estimates.max(initial=-np.inf)
            return len(complete), weight[0], len(rows), weight[1], *extent

        n, weight, counting, counted, low, high = zip(*ordered_map(tally, self._starts(BLOCK)), strict=True)
        self.n, self.extent = sum(n), (float(min(low)), float(max(high)))
        self.weight, self.counted = math.fsum(weight), math.fsum(counted)
        self.size = self.n * (self.counted / self.weight) if sum(counting) else 0.0
        self._all_count = sum(counting) == self.length
        if for_fit and not sum(counting):
            raise nothing_to_fit(self.n, self.weight)

    def _starts(self, block: int) -> range:
        return range(0, self.length, block)

    # Each of the next five returns a block of rows, and their places in it unless all are there.

    def _raw(self, start: int, block: int) -> tuple[Rows, Index | None]:
        parts = {name: floats(column, start, block) for name, column in self._arrays.items()}
        columns = {name: parts[name] if name in parts else self.shared[name] for name in self.schema.columns}
        return Rows(columns, parts.get("weights")), None

    def _present(self, start: int, block: int) -> tuple[Rows, Index | None]:
        rows = self._raw(start, block)[0]
        if not self._has_missing:
            return rows, None
        missing = functools.reduce(np.logical_or, map(np.isnan, [*rows.varying.values(), rows.mass]))
        places = np.flatnonzero(~missing)
        return rows.take(places), places

    def _complete(self, start: int, block: int) -> tuple[Rows, Index | None]:
        rows, places = self._present(start, block)
        return rows if rows.weights is None else rows.weighted(rows.weights / self.weight_unit), places

    def _drop_idle(self, rows: Rows, places: Index | None) -> tuple[Rows, Index | None]:
        idle: Mask | bool = self.schema.silent(rows)
        if rows.weights is not None:
            idle = idle | (rows.weights == 0)
        if not np.any(idle):
            return rows, places
        kept = np.flatnonzero(~np.broadcast_to(idle, len(rows)))
        return rows.take(kept), kept if places is None else places[kept]

    def _counting(self, start: int, block: int) -> tuple[Rows, Index | None]:
        complete = self._complete(start, block)
        return complete if self._all_count else self._drop_idle(*complete)

    def _require(
        self,
        faults: Callable[[Rows], Iterable[Fault]],
        read: Callable[[int, int], tuple[Rows, Index | None]],
        block: int,
        shown: str | None = None,
    ) -> None:
        first: tuple[Fault, int] | None = None
        count = 0
        for start in self._starts(block):
            rows, places = read(start, block)
            for fault in faults(rows) if len(rows) else ():
                bad = np.flatnonzero(np.broadcast_to(fault.rows, len(rows)))
                if bad.size and first is None:
                    first = fault, start + int(bad[0] if places is None else places[bad[0]])
                if first is not None and fault.problem == first[0].problem:
                    count += bad.size
        if first is not None:
            fault, position = first
            names = [shown] if shown else [name for name in self._arrays if name != "weights"]
            value = ", ".join(f"{name} = {float(self._arrays[name][position]):.15g}" for name in names)
            raise BadRowsError(fault.problem, count, position, value, fault.advice)

    def at(self, places: Index) -> Rows:
        parts = {name: np.asarray(column[places], np.float64) for name, column in self._arrays.items()}
        rows = Rows(
            {name: parts.get(name, self.shared.get(name)) for name in self.schema.columns}, parts.get("weights")
        )
        rows = rows.take(~np.isnan([*rows.varying.values(), rows.mass]).any(axis=0))
        rows = self._drop_idle(rows, None)[0]
        return rows if rows.weights is None else rows.weighted(rows.weights / self.weight_unit)

    def extended(self, schema: Schema, work: Callable[[Rows], Array], block: int) -> Sample:
        values = [*map(self.column, self.schema.columns), *self.per_row(work, block).T]
        weights = self.column("weights") if self.weighted else None
        result = Sample(schema, dict(zip(schema.columns, values, strict=True)), weights, na_rm=True)
        result.index = self.index
        return result

    def require(self, faults: Callable[[Rows], Iterable[Fault]], block: int = BLOCK) -> None:
        self._require(faults, self._counting, block)

    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        def run(start: int) -> list[Part]:
            rows = self._counting(start, block)[0]
            return [work(rows)] if len(rows) else []

        if self.length <= block:
            return run(0)[0]
        parts = ordered_map(run, self._starts(block))
        return in_tree(parts, functools.partial(merge_some, merge), self.length, block)[0]

    def per_row(self, work: Callable[[Rows], Array], block: int = BLOCK) -> Array:
        def run(start: int) -> Array:
            rows, places = self._complete(start, block)
            values = work(rows)
            if places is None:
                return values
            padded = np.full_like(
                values, np.nan, np.float64, shape=(min(block, self.length - start), *values.shape[1:])
            )
            padded[places] = values
            return padded

        if self.length <= block:
            return run(0)
        if isinstance(work, Writer) and not self._has_missing:
            table = np.empty((self.length, *work.shape), order="F")
            starts = self._starts(block)
            list(ordered_map(lambda at: work.write(self._complete(at, block)[0], table[at : at + block]), starts))
            return table
        # The first thread to finish shows the shape. Each writes its own block, and so maps its own pages of memory.
        out: list[Array] = []
        lock = threading.Lock()

        def fill(start: int) -> None:
            values = run(start)
            with lock:
                if not out:
                    out.append(np.empty_like(values, np.float64, shape=(self.length, *values.shape[1:])))
            out[0][start : start + block] = values

        list(ordered_map(fill, self._starts(block)))
        return out[0]

    def column(self, name: str) -> Any:
        """A column as it was passed, read-only; one number if all rows share it. A long one keeps its type."""
        if name in self.shared:
            return self.shared[name]
        column = self._arrays[name]
        self.verify()
        view = (column if self.length > COPY_LIMIT else np.asarray(column, np.float64)).view()
        view.flags.writeable = False
        return view

    def verify(self) -> None:
        for name, column in self._arrays.items():
            if column.size > COPY_LIMIT and profile(column)[0].checksum != self._profiles[name].checksum:
                raise RuntimeError(
                    f"{name} was changed after the fit, and was too long to have been copied; "
                    "fit again, or pass the values that you want results for to predict()"
                )
