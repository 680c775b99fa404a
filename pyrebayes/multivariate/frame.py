"""The coordinates that a fit works in, where a typical row's errors are about standard normal."""

from __future__ import annotations

import dataclasses

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.multivariate.measurements import Measurements
from pyrebayes.multivariate.noise import Noise

#: Beyond this many standard errors from the centre, the way there and back loses digits that matter.
_FAR = 1e4


def _typical_root(noise: Noise) -> Array:
    """A lower triangle W. It is diagonal where rows miss coordinates, which must stay along the axes."""
    roots, seen = noise.matrices(), noise.seen
    if noise.shared:
        return roots[0]
    rates = np.abs(roots).max(axis=1).T
    scale = np.diag([2.0 ** np.round(np.median(np.log2(r[s]))) for r, s in zip(rates, seen, strict=True)])
    if not (noise.full and seen.all()):
        return scale
    for _ in range(3):  # toward Tyler's estimate of shape, on which no row has more say than another
        own = roots @ np.linalg.inv(scale)
        sizes = np.abs(own).max(axis=(1, 2))
        stacked = (own / sizes[:, None, None]).reshape(-1, noise.d)[:, ::-1]
        shape = np.asarray(np.linalg.qr(stacked, mode="r"))[::-1, ::-1] * np.median(sizes) / np.sqrt(len(own))
        scale = np.sign(np.diag(shape))[:, None] * shape @ scale
    return scale


def _centre(x: Array, rates: Array) -> float:
    """The median by precision, if it is an offset that most rows can shed without rounding, and otherwise 0."""
    order = np.argsort(x, kind="stable")
    shares = np.cumsum(rates[order] / rates.max())
    middle = x[order[np.searchsorted(shares, shares[-1] / 2)]]
    return middle if np.mean(np.abs(x / 2 - middle / 2)[rates > 0] <= abs(middle) / 4) > 0.9 else 0.0


@dataclasses.dataclass(frozen=True)
class Frame:
    """z = `root` (x - `centre`)."""

    centre: Array
    root: Array

    @classmethod
    def of(cls, rows: Measurements) -> Frame:
        seen = rows.noise.seen
        # A sample, which has each coordinate, and lacks one if any row does.
        few = rows.take(np.unique(np.r_[0 : len(rows) : len(rows) // 256 + 1, seen.argmax(1), seen.argmin(1)]))
        rates = np.broadcast_to(few.noise.diagonal, few.x.shape)
        return cls(np.array(list(map(_centre, few.x, rates))), _typical_root(few.noise))

    def inward(self, x: Array, out: Array | None = None) -> Array:
        """For d by n values. It avoids BLAS, so that equal points get equal bits."""
        with np.errstate(over="ignore", invalid="ignore"):
            z = np.subtract(x, self.centre[:, None], out=out)
            for k in reversed(range(len(z))):
                z[k] *= self.root[k, k]
                for other in np.flatnonzero(self.root[k, :k]):
                    z[k] += self.root[k, other] * z[other]
        return z

    def _undo(self, z: Array) -> Array:
        x = np.empty_like(z)
        for k in range(len(z)):
            x[k] = (z[k] - self.root[k, :k] @ x[:k]) / self.root[k, k]
        return x

    def outward(self, atoms: Array, rows: Measurements) -> Array:
        """For m by d atoms. A far one is placed from its nearest row, on which it may have to sit exactly."""
        out = self._undo(atoms.T).T + self.centre
        if (far := np.flatnonzero(np.abs(atoms).max(axis=1) > _FAR)).size:
            from scipy.spatial import KDTree

            z = self.inward(rows.x).T
            if (remote := np.flatnonzero(np.abs(z).max(axis=1) > _FAR / 2)).size:
                nearest = remote[KDTree(z[remote]).query(atoms[far], p=np.inf)[1]]
                placed = (rows.x[:, nearest] + self._undo((atoms[far] - z[nearest]).T)).T
                close = np.abs(atoms[far] - z[nearest]).max(axis=1) < _FAR
                out[far[close]] = placed[close]
        return out

    def table(self, rows: Measurements) -> Array:
        """The rows as the kernels read them."""
        noise, d = rows.noise, len(self.root)
        out = np.empty((d if noise.shared else d + len(noise.root) + 1, len(rows)))
        z = self.inward(rows.x, out[:d])
        if noise.shared:
            return out
        z[~noise.seen] = 0.0
        inverse, lower = self._undo(np.eye(d)), np.tril_indices(d)
        if not noise.full:
            np.multiply(noise.root, np.diag(inverse)[:, None], out=out[d:-1])
            with np.errstate(divide="ignore"):
                out[-1] = 1 / out[d:-1].min(axis=0)
            return out
        for start in range(0, len(rows), step := (1 << 18) // d**2):
            part = slice(start, start + step)
            roots = noise.take(part).matrices() @ inverse
            out[d:-1, part], out[-1, part] = roots[:, *lower].T, _reaches(roots)
        return out


def _reaches(roots: Array) -> Array:
    """The Frobenius norm of each lower triangle's inverse."""
    inverse = np.zeros_like(roots)
    with np.errstate(all="ignore"):
        for k in range(roots.shape[1]):
            inverse[:, k, k] = 1 / roots[:, k, k]
            inverse[:, k, :k] = -np.einsum("ni,nij->nj", roots[:, k, :k], inverse[:, :k, :k]) * inverse[:, k, k, None]
        return np.nan_to_num(np.sqrt(np.einsum("nij,nij->n", inverse, inverse)), nan=np.inf, posinf=np.inf)
