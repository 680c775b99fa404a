"""A systematic sample of rows that keeps their tails."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.inputs.rows import Rows

#: About this many rows are kept. A round figure.
_SIZE = 3000


def thinned_by(rows: Rows, z: Array, stands: Array | None = None, size: int = _SIZE) -> Rows:
    """Every k-th row in the order of z, where k falls to 1 in the tails. Each row `stands` for that many already."""
    order = np.lexsort((rows.x, z))
    stands = np.ones(z.size) if stands is None else stands[order]
    ranks, total = np.cumsum(stands) - stands / 2, stands.sum()
    chances = np.minimum(stands * np.maximum(0.7 * size / total, 0.03 * size / np.minimum(ranks, total - ranks)), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return rows.take(order[kept]).weighted(rows.mass[order[kept]] / chances[kept])
