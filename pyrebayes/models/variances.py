"""Sample variances and other gamma variables."""

from __future__ import annotations

from typing import Unpack

from pyrebayes import engine
from pyrebayes.arrays import Numbers
from pyrebayes.families.gamma import ScaledChiSquare
from pyrebayes.inputs.options import Keywords
from pyrebayes.models.keywords import fitting_function
from pyrebayes.results.fit import Fit

__all__ = ["ChiSqmix"]


@fitting_function
def ChiSqmix(x: Numbers, df: Numbers, v: Numbers = 300, weights: Numbers = None, **options: Unpack[Keywords]) -> Fit:
    """Sample variances: x ~ t * chi2(df) / df, with the true variance t drawn from an unknown prior.

    Parameters
    ----------
    x
        The sample variances.
    df
        Their degrees of freedom: one for all, or one a row. They need not be whole.
    v
        The grid, or a number of log-spaced points from the least x to the greatest.
    weights
        One for each observation; equal by default.

    Examples
    --------
    >>> import numpy as np, pyrebayes as rb
    >>> x = 2 * np.random.default_rng(0).chisquare(5, size=10_000) / 5
    >>> round(float(np.median(rb.ChiSqmix(x, df=5).dy)), 1)
    2.0
    """
    fit = engine.fit("ChiSqmix", ScaledChiSquare(), {"x": x, "df": df}, v, weights, options)
    return fit._with(echoes={"df": "df"})
