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
        """Starting points in search coordinates, of shape (rest, values of the last one, p)."""
        if len(self.ranges) == 1:
            finite_ends = [end for end in self.ends[:, 0] if abs(end) < self.far]
            axes = [np.concatenate([self.ranges[0].grid(22), finite_ends])]
        else:
            axes = [allowed.grid(18 // len(self.ranges), reach=60) for allowed in self.ranges]
        points = np.arcsinh(np.array(list(itertools.product(*axes))) / self.scale)
        return as_float(points.reshape(-1, len(axes[-1]), len(axes)))

    def smooth_parts(self, starts: Array) -> tuple[Array, Array]:
        """The limits for each start, so that no search has to cross a crease in the box's map."""
        low, high = (jnp.broadcast_to(limit, starts.shape) for limit in self.limits)
        crease = self.family._crease(self.ends[0])
        if crease is None or not self.ends[0, -1] < crease < self.ends[1, -1]:
            return low, high
        at = np.arcsinh(crease / self.scale[-1])
        above = (starts[:, -1] > at).at[0].set(False).at[-1].set(True)
        return (
            low.at[:, -1].set(jnp.where(above, at, low[:, -1])),
            high.at[:, -1].set(jnp.where(above, high[:, -1], at)),
        )
