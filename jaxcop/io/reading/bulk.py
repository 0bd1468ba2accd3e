"""The body of a text file, parsed by Arrow once its layout is known."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from jaxcop.io.reading.grid import Grid, check_size
from jaxcop.io.reading.text import WHITESPACE, Text, split_lines

_MOST_UNEVEN_ROWS = 50_000


def read_body(text: Text, first_line: int, width: int) -> Grid:
    """The rows from `first_line` on."""
    # Between spaces, nothing shows which cell of a short row is the absent one.
    may_be_short = text.delimiter != WHITESPACE
    if (grid := _by_arrow(text, first_line, width, may_be_short)) is not None:
        return grid
    rows = itertools.dropwhile(lambda row: row[0] < first_line, text.rows())
    return Grid.of_rows(rows, width, may_be_short)


def _by_arrow(text: Text, first_line: int, width: int, may_be_short: bool) -> Grid | None:
    """None if rows and lines do not match one to one, as when a cell holds a line break."""
    start = 0
    for _ in range(first_line - 1):
        start = text.content.find(b"\n", start) + 1 or len(text.content)
    body = pa.py_buffer(text.content)[start:]
    if not len(body) or not text.delimiter.isascii():
        return None
    count = text.content.count(b"\n", start) + (not text.content.endswith(b"\n"))
    check_size(min(count, 1), count * width)
    # Arrow needs one length for all rows. Delimiters at their ends may make them all longer.
    lengths = [len(cells) for number, cells in text.sample if number >= first_line]
    usual = max(width, max(set(lengths), key=lengths.count, default=0))
    uneven: dict[int, str] = {}

    def set_aside(row: csv.InvalidRow) -> str:
        uneven[row.number] = row.text
        return "skip" if len(uneven) < _MOST_UNEVEN_ROWS else "error"

    names = [str(k) for k in range(usual)]
    try:
        table = csv.read_csv(
            pa.BufferReader(_single_spaced(body) if text.delimiter == WHITESPACE else body),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            csv.ParseOptions(
                delimiter=text.delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) + len(uneven) != count:
        return None

    columns = [column.combine_chunks() for column in table.columns]
    if any(text.content.find(space, start) >= 0 for space in (b" ", b"\t", b"\xc2\xa0")):
        # Arrow leaves the quotes on a cell that starts after a space.
        columns = [pc.utf8_trim(column, ' \t\u00a0"') for column in columns]
    filled = [pc.binary_length(column).to_numpy() > 0 for column in columns]
    if any(cells.any() for cells in filled[width:]):
        return None
    lines = np.delete(np.arange(count), np.array(list(uneven), int) - 1) + first_line
    if not (kept := np.any(filled, axis=0)).all():
        lines, columns = lines[kept], [column.filter(kept) for column in columns]
    check_size(len(lines))
    grid = Grid(lines, columns[:width])
    if not uneven:
        return grid
    rows = (
        row
        for number, line in uneven.items()
        for row in split_lines([line], text.delimiter, number + first_line - 1)
    )
    return Grid.joined([grid, Grid.of_rows(rows, width, may_be_short)])


def _single_spaced(body: pa.Buffer) -> pa.Buffer:
    """With one space between cells, and none at the start or the end of a line."""
    codes = np.frombuffer(body, np.uint8)
    blank = (codes == ord(" ")) | (codes == ord("\t"))
    before_gap = np.append(blank[1:] | (codes[1:] == ord("\n")), True)
    codes = np.where(blank, np.uint8(ord(" ")), codes)[~(blank & before_gap)]
    starts_line = np.append(True, codes[:-1] == ord("\n"))
    return pa.py_buffer(codes[~((codes == ord(" ")) & starts_line[: len(codes)])])
