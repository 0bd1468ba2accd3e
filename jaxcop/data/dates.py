"""Dates in a table, and the changes of its columns from one date to the next."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.errors import InputError, check_choice
from jaxcop.numerics.arrays import Floats

CHANGES = ("log", "difference")
_LOOKS_LIKE_A_DATE = re.compile(
    r"\d{4}([-/.]\d\d?){1,2}|\d\d?[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d{2}|\d{4}[- ]?q[1-4]|"
    r"[a-z]{3,9}\.?[- ](\d\d?,? )?\d{4}",
    re.IGNORECASE,
)
# A number is a date only under such a name: a year, or the digits of a year, month and day.
_NAME_OF_DATES = re.compile(r"(water[ _]?)?(year|yr)s?|date|datum", re.IGNORECASE)
_FORMATS_OF_NUMBERS = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}
_CELLS_JUDGED = 20


def as_dates(name: str, column: pd.Series) -> pd.DatetimeIndex | None:
    """None unless every cell is a date. If day and month could swap, the rows' order decides."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return None if column.isna().any() else pd.DatetimeIndex(column, name=name)
    sample = [str(cell).removesuffix(".0") for cell in column.iloc[:_CELLS_JUDGED]]
    if sample and all(cell.isdigit() for cell in sample):
        if not _NAME_OF_DATES.fullmatch(name.strip()) or len(sample[0]) not in _FORMATS_OF_NUMBERS:
            return None
        readings: list[dict[str, Any]] = [{"format": _FORMATS_OF_NUMBERS[len(sample[0])]}]
        column = column.astype(str).str.removesuffix(".0")
    elif (
        column.dtype.kind in "fiub" or not sample or not all(map(_LOOKS_LIKE_A_DATE.match, sample))
    ):
        return None
    else:
        readings = [{}] if sample[0][:4].isdigit() else [{}, {"dayfirst": True}]
    found = [dates for options in readings if (dates := _parsed(column, options)) is not None]
    return min(found, key=_distance_walked).rename(name) if found else None


def split_dates(data: Any) -> tuple[Any, pd.DatetimeIndex | None]:
    """A frame without its columns of dates; and the first of those, or its index of dates."""
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        return data, None
    # A column of years is left to the caller, since it has always counted as data.
    found = {
        k: dates
        for k, (name, column) in enumerate(data.items())
        if column.dtype.kind not in "fiu" and (dates := as_dates(str(name), column)) is not None
    }
    if found:
        kept = [k for k in range(data.shape[1]) if k not in found]
        return data.iloc[:, kept], next(iter(found.values()))
    if isinstance(data.index, pd.MultiIndex):
        return data, None
    return data, as_dates(str(data.index.name or "index"), data.index.to_series())


def changes_of(values: Floats, names: list[str], kind: str) -> Floats:
    """From each row to the next; "log" gives those of the logarithms, as for prices."""
    check_choice("kind of changes", kind, CHANGES)
    if kind == "log":
        for row, column in np.argwhere(values <= 0)[:1]:
            raise InputError(
                f"Log changes need positive values, but column {names[column]!r} has "
                f"{values[row, column]:g}. Use changes='difference' (--changes difference)."
            )
        values = np.log(values)
    return np.diff(values, axis=0)


def _parsed(column: pd.Series, options: dict[str, Any]) -> pd.DatetimeIndex | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of each format that it has to guess
        dates = pd.DatetimeIndex(pd.to_datetime(column, errors="coerce", utc=True, **options))
    return None if dates.hasnans else dates.tz_localize(None)


def _distance_walked(dates: pd.DatetimeIndex) -> float:
    """The right reading of a table in order of time takes the shortest way through its dates."""
    return float(np.abs(np.diff(dates.to_numpy("datetime64[s]")).astype(float)).sum())
