"""The independence copula."""

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import log
from jaxcop.numerics.unit import Unit


class Independence(Archimedean):
    """No dependence: C(u, v) = uv.

    phi(t) = -log t. It has no parameter.

    Source: Nelsen, "An Introduction to Copulas", section 2.4.

    >>> import jaxcop
    >>> round(float(jaxcop.Independence().cdf([0.5, 0.4])), 4)
    0.2
    """

    _holds_its_rotations = True

    def _log_phi(self, t: Unit) -> Array:
        return t.log_log

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_log_log(log_s)

    def _log_slope(self, t: Unit) -> Array:
        return -t.log

    def _log_bend(self, t: Unit) -> Array:
        return -t.log

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        return jnp.zeros_like(inputs[0].value + inputs[1].value)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return p

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        return first, second

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        return first.value, second.value

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        return -jnp.exp(log_s) + 0 * orders

    def _joint_scores(self, uniforms: Unit) -> Array:
        return -log(-uniforms.log[:-2])

    def _tau(self) -> Array:
        return jnp.zeros(())

    _rho = _lambda_lower = _lambda_upper = _tau
