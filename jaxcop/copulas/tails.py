"""Tail coefficients from the way a generator behaves at its ends."""

import jax.numpy as jnp
from jax import Array


def lower_tail(index: Array) -> Array:
    """For phi(t) that grows like t^-index at zero."""
    # Below this index the coefficient underflows, while its gradient would overflow.
    dependent = index > 5e-4
    return jnp.where(dependent, 2.0 ** (-1 / jnp.where(dependent, index, 1)), 0)


def upper_tail(index: Array) -> Array:
    """For phi(t) that vanishes like (1 - t)^index at one."""
    return 2 - 2.0 ** (1 / index)
