"""The bytes of a file, unpacked if it is compressed, and never more than the limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from jaxcop.errors import InputError
from jaxcop.io.reading.names import listing
from jaxcop.limits import MAX_FILE_BYTES

# Each pattern is long enough that no header of a text file matches it.
_COMPRESSED = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_TAR_MARKS = b"ustar\x0000", b"ustar  \0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_NOT_DATA = re.compile(
    r"\.[^./].*|__macosx|(read[ _-]?me|licen[cs]es?|copying)([._ -](?!.*\.(csv|tsv|xlsx?)$).*)?",
    re.IGNORECASE,
)
_MOST_LAYERS = 4
_PIECE = 1 << 24


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if str(path) == "-":
            return _read_at_most(sys.stdin.buffer, limit, "The input is larger than")
        if Path(path).stat().st_size > limit:
            raise _too_large(f"{path} is larger than", limit)
        with open(path, "rb") as file:
            if Path(path).is_file():
                return file.read()
            return _read_at_most(file, limit, f"{path} is larger than")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def unpacked(content: bytes, member: str | None) -> bytes:
    """The one file inside gzip, bzip2, xz, zip or tar. `member` chooses among several."""
    for _ in range(_MOST_LAYERS):
        try:
            if (inner := _inner_file(content, member)) is None:
                return content
            content = _read_at_most(inner, MAX_FILE_BYTES, "The file unpacks to more than")
        except InputError:
            raise
        except Exception as error:  # each format has errors of its own, and zip has many
            raise InputError(
                "The file is not a readable xlsx workbook or archive: it is damaged or "
                f"encrypted ({error})."
            ) from None
    raise InputError("The file is an archive inside other archives. Unpack it first.")


def _inner_file(content: bytes, member: str | None) -> IO[bytes] | None:
    for mark, opener in _COMPRESSED.items():
        if re.match(mark, content):
            return opener(io.BytesIO(content))  # type: ignore[operator]
    if content[257:265] in _TAR_MARKS:
        tar = tarfile.TarFile(fileobj=io.BytesIO(content))
        return tar.extractfile(_choose([entry.name for entry in tar if entry.isfile()], member))
    if not content.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
        entry = archive.getinfo(
            _choose([e.filename for e in archive.infolist() if not e.is_dir()], member)
        )
        if entry.file_size > MAX_FILE_BYTES:
            raise _too_large("The file unpacks to more than", MAX_FILE_BYTES)
        return archive.open(entry)
    if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_FILE_BYTES:
        raise _too_large("The workbook unpacks to more than", 4 * MAX_FILE_BYTES)
    return None


def _choose(names: list[str], member: str | None) -> str:
    named = [name for name in names if member in (name, PurePosixPath(name).name)]
    data = [name for name in names if not any(map(_NOT_DATA.fullmatch, PurePosixPath(name).parts))]
    likely = named or data or names
    if len(likely) != 1:
        raise InputError(f"The archive holds {listing(likely) or 'no table'}. Choose with --sheet.")
    return likely[0]


def _read_at_most(file: IO[bytes], limit: int, complaint: str) -> bytes:
    content = io.BytesIO()
    while piece := file.read(_PIECE):
        if content.tell() + len(piece) > limit:
            raise _too_large(complaint, limit)
        content.write(piece)
    return content.getvalue()


def _too_large(complaint: str, limit: int) -> InputError:
    return InputError(f"{complaint} the limit of {limit / 1e6:,.0f} MB.")
