"""From the bytes of a text file to rows of cells: find the encoding and the delimiter."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from jaxcop.errors import InputError
from jaxcop.io.names import plain
from jaxcop.io.numbers import is_number, is_text

Row = tuple[int, list[str]]  # its number in the file, and its cells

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
SAMPLE_ROWS = 500


def decode(content: bytes, encoding: str | None, wanted: Sequence[str] = ()) -> str:
    try:
        text = content.decode(encoding or _encoding_of(content, wanted))
    except (LookupError, UnicodeError) as error:
        raise InputError(f"The file cannot be decoded ({error}). Name its --encoding.") from None
    if "\0" in text:
        raise InputError("The file is not text, xlsx or Parquet. Save it as one of those.")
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


def split(text: str, delimiter: str | None) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter)
    if delimiter is None:
        delimiter = _delimiter_of(
            list(itertools.islice(filter(str.strip, _lines(text[:5_000_000])), SAMPLE_ROWS))
        )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter is one character, 'tab' or 'space'; not {delimiter!r}.")
    return _rows(_lines(text), delimiter), delimiter


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # A stray quote would otherwise swallow the rows after it without a trace.
            if reader.line_num > number + 1 and _holds_rows(cells, delimiter):
                raise csv.Error("a quotation mark is never closed")
            if any(cells):
                yield number + 1, cells
            number = reader.line_num
    except csv.Error as error:
        raise InputError(f"Row {number + 1} cannot be read: {error}. Correct its quotes.") from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(delimiter))) >= 2 for line in inner_lines)


def _delimiter_of(lines: list[str]) -> str:
    """The one that cuts the lines most evenly into numbers."""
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
        rows = [cells for _, cells in _rows(lines, delimiter)]
    except InputError:
        rows = [line.strip().split(delimiter) for line in lines]
    if not rows:
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    even = [row for row in rows if len(row) == width]
    numbers = sum(is_number(cell) for row in even for cell in row)
    if width < 2 or numbers < len(even):
        return 0
    # Digits that are left inside text are the sign of a wrong cut.
    digits = [len(re.findall(r"\d", cell)) for row in even for cell in row if is_text(cell)]
    all_digits = sum(len(re.findall(r"\d", "".join(row))) for row in even)
    return len(even) / len(rows) * (1 - sum(digits) / max(all_digits, 1))
