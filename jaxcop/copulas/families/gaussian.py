"""The Gaussian family."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.elliptical.tails import Tails
from jaxcop.copulas.families.elliptical import CORRELATION, Elliptical
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.copulas.parametric import hold
from jaxcop.numerics.control import looked_up
from jaxcop.numerics.distributions.normal import score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import core_settings
from jaxcop.numerics.unit import Unit


class Gaussian(Elliptical):
    """The copula of a normal distribution. It has no tail dependence.

    C(u) = Phi_R(Phi^-1(u_1), ..., Phi^-1(u_d)). Give a correlation in (-1, 1), or a positive
    definite matrix R of them. One correlation with `dim` fills the whole matrix.

    correlation: This is one number in (-1, 1), or a positive definite matrix.
    dim: This is the number of variables.

    Source: Joe, "Dependence Modeling with Copulas", section 4.3.

    >>> import jaxcop
    >>> round(float(jaxcop.Gaussian(0.5).tau), 4)
    0.3333
    """

    parameters: ClassVar = {"correlation": CORRELATION}

    @core_settings()
    def __init__(self, correlation: Any, *, dim: int | None = None) -> None:
        self._set_correlation(correlation, dim)

    @classmethod
    def from_tau(cls, tau: Any, *, dim: int | None = None) -> Self:
        """Return the member that has a given Kendall's tau.

        tau: This is Kendall's tau, as a number or an array.
        dim: This is the number of variables.
        """
        return cls(hold(parameter_for_tau(cls, tau)), dim=dim)

    def _tails(self) -> Tails:
        return Tails()

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return _squares(score(u), score(v))

    def _mean_on_grid(self, grid: Unit, places: Array) -> Callable[[Any], Array]:
        """The log density is linear in its inputs, so their means are all that a search needs."""
        means = [squares.mean() for squares in _squares(*looked_up(score, grid, places))]
        return lambda member: member._log_density(means)

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        rho, (across, along) = self.params[0], inputs
        exponent = along * (rho / 4 / (1 + rho)) - across * (rho / 4 / (1 - rho))
        return exponent - log(self._two.residual)

    def _rho(self) -> Array:
        return 6 / np.pi * jnp.arcsin(self.params[0] / 2)

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())


def _squares(x: Array, y: Array) -> tuple[Array, Array]:
    """Of two normal scores' difference, and of their sum."""
    return (x - y) ** 2, (x + y) ** 2
