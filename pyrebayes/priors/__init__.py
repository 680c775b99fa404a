"""Helpers for a fitted prior."""

from pyrebayes.priors.distances import L1norm, traprule
from pyrebayes.priors.quantiles import bwKW, bwKW2, qKW, qKW2, rKW
from pyrebayes.priors.smoothing import KW2smooth, KWsmooth
from pyrebayes.priors.thresholds import Finv, ThreshFDR

__all__ = ["Finv", "KW2smooth", "KWsmooth", "L1norm", "ThreshFDR", "bwKW", "bwKW2", "qKW", "qKW2", "rKW", "traprule"]
