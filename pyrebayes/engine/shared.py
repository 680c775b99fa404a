"""``errors=``: from an estimate that trusts the stated errors to one that allows for errors that rows share."""

from __future__ import annotations

import dataclasses
import math
import operator
from typing import Any, cast

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.certificate import Certificate, gap_from
from pyrebayes.engine import given
from pyrebayes.engine.continuous import observations
from pyrebayes.engine.estimate import Estimate
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Outline
from pyrebayes.native import kernels
from pyrebayes.native.threads import serial_blas
from pyrebayes.prior_classes import shared_errors
from pyrebayes.priors.empirical_null import Scores
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.trends import Trends
from pyrebayes.quadrature.systematic import thinned_by

#: A reading with less weight than this moves no false sign rate by more, and is dropped.
_NEGLIGIBLE = 1e-4
#: Where trends move the prior, about this many rows stand for the rest, beside those in the tails. A round figure.
_ROWS = 3000
#: A larger rule is thinned for the second reading. Most of it is far from any null, and says little. A round figure.
_LARGE_RULE = 16_000
#: Shared errors may make a sign surer only if they add this to the log-likelihood of so many rows, which is about twice
#: what chance adds. Even then they stop at a floor, so that a false sign rate under it has a 90% interval without 0.
_DECISIVE, _FLOOR = 12.0, 0.05
#: Where independent errors make this share of the rows null, shared ones lose weight once they are this far behind, and
#: need a decisive lead to take this much skewness for noise. Tuned as in `shared_errors`, whose splits reached that.
_MOST, _BEHIND, _SKEWED = 0.55, -8.0, 0.55


def applies(errors: Any, options: Options) -> bool:
    """Whether an empirical null is to be fitted, given the caller's arguments."""
    if not isinstance(errors, str) or errors not in ("auto", "shared", "independent"):
        raise ValueError(f'errors must be "auto", "shared" or "independent", not {errors!r:.60}')
    if errors == "shared" and not options.auto:
        raise ValueError('errors="shared" fits a prior of its own, so it needs prior="auto"')
    return options.auto and errors != "independent"


def _discoveries(lfsr: Array, counts: Array) -> float:
    order = np.argsort(lfsr)
    found = np.cumsum(counts[order])
    return float(found[np.cumsum((counts * lfsr)[order]) <= 0.05 * found].max(initial=0.0))


class _Reading:
    """The model with shared errors, fitted to rows whose weights are counts."""

    def __init__(self, bayes: Posterior, rows: Rows, bulky: bool = True) -> None:
        scores = Scores.of(bayes.family, rows)
        self.posed = shared_errors.posed_on(bayes.family, bayes.trends, bayes.prior.null_mass, rows, scores, bulky)
        self.masses = shared_errors.solve(self.posed, rows, scores)
        self.null = self.posed.null(self.masses, rows.mass.sum())
        self.compare(bayes, rows, scores)

    def compare(self, bayes: Posterior, rows: Rows, scores: Scores) -> None:
        """With independent errors, on these rows."""
        self.trusting = bayes.given(rows)
        self.posteriors, log_marginal = self.null.given(scores, bayes.trends, rows)
        #: What it adds to the log-likelihood of a row, and of at most `_ROWS`.
        self.gain = float(np.average(log_marginal - self.trusting.log_marginal, weights=rows.mass))
        self.lead = self.gain * min(rows.mass.sum(), _ROWS)

    def gap(self, found: Estimate) -> float:
        """Lindsay's bound, from a pass over the rows."""
        posed, source = self.posed._replace(family=found.family), found.source

        def sums(rows: Rows) -> Array:
            matrix = posed.matrix(rows, Scores.of(posed.family, rows))
            return kernels.combine_rows(matrix, rows.mass / (matrix @ self.masses))

        if isinstance(source, Outline):
            return math.inf
        total = observations(source)
        extra, counts = posed.extra(total)
        gradient = (
            source.fold(sums, operator.add, 1 << 13) / source.counted + counts / (extra @ self.masses) @ extra / total
        )
        share = 1 + counts.sum() / total
        return gap_from(share * math.log(max(gradient.max() / share, 1.0)), source.size)

    def alone(self, found: Estimate) -> Estimate:
        null, certificate = self.null, Certificate(self.gap(found))
        result = given.around(found.family, found.source, null.prior, found.grid, None, found.status, certificate)
        if isinstance(found.source, Outline):
            certificate = certificate._replace(log_likelihood=found.log_likelihood + self.gain * found.source.size)
        result = dataclasses.replace(result, certificate=certificate, rule=found.rule, rows=found.rows)
        return dataclasses.replace(
            result, trends=found.trends if null.moved else Trends(found.trends.covariates), null=null
        )


@serial_blas
def allow_for(found: Estimate, errors: str, plain: Estimate | None = None, some: Rows | None = None) -> Estimate:
    """The null is fitted on the rule of `plain`, the fit with no trends.

    Where there are trends it is fitted on `some` of the rows too, with large effects that follow them, and the likelier
    fit is kept.
    """
    plain, total = plain or found, observations(found.source)
    rows = cast(Rows, plain.rows)
    rows = rows.weighted(rows.mass * total)
    if errors == "auto" and len(rows) > _LARGE_RULE:
        rows = thinned_by(rows, Scores.of(plain.family, rows).z, rows.mass, _LARGE_RULE // 2)
    reading, bulky = _Reading(plain.posterior, rows), True
    # A standard null that holds most rows, and fits as well, is evidence that the rest are real.
    standard = plain.posterior.prior.null_mass > _MOST
    if standard and reading.lead < _DECISIVE and abs(reading.posed.moments[2, -1]) > _SKEWED:
        reading = _Reading(plain.posterior, rows, bulky := False)
    against = 2 * max(_BEHIND - reading.lead, 0) * standard
    bulk = reading.posed.bulk
    if some is not None and found.trends.mattered:
        rows = thinned_by(some, Scores.of(found.family, some).z, size=_ROWS)
        rows = rows.weighted(rows.mass * (total / rows.mass.sum()))
        reading.compare(found.posterior, rows, Scores.of(found.posterior.family, rows))
        reading = max(reading, moved := _Reading(found.posterior, rows, bulky), key=lambda each: each.gain)
        bulk = moved.posed.bulk
    if errors == "shared":
        return reading.alone(found)
    weight = shared_errors.weight(bulk, rows.mass.sum(), reading.gain, against)
    if not weight > _NEGLIGIBLE:
        return found
    null = reading.null._replace(weight=weight, floor=_FLOOR if reading.lead > _DECISIVE else 1.0)
    cautious = dataclasses.replace(reading.trusting, rival=lambda: (null, reading.posteriors))
    more, fewer = (_discoveries(each.false_sign_rate(), rows.mass) for each in (reading.trusting, cautious))
    return dataclasses.replace(found, null=null._replace(forgone=(more - fewer, fewer)))
