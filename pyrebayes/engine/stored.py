"""Solving on a summary that was built before the grid was known, and certifying the answer for the data."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from pyrebayes.arrays import Array
from pyrebayes.certificate import Certificate, gap_from
from pyrebayes.certificate.cells import Slack
from pyrebayes.certificate.cover import Cover
from pyrebayes.engine.problem import Design, Outcome, Problem
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Source
from pyrebayes.solvers.base import gradient


class Store(Protocol):
    """Weighted rows that stand in for the counting rows. Rows and grids are measured from `origin`."""

    def rule(self, origin: float = 0.0) -> Rows: ...

    def ready_cover(self, origin: float) -> Cover | None:
        """The store as panels that can be refined, if it is that."""

    def slack(self, grid: Array, masses: Array, origin: float) -> Slack: ...


class Stored(Source):
    """A source that was summarised as it was checked. `store` is None if the family allows no summary."""

    store: Store | None = None
    #: The known parameters take too many values for panels, or the family has none.
    has_many_groups = False


class Cost(NamedTuple):
    """How much of `gap` is the summary's doing, and how far off `logLik` can be."""

    gap: float
    log_likelihood: float


def design_of(problem: Problem, store: Store) -> Design:
    origin = origin_for(problem)
    return problem.design(problem.source.conform(store.rule(origin)), origin)


def origin_for(problem: Problem) -> float:
    """Where to measure from, so that data far from 0 does not round the nodes.

    All values are then within a factor of two of the origin, so subtracting it is exact.
    """
    if not problem.family.location:
        return 0.0
    low, high = problem.source.x_range
    low, high = min(low, problem.grid.min()), max(high, problem.grid.max())
    return float(low) if abs(low) > 4 * (high - low) else 0.0


def moved(rows: Rows, by: float) -> Rows:
    """The rows with a number added to their response."""
    return Rows({**rows.columns, next(iter(rows.columns)): rows.x + by}, rows.weights)


def certify(problem: Problem, store: Store, design: Design, masses: Array) -> tuple[Certificate, Cost]:
    """The full data's certificate, from the store's own rule in `design`."""
    size, origin = problem.source.size, origin_for(problem)
    slack = store.slack(problem.grid - origin, masses, origin)
    on_rule = gradient(design.matrix, design.rows.mass, masses)
    least, most = math.log(on_rule.max()), math.log((on_rule + slack.gradient).max()) + slack.gain
    gap = math.inf if math.isnan(most) else gap_from(most, size)
    cost = Cost(size * (most - least) if math.isfinite(gap) else gap, size * slack.log_marginal)
    return Certificate(gap, problem.log_likelihood(design, masses)), cost


def solve(problem: Problem, store: Store) -> tuple[Outcome, Cost]:
    design = design_of(problem, store)
    solution = problem.solve(design)
    certificate, cost = certify(problem, store, design, solution.masses)
    return Outcome(moved(design.rows, origin_for(problem)), solution, certificate), cost
