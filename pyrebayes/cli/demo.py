"""``pyrebayes demo``: the paper's experiment."""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np

from pyrebayes import GLmix, native


def register(commands: Any) -> None:
    commands.add_parser("demo", help="run the paper's experiment").set_defaults(run=run)


def run(_: argparse.Namespace) -> int:
    rng = np.random.default_rng(1)
    means = rng.uniform(-2, 2, 100_000)
    x = rng.normal(means)
    times = []
    for _repeat in range(5):
        start = time.perf_counter()
        fit = GLmix(x)
        shrunk = fit.dy
        times.append(time.perf_counter() - start)
    raw_error, error = np.mean((x - means) ** 2), np.mean((shrunk - means) ** 2)
    print(f"GLmix on n = {x.size:,}, means uniform on [-2, 2], {fit.x.size} grid points ({native.describe()})")
    print(f"  time           {1e3 * np.median(times):.2f} ms for the fit and every posterior mean (median of 5)")
    print(f"  nodes          {fit.rule.nodes.size} stand in for the data")
    print(f"  gap            {fit.gap:.1e}: no prior on this grid beats logLik = {fit.logLik:,.3f} by more")
    print(f"  squared error  {error:.3f} a mean, against {raw_error:.3f} for the raw estimates")
    return 0
