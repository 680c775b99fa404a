"""Some of the rows, for the steps that cannot take all. The choice is the same in memory and on Dask."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from pyrebayes.arrays import Array, Index, lots
from pyrebayes.engine.reading import indexed
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.inputs.source import Schema, Source
from pyrebayes.priors.covariates import Covariate
from pyrebayes.quadrature.systematic import thinned_by

#: A standard error under this share of the lower quartile is all but 0. A round figure, beyond any real spread of them.
_CONSTANT = 1e-4
#: Up to this many rows are held at once. A round figure.
_HELD, _OWN = 1 << 17, "own weight"


def _classes(covariate: Covariate, some: Callable[[], Rows]) -> Callable[[Rows], Index] | None:
    """Gives each row's class: its category, or for a number that is mostly one value, whether it has another."""
    if covariate.levels is not None:
        return lambda rows: covariate.values(rows).astype(np.intp)
    usual = np.median(values := covariate.values(some()))
    if np.mean(values == usual) < 0.8:
        return None
    return lambda rows: (covariate.values(rows) != usual).astype(np.intp)


def _as_given(rows: Rows, unit: float) -> Array:
    """The caller's weights. Whole ones must stay whole, to be frequencies."""
    weights = rows.mass * unit
    return np.where(np.abs(weights - np.round(weights)) < 1e-13 * weights, np.round(weights), weights)


def _part_of(source: Indexed, rows: Rows) -> Indexed:
    """Some of its rows, with their weights as the caller gave them."""
    return Sample(source.schema, rows.columns, None if rows.weights is None else _as_given(rows, source.weight_unit))


def derived(source: Indexed, schema: Schema, convert: Callable[[Rows], Sequence[Array | float]]) -> Indexed:
    """The counting rows under another schema, whose columns `convert` gives. A NaN leaves its row out."""
    unit, silent = source.weight_unit, source.schema.silent

    def work(rows: Rows) -> Array:
        weights = np.where((rows.mass > 0) & np.logical_not(silent(rows)), _as_given(rows, unit), np.nan)
        x, *others = np.broadcast_arrays(*convert(rows), weights)
        return np.array([np.where(np.isnan(weights), np.nan, x), *others]).T

    *values, weights = source.per_row(work).T
    columns = {name: source.shared.get(name, each) for name, each in zip(schema.columns, values, strict=True)}
    return indexed(schema, columns, weights if source.weighted else None, na_rm=True)


def spanning(source: Source, score: Callable[[Rows], Array]) -> tuple[Rows, Array]:
    """The counting rows, and the number that each stands for. Very many are `thinned_by` their scores."""
    if source.n <= _HELD:
        return (rows := source.gather()), np.ones(len(rows))

    def thin(rows: Rows) -> Rows:
        return thinned_by(rows, score(rows), rows.mass / rows[_OWN], _HELD // 8)

    def work(rows: Rows) -> Rows:
        return thin(Rows(rows.columns | {_OWN: rows.mass}, rows.mass))

    rows = source.fold(work, lambda *both: thin(Rows.concatenate(both)))
    return rows, rows.mass / rows.columns.pop(_OWN)


def subsample(source: Indexed, count: int, covariates: Sequence[Covariate]) -> Indexed:
    """Rare classes get more than their share. Only the covariates choose the rows, so the trends need no weights."""
    if source.n <= count:
        return source
    some, quotas = functools.cache(lambda: source.some(2000)), []
    classes = [
        (len(each.levels or "01"), of) for each in covariates if not each.implied and (of := _classes(each, some))
    ]
    for size, of in classes:
        sizes = source.fold(lambda rows: np.bincount(of(rows), minlength=size), operator.add)  # noqa: B023
        quotas.append((of, count / (max(size, 4) * math.sqrt(len(classes))) / np.maximum(sizes, 1)))

    def part(rows: Rows) -> list[Rows]:
        chances = functools.reduce(np.maximum, (share[of(rows)] for of, share in quotas), np.array(count / source.n))
        return [rows.take(lots(len(rows)) < chances)]

    rows = Rows.concatenate(source.fold(part, operator.iadd))
    return _part_of(source, rows) if len(rows) > 1 and rows.mass.any() else source


def without_constants(some: Indexed) -> Indexed:
    """A few rows whose se is all but 0, as for constant genes, are artefacts that would bend every trend."""
    if "se" not in some.ranges or not some.ranges["se"][0] < _CONSTANT * some.ranges["se"][1]:
        return some
    rows = some.gather()
    if (kept := rows["se"] >= _CONSTANT * np.quantile(rows["se"], 0.25)).all():
        return some
    return _part_of(some, rows.take(kept))
