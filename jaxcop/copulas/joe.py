"""The Joe family."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.tails import upper_tail
from jaxcop.numerics.special import expm1, log1prel
from jaxcop.numerics.unit import Unit


class Joe(Archimedean):
    """phi(t) = -log(1 - (1 - t)^theta), for theta >= 1: strong upper tail dependence."""

    parameters: ClassVar = {"theta": Range(1)}

    def _log_phi(self, t: Unit) -> Array:
        return dual_power(t, self.theta).log_log

    def _inverse(self, log_s: Array) -> Unit:
        return dual_power(Unit.from_log_log(log_s), 1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        return jnp.log(self.theta) + (self.theta - 1) * t.log_complement - inner.log

    def _log_bend(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        return jnp.log(self.theta - 1 + inner.complement) - t.log_complement - inner.log

    def _kendall_gap(self, t: Unit) -> Array:
        log_power = self.theta * t.log_complement
        return t.complement * log1prel(jnp.exp(log_power) / -expm1(log_power)) / self.theta

    def _tau(self) -> Array:
        """1 - (2/theta) times the slope of digamma between 2 and 1 + 2/theta.

        The slope is summed directly, since the usual closed form is 0/0 at theta = 2.
        """
        k = np.arange(14.0)
        start = 1 + 2 / self.theta
        a, b = 1 / (start + 14), 1 / 16
        tail = b * log1prel(b * (start - 2)) + a * b * (
            1 / 2
            + (a + b) / 12
            - (a + b) * (a**2 + b**2) / 120
            + (a + b) * (a**4 + (a * b) ** 2 + b**4) / 252
        )
        return 1 - 2 / self.theta * (jnp.sum(1 / ((start + k) * (2 + k))) + tail)

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta)


def dual_power(t: Unit, exponent: Array) -> Unit:
    """1 - (1 - t)^exponent."""
    return t.flipped().power(exponent).flipped()
