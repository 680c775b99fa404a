"""Every speed target, each as a ratio within this run: ``python benchmarks/speed.py``. It takes a few minutes."""

from __future__ import annotations

import argparse
import compileall
import functools
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import by_row
import numpy as np
from common import HEADER, Row, cost_row, duration, extra_memory, in_turns, machine, paper_data, print_table, timed
from rivals import log_likelihood, mixsqp, normal_matrix, r_version

import pyrebayes as rb
from pyrebayes.arrays import Array

#: Each makes n rows, with little scratch memory, and names the call that fits them.
LARGE = {
    "GLmix": ("x = rng.uniform(-2, 2, n); x += rng.standard_normal(n)", "rb.GLmix(x)"),
    "ChiSqmix": ("x = rng.chisquare(11, n) / 11; x *= rng.lognormal(0, 0.5, n)", "rb.ChiSqmix(x, 11)"),
    "Poismix": ("x = rng.poisson(rng.gamma(2, 2, n))", "rb.Poismix(x)"),
    "HGmix": ("s = rng.uniform(0.5, 2, n); x = rng.normal(rng.uniform(-2, 2, n), s)", "rb.HGmix(x, s)"),
}


def setup_code(model: str, n: int) -> str:
    return f"n = {n}; rng = np.random.default_rng(1); {LARGE[model][0]}"


def large_problem(model: str, n: int) -> tuple[Array, Callable[[], rb.Fit]]:
    """The data and the call, from the same text that the memory gauge runs in a process of its own."""
    names: dict[str, Any] = {"np": np, "rb": rb}
    exec(setup_code(model, n), names)
    return names["x"], eval(f"lambda: {LARGE[model][1]}", names)


def with_dy(x: Array) -> rb.Fit:
    fit = rb.GLmix(x)
    assert fit.dy.size == x.size
    return fit


def versus_mixsqp() -> Iterator[Row]:
    x, means = paper_data(100_000)

    def row(work: str, ours: tuple[float, Array], rival: str, theirs: tuple[float, Array], target: int) -> Row:
        one, other = (log_likelihood(x, sigma, grid, masses) for _, masses in (ours, theirs))
        ratio = theirs[0] / ours[0]
        figures = [duration(ours[0]), f"{one:,.3f}", rival, duration(theirs[0]), f"{other:,.3f}"]
        met = ratio >= target and one >= other - 1e-3
        return [work, *figures, f"{ratio:,.0f} times as fast", f"{target:,}", "yes" if met else "no"]

    def masses_of(work: Callable[[], rb.Fit]) -> tuple[tuple[float, Array], Array]:
        seconds, fit = timed(work)
        return (seconds, fit.y), fit.x

    sigma: Any = 1.0
    ours, grid = masses_of(lambda: with_dy(x))
    yield row("`GLmix(x).dy`, n=1e5", ours, "mixsqp", mixsqp(x, sigma, grid), 4000)
    yield row("the same", ours, "300 bins, mixsqp", mixsqp(x, sigma, grid, "bins", runs=3), 100)

    dual = functools.partial(rb.KWDual, normal_matrix(x, sigma, grid), np.ones(300), np.full(x.size, 1 / x.size))
    seconds, result = timed(dual, 2)
    yield row("`KWDual`, 1e5 by 300", (seconds, result["f"]), "mixsqp", mixsqp(x, sigma, grid, "matrix"), 10)

    rng = np.random.default_rng(2)
    sigma = rng.uniform(0.5, 2, x.size)
    x = rng.normal(means, sigma)
    ours, grid = masses_of(lambda: rb.HGmix(x, sigma))
    yield row("`HGmix`, n=1e5", ours, "mixsqp", mixsqp(x, sigma, grid), 300)

    x, sigma = paper_data(1000)[0], 1.0
    ours, grid = masses_of(lambda: rb.GLmix(x))
    yield row("`GLmix`, n=1,000", ours, "mixsqp", mixsqp(x, sigma, grid, runs=3), 100)


def versus_sum() -> Iterator[Row]:
    for model, power, target in [("GLmix", 8, 2.5), ("ChiSqmix", 8, 12), ("Poismix", 8, 12), ("HGmix", 7, 35)]:
        x, work = large_problem(model, 10**power)
        seconds, summing = in_turns(work, x.sum, 7)
        yield cost_row(f"`{model}`, n=1e{power}", seconds, f"{work().logLik:,.3f}", "`x.sum()`", summing, target)


def import_row() -> Row:
    def once(modules: str) -> float:
        code = f"import time; start = time.perf_counter(); import {modules}; print(time.perf_counter() - start)"
        return float(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout)

    # pip compiles a package's bytecode, NumPy's included, but not in an editable install.
    compileall.compile_dir(Path(rb.__file__).parent, quiet=1)
    base = "numpy, scipy.special, scipy.linalg"
    ours, theirs = map(statistics.median, zip(*[(once("pyrebayes"), once(base)) for _ in range(15)], strict=True))
    return cost_row("`import pyrebayes`", ours, "", f"`import {base}`", theirs, 1.3)


def memory_rows() -> Iterator[Row]:
    for model, power in [("GLmix", 8), ("ChiSqmix", 8), ("Poismix", 8), ("HGmix", 7)]:
        yield [f"`{model}`, n=1e{power}", f"{extra_memory(setup_code(model, 10**power), LARGE[model][1]):.0f} MB", ""]


def plot_scaling(path: str) -> None:
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    sizes = 10 ** np.arange(3, 9)
    for model in LARGE:
        ax.loglog(sizes, [timed(large_problem(model, n)[1], 0.5)[0] for n in sizes], "o-", label=model)
    ax.loglog(sizes, [timed(np.ones(n).sum, 0.2)[0] for n in sizes], "k:", label="x.sum()")
    ax.set(xlabel="observations, n", ylabel="seconds for one fit", title="Time against n, on 300 grid points")
    ax.legend()
    ax.grid(alpha=0.3)
    plt.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", help="also draw time against n into this file")
    figure = parser.parse_args().figure
    print(f"{machine()}; {r_version()}\n")
    print_table(HEADER, [*versus_mixsqp(), *versus_sum(), import_row(), *by_row.rows()])
    print_table(["work", "peak memory beyond the input", "target"], [*memory_rows(), by_row.memory_row()])
    if figure:
        plot_scaling(figure)


if __name__ == "__main__":
    main()
