"""How a summary stays bounded: when a lattice has too much in it, its lightest parts move to a coarser one."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Mask

#: The last tier is never full. Its panels are 2**92 times as wide as the first's.
TIERS = 15


def widening(tier: int) -> float:
    """1, 2, 4, 16, 128, ...: gentle at first, yet few tiers span any range."""
    return 2.0 ** (tier + sum(range(tier - 1)))


def heaviest(weights: np.ndarray, sizes: np.ndarray, room: float) -> Mask:
    """Mark the heaviest items whose sizes together fit in the room."""
    order = np.argsort(-weights, kind="stable")
    kept = np.zeros(weights.size, dtype=bool)
    kept[order[np.cumsum(sizes[order]) <= room]] = True
    return kept
