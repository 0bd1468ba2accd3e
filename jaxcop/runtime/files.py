"""Files that are either whole or absent."""

import os
import secrets
import stat
import sys
from contextlib import suppress
from pathlib import Path

_MOST_LINKS = 40
_unfinished: set[Path] = set()


def write_atomically(
    path: str | os.PathLike[str], content: bytes | str, *, disposable: bool = False
) -> None:
    """Write beside the target and rename, so that a crash leaves the old file as it was.

    A disposable file is private to the user, and is not flushed to the disk.
    """
    data = content.encode() if isinstance(content, str) else content
    try:
        if disposable:
            _replace(Path(path), data, disposable=True)
        elif (descriptor := _descriptor_named_by(Path(path))) is not None:
            sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif Path(path).is_char_device() or Path(path).is_fifo():
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data, disposable=False)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror}") from None


def _descriptor_named_by(path: Path) -> int | None:
    """For a name such as /dev/stdout. Opening that anew would erase the file that it leads to."""
    for _ in range(_MOST_LINKS):
        is_listed = str(path.parent.resolve()) in ("/dev/fd", f"/proc/{os.getpid()}/fd")
        if is_listed and path.name.isdecimal():
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _replace(target: Path, data: bytes, disposable: bool) -> None:
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    old = target.stat() if not disposable and target.exists() else None
    _unfinished.add(partial)
    try:
        mode = 0o600 if disposable or old else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            if not disposable:
                file.flush()
                os.fsync(file.fileno())
        if old:
            _copy_permissions(old, partial)
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    """As far as this user may, and this file system can."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(old.st_mode))


def remove_unfinished() -> None:
    """For a process that is about to end while other threads may still be writing."""
    for partial in _unfinished.copy():
        with suppress(OSError):
            partial.unlink()
