"""The real REBayes, called from Python."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import pyrebayes as rb
from r_compat import lists, rebuild, session
from r_compat.report import mosek_complaint
from r_compat.values import PYTHON_NAMES, R_NAMES, RList

if TYPE_CHECKING:
    import pandas as pd

#: These call Mosek themselves, and not through KWDual.
_NEED_MOSEK = ("KWPrimal", "medde", "RLR", "HuberSpline", "HodgesLehmann")
#: What REBayes reads from its dots. It ignores anything else in silence.
_DOTS = {
    "predict": ("newdata", "Loss", "newsigma", "newk", "newexposure"),
    "Lfdr": ("newdata", "cnull", "tail"),
}
_SOLVER_DOTS = ("rtol", "verb", "control", "alpha")
#: Fields with one value for each of any number of things.
_VECTORS = ("x", "y", "u", "v", "f", "g", "fu", "fv", "fuv", "dx", "dy", "du", "dv", "coef")


class RResult(rb.Result):
    """A list from REBayes. `solver` is ``"mosek"``, ``"mixsqp"``, or None if neither was needed."""

    def __init__(self, model: str, found: RList, solver: str | None, seconds: float, known: Mapping[str, Any]) -> None:
        fields = {name: np.ravel(value).astype(float) if name in _VECTORS else value for name, value in found.items()}
        super().__init__(model, **fields, solver=solver, seconds=seconds)
        self._list, self._known = found, known


def _as_r_list(value: Any) -> Any:
    if isinstance(value, RResult):
        return value._list
    if isinstance(value, rb.Result):
        return lists.as_list(value)
    if hasattr(value, "columns"):
        return {name: value[name] for name in value.columns}
    return value


def _choose_solver(name: str, solver: str, arguments: Mapping[str, Any]) -> str:
    if solver not in ("auto", "mosek", "mixsqp"):
        raise ValueError(f'solver must be "auto", "mosek" or "mixsqp", not {solver!r}')
    direct = name in _NEED_MOSEK or bool(arguments.get("unique"))
    complaint = 'solver="mixsqp" was asked for' if solver == "mixsqp" else mosek_complaint()
    if complaint is None:
        return "mosek"
    if direct or solver == "mosek":
        raise session.RError(f"this call of REBayes's {name} needs Mosek ({complaint}); see r_compat.status()")
    if name == "KWDual" or name in rebuild.FAMILIES:
        session.require("mixsqp")
    return "mixsqp"


def bound_arguments(name: str, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a call to pyrebayes's function by name, defaults included."""
    bound = inspect.signature(getattr(rb, name)).bind_partial(*args, **kwargs)
    bound.apply_defaults()
    return dict(bound.arguments)


def call(name: str, *args: Any, solver: str = "auto", mixsqp: Mapping[str, Any] | None = None, **kwargs: Any) -> Any:
    """Run a function of the installed REBayes.

    It solves with Mosek where that is licensed. Otherwise REBayes's ``KWDual`` is swapped for mixsqp for the
    length of the call.

    Parameters
    ----------
    name
        The function, such as ``"GLmix"`` or ``"predict"``.
    *args, **kwargs
        Its arguments, with ``lambda_`` for R's ``lambda``. A fit is passed as by `to_r`.
    solver
        ``"auto"``, ``"mosek"`` or ``"mixsqp"``.
    mixsqp
        Entries of mixsqp's ``control``, such as ``{"tol.svd": 0}``.

    Returns
    -------
    A list comes back as a `pyrebayes.Result` with its fields, and also ``solver`` (which one ran) and
    ``seconds``. Anything else comes back as a number or an array.

    Examples
    --------
    >>> import r_compat
    >>> fit = r_compat.call("GLmix", [-1.0, 1.0], v=[-0.5, 0.5])  # doctest: +SKIP
    >>> fit.y, fit.solver  # doctest: +SKIP
    (array([0.5, 0.5]), 'mixsqp')
    """
    session.require("REBayes")
    functions = session.run("rebayes_functions")
    if name not in functions:
        raise ValueError(f"REBayes has no function {name!r}; it has {', '.join(functions)}")
    formals = [PYTHON_NAMES.get(formal, formal) for formal in session.run("rebayes_formals", name=name)]
    allowed = [formal for formal in formals if formal != "..."]
    positional = dict(zip(allowed, args, strict=False))
    if "..." in formals:
        allowed += _DOTS.get(name, _SOLVER_DOTS)
    for keyword in kwargs.keys() - {*allowed} if name != "Finv" else ():
        raise TypeError(f"unexpected keyword argument {keyword!r}; REBayes's {name} takes {', '.join(allowed)}")
    if len(args) > len(positional) and name not in (*_DOTS, "Finv"):
        raise TypeError(f"REBayes's {name} takes {len(positional)} positional arguments, not {len(args)}")
    chosen = _choose_solver(name, solver, positional | kwargs)

    def prepared(key: str, value: Any) -> Any:
        is_table = hasattr(value, "columns") and key in ("x", "k", "A", "X", "Y", "D")
        return session.into_r(value.to_numpy() if is_table else _as_r_list(value), key)

    keys = [*positional, *(f"argument {at + 1}" for at in range(len(positional), len(args)))]
    reply = session.run(
        "call_rebayes",
        name=name,
        positional={key: prepared(key, value) for key, value in zip(keys, args, strict=True)},
        named={R_NAMES.get(key, key): prepared(key, value) for key, value in kwargs.items()},
        solver=chosen,
        settings=mixsqp,
    )
    if not isinstance(reply["value"], RList):
        return reply["value"]
    known: dict[str, Any] = {}
    if name in rebuild.FAMILIES:
        given = {key: value for key, value in kwargs.items() if key in formals}
        known = {key: value for key, value in bound_arguments(name, args, given).items() if np.size(value) <= 2}
    ran = chosen if reply["solved"] or name in _NEED_MOSEK else None
    return RResult(name, reply["value"], ran, reply["seconds"], known)


def to_r(fit: rb.Result) -> Any:
    """A fit as an rpy2 list with REBayes's class and fields, which REBayes's ``predict`` and ``plot`` accept.

    ``A`` is included up to a million entries.

    Examples
    --------
    >>> import pyrebayes as rb, r_compat
    >>> list(r_compat.to_r(rb.GLmix([-1, 1])).rclass)  # doctest: +SKIP
    ['GLmix', 'density']
    """
    if not isinstance(fit, rb.Result):
        raise TypeError(f"fit must be the result of a function such as GLmix, not {type(fit).__name__}")
    return session.as_object(_as_r_list(fit))


def from_r(fit: Any, model: str | None = None, **known: Any) -> rb.Fit:
    """A `pyrebayes.Fit` from an R list: REBayes's, the R package pyrebayes's, or a result of `to_r` or `call`.

    The prior is read from the list's fields, so edits to it count.

    Parameters
    ----------
    model
        The function that made one of REBayes's lists, where its class does not tell: ``"BPmix"``, ``"NPmix"``,
        ``"Tncpmix"``, ``"WTLVmix"`` or ``"WLVmix"``.
    **known
        Arguments of that call which REBayes does not record, such as ``alpha``, ``df`` or ``support``.

    Examples
    --------
    >>> import pyrebayes as rb, r_compat
    >>> r_compat.from_r(r_compat.to_r(rb.GLmix([-1, 1], v=[-0.5, 0.5]))).predict([0.0])  # doctest: +SKIP
    array([0.])
    """
    for keyword in known.keys() - {"sigma", "df", "m", "shape", "k", "support", "alpha", "lambda_", "theta"}:
        raise TypeError(f"unexpected keyword argument {keyword!r}: no mixture has a known parameter of that name")
    if isinstance(fit, RResult):
        named = fit.model if fit.model in rebuild.FAMILIES else None
        return rebuild.as_fit(fit._list, model or named, {**fit._known, **known})
    fields = session.from_object(fit)
    if not isinstance(fields, RList):
        raise TypeError(f"fit must be an R list with names, not {type(fit).__name__}")
    return rebuild.as_fit(fields, model, known)


def load_data(name: str) -> pd.DataFrame:
    """A data set of the installed REBayes. A vector becomes one column, under the data set's name.

    Examples
    --------
    >>> import r_compat
    >>> r_compat.load_data("tacks").shape  # doctest: +SKIP
    (320, 2)
    """
    import pandas as pd

    session.require("REBayes")
    names = session.run("data_sets")
    if name not in names:
        raise ValueError(f"REBayes has no data set {name!r}; it has {', '.join(names)}")

    def column(found: Mapping[str, Any]) -> Any:
        values = np.ravel(found["values"])
        if found["levels"] is not None:
            return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, np.ravel(found["levels"]))
        whole = {"integer": ("int64", "Int64"), "logical": ("bool", "boolean"), "double": ("float64", "float64")}
        series = pd.Series(values)
        return series.astype(whole[found["type"]][series.hasnans]) if found["type"] in whole else series

    return pd.DataFrame({key: column(found) for key, found in session.run("data_columns", name=name).items()})
