"""Default calls on many kinds of data: against ashr and ebnm, at ten times the rows, and on awkward samples.

python benchmarks/cliffs.py [peers] [rows] [awkward]
"""

from __future__ import annotations

import statistics
import sys
import warnings
from collections.abc import Callable

import awkward
import numpy as np
import workloads
from common import duration, machine, print_table, timed
from rivals import in_r

import pyrebayes as rb

Sample = Callable[[np.random.Generator, int], workloads.Call]

N, SEEDS = 10**5, range(5)
#: The work, its sample and size, and how many times as fast as ash it should be.
WORK: list[tuple[str, Sample, int, int]] = [
    ("`shrink`, plain", workloads.plain, N, 80),
    ("the same at n=1,000", workloads.plain, 1000, 8),
    ("`df=5`", workloads.with_df, N, 30),
    ("five covariates, of which two move the centre", workloads.covariates, N, 10),
    ("se log-uniform from 1e-3 to 1e3", workloads.six_decades, N, 10),
    ("Cauchy effects", workloads.cauchy, N, 10),
    ('`Bmix(prior="auto")`, lognormal trials', workloads.binomial, N, 10),
    ('`Poismix(prior="auto")`, exposures from 1 to 1e4', workloads.poisson, N, 10),
    ("`shrink(y, trials=, covariates=)`, two covariates", workloads.rates, N, 5),
]


def seconds(sample: Sample, n: int, seed: int, budget: float = 1.0) -> float:
    """The median of the runs that fit in the budget. None finds its rules for estimated errors left by the last."""
    call, times = sample(np.random.default_rng(seed), n), [0.0]
    while sum(times) < budget:
        rb.shrink([0.1, -1.0, 2.0], [1.0, 2.0, 0.5], df=3)
        times.append(timed(call, 0)[0])
    return statistics.median(times[1:])


def peer(call: str, n: int, seed: int) -> float | None:
    return in_r(call, *workloads.plain_sample(np.random.default_rng(seed), n))


def against_peers() -> None:
    """For each seed in turn, ash and then all the work, so that a slow minute falls on both."""
    runs = []
    for seed in SEEDS:
        theirs = {n: peer("ashr::ash(x, se)", n, seed) for n in (N, 1000)}
        runs.append([(seconds(sample, n, seed), theirs[n]) for _, sample, n, _ in WORK])
    rows = []
    for (name, _, _, target), pairs in zip(WORK, zip(*runs, strict=True), strict=True):
        ours, ratios = duration(statistics.median(a for a, _ in pairs)), [b / a for a, b in pairs if b]
        if not ratios:
            rows.append([name, ours, "skipped: ashr is not installed in R", "", "", target, ""])
            continue
        median, met = statistics.median(ratios), "yes" if min(ratios) >= target else "no"
        met = "but for the worst" if min(ratios) < target <= median else met
        ash = duration(statistics.median(b for _, b in pairs))
        rows.append([name, ours, ash, f"{median:.3g}", f"{min(ratios):.3g}", target, met])
    print_table(["work", "time", "ash", "times as fast", "worst of five seeds", "target", "met"], rows)
    rows = []
    for name, n in ((name, n) for name in ("normal", "point_normal", "point_laplace") for n in (1000, N)):
        theirs, ours = peer(f"ebnm::ebnm_{name}(x, se)", n, 0), seconds(workloads.plain, n, 0)
        figures = [duration(theirs), f"{ours / theirs:.2g}"] if theirs else ["skipped: ebnm is not installed in R", ""]
        rows.append([f"`ebnm_{name}`", f"{n:,}", *figures])
    print_table(["peer", "n", "time", "`shrink` takes this many times as long"], rows)


def more_rows() -> None:
    rows = []
    for name, sample, n, _ in WORK:
        pairs = [(seconds(sample, 10 * n, seed), seconds(sample, n, seed)) for seed in SEEDS]
        ratios, large = [a / b for a, b in pairs], duration(statistics.median(a for a, _ in pairs))
        figures = [f"{statistics.median(ratios):.2g}", f"{max(ratios):.2g}"]
        rows.append([name, large, *figures, 12, "yes" if max(ratios) <= 12 else "no"])
    print_table(["ten times the rows of", "time", "times as long", "worst of five seeds", "target", "met"], rows)


def awkward_samples() -> None:
    def ratio(sample: Sample, n: int) -> float:
        return seconds(sample, n, 0, 0.3) / seconds(workloads.plain, n, 0, 0.3)

    sizes = (1000, 10**4, N)
    ratios = {name: [ratio(sample, n) for n in sizes] for name, sample in awkward.CASES.items()}
    rows = [[name, *(f"{r:.2g}" for r in each), "yes" if max(each) <= 30 else "no"] for name, each in ratios.items()]
    print_table(["times as long as the plain sample", *(f"n={n:,}" for n in sizes), "at most 30"], rows)


if __name__ == "__main__":
    parts = {"peers": against_peers, "rows": more_rows, "awkward": awkward_samples}
    print(f"{machine()}\n")
    warnings.simplefilter("ignore", rb.PyrebayesWarning)
    for _, sample, _, _ in WORK:  # so that no import is timed
        sample(np.random.default_rng(0), 2000)()
    for part in sys.argv[1:] or parts:
        parts[part]()
