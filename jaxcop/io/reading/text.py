"""From the bytes of a text file to rows of cells: find the encoding and the delimiter."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcop.errors import InputError
from jaxcop.io.reading.grid import Row, check_size, is_comment, sample_of
from jaxcop.io.reading.names import plain
from jaxcop.io.reading.numbers import is_number, resembles_number
from jaxcop.limits import MAX_FILE_BYTES, MAX_ROWS

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp850",
    "mac_roman",
)
_SAMPLE_BYTES = 2_000_000
_cell_limit_in_use = threading.Lock()


def decode(content: bytes, encoding: str | None, wanted: Sequence[str] = ()) -> str:
    try:
        text = content.decode(encoding or _encoding_of(content, wanted))
    except (LookupError, ValueError) as error:
        raise InputError(f"The file cannot be decoded ({error}). Name its --encoding.") from None
    if "\0" in text:
        raise InputError("The file is not text, a workbook, Parquet or Stata. Save it as CSV.")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _encoding_of(content: bytes, wanted: Sequence[str]) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeError):
        content.decode()
        return "utf-8"
    # Code pages agree on digits, so a wrong guess can spoil only a name.
    readable = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            start = plain(content.decode(page)[:20_000])
            readable.append(page)
            if not "".join(wanted).isascii() and all(plain(name) in start for name in wanted):
                return page
    if words := re.findall(rb"[\x80-\xff]{3,}", head):
        from charset_normalizer import from_bytes

        if guess := from_bytes(b" ".join(words), cp_isolation=readable).best():
            return guess.encoding
    return readable[0]


class Text(NamedTuple):
    content: bytes  # in UTF-8, with "\\n" between lines
    line_ends: int
    delimiter: str
    sample: list[Row]  # the first rows that are not empty

    @staticmethod
    def of(
        content: bytes, encoding: str | None, delimiter: str | None, wanted: Sequence[str]
    ) -> "Text":
        if len(content) > 2 * MAX_ROWS:
            # With room for titles and notes. The exact count comes once the table is found.
            check_size(rows=_filled_lines(content) - 100_000)
        if encoding is not None or not content.isascii() or b"\0" in content:
            content = decode(content, encoding, wanted).encode(errors="replace")
        if b"\r" in content:
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        content = content.rstrip(b"\x1a")
        if declared := re.match(rb'"?sep=([ -~\t])"?(?=\n)', content):
            delimiter, content = delimiter or declared[1].decode(), content[declared.end() :]
        head = content[:_SAMPLE_BYTES].decode(errors="ignore").split("\n", 5000)
        if (
            len(content) > _SAMPLE_BYTES
            and len(head) <= 5000
            and len(head[-1]) > _SAMPLE_BYTES // 2
        ):
            raise InputError(
                "The file has a line of over a million characters, which is the limit."
            )
        delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter) or _delimiter_of(
            head[:-1] if len(head) > 5000 or len(content) > _SAMPLE_BYTES else head
        )
        if len(delimiter) != 1 or delimiter in '"\r\n\0':
            raise InputError(
                f"The delimiter is one character, 'tab' or 'space'; not {delimiter!r}."
            )
        sample = sample_of(split_lines(_lines(content), delimiter))
        return Text(content, _count(content, b"\n"), delimiter, sample)

    def rows(self) -> Iterator[Row]:
        return split_lines(_lines(self.content), self.delimiter)


def _filled_lines(content: bytes) -> int:
    """A lower bound on the lines that are not empty, found without decoding or splitting."""
    end = b"\n" if b"\n" in content else b"\r"
    if (lines := _count(content, end)) <= MAX_ROWS:
        return lines
    return lines - 2 * (content.count(end * 2) + content.count(b"\n\r\n"))


def _count(content: bytes, byte: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes, piece = np.frombuffer(content, np.uint8), 1 << 18
    return sum(
        int(np.count_nonzero(codes[k : k + piece] == byte[0])) for k in range(0, len(codes), piece)
    )


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")


def split_lines(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not empty. `first` is the number of the first line."""
    # A quotation mark in a comment opens no cell.
    lines = (
        line.replace('"', "'") if line[:1] == "#" and line.count('"') % 2 else line
        for line in lines
    )
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        while (row := _next_row(reader)) is not None:
            cells = [cell.strip() for cell in row]
            # A stray quote would otherwise swallow the rows after it without a trace.
            if reader.line_num > done + 1 and _holds_rows(cells, delimiter):
                raise csv.Error("a quotation mark is never closed")
            if any(cells):
                yield first + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Row {first + done} cannot be read: {error}. Correct its quotes."
        ) from None


def _next_row(reader: Iterator[list[str]]) -> list[str] | None:
    """Python's limit on a cell's length is a setting of the whole process, so it is put back."""
    with _cell_limit_in_use:
        usual = csv.field_size_limit(MAX_FILE_BYTES)
        try:
            return next(reader, None)
        finally:
            csv.field_size_limit(usual)


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(delimiter))) >= 2 for line in inner_lines)


def _delimiter_of(head: list[str]) -> str:
    """The one that cuts the first lines most evenly into numbers."""
    uncommented = (line for line in head if line.strip() and not is_comment(line.strip()))
    filled = [line + "\n" for line in itertools.islice(uncommented, 80)]
    lengths = itertools.accumulate(map(len, filled))
    lines = filled[: max(sum(length < 50_000 for length in lengths), 3)]
    scores = {delimiter: _score(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and scores[WHITESPACE] == scores[","] > 0:
        raise InputError(
            "The file is ambiguous: either commas or spaces may separate its columns. "
            "Say which with --delimiter , or --delimiter space."
        )
    # Tabs, semicolons and bars are seldom there by chance, unlike commas and spaces.
    deliberate = (d for d in _DELIMITERS[:3] if scores[d] > 0.6 * scores[best])
    return next(deliberate, best if scores[best] else ",")


def _score(lines: list[str], delimiter: str) -> float:
    try:
        rows = [cells for _, cells in split_lines(lines, delimiter)]
    except InputError:
        rows = [line.strip().split(delimiter) for line in lines]
    if not rows:
        return 0
    # Titles and notes may outnumber the rows of a short table, so only rows with numbers count.
    rows = [row for row in rows if any(map(is_number, row[:200]))] or rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    even = [row[:200] for row in rows if len(row) == width]
    numbers = sum(is_number(cell) for row in even for cell in row)
    if width < 2 or numbers < len(even):
        return 0
    # Digits that are left inside text are the sign of a wrong cut.
    digits = [len(re.findall(r"\d", cell)) for row in even for cell in row if _is_cut_wrongly(cell)]
    all_digits = sum(len(re.findall(r"\d", "".join(row))) for row in even)
    return len(even) / len(lines) * (1 - sum(digits) / max(all_digits, 1))


def _is_cut_wrongly(cell: str) -> bool:
    return not resembles_number(cell) or cell.endswith((",", ";"))
