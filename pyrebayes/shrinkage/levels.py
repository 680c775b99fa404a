"""A covariate with many categories, whose effects are random: normal about 0, with a fitted variance.

Each row gives its category a Gaussian message, and a row's prior is centred on what the *other* rows say. So the
likelihood is a held-out one, and the cost is linear in the rows whatever the number of categories. For a normal prior
and normal errors, the answers are the best linear unbiased predictions.

References
----------
Minka, T. (2001). Expectation propagation for approximate Bayesian inference. Uncertainty in Artificial Intelligence 17.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.shrinkage.regression import CAPS, HURDLE, WorkingModel, diagonal_evidence

#: A round cap on the rounds, and the share of a message that each replaces. A whole one can oscillate.
_MOST_ROUNDS, _DAMPING = 40, 0.7
#: The rows that a category needs to show its spread or share of nulls beside its centre. A round figure.
_ENOUGH = 10


class Levels(NamedTuple):
    #: For each covariate: the categories' means and then their variances, a row for each role.
    effects: list[Array]
    #: For each covariate: the effects' prior standard deviation in each role, which is 0 where it has none.
    sds: list[Array]
    #: For each covariate: what leaving each row out adds to the three roles, and to the centre's variance.
    left_out: list[Array]
    #: What was added to each role's constant.
    shifts: Array
    model: WorkingModel
    #: The held-out log-likelihood, and what the categories add to it.
    height: float
    gain: float


@np.errstate(all="ignore")
def fit_levels(
    model: WorkingModel, start: Array, codes: Sequence[tuple[Index, int, bool]], roles: Sequence[int]
) -> Levels:
    """`start` has each row's fitted roles. A covariate is its rows' codes, their number, and if it is kept."""
    units, counts = np.array([[model.unit], [1.0], [1.0]]), model.counts
    start, shifts, own = (start - np.log(units[[1, 0, 2]])) / units, np.zeros((3, 1)), np.minimum(counts, 1)
    effects, sds = [np.zeros((2, 3, size)) for _, size, _ in codes], np.zeros((len(codes), 3))
    # For each covariate and role: the messages' precisions and weighted means, and the cavities' means and variances.
    state: dict[tuple[int, int], list[Array]] = {}
    last = first = model.at(start)[0]
    for round_ in range(_MOST_ROUNDS + 1):
        fitted, model.blur = start + shifts, np.zeros(counts.size)
        for (_, role), (*_, mean, variance) in state.items():
            fitted[role] += mean
            model.blur += variance * (role == 0)
        height, pulls, chances = model.at(fitted)
        if round_ == _MOST_ROUNDS or (round_ > 7 and abs(height - last) < 0.1 + 2e-5 * counts.sum()):
            break
        last, information = height, model.information(fitted, pulls)[0] ** 2
        for role in (role for role in (1, 2) if role == 1 or model.anchored):
            step = np.clip(0.8 * (counts @ pulls[role]) / (counts @ information[role] + 0.1), -1, 1)
            shifts[role] += step
            pulls[role] -= step * information[role]  # or the categories would take the same step, and overshoot
        model.reweigh(chances)
        at = round_ % len(codes)  # one covariate at a time, since two can explain the same thing
        code, size, kept = codes[at]
        for role in roles if round_ > 3 else roles[:1]:  # the spreads mean little until the centres have settled
            before = state.get((at, role))
            mean, variance = before[2:] if before else np.zeros((2, 1))
            h = np.maximum(information[role], 1e-300)
            precision = h / np.maximum(1 - h * variance * (role == 0), 0.05)
            messages = [precision, precision * (mean + pulls[role] / h)]
            if role and (at, 0) in state:  # about a fitted centre, the residuals of a few rows mirror each other
                messages = [each * (np.bincount(code)[code] >= _ENOUGH) for each in messages]
            if before:
                messages = [old + _DAMPING * (new - old) for old, new in zip(before, messages, strict=False)]
            precisions, sums = (np.asarray(np.bincount(code, counts * each, size), np.float64) for each in messages)
            gain, sd = diagonal_evidence(sums, precisions, CAPS[role])
            if not sd or not (gain > HURDLE * (0.6 if before else 2) or (kept and role == roles[0])):
                state.pop((at, role), None)
                effects[at][:, role], sd = 0.0, 0.0
            if role == 0:  # the constant takes the categories' mean
                discount = 1 / (1 + sd**2 * precisions)
                shifts[0] += (move := discount @ sums / (discount @ precisions))
                messages[1], sums = messages[1] - move * messages[0], sums - move * precisions
            if sd:
                sds[at, role] = sd
                effects[at][:, role] = np.array([sums, np.ones(size)]) / (precisions + sd**-2)
                variance = 1 / (np.maximum(precisions[code] - own * messages[0], 0) + sd**-2)
                state[at, role] = [*messages, (sums[code] - own * messages[1]) * variance, variance]
    for at, role in [key for key in state if key[1] != roles[0]]:
        # The messages of these roles are far from normal, so the held-out likelihood has the last word.
        without = fitted - np.eye(3)[:, [role]] * state[at, role][2]
        if (lower := model.at(without)[0]) > height - 2 * HURDLE:
            del state[at, role]
            fitted, height, effects[at][:, role] = without, lower, 0.0
    left_out = np.zeros((len(codes), 4, counts.size))
    for (at, role), (*_, mean, variance) in state.items():
        means, variances = effects[at][:, role, codes[at][0]]
        left_out[at, role] += (mean - means) * units[role]
        left_out[at, 3] += (variance - variances) * model.unit**2 * (role == 0)
    effects = [each * np.array([units, units**2]) for each in effects]
    sds *= units.T * np.array([each[1].any(axis=1) for each in effects])
    return Levels(effects, list(sds), list(left_out), (shifts * units).ravel(), model, height, height - first)
