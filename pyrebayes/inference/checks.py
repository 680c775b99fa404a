"""Whether a model with normal errors could have given the data.

A flexible prior can explain rows that vary too much, but not rows that vary too little, nor a gap or an edge that is
sharper than the errors. Each test asks for about 3.5 standard errors, and for a departure large enough to matter.
The thresholds are round figures, and were not tuned.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, cast

import numpy as np
from scipy.special import ndtri

from pyrebayes.arrays import Array
from pyrebayes.engine import Estimate
from pyrebayes.engine.continuous import observations
from pyrebayes.errors import ModelWarning, warn
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.source import Outline
from pyrebayes.native.threads import serial_blas
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.empirical_null import Scores
from pyrebayes.shrinkage.carried_noise import Leak

#: About this many rows are checked, so that the check is quick and passes over departures too small to matter.
_ROWS = 2000
TOPIC = "check"

_NARROW = (
    "the rows vary less than their standard errors allow, by a factor of {:.2f}: the errors may be overstated, or be "
    "variances, the estimates may be shrunk already, or rows may share their errors; check the columns, and if they "
    'are right, errors="shared" estimates the null'
)
_CUT = (
    "no row has abs(estimate / se) under {0:.3g}, where about {1:,.0f} should: if only the significant rows were kept, "
    "the answers overstate every effect, so use the whole table, or call shrink with min_z={0:.3g}"
)
_CUT_BY_SIZE = (
    "no estimate is nearer 0 than {:.3g}, where about {:,.0f} should be: if the small ones were left out, the answers "
    "overstate every effect, so use the whole table"
)
_HOLE = (
    "there are only {:.0%} as many rows {} as the model would give: if insignificant rows were left out, the "
    "answers overstate every effect, so use the whole table, or cut it at one threshold and pass min_z to shrink"
)
_ONE_SIDE = (
    "every estimate has the same sign: min_z takes the table to be cut on both sides, and if it was cut on one, even "
    "null rows look like discoveries, so use the significant rows of both signs"
)
_SKEWED = (
    "the errors are too skewed for the fit to be trusted: {}, as happens with means of skewed data and with small "
    "counts; give shrink the observations with by=, or the counts with trials= or exposure=, or work on a scale "
    "where the errors are even, such as logs"
)


@dataclasses.dataclass(frozen=True)
class Check:
    """The result of `Fit.check`. `problems` has a sentence for each, with its likely cause and its cure."""

    problems: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        if self.passed:
            return "<check passed: the rows vary as much as their errors, with no hole near 0 and no marked skew>"
        return "<check failed" + "".join(f"\n  {problem}" for problem in self.problems) + ">"


class Predictive:
    """Some rows, and the distribution that the fit gives each estimate. `own` says that they are not a rule's nodes."""

    def __init__(self, found: Estimate) -> None:
        source, total = found.source, observations(found.source)
        self.own, self.found = isinstance(source, Indexed) and not source.is_table, found
        if isinstance(source, Indexed):
            rows = source.some(_ROWS)
        elif (nodes := found.rule_rows()) is None:
            source.verify()
            rows = source.gather()
        else:
            rows = nodes
        self.rows, self.shares = rows, rows.normalised().mass
        #: How many independent rows they are worth.
        self.count = min(total, _ROWS, 1 / (self.shares @ self.shares) if self.own else math.inf)
        self.scores, self.total = Scores.of(found.family, rows), total
        priors = found.trends.priors(found.posterior.prior, rows)
        parts: list[Any] = [
            (priors.atoms, 0.0, priors.probabilities),
            *([] if priors.bumps is None else [priors.bumps[1:]]),
        ]
        count = max(part[2].shape[1] for part in parts)  # one for all the rows, unless trends move the prior
        shapes = [np.broadcast_arrays(*part, np.empty(count))[:3] for part in parts]
        centres, widths, masses = (np.concatenate(each) for each in zip(*shapes, strict=True))
        heavy = masses.max(axis=1) > 1e-7
        sigmas, chances = self.scores.sigmas[:, None], self.scores.chances
        sizes = sigmas * np.sqrt(1 + np.minimum(widths[heavy] / sigmas, 1e150) ** 2)
        masses = masses[heavy] * (np.ones((1, 1, 1)) if chances is None else chances[:, None])
        #: A row for each error and component.
        self.centres, self.sizes, self.masses = (
            each.reshape(-1, len(rows)) for each in np.broadcast_arrays(centres[heavy], sizes, masses, rows.x)[:3]
        )
        self.se = np.broadcast_to(cast(Any, found.family.spread(rows)), len(rows))
        self.edge = found.family.min_z * self.se

    def cdf(self, x: Array, sign: float = 1.0) -> Array:
        return Bumps(NORMAL, self.centres, self.sizes, self.masses).tail(x, upper=sign < 0)

    def within(self, size: Array) -> Array:
        return self.cdf(size) - self.cdf(-size)

    def residuals(self) -> Array:
        """Normal scores, which are standard if the model is right."""
        below = self.cdf(self.rows.x)
        if self.edge.any():
            left, right = self.cdf(-self.edge), self.cdf(self.edge, -1.0)
            below = np.where(self.rows.x < 0, below, left + right - self.cdf(self.rows.x, -1.0)) / (left + right)
        return ndtri(np.clip(below, 1e-5, 1 - 1e-5))

    def _gap(self, unit: Array) -> tuple[float, float] | None:
        """The edge of an empty stretch about 0 and the rows that it should hold, if rows crowd against it."""
        sizes = np.abs(self.rows.x) / unit
        edge = float(sizes.min())
        beyond = (sizes - edge) * unit / self.se
        if edge * np.median(unit / self.se) < 0.8 or self.shares @ (beyond < 0.5) < 0.1 or np.ptp(beyond) < 1:
            return None
        cut = self.within(self.edge) if self.edge.any() else 0.0
        inside = float(self.shares @ (np.maximum(self.within(edge * unit) - cut, 0) / (1 - cut)))
        return (edge, inside * self.total) if inside * self.count > 8 else None

    def hole(self) -> str | None:
        if not self.own:
            return None if self.edge.any() else self._dip()
        units = (self.se, _CUT), (np.ones(len(self.rows)), _CUT_BY_SIZE)
        if gaps := [(gap, words) for unit, words in units if (gap := self._gap(unit)) is not None]:
            gap, words = max(gaps, key=lambda each: round(math.log(each[0][1]), 1))
            return words.format(*gap)
        if self.edge.any():
            crowded = self.shares @ (np.abs(self.rows.x) < self.edge + 0.5 * self.se) > 0.25
            return _ONE_SIDE if crowded and self.count >= 20 and not np.ptp(np.sign(self.rows.x)) else None
        return next(filter(None, map(self._step, (1.96, 1.645, 2.576))), None)

    def _step(self, edge: float) -> str | None:
        """The caliper test: too few rows just short of significance, beside those just past it."""
        marks = edge + np.array([-0.5, 0.0, 0.5])
        z = np.abs(self.rows.x / self.se)
        short, past = self.count * np.histogram(z, marks, weights=self.shares)[0]
        if past < short + 10 or np.unique(z[(z > edge) & (z < marks[2])]).size < 4:  # rounding makes steps too
            return None
        expected = np.diff([self.shares @ self.within(at * self.se) for at in marks])
        ratio = (short + 0.5) / (past + 0.5) * expected[1] / expected[0]
        if ratio > 0.5 or math.log(ratio) > -4 * math.sqrt(1 / (short + 1) + 1 / (past + 1)):
            return None
        return _HOLE.format(ratio, f"just short of abs(z) = {edge:g}")

    def _dip(self) -> str | None:
        """Too few rows in a smooth window about 0, which is all that a rule can show."""
        widths = np.hypot(self.sizes, 0.5 * self.se)
        expected = self.shares @ (
            self.masses * 0.5 * self.se / widths * np.exp(-0.5 * (self.centres / widths) ** 2)
        ).sum(axis=0)
        seen = self.shares @ np.exp(-2 * (self.rows.x / self.se) ** 2)
        short = (expected - seen) * math.sqrt(self.count / (0.7 * expected + 1e-300))
        sided = min(self.shares @ (self.rows.x < 0), self.shares @ (self.rows.x > 0)) > 0.05
        return _HOLE.format(seen / expected, "near 0") if short > 3.5 and seen < 0.7 * expected and sided else None

    def skewed_se(self) -> str | None:
        se, x = self.scores.typical, self.rows.x
        if not self.own or len(x) < 30 or np.ptp(logs := np.log(se)) < 0.01 or np.ptp(x) == 0:
            return None
        # Only a marked tie between the two is worth the cost of asking which way it runs.
        if abs(np.corrcoef(np.argsort(np.argsort(x)), logs)[0, 1]) < 0.3:
            return None
        leak = Leak(x, se, logs)
        if abs(leak.slope) < 0.2 or not (leak.score > 2 or leak.least_variance < 0.6):
            return None
        return _SKEWED.format(f"se changes by {abs(leak.slope):.0%} as the estimate moves by one se")

    def problems(self) -> list[str]:
        if (hole := self.hole()) is not None:
            return [hole]
        if (skewed := self.skewed_se()) is not None:
            return [skewed]
        if self.count < 10 or (self.found.null is not None and self.found.null.weight is None):
            return []
        off = self.residuals()
        off -= self.shares @ off
        variance, noise = float(self.shares @ off**2), math.sqrt(2 / (9 * (self.count - 1)))
        if variance < 0.85 and (variance * self.count / (self.count - 1)) ** (1 / 3) < 1 - noise**2 - 3.5 * noise:
            return [_NARROW.format(math.sqrt(variance))]
        skewness = float(self.shares @ off**3) / max(variance, 1e-9) ** 1.5
        if abs(skewness) > max(0.5, 4 * math.sqrt(6 / self.count)):
            return [_SKEWED.format(f"their skewness is {skewness:.1f} even after the prior has explained what it can")]
        return []


@serial_blas
def check(found: Estimate) -> Check:
    """A fit that has lost its rows gives what was found when it had them."""
    if not found.family.has_normal_errors:
        raise TypeError("check() is for estimates with normal errors, as in shrink, GLmix and HGmix")
    if isinstance(found.source, Outline) and found.rows is None and any(topic == TOPIC for topic, _ in found.notes):
        return Check(tuple(words for topic, words in found.notes if topic == TOPIC and words))
    with np.errstate(all="ignore"):
        return Check(tuple(Predictive(found).problems()))


def checked(found: Estimate) -> Estimate:
    """Warn of what `check` finds, and keep it. An empty note records a pass."""
    problems = check(found).problems
    for problem in problems:
        warn(problem, ModelWarning)
    return dataclasses.replace(found, notes=(*found.notes, *((TOPIC, words) for words in problems or [""])))


@np.errstate(all="ignore")
def z_scores(found: Estimate) -> tuple[Array, Array, Array, Array | None]:
    """The edges of bins of estimate / se, the data's density in each, the fit's, and that with shared errors."""
    seen = Predictive(found)
    z, bayes = seen.rows.x / seen.se, found.posterior
    low, high = np.quantile(z, [0.005, 0.995], weights=seen.shares, method="inverted_cdf")
    edges = np.linspace(low - 1, high + 1, int(np.clip(math.sqrt(seen.count), 12, 50)) + 1)
    few = seen.rows.take(np.argsort(seen.se, kind="stable")[:: math.ceil(len(z) / 200)]).normalised()
    se, middles = np.broadcast_to(cast(Any, found.family.spread(few)), len(few)), (edges[1:] + edges[:-1]) / 2

    def density(null: Any) -> Array:
        model, offset = dataclasses.replace(bayes, null=null), found.family.log_offset(few)
        logs = [model.given(few.moved(at * se - few.x)).log_marginal + offset for at in middles]
        return np.exp(logs) @ (se * few.mass) * (np.abs(middles) >= found.family.min_z)

    observed, null = np.histogram(z, edges, weights=seen.shares)[0] / np.diff(edges), found.null
    if null is None or null.weight is None:
        return edges, observed, density(null), None
    return edges, observed, density(None), density(null._replace(weight=None))
