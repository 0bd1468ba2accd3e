"""`read_table`: numeric columns from CSV, TSV, whitespace-separated text, xlsx or Parquet."""

import io
import itertools
import os
import sys
import zipfile
from collections.abc import Iterator, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.errors import InputError, check_choice, warn
from jaxcop.io import text
from jaxcop.io.layout import Cells, find_table
from jaxcop.io.names import find_column, listing, plain
from jaxcop.io.numbers import TYPED, is_number, parse_columns
from jaxcop.limits import MAX_FILE_BYTES, MAX_ROWS


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The named columns, or all numeric ones, with NaN for missing cells. "-" is standard input.

    The format is found from the content. The keywords settle what a file leaves ambiguous.
    """
    return read_columns(path, columns, delimiter, decimal, encoding, header, sheet, pair=False)


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    header: bool | None,
    sheet: str | None,
    pair: bool,
) -> pd.DataFrame:
    """With `pair`, a file that leaves the choice of two columns open is refused unparsed."""
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    wanted = [columns] if isinstance(columns, str) else [str(name) for name in columns or ()]
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        cells = _parquet(content)
    elif content.startswith(b"PK\x03\x04"):
        cells = find_table(_sheet_rows(content, sheet), None, header, wanted)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{path} is compressed, encrypted or an old xls file. Save it as xlsx or CSV."
        )
    else:
        rows, delimiter = text.split(text.decode(content, encoding, wanted), delimiter)
        cells = find_table(rows, delimiter, header, wanted)

    frame, names = cells.frame, [str(name) for name in cells.frame.columns]
    chosen = [find_column(name, names) for name in wanted] or cells.numeric
    if len(set(chosen)) < len(chosen):
        raise InputError(f"Column {names[chosen[0]]!r} is chosen twice. Choose different columns.")
    if pair and len(chosen) != 2:
        raise InputError(_how_to_choose(names, chosen))
    textual = [k for k in chosen if frame.dtypes.iloc[k].kind not in "fiu"]
    words = frame.iloc[:, [k for k, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiu"]]
    places = [sum(dtype.kind not in "fiu" for dtype in frame.dtypes[:k]) for k in textual]
    parsed = dict(zip(textual, parse_columns(words, places, decimal, delimiter), strict=True))
    values = [
        parsed[k] if k in parsed else frame.iloc[:, k].to_numpy(float, na_value=np.nan)
        for k in chosen
    ]
    table = pd.DataFrame(
        np.transpose(values).reshape(len(frame), len(chosen)), columns=[names[k] for k in chosen]
    )
    if (
        len(table) > 5
        and chosen
        and np.allclose(table.iloc[-1], table.iloc[:-1].sum(), rtol=1e-6, atol=0)
    ):
        warn(f"Row {frame.index[-1]} is the sum of the rows above. If it is a total, remove it.")
    return table


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    too_large = InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB.")
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        elif Path(path).stat().st_size > MAX_FILE_BYTES:
            raise too_large
        else:
            with open(path, "rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise too_large
    return content


def _how_to_choose(names: list[str], numeric: list[int]) -> str:
    if len(numeric) < 2:
        return (
            f"Two numeric columns are needed, but the file has {len(numeric)} among "
            f"{listing(names)}. If it was split wrongly, set --delimiter; or name two with "
            "--columns."
        )
    return (
        f"The file has {len(numeric)} numeric columns: {listing([names[k] for k in numeric])}. "
        "Choose two with --columns FIRST SECOND, or see them all with analyze --all-pairs."
    )


def _parquet(content: bytes) -> Cells:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        if rows > MAX_ROWS or rows * width > MAX_FILE_BYTES:
            raise InputError(
                f"The file has {rows:,} rows of {width} columns, beyond the limit of "
                f"{MAX_ROWS:,} rows or {MAX_FILE_BYTES:,} cells."
            )
        frame = file.read().to_pandas().reset_index(drop=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
    frame.index += 1
    numeric = []
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiu":
            cells = frame.iloc[:, k].astype(object).map(_as_text, na_action="ignore")
            frame.isetitem(k, cells.astype("string[pyarrow]").fillna(""))
        if dtype.kind in "fiu" or frame.iloc[: text.SAMPLE_ROWS, k].map(is_number).mean() > 0.5:
            numeric.append(k)
    return Cells(frame, numeric)


def _as_text(value: Any) -> str:
    if isinstance(value, Number) and not isinstance(value, bool):
        return f"{value}{TYPED}"
    return "" if value is None else str(value).strip()


def _sheet_rows(content: bytes, sheet: str | None) -> Iterator[text.Row]:
    import openpyxl

    try:
        unpacked = sum(
            member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()
        )
        if unpacked > 4 * MAX_FILE_BYTES:
            raise InputError(
                f"The workbook unpacks to over the limit of {4 * MAX_FILE_BYTES / 1e6:,.0f} MB."
            )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

        def rows_of(page: Any) -> Iterator[text.Row]:
            page.reset_dimensions()
            rows = ([_as_text(value) for value in row] for row in page.iter_rows(values_only=True))
            return ((number, cells) for number, cells in enumerate(rows, 1) if any(cells))

        def has_table(page: Any) -> bool:
            sample = itertools.islice(rows_of(page), text.SAMPLE_ROWS)
            return sum(sum(map(is_number, cells)) >= 2 for _, cells in sample) >= 2

        pages = {page.title: page for page in book.worksheets}
        if sheet is None:
            tables = [title for title, page in pages.items() if has_table(page)] or list(pages)[:1]
            if len(tables) > 1:
                raise InputError(
                    f"Several sheets hold tables: {listing(tables)}. Choose with --sheet."
                )
            sheet = tables[0]
        sheet = next(
            (title for title in (sheet, *pages) if title in pages and plain(title) == plain(sheet)),
            sheet,
        )
        check_choice("sheet", sheet, pages)
        rows = list(rows_of(pages[sheet]))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"The file is not a readable xlsx workbook: {error}") from None
    # Empty columns to the left of the table are not part of it.
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return ((number, cells[margin:]) for number, cells in rows)
