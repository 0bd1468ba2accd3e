"""Check the data given to a host function, and drop its incomplete rows."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.errors import InputError, warn
from jaxcop.limits import MAX_ROWS, MIN_ROWS
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import is_traced


@dataclass(frozen=True, eq=False)
class Data:
    """One data set or many, flattened to (sets, rows, 2). Complete rows come first."""

    values: Floats
    counts: NDArray[np.int64]
    weights: Floats | None = None
    batch_shape: tuple[int, ...] = ()
    names: tuple[str, str] = ("x", "y")
    dropped: int = 0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def rows(self) -> Floats:
        """The complete rows of a single data set."""
        self.require_single("This")
        return self.values[0, : self.counts[0]]

    @property
    def sizes(self) -> Floats:
        """Each data set's number of rows; with weights, Kish's effective number."""
        if self.weights is None:
            return self.counts.astype(float)
        used = np.where(np.arange(self.weights.shape[1]) < self.counts[:, None], self.weights, 0)
        with np.errstate(invalid="ignore"):
            used = used / used.max(axis=1, keepdims=True)
            return used.sum(axis=1) ** 2 / (used**2).sum(axis=1)

    def require_single(self, what: str) -> None:
        if self.batch_shape:
            raise InputError(f"{what} needs one data set, not a batch of shape {self.batch_shape}.")

    def shaped(self, flat: Any) -> Any:
        """One result for each data set, in the caller's batch shape; a plain number for one."""
        array = np.asarray(flat)
        array = array.reshape(self.batch_shape + array.shape[1:])
        return array.item() if array.ndim == 0 else array

    def member(self, index: int) -> "Data":
        part = slice(index, index + 1), slice(self.counts[index])
        weights = None if self.weights is None else self.weights[part]
        dropped = (
            self.values.shape[1] - int(self.counts[index]) if self.batch_shape else self.dropped
        )
        return Data(self.values[part], self.counts[part[0]], weights, (), self.names, dropped)

    def groups(self) -> Iterator[tuple[NDArray[np.intp], "Data"]]:
        """The data sets of each usable length, and their indices.

        Rows are sorted, so that no bootstrap depends on the order in which they came.
        """
        for count in np.unique(self.counts[self.counts >= MIN_ROWS]):
            members = np.flatnonzero(self.counts == count)
            values = self.values[members, :count]
            weights = None if self.weights is None else self.weights[members, :count]
            columns = values[..., 1], values[..., 0]
            order = np.lexsort(columns if weights is None else (weights, *columns))
            yield (
                members,
                replace(
                    self,
                    values=np.take_along_axis(values, order[..., None], 1),
                    counts=self.counts[members],
                    weights=None if weights is None else np.take_along_axis(weights, order, 1),
                    batch_shape=(len(members),),
                ),
            )


def prepare(data: Any, weights: Any = None) -> Data:
    """A fault in a single data set is an error; in a batch, it fails only that member's fit."""
    if isinstance(data, Data):
        return data
    values, names = numbers_in(data)
    if values.ndim < 2 or values.shape[-1] != 2:
        hint = "Transpose it." if values.ndim == 2 and len(values) == 2 else "Choose two columns."
        raise InputError(f"Data must have shape (n, 2) or (..., n, 2), not {values.shape}. {hint}")
    batch_shape, rows = values.shape[:-2], values.shape[-2]
    if rows < MIN_ROWS or not values.size:
        raise InputError(f"At least {MIN_ROWS} rows are needed, but the shape is {values.shape}.")
    values = values.reshape(-1, rows, 2)
    missing = np.isnan(values[..., 0]) | np.isnan(values[..., 1])
    unused = missing
    if weights is not None:
        weights = _checked_weights(weights, (*batch_shape, rows)).reshape(-1, rows)
        missing = missing | np.isnan(weights)
        unused = missing | (weights == 0)
    counts, dropped = np.full(len(values), rows), 0
    if unused.any():
        counts, dropped = rows - unused.sum(axis=1), int(missing.sum())
        order = np.argsort(unused, axis=1, kind="stable")
        values = np.take_along_axis(values, order[..., None], 1)
        weights = None if weights is None else np.take_along_axis(weights, order, 1)
    if dropped:
        warn(f"Dropped {dropped:,} of {missing.size:,} rows for a missing value.")
    prepared = Data(values, counts, weights, batch_shape, (names[0], names[1]), dropped)
    if batch_shape:
        return prepared
    _check_single(prepared)
    return prepared.member(0)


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
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    elif hasattr(data, "iloc") and data.ndim == 2:
        data = (
            data.to_numpy(na_value=np.nan)
            if _all_floats(data)
            else data.astype(object).to_numpy(na_value=np.nan)
        )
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
    return "Data must be numbers in rows of equal length. Pad a shorter data set with NaN rows."


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Floats:
    values = numbers_in(weights)[0]
    if values.shape not in (shape, shape[-1:]):
        raise InputError(f"Give one weight for each row: shape {shape}, not {values.shape}.")
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("Weights must be finite and not negative.")
    return np.broadcast_to(values, shape)


def _check_single(data: Data) -> None:
    rows = data.rows
    if len(rows) < MIN_ROWS:
        raise InputError(
            f"At least {MIN_ROWS} complete rows are needed, but there are {len(rows)}."
        )
    for name, column in zip(data.names, rows.T, strict=True):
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
