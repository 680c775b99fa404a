"""NumPy versions of the compiled kernels: their specification, their test oracle and their fallback."""

from pyrebayes.native.twins.matrices import (
    bounded_step,
    combine_rows,
    marginal,
    newton,
    parabolas,
    scale_rows,
    tail_sizes,
)
from pyrebayes.native.twins.rules import panel_gauss, recombine
from pyrebayes.native.twins.scans import panel_moments, piecewise, profile, tabulate

__all__ = [
    "bounded_step",
    "combine_rows",
    "marginal",
    "newton",
    "panel_gauss",
    "panel_moments",
    "parabolas",
    "piecewise",
    "profile",
    "recombine",
    "scale_rows",
    "tabulate",
    "tail_sizes",
]
