"""Compresses, searches and certifies."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from pyrebayes import solvers
from pyrebayes.arrays import Array
from pyrebayes.certificate import gap_from
from pyrebayes.errors import CompressionWarning, ConvergenceWarning, warn
from pyrebayes.inputs.options import DEFAULT_GAP, Options
from pyrebayes.inputs.sample import nothing_to_fit
from pyrebayes.multivariate import thinning
from pyrebayes.multivariate.cloud import Cloud, Vectors
from pyrebayes.multivariate.frame import Frame
from pyrebayes.multivariate.measurements import Measurements
from pyrebayes.multivariate.posteriors import Fitted
from pyrebayes.multivariate.search import Found, Search
from pyrebayes.multivariate.steps import State
from pyrebayes.native import warn_if_slow

#: Lighter rows are raised to this share of the weight. That moves no sum, and can only raise D.
_LIGHTEST = 1e-30
_WIDEST = 1e100
_MOST_CORRECTIONS = 4
#: The least tolerance for each row, unless `rtol` is given.
_FINEST = 1e-11
#: With no more rows than this, a proved rule is about as long as the data.
_FEW_ROWS = 20_000


def _counting(rows: Measurements) -> tuple[Measurements, Array, float]:
    """The rows that say something, their shares of their weight, and how many rows that weight is worth."""
    n = len(rows)
    weights = np.ones(n) if rows.weights is None else rows.weights / (rows.weights.max(initial=0.0) or 1.0)
    counts, total = rows.noise.seen.any(axis=0) & (weights > 0), weights.sum()
    if not counts.any():
        raise nothing_to_fit(n, total)
    if not counts.all():
        rows, weights = rows.take(np.flatnonzero(counts)), weights[counts]
        rows = Measurements(rows.x, rows.noise.simplified())
    counted = weights.sum()
    weights /= counted
    return rows, np.maximum(weights, _LIGHTEST, out=weights), float(n * (counted / total))


def _in_order(cloud: Cloud) -> Cloud:
    """Precise rows first and neighbours together, so that a pass can skip the atoms that are far from a tile."""
    sample = cloud.points[:: len(cloud) // 4096 + 1]
    spreads = np.subtract(*np.quantile(sample, [0.98, 0.02], axis=0))
    keys = np.zeros(len(cloud), dtype=np.int64)
    if not cloud.shared:
        keys = (np.clip(np.log2(cloud.table[-1]) / 2, -60, 60) + 60.75).astype(np.int64)
    if (wide := [k for k in np.argsort(-spreads, kind="stable")[:3] if spreads[k] > 16]) and len(cloud) > 256:
        ranks = [np.searchsorted(np.quantile(sample[:, k], np.arange(1, 256) / 256), cloud.table[k]) for k in wide]
        for bit in reversed(range(8)):
            for rank in ranks:
                keys = 2 * keys + (rank >> bit & 1)
    if keys.min() == keys.max():
        return cloud
    order = np.argsort(keys, kind="stable")
    return cloud.take(order, cloud.weights[order])


@dataclasses.dataclass
class _Fitter:
    rows: Measurements
    frame: Frame
    cloud: Cloud
    settings: solvers.Settings
    #: The bound to aim for. It is under the tolerance, since the atoms move far more than the likelihood does.
    aim: float

    def search(self, cloud: Cloud) -> Search:
        return Search(cloud, self.settings, self.snap)

    def snap(self, places: Array) -> Array:
        """The nearest places that the user's units can hold."""
        return np.ascontiguousarray(self.frame.inward(self.frame.outward(places, self.rows).T).T)

    def start(self, cloud: Cloud) -> Vectors:
        if (rough := thinning.sketch(cloud)) is None:
            return self.search(cloud).first_guess()
        search = self.search(_in_order(rough))
        return search.run(self.start(search.cloud), max(self.aim, 1e-4 / len(rough)), thorough=False).state.prior

    def on_all_rows(self, compress: bool) -> Found:
        search = self.search(self.cloud)
        return search.run(self.start(self.cloud) if compress else search.first_guess(), self.aim)

    def sort(self) -> thinning.Cells:
        """Put the cloud in the order of its cells, which every later `Found` follows."""
        cells = thinning.squares(self.cloud)
        self.cloud = cells.cloud
        return cells

    def judge(self, prior: Vectors, cells: thinning.Cells | None) -> tuple[Found, Cloud | None]:
        """The bound on the full data, and a rule whose D is the full data's under this prior."""
        cloud, state = self.cloud, State.of(self.cloud, prior)
        proved = None if cells is None else thinning.proved_rule(cells, state.log_g, self.settings.tolerance / 2)
        if proved is None:
            return Found(state, self.search(cloud).certify(state, self.aim)[1]), None
        index, heights, error = proved
        rule = Cloud(cloud.d, cloud.table.take(index, axis=1), heights * np.exp(state.log_g[index]))
        bound = self.search(rule).certify(State(state.prior, state.log_g[index]), self.aim)[1]
        return Found(state, bound + error), rule

    def on_cells(self) -> Found:
        """Solve on a rule. If that fails on the full data, the rule that proved so is nearly exact, and is next."""
        first = thinning.proved_rule(cells := self.sort(), None, 10 * self.settings.tolerance)
        if first is None or 2 * first[0].size > len(self.cloud):
            self.cloud = _in_order(self.cloud)
            return self.on_all_rows(True)
        rule = self.cloud.take(*first[:2])
        prior = self.start(rule)
        for _ in range(_MOST_CORRECTIONS):
            solved = self.search(_in_order(rule)).run(prior, self.aim)
            found, better = self.judge(prior := solved.state.prior, cells)
            if found.bound <= self.settings.tolerance or solved.bound > self.settings.tolerance:
                return found
            if better is None:
                break
            rule = Cloud(better.d, better.table, better.weights / better.weights.sum())
        return self.search(self.cloud).run(prior, self.aim)


def _cloud(rows: Measurements, weights: Array, names: list[object] | None) -> tuple[Frame, Cloud]:
    if not (seen := rows.noise.seen.any(axis=1)).all():
        column = int(seen.argmin())
        raise ValueError(
            f"column {names[column] if names else column!r} of x is missing from every row that has weight, so "
            "the data says nothing of its prior; leave that column out"
        )
    frame = Frame.of(rows)
    table = frame.table(rows)
    values = table if rows.noise.shared else table[:-1]
    if not -_WIDEST < values.min() <= values.max() < _WIDEST:
        raise ValueError(
            f"x or its precision spans over {_WIDEST:g} typical standard errors, which is too wide to compute with; "
            "give a missing coordinate an infinite se"
        )
    return frame, Cloud(rows.noise.d, table, weights)


def _settings(options: Options, size: float) -> tuple[solvers.Settings, float]:
    """The solver's settings, and the search's aim."""
    tolerance = options.rtol or min(1e-6, max((options.max_gap or DEFAULT_GAP) / size, _FINEST))
    aim = options.rtol or min(tolerance / 3, 1e-8)
    settings = dataclasses.replace(solvers.Settings.of(options, size), tolerance=tolerance, aim=aim / 10)
    solvers.method(settings.solver)
    return settings, aim


def fit(data: Measurements, options: Options) -> Fitted:
    rows, weights, size = _counting(data)
    frame, cloud = _cloud(rows, weights, data.columns)
    constant = float(rows.noise.log_peaks()[0] if rows.noise.shared else weights @ rows.noise.log_peaks())
    (settings, aim), compress = _settings(options, size), options.compress
    if not (compress is None or isinstance(compress, str) or (isinstance(compress, int) and cloud.shared)):
        raise ValueError('compress must be "auto" or None for MVGLmix, or a degree if all rows share their covariance')
    warn_if_slow(len(cloud), 3000)
    cloud = _in_order(cloud if compress is None else thinning.distinct(cloud))
    fitter = _Fitter(rows, frame, cloud, settings, aim)
    if isinstance(compress, int):
        search = fitter.search(thinning.paper_rule(cloud, compress))
        solved = search.run(search.first_guess(), aim)
        found = fitter.judge(solved.state.prior, fitter.sort() if cloud.d <= 2 else None)[0]
    elif compress and cloud.shared and cloud.d <= 2 and len(cloud) > _FEW_ROWS:
        solved = found = fitter.on_cells()
    else:
        solved = found = fitter.on_all_rows(bool(compress))

    (places, masses), log_g = found.state
    mean = float(fitter.cloud.weights @ log_g)
    gap = gap_from(min(found.bound, -mean), size)  # no prior lifts a row above its own peak
    converged = min(solved.bound, -mean) <= settings.tolerance
    if not converged:
        warn(
            f"the search stopped with {len(masses):,} atoms and a gap of {'about ' * (cloud.d > 2)}{gap:.3g}, short of "
            f"{settings.tolerance * size:.2g}; gap says how far from the optimum the fit can be"
            + ". The best prior may need more atoms than can be afforded, so fit fewer columns together"
            * (cloud.d > 5),
            ConvergenceWarning,
        )
    elif solved is not found and gap > (options.max_gap or max(math.log(len(data)) ** 2, DEFAULT_GAP)):
        warn(
            f"this rule leaves a gap of {gap:.3g}: one global rule fits wide or skewed data badly, so pass a higher "
            'degree, or compress="auto"',
            CompressionWarning,
        )
    elif gap > (options.max_gap or math.inf):
        warn(f"gap is {gap:.3g}, and could not be brought down to max_gap={options.max_gap:g}", ConvergenceWarning)
    prior = Vectors(frame.outward(places, rows), masses)
    prior, usual = prior.take(np.lexsort(prior.places.T[::-1])), data.noise if data.noise.shared else None
    status = "OPTIMAL" if converged else "NOT_CONVERGED"
    return Fitted(prior, len(data), size * (mean + constant), gap, status, usual, data.columns)
