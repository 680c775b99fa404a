"""A prior, from a fit or from a bare mapping of REBayes's fields."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Numbers
from pyrebayes.inputs.columns import NON_NEGATIVE, as_numeric, vector
from pyrebayes.results.fit import Fit
from pyrebayes.results.two_way import TwoWayFit


class Prior(NamedTuple):
    """Points in the order given, with masses that sum to 1."""

    points: Array
    masses: Array

    def merged(self) -> Prior:
        """The same prior on its distinct points, in ascending order."""
        points, slot = np.unique(self.points, return_inverse=True)
        return Prior(points, np.asarray(np.bincount(slot, self.masses), dtype=np.float64))


class JointPrior(NamedTuple):
    """Masses that sum to 1, with a row for each u and a column for each v."""

    u: Array
    v: Array
    masses: Array

    def marginals(self) -> tuple[Prior, Prior]:
        return Prior(self.u, self.masses.sum(axis=1)), Prior(self.v, self.masses.sum(axis=0))


def has_fields(value: Any, *names: str) -> bool:
    """Whether a mapping, a result or a data frame has all these fields."""
    keys = value.keys() if hasattr(value, "keys") else getattr(value, "columns", ())
    return set(names) <= set(keys)


def _masses(values: Numbers, name: str, size: int) -> Array:
    masses = vector(values, name, NON_NEGATIVE)
    if masses.size != size:
        raise ValueError(f"{name} has length {masses.size}, but its grid has {size} points")
    if not masses.any():
        raise ValueError(f"{name} must have some mass, but is 0 everywhere")
    masses = masses / masses.max()
    return masses / masses.sum()


def one_way(value: Any, name: str) -> Prior:
    if isinstance(value, TwoWayFit):
        raise TypeError(
            f"{name} must be a prior on one parameter, and {value.model}'s has two; use qKW2, bwKW2 or KW2smooth, "
            'or pass a marginal such as {"x": fit.u, "y": fit.fu}'
        )
    if isinstance(value, Fit):
        return Prior(value._estimate.grid, value._estimate.masses)
    if not has_fields(value, "x", "y"):
        raise TypeError(f"{name} must be a fit, or a mapping with the grid x and the masses y, not {value!r:.60}")
    points = vector(value["x"], f"{name}'s x")
    return Prior(points, _masses(value["y"], f"{name}'s y", points.size))


def two_way(value: Any, name: str) -> JointPrior:
    if isinstance(value, TwoWayFit):
        return JointPrior(value.u, value.v, value._joint)
    joint = has_fields(value, "u", "v", "fuv")
    if not (joint or has_fields(value, "u", "v", "fu", "fv")):
        raise TypeError(
            f"{name} must be a two-way fit such as GLVmix's, or a mapping with u, v and fuv (or fu and fv), "
            f"not {value!r:.60}"
        )
    u, v = vector(value["u"], f"{name}'s u"), vector(value["v"], f"{name}'s v")
    if not joint:
        fu, fv = _masses(value["fu"], f"{name}'s fu", u.size), _masses(value["fv"], f"{name}'s fv", v.size)
        return JointPrior(u, v, np.outer(fu, fv))
    given = as_numeric(value["fuv"], f"{name}'s fuv")
    flat = given.ravel(order="F") if given.shape == (u.size, v.size) else given
    return JointPrior(u, v, _masses(flat, f"{name}'s fuv", u.size * v.size).reshape(v.size, u.size).T)
