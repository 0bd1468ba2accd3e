"""The types of a frame's columns: from labels to numbers, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcop.data.numbers import numbers_in
from jaxcop.errors import InputError, check_choice, in_words
from jaxcop.numerics.arrays import Floats


@dataclass(frozen=True)
class ColumnType:
    dtype: str = "float64"  # as pandas names it
    levels: tuple[Any, ...] = ()  # the labels in their order, if it has any
    is_ordered: bool = False
    label: Any = None  # the column's name, if that is no text
    low: float = -np.inf  # the range of the numbers that were fitted
    high: float = np.inf
    count: int = 10_000

    @staticmethod
    def of(column: Any) -> "ColumnType":
        """Of a pandas series."""
        from pandas.api.types import infer_dtype

        label = int(column.name) if isinstance(column.name, int | np.integer) else None
        dtype, is_ordered = str(column.dtype), bool(getattr(column.dtype, "ordered", False))
        if dtype == "category":
            levels = column.cat.categories.tolist()
            seen = levels if is_ordered else [x for x in levels if (column == x).any()]
        elif (kind := infer_dtype(column)) in ("string", "boolean"):
            seen = [False, True] if kind == "boolean" else sorted(column.dropna().unique().tolist())
        else:
            return ColumnType("float64" if dtype == "object" else dtype, label=label)
        if len(seen) > 2 and not is_ordered:
            raise InputError(
                f"Column {column.name!r} has {len(seen):,} labels in no order: "
                f"{in_words(list(map(repr, seen)), 'and')}. If they have one, make it an ordered "
                "pandas.Categorical. Otherwise give the column as a covariate."
            )
        return ColumnType(dtype, tuple(seen), is_ordered, label)

    @property
    def codes(self) -> Floats:
        """A label counts by its place, from 0. Ordered numbers stay themselves."""
        are_numbers = all(type(level) in (int, float) for level in self.levels)
        if are_numbers and self.is_ordered and (np.diff(self.levels) > 0).all():
            return np.array(self.levels, float)
        return np.arange(float(len(self.levels)))

    def number_of(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self.number_of, value))
        is_label = isinstance(value, str) and value in self.levels
        return self.codes[self.levels.index(value)] if is_label else value

    def encoded(self, column: Any) -> Floats:
        if not self.levels:
            return numbers_in(column.to_frame())[0][:, 0]
        cells = column.astype(object)
        numbers = cells.map(dict(zip(self.levels, self.codes, strict=True)).get).to_numpy(
            float, na_value=np.nan
        )
        for unknown in cells[np.isnan(numbers) & cells.notna().to_numpy()].iloc[:1]:
            known = in_words(list(map(repr, self.levels)), "and", 8)
            raise InputError(
                f"Column {column.name!r} has {unknown!r}, but the model knows only {known}."
            )
        return numbers

    def decoded(self, numbers: Floats) -> Any:
        import pandas as pd

        if not self.levels:
            is_whole = pd.api.types.is_integer_dtype(self.dtype)
            if is_whole:
                limits = np.iinfo(self.dtype.lower().removesuffix("[pyarrow]"))
                numbers = np.rint(numbers).clip(
                    limits.min, np.nextafter(float(limits.max) + 1, 0) // 1
                )
            return pd.Series(numbers).astype(self.dtype)
        places = np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, numbers)
        labels = pd.Series(pd.Categorical.from_codes(places, list(self.levels), self.is_ordered))
        return labels.astype(self.dtype)


def as_pandas(table: Any) -> Any:
    """None if it is no frame."""
    table = table.to_pandas() if hasattr(table, "to_pandas") else table
    return table if hasattr(table, "iloc") and table.ndim == 2 else None


def in_numbers(table: Any) -> tuple[Any, list[ColumnType] | None]:
    """A frame with numbers for its labels, and its types. Anything else stays as it is."""
    if (frame := as_pandas(table)) is None:
        return table, None
    types = [ColumnType.of(column) for _, column in frame.items()]
    frame = frame.copy(deep=False)
    for k, one in enumerate(types):
        if one.levels:
            frame.isetitem(k, one.encoded(frame.iloc[:, k]))
    return frame, types


def with_ranges(types: Sequence[ColumnType] | None, values: Floats) -> tuple[ColumnType, ...]:
    """From values of shape (sets, n, d)."""
    lows, highs = (f.reduce(values, (0, 1)).tolist() for f in (np.fmin, np.fmax))
    each = zip(types or [ColumnType()] * len(lows), lows, highs, strict=True)
    return tuple(replace(one, low=low, high=high, count=values.shape[1]) for one, low, high in each)


def position_in(names: Sequence[str], column: Any) -> int:
    if isinstance(column, int | np.integer) and 0 <= column < len(names):
        return int(column)
    check_choice("column", str(column), names)
    return list(names).index(str(column))


def places_in(frame: Any, names: Sequence[str], optional: int | None = None) -> list[int | None]:
    """Where a frame has each of a model's columns: by name, or if it has none of them, in order."""
    labels = list(map(str, frame.columns))
    if labels == list(names) or (len(labels) == len(names) and not set(labels) & set(names)):
        return list(range(len(names)))
    for k, name in enumerate(names):
        if name not in labels and k != optional:
            raise InputError(
                f"The table lacks the column {name!r}. If it is unknown, fill it with NaN."
            )
    return [labels.index(name) if name in labels else None for name in names]


def rows_in(
    table: Any, names: Sequence[str], types: Sequence[ColumnType], optional: int | None = None
) -> Floats:
    """A table's numbers, in the order of a model's columns."""
    if (frame := as_pandas(table)) is None:
        rows = numbers_in(table)[0]
        if rows.shape[-1:] != (len(names),):
            raise InputError(
                f"The rows need a value for each of {len(names)} columns, not shape {rows.shape}."
            )
        return rows
    columns = [
        np.full(len(frame), np.nan) if k is None else one.encoded(frame.iloc[:, k])
        for k, one in zip(places_in(frame, names, optional), types, strict=True)
    ]
    return np.column_stack(columns)


def frame_of(rows: Floats, names: Sequence[str], types: Sequence[ColumnType]) -> Any:
    import pandas as pd

    frame = pd.concat([one.decoded(x) for one, x in zip(types, rows.T, strict=True)], axis=1)
    labels = [
        name if one.label is None else one.label for name, one in zip(names, types, strict=True)
    ]
    return frame.set_axis(labels, axis=1)


def filled(table: Any, rows: Floats, names: Sequence[str], types: Sequence[ColumnType]) -> Any:
    """The table with its gaps taken from these rows, and all else as it was."""
    if (frame := as_pandas(table)) is None:
        return rows
    frame = frame.copy()
    for k, one, numbers in zip(places_in(frame, names), types, rows.T, strict=True):
        column = frame.iloc[:, k]
        if (gaps := column.isna().to_numpy()).any():
            new = one.decoded(numbers).astype(object).to_numpy()
            whole = column.astype(object).mask(gaps, new)
            # A column of nothing but gaps has no type of its own.
            frame.isetitem(
                k, one.decoded(numbers).array if gaps.all() else whole.astype(column.dtype)
            )
    return frame
