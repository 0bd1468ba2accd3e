"""The BB7 family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.measures import lower_tail, upper_tail
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.joe import (
    Joe,
    dual_power,
    dual_power_depth,
    from_dual_power,
    rough_theta,
)
from jaxcop.copulas.hints import Hints, RankedPoints
from jaxcop.copulas.multivariate.triangles import (
    first_orders,
    log_counts,
    rows,
)
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.elementary import log
from jaxcop.numerics.special import exprel, log1prel, log_log1p_over, log_sum
from jaxcop.numerics.unit import Unit


class _Hints(Hints):
    kendall_degree = 60

    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        """Each tail as strong as it would be alone, at a somewhat lower tau."""
        tau = clip(points.rough_tau, 0.05, 1)
        share = tau * (0.55 + 0.4 * tau)
        return [rough_theta(share), 2 * share / (1 - share)]


class BB7(Archimedean):
    """Both tails: theta alone sets the upper one, and delta alone the lower one.

    phi(t) = (1 - (1 - t)^theta)^-delta - 1, for theta >= 1 and delta > 0.

    Source: Joe, "Dependence Modeling with Copulas", section 4.23.

    >>> import jaxcop
    >>> round(float(jaxcop.BB7(2.0, 1.0).lambda_lower), 4)
    0.5
    """

    parameters: ClassVar = {"theta": Range(1), "delta": Range(0, open_low=True)}
    _hints = _Hints()

    @property
    def _outer(self) -> Clayton:
        return Clayton._unchecked(self.params[1:])

    def _log_phi(self, t: Unit) -> Array:
        return self._outer._log_phi(dual_power(t, self.theta))

    def _log_scale(self) -> Array:
        return log(self.delta)

    def _inverse(self, log_s: Array) -> Unit:
        return dual_power(self._outer._inverse(log_s), 1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        outer = self._outer._log_slope(dual_power(t, self.theta))
        return outer + log(self.theta) + (self.theta - 1) * t.log_complement

    def _log_bend(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        blend = (self.delta + 1) * self.theta * inner.complement + (self.theta - 1) * inner.value
        return log(blend) - inner.log - t.log_complement

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return Joe._unchecked(None)._density_inputs(u, v)

    def _terms(self, log_rest: Array, spread: Array) -> tuple[Array, ...]:
        """Clayton's copula K is taken at x = -log(1 - (1 - u)^theta) and the like y, where x >= y.

        These are (1 - u)^theta, which may underflow, and in units of it x, y, -log K - x and 1 - K.
        """
        theta, delta, unit = self.theta, self.delta, jnp.exp(self.theta * log_rest)
        x = dual_power_depth(theta * log_rest)
        y = dual_power_depth(theta * (log_rest - spread)) * jnp.exp(-theta * spread)
        linear = jnp.exp(-delta * unit * (x - y)) * y * exprel(-delta * unit * y)
        shortfall = linear * log1prel(delta * unit * linear)
        return unit, x, y, shortfall, (x + shortfall) * exprel(-unit * (x + shortfall))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        log_rest, spread = self._density_inputs(u, v)
        unit, x, _, shortfall, rest = self._terms(log_rest, spread)
        return from_dual_power(self.theta, jnp.exp(-unit * (x + shortfall)), log_rest, rest - 1)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        theta, delta, (log_rest, spread) = self.theta, self.delta, self._density_inputs(u, v)
        unit, x, y, shortfall, rest = self._terms(log_rest, spread)
        extra = jnp.where(u.log < v.log, 0, (delta + 1) * unit * (x - y) + (theta - 1) * spread)
        return jnp.exp((1 / theta - 1) * log(rest) - (delta + 1) * unit * shortfall - extra)

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        theta, delta, (log_rest, spread) = self.theta, self.delta, inputs
        unit, x, y, shortfall, rest = self._terms(log_rest, spread)
        bend = log(theta - 1 + (theta * delta + 1) * unit * rest)
        clayton = unit * (x + shortfall - (delta + 1) * (2 * shortfall + x - y))
        return (1 / theta - 2) * log(rest) + clayton + bend - log_rest - (theta - 1) * spread

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        """psi is Joe's at x = log1p(delta s)/delta."""
        log_x, j = log_log1p_over(self.delta, log_s), first_orders(top, log_s, orders)
        inner = Joe._unchecked(self.params[:1])._log_derivative(log_x, j, top)
        terms = rows(log_counts("cycles", top), orders, j) + (orders - j) * log(self.delta)
        return log_sum(terms + inner) - orders * self.delta * jnp.exp(log_x)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.delta)

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta)
