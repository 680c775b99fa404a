"""The result of `shrink`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from pyrebayes.arrays import Numbers
from pyrebayes.engine import Estimate
from pyrebayes.families.normal import Normal
from pyrebayes.inference import tables, unexplained
from pyrebayes.inference.lazy_tables import RunningMeans
from pyrebayes.inference.new_data import named_columns
from pyrebayes.inputs.source import Source
from pyrebayes.priors.covariates import table_of
from pyrebayes.priors.trends import LEFT_OUT, Trends
from pyrebayes.result_tables.estimates import with_ratios
from pyrebayes.results.fit import Fit
from pyrebayes.shrinkage import reporting
from pyrebayes.shrinkage.groups import GroupMean, RawGroups
from pyrebayes.shrinkage.likelihood import EstimatedEffect
from pyrebayes.shrinkage.standardising import as_normal
from pyrebayes.shrinkage.wording import findings
from pyrebayes.streams.covariates import encoded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SPELLINGS = {"x": "estimate", "sigma": "se", "newsigma": "se", "newcovariates": "covariates", "newby": "by"}


class ShrinkFit(Fit):
    """A `Fit` whose new rows take its ``se=``, ``df=``, ``trials=``, ``exposure=``, ``by=`` and ``covariates=``.

    Attributes
    ----------
    mattered
        For each covariate that mattered, what it changes: "centre", "spread" or "share of nulls".
    prior
        The prior of a row with typical covariates.
    ratios, reading
        For a table of results: whether the effects are the logarithms of its ratios, and how it was read.
    """

    ratios, reading = False, ""
    #: What gives the svalues of the fit's own rows, if they are on Dask.
    _own_signs: RunningMeans | None = None

    def __init__(self, model: str, estimate: Estimate, **parts: Any) -> None:
        super().__init__(model, estimate, **parts)
        if estimate.source.lazy:  # now, so that asking for the table computes nothing
            self._own_signs = self._signs(estimate.source)
            unexplained.check_own(estimate)

    def _signs(self, source: Source) -> RunningMeans | None:
        if not (source.lazy and self._found.family.signed):
            return None
        return (source is self._found.source and self._own_signs) or tables.svalues(self._found.posterior, source)

    @property
    def mattered(self) -> dict[str, tuple[str, ...]]:
        return dict(self._found.trends.mattered)

    def trends(self) -> pd.DataFrame:
        """What each covariate does to the prior, with a row for each slope or category.

        Returns
        -------
        DataFrame
            ``covariate``; what it ``moves``; the ``term``, which is "slope" or a category; its ``estimate`` and ``se``;
            and the covariate's ``gain`` in held-out log-likelihood as it came in, which is NaN if it showed too little
            promise to be judged. A slope is that of the line nearest the fitted curve, and a category's effect is
            measured from the categories' mean. The centre is in the effects' units, or for rates on the logit or log
            scale. The spread is on the log scale, and the share of nulls on the logit scale.

        Examples
        --------
        >>> import numpy as np, pyrebayes as rb
        >>> rng = np.random.default_rng(0)
        >>> dose = rng.normal(size=2000)
        >>> fit = rb.shrink(rng.normal(2 + 0.5 * dose), covariates={"dose": dose}, keep="dose")
        >>> fit.trends().query("moves == 'centre'").estimate.round(1).tolist()
        [0.5]
        """
        return reporting.table(self._found.trends)

    @property
    def _grouped(self) -> bool:
        return isinstance(self._found.family, GroupMean)

    def _of_groups(self, values: Numbers, by: Numbers, table: Any, na_rm: bool) -> tuple[Any, Any]:
        """The columns and covariates of new groups."""
        if not self._grouped:
            raise TypeError("this fit was not made with by, so new data takes none")
        if by is None or values is None:
            raise ValueError("this fit was made with by, so new data is raw observations with their groups in by=")
        groups = RawGroups(values, by, table, na_rm)
        return cast(GroupMean, self._found.family).of_groups(groups), groups.table

    def _rows(self, newdata: Numbers, known: Mapping[str, Numbers], default: Source, warns: bool = True) -> Source:
        given = {_SPELLINGS.get(name, name): value for name, value in known.items()}
        columns, table = named_columns(newdata), table_of(given.pop("covariates", None))
        covariates = [each for each in self._found.trends.covariates if not each.implied]
        if table and not covariates:
            raise TypeError("this fit has no covariates, so new data takes none")
        if (by := given.pop("by", None)) is not None or (
            newdata is not None and self._grouped and "size" not in (columns or given)
        ):
            newdata, table = self._of_groups(newdata, by, table, bool(given.get("na_rm")))
            columns = dict(newdata)
        if newdata is not None and self._found.trends.random:
            given |= dict.fromkeys(LEFT_OUT, 0.0)
        if list(table) == [f"z{at + 1}" for at in range(len(covariates))]:  # they have no names
            table = {each.name: values for each, values in zip(covariates, table.values(), strict=True)}
        if columns is not None:
            table = table_of({e.name: columns[n] for e in covariates for n in columns if str(n) == e.name}) | table
            newdata = {_SPELLINGS[name]: columns[name] for name in _SPELLINGS if name in columns} | columns
        for each in covariates:
            if each.name in table:
                given[each.column] = encoded(each, table[each.name], bool(given.get("na_rm")))
            elif newdata is not None and each.name in self._found.trends.mattered:
                has = f", but it has only {', '.join(table)}" * bool(table)
                raise ValueError(f"covariate {each.name} mattered, so new data needs it in covariates={has}")
            elif newdata is not None:
                given[each.column] = 0.0
        return super()._rows(newdata, given, default, warns and not (newdata is None and default.lazy))

    def _as_normal(self, what: str) -> Estimate:
        if self._found.family.min_z:
            raise ValueError(f"{what} needs the whole table, but min_z was given")
        if not self._found.family.has_normal_errors:
            raise ValueError(f"{what} is not offered for rates under shrink; use Bmix or Poismix")
        if (estimated := cast(EstimatedEffect, self._found.family).variances) or self.mattered:
            cause = "df was given" if estimated else f"{', '.join(self.mattered)} mattered"
            raise ValueError(f"{what} needs one prior for all rows and known standard errors, but {cause}")
        return dataclasses.replace(self._found, family=Normal(), source=as_normal(self._found.source), trends=Trends())

    def posterior(self, x: Numbers = None, level: float = 0.95, **known: Numbers) -> pd.DataFrame:
        """As `Fit.posterior`. Ratios add ``ratio``, which is exp(mean), with ``ratio_lower`` and ``ratio_upper``."""
        table = super().posterior(x, level, **known)
        return with_ratios(table) if self.ratios else table

    def confint(self, at: Numbers, level: float = 0.95, method: str = "dkw", **known: Numbers) -> pd.DataFrame:
        """As `Fit.confint`, with ``se=``, where no covariate mattered and there is no `df`."""
        known = {"sigma" if name == "se" else name: value for name, value in known.items()}
        return Fit("shrink", self._as_normal("confint()")).confint(at, level, method, **known)

    def plot(self, kind: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """As `Fit.plot`, and also ``plot("trend", against=name)``: the prior's centre and spread by a covariate."""
        from pyrebayes.plots import draw
        from pyrebayes.plots.trends import trend

        kinds = self._pictures()[0]
        if isinstance(kind, str) and kind not in kinds and kind in (e.name for e in self._found.trends.covariates):
            kind, style = "trend", {**style, "against": kind}
        found = self._as_normal('kind="gradient"') if kind == "gradient" else self._found
        return draw(kinds | {"trend": trend}, self.model, found, kind, ax, style)

    def __repr__(self) -> str:
        n, lines = self._found.source.n, findings(self._found)
        lines |= {"table": self.reading} if self.reading else {}
        lines |= {} if self.status == "OPTIMAL" else {"status": self.status}
        body = "".join(f"\n  {label:<10}  {text}" for label, text in lines.items())
        noun = "group" if self._grouped else "estimate" if self._found.family.has_normal_errors else "rate"
        return f"<shrink: {n:,} {noun}{'s' * (n != 1)}{body}>"
