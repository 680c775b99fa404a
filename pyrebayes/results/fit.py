"""The fitted mixture."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from pyrebayes.arrays import Array, Numbers, frozen, require_room
from pyrebayes.certificate import Certificate
from pyrebayes.certificate.sweep import sweep
from pyrebayes.families.base import Family
from pyrebayes.families.likelihood import block_rows, log_likelihood
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import NoRowsError, Outline, Source
from pyrebayes.quadrature.rule import Rule
from pyrebayes.results import decisions
from pyrebayes.results.plots import Plots
from pyrebayes.results.posterior import Belief, Posterior
from pyrebayes.results.record import Result
from pyrebayes.results.saving import Saving
from pyrebayes.results.summaries import Summaries


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What the engine found, in plain words."""

    family: Family
    source: Source
    grid: Array
    masses: Array
    rule: Rule
    status: str
    certificate: Certificate
    #: The atoms were free to move, so `gap` holds against every prior and not only those on `grid`.
    gridless: bool = False
    #: The rule as the engine had it. The way back from its nodes can overflow for extreme known parameters.
    rows: Rows | None = None

    def rule_rows(self) -> Rows | None:
        """The rule as weighted rows. A fit that was loaded from a file has none."""
        nodes, weights = self.rule
        if self.rows is not None or not len(weights):
            return self.rows
        varying = self.family.from_points(list(np.reshape(nodes, (len(weights), -1)).T))
        columns = self.source.shared | dict(zip(self.source.ranges, varying, strict=True))
        return Rows({name: columns[name] for name in self.family.columns}, weights)


class Fit(Result, Summaries, Plots, Saving):
    """A fitted prior. Fields read as ``fit.dy`` or ``fit["dy"]``; costly ones are computed on first use.

    Attributes
    ----------
    x, y
        The grid, and the prior's mass at each point.
    g, dy
        Each observation's marginal density and posterior mean.
    logLik
        The log-likelihood of the full data, with all constants.
    gap
        An upper bound on what any other masses on this grid could add to `logLik`.
    rule
        The nodes and weights that were solved on.
    status
        ``"OPTIMAL"`` if the solver met its bound, and otherwise ``"NOT_CONVERGED"``.
    A
        The n by m likelihood matrix, which exists only once it is asked for.
    """

    #: The fields that a fit lacks if it holds no observations.
    _ROW_FIELDS: ClassVar[tuple[str, ...]] = ("g", "dy", "A", "du", "dv")

    def __init__(self, model: str, estimate: Estimate) -> None:
        super().__init__(model)
        self._estimate = estimate
        #: The rows that `g`, `dy` and `A` are reported for.
        self._shown = estimate.source
        #: Fields that echo a column of those rows.
        self._echoes: dict[str, str] = {}
        #: Fields whose values the model gave.
        self._own: tuple[str, ...] = ()
        self._fields = ("x", "y", "g", "logLik", "dy", "status", "gap", "rule")

    def _with(
        self,
        *,
        shown: Source | None = None,
        echoes: Mapping[str, str] | None = None,
        add: tuple[str, ...] = (),
        drop: tuple[str, ...] = (),
        **values: Any,
    ) -> Self:
        """Give a new fit its model's own fields: `values`, `echoes` of columns, and attributes to `add`."""
        self._shown = shown or self._shown
        self._echoes = {**self._echoes, **(echoes or {})}
        self.__dict__.update(values)
        self._own += tuple(values)
        names = dict.fromkeys([*self._fields, *(echoes or {}), *values, *add])
        self._fields = tuple(name for name in names if name not in drop and not self._lacks(name))
        return self

    def _lacks(self, name: str) -> bool:
        """Whether a field went with the observations."""
        if not isinstance(self._shown, Outline):
            return False
        if name in self._echoes:
            return self._echoes[name] not in self._shown.shared
        return name in self._ROW_FIELDS or (name == "rule" and not self._estimate.rule.weights.size)

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_echoes", ()):
            return self._shown.column(self._echoes[name])
        if hasattr(type(self), name):  # a property raised AttributeError: let it be seen
            return object.__getattribute__(self, name)
        raise AttributeError(f"{self.__dict__.get('model', 'Fit')} has no field {name!r}")

    def __getitem__(self, name: str) -> Any:
        # Reading a field that is lacking as an attribute gives the reason.
        return getattr(self, name) if name == "A" or self._lacks(name) else super().__getitem__(name)

    @functools.cached_property
    def _posterior(self) -> Posterior:
        return Posterior.of(self._estimate.family, self._estimate.grid, self._estimate.masses)

    @property
    def x(self) -> Array:
        return frozen(self._estimate.grid)

    @property
    def y(self) -> Array:
        return frozen(self._estimate.masses)

    @property
    def rule(self) -> Rule:
        if not self._estimate.rule.weights.size:
            raise NoRowsError("a fit loaded from a file has no rule, since a rule's nodes can be the observations")
        return Rule(*map(frozen, self._estimate.rule))

    @property
    def status(self) -> str:
        return self._estimate.status

    @functools.cached_property
    def g(self) -> Array:
        return self._posterior.density(self._shown)

    @functools.cached_property
    def dy(self) -> Array:
        return self._posterior.per_row(Belief.mean, self._shown, smooth=True)

    @functools.cached_property
    def logLik(self) -> float:
        known = self._estimate.certificate.log_likelihood
        return self._posterior.log_likelihood(self._estimate.source) if known is None else known

    @functools.cached_property
    def gap(self) -> float:
        found = self._estimate
        if found.certificate.gap is None:
            found.source.verify()
            certificate = sweep(found.family, found.source, found.grid, found.masses)[0]
            self._estimate = found = dataclasses.replace(
                found, certificate=found.certificate._replace(gap=certificate.gap)
            )
        assert found.certificate.gap is not None
        return found.certificate.gap

    @functools.cached_property
    def A(self) -> Array:
        family, grid = self._estimate.family, self._estimate.grid
        self._shown.verify()
        if not self._shown.lazy:
            require_room(self._shown.n, len(grid), "g, dy and predict() do not need A")

        def block(rows: Rows) -> Array:
            out = np.exp(log_likelihood(family, rows, grid) + np.reshape(family.log_offset(rows), (-1, 1)))
            return np.where(np.reshape(family.silent(rows), (-1, 1)), family.silent_density, out)

        return self._shown.per_row(block, block_rows(len(grid)))

    def predict(self, newdata: Numbers = None, Loss: float = 2, *new: Numbers, **known: Numbers) -> Array:
        """The Bayes rule for a loss: see `pyrebayes.predict`."""
        return decisions.predict(self, newdata, Loss, *new, **known)

    def Lfdr(self, newdata: Numbers = None, cnull: float | None = None, tail: str = "R", **known: Numbers) -> Array:
        """A posterior tail probability: see `pyrebayes.Lfdr`."""
        return decisions.Lfdr(self, newdata, cnull, tail, **known)

    def __getstate__(self) -> dict[str, Any]:
        # What can be recomputed from the data is left out, so a pickle never holds the n by m matrix.
        return {name: value for name, value in self.__dict__.items() if name not in ("A", "_posterior")}

    def __repr__(self) -> str:
        found = self._estimate
        gap, log_lik = found.certificate.gap, self.__dict__.get("logLik", found.certificate.log_likelihood)
        # A figure that would take a pass over the data is left out. WLVmix has a logLik for each round.
        figures = [] if log_lik is None else [f"logLik {np.ravel(log_lik)[-1]:,.3f}"]
        figures += [] if gap is None else [f"gap {gap:.2g}"]
        atoms, where = np.count_nonzero(found.masses), "with no grid" if found.gridless else f"of {len(found.grid):,}"
        nodes = f" on {len(found.rule.weights):,} nodes" * bool(len(found.rule.weights))
        return (
            f"<{self.model}: n = {found.source.n:,}{nodes}; "
            f"{atoms} atom{'' if atoms == 1 else 's'} {where}; {', '.join([*figures, found.status])}>"
        )


class DensityFit(Fit):
    """A fit whose ``y`` is the prior's density: each point's mass over the grid's step there."""

    @property
    def y(self) -> Array:
        points, slot = np.unique(self._estimate.grid, return_inverse=True)
        return frozen((np.bincount(slot, self._estimate.masses) / np.gradient(points))[slot])
