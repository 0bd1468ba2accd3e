"""Say when the order of the rows breaks what an error or a p-value assumes."""

import itertools

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.cells import expected_ranks
from jaxcop.errors import warn
from jaxcop.numerics.arrays import Floats, Numbers

# So many rows show any dependence that matters, and take about a millisecond.
_ROWS_JUDGED = 4096
# Of a larger batch, one data set in so many is judged.
_ONE_SET_IN = 64


def depends_on_order(data: Data) -> bool:
    """Whether the rows are serially dependent. A table that is merely sorted is not."""
    values, flags = _some_rows(data)
    if not len(values) or values.shape[1] < series.LEAST_ROWS_JUDGED:
        return False
    # Censoring may well change the spread along the rows, and covariates the columns' agreement.
    ranks, with_spread = _levels(values, flags), flags is None
    if not series.is_serially_dependent(ranks, with_spread, with_spread and not data.coefficients):
        return False
    unsorted = ~series.is_sorted(values)
    return bool(
        unsorted.all()
        or (unsorted.any() and series.is_serially_dependent(ranks[unsorted], with_spread, False))
    )


def wandering_columns(data: Data) -> list[str]:
    """The columns of a single data set that trend, or drift like a random walk."""
    if len(data.rows) < series.LEAST_ROWS_JUDGED:
        return []
    return list(
        itertools.compress(data.names, series.wanders(_levels(data.values, data.censored)[0]))
    )


def check_order(data: Data) -> None:
    """Warn if errors and p-values will be wrong."""
    if data.is_order_checked:
        return
    if data.serial:
        if not data.batch_shape and (names := wandering_columns(data)):
            warn(
                f"Column {names[0]!r} trends or wanders, or the rows are sorted by it. serial=True "
                "allows only for a stationary series in its own order, so errors and p-values "
                "are still too small. Analyse the changes from row to row instead."
            )
    elif depends_on_order(data):
        warn_of_serial_dependence(data)


def warn_of_serial_dependence(data: Data) -> None:
    where = " of these data sets" if data.batch_shape else ""
    warn(
        f"The rows{where} are serially dependent, as in a time series, so errors and p-values "
        "are too small. Give serial=True (--serial) to allow for that. If the series trend or "
        "wander, analyse their changes instead."
    )


def _levels(values: Floats, flags: Numbers | None) -> Floats:
    """Centred ranks. A censored value takes its expected one, so drifting limits show no trend."""
    if flags is None:
        return series.centred_ranks(values)
    return np.where(np.isnan(values).swapaxes(-1, -2), np.nan, expected_ranks(values, flags))


def _some_rows(data: Data) -> tuple[Floats, Numbers | None]:
    """The first rows of evenly spread data sets, with NaN in those not used; and their flags."""
    rows = min(data.values.shape[1], _ROWS_JUDGED)
    count = min(max(_ROWS_JUDGED // rows, len(data) // _ONE_SET_IN), len(data))
    members = np.arange(count) * len(data) // count
    values = data.values[members, :rows]
    if data.is_ragged:
        values = np.where((np.arange(rows) < data.counts[members, None])[..., None], values, np.nan)
    return values, None if data.censored is None else data.censored[members, :rows]
