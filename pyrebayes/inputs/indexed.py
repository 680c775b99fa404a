"""Rows as the caller gave them, which can be picked by position wherever they live."""

from __future__ import annotations

import abc
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Index
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK, Part, Schema, Source

#: How many results one node of a tree merges. A round figure.
FAN_IN = 8
#: The rows of a preview, which are well over the most that a table keeps. A round figure.
_FIRST = 8192


def merge_some(merge: Callable[[Part, Part], Part], one: list[Part], other: list[Part]) -> list[Part]:
    """`merge` for lists that hold a part or nothing."""
    return [merge(one[0], other[0])] if one and other else one or other


def run_length(block: int) -> int:
    """The rows whose blocks are merged in turn, to make a leaf of the tree."""
    return block * max(BLOCK // block, 1)


def _merged(parts: Iterator[Part], merge: Callable[[Part, Part], Part], size: int) -> Iterator[Part]:
    for first in parts:
        yield functools.reduce(merge, itertools.islice(parts, size - 1), first)


def in_tree(parts: Iterable[Part], merge: Callable[[Part, Part], Part], length: int, block: int) -> Part:
    """Merge the parts of all the blocks of `length` rows, in the order that Dask's tasks do."""
    nodes, span = _merged(iter(parts), merge, run_length(block) // block), run_length(block)
    while span < length:
        nodes, span = _merged(nodes, merge, FAN_IN), span * FAN_IN
    (whole,) = nodes
    return whole


class Indexed(Source):
    """Its blocks are cut at the same positions and merged in the same order, in memory and on Dask.

    So whatever is worked out by `fold`, `some` and `first` is the same for both, to rounding.
    """

    schema: Schema
    #: The number of rows passed, incomplete ones included.
    length: int
    #: The response's pandas index, if it has one.
    index: Any = None

    @abc.abstractmethod
    def at(self, places: Index) -> Rows:
        """The counting rows among those at these ascending positions."""

    @abc.abstractmethod
    def extended(self, schema: Schema, work: Callable[[Rows], Array], block: int) -> Indexed:
        """The source with the columns that `schema` adds at its end, whose values are ``per_row(work)``."""

    def first(self) -> Rows:
        """The counting rows among the first few thousand."""
        return self.at(np.arange(min(_FIRST, self.length)))

    def some(self, count: int) -> Rows:
        """The counting rows, or about this many of them at random."""
        if self.length > count:
            share = min(count * self.length / max(self.size, 1.0), self.length) / self.length
            steps = np.random.default_rng(0).geometric(share, int(1.2 * share * self.length) + 20).cumsum() - 1
            if len(rows := self.at(steps[steps < self.length])):
                return rows
        return self.gather()

    @property
    @abc.abstractmethod
    def weighted(self) -> bool:
        """Whether weights were given."""

    @functools.cached_property
    def _squares_and_count(self) -> Any:
        return self.fold(lambda rows: np.array([np.square(rows.mass).sum(), len(rows)]), operator.add)

    @property
    def has_zero_weights(self) -> bool:
        """Whether it may: a row that does not count could instead be silent."""
        return self.weighted and self._squares_and_count[1] < self.n

    @property
    def evenness(self) -> float:
        return float(self.counted**2 / self._squares_and_count.prod()) if self.weighted else 1.0
