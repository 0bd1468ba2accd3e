"""Triangles of positive coefficients, in logarithms, for high derivatives of compositions.

The textbook sums for these derivatives alternate, and lose every digit by order 100. Entry
[k, j] is the weight of the outer function's derivative j in the composition's derivative k.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.elementary import log, polynomial
from jaxcop.numerics.precision import as_float, cached_arrays
from jaxcop.numerics.special import LOG_ZERO, floored_log, log_mean, log_sum, logaddexp

FEW_ORDERS = 8


def log_factorials(top: int) -> Floats:
    return np.append(0, np.log(np.arange(1, top + 1)).cumsum())


@cached_arrays
def log_counts(kind: str, top: int) -> Floats:
    """The ways to split k things into j "sets", "cycles" (Stirling's numbers) or "lists"."""
    counts, j = np.zeros((top + 1, top + 1)), np.arange(1, top + 1)
    counts[0, 0] = 1
    for k in range(top):
        places = k + j if kind == "lists" else k if kind == "cycles" else j
        counts[k + 1, 1:] = counts[k, :-1] + places * counts[k, 1:]
    return np.where(counts > 0, np.log(np.maximum(counts, 1)), LOG_ZERO)


def log_power_table(alpha: Array, top: int) -> Array:
    """s^k |D^k f(s^alpha)| is the sum over j of B[k, j] x^j |f^(j)(x)|, at x = s^alpha.

    Below the diagonal every B has the factor 1 - alpha. It is left out here, since it may be zero.
    """
    j = np.arange(top + 1)

    def next_row(row: Array, k: Array) -> tuple[Array, Array]:
        stays = jnp.where(j < k, k - alpha * j, jnp.maximum(k, 1))
        rises = log(alpha) + jnp.append(LOG_ZERO, row[:-1])
        following = logaddexp(row + log(stays), rises)
        return jnp.where((j == 0) | (j > k + 1), LOG_ZERO, following), row

    return lax.scan(next_row, as_float(np.where(j == 0, 0, LOG_ZERO)), as_float(j))[1]


def log_power_derivative(alpha: Array, log_s: Array, orders: Numbers, log_outer: Array) -> Array:
    """log |D^k f(s^alpha)| at these orders, from log |f^(j)| for j from `first_orders`."""
    top = len(log_outer)
    j = first_orders(top, log_s, orders)
    terms = rows(log_power_table(alpha, top), orders, j) + j * alpha * log_s + log_outer
    return log_sum(terms, jnp.where(j < orders, 1 - alpha, 1)) - orders * log_s


def log_stretched_exponential_derivative(
    alpha: Array, log_s: Array, orders: Numbers, top: int
) -> Array:
    """log |D^k exp(-s^alpha)|, by Horner's rule. Up to `FEW_ORDERS`, no float64 overflows."""
    j, log_x = first_orders(top, log_s, orders), alpha * log_s
    table, x = rows(log_power_table(alpha, top), orders, j), jnp.exp(log_x)
    lower = polynomial(jnp.where(j < orders, jnp.exp(table), 0), x)
    terms: Any = [log_x + floored_log(lower), orders * (log(alpha) + log_x)]
    return log_mean(terms, [(1 - alpha) * (orders > 1), jnp.ones(())]) - orders * log_s - x


def first_orders(top: int, *arrays: Numbers) -> Numbers:
    """1 to `top`, along a new first axis of the arrays' common shape."""
    return np.arange(1, top + 1).reshape(-1, *[1] * max(map(np.ndim, arrays)))


def rows(table: Numbers, orders: Numbers, j: Numbers) -> Array:
    """table[orders, j], where j is from `first_orders`."""
    chosen = jnp.moveaxis(as_float(table)[orders, 1:], -1, 0)
    return chosen.reshape(len(chosen), *[1] * (j.ndim - chosen.ndim), *chosen.shape[1:])
