"""`Family`: all that the rest of jaxcop may ask of a copula family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas import cells, measures
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.copula import Copula, kendall_cdf
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import unrotate
from jaxcop.copulas.starts import RankedPoints
from jaxcop.copulas.validation import inspect_generator
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.unit import Span, Unit

# A formula whose points are fixed. It maps parameters to a value at each point.
AtPoints = Callable[[Numbers], Numbers]


@dataclass(frozen=True)
class Family:
    """A family's formulas as functions of its parameters, and what is known about fitting it.

    The formulas here are JAX functions of one parameter vector. `batch.tiled.TiledFamily` offers
    the same ones on NumPy arrays, for any number of parameter vectors in leading axes.
    """

    cls: type[Archimedean]

    @staticmethod
    def of(copula: Copula) -> tuple["Family", int]:
        """A copula's family and rotation."""
        base, rotation = unrotate(copula)
        assert isinstance(base, Archimedean)
        return Family(type(base)), rotation

    # What kind of family it is.

    @property
    def name(self) -> str:
        return self.cls.__name__

    @property
    def parameters(self) -> dict[str, Range]:
        return self.cls.parameters

    @property
    def has_likelihood(self) -> bool:
        """False if part of the mass lies on a curve, so that there is no density."""
        return not (self.parameters and inspect_generator(self.cls).singular)

    @property
    def has_region_of_zero_density(self) -> bool:
        return bool(self.parameters) and inspect_generator(self.cls).bounded

    @property
    def holds_its_rotations(self) -> bool:
        return self.cls._holds_its_rotations

    @property
    def may_have_negative_tau(self) -> bool:
        return self.cls._has_negative_tau or self.cls._is_given_by_formula()

    # Its members.

    def member(self, params: Any, rotation: int = 0) -> Copula:
        """The copula with these parameters, which are not checked."""
        return self.cls._unchecked(params).rotated(rotation)

    def is_valid(self, params: Numbers) -> Numbers:
        return self.cls._unchecked(params)._is_valid()

    def check(self, params: Floats) -> None:
        """Raise an `InputError` that names the fault, unless the parameters are valid."""
        self.cls._unchecked(params)._check()

    def log_generator(self, params: Array, t: Array) -> Array:
        return self.cls._unchecked(params).log_generator(t)

    # Formulas at points inside the unit square. Work that needs no parameter is done once.

    def log_density(self, u: Numbers, v: Numbers) -> AtPoints:
        inputs = self.cls._unchecked(None)._density_inputs(Unit.inside(u), Unit.inside(v))
        return lambda params: self.cls._unchecked(params)._log_density(inputs)

    def cdf(self, u: Numbers, v: Numbers) -> AtPoints:
        points = Unit.inside(u), Unit.inside(v)
        return lambda params: self.cls._unchecked(params)._cdf(*points)

    def log_strip(self, u: Numbers, low: Numbers, high: Numbers, quick: bool = False) -> AtPoints:
        """log P(low < V <= high | U = u). The quick form gives NaN where it would lose digits."""
        formula = cells.quick_log_strip if quick else cells.log_strip
        points = Unit.inside(u), Span.of(low, high)
        return lambda params: formula(self.cls._unchecked(params), *points)

    def log_box(self, *edges: Numbers, quick: bool = False) -> AtPoints:
        """The log probability of a rectangle, from the low and high ends of u and then of v."""
        formula = cells.quick_log_box if quick else cells.log_box
        spans = Span.of(*edges[:2]), Span.of(*edges[2:])
        return lambda params: formula(self.cls._unchecked(params), *spans)

    def kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t), also at 0 and 1."""
        return lambda params: kendall_cdf(self.cls._unchecked(params), jnp.asarray(t))

    def inner_kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t) for 0 < t < 1, which needs no branch and is faster."""
        return lambda params: t + self.cls._unchecked(params)._kendall_gap(Unit.inside(t))

    def draw_scores(self, first: Numbers, second: Numbers) -> AtPoints:
        """From two rows of uniforms, two rows whose ranks are those of a sample."""
        uniforms = Unit.inside(first), Unit.inside(second)
        return lambda params: jnp.stack(self.cls._unchecked(params)._draw_scores(*uniforms))

    # Formulas of the parameters alone.

    def measures(self, params: Numbers) -> Numbers:
        """Tau, and the tail dependence in the lower, the upper and the two other corners."""
        member = self.cls._unchecked(params)
        tails = member._lambda_lower(), member._lambda_upper(), member._lambda_corner()
        return jnp.stack([member._tau(), *tails])

    def tau(self, params: Numbers) -> Numbers:
        return self.cls._unchecked(params)._tau()

    def rho(self, params: Numbers) -> Numbers:
        return self.cls._unchecked(params)._rho()

    def kendall_moments(self, params: Numbers) -> Numbers:
        """As many moments of K as there are parameters."""
        return measures.kendall_moments(self.cls._unchecked(params), len(self.parameters))

    # Hints for a search. `Archimedean` describes each, and gives the default.

    @property
    def searched_in_logs(self) -> tuple[str, ...]:
        return self.cls._searched_in_logs

    @property
    def kendall_degree(self) -> int:
        return self.cls._kendall_degree

    @property
    def beside_flat_edge(self) -> Floats | None:
        return self.cls._beside_flat_edge

    def theta_for_tau(self, tau: Numbers) -> Numbers | None:
        return self.cls._theta_for_tau(tau)

    def likelihood_start(self, points: RankedPoints) -> Numbers | None:
        return self.cls._likelihood_start(points)

    def rival_starts(self, points: RankedPoints) -> Floats | None:
        return self.cls._rival_starts(points)

    def is_unbounded(self, points: RankedPoints, low: float, high: float) -> Numbers | None:
        return self.cls._is_unbounded(points, low, high)

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        return self.cls._from_box(point, low, high)

    def crease(self, low: Floats) -> float | None:
        return self.cls._crease(low)
