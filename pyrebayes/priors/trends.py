"""A prior that follows covariates.

An effect is 0, or else pivot + centre(z) + spread(z) * (u - pivot), with u from the rest of the prior. The log odds
of a 0 move too. Each of the three is a sum of functions of one covariate. For a rate, all this is on the log or logit
scale.

References
----------
Chen, J. (2022). Empirical Bayes when estimation precision predicts parameters. arXiv:2212.14444.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from pyrebayes.arrays import Array
from pyrebayes.inputs.columns import REAL
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Schema
from pyrebayes.native.threads import serial_blas
from pyrebayes.pickles import portable
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.covariates import Covariate
from pyrebayes.priors.mixtures import Mixtures
from pyrebayes.priors.prior import Prior, copies

CENTRE, SPREAD, NULLS = ROLES = "centre", "spread", "share of nulls"
#: For the fit's own rows: what leaving a row out of its categories adds to the `ROLES` and the centre's variance.
LEFT_OUT = ("own centre", "own spread", "own nulls", "own variance")


@portable
class Trend(NamedTuple):
    """One of the `ROLES` as a function of the covariates. `terms` pairs their names with coefficients."""

    terms: tuple[tuple[str, Array], ...] = ()
    constant: float = 0.0
    #: The least and greatest values that it may take, before the constant is added.
    bounds: tuple[float, float] = (-math.inf, math.inf)


class WithCovariates(Schema):
    """A likelihood's columns, and after them the covariates'."""

    def __init__(self, inner: Schema, covariates: tuple[Covariate, ...], more: tuple[str, ...] = ()) -> None:
        self.inner = inner
        names = [*(each.column for each in covariates if not each.implied), *more]
        self.columns = {**inner.columns, **dict.fromkeys(names, REAL)}

    def faults(self, rows: Rows) -> Any:
        return self.inner.faults(rows)

    def silent(self, rows: Rows) -> Any:
        return self.inner.silent(rows)

    def estimate(self, rows: Rows) -> Array:
        return self.inner.estimate(rows)


@portable
class Trends(NamedTuple):
    """The covariates that were tried, and a `Trend` for each of the `ROLES`. By default nothing moves."""

    covariates: tuple[Covariate, ...] = ()
    roles: tuple[Trend, ...] = (Trend(), Trend(), Trend())
    pivot: float = 0.0
    #: Of the centre's coefficients, with last those of a constant. It widens each row's prior.
    covariance: Array | None = None
    #: Covariates with many categories. Each name has its categories' means and then variances, a row for each role.
    random: tuple[tuple[str, Array], ...] = ()
    #: Each covariate's gain in held-out log-likelihood, and by role its effects' standard errors.
    gains: tuple[tuple[str, float], ...] = ()
    errors: tuple[tuple[str, int, Array], ...] = ()
    #: What the log spread gains for each unit of the centre. For rates, -0.5 keeps a gamma's rate or a beta's a + b.
    tie: float = 0.0

    @classmethod
    def saved(cls, covariates: Any, roles: Any, pivot: float, *rest: Any) -> Trends:
        """From the plain tuples of a file."""
        return cls(tuple(Covariate(*each) for each in covariates), tuple(Trend(*t) for t in roles), pivot, *rest)

    @property
    def mattered(self) -> dict[str, tuple[str, ...]]:
        """What each covariate moves, for those that move anything."""
        pairs = [(name, role) for role, trend in zip(ROLES, self.roles, strict=True) for name, _ in trend.terms]
        pairs += [(name, ROLES[at]) for name, each in self.random for at in range(3) if each[1, at].any()]
        return {name: tuple(role for other, role in pairs if other == name) for name, _ in pairs}

    def schema(self, likelihood: Schema) -> Schema:
        """The columns that a row needs."""
        named = any(not each.implied for each in self.covariates)
        return WithCovariates(likelihood, self.covariates, LEFT_OUT * bool(self.random)) if named else likelihood

    def _of_levels(self, rows: Rows, moment: int, role: int) -> Array:
        out = np.zeros(len(rows)) + rows.columns.get(LEFT_OUT[3 if moment else role], 0.0)
        for name, effects in self.random:
            out += effects[moment, role, np.asarray(rows[Covariate(name).column], np.intp)]
        return out

    def blur(self, rows: Rows) -> Array:
        """The variance in each row's centre that comes from its random effects."""
        return np.maximum(self._of_levels(rows, 1, 0), 0)

    @serial_blas
    def moves(self, rows: Rows) -> tuple[Array, Array, Array, Array]:
        """Each row's centre, spread and change in the log odds of a null, and the centre's standard error."""
        used = {name for trend in self.roles for name, _ in trend.terms}
        curved = {name for trend in self.roles for name, slopes in trend.terms if slopes[1:].any()}
        bases = {e.name: e.basis(e.values(rows), e.name in curved) for e in self.covariates if e.name in used}

        def summed(terms: tuple[tuple[str, Array], ...]) -> Array:
            return sum((bases[name].dot(slopes[: bases[name].shape[1]]) for name, slopes in terms), np.zeros(len(rows)))

        centre, log_spread, odds = (
            constant + np.clip(summed(terms), *bounds) for terms, constant, bounds in self.roles
        )
        if self.random:
            centre, log_spread, odds = (
                v + self._of_levels(rows, 0, at) for at, v in enumerate([centre, log_spread, odds])
            )
        variance = self.blur(rows)
        if self.covariance is not None:
            blocks = [*(bases[name] for name, _ in self.roles[0].terms), np.ones((len(rows), 1))]
            starts = np.cumsum([0, *(slopes.size for _, slopes in self.roles[0].terms)])
            kept = np.concatenate([at + np.arange(block.shape[1]) for block, at in zip(blocks, starts, strict=True)])
            edges = np.cumsum([block.shape[1] for block in blocks])[:-1]
            parts = np.split(self.covariance[kept[:, None], kept], edges)
            product = sum((part.T @ block.T).T for block, part in zip(blocks, parts, strict=True))
            for block, part in zip(blocks, np.split(product, edges, axis=1), strict=True):
                variance += (block * part).sum(axis=1)
        return centre, np.exp(log_spread + self.tie * np.clip(centre, -8, 8)), odds, np.sqrt(np.maximum(variance, 0))

    @np.errstate(all="ignore")
    def priors(self, prior: Prior, rows: Rows) -> Mixtures:
        """Each row's own prior, or one column for all. Where it moves, its only atom is the null."""
        each = copies(prior, 1)
        if not self.mattered or each.bumps is None:
            return each
        (centre, spread, odds, error), (shape, centres, widths, masses) = self.moves(rows), each.bumps
        odds = odds + logit(prior.null_mass)
        moved = shape.moved(centres, widths, self.pivot, centre, spread, error)
        bumps = Bumps.of(shape, *moved, masses / masses.sum() * expit(-odds))
        return Mixtures(each.atoms, expit(odds)[None][: len(each.atoms)], bumps)
