"""The margins of an elliptical copula: normal, or Student's. Formulas are written once for both."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from jaxcop.numerics import student
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least, log1p_over
from jaxcop.numerics.unit import Unit


def score(t: Unit) -> Array:
    """The normal quantile, from whichever tail has the digits."""
    low = t.value < 0.5
    return jnp.where(low, 1, -1) * special.ndtri(jnp.where(low, t.value, t.complement))


def from_score(z: Array) -> Unit:
    tail = Unit.inside(at_least(special.ndtr(jnp.where(z < 0, z, -z)), tiny()))
    return tail.where(z < 0, tail.flipped())


class Tails:
    """Normal ones."""

    eta: Any = 0.0  # one over the degrees of freedom

    def given(self, count: Any) -> "Tails":
        """Those of a variable, once this many others are known."""
        return self

    def from_normal(self, z: Array, shared: bool = False) -> Array:
        """shared: whether a whole batch of copulas has these same scores."""
        return z

    def to_normal(self, x: Array) -> Array:
        return x

    def log_peak(self) -> Any:
        """The log of the density at zero, over the normal one's."""
        return 0.0

    def log_decay(self, square: Array, dim: int) -> Array:
        """The log density in `dim` dimensions at this squared distance, less that at zero."""
        return -square / 2

    def spread(self, square: Array, count: Any) -> Any:
        """A variable's scale, given `count` others that lie at this squared distance."""
        return 1.0


@dataclass(frozen=True)
class HeavyTails(Tails):
    eta: Any

    def given(self, count: Any) -> "HeavyTails":
        return HeavyTails(self.eta / (1 + count * self.eta))

    def from_normal(self, z: Array, shared: bool = False) -> Array:
        return student.from_normal(self.eta, z, shared)

    def to_normal(self, x: Array) -> Array:
        return student.to_normal(self.eta, x)

    def log_peak(self) -> Array:
        return student.log_peak(self.eta)

    def log_decay(self, square: Array, dim: int) -> Array:
        return -(1 + dim * self.eta) / 2 * log1p_over(self.eta, square)

    def spread(self, square: Array, count: Any) -> Array:
        return jnp.sqrt((1 + self.eta * square) / (1 + count * self.eta))
