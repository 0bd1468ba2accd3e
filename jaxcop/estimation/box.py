"""The coordinates in which a family's parameters are searched."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip, joined_along_last, namespace
from jaxcop.numerics.precision import epsilon, is_float64

# With this factor, a unit of z in minus the inverse changes a Student copula about as much as a
# unit in the atanh of its correlation does.
_INVERSE_SCALE = 4.0
# A parameter that moves by its log does so down to this size, and linearly below it.
_LOG_SCALE = 1e-6
_STRONGEST_IN_FLOAT32 = 50.0
# Points of a scan: for one parameter, and for all of several together along one axis each.
_SCAN_OF_ONE, _SCAN_OF_SEVERAL = 22, 18


@dataclass(frozen=True, eq=False)
class Box:
    """A point of the box is scale sinh(z): linear near zero, logarithmic far from it.

    A family may instead ask for the atanh of an axis, or for minus its inverse. The point is the
    parameters themselves, unless the family's hints say otherwise.
    """

    family: Family
    ranges: tuple[Range, ...]  # of its own axes: the family's, without those that are held
    all_ends: Floats  # of all the family's axes
    far: float  # where the search along an infinite range gives up
    ends: Floats  # the lower and upper ends of the axes, of shape (2, axes)
    scale: Floats
    by_atanh: Numbers
    by_inverse: Numbers

    @staticmethod
    def of(family: Family, ranges: tuple[Range, ...] | None = None) -> "Box":
        """For the working precision, and by default for the family's whole ranges."""
        return _box(family, ranges, is_float64())

    @cached_property
    def limits(self) -> Floats:
        """`ends` in search coordinates."""
        return np.asarray(self._unclipped(self.ends))

    def point_of(self, params: Numbers) -> Numbers:
        return self.own_part(self.family.hints.to_box(params, *self.all_ends))

    def params_at(self, point: Numbers) -> Numbers:
        return self.family.hints.from_box(self.with_idle_axes(point), *self.all_ends)

    def own_part(self, whole: Numbers) -> Numbers:
        """From a value on each of the family's axes, as its hints give them."""
        return whole[..., np.array(self.family.free_axes, int)] if self.family.fixed else whole

    def with_idle_axes(self, point: Numbers) -> Numbers:
        if not self.family.fixed:
            return point
        idle = self.family.hints.idle_axes(self.family.parameters)
        order = np.argsort([*self.family.free_axes, *idle])
        return joined_along_last([point, np.array(list(idle.values()))])[..., order]

    def is_on_bound(self, z: Numbers) -> Numbers:
        is_on_limit = (z <= self.limits[0]) | (z >= self.limits[1])
        if self.family.fixed:
            is_on_limit = self.with_idle_axes(1.0 * is_on_limit) > self.with_idle_axes(0.0 * z)
        return self.family.hints.is_on_bound(self.with_idle_axes(self.point(z)), is_on_limit)

    def coordinates(self, params: Numbers) -> Numbers:
        return self.coordinates_at(self.point_of(params))

    def coordinates_at(self, point: Numbers) -> Numbers:
        return clip(self._unclipped(point), *self.limits)

    def params(self, z: Numbers) -> Numbers:
        return self.params_at(self.point(z))

    def point(self, z: Numbers) -> Numbers:
        xp, (z_low, z_high), (low, high) = namespace(z), self.limits, self.ends
        point = self.scale * xp.sinh(z)
        if self.by_atanh.any():
            point = xp.where(self.by_atanh, xp.tanh(z), point)
        if self.by_inverse.any():
            point = xp.where(
                self.by_inverse, -_INVERSE_SCALE / xp.where(self.by_inverse, z, -1), point
            )
        # On a limit the parameter is its bound exactly, whatever sinh rounds it to.
        return xp.where(z <= z_low, low, xp.where(z >= z_high, high, clip(point, low, high)))

    def strength(self, point: Numbers) -> Numbers:
        """Its size along each axis, on a scale like Gumbel's theta, which is 1/(1 - tau)."""
        xp = namespace(point)
        rest = 1 - xp.where(self.by_atanh, xp.abs(point), 0)
        return xp.where(self.by_atanh, 1 / xp.sqrt(rest), xp.abs(point)) * ~self.by_inverse

    def suits_float32(self, params: Numbers) -> Any:
        """Whether the dependence is far enough from perfect."""
        return (self.strength(self.point_of(params)) < _STRONGEST_IN_FLOAT32).all(-1)

    @cached_property
    def greatest_strength(self) -> Floats:
        """For each parameter, the `strength` that stands for infinity."""
        # Any further, and a search's small steps are lost in the rounding of the correlation.
        return np.where(self.by_atanh, 1e5 if is_float64() else 700, self.far)

    def step_sizes(self, point: Numbers) -> Numbers:
        """About how far the point moves along each axis, for a unit of its search coordinate."""
        xp = namespace(point)
        sizes = xp.abs(point) + self.scale
        sizes = xp.where(self.by_inverse, sizes * sizes, sizes)
        return xp.where(self.by_atanh, xp.minimum(sizes, 1e3 * (1 - xp.abs(point))), sizes)

    def either_side(self, params: Numbers) -> Numbers:
        """Of shape (2, axes, p): the parameters a little down and up each axis, within its ends."""
        point = self.point_of(params)
        steps = namespace(point).diag(epsilon() ** 0.4 * self.step_sizes(point))
        return self.params_at(clip(point + steps * np.array([-1, 1])[:, None, None], *self.ends))

    @cached_property
    def bands(self) -> Floats:
        """A grid in search coordinates, of shape (points, bands, p).

        With several parameters there are three bands: low, middle and high values of the last.
        """
        if (own := self.family.hints.bands()) is not None:
            return np.asarray(self.coordinates_at(self.own_part(own)))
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
        crease = None if self.family.fixed else self.family.hints.crease(self.ends[0])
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
def _box(family: Family, ranges: tuple[Range, ...] | None, in_float64: bool) -> Box:
    ranges = tuple(family.searched.values()) if ranges is None else ranges
    scales = np.array(list(map(family.hints.scale_of, family.searched)), str)
    # There tau is within 1e-7 of its limit, or within 1e-4 in float32.
    far, by_inverse = 1e7 if in_float64 else 1e4, scales == "inverse"
    ends = np.array([allowed.search_ends for allowed in ranges], float).reshape(-1, 2).T
    # An inverse passes smoothly through infinity, so there a large value is a bound like any.
    ends = np.clip(ends, -far, np.where(by_inverse, far / 100, far))
    scale, own = np.where(scales == "log", _LOG_SCALE, 1.0), family.free_axes
    kinds = scale[own], (scales == "atanh")[own], by_inverse[own]
    return Box(family, tuple(ranges[k] for k in own), ends, far, ends[:, own], *kinds)
