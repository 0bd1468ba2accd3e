"""Files that are either whole or absent."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

_unfinished: set[Path] = set()


def write_atomically(
    path: str | os.PathLike[str], content: bytes | str, *, disposable: bool = False
) -> None:
    """Write beside the target and rename, so that a crash leaves the old file as it was.

    A disposable file is private to the user, and is not flushed to the disk.
    """
    data = content.encode() if isinstance(content, str) else content
    if not disposable and (Path(path).is_char_device() or Path(path).is_fifo()):
        Path(path).write_bytes(data)
        return
    target = Path(path) if disposable else Path(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    _unfinished.add(partial)
    try:
        mode = 0o600 if disposable else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            if not disposable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def remove_unfinished() -> None:
    """For a process that is about to end while other threads may still be writing."""
    for partial in _unfinished.copy():
        with suppress(OSError):
            partial.unlink()
