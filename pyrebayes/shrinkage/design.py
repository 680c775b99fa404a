"""A regression's design matrix, which is held as the bases that stand side by side in it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Mask
from pyrebayes.native import kernels
from pyrebayes.native.threads import ordered_map

#: The products that a thread takes at a time. A round figure, which is about a millisecond's work.
_WORK = 25_000_000


class DesignMatrix:
    """B, whose `bases` are dense or sparse and have a row for each observation. Other arrays have a column for each."""

    def __init__(self, bases: Sequence[Any], used: Mask | None = None) -> None:
        """Columns that are not `used` may be taken for zeros."""
        self.edges, self.count = np.cumsum([0, *(basis.shape[1] for basis in bases)]), bases[0].shape[0]
        self.parts: list[tuple[Any, slice]] = []
        for basis, (start, stop) in zip(bases, itertools.pairwise(self.edges), strict=True):
            if used is None or (used[start:stop].any() and not isinstance(basis, np.ndarray)):
                self.parts.append((basis, slice(start, stop)))
            elif (own := np.flatnonzero(used[start:stop])).size:
                self.parts.append((basis[:, own[0] : own[-1] + 1], slice(start + own[0], start + own[-1] + 1)))

    def times(self, slopes: Array) -> Array:
        """``slopes @ B.T``."""
        out = np.zeros((len(slopes), self.count))
        for (basis, at), (row, each) in itertools.product(self.parts, zip(out, slopes, strict=True)):
            if each[at].any():
                row += basis.dot(each[at])
        return out

    def sums(self, values: Array) -> Array:
        """``values @ B``."""
        out = np.zeros((len(values), self.edges[-1]))
        for basis, at in self.parts:
            out[:, at] = (basis.T @ values.T).T
        return out

    def grams(self, weights: Array) -> Array:
        """B' diag(w) B for each row w of the weights."""
        out = np.zeros((len(weights), self.edges[-1], self.edges[-1]))
        if dense := [(basis, at) for basis, at in self.parts if isinstance(basis, np.ndarray)]:
            columns = [np.ascontiguousarray(column) for basis, _ in dense for column in basis.T]
            places = np.concatenate([np.arange(at.start, at.stop) for _, at in dense])
            step = max(_WORK // (len(weights) * len(columns) ** 2), 4096)

            def gram_from(start: int) -> Array:
                part = slice(start, start + step)
                return kernels.grams([column[part] for column in columns], np.ascontiguousarray(weights[:, part]))

            grams = functools.reduce(np.add, ordered_map(gram_from, range(0, self.count, step)))
            out[:, places[:, None], places] = grams.reshape(-1, places.size, places.size)
        for (sparse, rows), (gram, each) in itertools.product(self.parts, zip(out, weights, strict=True)):
            if not isinstance(sparse, np.ndarray):
                weighted = (sparse * each[:, None]).T
                for basis, at in self.parts:
                    product = weighted @ basis
                    gram[rows, at] = product if isinstance(product, np.ndarray) else product.toarray()
                    gram[at, rows] = gram[rows, at].T
        return out
