"""What every solver is given, and the bound that judges them all."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.errors import ConvergenceWarning, warn
from pyrebayes.inputs.options import DEFAULT_GAP, Options
from pyrebayes.native import kernels


@dataclasses.dataclass(frozen=True)
class Settings:
    """`tolerance` is the bound per observation that counts as optimal.

    `aim` is at most that. Methods that converge quadratically go on to it, which costs a step or two
    and settles the masses, since they move far more than the likelihood does.
    """

    solver: str = "auto"
    tolerance: float = 1e-10
    aim: float = 1e-10
    verbose: bool = False
    control: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, options: Options, n: float) -> Settings:
        """By default the solver may use a tenth of `max_gap`, down to what rounding allows."""
        tolerance = options.rtol or min(1e-6, max(0.1 * (options.max_gap or DEFAULT_GAP) / n, 4e-15))
        aim = options.rtol or min(tolerance, 1e-11)
        return cls(str(options.solver).lower(), tolerance, aim, options.verb > 0, options.control)

    def report(self, method: str, iteration: int, bound: float) -> None:
        if self.verbose:
            print(f"{method} iteration {iteration:3d}: bound {bound:.3e}")


#: ``solve(matrix, weights, settings, start)`` gives non-negative masses. `start` may be None or ignored.
Method: TypeAlias = Callable[[Array, Array, Settings, Array | None], Array]


class Solution(NamedTuple):
    masses: Array
    bound: float
    converged: bool

    def status(self, settings: Settings) -> str:
        """REBayes's word for the outcome, with a warning unless it is "OPTIMAL"."""
        if self.converged:
            return "OPTIMAL"
        warn(
            f'solver "{settings.solver}" stopped with a bound of {self.bound:.2g} an observation, short of '
            f"rtol={settings.tolerance:.2g}; gap says how far from the optimum the fit can be",
            ConvergenceWarning,
        )
        return "NOT_CONVERGED"


def gradient(matrix: Array, weights: Array, masses: Array) -> Array:
    """D_j = sum_i w_i A_ij / g_i, which is at most 1 at the optimum."""
    with np.errstate(all="ignore"):
        return kernels.combine_rows(matrix, weights / kernels.marginal(matrix, masses))


def lindsay_bound(matrix: Array, weights: Array, masses: Array) -> float:
    """log max_j D_j: no masses beat these by more in mean log-likelihood (Lindsay 1983)."""
    top = float(gradient(matrix, weights, masses).max())
    return math.inf if math.isnan(top) else math.log(max(top, 1.0))


class Best:
    """The iterate with the least bound so far, for methods whose bound does not fall at every step."""

    def __init__(self, method: str, matrix: Array, weights: Array, settings: Settings) -> None:
        self._method, self._matrix, self._weights, self._settings = method, matrix, weights, settings
        self.masses, self.bound = np.zeros(matrix.shape[1]), math.inf
        self._count = self._idle = 0

    def is_done(self, masses: Array) -> bool:
        """Judge an iterate. True once the aim is met, or rounding has ended all progress."""
        total = masses.sum()
        bound = lindsay_bound(self._matrix, self._weights, masses / total) if 0 < total < np.inf else math.inf
        self._settings.report(self._method, self._count, bound)
        self._count += 1
        self._idle = self._idle + 1 if self.bound < min(1e-13, 2 * bound) else 0
        if bound < self.bound:
            self.masses, self.bound = masses / total, bound
        return self.bound <= self._settings.aim or self._idle > 3
