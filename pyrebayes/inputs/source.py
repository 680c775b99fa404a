"""What the rest of the package may ask of the data, wherever it lives."""

from __future__ import annotations

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.inputs.columns import REAL, Domain, Fault
from pyrebayes.inputs.rows import Rows
from pyrebayes.pickles import portable

Part = TypeVar("Part")

#: Rows in a block. It is fixed so that sums do not depend on the number of threads. A round figure, 4 MB a column.
BLOCK = 1 << 19


class NoRowsError(ValueError, AttributeError):
    """A result needs observations that the fit does not hold. Being an AttributeError lets `hasattr` tell."""


class Writer(abc.ABC):
    """Work for `Source.per_row` that can put its results where they belong, which saves a copy."""

    #: Of one row's result.
    shape: tuple[int, ...]

    @abc.abstractmethod
    def write(self, rows: Rows, out: Array) -> None:
        """Fill `out`, each of whose columns is contiguous."""

    def __call__(self, rows: Rows) -> Array:
        out = np.empty((len(rows), *self.shape), order="F")
        self.write(rows, out)
        return out


@portable
class Schema:
    """The columns that a model reads, the response first, and which rows are valid or say anything."""

    columns: Mapping[str, Domain] = {"x": REAL}

    def faults(self, rows: Rows) -> Iterable[Fault]:
        """Breaches of rules that span several columns."""
        return ()

    def silent(self, rows: Rows) -> Mask | bool:
        """The rows whose likelihood does not depend on the parameter."""
        return False

    def estimate(self, rows: Rows) -> Array:
        """Each row's own estimate of the parameter, monotone in x. Default grids span these."""
        return rows.x


@portable
class Source(abc.ABC):
    """Checked data that can be swept in blocks.

    A row *counts* if it is complete, has positive weight and is not silent.
    """

    #: The number of complete rows.
    n: int
    #: The share of `n` that the counting rows carry: a mean log-likelihood times this is `logLik`.
    size: float
    #: The columns that all rows share.
    shared: dict[str, float]
    #: The other columns, the response first, each with its least and greatest value.
    ranges: dict[str, tuple[float, float]]
    #: The least and greatest estimate among the counting rows.
    extent: tuple[float, float]
    #: `per_row` and `column` give Dask collections.
    lazy = False
    #: Blocks carry the caller's weights divided by this, so that their sums cannot overflow.
    weight_unit = 1.0
    #: The total weight of the counting rows, in that unit.
    counted: float
    #: The rows are a table, such as a histogram's bins, that stands for the caller's.
    is_table = False

    @abc.abstractmethod
    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        """Apply `work` to blocks of the counting rows, none empty, and merge the results in a fixed order."""

    @abc.abstractmethod
    def per_row(self, work: Callable[[Rows], Array], block: int = BLOCK) -> Any:
        """Apply `work` to blocks of the complete rows: one result (or row of results) each, NaN elsewhere."""

    @abc.abstractmethod
    def require(self, faults: Callable[[Rows], Iterable[Fault]], block: int = BLOCK) -> None:
        """Raise a `BadRowsError` for the first kind of fault that any counting row has."""

    def verify(self) -> None:  # noqa: B027
        """Raise if the data is no longer what it was when checked."""

    def exceeds(self, limit: int) -> bool:
        """Whether it is known, without a pass, that more than `limit` of the counting rows are distinct."""
        return False

    def preview(self) -> Rows | None:
        """A few of the counting rows, where a look at them can spare a costly pass."""
        return None

    def column(self, name: str) -> Any:
        """A column as it was passed; one number if all rows share it."""
        return self.shared[name]

    def conform(self, rows: Rows) -> Rows:
        """Rows from part of the data, with scalars for just those columns that all of the data shares."""
        columns = {name: c if np.ndim(c) else np.full(len(rows), c) for name, c in rows.columns.items()}
        return Rows(columns | self.shared, rows.weights)

    @property
    def x_range(self) -> tuple[float, float]:
        return next(iter(self.ranges.values()))

    @property
    def evenness(self) -> float:
        """Kish's effective number of rows, as a share. Here, the most that the weights' sum and greatest allow."""
        rest = max(self.n - 1, 1)
        return min(self.counted**2 / (1 + (self.counted - 1) ** 2 / rest) / max(self.size, 1.0), 1.0)

    def gather(self) -> Rows:
        """All the counting rows, in memory."""
        return Rows.concatenate(self.fold(lambda rows: [rows], operator.iadd))


def fold_rows(rows: Rows, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int) -> Part:
    """`Source.fold` for rows in memory that all count."""
    return functools.reduce(merge, (work(rows.take(slice(at, at + block))) for at in range(0, len(rows), block)))


@dataclasses.dataclass(eq=False)
class Outline(Source):
    """What is still known of data whose rows are gone. `cause` says how they went."""

    n: int
    size: float
    shared: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    extent: tuple[float, float]
    cause: str

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NoRowsError(
            f"this needs the observations, and a fit {self.cause} does not hold them; "
            "pass the ones that you want results for, as in fit.predict(x)"
        )

    per_row = verify = refuse

    def require(self, faults: Callable[[Rows], Iterable[Fault]], block: int = BLOCK) -> None:
        self.refuse()

    def fold(self, work: Callable[[Rows], Part], merge: Callable[[Part, Part], Part], block: int = BLOCK) -> Part:
        self.refuse()

    def column(self, name: str) -> Any:
        return self.shared[name] if name in self.shared else self.refuse()
