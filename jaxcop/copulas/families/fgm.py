"""The Farlie-Gumbel-Morgenstern family. It uses only the interface that is open to users."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.ranges import Range


class FGM(Copula):
    """Weak dependence of either sign: tau lies within 2/9 of zero, and there is no tail.

    C(u, v) = uv (1 + theta (1 - u)(1 - v)), for theta from -1 to 1.

    Source: Nelsen, "An Introduction to Copulas", example 3.12.

    >>> import jaxcop
    >>> round(float(jaxcop.FGM(0.9).tau), 4)
    0.2
    """

    parameters: ClassVar = {"theta": Range(-1, 1)}
    theta: Array
    lambda_lower = lambda_upper = 0.0  # type: ignore[assignment]

    def cdf(self, u: Any) -> Array:
        a, b = u[..., 0], u[..., 1]
        return a * b * (1 + self.theta * (1 - a) * (1 - b))

    def conditional_quantile(self, u: Any) -> Array:
        tilt, p = self.theta * (1 - 2 * u[..., 0]), u[..., 1]
        return 2 * p / (1 + tilt + jnp.sqrt((1 + tilt) ** 2 - 4 * tilt * p))

    @property
    def tau(self) -> Array:
        return 2 * self.theta / 9

    @property
    def rho(self) -> Array:
        return self.theta / 3
