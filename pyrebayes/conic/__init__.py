"""Estimators that are conic programs. Each answer is judged by its own optimality conditions, whoever found it."""

from pyrebayes.conic.densities import medde, qmedde, rmedde
from pyrebayes.conic.least_favourable import HodgesLehmann, HuberSpline
from pyrebayes.conic.logistic import RLR

__all__ = ["RLR", "HodgesLehmann", "HuberSpline", "medde", "qmedde", "rmedde"]
