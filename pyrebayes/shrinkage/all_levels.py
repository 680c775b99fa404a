"""From random effects that `levels` fitted on some of the rows, to those of all the rows, with no state for each.

A category whose rows were all there keeps its effect, and its rows keep what leaving them out does. Any other has many
rows, so Newton's method finds its effect in a few passes, and one step back leaves a row out.

References
----------
Rad, K. R. and Maleki, A. (2020). A scalable estimate of the out-of-sample prediction error via approximate
leave-one-out cross-validation. Journal of the Royal Statistical Society B 82, 965-996.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array, Index, Mask
from pyrebayes.engine.continuous import observations
from pyrebayes.inputs.indexed import Indexed
from pyrebayes.inputs.rows import Rows
from pyrebayes.priors.covariates import Covariate
from pyrebayes.priors.normal import typical_errors
from pyrebayes.priors.trends import LEFT_OUT, Trends
from pyrebayes.shrinkage.levels import Levels
from pyrebayes.shrinkage.normal_model import NormalModel
from pyrebayes.shrinkage.rates import RateModel
from pyrebayes.shrinkage.regression import WorkingModel
from pyrebayes.shrinkage.subsampling import subsample

#: The categories' variances are fitted on about this many rows, or on this many for each category. Round figures.
_ROWS, _EACH = 200_000, 25
#: Passes end once they move the effects by under this many standard errors, as a root mean square. Round figures.
_SETTLED, _MOST_PASSES = 0.3, 6
_BLOCK, _STEP = 1 << 16, 1e-4


def rows_for(source: Indexed, many: Sequence[Covariate]) -> Indexed:
    """The rows to fit the categories on first. They hold the whole of any category that is small."""
    return subsample(source, max(_ROWS, _EACH * max(len(each.levels or ()) for each in many)), many)


def _keys(rows: Rows) -> Any:
    """A hash of each row. Dask need not keep the order of a partition's rows, so their positions would not do."""
    keys = np.zeros(len(rows), np.uint64)
    for column in (*rows.columns.values(), rows.mass.astype(np.float32)):
        keys = (keys ^ np.asarray(column, np.float64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(32)
    return keys


def _codes(covariate: Covariate, rows: Rows) -> Index:
    return covariate.values(rows).astype(np.intp)


def _sizes(many: Sequence[Covariate], rows: Rows) -> Index:
    """The rows in each category of each covariate in turn."""
    return np.concatenate([np.bincount(_codes(each, rows), minlength=len(each.levels or ())) for each in many])


class _Working(NamedTuple):
    """The working prior, without its rows. Each role is its `levels` plus the `trends`, of which none is random."""

    family: Any
    trends: Trends
    levels: Array
    anchored: bool
    shape: Array
    scale: tuple[float, float]
    #: The observations that a unit of weight stands for, and that all the rows do.
    per_weight: float
    total: float

    def _model(self, rows: Rows) -> WorkingModel:
        rows = rows.weighted(np.full(len(rows), self.total / len(rows)))
        if not self.family.has_normal_errors:
            return RateModel(self.family, rows, self.anchored, self.shape)
        typical = typical_errors(*self.family.errors(rows))[None]
        model = NormalModel(rows.x, typical, np.ones_like(typical), rows.mass, self.scale)
        return model.under(self.anchored, self.shape)

    @np.errstate(all="ignore")
    def derivatives(self, rows: Rows, added: Array, roles: Mask) -> Array:
        """Each row's slope and information in these roles, once the three and the centre's variance are `added` to."""
        model, (centre, spread, odds, _) = self._model(rows), self.trends.moves(rows)
        units, out = np.array([[model.unit], [1.0], [1.0]]), np.zeros((2, 3, len(rows)))
        fitted = (self.levels[:, None] + [centre, np.log(spread / model.unit), odds] + added[:3]) / units
        model.blur = added[3] / model.unit**2
        out[0] = model.at(fitted)[1]
        for role in np.flatnonzero(roles):
            out[1, role] = (out[0, role] - model.at(fitted + _STEP * np.eye(3)[:, [role]])[1][role]) / _STEP
        return np.nan_to_num(out) * roles[:, None] / np.array([units, units**2])


@dataclasses.dataclass(frozen=True)
class _Effects:
    """Each list has an entry for each covariate, as in `Levels`."""

    working: _Working
    many: Sequence[Covariate]
    effects: list[Array]
    sds: list[Array]
    #: The categories whose rows were not all there.
    large: list[Mask]
    #: The sorted keys of the rows that are in any other category, and what leaving each out adds.
    keys: Any
    left_out: Array

    def _parts(self, rows: Rows) -> tuple[list[Index], Array]:
        """The rows' codes, and what leaving them out of their small categories adds."""
        codes, left_out = [_codes(each, rows) for each in self.many], np.zeros((len(LEFT_OUT), len(rows)))
        if self.keys.size:
            slots = np.minimum(np.searchsorted(self.keys, keys := _keys(rows)), self.keys.size - 1)
            left_out += self.left_out[:, slots] * (self.keys[slots] == keys)
        return codes, left_out

    def _derivatives(self, rows: Rows, codes: list[Index], left_out: Array, roles: Mask) -> Array:
        added = left_out.copy()
        for code, (means, variances), large in zip(codes, self.effects, self.large, strict=True):
            added[:3] += means[:, code]
            added[3] += variances[0, code] * ~large[code]
        return self.working.derivatives(rows, added, roles)

    def sums(self, at: int, rows: Rows) -> Array:
        """For each category of one covariate, in each role: the slope, the information, and its positive part."""
        codes, left_out = self._parts(rows)
        pulls, information = self._derivatives(rows, codes, left_out, self.sds[at] > 0) * rows.mass
        terms, size = np.vstack([pulls, information, np.maximum(information, 0)]), self.large[at].size
        return self.working.per_weight * np.array([np.bincount(codes[at], each, size) for each in terms]).reshape(
            3, 3, size
        )

    def improve(self, at: int, source: Indexed) -> float:
        """A Newton step for one covariate's large categories. Returns its size in standard errors."""
        pulls, information, positive = source.fold(functools.partial(self.sums, at), operator.add, _BLOCK)
        free = np.ix_(self.sds[at] > 0, self.large[at])
        (means, variances), prior = self.effects[at], self.sds[at][free[0]] ** -2
        precisions = np.maximum(information, positive / 2)[free] + prior
        reach = 4 * np.sqrt(variances[free])  # the likelihood need not be concave
        step = np.clip((pulls[free] - prior * means[free]) / precisions, -reach, reach)
        means[free], variances[free] = means[free] + step, 1 / precisions
        return float(np.sqrt(np.mean(step**2 * precisions)))

    def columns(self, rows: Rows) -> Array:
        """The values of `LEFT_OUT`."""
        codes, left_out = self._parts(rows)
        moving = [at for at, large in enumerate(self.large) if large.any() and self.sds[at].any()]
        if not moving or not len(rows):
            return left_out.T
        own = np.minimum(rows.mass * self.working.per_weight, 1) * np.logical_not(self.working.family.silent(rows))
        pulls, information = own * self._derivatives(rows, codes, left_out, np.any(self.sds, axis=0))
        variances = sum(self.effects[at][1][:, codes[at]] * self.large[at][codes[at]] for at in moving)
        without = variances / np.clip(1 - information * variances, 0.05, 1)
        return (left_out + np.vstack([-pulls * without, (without - variances)[0]])).T


def on_all_rows(
    source: Indexed, some: Indexed, many: Sequence[Covariate], found: Levels, family: Any, trends: Trends, levels: Array
) -> tuple[Trends, Indexed]:
    """The `trends` with random effects, and the source with the columns `LEFT_OUT`.

    `found` was fitted on `some`, where each role was its `levels` plus its trend.
    """
    rows, model, total = some.gather(), found.model, observations(source)
    rows = rows.weighted(rows.mass * (some.weight_unit / source.weight_unit))
    seen = _sizes(many, rows)
    sizes = seen if some is source else source.fold(functools.partial(_sizes, many), operator.add)
    large = np.split(sizes > seen, np.cumsum([len(each.levels or ()) for each in many])[:-1])
    left_out = sum(own * ~big[_codes(each, rows)] for each, own, big in zip(many, found.left_out, large, strict=True))
    kept = np.flatnonzero(np.any(left_out, axis=0))
    keys, first = np.unique(_keys(rows)[kept], return_index=True)
    prior = model.anchored, np.vstack([model.shape[:2], model.masses]), (model.unit, model.start)
    working = _Working(family, trends, levels + found.shifts, *prior, total / source.counted, total)
    effects = _Effects(working, many, found.effects, found.sds, large, keys, np.asarray(left_out)[:, kept[first]])
    moving = [at for at in range(len(many)) if large[at].any() and found.sds[at].any()]
    for _ in range(_MOST_PASSES):
        if max([effects.improve(at, source) for at in moving], default=0.0) < _SETTLED:
            break
    random = tuple((each.name, values) for each, values in zip(many, found.effects, strict=True) if values.any())
    trends = trends._replace(random=random)
    return trends, source.extended(trends.schema(family), effects.columns, _BLOCK)
