"""One fitted prior, with its density for each row had that row been left out."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.families.tiles import Tile, Tiles
from pyrebayes.native import kernels
from pyrebayes.prior_classes.candidates import Candidates, Claim, derivatives, newton_step, scores, stencil
from pyrebayes.prior_classes.marginals import MarginalDensities, blended
from pyrebayes.prior_classes.observations import Observations
from pyrebayes.solvers import sparse_step

#: From a column for each parameter to centres, widths and masses, which broadcast to a row for each prior.
Build = Callable[..., tuple[Array, Array, Array]]

#: A round cap on Newton's steps. A fit that reaches it reports what is left to gain as its `bound`.
_MOST_STEPS = 80
#: A matrix is solved faster whole, by the compiled method, if it has under this many entries, or under three times as
#: many and few zeros. Round figures.
_LARGE = 1.5e6
#: A member is given up once its log-likelihood is this far below another's. A round figure: such a member has no weight
#: in an average, but a smaller figure could end a ladder at a dip before a better width.
HOPELESS = 25.0


@dataclasses.dataclass(frozen=True, eq=False)
class Member:
    """The best prior of a small class."""

    label: str
    centres: Array
    widths: Array
    masses: Array
    #: For each row, the log density under the fit to all the observations but one of that row's.
    held_out: Array
    #: Their sum over the observations, and the log-likelihood.
    score: float
    height: float
    #: What another prior of the class could add on these rows, per observation.
    bound: float = 0.0
    #: Gives what it takes to work out that bound on other rows. None for a closed form.
    claim: Callable[[], Claim] | None = None
    #: The number of parameters that the fit used.
    size: int = 0
    #: False if it has few parameters, and their fit did not converge.
    settled: bool = True
    #: Those few parameters.
    point: Array | None = None


def _root_of_inverse(information: Array) -> Array:
    size = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-7))
    values, vectors = np.linalg.eigh(information / size / size[:, None])
    return vectors / size[:, None] / np.sqrt(np.abs(values) + 1e-9)


def _leverages(slopes: Array, information: Array) -> Array:
    return np.einsum("ij,ij->i", scaled := slopes @ _root_of_inverse(information), scaled)


class _Solved(NamedTuple):
    masses: Array
    bound: float
    #: How many masses are in use, and each row's log density and leverage.
    used: int
    logs: Array
    leverages: Array


def _dense(data: Observations, centres: Array, widths: Array, null_rows: float, blend: Array | None) -> _Solved:
    matrix, shifts = data.marginals.scaled(centres, widths, blend)
    counts, total, n = data.counts, data.total + null_rows, len(shifts)
    if null_rows:
        matrix, counts = np.vstack([matrix, np.eye(1, matrix.shape[1])]), np.append(counts, null_rows)
    masses, bound, _ = solvers.solve(matrix, counts / total, data.settings)
    g = kernels.marginal(matrix, masses)
    used = masses > 1e-3 / max(total, 1e3)  # an interior solver leaves no exact zeros
    shares = matrix.compress(used, axis=1) * masses[used] / g[:, None]
    leverages = _leverages(shares[:n], (shares.T * counts) @ shares)
    return _Solved(masses, bound, int(used.sum()), np.log(g[:n]) + shifts, leverages)


def _tiled(data: Observations, centres: Array, widths: Array, null_rows: float, blend: Array | None) -> _Solved | None:
    """The same in tiles. None if the matrix is better solved whole, or the solver falls short."""
    n, total = len(data.rows), data.total + null_rows
    if n * centres.size < _LARGE or data.marginals.normal is None or data.settings.solver != "auto":
        return None
    if n * centres.size < 3 * _LARGE and (blend is not None or data.runs.reach(centres, widths).mean() > 0.6):
        return None
    tiles, shifts = zip(*data.runs.tiles(centres, widths, blend), strict=True)
    size = centres.size if blend is None else blend.shape[1]
    extra = [Tile(np.array([n]), np.array([0]), np.ones((1, 1)))] * bool(null_rows)
    matrix, counts = (
        Tiles([*tiles, *extra], (n + len(extra), size)),
        np.append(data.counts, [null_rows] * len(extra)),
    )
    start = matrix.cover().astype(np.float64)
    start *= matrix.combine(counts / (matrix @ start))
    masses, bound = sparse_step.solve(matrix, counts / total, start, data.settings.aim)
    if not bound <= data.settings.tolerance:
        return None
    g, used = matrix @ masses, masses > 1e-3 / max(total, 1e3)
    matrix, own, logs = matrix.take(used), masses[used, None], np.log(g[:n])
    root = own * _root_of_inverse(own * matrix.gram(np.sqrt(counts) / g) * own.T)
    logs[np.concatenate([tile.rows for tile in tiles])] += np.concatenate(shifts)
    return _Solved(masses, bound, int(used.sum()), logs, (matrix.quadratic(root @ root.T) / g**2)[:n])


def free_masses(
    data: Observations, label: str, centres: Array, widths: Array, null_rows: float = 0.0, blend: Array | None = None
) -> Member:
    """The best mixture of these components, or of the columns of `blend`, which are fixed mixtures of them.

    The first is favoured as if it alone could explain `null_rows` more rows.

    One Newton step from the optimum leaves an observation out. That scales its density by 1 less its leverage, and
    is exact where components do not overlap. It needs no folds, so it has no seed or order, and suits a rule's nodes.
    """
    solved, total = _tiled(data, centres, widths, null_rows, blend), data.total + null_rows
    masses, bound, count, fitted, leverages = solved or _dense(data, centres, widths, null_rows, blend)
    held_out = fitted + np.log(np.maximum(1 - leverages, 1e-4) * total / max(total - 1, 1))
    claim = functools.partial(Claim, Candidates(data.family, centres, widths, blend), masses, null_rows / data.total)
    masses, sums = masses if blend is None else blend @ masses, (data.sum(held_out), data.sum(fitted))
    return Member(label, centres, widths, masses, held_out, *sums, bound, claim, count - 1)


def few_parameters(
    data: Observations,
    label: str,
    build: Build,
    starts: Array,
    null_rows: float = 0.0,
    origin: float = 0.0,
    rival: float = -math.inf,
) -> Member:
    """The best of a smooth family of priors, by Newton's method from the best of the `starts`.

    A unit of any parameter should be a modest change. Centres are measured from `origin`, to keep their digits.
    The fit is given up if 20 times what a step should gain would leave it twice `HOPELESS` under the `rival` score.
    """
    marginals, shares = (
        MarginalDensities(data.family, data.rows, origin) if origin else data.marginals,
        data.counts / data.total,
    )

    def priors(points: Array) -> tuple[tuple[Array, Array, Array], Array]:
        built = build(*points.T[:, :, None])
        return built, null_rows / data.total * np.log(built[2][:, 0]) if null_rows else np.zeros(len(points))

    def look(points: Array) -> tuple[Array, Array]:
        built, penalties = priors(points)
        logs = marginals.of_priors(*built)
        # Differences are summed, and not the logs themselves, whose size depends on the units.
        return logs, (logs - logs[0]) @ shares + penalties

    if data.sketch is not None:
        starts = cast(Array, few_parameters(data.sketch, label, build, starts, null_rows, origin).point)[None]
    point = starts[0]
    if len(starts) > 1:
        built, penalties = priors(starts)
        point = starts[np.argmax(np.fmax(marginals.of_priors(*built) @ shares + penalties, -np.inf))]
    logs, values = look(stencil(point))
    (step, gain), reach = newton_step(values), 2.0
    for taken in range(_MOST_STEPS):
        if not data.settings.aim < gain < math.inf or reach < 1e-7:
            break
        if taken and data.total * (logs[0] @ shares + 10 * gain) < rival - 2 * HOPELESS:
            break
        length = np.abs(step).max()
        moved = point + step * min(1.0, reach / length)
        tried = look(stencil(moved))
        rise = (tried[0][0] - logs[0]) @ shares + tried[1][0] - values[0]
        if np.isfinite(tried[1]).all() and rise > -1e-14:
            point, (logs, values), reach = moved, tried, min(2 * reach, 4.0)
            step, gain = newton_step(values)
        else:
            reach = min(reach, length) / 4

    def claim() -> Claim:
        built, penalties = priors(stencil(point))
        return Claim(Candidates(data.family, *blended(*built), origin), penalties=penalties)

    held_out, best = logs[0], point
    if gain < math.inf:
        held_out = held_out - _leverages(scores(logs.T), data.total * derivatives(values)[1])
        best = point + step * (np.abs(step).max() < 1e-3)  # the last step is free, and doubles the digits
    centres, widths, masses = (each[0] for each in np.broadcast_arrays(*build(*best[:, None, None])))
    sums, settled = (data.sum(held_out), data.sum(logs[0])), gain <= data.settings.tolerance
    return Member(label, centres + origin, widths, masses, held_out, *sums, gain, claim, len(point), settled, best)
