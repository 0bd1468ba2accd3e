"""The coordinates in which a family's parameters are searched."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.precision import epsilon, is_float64

_INVERSE_SCALE = 4.0


@dataclass(frozen=True)
class Box:
    """Each parameter is scale sinh(z): linear near zero, logarithmic far from it.

    A family may instead ask for the atanh of a parameter, or for minus its inverse.
    A box belongs to the precision in which it is first used.
    """

    family: Family
    ranges: tuple[Range, ...]

    @cached_property
    def far(self) -> float:
        """Where the search along an infinite range gives up."""
        return 1e7 if is_float64() else 1e4

    @cached_property
    def ends(self) -> Floats:
        """The lower and the upper ends of the parameters, of shape (2, p)."""
        ends = np.array([allowed.search_ends for allowed in self.ranges], float).T
        # An inverse passes smoothly through infinity, so there a large value is a bound like any.
        return clip(ends, -self.far, np.where(self.has_scale("inverse"), self.far / 100, self.far))

    def has_scale(self, kind: str) -> Numbers:
        return np.array([scale == kind for scale in self.family.search_scales], bool)

    @cached_property
    def scale(self) -> Floats:
        return np.where(self.has_scale("log"), 1e-6, 1.0)

    @cached_property
    def limits(self) -> Floats:
        """`ends` in search coordinates."""
        return self._unclipped(self.ends)

    def coordinates(self, point: Numbers) -> Numbers:
        return clip(self._unclipped(point), *self.limits)

    def params(self, z: Numbers) -> Numbers:
        xp, (z_low, z_high), (low, high) = namespace(z), self.limits, self.ends
        point = self.scale * xp.sinh(z)
        if self.family.is_elliptical:
            inverse = self.has_scale("inverse")
            point = xp.where(inverse, -_INVERSE_SCALE / xp.where(inverse, z, -1), xp.tanh(z))
        point = clip(point, low, high)
        # On a limit the parameter is its bound exactly, whatever sinh rounds it to.
        exact = xp.where(z <= z_low, low, xp.where(z >= z_high, high, point))
        return self.family.from_box(exact, low, high)

    def strength(self, params: Numbers) -> Numbers:
        """Each parameter's size, on a scale like Gumbel's theta, which is 1/(1 - tau)."""
        xp, is_correlation = namespace(params), self.has_scale("atanh")
        rest = 1 - xp.where(is_correlation, abs(params), 0)
        return xp.where(is_correlation, 1 / xp.sqrt(rest), abs(params)) * ~self.has_scale("inverse")

    @cached_property
    def greatest_strength(self) -> Floats:
        """For each parameter, the `strength` that stands for infinity."""
        # Any further, and a search's small steps are lost in the rounding of the correlation.
        return np.where(self.has_scale("atanh"), 1e5 if is_float64() else 700, self.far)

    def step_sizes(self, params: Numbers) -> Numbers:
        """About how far each parameter moves for a unit of its search coordinate."""
        xp, sizes = namespace(params), abs(params) + self.scale
        sizes = xp.where(self.has_scale("inverse"), sizes * sizes, sizes)
        return xp.where(self.has_scale("atanh"), xp.minimum(sizes, 1e3 * (1 - abs(params))), sizes)

    def bands(self) -> Floats:
        """A grid in search coordinates, of shape (points, bands, p).

        With several parameters there are three bands: low, middle and high values of the last.
        """
        size = len(self.ranges)
        if size == 1:
            finite_ends = [end for end in self.ends[:, 0] if abs(end) < self.far]
            axes = [np.concatenate([self.ranges[0].grid(22), finite_ends])]
        else:
            axes = [allowed.grid(18 // size, reach=60) for allowed in self.ranges]
        points = self._unclipped(np.array(list(itertools.product(*axes))))
        by_last = points.reshape(-1, len(axes[-1]), size).swapaxes(0, 1)
        return by_last.reshape(1 if size == 1 else 3, -1, size).swapaxes(0, 1)

    def smooth_parts(self, starts: Numbers) -> tuple[Numbers, Numbers]:
        """The limits for each start, so that no search has to cross a crease in the box's map."""
        xp = namespace(starts)
        low, high = (xp.broadcast_to(limit, starts.shape) for limit in self.limits)
        crease = self.family.crease(self.ends[0])
        if crease is None or not self.ends[0, -1] < crease < self.ends[1, -1]:
            return low, high
        at = np.arcsinh(crease / self.scale[-1])
        # The first start always searches below the crease, and the last one above it.
        order = np.arange(len(starts)).reshape(-1, *[1] * (starts.ndim - 1))
        above = (order == len(starts) - 1) | ((order > 0) & (starts[..., -1:] > at))
        is_last = np.arange(starts.shape[-1]) == starts.shape[-1] - 1
        return xp.where(is_last & above, at, low), xp.where(is_last & ~above, at, high)

    def _unclipped(self, point: Numbers) -> Numbers:
        xp = namespace(point)
        if not self.family.is_elliptical:
            return xp.arcsinh(point / self.scale)
        inverse = self.has_scale("inverse")
        inside = xp.where(inverse, 0, clip(point, -1 + epsilon(), 1 - epsilon()))
        return xp.where(inverse, -_INVERSE_SCALE / xp.where(inverse, point, 1), xp.arctanh(inside))
