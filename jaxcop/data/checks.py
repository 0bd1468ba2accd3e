"""Check the data given to a host function, and drop its incomplete rows."""

import itertools
import math
import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from jaxcop.data.codes import missing_codes, warn_if_named_like_events
from jaxcop.data.competing_risks import describe_competing_risks
from jaxcop.data.covariates import Design, check_rank, warn_of_rare_values
from jaxcop.data.numbers import column_names, numbers_in
from jaxcop.data.sets import Data
from jaxcop.empirical.cells import describe_ties
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.estimation.covariates.columns import spans_a_constant
from jaxcop.estimation.estimator import in_order_of_columns
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Floats

_ROWS_JUDGED = 2000


def prepare(
    data: Any,
    weights: Any = None,
    censored: Any = None,
    margins: str = "ranks",
    *,
    most_columns: int = 2,
    events: Any = None,
    covariates: Any = None,
    serial: bool = False,
    method: str | None = "",
) -> Data:
    """A fault in a single data set is an error; in a batch, it fails only that member's fit.

    method: the one that will fit the rows, or None if the data are to choose it. A row with a gap
    is kept if that is "pairwise".
    """
    if isinstance(data, Data):
        _check_shape(data.values.shape, most_columns)
        return data
    check_choice("margins", margins, ("ranks", "uniform"))
    warn_of_reordered_index(
        data, weights=weights, censored=censored, events=events, covariates=covariates
    )
    censored, events = (in_order_of_columns(flags, data) for flags in (censored, events))
    values, names = numbers_in(data)
    _check_shape(values.shape, most_columns)
    names = column_names(names, dim := values.shape[-1])
    shape, batch_shape, rows = values.shape, values.shape[:-2], values.shape[-2]
    if rows < MIN_ROWS or not values.size:
        raise InputError(f"At least {MIN_ROWS} rows are needed, but the shape is {shape}.")
    values = values.reshape(-1, rows, dim)
    if (flags := _checked_flags(censored, events, shape, names)) is not None:
        flags = flags.reshape(values.shape)
        values[np.isnan(flags)] = np.nan
        flags = np.where(np.isnan(values), 0, flags).astype(np.int8)
    gaps = np.isnan(values)
    missing = reduce(operator.or_, np.moveaxis(gaps, -1, 0))
    if not batch_shape and missing.all():
        for name in itertools.compress(names, gaps[0].all(0)):
            raise InputError(f"Column {name!r} has no values. Choose another column.")
    some_partial = missing.any() and bool((missing & ~gaps.all(-1)).any())
    has_gaps = some_partial and _keeps_gaps(method, values, flags, margins)
    if has_gaps:
        missing = gaps.all(-1)

    design, matrix = None, None
    if covariates is not None:
        design = Design.of(covariates, ~missing.reshape(shape[:-1]))
        matrix = design.matrix(covariates, shape[:-1])
        matrix = np.broadcast_to(matrix, (*shape[:-1], matrix.shape[-1])).reshape(
            *missing.shape, -1
        )
        missing = missing | np.isnan(matrix @ np.ones(matrix.shape[-1]))
    unused = missing
    if weights is not None:
        weights = _checked_weights(weights, shape[:-1]).reshape(-1, rows)
        missing = missing | np.isnan(weights)
        unused = missing | (weights == 0)
    partial = _partial_rows(values, flags, weights) if some_partial and not has_gaps else None
    if flags is not None:
        flags[missing] = 0
    prepared = Data(
        values=values,
        counts=rows - np.count_nonzero(unused, axis=1),
        weights=weights,
        batch_shape=batch_shape,
        names=tuple(names),
        dropped=int(np.count_nonzero(missing)),
        censored=flags if flags is not None and flags.any() else None,
        uniform=margins == "uniform",
        has_gaps=bool(has_gaps),
        serial=bool(serial),
        covariates=matrix,
        design=design,
        partial=partial,
    )
    if unused.any():
        prepared = prepared.reordered(np.argsort(unused, axis=1, kind="stable"))
    if prepared.dropped:
        could_keep = bool(some_partial) and not has_gaps and dim > 2
        warn(
            f"Dropped {prepared.dropped:,} of {missing.size:,} rows for a missing value."
            + " With method='pairwise', each pair of columns uses all its rows." * could_keep
        )
    if dim > rows:
        warn(f"The data have {dim} columns and only {rows} rows. Do they need transposing?")
    if not getattr(data, "attrs", {}).get("codes_checked"):
        _warn_of_codes(prepared)
    if not batch_shape:
        prepared = prepared.member(0)
        _check_single(prepared)
    if competition := describe_competing_risks(prepared):
        warn(competition)
    return prepared if design is None else _with_checked_covariates(prepared)


def warn_of_reordered_index(data: Any, **beside: Any) -> None:
    """Rows are matched by position, though an index in another order may mean otherwise."""
    if not hasattr(data, "iloc"):
        return
    for name, given in beside.items():
        parts = given.values() if isinstance(given, dict) else [given]
        indexes = [part.index for part in parts if hasattr(part, "iloc")]
        if any(_is_reordering(index, data.index) for index in indexes):
            warn(
                f"The index of {name} has the data's labels in another order, and rows are matched "
                f"by position. To match them by label, give {name}.loc[data.index]; if position "
                f"is meant, give {name}.set_axis(data.index)."
            )


def _is_reordering(index: Any, of: Any) -> bool:
    is_alike = len(index) == len(of) and not index.equals(of)
    return bool(is_alike and index.isin(of).all() and of.isin(index).all())


def _partial_rows(values: Floats, flags: Any, weights: Floats | None) -> Data | None:
    """The rows that have some values and lack others, each data set's padded with empty rows."""
    is_partial: Any = np.isnan(values).any(-1) & np.isfinite(values).any(-1)
    if weights is not None:
        is_partial &= weights > 0
        weights = np.where(is_partial, weights, 0)
    counts, values = (
        is_partial.sum(1),
        np.where(is_partial[..., None] & np.isfinite(values), values, np.nan),
    )
    rows = Data(values, counts, weights, censored=flags, has_gaps=True)
    order = np.argsort(~is_partial, axis=1, kind="stable")[:, : counts.max()]
    return rows.reordered(order) if counts.any() else None


def _keeps_gaps(method: str | None, values: Floats, flags: Any, margins: str) -> bool:
    if method is not None or values.shape[-1] == 2:
        return method == "pairwise"
    if flags is not None and flags.any():
        return True
    return margins == "ranks" and bool(describe_ties(Ranks.of_gapped(values)).heavy.any())


def _with_checked_covariates(data: Data) -> Data:
    """A batch is judged by its longest data set. Any other with a fault fails on its own."""
    assert data.design is not None and data.covariates is not None
    longest = int(data.counts.argmax())
    rows = data.covariates[longest, : data.counts[longest]]
    # A few of the rows nearly always show that the columns span no constant.
    few = rows[:: 1 + len(rows) // _ROWS_JUDGED]
    if len(rows) and spans_a_constant(few[:, 1:]) and spans_a_constant(rows[:, 1:]):
        design = replace(data.design, has_intercept=False)
        data, rows = replace(data, design=design, covariates=data.covariates[..., 1:]), rows[:, 1:]
    assert data.design is not None and data.covariates is not None
    check_rank(rows, data.design.names)
    warn_of_rare_values(rows, data.design.names)
    return replace(data, covariates=np.nan_to_num(data.covariates)) if data.is_ragged else data


def _check_shape(shape: tuple[int, ...], most_columns: int) -> None:
    if len(shape) >= 2 and 2 <= shape[-1] <= most_columns and (shape[-2] > 3 or shape[-1] == 2):
        return
    allowed = "Choose two columns." if most_columns == 2 else f"Up to {most_columns} columns work."
    hint = "Transpose it." if len(shape) == 2 and shape[0] < min(MIN_ROWS, shape[1]) else allowed
    raise InputError(f"Data must have shape (n, 2) or (..., n, 2), not {shape}. {hint}")


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Floats:
    values = numbers_in(weights)[0]
    if values.shape not in (shape, shape[-1:]):
        raise InputError(f"Give one weight for each row: shape {shape}, not {values.shape}.")
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("Weights must be finite and not negative.")
    return np.broadcast_to(values, shape)


def _checked_flags(censored: Any, events: Any, shape: tuple[int, ...], names: list[str]) -> Any:
    if censored is None and events is None:
        return None
    if censored is not None and events is not None:
        raise InputError("Give censored or events, not both: each is the other's opposite.")
    name = "censored" if events is None else "events"
    flags, labels = numbers_in(censored if events is None else events)
    if flags.shape not in (shape, shape[-2:]):
        raise InputError(
            f"{name} must have the data's shape, {shape}, with a flag for each value; "
            f"not {flags.shape}."
        )
    allowed, rule = (
        ((-1, 0, 1), "A censoring flag is True or 1 (right), -1 (left) or 0 (observed)")
        if events is None
        else ((0, 1), "An event's flag is True or 1 (seen) or 0 (censored)")
    )
    if (wrong := flags[~np.isin(flags, allowed) & ~np.isnan(flags)]).size:
        raise InputError(f"{rule}, not {wrong[0]:g}.")
    if events is None and hasattr(censored, "columns"):
        for label in [label for label in labels if label not in names][:1]:
            warn_if_named_like_events(label)
    return np.broadcast_to(flags if events is None else 1 - flags, shape)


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
    columns = map(np.ascontiguousarray, rows.T)
    for k, (name, column) in enumerate(zip(data.names, columns, strict=True)):
        present = ~np.isnan(column) if data.has_gaps else slice(None)
        if len(column := column[present]) < MIN_ROWS:
            raise InputError(f"Column {name!r} has only {len(column)} values. Choose another.")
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
        if data.censored is not None and data.censored[0, present, k].all():
            raise InputError(f"Every value of column {name!r} is censored. Check its flags.")
        if data.uniform and not 0 < low <= high < 1:
            raise InputError(
                f"With margins='uniform', values must lie strictly between 0 and 1, but column "
                f"{name!r} has {low if low <= 0 else high:g}. Leave margins out to rank the data."
            )
