"""Choose among the candidates for grouped observations, by how well half of each group predicts the other half."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrebayes import engine
from pyrebayes.arrays import Array, lots
from pyrebayes.engine import Estimate
from pyrebayes.engine.widening import widened
from pyrebayes.families.normal import Normal
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.sample import Sample
from pyrebayes.priors.posterior import RowPosteriors
from pyrebayes.priors.prior import mixture, tidy
from pyrebayes.shrinkage import fitting
from pyrebayes.shrinkage.groups import GroupMean, Moments, RawGroups

#: The groups that judge the candidates, at most. A round figure.
_GROUPS = 10_000
#: A freer candidate must add this much held-out log-likelihood, and this many of its standard errors. Tuned on
#: simulated normal, sparse, two-peaked, heteroscedastic and lognormal groups.
_MARGIN, _ERRORS = 2.0, 1.0
#: Under the first `_skew` the groups' own variances are trusted. Over the second they are not tried, since weighting by
#: them biases the means. Tuned on the same groups.
_SYMMETRIC, _SKEWED = 0.05, 0.3


class _Candidate(NamedTuple):
    flexible: bool = False
    own_variances: bool = False
    #: Whether the prior's spread follows the covariates.
    spreads: bool = False

    def __str__(self) -> str:
        noise = "each group's own variance, moderated" if self.own_variances else "a pooled variance"
        return f"{'a flexible' if self.flexible else 'one normal'} prior and {noise}"


def _one_normal(x: Array, noise: Array) -> tuple[float, float, float]:
    """The prior's mean, its variance averaged over a flat prior on its sd, and the variance of that mean."""
    low, high = 0.0, 3 * math.sqrt(np.var(x) + np.median(noise))
    for _ in range(4):
        sds = low + (high - low) * (np.arange(16) + 0.5) / 16
        precisions = 1 / (noise + sds[:, None] ** 2)
        totals = precisions.sum(axis=1)
        means = precisions @ x / totals
        logs = (np.log(precisions) - precisions * (x - means[:, None]) ** 2).sum(axis=1) / 2 - np.log(totals) / 2
        likely, step = sds[logs > logs.max() - 8], (high - low) / 16
        if likely.size > 7:
            break
        low, high = max(likely[0] - step, 0), likely[-1] + step
    weights = np.exp(logs - logs.max())
    mean, variance, doubt = np.average([means, sds**2, 1 / totals], axis=1, weights=weights)
    return mean, variance, doubt


def _predictions(x: Array, noise: Array, flexible: bool) -> Array:
    if not flexible:
        mean, variance, _ = _one_normal(x, noise)
        return mean + variance / (variance + noise) * (x - mean)
    found = engine.fit(Normal(), {"x": x, "sigma": np.sqrt(noise)}, 300, None, {"prior": "smooth"})
    return np.asarray(found.posterior.per_row(RowPosteriors.mean, found.source))


def _fold(
    seen: Moments, held: Moments, centre: Array, spread: Array, noises: list[GroupMean], candidates: list[_Candidate]
) -> tuple[Array, Array, Array]:
    """Each candidate's errors on the held-out means; their usual variance; one that may be the group's own."""
    x, errors = seen.mean - centre, []
    for each in candidates:
        unit = spread if each.spreads else 1.0
        noise = noises[each.own_variances].variance(seen) / seen.size
        errors.append(held.mean - centre - unit * _predictions(x / unit, noise / unit**2, each.flexible))
    pooled = noises[0].typical
    doubt = 1 / (seen.size / pooled + 1 / _one_normal(x, pooled / seen.size)[1])
    cautious = np.maximum(noises[-1].variance(held), pooled)
    return np.array(errors), pooled / held.size + doubt, cautious / held.size + doubt


def _skew(one: Moments, other: Moments) -> float:
    """The tie between the halves' means and variances, from 0 to 1, less what chance allows. NaN for few groups."""
    both = (one.squares > 0) & (other.squares > 0)
    one, other = one.take(both), other.take(both)
    agree = np.sign(one.mean - other.mean) * np.sign(one.squares / one.df - other.squares / other.df)
    return abs(agree.mean()) - 1.5 / math.sqrt(agree.size) if agree.size >= 20 else math.nan


def _best(groups: RawGroups, centre: Array, spread: Array, noises: list[GroupMean], flexible: list[bool]) -> _Candidate:
    moves = bool(np.nanmax(spread) > np.nanmin(spread))
    candidates = [_Candidate(f, own > 0, f and moves) for f in flexible for own in range(len(noises))]
    candidates += [each._replace(spreads=True) for each in candidates if moves and not each.flexible]
    candidates.sort(key=lambda each: (each.flexible, sum(each)))
    count, folds = groups.moments.size.size, []
    chosen = lots(count) < _GROUPS / count
    for seed in range(repeats := 3 if count <= 2000 and groups.x.size <= 10**6 else 1):
        one, other = groups.halves(seed)
        if not seed:
            skew = _skew(one, other)
            trusted = len(noises) > 1 and skew < _SYMMETRIC
            candidates = [
                c for c in candidates if (not skew > _SKEWED if c.own_variances else not (trusted and c.flexible))
            ]
        both = chosen & (one.size > 0) & (other.size > 0) & np.isfinite(centre)
        for seen, held in ((one, other), (other, one)) if both.sum() >= 5 else ():
            folds.append(_fold(seen.take(both), held.take(both), centre[both], spread[both], noises, candidates))
    if not folds:
        return candidates[0]
    errors, usual, cautious = (np.concatenate(each, axis=-1) for each in zip(*folds, strict=True))
    best = 0
    for at in range(1, len(candidates)):
        gain = (errors[best] ** 2 - errors[at] ** 2) @ (0.5 / usual) / repeats
        error = math.sqrt((errors[best] - errors[at]) ** 2 @ (cautious / usual**2) / repeats)
        # Without skew, the groups' own variances are the right likelihood, and the pooled one must prove itself.
        due = trusted and candidates[at] == candidates[best]._replace(own_variances=True)
        best = at if gain > (_MARGIN + _ERRORS * error) * (-1 if due else 1) else best
    return candidates[best]


def _with_uncertainty(found: Estimate) -> Estimate:
    """One normal by maximum likelihood can have no width at all. This one allows for the error in both parameters."""
    rows, trends = found.source.gather(), found.trends
    centre, spread, *_ = trends.moves(rows)
    sigmas, chances = found.family.errors(rows)  # type: ignore[attr-defined]
    noise = np.exp((np.log(sigmas**2) * chances).sum(axis=0)) + trends.blur(rows)
    if len(rows) > _GROUPS and found.posterior.prior.std() ** 2 > 0.1 * np.median(noise):
        return found
    mean, variance, doubt = _one_normal((rows.x - trends.pivot - centre) / spread, noise / spread**2)
    width = math.sqrt(variance + doubt * (trends.covariance is None))
    prior = tidy(mixture(np.array([trends.pivot + mean]), np.ones(1), np.array([width]), NORMAL, "one normal"))
    return fitting.around(dataclasses.replace(found.posterior, prior=prior), found.source, found)


def estimate(
    groups: RawGroups, source_for: Callable[[GroupMean], Sample], request: fitting.Choices, options: Options
) -> Estimate:
    """The trends are found under the simplest candidate, and again under any that beats it."""
    noises = [each for each in (GroupMean.pooled(groups.moments), GroupMean.moderated(groups.moments)) if each]
    is_auto = options.auto

    def fit(candidate: _Candidate) -> Estimate:
        family, simple = noises[candidate.own_variances], is_auto and not candidate.flexible
        chosen = dataclasses.replace(options, prior="conjugate") if simple else options
        asked = request._replace(spreads=candidate.spreads or candidate.flexible)
        return fitting.estimate(family, source_for(family), asked, chosen)

    found = fit(first := _Candidate(spreads=True))
    centre, spread = found.source.per_row(lambda rows: np.column_stack(found.trends.moves(rows)[:2])).T
    flexible = [False, True] if is_auto else [options.prior != "conjugate"]
    best = _best(groups, centre, spread, noises, flexible)
    if best != first._replace(spreads=any("spread" in roles for roles in found.trends.mattered.values())):
        found = fit(best) if is_auto or best.own_variances or not best.flexible else found
    found = _with_uncertainty(found) if is_auto and not best.flexible else widened(found, options)
    note = f"{groups.x.size:,} observations; no candidate predicted held-out halves better than {best}"
    return dataclasses.replace(found, notes=(*found.notes, ("groups", note)))
