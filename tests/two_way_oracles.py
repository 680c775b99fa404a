"""The two-way models written out with SciPy and pandas, sharing no code with the package."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import pyrebayes as rb

JOINT = ["B2mix", "BPmix", "NPmix", "GLVmix", "WGLVmix"]
INDEPENDENT = ["WTLVmix", "WLVmix"]
PANELS = ["WGLVmix", *INDEPENDENT]
MODELS = JOINT + INDEPENDENT


def simulate(model, n, seed=0, size=None):
    """A model's data as keyword arguments: n rows, or n groups. `size` is a sample size for all of them."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(2, size=n)
    m = rng.integers(5, 10, n) if size is None else np.full(n, size)
    if model == "B2mix":
        k = np.column_stack([m, m + 3])
        return {"x": rng.binomial(k, np.array([[0.2, 0.7], [0.6, 0.4]])[kind]), "k": k}
    if model in ("BPmix", "NPmix"):
        m = (1 + rng.poisson(4 + 6 * kind)) if size is None else m
        return {"x": rng.binomial(m, 0.2 + 0.4 * kind) if model == "BPmix" else rng.normal(kind, m**-0.5), "m": m}
    u, v = 1.5 * kind, rng.choice([1.0, 2.0], n) + kind
    if model == "GLVmix":
        return {"t": rng.normal(u, np.sqrt(v / m)), "s": v * rng.chisquare(m - 1) / (m - 1), "m": m}
    ids = rng.permutation(np.repeat(np.arange(n), m))
    w = rng.uniform(0.5, 2, ids.size)
    return {"y": rng.normal(u[ids], np.sqrt(v[ids] / w)), "id": ids, "w": w}


def fit(model, data, **keywords):
    axes = {"v": 13} if model == "BPmix" else {"u": 14, "v": 13}
    return getattr(rb, model)(**data, **axes | keywords)


def log_kernel(model, data, u, v):
    """The n by u by v array of log densities. A panel's is that of its raw observations."""
    u, v = np.asarray(u)[:, None], np.asarray(v)
    d = {name: np.asarray(values)[..., None, None] for name, values in data.items()}
    if model == "B2mix":
        return stats.binom.logpmf(d["x"][:, 0], d["k"][:, 0], u) + stats.binom.logpmf(d["x"][:, 1], d["k"][:, 1], v)
    if model == "BPmix":
        return stats.binom.logpmf(d["x"], d["m"], v) + stats.poisson.logpmf(d["m"], u)
    if model == "NPmix":
        return stats.norm.logpdf(d["x"], v, d["m"] ** -0.5) + stats.poisson.logpmf(d["m"], u)
    if model == "GLVmix":
        r = (d["m"] - 1) / 2
        return stats.norm.logpdf(d["t"], u, np.sqrt(v / d["m"])) + stats.gamma.logpdf(d["s"], r, scale=v / r)
    labels, group = np.unique(data["id"], return_inverse=True)
    out = np.zeros((labels.size, u.size, v.size))
    np.add.at(out, group, stats.norm.logpdf(d["y"], u, np.sqrt(v / d.get("w", 1.0))))
    return out


def group_statistics(data):
    frame = pd.DataFrame({"w": 1.0, **data})
    by_id = frame["id"]
    weight, m = frame.w.groupby(by_id).sum(), frame.groupby("id").size()
    t = (frame.w * frame.y).groupby(by_id).sum() / weight
    s = (frame.w * (frame.y - by_id.map(t)) ** 2).groupby(by_id).sum() / (m - 1)
    return t.to_numpy(), s.to_numpy(), m.to_numpy(), weight.to_numpy()


def joint_masses(result):
    """The u by v masses, from the fields that REBayes gives."""
    if "fu" in result:
        return np.outer(result["fu"], result["fv"])
    masses = result["fuv" if "fuv" in result else "y"]
    return masses.reshape((result.u.size, result.v.size), order="C" if result.model in ("BPmix", "NPmix") else "F")


@dataclasses.dataclass
class Brute:
    g: np.ndarray
    logLik: float
    bound: float
    #: n by u by v.
    posterior: np.ndarray
    #: What predict is about, at each (u, v).
    target: np.ndarray

    def mean(self, values):
        return (self.posterior * values).sum(axis=(1, 2))


def brute(result, data, weights=None):
    logs = log_kernel(result.model, data, result.u, result.v)
    n = len(logs)
    w = np.full(n, 1 / n) if weights is None else weights / np.sum(weights)
    with np.errstate(divide="ignore"):
        joint = logs + np.log(joint_masses(result))
    log_g = logsumexp(joint, axis=(1, 2), keepdims=True)
    u, v = np.meshgrid(result.u, result.v, indexing="ij")
    target = {"B2mix": u * v, "BPmix": v, "NPmix": v}.get(result.model, u)
    bound = n * logsumexp(logs - log_g, axis=0, b=w[:, None, None]).max()
    return Brute(np.exp(log_g.ravel()), n * w @ log_g.ravel(), bound, np.exp(joint - log_g), target)
