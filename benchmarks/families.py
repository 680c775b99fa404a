"""Each family's time with and without compression: python benchmarks/families.py [--scale S] [PATTERN...]

The uncompressed fit is timed on a tenth of the rows, and its time multiplied by ten. The loss is the
log-likelihood that compression costs on that same tenth. Exits with 1 if a loss is over 0.01, or if at
full scale a speed-up is under 20. HLmix has no target for speed, since its kernel has corners.
"""

from __future__ import annotations

import argparse
import fnmatch
import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from common import duration, machine, print_table, timed

import pyrebayes as rb

LEAST_SPEED_UP = 20
MOST_LOSS = 0.01


def calls(n: int) -> dict[str, Callable[..., Any]]:
    """A fit of n simulated rows for each model. A name in brackets is a parameter that differs by row."""
    rng, call = np.random.default_rng(1), functools.partial
    mean, scale, chance = rng.uniform(-2, 2, n), rng.uniform(1, 4, n), rng.beta(8, 20, n)
    m, k, df, rate = rng.integers(5, 60, n), rng.integers(1, 600, n), rng.uniform(2, 30, n), rng.lognormal(0, 0.5, n)
    hazard, limit = rng.exponential(np.exp(-mean)), rng.uniform(0.5, 2, n)
    times = np.sqrt(hazard) / rate
    samples = rng.normal(mean[: n // 10], np.sqrt(scale[: n // 10]), (10, n // 10))
    return {
        "GVmix": call(rb.GVmix, scale * rng.chisquare(9, n) / 9, 10),
        "GVmix (m)": call(rb.GVmix, scale * rng.chisquare(m - 1) / (m - 1), m),
        "Gammamix": call(rb.Gammamix, rng.gamma(3, scale), shape=3),
        "Gammamix (shape)": call(rb.Gammamix, rng.gamma(df, scale), shape=df),
        "Pmix": call(rb.Pmix, rng.poisson(3 * scale)),
        "Pmix (exposure)": call(rb.Pmix, rng.poisson(3 * scale * rate), exposure=3 * rate),
        "Bmix": call(rb.Bmix, rng.binomial(20, chance), 20),
        "Bmix (k)": call(rb.Bmix, rng.binomial(k, chance), k),
        "TLmix": call(rb.TLmix, mean + rng.standard_cauchy(n)),
        "TLmix (df)": call(rb.TLmix, mean + rng.standard_t(df), df=df),
        "Tncpmix": call(rb.Tncpmix, rng.normal(mean) / np.sqrt(rng.chisquare(8, n) / 8), df=8),
        "HLmix": call(rb.HLmix, mean + rng.standard_t(6, n)),
        "HLmix (sigma)": call(rb.HLmix, mean + limit * rng.standard_t(6, n), sigma=limit),
        "Weibullmix": call(rb.Weibullmix, np.sqrt(hazard), alpha=2),
        "Weibullmix (lambda_, event)": call(
            rb.Weibullmix, np.minimum(times, limit), alpha=2, lambda_=rate, event=times < limit
        ),
        "Gompertzmix": call(rb.Gompertzmix, np.log1p(hazard * 0.1 / 1e-4) / 0.1, alpha=0.1, theta=1e-4),
        "GLVmix": call(rb.GLVmix, samples.mean(axis=0), samples.var(axis=0, ddof=1), 10),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="the models to run, such as 'GVmix*'")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full size, a million rows")
    arguments = parser.parse_args()
    n = int(1e6 * arguments.scale)
    full, tenth = calls(n), calls(n // 10)
    names = [name for name in full if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns)]
    if not names:
        parser.error(f"no model matches; choose from {', '.join(full)}")
    warnings.simplefilter("ignore", rb.GridWarning)  # REBayes's default grids are what is being timed

    table, failed = [], []
    for name in names:
        fast, fit = timed(full[name])
        slow, whole = timed(functools.partial(tenth[name], compress=None))
        ratio, loss = 10 * slow / fast, whole.logLik - tenth[name]().logLik
        rows, nodes = len(full[name].args[0]), len(fit.rule.weights)
        table.append(
            [name, f"{rows:,}", f"{nodes:,}", duration(fast), duration(10 * slow), f"{ratio:,.0f}", f"{loss:.1g}"]
        )
        if loss > MOST_LOSS or (arguments.scale >= 1 and ratio < LEAST_SPEED_UP and fit.model != "HLmix"):
            failed.append(name)
    print(machine(), end="\n\n")
    print_table(["model", "n", "nodes", "compressed", "uncompressed (scaled)", "speed-up", "loss"], table)
    if failed:
        print(f"Short of the target: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
