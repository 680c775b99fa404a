"""From the user's columns to a source of checked rows."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import cast

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.engine.rules import first_width, table_limit
from pyrebayes.families.base import Family
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import DEFAULT_GAP, Options
from pyrebayes.inputs.profiles import EarlySummary, floats
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import COPY_LIMIT, Sample, is_lazy
from pyrebayes.inputs.source import Schema, Source
from pyrebayes.quadrature.panels import early_scan
from pyrebayes.quadrature.table import distinct, early_table


def _plan(family: Family, options: Options, x: np.ndarray, shared: dict[str, float]) -> EarlySummary | None:
    """The summary that a fit to a long response will probably ask for, going by its first values."""
    if x.size <= COPY_LIMIT or not isinstance(options.compress, str):
        return None

    def rows_of(values: Array) -> Rows:
        return Rows({name: shared.get(name, values) for name in family.columns})

    first, limit = rows_of(floats(x, 0, 1 << 15)), table_limit(family)
    if np.any(family.silent(first)):
        return None
    if distinct(first, limit) is not None:
        return early_table(rows_of, limit)
    lattice = None if family.discrete else family.lattice(shared)
    width = first_width(options.max_gap or DEFAULT_GAP, x.size)
    return None if lattice is None else early_scan(lattice.scaled(width))


def indexed(schema: Schema, columns: Mapping[str, Numbers], weights: Numbers = None, na_rm: bool = False) -> Indexed:
    """Rows for a fit that sweeps them many times, and that must come out the same in memory and on Dask."""
    if not is_lazy(*(columns[name] for name in schema.columns), weights):
        return Sample(schema, columns, weights, na_rm=na_rm)
    from pyrebayes.streams.blocks import Blocks

    return Blocks(schema, columns, weights, na_rm)


def read(
    schema: Schema,
    columns: Mapping[str, Numbers],
    weights: Numbers,
    na_rm: bool,
    for_fit: bool = True,
    options: Options | None = None,
) -> Source:
    """A `Sample`, or its like for Dask collections. With the fit's `options`, one sweep may check and summarise it."""
    family = cast(Family, schema)  # as it is for a fit; new rows are only checked
    if not is_lazy(*(columns[name] for name in family.columns), weights):
        plan = None if options is None else functools.partial(_plan, family, options)
        return Sample(family, columns, weights, na_rm=na_rm, for_fit=for_fit, plan=plan)
    from pyrebayes.streams.partitions import Partitions

    return Partitions(family, columns, weights, na_rm=na_rm, for_fit=for_fit)
