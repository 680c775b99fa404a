"""``--plot``: the fit on one page."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from pyrebayes.results.fit import Fit

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def format_of(name: str) -> str:
    suffix = PurePath(name).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise ValueError(f"--plot {name}: end its name in .png, .pdf or .svg")
    return suffix


def save(fit: Fit, name: str, result: Mapping[str, Any]) -> None:
    pass
