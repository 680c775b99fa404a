"""Normal means."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from pyrebayes.arrays import Array, Mask
from pyrebayes.families.base import Family, bands
from pyrebayes.families.shapes import NORMAL, Pair
from pyrebayes.families.special import parabolas
from pyrebayes.inputs.columns import REAL, Domain
from pyrebayes.inputs.rows import Rows
from pyrebayes.quadrature.panels import Lattice

STANDARD_ERROR = Domain(
    "positive",
    low=math.ulp(0.0),
    high=math.inf,
    advice="a standard error of 0 or less has no likelihood, so correct or remove those rows",
)


@dataclasses.dataclass(frozen=True)
class Normal(Family):
    """x ~ N(t, sigma**2): p(x | t) = exp(-(x - t)**2 / (2 sigma**2)) / (sigma sqrt(2 pi)).

    References
    ----------
    Jiang, W. and Zhang, C.-H. (2009). General maximum likelihood empirical Bayes estimation of normal means. Annals of
    Statistics 37, 1647-1684.
    """

    columns = {"x": REAL, "sigma": STANDARD_ERROR}
    conjugate = NORMAL
    location = monotone = signed = True
    silent_density = 0.0
    has_units = True

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        sigma = rows["sigma"]
        return parabolas(rows.x, t, math.sqrt(0.5) / sigma, -0.5 * math.log(2 * math.pi) - np.log(sigma))

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        odds = (w / rows["sigma"]) ** 2
        kept = 1 / (1 + odds)
        return kept * (c + odds * rows.x), w * np.sqrt(kept)

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array:
        sigma = rows["sigma"]
        return NORMAL.log_pdf(rows.x, c, sigma * np.sqrt(1 + (w / sigma) ** 2))

    def normal_errors(self, rows: Rows) -> tuple[Array, Array | None]:
        return np.reshape(rows["sigma"], (1, -1)), None

    def cdf(self, rows: Rows, t: Array) -> Array:
        return ndtr((rows.x - t) / rows["sigma"])

    def log_odds(self, rows: Rows, t: Array, anchor: Array) -> Array:
        return (t - anchor) / rows["sigma"] * (((rows.x - t) + (rows.x - anchor)) / (2 * rows["sigma"]))

    def silent(self, rows: Rows) -> Mask | bool:
        return rows["sigma"] == math.inf

    def spread(self, rows: Rows) -> Array | float:
        return rows["sigma"]

    def lattice(self, known: Mapping[str, float]) -> Lattice:
        return Lattice(known["sigma"])

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        band, sigma = bands(rows["sigma"])
        return np.divide(rows.x, sigma, out=sigma if np.ndim(sigma) else None), band

    def to_points(self, rows: Rows) -> list[Array]:
        x, *sigma = rows.varying.values()
        return [x, *(s**-2 for s in sigma)]

    def from_points(self, points: Sequence[Array]) -> Sequence[Array]:
        return [points[0], *(precision**-0.5 for precision in points[1:])]
