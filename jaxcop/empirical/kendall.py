"""The empirical Kendall function K_n and its Bernstein smoother."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_DIM, MAX_SMOOTHING, MIN_ROWS
from jaxcop.numerics.arrays import Numbers, clip, namespace, pad, sum_into
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.matrices import matrix_of
from jaxcop.numerics.precision import as_float, core_settings, epsilon, is_float64
from jaxcop.numerics.sorting.ordering import as_float_in_order

DIVISORS = ("n-1", "n")


@core_settings()
def pseudo_observations(data: Any, weights: Any = None) -> Array:
    """Return the average ranks over n + 1, of shape (n, d).

    data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    """
    ranks = rank_rows(data, weights)
    return jnp.where(ranks.usable, ranks.pseudo.T, jnp.nan)


def kendall_tau(data: Any, weights: Any = None) -> Array:
    """Return the sample's Kendall's tau-b, or for more than two columns a matrix of them.

    data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    """
    return _tau(rank_rows(data, weights))


def empirical_kendall(data: Any, t: Any, *, divisor: str = "n-1", weights: Any = None) -> Array:
    """Return K_n(t), the share of rows whose T_i is at most t.

    T_i counts the rows that are smaller than row i in every column, over `divisor`.

    data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
    t: This is a number or an array, from 0 to 1.
    divisor: The counts of smaller rows are divided by "n-1" or by "n".
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    """
    check_choice("divisor", divisor, DIVISORS)
    return _empirical(rank_rows(data, weights), as_float(t), divisor)


def bernstein_kendall(
    data: Any, t: Any, smoothing: int = 30, *, divisor: str = "n-1", weights: Any = None
) -> Array:
    """Return the Bernstein polynomial through K_n(k/smoothing), which is zero at zero.

    data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
    t: This is a number or an array, from 0 to 1.
    smoothing: This is the degree of the Bernstein polynomial that smooths K_n.
    divisor: The counts of smaller rows are divided by "n-1" or by "n".
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    """
    check_choice("divisor", divisor, DIVISORS)
    check_count("smoothing", smoothing, 1, MAX_SMOOTHING)
    return _smoothed(rank_rows(data, weights), as_float(t), smoothing, divisor)


def rank_rows(data: Any, weights: Any = None, has_gaps: bool = False) -> Ranks:
    """Check the shapes, and rank."""
    data = as_float_in_order(data)
    if data.ndim != 2 or not 2 <= data.shape[1] <= MAX_DIM:
        raise InputError(
            f"Data must have shape (n, 2), or up to {MAX_DIM} columns, but has shape {data.shape}. "
            "For a batch, use jax.vmap."
        )
    if len(data) < MIN_ROWS:
        raise InputError(f"At least {MIN_ROWS} rows are needed, but there are {len(data)}.")
    if weights is not None and (weights := as_float(weights)).shape != data.shape[:1]:
        raise InputError(f"Give one weight for each of {len(data)} rows, not {weights.shape}.")
    return (_rank_gapped if has_gaps else _rank)(data, weights)


def level_denominator(ranks: Ranks, divisor: str) -> Numbers:
    if divisor == "n":
        return ranks.size
    return ranks.size - (1 if ranks.weights is None else ranks.weights)


def levels(ranks: Ranks, divisor: str = "n-1") -> Numbers:
    """The T_i: for each row, the share of rows that are smaller in both columns."""
    shares = ranks.counts.strict / level_denominator(ranks, divisor)
    return namespace(shares).minimum(shares, 1)


def steps(ranks: Ranks, divisions: Numbers | int, length: int, divisor: str = "n-1") -> Numbers:
    """K_n(k/divisions) for k = 0..length - 1."""
    xp, denominator = namespace(ranks.below), level_denominator(ranks, divisor)
    # Without the slack, rounding would put a level that equals k/divisions on the wrong side.
    slack = 0.5 if ranks.weights is None else 64 * epsilon() * denominator * divisions
    first = xp.ceil((ranks.counts.strict * divisions - slack) / denominator)
    bins = clip(first, 0, divisions).astype(np.int32)
    return sum_into(length, bins, ranks.row_weights).cumsum(axis=-1) / ranks.size


def smoother_coefficients(ranks: Ranks, smoothing: int, divisor: str = "n-1") -> Numbers:
    return pad(steps(ranks, smoothing, smoothing + 1, divisor)[..., 1:], 1, 0)


def share_at_most(values: Numbers, mass: Numbers, t: Numbers) -> Any:
    xp = namespace(values, mass, t)
    order = xp.argsort(values)
    totals = pad(mass[order].cumsum(), 1, 0)
    slack = 4 * math.sqrt(len(values)) * epsilon() if is_float64() else epsilon()
    return totals[xp.searchsorted(values[order], t + slack, side="right")]


_rank = jax.jit(core_settings()(Ranks.of))
_rank_gapped = jax.jit(core_settings()(Ranks.of_gapped))


@jax.jit
@core_settings()
def _tau(ranks: Ranks) -> Array:
    taus = ranks.for_each_pair(lambda pair: pair.tau)
    return jnp.where(
        ranks.usable, taus[0] if ranks.dim == 2 else matrix_of(taus, ranks.dim), jnp.nan
    )


@partial(jax.jit, static_argnums=2)
@core_settings()
def _empirical(ranks: Ranks, t: Array, divisor: str) -> Array:
    value = share_at_most(levels(ranks, divisor), ranks.row_weights, t) / ranks.size
    return jnp.where(ranks.usable & ~jnp.isnan(t), value, jnp.nan)


@partial(jax.jit, static_argnums=(2, 3))
@core_settings()
def _smoothed(ranks: Ranks, t: Array, smoothing: int, divisor: str) -> Array:
    value = bernstein.basis(smoothing, t) @ smoother_coefficients(ranks, smoothing, divisor)
    return jnp.where(ranks.usable & (t >= 0) & (t <= 1), value, jnp.nan)
