"""A regression's design matrix, which is held as the bases that stand side by side in it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.native import kernels


class Design:
    """B, whose `bases` are dense or sparse and have a row for each observation. Other arrays have a column for each."""

    def __init__(self, bases: Sequence[Any]) -> None:
        self.edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        self.parts = list(zip(bases, itertools.starmap(slice, itertools.pairwise(self.edges)), strict=True))
        dense = [(basis, at) for basis, at in self.parts if isinstance(basis, np.ndarray)]
        self._columns = [np.ascontiguousarray(column) for basis, _ in dense for column in basis.T]
        self._dense = np.array([place for _, at in dense for place in range(at.start, at.stop)], dtype=np.intp)

    def times(self, slopes: Array) -> Array:
        """``slopes @ B.T``."""
        out = np.zeros((len(slopes), self.parts[0][0].shape[0]))
        for basis, at in self.parts:
            for row, each in zip(out, slopes[:, at], strict=True):
                if each.any():
                    row += basis @ each if each[1:].any() or hasattr(basis, "nnz") else each[0] * basis[:, 0]
        return out

    def sums(self, values: Array) -> Array:
        """``values @ B``."""
        return np.hstack([values @ basis for basis, _ in self.parts])

    def grams(self, weights: Array) -> Array:
        """B' diag(w) B for each row w of the weights."""
        out, size = np.empty((len(weights), self.edges[-1], self.edges[-1])), len(self._dense)
        if size:
            dense = kernels.grams(self._columns, np.ascontiguousarray(weights))
            out[:, self._dense[:, None], self._dense] = dense.reshape(-1, size, size)
        for (sparse, rows), (gram, each) in itertools.product(self.parts, zip(out, weights, strict=True)):
            if not isinstance(sparse, np.ndarray):
                weighted = (sparse * each[:, None]).T
                for basis, columns in self.parts:
                    product = weighted @ basis
                    gram[rows, columns] = product if isinstance(product, np.ndarray) else product.toarray()
                    gram[columns, rows] = gram[rows, columns].T
        return out
