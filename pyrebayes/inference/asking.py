"""The rows that a fit is asked about, and the table that answers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.inputs.columns import Domain
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Source
from pyrebayes.results.new_data import new_rows

if TYPE_CHECKING:
    import pandas as pd

    from pyrebayes.results.fit import Fit

LEVEL = Domain("strictly between 0 and 1", low=math.ulp(0.0), high=math.nextafter(1.0, 0.0))


def require_one_way(fit: Fit, method: str) -> None:
    if fit._estimate.grid.ndim > 1:
        raise TypeError(
            f"{method}() needs a model with one parameter, and {fit.model} has two; use predict() or Lfdr() instead"
        )


class Question(NamedTuple):
    """Rows, with the pandas index that they came with, if any."""

    source: Source
    labels: Any

    @classmethod
    def of(cls, fit: Fit, method: str, x: Numbers, known: Mapping[str, Numbers]) -> Question:
        require_one_way(fit, method)
        own = fit._estimate.source
        source = new_rows(fit, x, known, own)
        return cls(source, getattr(own if x is None else source, "index", None))

    def in_memory(self, names: Sequence[str]) -> tuple[Rows, np.ndarray]:
        """The complete rows, and a mask of where they stand among all the rows."""
        varying = [name for name in names if name not in self.source.shared]
        self.source.verify()
        values = np.asarray(
            self.source.per_row(lambda r: np.column_stack(np.broadcast_arrays(*map(r.__getitem__, varying))))
        )
        complete = ~np.isnan(values[:, 0])
        columns = {**self.source.shared, **dict(zip(varying, values[complete].T.copy(), strict=True))}
        return Rows({name: columns[name] for name in names}), complete

    def table(self, values: Array, names: Sequence[str]) -> pd.DataFrame:
        """A matrix as a DataFrame, which is lazy if the matrix is."""
        if hasattr(values, "to_dask_dataframe"):
            return values.to_dask_dataframe(columns=list(names))
        import pandas as pd

        return pd.DataFrame(values, index=self.labels, columns=list(names), copy=False)
