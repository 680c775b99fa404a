"""R's lists as Python holds them, whichever bridge they cross."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

#: Arguments whose R name is a keyword in Python.
PYTHON_NAMES = {"lambda": "lambda_"}
R_NAMES = {python: r for r, python in PYTHON_NAMES.items()}


class RList(dict[str, Any]):
    """A named list with its attributes, such as ``class``."""

    def __init__(self, fields: Mapping[str, Any], attributes: Mapping[str, Any] | None = None) -> None:
        super().__init__(fields)
        self.attributes = dict(attributes or {})

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in np.ravel(self.attributes.get("class", []))]


def from_r_numbers(values: np.ndarray, shape: tuple[int, ...], logical: bool) -> Any:
    """An R vector as Python's functions expect it. R has no scalars, so one number stands for one."""
    if len(shape) > 1:
        return values.reshape(shape, order="F")
    if values.size != 1:
        return values
    number = float(values[0])
    if number.is_integer() and abs(number) < 2**53:
        return bool(number) if logical else int(number)
    return number
