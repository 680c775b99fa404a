"""Fit generated data through Dask on a local cluster: time, peak memory, agreement, and a killed worker.

python benchmarks/billion.py [--most 1e9] [--most-hg 1e8]
"""

from __future__ import annotations

import argparse
import os
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
from common import duration, machine, print_table
from distributed import Client, LocalCluster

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=float, default=1e9, help="the most rows for GLmix")
    parser.add_argument("--most-hg", type=float, default=1e8, help="the most rows for HGmix")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    print(f"{machine()}; {options.workers} workers of one thread\n")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its health page would otherwise claim port 8787
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=options.workers, threads_per_worker=1, memory_limit="1GB", **local) as cluster,
        Client(cluster) as client,
    ):
        rows = scaling(client, "GLmix", options.most) + scaling(client, "HGmix", options.most_hg)
        print_table(["model", "n", "time", "ns a row", "client and scheduler MB", "worker MB", "gap", "status"], rows)
        rows = [agreement(client, model, folder) for model in ("GLmix", "HGmix")]
        print_table(["model at 1e7", "logLik less that in memory", "workers killed", "fit after the kill"], rows)


if __name__ == "__main__":
    main()
