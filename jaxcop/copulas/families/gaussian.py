"""The Gaussian family."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.copula import hold
from jaxcop.copulas.elliptical.tails import Tails
from jaxcop.copulas.families.elliptical import CORRELATION, Elliptical
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.numerics.precision import core_settings


class Gaussian(Elliptical):
    """The copula of a normal distribution. It has no tail dependence.

    C(u) = Phi_R(Phi^-1(u_1), ..., Phi^-1(u_d)). Give a correlation in (-1, 1), or a positive
    definite matrix R of them. One correlation with `dim` fills the whole matrix.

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
        """The member that has this Kendall's tau."""
        return cls(hold(parameter_for_tau(cls, tau)), dim=dim)

    def _tails(self) -> Tails:
        return Tails()

    def _rho(self) -> Array:
        return 6 / np.pi * jnp.arcsin(self.params[0] / 2)

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())
