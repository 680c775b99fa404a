"""The passes over the rows in a regression of the prior on covariates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit

from pyrebayes.arrays import Array
from pyrebayes.native.threads import serial_blas

__all__ = ["grams", "working_prior"]


@np.errstate(all="ignore")
def working_prior(
    known: Array,
    variances: Array,
    chances: Array,
    fitted: Array,
    shape: Array,
    anchored: bool,
    extra: float,
    out: Array,
) -> None:
    """Fill the rows of `out` with the log-likelihood, its slope in each role, and the chance of each normal.

    The rows of `known` are x, its log density as a null and as a stray, and the variance of its centre. Its error has
    these `variances` with their `chances`. `fitted` has the centre, the log spread and the log odds of a null, and
    `shape` the normals' places, widths and masses. If there is a null, each row counts as `extra` more of them.
    """
    (x, log_null, stray, blur), (centre, log_spread, odds) = known, fitted
    places, widths = shape[:2, :, None] * np.exp(np.minimum(log_spread, 300))
    rates = (variances[:, None] + blur + widths**2) ** -0.5
    z = np.clip((x - centre - places) * rates, -1e100, 1e100)
    null, alive, log_null = (expit(odds), expit(-odds), log_null) if anchored else (0.0, 1.0, -np.inf)
    top = np.maximum(np.maximum(-0.5 * (z**2).min(axis=(0, 1)), log_null), stray)
    shares = np.exp(-0.5 * z**2 - top) * rates * chances[:, None] * (shape[2, :, None] * alive / math.sqrt(2 * math.pi))
    nulls = null * np.exp(log_null - top)
    total = shares.sum(axis=(0, 1)) + nulls + np.exp(stray - top)
    shares /= total
    out[0], out[4:] = top + np.log(total) + extra * log_expit(odds) * anchored, shares.sum(axis=0)
    out[1] = (shares * z * rates).sum(axis=(0, 1))
    out[2] = (shares * ((widths * rates) ** 2 * (z**2 - 1) + z * rates * places)).sum(axis=(0, 1))
    out[3] = ((nulls / total + extra) * alive - out[4:].sum(axis=0) * null) * anchored


@serial_blas
def grams(columns: Sequence[Array], weights: Array) -> Array:
    """B' diag(w) B for each row w of the weights, one above another, where B has these columns."""
    basis = np.array(columns)
    return np.vstack([(basis * each) @ basis.T for each in weights])
