"""Say when the order of the rows breaks what an error or a p-value assumes."""

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.errors import warn
from jaxcop.numerics.arrays import Floats

# So many rows show any dependence that matters, and take about a millisecond.
_ROWS_JUDGED = 4096
# Of a larger batch, one data set in so many is judged.
_ONE_SET_IN = 64


def depends_on_order(data: Data) -> bool:
    """Whether the rows are serially dependent. A table that is merely sorted is not."""
    values = _some_rows(data)
    if not len(values) or values.shape[1] < series.LEAST_ROWS_JUDGED:
        return False
    # With covariates, the columns' agreement may well change along the rows.
    if not series.is_serially_dependent(values, with_agreement=data.covariates is None):
        return False
    unsorted = ~series.is_sorted(values)
    return bool(
        unsorted.all() or (unsorted.any() and series.is_serially_dependent(values[unsorted], False))
    )


def wandering_columns(data: Data) -> list[str]:
    """Of a single data set: those that trend, or drift like a random walk."""
    if len(data.rows) < series.LEAST_ROWS_JUDGED:
        return []
    return [
        name for name, is_so in zip(data.names, series.wanders(data.rows), strict=True) if is_so
    ]


def check_order(data: Data) -> None:
    """Warn if errors and p-values will be wrong."""
    if data.is_order_checked:
        return
    where = " of these data sets" if data.batch_shape else ""
    if data.serial:
        if not data.batch_shape and (names := wandering_columns(data)):
            warn(
                f"Column {names[0]!r} trends or wanders, or the rows are sorted by it. serial=True "
                "allows only for a stationary series in its own order, so errors and p-values "
                "are still too small. Analyse the changes from row to row instead."
            )
    elif depends_on_order(data):
        warn(
            f"The rows{where} are serially dependent, as in a time series, so errors and p-values "
            "are too small. Give serial=True (--serial) to allow for that. If the series trend or "
            "wander, analyse their changes instead."
        )


def _some_rows(data: Data) -> Floats:
    """The first rows of evenly spread data sets, with NaN in those that are not used."""
    rows = min(data.values.shape[1], _ROWS_JUDGED)
    count = min(max(_ROWS_JUDGED // rows, len(data) // _ONE_SET_IN), len(data))
    members = np.arange(count) * len(data) // count
    if not data.is_ragged:
        return data.values[members, :rows]
    is_used = np.arange(rows) < data.counts[members, None]
    return np.where(is_used[..., None], data.values[members, :rows], np.nan)
