"""Find the table among a file's rows: past any title, under its header, above any total."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from jaxcop.errors import InputError, warn
from jaxcop.io.names import plain
from jaxcop.io.numbers import TYPED, is_number, is_text
from jaxcop.io.text import SAMPLE_ROWS, WHITESPACE, Row
from jaxcop.limits import MAX_ROWS

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_COMMENT = re.compile(r"#($|\s|[A-Za-z][a-z]|#)")


class Cells(NamedTuple):
    """Text, indexed by each row's number in the file. Row names have the column name ''."""

    frame: pd.DataFrame
    numeric: list[int]


def find_table(
    rows: Iterator[Row], delimiter: str | None, header: bool | None, wanted: Sequence[str]
) -> Cells:
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    body = [cells for _, cells in sample if any(map(is_number, cells))]
    if not body:
        raise InputError("The file holds no numbers." if sample else "The file is empty.")
    # Most rows fill this many cells, and some may add empty ones or leave their last ones out.
    usual = Counter(map(len, body)).most_common(1)[0][0]
    width = max(_filled(cells) for cells in body if len(cells) == usual)
    numeric = [k for k in range(width) if _mostly_numbers([c[k] for c in body if k < len(c)])]
    start, labels = _header(sample, numeric, width, header, wanted)
    names = _names(labels, width, [cells for _, cells in sample[start:]], delimiter)
    numeric += [
        k for k in range(width, len(names)) if _mostly_numbers([c[k] for c in body if k < len(c)])
    ]
    frame = _gather(itertools.chain(sample[start:], rows), len(names), delimiter)
    frame.columns = pd.Index(names)
    while len(frame) and any(_SUMMARY.fullmatch(cell) for cell in frame.iloc[-1]):
        warn(f"Row {frame.index[-1]} is labelled as a summary of the others, and was left out.")
        frame = frame.iloc[:-1]
    return Cells(frame, [k for k in numeric if names[k]])


def _filled(cells: list[str]) -> int:
    return max(k + 1 for k, cell in enumerate(cells) if cell)


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > sum(map(is_text, cells))


def _header(
    sample: list[Row], numeric: list[int], width: int, header: bool | None, wanted: Sequence[str]
) -> tuple[int, list[str]]:
    """Where the data start, and the header's cells, if there is one."""
    rows = [cells for _, cells in sample]

    def is_data(cells: list[str]) -> bool:
        present = [cells[k] for k in numeric if k < len(cells)]
        enough = sum(map(is_number, present)) >= min(2, len(numeric))
        return enough and not any(map(is_text, present)) and not _COMMENT.match(cells[0])

    def is_title(cells: list[str]) -> bool:
        too_long = _filled(cells) > width + 1 and any(len(c) != len(cells) for c in rows[first:])
        return any(map(is_text, cells)) and (sum(map(bool, cells)) < min(2, width) or too_long)

    def is_wanted(cells: list[str]) -> bool:
        names = {plain(_label(cell).lstrip("#")) for cell in cells}
        by_name = [plain(name) for name in wanted if not name.isdecimal() or int(name) > width]
        return bool(by_name) and names.issuperset(by_name)

    first = next((k for k, cells in enumerate(rows) if is_data(cells)), len(rows) - 1)
    above = [k for k in range(first) if not is_title(rows[k]) or is_wanted(rows[k])]
    if header is False:
        return min(above, default=first), []
    labelled = [k for k in above if any(map(is_text, rows[k]))]
    clean = [k for k in labelled if not any(map(is_number, rows[k]))]
    fitting = [k for k in clean if width - 1 <= _filled(rows[k]) <= width]
    found = [k for k in range(first + 1) if is_wanted(rows[k])] or fitting or clean
    if found:
        chosen = found[-1]
    elif header:
        chosen = labelled[-1] if labelled else min(above, default=first)
    elif labelled or _counts_columns(rows[first], rows[first + 1 :]):
        chosen = labelled[-1] if labelled else first
        warn(f"Row {sample[chosen][0]} was taken as the header. If it is data, use --no-header.")
    else:
        return min(above, default=first), []
    if (
        chosen - 1 in fitting
        and not is_wanted(rows[chosen])
        and sample[chosen - 1][0] + 1 == sample[chosen][0]
    ):
        warn(f"Row {sample[chosen][0]} was taken as the header, and the text above it as a title.")
    return chosen + 1, rows[chosen]


def _counts_columns(cells: list[str], rest: list[list[str]]) -> bool:
    """The header 0, 1, ... that pandas writes for unnamed columns."""
    labels = [_label(cell) for cell in cells if cell]
    whole = all(_label(cell).isdecimal() for row in rest for cell in row if cell)
    return labels == [str(k) for k in range(len(labels))] and not whole


def _label(cell: str) -> str:
    return f"{float(cell[:-1]):.15g}" if cell.endswith(TYPED) else " ".join(cell.split())


def _names(
    labels: list[str], width: int, body: list[list[str]], delimiter: str | None
) -> list[str]:
    names = [_label(cell) for cell in labels[: _filled(labels)]] if labels else []
    if names[:1] == ["#"] and len(names) > width:
        del names[0]
    elif names:
        names[0] = names[0].removeprefix("# ")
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
    return [
        name or ("" if k == 0 and has_row_names else f"column {k + 1}")
        for k, name in enumerate(names)
    ]


def _gather(rows: Iterator[Row], width: int, delimiter: str | None) -> pd.DataFrame:
    """In batches, so that a large file is held as compact columns."""
    parts, short, comments, total = [], [], [], 0
    while batch := list(itertools.islice(rows, 100_000)):
        if (total := total + len(batch)) > MAX_ROWS:
            raise InputError(f"The file has over {MAX_ROWS:,} rows, which is the limit.")
        kept = {}
        for number, cells in batch:
            if (
                cells[0][:1] == "#"
                and _COMMENT.match(cells[0])
                and sum(map(is_number, cells[1:])) < 2
            ):
                comments.append(number)
                continue
            if len(cells) != width:
                # Between spaces, nothing shows which cell of a short row is the absent one.
                if any(cells[width:]) or (delimiter == WHITESPACE and len(cells) > 1):
                    raise InputError(
                        f"Row {number} has {len(cells)} cells, but the table has {width} columns. "
                        "Quote each number that holds the delimiter, and write NA for a gap."
                    )
                if len(cells) < width and delimiter is not None:
                    short.append(number)
                cells = (cells + [""] * width)[:width]
            kept[number] = cells
        parts.append(pd.DataFrame(list(kept.values()), list(kept), range(width), "string[pyarrow]"))
    if not parts:
        raise InputError("The file has a header but no data.")
    if short:
        warn(f"{len(short):,} row(s), from row {short[0]}, end early; the rest counts as missing.")
    if comments:
        warn(f"{len(comments):,} comment row(s), from row {comments[0]}, were left out.")
    return pd.concat(parts)
