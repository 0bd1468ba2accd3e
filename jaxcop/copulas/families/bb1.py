"""The BB1 family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.measures import lower_tail, upper_tail
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.outer_power import OuterPower
from jaxcop.copulas.hints import Hints, RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.elementary import expm1, log, log1p
from jaxcop.numerics.unit import Unit


class _Hints(Hints):
    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        """1/(1 - tau) is delta (1 + theta/2), and each factor gets half of it."""
        delta = (1 - clip(points.rough_tau, 0.05, 1)) ** -0.5
        return [2 * (delta - 1), delta]


class BB1(OuterPower):
    """Both tails. It is Clayton's family at delta = 1, and tends to Gumbel's as theta falls.

    phi(t) = (t^-theta - 1)^delta, for theta > 0 and delta >= 1.

    Source: Joe, "Dependence Modeling with Copulas", section 4.17.

    >>> import jaxcop
    >>> round(float(jaxcop.BB1(2.0, 2.0).tau), 4)
    0.75
    """

    parameters: ClassVar = {"theta": Range(0, open_low=True), "delta": Range(1)}
    _hints = _Hints()
    _inner_family = Clayton

    def _log_scale(self) -> Array:
        return self.delta * log(self.theta)

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return Clayton._unchecked(None)._density_inputs(u, v)

    def _terms(self, shallow: Array, spread: Array) -> tuple[Array, Array, Array]:
        """1 - min(u, v)^theta; and the logs of the smaller of u^-theta - 1 and v^-theta - 1, and of
        C^-theta - 1, each over the larger.
        """
        rest = -expm1(-self.theta * (shallow + spread))
        log_ratio = log(-expm1(-self.theta * shallow) / rest) - self.theta * spread
        return rest, log_ratio, log1p(jnp.exp(self.delta * log_ratio)) * (1 / self.delta)

    def _cdf(self, u: Unit, v: Unit) -> Array:
        rest, _, stretch = self._terms(*self._density_inputs(u, v))
        smaller = jnp.where(u.log > v.log, v.value, u.value)
        return smaller * jnp.exp(log1p(rest * expm1(stretch)) * (-1 / self.theta))

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        theta, delta, (shallow, spread) = self.theta, self.delta, self._density_inputs(u, v)
        rest, log_ratio, stretch = self._terms(shallow, spread)
        extra = jnp.where(u.log > v.log, (delta - 1) * log_ratio - (theta + 1) * spread, 0)
        shortfall = log1p(rest * expm1(stretch)) * (1 / theta)
        return jnp.exp(extra - (delta - 1) * stretch - (theta + 1) * shortfall)

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        theta, delta, (shallow, spread) = self.theta, self.delta, inputs
        rest, log_ratio, stretch = self._terms(shallow, spread)
        growth = expm1(stretch)
        bend = log(theta * delta + 1 + theta * (delta - 1) * (1 - rest) / (rest * (1 + growth)))
        powers = (delta - 1) * (log_ratio - 2 * stretch) + shallow - theta * spread
        return powers + bend - (1 / theta + 2) * log1p(rest * growth)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta * self.delta)

    def _lambda_upper(self) -> Array:
        return upper_tail(self.delta)
