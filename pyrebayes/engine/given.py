"""An estimate around a prior that is already in hand, whether the caller gave it or it was fitted."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.certificate import Certificate
from pyrebayes.engine.estimate import Estimate
from pyrebayes.families.base import Family
from pyrebayes.inputs import grids
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Outline, Source
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.prior import Prior, quantiles, tidy
from pyrebayes.quadrature.rule import Rule


def require_fit_for(family: Family, prior: Prior) -> Prior:
    """The caller's prior, tidied, if it can go with this likelihood."""
    prior, shape = tidy(prior), family.bump
    if prior.shape is not None and (shape is None or shape.name != prior.shape):
        takes = "atoms" if shape is None else f"atoms and {shape.name} components"
        raise ValueError(f"prior has {prior.shape} components, and this model takes only {takes}")
    at_an_end = (prior.widths > 0) & np.isin(prior.centres, shape.support if shape else ())
    for centre in prior.centres[family.parameter.excludes(prior.centres) | at_an_end]:
        raise ValueError(
            f"prior has a component at {centre:g}, which is not a possible value of this model's parameter"
        )
    return prior


def _even_grid(prior: Prior, extent: tuple[float, float], count: int) -> Array:
    """Across the prior, but not far beyond the data for the sake of a thin tail. The null falls on a point."""
    least, low, high, most = quantiles(prior, 1e-4, 5e-3, 1 - 5e-3, 1 - 1e-4)
    low, high = max(least, min(low, extent[0])), min(most, max(high, extent[1]))
    if low == high:
        low, high = min(low, extent[0]), max(high, extent[1])
    if low < 0 < high and prior.null_mass and count > 2:
        step = (high - low) / (count - 2)
        return step * (np.floor(low / step) + np.arange(count))
    return np.unique(np.linspace(low, high, count))


def around(
    family: Family, source: Source, prior: Prior, v: Numbers, rows: Rows | None, status: str, certificate: Certificate
) -> Estimate:
    """`rows` is the rule that the prior was fitted on, if it was fitted."""
    if isinstance(v, str) and v != "auto":
        raise ValueError(f'v must be a number of grid points, the points themselves, or "auto", not {v!r:.60}')
    prior, v = tidy(prior), 300 if isinstance(v, str) else v
    grid = grids.resolve(v, "v", lambda count: _even_grid(prior, source.extent, count), family.parameter)
    order, masses = np.argsort(grid, kind="stable"), np.empty(len(grid))
    beneath = np.maximum.accumulate(prior.cdf(grid[order[1:]] / 2 + grid[order[:-1]] / 2))
    masses[order] = np.diff(beneath, prepend=0.0, append=1.0)
    if certificate.log_likelihood is None and isinstance(source, Outline):  # only a summary's rule can tell
        nodes = source.gather().normalised()
        logs = Posterior(family, prior).evaluate(lambda each: each.log_marginal, nodes)
        certificate = certificate._replace(log_likelihood=source.size * float((nodes.mass * logs).sum()))
    rule = Rule(np.empty(0), np.empty(0))
    if rows is not None:
        rows = source.conform(rows.normalised())
        with np.errstate(over="ignore"):
            points = family.to_points(rows)
        rule = Rule(points[0] if len(points) == 1 else np.column_stack(points), rows.mass)
    return Estimate(family, source, grid, masses, rule, status, certificate, rows=rows, prior=prior, by_default=False)
