"""What the command says on stderr: warnings, errors and progress."""

from __future__ import annotations

import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from pyrebayes.cli import models
from pyrebayes.errors import PriorWarning
from pyrebayes.native.progress import wanted

#: Text in single quotes, which is the user's; or a name, the verb before it and the value after it.
_NAME = re.compile(
    r"""(?<!\w)'[^']*'|(?<![\w./-])(?P<verb>(?:raise|lower|pass) )?(?P<name>[A-Za-z]\w*+)(?![./-]\w)"""
    r"""(?:=(?P<value>"[^"]*"|\([^)]*\)|[\w.+-]*\w)?)?"""
)


def _as_flag(match: re.Match[str]) -> str:
    name, value, verb = match["name"], match["value"], match["verb"] or ""
    flag = models.flags().get(name)
    # Without a value or a verb, a name such as sigma or solver is a plain word.
    if flag is None or not (verb or "=" in match[0] or "_" in name or flag == "--grid"):
        return match[0]
    if value in (None, "True"):
        return verb + flag
    if value == "False" and name != "compress":
        return f"{verb}--no{flag[1:]}"
    return f"{verb}{flag} " + re.sub('[ "()]', "", value).lower()


def in_flags(message: object) -> str:
    """A message of the library's on one line, with its arguments spelt as options."""
    return _NAME.sub(_as_flag, " ".join(str(message).split()))


def say(kind: str, message: object) -> None:
    print(f"pyrebayes: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each distinct warning as one line, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := in_flags(message)) not in seen:
            seen.append(text)
            say("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", PriorWarning)  # it is a note here
        warnings.showwarning = show
        yield seen


@contextlib.contextmanager
def progress(task: str) -> Iterator[Callable[[float], object]]:
    """A bar on a terminal, and a function that moves it to a share of the work."""
    if not wanted():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=1000, desc=task, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda share: bar.update(int(1000 * share) - bar.n)
