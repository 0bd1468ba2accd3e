"""The coordinates in which a family's parameters are searched."""

import itertools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.copulas import Archimedean, Range
from jaxcop.numerics.precision import as_float, is_float64


@dataclass(frozen=True)
class Box:
    """Each parameter is scale sinh(z): linear near zero, logarithmic far from it."""

    family: type[Archimedean]
    ranges: tuple[Range, ...]

    @property
    def far(self) -> float:
        """Where the search along an infinite range gives up."""
        return 1e7 if is_float64() else 1e4

    @property
    def ends(self) -> NDArray[np.float64]:
        """The lower and the upper ends of the parameters, of shape (2, p)."""
        return np.clip([allowed.search_ends for allowed in self.ranges], -self.far, self.far).T

    @property
    def scale(self) -> NDArray[np.float64]:
        in_logs = self.family._searched_in_logs
        return np.array([1e-6 if name in in_logs else 1.0 for name in self.family.parameters])

    @property
    def limits(self) -> tuple[Array, Array]:
        low, high = np.arcsinh(self.ends / self.scale)
        return as_float(low), as_float(high)

    def coordinates(self, point: Array) -> Array:
        return jnp.clip(jnp.arcsinh(point / self.scale), *self.limits)

    def params(self, z: Array) -> Array:
        (z_low, z_high), (low, high) = self.limits, as_float(self.ends)
        point = self.scale * jnp.sinh(z)
        # A bound comes back exactly, whatever sinh rounds it to.
        exact = jnp.where(z <= z_low, low, jnp.where(z >= z_high, high, jnp.clip(point, low, high)))
        return self.family._from_box(exact, low, high)

    def grid(self) -> Array:
        """Starting points that cover the box, in search coordinates."""
        if len(self.ranges) == 1:
            finite_ends = [end for end in self.ends[:, 0] if abs(end) < self.far]
            axes = [np.concatenate([self.ranges[0].grid(22), finite_ends])]
        else:
            axes = [allowed.grid(16 // len(self.ranges), reach=60) for allowed in self.ranges]
        return as_float(np.arcsinh(np.array(list(itertools.product(*axes))) / self.scale))
