"""A sparse matrix held as dense blocks, on which BLAS can work."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pyrebayes.arrays import Array, Index
from pyrebayes.native.threads import checkpoint

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Tile(NamedTuple):
    """Some rows' values in a run of columns. The rest of those rows is 0."""

    rows: Index
    columns: slice
    values: Array


def combine(tiles: Iterable[Tile], factors: Array, size: int) -> Array:
    """``factors @ matrix``, for a matrix with `size` columns whose tiles need not all exist at once."""
    out = np.zeros(size)
    for rows, columns, values in tiles:
        out[columns] += factors[rows] @ values
    return out


@dataclasses.dataclass(frozen=True)
class Tiles:
    """No two tiles share a row."""

    tiles: list[Tile]
    shape: tuple[int, int]

    def __matmul__(self, vector: Array) -> Array:
        out = np.zeros(self.shape[0])
        for rows, columns, values in self.tiles:
            out[rows] = values @ vector[columns]
        return out

    def combine(self, factors: Array) -> Array:
        """``factors @ self``."""
        return combine(self.tiles, factors, self.shape[1])

    def gram(self, factors: Array) -> Array | csr_array:
        """``B.T @ B``, where B is this matrix with its rows multiplied by `factors`. It is sparse if that pays."""
        from scipy.sparse import dia_array

        size, reach = self.shape[1], max((tile.values.shape[1] for tile in self.tiles), default=0)
        banded = size > 500 + 2 * reach
        out = stored = np.zeros((size, 2 * reach + 1 if banded else size))
        if banded:  # each stored row starts `reach` places before the diagonal
            out = as_strided(stored.ravel()[reach:], (size, size), (2 * reach * stored.itemsize, stored.itemsize))
        for rows, columns, values in self.tiles:
            checkpoint()
            scaled = values * factors[rows, None]
            out[columns, columns] += scaled.T @ scaled
        return dia_array((stored.T, reach - np.arange(2 * reach + 1)), shape=(size, size)).tocsr() if banded else out
