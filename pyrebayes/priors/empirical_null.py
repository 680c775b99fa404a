"""Bayes' rule where rows share their errors, so that the nulls' z-scores are not standard normal.

The model has an estimated null and only large effects: whatever is too small to stand out counts as noise.

References
----------
Efron, B. (2007). Correlation and large-scale simultaneous significance testing. Journal of the American Statistical
Association 102, 93-103.

Sun, L. and Stephens, M. (2018). Solving the empirical Bayes normal means problem with correlated noise.
arXiv:1812.07488.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.rows import Rows
from pyrebayes.native import kernels
from pyrebayes.pickles import portable
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.mixtures import Mixtures
from pyrebayes.priors.normal import Noisy, typical_errors
from pyrebayes.priors.prior import Prior, mixture
from pyrebayes.priors.trends import Trends

LOG_ROOT = 0.5 * math.log(2 * math.pi)


class Scores(NamedTuple):
    """Rows with normal errors, as they look if their effects are 0."""

    x: Array
    #: As `Family.normal_errors` gives them.
    sigmas: Array
    chances: Array | None
    #: One standard error for each row.
    typical: Array
    #: The standard normal score that has the row's p-value, and the log of its slope in x.
    z: Array
    log_slope: Array

    @classmethod
    def of(cls, family: Family, rows: Rows) -> Scores:
        return cls.with_errors(rows.x, *cast(tuple[Array, Any], family.normal_errors(rows)))

    @classmethod
    @np.errstate(all="ignore")
    def with_errors(cls, x: Array, sigmas: Array, chances: Array | None) -> Scores:
        if chances is None:
            typical = np.broadcast_to(sigmas[0], x.size)
            return cls(x, sigmas, None, typical, np.clip(x / typical, -1e6, 1e6), -np.log(typical))
        typical, far, zero = typical_errors(sigmas, chances), np.abs(x) / sigmas, np.zeros((1, 1))
        far *= np.minimum(30 / far.min(axis=0), 1)  # beyond this, tails underflow
        z = -special.ndtri(kernels.normal_tails(zero, far, np.ones((len(far), 1)), chances, False))
        slope = np.einsum("ji,ji->i", np.exp(0.5 * (z**2 - far**2)) / sigmas, chances)
        return cls(x, sigmas, chances, typical, np.sign(x) * z, np.log(slope))

    def under(self, bumps: Bumps, shift: float = 0.0, spread: float = 1.0) -> tuple[Bumps, Array]:
        """The posteriors and log marginal densities under these effects, with errors that are shifted and widened."""
        x = self.x - shift * np.nan_to_num(self.typical, posinf=0.0) if shift else self.x
        noisy = Noisy.of(x, self.sigmas * spread, self.chances)
        _, after, log_marginal = noisy.update(Mixtures(np.empty((0, 1)), np.empty((0, 1)), bumps))
        return cast(Bumps, after), log_marginal


def skew_normal(z: Array, location: Array, scale: Array, slant: Array) -> Array:
    """The log density of 2 phi(y) Phi(slant y) / scale, where y = (z - location) / scale: a row for each."""
    y = (z - location[:, None]) / scale[:, None]
    logs = y * y
    logs *= -0.5
    logs -= np.log(scale)[:, None] + LOG_ROOT
    for at in np.flatnonzero(slant):
        logs[at] += special.log_ndtr(slant[at] * y[at]) + math.log(2)
    return logs


def bands(typical: Array, middle: float, width: float) -> Array:
    """How far each row is precise, middling and imprecise: Bernstein's quadratics in about the rank of its error."""
    rank = special.expit(1.7 * (np.log(typical) - middle) / width)
    return np.array([(1 - rank) ** 2, 2 * rank * (1 - rank), rank**2])


@portable
class EstimatedNull(NamedTuple):
    """The fitted model, and how far it is believed."""

    #: The location, scale and slant of the skew normals that make up the null, a column each.
    shapes: Array
    #: Their masses in each of the `bands`, a row for each band. On average over the rows they sum to 1.
    masses: Array
    #: The last two arguments of `bands`.
    ranks: tuple[float, float]
    #: The centres, masses and widths of the prior: an atom at 0, and then the large effects.
    components: Array
    #: The prior follows the fit's trends.
    moved: bool
    #: The null's mean, standard deviation and skewness.
    moments: tuple[float, float, float]
    #: The chance that this reading is right, and not that of independent errors. None if it is the only one.
    weight: float | None = None
    #: It cannot bring the chance of a null down below this.
    floor: float = 1.0
    #: About how many more discoveries independent errors would give, and how many there are.
    forgone: tuple[float, float] = (0.0, 0.0)

    @property
    def prior(self) -> Prior:
        centres, masses, widths = self.components
        return mixture(centres, masses, widths, NORMAL, "shared errors")

    @np.errstate(all="ignore")
    def given(self, scores: Scores, trends: Trends, rows: Rows) -> tuple[Mixtures, Array]:
        """The rows' posteriors and log marginal densities."""
        before = (trends if self.moved else Trends()).priors(self.prior, rows)
        shares = bands(scores.typical, *self.ranks)
        density = np.einsum("bi,bi->i", self.masses @ np.exp(skew_normal(scores.z, *self.shapes)), shares)
        null, total = before.probabilities[0], self.masses.sum(axis=1) @ shares
        after, log_large = scores.under(cast(Bumps, before.bumps), self.moments[0], max(self.moments[1], 1.0))
        log_null = np.log(null * density) + scores.log_slope
        silent = scores.typical == math.inf
        odds = np.where(silent, special.logit(null), log_null - log_large)
        after = after._replace(probabilities=after.probabilities * special.expit(-odds))
        log_marginal = np.logaddexp(log_null, log_large) - np.log(null * total + 1 - null)
        return Mixtures(before.atoms, special.expit(odds)[None], after), np.where(silent, -np.inf, log_marginal)
