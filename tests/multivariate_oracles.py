"""Data and brute-force answers for MVGLmix, which share no code with the package."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp


def circle(n, seed=0, own=True):
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, 2 * np.pi, n)
    se = np.sqrt(rng.uniform(0.5, 1, (n, 2))) if own else np.sqrt(0.75)
    return rng.normal(2 * np.column_stack([np.cos(angle), np.sin(angle)]), se), se


def clusters(n, d, seed=0):
    """Rows about four centres, each with its own full covariance."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, d, d + 2)) / np.sqrt(d + 2)
    cov = factors @ factors.swapaxes(1, 2) + 0.1 * np.eye(d)
    truth = 1.5 * rng.normal(size=(4, d))[rng.integers(4, size=n)] + 0.3 * rng.normal(size=(n, d))
    return truth + (np.linalg.cholesky(cov) @ rng.normal(size=(n, d, 1)))[..., 0], cov


def diagonal(se, x):
    out = np.zeros((*x.shape, x.shape[1]))
    np.einsum("nkk->nk", out)[:] = np.square(se)
    return out


class Brute:
    """Everything from the definition, for a fit to rows with an n by d by d covariance."""

    def __init__(self, fit, x, cov, weights=None):
        cov = np.broadcast_to(cov, (*x.shape, x.shape[1]))
        seen = np.isfinite(np.einsum("nkk->nk", cov))
        both = seen[:, None] & seen[..., None]
        filled = np.where(both, cov, np.eye(x.shape[1]))
        self.x, self.precision, self.n = np.where(seen, x, 0), np.linalg.inv(filled) * both, len(x)
        self.constant = -(np.linalg.slogdet(filled)[1] + seen.sum(axis=1) * np.log(2 * np.pi)) / 2
        self.weights = np.ones(self.n) / self.n if weights is None else weights / weights.sum()
        joint = self.log_kernel(fit.x) + np.log(fit.y)
        self.log_g = logsumexp(joint, axis=1)
        self.chances = np.exp(joint - self.log_g[:, None])
        self.means = self.chances @ fit.x
        self.log_likelihood = self.n * self.weights @ self.log_g

    def log_kernel(self, points):
        apart = self.x[:, None] - points
        return self.constant[:, None] - ((apart @ self.precision) * apart).sum(axis=2) / 2

    def gradient(self, points):
        parts = np.array_split(points, len(points) * self.n // 200_000 + 1)
        return np.concatenate(
            [self.weights @ np.exp(self.log_kernel(p) - self.log_g[:, None]) for p in parts if len(p)]
        )

    def _falling(self, point):
        terms = self.weights * np.exp(self.log_kernel(point[None])[:, 0] - self.log_g)
        scores = (self.precision @ (self.x - point)[..., None])[..., 0]
        return -terms.sum(), -terms @ scores

    def gap(self, atoms, count=4000, climbs=60, seed=1):
        """n log max D, from a dense random search whose best points, and others, are then climbed."""
        rng, d = np.random.default_rng(seed), self.x.shape[1]
        pool = np.vstack([self.x[rng.integers(self.n, size=len(atoms) * 2)], atoms])
        one, two = pool[rng.integers(len(pool), size=(2, count))]
        points = np.vstack([one + rng.random((count, 1)) ** 3 * (two - one) + 0.2 * rng.normal(size=(count, d)), atoms])
        heights = self.gradient(points)
        best = np.argsort(-heights[:count])[: count // 4]
        starts = points[np.r_[best[: climbs // 2], rng.choice(best, climbs // 2)]]
        tops = [-minimize(self._falling, s, jac=True, method="BFGS", options={"gtol": 1e-8}).fun for s in starts]
        return self.n * np.log(max(heights.max(), *tops))
