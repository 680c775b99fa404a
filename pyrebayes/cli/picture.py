"""``--plot``: the fit on one page."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from pyrebayes.cli import outputs
from pyrebayes.results.fit import Fit

_PANELS = {
    "prior": "Estimated prior",
    "marginal": "Fit to the data",
    "bayes": "Bayes rule",
    "gradient": "Optimality check",
}
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def format_of(name: str) -> str:
    suffix = PurePath(name).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise ValueError(f"--plot {name}: end its name in .png, .pdf or .svg")
    return suffix


def save(fit: Fit, name: str, result: Mapping[str, Any]) -> None:
    # A bare Figure needs no display, whatever backend the user has chosen.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7.5), layout="constrained")
    observed = result["arguments"]["x"]
    for ax, (kind, title) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        fit.plot(kind, ax)
        ax.set_title(title, loc="left")
        if ax.get_xlabel() == "x":
            ax.set_xlabel(observed, parse_math=False)
    source = PurePath(result["file"]).name.encode(errors="replace").decode()
    figures = f"n = {result['n']:,}, logLik = {result['logLik']:,.2f}, gap = {result['gap']:.2g}"
    figure.suptitle(f"{fit.model} on {source}: {figures}", parse_math=False)
    with outputs.replacing(name) as file:
        figure.savefig(file, format=format_of(name), dpi=130)
