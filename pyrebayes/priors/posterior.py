"""Bayes' rule, a block of rows at a time."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from pyrebayes.arrays import Array, Index, block_rows
from pyrebayes.families.base import Family
from pyrebayes.families.two_way import TwoWay
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK, Schema, Source
from pyrebayes.native.threads import ordered_map
from pyrebayes.priors import integration
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.empirical_null import EstimatedNull, Scores
from pyrebayes.priors.mixtures import Mixtures
from pyrebayes.priors.normal import Noisy
from pyrebayes.priors.prior import Prior
from pyrebayes.priors.trends import Trends
from pyrebayes.quadrature.piecewise import Piecewise

#: Up to this many rows, each is worked out directly, and above it they are read from a table. A round figure, which
#: sets the table's fixed cost against the cost per row.
_FEW_ROWS = 3000
#: A log-kernel this low has lost half its 16 digits to rounding.
_FAR = -1e8


@dataclasses.dataclass(frozen=True)
class RowPosteriors(Mixtures):
    """The posteriors of a block of rows.

    Where the prior cannot explain an observation, its marginal is 0 and its probabilities are NaN.
    Under a two-way prior, `atoms` are the distinct values of the one quantity that is asked about.
    """

    rows: Rows
    log_marginal: Array
    #: Gives a second reading, with errors that rows share, and its posteriors.
    rival: Callable[[], tuple[EstimatedNull, Mixtures]] | None = None

    def _hedged(self, own: Array, chance: Callable[[Mixtures], Array]) -> Array:
        """A null's probability, averaged over the two readings."""
        if self.rival is None:
            return own
        null, other = self.rival()
        return np.maximum(own + cast(float, null.weight) * (chance(other) - own), np.minimum(own, null.floor))

    def null_chance(self, low: float, high: float) -> Array:
        """`between`, for an interval that is the null of a test."""
        return self._hedged(self.between(low, high), lambda other: other.between(low, high))

    def false_sign_rate(self, threshold: float = 0.0) -> Array:
        """The chance that the parameter is within the threshold of 0, or beyond it on the less likely side."""
        own = np.minimum(self.between(-np.inf, threshold), self.between(-threshold, np.inf))
        return own if self.rival is None else self._hedged(own, functools.partial(_short_of, threshold, self.mean()))

    def describe(self, levels: Sequence[float], signed: bool) -> Array:
        """Under a `rival`, the last levels are an interval's, which reaches to 0 where the sign is in doubt."""
        table = super().describe(levels, signed)
        if self.rival is not None:
            mean, *_, lower, upper, lfsr = table.T
            lfsr[:] = self._hedged(lfsr, functools.partial(_short_of, 0.0, mean))
            np.minimum(lower, 0.0, out=lower, where=lfsr > levels[-2])
            np.maximum(upper, 0.0, out=upper, where=lfsr > levels[-2])
        return table


def _short_of(threshold: float, means: Array, rival: Mixtures) -> Array:
    """The rival's chance that an effect falls short of the threshold, on the side where its estimate is."""
    bumps = cast(Bumps, rival.bumps)
    return np.minimum(
        rival.probabilities[0] + bumps._replace(centres=bumps.centres * np.copysign(1, means)).tail(threshold), 1
    )


#: Gives one number, or one row of numbers, for each observation.
Statistic = Callable[[RowPosteriors], Array]


@dataclasses.dataclass(frozen=True)
class Posterior:
    """A likelihood and a `tidy` prior, which `trends` may move from row to row.

    Where atoms are pairs, posteriors are about one `member` of them, or by default about the family's target.
    """

    family: Family
    prior: Prior
    member: int | None = None
    trends: Trends = Trends()  # noqa: RUF009
    #: A second reading of the rows, or the only one.
    null: EstimatedNull | None = None

    @property
    def schema(self) -> Schema:
        """The columns that a row needs."""
        return self.trends.schema(self.family)

    @property
    def integrated(self) -> bool:
        """Whether the posteriors come from quadrature."""
        closed = self.family.conjugate is not None or self.family.has_normal_errors
        return self.prior.shape is not None and not closed

    def given(self, rows: Rows) -> RowPosteriors:
        errors = self.family.normal_errors(rows)
        if (null := self.null) is None or errors is None:
            return self._given(rows, errors)

        def shared() -> tuple[Mixtures, Array]:
            return null.given(Scores.with_errors(rows.x, *errors), self.trends, rows)

        if null.weight is None:
            found, log_marginal = shared()
            return RowPosteriors(found.atoms, found.probabilities, found.bumps, rows, log_marginal)
        return dataclasses.replace(self._given(rows, errors), rival=lambda: (null, shared()[0]))

    def _given(self, rows: Rows, errors: tuple[Array, Array | None] | None) -> RowPosteriors:
        before = self.trends.priors(self.prior, rows)
        if errors is None:
            return self._from_kernel(before, rows)
        normal = Noisy.of(rows.x, *errors)
        probabilities, bumps, log_marginal = normal.update(before)
        # Only far rows are redone. The two ways round differently, and rows that are tied must stay so.
        if bumps is None and (far := (normal.rates[0] != 0) & (log_marginal < _FAR)).any():
            redone = self._from_kernel(before, rows.take(far))
            probabilities[:, far], log_marginal[far] = redone.probabilities, redone.log_marginal
        return RowPosteriors(before.atoms, probabilities, bumps, rows, log_marginal)

    def _weigh(self, before: Bumps, rows: Rows) -> tuple[Bumps, Array]:
        """The posteriors' components, and the logs of their probabilities times the marginal density."""
        if self.integrated:
            return integration.on_mesh(self.family, rows, before)
        logs = cast(Array, self.family.log_marginal(rows, before.centres, before.widths))
        logs = np.where(self.family.silent(rows), 0.0, logs) + np.log(before.probabilities)
        return Bumps.of(before.shape, *self.family.update(rows, before.centres, before.widths), logs), logs

    def _from_kernel(self, before: Mixtures, rows: Rows) -> RowPosteriors:
        atoms, count, bumps = before.atoms[:, 0], len(before.atoms), None
        with np.errstate(all="ignore"):
            logs, silent = self.family.log_kernel(Rows(rows.columns), before.atoms), self.family.silent(rows)
            if any_silent := np.any(silent):
                logs = np.where(silent, 0.0, logs)
            logs += np.log(before.probabilities)
            if before.bumps is not None:
                bumps, wide = self._weigh(before.bumps, rows)
                logs = np.concatenate([logs, wide])
            top = logs.max(axis=0)
            logs -= top
            if bumps is None and top.min(initial=0.0) < _FAR:
                self._redo_far_rows(rows, logs, np.flatnonzero(top < _FAR))
            probabilities = np.exp(logs, out=logs)
            total = probabilities.sum(axis=0)
            probabilities /= total
            log_marginal = np.where(top == -np.inf, top, np.log(total) + top)
            if any_silent:
                log_marginal = np.where(silent, np.log(self.family.silent_density), log_marginal)
            if bumps is not None:
                bumps = bumps._replace(probabilities=probabilities[count:])
        if not isinstance(self.family, TwoWay):
            return RowPosteriors(atoms[:, None], probabilities[:count], bumps, rows, log_marginal)
        quantity = self.family.target(atoms) if self.member is None else atoms[:, self.member]
        order = np.argsort(quantity, kind="stable")
        values, starts = np.unique(quantity[order], return_index=True)
        return RowPosteriors(values[:, None], np.add.reduceat(probabilities[order], starts), None, rows, log_marginal)

    def _redo_far_rows(self, rows: Rows, logs: Array, far: Index) -> None:
        rows = Rows(rows.columns).take(far)
        odds = self.family.log_odds(rows, self.prior.centres[:, None], self.prior.centres[logs[:, far].argmax(axis=0)])
        if odds is not None:
            odds += np.log(self.prior.masses)[:, None]
            logs[:, far] = odds - odds.max(axis=0)

    def evaluate(self, statistic: Statistic, rows: Rows) -> Array:
        """The statistic for each of any number of rows in memory."""
        errors = self.family.normal_errors(rows.take(slice(1)))
        size = len(self.prior.masses) * (1 if errors is None else len(errors[0]))
        # Rows of an array that lie a power of two apart would compete for the same places in the cache.
        step = integration.BLOCK if self.integrated else block_rows(size // 2 + 1) // 16 * 16 + 8
        if len(rows) <= step:
            return statistic(self.given(rows))
        starts = range(0, len(rows), step)
        parts = ordered_map(lambda at: statistic(self.given(rows.take(slice(at, at + step)))), starts)
        return np.concatenate(list(parts))

    def evaluator(self, statistic: Statistic, source: Source, smooth: bool) -> Callable[[Rows], Array]:
        """The quickest function from the source's rows to the statistic: a look-up, polynomials or plain work.

        `smooth` promises that the statistic is as smooth in x as the kernel is, or else monotone.
        """
        low, high = source.x_range

        def at(x: Array) -> Array:
            return self.evaluate(statistic, Rows({name: source.shared.get(name, x) for name in self.schema.columns}))

        if len(source.ranges) == 1 and source.n > _FEW_ROWS and source.size > 0:
            if self.family.discrete and high - low < min(source.n / 4, 1e6):
                table = at(np.arange(low, high + 1))
                return lambda rows: table[(rows.x - low).astype(np.intp)]
            lattice = self.family.lattice(source.shared) if smooth else None
            if lattice is not None and lattice.scaled(1 / 8).resolves(low, high):
                centre = low if high - low < lattice.width else self._bulk(source)
                return Piecewise(at, lattice.scaled(1 / 8), (low, high), centre, source.n)
        if self.family.discrete and self.prior.shape is not None and not self.integrated and source.n > _FEW_ROWS:
            return functools.partial(self._on_distinct, statistic)
        sparse = self.family.has_normal_errors and self.prior.shape is not None and self.prior.null_mass > 0.5
        return functools.partial(self._in_order if sparse and source.n > _FEW_ROWS else self.evaluate, statistic)

    def _in_order(self, statistic: Statistic, rows: Rows) -> Array:
        """`evaluate`, with like rows together. A register is spared a quantile only if all its rows have it at 0."""
        with np.errstate(all="ignore"):
            order = (
                np.clip(16 * rows.x / cast(Array, self.family.spread(rows)), -127, 127)
                .astype(np.int8)
                .argsort(kind="stable")
            )
        values = self.evaluate(statistic, rows.take(order))
        order[order.copy()] = np.arange(order.size)
        return values.T.take(order, axis=-1).T

    @np.errstate(all="ignore")
    def _on_distinct(self, statistic: Statistic, rows: Rows) -> Array:
        """`evaluate` for counts, once for each run of equal rows. Like rows go together, to skip the same bumps."""
        errors = cast(Array, self.family.width(rows))
        rates = self.family.estimate(rows) + errors**2
        order = np.argsort(np.floor(np.log2(errors)) + rates / (rates + self.prior.masses @ self.prior.centres))
        rows, first, slots = Rows(rows.columns).take(order), np.arange(len(rows)) == 0, np.empty_like(order)
        for column in rows.varying.values():
            first[1:] |= column[1:] != column[:-1]
        slots[order] = np.cumsum(first) - 1
        return self.evaluate(statistic, rows.take(first))[slots]

    def _bulk(self, source: Source) -> float:
        """Roughly where most of the data is; only speed depends on it."""
        heaviest = self.prior.centres[self.prior.masses.argmax()] if self.prior.centres.ndim == 1 else 0.0
        return min(max(float(heaviest), source.x_range[0]), source.x_range[1])

    def per_row(self, statistic: Statistic, source: Source, *, smooth: bool = False) -> Any:
        """The statistic for every row of the source, in input order."""
        source.verify()
        evaluator = self.evaluator(statistic, source, smooth)
        if isinstance(evaluator, Piecewise):  # a small block of polynomials costs less than starting a thread
            return source.per_row(evaluator, BLOCK // 4)
        # A modest number of rows is still shared between threads.
        return source.per_row(evaluator, BLOCK // (8 if source.n > BLOCK else 32))

    def density(self, source: Source) -> Any:
        """The marginal density of every row, with all its constants."""
        source.verify()
        plain = not self.family.has_offset

        def marginal(posteriors: RowPosteriors) -> Array:
            return np.exp(posteriors.log_marginal) if plain else posteriors.log_marginal

        inner = self.evaluator(marginal, source, smooth=True)
        return source.per_row(inner if plain else lambda r: np.exp(inner(r) + self.family.log_offset(r)), BLOCK // 4)

    def log_likelihood(self, source: Source) -> float:
        source.verify()
        log_marginal = self.evaluator(lambda each: each.log_marginal, source, smooth=True)

        def sums(rows: Rows) -> Array:
            return np.array([(rows.mass * (log_marginal(rows) + self.family.log_offset(rows))).sum(), rows.mass.sum()])

        total, weight = source.fold(sums, operator.add, BLOCK // 4)
        return float(source.size * total / weight)
