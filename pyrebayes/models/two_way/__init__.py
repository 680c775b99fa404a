"""Mixtures over two parameters."""

from pyrebayes.models.two_way.counts import B2mix, BPmix, NPmix
from pyrebayes.models.two_way.independent import WLVmix, WTLVmix
from pyrebayes.models.two_way.joint import GLVmix, WGLVmix

__all__ = ["B2mix", "BPmix", "GLVmix", "NPmix", "WGLVmix", "WLVmix", "WTLVmix"]
