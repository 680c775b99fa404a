"""Mosek, through cvxpy. It needs the ``mosek`` package and a licence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyrebayes.arrays import Array
from pyrebayes.errors import SolverError
from pyrebayes.solvers.base import Settings
from pyrebayes.solvers.cones import solve_cones

#: Rmosek's groups of parameters, with the prefix and the type that each has in Mosek's own names.
_GROUPS = {"iparam": ("MSK_IPAR_", int), "dparam": ("MSK_DPAR_", float), "sparam": ("MSK_SPAR_", str)}


def parameters(control: Mapping[str, Any]) -> dict[str, Any]:
    """Mosek's parameters by their full names, from those or from REBayes's ``{"iparam": {"num_threads": 1}}``."""
    named = {}
    for key, value in control.items():
        if key in _GROUPS and isinstance(value, Mapping):
            prefix = _GROUPS[key][0]
            named.update({prefix + name.upper().removeprefix(prefix): item for name, item in value.items()})
        else:
            named[str(key).upper()] = value
    for name, value in named.items():
        kind = next((kind for prefix, kind in _GROUPS.values() if name.startswith(prefix)), None)
        if kind is None:
            raise ValueError(
                f"control has the entry {name.lower()!r}; it takes mappings under iparam, dparam and sparam, "
                "or Mosek's full names such as MSK_IPAR_NUM_THREADS"
            )
        if kind is int and not isinstance(value, str) and value != int(value):
            raise ValueError(f"control's {name} must be a whole number, not {value!r}")
        # R sends whole numbers as floats. Text is one of Mosek's symbolic constants.
        named[name] = value if isinstance(value, str) else kind(value)
    return named


def solve(matrix: Array, weights: Array, settings: Settings, start: Array | None) -> Array:
    given = parameters(settings.control or {})
    try:
        import mosek
    except ImportError as error:
        raise SolverError(
            'solver "mosek" needs the mosek package (pip install mosek) and a licence; or pass solver="auto"'
        ) from error
    tight = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": 1e-11 for name in ("REL_GAP", "PFEAS", "DFEAS")}
    # An answer that Mosek stalled on is accepted, since Lindsay's bound judges it.
    tries = [{"mosek_params": named, "accept_unknown": True} for named in ({**tight, **given}, given)]
    try:
        return solve_cones("mosek", matrix, weights, settings, tries)
    except mosek.Error as error:
        problem = "has no valid licence" if "licen" in str(error).lower() else "failed"
        raise SolverError(f'solver "mosek" {problem} ({error}); pass solver="auto"') from error
