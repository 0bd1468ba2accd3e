"""What commands print: tables, warnings and JSON; and the files that they may write."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxcop.errors import InputError, JaxcopWarning
from jaxcop.runtime.programs import store
from jaxcop.runtime.progress import activity, cleared


def printable(text: str) -> str:
    """Without the control characters by which a name could command the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def say(text: object = "") -> None:
    line = printable(str(text))
    with cleared():
        print(line)


def say_table(table: Any) -> None:
    from jaxcop.display.summary import readable

    say(readable(table).to_string(index=False))


def say_json(value: Any) -> None:
    from jaxcop.io.json_text import to_json

    with cleared():
        print(to_json(value))


@contextmanager
def running(cache: bool, label: str) -> Iterator[list[str]]:
    """Set up a command. Its warnings go to standard error, and into the list that this yields."""
    notes: list[str] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"Warning: {printable(str(message))}", file=sys.stderr)
        if issubclass(category, JaxcopWarning) and str(message) not in notes:
            notes.append(str(message))

    if cache and (reason := store.why_unusable()):
        show(reason, UserWarning)
    store.force(cache)
    try:
        with activity(label), warnings.catch_warnings():
            warnings.simplefilter("always", JaxcopWarning)
            warnings.showwarning = show
            yield notes
    finally:
        store.force(None)


def check_outputs(source: Path | None, *outputs: Path | None) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace the input."""
    paths = [path for path in outputs if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same path. Give each its own.")
    for path in paths:
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: give a file name inside a folder that exists.")
        same = False
        with suppress(OSError, ValueError):
            read = os.fstat(sys.stdin.fileno()) if str(source) == "-" else os.stat(source or "")
            same = os.path.samestat(read, path.stat())
        if same:
            raise InputError(f"{path} is the input, and would be overwritten. Choose another name.")
