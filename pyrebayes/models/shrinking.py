"""From estimates and standard errors to answers, in one call."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from pyrebayes.arrays import Numbers
from pyrebayes.engine import shared
from pyrebayes.engine.reading import indexed
from pyrebayes.engine.widening import widened
from pyrebayes.inference import checks
from pyrebayes.inputs.columns import NON_NEGATIVE, scalar
from pyrebayes.inputs.options import Keywords, Options
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.models.keywords import fitting_function
from pyrebayes.priors.covariates import table_of
from pyrebayes.priors.trends import Trends
from pyrebayes.result_tables.estimates import Estimates
from pyrebayes.result_tables.frames import estimates_in
from pyrebayes.results.fit import FIELDS
from pyrebayes.results.shrunk import ShrinkFit
from pyrebayes.shrinkage import fitting, posing
from pyrebayes.shrinkage.likelihood import EstimatedEffect
from pyrebayes.shrinkage.noise import flat_variances
from pyrebayes.shrinkage.significant import SignificantEffect

__all__ = ["shrink"]


@fitting_function
def shrink(
    estimate: Numbers,
    se: Numbers = 1,
    *,
    df: Numbers = None,
    covariates: Numbers = None,
    weights: Numbers = None,
    errors: str = "auto",
    follow_se: bool | str = "auto",
    min_z: float | None = None,
    trials: Numbers = None,
    exposure: Numbers = None,
    by: Numbers = None,
    keep: str | Sequence[str] = (),
    nulls: bool = True,
    **options: Unpack[Keywords],
) -> ShrinkFit:
    """Improve many estimates by what they say about each other: estimate ~ N(effect, se**2).

    The effects' prior is fitted with ``prior="auto"``. Its centre, its spread and its share of exact zeros may each
    follow the covariates and log se, where that raises held-out likelihood. Print the fit to see what was found,
    and call ``posterior()`` for the new estimates, their intervals and their false sign rates.

    Any of the columns may be on Dask, except with `by`. The fit is the same as in memory, and its tables are lazy.

    Parameters
    ----------
    estimate
        The estimates, or a data frame of results as DESeq2, limma, PLINK and other tools write them, which gives `se`
        too. The index is kept. Ratios are shrunk as logarithms, and ``posterior()`` then has ratios as well.
    se
        Their standard errors: one for all, or one a row.
    df
        The degrees of freedom of `se`, if it was estimated from few observations: one for all, or one a row.
    covariates
        What else is known of each row, apart from its estimate: a data frame, a mapping, a matrix or one vector.
        Text, truth values and categoricals are categories, of which a covariate may have 100,000.
    weights
        One for each row; equal by default. Whole numbers are frequencies.
    errors
        ``"independent"`` trusts the stated errors. ``"shared"`` takes them to be shared between rows, as for genes
        measured on the same samples, and estimates the null. ``"auto"`` gives the estimates of the first, and is as
        cautious about signs as the second wherever the data cannot tell the two apart.
    follow_se
        Whether the prior may follow log se, or log trials, exposure or size. With ``"auto"`` it does, unless `se` seems
        to carry the estimate's noise.
    min_z
        The table holds only the rows whose abs(estimate / se) is at least this.
    trials, exposure
        `estimate` is then successes ~ Binomial(trials, rate), or a count ~ Poisson(exposure * rate). Answers are rates,
        and covariates move their prior on the logit or log scale.
    by
        `estimate` is then raw observations, and this their groups. Answers are the groups' means, labelled and sorted.
        Covariates come one an observation, and must be constant in a group.
    keep
        The names of covariates that move the prior's centre whatever held-out likelihood says. See ``trends()``.
    nulls
        False says that 0 is nothing special, as for test scores. The prior then has no atom, errors count as
        independent, and adding a constant to the estimates shifts every answer by it.

    References
    ----------
    Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.

    Chen, J. (2022). Empirical Bayes when estimation precision predicts parameters. arXiv:2212.14444.

    Efron, B. (2007). Correlation and large-scale simultaneous significance testing. Journal of the American Statistical
    Association 102, 93-103.

    Examples
    --------
    >>> import numpy as np, pyrebayes as rb
    >>> rng = np.random.default_rng(0)
    >>> age, se = rng.uniform(20, 60, 2000), rng.uniform(0.5, 2, 2000)
    >>> effects = rng.normal(age / 10, 0.5)
    >>> fit = rb.shrink(rng.normal(effects, se), se, covariates={"age": age})
    >>> fit.mattered
    {'age': ('centre',)}
    >>> table = fit.posterior(level=0.9)
    >>> round(float(np.mean((table.lower < effects) & (effects < table.upper))), 1)
    0.9
    """
    parsed = Options.parse({**options, "prior": "auto" if options.get("prior") is None else options["prior"]}, True)
    if hasattr(parsed.compress, "nodes"):
        raise ValueError("shrink standardises the rows before it compresses them, so compress cannot be a rule")
    table = table_of(covariates)
    cut = _threshold(min_z, parsed, errors, follow_se, bool(table))
    _check_nulls(nulls, parsed.prior, errors, cut)
    if table and not isinstance(parsed.prior, str):
        raise ValueError("a given prior is used as it is, so it cannot follow covariates; leave out one of them")
    kept = (keep,) if isinstance(keep, str) else tuple(map(str, () if keep is None else keep))
    request = fitting.Choices(Trends(), errors, follow_se, kept, nulls)
    if raw := {name: v for name, v in {"trials": trials, "exposure": exposure, "by": by}.items() if v is not None}:
        others = {"se": se if is_lazy(se) or np.ndim(se) or se != 1 else None, "df": df, "min_z": min_z}
        return ShrinkFit("shrink", posing.from_raw(estimate, raw, others, table, weights, request, parsed))
    given = _estimates(estimate, se, df, parsed.na_rm)
    na_rm, estimated = parsed.na_rm or bool(given.left_out), given.df is not None
    request, columns = posing.with_covariates(request, "se", table, parsed, na_rm)
    tried = request.tried
    if cut and request.keep:
        raise ValueError("min_z cannot go with keep, since the cut would bias any trend")
    family = SignificantEffect(estimated, (), cut) if cut else EstimatedEffect(estimated)
    source = indexed(tried.schema(family), given._asdict() | columns, weights, na_rm)
    given.require_rest(source.length, source.n, parsed.na_rm)
    # The variances of a cut table are no fair sample, so they get no prior of their own.
    if given.moderated or (cut and estimated):
        family = dataclasses.replace(family, variances=flat_variances(source.shared.get("se") or source.ranges["se"]))
    if isinstance(family, SignificantEffect):
        found = fitting.of_significant(family, tried, source, parsed)
    else:
        found = fitting.estimate(family, source, request, parsed)
    found = widened(found, parsed)
    found = checks.checked(found) if parsed.auto else found
    return ShrinkFit("shrink", found, fields=FIELDS, values=given.fields())


def _estimates(estimate: Numbers, se: Numbers, df: Numbers, na_rm: bool) -> Estimates:
    if is_lazy(estimate) and len(getattr(estimate, "columns", ())) > 1 and estimate.ndim == 2:
        from pyrebayes.streams import frames

        return frames.estimates_in(estimate, se, df, na_rm)
    return Estimates(estimate, se, df) if is_lazy(estimate) else estimates_in(estimate, se, df, na_rm)


def _threshold(
    min_z: float | None, options: Options, errors: str, follow_se: bool | str, has_covariates: bool
) -> float:
    """`min_z` as a number, once it and the other arguments about the errors are checked."""
    shared.applies(errors, options)
    if not isinstance(follow_se, bool | np.bool_) and not (isinstance(follow_se, str) and follow_se == "auto"):
        raise ValueError(f'follow_se must be "auto", True or False, not {follow_se!r:.60}')
    cut = 0.0 if min_z is None else scalar(min_z, "min_z", NON_NEGATIVE)
    clashes = {
        "covariates, whose trends the cut would bias": has_covariates,
        "follow_se=True, since the cut itself ties the estimates to their errors": follow_se not in ("auto", False),
        'errors="shared", since the rows that would show the null are gone': errors == "shared",
        'prior="npmle"; use "auto"': options.npmle,
    }
    for clash in filter(clashes.get, clashes) if cut else ():
        raise ValueError(f"min_z cannot go with {clash}")
    return cut


def _check_nulls(nulls: bool, prior: object, errors: str, cut: float) -> None:
    if not isinstance(nulls, bool | np.bool_):
        raise ValueError(f"nulls must be True or False, not {nulls!r:.60}")
    clashes = {
        'errors="shared", which estimates the null': errors == "shared",
        "min_z, which measures from 0": cut,
        'prior="sparse", which has an atom at 0': isinstance(prior, str) and prior == "sparse",
        "a given prior that has an atom at 0": getattr(prior, "null_mass", 0),
    }
    for clash in () if nulls else filter(clashes.get, clashes):
        raise ValueError(f"nulls=False cannot go with {clash}")


_signature = inspect.signature(shrink)
_parameters = [p.replace(default="auto") if p.name == "prior" else p for p in _signature.parameters.values()]
shrink.__signature__ = _signature.replace(parameters=_parameters)  # type: ignore[attr-defined]
