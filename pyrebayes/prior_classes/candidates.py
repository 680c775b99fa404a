"""The priors that a member was chosen from, kept as plain values so that the choice can be checked on other rows."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.families.base import Family
from pyrebayes.inputs.columns import Domain
from pyrebayes.inputs.rows import Rows
from pyrebayes.pickles import portable
from pyrebayes.prior_classes.marginals import MarginalDensities

#: The step of central differences. It is near the fourth root of the machine's precision, 1.2e-4, which balances
#: rounding against truncation in a second derivative.
_NUDGE = 2e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Candidates(Family):
    """Components, or the fixed mixtures of them in the columns of `blend`, with centres measured from `origin`.

    Their marginals are one more kernel, whose grid is their numbers. So every certificate applies to them.
    """

    family: Family
    centres: Array
    widths: Array
    blend: Array | None = None
    origin: float = 0.0

    @property
    def columns(self) -> Mapping[str, Domain]:  # type: ignore[override]
        return self.family.columns

    def scaled(self, rows: Rows) -> tuple[Array, Array]:
        return MarginalDensities(self.family, rows, self.origin).scaled(self.centres, self.widths, self.blend)

    def logs(self, rows: Rows) -> Array:
        return MarginalDensities(self.family, rows, self.origin).logs(self.centres, self.widths, self.blend)

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return self.logs(rows.take((slice(None), 0)))[:, t.astype(np.intp)]


@portable
class Claim(NamedTuple):
    """That `masses` are the best mixture of the candidates, when the first has a `null_share` of extra rows.

    With no masses, that the first is the best of a smooth family, of which the candidates are a `stencil`.
    `penalties` are then added to their mean log-likelihoods.
    """

    candidates: Candidates
    masses: Array | None = None
    null_share: float = 0.0
    penalties: Array | float = 0.0


@functools.cache
def _moves(size: int) -> tuple[Array, Index, Index]:
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    moves = np.vstack([axes, axes[first] + axes[second]])
    return _NUDGE * np.vstack([np.zeros(size), moves, -moves]), first, second


def stencil(point: Array) -> Array:
    """The point, and a nudge up, and then down, each axis and each pair of axes."""
    return point + _moves(len(point))[0]


def scores(values: Array) -> Array:
    """The gradient, from a function's values on a `stencil` along the last axis."""
    size, half = math.isqrt(values.shape[-1]), values.shape[-1] // 2
    return (values[..., 1 : size + 1] - values[..., half + 1 : half + size + 1]) / (2 * _NUDGE)


def derivatives(values: Array) -> tuple[Array, Array]:
    """The gradient and the negated Hessian."""
    size = math.isqrt(len(values))
    _, first, second = _moves(size)
    bends = (values[0] - values[1:]).reshape(2, -1).sum(axis=0) / _NUDGE**2
    information = np.diag(bends[:size])
    information[first, second] = information[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    return scores(values), information


def newton_step(values: Array) -> tuple[Array, float]:
    """A step uphill, and twice what it should gain: Newton's decrement, which near a peak bounds the gain."""
    slope, information = derivatives(values)
    if not np.isfinite(information).all():
        return slope, math.inf
    bends, vectors = np.linalg.eigh(information)
    step = vectors @ (slope @ vectors / np.maximum(np.abs(bends), 1e-7))
    return step, float(slope @ step)
