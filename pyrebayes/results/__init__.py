"""What a fitting function returns, and what can be computed from it."""

from pyrebayes.results.decisions import Lfdr, predict
from pyrebayes.results.fit import Fit
from pyrebayes.results.plots import plot
from pyrebayes.results.record import Result

__all__ = ["Fit", "Lfdr", "Result", "plot", "predict"]
