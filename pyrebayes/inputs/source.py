"""What the rest of the package may ask of the data, wherever it lives."""

from __future__ import annotations

import abc
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from pyrebayes.arrays import Array, Mask
from pyrebayes.inputs.columns import REAL, Domain, Fault
from pyrebayes.inputs.rows import Rows

Part = TypeVar("Part")

#: Rows in a block. It is fixed so that sums do not depend on the number of threads.
BLOCK = 1 << 19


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

    @property
    def x_range(self) -> tuple[float, float]:
        return next(iter(self.ranges.values()))

    def gather(self) -> Rows:
        """All the counting rows, in memory."""
        return Rows.concatenate(self.fold(lambda rows: [rows], operator.iadd))
