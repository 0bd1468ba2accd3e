"""A folder of compiled programs and tables, which later processes reuse.

Whoever can write an entry can run code as the user, so the folder is private. It is disposable:
any fault in reading or writing only means that the work is done again.
"""

import hashlib
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from jaxcop.runtime.files import write_atomically

MAX_BYTES = 500_000_000
_ENTRY = re.compile(r"[0-9a-f]{64}\.jaxcop|\.[0-9a-f]{16}\.partial")
_CHECKSUM_BYTES = 32
# A half-written file this old was left by a process that died.
_ABANDONED_SECONDS = 3600

_forced: bool | None = None


class Entry(NamedTuple):
    last_used: float
    size: int
    path: Path


def force(on: bool | None) -> None:
    """Turn the store on or off for this process. None leaves it to JAXCOP_CACHE."""
    global _forced
    _forced = on


def is_on() -> bool:
    if _forced is not None:
        return _forced
    setting = os.environ.get("JAXCOP_CACHE", "").strip().lower()
    return setting not in ("0", "false", "f", "no", "n", "off")


def folder() -> Path:
    """It starts with "~" if that stands for a home folder which does not exist."""
    try:
        chosen = os.environ.get("JAXCOP_CACHE_DIR") or platformdirs.user_cache_dir("jaxcop")
    except (KeyError, OSError, RuntimeError):
        chosen = "~"
    return Path(os.path.expanduser(chosen))


def why_unusable() -> str | None:
    """Make the folder if need be. Returns the reason, if it cannot be used safely."""
    place = folder()
    if str(place).startswith("~"):
        return "The compile cache is off, since there is no home folder. Set JAXCOP_CACHE_DIR."
    try:
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = place.stat()
    except OSError as error:
        return f"The compile cache is off: cannot make {place} ({error.strerror})."
    if not _is_private(found):
        return f"The compile cache is off, since others can write to {place}. Run chmod 700 on it."
    return None


def read(key: str) -> bytes | None:
    """None if the entry is missing, damaged or not private."""
    if why_unusable():
        return None
    try:
        with _path(key).open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(_path(key))
    return content if checksum == _checksum(key, content) else None


def write(key: str, content: bytes) -> None:
    if why_unusable() or len(content) > MAX_BYTES // 4:
        return
    with suppress(OSError):
        write_atomically(_path(key), _checksum(key, content) + content, disposable=True)
        _trim()


def entries() -> list[Entry]:
    """The store's own files, with the least recently used first."""
    found = []
    with suppress(OSError), os.scandir(folder()) as files:
        for file in files:
            if _ENTRY.fullmatch(file.name):
                # Another process may have removed it since the folder was listed.
                with suppress(OSError):
                    found.append(Entry(file.stat().st_mtime, file.stat().st_size, Path(file.path)))
    return sorted(found)


def clear() -> list[Entry]:
    """Remove every entry, and nothing else that the folder holds."""
    removed = entries()
    for entry in removed:
        entry.path.unlink(missing_ok=True)
    return removed


def _trim() -> None:
    present = entries()
    excess = sum(entry.size for entry in present) - MAX_BYTES
    for entry in present:
        is_old = entry.last_used < time.time() - _ABANDONED_SECONDS
        if is_old if entry.path.suffix == ".partial" else excess > 0:
            entry.path.unlink(missing_ok=True)
            excess -= entry.size


def _path(key: str) -> Path:
    return folder() / f"{key}.jaxcop"


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key too, so that an entry under another's name is refused."""
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.digest()


def _is_private(found: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o022)
