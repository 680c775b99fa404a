"""What a likelihood tells the rest of the package."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.families.scales import LINEAR, Scale
from pyrebayes.inputs.columns import REAL, Domain
from pyrebayes.inputs.grids import pad
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Schema
from pyrebayes.quadrature.panels import Lattice


class Family(Schema, abc.ABC):
    """A kernel p(x | t), whose rows may carry known parameters such as a standard error.

    Only `log_kernel` is required. `lattice` and `coordinates` switch on compression; without them the
    distinct rows are solved on as they are. Constants of a model are fields of a frozen dataclass.
    """

    #: The values that a grid point may take.
    parameter: ClassVar[Domain] = REAL
    #: The kernel depends on x and t only through x - t.
    location: ClassVar[bool] = False
    #: The parameter has a meaningful sign.
    signed: ClassVar[bool] = False
    #: The kernel is defined between observed values of x, so a Gauss rule's nodes may fall there.
    interpolates: ClassVar[bool] = True
    #: The marginal density that is reported for a silent row.
    silent_density: ClassVar[float] = 1.0
    #: The total degree of the rule in each cell of `coordinates`.
    cell_degree: ClassVar[int] = 7
    #: The parameter is in the data's units, so a fixed margin or floor of `default_grid` may be of any real size.
    has_units: ClassVar[bool] = False
    #: For ``v="auto"``: the share of a row's `width` over which its likelihood is as smooth as a normal one is over
    #: a standard error. None if it is not smooth.
    smoothness: ClassVar[float | None] = 1.0
    #: The likelihood falls as a power of the distance from its peak, and is convex beyond a `width` from it.
    heavy_tailed: ClassVar[bool] = False
    #: Known parameters that new data has unless it says otherwise.
    new_data_defaults: ClassVar[Mapping[str, float]] = {}

    @abc.abstractmethod
    def log_kernel(self, rows: Rows, t: Array) -> Array:
        """log p(x | t), less `log_offset`, as a new array.

        The columns of `rows` broadcast against `t`. A two-way grid has its pair on a last axis.
        """

    def log_odds(self, rows: Rows, t: Array, anchor: Array) -> Array | None:
        """`log_kernel` at t less that at `anchor`, if there is a form that keeps its digits when both are huge."""
        return None

    def terms(self, rows: Rows, t: Array, anchor: float) -> Sequence[tuple[Array | float, Array]] | None:
        """`log_kernel` at t less that at `anchor`, as a sum of products of a function of the row and one of t.

        An exponential family has these, and they make ``v="auto"`` several times as fast.
        """
        return None

    def log_offset(self, rows: Rows) -> Array | float:
        """A term of the log density that is free of t and need not be smooth in x."""
        return 0.0

    @property
    def has_offset(self) -> bool:
        return type(self).log_offset is not Family.log_offset

    def default_grid(self, low: float, high: float, count: int) -> Array:
        """The grid for estimates that run from `low` to `high`."""
        return pad(low, high, count)

    def even_grid(self, low: float, high: float, count: int) -> Array:
        """Points spaced as those of `default_grid` are, from just `low` to just `high`."""
        return np.linspace(low, high, count)

    def atom_range(self, low: float, high: float) -> tuple[float, float]:
        """Where the atoms of the best of all priors lie, for estimates that run from `low` to `high`."""
        return low, high

    def open_end(self) -> int:
        """-1 or 1 if a likelihood can rise for ever that way, so that `atom_range` only goes far enough. Else 0."""
        return 0

    def spread(self, rows: Rows) -> Array | float | None:
        """The standard error of each row's `estimate`, if its likelihood has one peak in t, and that is near there.

        It switches on the check of the grid, and ``v="auto"``.
        """
        return None

    def scale(self, high: float) -> Scale:
        """The scale on which a row's peak has one `width`, for atoms up to `high`."""
        return LINEAR

    def width(self, rows: Rows) -> Array | float | None:
        """`spread` on the `scale`."""
        return self.spread(rows)

    def lattice(self, known: Mapping[str, float]) -> Lattice | None:
        """The kernel's width in x, for rows that share these known parameters."""
        return None

    def coordinates(self, rows: Rows) -> Sequence[Array] | None:
        """Coordinates of the rows in which the kernel is smooth across every cube of the unit lattice."""
        return None

    def to_points(self, rows: Rows) -> list[Array]:
        """The varying columns as a `Rule`'s nodes hold them, and as ``compress=J`` takes their moments."""
        return list(rows.varying.values())

    def from_points(self, points: Sequence[Array]) -> Sequence[Array]:
        """The inverse of `to_points`."""
        return points

    @property
    def discrete(self) -> bool:
        return next(iter(self.columns.values())).whole


def bands(scale: Array, step: Array | float = 0.5) -> tuple[Array, Array]:
    """A coordinate with one unit to each `step` of log scale, and the middle scale of each row's unit."""
    coordinate = np.log(scale) / step
    return coordinate, np.exp((np.floor(coordinate) + 0.5) * step)
