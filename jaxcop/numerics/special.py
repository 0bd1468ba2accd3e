"""Special functions whose values and gradients hold over the whole real line.

The values use no `where`, since both of its sides would be computed. Whatever branching a
gradient needs is in a derivative rule.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.numerics.control import fold
from jaxcop.numerics.elementary import expm1, log, log1p, polynomial
from jaxcop.numerics.precision import custom_jvp, epsilon, is_float64, tiny

# Stands for the log of zero in a sum of logs, where an infinity would make gradients NaN.
LOG_ZERO = -1e30
_EXPREL_SLOPE_SERIES = [(k + 1) / math.factorial(k + 2) for k in range(7)]
_LOG1PREL_SLOPE_SERIES = [(-1) ** (k + 1) * (k + 1) / (k + 2) for k in range(7)]
_SINC_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


def negligible_log() -> float:
    """Below this, exp(x) vanishes beside one."""
    return math.log(epsilon()) - 1


@custom_jvp
def at_least(x: Array, floor: float | Array) -> Array:
    """A floor against rounding, with the gradient of x. `maximum` would halve it on the floor."""
    return jnp.maximum(x, floor)


@at_least.defjvp
def _at_least_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = at_least(*primals)
    return value, jnp.broadcast_to(tangents[0], value.shape)


def at_most(x: Array, ceiling: float | Array) -> Array:
    return -at_least(-x, -ceiling)


@custom_jvp
def exprel(x: Array) -> Array:
    """expm1(x)/x. A shift avoids 0/0, since a constant branch would have the wrong gradient."""
    return expm1(x + tiny()) / (x + tiny())


@custom_jvp
def log1prel(x: Array) -> Array:
    """log1p(x)/x, for x > -1."""
    return log1p(x + tiny()) / (x + tiny())


def _ratio_slope(x: Array, numerator: Array, series: list[float]) -> Array:
    """numerator/x, by its series where the numerator has cancelled."""
    small = jnp.abs(x) < (0.005 if is_float64() else 0.1)
    near = polynomial(series, jnp.where(small, x, 0))
    return jnp.where(small, near, numerator / jnp.where(small, 1, x))


exprel.defjvps(lambda dx, y, x: dx * _ratio_slope(x, jnp.exp(x) - y, _EXPREL_SLOPE_SERIES))
log1prel.defjvps(lambda dx, y, x: dx * _ratio_slope(x, 1 / (1 + x) - y, _LOG1PREL_SLOPE_SERIES))


@custom_jvp
def expm1_over(rate: Array, x: Array) -> Array:
    """expm1(rate x)/rate, smooth through rate = 0, with one division for all x."""
    rate = rate + tiny() ** 0.5
    return expm1(rate * x) * (1 / rate)


@custom_jvp
def log1p_over(rate: Array, x: Array) -> Array:
    """log1p(rate x)/rate, the inverse of `expm1_over`; finite even where rate x < -1."""
    rate = rate + tiny() ** 0.5
    return log1p(jnp.maximum(rate * x, epsilon() / 2 - 1)) * (1 / rate)


expm1_over.defjvp(partial(jax.jvp, lambda rate, x: x * exprel(rate * x)))
log1p_over.defjvp(
    partial(jax.jvp, lambda rate, x: x * log1prel(jnp.maximum(rate * x, epsilon() / 2 - 1)))
)


@custom_jvp
def log_exprel(x: Array) -> Array:
    """log(expm1(x)/x), without overflow."""
    return jnp.maximum(x, 0) + log(exprel(-jnp.abs(x)))


@log_exprel.defjvp
def _log_exprel_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    value, slope = jax.jvp(exprel, (jnp.where(x > 0, -x, x),), (jnp.ones_like(x),))
    return log_exprel(x), dx * jnp.where(x > 0, 1 - slope / value, slope / value)


@custom_jvp
def sigmoid(x: Array) -> Array:
    """1/(1 + e^-x), whose derivative keeps its digits at large x, unlike JAX's."""
    return 1 / (1 + jnp.exp(-x))


sigmoid.defjvps(lambda dx, y, x: dx * y * sigmoid(-x))


@custom_jvp
def softplus(x: Array) -> Array:
    """log(1 + e^x)."""
    return jnp.maximum(x, 0) + log1p(jnp.exp(-jnp.abs(x)))


softplus.defjvps(lambda dx, _, x: dx * jnp.exp(-softplus(-x)))


@custom_jvp
def logaddexp(a: Array, b: Array) -> Array:
    return jnp.maximum(a, b) + log1p(jnp.exp(-jnp.abs(a - b)))


logaddexp.defjvps(
    lambda da, _, a, b: da * jnp.exp(-softplus(b - a)),
    lambda db, _, a, b: db * jnp.exp(-softplus(a - b)),
)


@custom_jvp
def log1mexp(x: Array) -> Array:
    """log(1 - e^x), for x < 0."""
    return -log1p(jnp.exp(x) / -expm1(x))


log1mexp.defjvps(lambda dx, _, x: dx * (jnp.exp(x) / expm1(x)))


def log_softplus(x: Array) -> Array:
    """log(log(1 + e^x)), which stays finite where the inner logarithm underflows."""
    floor = negligible_log()
    return log(softplus(jnp.maximum(x, floor))) + jnp.minimum(x - floor, 0)


def log_step(x: Array) -> Array:
    """Zero where x is positive, and minus infinity elsewhere."""
    huge = 1 / tiny()
    return jnp.minimum(jax.lax.stop_gradient(x) * huge - 1e10, 0) * huge


def sinc(x: Array) -> Array:
    """sin(x)/x on [0, pi/2]. As a polynomial it vectorises, which XLA's sine does not."""
    return polynomial(_SINC_SERIES, x * x)


@jax.jit
def log_expm1_over(rate: Array, log_x: Array) -> Array:
    """log(expm1(rate x)/rate), smooth through rate = 0."""
    return log_x + log_exprel(rate * jnp.exp(jnp.minimum(log_x, -math.log(tiny()))))


@jax.jit
def log_log1p_over(rate: Array, log_x: Array) -> Array:
    """log(log1p(rate x)/rate), the inverse of `log_expm1_over`."""
    # Past the cap, log1p(rate x) is a straight line in log x.
    cap = -negligible_log() - log(jnp.maximum(rate, tiny() ** 0.4))
    capped = jnp.minimum(log_x, cap)
    beyond = jnp.maximum(log_x - cap, 0) * math.exp(negligible_log())
    return capped + log(log1prel(at_least(rate * jnp.exp(capped), epsilon() - 1)) + beyond)


def log_sum(log_terms: Array, factors: Array | None = None) -> Array:
    """The log of a sum along the first axis. A factor may be zero, and keeps its gradient there."""
    if factors is None:
        top = fold(jnp.maximum, jax.lax.stop_gradient(log_terms))
        return top + log(fold(jnp.add, jnp.exp(log_terms - top)))
    top = fold(jnp.maximum, jax.lax.stop_gradient(log_terms + log(factors)))
    sizes = jnp.exp(jnp.minimum(log_terms - top, -math.log(tiny())))
    return top + log(fold(jnp.add, factors * sizes))


def log_mean(log_terms: Sequence[Array], weights: Sequence[Array]) -> Array:
    """The log of a weighted sum of a few terms. Any of them, and any weight, may be zero."""
    terms = [jnp.maximum(term, LOG_ZERO) for term in log_terms]
    counted = [jnp.where(w > 0, term, LOG_ZERO) for term, w in zip(terms, weights, strict=True)]
    top = jax.lax.stop_gradient(reduce(jnp.maximum, counted))
    sizes = (jnp.exp(jnp.minimum(term - top, -math.log(tiny()))) for term in terms)
    total = reduce(jnp.add, map(jnp.multiply, weights, sizes))
    return jnp.where(top <= LOG_ZERO, -jnp.inf, top + floored_log(total))


def floored_log(x: Array) -> Array:
    """A log that is finite at zero, where exp of it still has the gradient of x."""
    return log(at_least(x, tiny()))


def times_log(factor: Array, x: Array) -> Array:
    """factor log x, which is zero where both are."""
    return factor * log(jnp.where((factor == 0) & (x == 0), 1, x))
