"""Which widths to try, and where to put bumps of each."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.prior_classes.observations import Observations

#: The most bumps of one width. Rows that are left over get wider ones. A round cap on the solver's time.
_MOST_BUMPS = 240
#: A round cap on a ladder's length. At the usual ratio it spans a factor of 2**24 before rungs are spread out.
_MOST_RUNGS = 48
#: Rows whose error is over this many typical ones, and over twice a bump's width, get wider bumps. A round figure. The
#: precise rows show where narrow ones belong, and these would spread them far beyond.
_VAGUE = 8.0


def rungs(low: float, high: float, ratio: float = math.sqrt(2)) -> Array:
    """A geometric ladder from `low` to the first rung past `high`. Very long ones have their upper rungs spread out."""
    span = (math.log(max(high, low)) - math.log(low)) / math.log(ratio)
    steps = np.arange(math.ceil(span - 1e-6) + 1.0)
    if span > _MOST_RUNGS:
        steps = np.r_[steps[: _MOST_RUNGS // 2], np.linspace(_MOST_RUNGS // 2, steps[-1], _MOST_RUNGS // 2)]
    return np.exp(math.log(low) + steps * math.log(ratio))


def lattice(data: Observations, width: float, anchor: float) -> tuple[Array, Array]:
    """The centres and widths of bumps that are near some row, in order, on a lattice through `anchor`."""
    left, found, most, vague = data.in_order, [], _MOST_BUMPS, _VAGUE * data.typical
    while left.size:
        step, is_last = 0.8 * width, width >= data.scale.widest
        reach = int(min(max(data.typical / step + 1.5, 2), 12))
        served = left[1] <= (math.inf if is_last else max(vague, 2 * width))
        cells, served[served] = _heaviest(left[:, served], anchor, step, width, most)
        near = np.unique(cells[:, None] + np.arange(-reach, reach + 1))
        places = np.unique(np.clip(anchor + step * near, *data.scale.ends))
        found.append([places, np.full(places.size, width)])
        left, most = left[:, ~served], left.size if is_last else max(most // 4, 16)
        width = min(4 * width, data.scale.widest)
    return data.bumps(*np.hstack(found))


def _heaviest(
    rows: Array, anchor: float, step: float, width: float, most: int, least: float = 0.0
) -> tuple[Array, Mask]:
    """The cells whose rows say most of a bump of this width, and which rows are in them. `rows` are `in_order`.

    They number at most `most`, and each is worth at least `least` exact rows.
    """
    places, errors, counts = rows
    cells, firsts = np.round((places - anchor) / step), np.ones(len(places), dtype=bool)
    firsts[1:] = cells[1:] != cells[:-1]
    if (cells := cells[firsts]).size <= most and not least:
        return cells, np.ones(len(places), dtype=bool)
    cell = np.cumsum(firsts) - 1
    weights = np.bincount(cell, counts / np.sqrt(1 + (errors / width) ** 2))
    stay = weights > max(np.partition(weights, -most)[-most] * (1 + 1e-9) if cells.size > most else -1, least)
    return cells[stay], stay[cell]


def probes(data: Observations) -> Iterator[tuple[Array, Array]]:
    """For each scale that the rows can see, the centres and widths of bumps wherever they crowd."""
    for width in rungs(max(data.finest, data.errors.min() / 2), np.ptp(data.places) / 16, 4.0):
        near = data.in_order[:, data.in_order[1] <= _VAGUE * width]
        yield data.bumps(width * _heaviest(near, 0.0, width, width, _MOST_BUMPS // 2, 1.0)[0], width)


def with_null(centres: Array, widths: Array) -> tuple[Array, Array]:
    """The components, after an atom at 0."""
    return np.append(0.0, centres), np.append(0.0, widths)
