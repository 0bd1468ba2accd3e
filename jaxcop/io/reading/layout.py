"""Find the table in a file's first rows: past any title, under its names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxcop.errors import InputError, warn
from jaxcop.io.reading.grid import COMMENT, Row, is_comment
from jaxcop.io.reading.names import plain
from jaxcop.io.reading.numbers import (
    TYPED,
    evident_mark,
    is_number,
    is_text,
    parse,
)
from jaxcop.io.reading.text import WHITESPACE
from jaxcop.io.reading.workbooks import UNCALCULATED

_UNIT = re.compile(
    r"[\[(].*[\])]|\S*[/°%‰³²^$€£]\S*|\W+|\d+[sdn]|(in )?([kcmµ]?[mglstnjwv]|ft|in|mi|h|d|yr|ha|"
    r"[hk]?pa|m?bar|[kmg]wh?|cfs|cms|cumecs?|mph|kn|lbs?|pp[mb]|mmhg|ntu|deg ?[cf]?|[cfk]|usd|eur|"
    r"gbp|chf|feet|inch(es)?|(kilo|milli|centi)?met(er|re)s?|days?|years?|dollars?|euros?|percent|"
    r".* per .*|units?|avg|smp|tot|min|max|ts|rn)[23]?([ .]?[a-z]{1,3}-[123])*",
    re.IGNORECASE,
)
_YEARS = 1800, 2200


class Layout(NamedTuple):
    first_line: int  # of the data
    names: list[str]  # a column of row names has the name ""
    label_rows: list[list[str]]  # the header's rows, which a long listing may repeat


def find_layout(
    sample: list[Row], delimiter: str | None, header: bool | None, wanted: Sequence[str]
) -> Layout:
    if not sample:
        raise InputError("The file is empty.")
    numeric_rows = [
        cells for _, cells in sample if any(map(_holds_number, cells)) and not _is_remark(cells)
    ]
    if not numeric_rows:
        raise InputError("The file holds no numbers.")
    # Most rows fill this many cells, and some may add empty ones or leave their last ones out.
    usual = Counter(map(len, numeric_rows)).most_common(1)[0][0]
    body = [cells for cells in numeric_rows if len(cells) == usual]
    width = max(map(_filled, body))
    numeric = [
        k for k in range(width) if _mostly_numbers([c[k] for c in numeric_rows if k < len(c)])
    ]
    start, labels = _header(sample, numeric, width, header, wanted)
    rows = [
        cells for _, cells in sample[start:] if any(map(is_number, cells)) and not _is_remark(cells)
    ]
    first_line = sample[start][0] if start < len(sample) else sample[-1][0] + 1
    names = _names(labels, width, rows, delimiter)
    return Layout(first_line, names, [cells for _, cells in sample[max(start - 4, 0) : start]])


def _holds_number(cell: str) -> bool:
    return is_number(cell) or cell == UNCALCULATED


def _is_remark(cells: list[str]) -> bool:
    """A comment, unless its first cell is only a name that starts with such a sign."""
    is_row = sum(map(is_number, cells[1:])) >= 2 and bool(re.search(r"\w", cells[0]))
    return is_comment(cells[0]) and not is_row


def _filled(cells: list[str]) -> int:
    return max(k + 1 for k, cell in enumerate(cells) if cell)


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(_holds_number, cells)) > sum(is_text(c) and c != UNCALCULATED for c in cells)


def _header(
    sample: list[Row], numeric: list[int], width: int, header: bool | None, wanted: Sequence[str]
) -> tuple[int, list[str]]:
    """Where in the sample the data start, and the header's cells, if there is one."""
    rows = [cells for _, cells in sample]

    def under_numbers(cells: list[str]) -> list[str]:
        return [cells[k] for k in numeric if k < len(cells)]

    def is_data(cells: list[str]) -> bool:
        present = [cell for cell in under_numbers(cells) if cell != UNCALCULATED]
        enough = sum(map(_holds_number, under_numbers(cells))) >= min(2, len(numeric))
        return enough and not any(map(is_text, present)) and not _is_remark(cells)

    def is_title(cells: list[str]) -> bool:
        cells = _uncommented(cells, width)
        if not any(cells) or cells[0].endswith(":") or cells[0] == "TOA5":
            return True
        too_long = _filled(cells) > width + 1 and any(len(c) != len(cells) for c in rows[first:])
        return any(map(is_text, cells)) and (sum(map(bool, cells)) < min(2, width) or too_long)

    def is_wanted(cells: list[str]) -> bool:
        names = {plain(_label(cell)) for cell in _uncommented(cells, width)}
        by_name = [plain(name) for name in wanted if not name.isdecimal() or int(name) > width]
        return bool(by_name) and names.issuperset(by_name)

    def is_annotation(cells: list[str]) -> bool:
        """Units, formats or an underline, which stand between the names and the data."""
        texts = [cell for cell in under_numbers(_uncommented(cells, width)) if cell]
        return sum(_UNIT.fullmatch(cell) is not None for cell in texts) >= 0.5 * len(texts)

    def follows_names(k: int) -> bool:
        return k - 1 in fitting and sample[k - 1][0] + 1 == sample[k][0]

    def after(chosen: int) -> int:
        """Rows of text alone still belong to the header. Any other row is data, or a fault."""
        start = chosen + 1
        while start < first and not any(map(is_number, rows[start])):
            has_values = any(cell and not is_text(cell) for cell in under_numbers(rows[start]))
            if has_values or (
                re.search(r"\d", rows[start][0]) and not any(under_numbers(rows[start]))
            ):
                break
            start += 1
        return start

    first = next((k for k, cells in enumerate(rows) if is_data(cells)), len(rows) - 1)
    above = [k for k in range(first) if not is_title(rows[k]) or is_wanted(rows[k])]
    uncommented = [k for k in above if _uncommented(rows[k], width) is rows[k]]
    if header is False:
        return min(uncommented, default=first), []
    labelled = [k for k in above if any(map(is_text, _uncommented(rows[k], width)))]
    clean = [k for k in labelled if not any(map(is_number, rows[k]))]
    # The header may also name last columns that are empty in every row.
    most = {k: max(width, len(rows[k]) * (len(rows[k]) == len(rows[first]))) for k in clean}
    fitting = [k for k in clean if width - 1 <= _filled(_uncommented(rows[k], width)) <= most[k]]
    fitting = [k for k in fitting if k in uncommented] or [
        k for k in fitting if _filled(_uncommented(rows[k], width)) == width and k >= first - 3
    ]
    # Names such as "t" and "m" look like units too, but have no row of names right above them.
    named = [k for k in fitting if not (is_annotation(rows[k]) and follows_names(k))]
    distinct = [
        k
        for k in named
        if len(set(names := under_numbers(_uncommented(rows[k], width)))) == len(names)
    ]
    found = [k for k in range(first + 1) if is_wanted(rows[k])] or distinct or named
    if found := found or [k for k in clean if k in uncommented]:
        chosen = found[-1]
        above_is_near = sample[chosen - 1][0] + 1 == sample[chosen][0]
        if (
            chosen - 1 in distinct
            and above_is_near
            and not is_wanted(rows[chosen])
            and chosen in uncommented
        ):
            warn(f"Row {sample[chosen][0]} was taken as the header, and the one above as a title.")
        return after(chosen), _uncommented(rows[chosen], width)
    labelled = [k for k in labelled if k in uncommented]
    if header:
        chosen = labelled[-1] if labelled else min(uncommented, default=first)
    elif labelled or _numbers_are_names(rows[first], rows[first + 1 :], numeric):
        chosen = labelled[-1] if labelled else first
        warn(f"Row {sample[chosen][0]} was taken as the header. If it is data, use --no-header.")
    else:
        return min(uncommented, default=first), []
    return chosen + 1, rows[chosen]


def _uncommented(cells: list[str], width: int) -> list[str]:
    """A header that is written as a comment, without its sign."""
    if (sign := COMMENT.match(cells[0] + " ")) is None or (
        cells[0] == "#" and len(cells) == width > 2
    ):
        return cells
    rest = cells[0][sign.end() :].strip()
    return [rest, *cells[1:]] if rest or len(cells) == 1 else cells[1:]


def _numbers_are_names(top: list[str], rest: list[list[str]], numeric: list[int]) -> bool:
    """Whether a first row of numbers is a header: of years, station numbers, or 0, 1, 2."""
    rest = [cells for cells in rest if len(cells) == len(top)]
    labels = [_label(top[k]) for k in numeric if k < len(top) and top[k]]
    if len(rest) < 2 or len(set(labels)) < len(labels) or not labels:
        return False
    below = {k: [cells[k] for cells in rest if cells[k]] for k in range(len(top))}
    for k, cells in below.items():
        # A word, or an empty corner, above a column of dates or of numbered sites.
        has_digits = len(cells) == len(rest) and all(re.search(r"\d", cell) for cell in cells)
        if (
            k not in numeric
            and has_digits
            and top[k].lower() not in ("na", "nan")
            and not re.search(r"\d", top[k])
        ):
            return True
    if not all(label.isascii() and label.isdecimal() and len(label) < 20 for label in labels):
        return False
    padded = re.compile(r"0\d+")
    if any(padded.fullmatch(top[k]) and not any(map(padded.fullmatch, below[k])) for k in below):
        return True
    numbers, arrays = (
        np.array(labels, float),
        [pa.array(below[k], pa.string()) for k in below if k in numeric and top[k]],
    )
    values = [parse(cells, evident_mark(cells) or ".").values for cells in arrays]
    values = [column[np.isfinite(column)] for column in values]
    if not all(map(len, values)):
        return False
    fractional = np.mean([np.mean(column % 1 > 0) for column in values])
    if (numbers == np.arange(len(numbers))).all():
        return bool(fractional > 0)
    if ((numbers >= _YEARS[0]) & (numbers <= _YEARS[1])).all() and abs(np.diff(numbers)).max(
        initial=0
    ) <= 25:
        return not any(
            np.mean((v >= _YEARS[0]) & (v <= _YEARS[1]) & (v % 1 == 0)) > 0.5 for v in values
        )
    # Station numbers are alike in length, and unlike anything below them.
    excess = numbers / [max(abs(column).max(), 1) for column in values]
    shortest, longest = min(map(len, labels)), max(map(len, labels))
    is_unlike = excess.min() > (1.5 if fractional > 0.4 else 10) or (
        excess.max() > 50 and shortest > 4
    )
    return shortest >= 3 and longest - shortest <= 1 and bool(is_unlike)


def _label(cell: str) -> str:
    return (
        f"{float(cell[:-1]):.15g}"
        if cell.endswith(TYPED) and is_number(cell)
        else " ".join(cell.split())
    )


def _names(
    labels: list[str], width: int, body: list[list[str]], delimiter: str | None
) -> list[str]:
    names = [_label(cell) for cell in labels[: _filled(labels)]] if labels else []
    first = [cells[0] for cells in body]
    has_row_names = bool(labels) and len(set(first)) == len(first) and all(first)
    if has_row_names and len(labels) == width - 1 and delimiter is not None:
        names.insert(0, "")
    elif (
        labels
        and delimiter is not None
        and (len(labels) < width or (delimiter == WHITESPACE and len(names) > width))
    ):
        raise InputError(
            f"The header has {len(names)} names, but the rows have {width} cells. Quote each name "
            "or number that holds the delimiter, or set --delimiter."
        )
    names += [""] * (width - len(names))
    if names[0] == "Unnamed: 0":
        names[0] = ""
    return [
        name or ("" if k == 0 and has_row_names else f"column {k + 1}")
        for k, name in enumerate(names)
    ]
