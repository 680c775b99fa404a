"""Fit generated data through Dask on a local cluster: time, peak memory, agreement, and a killed worker.

python benchmarks/billion.py [--most 1e9] [--most-hg 1e8] [--most-shrink 2e7] [--only shrink]
"""

from __future__ import annotations

import argparse
import contextlib
import os
import resource
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import duration, machine, print_table
from distributed import Client, LocalCluster
from workloads import plain_sample

import pyrebayes as rb
from pyrebayes.arrays import Array

CHUNK = 2_500_000


def _block(fuse: Path | None, by_row: bool, block_id: tuple[int, int]) -> Array:
    """Means uniform on [-2, 2], with a row of x and a row of sigma. The first to find the `fuse` dies."""
    if fuse is not None and block_id[1] == int(fuse.name) and fuse.exists():
        fuse.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    rng = np.random.default_rng([1, block_id[1]])
    sigma = rng.uniform(0.5, 2, CHUNK) if by_row else 1.0
    x = rng.uniform(-2, 2, CHUNK) + sigma * rng.standard_normal(CHUNK)
    return np.stack([x, sigma]) if by_row else x[None]


def generate(n: int, model: str, fuse: Path | None = None) -> da.Array:
    """The model's leading arguments, a row each."""
    by_row = model == "HGmix"
    return da.map_blocks(_block, fuse, by_row, chunks=((1 + by_row,), (CHUNK,) * (n // CHUNK)), meta=np.empty((0, 0)))


def peak_memory() -> float:
    """This process's greatest resident size so far, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def own_peak_memory() -> float:
    """The same on Linux, where `peak_memory` starts from that of the process's parent."""
    if not (status := Path("/proc/self/status")).exists():
        return peak_memory()
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def scaling(client: Client, model: str, most: float) -> list[list[str]]:
    rows, n = [], 10**7
    getattr(rb, model)(*generate(2 * CHUNK, model))  # the workers import the package
    while n <= most:
        start = time.perf_counter()
        fit = getattr(rb, model)(*generate(n, model))
        seconds = time.perf_counter() - start
        peaks = [peak_memory(), max(client.run(peak_memory).values())]
        figures = [duration(seconds), f"{seconds / n * 1e9:.1f}", *(f"{peak:.0f}" for peak in peaks)]
        rows.append([model, f"{n:.0e}", *figures, f"{fit.gap:.1e}", fit.status])
        n *= 10
    return rows


def agreement(client: Client, model: str, folder: str) -> list[str]:
    """At 1e7 rows: the difference from the fit in memory, and whether losing a worker changes a bit."""
    function, n = getattr(rb, model), 10**7
    fit = function(*generate(n, model))
    fuse = Path(folder, str(n // CHUNK - 1))  # the last chunk, so that finished work is lost too
    fuse.touch()
    before = set(client.run(os.getpid).values())
    survivor = function(*generate(n, model, fuse))
    client.wait_for_workers(len(before))
    killed = len(before - set(client.run(os.getpid).values()))
    same = np.array_equal(survivor.y, fit.y) and (survivor.logLik, survivor.gap) == (fit.logLik, fit.gap)
    in_memory = function(*generate(n, model).compute(scheduler="synchronous"))
    return [model, f"{abs(fit.logLik - in_memory.logLik):.1e}", str(killed), "the same bits" if same else "DIFFERENT"]


def _study(number: int, size: int) -> pd.DataFrame:
    """Sparse effects, about a centre that follows a number, one of three kinds and one of 1,000 sites."""
    rng = np.random.default_rng([2, number])
    (x, se), z, site = plain_sample(rng, size), rng.normal(size=size), rng.integers(0, 1000, size)
    kind = pd.Categorical.from_codes(rng.integers(0, 3, size), ["a", "b", "c"])
    columns = {"x": x, "se": se, "moved": x + z + (kind == "b"), "z": z, "kind": kind, "by site": x + np.sin(site)}
    columns |= {"site": pd.Categorical(site), "noisy se": se * np.sqrt(rng.chisquare(5, size) / 5)}
    return pd.DataFrame(columns)


def study(n: int) -> dd.DataFrame:
    """In partitions of uneven sizes, of which one in five is empty."""
    sizes = [400_000, 0, 150_000, 250_000, 200_000] * max(n // 10**6, 1)
    sizes = [size * min(n, 10**6) // 10**6 for size in sizes]
    return dd.from_map(_study, range(len(sizes)), sizes, meta=dd.utils.clear_known_categories(_study(0, 0)))


SHRINK: dict[str, Callable[[Any], rb.Fit]] = {
    "plain": lambda t: rb.shrink(t["x"], t["se"]),
    "two covariates": lambda t: rb.shrink(t["moved"], t["se"], covariates=t[["z", "kind"]]),
    "df=5": lambda t: rb.shrink(t["x"], t["noisy se"], df=5),
    "1,000 categories": lambda t: rb.shrink(t["by site"], t["se"], covariates=t[["site"]]),
}


def shrink_agreement(case: str, n: int) -> list[str]:
    """The greatest differences from the table in memory."""
    rows = study(n).compute(scheduler="synchronous")
    lazy, truth = SHRINK[case](study(n)).posterior().compute(), SHRINK[case](rows).posterior()
    off = np.abs(lazy.to_numpy() - truth.to_numpy())
    worst = [(off[:, :5] / rows[["se"]].to_numpy()).max(), *off[:, 5:].max(axis=0)]
    found = " and ".join(f"{(table.svalue <= 0.05).sum():,}" for table in (lazy, truth))
    return [case, f"{n:.0e}", *(f"{each:.0e}" for each in worst), found]


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its health page would otherwise claim port 8787
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit="1GB", **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def shrink_memory(workers: int, case: str, n: int) -> list[str]:
    """Through to the number of discoveries, on new workers."""
    with local_client(workers) as client:
        start = time.perf_counter()
        (SHRINK[case](study(n)).posterior().svalue <= 0.05).sum().compute()
        seconds = time.perf_counter() - start
        return [case, f"{n:.0e}", duration(seconds), f"{max(client.run(own_peak_memory).values()):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=float, default=1e9, help="the most rows for GLmix")
    parser.add_argument("--most-hg", type=float, default=1e8, help="the most rows for HGmix")
    parser.add_argument("--most-shrink", type=float, default=2e7, help="the larger of two sizes for shrink's memory")
    parser.add_argument("--only", choices=["mixtures", "shrink"])
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    print(f"{machine()}; {options.workers} workers of one thread\n")
    if options.only != "shrink":
        with tempfile.TemporaryDirectory() as folder, local_client(options.workers) as client:
            rows = scaling(client, "GLmix", options.most) + scaling(client, "HGmix", options.most_hg)
            header = ["model", "n", "time", "ns a row", "client and scheduler MB", "worker MB", "gap", "status"]
            print_table(header, rows)
            rows = [agreement(client, model, folder) for model in ("GLmix", "HGmix")]
            print_table(["model at 1e7", "logLik less that in memory", "workers killed", "fit after the kill"], rows)
    if options.only != "mixtures":
        sizes = int(options.most_shrink / 5), int(options.most_shrink)
        rows = [shrink_memory(options.workers, case, n) for case in ("plain", "two covariates") for n in sizes]
        print_table(["shrink", "n", "time", "worker MB"], rows)
        with local_client(options.workers):
            rows = [shrink_agreement(case, n) for case in SHRINK for n in (20_000, 10**6)]
        print_table(["shrink", "n", "estimates and intervals, in se", "lfsr", "svalue", "discoveries"], rows)


if __name__ == "__main__":
    main()
