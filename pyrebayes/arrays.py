"""Array types and the memory limit that every layer shares."""

from __future__ import annotations

import contextlib
import functools
import os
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


def frozen(values: Numbers) -> Array:
    """A read-only float64 copy."""
    copy = np.array(values, dtype=np.float64)
    copy.flags.writeable = False
    return copy


@functools.cache
def matrix_limit() -> float:
    """The most bytes that one matrix may take: half the memory of the machine or container."""
    memory = 16e9  # where the system will not say
    with contextlib.suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ValueError, OSError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory / 2


def matrix_fits(rows: int, columns: int) -> bool:
    return 8.0 * rows * columns <= matrix_limit()


def require_room(rows: int, columns: int, advice: str) -> None:
    """Refuse a matrix beyond `matrix_limit` before any of it is allocated."""
    if not matrix_fits(rows, columns):
        raise TooLargeError(
            f"a {rows:,} by {columns:,} matrix needs {8e-9 * rows * columns:,.1f} GB, and the limit is "
            f"{matrix_limit() / 1e9:,.1f} GB (half of this machine's memory); {advice}"
        )
