"""Bayes rules and tail probabilities from a fitted prior."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.inputs.columns import scalar
from pyrebayes.inputs.source import Source
from pyrebayes.results.new_data import new_rows
from pyrebayes.results.posterior import Belief, Statistic

if TYPE_CHECKING:
    from pyrebayes.results.fit import Fit


def require_fit(fit: Any, name: str) -> None:
    if not hasattr(fit, "_estimate"):
        raise TypeError(f"{name} must be the result of a mixture function such as GLmix, not {type(fit).__name__}")


def harmonic_mean(belief: Belief) -> Array:
    """1 / E[1 / t], for atoms that are 0 or more."""
    positive = belief.atoms > 0
    with np.errstate(divide="ignore"):
        inverse = belief.expect(np.where(positive, 1 / belief.atoms, 0.0))
        return np.where(belief.probabilities[~positive].sum(axis=0) > 0, 0.0, 1 / inverse)


#: The models for which REBayes gives a loss a meaning of its own.
_OWN_RULES: Mapping[tuple[str, float], Statistic] = {("Pmix", 1): harmonic_mean}


def bayes_rule(loss: float, model: str = "") -> Statistic:
    if (model, loss) in _OWN_RULES:
        return _OWN_RULES[model, loss]
    if loss == 2:
        return Belief.mean
    if loss == 0:
        return Belief.mode
    if 0 < loss <= 1:
        return functools.partial(Belief.quantile, level=0.5 if loss == 1 else loss)
    raise ValueError(f"Loss must be 2 (mean), 1 (median), 0 (mode) or a quantile's level in (0, 1), not {loss:g}")


def tail_probability(cnull: float | None, tail: str) -> Statistic:
    if cnull is None:
        raise TypeError("Lfdr needs cnull, the threshold")
    threshold = scalar(cnull, "cnull")
    if tail not in ("R", "L"):
        raise ValueError(f'tail must be "R" or "L", not {tail!r}')
    # Each tail is summed directly, since 1 minus the other would lose a small one.
    return lambda belief: np.minimum(belief.expect((belief.atoms >= threshold) == (tail == "R")), 1.0)


def _rows(fit: Fit, newdata: Numbers, new: tuple[Numbers, ...], known: Mapping[str, Numbers]) -> Source:
    names = list(fit._estimate.family.columns)[1:]
    if len(new) > len(names):
        raise TypeError(f"too many positional arguments for a {fit.model} fit")
    return new_rows(fit, newdata, {**dict(zip(names, new, strict=False)), **known}, fit._shown)


def predict(fit: Fit, newdata: Numbers = None, Loss: float = 2, *new: Numbers, **known: Numbers) -> Array:
    """The Bayes rule under the fitted prior.

    Parameters
    ----------
    fit
        The result of a mixture function.
    newdata
        Observations, or a table with a column for each of the model's arguments. By default, the rows
        that ``fit.dy`` is given for.
    Loss
        2 for the posterior mean, 1 for the median, 0 for the mode, or a level in (0, 1) for that quantile.
        For a `Pmix` fit, 1 gives the harmonic mean, as in REBayes, and 0.5 the median.
    **known
        The new rows' known parameter, such as ``newsigma``, ``newk`` or ``newexposure``; the prefix is
        optional. By default it is the fit's if all its rows shared it; otherwise an exposure is 1, as it
        always is for `Pmix`. ``na_rm=True`` gives NaN for missing rows.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> fit = rb.GLmix([-3.1, -2.9, 2.9, 3.1], v=[-3, -2, 2, 3], sigma=4)
    >>> rb.predict(fit, [-10, 10], Loss=1, newsigma=1)
    array([-2.,  2.])
    """
    require_fit(fit, "fit")
    loss = scalar(Loss, "Loss")
    return fit._posterior.per_row(bayes_rule(loss, fit.model), _rows(fit, newdata, new, known), smooth=loss == 2)


def Lfdr(G: Fit, newdata: Numbers = None, cnull: float | None = None, tail: str = "R", **known: Numbers) -> Array:
    """The posterior probability that the parameter is at least `cnull` (tail "R") or is below it ("L").

    `newdata` and the known parameters are as in `predict`.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> fit = rb.GLmix([-1, 1], v=[-0.5, 0.5])
    >>> rb.Lfdr(fit, [0.0], cnull=0).round(6)
    array([0.5])
    """
    require_fit(G, "G")
    return G._posterior.per_row(tail_probability(cnull, tail), _rows(G, newdata, (), known))
