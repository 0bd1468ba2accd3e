"""The Plackett family. It uses only the interface that is open to users."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.elementary import log, polynomial


class Plackett(Copula):
    """Every 2 x 2 table that is cut from it has the odds ratio theta. It has no tail dependence.

    One is independence, and 1/theta is the rotation by 90 degrees.

    Source: Plackett, "A Class of Bivariate Distributions".

    >>> import jaxcop
    >>> round(float(jaxcop.Plackett(4.0).rho), 4)
    0.4344
    """

    parameters: ClassVar = {"theta": Range(0, open_low=True)}
    theta: Array
    lambda_lower = lambda_upper = 0.0  # type: ignore[assignment]

    def cdf(self, u: Any) -> Array:
        a, b = u[..., 0], u[..., 1]
        linear, root = 1 - a - b + self.theta * (a + b), self._root(a, b)
        # Each of the quadratic's two formulas cancels where the other does not.
        above = jnp.where(linear > 0, 2 * self.theta * a * b, root - linear)
        return above / jnp.where(linear > 0, linear + root, 2 * (1 - self.theta))

    def logpdf(self, u: Any) -> Array:
        a, b = u[..., 0], u[..., 1]
        agreeing, differing = a * b + (1 - a) * (1 - b), a * (1 - b) + b * (1 - a)
        return log(self.theta * (agreeing + self.theta * differing) / self._root(a, b) ** 3)

    def conditional_quantile(self, u: Any) -> Array:
        a, p, theta = u[..., 0], u[..., 1], self.theta
        spread = p * (1 - p)
        middle = theta * (1 - 2 * spread) + 2 * spread * (a * theta**2 + 1 - a)
        root = jnp.sqrt(theta * (theta + 4 * spread * a * (1 - a) * (1 - theta) ** 2))
        larger = middle + abs(1 - 2 * p) * root
        # The smaller root comes from the product of the two, and so keeps its digits.
        smaller = 2 * spread * (1 - a + theta * a) ** 2 / larger
        return jnp.where(p < 0.5, smaller, larger / (2 * (theta + spread * (theta - 1) ** 2)))

    def kendall_cdf(self, t: Any) -> Array:
        # Along a level curve, dC/du is one over a quadratic in u, which has a closed integral.
        theta, rest = self.theta, 1 - t
        top = theta * rest + t
        w = (t * (top + t) + theta * rest * (1 + t)) / (2 * top * jnp.sqrt(t * top))
        # This is arccosh(w)/sqrt(w^2 - 1), which goes on smoothly through w = 1.
        is_near, e = abs(w - 1) < 1e-4, w - 1
        above, below = jnp.where(e < 1e-4, 2, w), jnp.where(e > -1e-4, 0.5, w)
        rise = jnp.sqrt(above - 1) * jnp.sqrt(above + 1)
        far = jnp.where(e > 0, log(above + rise) / rise, jnp.arccos(below) / jnp.sqrt(1 - below**2))
        series = polynomial([1, -1 / 3, 2 / 15, -2 / 35], jnp.where(is_near, e, 0))
        return t + rest * jnp.sqrt(t / top) * jnp.where(is_near, series, far)

    @property
    def tau(self) -> Array:
        nodes, weights = logit_trapezoid(81)
        return 1 - 4 * (self.kendall_cdf(nodes.value) - nodes.value) @ weights

    def _root(self, a: Array, b: Array) -> Array:
        """The discriminant's root, as a sum of terms that are not negative."""
        theta, spreads = self.theta, a * (1 - a) + b * (1 - b)
        return jnp.sqrt((1 - a - b) ** 2 + 2 * theta * spreads + (theta * (a - b)) ** 2)
