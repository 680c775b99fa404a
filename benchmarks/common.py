"""What the benchmarks share: the paper's data, a timer, a memory gauge and a table."""

from __future__ import annotations

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pyrebayes import native
from pyrebayes.arrays import Array

Value = TypeVar("Value")
Row = list[str]
HEADER = ["work", "time", "logLik", "against", "time", "logLik", "ratio", "target", "met"]


def paper_data(n: int, seed: int = 1) -> tuple[Array, Array]:
    """Observations and their means, which are uniform on [-2, 2]."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(-2, 2, n)
    return rng.normal(means), means


def timed(work: Callable[[], Value], seconds: float = 1.0, most: int = 200) -> tuple[float, Value]:
    """The median time of as many runs as fit in `seconds` (at least one), and the last result."""
    times: list[float] = []
    while not times or (sum(times) < seconds and len(times) < most):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def in_turns(work: Callable[[], object], base: Callable[[], object], runs: int = 5) -> tuple[float, float]:
    """The median time of each. They take turns, so that a slow minute falls on both."""
    ours, theirs = zip(*[(timed(work, 0)[0], timed(base, 0)[0]) for _ in range(runs)], strict=True)
    return statistics.median(ours), statistics.median(theirs)


def extra_memory(setup: str, work: str) -> float:
    """The MB by which `work` raises a fresh process's peak resident memory above its size after `setup` (Linux)."""
    script = f"""
import re, numpy as np, pyrebayes as rb
{setup}
read = lambda field: int(re.search(field + r':\\s+(\\d+)', open('/proc/self/status').read())[1])
open('/proc/self/clear_refs', 'w').write('5')
before = read('VmRSS')
{work}
print((read('VmHWM') - before) * 1024 / 1e6)
"""
    return float(subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout)


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def cost_row(work: str, seconds: float, log_lik: str, base: str, base_seconds: float, target: float) -> Row:
    ratio = seconds / base_seconds
    figures = [duration(seconds), log_lik, base, duration(base_seconds), ""]
    return [work, *figures, f"{ratio:.3g} times as long", f"{target:g}", "yes" if ratio <= target else "no"]


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].split(":")[1].strip() if names else platform.machine()
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {os.cpu_count()} cores; {versions}; {native.describe()}"
