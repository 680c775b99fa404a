"""The one place that joins inputs, family, quadrature, solver and certificate into a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array, Numbers
from pyrebayes.engine import cells, fixed, panels
from pyrebayes.engine.diagnostics import check_gap, check_grid
from pyrebayes.engine.problem import Outcome, Problem
from pyrebayes.engine.reading import read
from pyrebayes.families.base import Family
from pyrebayes.families.likelihood import require_matrix_room
from pyrebayes.inputs import grids
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.source import Source
from pyrebayes.quadrature.rule import Rule
from pyrebayes.quadrature.table import tabulate
from pyrebayes.results.fit import Estimate, Fit

__all__ = ["estimate", "estimate_on", "fit", "grid_for", "read"]

#: With no more distinct rows than this, a rule would be no smaller than the table.
SMALL_TABLE = 400
#: Counts stay exact up to this many distinct rows, since their other rules need passes to be proved.
COUNT_TABLE = 3000


def fit(
    model: str,
    family: Family,
    columns: Mapping[str, Numbers],
    v: Numbers,
    weights: Numbers,
    keywords: Mapping[str, Any],
) -> Fit:
    """Everything that a one-parameter model does, from the user's arguments to its result."""
    options = Options.parse(keywords)
    source = read(family, columns, weights, options)
    return Fit(model, estimate_on(family, source, v, options))


def estimate_on(family: Family, source: Source, v: Numbers, options: Options) -> Estimate:
    """`estimate` for a grid argument: a count or the points."""
    return estimate(family, source, grid_for(family, source, v), options)


def grid_for(family: Family, source: Source, v: Numbers, name: str = "v") -> Array:
    return grids.resolve(v, name, lambda count: family.default_grid(*source.extent, count), family.parameter)


def estimate(family: Family, source: Source, grid: Array, options: Options) -> Estimate:
    """Compress, solve and certify. A two-way grid is an m by 2 matrix."""
    problem = Problem(family, source, grid, options, solvers.Settings.of(options, source.size))
    solvers.method(problem.settings.solver)
    outcome = _solve(problem)
    status = outcome.solution.status(problem.settings)
    check_gap(problem, outcome)
    check_grid(problem, outcome.rows)
    points = family.to_points(outcome.rows)
    rule = Rule(points[0] if len(points) == 1 else np.column_stack(points), outcome.rows.mass)
    return Estimate(family, source, grid, outcome.solution.masses, rule, status, outcome.certificate)


def _solve(problem: Problem) -> Outcome:
    compress, source = problem.options.compress, problem.source
    if compress is None or (isinstance(compress, int) and compress >= source.n):
        require_matrix_room(source.n, problem.grid)
        return problem.solve_exactly(source.gather())
    if not isinstance(compress, str):
        outcome = fixed.solve(problem)
        if problem.options.max_gap is None or (outcome.certificate.gap or 0) <= problem.options.max_gap:
            return outcome
    table = tabulate(source, COUNT_TABLE if problem.family.discrete else SMALL_TABLE)
    if table is None:
        cover = panels.summarise(problem)
        if cover is not None:
            return panels.solve(problem, cover)
        if cells.applies(problem):
            return cells.solve(problem)
        table = tabulate(source)
    assert table is not None
    return problem.solve_exactly(table)
