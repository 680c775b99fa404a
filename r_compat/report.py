"""What is installed on the R side."""

from __future__ import annotations

from typing import NamedTuple

from r_compat import session
from r_compat.install import find_r


class Component(NamedTuple):
    """One thing that the bridge can use. It is true if it works; otherwise `fix` says what to do."""

    available: bool
    detail: str
    fix: str | None

    def __bool__(self) -> bool:
        return self.available


class Status(dict[str, Component]):
    """The components by name. It prints as a table."""

    def __repr__(self) -> str:
        return "\n".join(
            f"{name:<8} {part.detail}" + (f"\n{'':<8} fix: {part.fix}" if part.fix else "")
            for name, part in self.items()
        )


def mosek_complaint() -> str | None:
    """Why Mosek cannot solve, or None if it can."""
    if session.run("package_version", package="Rmosek") is None:
        return "not checked, since it needs Rmosek"
    complaint: str | None = session.run("mosek_complaint")
    return complaint


def status() -> Status:
    """Report on R, rpy2, REBayes, Rmosek, Mosek's licence and mixsqp, with the fix for each that is missing.

    The keys are ``"R"``, ``"rpy2"``, ``"REBayes"``, ``"Rmosek"``, ``"licence"`` and ``"mixsqp"``.
    The licence is tested by solving a small problem. Nothing is raised for what is missing.

    Examples
    --------
    >>> import r_compat
    >>> list(r_compat.status())
    ['R', 'rpy2', 'REBayes', 'Rmosek', 'licence', 'mixsqp']
    """
    found = Status()

    def note(name: str, version: str | None, otherwise: str) -> None:
        found[name] = Component(True, version, None) if version else Component(False, otherwise, session.FIXES[name])

    for name in session.FIXES:
        note(name, None, "not checked, since it needs R and rpy2")
    note("R", find_r(), "not found")
    if not found["R"]:
        note("rpy2", None, "not checked, since it needs R")
        return found
    try:
        session.interface()
    except session.RError as error:
        note("rpy2", None, f"cannot be imported: {error.__cause__}")
        return found
    from importlib.metadata import version

    note("R", session.run("r_version"), "")
    note("rpy2", version("rpy2"), "")
    for package in ("REBayes", "Rmosek", "mixsqp"):
        note(package, session.run("package_version", package=package), "not installed")
    complaint = mosek_complaint()
    note("licence", "works" if complaint is None else None, complaint or "does not work")
    return found
