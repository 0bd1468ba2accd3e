"""What jaxcop raises and warns with."""

import difflib
from collections.abc import Collection
from numbers import Integral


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
