"""The prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pyrebayes.arrays import Array, Numbers, block_rows, frozen
from pyrebayes.families.shapes import NORMAL, SHAPES, Shape
from pyrebayes.inputs.columns import NON_NEGATIVE, PROBABILITY, as_numeric, require_within, vector
from pyrebayes.native import kernels
from pyrebayes.pickles import portable
from pyrebayes.priors.bumps import Bumps
from pyrebayes.priors.mixtures import Mixtures


def shares(values: Numbers, name: str, size: int) -> Array:
    """Checked masses for `size` points, scaled to sum to 1."""
    masses = vector(values, name, NON_NEGATIVE)
    if masses.size != size:
        raise ValueError(f"{name} has length {masses.size}, but its grid has {size} points")
    if not masses.any():
        raise ValueError(f"{name} must have some mass, but is 0 everywhere")
    masses = masses / masses.max()
    return masses / masses.sum()


@portable
class Prior:
    """The distribution of the parameter, with methods named as in `scipy.stats`. A fit's is ``fit.prior``.

    It is a finite mixture, G = sum_j masses[j] G_j, where G_j is an atom at centres[j] if widths[j] is 0, and otherwise
    has the density that `shape` names.

    Parameters
    ----------
    centres, masses
        The components' means, and their masses, which are scaled to sum to 1.
    sd
        The components' standard deviations: one for all, or one each. With 0 a component is an atom, and
        otherwise it is normal.

    Attributes
    ----------
    centres, widths, masses
        The components. A width of 0 is an atom.
    shape
        That of the other components, or None if there are none. For ``"normal"``, centre and width are the mean
        and sd. For ``"gamma"``, with shape a and rate b, they are a / b and b**-0.5. For ``"beta"`` they are
        a / (a + b) and (a + b)**-0.5. For ``"inverse gamma"``, with shape a and scale b, they are b / a and a**-0.5.

    References
    ----------
    Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.

    Examples
    --------
    >>> import pyrebayes as rb
    >>> prior = rb.Prior([0, 4], [3, 1])
    >>> prior.mean(), prior.null_mass, prior.ppf([0.5, 0.9])
    (1.0, 0.75, array([0., 4.]))
    >>> rb.Prior([0, 0], [0.9, 0.1], sd=[0, 2])
    <Prior: 90% at 0, 1 normal; mean 0, sd 0.6325>
    """

    centres: Array
    widths: Array
    masses: Array
    shape: str | None
    #: How a fit chose it, in a few words.
    label: str

    def __init__(self, centres: Numbers, masses: Numbers, sd: Numbers = 0.0) -> None:
        centres, widths = vector(centres, "centres"), vector(sd, "sd", NON_NEGATIVE)
        if widths.size not in (1, centres.size):
            raise ValueError(f"sd has length {widths.size}, but centres has length {centres.size}")
        masses = shares(masses, "masses", centres.size)
        vars(self).update(vars(mixture(centres, masses, np.broadcast_to(widths, centres.shape), NORMAL)))

    def _each(self, statistic: Callable[[Mixtures, Array], Array], values: Array) -> Any:
        prior, flat = tidy(self), values.ravel()
        step = block_rows(len(prior.masses))
        parts = (flat[at : at + step] for at in range(0, max(flat.size, 1), step))
        out = np.concatenate([statistic(copies(prior, part.size), part) for part in parts]).reshape(values.shape)
        return np.where(np.isnan(values), np.nan, out)[()]

    @property
    def null_mass(self) -> float:
        """The probability that the parameter is exactly 0."""
        return float(self.masses[(self.centres == 0) & (self.widths == 0)].sum())

    def mean(self) -> float:
        """The mean."""
        return float(copies(tidy(self), 1).mean()[0])

    def std(self) -> float:
        """The standard deviation."""
        return float(copies(tidy(self), 1).sd()[0])

    def cdf(self, t: Numbers) -> Any:
        """The probability that the parameter is at most t."""
        return self._each(lambda each, at: each.between(-np.inf, at), as_numeric(t, "t"))

    def pdf(self, t: Numbers) -> Any:
        """The density of the continuous part, whose integral is 1 less the atoms' mass."""
        return self._each(
            lambda each, at: np.zeros(at.size) if each.bumps is None else each.bumps.density(at), as_numeric(t, "t")
        )

    def ppf(self, q: Numbers) -> Any:
        """The least t at which `cdf` reaches q."""
        q = as_numeric(q, "q")
        require_within(np.atleast_1d(q), "q", PROBABILITY)
        out, prior = self._each(Mixtures.quantile, q), tidy(self)
        return out if prior.shape is None else np.select([q == 0, q == 1], SHAPES[prior.shape].support, out)[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Independent draws. `random_state` is a seed or a NumPy ``Generator``."""
        shape = () if size is None else size
        return copies(tidy(self), 1).draw(np.random.default_rng(random_state), int(np.prod(shape))).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"<Prior: {describe(self)}; mean {self.mean():.4g}, sd {self.std():.4g}>"


def mixture(
    centres: Array, masses: Array, widths: Array | None = None, shape: Shape | None = None, label: str = ""
) -> Prior:
    """A prior from arrays that need no check. Inside the package, the centres of atoms may be pairs."""
    prior = Prior.__new__(Prior)
    prior.centres, prior.masses, prior.label = frozen(centres), frozen(masses), label
    prior.widths = frozen(np.zeros(len(masses)) if widths is None else widths)
    prior.shape = shape.name if shape is not None and prior.widths.any() else None
    return prior


def tidy(prior: Prior) -> Prior:
    """The same prior on distinct components of positive mass: first the atoms, ascending (pairs by their first)."""
    kept = prior.masses > 0
    keys = prior.centres[kept] if prior.shape is None else np.column_stack([prior.widths, prior.centres])[kept]
    masses = prior.masses[kept]
    if keys.ndim > 1 or not (keys[1:] > keys[:-1]).all():
        columns = keys.reshape(len(keys), -1)
        order, firsts = np.lexsort(columns.T[::-1]), np.ones(len(keys), dtype=bool)
        firsts[1:] = (columns[order[1:]] != columns[order[:-1]]).any(axis=1)
        keys, masses = (
            keys[order[firsts]],
            np.asarray(np.bincount(firsts.cumsum() - 1, masses[order]), dtype=np.float64),
        )
    if prior.shape is None:
        return mixture(keys, masses / masses.sum(), label=prior.label)
    return mixture(keys[:, 1], masses / masses.sum(), keys[:, 0], SHAPES[prior.shape], prior.label)


def copies(prior: Prior, count: int) -> Mixtures:
    """A `tidy` prior, so many times over."""
    atoms = np.count_nonzero(prior.widths == 0)
    centres, widths = prior.centres[:, None], prior.widths[:, None]
    masses = np.broadcast_to(prior.masses[:, None], (len(centres), count))
    if prior.shape is None:
        return Mixtures(centres, masses, None)
    bumps = Bumps.of(SHAPES[prior.shape], centres[atoms:], widths[atoms:], masses[atoms:])
    return Mixtures(centres[:atoms], masses[:atoms], bumps)


def quantiles(prior: Prior, *levels: float) -> Array:
    """A few, of a `tidy` prior, at levels strictly between 0 and 1."""
    if kernels.describe is not None and prior.shape in (None, NORMAL.name):
        return copies(prior, 1).describe(levels, signed=False)[0, 2:]
    return copies(prior, len(levels)).quantile(np.array(levels))


def describe(prior: Prior) -> str:
    """What was chosen, and what it is made of."""
    prior = tidy(prior)
    bumps, null = np.count_nonzero(prior.widths), prior.null_mass * bool(prior.shape or prior.label)
    counts = {"atom": len(prior.masses) - bumps - bool(null), prior.shape: bumps}
    parts = [f"{count} {name}{'s' * (int(count) > 1)}" for name, count in counts.items() if count]
    made_of = ", ".join([f"{100 * null:.3g}% at 0"] * bool(null) + parts)
    return f"{prior.label}; {made_of}" if prior.label else made_of
