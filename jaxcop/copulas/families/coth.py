"""The coth family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.multivariate.triangles import (
    log_factorials,
)
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import expm1, log
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.special import expm1_over, exprel, log_exprel, softplus
from jaxcop.numerics.unit import Unit, exponential_unwarp, exponential_warp, ordered


class Coth(Archimedean):
    """Tau above 1/3, and a lower tail coefficient that is always 1/2.

    phi(t) = coth(theta t) - coth(theta), for theta > 0.

    Source: Susam, "A New Family of Archimedean Copula via Trigonometric Generator Function".

    >>> import jaxcop
    >>> round(float(jaxcop.Coth(2.0).tau), 4)
    0.4627
    """

    parameters: ClassVar = {"theta": Range(0, open_low=True)}

    def _log_phi(self, t: Unit) -> Array:
        return -exponential_warp(2 * self.theta, t)

    def _log_scale(self) -> Array:
        return -log(self.theta) - log_exprel(2 * self.theta)

    def _inverse(self, log_s: Array) -> Unit:
        return exponential_unwarp(2 * self.theta, Unit.from_logit(-log_s))

    def _log_slope(self, t: Unit) -> Array:
        rate = 2 * self.theta
        squared = 2 * (t.log + log_exprel(-rate * t.value))
        return log_exprel(-rate) + rate * t.complement - squared

    def _log_bend(self, t: Unit) -> Array:
        x = -2 * self.theta * t.value
        return log((1 + jnp.exp(x)) / exprel(x)) - t.log

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Unit, Unit]:
        return ordered(u, v)

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        """In g(t) = coth(theta t) - 1, for which g(C) = g(u) + g(v) - g(1)."""
        rate, (low, high) = 2 * self.theta, inputs
        # g(t) + 2, which is also g(t) exp(rate t).
        at_low, at_high, at_one = (-2 / expm1(-rate * t) for t in (low.value, high.value, 1.0))
        spread = rate * (high.value - low.value)
        others = jnp.exp(-spread) * at_high - jnp.exp(-rate * low.complement) * at_one
        growth = 1 + others / at_low
        level = (at_low - 2) * growth
        ratio = at_high / ((level + 2) * growth)
        return log(rate * ((level + 1) * ratio) * ratio) - spread

    def _kendall_gap(self, t: Unit) -> Array:
        rate = -2 * self.theta
        return expm1_over(rate, t.value) * expm1_over(rate, t.complement) / exprel(rate)

    def _lambda_lower(self) -> Array:
        return jnp.full((), 0.5)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        t, log_factorial = self._inverse(log_s), as_float(log_factorials(top))[orders]
        shrinkage = log_exprel(-2 * self.theta * orders * t.value)
        return log_factorial - orders * softplus(log_s) + t.log + shrinkage
