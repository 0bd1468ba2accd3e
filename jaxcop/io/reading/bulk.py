"""The body of a text file, parsed by Arrow once its layout is known.

The quickest way that can work is tried first: numbers, then text, then Python's own parser.
"""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from jaxcop.io.reading.grid import Grid, check_size
from jaxcop.io.reading.numbers import MISSING, evident_mark, is_text
from jaxcop.io.reading.text import WHITESPACE, Text, split_lines

_MOST_UNEVEN_ROWS = 50_000
_LAST_BYTES = 20_000
_GAPS = sorted({spelling for word in MISSING for spelling in (word, word.upper(), word.title())})


class _Body(NamedTuple):
    content: pa.Buffer
    delimiter: str
    lines: int
    width: int  # of most rows, with any empty cells at their ends

    def read(
        self, types: list[pa.DataType], mark: str = ".", threads: bool = True, **parsing: Any
    ) -> pa.Table:
        names = [str(k) for k in range(self.width)]
        return csv.read_csv(
            pa.BufferReader(self.content),
            csv.ReadOptions(column_names=names, use_threads=threads, block_size=1 << 21),
            csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False, **parsing),
            csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                null_values=_GAPS,
                decimal_point=mark,
                check_utf8=False,
            ),
        )


def read_body(text: Text, first_line: int, width: int, mark: str | None) -> Grid:
    """The rows from `first_line` on. `mark` is the decimal mark, if that is known."""
    # Between spaces, nothing shows which cell of a short row is the absent one.
    may_be_short = text.delimiter != WHITESPACE
    start = 0
    for _ in range(first_line - 1):
        start = text.content.find(b"\n", start) + 1 or len(text.content)
    sample = [cells for number, cells in text.sample if number >= first_line]
    if sample and text.delimiter.isascii():
        lengths = list(map(len, sample))
        usual = max(width, max(set(lengths), key=lengths.count))
        lines = text.line_ends - (first_line - 1) + (not text.content.endswith(b"\n"))
        check_size(1, lines * usual)
        content = pa.py_buffer(text.content)[start:]
        body = _Body(
            content if may_be_short else _single_spaced(content), text.delimiter, lines, usual
        )
        found = _as_numbers(body, sample, mark) or _as_text(body)
        if found and (grid := _as_grid(body, *found, width, first_line)):
            rows = (
                row
                for index, line in found[1].items()
                for row in split_lines([line], text.delimiter, first_line + index)
            )
            return (
                Grid.joined([grid, Grid.of_rows(rows, width, may_be_short)]) if found[1] else grid
            )
    below = itertools.dropwhile(lambda row: row[0] < first_line, text.rows())
    return Grid.of_rows(below, width, may_be_short)


def _as_numbers(
    body: _Body, sample: list[list[str]], mark: str | None
) -> tuple[pa.Table, dict[int, str]] | None:
    """For a long file in which every row is whole, and every number plain."""
    if body.lines < 10_000 or any(len(cells) != body.width for cells in sample):
        return None
    columns = list(zip(*sample, strict=True))
    is_numeric = [any(cells) and not any(map(is_text, cells)) for cells in columns]
    cells = [cell for column in itertools.compress(columns, is_numeric) for cell in column]
    mark = mark or evident_mark(pa.array(cells, pa.string()))
    if not mark:
        # Whole numbers leave the mark open. With one that no number has, a later fraction fails.
        mark = "~"
    if not all(map(re.compile(f"[+-]?\\d*\\{mark}?\\d*([eE][+-]?\\d+)?|\\D+").fullmatch, cells)):
        return None
    try:
        table = body.read([pa.float64() if flag else pa.string() for flag in is_numeric], mark)
    except pa.ArrowInvalid:
        return None
    # Rows with no number may be empty lines, which only their text can tell from gaps.
    numeric = list(itertools.compress(table.columns, is_numeric))
    if numeric and all(column.null_count for column in numeric) and _has_empty_line(body):
        return None
    return table, {}


def _has_empty_line(body: _Body) -> bool:
    is_end = np.frombuffer(body.content, np.uint8) == ord("\n")
    return bool((is_end[1:] & is_end[:-1]).any())


def _as_text(body: _Body) -> tuple[pa.Table, dict[int, str]] | None:
    """The whole rows, and the text of each other row by its index."""
    for threads in (True, False):
        uneven: list[csv.InvalidRow] = []

        def set_aside(row: csv.InvalidRow, uneven: list[csv.InvalidRow] = uneven) -> str:
            uneven.append(row)
            return "skip" if len(uneven) < _MOST_UNEVEN_ROWS else "error"

        try:
            table = body.read(
                [pa.string()] * body.width, threads=threads, invalid_row_handler=set_aside
            )
        except pa.ArrowInvalid:
            return None
        if not threads:
            return table, {row.number - 1: row.text for row in uneven}
        # On threads Arrow does not number such rows. They are mostly notes among the last lines.
        texts, last = (
            {row.text for row in uneven},
            body.content[-min(_LAST_BYTES, len(body.content)) :],
        )
        lines = last.to_pybytes().decode(errors="replace").removesuffix("\n").split("\n")[:0:-1]
        placed = {body.lines - 1 - k: line for k, line in enumerate(lines) if line in texts}
        if len(placed) == len(uneven):
            return table, placed
    return None


def _as_grid(
    body: _Body, table: pa.Table, uneven: dict[int, str], width: int, first_line: int
) -> Grid | None:
    """None if rows and lines do not match one to one, as when a cell holds a line break."""
    if len(table) + len(uneven) != body.lines:
        return None
    columns = [_trimmed(column.combine_chunks()) for column in table.columns]
    if any(_is_filled(column).any() for column in columns[width:]):
        return None
    lines = np.arange(first_line, first_line + body.lines)
    lines = np.delete(lines, list(uneven)) if uneven else lines
    if all(pa.types.is_string(column.type) for column in columns):
        kept = np.any(list(map(_is_filled, columns)), axis=0)
        if not kept.all():
            lines, columns = lines[kept], [column.filter(kept) for column in columns]
    check_size(len(lines))
    return Grid(lines, columns[:width])


def _trimmed(cells: pa.Array) -> pa.Array:
    if not pa.types.is_string(cells.type) or cells.buffers()[2] is None:
        return cells
    raw = cells.buffers()[2].to_pybytes()
    # Arrow leaves the quotes on a cell that starts after a space.
    has_spaces = b" " in raw or b"\t" in raw or b"\xa0" in raw
    return pc.utf8_trim(cells, ' \t\u00a0"') if has_spaces else cells


def _is_filled(cells: pa.Array) -> NDArray[np.bool_]:
    if pa.types.is_string(cells.type):
        return pc.binary_length(cells).to_numpy() > 0
    return cells.is_valid().to_numpy(zero_copy_only=False)


def _single_spaced(body: pa.Buffer) -> pa.Buffer:
    """With one space between cells, and none at the start or the end of a line."""
    codes = np.frombuffer(body, np.uint8)
    blank = (codes == ord(" ")) | (codes == ord("\t"))
    before_gap = np.append(blank[1:] | (codes[1:] == ord("\n")), True)
    codes = np.where(blank, np.uint8(ord(" ")), codes)[~(blank & before_gap)]
    starts_line = np.append(True, codes[:-1] == ord("\n"))
    return pa.py_buffer(codes[~((codes == ord(" ")) & starts_line[: len(codes)])])
