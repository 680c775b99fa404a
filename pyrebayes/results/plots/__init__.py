"""A fit's pictures."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pyrebayes.results.plots import curves, observed, priors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The kinds of picture by their names, the default first.
_Kinds = dict[str, Callable[..., None]]
_MIXTURE: _Kinds = {
    "prior": priors.prior,
    "marginal": observed.marginal,
    "bayes": observed.bayes_rule,
    "gradient": priors.gradient,
}
_OTHERS: dict[str, _Kinds] = {
    "medde": {"density": curves.density},
    "HuberSpline": {"density": curves.density},
    "HodgesLehmann": {"density": curves.density, "bayes": curves.tweedie_rule},
}


def plot(fit: Any, kind: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a fit with matplotlib, and return the axes. ``fit.plot(...)`` is the same.

    Far outliers are left out of view, with a note of their share. A fit that was loaded from a file has no
    data, so its marginal has no histogram and its gradient cannot be drawn.

    Parameters
    ----------
    fit
        The result of a mixture function, `medde`, `HuberSpline` or `HodgesLehmann`.
    kind
        For a mixture:

        - ``"prior"``, the default: each atom's mass. A two-way prior gets bubbles, or a heat map if it is dense.
        - ``"marginal"``: g(x) = sum_j y_j p(x | t_j), averaged over the rows' known parameters, on a histogram
          of the data. Censored times get survival curves, and `Cosslett` the chance that y is 1.
        - ``"bayes"``: the posterior mean against x, for up to three values of a known parameter that varies.
        - ``"gradient"``: D(t) = sum_i w_i p(x_i | t) / g(x_i), which at the optimum is at most 1, and is 1 at
          the atoms. For large data it is that of ``fit.rule``, and the axis says so.

        The other estimators draw their ``"density"``; `HodgesLehmann` also has ``"bayes"``.
    ax
        The axes to draw on; by default, those of a new figure.
    **style
        Passed to matplotlib for the main line, bubbles or heat map: ``color``, ``label`` and so on.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> from matplotlib.figure import Figure
    >>> fit = rb.GLmix([-3.2, -2.8, 2.9, 3.1], v=range(-4, 5))
    >>> left, right = Figure().subplots(1, 2)
    >>> fit.plot(ax=left).lines[0].get_xdata()
    array([-3.,  3.])
    >>> rb.plot(fit, "marginal", right, color="red").get_ylabel()
    'density'
    """
    kinds = _MIXTURE if isinstance(fit, Plots) else _OTHERS.get(getattr(fit, "model", ""))
    if kinds is None:
        name = getattr(fit, "model", type(fit).__name__)
        raise TypeError(f"fit must be the result of a mixture function or of {', '.join(_OTHERS)}, not {name}")
    if kind is not None and not (isinstance(kind, str) and kind in kinds):
        raise ValueError(f"kind must be {' or '.join(map(repr, kinds))} for {fit.model}, not {kind!r:.60}")
    draw = kinds[kind or next(iter(kinds))]
    if ax is not None:
        if not hasattr(ax, "pcolormesh"):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
        draw(fit, ax, style)
        return ax

    from matplotlib import pyplot

    figure, new = pyplot.subplots(layout="constrained")
    try:
        draw(fit, new, style)
    except BaseException:
        pyplot.close(figure)  # or a notebook would show empty axes under the error
        raise
    new.set_title(fit.model, loc="left")
    return new


class Plots:
    """A fit's pictures."""

    def plot(self, kind: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the ``"prior"``, ``"marginal"``, ``"bayes"`` rule or ``"gradient"``: see `pyrebayes.plot`."""
        return plot(self, kind, ax, **style)
