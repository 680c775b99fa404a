"""Which stretch of an axis to show, and on what scale."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyrebayes.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A point this many spreads from the bulk would squeeze the bulk into a few pixels.
_FAR = 25


def quantiles(values: Array, weights: Array, *levels: float) -> Array:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def is_log_spaced(points: Array) -> bool:
    """Whether ascending points are spread more evenly over their logs than over themselves."""
    if points.size < 3 or points[0] <= 0 or points[-1] < 5 * points[0]:
        return False
    ranks, logs = np.linspace(0, 1, points.size), np.log(points / points[0])
    unevenness = np.abs(logs / logs[-1] - ranks).mean(), np.abs((points - points[0]) / np.ptp(points) - ranks).mean()
    return bool(unevenness[0] < unevenness[1] / 2)


class View(NamedTuple):
    low: float
    high: float
    log: bool = False

    @classmethod
    def of_data(cls, x: Array, weights: Array, ends: tuple[float, float], log: bool, unit: float) -> View:
        """The data's range without its far outliers. `unit` is the least spread, which is 1 for counts."""
        scale = cls(*ends, log)
        x = scale.forward(np.concatenate([x, ends]))
        least, lower, upper, most = quantiles(x[:-2], weights, 0.05, 0.25, 0.75, 0.95)
        reach = _FAR * (max(upper - lower, unit) or most - least or np.inf)
        near = x[(x >= min(least, lower - reach)) & (x <= max(most, upper + reach))]
        low, high = scale.back(np.array([near.min(), near.max()])).tolist()
        return cls(ends[0] if near.min() == x[-2] else low, ends[1] if near.max() == x[-1] else high, log)

    @classmethod
    def of_prior(cls, points: Array, masses: Array) -> View:
        """An ascending grid's range, without stray points that hold next to no mass."""
        whole = cls(points[0], points[-1], is_log_spaced(points))
        if whole.log or points.size < 3:
            return whole
        low, high = quantiles(points, masses, 0.005, 0.995)
        reach = max(_FAR * (high - low), points.size * float(np.median(np.diff(points))))
        near = points[(points >= low - reach) & (points <= high + reach)]
        return cls(near[0], near[-1])

    def forward(self, x: Array) -> Array:
        return np.log10(x) if self.log else x

    def back(self, x: Array) -> Array:
        return 10.0**x if self.log else x

    def spaced(self, count: int) -> Array:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, count)

    def holds(self, x: Array) -> np.ndarray:
        return (x >= self.low) & (x <= self.high)

    def apply(self, ax: Axes, hidden: float = 0.0, of: str = "") -> None:
        """Set the horizontal axis, and own up to the share of something that is `hidden` beyond it."""
        if self.log:
            ax.set_xscale("log")
        low, high = self.forward(np.array([self.low, self.high]))
        if high > low:
            ax.set_xlim(*self.back(np.array([low, high]) + 0.04 * (high - low) * np.array([-1, 1])))
        if hidden > 0:
            ax.set_title(f"{100 * hidden:.2g}% of {of} is out of view", loc="right", fontsize="x-small")
