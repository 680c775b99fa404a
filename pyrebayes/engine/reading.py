"""From the user's columns to a source of checked rows."""

from __future__ import annotations

from collections.abc import Mapping

from pyrebayes.arrays import Numbers
from pyrebayes.families.base import Family
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.sample import source_of
from pyrebayes.inputs.source import Source


def read(family: Family, columns: Mapping[str, Numbers], weights: Numbers, options: Options) -> Source:
    return source_of(family, columns, weights, na_rm=options.na_rm)
