"""The rows that every class is fitted to, and the few figures of them that set its scales."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import Shape
from pyrebayes.inputs.rows import Rows
from pyrebayes.prior_classes.marginals import MarginalDensities
from pyrebayes.prior_classes.runs import Runs
from pyrebayes.prior_classes.stabilising import SCALES
from pyrebayes.quadrature.systematic import thinned_by
from pyrebayes.quadrature.tchakaloff import Cells

#: A few parameters are first fitted to a sample of more rows than this. A round figure, at which that begins to pay.
_MANY = 8000


class Observations:
    """Weighted rows that stand for `total` observations.

    Scales come from sums over the rows, which a rule keeps, and never from quantiles, which it does not.
    """

    def __init__(self, family: Family, shape: Shape, rows: Rows, total: float, settings: solvers.Settings) -> None:
        self.family, self.shape, self.rows, self.total, self.settings = family, shape, rows, total, settings
        self.scale = SCALES[shape]
        #: How many observations each row stands for.
        self.counts = rows.normalised().mass * total
        self.estimates = family.estimate(rows)
        self.places = self.scale.place(self.estimates)
        self.errors = self.scale.errors(family, rows)
        self.marginals = MarginalDensities(family, rows)

    def sum(self, values: Array) -> float:
        """Over the observations, of a value for each row."""
        return float(self.counts @ values)

    def pool(self, values: Array, width: float = 0.0) -> tuple[float, float]:
        """The mean of the rows' values by precision, under a prior of this width, and its standard error."""
        errors = np.hypot(self.errors, width)
        precisions = self.counts * (errors.min() / errors) ** 2
        near = values[precisions.argmax()]
        mean = near + precisions @ (values - near) / precisions.sum()
        return float(mean), float(errors.min() / math.sqrt(precisions.sum()))

    def width_seen_by(self, count: float) -> float:
        """The width w at which the rows have the Fisher information on a prior's variance of `count` exact rows.

        It solves sum_i counts_i / (1 + (errors_i / w)**2)**2 = count, by Newton's method on the logs, or bisection.
        """
        logs = np.log(self.errors)
        low, high, at = logs.min() - 12, logs.max() + 6, self.counts @ logs / self.total
        for _ in range(60):
            shares = 1 / (1 + np.exp(2 * (logs - at)))
            seen = (weights := self.counts * shares**2).sum()
            low, high = (at, high) if seen < count else (low, at)
            step = np.log(count / seen) * seen / (4 * weights @ (1 - shares))
            if abs(step) < 1e-7 or high - low < 1e-11:
                return math.exp(at + step if abs(step) < 1e-7 else high)
            at = at + step if low < at + step < high else (low + high) / 2
        return math.exp(high)

    @functools.cached_property
    def in_order(self) -> Array:
        """The places, errors and counts, by place."""
        return np.array([self.places, self.errors, self.counts])[:, np.argsort(self.places, kind="stable")]

    @functools.cached_property
    def runs(self) -> Runs:
        return Runs(self.marginals, self.places, self.errors)

    def blurred(self, width: float) -> Observations:
        """Where it halves them, fewer rows that score bumps of this width as these do, with or without an atom at 0.

        Such a prior sees a normal row's error only as hypot(error, width), so cells can be that wide, except about 0.
        """
        normal, rows = self.marginals.normal, self.rows.weighted(self.counts)
        if len(rows) <= _MANY or normal is None or len(normal.rates) > 1 or "sigma" not in rows.columns:
            return self
        if (far := np.abs(rows.x) > 12 * self.errors).mean() < 0.5:
            return self

        def chart(rows: Rows) -> Any:
            return self.family.coordinates(Rows(rows.columns | {"sigma": np.hypot(rows["sigma"], width)}))

        rows = Rows.concatenate([rows.take(~far), Cells(chart, self.family.cell_degree).thin(rows.take(far))])
        fewer = 2 * len(rows) < len(self.rows)
        return Observations(self.family, self.shape, rows, self.total, self.settings) if fewer else self

    @functools.cached_property
    def sketch(self) -> Observations | None:
        """A weighted sample of the rows, if they are many."""
        if len(self.rows) <= _MANY:
            return None
        rows = thinned_by(self.rows.weighted(self.counts), self.places, self.counts)
        return Observations(self.family, self.shape, rows, self.total, solvers.Settings(tolerance=1e-7, aim=1e-7))

    @functools.cached_property
    def typical(self) -> float:
        """A typical standard error: the common one, if they are all alike."""
        return self.width_seen_by(self.total / 4)

    @functools.cached_property
    def finest(self) -> float:
        """The narrowest bump that the rows can tell from an atom. One precise row cannot set it alone."""
        width = self.width_seen_by(min(max(2.0, 1e-5 * self.total), 0.8 * self.total))
        # Nor can a few that stand far apart from the rest, such as constant rows, whose errors are only rounding.
        if width < 1e-4 * self.typical:
            apart, between = (self.counts @ (self.errors < share * self.typical) for share in (1e-4, 1e-2))
            width = 0.05 * self.typical if between < 1.2 * apart else width
        # Rare events crowd against an end of the scale, and a bump must fit between them and it.
        mean, error = self.pool(self.estimates)
        return min(width, max(self.scale.room(self.scale.place(mean)) / 2, error), self.scale.widest)

    @functools.cached_property
    def alike(self) -> bool:
        """All rows have one estimate, so they say nothing of a spread."""
        return bool(np.ptp(self.estimates) <= 1e-15 * abs(self.estimates[0]))

    def bumps(self, places: Array, widths: Array | float) -> tuple[Array, Array]:
        """The centres and widths of the nearest bumps that the scale has room for."""
        places, widths = np.broadcast_arrays(np.clip(places, *self.scale.ends), np.minimum(widths, self.scale.widest))
        return self.scale.centre(places, widths), widths.copy()
