"""Of an Archimedean copula: the chance of a rectangle, and of an interval of V given U.

A difference of cdf values loses its digits when the cell is narrow, or lies far from the copula's
mass. There the cell is also short on the scale of the generator, so its mass follows from
derivatives at its corners instead. That estimate is used wherever the difference agrees with it
to within the difference's own rounding error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.special import at_most, log1mexp, log_exprel, logaddexp, negligible_log
from jaxcop.numerics.unit import Span, Unit


class _Corners(NamedTuple):
    """At each corner, the copula's level and the derivatives of the generator's inverse psi."""

    level: Unit
    positive: Array  # whether the level is above zero; elsewhere the other fields are stand-ins
    log_slope: Array  # of -psi'
    log_decay: Array  # of psi''/-psi'


def log_strip(copula: Generated, u: Unit, v: Span) -> Array:
    """log P(V in v | U = u)."""
    log_u = copula._log_phi(u)
    log_v, log_step = _along(v, _log_phi_at_ends(copula, v), log_u)
    reached = jnp.stack([jnp.ones_like(v.from_zero), ~v.from_zero])
    corners = _corners(copula, logaddexp(log_u, log_v), reached)
    value = copula._log_slope(u) + _log_drop(corners, log_step)
    return jnp.where(corners.positive[0], value, -jnp.inf)


def log_box(copula: Generated, u: Span, v: Span) -> Array:
    """log P(U in u, V in v). Along each axis of the corners, the high end comes first."""
    at_u, at_v = _log_phi_at_ends(copula, u), _log_phi_at_ends(copula, v)
    (log_u, step_u), (log_v, step_v) = _along(u, at_u, at_v[0]), _along(v, at_v, at_u[0])
    # The copula is symmetric, so let the second axis be the one with the shorter step.
    swap = v.from_zero | (~u.from_zero & (step_u < step_v))
    log_long, log_short = jnp.where(swap, log_v, log_u), jnp.where(swap, log_u, log_v)
    long_step, short_step = jnp.where(swap, step_v, step_u), jnp.where(swap, step_u, step_v)
    always = jnp.ones_like(swap)
    along_long = jnp.stack([always, ~(u.from_zero | v.from_zero)])
    along_short = jnp.stack([always, ~(u.from_zero & v.from_zero)])
    corners = _corners(
        copula,
        logaddexp(log_long[:, None], log_short[None]),
        along_long[:, None] & along_short[None],
    )

    is_whole = jnp.zeros_like(corners.positive).at[0, 0].set(u.to_one & v.to_one)
    level, positive = _one().where(is_whole, corners.level), corners.positive
    near_one = positive[1, 1] & (level.value[1, 1] > 0.5)
    log_scale = jnp.where(near_one, level.log_complement[1, 1], level.log[0, 0])
    log_terms = jnp.where(near_one, level.log_complement, level.log) - log_scale
    terms = jnp.where(positive, jnp.exp(jnp.where(positive, log_terms, 0)), 0)
    difference = (terms[0, 0] - terms[0, 1] - terms[1, 0] + terms[1, 1]) * jnp.where(
        near_one, -1, 1
    )

    estimate = short_step + _log_mean(*_log_drop(corners, long_step)) - log_scale
    # A generator that is given as a formula in t cannot resolve 1 - t below rounding.
    noise = jnp.exp(-log_scale * near_one) if copula._is_given_by_formula() else 1
    value = _log_of_better(difference, estimate, noise, positive[0, 1])
    return jnp.where(positive[0, 0], log_scale + value, -jnp.inf)


def _log_phi_at_ends(copula: Generated, span: Span) -> Array:
    """At the high end, and at the low end."""
    return copula._log_phi(Unit(*map(jnp.stack, zip(span.high, span.low, strict=True))))


def _along(span: Span, log_phi: Array, other_log_phi: Array) -> tuple[Array, Array]:
    """log phi at the high and the low end, and the log of the step between them."""
    high, low = log_phi
    # phi(1) = 0 has no logarithm, so a value stands for it that vanishes beside all the others.
    vanishing = jnp.minimum(high, other_log_phi) + negligible_log()
    high = jnp.where(span.to_one, vanishing, high)
    return jnp.stack([high, low]), low + log1mexp(at_most(high - low, -(epsilon() ** 2)))


def _one() -> Unit:
    """1, with a finite stand-in for the log of its complement."""
    return Unit(*as_float([1, 0, 0, -1e30]))


def _corners(copula: Generated, log_sums: Array, reached: Array) -> _Corners:
    """`reached` is false at a corner on an edge where a coordinate is zero."""
    if copula._is_given_by_formula():
        least = lax.stop_gradient(copula._log_phi(copula._unit(as_float(1))))
        resolved = log_sums > least
        log_sums = jnp.where(resolved, log_sums, least)
    level, positive = copula._inverse_or_zero(log_sums)
    log_slope = copula._log_slope(level)
    log_decay = copula._log_bend(level) - log_slope
    if copula._is_given_by_formula():
        level = level.where(resolved, _one())
    return _Corners(level, positive & reached, -log_slope, log_decay)


def _log_drop(corners: _Corners, log_step: Array) -> Array:
    """The log of how much -psi' falls along the first axis of the corners."""
    start, end = corners.log_slope
    estimate = log_step + _log_mean(*corners.log_decay)
    log_fall = _log_of_better(start - end, estimate, 1 + jnp.abs(start), corners.positive[1])
    return start + jnp.where(corners.positive[1], log_fall + log_exprel(-jnp.exp(log_fall)), 0)


def _log_mean(log_a: Array, log_b: Array) -> Array:
    """The log of the mean of an exponential curve from a to b."""
    return jnp.where(log_a > log_b, log_a, log_b) + log_exprel(
        jnp.where(log_a > log_b, log_b - log_a, log_a - log_b)
    )


def _log_of_better(
    difference: Array, log_estimate: Array, size: Array | int, usable: Array
) -> Array:
    """The log of an estimate if a difference of terms of this size cannot refute it."""
    error = jnp.abs(jnp.exp(jnp.minimum(log_estimate, 5)) - difference)
    agrees = usable & (error <= 1000 * epsilon() * size)
    # `exprel` is 0/0 at exactly -tiny, so the floor lies a little higher.
    floored = jnp.maximum(difference, 4 * tiny())
    return jnp.where(agrees, log_estimate, log(jnp.where(agrees, 1, floored)))
