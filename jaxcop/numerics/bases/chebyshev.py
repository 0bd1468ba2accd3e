"""Chebyshev series on [-1, 1]."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcop.numerics.arrays import Floats

# `chebyshev_basis` has no gradient at -1 and 1, so a range is mapped onto this share of them.
INSIDE = 0.9999


def chebyshev_basis(x: Array, count: int) -> Array:
    """The first polynomials, along a new last axis. For a few x, this compiles soonest."""
    return jnp.cos(jnp.arccos(x)[..., None] * np.arange(count))


def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """By Clenshaw's recurrence, which is faster for many x."""

    last, before = jnp.zeros_like(x), jnp.zeros_like(x)
    for k in reversed(range(len(coefficients))):
        last, before = (coefficients[k] - before) + 2 * x * last, last
    return last - x * before


def fit_on_grid(values: Floats) -> Floats:
    """The coefficients of the series through values at `chebpts1` along every axis."""
    for count in values.shape:
        inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        values = np.tensordot(values, inverse, (0, 1))
    return values
