"""The report of a cross-validation."""

from __future__ import annotations

import dataclasses
import math

from pyrebayes import Result
from pyrebayes.inputs.options import DEFAULT_GAP

AGREE = "agree"
R_SHORT = "agree, R less converged"
DOCUMENTED = "documented difference"
DISAGREE = "disagree"


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """Two answers to one problem. A figure that one side does not give is NaN.

    Attributes
    ----------
    model, fit
        The function that was called, and pyrebayes's result.
    against, solver
        What answered in R.
    logLik, logLik_r, gap
        Each side's log-likelihood, and pyrebayes's bound on what any prior on the grid could add to its own.
    g_difference, dy_difference
        The largest absolute differences in the marginal density and in the posterior mean.
    distance
        The Wasserstein distance between the priors; for a two-way model, between those of its first parameter.
    seconds, seconds_r
        Each side's time, from the data to all its results.
    verdict, notes
        The conclusion and its grounds.
    """

    model: str
    fit: Result
    logLik: float
    gap: float
    seconds: float
    against: str = "REBayes"
    solver: str | None = None
    logLik_r: float = math.nan
    g_difference: float = math.nan
    dy_difference: float = math.nan
    distance: float = math.nan
    seconds_r: float = math.nan
    verdict: str = DISAGREE
    notes: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        """Whether the two sides solved the same problem, and pyrebayes solved it at least as well."""
        return self.verdict in (AGREE, R_SHORT)

    def concluding(self, verdict: str, *notes: str) -> Report:
        return dataclasses.replace(self, verdict=verdict, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        def line(label: str, *figures: float, form: str = ".2g") -> str:
            cells = ("-" if math.isnan(figure) else format(figure, form) for figure in figures)
            return f"  {label:<26}" + "".join(f"{cell:>16}" for cell in cells)

        solver = f", solved by {self.solver}" if self.solver else ""
        return "\n".join(
            [
                f"{self.model} against {self.against}{solver}: {self.verdict}",
                f"  {'':<26}{'pyrebayes':>16}{'R':>16}",
                line("logLik", self.logLik, self.logLik_r, form=".4f"),
                line("seconds", self.seconds, self.seconds_r, form=".3g"),
                line("gap", self.gap),
                line("largest difference in g", self.g_difference),
                line("largest difference in dy", self.dy_difference),
                line("distance between priors", self.distance),
                *(f"  - {note}" for note in self.notes),
            ]
        )


def by_likelihood(report: Report, allowed: float) -> Report:
    """The verdict on two priors for the same likelihood, of which ours may be short by `allowed`."""
    lead = report.logLik - report.logLik_r
    if lead > DEFAULT_GAP:
        return report.concluding(R_SHORT, f"the likelihoods are the same, and R stopped {lead:.2g} short of ours")
    if lead >= -allowed:
        return report.concluding(AGREE)
    cause = "as its gap allows; use the default compress and solver" if -lead <= report.gap else "more than its gap"
    return report.concluding(DISAGREE, f"pyrebayes is {-lead:.2g} short of R, {cause}")
