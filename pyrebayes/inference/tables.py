"""Posterior tables and draws, and the marginal density."""

from __future__ import annotations

import dataclasses
import functools
import sys
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pyrebayes.arrays import Array, block_rows, require_room
from pyrebayes.engine import Estimate
from pyrebayes.inference import qvalues
from pyrebayes.inference.asking import LEVEL, Question
from pyrebayes.inference.lazy_tables import RunningMeans
from pyrebayes.inputs.columns import Domain, scalar
from pyrebayes.inputs.source import BLOCK, Source
from pyrebayes.priors.posterior import Posterior, RowPosteriors

if TYPE_CHECKING:
    import pandas as pd

DRAW_COUNT = Domain("a whole number, 1 or more", low=1.0, high=sys.float_info.max, whole=True)


def _widened(wider: Posterior, levels: tuple[float, ...], posteriors: RowPosteriors) -> Array:
    """The sd and the interval are at least those under the `wider` model."""
    table = posteriors.describe(levels, wider.family.signed)
    other = wider.given(posteriors.rows).describe(levels[1:], False)
    table[:, [1, 4]] = np.maximum(table[:, [1, 4]], other[:, [1, 3]])
    table[:, 3] = np.minimum(table[:, 3], other[:, 2])
    return table


def svalues(bayes: Posterior, source: Source) -> RunningMeans:
    """From each lfsr to its svalue, for rows on Dask."""
    return RunningMeans.of(bayes.evaluator(RowPosteriors.false_sign_rate, source, bayes.family.monotone), source)


def summarise(
    found: Estimate, question: Question, level: float, weights: Array | None, signs: RunningMeans | None = None
) -> pd.DataFrame:
    """Rows on Dask get an svalue only from their `signs`."""
    bayes = found.posterior
    tail, signed = (1 - scalar(level, "level", LEVEL)) / 2, bayes.family.signed
    columns = functools.partial(RowPosteriors.describe, levels=(0.5, tail, 1 - tail), signed=signed)
    if found.predictive is not None and (prior := found.predictive.around(bayes.prior)) is not None:
        wider = dataclasses.replace(bayes, prior=prior, null=None)
        columns = functools.partial(_widened, wider, (0.5, tail, 1 - tail))
    # A quantile that is the same at both ends of a panel is then constant on it, so it can be tabulated like
    # the smooth columns. Rows in a panel where it jumps are worked out one by one.
    smooth = bayes.family.monotone or bayes.integrated
    names = ["mean", "sd", "median", "lower", "upper", *["lfsr"] * signed]
    if (source := question.source).lazy:
        work = bayes.evaluator(columns, source, smooth)
        if signs is not None:
            return signs.table(work, [*names, "svalue"], source)
        return cast(Any, source).table(work, names, BLOCK // 8)
    values = bayes.per_row(columns, source, smooth=smooth)
    if not signed:
        return question.table(values, names)
    return question.table(values, names, svalue=qvalues.from_posterior(values[:, -1], weights))


def draw(bayes: Posterior, question: Question, size: int, rng: Any) -> Array:
    count, generator = int(scalar(size, "size", DRAW_COUNT)), np.random.default_rng(rng)
    require_room(question.source.n, count, "ask for fewer draws, or pass x a part at a time")
    rows, complete = question.in_memory(list(bayes.schema.columns))
    out, places = np.full((complete.size, count), np.nan), np.flatnonzero(complete)
    step = block_rows(max(len(bayes.prior.masses), count))
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        out[places[part]] = bayes.given(rows.take(part)).draw(generator, count)
    return out


def marginal(bayes: Posterior, question: Question) -> Array:
    values = bayes.density(question.source)
    plain = question.labels is None or question.source.lazy
    return values if plain else question.table(values[:, None], ["marginal"])["marginal"]
