"""`Hints`: what a family may tell the search for its parameters. They run on NumPy and on JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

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
        return is_on_limit.any(-1)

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

    def likelihood_start(self, points: RankedPoints) -> list[Numbers] | None:
        """A point of the box, near the likelihood's main peak."""
        theta = self.theta_for_tau(points.rough_tau)
        return None if theta is None else [theta]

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
        params = point
        for _ in range(self.floor_depth):
            floors = self.floors(params, low)
            lifted = point + (floors - low) * (1 - (point - low) / (high - low))
            params = namespace(point).where(lifted < floors, floors, lifted)
        return params

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        if not self.floor_depth:
            return params
        xp, floors = namespace(params), self.floors(params, low)
        room = 1 - (floors - low) / (high - low)
        return low + (params - floors) / xp.where(room > 0, room, 1)
