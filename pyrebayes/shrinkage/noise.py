"""The error of an estimate whose standard error was itself estimated: a normal, averaged over its variance."""

from __future__ import annotations

import functools
import threading

import numpy as np

from pyrebayes.arrays import Array, Index, Numbers
from pyrebayes.families.gamma import ScaledChiSquare
from pyrebayes.families.scale_mixture import SIZE
from pyrebayes.families.shapes import INVERSE_GAMMA
from pyrebayes.inputs.rows import Rows
from pyrebayes.priors.posterior import Posterior
from pyrebayes.priors.prior import Prior, mixture

#: Nodes for a log variance, in standard deviations. They reach far up, since that tail makes the large errors.
_STEPS = np.arange(-5.0, 8.1, 0.5)
_NODES, _GAPS = 3 * np.sinh(_STEPS / 3), np.cosh(_STEPS / 3)
#: With more degrees of freedom than this, a standard error counts as known.
KNOWN_DF = 1e9
_LATTICE, _BATCH = 1 / 32, 64
#: A bump of a variance's posterior with less chance than this is left out. It is far below the rule's least chance.
_NEGLIGIBLE = 1e-20
#: A key is a level of df, which is its bits but the last so many, and then one of so many places of log se.
_DROPPED, _PLACES = 49, 1 << 16
#: The width of an inverse gamma that is worth 2e-12 degrees of freedom.
FLAT = 1e6


def flat_variances(se: Numbers) -> tuple[Array, Array, Array]:
    """A prior that is flat in the log variance, under which a row's error is se times Student's t on its own df."""
    se = np.asarray(se, np.float64)
    return np.array([np.min(se[se > 0], initial=1.0) ** 2]), np.ones(1), np.array([FLAT])


def scales(variances: Prior, se: Array, df: Array) -> tuple[Array, Array]:
    """A rule for each row's true standard error given its estimate: the values and their chances, a column a row.

    Rules are worked out on a fine lattice of log se and df, and a row takes a blend of those beside it.
    """
    known = np.isinf(se) | (df > KNOWN_DF)
    place, df = np.log(np.where(known, variances.centres[0] ** 0.5, se)) / _LATTICE, np.minimum(df, KNOWN_DF)
    # The lattice of df keeps three bits of its fraction, so whole numbers up to 16 are on it.
    left, level = np.floor(place), df.view(np.int64) >> _DROPPED
    low, high, right = _df_at(level), _df_at(level + 1), place - left
    keys, up = level * _PLACES + left.astype(np.int64) + _PLACES // 2, (df - low) / (high - low)
    corners = [(keys + _PLACES * at, share) for at, share in enumerate([1 - up, up][: 1 + bool(up.any())])]
    corners = [(key + side, share * part) for key, share in corners for side, part in enumerate([1 - right, right])]
    table, slots = _worked_out(np.hstack([variances.centres, variances.masses, variances.widths]).tobytes()).find(
        np.array([key for key, _ in corners])
    )
    blend = np.zeros((2 * SIZE, se.size))
    for slot, (_, share) in zip(slots, corners, strict=True):
        blend += np.multiply(part := table.take(slot, axis=1), share, out=part)
    sigmas = np.exp(blend[:SIZE], out=blend[:SIZE])
    return np.where(known, se, sigmas) if known.any() else sigmas, blend[SIZE:]


def _df_at(level: Index) -> Array:
    return (level << _DROPPED).view(np.float64)


class _Table:
    """The rules that have been asked for under one prior, in the order of their keys. Threads may share it."""

    def __init__(self, prior: bytes) -> None:
        centres, masses, widths = np.frombuffer(prior).reshape(3, -1)
        self.prior, self.lock = mixture(centres, masses, np.maximum(widths, 1e-5), INVERSE_GAMMA), threading.Lock()
        self.held = np.array([-1]), np.zeros((2 * SIZE, 1))

    def find(self, wanted: Index) -> tuple[Array, Index]:
        """The rules, a column each, and the columns of these keys."""
        keys, rules = self.held
        if (keys[slots := np.minimum(keys.searchsorted(wanted), keys.size - 1)] == wanted).all():
            return rules, slots
        with self.lock:
            keys, rules = self.held
            new, parts = np.setdiff1d(wanted, keys), [rules]
            for at in range(0, new.size, _BATCH):
                # Batches are of one size, so that a rule's bits are always the same.
                level, place = np.divmod(np.resize(new[at : at + _BATCH], _BATCH), _PLACES)
                rows = Rows({"x": np.exp(2 * _LATTICE * (place - _PLACES // 2)), "df": _df_at(level)})
                parts.append(_rules(self.prior, rows)[:, : new.size - at])
            keys, order = np.unique(np.append(keys, new), return_index=True)
            self.held = keys, np.hstack(parts).take(order, axis=1)
        return self.find(wanted)


#: A fit asks for the same rules many times.
_worked_out = functools.lru_cache(maxsize=1)(_Table)


def _rules(prior: Prior, rows: Rows) -> Array:
    """The log standard errors of each row's rule, above their chances.

    Each inverse gamma in a posterior gets the trapezoid rule in its log, and Gauss's rule then stands for them all.
    """
    bumps = Posterior(ScaledChiSquare(), prior).given(rows).bumps
    assert bumps is not None
    # With a column a row, NumPy sums each in order, so leaving out a bump that has no chance changes no bit.
    shares = np.where(bumps.probabilities > _NEGLIGIBLE, bumps.probabilities, 0.0)
    centres, widths, shares = (each[shares.any(axis=1)] for each in (bumps.centres, bumps.widths, shares))
    offsets = widths * _NODES[:, None, None]
    chances = _GAPS[:, None, None] * np.exp(-(offsets + np.expm1(-offsets)) / widths**2)
    chances = (chances * (shares / chances.sum(axis=0))).reshape(-1, len(rows))
    logs = (np.log(centres) + offsets).reshape(-1, len(rows))
    mean = np.einsum("ki,ki->i", chances, logs)
    logs -= mean
    jacobi = np.zeros((len(rows), SIZE + 1, SIZE))
    last, vector, scratch = np.zeros_like(logs), np.sqrt(chances), np.empty_like(logs)
    for at in range(SIZE):  # Lanczos's recurrence, in place
        last *= -jacobi[:, at, at - 1].copy()
        last += np.multiply(logs, vector, out=scratch)
        jacobi[:, at, at] = middle = np.einsum("ki,ki->i", last, vector)
        last -= np.multiply(vector, middle, out=scratch)
        jacobi[:, at + 1, at] = size = np.sqrt(np.einsum("ki,ki->i", last, last))
        last, vector = vector, np.multiply(last, 1 / np.maximum(size, 1e-300), out=last)
    nodes, vectors = np.linalg.eigh(jacobi[:, :SIZE])
    return np.vstack([(mean + nodes.T) / 2, vectors[:, 0].T ** 2])
