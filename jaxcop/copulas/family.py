"""`Family`: all that the rest of jaxcop may ask of a copula family."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import cells, measures
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.copula import Copula, singular_mass, uniform_rows
from jaxcop.copulas.elliptical.tails import score
from jaxcop.copulas.multivariate.nested import Nested, ranges_of_nests
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.parametric import Parametric, RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import unrotate
from jaxcop.copulas.validation import inspect_generator
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.special import at_most
from jaxcop.numerics.unit import Span, Unit

# A formula whose points are fixed. It maps parameters to a value at each point.
AtPoints = Callable[[Numbers], Numbers]


@dataclass(frozen=True)
class Family:
    """A family's formulas as functions of its parameters, and what is known about fitting it.

    The formulas here are JAX functions of one parameter vector. `batch.tiled.TiledFamily` offers
    the same ones on NumPy arrays, for any number of parameter vectors in leading axes.
    """

    cls: type[Parametric]
    dim: int = 2
    tree: Tree | None = None  # if its members are nested
    revision: str = field(init=False)  # of a user's generator

    def __post_init__(self) -> None:
        object.__setattr__(self, "revision", self.cls._revision())

    @staticmethod
    def of(copula: Copula) -> tuple["Family", int]:
        """A copula's family and rotation."""
        base, rotation = unrotate(copula)
        if isinstance(base, Nested):
            base._tree.check_whole()
            return Family(base.family, base.dim, base._tree if base.dim > 2 else None), rotation
        return Family(type(base), base.dim), rotation

    # What kind of family it is.

    @property
    def name(self) -> str:
        return self.cls.__name__

    @property
    def parameters(self) -> dict[str, Range]:
        if self.tree is not None:
            return ranges_of_nests(self.cls, self.tree)
        return self.cls._ranges_in(self.dim)

    @property
    def is_elliptical(self) -> bool:
        """Whether its parameters are correlations, and perhaps one more that sets the tails."""
        return not issubclass(self.cls, Archimedean)

    @property
    def has_kendall_function(self) -> bool:
        return self.dim == 2 or not (self.is_elliptical or self.tree)

    @property
    def has_closed_derivatives(self) -> bool:
        """Whether its density beyond two dimensions needs no series, and no check of validity."""
        return not issubclass(self.cls, Archimedean) or self.cls._has_closed_derivatives()

    @property
    def has_small_formulas(self) -> bool:
        """Whether it can be fitted in NumPy, by calling its formulas for a few parameters."""
        is_checked_by_range = self.has_closed_derivatives or len(self.cls.parameters) == 1
        return self.dim == 2 or (self.has_kendall_function and is_checked_by_range)

    @property
    def pair_groups(self) -> tuple[int, ...]:
        """For each pair of variables, row by row: the parameter that sets its tau."""
        first, second = np.triu_indices(self.dim, 1)
        if self.tree is not None:
            return tuple(self.tree.meeting[first, second].tolist())
        return tuple(range(len(first))) if self.is_elliptical else (0,) * len(first)

    @property
    def has_likelihood(self) -> bool:
        """False if part of the mass lies on a curve, so that there is no density."""
        return not (self.cls.parameters and inspect_generator(self.cls).singular)

    @property
    def has_region_of_zero_density(self) -> bool:
        return bool(self.cls.parameters) and inspect_generator(self.cls).bounded

    @property
    def holds_its_rotations(self) -> bool:
        if self.dim > 2:
            return self.is_elliptical or not self.cls.parameters
        return self.cls._holds_its_rotations

    @property
    def may_have_negative_tau(self) -> bool:
        return self.cls._has_negative_tau or self.cls._is_given_by_formula()

    # Its members.

    def member(self, params: Any, rotation: int = 0) -> Copula:
        """The copula with these parameters, which are not checked."""
        return self._of(params).rotated(rotation)

    def is_valid(self, params: Numbers) -> Numbers:
        return self._of(params)._is_valid()

    def check(self, params: Floats) -> None:
        """Raise an `InputError` that names the fault, unless the parameters are valid."""
        self._of(params)._check()

    def log_generator(self, params: Array, t: Array) -> Array:
        return self._of(params).log_generator(t)

    # Formulas at points inside the unit square. Work that needs no parameter is done once.

    def log_density(self, points: Numbers) -> AtPoints:
        """At points of shape (d, n)."""
        u = Unit.inside(points)
        if self.dim > 2:
            return lambda params: self._of(params)._multivariate().log_density(u)
        inputs = self._of(None)._density_inputs(*map(Unit.inside, points))
        return lambda params: self._of(params)._log_density(inputs)

    @property
    def gains_from_levels(self) -> bool:
        """Whether most of the density's work is on one coordinate at a time."""
        return self.is_elliptical if self.dim == 2 else self.has_kendall_function

    def mean_log_density(self, levels: Floats, places: Array) -> AtPoints:
        """At the points levels[places], for a family that `gains_from_levels`."""
        t = Unit.inside(as_float(np.append(levels, [0.5] * (len(levels) % 2))))
        if self.dim > 2:
            counts = jnp.zeros_like(t.value).at[places].add(1)
            return lambda params: (
                self._of(params)._multivariate().mean_log_density(t, places, counts)
            )
        scores = score(t)
        return lambda params: self._of(params)._two.log_density_on_levels(scores, places).mean()

    def cdf(self, points: Numbers) -> AtPoints:
        if self.dim > 2:
            return lambda params: self._of(params)._multivariate().cdf(Unit.inside(points))
        u, v = map(Unit.inside, points)
        return lambda params: self._of(params)._cdf(u, v)

    def rosenblatt(self, points: Numbers) -> AtPoints:
        """Of more than two variables."""
        return lambda params: self._of(params)._multivariate().rosenblatt(Unit.inside(points))

    def log_strip(self, edges: Numbers, quick: bool = False) -> AtPoints:
        """log P(low < V <= high | U = u), from those three rows. The quick form may give NaN."""
        formula = cells.quick_log_strip if quick else self.cls._log_strip
        points = Unit.inside(edges[0]), Span.of(*edges[1:])
        return lambda params: formula(self._of(params), *points)

    def log_box(self, edges: Numbers, quick: bool = False) -> AtPoints:
        """The log probability of a rectangle, from the low and high ends of u and then of v."""
        formula = cells.quick_log_box if quick else self.cls._log_box
        spans = Span.of(*edges[:2]), Span.of(*edges[2:])
        return lambda params: formula(self._of(params), *spans)

    def kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t), also at 0 and 1."""
        inner = (t > 0) & (t < 1)
        inside = self.inner_kendall_cdf(jnp.where(inner, t, 0.5))

        def at_levels(params: Numbers) -> Numbers:
            at_ends = jnp.where(t >= 1, 1, singular_mass(self._of(params)))
            return jnp.where(inner, at_most(inside(params), 1.0), at_ends)

        return at_levels

    def inner_kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t) for 0 < t < 1, which needs no branch and is faster."""
        if self.dim > 2:
            return lambda params: self._of(params)._multivariate().kendall_cdf(Unit.inside(t))
        return lambda params: t + self._of(params)._rough_kendall_gap(Unit.inside(t))

    @property
    def uniform_rows(self) -> int:
        """How many uniform numbers one draw takes."""
        return uniform_rows(self._of(np.ones(1)))

    def draw_scores(self, uniforms: Numbers) -> AtPoints:
        """From rows of uniforms, a row for each variable, with the ranks of a quick `draw`."""
        if self.dim > 2:
            return lambda params: (
                self._of(params)._multivariate().draw_scores(Unit.inside(uniforms))
            )
        first, second = map(Unit.inside, uniforms)
        return lambda params: jnp.stack(self._of(params)._draw_scores(first, second))

    # Formulas of the parameters alone.

    def measures(self, params: Numbers) -> Numbers:
        """Tau, and the tail dependence in the lower, the upper and the two other corners.

        Where they differ between pairs of variables, these are their means.
        """

        def of_pair(member: Any) -> Array:
            return jnp.stack([member._tau(), *member._tail_coefficients()])

        if self.has_kendall_function:
            return of_pair(self._of(params))
        return self._for_each_group(of_pair, params)[np.array(self.pair_groups)].mean(0)

    def taus(self, params: Numbers) -> Numbers:
        """One for each of the `pair_groups`."""
        if self.has_kendall_function:
            return self._of(params)._tau()[None]
        return self._for_each_group(lambda member: member._tau(), params)

    def rho(self, params: Numbers) -> Numbers:
        return self._of(params)._rho()

    def kendall_moments(self, params: Numbers) -> Numbers:
        """As many moments of K as there are parameters."""
        return measures.kendall_moments(self._of(params), len(self.parameters))

    def _of(self, params: Any) -> Any:
        if self.tree is not None:
            return Nested._of(self.cls, self.tree, params)
        return self.cls._unchecked(params, self.dim)

    def _for_each_group(self, measure: Callable[[Any], Array], params: Array) -> Array:
        one_of_each = np.unique(self.pair_groups, return_index=True)[1]
        first, second = (index[one_of_each] for index in np.triu_indices(self.dim, 1))
        return jax.vmap(lambda *pair: measure(self._of(params)._pair(*pair)))(first, second)

    # Hints for a search. `Parametric` describes each, and gives the default.

    @property
    def search_scales(self) -> tuple[str, ...]:
        kinds = (name.rstrip("_0123456789") if self.dim > 2 else name for name in self.parameters)
        return tuple(self.cls._search_scales.get(kind, "plain") for kind in kinds)

    @property
    def kendall_degree(self) -> int:
        return self.cls._kendall_degree

    @property
    def beside_flat_edge(self) -> Floats | None:
        return self.cls._beside_flat_edge

    def theta_for_tau(self, tau: Numbers) -> Numbers | None:
        return None if self.tree else self.cls._theta_for_tau(tau)

    def elliptical_joint(self, params: Array) -> Any:
        """For the solver of a matrix of correlations."""
        return self._of(params)._multivariate()

    def likelihood_start(self, points: RankedPoints) -> Numbers | None:
        return self.cls._likelihood_start(points)

    def rival_starts(self, points: RankedPoints) -> Floats | None:
        return self.cls._rival_starts(points)

    def is_unbounded(self, points: RankedPoints, low: float, high: float) -> Numbers | None:
        return self.cls._is_unbounded(points, low, high)

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        if self.tree is None:
            return self.cls._from_box(point, low, high)
        # Each nest's range is squeezed so that it starts at its parent's theta.
        thetas = [point[..., 0]]
        for k, parent in enumerate(self.tree.parents[1:], 1):
            share = (point[..., k] - low[k]) / (high[k] - low[k])
            thetas.append(thetas[parent] + share * (high[k] - thetas[parent]))
        return namespace(point).stack(thetas, -1)

    def floors(self, params: Array, low: Numbers, high: Numbers) -> Array:
        """The least that each parameter may be, given the others."""
        if self.tree is not None:
            return low.at[1:].set(params[self.tree.parents[1:]])
        return low.at[0].set(self.from_box(params.at[0].set(low[0]), low, high)[0])

    def crease(self, low: Floats) -> float | None:
        return self.cls._crease(low)
