"""A sparse matrix held as dense blocks, on which BLAS can work."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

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
        size = self.shape[1]

        def square(tile: Tile) -> Array:
            checkpoint()
            scaled = tile.values * factors[tile.rows, None]
            return scaled.T @ scaled

        if size * size > 500_000 + 20 * sum(tile.values.shape[1] ** 2 for tile in self.tiles):
            return _sparse([(tile.columns.start, square(tile)) for tile in self.tiles], size)
        out = np.zeros((size, size))
        for tile in self.tiles:
            out[tile.columns, tile.columns] += square(tile)
        return out


def _sparse(squares: list[tuple[int, Array]], size: int) -> csr_array:
    """The sum of blocks on the diagonal, each given with its first row."""
    from scipy.sparse import csr_array

    entries = []
    for first, square in squares:
        i, j = np.nonzero(square)
        entries.append((square[i, j], first + i, first + j))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), shape=(size, size))
