"""The partially Bayes test against a plain t-test, on as many rows as the paper's methylation example."""

from __future__ import annotations

import argparse

import numpy as np
from common import duration, machine, print_table, timed
from scipy import stats

import pyrebayes as rb
from pyrebayes.arrays import Array


def compare(rng: np.random.Generator, variances: Array, df: Array | int) -> list[str]:
    """Both tests on null effects. Ours includes the fit and the q-values; SciPy's is its tail function alone."""
    estimate = rng.normal(0, np.sqrt(variances))
    se = np.sqrt(variances * rng.chisquare(df, variances.size) / df)
    statistic = np.abs(estimate / se)
    ours = timed(lambda: rb.partially_bayes(estimate, se, df), seconds=2)[0]
    plain = timed(lambda: stats.t.sf(statistic, df))[0]
    return [duration(ours), duration(plain), f"{ours / plain:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=439_918)
    n, rng = parser.parse_args().rows, np.random.default_rng(1)
    priors = {"6 / chi2(6)": 6 / rng.chisquare(6, n), "lognormal, sd 2": rng.lognormal(0, 2, n)}
    degrees: dict[str, Array | int] = {"4": 4, "11": 11, "3 to 11, by row": 1.0 * rng.integers(3, 12, n)}
    print(f"{n:,} rows; {machine()}\n")
    print_table(
        ["variances", "df", "partially_bayes", "scipy.stats.t.sf", "ratio"],
        [[prior, name, *compare(rng, priors[prior], df)] for prior in priors for name, df in degrees.items()],
    )


if __name__ == "__main__":
    main()
