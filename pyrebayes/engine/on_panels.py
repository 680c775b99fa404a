"""``compress="auto"`` where rows share their known parameters, or fall into a few groups that do."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Mask, matrix_fits
from pyrebayes.certificate import Certificate, gap_from
from pyrebayes.certificate.cover import MOST_GROUPS, Cover, Group
from pyrebayes.engine.problem import Design, Outcome, Problem
from pyrebayes.engine.stored import origin_for
from pyrebayes.quadrature.panels import scan
from pyrebayes.quadrature.table import tabulate
from pyrebayes.solvers.base import gradient
from pyrebayes.streams.stores import Stored

_MOST_ROUNDS = 16
#: `logLik` comes from the rule if it is this close, and otherwise from the data when asked for.
_LOG_LIKELIHOOD_ERROR = 1e-3


class Verdict(NamedTuple):
    certificate: Certificate
    #: For each group, the panels to split; None if splitting would not help.
    rough: list[Mask] | None


def _known_values(problem: Problem) -> list[dict[str, float]] | None:
    names = list(problem.source.ranges)[1:]
    if not names:
        return [{}]
    table = tabulate(problem.source, MOST_GROUPS, names)
    return None if table is None else [{n: float(table[n][i]) for n in names} for i in range(len(table))]


def first_width(max_gap: float, size: float) -> float:
    """In kernel widths. The error per observation goes as the 8th power of it; this is usually fine at once."""
    return min(0.5, 0.3 * (1e8 * max_gap / size) ** (1 / 8))


def summarise(problem: Problem) -> Cover | None:
    """Scan the data, unless the family or the number of groups rules panels out."""
    source = problem.source
    if isinstance(source, Stored) and source.store is not None:
        if (cover := source.store.ready_cover(origin_for(problem))) is not None:
            return cover
        if source.has_many_groups:
            return None
    widths = first_width(problem.max_gap, source.size)
    groups = []
    for values in _known_values(problem) or []:
        known = {**source.shared, **values}
        lattice = problem.family.lattice(known)
        if lattice is None or not lattice.scaled(widths * 4.0**-_MOST_ROUNDS).resolves(*source.x_range):
            return None
        lattice = lattice.scaled(widths)
        groups.append(Group(known, lattice, scan(source, lattice, values)))
    return Cover(problem.family, groups, origin_for(problem)) if groups else None


def judge(problem: Problem, cover: Cover, design: Design, masses: Array) -> Verdict:
    """Certify masses from the cover, whose rule is in `design`, and say where it is too coarse to do so."""
    size = problem.source.size
    errors = cover.errors(problem.grid - cover.origin, masses)
    on_rule = gradient(design.matrix, design.rows.mass, masses)
    least, most = math.log(on_rule.max()), math.log((on_rule + errors.gradient).max())
    exact = size * errors.log_marginal <= _LOG_LIKELIHOOD_ERROR
    certificate = Certificate(gap_from(most, size), problem.log_likelihood(design, masses) if exact else None)
    # The rule may take half of max_gap, or a hundredth of a bound that is large anyway.
    budget = max(0.5 * problem.max_gap / size, 0.01 * least, 1e-13)
    if most - least <= budget:
        return Verdict(certificate, None)
    count = sum(np.count_nonzero(sizes) for sizes in errors.panels)
    rough = [sizes > 0.5 * budget / count for sizes in errors.panels]
    after = len(design.rows) + 12 * sum(int(marks.sum()) for marks in rough)
    return Verdict(certificate, rough if matrix_fits(4 * after, len(problem.grid)) else None)


def solve(problem: Problem, cover: Cover) -> Outcome:
    """Solve on the cover's rule, splitting panels until the answer is proved for the full data."""
    masses = None
    for round_ in range(_MOST_ROUNDS + 1):
        design = problem.design(cover.rule(), cover.origin)
        solution = problem.solve(design, masses)
        masses = solution.masses
        certificate, rough = judge(problem, cover, design, masses)
        if rough is None or round_ == _MOST_ROUNDS:
            break
        cover = cover.refined(problem.source, rough)
    return Outcome(design.rows.moved(cover.origin), solution, certificate)
