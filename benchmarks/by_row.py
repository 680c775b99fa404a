"""The speed targets for standard errors by row, through to the table. speed.py includes them, or run this alone."""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import HEADER, Row, cost_row, extra_memory, in_turns, machine, print_table, timed

import pyrebayes as rb
from pyrebayes.arrays import Array

#: 80% nulls and 20% 1.5 t_8, with log se uniform on [-0.7, 0.7]. The memory gauge runs it in a process of its own.
DATA = """
rng = np.random.default_rng({seed})
se = np.exp(rng.uniform(-0.7, 0.7, {n}))
x = rng.normal(np.where(rng.random({n}) < 0.8, 0, 1.5 * rng.standard_t(8, {n})), se)
"""


def data(n: int, seed: int = 1) -> tuple[Array, Array]:
    names: dict[str, Any] = {"np": np}
    exec(DATA.format(n=n, seed=seed), names)
    return names["x"], names["se"]


def shrunk(n: int) -> Callable[[], object]:
    x, se = data(n)
    return lambda: rb.shrink(x, se).posterior()


def shrink_rows() -> Iterator[Row]:
    large, small = in_turns(shrunk(10**7), shrunk(10**6), 3)
    yield cost_row("`shrink(x, se).posterior()`, n=1e7", large, "", "n=1e6", small, 10)


def table_rows() -> Iterator[Row]:
    x, se = data(10**7)
    for name, fit, target in [("HGmix(x, se)", rb.HGmix(x, se), 25), ("GLmix(x)", rb.GLmix(x), 6)]:
        with warnings.catch_warnings(action="ignore", category=rb.PriorWarning):
            table, filling = in_turns(fit.posterior, lambda: np.ones((6, x.size)))
        yield cost_row(f"the table of `{name}`, n=1e7", table, "", "filling", filling, target)


def gridless_rows() -> Iterator[Row]:
    x, se = data(10**6)
    rng = np.random.default_rng(1)
    exposure = 10 ** rng.uniform(0, 4, 50_000)
    counts = rng.poisson(exposure * rng.gamma(2, size=exposure.size))

    def row(work: str, fit: Callable[..., rb.Fit], target: int) -> Row:
        with warnings.catch_warnings(action="ignore", category=rb.GridWarning):
            free, on_grid = in_turns(lambda: fit(v="auto"), fit, 3)
        return cost_row(work, free, "", "the grid fit", on_grid, target)

    yield row('`HGmix(v="auto")`, n=1e6', lambda **v: rb.HGmix(x, se, **v), 12)
    yield row('`Poismix(v="auto")`, n=50,000', lambda **v: rb.Poismix(counts, exposure=exposure, **v), 5)


def gap_row() -> Row:
    """Over five samples: the median times, and the worst gap."""
    runs = []
    for seed in range(5):
        x, se = data(10**6, seed)
        fitting, fit = timed(lambda x=x, se=se: rb.HGmix(x, se), 0)
        runs.append((fitting, *timed(lambda fit=fit: fit.gap, 0)))
    fitting, reading, gaps = zip(*runs, strict=True)
    work = f"`HGmix(x, se).gap`, n=1e6, which is at most {max(gaps):.0e}"
    *row, target, met = cost_row(work, statistics.median(reading), "", "the fit", statistics.median(fitting), 3)
    return [*row, f"{target}, and 0.01", met if max(gaps) <= 0.01 else "no"]


def rows() -> list[Row]:
    return [*shrink_rows(), *table_rows(), *gridless_rows(), gap_row()]


def memory_row() -> Row:
    beyond = extra_memory(DATA.format(n=10**7, seed=1), "rb.shrink(x, se).posterior()") - 7 * 8 * 10**7 / 1e6
    return ["`shrink(x, se).posterior()`, n=1e7, less the table", f"{beyond:.0f} MB", "1,000 MB"]


if __name__ == "__main__":
    print(f"{machine()}\n")
    print_table(HEADER, rows())
    print_table(["work", "peak memory beyond the input", "target"], [memory_row()])
