"""Priors with one peak, wherever it is, and heavy or uneven tails."""

from __future__ import annotations

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.prior_classes.averaging import Entry
from pyrebayes.prior_classes.ladders import rungs
from pyrebayes.prior_classes.members import Member, few_parameters, free_masses
from pyrebayes.prior_classes.observations import Observations

#: Nodes and masses of a gamma variable with shape 2 and mean 1, by the trapezoid rule in its log.
_STRETCHES = np.exp(np.arange(-2.0, 2.1, 0.4))
_CHANCES = _STRETCHES**2 * np.exp(-2 * _STRETCHES) / (_STRETCHES**2 * np.exp(-2 * _STRETCHES)).sum()


def entries(data: Observations, bump: Member) -> list[Entry]:
    found, peak = [], data.scale.place(bump.centres[0])
    if data.family.location and not data.alike:
        found.append(Entry(1.0, _student(data, bump)))
        peak = found[0].member.centres[0]
    widths = rungs(data.finest, 2 * np.abs(data.places - peak).max())
    offsets = np.concatenate([-widths[::-1], [0.0], widths])
    ladders = [(peak + 0 * widths, widths), (peak + offsets, np.maximum(0.7 * np.abs(offsets), data.finest))]
    found += [Entry(0.5, free_masses(data, "peaked", *data.bumps(*ladder))) for ladder in ladders]
    return found if data.alike else [Entry(1.0, _skewed(data, bump, max(each.member.score for each in found))), *found]


def normalised(logs: Array) -> Array:
    masses = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return masses / masses.sum(axis=-1, keepdims=True)


def student_masses(widths: Array, scale: Array, df: float = 4.0) -> Array:
    """Student's t as a mixture of normals, on a geometric ladder of widths."""
    return normalised(-df * np.log(widths / scale) - df / 2 * np.minimum(scale / widths, 1e100) ** 2)


def _student(data: Observations, bump: Member) -> Member:
    # A far row drags the mean away from the peak, but not the row that has half the weight on either side.
    order = np.argsort(data.places, kind="stable")
    below = np.cumsum((data.counts / np.hypot(1, data.errors / bump.widths[0]))[order])
    origin = data.places[order[np.searchsorted(below, 0.4999 * below[-1])]]
    spread = np.exp(data.counts @ np.log(np.hypot(data.places - origin, data.typical)) / data.total)
    unit, widths = min(spread, np.hypot(bump.widths[0], data.typical)), rungs(data.finest / 2, 4 * np.ptp(data.places))

    def build(shift: Array, size: Array) -> tuple[Array, Array, Array]:
        return unit * shift, widths, student_masses(widths, np.hypot(data.finest, unit * np.sinh(size)))

    return few_parameters(data, "peaked", build, np.array([[0, 0.1], [0, 0.4], [0, 1.0]]), origin=origin)


def _skewed(data: Observations, bump: Member, rival: float) -> Member:
    """Variance-gamma priors, which run from a gamma through a symmetric peak to the gamma's mirror image."""
    unit, origin = np.hypot(bump.widths[0], data.typical), bump.centres[0] * data.family.location
    middle = data.scale.place(bump.centres[0]) - origin

    def build(shift: Array, size: Array, lean: Array) -> tuple[Array, Array, Array]:
        scale, skew = unit * np.sinh(size), np.sin(lean)
        variances = np.cos(lean) ** 2 * _STRETCHES + (0.35 * skew * _STRETCHES) ** 2
        places = middle + unit * shift + scale * skew * np.sqrt(2) * (_STRETCHES - 1)
        return *data.bumps(places, np.hypot(data.finest, scale * np.sqrt(variances))), _CHANCES

    size = np.arcsinh(0.9 * bump.widths[0] / unit)
    starts = np.array([[0, size, lean] for lean in (-1.2, -0.4, 0.4, 1.2)])
    return few_parameters(data, "skewed", build, starts, origin=origin, rival=rival)
