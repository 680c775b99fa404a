"""Priors in which some effects, or some rates, are exactly 0."""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import expit

from pyrebayes.arrays import Array
from pyrebayes.inputs.rows import Rows
from pyrebayes.prior_classes.averaging import Entry
from pyrebayes.prior_classes.descent import WidthLadder
from pyrebayes.prior_classes.ladders import lattice, rungs, with_null
from pyrebayes.prior_classes.members import Member, few_parameters, free_masses
from pyrebayes.prior_classes.observations import Observations
from pyrebayes.prior_classes.peaked import normalised, student_masses
from pyrebayes.priors.integration import log_marginals

#: The rows cannot tell 0 from near 0, so this many more count as null. Without them, signs are too confident, and with
#: more, real effects are shrunk too far. A round figure, a third of ashr's penalty.
_NULL_ROWS = 3.0
#: For the same reason, no bump is centred within this many standard errors of 0. A round figure: with less, a bump can
#: stand in for the null, and with more, small effects are missed.
_CLEARING = 0.75


def entries(data: Observations) -> tuple[list[Entry], list[WidthLadder]]:
    reach = max(np.abs(data.places).max(), data.typical)
    widths = rungs(data.finest, 2 * reach)
    sparse = free_masses(data, "sparse", *with_null(0 * widths, widths), _NULL_ROWS)
    # Imprecise rows overstate the effects' size, so it is read from a fit.
    size = reach * float(np.sqrt(sparse.masses @ (sparse.widths / reach) ** 2))
    slab = max(size / np.sqrt(max(1 - sparse.masses[0], 1e-12)), data.finest)
    others = [sparse, _uniforms(data, sparse), *_slabs(data, slab, reach, sparse.score)]
    return [Entry(1.3, member, True) for member in others], [
        WidthLadder(size, "null and smooth", functools.partial(_smooth, data), _NULL_ROWS)
    ]


def has_many_zeros(data: Observations, bump: Member) -> bool:
    """Whether counts of 0 are a quarter of all, or exceed what the best bump gives by a standard error."""
    seen = data.counts @ (data.rows.x == 0)
    if not 0 < seen < data.total / 4:
        return bool(seen)
    zeros = Rows(data.rows.columns | {next(iter(data.rows.columns)): 0 * data.rows.x})
    expected = data.counts @ np.exp(log_marginals(data.family, zeros, bump.centres, bump.widths)[:, 0])
    return bool(seen > expected + np.sqrt(expected))


def of_rates(data: Observations, bump: Member) -> tuple[list[Entry], list[WidthLadder]]:
    """For counts of which some are 0: the null beside one conjugate bump, and beside mixtures of them."""
    seen, pair = data.estimates > 0, np.array([0.0, 1.0])
    if not seen.any():
        member = free_masses(data, "null and smooth", *with_null(bump.centres, bump.widths), _NULL_ROWS)
        return [Entry(1.0, member, True)], []
    weights = data.counts * seen / np.hypot(data.errors, data.typical) ** 2
    place = np.average(data.places, weights=weights)
    width = max(np.sqrt(np.average((data.places - place) ** 2, weights=weights)), data.finest)
    centre = data.bumps(np.array([place]), width)[0]

    def inflated(odds: Array, size: Array, shift: Array) -> tuple[Array, Array, Array]:
        centres = data.shape.at_line(data.shape.to_line(centre) + min(1.0, width / place) * shift)
        return centres * pair, np.hypot(data.finest, width * np.sinh(size)) * pair, expit(odds * (1 - 2 * pair))

    starts = np.array([[odds, size, shift] for odds in (-4, -1, 1.5) for size in (0.3, 1) for shift in (-2, 0)])
    single = few_parameters(data, "null and conjugate", inflated, starts, _NULL_ROWS)

    def smooth(width: float) -> tuple[Array, Array]:
        centres, widths = lattice(data, width, 0.0)
        places = data.scale.place(centres)
        clear = places >= min(2 * _CLEARING * data.typical, data.scale.place(single.centres[1]), places.max())
        return with_null(centres[clear], widths[clear])

    return [Entry(1.3, single, True)], [WidthLadder(single.widths[1], "null and smooth", smooth, _NULL_ROWS)]


def _smooth(data: Observations, width: float) -> tuple[Array, Array]:
    centres, widths = lattice(data, width, 0.0)
    clear = np.abs(centres) >= min(_CLEARING * data.typical, np.abs(centres).max())
    return with_null(centres[clear], widths[clear])


def _uniforms(data: Observations, sparse: Member) -> Member:
    """Uniforms from 0 to either side, which make every prior that has its one peak there. Each is a run of bumps."""
    far = np.abs(data.places)
    reach = max((far - 2 * np.maximum(data.errors - data.typical, 0)).max(), data.typical)
    step = max(data.finest, 0.3 * data.typical)
    step *= 2 ** max(np.ceil(np.log2(reach / step / 80)), 0)
    count = int(reach / step) + 3
    centres = (np.arange(-count, count) + 0.5) * step
    runs = np.triu(np.ones((count, count))) / np.arange(1, count + 1)
    runs = runs[:, centres[count:] > min(data.typical, centres[-2])]
    blend = np.zeros((2 * count + 1, 2 * runs.shape[1] + 1))
    blend[0, 0], blend[count:0:-1, runs.shape[1] : 0 : -1], blend[count + 1 :, runs.shape[1] + 1 :] = 1, runs, runs
    return free_masses(data, "null and peaked", *with_null(centres, np.full(2 * count, 0.7 * step)), _NULL_ROWS, blend)


def _slabs(data: Observations, slab: float, reach: float, rival: float) -> list[Member]:
    """The null and one slab: normal, Laplace or t about 0, a normal anywhere, or a pair that keeps clear of 0."""
    least = max(data.typical / 2, data.finest)
    ladder, unit = rungs(min(least, slab) / 4, 4 * reach), np.hypot(slab, data.typical)
    null_and_ladder, pair = with_null(0 * ladder, ladder), np.array([0.0, 1.0])

    def beside_null(odds: Array, masses: Array) -> Array:
        return np.hstack([expit(odds), expit(-odds) * masses])

    def scale(size: Array) -> Array:
        return np.hypot(least, data.typical * np.sinh(size))

    def normal(odds: Array, size: Array) -> tuple[Array, Array, Array]:
        return 0 * pair, scale(size) * pair, beside_null(odds, pair[1:])

    def laplace(odds: Array, size: Array) -> tuple[Array, Array, Array]:
        ratios = np.minimum(ladder / scale(size), 1e100)
        return *null_and_ladder, beside_null(odds, normalised(2 * np.log(ratios) - ratios**2 / 2))

    def student(odds: Array, size: Array) -> tuple[Array, Array, Array]:
        return *null_and_ladder, beside_null(odds, student_masses(ladder, scale(size)))

    def shifted(odds: Array, size: Array, shift: Array) -> tuple[Array, Array, Array]:
        return unit * shift * pair, np.hypot(data.finest, unit * np.sinh(size)) * pair, beside_null(odds, pair[1:])

    def mirrored(odds: Array, size: Array, shift: Array) -> tuple[Array, Array, Array]:
        sides, width = np.array([0.0, -1.0, 1.0]), np.hypot(data.finest, unit * np.sinh(size))
        centre = np.hypot(np.hypot(_CLEARING * data.typical, 1.5 * width), unit * shift)
        return centre * sides, width * sides**2, beside_null(odds, np.full(2, 0.5))

    sizes = np.arcsinh(unit / data.typical * np.array([0.3, 0.7, 1.5]))
    starts = np.array([[odds, size] for odds in (-2, 0, 2.5) for size in sizes])
    fitted = functools.partial(few_parameters, data, null_rows=_NULL_ROWS, rival=rival)
    found = [fitted("sparse", build, starts) for build in (normal, laplace, student)]
    starts = np.array([[odds, size, shift] for odds in (-2, 2) for size, shift in _SHIFTS])
    return [
        *found,
        fitted("null and normal", shifted, starts),
        fitted("null and pair", mirrored, starts[starts[:, 2] > 0]),
    ]


#: Round starting values of the size and shift of a slab, on both sides of 0. Newton's method goes on from the best.
_SHIFTS = [(0.3, -1.2), (0.8, -0.4), (0.8, 0.4), (0.3, 1.2)]
