"""`Hints`: what a family may tell the search for its parameters. They run on NumPy and on JAX."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, namespace


class RankedPoints(NamedTuple):
    """Two columns of pseudo-observations, as a family sees them when it suggests a start."""

    u: Numbers
    v: Numbers
    mass: Numbers | None  # each row's share of the weight; None when all count alike
    rough_tau: Numbers  # within a few hundredths of the sample's tau

    def mean(self, values: Numbers) -> Numbers:
        return values.mean(-1) if self.mass is None else (self.mass * values).sum(-1)


# A power t^theta of a rank is tabulated times exp(LIFT theta). Products of a few such powers then
# use both halves of the range of floats, and overflow only at twice as large a theta.
LIFT = 2.5


class Terms(NamedTuple):
    """The logarithm of a product of powers, plus a rest.

    The exponents depend on theta alone, so several rows can share one logarithm.
    """

    powers: tuple[tuple[Array | float, Array], ...]  # (exponent, positive base) pairs
    rest: Array | float = 0.0


class SplitDensity(Protocol):
    """A log density of two variables, as of_both(a(u), a(v)) + margin(u) + margin(v).

    A batch of untied samples can then share a table of a and of the margin.
    """

    def of_one_rank(self, theta: Floats, t: Floats) -> tuple[Floats, Floats]:
        """a(t) and margin(t), in NumPy."""

    def of_both(self, theta: Array, a: Array, b: Array) -> Terms: ...

    def pole(self, rows: int) -> float | None:
        """The largest theta at which the density of some pair of so many ranks is singular."""

    def least(self, rows: int) -> float:
        """The theta at which the table starts."""


@dataclass(frozen=True)
class Hints:
    """The defaults know nothing, and the search then scans the parameters' ranges."""

    # How a search moves a parameter, if not by differences: in its "log", "inverse" or "atanh".
    scales: ClassVar[Mapping[str, str]] = {}
    # Where a bound makes another parameter irrelevant, a search can stall on it. These points,
    # just inside that bound, show whether anything better lies along it.
    beside_flat_edge: ClassVar[Floats | None] = None
    # If K can bend sharply inside (0, 1): the degree of a polynomial that can follow it.
    kendall_degree: ClassVar[int] = 0
    # Below this theta the density is zero on a region, and has no limit at the region's edge.
    least_regular: ClassVar[float | None] = None
    # A search by gradients ends when its steps promise less than this, in the mean log likelihood.
    negligible_gain: ClassVar[float] = 1e-11
    # The structure of its parameters, where a solver can use that: they begin with a matrix of
    # correlations; K is their Bernstein polynomial; each pair has one of them for its own.
    has_correlations: ClassVar[bool] = False
    has_control_points: ClassVar[bool] = False
    has_one_for_each_pair: ClassVar[bool] = False
    # Whether a part of it can shrink onto a few rows, where the likelihood has no limit.
    has_spikes: ClassVar[bool] = False
    split_density: ClassVar[SplitDensity | None] = None

    # The parameters that a fit holds: the index of each, and its value.
    held: tuple[tuple[int, float], ...] = field(default=(), kw_only=True)

    @property
    def edges(self) -> Any:
        """A vine's structure, if it can be fitted edge by edge."""
        return None

    def idle_axes(self, parameters: dict[str, Range]) -> dict[int, float]:
        """The axes that holding those parameters leaves no work, and a place on each."""
        axes, names = list(self.searched(parameters)), list(parameters)
        return {axes.index(names[k]): value for k, value in self.held if names[k] in axes}

    def with_held(self, params: Numbers) -> Numbers:
        if not self.held:
            return params
        values = np.array([dict(self.held).get(k, np.nan) for k in range(params.shape[-1])])
        return namespace(params).where(np.isnan(values), params, values)

    def scale_of(self, name: str) -> str:
        """Beyond two variables, names such as correlation_0_1 are numbered."""
        return self.scales.get(name.rstrip("_0123456789"), "plain")

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        """The axes of the box that a search runs in. `from_box` gives the parameters there."""
        return parameters

    def regular(self, allowed: Range) -> Range:
        """The part of theta's range that covariates, or a copula made of others, may reach."""
        least = self.least_regular
        return allowed if least is None else allowed.narrowed(least, allowed.high)

    def is_on_bound(self, point: Numbers, is_on_limit: Numbers) -> Any:
        """Whether the family cannot reach the data, given which axes of the box hold a fit back."""
        return (is_on_limit & ~np.array(self.are_ordinary_limits(point.shape[-1]), bool)).any(-1)

    def are_ordinary_limits(self, axes: int) -> list[bool]:
        """For each axis, whether a fit on its limit is as good as any other."""
        return [self.has_control_points] * axes

    def bands(self) -> Floats | None:
        """If there are several optima: points of the box, of shape (points, bands, axes).

        A search starts from the best point of each band.
        """
        return None

    def theta_for_tau(self, tau: Numbers) -> Numbers | None:
        """A closed-form inverse of tau, where there is one."""
        return None

    @property
    def inverts_tau(self) -> bool:
        return type(self).theta_for_tau is not Hints.theta_for_tau

    @property
    def has_monotone_tau(self) -> bool:
        """Of a family with one parameter: whether its tau determines that."""
        return True

    def theta_near_tau(self, tau: Numbers) -> Numbers | None:
        """One that is good enough for a start."""
        return self.theta_for_tau(tau)

    def likelihood_start(self, points: RankedPoints) -> list[Numbers] | None:
        """A point of the box, near the likelihood's main peak."""
        theta = self.theta_near_tau(points.rough_tau)
        return None if theta is None else [theta]

    def start_from_taus(self, taus: Numbers) -> Numbers:
        """For a family that has a wider one: such a point, from each pair's rough tau."""
        raise NotImplementedError

    def rival_starts(self, points: RankedPoints) -> Floats | None:
        """Values of theta among which a second peak may lie. The last is nearest to the first."""
        return None

    def is_unbounded(self, points: RankedPoints, low: float, high: float) -> Numbers | None:
        """Whether the likelihood is infinite for some theta in [low, high]; None if unknown."""
        return None

    # A parameter's range may start at a floor that depends on the others. A search still runs
    # in a box, whose range for that parameter is squeezed into the part above the floor.

    def floors(self, params: Numbers, low: Floats) -> Numbers:
        """The least that each parameter may be, given the others."""
        return low

    @property
    def floor_depth(self) -> int:
        """The longest chain of parameters, each of which sets the next one's floor."""
        return 0

    def crease(self, low: Floats) -> float | None:
        """The value of the last parameter at which a floor is not smooth."""
        return None

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        params = self.with_held(point)
        for _ in range(self.floor_depth):
            floors = self.floors(params, low)
            lifted = point + (floors - low) * (1 - (point - low) / (high - low))
            params = self.with_held(namespace(point).where(lifted < floors, floors, lifted))
        return params

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        if not self.floor_depth:
            return params
        xp, floors = namespace(params), self.floors(params, low)
        room = 1 - (floors - low) / (high - low)
        return low + (params - floors) / xp.where(room > 0, room, 1)
