"""Each class of priors against the truth: its estimates, intervals and signs. R's ashr joins in if it is installed."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import duration, machine, print_table
from rivals import has_package
from truths import Sample, rates, samples, tally, typical

import pyrebayes as rb
from pyrebayes.arrays import Array

CLASSES = ["npmle", "conjugate", "smooth", "sparse", "auto"]
#: Each is on (0, 1), and is stretched to suit the likelihood.
SHAPES = {
    "smooth": lambda r, n: r.beta(5, 7, n),
    "bimodal": lambda r, n: np.where(r.random(n) < 0.6, r.beta(6, 24, n), r.beta(21, 9, n)),
    "skewed": lambda r, n: r.beta(1.3, 7, n),
}
ASH = """
file <- commandArgs(TRUE)
rows <- read.csv(file)
fits <- lapply(split(rows, rows$sample), function(d) ashr::ash(d$x, d$se)$result[c("PosteriorMean", "svalue")])
write.csv(do.call(rbind, fits), file, row.names = FALSE)
"""


def from_ashr(drawn: list[Sample]) -> list[pd.DataFrame]:
    """With its defaults. Its intervals are not asked for."""
    if not has_package("ashr"):
        print("ashr is left out, since R or that package is not installed.\n")
        return []
    rows = pd.concat(pd.DataFrame({"sample": at, "x": each.x, "se": each.se}) for at, each in enumerate(drawn))
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(file := Path(folder, "rows.csv"))
        subprocess.run(["Rscript", "-e", ASH, file], check=True, capture_output=True)
        answers = pd.read_csv(file, header=0, names=["mean", "svalue"]).assign(lower=np.nan, upper=np.nan)
    return [part for _, part in answers.groupby(rows["sample"].to_numpy())]


def normal_means(classes: list[str], detail: bool) -> None:
    names, drawn = zip(*samples(), strict=True)
    keys, rows = [list(names), [each.x.size for each in drawn]], []
    for prior in [*classes, "ashr"]:
        if prior != "ashr":
            tables = (rb.HGmix(each.x, each.se, prior=prior).posterior(level=0.9) for each in drawn)
        elif not (tables := from_ashr(list(drawn))):
            continue
        got = rates(pd.DataFrame(map(tally, drawn, tables)).groupby(list(map(np.array, keys))).sum())
        cover = f"{got.cover.min():.0%} to {got.cover.max():.0%}, median {got.cover.median():.0%}"
        excess = [f"{typical(part):.2%}" for _, part in got.excess.groupby(level=1)]
        wrong = f"{got.wrong[got.found >= 200].max():.1%}"
        rows.append([prior, *excess, cover if prior != "ashr" else "", wrong, f"{typical(got.found + 1):,.0f}"])
        if detail:
            print(prior, got.round(4).to_string(), sep="\n")
    header = ["prior", "excess error, n=100", "1,000", "10,000", "90% intervals cover", "wrong signs, at worst"]
    print_table([*header, "discoveries"], rows)


def other_fits(r: np.random.Generator, u: Array, prior: str) -> Iterator[tuple[str, Array, rb.Fit]]:
    exposure, k, variance = r.integers(1, 5, u.size), r.integers(10, 40, u.size), np.exp(5 * u)
    yield "Poisson", 12 * u, rb.Poismix(r.poisson(12 * u * exposure), exposure=exposure, prior=prior)
    yield "binomial", u, rb.Bmix(r.binomial(k, u), k, collapse=False, prior=prior)
    yield "chi-square", variance, rb.ChiSqmix(variance * r.chisquare(8, u.size) / 8, 8, prior=prior)


def other_likelihoods() -> None:
    covers = []
    for prior, shape, seed in [(p, shape, seed) for p in ("auto", "npmle") for shape in SHAPES for seed in range(10)]:
        r = np.random.default_rng([1, seed])
        for name, truth, fit in other_fits(r, SHAPES[shape](r, 3000), prior):
            table = fit.posterior(level=0.9)
            covers.append((name, prior, shape, np.mean((table.lower <= truth) & (truth <= table.upper))))
    frame, rows = pd.DataFrame(covers, columns=["name", "prior", "shape", "cover"]), []
    for key, part in frame.groupby(["name", "prior"], sort=False):
        cells = part.groupby("shape", sort=False).cover.agg(["mean", "min", "max"]).itertuples(index=False)
        rows.append([*key, *("{:.1%} ({:.0%} to {:.0%})".format(*cell) for cell in cells)])
    print_table(["likelihood", "prior", *SHAPES], rows)


def pure_noise(classes: list[str]) -> None:
    rows = []
    for prior in classes:
        row, r = [prior], np.random.default_rng(2)
        for n, replicates in ((100, 200), (3000, 40)):
            lfsr = [rb.GLmix(r.normal(size=n), prior=prior).posterior().lfsr for _ in range(replicates)]
            row.append(f"{np.mean(np.array(lfsr) < 0.05):.3%}")
        for n in (10_000, 1_000_000):
            se = 2 ** r.uniform(-1, 1, n)
            x, start = r.normal(r.normal(0, 2, n) * (r.random(n) < 0.2), se), time.perf_counter()
            rb.HGmix(x, se, prior=prior)
            row.append(duration(time.perf_counter() - start))
        rows.append(row)
    print_table(["prior", "pure noise called, n=100", "3,000", "a fit, n=1e4", "1e6"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classes", nargs="+", default=CLASSES)
    parser.add_argument("--detail", action="store_true", help="print every setting")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    normal_means(arguments.classes, arguments.detail)
    other_likelihoods()
    pure_noise(arguments.classes)
