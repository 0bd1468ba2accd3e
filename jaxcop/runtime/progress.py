"""Say what is happening, on standard error, if that is a terminal."""

import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_lock = threading.RLock()
_bar_in_use = threading.Lock()
_display: "Progress | None" = None
_lines: dict[str, "TaskID"] = {}
_holders: Counter[str] = Counter()


@contextmanager
def activity(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a line while the body runs. Threads that give the same label share one line."""
    # While a line is shown, rich replaces stderr by an object that older versions call no terminal.
    if _display is None and not _is_terminal(sys.stderr):
        yield lambda done: None
        return
    display, line = _show(label, total)
    try:
        yield partial(display.advance, line)
    finally:
        _hide(label)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """A counted `activity`, shown only for the outermost piece of work."""
    if label is None or not _bar_in_use.acquire(blocking=False):
        yield lambda done: None
        return
    try:
        with activity(label, total) as advance:
            yield advance
    finally:
        _bar_in_use.release()


@contextmanager
def cleared() -> Iterator[None]:
    """Take the lines off the screen while something else is printed."""
    with _lock:
        if _display is not None:
            _display.stop()
        try:
            yield
        finally:
            if _display is not None:
                _display.start()


def _is_terminal(stream: object) -> bool:
    """A program may replace the standard error by None, by a bare writer or by a closed file."""
    try:
        return bool(stream.isatty())  # type: ignore[attr-defined]
    except (AttributeError, OSError, ValueError):
        return False


def _show(label: str, total: int | None) -> tuple["Progress", "TaskID"]:
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    global _display
    with _lock:
        if _display is None:
            columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
            console = Console(stderr=True)
            _display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
            _display.start()
        if not _holders[label]:
            _lines[label] = _display.add_task(_as_text(label), total=total)
        _holders[label] += 1
        return _display, _lines[label]


def _as_text(label: str) -> str:
    """A label may hold a file's name, which must command neither rich nor the terminal."""
    from rich.markup import escape

    return escape("".join(c if c.isprintable() else "?" for c in label))


def _hide(label: str) -> None:
    global _display
    with _lock:
        _holders[label] -= 1
        if _display is not None and not _holders[label]:
            _display.remove_task(_lines.pop(label))
            if not _lines:
                _display.stop()
                _display = None
