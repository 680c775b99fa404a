"""Covariates: from the user's table to numbers, and from those to the functions that an effect can follow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.inputs.columns import BadRowsError, as_column
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.sample import is_lazy
from pyrebayes.pickles import portable

if TYPE_CHECKING:
    import pandas as pd

LOG_SE = "log se"
MOST_CATEGORIES = 100_000
#: More categories than this are random effects, and not columns of a regression, whose time goes as their cube.
_FEW_CATEGORIES = 100
_DEGREE = 16
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_CATEGORIES = ("string", "bytes", "categorical", "boolean")


@portable
class Covariate(NamedTuple):
    """A numeric covariate has `knots`, which are its quantiles at equal steps. A categorical one has `levels`."""

    name: str
    levels: tuple[str, ...] | None = None
    knots: Array | None = None
    #: If the likelihood implies it, the column that it is the log of.
    of: str | None = None

    @property
    def implied(self) -> str | None:
        """`of`, which files of format 2 lack. None for a covariate that the caller gave."""
        return "se" if self.name == LOG_SE else self.of

    @property
    def many(self) -> bool:
        return len(self.levels or ()) > _FEW_CATEGORIES

    @property
    def column(self) -> str:
        """Its name among the rows' columns, and in errors."""
        return f"covariate {self.name}"

    def values(self, rows: Rows) -> Array:
        if not self.implied:
            return np.broadcast_to(rows[self.column], len(rows))
        logs = np.broadcast_to(np.log(np.maximum(rows[self.implied], 1e-300)), len(rows))
        return logs if self.knots is None else np.clip(logs, self.knots[0], self.knots[-1])

    def placed(self, rows: Rows) -> Covariate:
        """With knots from these rows."""
        return self if self.levels else self._replace(knots=np.quantile(self.values(rows), np.linspace(0, 1, 21)))

    @property
    def varies(self) -> bool:
        if self.knots is None:
            return len(self.levels or ()) > 1
        return bool(np.ptp(self.knots) > 1e-12 * np.abs(self.knots).max())

    def basis(self, values: Array, curved: bool = True) -> Any:
        """Sparse indicators of the categories; or a straight line, then polynomials that are level beyond the data.

        The polynomials are in the mean of the value's rank and its place in the range, so that they suit skewed
        covariates as well as even ones.
        """
        if self.knots is None:
            from scipy.sparse import csr_array

            entries = np.ones(len(values)), values.astype(np.intp), np.arange(len(values) + 1)
            return csr_array(entries, shape=(len(values), len(self.levels or ())))
        line = (values - np.median(self.knots)) / np.ptp(self.knots) * 2
        if not curved:
            return line[:, None]
        knots, slot = np.unique(self.knots, return_inverse=True)
        ranks = np.bincount(slot, np.linspace(0, 1, slot.size)) / np.bincount(slot)
        place = np.interp(values, knots, (ranks - ranks[0]) / np.ptp(ranks) + (knots - knots[0]) / np.ptp(knots))
        out = np.polynomial.legendre.legvander(place - 1, min(_DEGREE, knots.size - 1))
        out[:, 0] = line
        return out

    def parts(self, size: int) -> list[Array]:
        """Sets of the basis's functions that come in together, as each function's relative size (0 if left out)."""
        if self.knots is None:
            return [np.ones(size)]
        return [np.eye(size)[0], np.r_[0, np.arange(1.0, size) ** -1.5]][: 1 + (size > 2)]


def table_of(covariates: Numbers) -> dict[str, Any]:
    """The columns of a data frame, a mapping, a matrix or one vector. Unnamed ones are z1, z2 and so on.

    Each is a pandas Series, unless it is on Dask.
    """
    import pandas as pd

    if covariates is None:
        return {}
    if isinstance(covariates, pd.DataFrame | Mapping):
        pairs = list(covariates.items())
    elif hasattr(covariates, "columns") and getattr(covariates, "ndim", 2) == 2:
        pairs = [(name, covariates[name]) for name in covariates.columns]
    elif isinstance(covariates, str) or np.ndim(covariates) > 2:
        raise TypeError(f"covariates must be a data frame, a matrix or a vector of values, not {covariates!r:.60}")
    elif is_lazy(covariates) and not hasattr(type(covariates), "divisions"):  # an array's name is its graph's
        if covariates.ndim == 2 and np.isnan(covariates.shape[1]):
            raise ValueError("covariates has an unknown number of columns; call its compute_chunk_sizes()")
        columns = [covariates[:, at] for at in range(covariates.shape[1])] if covariates.ndim == 2 else [covariates]
        pairs = [(f"z{at + 1}", column) for at, column in enumerate(columns)]
    elif np.ndim(covariates) == 2:
        matrix = covariates if isinstance(covariates, np.ndarray) else np.array(covariates, dtype=object)
        pairs = [(f"z{at + 1}", column) for at, column in enumerate(np.asanyarray(matrix.T))]
    else:
        pairs = [(getattr(covariates, "name", None) or "z1", covariates)]
    table = {}
    for name, values in pairs:
        if str(name) in table or name == LOG_SE:
            raise ValueError(f"covariates has the name {name!r} twice, counting {LOG_SE!r}, which is always tried")
        if np.ndim(values) > 1:
            raise ValueError(f"covariate {name} must be a vector, but its shape is {np.shape(values)}")
        plain = isinstance(values, pd.Series | pd.Categorical | np.ndarray | list)
        table[str(name)] = values if is_lazy(values) else pd.Series(values if plain else np.atleast_1d(values))
    return table


def _labelled(values: pd.Series) -> tuple[Any, list[str]]:
    """Each row's code, -1 if it is missing, and each code's label. 2.0 and 2 are one category."""
    codes, distinct = values.factorize()
    return codes, [str(int(v) if isinstance(v, float | np.floating) and v.is_integer() else v) for v in distinct]


class Seen(NamedTuple):
    """What some of a covariate's rows hold: pandas's names for their kinds of value, any labels, and their number."""

    kinds: frozenset[str]
    labels: frozenset[str] = frozenset()
    length: int = 0

    @classmethod
    def of(cls, values: pd.Series) -> Seen:
        import pandas as pd

        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind not in _CATEGORIES:  # a part that is all missing says nothing of the rest
            return cls(frozenset([kind] if values.dtype != object or values.count() else []), length=len(values))
        return cls(frozenset([kind]), frozenset(_labelled(values)[1]), len(values))

    def merge(self, other: Seen) -> Seen:
        """Labels are not gathered far beyond the limit."""
        if len(self.labels) > MOST_CATEGORIES:
            return self._replace(kinds=self.kinds | other.kinds)
        return Seen(self.kinds | other.kinds, self.labels | other.labels, self.length + other.length)

    def covariate(self, name: str) -> Covariate:
        """Text, truth values and pandas's categoricals are categories. Numbers are numbers, even if whole."""
        import pandas as pd

        if self.kinds.issubset(_NUMBERS):
            return Covariate(name)
        if (kind := min(self.kinds) if len(self.kinds) == 1 else "mixed") not in _CATEGORIES:
            raise TypeError(f"covariate {name} holds {kind} values; convert it to numbers, or to text for categories")
        levels = sorted(self.labels)
        many_words = kind == "string" and len(levels) > 20
        if many_words and (pd.to_numeric(pd.Series(levels), errors="coerce") % 1 > 0).mean() > 0.5:
            raise TypeError(
                f"covariate {name} holds numbers as text; convert it to numbers, or to a pandas categorical"
            )
        if len(levels) == self.length > 1000:
            raise ValueError(
                f"covariate {name} has a category for each row; leave it out, since it only names the rows"
            )
        if len(levels) > MOST_CATEGORIES:
            raise ValueError(
                f"covariate {name} has {len(levels):,} categories or more, and the limit is {MOST_CATEGORIES:,}; "
                "merge them, or leave it out if it only names the rows"
            )
        return Covariate(name, tuple(levels))


def encoded(covariate: Covariate, values: pd.Series, na_rm: bool) -> Numbers:
    """Numbers, with NaN where a value is missing or, under `na_rm`, is a category that the fit did not have."""
    import pandas as pd

    if covariate.levels is None:
        numbers = as_column(values, covariate.column)
    else:
        (codes, labels), known = _labelled(values), {level: at for at, level in enumerate(covariate.levels)}
        numbers = np.array([*(known.get(label, np.nan) for label in labels), np.nan])[codes]
        if not na_rm and (unseen := np.flatnonzero(np.isnan(numbers) & (codes >= 0))).size:
            problem = f"{covariate.column} must be a category that the fit had ({', '.join(covariate.levels):.80})"
            advice = "correct those rows, or pass na_rm=True to leave them out"
            raise BadRowsError(problem, unseen.size, int(unseen[0]), repr(labels[codes[unseen[0]]]), advice)
    return numbers if isinstance(values.index, pd.RangeIndex) else pd.Series(numbers, values.index, copy=False)
