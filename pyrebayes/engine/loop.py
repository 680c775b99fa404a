"""The one loop: compress the data to a rule, solve on it, certify for the data, and correct or refine."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

from pyrebayes.arrays import Array, Mask
from pyrebayes.engine import rules
from pyrebayes.engine.problem import Outcome, Problem
from pyrebayes.engine.rules import CellRule, ChosenRule, Compressed, ExactRule, PanelRule, StoredRule
from pyrebayes.errors import CompressionWarning, ConvergenceWarning, warn
from pyrebayes.inputs.rows import Rows
from pyrebayes.quadrature.table import tabulate
from pyrebayes.streams.stores import Stored

#: A task's own record of an answer on a rule.
Solved = TypeVar("Solved")

#: A round backstop: each correction takes a pass over the data, and they stop as soon as one does not help.
_MOST_CORRECTIONS = 5


class Assessment(NamedTuple):
    """What an answer is worth for the full data, and what could make it better."""

    outcome: Outcome
    #: No other rule is needed, or none can be afforded.
    final: bool = True
    #: For each group of panels, those to split. None asks for a rule that is finer everywhere.
    rough: Sequence[Mask] | None = None
    #: Lindsay's gradient from a pass over the data, in the form that `Task.correct` takes, if the gap is too large.
    gradient: Array | None = None


@dataclasses.dataclass(frozen=True)
class Task(abc.ABC, Generic[Solved]):
    """What the loop is given to solve: masses on a grid, free atoms, or a class of continuous priors."""

    problem: Problem

    #: The most solves on one kind of rule.
    most_rounds: ClassVar[int]
    #: Whether to try the rule that was made while the data was checked, before reading the data again.
    takes_store: ClassVar[bool] = True

    def table_limit(self) -> int:
        """Up to this many distinct rows are not compressed."""
        return rules.table_limit(self.problem.family)

    def fineness(self) -> int:
        """Of the first cells."""
        return rules.first_fineness(self.problem)

    @abc.abstractmethod
    def solve(self, rule: Compressed, coarser: Solved | None) -> Solved:
        """The best answer on the rule. `coarser` is the one on the rule that this one refines."""

    @abc.abstractmethod
    def certify(self, rule: Compressed, solved: Solved) -> Assessment: ...

    def correct(self, solved: Solved, gradient: Array) -> Solved | None:
        """Solve again, allowing for the rule's error in the gradient; None if that error is too large."""
        return None


def run(task: Task[Solved], made: Iterable[Compressed] | None = None) -> tuple[Solved, Assessment]:
    """The first answer that is final, or else the last one. Rules that are already `made` replace the choice."""
    for rule in made or _choose(task):
        coarser = None
        for round_ in range(1, task.most_rounds + 1):
            solved = task.solve(rule, coarser)
            solved, assessed = _corrected(task, rule, solved, task.certify(rule, solved))
            if assessed.final:
                return solved, assessed
            if round_ == task.most_rounds or (finer := rule.refined(task.problem.source, assessed.rough)) is None:
                break
            rule, coarser = finer, solved
    return solved, assessed


def _choose(task: Task[Solved]) -> Iterator[Compressed]:
    """The rules to start from, in turn: the caller's, and then a table, panels or cells."""
    problem = task.problem
    family, source, options = problem.family, problem.source, problem.options
    if options.compress is None:  # the NPMLE's `rule` then has the rows as they came
        yield ExactRule(source.gather() if options.npmle else cast(Rows, tabulate(source)))
        return
    if not isinstance(options.compress, str):
        yield ChosenRule.of(problem)
    if (table := tabulate(source, task.table_limit())) is not None:
        yield ExactRule(table)
    elif (panels := PanelRule.of(problem)) is not None:
        yield panels
    elif rules.has_cells(family):
        if task.takes_store and isinstance(source, Stored) and source.store is not None:
            yield StoredRule.of(problem, source.store)
        yield CellRule.of(source, rules.cells_for(family, task.fineness(), rules.cell_block(problem)))
    else:
        yield ExactRule(cast(Rows, tabulate(source)))


def _corrected(task: Task[Solved], rule: Compressed, solved: Solved, assessed: Assessment) -> tuple[Solved, Assessment]:
    """Defect correction (see `certificate.correction`), for as long as it is called for and brings the gap down."""
    for _ in range(_MOST_CORRECTIONS):
        if assessed.gradient is None or (better := task.correct(solved, assessed.gradient)) is None:
            break
        again = task.certify(rule, better)
        if again.gradient is not None and not again.outcome.gap < assessed.outcome.gap:
            break
        solved, assessed = better, again
    return solved, assessed


def check_gap(problem: Problem, outcome: Outcome) -> None:
    """Warn if the loop ended short of what was asked."""
    gap, options, n = outcome.certificate.gap, problem.options, problem.source.n
    if outcome.unchecked_loss:
        warn(
            f"the finest rule that could be built may still lose up to about {outcome.unchecked_loss:.2g} in "
            "log-likelihood; read gap for a bound, or use a finer grid, on which the likelihood is smoother",
            CompressionWarning,
        )
    if gap is None or not outcome.solution.converged:
        return
    from_solver = problem.source.size * outcome.solution.bound
    if problem.wants_proof:
        if gap > problem.max_gap and (options.max_gap is not None or from_solver < 0.5 * problem.max_gap):
            warn(
                f"gap is {gap:.3g}, and could not be brought down to max_gap={problem.max_gap:g}",
                ConvergenceWarning if from_solver > 0.5 * problem.max_gap else CompressionWarning,
            )
    elif options.compress is not None and gap - from_solver > max(math.log(n) ** 2, problem.max_gap):
        warn(
            f"this rule leaves a gap of {gap:.3g}, above the (log n)^2 = {math.log(n) ** 2:.3g} that the theory "
            'allows: one global rule fits wide or skewed data badly, so pass compress="auto"',
            CompressionWarning,
        )
