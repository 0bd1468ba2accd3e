"""What jaxcop raises and warns with."""

import difflib
import inspect
import os
import warnings
from collections.abc import Collection
from numbers import Integral

_PACKAGE = os.path.dirname(__file__)


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class JaxcopWarning(UserWarning):
    """The result stands, but something about it should be known."""


def check_choice(what: str, name: object, choices: Collection[str]) -> None:
    if isinstance(name, str) and name in choices:
        return
    close = difflib.get_close_matches(str(name), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def check_count(what: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{what} must be between {least:,} and {most:,}, not {int(value):,}.")
    return int(value)


def warn(message: str) -> None:
    """Warn at the caller's line, however deep inside jaxcop the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxcopWarning, stacklevel=level)


def check_level(level: float) -> None:
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, but got {level!r}.")


def in_words(names: list[str], conjunction: str, most: int = 4) -> str:
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def name_of(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__))
