"""Copulas as users would write them, each with a built-in twin."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy import special

import jaxcop


class ByCdf(jaxcop.Copula):
    """Plackett's."""

    parameters: ClassVar = {"theta": jaxcop.Range(0, open_low=True)}

    def cdf(self, u):
        a, b, theta = u[..., 0], u[..., 1], self.theta
        s = 1 + (theta - 1) * (a + b)
        return 2 * a * b * theta / (s + jnp.sqrt(s * s - 4 * a * b * theta * (theta - 1)))


class ByDensity(jaxcop.Copula):
    """Clayton's."""

    parameters: ClassVar = {"theta": jaxcop.Range(0, open_low=True)}

    def logpdf(self, u):
        total = jnp.log((u**-self.theta).sum(-1) - 1)
        return (
            jnp.log1p(self.theta)
            - (1 + self.theta) * jnp.log(u).sum(-1)
            - (2 + 1 / self.theta) * total
        )


class ByPickands(jaxcop.ExtremeValue):
    """Khoudraji(Gumbel(theta), (0.5, 1))."""

    parameters: ClassVar = {"theta": jaxcop.Range(1)}

    def pickands(self, t):
        return (1 - t) / 2 + (((1 - t) / 2) ** self.theta + t**self.theta) ** (1 / self.theta)


class InAnyDimension(jaxcop.Copula):
    """The Gaussian, with equal correlations."""

    parameters: ClassVar = {"r": jaxcop.Range(0, 1, open_high=True)}

    def logpdf(self, u):
        x, d, r = special.ndtri(u), u.shape[-1], self.r
        squares = ((x * x).sum(-1) - r / (1 + (d - 1) * r) * x.sum(-1) ** 2) / (1 - r)
        return ((x * x).sum(-1) - squares - (d - 1) * jnp.log1p(-r) - jnp.log1p((d - 1) * r)) / 2

    def sample(self, key, n):
        z = jax.random.normal(key, (n, self.dim + 1))
        return special.ndtr(jnp.sqrt(self.r) * z[:, :1] + jnp.sqrt(1 - self.r) * z[:, 1:])


class Rayleigh(jaxcop.margins.Margin):
    parameters: ClassVar = {"scale": jaxcop.Range(0, open_low=True)}

    def cdf(self, x):
        return -jnp.expm1(-((x / self.scale) ** 2) / 2)


class Geometric(jaxcop.margins.Margin):
    parameters: ClassVar = {"p": jaxcop.Range(0, 1, open_low=True, open_high=True)}

    def cdf(self, x):
        return 1 - (1 - self.p) ** (x + 1)

    def logpmf(self, x):
        return jnp.log(self.p) + x * jnp.log1p(-self.p)
