"""Selection by posterior probabilities, with the false discovery rate controlled."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.engine import Estimate
from pyrebayes.errors import PriorWarning, warn
from pyrebayes.families.likelihood import scaled_likelihood
from pyrebayes.inference import qvalues
from pyrebayes.inference.asking import LEVEL, Question, candidate_grid, weights_of
from pyrebayes.inference.lazy_tables import RunningMeans
from pyrebayes.inputs.columns import NON_NEGATIVE, scalar
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.priors.posterior import Posterior, RowPosteriors
from pyrebayes.priors.prior import mixture, tidy

if TYPE_CHECKING:
    import pandas as pd

#: A longer grid, such as Umix's of all the data, is thinned for the refit. It keeps the fit's atoms. A round figure.
_MOST_POINTS = 5000


class _Null(NamedTuple):
    """A closed interval of the parameter."""

    low: float
    high: float

    @classmethod
    def of(cls, threshold: float, alternative: str) -> _Null:
        if alternative == "greater":
            return cls(-np.inf, threshold)
        if alternative == "less":
            return cls(threshold, np.inf)
        if alternative not in ("two-sided", "sign"):
            raise ValueError(f'alternative must be "greater", "less", "two-sided" or "sign", not {alternative!r}')
        if threshold < 0:
            raise ValueError(f'threshold must be 0 or more when alternative is "{alternative}", not {threshold:g}')
        return cls(0.0 - threshold, threshold)  # not -0.0, whose reciprocal is -inf

    def holds(self, t: Array) -> Array:
        return ((t >= self.low) & (t <= self.high)).astype(np.float64)


def _cautious_prior(found: Estimate, null: _Null, null_weight: float) -> Posterior:
    """The maximiser of logLik + null_weight * log P(null), with the null's edges added to the grid.

    The penalty is the log-likelihood of one more row, whose kernel is the null's indicator. Without it the
    NPMLE scatters an atom at the edge to both sides, and every row near it looks like a discovery.
    """
    family, size, rows = found.family, found.source.size, found.rule_rows()
    if found.prior is not None:
        raise ValueError("null_weight refits the NPMLE, and this fit has another prior; leave it out")
    if rows is None:
        raise ValueError(
            "select() refits the prior in favour of the null, and a fit loaded from a file has nothing to refit on; "
            "fit again, or pass null_weight=0 to use the saved prior as it is"
        )
    edges = np.array(null)
    points = candidate_grid(found)
    points = np.union1d(points[:: math.ceil(points.size / _MOST_POINTS)], found.posterior.prior.centres)
    grid = np.union1d(points, edges[~family.parameter.excludes(edges)])
    if not null.holds(grid).any():
        return found.posterior
    matrix = scaled_likelihood(family, rows, grid)[0]
    weights = np.append(size * rows.mass, null_weight)
    settings = solvers.Settings.of(Options(), size)
    solution = solvers.solve(np.vstack([matrix, null.holds(grid)]), weights / weights.sum(), settings)
    solution.status(settings)
    return Posterior(family, tidy(mixture(grid, solution.masses)))


def select(
    found: Estimate,
    question: Question,
    own: bool,
    threshold: float,
    fdr: float,
    alternative: str,
    null_weight: float | None,
) -> pd.DataFrame:
    """`own` says that the rows are the fit's, whose weights then count."""
    null, rate = _Null.of(scalar(threshold, "threshold"), alternative), scalar(fdr, "fdr", LEVEL)
    if null_weight is None:  # this moves the null's share by about its sampling error
        null_weight = math.sqrt(found.source.size) if found.prior is None else 0.0
    null_weight = scalar(null_weight, "null_weight", NON_NEGATIVE)
    if found.prior is not None and found.prior.label == "npmle":
        warn('the NPMLE as it is can select far too many rows; fit with prior="auto"', PriorWarning)
    prior = _cautious_prior(found, null, null_weight) if null_weight else found.posterior

    def chance(posteriors: RowPosteriors) -> Array:
        return posteriors.false_sign_rate(null.high) if alternative == "sign" else posteriors.null_chance(*null)

    if question.source.lazy and found.source.lazy and isinstance(found.source, Indexed):
        each = prior.evaluator(lambda posteriors: np.clip(chance(posteriors), 0.0, 1.0), question.source, smooth=True)
        table = RunningMeans.of(each, question.source).table(each, ["lfdr", "qvalue"], question.source)
        return table.assign(selected=table["qvalue"] <= rate)
    weights = weights_of(found.source) if own else None
    chances = prior.per_row(chance, question.source, smooth=True)
    lfdr = np.clip(np.asarray(chances), 0.0, 1.0)
    if weights is not None:
        lfdr[np.isnan(weights)] = np.nan
    qvalue = qvalues.from_posterior(lfdr, weights)
    return question.table(np.array([lfdr, qvalue]).T, ["lfdr", "qvalue"]).assign(selected=qvalue <= rate)
