"""The prior on the variances, whose scale may follow the degrees of freedom: larger groups have smaller errors."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.special import digamma, polygamma

from pyrebayes import engine
from pyrebayes.arrays import Array
from pyrebayes.engine.continuous import observations
from pyrebayes.families.gamma import ScaledChiSquare
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.shrinkage.likelihood import EstimatedEffect
from pyrebayes.shrinkage.noise import KNOWN_DF
from pyrebayes.shrinkage.subsampling import derived

#: The chi-square that a variance of 1 / size must gain over a constant one, and that each fitted slope must. These are
#: the squares of 2 and 3 standard errors.
_PLAIN_PRICE, _PRICE = 4.0, 9.0
#: The line is fitted on about this many rows at most, which place each of its nine points to about 0.01.
_SOME = 1 << 17


def log_variances(squares: Array, df: Array) -> tuple[Array, Array]:
    """Unbiased estimates of the log variances from mean squares, and their sampling variances."""
    distinct, slot = np.unique(df / 2, return_inverse=True)
    return np.log(squares) - (digamma(distinct) - np.log(distinct))[slot], polygamma(1, distinct)[slot]


def _by_size(se: Array, df: Array, counts: Array) -> tuple[Array, ...]:
    """The points of a broken line that takes log(df + 1) to the log variance's shift, or none if it is level."""
    sizes = np.log1p(df)
    if counts.sum() < 6 or np.ptp(sizes) == 0:
        return ()
    logs, noise = log_variances(se**2, df)
    # Constant rows, whose errors are only rounding, would otherwise set the line.
    middle = np.median(logs)
    reach = 8 * np.sqrt(noise + (1.5 * np.median(np.abs(logs - middle))) ** 2) + np.ptp(sizes)
    usual = np.abs(logs - middle) < reach
    sizes, logs, noise, counts = (each[usual] for each in (sizes, logs, noise, counts))
    if np.ptp(sizes) == 0:
        return ()

    def line(pieces: int, weights: Array) -> tuple[Array, Array]:
        knots = np.unique(np.quantile(sizes, np.linspace(0, 1, pieces + 1), method="nearest"))
        basis = np.column_stack([np.interp(sizes, knots, each) for each in np.eye(knots.size)])
        return knots, np.linalg.lstsq((basis.T * weights) @ basis, (weights * logs) @ basis)[0]

    off = logs - np.interp(sizes, *line(1, counts / (noise + 1)))
    weights = counts / (noise + max(np.average(off**2 - noise, weights=counts / (noise + 1) ** 2), 0.01))
    ends = np.array([sizes.min(), sizes.max()])
    fitted = [line(pieces, weights) for pieces in (1, 2, 4, 8)]
    offers = [(0.0, (ends, 0 * ends)), (_PLAIN_PRICE, (ends, -ends))]
    offers += [(_PRICE * (each[0].size - 1), each) for each in fitted]

    def loss(points: tuple[Array, Array]) -> float:
        off = logs - np.interp(sizes, *points)
        return float(weights @ (off - np.average(off, weights=weights)) ** 2)

    knots, shifts = min(offers, key=lambda offer: offer[0] + loss(offer[1]))[1]
    if not shifts.any():
        return ()
    # Beyond the sizes that were seen, the overall slope goes on, but no more steeply than 1 / size.
    slope, far = np.clip((shifts[-1] - shifts[0]) / np.ptp(knots), -1, 0), np.log(KNOWN_DF)
    shifts = np.r_[shifts[0] - far * slope, shifts, shifts[-1] + far * slope] - shifts.mean()
    return np.r_[knots[0] - far, knots, knots[-1] + far], shifts


def with_variances(family: EstimatedEffect, source: Indexed) -> EstimatedEffect:
    """The likelihood with a prior fitted to the variances, if they were estimated and it has none."""
    if family.variances or not family.estimated:
        return family
    least, most = source.ranges.get("df") or (source.shared["df"],) * 2
    if least > KNOWN_DF or (most > KNOWN_DF and not source.fold(lambda rows: (rows["df"] <= KNOWN_DF).any(), max)):
        return family
    if least < most:
        rows = source.some(_SOME)
        rows = rows.take(rows["df"] <= KNOWN_DF)
        counts = rows.mass * (observations(source) / source.counted)
        family = dataclasses.replace(
            family, by_size=_by_size(np.broadcast_to(rows["se"], len(rows)), rows["df"], counts)
        )

    def columns(rows: Rows) -> list[Array]:
        return [np.where(rows["df"] <= KNOWN_DF, (rows["se"] / family.unit(rows["df"])) ** 2, np.nan), rows["df"]]

    variances = derived(source, ScaledChiSquare(), columns)
    prior = engine.estimate_on(ScaledChiSquare(), variances, 300, Options(prior="auto")).posterior.prior
    return dataclasses.replace(family, variances=(prior.centres, prior.masses, prior.widths))
