"""From checked rows to an estimate: choose the likelihood, choose the trends, and fit the prior in the engine."""

from __future__ import annotations

import dataclasses
from typing import Any

from pyrebayes.certificate import Certificate
from pyrebayes.engine import Estimate, given, shared
from pyrebayes.errors import ModelWarning, warn
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.source import Source
from pyrebayes.native.threads import serial_blas
from pyrebayes.pickles import portable
from pyrebayes.priors.covariates import LOG_SE
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.prior import Prior, mixture
from pyrebayes.priors.trends import Trends
from pyrebayes.shrinkage import significant
from pyrebayes.shrinkage.rate_search import RateSearch
from pyrebayes.shrinkage.search import Choices as Choices
from pyrebayes.shrinkage.search import TrendSearch
from pyrebayes.shrinkage.significant import SignificantEffect
from pyrebayes.shrinkage.standardising import Plan
from pyrebayes.shrinkage.variances import with_variances

_NOT_FOLLOWED = (
    "not followed, since it may carry the estimates' own noise; if it cannot, pass follow_se=True, and if it does, "
    "give shrink the counts with trials= or exposure=, or the observations with by="
)
_LEAKS = (
    "covariate {} tells more about the estimates than their standard errors allow: if it was worked out from them, as "
    "a p-value or a test statistic is, the fit takes noise for signal and its intervals and discoveries are wrong, so "
    "leave it out; if not, the standard errors are too large"
)
#: The rows that stand for a cut table's standard errors. A round figure.
_SOME = 20_000


@portable
@dataclasses.dataclass(frozen=True)
class _GapOf:
    inner: Estimate

    def __call__(self, source: Source) -> float:
        return self.inner.gap or 0.0


def around(model: Posterior, source: Source, inner: Estimate) -> Estimate:
    """The model of the caller's rows, with the figures of the engine's fit."""
    found = given.around(model.family, source, model.prior, 300, None, inner.status, Certificate(inner.known_gap))
    find_gap = _GapOf(inner) if inner.known_gap is None else None
    return dataclasses.replace(found, rule=inner.rule, rows=inner.rows, find_gap=find_gap, trends=model.trends)


@serial_blas
def estimate(family: Any, source: Indexed, request: Choices, options: Options) -> Estimate:
    """For estimates with their errors, or for counts."""
    if is_normal := family.has_normal_errors:
        search = TrendSearch(with_variances(family, source), source, request, options)
    else:
        search = RateSearch(family, source, request, options)
    plan, inner = search.best()
    fitted = inner.posterior.prior
    model = plan.model(mixture(fitted.centres, fitted.masses, label="npmle") if options.npmle else fitted)
    found = around(model, search.source, inner)
    if is_normal and request.nulls and shared.applies(request.errors, options):
        some = search.source.some(len(search.rows)) if plan.trends.random else search.rows
        found = shared.allow_for(found, request.errors, search.plain, some)
    for name in search.tried if is_normal else ():
        if not search.covariates[name].implied and search.leak(name).in_covariate():
            warn(_LEAKS.format(name), ModelWarning)
    refusal = _NOT_FOLLOWED if search.refused_se else "" if request.follow_se else "not tried"
    return dataclasses.replace(found, notes=((request.tried.covariates[0].name, refusal),) * bool(refusal))


@serial_blas
def of_significant(family: SignificantEffect, tried: Trends, source: Indexed, options: Options) -> Estimate:
    """For a table that was cut at ``min_z``."""
    some = source.some(_SOME)
    if isinstance(options.prior, Prior):
        inner = Plan(family).fit(source, options)
        prior = inner.posterior.prior
    else:
        prior, inner = significant.fit(family, source, some, options)
    family = dataclasses.replace(family, prior=(prior.centres, prior.masses, prior.widths))
    trends = Trends(tuple(each.placed(some) for each in tried.covariates))
    return dataclasses.replace(
        around(Posterior(family, prior, trends=trends), source, inner), notes=((LOG_SE, "not tried"),)
    )
