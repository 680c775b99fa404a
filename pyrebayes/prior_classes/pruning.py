"""Fewer components for nearly the same prior, since every row's posterior costs that many."""

from __future__ import annotations

import numpy as np

from pyrebayes import solvers
from pyrebayes.native import kernels
from pyrebayes.prior_classes.observations import Observations
from pyrebayes.priors.posterior import Posterior, RowPosteriors
from pyrebayes.priors.prior import Prior, mixture, tidy

#: Priors with few bumps are left alone, and with many a greater loss is accepted. These constants are all round
#: figures, which trade the time that posteriors take against closeness to the whole prior.
_FEW, _MANY = 12, 40
#: The weight of the prior's own density in the divergence, beside that of the rows' marginal densities.
_DENSITY_SHARE = 0.02
#: No row's posterior mean may move by more than this share of its posterior standard deviation.
_LEEWAY = 0.01


def pruned(data: Observations, prior: Prior) -> Prior:
    """The same atoms, and some of the bumps, reweighted to keep each row's marginal density and the prior's own.

    Rescale each column so that the gradient is 1 at the present masses. They are then the optimum of the usual
    problem, and the active-set solver, stopped early, comes near it with few columns.
    """
    wide = prior.widths > 0
    if wide.sum() <= _FEW:
        return prior
    centres, widths, masses = prior.centres[wide], prior.widths[wide], prior.masses[wide]
    places = data.scale.place(centres)
    order = np.lexsort((places, widths))
    probes = data.scale.centre(np.clip(places + widths * np.c_[[-1.0, 1.0]], *data.scale.ends), widths).ravel()
    densities = np.ascontiguousarray(data.shape.log_pdf(probes[:, None], centres[order], widths[order]))
    kernels.scale_rows(densities)
    some = data.sketch or data
    matrix = np.vstack([some.marginals.scaled(centres[order], widths[order])[0], densities])
    weights = np.append(some.counts / data.total, _DENSITY_SHARE * np.tile(masses, 2) / (2 * masses.sum()))
    centres, widths, masses, weights = centres[order], widths[order], masses[order], weights / weights.sum()
    target = matrix @ masses
    usable = target > 1e-100
    matrix, weights = matrix[usable] / target[usable, None], weights[usable] / weights[usable].sum()
    costs = np.maximum(weights @ matrix, 1e-100)
    matrix /= costs
    found, bound = None, np.inf
    means, sds = Posterior(data.family, prior).evaluate(lambda each: np.c_[each.mean(), each.sd()], data.rows).T
    for tolerance in np.geomspace(1e-1, 1e-6, 11):
        if bound <= tolerance:  # the solver would stop where it is
            continue
        found, bound, _ = solvers.solve(matrix, weights, solvers.Settings("cnm", tolerance, tolerance), found)
        loss, used = -weights @ np.log(matrix @ found), found > 0
        if loss < min(2e-5, 0.01 / data.total) or (used.sum() >= _MANY and loss < 0.1 / data.total):
            new = (found / costs)[used]
            fewer = mixture(
                np.append(prior.centres[~wide], centres[used]),
                np.append(prior.masses[~wide], new * (masses.sum() / new.sum())),
                np.append(prior.widths[~wide], widths[used]),
                data.shape,
                prior.label,
            )
            # A lone row's density can be kept by a bump in the wrong place.
            if not (
                np.abs(Posterior(data.family, tidy(fewer)).evaluate(RowPosteriors.mean, data.rows) - means)
                > _LEEWAY * sds
            ).any():
                return fewer
    return prior
