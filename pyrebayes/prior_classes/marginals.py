"""The marginal densities of some rows, under one set of components after another."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array, block_rows, require_room
from pyrebayes.families.base import Family
from pyrebayes.inputs.rows import Rows
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map
from pyrebayes.priors.integration import log_marginals
from pyrebayes.priors.normal import noisy


def blended(centres: Array, widths: Array, masses: Array) -> tuple[Array, Array, Array]:
    """From arrays that broadcast to a row for each prior: the distinct components, and a column of masses for each."""
    centres, widths, masses = np.broadcast_arrays(centres, widths, masses)
    (keys, slot), count = np.unique(centres + 1j * widths, return_inverse=True), len(masses)
    cell = slot.reshape(masses.shape) * count + np.arange(count)[:, None]
    blend = np.bincount(cell.ravel(), masses.ravel(), len(keys) * count).reshape(len(keys), -1)
    return keys.real.copy(), keys.imag.copy(), np.asarray(blend, dtype=np.float64)


class MarginalDensities:
    """Centres are measured from `origin`."""

    def __init__(self, family: Family, rows: Rows, origin: float = 0.0) -> None:
        self.family, self.rows = family, rows.moved(-origin) if origin else rows
        self.normal = noisy(family, self.rows) if type(family).log_seen is Family.log_seen else None

    def scaled(self, centres: Array, widths: Array, blend: Array | None = None) -> tuple[Array, Array]:
        """A row for each observation, scaled so that none overflows, and the logs of the scales.

        The columns are the components, or the mixtures of them in the columns of `blend`.
        """
        count, step = len(self.rows), block_rows(len(centres) * (1 if self.family.discrete else 4))
        if count > step:
            require_room(count, len(centres), 'use compress="auto" (the default)')
        if self.normal is not None:
            matrix, shifts = self.normal.scaled(centres, widths)
        else:
            matrix = np.empty((count, len(centres if blend is None else blend.T)))

            def fill(at: int) -> Array:
                part = log_marginals(self.family, self.rows.take(slice(at, at + step)), centres, widths)
                shifts = kernels.scale_rows(part)
                matrix[at : at + step] = part if blend is None else part @ blend
                return shifts

            return matrix, np.concatenate(list(ordered_map(fill, range(0, count, step))))
        return matrix if blend is None else matrix @ blend, shifts

    def logs(self, centres: Array, widths: Array, blend: Array | None = None) -> Array:
        """The logs of the same, unscaled."""
        if blend is not None and (blend.max(axis=0) == 1).all():  # lone components cannot underflow
            return log_marginals(self.family, self.rows, centres, widths)[:, blend.argmax(axis=0)]
        matrix, shifts = self.scaled(centres, widths, blend)
        return np.log(matrix) + shifts[:, None]

    def of_priors(self, centres: Array, widths: Array, masses: Array) -> Array:
        """The log densities, with a row for each prior. The arguments are those of `blended`."""
        if self.normal is None:
            return self.logs(*blended(centres, widths, masses)).T
        return self.normal.log_mixtures(centres, widths, masses)
