"""The least false discovery rate at which each row is selected. NaN stays NaN, and is not counted."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map


def from_pvalues(pvalues: Array) -> Array:
    """Benjamini and Hochberg's: the least n p_(j) / j from each row's rank on."""
    order, out = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))], np.full(pvalues.size, np.nan)
    rates = pvalues[order] * (order.size / np.arange(1, order.size + 1))
    out[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return out


def from_posterior(lfdr: Array, weights: Array | None) -> Array:
    """The weighted mean of `lfdr` over the rows whose own is no greater, so that tied rows go in together."""
    out = np.empty(lfdr.size)
    if weights is not None:  # a row that was left out may have any weight
        weights = np.where(np.isnan(lfdr), 0.0, weights)
        weights /= weights.max() or 1.0
    kernels.running_means(np.ascontiguousarray(lfdr), weights, out, lambda job, n: list(ordered_map(job, range(n))))
    return out
