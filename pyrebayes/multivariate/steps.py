"""Steps that raise sum w log g - sum y, whose maximiser's masses y sum to 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.multivariate.cloud import Vectors, Cloud, Slopes
from pyrebayes.multivariate.peaks import bends, metric
from pyrebayes.native import kernels

#: The most entries in a likelihood matrix that is held whole, for the solvers.
MOST_ENTRIES = 1 << 22
#: Gains this small are rounding.
_NOISE = 4e-16
#: A light row could be all but uncovered at little cost, so no step may divide a row's g by more than e to this.
_FALL = 3.0


class State(NamedTuple):
    prior: Vectors
    log_g: Array

    @classmethod
    def of(cls, cloud: Cloud, prior: Vectors) -> State:
        prior = prior.tidied()
        return cls(prior, cloud.log_marginal(prior))

    def gain(self, cloud: Cloud, before: State) -> float:
        return float(cloud.weights @ (self.log_g - before.log_g))

    def beats(self, cloud: Cloud, before: State) -> bool:
        return self.gain(cloud, before) > -_NOISE and (before.log_g - self.log_g).max() < _FALL


def _bounded_step(hessian: Array, slope: Array, masses: Array, norms: Array) -> Array:
    """The new masses, with exact zeros."""
    unit = hessian / norms / norms[:, None]
    np.fill_diagonal(unit, 1.0)
    start = masses * norms
    moved = start + kernels.bounded_step(unit, slope / norms, start)
    return np.where(moved > 1e-13 * start, moved, 0.0) / norms


def weigh(cloud: Cloud, state: State, prior: Vectors, settings: solvers.Settings) -> State:
    """Better masses on the places of `prior`, which gives the state's g and may have masses of 0."""
    places, masses = prior
    if len(cloud) * len(masses) <= MOST_ENTRIES:
        matrix = np.ascontiguousarray(np.hstack(list(cloud.ratios(places, state.log_g))).T)
        matrix /= matrix.max(axis=1, keepdims=True)
        cloud.spent += 2.0 * matrix.size * (len(masses) + 16)
        return State.of(cloud, Vectors(places, solvers.solve(matrix, cloud.weights, settings, masses).masses))
    hessian = cloud.gram(places, state.log_g, sloped=False)
    norms = np.sqrt(np.maximum(np.diag(hessian), 1e-300))
    goal = _bounded_step(hessian, cloud.slopes(places, state.log_g, False).height - 1, masses, norms)
    for length in (1, 0.9, *0.5 ** np.arange(1, 8)):
        if (trial := State.of(cloud, Vectors(places, masses + length * (goal - masses)))).beats(cloud, state):
            return trial
    return state


class _Model:
    """The quadratic model in each atom's mass y and in v, its mass times its move, in which g is nearly linear."""

    def __init__(self, cloud: Cloud, state: State, slopes: Slopes) -> None:
        self.prior, (self.m, self.d) = state.prior, state.prior.places.shape
        m, d = self.m, self.d
        self.bend, self.axes = bends(slopes, metric(cloud, slopes))
        gram = cloud.gram(self.prior.places, state.log_g, sloped=True).reshape(m, d + 1, m, d + 1)
        turned = self.axes.swapaxes(1, 2)
        self.masses = gram[:, 0, :, 0]
        self.cross = (turned @ gram[:, 1:, :, 0]).reshape(m * d, m)
        half = (turned @ gram[:, 1:, :, 1:].reshape(m, d, m * d)).reshape(m * d, m * d)
        self.moves = (turned @ half.T.reshape(m, d, m * d)).reshape(m * d, m * d)
        self.stiffness = slopes.height / self.prior.masses
        cloud.spent += (m * (d + 1)) ** 3 / 4

    def damp(self, damping: float) -> None:
        """Eliminate the moves, which have no bounds."""
        from scipy.linalg import solve_triangular

        moves = self.moves.copy()
        diagonal = np.einsum("kk->k", moves)
        diagonal += 1e-12 * diagonal + ((np.abs(self.bend) + damping) * self.stiffness[:, None]).ravel() + 1e-300
        self.factor = np.linalg.cholesky(moves)
        self.coupling = solve_triangular(self.factor, self.cross, lower=True, check_finite=False)
        self.reduced = self.masses - self.coupling.T @ self.coupling
        self.reduced += np.diag(1e-13 * np.diag(self.masses) + 1e-300)

    def step(self, prior: Vectors, slopes: Slopes) -> Vectors:
        from scipy.linalg import solve_triangular

        pull = np.einsum("mkl,mk->ml", self.axes, slopes.gradient).ravel()
        pull = solve_triangular(self.factor, pull, lower=True, check_finite=False)
        norms = np.sqrt(np.maximum(np.diag(self.reduced), 1e-14 * np.diag(self.masses) + 1e-300))
        masses = _bounded_step(self.reduced, slopes.height - 1 - pull @ self.coupling, prior.masses, norms)
        rest = pull - self.coupling @ (masses - prior.masses)
        moves = solve_triangular(self.factor, rest, lower=True, trans=1, check_finite=False).reshape(self.m, self.d)
        moves /= np.maximum(masses, self.prior.masses / 2)[:, None]
        return Vectors(prior.places + np.einsum("mkl,ml->mk", self.axes, moves), masses)


def _excess(slopes: Slopes, model_axes: Array, bend: Array) -> float:
    """About the highest log D beside the atoms."""
    pull = np.einsum("mkl,mk->ml", model_axes, slopes.gradient)
    return float((np.abs(slopes.height - 1) + (pull**2 / np.maximum(np.abs(bend), np.abs(pull) + 1e-300)).sum(axis=1) / 2).max())


def newton(cloud: Cloud, state: State, goal: float, damping: float, most: int) -> tuple[State, float]:
    """Damped Newton steps on masses and places together, until D beside the atoms is within `goal` of 1."""
    for _ in range(most):
        slopes = cloud.slopes(state.prior.places, state.log_g)
        if _excess(slopes, *bends(slopes, metric(cloud, slopes))[::-1]) <= goal:
            break
        model = _Model(cloud, state, slopes)
        for _ in range(4):
            model.damp(damping)
            prior = model.step(state.prior, slopes)
            trial = State.of(cloud, prior)
            if not trial.beats(cloud, state) and (state.log_g - trial.log_g).max() < _FALL:
                # The valley is curved, and a second step on the same model comes back down to it.
                prior = Vectors(prior.places, prior.masses / prior.masses.sum())
                trial = State.of(cloud, model.step(prior, cloud.slopes(prior.places, trial.log_g, curved=False)))
            if trial.beats(cloud, state):
                state, damping = trial, max(damping / 5, 1e-12)
                break
            damping = min(10 * damping, 10.0)
        else:
            break
    return state, damping


def quasi_newton(cloud: Cloud, state: State, goal: float, most: int) -> State:
    """L-BFGS on the masses' roots and the places, scaled as in EM. It needs no matrix, so takes any number of atoms."""
    slopes = cloud.slopes(state.prior.places, state.log_g)
    start, roots = state.prior, np.sqrt(state.prior.masses)
    axes = np.linalg.inv(metric(cloud, slopes))
    scale = np.sqrt(4 * start.masses * slopes.square + 2 * np.abs(1 - slopes.height) + 1e-2)

    def gradient(at: Array, slopes: Slopes) -> Array:
        own = roots + at[:, 0] / scale
        pull = np.einsum("mkl,mk->ml", axes, slopes.gradient) * (own**2 / roots)[:, None]
        return np.column_stack([2 * own * (slopes.height - 1) / scale, pull])

    def prior_at(at: Array) -> Vectors:
        moves = np.einsum("mkl,ml->mk", axes, at[:, 1:] / roots[:, None])
        return Vectors(start.places + moves, (roots + at[:, 0] / scale) ** 2)

    at = np.zeros((len(roots), cloud.d + 1))
    slope, history = gradient(at, slopes), list[tuple[Array, Array, float]]()
    for _ in range(most):
        direction, shares = slope.copy(), []
        for step, change, product in reversed(history):
            shares.append(np.vdot(step, direction) / product)
            direction -= shares[-1] * change
        direction *= history[-1][2] / np.vdot(history[-1][1], history[-1][1]) if history else 1.0
        for (step, change, product), share in zip(history, reversed(shares), strict=True):
            direction += (share - np.vdot(change, direction) / product) * step
        for _ in range(12):
            prior = prior_at(at + direction)
            trial = State(prior, cloud.log_marginal(prior))
            gain = trial.gain(cloud, state) - (prior.masses - state.prior.masses).sum()
            if gain > -_NOISE and (state.log_g - trial.log_g).max() < _FALL:
                break
            direction /= 3
        else:
            break
        at, state = at + direction, trial
        slopes = cloud.slopes(prior.places, state.log_g, curved=False)
        change = slope - (slope := gradient(at, slopes))
        if (product := float(np.vdot(direction, change))) > 0:
            history = [*history[-15:], (direction, change, product)]
        pull = np.einsum("mkl,mk->ml", axes, slopes.gradient)
        if (slopes.height - 1 + 4 * (pull**2).sum(axis=1)).max() <= goal and np.vdot(slope, slope) <= goal**2:
            break
    # An atom goes once Newton's step in its own mass would take it well below 0.
    fading = (1 - slopes.height > 4 * state.prior.masses * slopes.square) & (state.prior.masses * slopes.square < 1e-3)
    return State.of(cloud, state.prior.take(~fading))
