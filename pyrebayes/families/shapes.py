"""The bumps that continuous priors are made of.

A bump has a centre and a width. The width is on the scale that makes the likelihood's variance constant, and a
width of 0 is an atom at the centre. Under its conjugate likelihood, a bump's posterior is a
bump of the same shape.
"""

from __future__ import annotations

import abc
import math

import numpy as np
from scipy import special

from pyrebayes.arrays import Array
from pyrebayes.families.special import log_binomial, log_gamma_density
from pyrebayes.native import kernels

Pair = tuple[Array, Array]


class Shape(abc.ABC):
    """A conjugate family. Every method broadcasts its points t, centres c and positive widths w.

    References
    ----------
    Diaconis, P. and Ylvisaker, D. (1979). Conjugate priors for exponential families. Annals of Statistics 7, 269-281.
    """

    name: str
    support = (0.0, math.inf)

    @abc.abstractmethod
    def log_pdf(self, t: Array, c: Array, w: Array) -> Array:
        """For t strictly inside the support."""

    @abc.abstractmethod
    def tail(self, t: Array, c: Array, w: Array, upper: bool) -> Array:
        """The mass below t, or above it, for t in the support."""

    @abc.abstractmethod
    def sd(self, c: Array, w: Array) -> Array: ...

    @abc.abstractmethod
    def peak(self, c: Array, w: Array) -> Pair:
        """The mode as a ratio. Both terms are linear in the log density, so they can be averaged over bumps."""

    @abc.abstractmethod
    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array: ...

    def mean(self, c: Array, w: Array) -> Array:
        return c

    def to_line(self, t: Array) -> Array:
        """A map of the support onto the whole line."""
        return np.log(t)

    def from_line(self, z: Array) -> Pair:
        """Its inverse, and the inverse's slope."""
        return np.exp(z), np.exp(z)

    def at_line(self, z: Array) -> Array:
        """The inverse alone, kept strictly inside the support."""
        return np.exp(np.clip(z, -200, 200))

    def stretch(self, c: Array) -> Array | float:
        """The width of a bump at c whose spread on the line is 1, if it is narrow."""
        return 1.0

    def moved(self, c: Array, w: Array, pivot: float, centre: Array, spread: Array, blur: Array) -> Pair:
        """The bumps after u goes to pivot + centre + spread * (u - pivot) on the line, plus noise with sd `blur`.

        The bumps are a column and the moves a row, or the other way round.
        """
        places, spreads = self.to_line(c) - pivot, w / self.stretch(c)
        if kernels.moved_bumps is None or self not in (GAMMA, BETA):
            moved = self.at_line(pivot + centre + spread * places)
            return moved, np.hypot(spread * spreads, blur) * self.stretch(moved)
        moves = np.reshape(np.broadcast_arrays(pivot + centre, spread, blur), (3, -1))
        out = np.empty((2, c.size, moves.shape[1]))
        kernels.moved_bumps(self is BETA, places.ravel(), spreads.ravel(), moves, out)
        return (out[0], out[1]) if c.ndim == 2 else (out[0].T, out[1].T)


class _Normal(Shape):
    """c is the mean and w the standard deviation.

    Given x ~ N(t, sigma**2), and with B = sigma**2 / (sigma**2 + w**2), the posterior is N(B c + (1 - B) x, B w**2).

    References
    ----------
    Efron, B. and Morris, C. (1973). Stein's estimation rule and its competitors: an empirical Bayes approach. Journal
    of the American Statistical Association 68, 117-130.
    """

    name, support = "normal", (-math.inf, math.inf)

    def log_pdf(self, t: Array, c: Array, w: Array) -> Array:
        return -0.5 * ((t - c) / w) ** 2 - np.log(w * math.sqrt(2 * math.pi))

    def tail(self, t: Array, c: Array, w: Array, upper: bool) -> Array:
        return special.ndtr((c - t if upper else t - c) / w)

    def sd(self, c: Array, w: Array) -> Array:
        return w

    def peak(self, c: Array, w: Array) -> Pair:
        precision = (w.max(axis=0) / w) ** 2
        return c * precision, precision

    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array:
        return generator.normal(c, w)

    def to_line(self, t: Array) -> Array:
        return t

    def from_line(self, z: Array) -> Pair:
        return z, np.ones_like(z)

    def at_line(self, z: Array) -> Array:
        return z


class _Gamma(Shape):
    """With shape a and rate b, c = a / b and w = 1 / sqrt(b).

    The density goes as t**(a - 1) exp(-b t). Given a Poisson count, the posterior has a + x and b + exposure.

    References
    ----------
    Diaconis, P. and Ylvisaker, D. (1979). Conjugate priors for exponential families. Annals of Statistics 7, 269-281.
    """

    name = "gamma"

    def log_pdf(self, t: Array, c: Array, w: Array) -> Array:
        return log_gamma_density(t, c / w**2, t / c)

    def tail(self, t: Array, c: Array, w: Array, upper: bool) -> Array:
        return (special.gammaincc if upper else special.gammainc)(c / w**2, t / w**2)

    def sd(self, c: Array, w: Array) -> Array:
        return w * np.sqrt(c)

    def peak(self, c: Array, w: Array) -> Pair:
        return c / w**2 - 1, w**-2

    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array:
        return generator.gamma(c / w**2, w**2)

    def stretch(self, c: Array) -> Array:
        return np.sqrt(c)


class _Beta(Shape):
    """With shapes a and b, c = a / (a + b) and w = 1 / sqrt(a + b).

    The density goes as t**(a - 1) (1 - t)**(b - 1). Given x successes in k trials, the posterior has a + x and
    b + k - x.

    References
    ----------
    Diaconis, P. and Ylvisaker, D. (1979). Conjugate priors for exponential families. Annals of Statistics 7, 269-281.
    """

    name, support = "beta", (0.0, 1.0)

    def log_pdf(self, t: Array, c: Array, w: Array) -> Array:
        return log_binomial(c / w**2, w**-2, t) + np.log(c * (1 - c) / w**2) - np.log(t * (1 - t))

    def tail(self, t: Array, c: Array, w: Array, upper: bool) -> Array:
        a, b = c / w**2, (1 - c) / w**2
        return special.betainc(b, a, 1 - t) if upper else special.betainc(a, b, t)

    def sd(self, c: Array, w: Array) -> Array:
        return np.sqrt(c * (1 - c) / (w**-2 + 1))

    def peak(self, c: Array, w: Array) -> Pair:
        a, b = np.maximum(c / w**2 - 1, 0), np.maximum((1 - c) / w**2 - 1, 0)
        return np.where(a + b > 0, a, c > 0.5), np.where(a + b > 0, a + b, 1)

    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array:
        return generator.beta(c / w**2, (1 - c) / w**2)

    def to_line(self, t: Array) -> Array:
        return special.logit(t)

    def from_line(self, z: Array) -> Pair:
        return (t := special.expit(z)), t * special.expit(-z)

    def at_line(self, z: Array) -> Array:
        return 1 / (1 + np.exp(-np.clip(z, -200, 20)))

    def stretch(self, c: Array) -> Array:
        return np.sqrt(c * (1 - c))


def counted(c: Array, w: Array, x: Array, size: Array | float) -> Pair:
    """A gamma or a beta, after a count x in this exposure or number of trials."""
    before = 1 / (w * w)
    square = 1 / (before + size)
    return (c * before + x) * square, np.sqrt(square)


class _InverseGamma(Shape):
    """With shape a and scale b, c = b / a and w = 1 / sqrt(a). limma's prior has s0^2 = c and d0 = 2 a.

    The density goes as t**(-a - 1) exp(-b / t). Given an estimate s that is gamma with shape r and mean t, the
    posterior has a + r and b + r s.

    References
    ----------
    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression in microarray
    experiments. Statistical Applications in Genetics and Molecular Biology 3, article 3.
    """

    name = "inverse gamma"

    def log_pdf(self, t: Array, c: Array, w: Array) -> Array:
        return log_gamma_density(t, w**-2, c / t)

    def tail(self, t: Array, c: Array, w: Array, upper: bool) -> Array:
        return (special.gammainc if upper else special.gammaincc)(w**-2, c / np.abs(t) / w**2)

    def mean(self, c: Array, w: Array) -> Array:
        return c / np.maximum(1 - w**2, 0)

    def sd(self, c: Array, w: Array) -> Array:
        return self.mean(c, w) / np.sqrt(np.maximum(w**-2 - 2, 0))

    def peak(self, c: Array, w: Array) -> Pair:
        return c / w**2, w**-2 + 1

    def draw(self, generator: np.random.Generator, c: Array, w: Array) -> Array:
        return c / generator.gamma(w**-2, w**2)


NORMAL, GAMMA, BETA, INVERSE_GAMMA = _Normal(), _Gamma(), _Beta(), _InverseGamma()
SHAPES = {shape.name: shape for shape in (NORMAL, GAMMA, BETA, INVERSE_GAMMA)}
