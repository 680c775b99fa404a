"""A fit's posterior summaries. The work is in `pyrebayes.inference`, which is built on a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from pyrebayes.arrays import Array, Numbers

if TYPE_CHECKING:
    import pandas as pd

    from pyrebayes.results.fit import Fit


class Summaries:
    """A fit's posterior summaries."""

    def posterior(self, x: Numbers = None, level: float = 0.95, **known: Numbers) -> pd.DataFrame:
        """Each observation's posterior, P(t_j | x) = y_j p(x | t_j) / g(x), as a row of a table.

        The intervals treat the fitted prior as true. `confint` allows for its error.

        Parameters
        ----------
        x
            Observations, or a table with a column for each of the model's arguments. By default, the
            fit's own, in input order. A Series's index is kept.
        level
            The least posterior probability between ``lower`` and ``upper``, ends included.
        **known
            The rows' known parameter, such as ``sigma``, ``df``, ``k`` or ``exposure``. By default it is
            the fit's, and an exposure is 1. ``na_rm=True`` gives NaN for missing rows.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``median``, ``lower`` and ``upper``. Where the parameter has a sign, also
            ``lfsr``, the local false sign rate min(P(t <= 0 | x), P(t >= 0 | x)).

        Examples
        --------
        >>> import pyrebayes as rb
        >>> fit = rb.GLmix([-1, 1], v=[-0.5, 0.5])
        >>> fit.posterior([1, 4]).round(3)
            mean     sd  median  lower  upper   lfsr
        0  0.231  0.443     0.5   -0.5    0.5  0.269
        1  0.482  0.133     0.5    0.5    0.5  0.018
        """
        from pyrebayes.inference.summaries import summarise

        return summarise(cast("Fit", self), x, level, known)

    def posterior_draws(self, x: Numbers = None, size: int = 1, *, rng: Any = None, **known: Numbers) -> Array:
        """Independent draws from each observation's posterior: a row an observation, `size` columns.

        Parameters
        ----------
        x, **known
            As in `posterior`.
        size
            The number of draws for each observation.
        rng
            A seed or a NumPy ``Generator``.

        Examples
        --------
        >>> import pyrebayes as rb
        >>> fit = rb.GLmix([-1, 1], v=[-0.5, 0.5])
        >>> fit.posterior_draws([0, 4], size=10_000, rng=0).mean(axis=1).round(1) + 0
        array([0. , 0.5])
        """
        from pyrebayes.inference.summaries import draw

        return draw(cast("Fit", self), x, size, rng, known)

    def marginal(self, x: Numbers = None, **known: Numbers) -> Array:
        """The marginal density g(x) = sum_j y_j p(x | t_j); for counts, a probability.

        Parameters
        ----------
        x, **known
            As in `posterior`. A Series gives a Series.

        Examples
        --------
        >>> import pyrebayes as rb
        >>> rb.Poismix([0, 1, 2], v=[1]).marginal([0, 1, 2]).round(3)
        array([0.368, 0.368, 0.184])
        """
        from pyrebayes.inference.summaries import marginal

        return marginal(cast("Fit", self), x, known)

    def atoms(self) -> pd.DataFrame:
        """The prior as a table: each ``atom`` that has positive ``mass``, in ascending order.

        Examples
        --------
        >>> import pyrebayes as rb
        >>> rb.Poismix([0, 0, 0, 40], v=[40, 39, 0]).atoms().round(3)
           atom  mass
        0   0.0  0.75
        1  40.0  0.25
        """
        from pyrebayes.inference.summaries import atoms

        return atoms(cast("Fit", self))
