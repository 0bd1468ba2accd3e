"""A digest of jaxcop's own code, so that an edit in an editable install is never missed."""

import hashlib
import os
from functools import cache

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))

_Stamp = tuple[int, int, int]


def source_digest() -> str | None:
    """None if a file changed after jaxcop was imported: the code in memory is then unknown."""
    if not _AT_IMPORT:
        return None
    try:
        digest = _digest()
        unchanged = all(_stamp(path) == stamp for path, stamp in _AT_IMPORT.items())
    except OSError:
        return None
    return digest if unchanged else None


def _stamp(path: str) -> _Stamp:
    found = os.stat(path)
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _stamps() -> dict[str, _Stamp]:
    paths = [
        os.path.join(folder, name)
        for folder, _, names in os.walk(_PACKAGE)
        for name in names
        if name.endswith((".py", ".npy"))
    ]
    try:
        return {path: _stamp(path) for path in sorted(paths)}
    except OSError:
        return {}


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path in _AT_IMPORT:
        with open(path, "rb") as file:
            digest.update(os.path.relpath(path, _PACKAGE).encode() + b"\0" + file.read() + b"\0")
    return digest.hexdigest()


_AT_IMPORT = _stamps()
