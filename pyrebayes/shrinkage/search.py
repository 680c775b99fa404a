"""Which covariates matter. They come in one at a time, each only if it raises held-out likelihood."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import expit, logit

from pyrebayes.arrays import Array
from pyrebayes.engine import Estimate
from pyrebayes.engine.continuous import observations
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.native.threads import ordered_map
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.covariates import LOG_SE
from pyrebayes.priors.normal import typical_errors
from pyrebayes.priors.posterior import Posterior, RowPosteriors
from pyrebayes.priors.prior import mixture, quantiles, tidy
from pyrebayes.priors.trends import CENTRE, Trend, Trends
from pyrebayes.shrinkage.all_levels import on_all_rows, rows_for
from pyrebayes.shrinkage.carried_noise import Leak
from pyrebayes.shrinkage.design import DesignMatrix
from pyrebayes.shrinkage.levels import Levels, fit_levels
from pyrebayes.shrinkage.normal_model import NormalModel
from pyrebayes.shrinkage.regression import (
    ANY_SHAPE,
    HURDLE,
    MANY,
    ONE_PEAK,
    Block,
    Regression,
    WorkingModel,
    evidence,
    regress,
)
from pyrebayes.shrinkage.reporting import contrasts
from pyrebayes.shrinkage.standardising import Plan
from pyrebayes.shrinkage.subsampling import subsample, without_constants

#: The held-out log-likelihood that a covariate must add. Noise alone adds this much under one time in a hundred.
_MARGIN = 3.0
#: Moving the centre where most effects are null needs this much more, since a mistake then invents discoveries.
_NULL_MARGIN = 3.0
#: What the freer of the two working priors must add to the log-likelihood.
_SHAPE_MARGIN = 4.0
#: Where trends leave under this share of many rows null, and those do not earn their place, no other shape or trend is
#: tried with a null. A round figure.
_TRACE = 0.02
#: Covariates are chosen and their trends fitted on about this many rows at most. The prior is fitted on all.
_SEARCH_ROWS = 50_000

_log_marginal = operator.attrgetter("log_marginal")


def _residuals(model: Posterior, rows: Rows, error: float) -> Array:
    """How far each row's posterior is from its prior in centre, spread and being null: a column for each.

    A posterior probability averages to the prior one. So if the model is right, no covariate predicts these.
    """
    trends, fitted = model.trends, model.prior
    null = (fitted.centres == 0) & (fitted.widths == 0) & (fitted.null_mass < 1)
    prior = tidy(
        mixture(fitted.centres, fitted.masses, np.where(null, 0, np.hypot(fitted.widths, 1e-3 * error)), NORMAL)
    )
    alive = tidy(mixture(prior.centres, prior.masses * (prior.widths > 0), prior.widths, NORMAL))
    marks = quantiles(alive, 0.1, 0.5, 0.9)

    def statistic(posteriors: RowPosteriors) -> Array:
        before = trends.priors(prior, posteriors.rows)
        after, was = cast(Bumps, posteriors.bumps), cast(Bumps, before.bumps)
        centre, spread = trends.moves(posteriors.rows)[:2] if trends.mattered else (0.0, 1.0)
        now, then = after.probabilities.sum(axis=0), was.probabilities.sum(axis=0)
        low, middle, high = (
            after.tail(t) - was.tail(t) * now / then
            for t in (trends.pivot + centre + spread * (mark - trends.pivot) for mark in marks)
        )
        return np.column_stack([low + middle + high, low - high, now - then])

    return np.nan_to_num(dataclasses.replace(model, prior=prior).evaluate(statistic, rows))


def _promise(block: Block, residuals: Array, counts: Array) -> float:
    """The most evidence, by a score test, that the block's covariate predicts any residual; infinite if it is kept."""
    best, design, residuals = 0.0, DesignMatrix([block.basis]), residuals.T[np.abs(residuals).max(axis=0) > 1e-9]
    if block.kept or not len(residuals):
        return math.inf if block.kept else best
    pulls = counts * residuals
    weights = pulls * residuals
    sums = design.sums(pulls), pulls.sum(axis=1), design.sums(weights), weights.sum(axis=1), design.grams(weights)
    for score, pull, link, weight, gram in zip(*sums, strict=True):
        left, information = score - link * pull / weight, gram - np.outer(link, link) / weight
        best = max(best, *(evidence(left * part, information * np.outer(part, part))[0] for part in block.parts))
    return best


class Choices(NamedTuple):
    """The caller's choices. The covariates that are `tried` have only their names and categories."""

    tried: Trends
    errors: str = "independent"
    follow_se: bool | str = "auto"
    keep: tuple[str, ...] = ()
    nulls: bool = True
    #: Whether the prior's spread may follow the covariates.
    spreads: bool = True


class TrendSearch:
    """Chooses the trends on some of the rows, and fits the prior that goes with them on all."""

    #: log se seemed to matter, and was left out because it may carry the estimates' own noise.
    refused_se = False
    planned: type[Plan] = Plan

    def __init__(self, family: Any, source: Indexed, request: Choices, options: Options) -> None:
        self.source, self.options, self.kind = source, options, "auto" if options.npmle else options.prior
        self.request, covariates = request, request.tried.covariates
        self.some = subsample(source, _SEARCH_ROWS // (3 if getattr(family, "estimated", True) else 1), covariates)
        self.some = without_constants(self.some)
        self.rows = self._counted(self.some)
        trends = Trends(tuple(each.placed(self.rows) for each in covariates))
        self.base = self.planned(family, trends=trends, nulls=request.nulls)
        self.covariates = {each.name: each for each in trends.covariates if each.varies}
        for name in set(request.keep) - self.covariates.keys():
            raise ValueError(f"keep names {name!r}, which is the same in every row and so can move nothing")
        #: The covariates that showed enough promise to be fitted, and what those that were judged gained.
        self.tried: list[str] = []
        self.gains: dict[str, float] = {}
        #: The blocks whose trends left only a trace of the nulls.
        self._dispelling: set[int] = set()
        self._regressions: dict[tuple[str, ...], tuple[Regression, bool]] = {}
        self._plain = functools.cache(functools.partial(self.base.fit, source, options))
        self.null_share = self.plain_null_share()
        self.anchored = self.null_share > 0.01 or self.kind == "sparse"

    @property
    def plain(self) -> Estimate:
        """The fit with no trends."""
        return self._plain()

    def plain_null_share(self) -> float:
        return self.plain.posterior.prior.null_mass

    def _counted(self, some: Indexed) -> Rows:
        """Its rows, whose weights are the numbers of observations that they stand for."""
        rows, source = some.gather(), self.source
        return rows.weighted(
            rows.mass * (observations(source) / source.counted * (some.weight_unit / source.weight_unit))
        )

    @functools.cached_property
    def errors(self) -> tuple[Array, Array]:
        return self.base.family.errors(self.rows)

    @functools.cached_property
    def typical(self) -> Array:
        return typical_errors(*self.errors)

    @functools.cached_property
    def model(self) -> NormalModel:
        return NormalModel(self.rows.x, *self.errors, self.rows.mass)

    @functools.cached_property
    def error(self) -> float:
        return float(np.quantile(self.typical, 0.01))

    @functools.cached_property
    def blocks(self) -> dict[str, Block]:
        bases = {name: each.basis(each.values(self.rows)) for name, each in self.covariates.items() if not each.many}
        return {n: Block(b, self.covariates[n].parts(b.shape[1]), n in self.request.keep) for n, b in bases.items()}

    def working(self, rows: Rows, anchored: bool, shape: Array) -> WorkingModel:
        if rows is self.rows:
            return self.model.under(anchored, shape)
        typical = typical_errors(*self.base.family.errors(rows))[None]
        return NormalModel(rows.x, typical, np.ones_like(typical), rows.mass).under(anchored, shape)

    def regression(self, blocks: Sequence[Block]) -> tuple[Regression, bool]:
        """The best of the working priors, and whether it has a null."""

        def fitted(anchored: bool, shape: Array) -> Regression:
            return regress(
                self.working(self.rows, anchored, shape), blocks, self.kind == "sparse", self.request.spreads
            )

        def wins(free: Regression) -> bool:
            return free.score > found.score - math.log(self.rows.mass.sum())

        if self._dispelling and self._dispelling <= set(map(id, blocks)):
            return fitted(False, ONE_PEAK), False
        found = fitted(self.anchored, ONE_PEAK)
        sets_null_apart = found.moves(0) or found.moves(2)
        if self.kind == "sparse" or not (self.anchored and sets_null_apart):
            return found, self.anchored
        if len(self.rows) > MANY and found.null_share < _TRACE and wins(free := fitted(False, ONE_PEAK)):
            self._dispelling = set(map(id, blocks))
            return free, False
        # The null's share will be read from this fit, where it would stand in for any skew or second peak.
        shaped = fitted(True, ANY_SHAPE)
        found = shaped if shaped.score > found.score + _SHAPE_MARGIN else found
        # A trend can be what made effects near 0 look like nulls. A minority of them must then earn its place.
        if np.median(found.fitted[2]) < -0.5 and wins(
            free := fitted(False, ANY_SHAPE if found is shaped else ONE_PEAK)
        ):
            return free, False
        return found, True

    def regression_on(self, names: Sequence[str]) -> tuple[Regression, bool]:
        if (key := tuple(names)) not in self._regressions:
            self._regressions[key] = self.regression([self.blocks[name] for name in names])
        return self._regressions[key]

    def stays_about_null(self, centre: float, spread: float) -> bool:
        """Whether a spread that moves may be measured from 0."""
        return self.anchored and abs(centre) < spread

    def plan(self, names: Sequence[str]) -> tuple[Plan, float]:
        """The trend in these covariates, and its effective number of coefficients."""
        found, anchored = self.regression_on(names)
        moved, levels = self._trends(names, found, anchored)
        centre, spread, nulls = (trend.terms for trend in moved.roles)
        if not centre and not nulls and self.stays_about_null(levels[0] * bool(spread), math.exp(levels[1])):
            still = moved._replace(pivot=0.0, covariance=None, roles=(*moved.roles[:2], Trend()))
            return self.base._replace(trends=still, sliver=1e-6 * self.error), found.cost
        return self._set_apart(moved, levels, found.shape), found.cost

    def _trends(self, names: Sequence[str], found: Regression, anchored: bool) -> tuple[Trends, Array]:
        """The trends, and their levels: the usual centre and log spread, and the log odds of the share of nulls."""
        levels, trends, errors = np.average(found.fitted, axis=1, weights=self.rows.mass), [], []
        for role, (*slopes, _) in enumerate(found.slopes):
            terms = tuple((name, each) for name, each in zip(names, slopes, strict=True) if each.any())
            values = sum((self.blocks[name].basis @ each for name, each in terms), np.zeros(len(self.rows)))
            bounds = (values.min(), values.max()) if role else (-math.inf, math.inf)
            trends.append(Trend(terms, -float(np.average(values, weights=self.rows.mass)), bounds))
            for name, _ in terms:
                matrix, covariance = contrasts(self.covariates[name]), found.covariances[role][names.index(name)]
                errors.append((name, role, np.sqrt(np.einsum("ij,ij->i", matrix @ covariance, matrix))))
        used = np.concatenate([np.full(each.size, each.any()) for each in found.slopes[0][:-1]] + [[True]])
        null = float(np.average(expit(found.fitted[2]), weights=self.rows.mass)) * anchored
        if 0 < null < 1:  # so that each row's odds are the regression's, about those of the mean share
            trends[2] = trends[2]._replace(constant=float(trends[2].constant + levels[2] - logit(null)))
        moved = Trends(
            self.base.trends.covariates, tuple(trends), float(levels[0]), found.covariance[np.ix_(used, used)]
        )
        return moved._replace(errors=tuple(errors), tie=found.tie), np.r_[levels[:2], logit(null)]

    def _set_apart(self, trends: Trends, levels: Array, shape: Array) -> Plan:
        """The plan whose null has the share of the working prior."""
        bump, null = self.base.family.bump, expit(levels[2])
        places, widths = shape[:2] * math.exp(levels[1])
        centres = bump.at_line(levels[0] + places)
        parts = np.r_[0, centres], np.r_[null, (1 - null) * shape[2]], np.r_[0, widths * bump.stretch(centres)]
        return self.base._replace(
            trends=trends, working=tidy(mixture(*parts, bump)), sliver=1e-6 * self.error
        ).settled()

    def judge(self, plan: Plan) -> tuple[Estimate | None, float]:
        """The plan's fit, and its log-likelihood less what the prior gains on its own rows over held-out ones."""
        final = self.some is self.source and not self.options.npmle
        if final and plan is self.base:
            found = self.plain
        else:
            found = plan.fit(self.some, self.options if final else Options(prior=self.kind))
        nodes = cast(Rows, found.rows)
        inside = observations(found.source) * nodes.mass @ found.posterior.evaluate(_log_marginal, nodes)
        logs = plan.model(found.posterior.prior).evaluate(_log_marginal, self.rows)
        return found, float(self.rows.mass @ logs - inside) + cast(float, found.held_out)

    def residuals(self, plan: Plan, found: Estimate | None) -> Array:
        return _residuals(plan.model((found or self.plain).posterior.prior), self.rows, self.error)

    def leak(self, name: str) -> Leak:
        covariate = self.covariates[name]
        return Leak(self.rows.x, self.typical, covariate.values(self.rows), covariate.knots is None)

    def _forward(self) -> tuple[Plan, Estimate | None]:
        """Those that are kept come in first, and then the others by their promise."""
        plan, score, follow_se = self.base, None, self.request.follow_se
        found: Estimate | None = None
        names, sparse = list(self.blocks) if isinstance(self.kind, str) else [], self.null_share > 0.5
        waiting = [name for name in names if follow_se or not self.covariates[name].implied]
        while waiting:
            residuals = self.residuals(plan, found)
            promise = functools.partial(_promise, residuals=residuals, counts=self.rows.mass)
            each = ordered_map if len(self.rows) > MANY else map
            promises = dict(zip(waiting, each(promise, [self.blocks[name] for name in waiting]), strict=True))
            waiting.sort(key=lambda name: -promises[name])
            while waiting and promises[waiting[0]] > 0.8 * HURDLE:
                trial, cost = self.plan([*plan.trends.mattered, name := waiting.pop(0)])
                self.tried.append(name)
                if name not in trial.trends.mattered:
                    continue
                kept, roles = name in self.request.keep, trial.trends.mattered[name]
                if name == LOG_SE and follow_se == "auto" and not kept and self.leak(name).in_se(CENTRE in roles):
                    self.refused_se = True
                    continue
                score = self.judge(plan)[1] if score is None else score
                candidate, height = self.judge(trial)
                risky = sparse and trial.trends.roles[0].terms and not plan.trends.roles[0].terms
                self.gains[name] = height - cost - score
                if kept or self.gains[name] > _MARGIN + _NULL_MARGIN * bool(risky):
                    plan, found, score = trial, candidate, height - cost
                    break
            else:
                break
        return plan, found if self.some is self.source and not self.options.npmle else None

    def _with_levels(self, plan: Plan) -> Plan:
        """Adds the covariates that have many categories. Each row then carries what is its own."""
        many = [each for each in self.covariates.values() if each.many]
        if not many or not isinstance(self.kind, str):
            return plan
        some = rows_for(self.source, many)
        names, rows, keep = list(plan.trends.mattered), self._counted(some), self.request.keep
        found, had_null = self.regression_on(names)
        trends, levels = self._trends(names, found, had_null)
        trends = trends._replace(tie=0.0)
        centre, spread, odds, _ = trends.moves(rows)
        usual = np.nan_to_num(levels, neginf=0.0)
        start = usual[:, None] + [centre, np.log(spread), odds]
        codes = [(e.values(rows).astype(np.intp), len(e.levels or ()), e.name in keep) for e in many]

        def fitted(anchored: bool) -> Levels:
            free = [self.kind != "sparse", self.request.spreads, anchored]
            return fit_levels(self.working(rows, anchored, found.shape), start, codes, np.flatnonzero(free).tolist())

        best = fitted(had_null)
        gain, shifted = best.gain, levels + best.shifts
        if had_null and self.kind != "sparse" and shifted[2] < -0.5:  # as in `regression`
            free = fitted(False)
            if free.height > best.height - math.log(rows.mass.sum()):
                best, shifted = free, np.r_[(levels + free.shifts)[:2], -math.inf]
        random = [each.name for each, effects in zip(many, best.effects, strict=True) if effects.any()]
        self.gains |= dict.fromkeys(random, gain)
        if not random or not (gain > _MARGIN or any(name in keep for name in random)):
            return plan
        trends, self.source = on_all_rows(self.source, some, many, best, self.base.family, trends, usual)
        shape = np.vstack([found.shape[:2], best.model.masses])
        return self._set_apart(trends._replace(pivot=float(shifted[0])), shifted, shape)

    def best(self) -> tuple[Plan, Estimate]:
        """The plan, and the prior of all the rows under it."""
        simple, found = self._forward()
        plan = self._with_levels(simple)
        if found is None or plan is not simple:
            found = self.plain if plan is self.base else plan.fit(self.source, self.options)
        return plan._replace(trends=plan.trends._replace(gains=tuple(self.gains.items()))), found
