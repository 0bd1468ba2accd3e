"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re

import numpy as np
import pandas as pd

from jaxcop.errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null", "none", ".", "#nv"})
# Ends a cell that a spreadsheet already held as a number, so that no locale applies to it.
TYPED = "\x02"
_SPACERS = " '\u2019\u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> str:
    mark, group = re.escape(decimal), re.escape(thousands)
    grouped = f"[1-9][0-9]{{0,2}}([{group}{_SPACERS}][0-9]{{3}})+"
    lakhs = f"[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    digits = f"([0-9]+|{grouped}|{lakhs})({mark}[0-9]*)?|{mark}[0-9]+"
    return f"[+\u2212-]?(({digits})([eE][+-]?[0-9]+)?|[iI]nf|[iI]nfinity)"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ANY = re.compile(f"{_PATTERNS['.']}|{_PATTERNS[',']}|.*{TYPED}")


def is_number(cell: str) -> bool:
    return _ANY.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_number(cell)


def parse_columns(
    cells: pd.DataFrame, chosen: list[int], decimal: str | None, delimiter: str | None
) -> list[np.ndarray]:
    """The chosen columns of a frame of text whose index holds the rows' numbers in the file."""
    columns = []
    for position in chosen:
        column = cells.iloc[:, position]
        mark = decimal or _evident_mark(column) or _mark_from_context(column, cells, delimiter)
        columns.append(_parse(column, mark))
    return columns


def _evident_mark(column: pd.Series) -> str | None:
    """The decimal mark of the cells that can be read in only one way."""
    point, comma = (column.str.fullmatch(_PATTERNS[mark]) for mark in ".,")
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if not only_point + only_comma:
        return None
    return "." if only_point >= only_comma else ","


def _mark_from_context(column: pd.Series, cells: pd.DataFrame, delimiter: str | None) -> str:
    numbers = column[column.str.fullmatch(_PATTERNS["."])]
    commas, points = (numbers[numbers.str.contains(mark, regex=False)] for mark in ",.")
    if not len(commas) + len(points):
        return "."
    others = (other for _, other in cells.items() if not any(map(is_text, other.iloc[:50])))
    marks = {_evident_mark(other) for other in others} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    # A point is a decimal point, unless the file's style or integers beside it cast doubt.
    if not len(commas) and (delimiter == "," or (delimiter != ";" and len(points) == len(numbers))):
        return "."
    doubtful = commas if len(commas) else points
    raise InputError(
        f"Column {column.name!r} is ambiguous: in {doubtful.iloc[0]!r} (row {doubtful.index[0]}) "
        "the separator may mark decimals or thousands. Name the decimal mark with "
        "--decimal . or --decimal , (in Python, decimal=)."
    )


def _parse(column: pd.Series, mark: str) -> np.ndarray:
    missing, typed = column.str.lower().isin(MISSING), column.str.endswith(TYPED)
    wrong = column[~(missing | typed | column.str.fullmatch(_PATTERNS[mark]))]
    if len(wrong):
        cell, more = wrong.iloc[0], f" ({len(wrong) - 1:,} more follow)" if len(wrong) > 1 else ""
        if is_number(cell):
            fix = f"The decimal mark is taken to be {mark!r}: correct the cell, or set --decimal."
        else:
            fix = "Correct the cell, or empty it to leave the row out."
        raise InputError(
            f"Column {column.name!r} has {cell[:60]!r} in row {wrong.index[0]}, where a number "
            f"is needed{more}. {fix}"
        )
    separators = f"[{',' if mark == '.' else '.'}{_SPACERS}]"
    plain = (
        column.str.replace(separators, "", regex=True)
        .str.replace(mark, ".")
        .str.replace("\u2212", "-")
    )
    plain = plain.mask(typed, column.str.removesuffix(TYPED)).mask(missing, "nan")
    return plain.to_numpy(object).astype(np.float64)
