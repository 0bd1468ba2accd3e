"""The Ali-Mikhail-Haq family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.special import log1prel, log_expm1_over, log_log1p_over
from jaxcop.numerics.unit import Unit


class AMH(Archimedean):
    """phi(t) = log((1 - theta (1 - t))/t), for -1 <= theta <= 1: weak dependence of either sign.

    At theta = 1 it is the limit, whose generator is (1 - t)/t.
    """

    parameters: ClassVar = {"theta": Range(-1, 1)}

    def _log_phi(self, t: Unit) -> Array:
        return log_log1p_over(1 - self.theta, -t.logit)

    def _log_scale(self) -> Array:
        return jnp.log1p(-jnp.where(self.theta < 1, self.theta, 0))

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_logit(-log_expm1_over(1 - self.theta, log_s))

    def _blend(self, t: Unit) -> Array:
        return (1 - self.theta) * t.complement + t.value

    def _log_slope(self, t: Unit) -> Array:
        return -t.log - jnp.log(self._blend(t))

    def _log_bend(self, t: Unit) -> Array:
        numerator = (1 - self.theta) * t.complement + (1 + self.theta) * t.value
        return jnp.log(numerator / self._blend(t)) - t.log

    def _kendall_gap(self, t: Unit) -> Array:
        return t.complement * self._blend(t) * log1prel((1 - self.theta) * t.complement / t.value)

    def _lambda_lower(self) -> Array:
        return jnp.where(self.theta == 1, 0.5, 0.0)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())
