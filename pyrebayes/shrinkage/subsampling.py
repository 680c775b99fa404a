"""The rows on which trends are sought."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from pyrebayes.arrays import Index
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.priors.covariates import Covariate

#: A standard error under this share of the lower quartile is all but 0. A round figure, beyond any real spread of them.
_CONSTANT = 1e-4


def _classes(covariate: Covariate, some: Rows) -> Callable[[Rows], Index] | None:
    """Gives each row's class: its category, or for a number that is mostly one value, whether it has another."""
    if covariate.levels is not None:
        return lambda rows: covariate.values(rows).astype(np.intp)
    usual = np.median(values := covariate.values(some))
    if covariate.implied or np.mean(values == usual) < 0.8:
        return None
    return lambda rows: (covariate.values(rows) != usual).astype(np.intp)


def _part_of(source: Sample, rows: Rows) -> Sample:
    """Some of its rows, with their weights as the caller gave them."""
    weights = None if rows.weights is None else np.round(rows.weights * source.weight_unit, 9)
    return Sample(source.schema, rows.columns, weights)


def subsample(source: Sample, count: int, covariates: Sequence[Covariate]) -> Sample:
    """Rare classes get more than their share. Only the covariates choose the rows, so the trends need no weights."""
    if source.n <= count:
        return source
    some, quotas = source.some(2000), []
    classes = [(len(each.levels or "01"), of) for each in covariates if (of := _classes(each, some))]
    for size, of in classes:
        sizes = source.fold(lambda rows: np.bincount(of(rows), minlength=size), operator.add)  # noqa: B023
        quotas.append((of, count / (max(size, 4) * math.sqrt(len(classes))) / np.maximum(sizes, 1)))

    def part(rows: Rows) -> list[Rows]:
        chances = functools.reduce(np.maximum, (share[of(rows)] for of, share in quotas), np.array(count / source.n))
        return [rows.take(np.random.default_rng(0).random(len(rows)) < chances)]

    rows = Rows.concatenate(source.fold(part, operator.iadd))
    return _part_of(source, rows) if len(rows) > 1 and rows.mass.any() else source


def without_constants(some: Sample) -> Sample:
    """A few rows whose se is all but 0, as for constant genes, are artefacts that would bend every trend."""
    if "se" not in some.ranges or not some.ranges["se"][0] < _CONSTANT * some.ranges["se"][1]:
        return some
    rows = some.gather()
    if (kept := rows["se"] >= _CONSTANT * np.quantile(rows["se"], 0.25)).all():
        return some
    return _part_of(some, rows.take(kept))
