"""The fitted mixture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyrebayes.arrays import Array, Numbers, frozen
from pyrebayes.engine import Estimate as Estimate  # pickles from version 0.1.0 look for it here
from pyrebayes.inference import decisions, tables
from pyrebayes.inference.asking import Question, weights_of
from pyrebayes.inference.new_data import new_rows
from pyrebayes.inputs.columns import scalar
from pyrebayes.inputs.source import Source
from pyrebayes.native import progress
from pyrebayes.pickles import class_name
from pyrebayes.results.fields import FIELDS as FIELDS
from pyrebayes.results.league import LeagueTables
from pyrebayes.saving import fits
from pyrebayes.saving.contents import Contents
from pyrebayes.saving.document import FilePath

if TYPE_CHECKING:
    import pandas as pd

    from pyrebayes.inference.checks import Check
    from pyrebayes.plots import Kinds

_COLLAPSED = (
    "the rows vary no more than their errors allow, so the conjugate prior is one point and every interval has width "
    '0; fit with prior="auto" for intervals that mean what they say'
)
_OVERCONFIDENT = (
    'intervals and signs from a discrete prior are too confident: fit with prior="auto" for ones that mean what they '
    'say, or with prior="npmle" to keep these'
)


class Fit(LeagueTables):
    """A fitted prior. Fields read as ``fit.dy`` or ``fit["dy"]``; costly ones are computed on first use.

    Attributes
    ----------
    x, y
        The grid, and the prior's mass at each point. For any prior but the NPMLE, that is its mass in each step.
    prior
        The exact prior as a `Prior`, where the model has one parameter.
    g, dy
        Each observation's marginal density and posterior mean.
    logLik
        The log-likelihood of the full data, with all constants.
    gap
        An upper bound on what any other masses on this grid could add to `logLik`. For a class of priors it
        holds within the class, and for ``prior="auto"`` it is the worst of the members'.
    rule
        The nodes and weights that were solved on.
    status
        ``"OPTIMAL"`` if the solver met its bound, and otherwise ``"NOT_CONVERGED"``.
    A
        The n by m likelihood matrix, which exists only once it is asked for.
    """

    def _require_one_way(self, method: str) -> None:
        if self._found.grid.ndim > 1:
            raise TypeError(
                f"{method}() needs a model with one parameter, and {self.model} has two; use predict() or Lfdr()"
            )

    def _rows(self, newdata: Numbers, known: Mapping[str, Numbers], default: Source, warns: bool = True) -> Source:
        return new_rows(self._found, self.model, newdata, known, default, warns)

    def _ask(self, method: str, x: Numbers, known: Mapping[str, Numbers]) -> Question:
        self._require_one_way(method)
        source = self._rows(x, known, self._found.source, method not in ("marginal", "confint"))
        return Question.of(source, self._found.source if x is None else source)

    def _signs(self, source: Source) -> Any:
        return None

    @progress.shown
    def predict(self, newdata: Numbers = None, Loss: float = 2, *new: Numbers, **known: Numbers) -> Array:
        """The Bayes rule for a loss: see `pyrebayes.predict`."""
        loss, names = scalar(Loss, "Loss"), list(self._found.schema.columns)[1:]
        if len(new) > len(names):
            raise TypeError(f"too many positional arguments for a {self.model} fit")
        known = dict(zip(names, new, strict=False)) | known
        rule = decisions.bayes_rule(loss, self.model)
        rows = self._rows(newdata, known, self._contents.shown)
        return self._found.posterior.per_row(rule, rows, smooth=loss == 2)

    @progress.shown
    def Lfdr(self, newdata: Numbers = None, cnull: float | None = None, tail: str = "R", **known: Numbers) -> Array:
        """A posterior tail probability: see `pyrebayes.Lfdr`."""
        chance = decisions.tail_probability(cnull, tail)
        rows = self._rows(newdata, known, self._contents.shown)
        return self._found.posterior.per_row(chance, rows)

    @progress.shown
    def posterior(self, x: Numbers = None, level: float = 0.95, **known: Numbers) -> pd.DataFrame:
        """Each observation's posterior under the fitted prior, as a row of a table.

        Fit with ``prior="auto"`` to read intervals or signs. The default prior is a few atoms, which makes them
        too confident, and a `PriorWarning` says so once for each fit.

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
            ``lfsr``, the local false sign rate min(P(t <= 0 | x), P(t >= 0 | x)), and ``svalue``: the expected share
            of wrong signs among the rows whose ``lfsr`` is no greater. On Dask, only `shrink` gives that.

        References
        ----------
        Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.

        Examples
        --------
        >>> import pyrebayes as rb
        >>> rb.GLmix([1, 4], prior=rb.Prior([0], [1], sd=1)).posterior().round(3)
           mean     sd  median  lower  upper   lfsr  svalue
        0   0.5  0.707     0.5 -0.886  1.886  0.240   0.121
        1   2.0  0.707     2.0  0.614  3.386  0.002   0.002
        """
        found, question = self._found, self._ask("posterior", x, known)
        weights = weights_of(found.source) if x is None and found.family.signed and not found.source.lazy else None
        table = tables.summarise(found, question, level, weights, self._signs(question.source))
        if caution := too_narrow(self._contents):
            self._warn_once(caution)
        return table

    @progress.shown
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
        return tables.draw(self._found.posterior, self._ask("posterior_draws", x, known), size, rng)

    @progress.shown
    def marginal(self, x: Numbers = None, **known: Numbers) -> Array:
        """The marginal density g(x), which is p(x | t) averaged over the prior; for counts, a probability.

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
        return tables.marginal(self._found.posterior, self._ask("marginal", x, known))

    def atoms(self) -> pd.DataFrame:
        """The prior as a table: each ``atom`` that has positive ``mass``, in ascending order.

        A continuous part is left out: see `prior`.

        Examples
        --------
        >>> import pyrebayes as rb
        >>> rb.Poismix([0, 0, 0, 40], v=range(41)).atoms().round(3)
           atom  mass
        0   0.0  0.75
        1  40.0  0.25
        """
        import pandas as pd

        self._require_one_way("atoms")
        return pd.DataFrame({"atom": self.prior.centres, "mass": self.prior.masses})[self.prior.widths == 0]

    @progress.shown
    def select(
        self,
        x: Numbers = None,
        threshold: float = 0.0,
        fdr: float = 0.05,
        *,
        alternative: str = "greater",
        null_weight: float | None = None,
        top: float | None = None,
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
            ``"sign"`` is two-sided, but also counts a row as false if t is beyond the threshold on the other side.
        null_weight
            For the NPMLE only: it is refitted as if this many more rows were known to be null; by default
            sqrt(n). The data cannot tell mass at the threshold from mass just beyond it, and this settles the matter
            for the null. With 0, the NPMLE is used as it is, which can give several times the rate asked for.
        top
            In place of a threshold, a share of the fit's own rows: 0.1 is the top tenth, and -0.1 the bottom. The null
            is that a row is outside it. At most that many rows are selected, and fewer where the data cannot tell.

        References
        ----------
        Sun, W. and Cai, T. T. (2007). Oracle and adaptive compound decision rules for false discovery rate control.
        Journal of the American Statistical Association 102, 901-912.

        Gu, J. and Koenker, R. (2023). Invidious comparisons: ranking and selection as compound decisions. Econometrica
        91, 1-41.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> effects = np.repeat([0, 4], [9000, 1000])
        >>> found = rb.GLmix(np.random.default_rng(0).normal(effects)).select(fdr=0.1)
        >>> round(float(np.mean(effects[found.selected] == 0)), 1)
        0.1
        """
        from pyrebayes.inference.ranking import select_top
        from pyrebayes.inference.selection import select

        if top is not None:
            if x is not None or known or threshold or alternative != "greater" or null_weight is not None:
                raise ValueError(
                    "top ranks the fit's own rows, so it goes with fdr alone; a negative top is the bottom"
                )
            return select_top(self._units("select"), top, fdr)
        return select(self._found, self._ask("select", x, known), x is None, threshold, fdr, alternative, null_weight)

    def discoveries(
        self, fdr: float = 0.05, threshold: float = 0.0, x: Numbers = None, **known: Numbers
    ) -> pd.DataFrame:
        """The effects beyond a threshold in either direction: `select` with ``alternative="sign"``.

        Among the rows that are ``selected``, at most a share `fdr` are expected to be within the threshold of 0, or on
        the other side of it. For a parameter with no sign, such as a rate, they are the rows above the threshold.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> effects = np.repeat([0, 6, -6], [900, 50, 50])
        >>> found = rb.shrink(np.random.default_rng(0).normal(effects)).discoveries()
        >>> int(found.selected[900:].sum())
        100
        """
        return self.select(x, threshold, fdr, alternative="sign", **known)

    def check(self) -> Check:
        """Whether a model with normal errors could have given the data. Under ``prior="auto"``, a failure also warns.

        It looks for rows that vary less than their errors, a hole where insignificant rows were left out, and errors
        that are too skewed. The result has ``passed`` and ``problems``. ``plot("check")`` draws the fit to the data.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> x = np.random.default_rng(0).normal(size=1000)
        >>> rb.GLmix(x).check().passed, rb.GLmix(x, sigma=2).check().passed
        (True, False)
        """
        from pyrebayes.inference.checks import check

        self._require_one_way("check")
        return check(self._found)

    @progress.shown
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

        References
        ----------
        Ignatiadis, N. and Wager, S. (2022). Confidence intervals for nonparametric empirical Bayes analysis. Journal
        of the American Statistical Association 117, 1149-1166.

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

        if at is None:
            raise TypeError("at must hold the values of x to give intervals for, not None")
        return confint(self._found, self._ask("confint", at, known), level, method)

    def _pictures(self) -> tuple[Kinds, Any]:
        from pyrebayes.plots import DENSITY, MIXTURE

        kinds = (DENSITY if isinstance(self, DensityFit) else MIXTURE) | self._reports()
        return kinds | ({"check": _draw_check} if self._found.family.has_normal_errors else {}), self._found

    @progress.shown
    def save(self, path: FilePath) -> None:
        """Write the fit as JSON, without the observations, for `pyrebayes.load` to read.

        ``logLik`` and ``gap`` are worked out first, which can take a pass over the data. The file is
        replaced in one step, so a failure leaves what was there.

        Examples
        --------
        >>> import pathlib, tempfile, pyrebayes as rb
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "fit.json")
        ...     rb.GLmix([-1, 1], v=[-0.5, 0.5]).save(path)
        ...     rb.load(path).predict([1.0]).round(3)
        array([0.231])
        """
        # A smoothed copy of a fit that holds no rows has neither figure. WLVmix has a logLik for each round.
        figures = [float(np.ravel(getattr(self, n))[-1]) if hasattr(self, n) else None for n in ("logLik", "gap")]
        fits.write(path, class_name(type(self)), self._contents._replace(fields=self.keys()), *figures)


class DensityFit(Fit):
    """A fit whose ``y`` is the prior's density: each point's mass over the grid's step there."""

    @property
    def y(self) -> Array:
        return frozen(self._found.density())


def _draw_check(found: Estimate, ax: Any, style: dict[str, Any]) -> None:
    from pyrebayes.inference.checks import z_scores
    from pyrebayes.plots import checks

    checks.check(checks.ZScores(*z_scores(found)), ax, style)


def too_narrow(fit: Contents) -> str | None:
    """Why the intervals are too short, if the prior is the NPMLE by default, or a conjugate one that is an atom."""
    found = fit.estimate
    if found.by_default and found.family.conjugate is not None and fit.model != "BDGLmix":
        return _OVERCONFIDENT
    collapsed = found.prior is not None and found.prior.label == "conjugate" and not found.prior.widths.any()
    return _COLLAPSED if collapsed else None


def contents_of(fit: Any, name: str = "fit") -> Contents:
    """What is inside the shell. ``type(fit)(**contents._asdict())`` is the way back."""
    if not isinstance(fit, Fit):
        raise TypeError(f"{name} must be the result of a mixture function such as GLmix, not {type(fit).__name__}")
    return fit._contents
