"""A fit's file format: see docs/file-format.md."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pyrebayes.certificate import Certificate
from pyrebayes.inputs.source import Outline
from pyrebayes.quadrature.rule import Rule
from pyrebayes.results import document
from pyrebayes.results.document import FilePath, expect, number, numbers, span

if TYPE_CHECKING:
    from pyrebayes.results.fit import Fit

_FIGURES = ("logLik", "gap")


class Saving:
    """A fit's file format."""

    def save(self, path: FilePath) -> None:
        """Write the fit as JSON, without the observations, for `pyrebayes.load` to read.

        ``logLik`` and ``gap`` are worked out first, which can take a pass over the data. The file is
        replaced in one step, so a failure leaves what was there.

        Examples
        --------
        >>> import pathlib, tempfile, pyrebayes as rb
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "fit.json")
        ...     rb.GLmix([-1, 1], v=[-0.5, 0.5]).save(path)
        ...     rb.load(path).predict([1.0]).round(3)
        array([0.231])
        """
        document.write(path, "fit", _content(cast("Fit", self)))


def _content(fit: Fit) -> dict[str, Any]:
    # A smoothed copy of a fit that holds no rows has neither figure. WLVmix has a logLik for each round.
    log_likelihood, gap = (float(np.ravel(getattr(fit, name))[-1]) if hasattr(fit, name) else None for name in _FIGURES)
    found = fit._estimate
    source = found.source
    values = {name: vars(fit)[name] for name in fit._own if name not in fit._ROW_FIELDS}
    return {
        "model": fit.model,
        "class": document.class_name(type(fit)),
        "family": document.family_entry(found.family),
        "status": found.status,
        "logLik": log_likelihood,
        "gap": gap,
        "gridless": found.gridless,
        "data": {name: getattr(source, name) for name in ("n", "size", "shared", "ranges", "extent")},
        "fields": fit.keys(),
        "echoes": fit._echoes,
        "values": {name: document.tagged(value, name) for name, value in values.items()},
        "grid": found.grid,
        "masses": found.masses,
    }


def _outline(entry: Mapping[str, Any], names: list[str]) -> Outline:
    shared = {name: number(value, name, finite=False) for name, value in entry["shared"].items()}
    ranges = {name: span(entry["ranges"][name], name) for name in names if name not in shared}
    expect(names[0] in ranges and len(shared) + len(ranges) == len(names), "its columns are not the model's")
    n, size = int(number(entry["n"], "n", 1)), number(entry["size"], "size", 0)
    return Outline(n, size, shared, ranges, span(entry["extent"], "extent"), "loaded from a file")


def restore(content: Mapping[str, Any]) -> Fit:
    """The fit in a file's content."""
    from pyrebayes.results.fit import Estimate, Fit

    family = document.family_from(content["family"])
    grid, masses = numbers(content["grid"], "grid"), numbers(content["masses"], "masses", 0)
    expect(masses.ndim == 1 and grid.shape in (masses.shape, (*masses.shape, 2)), "grid and masses differ in length")
    expect(math.isclose(masses.sum(), 1), "its masses do not sum to 1")
    names = [content["model"], content["status"], *content["fields"], *content["echoes"].values()]
    expect(all(isinstance(name, str) for name in names), "a name in it is not text")
    log_likelihood, gap = (None if content[n] is None else number(content[n], n, finite=False) for n in _FIGURES)
    expect(gap is None or gap >= 0, "gap is out of range")
    certificate = Certificate(gap, log_likelihood)
    source, no_rule = _outline(content["data"], list(family.columns)), Rule(np.empty(0), np.empty(0))
    estimate = Estimate(family, source, grid, masses, no_rule, content["status"], certificate, content["gridless"])

    fit = Fit.__new__(document.class_named(content["class"], Fit))
    Fit.__init__(fit, content["model"], estimate)
    values = {name: document.untagged(value, name) for name, value in content["values"].items()}
    expect(all(name[0] != "_" and not callable(getattr(type(fit), name, None)) for name in values), "a field is amiss")
    if log_likelihood is not None:
        vars(fit)["logLik"] = log_likelihood
    fit._fields = tuple(content["fields"])
    return fit._with(echoes=content["echoes"], **values)
