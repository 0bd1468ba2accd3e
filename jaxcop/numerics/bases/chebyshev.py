"""Chebyshev series on [-1, 1]."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxcop.numerics.arrays import Floats, repays_unrolling

# `chebyshev_basis` has no gradient at -1 and 1, so a range is mapped onto this share of them.
INSIDE = 0.9999


def chebyshev_basis(x: Array, count: int) -> Array:
    """The first polynomials, along a new last axis. For a few x, this compiles soonest."""
    return jnp.cos(jnp.arccos(x)[..., None] * np.arange(count))


def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """By Clenshaw's recurrence, which is faster for many x."""

    def step(carry: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return ((coefficient - carry[1]) + 2 * x * carry[0], carry[0]), None

    zero, unroll = jnp.zeros_like(x), repays_unrolling(x) or 4
    last, before = lax.scan(step, (zero, zero), coefficients, reverse=True, unroll=unroll)[0]
    return last - x * before


def fit_on_grid(values: Floats) -> Floats:
    """The coefficients of the series through values at `chebpts1` along every axis."""
    for count in values.shape:
        inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        values = np.tensordot(values, inverse, (0, 1))
    return values
