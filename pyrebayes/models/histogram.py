"""REBayes's ``hist=True``: the data is replaced by the midpoints of its bins."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrebayes import engine
from pyrebayes.arrays import Numbers
from pyrebayes.families.base import Family
from pyrebayes.inputs import grids
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import Sample
from pyrebayes.inputs.source import Source
from pyrebayes.quadrature.table import tabulate
from pyrebayes.results.fit import Fit


def table_sample(family: Family, table: Rows, source: Source | None = None) -> Sample:
    """Weighted rows as data. Given the `source` that they stand for, it has that many observations."""
    sample = Sample(family, table.columns, table.weights)
    if source is not None:
        sample.size = source.size
    return sample


def fit_binned(
    model: str,
    family: Family,
    columns: Mapping[str, Numbers],
    v: Numbers,
    weights: Numbers,
    keywords: Mapping[str, Any],
    *,
    edges: tuple[Numbers, str],
    margin: float = 1e-4,
) -> Fit:
    """`engine.fit` on binned data, on the grid of the raw data. `edges` is their number and its argument's name.

    Rows are binned apart for each value of a known parameter, and bins weigh what their rows do.
    """
    options = Options.parse(keywords)
    source = engine.read(family, columns, weights, options)
    count = grids.point_count(*edges)
    if count < 2:
        raise ValueError(f"{edges[1]} must be at least 2, the edges of one bin")
    rows = source.gather()
    cuts = grids.pad(rows.x.min(), rows.x.max(), count, margin)
    bins = np.clip(np.searchsorted(cuts, rows.x, side="right") - 1, 0, count - 2)
    midpoints = {**rows.columns, next(iter(rows.columns)): (cuts[bins] + cuts[bins + 1]) / 2}
    table = tabulate(Sample(family, midpoints, rows.weights))
    assert table is not None
    grid = engine.grid_for(family, source, v)
    return Fit(model, engine.estimate(family, table_sample(family, table, source), grid, options))
