"""The gamma and beta distributions, accurate in both tails and differentiable in their shapes.

JAX's own have no logarithms of their tails, and `betainc` has no gradient in its shapes. Here the
continued fractions run backward from a depth that is set beforehand. A test of their values would
stop too soon for the derivatives, since at a whole shape a fraction ends but its derivative does
not.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln

from jaxcop.numerics.elementary import log, log1p, polynomial
from jaxcop.numerics.precision import custom_jvp, tiny
from jaxcop.numerics.special import at_most
from jaxcop.numerics.unit import Unit

_STEPS_IN_A_ROUND, _MOST_STEPS = 4, 200_000
# Stirling's series, in 1/x^2. From this x on, it has all the digits.
_STIRLING, _STIRLING_FROM = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188), 15.0


def gamma_level(a: Array, x: Array) -> Unit:
    """The regularised incomplete gamma function, at x > 0."""
    a, x = jnp.broadcast_arrays(a, x)
    log_tail = a * log(x) - x - gammaln(a) + _log_gamma_fraction(a, x)
    return _from_tail(log_tail, _is_in_lower_part(a, x))


def beta_level(a: Array, b: Array, x: Unit) -> Unit:
    """The regularised incomplete beta function."""
    is_lower = x.value * (a + b + 2) < a + 1
    a, b, x = jnp.where(is_lower, a, b), jnp.where(is_lower, b, a), x.where(is_lower, x.flipped())
    front = a * x.log + b * x.log_complement - log_beta(a, b) - log(a)
    return _from_tail(front + _log_beta_fraction(a, b, x.value), is_lower)


def log_beta(a: Array, b: Array) -> Array:
    """It keeps its digits where one argument is far the larger, and log gammas would cancel."""
    small, large = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    is_far = large >= _STIRLING_FROM
    x = jnp.where(is_far, large, _STIRLING_FROM)
    series = [polynomial(_STIRLING, 1 / (y * y)) / y for y in (x + small, x)]
    rise = (x - 0.5) * log1p(small / x) + small * (log(x + small) - 1) + series[0] - series[1]
    return gammaln(small) - jnp.where(is_far, rise, gammaln(a + b) - gammaln(large))


def _from_tail(log_tail: Array, is_lower: Array) -> Unit:
    tail = Unit.from_log(at_most(log_tail, -tiny()))
    return tail.where(is_lower, tail.flipped())


def _in_forward_mode(function: Callable[..., Any]) -> Callable[..., Any]:
    """Reverse mode cannot pass through a loop of unknown length. This elementwise function of
    arrays of one shape takes its slopes in forward mode instead, to any order.
    """

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [k for k, one in enumerate(tangents) if not isinstance(one, SymbolicZero)]

        def with_slopes(*at: Array) -> Any:
            def of_moving(*some: Array) -> Any:
                return function(
                    *(dict(enumerate(at)) | dict(zip(moving, some, strict=True))).values()
                )

            def along(direction: Array) -> Any:
                steps = [jnp.full_like(at[0], step) for step in direction]
                return jax.jvp(of_moving, [at[k] for k in moving], steps)

            return jax.vmap(along, out_axes=(None, -1))(jnp.eye(len(moving)))

        def change(slopes: Array) -> Array:
            # A higher derivative has an axis for each order, after those of the elements.
            spread = (..., *[None] * (slopes.ndim - 1 - primals[0].ndim))
            return jnp.asarray(
                sum(slopes[..., j] * tangents[k][spread] for j, k in enumerate(moving))
            )

        value, slopes = _in_forward_mode(with_slopes)(*primals)
        return value, jax.tree.map(change, slopes)

    wrapped = custom_jvp(function)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _backward(step: Callable[[Array, Array], Array], depths: Array, last: Array) -> Array:
    """Apply step(n, value) for n from the greatest of the depths down to 1."""
    depth = jnp.minimum(jnp.nan_to_num(lax.stop_gradient(depths)).max(initial=0), _MOST_STEPS)
    rounds = (depth / _STEPS_IN_A_ROUND).astype(np.int32) + 1

    def one_round(done: Array, value: Array) -> Array:
        top = ((rounds - done) * _STEPS_IN_A_ROUND).astype(value.dtype)
        for k in range(_STEPS_IN_A_ROUND):
            value = step(top - k, value)
        return value

    return lax.fori_loop(np.int32(0), rounds, one_round, last)


def _is_in_lower_part(a: Array, x: Array) -> Array:
    return x < jnp.maximum(a + 1, 2.5)


@_in_forward_mode
def _log_gamma_fraction(a: Array, x: Array) -> Array:
    """Below the bulk it is the power series, and above it Legendre's continued fraction."""
    is_lower = _is_in_lower_part(a, x)

    def step(n: Array, rest: Array) -> Array:
        above = jnp.where(is_lower, x * rest, n * (a - n))
        return jnp.where(is_lower, 1, x - a + 2 * n - 1) + above / jnp.where(is_lower, a + n, rest)

    depths = 36 + jnp.minimum(9 * jnp.sqrt(a), 38 / abs(log(x / a)))
    fraction = _backward(step, depths, jnp.where(is_lower, 1, x + 2 * depths))
    return log(jnp.where(is_lower, fraction / a, 1 / fraction))


@_in_forward_mode
def _log_beta_fraction(a: Array, b: Array, x: Array) -> Array:
    def step(n: Array, rest: Array) -> Array:
        top = a + 2 * n
        even = n * (b - n) * x / ((top - 1) * top * rest)
        return 1 - (a + (n - 1)) * (a + b + (n - 1)) * x / (
            (a + (2 * n - 2)) * (top - 1) * (1 + even)
        )

    small, large = jnp.minimum(a, b), jnp.maximum(a, b)
    depths = jnp.minimum(12 + 7 * jnp.sqrt(large), 20 + 80 / (small + 1) + 5 * jnp.sqrt(small))
    return -log(_backward(step, depths, jnp.ones_like(x)))
