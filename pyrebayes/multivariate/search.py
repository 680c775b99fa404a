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
from pyrebayes.multivariate.newton import MOST_UNKNOWNS, newton
from pyrebayes.multivariate.peaks import Peaks, climb, leaders, metric
from pyrebayes.multivariate.quasi_newton import quasi_newton
from pyrebayes.multivariate.starts import starts
from pyrebayes.multivariate.steps import State
from pyrebayes.native import kernels
from pyrebayes.solvers import Settings

_MOST_ROUNDS = 200
#: Rounds without progress before the search gives up.
_PATIENCE = 12
#: The most atoms whose masses are found by Newton's method.
_MOST_WEIGHED = 1500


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
        leader = kernels.leaders(
            cloud.table, cloud.d, min(2.0 * cloud.d, math.log(len(cloud))) + 2, False, self.most_atoms
        )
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

    def _grow(self, state: State, peaks: Peaks) -> State:
        cloud, (places, masses) = self.cloud, state.prior
        room = min(len(masses) + 16, self.most_atoms - len(masses))
        new = peaks.take(np.flatnonzero(peaks.heights > 1 + self.settings.aim / 4)[:room])
        # This mass is the best one for a peak that a single row makes.
        entry = np.minimum(new.heights * (new.heights - 1) / new.squares, 1.0)
        places = np.vstack([places, new.places])
        if len(places) <= _MOST_WEIGHED and not (new.heights > 4).any():
            return steps.weigh(cloud, state, Vectors(places, np.r_[masses, 0 * entry]), self.settings)
        for share in 0.25 ** np.arange(8):
            if (trial := State.of(cloud, Vectors(places, np.r_[masses, share * entry]))).gain(cloud, state) > 0:
                break
        if len(places) <= _MOST_WEIGHED:
            return steps.weigh(cloud, trial, trial.prior, self.settings)
        return trial

    def _is_small(self, state: State) -> bool:
        return len(state.prior.masses) * (self.cloud.d + 1) <= MOST_UNKNOWNS

    def _settle(self, state: State, goal: float) -> State:
        """Pool atoms that are nearly one, and move them all."""
        cloud, prior = self.cloud, state.prior.take(np.argsort(-state.prior.masses, kind="stable"))
        leader = leaders(prior.places, metric(cloud, cloud.slopes(prior.places, state.log_g)), self.radius)
        moved, small = State.of(cloud, prior.pooled(leader)), self._is_small(state)
        if not small:
            moved = quasi_newton(cloud, moved, goal, 30)
        if small or goal < 1e-5:
            moved, self.damping = newton(cloud, moved, goal, self.damping, 6 if small else 4)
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
        return (
            steps.weigh(self.cloud, state, state.prior, self.settings) if len(prior.masses) <= _MOST_WEIGHED else state
        )

    def _examine(self, state: State, tolerance: float) -> tuple[Peaks, float]:
        """The peaks from the atoms and a few other points, and the log of the highest."""
        points = starts(self.cloud, state, len(state.prior.masses) + 24, self.rng)
        peaks = climb(self.cloud, state.log_g, points, tolerance / 20, 6)
        return peaks, math.log(max(peaks.heights[0], 1.0))

    def certify(self, state: State, tolerance: float, peaks: Peaks | None = None) -> tuple[Peaks, float]:
        """The same, in earnest."""
        cloud = self.cloud
        if peaks is None:
            peaks = self._examine(state, tolerance)[0]
        if cloud.d <= 2:
            top, points = plane.bound(cloud, state.log_g, tolerance / 2)
        else:
            count = np.clip(2e9 / cloud.cost(1), 500, 8000) + 4 * len(state.prior.masses)
            top, points = 1.0, starts(cloud, state, int(count), self.rng)
        if len(points):
            peaks = Peaks.joined([peaks, climb(cloud, state.log_g, points, tolerance / 20, 60)])
        return peaks, math.log(max(top, peaks.heights[0], 1.0))

    def run(self, prior: Vectors, aim: float, thorough: bool = True) -> Found:
        """Go on until D is within `aim` of 1, or progress ends, or the budget is spent."""
        cloud, state, idle, least = self.cloud, State.of(self.cloud, prior), 0, math.inf
        for iteration in range(_MOST_ROUNDS + 1):
            # The aim is beyond what is asked, and is pursued only while that is quick.
            goal = aim if self._is_small(state) and idle < 2 else max(aim, self.settings.tolerance / 2)
            state = self._snapped(state) if thorough else state
            peaks, bound = self._examine(state, goal)
            last = idle > _PATIENCE or cloud.spent > self.budget or iteration == _MOST_ROUNDS
            # Where new peaks keep turning up by chance, it pays to find them all at once.
            hidden = iteration % 4 == 3 and iteration > 4 and bound > 1e-3
            if thorough and (bound <= goal / 2 or last or hidden):
                peaks, bound = self.certify(state, goal, peaks)
            self.settings.report(f"{len(cloud):,} rows, {len(state.prior.masses):,} atoms,", iteration, bound)
            seen, before = math.log(max(peaks.heights[0], 1.0)), state
            if last or seen <= goal / 2:
                break
            state = self._settle(self._grow(state, peaks), max(min(0.01 * seen, seen**2), 0.05 * goal))
            gains = seen > self.settings.tolerance and state.gain(cloud, before) > 1e-3 * self.settings.tolerance
            idle, least = 0 if gains or seen < 0.7 * least else idle + 1, min(seen, least)
        return Found(state, bound)
