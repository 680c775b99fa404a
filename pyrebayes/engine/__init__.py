"""The one place that joins inputs, family, quadrature, solver and certificate into an `Estimate`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyrebayes import native, solvers
from pyrebayes.arrays import Array, Numbers
from pyrebayes.certificate.cover import Cover
from pyrebayes.engine import gridless, on_cells, on_panels, on_rule, regrid
from pyrebayes.engine.diagnostics import check_gap, check_open_end, check_order
from pyrebayes.engine.estimate import Estimate
from pyrebayes.engine.problem import Outcome, Problem
from pyrebayes.engine.reading import COUNT_TABLE, SMALL_TABLE, read, table_limit
from pyrebayes.families.base import Family
from pyrebayes.families.likelihood import require_matrix_room
from pyrebayes.inputs import grids
from pyrebayes.inputs.grids import Span
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Source
from pyrebayes.quadrature.rule import Rule
from pyrebayes.quadrature.table import tabulate

__all__ = [
    "COUNT_TABLE",
    "SMALL_TABLE",
    "check_axis",
    "conclude",
    "estimate_on",
    "finish",
    "fit",
    "grid_for",
    "on_grid",
    "on_sound_grid",
    "pose",
    "read",
]


def fit(
    family: Family, columns: Mapping[str, Numbers], v: Numbers, weights: Numbers, keywords: Mapping[str, Any]
) -> Estimate:
    """Everything that a one-parameter model does, from the user's arguments to what was found."""
    options = Options.parse(keywords, any_prior=True)
    return estimate_on(family, read(family, columns, weights, options.na_rm, options=options), v, options)


def estimate_on(family: Family, source: Source, v: Numbers, options: Options, span: Span | None = None) -> Estimate:
    """The fit for a grid argument: a count, the points, or "auto" for no grid. `span` is as in `on_sound_grid`."""
    if not options.npmle:
        from pyrebayes.engine import continuous

        return continuous.estimate(family, source, v, options)
    if not isinstance(v, str):
        return finish(*on_sound_grid(family, source, v, options, span=span))
    if v != "auto":
        raise ValueError(f'v must be a number of grid points, the points themselves, or "auto", not {v!r:.60}')
    if family.smoothness is None or type(family).spread is Family.spread:
        raise ValueError('this model needs a grid: v="auto" is for likelihoods that are smooth in the parameter')
    problem = pose(family, source, np.array(family.atom_range(*source.extent)), options)
    if problem.settings.solver not in ("auto", "cnm"):
        raise ValueError(f'v="auto" moves the atoms by Newton steps of its own; solver="{options.solver}" needs a grid')
    atoms, outcome = _solve_gridless(problem)
    check_gap(problem, outcome)
    check_open_end(problem, atoms, outcome.solution.masses)
    return conclude(problem, atoms, outcome, free=True)


def grid_for(family: Family, source: Source, v: Numbers, name: str = "v", span: Span | None = None) -> Array:
    span = span or source.extent
    return grids.resolve(v, name, lambda count: family.default_grid(*span, count), family.parameter)


def on_sound_grid(
    family: Family,
    source: Source,
    v: Numbers,
    options: Options,
    *,
    span: Span | None = None,
    name: str | None = "v",
    solve: regrid.Solve | None = None,
    filled: bool = False,
) -> tuple[Problem, Outcome]:
    """Solve for a count or for points, and judge the grid as `regrid.settle` does.

    A default grid is first laid over `span`, which is that of the rows' estimates unless it is given.
    `filled` is as in `regrid.Default`.
    """
    problem = pose(family, source, grid_for(family, source, v, name or "v", span), options)
    default = regrid.Default(grids.point_count(v, "v"), span or source.extent, filled) if np.ndim(v) == 0 else None
    check_order(problem)
    return regrid.settle(problem, solve or _solve, default, name)


def on_grid(family: Family, source: Source, grid: Array, options: Options) -> Estimate:
    """Compress, solve and certify, taking the grid as it is. A two-way grid is an m by 2 matrix."""
    problem = pose(family, source, grid, options)
    return finish(problem, _solve(problem))


def check_axis(family: Family, source: Source, points: Array, name: str) -> None:
    """Judge one axis of a two-way grid by the one-way fit that bears on it."""
    regrid.check_axis(pose(family, source, points, Options()), _solve, name)


def finish(problem: Problem, outcome: Outcome) -> Estimate:
    check_gap(problem, outcome)
    return conclude(problem, problem.grid, outcome)


def pose(family: Family, source: Source, grid: Array, options: Options) -> Problem:
    if isinstance(options.compress, int) and options.compress >= source.n:
        options = dataclasses.replace(options, compress=None)
    problem = Problem(family, source, grid, options, solvers.Settings.of(options, source.size))
    solvers.method(problem.settings.solver)
    native.warn_if_slow(source.n, len(grid))
    return problem


def conclude(problem: Problem, grid: Array, outcome: Outcome, free: bool = False) -> Estimate:
    """Warn of the solver, and pack up. `free` says that the grid is the atoms of a fit with none."""
    status = outcome.solution.status(problem.settings)
    rows = problem.source.conform(outcome.rows)
    with np.errstate(over="ignore"):
        points = problem.family.to_points(rows)
    rule = Rule(points[0] if len(points) == 1 else np.column_stack(points), outcome.rows.mass)
    masses = outcome.solution.masses
    found = problem.family, problem.source, grid, masses, rule, status, outcome.certificate
    return Estimate(*found, gridless=free, rows=rows, by_default=problem.options.prior is None)


def _summarise(problem: Problem) -> Rows | Cover | None:
    """What "auto" solves on: the distinct rows, panels, or (None) cells."""
    table = tabulate(problem.source, table_limit(problem.family))
    if table is not None:
        return table
    cover = on_panels.summarise(problem)
    return cover if cover is not None or on_cells.applies(problem) else tabulate(problem.source)


def _good_enough(problem: Problem, outcome: Outcome) -> bool:
    """A rule of the user's choosing stands, unless `max_gap` overrules it."""
    return problem.options.max_gap is None or (outcome.certificate.gap or 0) <= problem.options.max_gap


def _solve(problem: Problem) -> Outcome:
    if problem.options.compress is None:
        require_matrix_room(problem.source.n, problem.grid)
        return problem.solve_exactly(problem.source.gather())
    if not isinstance(problem.options.compress, str) and _good_enough(problem, outcome := on_rule.solve(problem)):
        return outcome
    summary = _summarise(problem)
    if isinstance(summary, Rows):
        return problem.solve_exactly(summary)
    return on_cells.solve(problem) if summary is None else on_panels.solve(problem, summary)


def _solve_gridless(problem: Problem) -> tuple[Array, Outcome]:
    """The atoms and their outcome. The problem's grid holds the two ends of their range."""
    if problem.grid[0] == problem.grid[1]:
        on_point = _solve(dataclasses.replace(problem, grid=problem.grid[:1]))
        return problem.grid[:1], on_point._replace(certificate=on_point.certificate._replace(gap=0.0))
    if problem.options.compress is None:
        return gridless.from_table(problem, problem.source.gather())
    if not isinstance(problem.options.compress, str):
        atoms, outcome = gridless.from_rule(problem, on_rule.rule_for(problem))
        if _good_enough(problem, outcome):
            return atoms, outcome
    summary = _summarise(problem)
    if isinstance(summary, Rows):
        return gridless.from_table(problem, summary)
    return gridless.from_cells(problem) if summary is None else gridless.from_cover(problem, summary)
