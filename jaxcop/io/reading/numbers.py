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

    raw = _bytes(cells)
    written = matches(cells, _PATTERNS[mark])
    typed = matches(cells, _TYPED_NUMBER) if TYPED.encode() in raw else np.zeros(len(cells), bool)
    values = np.full(len(cells), np.nan)
    values[typed] = _floats(pc.utf8_rtrim(cells.filter(typed), TYPED))
    values[written], censored[written] = _read_written(cells.filter(written), mark)
    other = ~(written | typed)
    missing = pa.array([*MISSING, *(word.lower() for word in also_missing)])
    is_text[other] = ~_flags(pc.is_in(pc.utf8_lower(cells.filter(other)), missing))
    return Parsed(values, is_text, censored)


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
    sample = " ".join(spread(cells, 2000).to_pylist())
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


def _read_written(cells: pa.Array, mark: str) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Cells that are known to be numbers. Only the signs that the column holds are looked for."""
    raw = _bytes(cells)

    def holds(characters: str) -> bool:
        return any(character.encode() in raw for character in characters)

    def where(characters: str, pattern: str) -> NDArray[np.bool_]:
        return matches(cells, pattern) if holds(characters) else np.zeros(len(cells), bool)

    digits = cells
    for abbreviation in ("kr.", "Rs.", "Fr."):
        if abbreviation.encode() in raw:
            digits = pc.replace_substring(digits, abbreviation, "")
    digits = pc.utf8_trim(digits, _AROUND)
    edits = dict.fromkeys(_SPACERS + ("," if mark == "." else "."), "") | {"D": "e", "d": "e"}
    for old, new in (edits | ({",": "."} if mark == "," else {})).items():
        if holds(old):
            digits = pc.replace_substring(digits, old, new)
    # Nothing is left of an infinity, or of the dash that accountants write for zero.
    values = _floats(pc.if_else(pc.equal(digits, ""), "0", digits))
    values[where("fF", _INFINITY)] = np.inf
    values[where("(-\u2212\u2013", "[^0-9]*[(\u2212\u2013-].*|.*-[^0-9]*")] *= -1
    values[where("%", ".*%.*")] /= 100
    censored = where(">≥", "[>≥].*").astype(np.int8) - where("<≤", "[<≤].*")
    # "<0.5" must rank below a 0.5 that was measured.
    beyond = censored != 0
    values[beyond] = np.nextafter(values[beyond], censored[beyond] * np.inf)
    return values + 0.0, censored


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _flags(mask: pa.Array) -> NDArray[np.bool_]:
    return mask.to_numpy(zero_copy_only=False)


def _bytes(cells: pa.Array) -> bytes:
    return (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
