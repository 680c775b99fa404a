"""The warning for rows that a fitted prior cannot explain."""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.engine import Estimate, read
from pyrebayes.errors import NewDataWarning, warn
from pyrebayes.families.base import Family
from pyrebayes.families.exponential import ExponentialFamily
from pyrebayes.families.two_way import TwoWay
from pyrebayes.inputs.columns import BadRowsError, Fault
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.inputs.source import BLOCK, NoRowsError, Source
from pyrebayes.priors.posterior import Posterior, RowPosteriors

#: A row is unexplained if the prior leaves its log-likelihood this far short of its best: six standard errors.
_SHORTFALL = 18.0
#: Among n rows the limit is at least log n and this, so that chance alone trips it in under one call in a thousand.
_ALLOWANCE = 8.0
#: With more rows than this, most are cleared without working out their posteriors. A round figure.
_FEW_ROWS = 4096

_PROBLEM = "the fitted prior cannot explain"
_ADVICE = (
    "such a row's posterior is pulled far from its own estimate, or is NaN; "
    "check its value and units, or fit again with rows like it"
)


def _best_on_grid(family: ExponentialFamily, x: Array) -> Array:
    """The cumulant is known only on the grid. Beyond its ends, allow for tails as heavy as an exponential's."""
    t, kappa = np.array(family.grid), np.array(family.kappa)
    means = np.diff(kappa) / np.diff(t)
    place = np.searchsorted(means, x)
    best = x * t[place] - kappa[place]
    if t.size < 3:
        return best
    low, high = np.sqrt(2 * np.diff(means) / (t[2:] - t[:-2]))[[0, -1]]
    return best + np.fmax(np.fmax((means[0] - x) / low, (x - means[-1]) / high), 0.0)


def _best(family: Family, rows: Rows) -> Array:
    """About the greatest value that each row's log-kernel can take."""
    if isinstance(family, ExponentialFamily):
        return _best_on_grid(family, rows.x)
    if not isinstance(family, TwoWay):
        return family.log_kernel(rows, family.estimate(rows))
    peaks = family.peaks(rows)  # which leave out only the rate of a count m
    pair = [np.broadcast_to(peaks[axis][0] if axis in peaks else rows["m"], len(rows)) for axis in family.axes]
    return family.log_kernel(rows, np.stack(pair, axis=-1))


def _unexplained(family: Family, limit: float, posteriors: RowPosteriors) -> Mask:
    impossible, rows = posteriors.log_marginal == -np.inf, Rows(posteriors.rows.columns)
    if not family.interpolates:  # a kernel that jumps has no tails
        return impossible
    best = _best(family, rows)
    shortfall = best - posteriors.log_marginal
    if not isinstance(family, TwoWay) and (shortfall > limit).any():
        # The answer is sound if it lies where the likelihood does, however thin the prior is there.
        median = posteriors.quantile(0.5)
        shortfall = np.fmin(shortfall, best - family.log_kernel(rows, median))
        if family.location and (spread := family.spread(rows)) is not None:
            shortfall -= np.log1p(np.abs(rows.x - median) / spread)  # a heavy tail holds far more than its height
    return impossible | (shortfall > limit)


def _faults(bayes: Posterior, limit: float, rows: Rows) -> list[Fault]:
    family, rows = bayes.family, Rows(rows.columns)
    suspects, found = np.arange(len(rows)), np.zeros(len(rows), dtype=bool)
    with np.errstate(all="ignore"):
        if len(rows) > _FEW_ROWS and not isinstance(family, TwoWay):
            # A row is clear if it is near a point where the prior has mass. The answers for a few rows show some.
            few = bayes.given(rows.take(slice(None, None, len(rows) // 100)))
            points = np.sort(few.quantile(0.5)[_best(family, few.rows) - few.log_marginal < limit / 2])
            rest, best = rows, _best(family, rows)
            for point in points[(points.size * np.array([0.5, 0.9, 0.1])).astype(int)] if points.size else ():
                far = np.flatnonzero(~(best - family.log_kernel(rest, np.array([point])) < limit / 2))
                suspects, rest, best = suspects[far], rest.take(far), best[far]
                if not far.size:
                    break
        if suspects.size:
            found[suspects] = bayes.evaluate(
                lambda b: _unexplained(family, limit, b).astype(float), rows.take(suspects)
            )
    return [Fault(found, _PROBLEM)]


def _range_is_explained(bayes: Posterior, limit: float, source: Source) -> bool:
    """Whether probes across the range of x show, without a pass over the rows, that all are explained."""
    if source.n <= _FEW_ROWS or len(source.ranges) > 1:
        return False
    low, high = source.x_range
    with np.errstate(all="ignore"):
        x = np.append(np.linspace(low, high, 1024), np.geomspace(low, high, 256) if low > 0 else [])
    x = np.rint(x) if bayes.family.discrete else x
    probes = Rows({name: source.shared.get(name, x) for name in bayes.schema.columns})
    return not _faults(bayes, limit - 1, probes)[0].rows.any()


def check(found: Estimate, source: Source, shortfall: float = _SHORTFALL) -> None:
    """Warn of any such rows among those that count."""
    bayes, limit = found.posterior, max(shortfall, math.log(max(source.n, 1)) + _ALLOWANCE)
    if not source.size or _range_is_explained(bayes, limit, source):
        return
    try:
        source.require(functools.partial(_faults, bayes, limit), BLOCK // 16)
        return
    except BadRowsError as error:
        where = f"at position {error.position} ({error.value})"
        warning = NewDataWarning(wording(error.count, source.n, where))
        warning.count, warning.position = error.count, error.position
    warn(warning)


def wording(count: int, n: int, where: str) -> str:
    return f"{_PROBLEM} {count:,} of the {n:,} row{'s' * (n > 1)}, {'the first ' * (count > 1)}{where}: {_ADVICE}"


def check_own(found: Estimate) -> None:
    """The fit's rows of weight 0 had no say in the prior, so it may rule them out altogether."""
    source = found.source
    if isinstance(source, Indexed) and not source.has_zero_weights:
        return
    with contextlib.suppress(KeyError, NoRowsError):
        weights = source.column("weights")
        if (weights == 0).any().compute() if is_lazy(weights) else (weights == 0).any():
            with np.errstate(invalid="ignore"):
                held_out = (weights == 0) + 0.0 * weights  # which is missing where the weight was
            columns = {name: source.column(name) for name in found.schema.columns}
            check(found, read(found.schema, columns, held_out, na_rm=True, for_fit=False), math.inf)
