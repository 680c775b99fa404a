"""The models that a `Summary` can be made for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from pyrebayes.families.base import Family
from pyrebayes.families.binomial import Binomial
from pyrebayes.families.gamma import SampleVariance, ScaledChiSquare
from pyrebayes.families.normal import Normal
from pyrebayes.families.poisson import poisson_family


class Model(NamedTuple):
    """`family` takes the model's `constants`, all optional. `echoes` are as in the fitting function."""

    family: Callable[..., Family]
    defaults: Mapping[str, float] = {}
    echoes: Mapping[str, str] = {}
    constants: tuple[str, ...] = ()


MODELS = {
    "GLmix": Model(Normal, {"sigma": 1.0}, {"sigma": "sigma", "dx": "x"}),
    "HGmix": Model(Normal, echoes={"sigma": "sigma"}),
    "ChiSqmix": Model(ScaledChiSquare, echoes={"df": "df"}),
    "GVmix": Model(SampleVariance),
    "Poismix": Model(poisson_family, {"exposure": 1.0}, constants=("support",)),
    "Pmix": Model(poisson_family, {"exposure": 1.0}, constants=("support",)),
    "Bmix": Model(Binomial),
}


def model_named(name: str) -> str:
    """The model's own spelling."""
    for known in MODELS:
        if isinstance(name, str) and known.lower() == name.lower():
            return known
    raise ValueError(f"model must be one of {', '.join(map(repr, MODELS))}, not {name!r:.60}")
