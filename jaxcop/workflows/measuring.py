"""`dependence`: tau and both tail coefficients, with no family to choose."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.copulas import Bezier
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import Estimator
from jaxcop.inference.tails import estimate_tails
from jaxcop.limits import MAX_COLUMNS_PAIRED, MAX_KEPT_VALUES
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.chunks import on_threads
from jaxcop.runtime.keys import check_seed
from jaxcop.workflows.blocks import MEASURES, Block, over_data
from jaxcop.workflows.data import Data, Floats, check_level, numbers_in, prepare, warn
from jaxcop.workflows.display import Summary, number
from jaxcop.workflows.fitting import Fit, fit_quietly, warn_of_trouble
from jaxcop.workflows.resampling import (
    bootstrap,
    check_replicates,
    percentile_intervals,
    streams_of,
)


@dataclass(frozen=True, eq=False, repr=False)
class Dependence(Summary):
    """`intervals` maps each name to its (low, high), and is None without replicates."""

    tau: Any
    lambda_lower: Any
    lambda_upper: Any
    intervals: dict[str, Floats] | None
    level: float

    def _summary(self) -> tuple[str, dict[str, str]]:
        if np.ndim(self.tau):
            lines = {name: f"mean {number(np.mean(getattr(self, name)))}" for name in MEASURES}
            return f"Dependence in a batch of shape {np.shape(self.tau)}", lines
        lines = {name: f"{getattr(self, name):.4f}" for name in MEASURES}
        for name, (low, high) in (self.intervals or {}).items():
            lines[name] += f"  ({100 * self.level:g}% interval {low:.4f} to {high:.4f})"
        return "Dependence", lines


def dependence(
    data: Any,
    *,
    degree: int | None = None,
    replicates: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    device: Any = None,
) -> Dependence:
    """Kendall's tau and the tail coefficients of data (n, 2), or of each of a batch.

    Tau is the sample's tau-b. The tails are a likelihood-weighted average over many copulas.
    With a `degree`, all three are instead Susam and Erdogan's Bezier plug-in estimates.
    """
    check_level(level)
    check_seed(seed)
    sets = prepare(data)
    check_replicates(replicates, 0, len(sets))
    if degree is not None:
        fitted = fit_quietly(sets, Estimator(Bezier, "cvm", degree=degree), device=device)
        warn_of_trouble(fitted)
        found = fitted.intervals(level, replicates, seed) if replicates else None
        intervals = None if found is None else {name: found[name] for name in MEASURES}
        return Dependence(fitted.tau, fitted.lambda_lower, fitted.lambda_upper, intervals, level)

    values, ends = _average_over_copulas(sets, replicates, level, seed, device)
    if failed := np.isnan(values[:, 0]).sum():
        warn(f"{failed:,} of {len(sets):,} data sets give NaN: too short, constant or infinite.")
    intervals = None
    if replicates:
        draws = bootstrap(sets, Block.sample_tau, 1, replicates, seed, device)
        ends[:, :1] = percentile_intervals(values[:, :1], draws, level).clip(-1, 1)
        intervals = {name: sets.shaped(ends[:, k]) for k, name in enumerate(MEASURES)}
    tau, lower, upper = map(sets.shaped, values.T)
    return Dependence(tau, lower, upper, intervals, level)


def _average_over_copulas(
    sets: Data, replicates: int, level: float, seed: int, device: Any
) -> tuple[Floats, Floats]:
    values, ends = np.full((len(sets), 3), np.nan), np.full((len(sets), 3, 2), np.nan)
    for members, group in sets.groups():
        ranks, values[members, 0] = over_data(
            group, lambda b, _: (b.ranks(), b.sample_tau()), device
        )
        n = int(group.counts[0])
        ranks = replace(ranks, below=ranks.below[..., :n], through=ranks.through[..., :n])
        streams = streams_of(ranks, seed, "tails")
        for k in np.flatnonzero(ranks.usable):
            with float64_scope():
                found = estimate_tails(
                    ranks.below[k], ranks.through[k], replicates, level, streams[k]
                )
            values[members[k], 1:] = found.tails
            ends[members[k], 1:] = np.nan if found.intervals is None else found.intervals
    return values, ends


def degree_path(
    data: Any, degrees: Iterable[int] = range(1, 21), *, device: Any = None
) -> pd.DataFrame:
    """The Bezier plug-in tau and tail coefficients at each degree."""
    sets = prepare(data)
    estimators = [Estimator(Bezier, "cvm", degree=degree) for degree in degrees]

    def at_degree(estimator: Estimator) -> tuple[Fit, pd.DataFrame]:
        fitted = fit_quietly(sets, estimator, device=device)
        columns = {"dataset": np.arange(len(sets))} if sets.batch_shape else {}
        values = {
            name: np.ravel(getattr(fitted, name)) for name in (*MEASURES, "objective", "converged")
        }
        return fitted, pd.DataFrame({**columns, "degree": estimator.degree, **values})

    fits, parts = zip(*on_threads(at_degree, estimators), strict=True)
    for fitted in fits:
        warn_of_trouble(fitted)
    return pd.concat(parts, ignore_index=True)


def dependence_matrices(table: Any, *, device: Any = None) -> dict[str, pd.DataFrame]:
    """Tau and both tails for every pair of a table's columns, each pair on its complete rows."""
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
    i, j = np.triu_indices(size, 1)
    found = dependence(np.stack([values.T[i], values.T[j]], -1), replicates=0, device=device)
    matrices = {}
    for name in MEASURES:
        matrix = np.eye(size)
        matrix[i, j] = matrix[j, i] = getattr(found, name)
        matrices[name] = pd.DataFrame(matrix, index=names, columns=names)
    return matrices
