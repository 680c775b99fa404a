"""An average of the other classes and their relatives, weighted by held-out likelihood."""

from __future__ import annotations

import functools
import itertools
import operator

import numpy as np

from pyrebayes.native.threads import ordered_map
from pyrebayes.prior_classes import peaked, with_nulls
from pyrebayes.prior_classes.averaging import Entry, FittedPrior, average
from pyrebayes.prior_classes.descent import Rivals, descend
from pyrebayes.prior_classes.kinds import smooth
from pyrebayes.prior_classes.kinds.conjugate import best_bump
from pyrebayes.prior_classes.members import HOPELESS
from pyrebayes.prior_classes.observations import Observations


def fit(data: Observations) -> FittedPrior:
    """The average G = sum_k w_k G_k of conjugate, smooth and single-peaked priors, with and without an atom at 0.

    Each G_k is fitted by maximum likelihood, and `average` gives the weights, from leave-one-out likelihood. This is
    the pseudo-Bayesian model averaging of Yao and others, with tempered weights.

    References
    ----------
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian predictive
    distributions. Bayesian Analysis 13, 917-1007.
    """
    bump = best_bump(data, data.finest)
    is_cut = data.family.log_seen(bump.centres, bump.widths) is not None
    may_be_null = is_cut or (data.family.signed and data.total > 1 and (np.abs(data.estimates) < 3 * data.errors).any())
    has_zeros = data.family.zero_rates and data.total > 1 and with_nulls.has_many_zeros(data, bump)
    nulls = (
        with_nulls.entries if may_be_null else functools.partial(with_nulls.of_rates, bump=bump) if has_zeros else None
    )
    # With few rows the time goes to Python, which threads cannot share. Other solvers' libraries may not allow them.
    each = (
        ordered_map if len(data.rows) > 1000 and data.settings.solver == "auto" and not data.settings.verbose else map
    )
    groups = [
        lambda: (peaked.entries(data, bump), [smooth.ladder(data, bump)]),
        lambda: nulls(data) if nulls else ([], []),
    ]
    (plain, ladders), (with_null, more) = each(operator.call, groups)
    entries = [Entry(1.0, bump), *plain, *with_null]
    # Narrow bumps can stand in for rates that are plainly 0, but at a cost that the null's own ladder shows up.
    if has_zeros and more and with_null[0].member.score > max(e.member.score for e in plain) + HOPELESS:
        entries += descend(data, more.pop(), Rivals(data, entries))
    rungs = each(functools.partial(descend, data, rivals=Rivals(data, entries)), ladders + more)
    return average(data, list(itertools.chain(entries, *rungs)), "auto")
