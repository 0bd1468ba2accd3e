"""What the families share whose psi is a power series G in z = exp(-rate s)."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.multivariate.triangles import first_orders, log_counts, rows
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import log
from jaxcop.numerics.special import log_sum
from jaxcop.numerics.unit import Unit


class DiscreteFrailty(Archimedean):
    """G's derivatives are positive and simple, and Stirling's numbers turn them into psi's."""

    @abstractmethod
    def _log_moments(self, log_s: Array, j: Numbers) -> tuple[Array, Array | None]:
        """log(z^j G^(j)(z)) at s, for j from `first_orders`; and factors left out of it."""

    def _log_rate(self) -> Array:
        return jnp.zeros(())

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        j = first_orders(top, log_s, orders)
        moments, factors = self._log_moments(log_s, j)
        terms = rows(log_counts("sets", top), orders, j) + moments
        return log_sum(terms, factors) + orders * self._log_rate()


def sibuya_moments(theta: Array, z: Unit, j: Numbers) -> tuple[Array, Array]:
    """`_log_moments` for G(z) = 1 - (1 - z)^(1/theta). The factor 1 - 1/theta may be zero."""
    i = np.arange(len(j))
    rising = log(jnp.where(i > 1, i - 1 / theta, 1)).cumsum().reshape(j.shape)
    first = z.log_complement / theta - log(theta)
    return first + rising + j * z.logit, jnp.where(j > 1, 1 - 1 / theta, 1)
