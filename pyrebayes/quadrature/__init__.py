"""Summaries of data, and the quadrature rules built from them. Nothing here knows of mixtures."""

from pyrebayes.quadrature.gauss import gauss_rule
from pyrebayes.quadrature.order import gauss_order
from pyrebayes.quadrature.rule import Rule
from pyrebayes.quadrature.tchakaloff import tchakaloff_rule

__all__ = ["Rule", "gauss_order", "gauss_rule", "tchakaloff_rule"]
