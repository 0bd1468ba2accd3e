"""The margins of an elliptical copula: normal, or Student's. Formulas are written once for both."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.numerics.control import fold
from jaxcop.numerics.distributions import student
from jaxcop.numerics.distributions.student import Scaled
from jaxcop.numerics.elementary import log1p, polynomial
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import expm1_over, log1p_over

_COSH_SERIES = [1 / math.factorial(2 * k) for k in range(11)]
_SINH_SERIES = [1 / math.factorial(2 * k + 1) for k in range(10)]


class Variables(NamedTuple):
    """Quantiles of the margins, along a first axis. They share a shift, as in `Scaled`."""

    values: Array
    shift: Array | float
    log_decay: Array  # the sum of the margins' log densities, less those at zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tails:
    """Normal ones. Every `shift` is as in `Scaled`, and is zero for them."""

    eta: Any = field(default=0.0, metadata={"static": True})  # one over the degrees of freedom
    nodes: ClassVar[int] = 10  # of Gauss's rule, for an integral in the variable of `stretched`

    def given(self, count: Any) -> "Tails":
        """Those of a variable, once this many others are known."""
        return self

    def from_normal(self, z: Array, shared: bool = False) -> tuple[Scaled, Array]:
        """The variable that has this normal score, and its `log_decay`.

        shared: whether a whole batch of copulas has these same scores.
        """
        return Scaled(z, 0.0), -z * z / 2

    def together(self, x: Scaled, log_decay: Array) -> Variables:
        return Variables(x.value, 0.0, fold(jnp.add, log_decay))

    def variables(self, scores: Array) -> Variables:
        return self.together(*self.from_normal(scores))

    def to_normal(self, x: Array, shift: Array | float = 0.0) -> Array:
        return x

    def log_peak(self) -> Any:
        """The log of the density at zero, over the normal one's."""
        return 0.0

    def log_decay(self, square: Array, dim: Any, shift: Array | float) -> Array:
        """The log density in `dim` dimensions at this squared distance, less that at zero."""
        return -square / 2

    def spread(self, square: Array, count: Any, shift: Array | float) -> Any:
        """A variable's scale, given `count` others that lie at this squared distance."""
        return 1.0

    def square_for_fall(self, fall: Array) -> Array:
        """The squared distance at which `log_decay` in no dimension is minus this."""
        return 2 * fall

    def stretched(self, x: Array) -> tuple[Array, Array | float]:
        """A distance and its slope, in a variable x in which the tails fall smoothly."""
        return x, 1.0

    def unstretched(self, y: Array) -> Array:
        return y


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HeavyTails(Tails):
    eta: Any = field()
    nodes = 14

    def given(self, count: Any) -> "HeavyTails":
        return HeavyTails(self.eta / (1 + count * self.eta))

    def from_normal(self, z: Array, shared: bool = False) -> tuple[Scaled, Array]:
        x, square = student.from_normal(self.eta, z, shared)
        return x, -(1 + self.eta) / 2 * square

    def together(self, x: Scaled, log_decay: Array) -> Variables:
        shift = fold(jnp.maximum, jnp.asarray(x.shift))
        return Variables(x.value * jnp.exp(x.shift - shift), shift, fold(jnp.add, log_decay))

    def to_normal(self, x: Array, shift: Array | float = 0.0) -> Array:
        return student.to_normal(self.eta, Scaled(x, shift))

    def log_peak(self) -> Array:
        return student.log_peak(self.eta)

    def log_decay(self, square: Array, dim: Any, shift: Array | float) -> Array:
        return -(1 + dim * self.eta) * (log1p_over(self.eta, square) / 2 + shift * (1 / self.eta))

    def spread(self, square: Array, count: Any, shift: Array | float) -> Array:
        one = jnp.maximum(jnp.exp(-2 * shift), tiny())
        return jnp.sqrt((one + self.eta * square) / (1 + count * self.eta))

    def square_for_fall(self, fall: Array) -> Array:
        return expm1_over(self.eta, 2 * fall)

    def stretched(self, x: Array) -> tuple[Array, Array]:
        """sinh, on the scale of the tails. Its series holds up to about three of those."""
        square = self.eta * x * x
        return x * polynomial(_SINH_SERIES, square), polynomial(_COSH_SERIES, square)

    def unstretched(self, y: Array) -> Array:
        z = jnp.sqrt(self.eta) * y
        return log1p(z + z * z / (1 + jnp.sqrt(1 + z * z))) * (1 / jnp.sqrt(self.eta))
