"""The search for trends in rates, and the fit of the prior that goes with them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from pyrebayes import engine, prior_classes, solvers
from pyrebayes.arrays import Array
from pyrebayes.certificate import Certificate
from pyrebayes.engine import Estimate, given
from pyrebayes.engine.continuous import MembersGap, observations
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Source
from pyrebayes.priors.trends import NULLS
from pyrebayes.quadrature.systematic import thinned_by
from pyrebayes.shrinkage.rates import MovedRate, RateModel
from pyrebayes.shrinkage.regression import ONE_PEAK, Block, Regression, regress
from pyrebayes.shrinkage.search import TrendSearch
from pyrebayes.shrinkage.standardising import Plan, Standardised
from pyrebayes.shrinkage.subsampling import derived, spanning

#: Beyond this many rows, the prior's shape is fitted on the tails and on a systematic sample of the rest.
_ROWS = 4000
#: What a null must add to the working prior's log-likelihood. A round figure.
_NULL_MARGIN = 3.0
#: If trends leave this much of the share of nulls, the working prior without them is not tried again. A round figure.
_KEPT = 0.9
#: A constant spread on the line is a constant coefficient of variation, and this tie is the other usual model. Between
#: the two, each further thing that a covariate moves has a price, since the search chose it. A round figure.
_TIE, _ROLE_PRICE = -0.5, 2.0


def _roles(found: Regression) -> int:
    return sum(bool(each.any()) for role in found.slopes for each in role[:-1])


class RatePlan(Plan):
    """The rows keep their counts, and carry their trends as columns. The null is set apart only if its share moves."""

    @property
    def standard(self) -> Any:
        return MovedRate(self.family, self.trends.pivot, self.working is None and self.family.nulls)

    def standardised(self, rows: Rows) -> Rows:
        centre, spread, *_ = self.trends.moves(rows)
        columns = {name: np.broadcast_to(rows[name], len(rows)).copy() for name in self.family.columns}
        moves = {"centre": centre, "spread": spread, "blur": np.sqrt(self.trends.blur(rows))}
        return Rows(columns | moves, self.not_null(rows))

    def settled(self) -> Plan:
        return self if any(NULLS in roles for roles in self.trends.mattered.values()) else self._replace(working=None)

    def fit(self, source: Source, options: Options) -> Estimate:
        if not self.trends.mattered:
            names = list(self.family.columns)
            counts = derived(cast(Indexed, source), self.family, lambda rows: [rows[name] for name in names])
            return engine.estimate_on(self.family, counts, 300, options)
        family, view = self.standard, Standardised(source, self)
        usual, total = family.conjugate.at_line(np.array(family.pivot)), observations(view)

        def z(rows: Rows) -> Array:
            return (np.sqrt(family.estimate(rows)) - np.sqrt(usual)) / np.hypot(
                family.width(rows), 0.2 * np.sqrt(usual)
            )

        rows, stands = (view.gather(), None) if options.compress is None else spanning(view, z)
        if stands is not None and len(rows) > _ROWS:
            total *= min(1.0, 2 * _ROWS / stands.sum())
            rows = thinned_by(rows, z(rows), stands)
        settings = solvers.Settings.of(options, total)
        found = prior_classes.fit(family, rows, total, options.prior, settings)
        status = solvers.Solution(found.prior.masses, found.bound, found.bound <= settings.tolerance).status(settings)
        result = given.around(family, view, found.prior, 300, rows, status, Certificate())
        return dataclasses.replace(result, find_gap=MembersGap(found.claims, 0.0, rows))


class RateSearch(TrendSearch):
    """Plans are judged under the working prior, which for counts has the exact likelihood."""

    planned = RatePlan

    @property
    def error(self) -> float:
        return 1e-3

    def plain_null_share(self) -> float:
        """Many rows are thinned for it, as they are for a prior with trends. A full fit is wasted if those matter."""
        family, rows, options = self.base.family, self.rows, self.options
        if len(rows) <= _ROWS or options.compress is None or options.npmle or not isinstance(self.kind, str):
            return super().plain_null_share()
        if not family.nulls or rows.x.all():
            return 0.0
        rows = Rows({name: rows[name] for name in family.columns}, rows.mass)
        total = rows.mass.sum() * min(1.0, 2 * _ROWS / len(rows))
        rows = thinned_by(rows, (rows.x + 0.5) / rows[family.size])
        return prior_classes.fit(family, rows, total, self.kind, solvers.Settings.of(options, total)).prior.null_mass

    def working(self, rows: Rows, anchored: bool, shape: Array) -> RateModel:
        return RateModel(cast(Any, self.base.family), rows, anchored, shape)

    def regression(self, blocks: Sequence[Block]) -> tuple[Regression, bool]:
        def fitted(anchored: bool, tie: float) -> Regression:
            model = RateModel(self.base.family, self.rows, anchored, ONE_PEAK, tie)
            found = regress(model, blocks, False)
            found.fitted[1] += tie * (np.average(found.fitted[0], weights=self.rows.mass) - model.start)
            return found._replace(tie=tie)

        # The tie is chosen under the working prior that led without these blocks.
        before, had_null = self.regression_on([]) if blocks else (None, False)
        first = fitted(had_null, 0.0)
        if first.moves(0):
            first = max(first, fitted(had_null, _TIE), key=lambda each: each.score - _ROLE_PRICE * _roles(each))
        # Zeros that no covariate explains, in the centre or in their share, are nulls still.
        if not self.anchored or (
            before and had_null and not first.moves(2) and first.null_share > _KEPT * before.null_share
        ):
            return first, had_null
        second = fitted(not had_null, first.tie)
        found, free = (first, second) if had_null else (second, first)
        return (found, True) if found.score > free.score + _NULL_MARGIN else (free, False)

    def stays_about_null(self, centre: float, spread: float) -> bool:
        return False

    def residuals(self, plan: Plan, found: Estimate | None) -> Array:
        return self.regression_on(list(plan.trends.mattered))[0].pulls.T

    def judge(self, plan: Plan) -> tuple[Estimate | None, float]:
        found = self.regression_on(list(plan.trends.mattered))[0]
        return None, found.score + found.cost
