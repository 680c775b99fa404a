"""What `shrink` is given, once any table has been read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Numbers

if TYPE_CHECKING:
    import pandas as pd

#: Each column that ratios add to a posterior table, and the column whose exponential it is.
RATIO_COLUMNS = {"ratio": "mean", "ratio_lower": "lower", "ratio_upper": "upper"}


class Estimates(NamedTuple):
    """Estimates with their standard errors, and what their table showed of them."""

    estimate: Numbers
    se: Numbers
    df: Numbers = None
    #: Whether the variances were shrunk already, so that (estimate - effect) / se is Student's t on `df`.
    moderated: bool = False
    #: Whether the estimates are the logarithms of a table's ratios.
    ratios: bool = False
    #: The number of rows that were made NaN so as to leave them out.
    left_out: int = 0
    #: How the table was read, in words.
    reading: str = ""

    def require_rest(self, length: int, complete: int, na_rm: bool) -> None:
        """Leaving some rows out must not excuse a missing value in another. `complete` of `length` rows had none."""
        if self.left_out and not na_rm and (missing := length - self.left_out - complete):
            raise ValueError(
                f"df, weights or a covariate is missing in {missing:,} of the rows that have an estimate; "
                "fill them in, or pass na_rm=True to leave them out"
            )

    def fields(self) -> dict[str, Any]:
        """What the fit is to keep."""
        return {name: value for name in ("ratios", "reading") if (value := getattr(self, name))}


def with_ratios(posterior: pd.DataFrame) -> pd.DataFrame:
    """A posterior table of logarithms, with the ratios that they stand for."""
    with np.errstate(over="ignore"):
        return posterior.assign(**{name: np.exp(posterior[log]) for name, log in RATIO_COLUMNS.items()})
