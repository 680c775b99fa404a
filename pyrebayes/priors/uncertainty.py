"""The error in a fitted prior, as a posterior over priors near it.

A nearby prior has another spread tau, and may be shifted, blurred, tilted, have another share of nulls, or follow
covariates more or less strongly. Tau is flat a priori and is integrated on a grid, since its likelihood is far from
normal where effects are weak. Given tau, the other moves have normal priors and Laplace's approximation.

References
----------
Morris, C. N. (1983). Parametric empirical Bayes inference: theory and applications. Journal of the American
Statistical Association 78, 47-55.

Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent Gaussian models by using
integrated nested Laplace approximations. Journal of the Royal Statistical Society B 71, 319-392.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit, logit, ndtri, softmax

from pyrebayes.arrays import Array, weighted_quantiles
from pyrebayes.families.shapes import NORMAL, SHAPES, Shape
from pyrebayes.inputs.rows import Rows
from pyrebayes.pickles import portable
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.prior import Prior, copies, mixture, tidy
from pyrebayes.priors.trends import Trend, Trends

#: The prior standard deviations of the blur, of the two tilts and of the nulls' log odds. Round figures: each is a
#: change of shape that a hundred rows could hardly rule out.
_SIZES = (0.4, 0.7, 0.7, 1.0)
#: The same for the log of a trend's strength. A round figure: a trend was kept only if it was known about this well.
_TREND_SIZE = 0.4
#: The step of differences, as a share of a move's size. Quadrature's nine digits leave five in a second difference.
_STEP = 0.02
#: The grid of tau reaches this many standard errors of tau**2 to each side, where a normal has lost 10 in its log.
_REACH = 4.5
#: Intervals are left alone if tau's standard error is under this share of it. They would change by under 1%.
_KNOWN = 0.07
#: With fewer coefficients a row than this, a trend absorbs too little of the spread to matter. A round figure.
_MANY = 0.05
#: The log odds, before the rows are seen, that seeming nulls are small effects. The fitted prior has the advantage of
#: several parameters. Tuned on 100 rows whose effects are N(0, 1/4), for the cover of 90% intervals.
_NO_NULLS = 3.0


@portable
class AveragedPrior(NamedTuple):
    """A prior averaged over its own error."""

    #: Its centres, masses and widths.
    components: Array
    #: The mean centre and width of the fitted prior, by which an edited one is told from it.
    mark: Array

    def around(self, prior: Prior) -> Prior | None:
        """The average, if this is the prior that it was made for."""
        if prior.shape is None or not np.allclose(_mark(prior), self.mark, 1e-9, 1e-9 * self.mark[1]):
            return None
        centres, masses, widths = self.components
        return mixture(centres, masses, widths, SHAPES[prior.shape])


def _mark(prior: Prior) -> Array:
    return np.array([prior.centres, prior.widths]) @ prior.masses


class Draws(NamedTuple):
    """Models whose priors are drawn from their posterior."""

    models: list[Posterior]
    #: Twice the log-likelihood that is lost if the effects do not differ at all.
    evidence_of_spread: float = math.inf


def is_movable(model: Posterior) -> bool:
    """Whether the rows' marginal densities under another prior would be its likelihood."""
    alone, cut = model.null is not None and model.null.weight is None, bool(model.family.min_z)
    return not alone and not cut and (model.prior.shape is not None or model.family.bump is not None)


def _stronger(trend: Trend, factor: float) -> Trend:
    terms = tuple((name, factor * slopes) for name, slopes in trend.terms)
    low, high = trend.bounds
    return trend._replace(terms=terms, constant=factor * trend.constant, bounds=(factor * low, factor * high))


def _absorbed(trends: Trends, rows: Rows) -> float:
    """The part of tau that a centre with many coefficients takes for its own, as in restricted maximum likelihood."""
    if trends.covariance is None or trends.random or len(trends.covariance) < _MANY * rows.mass.sum():
        return 0.0
    _, spread, _, error = trends.moves(rows)
    return math.sqrt(np.average((error / spread) ** 2, weights=rows.mass))


def _logs(model: Posterior, rows: Rows) -> Array:
    return dataclasses.replace(model, null=None).evaluate(operator.attrgetter("log_marginal"), rows)


class Neighbours:
    """The priors near a fitted one, and their likelihood. The rows' weights are counts of observations.

    Unless the rows are `whole`, their log-likelihood would be mostly sampling error. It is then replaced by its mean
    under the fitted prior, which to second order is -sum_i d_i**2 / 2, where d_i is row i's log-likelihood ratio.
    """

    @np.errstate(all="ignore")
    def __init__(self, model: Posterior, rows: Rows, whole: bool) -> None:
        prior, self.model, self.rows = model.prior, dataclasses.replace(model, null=None), rows
        shape = self.shape = SHAPES[prior.shape] if prior.shape else cast(Shape, model.family.bump)
        self.trending = [role for role, trend in enumerate(model.trends.roles) if trend.terms]
        moves = (prior.widths > 0) | (prior.shape is None)
        self.null = float(prior.masses[~moves].sum())
        self.masses = prior.masses[moves] / prior.masses[moves].sum()
        #: The greatest tau worth trying: about the range of the data's bulk, or a factor of 20 for a rate.
        self.most = 3.0
        if shape is NORMAL:
            low, high = weighted_quantiles(model.family.estimate(rows), rows.mass, 0.1, 0.9)
            self.most = 2 * float(high - low + weighted_quantiles(model.family.peak_width(rows), rows.mass, 0.5)[0])
        centres = shape.at_line(shape.to_line(prior.centres[moves]))
        self.places, self.sizes = shape.to_line(centres), prior.widths[moves] / shape.stretch(centres)
        self.sizes = np.where(self.sizes > 0, self.sizes, 1e-3 * self.most)
        # A far bump must not set the scale, nor be moved far.
        offsets = self.places - weighted_quantiles(self.places, self.masses, 0.5)
        limit = 3 * weighted_quantiles(np.hypot(offsets, self.sizes), self.masses, 0.8)
        offsets, self.cores = np.clip(offsets, -limit, limit), np.minimum(self.sizes, limit)
        self.offsets = offsets - self.masses @ offsets
        self.tau = float(np.hypot.reduce(np.sqrt(self.masses) * np.hypot(self.offsets, self.cores)))
        self.absorbed = _absorbed(model.trends, rows)
        self.whole = whole and not self.absorbed
        self.fitted = _logs(self.moved(self.tau), rows)

    def prior(
        self,
        tau: float,
        shift: float = 0.0,
        blur: float = 0.0,
        skew: float = 0.0,
        tails: float = 0.0,
        odds: float = 0.0,
    ) -> Prior:
        """The fitted prior, moved on the line that its shape maps to. Only `shift` and `tau` change its moments."""
        shape, far = self.shape, np.hypot(self.offsets, self.cores) / self.tau
        masses = self.masses * np.exp(skew * np.tanh(self.offsets / self.tau) + tails * np.tanh(far - 1))
        masses /= masses.sum()
        offsets = self.offsets - masses @ self.offsets
        ratio = tau / np.hypot.reduce(np.sqrt(masses) * np.hypot(offsets, math.exp(blur) * self.cores))
        centres = shape.at_line(self.places + (ratio * offsets - self.offsets) + shift)
        sizes = self.sizes * np.sqrt(1 + ((ratio * math.exp(blur)) ** 2 - 1) * (self.cores / self.sizes) ** 2)
        if shape.name == "inverse gamma":  # wider ones have no variance
            sizes = np.minimum(sizes, np.maximum(self.sizes, 0.7))
        null = expit(logit(self.null) + odds)
        parts = centres, masses * (1 - null), sizes * shape.stretch(centres)
        if not self.null:
            return mixture(*parts, shape)
        return mixture(np.append(0.0, parts[0]), np.append(null, parts[1]), np.append(0.0, parts[2]), shape)

    def moved(self, tau: float, *moves: float) -> Posterior:
        """The moves are those of `prior`, and then the log strength of each trend."""
        roles, own = list(self.model.trends.roles), len(_SIZES) + 1
        for role, move in zip(self.trending, moves[own:], strict=False):
            roles[role] = _stronger(roles[role], math.exp(move))
        trends = self.model.trends._replace(roles=tuple(roles))
        return dataclasses.replace(self.model, prior=self.prior(tau, *moves[:own]), trends=trends)

    @np.errstate(invalid="ignore")
    def _ratios(self, tau: float, *moves: float) -> Array:
        return np.nan_to_num(_logs(self.moved(tau, *moves), self.rows) - self.fitted, posinf=0.0, neginf=-1e3)

    @functools.cached_property
    def error(self) -> float:
        """The standard error of (tau / fitted tau)**2."""
        information = self.rows.mass @ (self._ratios(self.tau * math.sqrt(1 + _STEP)) / _STEP) ** 2
        return 1 / math.sqrt(max(float(information), 1e-300))

    def _edges(self, error: float, count: int) -> Array:
        low, high = (self.tau * math.sqrt(max(1 + side * _REACH * error, 0)) for side in (-1, 1))
        return np.linspace(low, min(high, max(2 * self.tau, self.most)), count + 1)

    def _height(self, ratios: Array) -> float:
        return float(self.rows.mass @ (ratios if self.whole else -(ratios**2) / 2))

    def pair(self) -> list[Prior]:
        """A rule of two points for the average over tau. Widths gain 1 / sqrt(n), for the error in the shape."""
        edges = self._edges(self.error, 4)
        taus = (edges[1:] + edges[:-1]) / 2 / self.tau
        chances = softmax([self._height(self._ratios(tau * self.tau)) for tau in taus])
        mean = chances @ taus
        sd = math.sqrt(chances @ (taus - mean) ** 2)
        pair = (self.prior(math.hypot(self.tau * tau, self.absorbed)) for tau in (max(mean - sd, taus[0]), mean + sd))
        gain = 1 + max(self.rows.mass.sum(), 25) ** -0.5
        return [mixture(each.centres, each.masses, gain * each.widths, self.shape) for each in pair]

    def _given(self, tau: float) -> tuple[float, Array, Array]:
        """The log marginal likelihood of tau, and the mean and a root of the covariance of the other moves."""
        counts, ratios = self.rows.mass, self._ratios(tau)
        sizes = np.r_[math.hypot(tau, self.most / math.sqrt(counts.sum())), _SIZES, [_TREND_SIZE] * len(self.trending)]
        slopes = np.array([self._ratios(tau, *move) - ratios for move in np.diag(_STEP * sizes)]) / _STEP
        back = (ratios - self._ratios(tau, -_STEP * sizes[0])) / _STEP
        bend, slopes[0] = counts @ (back - slopes[0]) / _STEP, (back + slopes[0]) / 2
        information = (slopes * counts) @ slopes.T
        # The scores' squares understate what rows know of the centre if they vary less than their errors.
        information[0, 0] = max(information[0, 0], bend)
        values, vectors = np.linalg.eigh(information)
        root = vectors / np.sqrt(np.maximum(values, 0) + 1)
        score = slopes @ (counts if self.whole else -counts * ratios)
        # Trends were fitted with a penalty, which their own scores would undo.
        score[len(_SIZES) + 1 :] = slopes[len(_SIZES) + 1 :] @ (-counts * ratios)
        score = root.T @ score
        # The shift's prior is meant to be flat, so its size does not count against a large tau.
        volume = math.log(sizes[0] / self.tau) - np.log1p(np.maximum(values, 0)).sum() / 2
        return self._height(ratios) + score @ score / 2 + volume, sizes * (root @ score), sizes[:, None] * root

    def draws(self, generator: np.random.Generator, count: int) -> Draws:
        """A Latin hypercube sample."""
        edges = self._edges(1.5 * self.error, 9 if self.model.integrated else 17)
        heights, means, roots = map(np.array, zip(*map(self._given, (edges[1:] + edges[:-1]) / 2), strict=True))
        levels = (np.arange(count) + 0.5) / count
        taus = np.interp(levels, np.append(0, np.cumsum(softmax(heights))), edges)
        normals = generator.permuted(np.tile(ndtri(levels), (means.shape[1], 1)), axis=1).T
        cells = np.clip(np.searchsorted(edges, taus) - 1, 0, len(heights) - 1)
        moves = means[cells] + np.einsum("bjk,bk->bj", roots[cells], normals)
        evidence = math.inf if edges[0] or self.model.trends.mattered else 2 * (heights.max() - heights[0])
        taus = np.hypot(taus, self.absorbed)
        return Draws([self.moved(tau, *move) for tau, move in zip(taus, moves, strict=True)], evidence)


def _without_nulls(model: Posterior, rows: Rows) -> tuple[Posterior, float]:
    """One normal in place of a prior that has nulls, and its chance. Weak effects cannot be told from nulls."""
    prior = model.prior
    if not prior.null_mass or prior.shape != NORMAL.name:
        return model, 0.0
    each = copies(prior, 1)
    normal = mixture(each.mean(), np.ones(1), each.sd(), NORMAL)
    other = dataclasses.replace(model, prior=normal)
    gain = rows.mass @ (_logs(other, rows) - _logs(model, rows))
    return other, float(expit(np.nan_to_num(gain, nan=-math.inf) + _NO_NULLS))


def predictive(model: Posterior, rows: Rows, some: Rows) -> AveragedPrior | None:
    """None if the prior is as good as known. `some` stand for the `rows`, and both count observations."""
    if (near := Neighbours(model, some, False)).error < 2 * _KNOWN and not near.absorbed:
        return None
    other, chance = _without_nulls(model, rows)
    parts = [(1 - chance, prior) for prior in near.pair()]
    parts += [(chance, prior) for prior in Neighbours(other, some, False).pair()] if chance > 0.01 else []
    centres, masses, widths = np.hstack([[each.centres, share * each.masses, each.widths] for share, each in parts])
    prior = tidy(mixture(centres, masses, widths, near.shape))
    return AveragedPrior(np.array([prior.centres, prior.masses, prior.widths]), _mark(model.prior))


def draws(model: Posterior, rows: Rows, whole: bool, generator: np.random.Generator, count: int) -> Draws:
    """`count` models, in random order. The other arguments are those of `Neighbours`."""
    other, chance = _without_nulls(model, rows) if whole else (model, 0.0)
    sizes = count - round(chance * count), round(chance * count)
    parts = [Neighbours(m, rows, whole).draws(generator, k) for m, k in zip((model, other), sizes, strict=True) if k]
    models = [each for part in parts for each in part.models]
    return Draws([models[at] for at in generator.permutation(count)], min(part.evidence_of_spread for part in parts))
