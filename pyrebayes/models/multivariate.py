"""The normal location mixture in several dimensions."""

from __future__ import annotations

from typing import Unpack

from pyrebayes.arrays import Numbers
from pyrebayes.inputs.options import Keywords, Options
from pyrebayes.models.keywords import fitting_function
from pyrebayes.multivariate import arguments, fitting
from pyrebayes.native.threads import serial_blas
from pyrebayes.results.multivariate import MultivariateFit

__all__ = ["MVGLmix"]


@fitting_function
def MVGLmix(
    x: Numbers, se: Numbers = None, *, cov: Numbers = None, weights: Numbers = None, **options: Unpack[Keywords]
) -> MultivariateFit:
    """Several estimates a row: x_i ~ N(t_i, cov_i), where the vector t_i is drawn from an unknown prior.

    The prior is the NPMLE, and its atoms are free. In one or two dimensions ``gap`` is a bound against every prior.
    Beyond that it is an estimate, from the highest point that a search found.

    Of the options below, `prior` can only be the NPMLE, and `max_gap` is 0.01 for any errors. ``compress=J``
    needs a covariance that all rows share, and matches the moments up to total degree J.

    Parameters
    ----------
    x
        n by d. A DataFrame's labels are kept. A vector is one column.
    se
        Standard errors of independent coordinates: a number, d numbers, or n by d. The default is 1. An infinite
        one marks a missing coordinate, whose x may be NaN.
    cov
        In place of `se`, a covariance: d by d, or n by d by d. An infinite variance marks a missing coordinate.
    weights
        One for each row; equal by default.

    Examples
    --------
    >>> import numpy as np, pyrebayes as rb
    >>> fit = rb.MVGLmix([[0, 0.2], [0, -0.2], [9, 5.1], [9, 4.9]], se=[1, 0.5])
    >>> fit.x.round(3) + 0, fit.y.round(3)
    (array([[0., 0.],
           [9., 5.]]), array([0.5, 0.5]))
    >>> fit.predict([[8, np.nan]], se=[1, np.inf]).round(3)
    array([[9., 5.]])
    """
    parsed = Options.parse(options)
    rows = arguments.read(x, se, cov, weights, parsed.na_rm)
    with serial_blas:
        return MultivariateFit(fitting.fit(rows, parsed), rows)
