"""Covariates on Dask: one pass finds their categories, and they are turned to numbers a partition at a time."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrebayes.arrays import Numbers
from pyrebayes.inputs.columns import BadRowsError
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.priors import covariates
from pyrebayes.priors.covariates import Covariate, Seen


def described(table: Mapping[str, Any]) -> list[Covariate]:
    """Each column as a covariate, wherever it lives."""
    lazy = {name: values for name, values in table.items() if is_lazy(values)}
    seen = {name: Seen(frozenset(["floating"])) for name, values in lazy.items() if values.dtype.kind in "iuf"}
    if unknown := [name for name in lazy if name not in seen]:
        from pyrebayes.streams.graphs import over_parts

        seen |= zip(unknown, over_parts([lazy[name] for name in unknown], Seen.of, Seen.merge), strict=True)
    return [(seen[name] if name in lazy else Seen.of(values)).covariate(name) for name, values in table.items()]


def _encoded_part(covariate: Covariate, na_rm: bool, values: Any) -> Any:
    try:
        return np.asarray(covariates.encoded(covariate, values, na_rm), np.float64)
    except BadRowsError as error:  # its position counts from the start of the partition
        raise ValueError(f"{error.problem}, not {error.value}; {error.advice}") from None


def encoded(covariate: Covariate, values: Any, na_rm: bool) -> Numbers:
    """As `priors.covariates.encoded`, and lazy if the values are."""
    if not is_lazy(values):
        return covariates.encoded(covariate, values, na_rm)
    if covariate.levels is None and values.dtype.kind in "iuf":
        return values
    from pyrebayes.streams.graphs import each_part

    return each_part(values, functools.partial(_encoded_part, covariate, na_rm))
