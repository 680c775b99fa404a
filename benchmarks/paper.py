"""The paper's simulation: is compression over 100 times as fast as IPM and ALM, at no statistical cost?

    python benchmarks/paper.py [--n 100000] [--repeats 10] [--figure docs/figures/paper.png]

Means are uniform on [-2, 2], noise is standard normal, and the grid has 300 points across the data.
A time is that of the whole call, from the observations to the certified masses. The log-likelihood and the
squared error are then computed here, on the full data, from each fit's grid and masses alone.
"""

from __future__ import annotations

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np
from common import duration, machine, paper_data, print_table, timed

import pyrebayes as rb
from pyrebayes.arrays import Array

METHODS: dict[str, dict[str, Any]] = {
    "IPM": {"compress": None, "solver": "ipm"},
    "ALM": {"compress": None, "solver": "alm"},
    "J=25, IPM": {"compress": 25, "solver": "ipm"},
    "J=25, default solver": {"compress": 25},
    "default": {},
}
RIVALS, PAPERS = ("IPM", "ALM"), "J=25, IPM"
#: What counts as the same in every repeat: the log-likelihood absolutely, the squared error relatively.
SAME_LOG_LIKELIHOOD, SAME_ERROR = 0.01, 1e-4


def score(x: Array, means: Array, grid: Array, masses: Array) -> tuple[float, float]:
    """The log-likelihood, and the sum of squared errors of the posterior means."""
    g, moment = np.zeros_like(x), np.zeros_like(x)
    for atom, mass in zip(grid[masses > 0], masses[masses > 0], strict=True):
        joint = mass * np.exp(-0.5 * (x - atom) ** 2) / np.sqrt(2 * np.pi)
        g += joint
        moment += atom * joint
    return float(np.log(g).sum()), float(((means - moment / g) ** 2).sum())


def simulate(n: int, repeats: int) -> dict[str, Array]:
    """For each method, the times, log-likelihoods and squared errors, as three rows with a column a repeat."""
    results = {name: np.empty((3, repeats)) for name in METHODS}
    for options in METHODS.values():  # imports are not what is being timed
        rb.GLmix(paper_data(1000)[0], **options)
    for repeat in range(repeats):
        x, means = paper_data(n, seed=repeat + 1)
        for name, options in METHODS.items():
            seconds, fit = timed(functools.partial(rb.GLmix, x, **options), seconds=0.3)
            if fit.status != "OPTIMAL":
                raise SystemExit(f"{name} did not converge in repeat {repeat + 1}, so its time means nothing")
            results[name][:, repeat] = seconds, *score(x, means, fit.x, fit.y)
    return results


def compare(ours: Array, rival: Array) -> tuple[float, float, float]:
    """The ratio of median times, and the largest differences in log-likelihood and in relative squared error."""
    speed = np.median(rival[0]) / np.median(ours[0])
    return float(speed), np.abs(ours[1] - rival[1]).max(), np.abs(ours[2] / rival[2] - 1).max()


def report(results: dict[str, Array]) -> None:
    header = [
        "method",
        "median time",
        "speed against IPM",
        "against ALM",
        "mean log-likelihood",
        "mean squared error sum",
    ]
    rows = []
    for name, values in results.items():
        speeds = [f"{compare(values, results[rival])[0]:,.1f}" for rival in RIVALS]
        rows.append([name, duration(np.median(values[0])), *speeds, *(f"{row.mean():,.4f}" for row in values[1:])])
    print_table(header, rows)
    for name in [name for name in results if name not in RIVALS]:
        speed, log_likelihood, error = np.array([compare(results[name], results[rival]) for rival in RIVALS]).T
        holds = speed.min() > 100 and log_likelihood.max() <= SAME_LOG_LIKELIHOOD and error.max() <= SAME_ERROR
        print(
            f"{name}{' (as in the paper)' * (name == PAPERS)}: the claim {'holds' if holds else 'does not hold'}. "
            f"It is {speed.min():,.0f} times as fast as the faster rival (needs over 100); log-likelihoods differ by "
            f"at most {log_likelihood.max():.1e} (allowed {SAME_LOG_LIKELIHOOD:g}), and squared errors by a share of "
            f"{error.max():.1e} (allowed {SAME_ERROR:g})."
        )


def draw(results: dict[str, Array], n: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    titles = ["Time (seconds)", "Log-likelihood on the full data", "Sum of squared errors"]
    labels = [name.replace(", ", ",\n").replace(" solver", "\nsolver") for name in results]
    for row, (ax, title) in enumerate(zip(figure.subplots(1, 3), titles, strict=True)):
        values = np.array([result[row] for result in results.values()])
        offsets = 0.4 * (np.arange(values.shape[1]) + 0.5) / values.shape[1] - 0.2
        if row:  # one line a data set: it is level where the methods agree
            ax.plot(np.arange(len(values))[:, None] + offsets, values, color="0.85", linewidth=0.8)
            ax.ticklabel_format(axis="y", useOffset=False)
        else:
            ax.set_yscale("log")
        for place, name in enumerate(results):
            ax.plot(place + offsets, values[place], "o", markersize=4, color="C1" if name in RIVALS else "C0")
            ax.hlines(np.median(values[place]), place - 0.3, place + 0.3, color="black", linewidth=1)
        ax.set_xticks(range(len(labels)), labels)
        ax.set_title(title)
        ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"n = {n:,}: a dot for each data set, a bar at the median; orange uncompressed, blue compressed")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n", type=int, default=100_000, help="observations in each data set")
    parser.add_argument("--repeats", type=int, default=10, help="data sets")
    parser.add_argument("--figure", type=Path, default=Path(__file__).parents[1] / "docs/figures/paper.png")
    arguments = parser.parse_args()
    if min(arguments.n, arguments.repeats) < 1:
        parser.error("--n and --repeats must be at least 1")
    print(f"{machine()}\nn = {arguments.n:,}, repeats = {arguments.repeats}\n", flush=True)
    results = simulate(arguments.n, arguments.repeats)
    report(results)
    draw(results, arguments.n, arguments.figure)


if __name__ == "__main__":
    main()
