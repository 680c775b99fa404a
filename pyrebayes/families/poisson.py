"""Poisson counts with exposures."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import gammainc, gammaincc

from pyrebayes.arrays import Array, Mask, Numbers
from pyrebayes.families.base import Family, bands
from pyrebayes.families.scales import ROOT, Scale, root_then_log
from pyrebayes.families.shapes import GAMMA, Pair, counted
from pyrebayes.families.special import log_mixed_count, log_poisson, log_quotient
from pyrebayes.inputs.columns import COUNT, NON_NEGATIVE, Domain, Fault, vector
from pyrebayes.inputs.rows import Rows

#: A rate this many times the greatest estimate stands for infinity. A round figure: the likelihood nears its limit as 1
#: / rate, and a greater one lengthens the search for atoms.
_FAR = 1e11
#: The most counts that are summed in a window that lies far in a tail. A round cap on time: the terms fall
#: geometrically, and the sum stops sooner once they are below 1e-18.
_MOST_TERMS = 2000


@dataclasses.dataclass(frozen=True)
class Poisson(Family):
    """x ~ Poisson(t * exposure): with e the exposure, p(x | t) = exp(-t e) (t e)**x / x!.

    References
    ----------
    Robbins, H. (1956). An empirical Bayes approach to statistics. Third Berkeley Symposium.
    """

    columns = {"x": COUNT, "exposure": NON_NEGATIVE}
    parameter = NON_NEGATIVE
    conjugate = GAMMA
    has_units = True
    new_data_defaults = {"exposure": 1.0}

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return log_poisson(rows.x, t, rows["exposure"])

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        return counted(c, w, rows.x, rows["exposure"])

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array | None:
        found = log_mixed_count(False, rows.x, rows["exposure"], c, w)
        return super().log_marginal(rows, c, w) if found is None else found

    def cdf(self, rows: Rows, t: Array) -> Array:
        return np.where(rows.x < 0, 0.0, gammaincc(rows.x + 1, t * rows["exposure"]))

    def terms(self, rows: Rows, t: Array, anchor: float) -> Sequence[tuple[Array | float, Array]]:
        return (rows.x, log_quotient(t, anchor, t - anchor)), (rows["exposure"], anchor - t)

    def faults(self, rows: Rows) -> Iterator[Fault]:
        if np.any(rows["exposure"] == 0):
            yield Fault((rows["exposure"] == 0) & (rows.x > 0), "exposure must be positive where the count is")

    def silent(self, rows: Rows) -> Mask | bool:
        return rows["exposure"] == 0

    def estimate(self, rows: Rows) -> Array:
        return rows.x / rows["exposure"]

    def default_grid(self, low: float, high: float, count: int) -> Array:
        return np.linspace(max(2e-4, low) - 1e-4, high + 1e-4, count)

    def spread(self, rows: Rows) -> Array:
        return np.sqrt(rows.x + 1) / rows["exposure"]

    def scale(self, high: float) -> Scale:
        return ROOT

    def width(self, rows: Rows) -> Array:
        return rows["exposure"] ** -0.5

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        if np.ndim(rows["exposure"]) == 0:
            return [2 * np.sqrt(rows.x)]
        band, count = bands(rows.x + 1, step=0.75)
        return np.log((rows.x + 1) / rows["exposure"]) * np.sqrt(count + 1), band


def _at_most(count: float, mean: Array) -> Array | float:
    if not 0 <= count < np.inf:
        return float(count > 0)
    return gammaincc(count + 1, mean) if count else np.exp(-mean)


def _more_than(count: float, mean: Array) -> Array | float:
    if not 0 <= count < np.inf:
        return float(count < 0)
    return gammainc(count + 1, mean) if count else -np.expm1(-mean)


@dataclasses.dataclass(frozen=True)
class TruncatedPoisson(Poisson):
    """A Poisson count that is seen only if `above` < x <= `most`.

    p(x | t) = q(x | t) / (the sum of q(y | t) over those counts y), where q is the Poisson probability.

    References
    ----------
    Koenker, R. and Gu, J. (2017). REBayes: an R package for empirical Bayes mixture methods. Journal of Statistical
    Software 82(8), 1-26.
    """

    above: float
    most: float

    def atom_range(self, low: float, high: float) -> tuple[float, float]:
        # Losing the small counts raises the mean, so the best rate may lie anywhere below the observed one.
        return 0.0 if self.above >= 0 else low, high * _FAR if self.open_end() else high

    def open_end(self) -> int:
        return int(self.most < np.inf)  # the likelihood of the greatest count that can be seen has no peak

    def scale(self, high: float) -> Scale:
        return root_then_log(4 * high / _FAR) if self.open_end() and high > 0 else ROOT

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        mean = t * rows["exposure"]
        log_chance = self._log_chance(mean)
        out = super().log_kernel(rows, t) - log_chance
        if (lost := (mean > 0) & ~(log_chance > -600)).any():
            x, far, lost = np.broadcast_arrays(rows.x, mean, lost)
            out[lost] = self._far_in_a_tail(x[lost], far[lost])
        # As the mean falls to 0, all the mass goes to the least count that can be seen.
        return np.where(mean > 0, out, np.where(rows.x == self.above + 1, 0.0, -np.inf))

    def cdf(self, rows: Rows, t: Array) -> Array:
        mean = t * rows["exposure"]
        whole = self._log_chance(mean)
        out = np.zeros((len(rows), t.size))
        for place in np.flatnonzero(rows.x > self.above):
            part = dataclasses.replace(self, most=min(rows.x[place, 0], self.most))._log_chance(mean)
            out[place] = np.where(mean > 0, np.exp(part - whole), 1.0)
        return out

    def outcomes(self, known: Mapping[str, float]) -> tuple[float, float]:
        return self.above + 1, self.most

    def _log_chance(self, mean: Array) -> Array:
        """log P(above < x <= most), from whichever tail keeps its digits."""
        high, chance = mean > self.above + 1, np.empty(mean.shape)
        chance[high] = _at_most(self.most, mean[high]) - _at_most(self.above, mean[high])
        chance[~high] = _more_than(self.above, mean[~high]) - _more_than(self.most, mean[~high])
        return np.log(chance)

    def _far_in_a_tail(self, x: Array, mean: Array) -> Array:
        """The log-kernel from each count's odds against the window's nearest one, in which exp(-mean) cancels."""
        beyond = mean > self.most
        edge = np.where(beyond, self.most, self.above + 1)
        total, term, live = np.ones(x.size), np.ones(x.size), np.arange(x.size)
        for step in range(1, int(min(self.most - self.above, _MOST_TERMS))):
            near, rate = edge[live], mean[live]
            term = term * np.where(beyond[live], (near - step + 1) / rate, rate / (near + step))
            total[live] += term
            live, term = live[term > 1e-18], term[term > 1e-18]
            if not live.size:
                break
        pivot = np.maximum(edge, 1)
        odds = (x - edge) * log_quotient(mean, pivot, mean - pivot) + (log_poisson(x, pivot) - log_poisson(edge, pivot))
        return odds - np.log(total)

    def faults(self, rows: Rows) -> Iterator[Fault]:
        yield from super().faults(rows)
        outside = ((rows.x <= self.above) | (rows.x > self.most)) & (rows["exposure"] > 0)
        yield Fault(outside, f"x must lie in the support, {self.above:g} < x <= {self.most:g}")


def poisson_family(support: Numbers) -> Poisson:
    """The family for a `support` argument: None, or (a, b) for a < x <= b."""
    if support is None:
        return Poisson()
    ends = np.floor(vector(support, "support", Domain("a number", -np.inf, np.inf, advice="correct it")))
    if ends.size != 2 or not max(ends[0], -1) < ends[1]:
        raise ValueError(f"support must be a pair (a, b) with a count in a < x <= b, not {support!r:.60}")
    return TruncatedPoisson(float(max(ends[0], -1)), float(ends[1]))
