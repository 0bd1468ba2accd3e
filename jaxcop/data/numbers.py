"""Arrays, lists and data frames as float64, or an error that names the cell at fault."""

import math
import os
from typing import Any

import numpy as np

from jaxcop.errors import InputError
from jaxcop.limits import MAX_ROWS
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import is_traced

_UNEQUAL_LENGTHS = (
    "Data must be numbers in rows of equal length. Pad a shorter data set with NaN rows."
)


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
    data = _with_ordered_labels_numbered(data)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    elif hasattr(data, "iloc") and not _all_floats(data):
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


def _with_ordered_labels_numbered(data: Any) -> Any:
    """An ordered category counts by its place, from 0. Numbers in rising order stay themselves."""
    dtypes = list(getattr(data, "dtypes", ())) if hasattr(data, "columns") else []
    if hasattr(data, "to_pandas") and any(type(dtype).__name__ == "Enum" for dtype in dtypes):
        data = data.to_pandas()
        dtypes = list(data.dtypes)
    for k, dtype in enumerate(dtypes):
        if getattr(dtype, "ordered", False):
            levels = dtype.categories
            if not (levels.dtype.kind in "fiub" and levels.is_monotonic_increasing):
                data, codes = data.copy(deep=False), data.iloc[:, k].cat.codes
                data.isetitem(k, codes.where(codes >= 0).astype(float))
    return data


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
    dtypes = frame.dtypes if frame.ndim == 2 else [frame.dtype]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "fiumM" for dtype in dtypes)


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


def column_names(given: list[str], count: int) -> list[str]:
    return given if len(given) == count else [f"x{k + 1}" for k in range(count)]
