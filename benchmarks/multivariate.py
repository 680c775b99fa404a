"""MVGLmix against npeb, and in more dimensions: python benchmarks/multivariate.py [circle] [dimensions]."""

from __future__ import annotations

import contextlib
import functools
import inspect
import io
import sys
from typing import Any

import numpy as np
from common import duration, extra_memory, machine, print_table, timed

import pyrebayes as rb


def circle(n: int, own: bool = True) -> tuple[np.ndarray, Any]:
    """Means on a circle of radius 2, and variances that are uniform on [0.5, 1] or all 0.75."""
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, n)
    se = np.sqrt(rng.uniform(0.5, 1, (n, 2)) if own else 0.75)
    return rng.normal(2 * np.column_stack([np.cos(angle), np.sin(angle)]), se), se


def by_npeb(x: np.ndarray, se: np.ndarray) -> tuple[float, float] | None:
    """Its time with its defaults, which are an atom a row, cvxpy and ten steps of EM; and its log-likelihood."""
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            from npeb.GLMixture import GLMixture
        except ImportError as error:
            print(f"npeb is skipped ({error}); install it with pip install npeb", file=sys.stderr)
            return None
        model = GLMixture(prec_type="diagonal")
        seconds = timed(functools.partial(model.fit, x, se**-2), seconds=15, most=3)[0]
    atoms, masses = model.get_params()
    kernel = (
        np.exp(-(((x[:, None] - atoms) / se[:, None]) ** 2).sum(axis=2) / 2) / (2 * np.pi * se.prod(axis=1))[:, None]
    )
    return seconds, float(np.log(kernel @ masses / masses.sum()).sum())


def on_the_circle() -> None:
    peer, rows = by_npeb(*circle(1000)), []
    if peer:
        rows.append(["npeb", "1,000", "own", duration(peer[0]), "1", "", f"{peer[1]:,.3f}", ""])
    for n, own in [(1000, True), (10**5, True), (10**6, True), (10**7, False)]:
        seconds, fit = timed(functools.partial(rb.MVGLmix, *circle(n, own)), seconds=3)
        ratio = f"{peer[0] / seconds:.3g}" if peer else ""
        figures = [duration(seconds), ratio, len(fit.y), f"{fit.logLik:,.3f}", f"{fit.gap:.1g}"]
        rows.append(["MVGLmix", f"{n:,}", "own" if own else "shared", *figures])
    print_table(["", "n", "variances", "time", "npeb's 1,000 rows over this", "atoms", "logLik", "gap"], rows)
    setup = f"from typing import Any\n{inspect.getsource(circle)}\nx, se = circle(10**6)"
    print(
        f"A million rows with their own variances, and dy: {extra_memory(setup, 'rb.MVGLmix(x, se).dy'):.0f} MB more\n"
    )


def in_more_dimensions() -> None:
    rows = []
    for n, d in [(1000, 2), (10_000, 2), (1000, 3), (10_000, 3), (1000, 5), (1000, 10), (1000, 20)]:
        rng = np.random.default_rng(0)
        factors = rng.normal(size=(n, d, d + 2)) / np.sqrt(d + 2)
        cov = factors @ factors.swapaxes(1, 2) + 0.1 * np.eye(d)
        means = 1.5 * rng.normal(size=(4, d))[rng.integers(4, size=n)] + 0.5 * rng.normal(size=(n, d))
        x = means + (np.linalg.cholesky(cov) @ rng.normal(size=(n, d, 1)))[..., 0]
        seconds, fit = timed(functools.partial(rb.MVGLmix, x, cov=cov))
        errors = [f"{np.mean((guess - means) ** 2):.2f}" for guess in (x, fit.dy)]
        rows.append([f"{n:,}", d, duration(seconds), len(fit.y), f"{fit.gap:.1g}", *errors])
    print_table(["n", "d", "time", "atoms", "gap", "squared error of x", "of dy"], rows)


if __name__ == "__main__":
    parts = {"circle": on_the_circle, "dimensions": in_more_dimensions}
    print(f"MVGLmix on {machine()}\n")
    for name in sys.argv[1:] or parts:
        parts[name]()
