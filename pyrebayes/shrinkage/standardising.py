"""The rows with their trend taken out, which share one prior and so are a problem for the engine."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from pyrebayes import engine
from pyrebayes.arrays import Array
from pyrebayes.engine import Estimate
from pyrebayes.engine.continuous import observations
from pyrebayes.engine.reading import indexed
from pyrebayes.families.normal import Normal
from pyrebayes.families.scale_mixture import ScaleMixture
from pyrebayes.inputs.columns import Fault
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK, Part, Source, fold_rows
from pyrebayes.pickles import parted, portable
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.prior import Prior, mixture, tidy
from pyrebayes.priors.trends import Trends

_BLOCK = 1 << 16


class _Deviation(Normal):
    """An effect's distance from a fitted centre. No class of priors should look for a null at 0."""

    signed = False


class _MixedDeviation(_Deviation, ScaleMixture):
    pass


@portable
class Plan(NamedTuple):
    """How to fit the prior that goes with a trend.

    While only the spread varies, about 0, all rows are fitted. Otherwise they do not share a null, so it is set
    apart: it keeps its share in a `working` prior, and rows count by their chance under that of not being null.
    """

    family: Any
    working: Prior | None = None
    #: The width that stands for an atom other than the null.
    sliver: float = 0.0
    trends: Trends = Trends()
    #: Whether effects may be exactly 0.
    nulls: bool = True

    @property
    def standard(self) -> Normal:
        """The likelihood of the `standardised` rows."""
        moved = self.trends.pivot or self.trends.roles[0].terms or not self.nulls
        kinds = (_Deviation, _MixedDeviation) if moved else (Normal, ScaleMixture)
        return kinds[bool(self.family.variances)]()

    def not_null(self, rows: Rows) -> Array | None:
        """The rows' weights, less their chance of being a null that was set apart."""
        if self.working is None or not self.working.null_mass:
            return rows.weights
        bayes = Posterior(self.family, self.working, trends=self.trends)
        return rows.mass * np.maximum(bayes.evaluate(lambda each: 1 - each.between(0.0, 0.0), rows), 1e-9)

    def settled(self) -> Plan:
        """The plan, once its trends are final."""
        return self

    def standardised(self, rows: Rows) -> Rows:
        (centre, spread, *_), (sigmas, chances) = self.trends.moves(rows), self.family.errors(rows)
        x, weights = (rows.x - self.trends.pivot - centre) / spread, self.not_null(rows)
        sigmas = np.sqrt(sigmas**2 + self.trends.blur(rows)) if self.trends.random else sigmas
        if self.family.variances:
            return ScaleMixture.rows(x, sigmas / spread, chances, weights)
        return Rows({"x": x, "sigma": sigmas[0] / spread}, weights)

    def fit(self, source: Source, options: Options) -> Estimate:
        """The prior of the `standardised` rows."""
        if self.family.variances or self.trends.mattered or source.n < getattr(source, "length", source.n):
            return engine.estimate_on(self.standard, Standardised(source, self), 300, options)
        return engine.estimate_on(self.standard, as_normal(source), 300, options)

    def model(self, fitted: Prior) -> Posterior:
        """From the prior of the `standardised` rows to that of the effects."""
        if not self.trends.mattered:
            return Posterior(self.family, tidy(fitted), trends=self.trends)
        is_null = (fitted.centres == 0) & (fitted.widths == 0) & (self.working is None)
        null = fitted.null_mass if self.working is None else self.working.null_mass
        masses = np.where(is_null, 0.0, fitted.masses)
        parts = (
            np.r_[0, fitted.centres + self.trends.pivot * self.family.has_normal_errors],
            np.r_[null, masses * (1 - null) / (masses.sum() or 1)],
        )
        prior = tidy(mixture(*parts, np.r_[0, np.maximum(fitted.widths, self.sliver)], self.family.bump, fitted.label))
        return Posterior(self.family, prior, trends=self.trends)


def as_normal(source: Source) -> Indexed:
    """The estimates and standard errors as `HGmix` would hold them."""
    try:
        weights = source.column("weights")
    except KeyError:
        weights = None
    return indexed(Normal(), {"x": source.column("estimate"), "sigma": source.column("se")}, weights, na_rm=True)


class Standardised(Source):
    """A view of a source through a plan. It holds rows of its own only if they are few."""

    _kept: Rows | None = None

    #: No weight here is a frequency: `size` says how many observations there are.
    weight_unit, evenness = 0.5, 1.0

    def __init__(self, source: Source, plan: Plan) -> None:
        self.source, self.plan, self.n, self.shared = source, plan, source.n, {}
        self._kept = self.gather() if self.n <= 2 * _BLOCK else None

        def survey(rows: Rows) -> tuple[float, Array, Array]:
            columns = rows.columns.values()
            return rows.mass.sum(), np.array([c.min() for c in columns]), np.array([c.max() for c in columns])

        self.counted, low, high = self.fold(
            survey, lambda a, b: (a[0] + b[0], np.minimum(a[1], b[1]), np.maximum(a[2], b[2]))
        )
        self.ranges = dict(zip(plan.standard.columns, zip(low.tolist(), high.tolist(), strict=True), strict=True))
        self.extent, self.size = self.x_range, observations(source) * self.counted / source.counted

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, plan=state["plan"]._replace(**parted(state["plan"].family)))

    def preview(self) -> Rows | None:
        if self._kept is not None or not isinstance(self.source, Indexed):
            return None
        return self.plan.standardised(rows) if len(rows := self.source.first()) else None

    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        if self._kept is not None:
            return fold_rows(self._kept, work, merge, min(block, _BLOCK))
        return self.source.fold(lambda rows: work(self.plan.standardised(rows)), merge, min(block, _BLOCK))

    def per_row(self, work: Callable[[Rows], Array], block: int = BLOCK) -> Any:
        return self.source.per_row(lambda rows: work(self.plan.standardised(rows)), min(block, _BLOCK))

    def require(self, faults: Callable[[Rows], Iterable[Fault]], block: int = BLOCK) -> None:
        self.source.require(lambda rows: faults(self.plan.standardised(rows)), min(block, _BLOCK))

    def verify(self) -> None:
        self.source.verify()
