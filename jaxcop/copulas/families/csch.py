"""The csch family."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.measures import lower_tail
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.elementary import expm1, log, log1p, polynomial
from jaxcop.numerics.precision import epsilon
from jaxcop.numerics.special import at_least
from jaxcop.numerics.unit import Unit, ordered

_SINHC_SERIES = [1 / math.factorial(2 * k + 1) for k in range(9)]
_SINH_ONE = math.sinh(1)


class Csch(Archimedean):
    """Lower tail dependence.

    phi(t) = csch(t^theta) - csch(1), for theta > 0.

    Source: Susam, "A New Family of Archimedean Copula via Trigonometric Generator Function".

    >>> import jaxcop
    >>> round(float(jaxcop.Csch(2.0).lambda_lower), 4)
    0.7071
    """

    parameters: ClassVar = {"theta": Range(0, open_low=True)}

    def _log_phi(self, t: Unit) -> Array:
        y = t.power(self.theta)
        smooth = jnp.cosh((1 + y.value) / 2) * _sinhc(y.complement / 2) / _sinhc(y.value)
        return log(smooth / _SINH_ONE) - y.logit

    def _inverse(self, log_s: Array) -> Unit:
        share = Unit.from_logit(-log_s - math.log(_SINH_ONE))
        sinh = _SINH_ONE * share.value
        # sinh(1 - y) = (1 - share) factor, by the formula for a difference of two asinh.
        factor = (_SINH_ONE + sinh) / (jnp.sqrt(1 + sinh * sinh) + share.value * math.cosh(1))
        stretch = _sinhc(jnp.arcsinh(share.complement * factor)) / _sinhc(jnp.arcsinh(sinh))
        y = Unit.from_logit(share.logit + log(_SINH_ONE * stretch / factor))
        return y.power(1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        steepness = _steepness(jnp.exp(self.theta * t.log))
        return log(self.theta * steepness) - (1 + self.theta) * t.log

    def _log_bend(self, t: Unit) -> Array:
        return log(self._bend(jnp.exp(self.theta * t.log))) - t.log

    def _bend(self, y: Array) -> Array:
        """t phi''/-phi', at y = t^theta."""
        y_coth = _cosh(y) / _sinhc(y)
        return 1 + self.theta * (2 * y_coth - y * y / y_coth - 1)

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        low, high = ordered(u, v)
        return low.log, high.log

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        """In y = t^theta, for which csch y(C) = csch y(u) + csch y(v) - csch 1."""
        theta, (log_low, log_high) = self.theta, inputs
        spread, low, rest = log_high - log_low, jnp.exp(theta * log_low), -expm1(theta * log_high)
        high, sinh_low = 1 - rest, low * _sinhc(low)
        to_end = _cosh(1 - rest / 2) * rest * _sinhc(rest / 2) / _SINH_ONE
        # sinh y(low)/sinh y(C) - 1.
        growth = jnp.exp(-theta * spread) * _sinhc(low) / _sinhc(high) * to_end
        # sinh(y(low) - y(C))/sinh y(low), by the formula for a difference of two asinh.
        cosh_sum = jnp.sqrt((1 + growth) ** 2 + sinh_low**2) + _cosh(low)
        share = growth * (2 + growth) / ((1 + growth) * cosh_sum)
        sinh_gap = at_least(sinh_low * share, epsilon() ** 0.5)
        drop = share * _sinhc(low) * (jnp.arcsinh(sinh_gap) / sinh_gap)
        level, shortfall = low * (1 - drop), -log1p(-drop) * (1 / theta)
        slopes = _steepness(low) * _steepness(high) / _steepness(level) ** 2
        powers = shortfall - log_low - (1 + theta) * (2 * shortfall + spread)
        return log(slopes * self._bend(level)) + powers

    def _generator_shape(self, t: Array) -> Array:
        return 1 / jnp.sinh(t**self.theta)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())


def _sinhc(x: Array) -> Array:
    """sinh(x)/x on [0, 1]."""
    return polynomial(_SINHC_SERIES, x * x)


def _cosh(x: Array) -> Array:
    return jnp.sqrt(1 + (x * _sinhc(x)) ** 2)


def _steepness(y: Array) -> Array:
    """-y^2 times the derivative of csch at y."""
    return _cosh(y) / _sinhc(y) ** 2
