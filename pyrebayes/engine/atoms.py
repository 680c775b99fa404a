"""The search for the best prior on a rule, with atoms free to lie anywhere."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.certificate.continuum import Curve, Mesh
from pyrebayes.families.banded import Band
from pyrebayes.solvers.base import Settings
from pyrebayes.solvers.sparse_step import free_step, newton_step

_MOST_ITERATIONS = 300


class Atoms(NamedTuple):
    """An iterate: ascending places on the ruler, and their masses."""

    atoms: Array
    masses: Array

    @classmethod
    def of(cls, atoms: Array, masses: Array) -> Atoms:
        atoms, slot = np.unique(atoms, return_inverse=True)
        return cls(atoms, np.asarray(np.bincount(slot, masses), dtype=np.float64))

    def pooled(self, group: np.ndarray) -> Atoms:
        """One atom at the centre of mass of each group, numbered from 0."""
        masses = np.asarray(np.bincount(group, self.masses), dtype=np.float64)
        anchors = np.empty_like(masses)
        anchors[group] = self.atoms
        return Atoms.of(anchors + np.bincount(group, self.masses * (self.atoms - anchors[group])) / masses, masses)


def _paired(one: Array, other: Array) -> Array:
    return np.column_stack([one, other]).ravel()


@dataclasses.dataclass(frozen=True)
class Search:
    """Wang's (2007) method: add an atom at each peak of the gradient, take a Newton step, drop the zeros.

    `defect` is added to the gradient at the mesh's nodes. Atoms are kept to values that stay exact
    when `origin` is added back.
    """

    band: Band
    mesh: Mesh
    settings: Settings
    origin: float = 0.0

    @functools.cached_property
    def _sum_rows(self) -> Callable[[Array], Array]:
        return self.mesh.summer(self.band)

    def gradient(self, prior: Atoms) -> Array:
        """D on the rule, at the mesh's nodes."""
        with np.errstate(all="ignore"):
            return self._sum_rows(self.band.rows.mass / (self.band.matrix(prior.atoms) @ prior.masses))

    def log_marginal(self, prior: Atoms) -> float:
        return float(self.band.rows.mass @ (np.log(self.band.matrix(prior.atoms) @ prior.masses) + self.band.peak))

    def _snap(self, z: Array) -> Array:
        return np.clip((z + self.origin) - self.origin, *self.band.ruler.ends)

    def _first_guess(self) -> Atoms:
        """An atom for each run of rows that lie within a width or two of each other."""
        step = 2.0 ** np.ceil(np.log2(self.band.width))
        group = np.unique(np.column_stack([step, np.floor(self.band.centre / step)]), axis=0, return_inverse=True)[1]
        atoms, masses = Atoms(self.band.centre, self.band.rows.mass).pooled(group.ravel())
        return Atoms.of(self._snap(atoms), masses)

    def _examine(self, prior: Atoms, defect: Array | float) -> tuple[Curve, Array, float]:
        """The gradient, its peaks above 1, and the bound per observation."""
        curve = self.mesh.curve(self.gradient(prior) + defect)
        if not np.isfinite(curve.series).all():
            return curve, np.empty(0), np.inf
        places, heights = curve.peaks()
        return curve, places[heights > 1 + 0.1 * self.settings.aim], float(np.log(heights.max(initial=1.0)))

    def run(self, prior: Atoms | None = None, defect: Array | float = 0.0) -> tuple[Atoms, float]:
        """The best prior, and its bound per observation on the rule."""
        prior = prior or self._first_guess()
        shift = self.mesh.curve(np.zeros_like(self.mesh.nodes[0]) + defect)
        best, least, idle = prior, np.inf, 0
        for iteration in range(_MOST_ITERATIONS):
            _, peaks, bound = self._examine(prior, defect)
            self.settings.report("cnm", iteration, bound)
            idle = 0 if bound < 0.7 * least or least > self.settings.tolerance else idle + 1
            if bound < least:
                best, least = prior, bound
            if bound <= self.settings.aim or idle > 3:
                break
            atoms, masses = Atoms.of(np.r_[prior.atoms, self._snap(peaks)], np.r_[prior.masses, np.zeros(peaks.size)])
            costs = 1 - shift(atoms)
            stepped = newton_step(self.band.matrix(atoms), self.band.rows.mass, masses, costs)
            if stepped is None:
                break
            prior = Atoms(atoms[stepped > 0], stepped[stepped > 0] / (stepped @ costs))
        for closeness in (0.02, 0.002):
            tidy, bound = self._polish(self._pool_twins(best, closeness), defect)
            if bound <= max(least, self.settings.aim, 0.01 * self.settings.tolerance):
                best, least = tidy, bound
                break
        return Atoms(best.atoms, best.masses / best.masses.sum()), least

    def _scale(self, atoms: Array) -> Array:
        """The narrowest kernel's width about each atom."""
        halves, stretch = self.mesh.halves, self.mesh.stretch_of(atoms)
        # The first and last stretches are cut short by the ends of the range.
        return halves[np.clip(stretch, 1, halves.size - 2)] if halves.size > 2 else self.band.width.min() + 0 * atoms

    def _pool_twins(self, prior: Atoms, closeness: float) -> Atoms:
        """The method closes in on each atom from both sides, and so ends with near twins."""
        apart = np.diff(prior.atoms) > closeness * self._scale(prior.atoms[1:])
        atoms, masses = prior.pooled(np.r_[0, np.cumsum(apart)])
        return Atoms.of(self._snap(atoms), masses)

    def _polish(self, prior: Atoms, defect: Array | float) -> tuple[Atoms, float]:
        """Newton's method on masses and places together, which wins back what pooling lost."""
        weights, (first, last) = self.band.rows.mass, self.band.ruler.ends
        best, least = prior, np.inf
        for _ in range(6):
            curve, _, bound = self._examine(prior, defect)
            if bound < least:
                best, least = prior, bound
            if not self.settings.aim < bound < np.inf:
                break
            atoms, masses = prior
            free = (atoms > first) & (atoms < last)
            nudge = np.minimum(1e-5 * self._scale(atoms), np.diff(atoms, append=np.inf) / 2) * free
            nudged = np.minimum(atoms + nudge, last)
            free &= nudged > atoms
            rates = masses * free / np.where(free, nudged - atoms, 1)
            pairs = self.band.with_slopes(atoms, nudged, rates)
            bends = np.where(free, masses * np.maximum(-curve(atoms, 2), 1e-12 / self._scale(atoms) ** 2), 1.0)
            hessian = pairs.gram(np.sqrt(weights) / (pairs @ _paired(masses, 0 * masses)))
            slope = _paired(curve(atoms) - 1, masses * free * curve(atoms, 1))
            step = free_step(hessian, _paired(0 * bends, bends), slope)
            masses = masses + step[::2]
            if not masses.min() > 0:
                break
            prior = Atoms.of(self._snap(atoms + step[1::2]), masses)
        return best, least
