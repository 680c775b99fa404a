"""GLVmix at n = 1e5, compressed and not: python benchmarks/two_way.py [n]."""

from __future__ import annotations

import functools
import sys

import numpy as np
from common import duration, machine, print_table, timed

import pyrebayes as rb


def main(n: int = 100_000) -> None:
    rng = np.random.default_rng(1)
    priors = {
        "four atoms": (rng.choice([0.0, 2.0], n), rng.choice([1.0, 4.0], n)),
        "normal by lognormal": (rng.normal(size=n), rng.lognormal(0, 0.4, n)),
    }
    rows = []
    for sizes, m in {"8": 8, "5 to 20, by row": rng.integers(5, 21, n)}.items():
        for prior, (u, v) in priors.items():
            fit = functools.partial(rb.GLVmix, rng.normal(u, np.sqrt(v / m)), v * rng.chisquare(m - 1, n) / (m - 1), m)
            fast, compressed = timed(fit)
            slow, exact = timed(functools.partial(fit, compress=None))
            times = [duration(fast), duration(slow), f"{slow / fast:.1f}"]
            rows.append([prior, sizes, len(compressed.rule.weights), *times, f"{exact.logLik - compressed.logLik:.1g}"])
    print(f"GLVmix at n = {n:,} on {machine()}\n")
    print_table(["prior", "m", "nodes", "default", "compress=None", "ratio", "log-likelihood lost"], rows)


if __name__ == "__main__":
    main(*(int(float(word)) for word in sys.argv[1:]))
