"""A class of continuous priors, as a task for the loop."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyrebayes import prior_classes, solvers
from pyrebayes.arrays import Numbers, matrix_fits
from pyrebayes.certificate import Certificate, gap_from
from pyrebayes.engine import given, loop
from pyrebayes.engine.estimate import Estimate
from pyrebayes.engine.loop import Assessment, Task
from pyrebayes.engine.problem import Outcome, Problem
from pyrebayes.engine.rules import CellRule, ChosenRule, Compressed, ExactRule, PanelRule, StoredRule, cells_for
from pyrebayes.errors import PriorWarning, warn
from pyrebayes.families.base import Family
from pyrebayes.families.shapes import INVERSE_GAMMA
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import Outline, Source
from pyrebayes.pickles import portable
from pyrebayes.prior_classes import proof
from pyrebayes.prior_classes.candidates import Claim
from pyrebayes.priors.prior import Prior
from pyrebayes.streams.digest import Table
from pyrebayes.streams.stores import Store, Stored

#: Cells would hardly thin this many rows. A round figure.
_TABLE = 1000


def estimate(family: Family, source: Source, v: Numbers, options: Options) -> Estimate:
    if isinstance(options.prior, Prior):
        # Its class has one member, so nothing in it could do better.
        prior = given.require_fit_for(family, options.prior)
        return given.around(family, source, prior, v, None, "OPTIMAL", Certificate(0.0))
    prior_classes.require(family, options.prior)
    problem, store = Problem.of(family, source, np.array(source.extent), options), _summary_in(source)
    # A table is the data, and can be compressed like any other.
    made = None if store is None or isinstance(store, Table) else _rules_of_summary(problem, store)
    (found, _, later), (outcome, *_) = loop.run(InClass(problem, can_refine=made is None), made)
    loop.check_gap(problem, outcome)
    status = outcome.solution.status(problem.settings)
    result = given.around(family, source, found.prior, v, outcome.rows, status, outcome.certificate)
    if found.prior.shape == INVERSE_GAMMA.name:
        _warn_of_infinite_means(family, outcome.rows, found.prior)
    find_gap = later if outcome.certificate.gap is None else None
    return dataclasses.replace(result, find_gap=find_gap, held_out=found.held_out)


def _warn_of_infinite_means(family: Family, rows: Rows, prior: Prior) -> None:
    if (
        family.conjugate is not None
        and np.max(family.update(rows, prior.centres[:1], prior.widths.max(keepdims=True))[1]) >= 1
    ):
        warn(
            "the fitted prior's tail is so heavy that some posterior means are infinite; use the medians, or fit with "
            'prior="auto"',
            PriorWarning,
        )


class _Members(NamedTuple):
    """A class's fit, the rows that it was fitted to, and its members' gap on the data."""

    found: prior_classes.FittedPrior
    rows: Rows
    gap: MembersGap


@dataclasses.dataclass(frozen=True)
class InClass(Task[_Members]):
    """The best prior of the class that ``prior=`` names. Each of its members is certified within its own family."""

    can_refine: bool = True

    most_rounds = 5

    def table_limit(self) -> int:
        return max(super().table_limit(), _TABLE if len(self.problem.source.ranges) > 1 else 0)

    def solve(self, rule: Compressed, coarser: _Members | None) -> _Members:
        problem, rows = self.problem, rule.rows.moved(rule.origin)
        family, source = problem.family, problem.source
        if isinstance(rule, StoredRule):  # a store is made for any grid, and is far finer than these priors need
            rows = cells_for(family, self.fineness()).thin(source.conform(rule.store.rule()))
        found = prior_classes.fit(family, rows, observations(source), problem.options.prior, problem.settings)
        return _Members(found, rows, MembersGap(found.claims, problem.origin, rows))

    def certify(self, rule: Compressed, solved: _Members) -> Assessment:
        problem, source, claims = self.problem, self.problem.source, solved.gap.claims
        bound, insists = solved.found.bound, problem.options.max_gap is not None
        gap, final = None, True
        match rule:
            case ExactRule():  # the solver's bound is per row, the extra null rows included
                gap = gap_from(bound * (1 + max((claim.null_share for claim in claims), default=0.0)), source.size)
            case PanelRule():
                gap = gap_from(proof.from_summary(claims, rule.rows, rule.cover.slack, rule.origin), source.size)
                final = problem.settled(gap, 4 * bound) or not self.can_refine
            case _ if insists:
                gap = solved.gap(source)
                full = isinstance(rule, CellRule) and not matrix_fits(8 * len(rule.rows), 300)
                final = problem.settled(gap, 4 * bound) or full
            case ChosenRule():
                gap = solved.gap(source)
        solution = solvers.Solution(solved.found.prior.masses, bound, bound <= problem.settings.tolerance)
        return Assessment(Outcome(solved.rows, solution, Certificate(gap)), final)


def _summary_in(source: Source) -> Store | None:
    """The store of a source that has nothing else."""
    return source.store if isinstance(source, Outline) and isinstance(source, Stored) else None


def _rules_of_summary(problem: Problem, store: Store) -> Iterator[Compressed]:
    if not isinstance(problem.options.compress, str):
        yield ChosenRule.of(problem)
    if (cover := store.ready_cover(problem.origin)) is not None:
        yield PanelRule.on(cover)
    else:  # thinned, and then whole
        yield StoredRule.of(problem, store)
        yield ChosenRule(problem.source.gather())


@portable
@dataclasses.dataclass(frozen=True)
class MembersGap:
    """Works out `gap` when called: by a pass over the data, or from the summary if that is all there is."""

    claims: list[Claim]
    origin: float
    rule: Rows | None = None

    def __call__(self, source: Source) -> float:
        if (store := _summary_in(source)) is not None:
            bound = proof.from_summary(
                self.claims,
                source.conform(store.rule(self.origin)),
                lambda grid, masses, kernel: store.slack(grid, masses, self.origin, kernel),
                self.origin,
            )
            return gap_from(bound, source.size)
        source.verify()
        return gap_from(proof.from_data(self.claims, source, self.rule), source.size)


def _worth(evenness: float) -> float:
    """The share of their number that weighted rows count for: Kish's, unless the weights are nearly even."""
    return float(np.interp(evenness, [0, 0.5, 0.75], [0, 0.5, 1]))


def observations(source: Source) -> float:
    """How many rows the data stands for: whole weights are frequencies, and any others are relative.

    A summary keeps only the weights' sum and the greatest, so those are what is tested, wherever the data lives.
    """
    unit, total = source.weight_unit, source.counted * source.weight_unit
    whole = unit >= 1 and total < 1e12 and unit == round(unit) and math.isclose(total, round(total), rel_tol=1e-13)
    return float(round(total)) if whole else max(source.size * _worth(source.evenness), 1.0)
