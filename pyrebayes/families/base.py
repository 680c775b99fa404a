"""What a likelihood tells the rest of the package."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.families.scales import LINEAR, Scale
from pyrebayes.families.shapes import BETA, GAMMA, INVERSE_GAMMA, NORMAL, Pair, Shape
from pyrebayes.inputs.columns import REAL, Domain
from pyrebayes.inputs.grids import pad
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Schema
from pyrebayes.native import kernels
from pyrebayes.quadrature.panels import Lattice

#: What a family declares of its own kernel. A subclass with another kernel inherits none of it.
_OF_THE_KERNEL = (
    "location", "monotone", "conjugate", "update", "log_marginal", "normal_errors", "cdf", "log_odds", "terms",
)  # fmt: skip


class Family(Schema, abc.ABC):
    """A kernel p(x | t), whose rows may carry known parameters such as a standard error.

    Only `log_kernel` is required. `lattice` and `coordinates` switch on compression; without them the
    distinct rows are solved on as they are. Constants of a model are fields of a frozen dataclass.
    """

    #: The values that a grid point may take.
    parameter: ClassVar[Domain] = REAL
    #: The kernel depends on x and t only through x - t.
    location: ClassVar[bool] = False
    #: Likelihood ratios, and so posterior quantiles, are monotone in x.
    monotone: ClassVar[bool] = False
    #: The bump whose posterior is a bump of the same shape, which `update` gives.
    conjugate: ClassVar[Shape | None] = None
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
    #: The data holds only the rows whose abs(estimate / se) is at least this.
    min_z: float = 0.0
    #: Known parameters that new data has unless it says otherwise.
    new_data_defaults: ClassVar[Mapping[str, float]] = {}

    def __init_subclass__(cls) -> None:
        for name in _OF_THE_KERNEL:
            owner = next(each for each in cls.__mro__ if name in vars(each))
            kernel = getattr(owner, "log_kernel", Family.log_kernel)
            if kernel is not cls.log_kernel and not getattr(kernel, "__isabstractmethod__", False):
                setattr(cls, name, vars(Family)[name])

    @abc.abstractmethod
    def log_kernel(self, rows: Rows, t: Array) -> Array:
        """log p(x | t), less `log_offset`, as a new array.

        The columns of `rows` broadcast against `t`. A two-way grid has its pair on a last axis.
        """

    @property
    def bump(self) -> Shape | None:
        """What continuous priors are made of: the `conjugate` shape, or else one with the parameter's range."""
        if self.conjugate is not None or not self.interpolates:
            return self.conjugate
        if self.parameter.low < 0:
            return NORMAL if min(-self.parameter.low, self.parameter.high) > 1e300 else None
        return BETA if self.parameter.high <= 1 else INVERSE_GAMMA if self.parameter.low > 0 else GAMMA

    def update(self, rows: Rows, c: Array, w: Array) -> Pair:
        """The centre and width of the posterior under a `conjugate` bump."""
        raise NotImplementedError

    def log_marginal(self, rows: Rows, c: Array, w: Array) -> Array | None:
        """log of the integral of p(x | t) over a `bump`, less `log_offset`. With None, quadrature finds it.

        For a conjugate it is likelihood times prior over posterior, which unlike gamma functions keeps its digits.
        """
        if (shape := self.conjugate) is None:
            return None
        t, width = self.update(rows, c, w)
        return self.log_kernel(rows, t) + shape.log_pdf(t, c, w) - shape.log_pdf(t, t, width)

    def log_seen(self, c: Array, w: Array) -> Array | None:
        """For data that lacks some rows: the log chance that a row from each bump is there. None if all are."""
        return None

    def normal_errors(self, rows: Rows) -> tuple[Array, Array | None] | None:
        """If x - t is a mixture of centred normals: their sds and chances (None for one normal), a column a row.

        Compiled kernels then do the work of `update` and `log_marginal`, for each normal.
        """
        return None

    @property
    def zero_rates(self) -> bool:
        """Whether the parameter is a rate that may be exactly 0, and then gives a count of 0."""
        return self.conjugate in (GAMMA, BETA)

    @property
    def has_normal_errors(self) -> bool:
        return type(self).normal_errors is not Family.normal_errors

    def cdf(self, rows: Rows, t: Array) -> Array:
        """P(X <= x | t). The rows share their known parameters, and x is a column that broadcasts against t."""
        raise TypeError("confint() needs the distribution function of x given the parameter, and this model has none")

    def outcomes(self, known: Mapping[str, float]) -> tuple[float, float]:
        """The least and the greatest value of a count."""
        return 0.0, math.inf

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

    def peak_width(self, rows: Rows) -> Array:
        """`spread`; or if none is declared, about how far from its `estimate` a row's log-kernel changes by a half."""
        if (spread := self.spread(rows)) is not None:
            return np.broadcast_to(spread, len(rows))
        rows, peaks = Rows(rows.columns), self.estimate(rows)
        low, high, top = np.full(len(rows), -700.0), np.full(len(rows), 700.0), self.log_kernel(rows, peaks)
        for _ in range(18):
            middle = (low + high) / 2
            t = np.clip(peaks + np.c_[[-1.0, 1.0]] * np.exp(middle), self.parameter.low, self.parameter.high)
            near = (np.abs(self.log_kernel(rows, t) - top) < 0.5).all(axis=0)
            low, high = np.where(near, middle, low), np.where(near, high, middle)
        return np.exp(high)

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
    if np.ndim(scale) == 1 and isinstance(step, float):
        kernels.log_bands(np.ascontiguousarray(scale, np.float64), step, out := np.empty((2, len(scale))))
        return out[0], out[1]
    coordinate = np.log(scale) / step
    return coordinate, np.exp((np.floor(coordinate) + 0.5) * step)
