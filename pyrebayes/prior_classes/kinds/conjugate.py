"""One normal, gamma, beta or inverse gamma, by maximum likelihood."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.prior_classes.averaging import FittedPrior, alone
from pyrebayes.prior_classes.ladders import rungs
from pyrebayes.prior_classes.members import Member, few_parameters
from pyrebayes.prior_classes.observations import Observations
from pyrebayes.priors.integration import log_marginals


def fit(data: Observations) -> FittedPrior:
    """The conjugate density g whose centre c and width w maximise sum_i log integral p(x_i | t) g(t; c, w) dt.

    For normal means, its Bayes' rule is James and Stein's linear shrinkage. For variances, the model is limma's.

    References
    ----------
    Efron, B. and Morris, C. (1973). Stein's estimation rule and its competitors: an empirical Bayes approach. Journal
    of the American Statistical Association 68, 117-130.

    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
    experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
    """
    return alone(data, best_bump(data), "conjugate", spare=0.0)


def _start(data: Observations, least: float) -> tuple[float, float]:
    """The best of a ladder of widths, each with a rough centre. With unequal errors there can be several peaks."""
    low = 1.2 * least or min(data.finest, data.errors.min()) / 2
    widths = rungs(low, np.ptp(data.places), 2.0)
    # Counts pool on their own scale, which keeps the centre off the ends.
    values = data.estimates if data.family.discrete else data.places
    centres = np.array([data.pool(values, width)[0] for width in widths])
    centres = centres if data.family.discrete else data.scale.centre(centres, widths)
    best = np.nanargmax(data.marginals.of_priors(centres[:, None], widths[:, None], np.ones(1)) @ data.counts)
    return centres[best], widths[best]


def best_bump(data: Observations, least: float = 0.0) -> Member:
    """The conjugate prior of greatest likelihood whose width is `least` or more.

    With `least` 0, it is an atom if the rows vary less than their errors allow.
    """
    label, shape, one = "conjugate", data.shape, np.ones(1)
    mean, error = data.pool(data.estimates)
    if data.alike:  # the likelihood peaks at an atom, which would claim to know their common value exactly
        bump = data.bumps(data.scale.place(mean * one), max(least, error if data.total > 1 else data.finest))
        logs = log_marginals(data.family, data.rows, *bump)[:, 0]
        return Member(label, *bump, one, logs, data.sum(logs), data.sum(logs))
    centre, first = _start(data, least)
    unit, room = data.pool(data.places, first)[1] * math.sqrt(data.total), data.scale.room(data.scale.place(centre))
    stride, knee = unit / max(unit, room) if room < math.inf else unit, min(unit, room)
    origin = centre if data.family.location else 0.0

    def build(shift: Array, spread: Array) -> tuple[Array, Array, Array]:
        centres = shape.from_line(shape.to_line(one * (centre - origin)) + stride * shift)[0]
        # The likelihood is even in `spread`, so the least width is a peak like any other.
        return centres, np.hypot(least, knee * np.sinh(spread)), one

    start = np.array([[0.0, math.asinh(math.sqrt(1 - (least / first) ** 2) * first / knee)]])
    found = few_parameters(data, label, build, start, origin=origin)
    if least:
        return found
    logs = log_marginals(data.family, data.rows, np.append(found.centres, mean), np.append(found.widths, 0.0))
    if data.counts @ (logs[:, 0] - logs[:, 1]) > 1e-13 * data.total:
        return found
    return dataclasses.replace(found, centres=mean * one, widths=0 * one)
