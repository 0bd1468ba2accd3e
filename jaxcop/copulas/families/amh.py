"""The Ali-Mikhail-Haq family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.families.discrete_frailty import DiscreteFrailty
from jaxcop.copulas.multivariate.triangles import (
    log_counts,
    log_factorials,
)
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.special import floored_log, log1prel, log_expm1_over, log_log1p_over
from jaxcop.numerics.unit import Unit


class AMH(DiscreteFrailty):
    """Ali, Mikhail and Haq's family: weak dependence of either sign.

    phi(t) = log((1 - theta (1 - t))/t), for -1 <= theta <= 1. At theta = 1 it is the limit,
    whose generator is (1 - t)/t.

    Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 3.

    >>> import jaxcop
    >>> round(float(jaxcop.AMH(1.0).tau), 4)
    0.3333
    """

    parameters: ClassVar = {"theta": Range(-1, 1)}
    _has_negative_tau = _can_nest = True

    def _log_phi(self, t: Unit) -> Array:
        return log_log1p_over(1 - self.theta, -t.logit)

    def _log_scale(self) -> Array:
        return log1p(-jnp.where(self.theta < 1, self.theta, 0))

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_logit(-log_expm1_over(1 - self.theta, log_s))

    def _blend(self, t: Unit) -> Array:
        return (1 - self.theta) * t.complement + t.value

    def _log_slope(self, t: Unit) -> Array:
        return -t.log - log(self._blend(t))

    def _log_bend(self, t: Unit) -> Array:
        numerator = (1 - self.theta) * t.complement + (1 + self.theta) * t.value
        return log(numerator / self._blend(t)) - t.log

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        theta, (u, v) = self.theta, inputs
        # 1 - theta (1 - u)(1 - v). Each sign of theta has a numerator whose terms do not cancel.
        base = 1 - theta + theta * (u.value + v.value * u.complement)
        positive = (1 - theta) / base + 2 * theta * (u.value / base) * (v.value / base)
        negative = (1 + theta) * (2 - base) - 2 * theta * (u.complement + v.complement)
        return log(jnp.where(theta < 0, negative / jnp.maximum(base, 1) ** 2, positive) / base)

    def _kendall_gap(self, t: Unit) -> Array:
        return t.complement * self._blend(t) * log1prel((1 - self.theta) * t.complement / t.value)

    def _lambda_lower(self) -> Array:
        return jnp.where(self.theta == 1, 0.5, 0.0)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())

    @classmethod
    def _known_ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(0, 1)}

    def _log_rate(self) -> Array:
        return floored_log(1 - self.theta)

    def _log_moments(self, log_s: Array, j: Numbers) -> tuple[Array, None]:
        t = self._inverse(log_s)
        log_odds = floored_log(self.theta) + t.log - self._log_rate()
        first = t.log + log(self._blend(t)) - self._log_rate()
        return first + log_factorials(len(j))[j] + (j - 1) * log_odds, None

    def _log_lift(self, parent: "AMH", t: Unit, k: Numbers, j: Numbers) -> Array:
        """The parent's z is a ratio of two linear functions of this one's."""
        scale = t.log - self._log_rate() - log(parent._blend(t))
        log_odds = floored_log(self.theta - parent.theta) + scale
        log_growth = parent._log_rate() + log(self._blend(t)) - t.log + scale
        return log_counts("lists", len(k) - 1)[k, j] + (k - j) * log_odds + j * log_growth
