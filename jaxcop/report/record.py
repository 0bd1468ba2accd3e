"""The rows that `analyze` is given: their dates, their changes, and what their order means."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.data.checks import prepare, warn_of_reordered_index
from jaxcop.data.covariates import as_frame
from jaxcop.data.dates import changes_of, split_dates
from jaxcop.data.numbers import column_names, numbers_in
from jaxcop.data.order import (
    depends_on_order,
    wandering_columns,
    warn_of_serial_dependence,
)
from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.errors import InputError, warn
from jaxcop.limits import MAX_DIM

_WANDERS = (
    "Column {!r} trends or wanders, so no result on its levels can be trusted. Analyse its "
    "changes, with --changes log or --changes difference."
)


@dataclass(frozen=True, eq=False)
class Timing:
    history: pd.DataFrame | None = None  # the analysed values, by date or by row, if in time
    changes: str | None = None
    is_dependent: bool = False  # whether the rows depend on each other
    wandering: tuple[str, ...] = ()  # the columns that trend, or drift like a random walk

    @property
    def has_dates(self) -> bool:
        return self.history is not None and isinstance(self.history.index, pd.DatetimeIndex)


def read_record(
    given: Any, serial: bool | None, changes: str | None, method: str | None, **beside: Any
) -> tuple[Data, Timing]:
    """The checked rows, in order of any dates. `beside` holds the flags and the covariates."""
    frame, beside = arranged(given, changes, **beside)
    has_dates = isinstance(frame.index, pd.DatetimeIndex)
    # A pair's gap leaves nothing of its row.
    data = prepare(
        frame, most_columns=MAX_DIM, method=method if frame.shape[1] > 2 else "", **beside
    )
    is_dependent = depends_on_order(data)
    is_series = has_dates or is_dependent or bool(serial)
    wandering = tuple(wandering_columns(data)) if is_series else ()
    if serial is None:
        serial = bool(wandering) or (is_dependent and has_dates)
    data = replace(data, serial=serial)
    if wandering:
        warn(_WANDERS.format(wandering[0]))
    elif is_dependent and not serial:
        warn_of_serial_dependence(data)
    timing = Timing(frame if is_series or changes else None, changes, is_dependent, wandering)
    return replace(data, is_order_checked=True), timing


def arranged(given: Any, changes: str | None, **beside: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The values or their changes, in order of any dates; and the rows beside them, to match."""
    if changes and (beside.get("events") is not None or np.any(beside.get("censored"))):
        raise InputError("Censored values have no known changes. Leave one of the two out.")
    warn_of_reordered_index(given, **beside)
    table, dates = split_dates(given)
    values, names = numbers_in(table)
    if values.ndim != 2:
        prepare(table, most_columns=MAX_DIM).require_single("analyze")
    names = column_names(names, values.shape[1])
    order = np.arange(len(values)) if dates is None else dates.argsort(kind="stable")
    if dates is not None and dates.hasnans:
        warn(
            f"Left out {dates.isna().sum():,} row(s) with no date, whose place in time is unknown."
        )
        order = order[dates.notna()[order]]
    count, values = len(values), values[order]
    if changes is not None:
        values, order = changes_of(values, names, changes), order[1:]
    frame = pd.DataFrame(values, None if dates is None else dates[order], names)
    frame.attrs = dict(getattr(table, "attrs", {})) | ({"codes_checked": True} if changes else {})
    return frame, {name: _in_order(rows, order, count) for name, rows in beside.items()}


def warn_of_wandering(frame: pd.DataFrame) -> None:
    """For a table that gets no finding, which would say so. Without dates it may just be sorted."""
    if isinstance(frame.index, pd.DatetimeIndex) and len(frame) >= series.LEAST_ROWS_JUDGED:
        for name in frame.columns[series.wanders(series.centred_ranks(frame.to_numpy()))][:1]:
            warn(_WANDERS.format(name))


def _in_order(rows: Any, order: Any, count: int) -> Any:
    """What has another number of rows is left for `prepare` to refuse."""
    if rows is None or np.isscalar(rows):
        return rows
    rows = rows.to_pandas() if hasattr(rows, "to_pandas") else rows
    rows = as_frame(rows) if isinstance(rows, dict) else rows
    if len(rows) != count:
        return rows
    if hasattr(rows, "iloc"):
        return rows.iloc[order].reset_index(drop=True)
    return rows[order] if hasattr(rows, "shape") else [rows[k] for k in order]
