"""A sparse matrix held as dense blocks, on which BLAS can work."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pyrebayes.arrays import Array, Index, Mask
from pyrebayes.native.threads import checkpoint

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Tile(NamedTuple):
    """Some rows' values in some columns. The rest of those rows is 0."""

    rows: Index
    #: A slice, or an index.
    columns: Any
    values: Array


def _square(columns: slice | Index) -> tuple[slice | Index, slice | Index]:
    return columns if isinstance(columns, slice) else columns[:, None], columns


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

    def take(self, kept: Mask) -> Tiles:
        """Some of the columns."""
        slots = np.cumsum(kept) - 1
        tiles = [Tile(rows, slots[at][kept[at]], values.T[kept[at]].T) for rows, at, values in self.tiles]
        return Tiles(tiles, (self.shape[0], int(kept.sum())))

    def quadratic(self, form: Array) -> Array:
        """``a @ form @ a`` for each row a."""
        out = np.zeros(self.shape[0])
        for rows, columns, values in self.tiles:
            out[rows] = np.einsum("ij,ij->i", values @ form[_square(columns)], values)
        return out

    def cover(self) -> Mask:
        """Few columns, among which each row has 0.3 or more of its greatest entry."""
        chosen = np.zeros(self.shape[1], dtype=bool)
        for _, columns, values in self.tiles:
            own, enough = chosen[columns], 0.3 * values.max(axis=1)
            bare = np.flatnonzero(values[:, own].max(axis=1, initial=0.0) < enough)
            while bare.size:
                own[best := values[bare[0]].argmax()] = True
                bare = bare[values[bare, best] < enough[bare]]
            chosen[columns] = own
        return chosen

    def gram(self, factors: Array) -> Array | csr_array:
        """``B.T @ B``, where B is this matrix with its rows multiplied by `factors`. It is sparse if that pays."""
        from scipy.sparse import dia_array

        size, reach = self.shape[1], max((tile.values.shape[1] for tile in self.tiles), default=0)
        banded = size > 500 + 2 * reach and all(isinstance(tile.columns, slice) for tile in self.tiles)
        out = stored = np.zeros((size, 2 * reach + 1 if banded else size))
        if banded:  # each stored row starts `reach` places before the diagonal
            out = as_strided(stored.ravel()[reach:], (size, size), (2 * reach * stored.itemsize, stored.itemsize))
        for rows, columns, values in self.tiles:
            checkpoint()
            scaled = values * factors[rows, None]
            out[_square(columns)] += scaled.T @ scaled
        return dia_array((stored.T, reach - np.arange(2 * reach + 1)), shape=(size, size)).tocsr() if banded else out
