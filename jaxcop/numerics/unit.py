"""Numbers in the unit interval that keep their digits at both ends."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop.numerics.elementary import expm1, log, log1p
from jaxcop.numerics.special import (
    log1mexp,
    log1prel,
    log_exprel,
    logaddexp,
    negligible_log,
    sigmoid,
    softplus,
)


class Unit(NamedTuple):
    """t, 1 - t and their logarithms. The compiler drops whichever a formula does not use."""

    value: Array
    complement: Array
    log: Array
    log_complement: Array

    @staticmethod
    def inside(t: ArrayLike) -> "Unit":
        """From 0 < t < 1."""
        t = jnp.asarray(t)
        return Unit(t, 1 - t, log(t), log1p(-t))

    @staticmethod
    def of_both(t: Array, complement: Array) -> "Unit":
        """From 0 < t < 1 and 1 - t, of which the smaller has the digits."""
        small = t < 0.5
        lesser = Unit.inside(jnp.where(small, t, complement))
        return lesser.where(small, lesser.flipped())

    @staticmethod
    def of(t: Array, edge_depth: float) -> "Unit":
        """From 0 <= t <= 1; the ends move inward by exp(-edge_depth)."""
        at_zero, at_one = t <= 0, t >= 1
        edge = Unit.from_log(jnp.asarray(-edge_depth, t.dtype))
        inner = Unit.inside(jnp.where(at_zero | at_one, 0.5, t))
        return edge.where(at_zero, edge.flipped().where(at_one, inner))

    @staticmethod
    @jax.jit
    def from_log(log_t: Array) -> "Unit":
        return Unit(jnp.exp(log_t), -expm1(log_t), log_t, log1mexp(log_t))

    @staticmethod
    @jax.jit
    def from_logit(x: Array) -> "Unit":
        return Unit(sigmoid(x), sigmoid(-x), -softplus(-x), -softplus(x))

    @staticmethod
    def from_log_log(x: Array) -> "Unit":
        """From x = log(-log t)."""
        return _from_log_near_one(-jnp.exp(x), x)

    @property
    def logit(self) -> Array:
        return self.log - self.log_complement

    @property
    def log_log(self) -> Array:
        """log(-log t), which equals log(1 - t) once t rounds to one."""
        floor = negligible_log()
        resolved = log(jnp.maximum(-self.log, math.exp(floor)))
        return resolved + jnp.minimum(self.log_complement - floor, 0)

    @property
    def logit_tangent(self) -> "Unit":
        """The derivative of each field in the logit of t."""
        spread = self.value * self.complement
        return Unit(spread, -spread, self.complement, -self.value)

    def at(self, index: Any) -> "Unit":
        return Unit(*(field[index] for field in self))

    def flipped(self) -> "Unit":
        """1 - t."""
        return Unit(self.complement, self.value, self.log_complement, self.log)

    def power(self, exponent: Array) -> "Unit":
        return _from_log_near_one(exponent * self.log, log(exponent) + self.log_log)

    def where(self, condition: Array, other: "Unit") -> "Unit":
        return Unit(*(jnp.where(condition, a, b) for a, b in zip(self, other, strict=True)))


class Span(NamedTuple):
    """An interval inside [0, 1]. An end at 0 or 1 is marked, and holds a stand-in from inside."""

    low: Unit
    high: Unit
    from_zero: Array
    to_one: Array

    @staticmethod
    def of(
        low: Array, high: Array, low_rest: Array | None = None, high_rest: Array | None = None
    ) -> "Span":
        """The rests are 1 - low and 1 - high, where they are known more precisely."""
        low_rest = 1 - low if low_rest is None else low_rest
        high_rest = 1 - high if high_rest is None else high_rest
        from_zero, to_one = low <= 0, high_rest <= 0
        low_end = jnp.where(from_zero, high / 3, low), jnp.where(from_zero, 1 - high / 3, low_rest)
        high_end = (
            jnp.where(to_one, 1 - low_rest / 3, high),
            jnp.where(to_one, low_rest / 3, high_rest),
        )
        return Span(Unit.of_both(*low_end), Unit.of_both(*high_end), from_zero, to_one)

    @staticmethod
    def up_to(high: Unit) -> "Span":
        return Span.of(jnp.zeros_like(high.value), high.value, high_rest=high.complement)

    def at(self, index: Any) -> "Span":
        return jax.tree.map(lambda field: field[index], self)

    def flipped(self) -> "Span":
        return Span(self.high.flipped(), self.low.flipped(), self.to_one, self.from_zero)


@jax.jit
def _from_log_near_one(log_t: Array, log_log: Array) -> Unit:
    floor = negligible_log()
    resolved = log1mexp(jnp.minimum(log_t, -math.exp(floor)))
    log_complement = resolved + jnp.minimum(log_log - floor, 0)
    return Unit(jnp.exp(log_t), -expm1(log_t), log_t, log_complement)


def ordered(u: Unit, v: Unit) -> tuple[Unit, Unit]:
    """The smaller and the larger of two."""
    u_smaller = u.log < v.log
    return u.where(u_smaller, v), v.where(u_smaller, u)


def exponential_warp(rate: Array, t: Unit) -> Array:
    """The logit of expm1(rate t)/expm1(rate)."""
    return t.logit + log_exprel(rate * t.value) - log_exprel(rate * t.complement) - rate * t.value


def exponential_unwarp(rate: Array, warped: Unit) -> Unit:
    """The t whose `exponential_warp` is the logit of `warped`."""
    return Unit.from_logit(_log_unwarped(rate, warped) - _log_unwarped(-rate, warped.flipped()))


@jax.jit
def _log_unwarped(rate: Array, warped: Unit) -> Array:
    """log t, where t = log1p(warped expm1(rate))/rate."""
    log_linear = warped.log + log_exprel(rate)
    small = jnp.abs(rate) * jnp.exp(log_linear) < 0.5
    near = log1prel(rate * jnp.exp(jnp.where(small, log_linear, -50)))
    far = logaddexp(warped.log_complement, warped.log + rate) / jnp.where(small, 1, rate)
    return jnp.where(small, log_linear, 0) + log(jnp.where(small, near, far))


def alike(*values: Any) -> Any:
    """Units and spans, broadcast to one shape."""
    leaves, structure = jax.tree.flatten(values)
    return jax.tree.unflatten(structure, jnp.broadcast_arrays(*leaves))
