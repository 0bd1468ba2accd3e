"""The Clayton family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.tails import lower_tail
from jaxcop.numerics.precision import epsilon
from jaxcop.numerics.special import (
    at_least,
    expm1_over,
    exprel,
    log1p_over,
    log_expm1_over,
    log_log1p_over,
    log_step,
)
from jaxcop.numerics.unit import Unit


class Clayton(Archimedean):
    """phi(t) = (t^-theta - 1)/theta, for theta >= -1: lower tail dependence when theta > 0.

    Zero is independence. Below it, the density is zero near the origin.
    """

    parameters: ClassVar = {"theta": Range(-1)}

    def _log_phi(self, t: Unit) -> Array:
        return log_expm1_over(self.theta, t.log_log)

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_log_log(log_log1p_over(self.theta, log_s))

    def _log_slope(self, t: Unit) -> Array:
        return -(1 + self.theta) * t.log

    def _log_bend(self, t: Unit) -> Array:
        return jnp.log1p(self.theta) - t.log

    def _log_phi_at_zero(self) -> Array:
        negative = self.theta < 0
        return jnp.where(negative, -jnp.log(jnp.where(negative, -self.theta, 1)), jnp.inf)

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        """-log of the larger coordinate, and the log of its ratio to the smaller."""
        u_larger = u.log > v.log
        return -jnp.where(u_larger, u.log, v.log), jnp.where(u_larger, 1, -1) * (u.log - v.log)

    def _shortfall(self, depth: Array, spread: Array) -> tuple[Array, Array]:
        """log(min(u, v)/C), and a margin that is positive where C is."""
        linear = jnp.exp(-self.theta * spread) * expm1_over(-self.theta, depth)
        return log1p_over(self.theta, linear), 1 + self.theta * linear

    def _cdf(self, u: Unit, v: Unit) -> Array:
        shortfall, margin = self._shortfall(*self._density_inputs(u, v))
        smaller = jnp.where(u.log > v.log, v.value, u.value)
        return smaller * jnp.exp(log_step(margin) - shortfall)

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        depth, spread = inputs
        shortfall, margin = self._shortfall(depth, spread)
        continuous = self.theta > -1
        scale = jnp.where(continuous, jnp.log1p(jnp.where(continuous, self.theta, 0)), -jnp.inf)
        powers = depth - self.theta * spread - (2 * self.theta + 1) * shortfall
        return powers + scale + log_step(margin)

    def _log_phi_of_quantile(self, u: Unit, p: Unit) -> Array:
        depth = -p.log / at_least(1 + self.theta, epsilon())
        return jnp.log(depth * exprel(self.theta * depth)) - self.theta * u.log

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return self._inverse(self._log_phi_of_quantile(u, p))

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        return first, self._conditional_quantile(first, second)

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        return first.value, -self._log_phi_of_quantile(first, second)

    def _kendall_gap(self, t: Unit) -> Array:
        return -t.value * t.log * exprel(self.theta * t.log)

    def _kendall_pdf(self, t: Unit) -> Array:
        return -(1 + self.theta) * t.log * exprel(self.theta * t.log)

    def _singular_mass(self) -> Array:
        return jnp.where(self.theta == -1, 1.0, 0.0)

    def _tau(self) -> Array:
        return self.theta / (self.theta + 2)

    @classmethod
    def _theta_for_tau(cls, tau: Array) -> Array:
        return 2 * tau / (1 - tau)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())
