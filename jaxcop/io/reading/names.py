"""Find columns by name, whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Sequence

from jaxcop.errors import InputError


def plain(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def find_column(wanted: str, names: Sequence[str]) -> int:
    """By exact name, then by loose name, then by position from 1."""
    # A header such as "% change" is read as a comment, and loses its sign.
    for same in (str, plain, lambda name: plain(name).lstrip("#%!*")):
        found = [k for k, name in enumerate(names) if same(name) == same(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            positions = " or ".join(str(k + 1) for k in found)
            raise InputError(
                f"Several columns are called {wanted!r}. Give its position: {positions}."
            )
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"There is no column {wanted!r}. Choose from: {listing(names)}.")


def listing(names: Sequence[str]) -> str:
    shown = [repr(name) for name in names if name]
    return ", ".join(shown[:50]) + (f" and {len(shown) - 50} more" if len(shown) > 50 else "")
