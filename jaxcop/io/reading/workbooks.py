"""The rows of a sheet in an xlsx, xls or ods workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from numbers import Number
from typing import Any
from xml.etree import ElementTree

from jaxcop.errors import InputError, check_choice
from jaxcop.io.reading.grid import Row, check_size, sample_of
from jaxcop.io.reading.names import listing, plain
from jaxcop.io.reading.numbers import TYPED, is_number

# The text of a cell whose formula has never been calculated.
UNCALCULATED = "=\x03"
XLS_MARK = b"\xd0\xcf\x11\xe0"

_Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]
_EMPTY_FORMULA = re.compile(
    rb"(</(\w+:)?f>|<(\w+:)?f\b[^>]*/>)\s*(</(\w+:)?c>|<(\w+:)?v\s*/>|<(\w+:)?v></)"
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_WIDEST_SHEET = 16_384
# A sheet's cell is held as a Python string, and counts as this many of a text file's.
_CELL_COST = 10


def sheet_rows(content: bytes, sheet: str | None) -> list[Row]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it does not know.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _open(content)
            rows = list(_as_rows(sheets[_choose(sheets, sheet)]()))
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their zip and XML readers raise
        raise InputError(
            f"The file is not a readable xlsx, xls or ods workbook, or is encrypted: {error}"
        ) from None
    # Empty columns to the left of the table are not part of it.
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(len(rows), _CELL_COST * width)
    return [(number, cells[margin:] + [""] * (width - len(cells))) for number, cells in rows]


def as_text(value: Any) -> str:
    if isinstance(value, Number) and not isinstance(value, bool):
        return f"{value}{TYPED}"
    return "" if value is None else str(value).strip()


def _as_rows(values: Iterable[Iterable[Any]]) -> Iterator[Row]:
    count = 0
    for number, row in enumerate(values, 1):
        cells = list(map(as_text, row))
        check_size(1, count := count + _CELL_COST * len(cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _choose(sheets: _Sheets, sheet: str | None) -> str:
    def has_table(title: str) -> bool:
        sample = sample_of(_as_rows(sheets[title]()))
        return (
            sum(sum(is_number(c) or c == UNCALCULATED for c in cells) >= 2 for _, cells in sample)
            >= 2
        )

    if sheet is None:
        tables = list(filter(has_table, sheets)) if len(sheets) > 1 else []
        if len(tables) > 1:
            raise InputError(f"Several sheets hold tables: {listing(tables)}. Choose with --sheet.")
        return (tables or list(sheets))[0]
    title = (
        sheet if sheet in sheets else next((t for t in sheets if plain(t) == plain(sheet)), sheet)
    )
    check_choice("sheet", title, sheets)
    return title


def _open(content: bytes) -> _Sheets:
    if content.startswith(XLS_MARK):
        return _xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    return _ods(archive) if "content.xml" in archive.namelist() else _xlsx(content, archive)


def _xlsx(content: bytes, archive: zipfile.ZipFile) -> _Sheets:
    import openpyxl

    def cells_of(book: Any, title: str) -> Any:
        book[title].reset_dimensions()
        return book[title].iter_rows()

    def rows(title: str) -> Iterator[list[Any]]:
        if formulas is None:
            return ([cell.value for cell in row] for row in cells_of(values, title))
        pairs = zip(cells_of(values, title), cells_of(formulas, title), strict=True)
        return (list(map(_value_or_mark, *pair)) for pair in pairs)

    load = partial(openpyxl.load_workbook, read_only=True)
    values = load(io.BytesIO(content), data_only=True)
    # openpyxl gives either values or formulas, so it reads twice if a value may be lacking.
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    formulas = load(io.BytesIO(content)) if any(map(_EMPTY_FORMULA.search, parts)) else None
    return {page.title: partial(rows, page.title) for page in values.worksheets}


def _value_or_mark(cell: Any, formula: Any) -> Any:
    # A formula that gave an empty string has the type "str", and was calculated.
    lacking = cell.value is None and formula.data_type == "f" and cell.data_type != "str"
    return UNCALCULATED if lacking else cell.value


def _xls(content: bytes) -> _Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(page: Any) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in page.get_rows())

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    return {page.name: partial(rows, page) for page in book.sheets()}


def _ods(archive: zipfile.ZipFile) -> _Sheets:
    """By hand, since the libraries expand a repeated cell before its count can be checked."""
    tables: dict[str, list[tuple[int, list[Any]]]] = {}
    cells_held = 0
    with archive.open("content.xml") as file:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                table = tables.setdefault(element.get(f"{_TABLE}name", ""), [])
            elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
                repeats, cells = (
                    int(element.get(f"{_TABLE}number-rows-repeated", 1)),
                    _ods_cells(element),
                )
                check_size(1, cells_held := cells_held + _CELL_COST * repeats * len(cells))
                table.append((repeats, cells))
                element.clear()

    def rows(table: list[tuple[int, list[Any]]]) -> Iterator[list[Any]]:
        last = max((k for k, (_, cells) in enumerate(table) if cells), default=-1)
        check_size(sum(repeats for repeats, _ in table[: last + 1]))
        return (cells for repeats, cells in table[: last + 1] for _ in range(repeats))

    return {title: partial(rows, table) for title, table in tables.items()}


def _ods_cells(row: ElementTree.Element) -> list[Any]:
    cells: list[Any] = []
    for cell in row:
        kind = cell.get(f"{_OFFICE}value-type")
        value: Any = " ".join("".join(part.itertext()) for part in cell.findall(_PARAGRAPH))
        if kind in ("float", "currency", "percentage") and not value.startswith(("#", "Err:")):
            value = float(cell.get(f"{_OFFICE}value", "nan"))
        elif kind is None and not len(cell) and cell.get(f"{_TABLE}formula"):
            value = UNCALCULATED
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        cells += [value] * min(repeats, _WIDEST_SHEET - len(cells))
    while cells and cells[-1] == "":
        cells.pop()
    return cells
