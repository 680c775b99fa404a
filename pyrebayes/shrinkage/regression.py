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

from pyrebayes.arrays import Array, Index
from pyrebayes.shrinkage.design import Design

#: The log evidence that a set of functions needs, which is about that of one coefficient 2.8 standard errors from 0.
HURDLE = 2.5
#: The working prior's normals, at a centre of 0 and a spread of 1: their places, widths and first masses.
ONE_PEAK = np.array([[0, 0, 0], [1, 2.5, 7], [0.85, 0.13, 0.02]])
ANY_SHAPE = np.hstack([ONE_PEAK * [[1], [1], [0.3]], [np.linspace(-1.5, 1.5, 7), np.full(7, 0.3), np.full(7, 0.1)]])
#: The greatest size of the coefficients in each role, and the least of those that are kept. Round figures.
CAPS, _VAGUE = (math.inf, 2.0, 4.0), (10.0, 2.0)
#: A kept covariate's categories are not shrunk unless there are more than this.
_UNSHRUNK = 20
_MOST_ROUNDS, _CHOOSING_ROUNDS = 40, 15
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


def evidence(score: Array, information: Array, most: float = math.inf) -> tuple[float, float]:
    """The greatest log Bayes factor for coefficients that are N(0, size**2) against 0, and that size."""
    values, vectors = np.linalg.eigh(information)
    if not values[-1] > 0:
        return 0.0, 0.0
    seen = values > 1e-9 * values[-1]
    variances = np.minimum(np.geomspace(0.01, 1e14, 160) / values[-1], most**2)[:, None]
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
    #: Whether a straight line that has the evidence comes in before any curve, which could stand in for it.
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
        link = information[np.ix_(rest, places)]
        through = np.linalg.solve(information[np.ix_(rest, rest)] + np.diag(precisions[rest]), link)
        own = information[np.ix_(places, places)] - link.T @ through
        return evidence((target[places] - target[rest] @ through) * relative, own * np.outer(relative, relative), most)

    for at in np.flatnonzero(sizes):
        gain, size = judge(int(at))
        sizes[at] = max(size if gain > 0.6 * HURDLE else 0.0, sets[int(at)].least)
    if offers := {int(at): judge(int(at)) for at in np.flatnonzero(sizes == 0)}:
        lines = [at for at in offers if lines_first and sets[at].places.size == 1 and offers[at][0] > HURDLE]
        best = max(lines or offers, key=lambda at: offers[at][0])
        sizes[best] = offers[best][1] if offers[best][0] > HURDLE else 0.0


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def regress(model: WorkingModel, blocks: Sequence[Block], centred: bool, spreads: bool = True) -> Regression:
    """`centred` says that the centre stays at 0, and `spreads` that the spread may follow the blocks."""
    anchored, shape, counts = model.anchored, model.shape, model.counts
    design = Design([*(block.basis for block in blocks), np.ones((counts.size, 1))])
    edges = design.edges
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
    sizes, slopes, fixed = np.array([each.least for each in sets]), np.zeros(3 * width), vague.ravel()

    fitted, pairs = np.repeat(origin, counts.size, axis=1), [(a, b) for a in roles for b in roles if a <= b]
    for round_ in range(_MOST_ROUNDS):
        height, pulls, chances = model.at(fitted)
        roots, correlation = model.information(fitted, pulls)
        # Until a set has come in, and before any may, only the constants bear on the step.
        used, first = (design, 0) if round_ > 1 or sizes.any() else (Design([design.parts[-1][0]]), width - 1)
        score, information, weighted = np.zeros((3, width)), np.zeros((3, width, 3, width)), counts * roots
        score[:, first:] = used.sums(pulls * counts)
        for (a, b), gram in zip(pairs, used.grams(np.array([weighted[a] * roots[b] for a, b in pairs])), strict=True):
            information[a, first:, b, first:] = information[b, first:, a, first:] = gram * correlation[a, b]
        square, before = information.reshape(3 * width, -1), sizes > 0
        target = score.ravel() + square @ slopes
        if 1 < round_ < _CHOOSING_ROUNDS + len(sets):
            _choose(sets, sizes, fixed, square, target, model.lines_first)
        precisions = _precisions(sets, sizes, fixed)
        kept = np.isfinite(precisions)
        covariance = np.linalg.inv(square[np.ix_(kept, kept)] + np.diag(precisions[kept]))
        if slopes[~kept].any():
            slopes = slopes * kept
            height, _, chances = model.at(fitted := origin + design.times(slopes.reshape(3, -1)))
        step = np.zeros(slopes.size)
        step[kept] = covariance @ target[kept] - slopes[kept]
        change, gain = design.times(step.reshape(3, -1)), 0.0
        for length in 0.5 ** np.arange(6) / max(1.0, np.abs(change[1:]).max() / 3):
            trial, moved = slopes + length * step, fitted + length * change
            reached, _, after = model.at(moved)
            gain = reached - height - 0.5 * precisions[kept] @ (trial**2 - slopes**2)[kept]
            if gain > 0:
                slopes, fitted, chances = trial, moved, after
                break
        gain = max(gain, 0.2 * model.reweigh(chances))
        if round_ > 2 and not gain > 0.02 and (before == (sizes > 0)).all():
            break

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
