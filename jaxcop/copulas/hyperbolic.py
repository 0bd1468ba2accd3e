"""The coth and csch families, which Susam's cotangent paper compares with its own."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.tails import lower_tail
from jaxcop.numerics.special import exprel, log_exprel, polynomial
from jaxcop.numerics.unit import Unit, exponential_unwarp, exponential_warp

_SINHC_SERIES = [1 / math.factorial(2 * k + 1) for k in range(9)]
_SINH_ONE = math.sinh(1)


class Coth(Archimedean):
    """phi(t) = coth(theta t) - coth(theta), for theta > 0: tau above 1/3, lower tail 1/2."""

    parameters: ClassVar = {"theta": Range(0, open_low=True)}

    def _log_phi(self, t: Unit) -> Array:
        return -exponential_warp(2 * self.theta, t)

    def _log_scale(self) -> Array:
        return -jnp.log(self.theta) - log_exprel(2 * self.theta)

    def _inverse(self, log_s: Array) -> Unit:
        return exponential_unwarp(2 * self.theta, Unit.from_logit(-log_s))

    def _log_slope(self, t: Unit) -> Array:
        rate = 2 * self.theta
        squared = 2 * (t.log + log_exprel(-rate * t.value))
        return log_exprel(-rate) + rate * t.complement - squared

    def _log_bend(self, t: Unit) -> Array:
        x = -2 * self.theta * t.value
        return jnp.log((1 + jnp.exp(x)) / exprel(x)) - t.log

    def _kendall_gap(self, t: Unit) -> Array:
        rate = -2 * self.theta
        shape = exprel(rate * t.value) * exprel(rate * t.complement) / exprel(rate)
        return t.value * t.complement * shape

    def _lambda_lower(self) -> Array:
        return jnp.full((), 0.5)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())


class Csch(Archimedean):
    """phi(t) = csch(t^theta) - csch(1), for theta > 0: lower tail dependence."""

    parameters: ClassVar = {"theta": Range(0, open_low=True)}

    def _log_phi(self, t: Unit) -> Array:
        y = t.power(self.theta)
        smooth = jnp.cosh((1 + y.value) / 2) * _sinhc(y.complement / 2) / _sinhc(y.value)
        return jnp.log(smooth / _SINH_ONE) - y.logit

    def _inverse(self, log_s: Array) -> Unit:
        share = Unit.from_logit(-log_s - math.log(_SINH_ONE))
        sinh = _SINH_ONE * share.value
        # sinh(1 - y) = (1 - share) factor, by the formula for a difference of two asinh.
        factor = (_SINH_ONE + sinh) / (jnp.sqrt(1 + sinh * sinh) + share.value * math.cosh(1))
        stretch = _sinhc(jnp.arcsinh(share.complement * factor)) / _sinhc(jnp.arcsinh(sinh))
        y = Unit.from_logit(share.logit + jnp.log(_SINH_ONE * stretch / factor))
        return y.power(1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        y = jnp.exp(self.theta * t.log)
        return jnp.log(self.theta * jnp.cosh(y) / _sinhc(y) ** 2) - (1 + self.theta) * t.log

    def _log_bend(self, t: Unit) -> Array:
        y = jnp.exp(self.theta * t.log)
        y_coth = jnp.cosh(y) / _sinhc(y)
        return jnp.log(1 + self.theta * (2 * y_coth - y * y / y_coth - 1)) - t.log

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())


def _sinhc(x: Array) -> Array:
    """sinh(x)/x on [0, 1]."""
    return polynomial(_SINHC_SERIES, x * x)
