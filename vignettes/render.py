"""Run the vignettes, and write each as a Markdown page with its output and figures.

    python vignettes/render.py [NAME...]

With PYREBAYES_QUICK=1 they run at smaller sizes, and nothing is written.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import io
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import jupytext
import matplotlib
from matplotlib import pyplot
from PIL import Image

import pyrebayes as rb

HERE = Path(__file__).resolve().parent
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "savefig.dpi": 100}


@dataclasses.dataclass
class Page:
    """A vignette that has run: its Markdown, its PNGs by file name, and the variables that it left."""

    text: str
    figures: dict[str, bytes]
    variables: dict[str, Any]


def names() -> list[str]:
    return sorted(path.stem for path in HERE.glob("*.py") if path.stem != "render")


def cells(name: str) -> list[Any]:
    return jupytext.read(HERE / f"{name}.py", fmt="py:percent").cells


def markdown(cell: Any) -> str:
    """A cell as the page shows it, without its output."""
    return cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"


def _take_figures() -> list[bytes]:
    """The open figures as PNGs with a palette, which makes them a third of the size."""
    pictures = []
    for number in pyplot.get_fignums():
        full, small = io.BytesIO(), io.BytesIO()
        pyplot.figure(number).savefig(full, format="png")
        image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(small, format="png", optimize=True)
        pictures.append(small.getvalue())
    pyplot.close("all")
    return pictures


def _output(printed: str, where: str) -> str:
    for folder in (HERE.parent, Path(sys.prefix), Path.home(), Path(tempfile.gettempdir())):
        if f"{folder}{os.sep}" in printed:
            raise ValueError(f"{where} prints a path under {folder}, which would mean nothing to a reader")
    lines = "\n".join(line.rstrip() for line in printed.strip("\n").splitlines())
    return f"```text\n{lines}\n```"


def run(name: str) -> Page:
    """Run a vignette's cells in order. A cell that draws describes its figure with ``# %% alt="..."``."""
    page = Page("", {}, {"__name__": name})
    parts = [f"<!-- Made from {name}.py by `make vignettes`. Edit that file, not this one. -->"]
    pyplot.switch_backend("agg")
    pyplot.close("all")
    with matplotlib.rc_context(STYLE), mock.patch.object(pyplot, "show"), warnings.catch_warnings():
        # A page must not hide a warning that its reader would see.
        warnings.simplefilter("error", rb.PyrebayesWarning)
        warnings.simplefilter("error", RuntimeWarning)
        for number, cell in enumerate(cells(name), start=1):
            parts.append(markdown(cell))
            if cell.cell_type != "code":
                continue
            where = f"cell {number} of {name}.py"
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(cell.source, f"<{where}>", "exec", dont_inherit=True), page.variables)
            if printed.getvalue().strip():
                parts.append(_output(printed.getvalue(), where))
            for picture in _take_figures():
                if "alt" not in cell.metadata:
                    raise ValueError(f'{where} draws a figure, so it must start with # %% alt="what it shows"')
                file = f"{name}-{len(page.figures) + 1}.png"
                page.figures[file] = picture
                parts.append(f"![{cell.metadata['alt']}](figures/{file})")
    parts.append(f"[Source of this page]({name}.py) | [All vignettes](README.md)")
    page.text = "\n\n".join(parts) + "\n"
    return page


def write(name: str, page: Page) -> None:
    folder = HERE / "figures"
    folder.mkdir(exist_ok=True)
    for old in folder.glob(f"{name}-*.png"):
        old.unlink()
    for file, picture in page.figures.items():
        (folder / file).write_bytes(picture)
    (HERE / f"{name}.md").write_text(page.text, encoding="utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names())}; by default, all")
    chosen = [Path(name).stem for name in parser.parse_args().names] or names()
    if unknown := sorted(set(chosen) - set(names())):
        parser.error(f"there is no vignette {unknown[0]!r}; choose from {', '.join(names())}")
    quick = os.environ.get("PYREBAYES_QUICK") == "1"
    for name in chosen:
        start = time.perf_counter()
        page = run(name)
        if not quick:
            write(name, page)
        outcome = "ran at its quick size, and nothing was written" if quick else f"wrote {name}.md"
        print(f"{name}: {outcome} ({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
