"""`read_table`: the numeric columns of a file, in whatever format and layout it comes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxcop.data.codes import missing_codes, warn_if_named_like_events
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.io.archives import read_bytes, unpacked
from jaxcop.io.reading import numbers
from jaxcop.io.reading.asides import find_asides
from jaxcop.io.reading.bulk import read_body
from jaxcop.io.reading.companions import (
    looks_like_dates,
    read_dates,
    read_events,
    read_flags,
    read_labels,
)
from jaxcop.io.reading.frames import is_frame, read_frame
from jaxcop.io.reading.grid import Grid, sample_of
from jaxcop.io.reading.layout import find_layout
from jaxcop.io.reading.names import find_column, listing
from jaxcop.io.reading.text import Text
from jaxcop.io.reading.workbooks import UNCALCULATED, XLS_MARK, sheet_rows
from jaxcop.limits import MAX_COLUMNS_PAIRED
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.runtime.threads import on_threads

_CELLS_JUDGED = 200


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a file leaves ambiguous, and what is wanted from it. See `read_table`."""

    columns: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    missing: Sequence[Any] | None = None
    # For a column of values, or its place among those chosen: its flags, and what a 1 there means:
    # censored on the right (1), on the left (-1), or an event that was seen (0).
    flags: Mapping[str | int, tuple[str, int]] = field(default_factory=dict)
    covariates: Sequence[str] = ()
    weights: str | None = None
    dates: bool = False  # whether a column of dates, if there is one, becomes the index
    count: str = "any"  # how many columns the caller can use: "any", "two" or "all pairs"

    @property
    def words_for_missing(self) -> list[str]:
        return [str(word) for word in self.missing or ()]


class Table(NamedTuple):
    values: pd.DataFrame
    censored: pd.DataFrame
    covariates: pd.DataFrame | None = None
    weights: Floats | None = None


class _Cells(NamedTuple):
    names: list[str]
    grid: Grid
    label_rows: Sequence[list[str]] = ()
    delimiter: str | None = None
    mark: str | None = None  # the decimal mark, if the format leaves only one

    @property
    def is_gauge_file(self) -> bool:
        """An RDB file has a row of formats, such as "15s", under its names."""
        formats = self.label_rows[-1] if self.label_rows else [""]
        return all(re.fullmatch(r"\d+[sdn]", cell) for cell in formats)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    missing: Sequence[Any] | None = None,
    censored: bool | Mapping[str, str] = False,
    dates: bool = False,
) -> Any:
    """Read a file's numeric columns as a data frame, with NaN for missing cells.

    The format is found from the content. The keywords settle what a file leaves ambiguous.

    path: This is the file, or "-" for standard input.
    columns: These name the columns to read. By default it reads all the numeric ones.
    delimiter: This character separates the cells.
    decimal: The decimal mark is "." or ",".
    encoding: This names the text's encoding, such as "cp1250".
    header: This says whether the first row holds names.
    sheet: This names the sheet of a workbook, or the file in an archive.
    missing: These numbers and words stand for a missing value, and () keeps every number. By
        default, codes such as -9999 are found, and a warning names them.
    censored: If true, it returns the table and its censoring flags, from cells such as "<0.5". A
        dict such as {"loss": "at_limit"} adds the flags that other columns hold.
    dates: If true, the file's column of dates becomes the table's index.
    """
    flag_columns = censored if isinstance(censored, Mapping) else {}
    reading = Reading(
        columns=[columns] if isinstance(columns, str) else [str(name) for name in columns or ()],
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        missing=[missing] if isinstance(missing, str | int | float) else missing,
        flags={name: (flags, 1) for name, flags in flag_columns.items()},
        dates=dates,
    )
    table = read(path, reading)
    if censored is not False:
        return table.values, table.censored
    if count := np.count_nonzero(table.censored):
        warn(
            f"{count:,} values, such as '<0.5', are censored, and stand at their limits. "
            "With censored=True you get their flags too, to give to fit."
        )
    return table.values


def read(path: str | os.PathLike[str], reading: Reading) -> Table:
    if reading.decimal is not None:
        check_choice("decimal mark", reading.decimal, (".", ","))
    cells = _cells(unpacked(read_bytes(path), reading.sheet), reading)
    names, grid = cells.names, cells.grid
    if not len(grid.lines) and not grid.misfits:
        raise InputError("The file has a header but no data.")
    flag_columns = {key: find_column(name, names) for key, (name, _) in reading.flags.items()}
    beside = [find_column(name, names) for name in reading.covariates]
    weighting = [] if reading.weights is None else [find_column(reading.weights, names)]
    chosen = _choose(cells, reading, {*flag_columns.values(), *beside, *weighting})
    parsed = dict(zip(chosen, on_threads(partial(_parse, cells, reading), chosen), strict=True))
    kept = ~find_asides(grid, parsed, cells.label_rows)

    values, flags, rows = {}, {}, slice(None) if kept.all() else kept
    for k, column in parsed.items():
        _refuse_text(cells, reading, k, column.is_text & kept)
        values[k], flags[k] = column.values[rows], column.censored[rows]
        if pa.types.is_string(grid.columns[k].type):
            numbers.check_one_currency(names[k], grid.columns[k])
        if (
            len(values[k]) > 5
            and (np.diff(values[k][:6]) == 1).all()
            and (np.diff(values[k]) == 1).all()
        ):
            warn(f"Column {k + 1}, {names[k]!r}, only counts the rows. Is it the one you meant?")
    _blank_codes([(names[k], values[k], grid.columns[k].type) for k in chosen], reading.missing)
    for key, position in flag_columns.items():
        target = (
            chosen[key]
            if isinstance(key, int) and key < len(chosen)
            else find_column(str(key), names)
        )
        if target not in flags:
            raise InputError(f"{names[target]!r} has censoring flags, but is not a chosen column.")
        side, column = reading.flags[key][1], grid.columns[position].filter(kept)
        if side:
            warn_if_named_like_events(names[position])
            given = side * read_flags(names[position], column)
        else:
            status = read_events(names[position], column)
            given, values[target] = status == 0, np.where(np.isnan(status), np.nan, values[target])
        flags[target] = np.where(given != 0, given, flags[target]).astype(np.int8)

    labels = [names[k] or f"column {k + 1}" for k in chosen]
    others = (k for k in range(len(names)) if k not in (*chosen, *flag_columns.values()))
    found = (read_dates(names[k], grid.columns[k], kept) for k in others if reading.dates)
    index = next((dates for dates in found if dates is not None), None)
    frames = [pd.DataFrame(x, index, copy=False).set_axis(labels, axis=1) for x in (values, flags)]
    frames[0].attrs["codes_checked"] = True
    covariates = {names[k]: _covariate(cells, k, reading, kept) for k in beside}
    weights = _numbers_beside(cells, weighting[0], reading, kept) if weighting else None
    return Table(frames[0], frames[1], pd.DataFrame(covariates, index) if beside else None, weights)


def _covariate(cells: _Cells, position: int, reading: Reading, kept: Flags) -> Any:
    """Numbers if most of its cells are, and otherwise labels."""
    column = cells.grid.columns[position]
    if _share_of_numbers(column, reading.words_for_missing)[0] <= 0.5:
        return read_labels(column.filter(kept), reading.words_for_missing)
    return _numbers_beside(cells, position, reading, kept)


def _numbers_beside(cells: _Cells, position: int, reading: Reading, kept: Flags) -> Floats:
    parsed = _parse(cells, reading, position)
    _refuse_text(cells, reading, position, parsed.is_text & kept)
    values = parsed.values[kept]
    _blank_codes(
        [(cells.names[position], values, cells.grid.columns[position].type)], reading.missing
    )
    return values


def _parse(cells: _Cells, reading: Reading, position: int) -> numbers.Parsed:
    return numbers.parse(
        cells.grid.columns[position], _mark(cells, position, reading), reading.words_for_missing
    )


def _refuse_text(cells: _Cells, reading: Reading, position: int, is_text: Flags) -> None:
    if is_text.any():
        raise _not_a_number(cells, position, np.flatnonzero(is_text), reading)


def _cells(content: bytes, reading: Reading) -> _Cells:
    if is_frame(content):
        return _Cells(*read_frame(content))
    if content.startswith((b"PK\x03\x04", XLS_MARK)):
        rows = sheet_rows(content, reading.sheet)
        layout = find_layout(sample_of(iter(rows)), None, reading.header, reading.columns)
        body = (row for row in rows if row[0] >= layout.first_line)
        return _Cells(layout.names, Grid.of_rows(body, len(layout.names), True), layout.label_rows)
    text = Text.of(content, reading.encoding, reading.delimiter, reading.columns)
    layout = find_layout(text.sample, text.delimiter, reading.header, reading.columns)
    if (
        reading.count != "any"
        and not reading.columns
        and len(layout.names) > 5 * MAX_COLUMNS_PAIRED
    ):
        raise _too_wide(len(layout.names))
    mark = "." if text.delimiter == "," and b'"' not in text.content else None
    grid = read_body(text, layout.first_line, len(layout.names), reading.decimal or mark)
    return _Cells(layout.names, grid, layout.label_rows, text.delimiter, mark)


def _choose(cells: _Cells, reading: Reading, flag_columns: set[int]) -> list[int]:
    names = cells.names
    if reading.columns:
        chosen = [find_column(name, names) for name in reading.columns]
        if len(set(chosen)) < len(chosen):
            raise InputError(
                f"Column {names[chosen[0]]!r} is chosen twice. Choose different columns."
            )
        return chosen
    candidates = [k for k, name in enumerate(names) if name and k not in flag_columns]
    shares = {
        k: _share_of_numbers(cells.grid.columns[k], reading.missing or ()) for k in candidates
    }
    chosen = [k for k in candidates if shares[k][0] > 0.5]
    doubtful = [k for k in candidates if k not in chosen and shares[k][1] > 0.3]
    labels = [k for k in chosen if _holds_labels(cells, k)]
    if labels and len(chosen) - len(labels) >= 2:
        warn(f"Left out {listing([names[k] for k in labels])}, as codes and not measurements.")
        chosen = [k for k in chosen if k not in labels]
    if reading.dates and reading.count == "two" and len(chosen) + len(doubtful) > 2:
        # Years, or dates such as 20200131, look like numbers.
        dated = [k for k in chosen + doubtful if looks_like_dates(names[k], cells.grid.columns[k])]
        if len(chosen) + len(doubtful) - len(dated) >= 2:
            chosen, doubtful = ([k for k in some if k not in dated] for some in (chosen, doubtful))
    if len(chosen) + len(doubtful) <= 2:
        # Reading these names the cell that is not a number.
        chosen, doubtful = sorted(chosen + doubtful), []
    if not chosen or (reading.count == "two" and len(chosen) < 2 and not doubtful):
        raise InputError(
            f"Two numeric columns are needed, but the file has {len(chosen)} among "
            f"{listing(names)}. If it was split wrongly, set --delimiter; or name two with "
            "--columns."
        )
    if reading.count == "two" and (doubtful or len(chosen) > 2):
        options = [names[k] for k in sorted(chosen + doubtful)]
        raise InputError(
            f"The file has {len(options)} numeric columns: {listing(options)}. Choose two or more "
            "with --columns FIRST SECOND ..., or take them all with --all-columns. To compare "
            "them in pairs, use analyze --all-pairs."
        )
    if reading.count == "all pairs" and len(chosen) > MAX_COLUMNS_PAIRED:
        raise _too_wide(len(chosen))
    if doubtful:
        warn(f"Left out {listing([names[k] for k in doubtful])}, which mix numbers with text.")
    return chosen


def _holds_labels(cells: _Cells, position: int) -> bool:
    """A station's number such as 01100500 in every row, or remarks such as "2,5,8"."""
    column = cells.grid.columns[position]
    if not pa.types.is_string(column.type):
        return False
    sample = numbers.spread(column, _CELLS_JUDGED)
    if len(set(sample.to_pylist())) == 1:
        return bool(numbers.matches(sample, "0[0-9]{3,}").all())
    is_list = numbers.matches(sample, r"\w\w?(,\w\w?){2,}")
    return bool(is_list.any() or (cells.names[position].endswith("_cd") and cells.is_gauge_file))


def _too_wide(count: int) -> InputError:
    return InputError(
        f"The file has {count:,} columns, and the limit for --all-pairs is {MAX_COLUMNS_PAIRED}. "
        "Choose two with --columns FIRST SECOND."
    )


def _share_of_numbers(cells: pa.Array, missing: Sequence[Any]) -> tuple[float, float]:
    """Among the cells that are not missing: the share of numbers, and of those that nearly are."""
    if not pa.types.is_string(cells.type):
        return 1, 1
    gaps = numbers.MISSING | {str(word).lower() for word in missing}
    sample = [
        cell
        for cell in numbers.spread(cells, _CELLS_JUDGED).to_pylist()
        if cell.lower() not in gaps
    ]
    if len(sample) < min(len(cells), 20):
        filled = cells.filter(pc.invert(pc.is_in(pc.utf8_lower(cells), pa.array(sorted(gaps)))))
        sample = numbers.spread(filled, _CELLS_JUDGED).to_pylist()
    sample = [f"0{numbers.TYPED}" if cell == UNCALCULATED else cell for cell in sample]
    size = max(len(sample), 1)
    return sum(map(numbers.is_number, sample)) / size, sum(
        map(numbers.resembles_number, sample)
    ) / size


def _mark(cells: _Cells, position: int, reading: Reading) -> str:
    """The column's decimal mark: from its own cells, or else from the other columns'."""
    column, known = cells.grid.columns[position], reading.decimal or cells.mark
    if known or not pa.types.is_string(column.type):
        return known or "."
    if mark := numbers.evident_mark(numbers.spread(column, _CELLS_JUDGED)):
        return mark
    if not numbers.has_separators(column):
        return "."
    if mark := numbers.evident_mark(column):
        return mark
    others = [
        c
        for c in cells.grid.columns[:100]
        if pa.types.is_string(c.type) and _share_of_numbers(c, ())[0] > 0.8
    ]
    marks = {numbers.evident_mark(numbers.spread(other, 5000)) for other in others} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    if (index := numbers.doubtful_cell(column, cells.delimiter)) is None:
        return "."
    raise InputError(
        f"Column {cells.names[position]!r} is ambiguous: in {column[index].as_py()!r} (row "
        f"{cells.grid.lines[index]}) the separator may mark decimals or thousands. Name the "
        "decimal mark with --decimal . or --decimal , (in Python, decimal=)."
    )


def _not_a_number(cells: _Cells, position: int, rows: Any, reading: Reading) -> InputError:
    name, texts = cells.names[position], cells.grid.columns[position].take(rows)
    if formulas := pc.sum(pc.equal(texts, UNCALCULATED)).as_py():
        return InputError(
            f"In column {name!r}, {formulas:,} formulas have no stored value. Open the file in a "
            "spreadsheet and save it, so that they are calculated."
        )
    cell, more = texts[0].as_py(), f" ({len(rows) - 1:,} more follow)" if len(rows) > 1 else ""
    if numbers.is_number(cell):
        mark = _mark(cells, position, reading)
        fix = f"The decimal mark is taken to be {mark!r}: correct the cell, or set --decimal."
    else:
        fix = "Correct the cell, or if it stands for a missing value, name it with --missing."
    return InputError(
        f"Column {name!r} has {cell[:60]!r} in row {cells.grid.lines[rows[0]]}, where a number "
        f"is needed{more}. {fix}"
    )


def _blank_codes(
    columns: list[tuple[str, np.ndarray, pa.DataType]], missing: Sequence[Any] | None
) -> None:
    """Turn the codes for missing values into NaN, in place."""
    words = pa.array([str(word) for word in missing or ()], pa.string())
    named, found = numbers.parse(words, ".").values, []
    for name, values, stored_as in columns:
        codes = missing_codes(values) if missing is None else named
        if stored_as == pa.float32():
            # The file holds a code such as -999.9 only as its nearest float32.
            codes = np.asarray(codes).astype(np.float32)
        found += [f"{code:.10g} in {name!r} ({(values == code).sum():,} times)" for code in codes]
        if len(codes):
            values[np.isin(values, codes)] = np.nan
    if found and missing is None:
        warn(
            f"Left out as codes for missing values: {', '.join(found)}. To keep them give "
            "--missing none, and to name others --missing CODES (in Python, missing=)."
        )
