"""Check the data given to a host function, and drop its incomplete rows."""

import itertools
import math
import operator
import os
from functools import reduce
from typing import Any

import numpy as np

from jaxcop.data.codes import missing_codes
from jaxcop.data.sets import Data
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.limits import MAX_ROWS, MIN_ROWS
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import is_traced

_UNEQUAL_LENGTHS = (
    "Data must be numbers in rows of equal length. Pad a shorter data set with NaN rows."
)


def prepare(
    data: Any,
    weights: Any = None,
    censored: Any = None,
    margins: str = "ranks",
    *,
    most_columns: int = 2,
) -> Data:
    """A fault in a single data set is an error; in a batch, it fails only that member's fit."""
    if isinstance(data, Data):
        _check_shape(data.values.shape, most_columns)
        return data
    check_choice("margins", margins, ("ranks", "uniform"))
    values, names = numbers_in(data)
    _check_shape(values.shape, most_columns)
    if len(names) != (dim := values.shape[-1]):
        names = [f"x{k + 1}" for k in range(dim)]
    shape, batch_shape, rows = values.shape, values.shape[:-2], values.shape[-2]
    if rows < MIN_ROWS or not values.size:
        raise InputError(f"At least {MIN_ROWS} rows are needed, but the shape is {shape}.")
    values = values.reshape(-1, rows, dim)
    missing = reduce(operator.or_, np.moveaxis(np.isnan(values), -1, 0))
    if not batch_shape and missing.all():
        for name in itertools.compress(names, np.isnan(values[0]).all(0)):
            raise InputError(f"Column {name!r} has no values. Choose another column.")
    if censored is not None:
        flags = _checked_flags(censored, shape).reshape(values.shape)
        missing |= np.isnan(flags).any(-1)
        flags = np.where(missing[..., None], 0, flags)
        censored = flags.astype(np.int8) if flags.any() else None
        if censored is not None and dim > 2:
            raise InputError("Censoring can be allowed for in two columns only. Choose two.")
    unused = missing
    if weights is not None:
        weights = _checked_weights(weights, shape[:-1]).reshape(-1, rows)
        missing = missing | np.isnan(weights)
        unused = missing | (weights == 0)
    prepared = Data(
        values=values,
        counts=rows - np.count_nonzero(unused, axis=1),
        weights=weights,
        batch_shape=batch_shape,
        names=tuple(names),
        dropped=int(np.count_nonzero(missing)),
        censored=censored,
        uniform=margins == "uniform",
    )
    if unused.any():
        prepared = prepared.reordered(np.argsort(unused, axis=1, kind="stable"))
    if prepared.dropped:
        warn(f"Dropped {prepared.dropped:,} of {missing.size:,} rows for a missing value.")
    if dim > rows:
        warn(f"The data have {dim} columns and only {rows} rows. Do they need transposing?")
    if not getattr(data, "attrs", {}).get("codes_checked"):
        _warn_of_codes(prepared)
    if batch_shape:
        return prepared
    prepared = prepared.member(0)
    _check_single(prepared)
    return prepared


def _check_shape(shape: tuple[int, ...], most_columns: int) -> None:
    if len(shape) >= 2 and 2 <= shape[-1] <= most_columns and (shape[-2] > 3 or shape[-1] == 2):
        return
    allowed = "Choose two columns." if most_columns == 2 else f"Up to {most_columns} columns work."
    hint = "Transpose it." if len(shape) == 2 and shape[0] < min(MIN_ROWS, shape[1]) else allowed
    raise InputError(f"Data must have shape (n, 2) or (..., n, 2), not {shape}. {hint}")


def numbers_in(data: Any) -> tuple[Floats, list[str]]:
    """A private float64 copy of an array, a list or a data frame, and its column names."""
    if not isinstance(data, list | tuple) and is_traced(data):
        raise InputError(
            "Host functions cannot run under jit, vmap or grad. Use jaxcop.Estimator there."
        )
    if isinstance(data, str | os.PathLike):
        raise InputError("Give the data, not a path: jaxcop.read_table(path) reads a file.")
    shape: Any = getattr(data, "shape", ())
    if len(shape) >= 2 and shape[-2] > MAX_ROWS:
        raise InputError(f"The limit is {MAX_ROWS:,} rows, and there are {shape[-2]:,}.")
    names = [str(name) for name in getattr(data, "columns", "xy")]
    if isinstance(data, list | tuple) and _holds_masks_or_frames(data):
        parts = [numbers_in(part) for part in data]
        if len({values.shape for values, _ in parts}) > 1:
            raise InputError(_UNEQUAL_LENGTHS)
        return np.stack([values for values, _ in parts]), parts[0][1]
    _refuse_dates(data, names)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    elif hasattr(data, "iloc") and data.ndim == 2 and not _all_floats(data):
        data = data.astype(object).to_numpy(na_value=np.nan)
    elif hasattr(data, "to_numpy"):
        data = data.to_numpy()
    try:
        array = np.asarray(data)
        if array.dtype.kind in "cmM":
            raise InputError(f"Data must be real numbers, not {array.dtype}.")
        return array.astype(np.float64), names
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(_why_not_numbers(data, names)) from None


def _holds_masks_or_frames(parts: list[Any] | tuple[Any, ...]) -> bool:
    """NumPy would drop their masks and column types when it joined them."""
    kinds = set(map(type, parts))
    if any(issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "to_numpy") for kind in kinds):
        return True
    if not kinds & {list, tuple}:
        return False
    return _holds_masks_or_frames(
        [x for part in parts if isinstance(part, list | tuple) for x in part]
    )


def _refuse_dates(frame: Any, names: list[str]) -> None:
    """Polars would turn them into counts of days, without a word."""
    if not hasattr(frame, "columns"):
        return
    for name, dtype in zip(names, getattr(frame, "dtypes", ()), strict=False):
        is_temporal = getattr(dtype, "is_temporal", None)
        if is_temporal() if is_temporal else getattr(dtype, "kind", "") in ("m", "M"):
            raise InputError(f"Column {name!r} holds dates or times, not a number. Choose another.")


def _all_floats(frame: Any) -> bool:
    return all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in frame.dtypes)


def _why_not_numbers(data: Any, names: list[str]) -> str:
    if is_traced(data):
        return "Host functions cannot run under jit, vmap or grad. Use jaxcop.Estimator there."
    cells = np.array(data, dtype=object)
    if cells.ndim == 2 and cells.shape[1] == len(names):
        for (row, column), cell in np.ndenumerate(cells):
            try:
                float(math.nan if cell is None else cell)
            except (TypeError, ValueError):
                return f"Column {names[column]!r} has {cell!r} in row {row + 1}, not a number."
    return _UNEQUAL_LENGTHS


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Floats:
    values = numbers_in(weights)[0]
    if values.shape not in (shape, shape[-1:]):
        raise InputError(f"Give one weight for each row: shape {shape}, not {values.shape}.")
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("Weights must be finite and not negative.")
    return np.broadcast_to(values, shape)


def _checked_flags(censored: Any, shape: tuple[int, ...]) -> Floats:
    flags = numbers_in(censored)[0]
    if flags.shape not in (shape, shape[-2:]):
        raise InputError(
            f"censored must have the data's shape, {shape}, with a flag for each value; "
            f"not {flags.shape}."
        )
    if (wrong := flags[~np.isin(flags, (-1, 0, 1)) & ~np.isnan(flags)]).size:
        raise InputError(
            f"A censoring flag is True or 1 (right), -1 (left) or 0 (observed), not {wrong[0]:g}."
        )
    return np.broadcast_to(flags, shape)


def _warn_of_codes(data: Data) -> None:
    """A long batch is judged by its first data sets, so that the check costs next to nothing."""
    values = data.values[: 1 + 100_000 // data.values.shape[1]]
    found = [
        f"{code:.10g} in {name!r}"
        for k, name in enumerate(data.names)
        for code in missing_codes(values[..., k])
    ]
    if found:
        warn(
            f"These stand far apart, and look like codes for missing values: {', '.join(found)}. "
            "They are used as data. If they are codes, replace them by NaN."
        )


def _check_single(data: Data) -> None:
    rows = data.rows
    if len(rows) < MIN_ROWS:
        raise InputError(
            f"At least {MIN_ROWS} complete rows are needed, but there are {len(rows)}."
        )
    for k, (name, column) in enumerate(zip(data.names, rows.T, strict=True)):
        low, high = column.min(), column.max()
        if math.isinf(low) or math.isinf(high):
            raise InputError(
                f"Column {name!r} has {np.isinf(column).sum()} infinite value(s). "
                "Remove those rows, or mark them as missing (NaN)."
            )
        if low == high:
            raise InputError(
                f"Column {name!r} is constant (always {low:g}), so it can show no dependence. "
                "Choose another column."
            )
        if data.censored is not None and data.censored[0, :, k].all():
            raise InputError(f"Every value of column {name!r} is censored. Check its flags.")
        if data.uniform and not 0 < low <= high < 1:
            raise InputError(
                f"With margins='uniform', values must lie strictly between 0 and 1, but column "
                f"{name!r} has {low if low <= 0 else high:g}. Leave margins out to rank the data."
            )
