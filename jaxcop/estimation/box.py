"""The coordinates in which a family's parameters are searched."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.precision import epsilon, is_float64

# With this factor, a unit of z in minus the inverse changes a Student copula about as much as a
# unit in the atanh of its correlation does.
_INVERSE_SCALE = 4.0
# A parameter that moves by its log does so down to this size, and linearly below it.
_LOG_SCALE = 1e-6
# Points of a scan: for one parameter, and for all of several together along one axis each.
_SCAN_OF_ONE, _SCAN_OF_SEVERAL = 22, 18


@dataclass(frozen=True, eq=False)
class Box:
    """Each parameter is scale sinh(z): linear near zero, logarithmic far from it.

    A family may instead ask for the atanh of a parameter, or for minus its inverse.
    """

    family: Family
    ranges: tuple[Range, ...]
    far: float  # where the search along an infinite range gives up
    ends: Floats  # the parameters' lower and upper ends, of shape (2, p)
    scale: Floats
    by_atanh: Numbers
    by_inverse: Numbers

    @staticmethod
    def of(family: Family, ranges: tuple[Range, ...] | None = None) -> "Box":
        """For the working precision, and by default for the family's whole ranges."""
        return _box(
            family, tuple(family.parameters.values()) if ranges is None else ranges, is_float64()
        )

    @cached_property
    def limits(self) -> Floats:
        """`ends` in search coordinates."""
        return np.asarray(self._unclipped(self.ends))

    def coordinates(self, params: Numbers) -> Numbers:
        return clip(self._unclipped(self.family.hints.to_box(params, *self.ends)), *self.limits)

    def params(self, z: Numbers) -> Numbers:
        xp, (z_low, z_high), (low, high) = namespace(z), self.limits, self.ends
        point = self.scale * xp.sinh(z)
        if self.by_atanh.any():
            point = xp.where(self.by_atanh, xp.tanh(z), point)
        if self.by_inverse.any():
            point = xp.where(
                self.by_inverse, -_INVERSE_SCALE / xp.where(self.by_inverse, z, -1), point
            )
        # On a limit the parameter is its bound exactly, whatever sinh rounds it to.
        exact = xp.where(z <= z_low, low, xp.where(z >= z_high, high, clip(point, low, high)))
        return self.family.hints.from_box(exact, low, high)

    def strength(self, params: Numbers) -> Numbers:
        """Each parameter's size, on a scale like Gumbel's theta, which is 1/(1 - tau)."""
        xp = namespace(params)
        rest = 1 - xp.where(self.by_atanh, xp.abs(params), 0)
        return xp.where(self.by_atanh, 1 / xp.sqrt(rest), xp.abs(params)) * ~self.by_inverse

    @cached_property
    def greatest_strength(self) -> Floats:
        """For each parameter, the `strength` that stands for infinity."""
        # Any further, and a search's small steps are lost in the rounding of the correlation.
        return np.where(self.by_atanh, 1e5 if is_float64() else 700, self.far)

    def step_sizes(self, params: Numbers) -> Numbers:
        """About how far each parameter moves for a unit of its search coordinate."""
        xp = namespace(params)
        sizes = xp.abs(params) + self.scale
        sizes = xp.where(self.by_inverse, sizes * sizes, sizes)
        return xp.where(self.by_atanh, xp.minimum(sizes, 1e3 * (1 - xp.abs(params))), sizes)

    def either_side(self, params: Numbers, widening: float = 1) -> Numbers:
        """Of shape (2, p, p): each parameter moved a little down and up, within its ends."""
        steps = namespace(params).diag(widening * epsilon() ** 0.4 * self.step_sizes(params))
        return clip(params + steps * np.array([-1, 1])[:, None, None], *self.ends)

    def valid_either_side(self, params: Numbers, widening: float = 1) -> Numbers:
        """The same, but a move that would cross another parameter's floor is not made."""
        moved = self.either_side(params, widening)
        if not self.family.hints.floor_depth:
            return moved
        return namespace(params).where(self.family.is_valid(moved)[..., None], moved, params)

    @cached_property
    def bands(self) -> Floats:
        """A grid in search coordinates, of shape (points, bands, p).

        With several parameters there are three bands: low, middle and high values of the last.
        """
        size = len(self.ranges)
        if size == 1:
            finite_ends = [end for end in self.ends[:, 0] if np.abs(end) < self.far]
            axes = [np.concatenate([self.ranges[0].grid(_SCAN_OF_ONE), finite_ends])]
        else:
            axes = [allowed.grid(_SCAN_OF_SEVERAL // size, reach=60) for allowed in self.ranges]
        points = self._unclipped(np.array(list(itertools.product(*axes))))
        by_last = points.reshape(-1, len(axes[-1]), size).swapaxes(0, 1)
        return np.reshape(by_last, (1 if size == 1 else 3, -1, size)).swapaxes(0, 1)

    def smooth_parts(self, starts: Numbers) -> tuple[Numbers, Numbers]:
        """The limits for each start, so that no search has to cross a crease in the box's map."""
        xp = namespace(starts)
        low, high = (xp.broadcast_to(limit, starts.shape) for limit in self.limits)
        crease = self.family.hints.crease(self.ends[0])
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
        z = xp.arcsinh(point / self.scale)
        if self.by_atanh.any():
            z = xp.where(self.by_atanh, xp.arctanh(clip(point, epsilon() - 1, 1 - epsilon())), z)
        if self.by_inverse.any():
            z = xp.where(self.by_inverse, -_INVERSE_SCALE / xp.where(self.by_inverse, point, 1), z)
        return z


@lru_cache(maxsize=1024)
def _box(family: Family, ranges: tuple[Range, ...], in_float64: bool) -> Box:
    # Beyond two variables, names such as correlation_0_1 are numbered.
    names = (name.rstrip("_0123456789") if family.dim > 2 else name for name in family.parameters)
    scales = np.array([family.hints.scales.get(name, "plain") for name in names], str)
    # There tau is within 1e-7 of its limit, or within 1e-4 in float32.
    far, by_inverse = 1e7 if in_float64 else 1e4, scales == "inverse"
    ends = np.array([allowed.search_ends for allowed in ranges], float).reshape(-1, 2).T
    # An inverse passes smoothly through infinity, so there a large value is a bound like any.
    ends = np.clip(ends, -far, np.where(by_inverse, far / 100, far))
    scale = np.where(scales == "log", _LOG_SCALE, 1.0)
    return Box(family, ranges, far, ends, scale, scales == "atanh", by_inverse)
