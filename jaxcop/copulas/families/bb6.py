"""The BB6 family."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.measures import upper_tail
from jaxcop.copulas.families.joe import Joe, dual_power_depth, rough_theta
from jaxcop.copulas.families.outer_power import OuterPower
from jaxcop.copulas.hints import Hints, RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.special import exprel
from jaxcop.numerics.unit import Unit


class _Hints(Hints):
    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        """1/(1 - tau) is delta times that of Joe's family, and each factor gets half of it."""
        delta = (1 - clip(points.rough_tau, 0.05, 1)) ** -0.5
        return [rough_theta(1 - 1 / delta), delta]


class BB6(OuterPower):
    """The upper tail. It is Gumbel's family at theta = 1, and Joe's at delta = 1.

    phi(t) = (-log(1 - (1 - t)^theta))^delta, for theta >= 1 and delta >= 1.

    Source: Joe, "Dependence Modeling with Copulas", section 4.22.

    >>> import jaxcop
    >>> round(float(jaxcop.BB6(2.0, 2.0).lambda_upper), 4)
    0.8108
    """

    parameters: ClassVar = {"theta": Range(1), "delta": Range(1)}
    _hints = _Hints()
    _inner_family = Joe

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return Joe._unchecked(None)._density_inputs(u, v)

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        """Gumbel's density at x = -log(1 - (1 - u)^theta) and the like y, where x >= y."""
        theta, delta, (log_rest, spread) = self.theta, self.delta, inputs
        x_over_power = dual_power_depth(theta * log_rest)
        x = x_over_power * jnp.exp(theta * log_rest)
        y_over_power = dual_power_depth(theta * (log_rest - spread))
        log_ratio = log(y_over_power / x_over_power) - theta * spread
        stretch = log1p(jnp.exp(delta * log_ratio)) * (1 / delta)
        total = x * jnp.exp(stretch)
        shrinkage = exprel(-total)
        bend = log(theta - 1 + shrinkage * (total + theta * (delta - 1)))
        level = (1 / theta - 2) * (stretch + log(x_over_power * shrinkage))
        powers = (delta - 1) * (log_ratio - 2 * stretch) - log_rest - (theta - 1) * spread
        return x * (1 + jnp.exp(log_ratio)) - total + level + powers + bend

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta * self.delta)
