"""Many distributions at once, each made of atoms and perhaps of bumps. A prior is one, and posteriors are many."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.families.shapes import BETA, GAMMA, NORMAL
from pyrebayes.native import kernels
from pyrebayes.priors.bumps import Bumps


@dataclasses.dataclass(frozen=True)
class Mixtures:
    """`probabilities` has a row for each atom and a column for each distribution.

    The `atoms` ascend, in one column that all the distributions share.
    """

    atoms: Array
    probabilities: Array
    bumps: Bumps | None

    @property
    def _kernel(self) -> Callable[..., None] | None:
        """What does the work of `describe` in one pass, if the bumps' shape has such a kernel."""
        compiled = {NORMAL: kernels.describe, GAMMA: kernels.describe_gammas, BETA: kernels.describe_betas}
        return compiled.get(NORMAL if self.bumps is None else self.bumps.shape)

    def expect(self, values: Array | Mask) -> Array:
        """The atoms' part of the mean of a quantity that has one value at each."""
        values = np.asarray(values, dtype=np.float64)
        if values.shape[1] == 1:
            return np.einsum("k,ki->i", values[:, 0], self.probabilities)
        return np.einsum("ki,ki->i", values, self.probabilities)

    @np.errstate(divide="ignore")
    def mean(self) -> Array:
        if (bumps := self.bumps) is not None:
            return self.expect(self.atoms) + bumps.expect(bumps.shape.mean(bumps.centres, bumps.widths))
        # Measuring from one atom keeps the digits of a prior far from 0, and a lone atom exact.
        anchor = self.atoms[np.abs(self.atoms[:, 0]).argmin()]
        return anchor + self.expect(self.atoms - anchor)

    @np.errstate(divide="ignore", invalid="ignore")
    def sd(self) -> Array:
        if (bumps := self.bumps) is not None:
            mean, (shape, *parts, _) = self.mean(), bumps
            spread = bumps.expect((shape.mean(*parts) - mean) ** 2 + shape.sd(*parts) ** 2)
            return np.where(np.isinf(mean), mean, np.sqrt(self.expect((self.atoms - mean) ** 2) + spread))
        # Measuring from each row's own mode keeps the digits of a prior far from 0, and a lone atom's sd at 0.
        offsets = self.atoms - self.mode()
        offsets -= np.einsum("ki,ki->i", offsets, self.probabilities)
        return np.sqrt(np.einsum("ki,ki,ki->i", offsets, self.probabilities, offsets))

    def between(self, low: Any, high: Any) -> Array:
        """The probability of a closed interval. It is summed directly, since 1 less the rest would lose a small one."""
        total = self.expect((self.atoms >= low) & (self.atoms <= high))
        return np.minimum(total if self.bumps is None else total + self.bumps.between(low, high), 1.0)

    def _pick(self, index: Any) -> Array:
        chosen = self.atoms[index, 0]
        return np.where(np.isnan(self.probabilities[0]), np.nan, chosen)

    def mode(self) -> Array:
        """The likeliest atom, unless the bumps together are likelier: then the peak of their density."""
        if self.bumps is None:
            return self._pick(self.probabilities.argmax(axis=0))
        if not len(self.atoms):
            return self.bumps.mode()
        out = self._pick(self.probabilities.argmax(axis=0))
        smooth = self.bumps.probabilities.sum(axis=0) > self.probabilities.max(axis=0)
        out[smooth] = self.bumps.take(smooth).mode()
        return out

    def quantile(self, level: Any) -> Array:
        """The least point at which the CDF reaches the level."""
        if self.bumps is None:
            return self._pick((np.cumsum(self.probabilities[:-1], axis=0) < level * (1 - 1e-14)).sum(axis=0))
        if self._kernel is not None and np.ndim(level) == 0:
            return Mixtures.describe(self, [level], signed=False)[:, 2].copy()
        count, size = self.probabilities.shape
        level, every = np.broadcast_to(level, size), np.arange(size)
        if not count:
            return self.bumps.solve(level)
        # Bisect for the first atom at which the level is reached. The answer is that atom, or in the gap before it.
        totals = np.concatenate([np.zeros((1, size)), np.cumsum(self.probabilities, axis=0)])
        low, high, smooth = np.zeros(size, np.intp), np.full(size, count), np.full(size, np.inf)
        for _ in range(count.bit_length()):
            middle = np.minimum((low + high) // 2, count - 1)
            beneath = self.bumps.tail(self._pick(middle))
            reached = beneath + totals[middle + 1, every] >= level * (1 - 1e-14)
            low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
            smooth = np.where(reached, beneath, smooth)
        rest, out = level - totals[high, every], self._pick(np.minimum(high, count - 1))
        gap = (smooth > rest) & ~np.isnan(out)
        out[gap] = self.bumps.take(gap).solve(rest[gap])
        return out

    def describe(self, levels: Sequence[float], signed: bool) -> Array:
        """A row for each distribution: its mean, sd and quantiles, and then its lfsr if it is `signed`."""
        if (kernel := self._kernel) is None:
            signs = [np.minimum(self.between(-np.inf, 0.0), self.between(0.0, np.inf))] if signed else []
            return np.array([self.mean(), self.sd(), *map(self.quantile, levels), *signs]).T
        out = np.empty((len(levels) + 3, self.probabilities.shape[1]))
        bumps = (out[:0],) * 3 if self.bumps is None else self.bumps[1:]
        kernel(self.atoms, self.probabilities, *bumps, levels, out)
        return out[: len(levels) + 2 + signed].T

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """A row of draws from each distribution."""
        bumps, size = self.bumps, self.probabilities.shape[1]
        places, chances = np.broadcast_to(self.atoms, self.probabilities.shape), self.probabilities
        if bumps is not None:
            places, chances = np.concatenate([places, bumps.centres]), np.concatenate([chances, bumps.probabilities])
        cdf = np.cumsum(chances, axis=0)[:, :, None]
        uniform = generator.random((size, count)) * cdf[-1]
        chosen, column = np.zeros(uniform.shape, dtype=np.intp), np.indices(uniform.shape)[0]
        for below in cdf[:-1]:
            chosen += below <= uniform
        out = np.where(np.isnan(uniform), np.nan, places[chosen, column])
        if bumps is not None:
            wide = (chosen >= len(self.atoms)) & ~np.isnan(out)
            out[wide] = bumps.shape.draw(
                generator, out[wide], bumps.widths[chosen[wide] - len(self.atoms), column[wide]]
            )
        return out
