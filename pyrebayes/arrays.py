"""Array types, and the sizes of blocks and matrices, which every layer shares."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyrebayes.errors import TooLargeError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.int64]
#: Whatever a user may pass as numbers: a list, a range, an array, a pandas or polars Series.
Numbers: TypeAlias = Any

#: Entries in a block: 1 MB, a round size for a core's cache. Smaller blocks spend more of their time in Python.
_ENTRIES = 1 << 17


def frozen(values: Numbers) -> Array:
    """A read-only float64 copy."""
    copy = np.array(values, dtype=np.float64)
    copy.flags.writeable = False
    return copy


def lots(count: int) -> Array:
    """Uniform numbers to choose rows by, always the same.

    The seed is one that nobody would pick. With 0, rows that were simulated from that seed would be chosen by the very
    numbers that made them.
    """
    return np.random.default_rng(0x6B1D_93F4_57AE_C281).random(count)


def weighted_quantiles(values: Array, weights: Array, *levels: float) -> Array:
    """NumPy's own would add a twentieth to the time of a small fit."""
    order = values.argsort()
    below = weights[order].cumsum()
    return values[order[below.searchsorted(below[-1] * np.array(levels))]]


def block_rows(columns: int) -> int:
    """How many rows of a matrix to work on at a time."""
    return max(1, _ENTRIES // columns)


def _windows_memory() -> int:
    import ctypes

    # MEMORYSTATUSEX: its own length and the load in 32 bits each, then the physical memory and six more sizes.
    status = (ctypes.c_uint64 * 8)(64)
    return status[1] if vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(status) else 0


@functools.cache
def _memory() -> int | None:
    """The bytes that the machine or container has, if the system says."""
    sizes = [_windows_memory()] if sys.platform == "win32" else []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(max(os.sysconf("SC_PHYS_PAGES"), 0) * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((size for size in sizes if size > 0), default=None)


def matrix_limit() -> float:
    """The most bytes that one matrix may take: half the memory of the machine or container."""
    return (_memory() or 16e9) / 2


def matrix_fits(rows: int, columns: int) -> bool:
    return 8.0 * rows * columns <= matrix_limit()


def require_room(rows: int, columns: int, advice: str) -> None:
    """Refuse a matrix beyond `matrix_limit` before any of it is allocated."""
    if not matrix_fits(rows, columns):
        basis = "half of this machine's memory" if _memory() else "a guess, since the system does not give its memory"
        raise TooLargeError(
            f"a {rows:,} by {columns:,} matrix needs {8e-9 * rows * columns:,.1f} GB, and the limit is "
            f"{matrix_limit() / 1e9:,.1f} GB ({basis}); {advice}"
        )
