"""Installs the R package that ships inside this one."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

R_PACKAGE = Path(__file__).parent / "rpkg"


def find_r() -> str | None:
    """R's executable: under R_HOME if that is set, and otherwise on the PATH."""
    home = os.environ.get("R_HOME")
    return shutil.which("R", path=str(Path(home, "bin")) if home else None)


def install_r_package(library: str | os.PathLike[str] | None = None) -> None:
    """Install the R package pyrebayes, tied to this Python unless RETICULATE_PYTHON names another.

    It needs R with reticulate and Matrix, but not rpy2.

    Parameters
    ----------
    library
        The R library to install into, which is made if need be. By default, the first that R searches.

    Examples
    --------
    From a shell: ``python -c "import r_compat; r_compat.install_r_package()"``.
    """
    executable = find_r()
    if executable is None:
        raise RuntimeError("R was not found; install it, and put it on the PATH or set R_HOME")
    command = [executable, "CMD", "INSTALL"]
    if library is not None:
        Path(library).expanduser().mkdir(parents=True, exist_ok=True)
        command.append(f"--library={Path(library).expanduser().resolve()}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(R_PACKAGE, Path(folder, "pyrebayes")))
        (copy / "inst").mkdir(exist_ok=True)
        (copy / "inst" / "python-path").write_text(sys.executable + "\n", encoding="utf-8")
        done = subprocess.run([*command, str(copy)], capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"R CMD INSTALL failed:\n{done.stdout}{done.stderr}")
