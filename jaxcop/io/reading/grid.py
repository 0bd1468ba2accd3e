"""A file's rows of cells, and the compact columns in which they are held."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxcop.errors import InputError
from jaxcop.limits import MAX_CELLS, MAX_ROWS

Row = tuple[int, list[str]]  # its number in the file, and its cells

COMMENT = re.compile(r"#+(?=\s|[A-Za-z][a-z]|[=*-]{2})|(%+|!+|//+|\*+)(?=\s|[A-Za-z]{2}|[=*-]{2})")
_SAMPLE_ROWS, _SAMPLE_CELLS, _LEAST_SAMPLE = 300, 20_000, 4


def is_comment(first_cell: str) -> bool:
    return COMMENT.match(first_cell + " ") is not None


def check_size(rows: int, width: int = 1) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The file has over {MAX_ROWS:,} rows, which is the limit.")
    if rows * width > MAX_CELLS:
        raise InputError(f"The file has over {MAX_CELLS:,} cells, which is the limit.")


def sample_of(rows: Iterator[Row]) -> list[Row]:
    """Enough of the first rows to find the layout from. Comments do not count towards that."""
    sample, count, cells = [], 0, 0
    for row in itertools.islice(rows, 20_000):
        sample.append(row)
        if not is_comment(row[1][0]):
            count, cells = count + 1, cells + len(row[1])
            if count >= _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and count >= _LEAST_SAMPLE):
                break
    return sample


@dataclass
class Grid:
    """The rows below the header. A column holds trimmed text, or numbers that came as such."""

    lines: NDArray[np.int64]  # each row's number in the file
    columns: list[pa.Array]
    # Rows that do not fit the columns: too long, or cut short where that loses a cell's place.
    misfits: list[Row] = field(default_factory=list)
    short: list[int] = field(default_factory=list)  # rows that were filled up with empty cells

    @staticmethod
    def of_rows(rows: Iterable[Row], width: int, may_be_short: bool) -> "Grid":
        """In batches, so that a large file is never held as Python's strings."""
        rows, parts, total = iter(rows), [], 0
        while batch := list(itertools.islice(rows, 1 + 200_000 // width)):
            check_size(total := total + len(batch), width)
            fitting, misfits, short = {}, [], []
            for number, cells in batch:
                if any(cells[width:]) or (len(cells) < width and not may_be_short):
                    misfits.append((number, cells))
                    continue
                short += [number] * (len(cells) < width)
                fitting[number] = cells[:width] + [""] * (width - len(cells))
            columns = [
                pa.array([cells[k] for cells in fitting.values()], pa.string())
                for k in range(width)
            ]
            parts.append(Grid(np.array(list(fitting), np.int64), columns, misfits, short))
        return Grid.joined(
            parts or [Grid(np.zeros(0, np.int64), [pa.array([], pa.string())] * width)]
        )

    @staticmethod
    def joined(parts: list["Grid"]) -> "Grid":
        """With the rows in the file's order."""
        lines = np.concatenate([part.lines for part in parts])
        columns = [
            pa.concat_arrays(pieces) for pieces in zip(*(p.columns for p in parts), strict=True)
        ]
        if (np.diff(lines) < 0).any():
            order = np.argsort(lines, kind="stable")
            lines, columns = lines[order], [column.take(order) for column in columns]
        misfits = [row for part in parts for row in part.misfits]
        return Grid(lines, columns, misfits, [number for part in parts for number in part.short])

    def cells(self, index: int) -> list[str]:
        return [str(column[index].as_py()) for column in self.columns]
