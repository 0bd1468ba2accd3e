"""`dependence`: tau and both tail coefficients, with no family to choose."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcop.copulas.families import Bezier
from jaxcop.data.checks import prepare
from jaxcop.data.numbers import numbers_in
from jaxcop.data.order import check_order
from jaxcop.data.sets import Data
from jaxcop.empirical.cells import expected_ranks
from jaxcop.engine.blocks import MEASURES
from jaxcop.engine.passes import sample_taus, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_level, warn
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit, warn_of_trouble
from jaxcop.limits import MAX_COLUMNS_PAIRED, MAX_KEPT_VALUES
from jaxcop.measuring.result import Dependence, caveats
from jaxcop.measuring.tails import average_candidates
from jaxcop.numerics.arrays import Floats
from jaxcop.resampling.rows import (
    Replicates,
    bootstrap,
    check_replicates,
    percentile_intervals,
)
from jaxcop.runtime.devices import Device


def dependence(
    data: Any,
    *,
    censored: Any = None,
    events: Any = None,
    serial: bool = False,
    degree: int | None = None,
    replicates: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    device: Device = None,
) -> Dependence:
    """Estimate Kendall's tau and both tail coefficients, with no family to choose.

    Tau is the sample's tau-b. The tails are a likelihood-weighted average over many copulas, and
    under censoring so is tau. Where ties or censoring hide something, a warning says so.

    data: The rows have shape (n, 2), and any scale. Leading axes make a batch of data sets.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that.
    degree: If this is given, the estimates are Susam and Erdogan's Bezier plug-in ones of that
        degree.
    replicates: This is the number of bootstrap replicates. With 0 there are no intervals.
    level: This is the confidence level, between 0 and 1.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    check_level(level)
    sets, run = prepare(data, censored=censored, events=events, serial=serial), Run(seed, device)
    check_replicates(replicates, 0, len(sets))
    notes = caveats(sets, ties_in(sets, run))
    for note in notes:
        warn(note)
    if replicates:
        check_order(sets)
    if degree is not None:
        method = "cvm" if sets.censored is None else "interval"
        fitted = Fit(Fitted.of(sets, Estimator(Bezier, method, degree=degree), run))
        warn_of_trouble(fitted)
        found = fitted.intervals(level, replicates, seed) if replicates else None
        intervals = None if found is None else {name: found[name] for name in MEASURES}
        return Dependence(
            fitted.tau, fitted.lambda_lower, fitted.lambda_upper, intervals, level, notes
        )

    values, ends = measure_pairs(sets, replicates, level, run)
    if failed := np.isnan(values[:, 0]).sum():
        warn(f"{failed:,} of {len(sets):,} data sets give NaN: too short, constant or infinite.")
    intervals = {name: sets.shaped(ends[:, k]) for k, name in enumerate(MEASURES)}
    tau, lower, upper = map(sets.shaped, values.T)
    return Dependence(tau, lower, upper, intervals if replicates else None, level, notes)


def measure_pairs(data: Data, replicates: int, level: float, run: Run) -> tuple[Floats, Floats]:
    """Tau and both tails, of shape (data sets, 3), and their intervals, (data sets, 3, 2)."""
    values, ends = average_candidates(data, replicates, level, run)
    if (
        data.censored is not None
        and (turned := np.flatnonzero(((signs := _upright(data)) < 0).any(1))).size
    ):
        found, its_ends = average_candidates(
            _negated(data.subset(turned), signs[turned]), replicates, level, run
        )
        sign = signs[turned].prod(1)
        values[turned, 0], ends[turned, 0] = (
            sign * found[:, 0],
            np.sort(sign[:, None] * its_ends[:, 0]),
        )
    is_plain = np.full(len(data), True) if data.censored is None else ~data.censored.any((1, 2))
    if is_plain.any():
        plain = data if is_plain.all() else data.subset(np.flatnonzero(is_plain))
        values[is_plain, 0] = sample_taus(plain, run)
    if is_plain.any() and replicates:
        draws = bootstrap(
            plain, Replicates(lambda block, _: block.sample_tau(), replicates), 1, run
        )
        ends[is_plain, :1] = percentile_intervals(values[is_plain, :1], draws, level).clip(-1, 1)
    return values, ends


def _upright(data: Data) -> NDArray[np.int8]:
    """For each data set, the columns' signs that make it rise, with most censoring on the right.

    Few candidates have a negative tau, so tau is taken from that one of the four mirror images.
    """
    assert data.censored is not None
    is_used = np.arange(data.values.shape[1]) < data.counts[:, None]
    levels = expected_ranks(np.where(is_used[..., None], data.values, np.nan), data.censored)
    signs = np.where((levels.prod(1).sum(1) < 0)[:, None], [1, -1], 1)
    first, second = (signs * data.censored.sum(1)).T
    is_left = np.where(first + second == 0, first, first + second) < 0
    return np.where(is_left[:, None], -signs, signs).astype(np.int8)


def _negated(data: Data, signs: NDArray[np.int8]) -> Data:
    assert data.censored is not None
    return replace(
        data, values=data.values * signs[:, None], censored=data.censored * signs[:, None]
    )


def dependence_matrices(table: Any, *, device: Device = None) -> dict[str, pd.DataFrame]:
    """Return matrices of tau and of both tails, for every pair of a table's columns.

    table: This has shape (n, d). Each pair uses the rows in which it has both values.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    values, names = numbers_in(table)
    if values.ndim != 2 or not 2 <= values.shape[1] <= MAX_COLUMNS_PAIRED:
        raise InputError(
            f"Give a table of 2 to {MAX_COLUMNS_PAIRED} columns, not shape {values.shape}."
        )
    size = values.shape[1]
    if len(values) * size * (size - 1) > MAX_KEPT_VALUES:
        raise InputError(
            f"The pairs would hold over {MAX_KEPT_VALUES:,} values. Choose fewer columns."
        )
    names = names if len(names) == size else [str(k + 1) for k in range(size)]
    for name in np.array(names)[np.isnan(values).all(0)].tolist():
        warn(f"Column {name!r} has no values, so its pairs are NaN.")
    i, j = np.triu_indices(size, 1)
    found = dependence(np.stack([values.T[i], values.T[j]], -1), replicates=0, device=device)
    matrices = {}
    for name in MEASURES:
        matrix = np.eye(size)
        matrix[i, j] = matrix[j, i] = getattr(found, name)
        matrices[name] = pd.DataFrame(matrix, index=names, columns=names)
    return matrices
