"""The ``pyrebayes`` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import pyrebayes
from pyrebayes import native
from pyrebayes.cli import demo


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pyrebayes", description="Empirical Bayes by the NPMLE.")
    parser.add_argument(
        "--version", action="version", version=f"pyrebayes {pyrebayes.__version__} ({native.describe()})"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo.register(commands)
    parsed = parser.parse_args(arguments)
    return parsed.run(parsed)
