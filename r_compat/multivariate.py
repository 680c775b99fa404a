"""`MVGLmix` for R. The rows and their names stay in R, and come back with each question."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

import pyrebayes as rb
from pyrebayes.multivariate.cloud import Vectors
from pyrebayes.multivariate.posteriors import Fitted
from pyrebayes.results.multivariate import MultivariateFit


@functools.wraps(rb.MVGLmix)
def fit(**arguments: Any) -> dict[str, Any]:
    found = rb.MVGLmix(**arguments)
    return {name: found[name] for name in found}


def ask(atoms: Any, masses: Any, what: str, rows: Any, known: Mapping[str, Any], size: int = 1, seed: int = 0) -> Any:
    """`what` is "mean", "cov" or "draws"."""
    prior = Vectors(np.array(atoms, dtype=np.float64, order="C"), np.atleast_1d(masses).astype(np.float64))
    if prior.places.ndim != 2 or prior.masses.shape != prior.places.shape[:1] or not np.isfinite(prior.places).all():
        raise ValueError("the fit's x must be a matrix of numbers, with a row for each mass in y")
    if not (prior.masses.min() >= 0 and 0 < prior.masses.sum() < np.inf):
        raise ValueError("the fit's y must hold masses, which are not negative")
    found = MultivariateFit(Fitted(prior.tidied(), 0, np.nan, np.nan, "", None, None), None)
    if what == "draws":
        return found.posterior_draws(rows, size, rng=seed, **known)
    return found.posterior_cov(rows, **known) if what == "cov" else found.predict(rows, **known)
