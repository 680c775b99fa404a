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
            the fit's, as in `predict`. ``na_rm=True`` gives NaN for missing rows.

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``median``, ``lower`` and ``upper``. Where the parameter has a sign, also
            ``lfsr``, the local false sign rate min(P(t <= 0 | x), P(t >= 0 | x)). It is far too small
            where many effects are exactly 0, since their atom is fitted just off 0: test with `select`.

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
        >>> rb.Poismix([0, 0, 0, 40], v=range(41)).atoms().round(3)
           atom  mass
        0   0.0  0.75
        1  40.0  0.25
        """
        from pyrebayes.inference.summaries import atoms

        return atoms(cast("Fit", self))

    def select(
        self,
        x: Numbers = None,
        threshold: float = 0.0,
        fdr: float = 0.05,
        *,
        alternative: str = "greater",
        null_weight: float | None = None,
        **known: Numbers,
    ) -> pd.DataFrame:
        """Select the rows whose parameter is beyond a threshold, with the false discovery rate controlled.

        A row's ``lfdr`` is the posterior probability of the null. Its ``qvalue`` is the mean ``lfdr`` of the rows
        whose own is no greater, and it is ``selected`` if that is at most `fdr`.

        Parameters
        ----------
        x, **known
            As in `posterior`. Without `x`, the means are weighted as the fit was.
        threshold
            The edge of the null, which includes it.
        fdr
            The false discovery rate to hold.
        alternative
            ``"greater"`` for t > threshold, ``"less"`` for t < threshold, ``"two-sided"`` for abs(t) > threshold.
        null_weight
            The prior is refitted as if this many more rows were known to be null; by default sqrt(n). The
            data cannot tell mass at the threshold from mass just beyond it, and this settles the doubt for
            the null. With 0, the fitted prior is used as it is, which can give several times the rate asked for.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> effects = np.repeat([0, 4], [9000, 1000])
        >>> found = rb.GLmix(np.random.default_rng(0).normal(effects)).select(fdr=0.1)
        >>> round(float(np.mean(effects[found.selected] == 0)), 1)
        0.1
        """
        from pyrebayes.inference.selection import select

        return select(cast("Fit", self), x, threshold, fdr, alternative, null_weight, known)

    def confint(self, at: Numbers, level: float = 0.95, method: str = "dkw", **known: Numbers) -> pd.DataFrame:
        """Confidence intervals for the posterior mean E(t | x), which allow for the error in the fitted prior.

        ``lower`` and ``upper`` are the least and greatest posterior mean over all priors on the grid whose
        marginal fits the data (F-localisation). They hold at all points at once. A fit's weights must be
        frequencies: whole numbers, whose sum is n.

        Parameters
        ----------
        at
            The values of x. A Series's index is kept.
        level
            The confidence level, 1 - alpha.
        method
            ``"dkw"`` keeps the marginal CDF within sqrt(log(2 / alpha) / (2 n)) of the empirical one; where the
            fit's rows differ in their known parameter, 2 e replaces the first 2. ``"chisq"``, for counts, keeps
            Pearson's statistic under its chi-square quantile.
        **known
            The known parameter at those points, as in `posterior`.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> rng = np.random.default_rng(0)
        >>> fit = rb.Poismix(rng.poisson(rng.gamma(2, size=100_000)))
        >>> ends = fit.confint([0, 2], method="chisq")  # the true rule is (x + 2) / 2
        >>> bool(((ends.lower < [1, 2]) & (ends.upper > [1, 2])).all())
        True
        """
        from pyrebayes.inference.intervals import confint

        return confint(cast("Fit", self), at, level, method, known)
