"""Runs of neighbouring rows. Where the rows spread over many bumps, each run meets only a few."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.families.tiles import Tile
from pyrebayes.native.threads import checkpoint
from pyrebayes.prior_classes.marginals import MarginalDensities

#: The rows in a run, unless that would make over so many runs. Round figures, which trade calls from Python against
#: stored zeros.
_ROWS, _RUNS = 768, 64
#: A bump is left out of a run if it is this many of its marginal's sds from every row, and its density is surely under
#: exp(-_DROP) of each row's greatest. That is 4e-18, below rounding.
_REACH, _DROP = 11.0, 40.0


class Runs:
    """The rows in order of their errors, to a factor of 8, and then of their places."""

    def __init__(self, marginals: MarginalDensities, places: Array, errors: Array) -> None:
        order = np.lexsort((places, level := np.floor(np.log2(errors / errors.min()) / 3)))
        edges = np.flatnonzero(np.diff(level[order])) + 1
        size = max(_ROWS, order.size // _RUNS)
        self.members = [run for part in np.split(order, edges) for run in np.array_split(part, -(-part.size // size))]
        self.marginals = [MarginalDensities(marginals.family, marginals.rows.take(run)) for run in self.members]
        #: For normal errors, a column for each run: its least and greatest x, and its least and greatest error.
        self.extents = None
        if normals := [each.normal for each in self.marginals if each.normal is not None]:
            self.extents = np.array([[e.x.min(), e.x.max(), 1 / e.rates.max(), 1 / e.rates.min()] for e in normals]).T

    def reach(self, centres: Array, widths: Array) -> Array:
        """Which bumps each run may meet: a row for each run."""
        if self.extents is None:
            return np.ones((len(self.members), centres.size), dtype=bool)
        low, high, _, widest = self.extents[:, :, None]
        return np.maximum(low - centres, centres - high) < _REACH * np.hypot(widest, widths)

    def tiles(self, centres: Array, widths: Array, blend: Array | None = None) -> Iterator[tuple[Tile, Array]]:
        """`MarginalDensities.scaled`, a run at a time."""
        for at, near in enumerate(self.reach(centres, widths)):
            checkpoint()
            columns: Index = np.flatnonzero(near) if near.any() else np.arange(near.size)
            values, shifts = self.marginals[at].scaled(centres[columns], widths[columns])
            if self.extents is not None and columns.size < near.size:
                most = -(_REACH**2) / 2 - math.log(math.hypot(self.extents[2, at], widths[~near].min()))
                if not shifts.min() > most + _DROP:
                    columns, (values, shifts) = np.arange(near.size), self.marginals[at].scaled(centres, widths)
            if blend is not None:
                weights = blend[columns]
                values = values @ weights[:, (columns := np.flatnonzero(weights.any(axis=0)))]
            # NumPy is slow along short rows, so the columns are what lie together.
            yield Tile(self.members[at], columns, np.asfortranarray(values)), shifts
