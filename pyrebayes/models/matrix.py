"""The NPMLE for a likelihood matrix that the user has built."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array, Numbers
from pyrebayes.certificate import gap_from
from pyrebayes.inputs.columns import NON_NEGATIVE, POSITIVE, BadRowsError, matrix, scalar, vector
from pyrebayes.inputs.options import Keywords, Options
from pyrebayes.models.keywords import fitting_function
from pyrebayes.native import kernels
from pyrebayes.results.record import Result

__all__ = ["KWDual", "KWPrimal"]


def _checked(A: Numbers, d: Numbers, w: Numbers) -> tuple[Array, Array, Array]:
    kernel = matrix(A, "A", NON_NEGATIVE)
    n, m = kernel.shape
    d = np.ones(m) if d is None else vector(d, "d", POSITIVE)
    w = np.ones(n) if w is None else vector(w, "w", NON_NEGATIVE)
    for name, values, size, what in (("d", d, m, "columns"), ("w", w, n, "rows")):
        if values.size != size:
            raise ValueError(f"{name} has length {values.size}, but A has {size} {what}")
    if not w.any():
        raise ValueError("nothing to fit: all the weights w are 0")
    return kernel, d, w / w.max() / (w / w.max()).sum()


def _solve(model: str, A: Numbers, d: Numbers, w: Numbers, keywords: Any) -> Result:
    options = Options.parse(keywords)
    if options.compress not in ("auto", None) or options.na_rm:
        raise ValueError(f"{model} is given a matrix and no observations, so compress=J and na_rm do not apply")
    kernel, d, w = _checked(A, d, w)
    tops = kernel.max(axis=1)
    empty = (tops == 0) & (w > 0)
    if empty.any():
        advice = "widen the grid, or remove those rows"
        raise BadRowsError("A must have a positive entry in every row", empty.sum(), empty.argmax(), "all 0", advice)
    used = w > 0
    # Scaling a row leaves the masses alone, so the matrix is copied only where it must be.
    scaled = kernel
    if not (used.all() and tops.min() > 1e-50 and tops.max() < 1e50 and d.min() == d.max()):
        scaled = kernel[used] / tops[used, None] * (d.min() / d)
    settings = solvers.Settings.of(options, len(kernel))
    solution = solvers.solve(scaled, w[used], settings)
    f = solution.masses / d / (solution.masses / d).sum()
    g = kernels.marginal(kernel, f * d)
    gap = gap_from(solution.bound, len(kernel))
    return Result(model, f=f, g=g, status=solution.status(settings), gap=gap)


@fitting_function
def KWDual(A: Numbers, d: Numbers = None, w: Numbers = None, alpha: float = 0, **options: Unpack[Keywords]) -> Result:
    """The Kiefer-Wolfowitz problem: maximise sum_i w_i log u_i subject to A'u <= d.

    Returns ``f``, the constraints' multipliers scaled to sum to 1; ``g`` = A (f d); ``status``; and ``gap``.
    When d is constant, ``f`` holds the masses that maximise sum_i w_i log (A f)_i.

    Parameters
    ----------
    A
        The n by m likelihood matrix.
    d
        The grid's weights; 1 by default.
    w
        The observations' weights; equal by default.
    alpha
        The order of a Renyi criterion in place of the likelihood, which is 0.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> rb.KWDual([[1, 0], [0, 1]], [1, 1], [0.25, 0.75]).f.round(6)
    array([0.25, 0.75])
    """
    if scalar(alpha, "alpha") != 0:
        raise ValueError("alpha must be 0")
    return _solve("KWDual", A, d, w, options)


@fitting_function
def KWPrimal(A: Numbers, d: Numbers = None, w: Numbers = None, **options: Unpack[Keywords]) -> Result:
    """Maximise sum_i w_i log (A f)_i over f >= 0 with d'f fixed. The result is that of `KWDual`, its dual.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> rb.KWPrimal([[1, 0], [0, 1]], [1, 1], [0.25, 0.75]).g.round(6)
    array([0.25, 0.75])
    """
    return _solve("KWPrimal", A, d, w, options)
