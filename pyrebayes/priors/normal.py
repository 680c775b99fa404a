"""Bayes' rule under a normal likelihood, whose standard error may have several values with their chances."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import NORMAL
from pyrebayes.inputs.rows import Rows
from pyrebayes.native import kernels
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.mixtures import Mixtures

_NONE = np.empty((0, 1))


def typical_errors(sigmas: Array, chances: Array) -> Array:
    """One standard error for each row, from its possible ones and their chances (a column a row)."""
    return sigmas[0] if len(sigmas) == 1 else np.exp(np.einsum("ji,ji->i", np.log(sigmas), chances))


class Noisy(NamedTuple):
    """Rows as the kernels take them: see `native.twins.posteriors`. A silent row has a rate of 0."""

    x: Array
    rates: Array
    heights: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, x: Array, sigmas: Array, chances: Array | None = None) -> Noisy:
        heights = -0.5 * math.log(2 * math.pi) - np.log(sigmas)
        heights[sigmas == math.inf] = 0.0
        return cls(np.ascontiguousarray(x), 1 / sigmas, heights if chances is None else heights + np.log(chances))

    @np.errstate(all="ignore")
    def update(self, before: Mixtures) -> tuple[Array, Bumps | None, Array]:
        """The atoms' probabilities, the bumps and the log marginal density, under one prior or one for each row."""
        n, (centres, widths, masses) = self.x.size, (_NONE,) * 3 if before.bumps is None else before.bumps[1:]
        on_atoms, scales = np.empty((len(before.atoms), n)), np.empty((2, n))
        bumps = np.empty((3, len(self.rates) * len(centres), n))
        prior = before.atoms, np.log(before.probabilities), centres, widths, np.log(masses)
        kernels.normal_posteriors(*self, *prior, on_atoms, bumps, scales)
        top, total = scales
        log_marginal = np.where((self.rates[0] == 0) | (top == -np.inf), -np.inf, top + np.log(total))
        return on_atoms, None if before.bumps is None else Bumps(NORMAL, *bumps), log_marginal

    @np.errstate(all="ignore")
    def scaled(self, centres: Array, widths: Array) -> tuple[Array, Array]:
        """Each row's marginal density under each bump, scaled to a maximum of 1, and the logs of the scales."""
        matrix = np.empty((self.x.size, centres.size))
        top, most = kernels.normal_matrix(*self, centres.copy(), widths.copy(), matrix).T
        return matrix, top + np.log(most)

    def log_mixtures(self, centres: Array, widths: Array, masses: Array) -> Array:
        """The log marginal densities, a row for each prior. The arguments broadcast to a row for each too."""
        priors = np.empty((3, *np.broadcast(centres, widths, masses).shape))
        priors[0], priors[1], priors[2], out = centres, widths, masses, np.empty((priors.shape[1], self.x.size))
        kernels.normal_mixtures(*self, priors[0].T, priors[1].T, priors[2].T, out)
        return out


def noisy(family: Family, rows: Rows) -> Noisy | None:
    """The rows, if their likelihood is normal."""
    return None if (errors := family.normal_errors(rows)) is None else Noisy.of(rows.x, *errors)
