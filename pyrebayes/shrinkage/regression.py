"""Penalised regression of the prior's centre, spread and share of nulls, under a simple working prior.

The working prior is a null and a few normals about one centre. Fisher scoring fits it. Each set of basis functions
has a normal prior on its coefficients, whose size, or absence, maximises Laplace's approximation to the evidence.
"""

from __future__ import annotations

import abc
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from pyrebayes.arrays import Array, Index, Mask
from pyrebayes.native import kernels
from pyrebayes.shrinkage.design import DesignMatrix

#: The log evidence that a set of functions needs, which is about that of one coefficient 2.8 standard errors from 0.
HURDLE = 2.5
#: The working prior's normals, at a centre of 0 and a spread of 1: their places, widths and first masses.
ONE_PEAK = np.array([[0, 0, 0], [1, 2.5, 7], [0.85, 0.13, 0.02]])
ANY_SHAPE = np.hstack([ONE_PEAK * [[1], [1], [0.3]], [np.linspace(-1.5, 1.5, 7), np.full(7, 0.3), np.full(7, 0.1)]])
#: The greatest size of the coefficients in each role, and the least of those that are kept. Round figures.
CAPS, _VAGUE = (math.inf, 2.0, 4.0), (10.0, 2.0)
#: A kept covariate's categories are not shrunk unless there are more than this.
_UNSHRUNK = 20
#: Round caps on the rounds, and on the choices beyond one for each set.
_MOST_ROUNDS, _MOST_CHOICES = 40, 13
#: With more rows than this, a round is costly and EM takes too many. The masses then move with the constants, and while
#: choices change nothing they are made only every so many rounds, and at the end. Round figures.
MANY, _PAUSE = 10_000, 6
#: A round gains no more than this once the fit has settled. A round figure, far under the search's margins.
_SETTLED = 0.02
#: Far from the peak, squared slopes can understate the curvature in a log or a logit. So this share of the slope is
#: added to it, which keeps a step under 2.
_DAMPING = 0.5
#: The coefficients' variances that are tried, in units of 1 over their greatest information.
_VARIANCES = np.geomspace(0.01, 1e14, 160)
#: Rows counted as null beyond the data, as in the classes of priors.
NULL_ROWS = 3.0


class Block(NamedTuple):
    """A basis, and the sets of its functions that come in together."""

    basis: Any
    parts: list[Array]
    #: Its first set stays in, whatever the evidence.
    kept: bool = False


class Regression(NamedTuple):
    #: For each of the three roles: each block's coefficients, and last the constant's.
    slopes: list[list[Array]]
    #: The covariance of the centre's.
    covariance: Array
    #: A row for each role: the centre, the log spread and the log odds of a null.
    fitted: Array
    #: The working prior's normals, laid out as in `ONE_PEAK`.
    shape: Array
    #: The effective number of coefficients, apart from the constants.
    cost: float
    #: The log-likelihood less that cost, up to a constant that depends only on the rows.
    score: float
    #: For each role, the covariance of each block's coefficients.
    covariances: list[list[Array]]
    #: Each row's slope in each role.
    pulls: Array
    #: As in `Trends`. It acts about the mean centre, and is not part of `fitted`.
    tie: float = 0.0

    def moves(self, role: int) -> bool:
        return any(each.any() for each in self.slopes[role][:-1])

    @property
    def null_share(self) -> float:
        return float(expit(self.fitted[2]).mean())


def evidence(score: Array, information: Array, most: float = math.inf) -> tuple[float, float]:
    """The greatest log Bayes factor for coefficients that are N(0, size**2) against 0, and that size."""
    values, vectors = np.linalg.eigh(information)
    if not values[-1] > 0:
        return 0.0, 0.0
    seen = values > 1e-9 * values[-1]
    variances = np.minimum(_VARIANCES / values[-1], most**2)[:, None]
    logs = _log_factors(variances, (score @ vectors[:, seen]) ** 2, values[seen])
    return float(logs.max()), math.sqrt(variances[logs.argmax(), 0])


def _log_factors(variances: Array, squares: Array, information: Array) -> Array:
    return 0.5 * (squares / (information + 1 / variances) - np.log1p(variances * information)).sum(axis=-1)


def diagonal_evidence(score: Array, information: Array, most: float) -> tuple[float, float]:
    """`evidence` for many coefficients whose information is a diagonal."""
    from scipy.optimize import minimize_scalar

    if not 0 < (usual := information.mean()) < math.inf:
        return 0.0, 0.0
    high, squares = min(25.0, math.log(most**2 * usual)), score**2
    found = minimize_scalar(
        lambda log: -_log_factors(np.exp(log) / usual, squares, information),
        bounds=(min(-8.0, high - 1), high),
        options={"xatol": 0.01},
    )
    return -float(found.fun), math.sqrt(math.exp(found.x) / usual)


class WorkingModel(abc.ABC):
    """Rows under a working prior, given `fitted` values for each role. `anchored` says that there is a null."""

    counts: Array
    anchored: bool
    shape: Array
    masses: Array
    #: The unit of the centre and spread, and the centre to start from.
    unit: float
    start: float
    #: The variance in each row's centre.
    blur: Array | float = 0.0
    #: Whether a straight line that has the evidence comes in before any curve, which could stand in for it. With `MANY`
    #: rows it always does.
    lines_first = False

    @abc.abstractmethod
    def at(self, fitted: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, each row's slope in the three roles, and its chance of being from each component."""

    @abc.abstractmethod
    def noise(self, fitted: Array) -> tuple[Array, Array]:
        """Each row's standard error, and about how surely it would show that it is not null."""

    def reweigh(self, chances: Array) -> float:
        """Improve the masses by EM, from the `chances` that `at` gave. Returns the gain in log-likelihood."""
        ratios, rest = chances / self.masses[:, None], np.maximum(1 - chances.sum(axis=0), 0)
        for _ in range(1 if self.shape is ONE_PEAK else 10):
            masses = self.masses * (ratios @ (self.counts / (self.masses @ ratios + rest))) + self.shape[2]
            self.masses = masses / masses.sum()
        return float(self.counts @ np.log(self.masses @ ratios + rest))

    def information(self, fitted: Array, slopes: Array) -> tuple[Array, Array]:
        """Each row's root information in each role, and the roles' correlation.

        A row's own squared slope would be too noisy for small categories. So the information has the form that it
        would have for one normal, and only its level comes from the slopes.
        """
        squares, null = np.exp(2 * fitted[1]), expit(fitted[2]) if self.anchored else 0.0
        typical, visible = self.noise(fitted)
        variance, scaled = squares + typical**2 + self.blur, slopes * np.sqrt(self.counts)
        scaled[0] *= (size := np.sqrt(variance))
        forms = np.empty_like(fitted)
        forms[0] = np.sqrt(1 - null)
        forms[1], forms[2] = forms[0] * squares / variance, forms[0] * np.sqrt(null * visible)
        moments = scaled @ scaled.T + 1e-12 * np.eye(3)
        forms *= np.sqrt(moments.diagonal() / np.maximum(forms**2 @ self.counts, 1e-300))[:, None]
        forms[0] /= size
        correlation = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
        return forms, 0.95 * correlation + 0.05 * np.eye(3)


class _Set(NamedTuple):
    """Coefficients that come in together: their places among all, their relative sizes, and a cap on their size."""

    places: Index
    sizes: Array
    most: float
    least: float = 0.0


def _precisions(sets: Sequence[_Set], sizes: Array, fixed: Array) -> Array:
    """Each coefficient's prior precision, infinite if it is left out."""
    out = fixed.copy()
    for each, size in zip(sets, sizes, strict=True):
        out[each.places] = (size * each.sizes) ** -2.0 if size else np.inf
    return out


def _choose(
    sets: Sequence[_Set], sizes: Array, fixed: Array, information: Array, target: Array, lines_first: bool
) -> None:
    """Improve the `sizes` in place, for a quadratic log-likelihood. The set with the most to add goes in first."""

    def judge(at: int) -> tuple[float, float]:
        (places, relative, most, _), precisions = sets[at], _precisions(sets, sizes, fixed)
        precisions[places] = np.inf
        rest = np.flatnonzero(np.isfinite(precisions))
        link = information[rest[:, None], places]
        through = np.linalg.solve(information[rest[:, None], rest] + np.diag(precisions[rest]), link)
        own = information[places[:, None], places] - link.T @ through
        return evidence((target[places] - target[rest] @ through) * relative, own * np.outer(relative, relative), most)

    for at in np.flatnonzero(sizes):
        gain, size = judge(int(at))
        sizes[at] = max(size if gain > 0.6 * HURDLE else 0.0, sets[int(at)].least)
    if offers := {int(at): judge(int(at)) for at in np.flatnonzero(sizes == 0)}:
        lines = [at for at in offers if lines_first and sets[at].places.size == 1 and offers[at][0] > HURDLE]
        best = max(lines or offers, key=lambda at: offers[at][0])
        sizes[best] = offers[best][1] if offers[best][0] > HURDLE else 0.0


class _Scoring:
    """The climb to the peak. The coefficients of each role follow one another, with the constant last."""

    def __init__(self, model: WorkingModel, bases: Sequence[Any], origin: Array, roles: Sequence[int]) -> None:
        self.model, self.bases, self.origin, self.roles = model, bases, origin, list(roles)
        self.many = model.counts.size > MANY
        self.pairs = [(a, b) for a in roles for b in roles if a <= b]
        self._move(np.zeros(3 * DesignMatrix(bases).edges[-1]))

    def _design(self, used: Mask | None) -> DesignMatrix:
        return DesignMatrix(self.bases, None if used is None else np.asarray(used.reshape(3, -1).any(axis=0)))

    def _move(self, slopes: Array) -> None:
        self.slopes, self.fitted = slopes, self.origin + self._design(slopes != 0).times(slopes.reshape(3, -1))
        self.here = self.model.at(self.fitted)

    def _climb(self, step: Array, change: Array, tilt: Array, precisions: Array) -> float:
        """Take as much as gains of a step, which makes this `change` in the roles and `tilt` in the log masses."""
        model, masses, kept = self.model, self.model.masses, np.isfinite(precisions)
        for length in 0.5 ** np.arange(6) / max(1.0, np.abs(change[1:]).max() / 3, np.abs(tilt).max() / 3):
            model.masses = masses * np.exp(length * tilt) / (masses @ np.exp(length * tilt))
            trial, there = self.slopes + length * step, model.at(moved := self.fitted + length * change)
            loss = 0.5 * precisions[kept] @ (trial**2 - self.slopes**2)[kept] - model.shape[2] @ np.log(
                model.masses / masses
            )
            if (gain := there[0] - self.here[0] - loss) > 0:
                self.slopes, self.fitted, self.here = trial, moved, there
                return gain
        model.masses = masses
        return 0.0

    def quadratic(self, used: Mask | None) -> tuple[Array, Array]:
        """The information, and the slope at 0 of the quadratic that has it. Only `used` coefficients need be right."""
        design, counts, pulls = self._design(used), self.model.counts, self.here[1]
        (roots, correlation), width = self.model.information(self.fitted, pulls), design.edges[-1]
        information, weights, weighted = (
            np.zeros((3, width, 3, width)),
            np.empty((len(self.pairs), counts.size)),
            counts * roots,
        )
        for (a, b), row in zip(self.pairs, weights, strict=True):
            np.multiply(weighted[a], roots[b], out=row)
        for (a, b), gram in zip(self.pairs, design.grams(weights), strict=True):
            information[a, :, b] = information[b, :, a] = gram * correlation[a, b]
        square = information.reshape(3 * width, -1)
        return square, design.sums(pulls * counts).ravel() + square @ self.slopes

    def step(self, information: Array, target: Array, precisions: Array) -> float:
        """Fisher scoring, which returns its gain. Coefficients with an infinite precision become 0."""
        kept, width = np.isfinite(precisions), self.slopes.size // 3
        if self.slopes[~kept].any():
            self._move(self.slopes * kept)
        system, step = information + np.diag(np.where(kept, precisions, 0)), np.zeros(kept.size)
        slope, logs = target - system @ self.slopes, [2 * width - 1, 3 * width - 1]
        system[logs, logs] += self.many * _DAMPING * np.abs(slope[logs])
        step[kept] = np.linalg.solve(system[np.ix_(kept, kept)], slope[kept])
        if self.many and step @ slope < _SETTLED / 10:
            return 0.0
        return self._climb(step, self._design(kept).times(step.reshape(3, -1)), 0 * self.model.masses, precisions)

    def reweigh(self) -> float:
        gain, self.here = self.model.reweigh(self.here[2]), self.model.at(self.fitted)
        return gain

    def reshape(self, precisions: Array) -> float:
        """The masses trade against the constants, so they move together. Squared slopes stand for the information."""
        (_, pulls, chances), model, size = self.here, self.model, len(self.roles)
        constants, masses, extra = (
            (np.array(self.roles) + 1) * (self.slopes.size // 3) - 1,
            model.masses,
            model.shape[2],
        )
        # The masses' own slopes are linear in these rows.
        rows, to_slopes = [*(pulls[role] for role in self.roles), *chances], np.eye(size + masses.size)
        to_slopes[size:, size:] -= masses[:, None]
        grams = kernels.grams([*rows, self.bases[-1][:, 0]], model.counts[None])
        slope = to_slopes @ grams[-1, :-1] + np.append(
            -precisions[constants] * self.slopes[constants], extra - masses * extra.sum()
        )
        bends = np.append(precisions[constants], extra) + _DAMPING * np.abs(slope) * (
            np.arange(slope.size) >= (self.roles[0] == 0)
        )
        move = np.linalg.solve(to_slopes @ grams[:-1, :-1] @ to_slopes.T + np.diag(bends), slope)
        step = np.zeros(self.slopes.size)
        step[constants] = move[:size]
        return (
            self._climb(step, step.reshape(3, -1)[:, -1:], move[size:], precisions)
            if move @ slope > _SETTLED / 10
            else 0.0
        )


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def regress(model: WorkingModel, blocks: Sequence[Block], centred: bool, spreads: bool = True) -> Regression:
    """`centred` says that the centre stays at 0, and `spreads` that the spread may follow the blocks."""
    anchored, shape, counts = model.anchored, model.shape, model.counts
    bases = [*(block.basis for block in blocks), np.ones((counts.size, 1))]
    edges = DesignMatrix(bases).edges
    width, roles = int(edges[-1]), [role for role, free in enumerate([not centred, True, anchored]) if free]
    sets = [
        _Set(
            role * width + edge + np.flatnonzero(part),
            part[part > 0],
            CAPS[role],
            _VAGUE[role] * (1 if part.sum() <= _UNSHRUNK else 0.005)
            if block.kept and role == roles[0] and not at
            else 0.0,
        )
        for role in roles
        if spreads or role != 1
        for block, edge in zip(blocks, edges, strict=False)
        for at, part in enumerate(block.parts)
    ]
    # The constants have vague priors, which keep the spread from 0.
    vague, origin = np.full((3, width), np.inf), np.array([[0.0 if centred else model.start], [0.0], [0.0]])
    vague[roles, -1] = np.array([1e-4, 0.1, 0.1])[roles]
    sizes, fixed = np.array([each.least for each in sets]), vague.ravel()
    scoring, choices, due = _Scoring(model, bases, origin, roles), _MOST_CHOICES + len(sets), False
    for round_ in range(_MOST_ROUNDS):
        before, chooses = sizes > 0, choices > 0 and (due or round_ % _PAUSE == 2)
        information, target = scoring.quadratic(None if chooses else np.isfinite(_precisions(sets, sizes, fixed)))
        if chooses:
            _choose(sets, sizes, fixed, information, target, model.lines_first or scoring.many)
            choices -= 1
        precisions = _precisions(sets, sizes, fixed)
        kept, changed = np.isfinite(precisions), (before != (sizes > 0)).any()
        gain = scoring.step(information, target, precisions)
        gain = max(gain, 0.2 * (scoring.reshape(precisions) if scoring.many else scoring.reweigh()))
        settled = not gain > _SETTLED and not changed
        if round_ > 2 and settled and (chooses or not choices):
            break
        due = round_ > 1 and (changed or settled or not scoring.many)

    covariance = np.linalg.inv(information[np.ix_(kept, kept)] + np.diag(precisions[kept]))
    slopes, fitted, (height, pulls, _) = scoring.slopes, scoring.fitted, scoring.here
    whole, units = np.zeros((3 * width, 3 * width)), np.array([[model.unit], [1.0], [1.0]])
    whole[np.ix_(kept, kept)] = covariance
    cost = float((1 - covariance.diagonal() * precisions[kept])[np.isinf(fixed[kept])].sum())
    height -= anchored * NULL_ROWS * np.average(log_expit(fitted[2]), weights=counts)
    fitted = fitted * units + np.log(units[[1, 0, 2]])
    by_role = [np.split(row, edges[1:-1]) for row in slopes.reshape(3, -1) * units]
    of_centre, shape = whole[:width, :width] * model.unit**2, np.vstack([shape[:2], model.masses])
    ranges = [[slice(role * width + a, role * width + b) for a, b in itertools.pairwise(edges)] for role in range(3)]
    by_block = [[whole[at, at] * unit**2 for at in each] for each, unit in zip(ranges, units, strict=True)]
    return Regression(by_role, of_centre, fitted, shape, cost, height - cost, by_block, pulls)
