"""The prior that a small sample's intervals are read under, which allows for the error in the fitted one."""

from __future__ import annotations

import dataclasses
import operator

import numpy as np

from pyrebayes.arrays import lots
from pyrebayes.engine.continuous import observations
from pyrebayes.engine.estimate import Estimate
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Source
from pyrebayes.native.threads import serial_blas
from pyrebayes.priors.uncertainty import is_movable, predictive

#: Larger samples keep the fitted prior's intervals, and their speed. Up to it, widening adds under a tenth to the time.
_SMALL = 1500
#: The rows that stand for the rest. A round figure, which gives the spread's standard error to about a fifth.
_SOME = 250
#: The most rows that are held. A round figure.
_MOST = 1 << 17


def _heavy_rows(source: Source) -> Rows:
    """Very uneven weights make a long sample count as small. Its light rows are then drawn by their weights."""
    if source.n <= _MOST:
        return source.gather()
    step = source.counted / _MOST

    def part(rows: Rows) -> list[Rows]:
        kept = rows.take(lots(len(rows)) * step < rows.mass)
        return [kept.weighted(np.maximum(kept.mass, step))]

    return Rows.concatenate(source.fold(part, operator.iadd))


@serial_blas
def widened(found: Estimate, options: Options) -> Estimate:
    """Under ``prior="auto"``, the estimate with its `predictive` prior, where that matters."""
    total = observations(found.source)
    if not isinstance(options.prior, str) or options.prior != "auto" or total > _SMALL:
        return found
    if not is_movable(found.posterior):
        return found
    rows = _heavy_rows(found.source)
    rows = rows.weighted(rows.mass * (total / rows.mass.sum()))
    order = np.lexsort([*rows.varying.values()][::-1])
    step = -(-len(rows) // _SOME)
    starts = np.arange(0, len(rows), step)
    some = rows.take(order[np.minimum(starts + step // 2, len(rows) - 1)])
    some = some.weighted(np.add.reduceat(rows.mass[order], starts))
    return dataclasses.replace(found, predictive=predictive(found.posterior, rows, some))
