"""Marginals and posteriors under bumps that are not conjugate to the likelihood, by Gauss-Legendre quadrature.

All rows of a block share one mesh on the shape's line. Its intervals are short near each row's peak and each bump,
and grow with the distance from them.
"""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp

from pyrebayes.arrays import Array
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import Shape
from pyrebayes.inputs.rows import Rows
from pyrebayes.priors.bumps import Bumps

#: Eight nodes to a width. In the tests of Student's t, marginal densities are then good to six digits or more.
_NODES, _WEIGHTS = legendre.leggauss(8)
#: From the probabilities at an interval's nodes to the Legendre coefficients of their density, and of its integral.
_DENSITY = np.linalg.inv(legendre.legvander(_NODES, 7)) / _WEIGHTS
_INTEGRAL = legendre.legint(_DENSITY, lbnd=-1)
#: The most values of the kernel that are held at once.
_ROOM = 1 << 22
#: Rows in a block of posteriors. Each far row adds intervals that all the others pay for.
BLOCK = 256


def _breaks(family: Family, shape: Shape, rows: Rows, centres: Array, widths: Array) -> Array:
    """Six steps to each side, then six that are 4 times as long, and so on. As powers of 2, they are shared."""
    peaks = family.estimate(rows)
    places = shape.to_line(np.append(peaks, centres))
    spreads = family.peak_width(rows) * (family.smoothness or 0.125) / shape.from_line(places[: len(rows)])[1]
    sizes = np.append(spreads, widths / shape.stretch(centres))
    seen = np.isfinite(places) & (sizes > 0) & (sizes < math.inf)
    bounded = shape.support[0] == 0  # on a log scale, no density is smooth over much more than a unit
    steps = np.exp2(np.floor(np.log2(np.minimum(sizes[seen], 1.0 if bounded else math.inf))))
    keys, found = np.round(places[seen] / steps) + 1j * steps, []
    for _ in range(4):
        keys = np.unique(keys)
        found.append(((keys.real[:, None] + np.arange(-6, 7)) * keys.imag[:, None]).ravel())
        keys = np.round(keys.real / 4) + 4j * keys.imag
    ends = (-700.0, 340.0 if shape.support[1] == math.inf else 36.0) if bounded else shape.support
    return np.unique(np.clip(np.concatenate(found), *ends))


def _nodes(shape: Shape, breaks: Array) -> tuple[Array, Array]:
    """The values of the parameter, in a column, and the lengths that they stand for."""
    halves = np.diff(breaks)[:, None] / 2
    t, slopes = shape.from_line(breaks[:-1, None] + halves * (1 + _NODES))
    return t.reshape(-1, 1), (slopes * halves * _WEIGHTS).reshape(-1, 1)


def _integrals(family: Family, rows: Rows, centres: Array, widths: Array) -> Array:
    shape = cast(Shape, family.bump)
    t, lengths = _nodes(shape, _breaks(family, shape, rows, centres, widths))
    if len(rows) > 1 and len(rows) * len(t) > _ROOM:
        order, out = np.argsort(family.estimate(rows), kind="stable"), np.empty((len(rows), len(centres)))
        for half in np.array_split(order, 2):
            out[half] = _integrals(family, rows.take(half), centres, widths)
        return out
    kernel, bumps = family.log_kernel(Rows(rows.columns), t), shape.log_pdf(t, centres, widths) + np.log(lengths)
    top = kernel.max(axis=0)
    out = np.log(np.exp(kernel - top).T @ np.exp(bumps))
    for row, bump in np.argwhere(~(out > -600) & (out.max(axis=1, keepdims=True) < -300)):  # which have underflowed
        out[row, bump] = logsumexp(kernel[:, row] - top[row] + bumps[:, bump])
    return np.maximum(out, np.minimum(out.max(axis=1, keepdims=True) - 300, -600)) + top[:, None]


def log_marginals(family: Family, rows: Rows, centres: Array, widths: Array) -> Array:
    """The log marginal density under each bump or atom, given that the row is seen: a row for each observation."""
    column, wide, out = Rows(rows.columns).take((slice(None), None)), widths > 0, None
    with np.errstate(all="ignore"):
        if 2 * wide.sum() > wide.size:  # a bump stands in for the few atoms, which saves a copy of the matrix
            like = np.where(wide, np.arange(wide.size), wide.argmax())
            out = family.log_marginal(column, centres[like], widths[like])
        if out is None:
            out = np.empty((len(rows), len(centres)))
            if wide.any():
                closed = family.log_marginal(column, centres[wide], widths[wide])
                out[:, wide] = _integrals(family, rows, centres[wide], widths[wide]) if closed is None else closed
        if not wide.all():
            out[:, ~wide] = family.log_kernel(column, centres[~wide])
        seen = family.log_seen(centres, widths)
    return out if seen is None else out - seen


class _Mesh:
    """In place of a shape: each component is a node, which stands for a short length."""

    def __init__(self, line: Shape, breaks: Array) -> None:
        self.line, self.breaks, self.support = line, breaks, line.support

    def mean(self, c: Array, w: Array) -> Array:
        return c

    def sd(self, c: Array, w: Array) -> Array:
        return np.zeros(1)

    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array:
        return np.clip(generator.uniform(c - w / 2, c + w / 2), *self.support)


class Pieces(Bumps):
    """Densities that are a polynomial in each interval of a mesh, held as their probabilities at its nodes."""

    @property
    def _mesh(self) -> _Mesh:
        return cast(_Mesh, self.shape)

    @property
    def _by_interval(self) -> Array:
        return self.probabilities.reshape(len(self._mesh.breaks) - 1, len(_NODES), -1)

    def _within(self, interval: Any, table: Any) -> Array:
        return table @ self._by_interval[interval, :, np.arange(self.probabilities.shape[1])].T

    def _value(self, interval: Any, place: Array) -> Array:
        breaks = self._mesh.breaks
        return self._mesh.line.from_line(breaks[interval] + np.diff(breaks)[interval] * (1 + place) / 2)[0]

    @np.errstate(all="ignore")
    def tail(self, t: Any, upper: bool = False) -> Array:
        breaks, totals = self._mesh.breaks, self._by_interval.sum(axis=1)
        z = np.broadcast_to(self._mesh.line.to_line(np.clip(t, *self._mesh.support)), totals.shape[1])
        interval = np.clip(np.searchsorted(breaks, z) - 1, 0, len(totals) - 1)
        place = np.clip(2 * (z - breaks[interval]) / np.diff(breaks)[interval] - 1, -1, 1)
        own, offsets = totals[interval, np.arange(z.size)], np.arange(len(totals))[:, None] - interval
        below = np.clip(legendre.legval(place, self._within(interval, _INTEGRAL), tensor=False), 0, own)
        return (totals * (offsets > 0 if upper else offsets < 0)).sum(axis=0) + (own - below if upper else below)

    def solve(self, mass: Array) -> Array:
        totals = self._by_interval.sum(axis=1).cumsum(axis=0)
        interval = (totals[:-1] < mass).sum(axis=0)
        rest = mass - np.where(interval > 0, totals[interval - 1, np.arange(interval.size)], 0.0)
        place, integral = np.zeros(interval.size), self._within(interval, _INTEGRAL)
        for halvings in range(1, 45):
            place += np.sign(rest - legendre.legval(place, integral, tensor=False)) / 2**halvings
        return self._value(interval, place)

    def mode(self) -> Array:
        best, places = (self.probabilities / self.widths).argmax(axis=0) // len(_NODES), np.linspace(-1, 1, 513)
        near = np.clip(best + np.c_[[-1, 0, 1]], 0, len(self._mesh.breaks) - 2)
        t = np.concatenate([self._value(interval, places[:, None]) for interval in near])
        halves = np.diff(self._mesh.breaks)
        heights = np.hstack([legendre.legval(places, self._within(i, _DENSITY) / halves[i]) for i in near]).T
        heights /= self._mesh.line.from_line(self._mesh.line.to_line(t))[1]
        return t[np.nan_to_num(heights).argmax(axis=0), np.arange(best.size)]


def on_mesh(family: Family, rows: Rows, before: Bumps) -> tuple[Bumps, Array]:
    """The posteriors' mesh, and the logs of likelihood times prior at its nodes. `before` may be one for each row."""
    shape, centres, widths, masses = before
    breaks, silent = _breaks(family, shape, rows, centres.ravel(), widths.ravel()), family.silent(rows)
    for _ in range(30):
        t, lengths = _nodes(shape, breaks)
        logs = np.full((len(t), 1), -np.inf)
        for centre, width, mass in zip(centres, widths, masses, strict=True):
            logs = np.logaddexp(logs, shape.log_pdf(t, centre, width) + np.log(mass))
        logs = logs + np.log(lengths) + np.where(silent, 0.0, family.log_kernel(Rows(rows.columns), t))
        # A row far from the prior can have its posterior between the two, where the intervals are long.
        crowded = (logs - logsumexp(logs, axis=0) > math.log(0.15)).reshape(len(breaks) - 1, -1).any(axis=1)
        crowded = np.convolve(crowded, np.ones(3), "same") > 0
        finer = np.union1d(breaks, (breaks[:-1, None] + np.diff(breaks)[:, None] * [0.25, 0.5, 0.75])[crowded])
        if finer.size == breaks.size:
            break
        breaks, used = finer, breaks
    else:
        breaks = used
    return Pieces.of(cast(Shape, _Mesh(shape, breaks)), t, lengths, logs), logs
