"""Successes and counts under their exact likelihoods, with a prior that covariates move on the logit or log scale."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, cast

import numpy as np
from scipy.special import expit

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.binomial import Binomial
from pyrebayes.families.poisson import Poisson
from pyrebayes.families.shapes import Pair, Shape
from pyrebayes.inputs.columns import COUNT, NON_NEGATIVE, REAL, Domain, Fault
from pyrebayes.inputs.rows import Rows
from pyrebayes.native import kernels
from pyrebayes.shrinkage.regression import MANY, NULL_ROWS, WorkingModel


def _count(size: str) -> Domain:
    advice = f"pass the counts themselves, and not rates; with {size} they cannot be fractions"
    return dataclasses.replace(COUNT, wording=f"{COUNT.wording} when {size} is given", advice=advice)


@dataclasses.dataclass(frozen=True)
class _Rate:
    size: ClassVar[str]
    #: Whether rates may be exactly 0.
    nulls: bool = True

    @property
    def zero_rates(self) -> bool:
        return self.nulls

    @np.errstate(invalid="ignore")  # a row with no trials or exposure has none
    def estimate(self, rows: Rows) -> Array:
        return rows.x / rows[self.size]


@dataclasses.dataclass(frozen=True)
class Successes(_Rate, Binomial):
    """`Binomial`, under the names of `shrink`'s arguments."""

    columns = {"estimate": _count("trials"), "trials": COUNT}
    size = "trials"

    def faults(self, rows: Rows) -> Iterator[Fault]:
        yield Fault(rows.x > rows["trials"], "estimate holds the successes, and must not exceed trials")


@dataclasses.dataclass(frozen=True)
class Events(_Rate, Poisson):
    """`Poisson`, under the names of `shrink`'s arguments."""

    columns = {"estimate": _count("exposure"), "exposure": NON_NEGATIVE}
    new_data_defaults = {}
    size = "exposure"


@dataclasses.dataclass(frozen=True, eq=False)
class MovedRate(Family):
    """The likelihood of u, where a row's rate is pivot + centre + spread * (u - pivot) on the logit or log scale.

    Bumps move as in `Trends.priors`, and widen by the `blur` in the centre.
    """

    inner: Successes | Events
    pivot: float
    #: Whether the null is still to be found.
    with_null: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "conjugate", self.inner.conjugate)

    @property
    def columns(self) -> Mapping[str, Domain]:  # type: ignore[override]
        return {**self.inner.columns, "centre": REAL, "spread": REAL, "blur": REAL}

    @property
    def zero_rates(self) -> bool:
        return self.with_null

    @property
    def _shape(self) -> Shape:
        return cast(Shape, self.conjugate)

    def _at(self, rows: Rows, t: Array) -> Array:
        shape = self._shape
        return shape.at_line(self.pivot + rows["centre"] + rows["spread"] * (shape.to_line(t) - self.pivot))

    def _bumps(self, rows: Rows, c: Array, w: Array) -> Pair:
        return self._shape.moved(c, w, self.pivot, rows["centre"], rows["spread"], rows["blur"])

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return self.inner.log_kernel(rows, np.where(t > 0, self._at(rows, t), 0.0))

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array | None:
        return self.inner.log_marginal(rows, *self._bumps(rows, c, w))

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        return self.inner.update(rows, *self._bumps(rows, c, w))

    def estimate(self, rows: Rows) -> Array:
        with np.errstate(divide="ignore"):
            off = self._shape.to_line(self.inner.estimate(rows)) - self.pivot - rows["centre"]
        # A narrow spread magnifies the noise, and no bump is needed that far out.
        far = np.where(off > 0, np.minimum(off / rows["spread"], off + 3), off / rows["spread"])
        return self._shape.from_line(self.pivot + far)[0]

    def width(self, rows: Rows) -> Array:
        usual, stretch = self._shape.at_line(np.array(self.pivot)), self._shape.stretch
        return self.inner.width(rows) * stretch(usual) / (stretch(self._at(rows, usual)) * rows["spread"])


class RateModel(WorkingModel):
    """Beta-binomial or negative binomial regression, mixed over a few dispersions, and perhaps inflated at 0.

    A spread r gives a gamma the shape 1 / r**2, and a beta of mean c the shapes 1 / (r**2 (1 - c)) and 1 / (r**2 c).
    """

    lines_first = True

    def __init__(self, family: Successes | Events, rows: Rows, anchored: bool, shape: Array, tie: float = 0.0) -> None:
        self.counts, self.anchored, self.shape, self.masses = rows.mass, anchored, shape, shape[2]
        self.x, self.size, self.line = rows.x, rows[family.size], cast(Shape, family.conjugate)
        self.bounded, self.unit, self.tie = isinstance(family, Successes), 1.0, tie
        size = np.broadcast_to(self.size, len(rows))
        weights = self.counts / (1 + size / np.median(size))
        self.start = float(self.line.to_line((weights @ self.x + 0.5) / (weights @ size + self.bounded)))

    def _mean(self, centre: Array) -> Array:
        return self.line.at_line(np.clip(centre, self.start - 25, 20 if self.bounded else self.start + 25))

    def tied(self, fitted: Array) -> Array:
        """With the part of the log spread that follows the centre."""
        return fitted + np.c_[[0, self.tie, 0]] * (fitted[0] - self.start)

    def information(self, fitted: Array, slopes: Array) -> tuple[Array, Array]:
        """Under two peaks, squared slopes understate the curvature in the spread several times, and steps overshoot.

        So with many rows, its level is at least that of the main component alone, which is 2 for a normal.
        """
        roots, correlation = super().information(fitted := self.tied(fitted), slopes)
        if self.counts.size > MANY:
            squares, alive = np.exp(2 * fitted[1]), expit(-fitted[2]) if self.anchored else 1.0
            seen = squares / (squares + self.noise(fitted)[0] ** 2 + self.blur)
            np.maximum(roots[1], math.sqrt(2) * self.masses.max() * alive * seen, out=roots[1])
        return roots, correlation

    def at(self, fitted: Array) -> tuple[float, Array, Array]:
        given, out, odds = np.empty((4, self.x.size)), np.empty((4 + self.masses.size, self.x.size)), fitted[2]
        given[0], given[1] = self._mean(fitted[0]), np.exp(2 * (fitted[1] + self.tie * (fitted[0] - self.start)))
        # The floor keeps the digits of the gamma functions.
        given[2], given[3] = self.blur + 1e-7, odds if self.anchored else -np.inf
        x, size = np.atleast_2d(self.x, self.size)
        kernels.dispersed_counts(self.bounded, x, size, given, self.shape[1] ** 2, np.log(self.masses), out)
        logs, slopes = out[0], out[1:4]
        slopes[0] += self.tie * slopes[1]
        if self.anchored:
            extra, null = NULL_ROWS / self.counts.sum(), expit(odds)
            logs += extra * odds - (1 + extra) * (np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds))))
            slopes[2] += extra - (1 + extra) * null
        return float(self.counts @ logs), slopes, out[4:]

    def noise(self, fitted: Array) -> tuple[Array, Array]:
        mean = self._mean(fitted[0])
        return 1 / (np.sqrt(self.size) * self.line.stretch(mean)), -np.expm1(-mean * self.size)
