"""Normal means whose standard errors are known only up to a few values each."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.families.normal import Normal
from pyrebayes.inputs.columns import NON_NEGATIVE
from pyrebayes.inputs.rows import Rows

#: Nodes in each row's Gauss rule for its standard error. Time goes as their number. With this many, the density is
#: within 0.5% of the exact mixture of t's out to 5 standard errors, in the tests' cases from 1 to 1e5 degrees of
#: freedom.
SIZE = 11
_RATIOS, _CHANCES = ([f"{name} {at}" for at in range(SIZE)] for name in ("ratio", "chance"))


@dataclasses.dataclass(frozen=True)
class ScaleMixture(Normal):
    """x ~ N(t, r * sigma**2), where r is each of the row's ratios with its chance. The last ratio is the greatest.

    p(x | t) = sum_j chance_j N(x; t, ratio_j sigma**2). It is a quadrature rule over the true variance given its
    estimate. Under one inverse gamma prior for the variances, the integral is the moderated t density.

    References
    ----------
    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
    experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
    """

    # "doubt" is the standard deviation of the log standard error. Pickles hold that name.
    columns = {**Normal.columns, **dict.fromkeys(["doubt", *_RATIOS, *_CHANCES], NON_NEGATIVE)}
    location = True
    cell_degree = 4

    @staticmethod
    def rows(x: Array, sigmas: Array, chances: Array, weights: Array | None) -> Rows:
        """From the standard errors' values, which ascend, and their chances, a column a row."""
        logs = np.log(sigmas)
        mean = np.einsum("ji,ji->i", logs, chances)
        logs -= mean
        deviation, typical = np.sqrt(np.einsum("ji,ji,ji->i", logs, logs, chances)), np.exp(mean)
        values = [x, typical, deviation, *(sigmas / typical) ** 2, *chances]
        return Rows(dict(zip(ScaleMixture.columns, values, strict=True)), weights)

    def normal_errors(self, rows: Rows) -> tuple[Array, Array]:
        """The inverse of `rows`."""
        ratios, chances = (
            np.array([np.broadcast_to(rows[n], len(rows)) for n in each]) for each in (_RATIOS, _CHANCES)
        )
        return rows["sigma"] * np.sqrt(ratios), chances

    def log_marginal(self, rows: Rows, centres: Array, widths: Array | float) -> Array:
        """Under normal priors. Each term is taken over the widest, so none overflows."""
        sigma = rows["sigma"]
        half, added = -0.5 * ((rows.x - centres) / sigma) ** 2, (widths / sigma) ** 2
        top, total = 1 / (rows[_RATIOS[-1]] + added), np.zeros_like(half)
        for ratio, chance in zip(_RATIOS, _CHANCES, strict=True):
            precision = 1 / (rows[ratio] + added)
            total += np.exp(half * (precision - top)) * (rows[chance] * np.sqrt(precision))
        return np.log(total) + half * top - np.log(sigma * math.sqrt(2 * math.pi))

    def log_kernel(self, rows: Rows, t: Array) -> Array:
        return self.log_marginal(rows, t, 0.0)

    def lattice(self, known: Mapping[str, float]) -> None:  # type: ignore[override]
        return None

    def coordinates(self, rows: Rows) -> Sequence[Array]:
        return *super().coordinates(rows), 8 * rows["doubt"]

    def to_points(self, rows: Rows) -> list[Array]:
        return [rows.x, rows["sigma"] ** -2]
