"""Dates in a table, and the changes of its columns from one date to the next."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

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
# Of the cells that are filled. The others are slips, and count as missing dates.
_LEAST_SHARE_OF_DATES = 0.9
_WITH_SHORT_YEAR = r"^(\d\d?)[-/. ](\d\d?|[A-Za-z]{3})[-/. ](\d\d)((?:[ T].*)?)$"


def as_dates(name: str, column: pd.Series) -> pd.DatetimeIndex | None:
    """The column as dates, with NaT where one is missing; or None if it holds something else."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column, name=name)
    sample = _texts(column.iloc[: 10 * _CELLS_JUDGED]).dropna()[:_CELLS_JUDGED].tolist()
    if sample and all(cell.isdigit() for cell in sample):
        if not _NAME_OF_DATES.fullmatch(name.strip()) or len(sample[0]) not in _FORMATS_OF_NUMBERS:
            return None
        dates = _parsed(texts := _texts(column), format=_FORMATS_OF_NUMBERS[len(sample[0])])
    elif 2 * sum(bool(_LOOKS_LIKE_A_DATE.match(cell)) for cell in sample) > len(sample):
        if column.dtype.kind in "fiub":
            return None
        dates = _best_reading(texts := _texts(column))
    else:
        return None
    return (
        dates.rename(name) if dates.notna().sum() >= _LEAST_SHARE_OF_DATES * texts.count() else None
    )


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


def _texts(column: pd.Series) -> pd.Series:
    texts = column.astype(str).str.strip().str.removesuffix(".0").reset_index(drop=True)
    return texts.mask(column.isna().to_numpy() | texts.isin(["", "NA", "N/A", "NaN", "NaT"]))


def _best_reading(texts: pd.Series) -> pd.DatetimeIndex:
    """Where day, month and year could swap places, the dates' pattern and order decide."""
    texts = texts.str.replace(r"\b([A-Za-z]{3})[A-Za-z]*\.?", r"\1", regex=True)
    fields = texts.str.extract(_WITH_SHORT_YEAR)
    if 2 * fields[0].count() <= texts.count():
        return _day_or_month_first(texts)
    first, middle, last, time = (fields[k] for k in range(4))
    year_last = _day_or_month_first(first + "-" + middle + "-" + _full_years(last) + time)
    year_first = _day_or_month_first(_full_years(first) + "-" + middle + "-" + last + time)
    return min(
        year_last, year_first, key=lambda dates: (dates.isna().sum(), not _is_in_order(dates))
    )


def _day_or_month_first(texts: pd.Series) -> pd.DatetimeIndex:
    example = next((x for x in texts.dropna() if _LOOKS_LIKE_A_DATE.match(x)), "")
    # "May" would be taken for a full name, which the other months then would not match.
    example = re.sub("may", "Jul", example, flags=re.IGNORECASE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns if the example allows only one order
        formats = [
            guess_datetime_format(example, dayfirst=is_first) or "mixed"
            for is_first in ([False] if example[:4].isdigit() else [False, True])
        ]
    readings = [_parsed(texts, format=one, dayfirst=k > 0) for k, one in enumerate(formats)]
    return min(readings, key=lambda x: (x.isna().sum(), not _is_monthly(x), _distance_walked(x)))


def _full_years(short: pd.Series) -> pd.Series:
    """From two digits: the years of one unbroken record, which ends by next year."""
    years = short.dropna().astype(int)
    if years.empty:
        return short
    full = np.unwrap(years.to_numpy(), period=100)
    if (np.diff(full) > 0).any() and (np.diff(full) < 0).any():
        # Out of order, the record is taken to start after the longest stretch of unused years.
        used = np.unique(years)
        start = used[np.diff(used, prepend=used[-1] - 100).argmax()]
        full = (years.to_numpy() - start) % 100 + start
    full += (pd.Timestamp.today().year + 1 - full.max()) // 100 * 100
    return pd.Series(full, years.index).astype(str).reindex(short.index)


def _parsed(texts: pd.Series, **options: Any) -> pd.DatetimeIndex:
    dates = pd.to_datetime(texts, errors="coerce", utc=True, **options)
    return pd.DatetimeIndex(dates).tz_localize(None)


def _is_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether all fall on one day of the month. Read the other way, all would fall in one month."""
    return bool(dates.day.nunique() == 1 < dates.month.nunique())


def _steps(dates: pd.DatetimeIndex) -> Floats:
    return np.asarray(np.diff(dates.dropna().to_numpy("datetime64[s]")), float)


def _is_in_order(dates: pd.DatetimeIndex) -> bool:
    return bool((_steps(dates) >= 0).all() or (_steps(dates) <= 0).all())


def _distance_walked(dates: pd.DatetimeIndex) -> float:
    """The right reading of a table in order of time takes the shortest way through its dates."""
    return float(np.abs(_steps(dates)).sum())
