"""From members to one prior.

The constants in this file are not derived from theory. They are round values that balance three scores on simulated
data: the posterior means' squared error, the cover of intervals, and the share of wrong signs.
``benchmarks/priors.py`` reports those scores, on priors that played no part in the choice.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pyrebayes.arrays import Array, Mask, block_rows
from pyrebayes.prior_classes.candidates import Claim
from pyrebayes.prior_classes.members import Member
from pyrebayes.prior_classes.observations import Observations
from pyrebayes.prior_classes.pruning import pruned
from pyrebayes.priors.prior import Prior, mixture, tidy

#: Each row's held-out density has this share of the members' mean, so that one far row cannot decide the weights. More
#: would hide real differences in the members' tails.
_FLOOR = 0.02
#: Weights go as this power of held-out likelihood. At 1 they follow the noise in the scores, and at 0 they ignore the
#: rows.
_POWER = 0.75
#: The log weight that each parameter costs, so that the simpler of two equal fits is preferred. It is well under
#: Akaike's 1, since held-out likelihood has already charged for the parameters.
_PRICE = 0.3
#: Rows can hardly tell a null from a narrow peak. Leaving out the null spoils signs, and leaving out the peak
#: spoils intervals, so the log odds between members with a null and members without are scaled by this.
_NULL_TEMPER = 0.45
#: Members with less than this share of the greatest weight are left out, since each adds to every posterior's cost.
_NEGLIGIBLE = 0.01


class Entry(NamedTuple):
    #: Before the rows are seen.
    weight: float
    member: Member
    #: Whether its first component is an atom at 0.
    has_null: bool = False


class FittedPrior(NamedTuple):
    prior: Prior
    #: The log-likelihood of the observations, each under the fit to the others.
    held_out: float
    #: The greatest `Member.bound` among those that the prior is made of, and what it takes to check them.
    bound: float
    claims: list[Claim]


def held_out_scores(data: Observations, members: Sequence[Member], weights: Array | None = None) -> Array:
    """The log held-out densities, a row for each member."""
    logs = np.array([member.held_out for member in members])
    top = logs.max(axis=0)
    densities = np.exp(logs - top)
    return np.log((1 - _FLOOR) * densities + _FLOOR * np.average(densities, axis=0, weights=weights)) + top


def alone(
    data: Observations, member: Member, label: str, spare: float | None = None, about: float | None = None
) -> FittedPrior:
    """One member, with some `spare` mass on wide components. Unless that is given, it is `_loosened` too."""
    prior = tidy(mixture(member.centres, member.masses, member.widths, data.shape, label))
    prior = _loosened(data, prior) if spare is None else prior
    return _finished(data, prior, member.held_out, [member], spare, about)


def _log_sum(logs: Array) -> Array:
    """Down each column. SciPy's own would add a tenth to the time of a small fit."""
    top = logs.max(axis=0)
    return np.log(np.exp(logs - top).sum(axis=0)) + top


def _balanced(log_weights: Array, has_null: Mask, nulls: Array, total: float) -> Array:
    """Temper the odds of a null. `nulls` are the masses at 0 of the members that have one."""
    if has_null.all() or not has_null.any():
        return log_weights
    with_null = _log_sum(log_weights[has_null])
    log_odds = with_null - _log_sum(log_weights[~has_null])
    share = nulls[has_null] @ np.exp(log_weights[has_null] - with_null)
    # A handful of rows cannot show a null. With very many, a tall peak just at 0 would be a coincidence.
    lean = 0.25 - math.log1p(4 / total) + 0.8 * share * math.log(max(total / 100, 1))
    return log_weights + np.multiply.outer(has_null, (_NULL_TEMPER - 1) * log_odds + lean)


def is_negligible(entries: Sequence[Entry], total: float) -> bool:
    """Whether the last entry would get no weight in an `average` of them all."""
    logs = np.array([math.log(weight) - _PRICE * m.size + _POWER * m.score for weight, m, _ in entries])
    nulls, has_null = np.array([e.member.masses[0] for e in entries]), np.array([e.has_null for e in entries])
    logs = _balanced(logs, has_null, nulls, total)
    return bool(logs[-1] < logs.max() + math.log(_NEGLIGIBLE))


def average(data: Observations, entries: Sequence[Entry], name: str) -> FittedPrior:
    """The members' weighted average.

    A member's log weight is log(its weight in the entry) + _POWER * (held-out log-likelihood) - _PRICE * (parameters),
    before `_balanced` tempers the odds of a null. A member with few parameters whose fit did not converge is left out.
    """
    settled = [entry for entry in entries if entry.member.settled]
    members = [entry.member for entry in settled]
    before, has_null = np.array([e.weight for e in settled]), np.array([e.has_null for e in settled])
    nulls = np.array([member.masses[0] for member in members])
    scores = held_out_scores(data, members, before)
    relative = _POWER * (scores - scores.max(axis=0))
    log_weights = np.log(before) - _PRICE * np.array([member.size for member in members]) + relative @ data.counts
    # An observation does not vote on the weights that it is scored with.
    votes = _balanced(log_weights[:, None] - relative * np.minimum(data.counts, 1), has_null, nulls, data.total)
    held_out = _log_sum(votes + [member.held_out for member in members]) - _log_sum(votes)
    weights = softmax(_balanced(log_weights, has_null, nulls, data.total))
    weights = np.maximum(weights - _NEGLIGIBLE * weights.max(), 0)
    kept = [(weight, member) for weight, member in zip(weights / weights.sum(), members, strict=True) if weight]
    shares: dict[str, float] = collections.defaultdict(float)
    for weight, member in kept:
        shares[member.label] += weight
    main = sorted(shares, key=lambda label: -shares[label])[:3]
    label = f"{name} ({', '.join(f'{shares[label]:.0%} {label}' for label in main)})"
    centres, widths, masses = np.hstack([[m.centres, m.widths, weight * m.masses] for weight, m in kept])
    prior = _loosened(data, pruned(data, tidy(mixture(centres, masses, widths, data.shape, label))))
    return _finished(data, prior, held_out, [member for _, member in kept], None, None)


def _loosened(data: Observations, prior: Prior) -> Prior:
    """Widen each bump by the standard error of its centre, or a row with a bump to itself gets too short an interval.

    Among c like rows, the pull towards their centre falls by the factor 1 - 1 / c, as if that had a flat prior.
    """
    widths, places, wide = prior.widths.copy(), data.scale.place(prior.centres), np.flatnonzero(prior.widths)
    step = block_rows(4 * len(data.rows))
    for at in (wide[first : first + step] for first in range(0, wide.size, step)):
        own = widths[at, None]
        seen = 1 / (1 + np.minimum(data.errors / own, 1e150) ** 2)
        logs = np.minimum(np.abs(data.places - places[at, None]) / own, 1e150) ** 2 * (-0.25 * seen)
        precisions = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -345)) * seen
        total = precisions @ data.counts
        rows = total**2 / (precisions**2 @ data.counts)
        added = np.nan_to_num(1 / (total * np.maximum(1 - 1 / rows, 0.05)), posinf=0.0)
        widths[at] = np.maximum(widths[at], np.minimum(widths[at] * np.sqrt(0.9 + added), data.scale.widest))
    return tidy(mixture(prior.centres, prior.masses, widths, data.shape, prior.label))


def _finished(
    data: Observations, prior: Prior, held_out: Array, members: list[Member], spare: float | None, about: float | None
) -> FittedPrior:
    """Add four wide components of tiny mass, so that a new row far outside the prior is not shrunk into it."""
    spare = 0.25 / (data.total + 1) if spare is None else spare
    if spare:
        places, steps = data.scale.place(prior.centres), np.arange(4.0)
        middle = places[0] + prior.masses @ (places - places[0]) if about is None else about
        spread = np.hypot.reduce(np.sqrt(prior.masses) * np.hypot(places - middle, prior.widths))
        widths = 3 * np.hypot(spread, data.finest) * 6**steps
        # An inverse gamma cannot be that wide, and its short tail is the lower one.
        centres, widths = data.bumps(middle - np.clip(widths - data.scale.widest, 0, 4 * steps), widths)
        masses = np.append((1 - spare) * prior.masses, spare * softmax(-9 * steps))
        centres, widths = np.append(prior.centres, centres), np.append(prior.widths, widths)
        prior = tidy(mixture(centres, masses, widths, data.shape, prior.label))
    bound, claims = max(each.bound for each in members), [each.claim() for each in members if each.claim]
    return FittedPrior(prior, float(data.counts @ held_out), bound, claims)
