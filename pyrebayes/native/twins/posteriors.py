"""Kernels that apply Bayes' rule under a normal likelihood, and rank what it gives.

A row's standard error may have several values: `rates` has 1 over each, and `heights` the log of its chance times its
density at 0. Such arrays have a column for each row, or one for all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from pyrebayes.arrays import Array

__all__ = [
    "describe",
    "normal_matrix",
    "normal_mixtures",
    "normal_posteriors",
    "normal_sums",
    "normal_tails",
    "running_means",
]

#: Compiled, this fills its last argument's rows with the mean, the sd, each quantile and the lfsr of atoms and normal
#: bumps. Its twins are the methods of `Mixtures`, which bumps of other shapes need in any case.
describe: Callable[..., None] | None = None


def _widened(x: Array, rates: Array, heights: Array, centres: Array, widths: Array | float) -> tuple[Array, Array]:
    """For each standard error, component and row: the log density but for a factor, and that factor."""
    shrink = 1 / np.hypot(1, widths * rates[:, None])
    return heights[:, None] - 0.5 * ((x - centres) * (rates[:, None] * shrink)) ** 2, shrink


@np.errstate(all="ignore")
def normal_posteriors(
    x: Array,
    rates: Array,
    heights: Array,
    atoms: Array,
    atom_logs: Array,
    centres: Array,
    widths: Array,
    logs: Array,
    on_atoms: Array,
    bumps: Array,
    scales: Array,
) -> None:
    """From atoms and bumps with their log masses, fill the last three arrays.

    `on_atoms` gets probabilities. `bumps` gets centres, widths and probabilities, once for each standard error.
    The marginal density is ``exp(scales[0]) * scales[1]``.
    """
    (wide, shrink), narrow = _widened(x, rates, heights, centres, widths), _widened(x, rates, heights, atoms, 0.0)[0]
    wide, narrow = wide + logs, narrow + atom_logs
    scales[0] = np.maximum(*(each.max(axis=(0, 1), initial=-np.inf) for each in (wide, narrow)))
    wide, narrow = np.exp(wide - scales[0]) * shrink, np.exp(narrow - scales[0]).sum(axis=0)
    scales[1] = wide.sum(axis=(0, 1)) + narrow.sum(axis=0)
    on_atoms[:] = narrow / scales[1]
    after = shrink**2 * centres + (widths * rates[:, None] * shrink) ** 2 * x, widths * shrink, wide / scales[1]
    for out, values in zip(bumps, after, strict=True):
        out.reshape(wide.shape)[:] = values


@np.errstate(all="ignore")
def normal_matrix(x: Array, rates: Array, heights: Array, centres: Array, widths: Array, out: Array) -> Array:
    """Fill a row of `out` with an observation's marginal density under each bump, scaled to a maximum of 1.

    The scale is ``exp(a) * b``, where a and b are a row of the result.
    """
    logs, shrink = _widened(x, rates, heights, centres[:, None], widths[:, None])
    top = logs.max(axis=(0, 1))
    densities = (np.exp(logs - top) * shrink).sum(axis=0)
    most = densities.max(axis=0)
    out[:] = (densities / most).T
    out[out < 1e-150] = 0
    return np.column_stack([top, most])


@np.errstate(all="ignore")
def normal_mixtures(
    x: Array, rates: Array, heights: Array, centres: Array, widths: Array, masses: Array, out: Array
) -> None:
    """Fill a row of `out` with the log marginal densities under each prior. The priors' arrays have a column each.

    A density may become 0 if it is under 1e-300 of that of another prior's component.
    """
    for row, *prior in zip(
        out, *(np.broadcast_to(v.T, (len(out), len(v))) for v in (centres, widths, masses)), strict=True
    ):
        logs, shrink = _widened(x, rates, heights, prior[0][:, None], prior[1][:, None])
        top = logs.max(axis=(0, 1), initial=-1e308)
        row[:] = np.log(np.einsum("k,jki->i", prior[2], np.exp(logs - top) * shrink)) + top


@np.errstate(over="ignore")
def normal_sums(x: Array, rates: Array, heights: Array, weights: Array, t: Array, leeway: float) -> Array:
    """At each ascending t, the weighted sum of ``exp(heights - ((x - t) * rates)**2 / 2)``, for heights under 700.

    Terms under 4e-18 of their weight may be left out, and others may be raised by up to twice `leeway` of themselves.
    """
    out = np.zeros(t.size)
    for part in (slice(at, at + 512) for at in range(0, x.size, 512)):
        logs = heights[part, None] - 0.5 * ((x[part, None] - t) * rates[part, None]) ** 2
        out += np.einsum("i,ij->j", weights[part], np.exp(np.maximum(logs, -345)))
    return out


@np.errstate(all="ignore")
def normal_tails(t: Array, centres: Array, widths: Array, shares: Array, upper: bool) -> Array:
    """Each column's mass below its t, or above it."""
    return (shares * ndtr((centres - t if upper else t - centres) / widths)).sum(axis=0)


def running_means(values: Array, weights: Array | None, out: Array, map: Callable[..., object]) -> None:
    """Give each value the weighted mean of those that are no greater. Values are at least 0, or NaN, which stays.

    ``map(job, count)`` may be used to run ``job(0)`` to ``job(count - 1)``.
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ranked, weights = values[order], np.ones(order.size) if weights is None else weights[order]
    total = np.cumsum(weights)
    means = np.divide(np.cumsum(weights * ranked), total, out=ranked.copy(), where=total > 0)
    out[:] = np.nan
    out[order] = np.maximum.accumulate(means[np.searchsorted(ranked, ranked, side="right") - 1])
