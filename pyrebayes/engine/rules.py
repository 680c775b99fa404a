"""The kinds of rule that can stand in for the data, and how each is built and refined."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from pyrebayes.arrays import Mask
from pyrebayes.certificate.cover import MOST_GROUPS, Cover, Group
from pyrebayes.engine.problem import Problem
from pyrebayes.families.base import Family
from pyrebayes.inputs.columns import NON_NEGATIVE, as_numeric, matrix, require_within, vector
from pyrebayes.inputs.rows import Rows
from pyrebayes.inputs.source import BLOCK, Source
from pyrebayes.quadrature.gauss import gauss
from pyrebayes.quadrature.panels import scan
from pyrebayes.quadrature.rule import Rule
from pyrebayes.quadrature.table import tabulate
from pyrebayes.quadrature.tchakaloff import Cells, Chart, tchakaloff
from pyrebayes.streams.stores import Store, Stored

#: With no more distinct rows than this, a rule would be no smaller than the table. A round figure.
_SMALL_TABLE = 400
#: Counts stay exact up to this many distinct rows, since their other rules need passes to be proved. A round figure.
_COUNT_TABLE = 3000
#: A panel can be split in four this often. It is a backstop: the error falls 4**8 times with each split.
MOST_SPLITS = 16


@dataclasses.dataclass(frozen=True)
class Compressed:
    """Weighted rows that stand in for the data, measured from `origin`. The subclass says how they can be certified."""

    rows: Rows
    origin: float = dataclasses.field(default=0.0, kw_only=True)

    def refined(self, source: Source, rough: Sequence[Mask] | None) -> Compressed | None:
        """A rule that is finer in the `rough` parts, or (for None) everywhere, if this kind has one."""
        return None


class ExactRule(Compressed):
    """The data itself, or its distinct rows."""


class ChosenRule(Compressed):
    """What ``compress=J`` or ``compress=rule`` asks for. Nothing is known of its error."""

    @classmethod
    def of(cls, problem: Problem) -> ChosenRule:
        family, source, compress = problem.family, problem.source, problem.options.compress
        if not isinstance(compress, int):
            return cls(_rows_of(problem, compress))
        if not family.interpolates:
            raise ValueError(
                f"compress={compress} needs a kernel that is smooth in the data, and this model's is not; "
                'pass compress="auto", which merges rows only where that is exact'
            )
        if len(source.ranges) > 1:
            return cls(tchakaloff(source, family.to_points, compress))
        rule = gauss(source, compress)
        return cls(Rows({name: source.shared.get(name, rule.nodes) for name in family.columns}, rule.weights))


@dataclasses.dataclass(frozen=True)
class PanelRule(Compressed):
    """A Gauss rule in each panel, for rows that share their known parameters or fall into a few groups that do."""

    cover: Cover

    @classmethod
    def on(cls, cover: Cover) -> PanelRule:
        return cls(cover.rule(), cover, origin=cover.origin)

    @classmethod
    def of(cls, problem: Problem) -> PanelRule | None:
        """Scan the data, unless the family or the number of groups rules panels out."""
        source = problem.source
        if isinstance(source, Stored) and source.store is not None:
            if (cover := source.store.ready_cover(problem.origin)) is not None:
                return cls.on(cover)
            if source.has_many_groups:
                return None
        width, groups = first_width(problem.max_gap, source.size), []
        for values in _known_values(source):
            known = {**source.shared, **values}
            lattice = problem.family.lattice(known)
            if lattice is None or not lattice.scaled(width * 4.0**-MOST_SPLITS).resolves(*source.x_range):
                return None
            lattice = lattice.scaled(width)
            groups.append(Group(known, lattice, scan(source, lattice, values)))
        return cls.on(Cover(problem.family, groups, problem.origin)) if groups else None

    def refined(self, source: Source, rough: Sequence[Mask] | None) -> PanelRule:
        rough = rough or [group.panels.spread_out() for group in self.cover.groups]
        return self.on(self.cover.refined(source, rough))


@dataclasses.dataclass(frozen=True)
class CellRule(Compressed):
    """A Tchakaloff rule in each cell, for rows that have known parameters of their own."""

    cells: Cells

    @classmethod
    def of(cls, source: Source, cells: Cells) -> CellRule | ExactRule:
        rows = cells.summarise(source)
        return ExactRule(rows) if len(rows) == source.n else cls(rows, cells)

    def refined(self, source: Source, rough: Sequence[Mask] | None) -> CellRule | ExactRule:
        return self.of(source, dataclasses.replace(self.cells, fineness=2 * self.cells.fineness))


@dataclasses.dataclass(frozen=True)
class StoredRule(Compressed):
    """The rule of a summary that was built before the grid was known. The store bounds its error."""

    store: Store

    @classmethod
    def of(cls, problem: Problem, store: Store) -> StoredRule:
        return cls(problem.source.conform(store.rule(problem.origin)), store, origin=problem.origin)


def table_limit(family: Family) -> int:
    return _COUNT_TABLE if family.discrete else _SMALL_TABLE


def first_width(max_gap: float, size: float) -> float:
    """In kernel widths. The error per observation goes as the 8th power of it.

    The factor is a round figure at which the first panels usually pass. If they do not, they are split.
    """
    return min(0.5, 0.3 * (1e8 * max_gap / size) ** (1 / 8))


def first_fineness(problem: Problem) -> int:
    """The loss goes as n times the 14th power of the cells' side. The factor is a round one, as in `first_width`."""
    return math.ceil((5e-9 * problem.source.size / max(problem.max_gap, 1e-4)) ** (1 / 14))


def has_cells(family: Family) -> bool:
    return type(family).coordinates is not Family.coordinates


def cell_block(problem: Problem) -> int:
    """Longer blocks save a sixth of the time, where there are enough of them for the threads.

    Other priors go without, since `shrink` on Dask gives a worker a whole block, whose size must not grow with n.
    """
    return 2 * BLOCK if problem.options.npmle and problem.source.n >= 16 * BLOCK else BLOCK


def cells_for(family: Family, fineness: int, block: int = BLOCK) -> Cells:
    return Cells(cast(Chart, family.coordinates), family.cell_degree, fineness, block)


def _known_values(source: Source) -> list[dict[str, float]]:
    """The values of the known parameters that vary, for each group. There are no groups if there would be too many."""
    names = list(source.ranges)[1:]
    if not names:
        return [{}]
    table = tabulate(source, MOST_GROUPS, names)
    return [] if table is None else [{name: float(table[name][i]) for name in names} for i in range(len(table))]


def _rows_of(problem: Problem, rule: Rule) -> Rows:
    """A rule's nodes as rows, checked against the data that they stand for."""
    family, source = problem.family, problem.source
    names = list(source.ranges)
    nodes = as_numeric(rule.nodes, "the rule's nodes")
    points = matrix(nodes.reshape(-1, 1) if nodes.ndim < 2 else nodes, "the rule's nodes").T.copy()
    weights = vector(rule.weights, "the rule's weights", NON_NEGATIVE)
    if len(points) == len(family.columns):  # a known parameter that turned out constant may have a column
        names = list(family.columns)
    if points.shape != (len(names), weights.size) or not weights.any():
        raise ValueError(
            f"compress needs a rule with a column for each of {', '.join(names)} and a weight for each node, not all "
            f"0; this one has nodes of shape {nodes.shape} and {weights.size} weights"
        )
    with np.errstate(all="ignore"):
        columns = dict(zip(names, family.from_points(list(points)), strict=True))
    for name in names:
        domain = dataclasses.replace(family.columns[name], whole=False, advice="build the rule from this data")
        require_within(columns[name], f"the rule's {name}", domain)
    for name in names[1:]:
        low, high = source.ranges.get(name) or (source.shared[name],) * 2
        if columns[name].min() < low - 1e-9 * abs(low) or columns[name].max() > high + 1e-9 * abs(high):
            raise ValueError(
                f"the rule's {name} lies outside the data's, {low:g} to {high:g}; build the rule from this data, "
                "with the columns that fit.rule has (for HGmix, x and 1 / sigma**2)"
            )
    rows = Rows({name: columns.get(name, source.shared.get(name)) for name in family.columns}, weights)
    return rows.take(weights > 0)
