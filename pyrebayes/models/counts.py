"""Counts."""

from __future__ import annotations

from typing import Unpack

from pyrebayes import engine
from pyrebayes.arrays import Numbers
from pyrebayes.families.poisson import poisson_family
from pyrebayes.inputs.options import Keywords
from pyrebayes.models.keywords import fitting_function
from pyrebayes.results.fit import Fit

__all__ = ["Poismix"]


@fitting_function
def Poismix(
    x: Numbers,
    v: Numbers = 300,
    support: Numbers = None,
    exposure: Numbers = None,
    *,
    weights: Numbers = None,
    **options: Unpack[Keywords],
) -> Fit:
    """Counts: x ~ Poisson(t * exposure), with the rate t drawn from an unknown prior.

    Parameters
    ----------
    x
        The counts.
    v
        The grid, or a number of equally spaced points across the range of x / exposure.
    support
        A pair (a, b) if a count could be seen only when a < x <= b.
    exposure
        One for all, or one a row; 1 by default.
    weights
        One for each observation; equal by default.

    Examples
    --------
    >>> import numpy as np, pyrebayes as rb
    >>> rng = np.random.default_rng(0)
    >>> fit = rb.Poismix(rng.poisson(rng.gamma(2, size=100_000)))
    >>> fit.predict([0, 2, 4]).round(1)  # the true rule is (x + 2) / 2
    array([1., 2., 3.])
    """
    columns = {"x": x, "exposure": 1.0 if exposure is None else exposure}
    return engine.fit("Poismix", poisson_family(support), columns, v, weights, options)
