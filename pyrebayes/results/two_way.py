"""A fitted prior over pairs."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, Literal, Self, cast

import numpy as np

from pyrebayes.arrays import Array, frozen
from pyrebayes.certificate import gap_from
from pyrebayes.certificate.location_scale import log_largest_gradient
from pyrebayes.families.location_scale import Panel
from pyrebayes.families.two_way import TwoWay
from pyrebayes.results.fit import Estimate, Fit
from pyrebayes.results.posterior import Belief


def pairs(fast: Array, slow: Array) -> Array:
    """Every pair from two axes, a row each, the first running fastest."""
    return frozen(np.column_stack([np.tile(fast, slow.size), np.repeat(slow, fast.size)]))


class TwoWayFit(Fit):
    """A fitted prior over two parameters. `predict` and `Lfdr` are about the one that the model's help names.

    Attributes
    ----------
    u, v
        The two axes of the grid.
    x
        The grid's pairs, a row each.
    y, fuv
        The mass at each pair. u runs fastest, except in `BPmix` and `NPmix`, where v does.
    fu, fv
        The marginal masses on each axis.
    du, dv
        Each row's posterior means.
    """

    _ROW_FIELDS = (*Fit._ROW_FIELDS, "dx")
    #: What a panel's raw observations add to the log-likelihood of their groups' statistics.
    _log_rest = 0.0

    u: Array
    v: Array

    @classmethod
    def of(
        cls, model: str, estimate: Estimate, u: Array, v: Array, fields: tuple[str, ...], log_rest: float = 0.0
    ) -> Self:
        """The fit on these axes, showing the model's own `fields` before those that every fit has."""
        fit = cls(model, estimate)
        fit._fields, fit._log_rest = (*fields, "status", "gap", "rule"), log_rest
        return fit._with(u=frozen(u), v=frozen(v))

    def _member(self, name: str) -> int:
        return cast(TwoWay, self._estimate.family).axes.index(name)

    @property
    def _order(self) -> Literal["C", "F"]:
        """How the masses run through a u by v matrix."""
        return "C" if self._member("u") else "F"

    @property
    def _joint(self) -> Array:
        """The masses, with a row for each u and a column for each v."""
        return self._estimate.masses.reshape((self.u.size, self.v.size), order=self._order)

    def _mean(self, name: str) -> Array:
        return self._posterior.about(self._member(name)).per_row(Belief.mean, self._shown)

    @property
    def fuv(self) -> Array:
        return self.y

    @property
    def fu(self) -> Array:
        return frozen(self._joint.sum(axis=1))

    @property
    def fv(self) -> Array:
        return frozen(self._joint.sum(axis=0))

    @functools.cached_property
    def du(self) -> Array:
        return self._mean("u")

    @functools.cached_property
    def dv(self) -> Array:
        return self._mean("v")

    @property
    def dx(self) -> Array:
        return self.du

    @functools.cached_property
    def dy(self) -> Array:
        # WTLVmix calls its posterior means dx and dy.
        return self.dv if self.model == "WTLVmix" else super().dy

    @functools.cached_property
    def logLik(self) -> Any:
        # super().logLik would cache the value without the panel's term, where another thread could read it.
        known = self._estimate.certificate.log_likelihood
        return self._log_rest + (self._posterior.log_likelihood(self._estimate.source) if known is None else known)

    @functools.cached_property
    def gap(self) -> float:
        found = self._estimate
        if found.certificate.gap is None and isinstance(found.family, Panel):
            # A sweep would be slow here, where the default grid can have 90,000 pairs.
            found.source.verify()
            rows = found.source.gather()
            log_marginal = self._posterior.evaluate(lambda belief: belief.log_marginal, rows)
            gap = gap_from(log_largest_gradient(rows, log_marginal, self.u, self.v), found.source.size)
            self._estimate = dataclasses.replace(found, certificate=found.certificate._replace(gap=gap))
        return super().gap

    def __repr__(self) -> str:
        found = self._estimate
        figures = [f"logLik {np.ravel(self.logLik)[-1]:,.3f}"] if "logLik" in self.__dict__ else []
        figures += [] if found.certificate.gap is None else [f"gap {found.certificate.gap:.2g}"]
        return (
            f"<{self.model}: n = {found.source.n:,}; {np.count_nonzero(found.masses)} atoms of "
            f"{self.u.size:,} by {self.v.size:,}; {', '.join([*figures, found.status])}>"
        )
