"""Covariates, as a matrix with a named column for each coefficient."""

from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from jaxcop.data.numbers import numbers_in
from jaxcop.errors import InputError, warn
from jaxcop.estimation.covariates.columns import far_offsets, rows_apart
from jaxcop.limits import MAX_COEFFICIENTS, MIN_ROWS
from jaxcop.numerics.arrays import Floats

# A column is collinear if the others leave less than this share of its size unexplained.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class Design:
    """How covariates become that matrix. A category's first level is its baseline."""

    sources: tuple[str, ...]
    levels: tuple[tuple[str, ...] | None, ...]  # of each source; None for numbers
    has_intercept: bool = True  # False if the columns already span a constant

    @staticmethod
    def of(covariates: Any, is_used: Any) -> "Design":
        """is_used: of shape (..., n), the rows whose values may be fitted."""
        if not _is_frame(covariates):
            columns = _as_columns(numbers_in(covariates)[0], is_used.shape)
            _check_size(count := columns.shape[-1], None)
            for k in np.flatnonzero(np.isnan(columns).reshape(-1, count).all(0))[:1]:
                raise InputError(f"Covariate 'x{k + 1}' has no values. Leave it out.")
            return Design(tuple(f"x{k + 1}" for k in range(count)), (None,) * count)
        frame = as_frame(covariates)
        _check_rows(frame.shape, is_used.shape[-1:])
        for name in frame.columns[frame.isna().all().to_numpy()][:1]:
            raise InputError(f"Covariate {name!r} has no values. Leave it out.")
        used = frame[frame.notna().all(axis=1).to_numpy() & is_used.reshape(-1, len(frame)).any(0)]
        design = Design(tuple(frame.columns), tuple(_levels(*item) for item in used.items()))
        _check_size(len(design.names) - 1, None)
        return design

    @property
    def names(self) -> list[str]:
        names = ["intercept"] * self.has_intercept
        for source, levels in zip(self.sources, self.levels, strict=True):
            names += [source] if levels is None else [f"{source}[{x}]" for x in levels[1:]]
        return names

    def columns_of(self, source: str) -> slice:
        """Those of the matrix that a covariate fills."""
        widths = [1 if levels is None else len(levels) - 1 for levels in self.levels]
        index = self.sources.index(source)
        first = self.has_intercept + sum(widths[:index])
        return slice(first, first + widths[index])

    def matrix(self, covariates: Any, shape: tuple[int, ...] | None = None) -> Floats:
        """Of shape (..., n, coefficients), with NaN for what is missing.

        shape: that of the data's rows, if the covariates belong to them. A level that is not
        known then counts as missing, since only rows that are dropped can have one.
        """
        if any(self.levels) or _is_frame(covariates):
            columns = self._from_frame(covariates, is_strict=shape is None)
        else:
            columns = numbers_in(covariates)[0]
            if shape is None and columns.ndim < 2:
                columns = columns.reshape((-1, 1) if len(self.sources) == 1 else (1, -1))
            columns = columns if shape is None else _as_columns(columns, shape)
        if columns.shape[-1] != len(self.names) - self.has_intercept:
            raise InputError(
                f"Give a column for each of the covariates {', '.join(self.sources)}; "
                f"not shape {columns.shape}."
            )
        for k in np.nonzero(np.isinf(columns))[-1][:1]:
            raise InputError(f"Covariate {self.names[k + self.has_intercept]!r} is infinite.")
        ones = np.ones((*columns.shape[:-1], int(self.has_intercept)))
        return np.concatenate([ones, columns], -1)

    def _from_frame(self, covariates: Any, is_strict: bool) -> Floats:
        frame = as_frame(covariates)
        if not set(self.sources) <= set(frame.columns):
            if (_is_frame(covariates) and frame.shape[1] > 1) or frame.shape[1] != len(
                self.sources
            ):
                raise InputError(f"Give the covariates {', '.join(self.sources)}, by those names.")
            frame = frame.set_axis(self.sources, axis=1)
        parts = []
        for source, levels in zip(self.sources, self.levels, strict=True):
            if levels is None:
                parts.append(numbers_in(frame[[source]])[0])
                continue
            labels, is_given = _labels(frame[source]), frame[source].notna().to_numpy()
            # An older saved fit may hold a whole number's label as "1.0".
            known = {level.removesuffix(".0"): k for k, level in enumerate(levels)}
            known |= {level: k for k, level in enumerate(levels)}
            places = labels.map(known).to_numpy(float, na_value=np.nan)
            for label in labels.to_numpy()[np.isnan(places) & is_given][:is_strict]:
                raise InputError(
                    f"{source} has no level {label!r}. The fit knows {', '.join(levels)}."
                )
            is_known = (is_given & ~np.isnan(places))[:, None]
            parts.append(np.where(is_known, places[:, None] == np.arange(1, len(levels)), np.nan))
        return np.hstack(parts)


def check_rank(matrix: Floats, names: list[str]) -> None:
    """Refuse the first column that those before it determine, and name them."""
    _check_size(len(names), len(matrix))
    matrix = matrix - far_offsets(matrix.T)
    gram = matrix.T @ matrix
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    gram = gram / sizes / sizes[:, None]
    for k, name in enumerate(names):
        slopes = np.linalg.solve(gram[:k, :k], gram[:k, k])
        if gram[k, k] - gram[k, :k] @ slopes > _COLLINEAR**2:
            continue
        others = [repr(names[j]) for j in np.flatnonzero(abs(slopes) > _COLLINEAR)]
        cause = f"is collinear with {', '.join(others)}" if others else "is always zero"
        raise InputError(
            f"Covariate {name!r} {cause}, so it has no effect of its own. Leave it out."
        )


def warn_of_rare_values(matrix: Floats, names: list[str]) -> None:
    counts = rows_apart(matrix.T, np.ones(len(matrix), bool)).sum(1)
    if found := [
        f"{name!r} ({n} row{'s' * (n > 1)})"
        for name, n in zip(names, counts.tolist(), strict=True)
        if n
    ]:
        warn(
            f"Too few rows set the coefficient of {', '.join(found)}, so it means little and has "
            "no error. If that level is a slip, correct it; otherwise merge it with another."
        )


def _check_size(coefficients: int, rows: int | None) -> None:
    if coefficients > MAX_COEFFICIENTS or (rows is not None and coefficients >= rows):
        of_rows = "" if rows is None else f", and there are {rows:,} rows"
        raise InputError(
            f"The covariates have {coefficients:,} coefficients{of_rows}. "
            f"The limit is {MAX_COEFFICIENTS}, and fewer than the rows. Is a label among them?"
        )


def _is_frame(covariates: Any) -> bool:
    """Whether it has names or labels, which a plain array of numbers lacks."""
    if any(hasattr(covariates, name) for name in ("iloc", "to_pandas", "keys", "categories")):
        return True
    if isinstance(covariates, list | tuple):
        return any(isinstance(cell, str) for cell in covariates)
    return getattr(getattr(covariates, "dtype", None), "kind", "") in ("U", "O")


def as_frame(covariates: Any) -> Any:
    import pandas as pd

    given = covariates.to_pandas() if hasattr(covariates, "to_pandas") else covariates
    is_one_row = isinstance(given, dict) and not any(map(np.ndim, given.values()))
    try:
        frame = pd.DataFrame([given] if is_one_row or np.isscalar(given) else given).infer_objects()
    except ValueError as error:
        raise InputError(f"Each covariate needs one value for every row: {error}.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        return frame.set_axis([f"x{k + 1}" for k in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        raise InputError(
            f"Covariate {frame.columns[frame.columns.duplicated()][0]!r} is given twice."
        )
    return frame.rename(columns=str)


def _levels(name: str, column: Any) -> tuple[str, ...] | None:
    if column.dtype.kind in "mM":
        raise InputError(
            f"Covariate {name!r} holds dates or times. Give a number, such as the share of the "
            "record that has passed; bernstein_basis of that makes a smooth curve."
        )
    if column.empty or _holds_numbers(column):
        return None
    if (count := column.nunique()) > MAX_COEFFICIENTS:
        raise InputError(
            f"Covariate {name!r} has {count:,} levels, and the limit is {MAX_COEFFICIENTS} "
            "coefficients. Is it a label of the rows? Leave it out, or merge its levels."
        )
    sizes = _labels(column).value_counts()
    if hasattr(column, "cat"):
        levels = list(_labels(column.cat.remove_unused_categories().cat.categories.to_series()))
    else:
        levels = sorted(sizes.index)
    if len(levels) < 2:
        raise InputError(f"Covariate {name!r} is always {levels[0]!r}. Leave it out.")
    # Every other level is measured from the baseline, which therefore must not be a rare one.
    baseline = next((level for level in levels if sizes[level] >= MIN_ROWS), levels[0])
    return baseline, *(level for level in levels if level != baseline)


def _holds_numbers(column: Any) -> bool:
    if hasattr(column, "cat") or column.dtype.kind != "O":
        return column.dtype.kind in "fiub"
    return all(isinstance(cell, Number | np.bool_) for cell in column)


def _labels(column: Any) -> Any:
    """As text. A whole number has the same label whether or not a gap has made it a float."""
    texts = column.astype(object).astype(str)
    kind = getattr(column.dtype, "categories", column).dtype.kind
    return texts.str.removesuffix(".0") if kind in "fiu" else texts


def _as_columns(values: Floats, shape: tuple[int, ...]) -> Floats:
    is_one = values.ndim == 1 or (values.shape == shape and values.shape[-2] != shape[-1])
    values = values[..., None] if is_one else values
    _check_rows(values.shape, shape)
    return values


def _check_rows(found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if found[:-1] not in (shape, shape[-1:]) or not found[-1]:
        raise InputError(
            f"covariates needs one or more columns, with a row for each of the data's "
            f"{shape[-1]:,}; not shape {found}."
        )
