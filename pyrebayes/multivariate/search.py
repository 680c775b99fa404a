"""The search for the best prior on a cloud: add an atom at each peak of D, weigh them, and let them move."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.multivariate import plane, steps
from pyrebayes.multivariate.cloud import Vectors, Cloud
from pyrebayes.multivariate.peaks import Peaks, climb, leaders, metric
from pyrebayes.multivariate.steps import State
from pyrebayes.native import kernels
from pyrebayes.solvers import Settings

_MOST_ROUNDS = 200
#: The most unknowns in a Newton step.
_MOST_UNKNOWNS = 1500


class Found(NamedTuple):
    state: State
    #: log max D: proved on a line or plane, and otherwise the most that was seen.
    bound: float


@dataclasses.dataclass
class Search:
    cloud: Cloud
    settings: Settings
    #: The limit on `Cloud.spent`.
    budget: float
    most_atoms: int
    #: The nearest places that can be reported.
    snap: Callable[[Array], Array]
    damping: float = 1e-2
    radius: float = 0.3
    rng: np.random.Generator = dataclasses.field(default_factory=lambda: np.random.default_rng(0))

    def first_guess(self) -> Vectors:
        """An atom near every row."""
        cloud = self.cloud
        leader = kernels.leaders(cloud.table, cloud.d, 2.0 * cloud.d + 2, False, self.most_atoms)
        heads, group = np.unique(leader[leader >= 0], return_inverse=True)
        state = State.of(cloud, Vectors(cloud.points[heads], np.bincount(group, cloud.weights[leader >= 0])))
        for _ in range(2):
            state = self._em_step(state)
        return state.prior

    def _em_step(self, state: State) -> State:
        cloud, (places, masses) = self.cloud, state.prior
        slopes = cloud.slopes(places, state.log_g)
        axes = np.linalg.inv(metric(cloud, slopes))
        pull = np.einsum("mkl,mk->ml", axes, slopes.gradient / np.maximum(slopes.height, 1e-300)[:, None])
        return State.of(cloud, Vectors(places + np.einsum("mkl,ml->mk", axes, pull), masses * slopes.height))

    def _starts(self, state: State, count: int) -> Array:
        """The atoms, the rows that they serve worst, other rows, and points between all these."""
        cloud, places, rng = self.cloud, state.prior.places, self.rng
        n, count = len(cloud), min(count, 4 * len(cloud))
        few = min(count // 4, n)
        worst = np.argpartition(state.log_g - np.log(cloud.weights), few - 1)[: 4 * few]
        chosen = np.union1d(np.sort(worst)[rng.permutation(len(worst))[:few]], rng.choice(n, few, replace=False))
        chosen = np.arange(n) if few == n else chosen
        rows = cloud.points[rng.integers(n, size=count // 2)]
        return np.vstack([places, cloud.points[chosen], self._between(places, rows)])

    def _between(self, places: Array, rows: Array) -> Array:
        """Points on the way from each row to one of the atoms nearest it, and from there to another."""
        rng, out = self.rng, []
        near, squares = min(len(places), self.cloud.d + 2), np.einsum("mk,mk->m", places, places)
        for part in np.array_split(rows, len(rows) * len(places) // (1 << 20) + 1):
            nearest = np.argpartition(squares - 2 * part @ places.T, near - 1, axis=1)[:, :near]
            one, two = places[np.take_along_axis(nearest, rng.integers(near, size=(len(part), 2)), 1).T]
            along, across = rng.random((2, len(part), 1))
            base = one + across * (two - one)
            out.append(base + along**2 * (part - base))
        return np.vstack(out)

    def _grow(self, state: State, peaks: Peaks) -> State:
        cloud, (places, masses) = self.cloud, state.prior
        room = min(len(masses) + 16, self.most_atoms - len(masses))
        new = peaks.take(np.flatnonzero(peaks.heights > 1 + self.settings.aim / 4)[:room])
        # This mass is the best one for a peak that a single row makes.
        entry = np.minimum(new.heights * (new.heights - 1) / new.squares, 1.0)
        places = np.vstack([places, new.places])
        if self._is_small(len(masses)) and not (new.heights > 4).any():
            return steps.weigh(cloud, state, Vectors(places, np.r_[masses, 0 * entry]), self.settings)
        for share in 0.25 ** np.arange(8):
            if (trial := State.of(cloud, Vectors(places, np.r_[masses, share * entry]))).gain(cloud, state) > 0:
                break
        if self._is_small(len(masses)):
            return steps.weigh(cloud, trial, trial.prior, self.settings)
        return trial

    def _is_small(self, atoms: int) -> bool:
        return atoms * (self.cloud.d + 1) <= _MOST_UNKNOWNS

    def _settle(self, state: State, goal: float) -> State:
        """Pool atoms that are nearly one, and move them all."""
        cloud, prior = self.cloud, state.prior.take(np.argsort(-state.prior.masses, kind="stable"))
        roots = metric(cloud, cloud.slopes(prior.places, state.log_g))
        small = self._is_small(len(prior.masses))
        pooled = State.of(cloud, prior.pooled(leaders(prior.places, roots, self.radius if small else 0.1 * self.radius)))
        if small:
            moved, self.damping = steps.newton(cloud, pooled, goal, self.damping, 6)
        else:
            moved = steps.quasi_newton(cloud, pooled, goal, 40)
        if moved.beats(cloud, state):
            self.radius = min(1.5 * self.radius, 0.3)
            return moved
        self.radius /= 4
        return state

    def _snapped(self, state: State) -> State:
        """Data with a large offset leaves few digits for the atoms, and the masses must suit what is left."""
        prior = Vectors(self.snap(state.prior.places), state.prior.masses)
        if np.abs(prior.places - state.prior.places).max() * self.cloud.sharpest < 1e-3 * self.settings.aim:
            return State(prior, state.log_g)
        state = State.of(self.cloud, prior)
        return steps.weigh(self.cloud, state, state.prior, self.settings) if self._is_small(len(prior.masses)) else state

    def _examine(self, state: State, tolerance: float) -> tuple[Peaks, float]:
        """The peaks from the atoms and a few other points, and the log of the highest."""
        starts = self._starts(state, len(state.prior.masses) + 24)
        peaks = climb(self.cloud, state.log_g, starts, tolerance / 20)
        return peaks, math.log(max(peaks.heights[0], 1.0))

    def certify(self, state: State, tolerance: float, peaks: Peaks | None = None) -> tuple[Peaks, float]:
        """The same, in earnest."""
        cloud = self.cloud
        if peaks is None:
            peaks = self._examine(state, tolerance)[0]
        if cloud.d <= 2:
            top, starts = plane.bound(cloud, state.log_g, tolerance / 4, max(peaks.heights[0], 1.0))
        else:
            count = np.clip(2e9 / cloud.cost(1), 500, 8000) + 4 * len(state.prior.masses)
            top, starts = 1.0, self._starts(state, int(count))
        if len(starts):
            peaks = Peaks.joined([peaks, climb(cloud, state.log_g, starts, tolerance / 20)])
        return peaks, math.log(max(top, peaks.heights[0], 1.0))

    def run(self, prior: Vectors, tolerance: float, thorough: bool = True) -> Found:
        """Go on until D is within `tolerance` of 1, or nothing more is gained, or the budget is spent."""
        cloud, state, idle = self.cloud, State.of(self.cloud, prior), 0
        for iteration in range(_MOST_ROUNDS + 1):
            if thorough:
                state = self._snapped(state)
            peaks, bound = self._examine(state, tolerance)
            last = idle > 5 or cloud.spent > self.budget or iteration == _MOST_ROUNDS
            if thorough and (bound <= tolerance / 2 or last):
                peaks, bound = self.certify(state, tolerance, peaks)
            self.settings.report(f"{len(cloud):,} rows, {len(state.prior.masses):,} atoms,", iteration, bound)
            seen = math.log(max(peaks.heights[0], 1.0))
            if last or seen <= tolerance / 2:
                break
            before = state
            state = self._settle(self._grow(state, peaks), max(min(0.01 * seen, seen**2), 0.01 * tolerance))
            idle = idle + 1 if state.gain(cloud, before) < 1e-15 and seen > 0.7 * getattr(self, "least", np.inf) else 0
            self.least = min(seen, getattr(self, "least", np.inf))
        return Found(state, bound)
