"""Mixtures of conjugate bumps of one width, which is cross-validated: the smooth NPMLE."""

from __future__ import annotations

from pyrebayes.prior_classes.averaging import FittedPrior, alone, held_out_scores
from pyrebayes.prior_classes.descent import WidthLadder, descend
from pyrebayes.prior_classes.kinds.conjugate import best_bump
from pyrebayes.prior_classes.ladders import lattice
from pyrebayes.prior_classes.members import Member
from pyrebayes.prior_classes.observations import Observations

#: The widest bumps are taken whose held-out log-likelihood is this near the best. A round figure: bumps that are too
#: narrow give intervals that are too short, and ones that are too wide cost only a little error.
_NEAR_ENOUGH = 1.0


def fit(data: Observations) -> FittedPrior:
    """The density sum_j m_j g(t; c_j, w), where g is conjugate and the centres c_j lie on a lattice.

    For each width w on a ladder, the masses m_j maximise the likelihood. Leave-one-out likelihood chooses w.

    References
    ----------
    Kim, T. and Sen, B. (2026). Empirical Bayes estimation and inference via smooth nonparametric maximum likelihood.
    arXiv:2603.27843.
    """
    members = [entry.member for entry in descend(data, ladder(data, best_bump(data, data.finest)))]
    scores = held_out_scores(data, members) @ data.counts
    chosen = members[(scores >= scores.max() - _NEAR_ENOUGH).argmax()]
    return alone(data, chosen, f"smooth, of width {chosen.widths.min():.3g}")


def ladder(data: Observations, bump: Member) -> WidthLadder:
    """From about the width of the best single bump."""
    anchor = data.scale.place(bump.centres[0])
    return WidthLadder(bump.widths[0], "smooth", lambda width: lattice(data, width, anchor))
