"""R's mixsqp and ashr on the same data, and a referee that owes nothing to either side."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Literal

import numpy as np

from pyrebayes.arrays import Array


def r_version() -> str:
    if shutil.which("Rscript") is None:
        raise SystemExit("this benchmark needs R with mixsqp: on Debian, apt-get install r-cran-mixsqp")
    script = 'cat(R.version$version.string, ", mixsqp ", format(packageVersion("mixsqp")), ", BLAS ", '
    script += 'basename(extSoftVersion()[["BLAS"]]), sep = "")'
    return subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, text=True).stdout


def mixsqp(
    x: Array, sigma: Array | float, grid: Array, mode: Literal["data", "bins", "matrix"] = "data", runs: int = 1
) -> tuple[float, Array]:
    """The seconds that R takes, by its own clock, and the masses. Only "matrix" leaves building A out."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"x": x, "sigma": sigma, "grid": grid}.items():
            np.asarray(values, dtype=np.float64).tofile(Path(folder, name))
        script = Path(__file__).with_name("mixsqp.R")
        subprocess.run(["Rscript", script, folder, mode, str(runs)], check=True, capture_output=True)
        result = np.fromfile(Path(folder, "result"))
    return float(result[0]), result[1:] / result[1:].sum()


def has_package(name: str) -> bool:
    present = f'quit(status = !requireNamespace("{name}", quietly = TRUE))'
    return bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", present], check=False).returncode


def in_r(call: str, x: Array, se: Array) -> float | None:
    """The seconds that a call such as ``ashr::ash(x, se)`` takes by R's own clock. None if its package is missing.

    It is the median of the runs that fit in two seconds, after a small one has loaded the package.
    """
    if not has_package(call.split("::")[0]):
        return None
    script = f"""
        d <- matrix(readBin(commandArgs(TRUE), "double", {2 * x.size}), ncol = 2)
        timed <- function(x, se) {{ start <- Sys.time(); {call}; as.numeric(Sys.time() - start, units = "secs") }}
        first <- timed(d[1:99, 1], d[1:99, 2]); times <- c()
        while (sum(times) < 2) times <- c(times, timed(d[, 1], d[, 2]))
        cat(median(times))"""
    with tempfile.TemporaryDirectory() as folder:
        np.array([x, se]).tofile(file := Path(folder, "rows"))
        return float(subprocess.run(["Rscript", "-e", script, file], check=True, capture_output=True).stdout)


def normal_matrix(x: Array, sigma: Array | float, grid: Array) -> Array:
    sigma = np.reshape(sigma, (-1, 1))
    return np.exp(-0.5 * ((x[:, None] - grid) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def log_likelihood(x: Array, sigma: Array | float, grid: Array, masses: Array) -> float:
    """On the full data, by brute force."""
    return float(np.log(normal_matrix(x, sigma, grid[masses > 0]) @ masses[masses > 0]).sum())
