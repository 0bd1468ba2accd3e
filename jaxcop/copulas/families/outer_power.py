"""What BB1 and BB6 share."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.joe import Joe
from jaxcop.copulas.multivariate.triangles import (
    first_orders,
    log_power_derivative,
)
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import log
from jaxcop.numerics.unit import Unit


class OuterPower(Archimedean):
    """Another family's generator, with parameter theta, raised to the power delta."""

    _inner_family: ClassVar[type[Clayton | Joe]]

    @property
    def _inner(self) -> Clayton | Joe:
        return self._inner_family._unchecked(self.params[:1])

    def _log_phi(self, t: Unit) -> Array:
        return self.delta * self._inner._log_phi(t)

    def _inverse(self, log_s: Array) -> Unit:
        return self._inner._inverse(log_s / self.delta)

    def _log_slope(self, t: Unit) -> Array:
        power = (self.delta - 1) * self._inner._log_phi(t)
        return log(self.delta) + power + self._inner._log_slope(t)

    def _log_bend(self, t: Unit) -> Array:
        log_gap = self._inner._log_phi(t) - self._inner._log_slope(t)
        return log(self.delta - 1 + jnp.exp(log_gap + self._inner._log_bend(t))) - log_gap

    def _kendall_gap(self, t: Unit) -> Array:
        return self._inner._kendall_gap(t) / self.delta

    def _tau(self) -> Array:
        return 1 - (1 - self._inner._tau()) / self.delta

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        j = first_orders(top, log_s, orders)
        outer = self._inner._log_derivative(log_s / self.delta, j, top)
        return log_power_derivative(1 / self.delta, log_s, orders, outer)
