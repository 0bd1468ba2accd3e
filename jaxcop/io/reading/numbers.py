"""Numbers as people write them: any decimal mark and separator, money, shares and limits."""

import re
from collections.abc import Collection
from functools import lru_cache
from string import ascii_letters
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxcop.errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "none", ".", "#nv"})
# Ends a cell that a spreadsheet already held as a number, so that no locale applies to it.
TYPED = "\x02"
_SPACES = " \u00a0\u202f\u2009"
_SPACERS = _SPACES + "'\u2019"
_SYMBOLS = "$€£¥₹₩₽₺₪₫₴₦₱฿￥円元"
_CURRENCY = (
    f"((US|CA|AU|NZ|HK|[ACRS])?[{_SYMBOLS}]|kr\\.?|Kč|zł|Ft|Rs\\.?|Fr\\.|USD|EUR|GBP|CHF|JPY|CNY|"
    "CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|TRY|RUB|KRW|SGD|HKD)"
)
_GAP, _SIGN = f"[{_SPACES}]*", "[+\u2212\u2013-]"
_AROUND = f"<>=≤≥()%+-\u2212\u2013čł{_SPACES}{_SYMBOLS}{ascii_letters}"
_ZERO_IN_ACCOUNTS = f"{_CURRENCY}{_GAP}-|-{_GAP}{_CURRENCY}"
_INFINITY = f"{_SIGN}?([iI]nf|INF|[iI]nfinity)"


def _pattern(decimal: str, thousands: str) -> str:
    """Written in the part of the syntax that Python's `re` and Arrow's RE2 share."""
    mark, group = re.escape(decimal), re.escape(thousands)
    grouped = f"[1-9][0-9]{{0,2}}([{group}{_SPACERS}][0-9]{{3}})+"
    lakhs = f"[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    digits = f"(([0-9]+|{grouped}|{lakhs})({mark}[0-9]*)?|{mark}[0-9]+)([eEdD][+-]?[0-9]+)?"
    before, after = f"({_CURRENCY}{_GAP})?", f"({_GAP}({_CURRENCY}|%))?"
    signed = f"({_SIGN}?{before}|{before}{_SIGN}){digits}{after}|{before}{digits}-{after}"
    bracketed = f"{before}\\({_GAP}{before}{digits}{after}{_GAP}\\){after}"
    return f"(([<>]=?|[≤≥]){_GAP})?({signed})|{bracketed}|{_ZERO_IN_ACCOUNTS}|{_INFINITY}"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TYPED_NUMBER = f"-?([0-9]+\\.?[0-9]*([eE][+-]?[0-9]+)?|inf|nan){TYPED}"
_ANY = re.compile(f"{_PATTERNS['.']}|{_PATTERNS[',']}|{_TYPED_NUMBER}")
# A number with something else attached, such as "12 mm", "1.5k" or "~7".
_NEARLY = re.compile(r"(\W{0,3}|[A-Z]{3} )\d[\d.,' ]*(\W{0,2}[^\W\d]{0,8}[\W\d]?(/\w+)?)\W{0,2}")


@lru_cache(maxsize=1 << 16)
def is_number(cell: str) -> bool:
    return len(cell) < 400 and _ANY.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_number(cell)


def resembles_number(cell: str) -> bool:
    is_date_or_time = re.search(r"\d[./:-]\d+[./:-]|\d[/:-]\d|\d[QWMH]\d", cell)
    return is_number(cell) or (
        len(cell) < 40 and not is_date_or_time and bool(_NEARLY.fullmatch(cell))
    )


class Parsed(NamedTuple):
    values: NDArray[np.float64]  # NaN where a cell is missing, or is text
    is_text: NDArray[np.bool_]
    censored: NDArray[np.int8]  # -1 for "<0.5", and 1 for ">100"


def parse(cells: pa.Array, mark: str, also_missing: Collection[str] = ()) -> Parsed:
    """A column of trimmed text, or of numbers that need no parsing."""
    is_text, censored = np.zeros(len(cells), bool), np.zeros(len(cells), np.int8)
    if not pa.types.is_string(cells.type):
        return Parsed(_floats(cells), is_text, censored)
    if mark == "." and (values := _as_plain_numbers(cells)) is not None:
        return Parsed(values, is_text, censored)

    shapes = Shapes.of(cells)
    written, typed = shapes.match(_PATTERNS[mark]), shapes.match(_TYPED_NUMBER)
    values = _unsigned(cells if written.all() else pc.if_else(written, cells, "0"), mark)
    values[shapes.match(_INFINITY)] = np.inf
    values[shapes.match("[^0-9]*[(\u2212\u2013-].*|.*-[^0-9]*")] *= -1
    values[shapes.match(".*%.*")] /= 100
    censored = written * (shapes.match("[>≥].*").astype(np.int8) - shapes.match("[<≤].*"))
    # "<0.5" must rank below a 0.5 that was measured.
    beyond = np.flatnonzero(censored)
    values[beyond] = np.nextafter(values[beyond], censored[beyond] * np.inf)

    values[typed] = _floats(pc.utf8_rtrim(cells.filter(typed), TYPED))
    other = ~(written | typed)
    missing = pa.array([*MISSING, *(word.lower() for word in also_missing)])
    values[other] = np.nan
    is_text[other] = ~_flags(pc.is_in(pc.utf8_lower(cells.filter(other)), missing))
    return Parsed(values + 0.0, is_text, censored)


class Shapes(NamedTuple):
    """A column with its digits made alike. It then has few distinct cells to match patterns to."""

    distinct: pa.Array
    of_each_cell: NDArray[np.int32]

    @staticmethod
    def of(cells: pa.Array) -> "Shapes":
        _, offsets, data = cells.buffers()
        codes = np.frombuffer(data or b"", np.uint8)
        is_digit = codes - np.uint8(ord("0")) < 10
        # A leading zero stays, since "0.123" cannot be a number with thousands.
        leads = np.append(True, ~is_digit)
        leads[np.frombuffer(offsets, np.int32)[: cells.offset + len(cells)]] = True
        is_digit &= ~(leads[:-1] & (codes == ord("0")))
        alike = pa.py_buffer(np.maximum(codes, is_digit.view(np.uint8) * np.uint8(ord("9"))))
        shapes = pa.Array.from_buffers(
            pa.string(), len(cells), [None, offsets, alike], 0, cells.offset
        )
        encoded = pc.dictionary_encode(shapes)
        return Shapes(encoded.dictionary, encoded.indices.to_numpy())

    def match(self, pattern: str) -> NDArray[np.bool_]:
        found = matches(self.distinct, pattern)
        return (
            found.take(self.of_each_cell)
            if found.any() != found.all()
            else np.full(len(self.of_each_cell), found.any())
        )


def evident_mark(cells: pa.Array) -> str | None:
    """The decimal mark of the cells that can be read in only one way."""
    point, comma = (matches(cells, _PATTERNS[mark]) for mark in ".,")
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if not only_point + only_comma:
        return None
    return "." if only_point >= only_comma else ","


def doubtful_cell(cells: pa.Array, delimiter: str | None) -> int | None:
    """In a column with no evident mark, a cell that cannot be taken to have a decimal point."""
    numbers = matches(cells, _PATTERNS["."])
    commas, points = (numbers & _flags(pc.match_substring(cells, mark)) for mark in ",.")
    # A point is a decimal point, unless the file's style or integers beside it cast doubt.
    trusted = delimiter == "," or (delimiter != ";" and points.sum() == numbers.sum())
    doubtful = commas if commas.any() or trusted else points
    return int(doubtful.argmax()) if doubtful.any() else None


def has_separators(cells: pa.Array) -> bool:
    raw = _bytes(cells)
    return b"," in raw or b"." in raw


def check_one_currency(name: str, cells: pa.Array) -> None:
    sample = " ".join(filter(is_number, spread(cells, 1000).to_pylist()))
    if len(found := {match[0] for match in re.finditer(_CURRENCY, sample)}) > 1:
        raise InputError(
            f"Column {name!r} mixes currencies: {', '.join(sorted(found))}. Convert them to one."
        )


def spread(cells: pa.Array, count: int) -> pa.Array:
    """At most `count` cells, from all over the column."""
    if len(cells) <= count:
        return cells
    return cells.take(np.linspace(0, len(cells) - 1, count).astype(int))


def matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return _flags(pc.match_substring_regex(cells, f"^({pattern})$"))


def _as_plain_numbers(cells: pa.Array) -> NDArray[np.float64] | None:
    """The quick way, for a column of nothing but plain numbers and gaps."""
    gaps = pa.array(["", "NA", "NaN"])
    for attempt in (spread(cells, 100), cells):
        try:
            values = _floats(pc.if_else(pc.is_in(attempt, gaps), "nan", attempt))
        except pa.ArrowInvalid:
            return None
    return values


def _unsigned(cells: pa.Array, mark: str) -> NDArray[np.float64]:
    """The sizes of cells that are known to be numbers."""
    raw = _bytes(cells)
    for abbreviation in ("kr.", "Rs.", "Fr."):
        if abbreviation[0].encode() in raw:
            cells = pc.replace_substring(cells, abbreviation, "")
    digits = pc.utf8_trim(cells, _AROUND)
    edits = dict.fromkeys(_SPACERS + ("," if mark == "." else "."), "") | {"D": "e", "d": "e"}
    for old, new in (edits | ({",": "."} if mark == "," else {})).items():
        if old.encode()[-1:] in raw:
            digits = pc.replace_substring(digits, old, new)
    # Nothing is left of an infinity, or of the dash that accountants write for zero.
    is_empty = pc.equal(pc.binary_length(digits), 0)
    return _floats(pc.if_else(is_empty, "0", digits) if pc.any(is_empty).as_py() else digits)


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _flags(mask: pa.Array) -> NDArray[np.bool_]:
    return mask.to_numpy(zero_copy_only=False)


def _bytes(cells: pa.Array) -> bytes:
    return (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
