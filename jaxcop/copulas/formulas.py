"""`Formulas`: a family's formulas, as functions of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean import measures
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.conditioning.compiled import point_for
from jaxcop.copulas.copula import draw, singular_mass, uniform_rows
from jaxcop.copulas.family import Family
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.distributions.normal import score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, tiny
from jaxcop.numerics.special import at_least, at_most, sigmoid
from jaxcop.numerics.unit import Span, Unit

# A formula whose points are fixed. It maps parameters to a value at each point.
AtPoints = Callable[[Numbers], Numbers]
# A plain difference is trusted down to this share of its terms, where it keeps nine digits.
_TRUSTED = 1e-7


class EllipticalMargins(NamedTuple):
    """Some points, as the margins of an elliptical distribution see them."""

    quantiles: Numbers
    eta: Any  # one over the degrees of freedom
    # From the correlations: each point's log density, and its squared distance from the centre.
    log_density_and_square: Callable[[Numbers], tuple[Numbers, Numbers]]


@dataclass(frozen=True)
class Formulas:
    """JAX functions of one parameter vector. Work that needs no parameter is done once.

    `engine.tiled.TiledFormulas` offers the same ones on NumPy arrays, for any number of
    parameter vectors in leading axes.
    """

    family: Family
    # Whether most rows may be padding, so that it pays a likelihood to pass over them.
    skips_padding: bool = field(default=False, kw_only=True)
    is_differentiable: ClassVar[bool] = True

    @property
    def of_pair(self) -> "Formulas":
        """Those of the copula of two of its variables."""
        return replace(self, family=self.family.pair)

    @property
    def rough(self) -> "Formulas":
        """For a long search: the same, but faster and with fewer digits if the family can be."""
        return (
            RoughFormulas(self.family, skips_padding=self.skips_padding)
            if hasattr(self.family.cls, "_rough") and not self._of(None)._written
            else self
        )

    # At points of shape (d, n), inside the unit cube.

    def log_density(self, points: Numbers) -> AtPoints:
        if self.family.dim > 2:
            u = Unit.inside(points)
            return lambda params: self._of(params)._multivariate().log_density(u)
        template, inputs = self._of(None), tuple(map(Unit.inside, points))
        if not template._written and isinstance(template, Bivariate):
            inputs = template._density_inputs(*inputs)
        return lambda params: self._two(params)._log_density(inputs)

    @property
    def gains_from_grid(self) -> bool:
        """Whether most of the density's work is on one coordinate at a time."""
        return self.family.traits.gains_from_grid

    def mean_log_density(self, grid: Floats, places: Any) -> AtPoints:
        """At the points grid[places], for a family that `gains_from_grid`."""
        t = Unit.inside(as_float(np.append(grid, [0.5] * (len(grid) % 2))))
        if self.family.dim > 2:
            counts = jnp.zeros_like(t.value).at[places].add(1)
            return lambda p: self._of(p)._joint_forms().mean_log_density(t, places, counts)
        mean = self._of(None)._mean_on_grid(t, places)
        return lambda params: mean(self._of(params))

    def cdf(self, points: Numbers) -> AtPoints:
        if self.family.dim > 2:
            return lambda params: self._of(params)._multivariate().cdf(Unit.inside(points))
        u, v = map(Unit.inside, points)
        return lambda params: self._two(params)._cdf(u, v)

    def rosenblatt(self, points: Numbers) -> AtPoints:
        if self.family.dim == 2:
            u, v = map(Unit.inside, points)
            return lambda p: jnp.stack([u.value, at_most(self._two(p)._conditional_cdf(u, v), 1.0)])
        return lambda params: self._of(params)._multivariate().rosenblatt(Unit.inside(points))

    def across_edge(self, logits: Numbers) -> AtPoints:
        """Of a pair: its log density, and the logit of each variable's cdf given the other."""

        def at_points(params: Numbers) -> Array:
            member = self._of(params)
            u, v = (point_for(member, sigmoid(x), sigmoid(-x)) for x in logits)
            log_density, *sides = member._bivariate()._across(u, v)
            return jnp.stack(
                [
                    log_density,
                    *(log(at_least(x[0], tiny()) / at_least(x[1], tiny())) for x in sides),
                ]
            )

        return at_points

    def elliptical_margins(self, points: Numbers) -> Callable[[Numbers], EllipticalMargins]:
        """For the solver of a matrix of correlations."""
        scores = score(Unit.inside(points))

        def at_points(params: Numbers) -> EllipticalMargins:
            joint = self._of(params)._joint_forms()
            x = joint.tails.variables(scores)
            return EllipticalMargins(
                x.values,
                joint.tails.eta,
                lambda trial: replace(joint, params=trial).log_density_and_square(x),
            )

        return at_points

    def shared_volume(self, corners: Numbers) -> Numbers:
        """The volume that the boxes from the origin to two corners share, summed over pairs."""
        return shared_volume(corners, corners)

    # At cells. A strip has four rows: a point, the ends of a cell, and 1 where the point is the
    # second variable's. So has a box: the ends of the first variable's cell, and the second's.

    def log_strip(self, edges: Numbers) -> AtPoints:
        return self._at_strips(edges, lambda copula, *cell: copula._log_strip(*cell))

    def log_box(self, edges: Numbers) -> AtPoints:
        spans = Span.of(*edges[:2]), Span.of(*edges[2:])
        return lambda params: self._two(params)._log_box(*spans)

    def log_strip_by_difference(self, edges: Numbers) -> AtPoints:
        """Several times faster than `log_strip`, but NaN where digits are lost."""
        return self._at_strips(edges, lambda c, *cell: _trusted_log(*c._strip_by_difference(*cell)))

    def log_box_by_difference(self, edges: Numbers) -> AtPoints:
        spans = Span.of(*edges[:2]), Span.of(*edges[2:])
        return lambda params: _trusted_log(*self._two(params)._box_by_difference(*spans))

    # At levels of the cdf.

    def kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t), also at 0 and 1."""
        inner = (t > 0) & (t < 1)
        inside = self.inner_kendall_cdf(jnp.where(inner, t, 0.5))

        def at_levels(params: Numbers) -> Numbers:
            at_ends = jnp.where(t >= 1, 1, singular_mass(self._of(params)))
            return jnp.where(inner, at_most(as_float(inside(params)), 1.0), at_ends)

        return at_levels

    def inner_kendall_cdf(self, t: Numbers) -> AtPoints:
        """K(t) for 0 < t < 1, which needs no branch and is faster."""
        if self.family.dim > 2:
            return lambda params: self._of(params)._multivariate().kendall_cdf(Unit.inside(t))
        return lambda params: t + self._two(params)._rough_kendall_gap(Unit.inside(t))

    # Draws.

    @property
    def uniform_rows(self) -> int:
        """How many uniform numbers one draw takes."""
        return uniform_rows(self._of(np.ones(max(len(self.family.parameters), 1))))

    def draw_scores(self, uniforms: Numbers) -> AtPoints:
        """From rows of uniforms, a row for each variable that has the ranks of a sample."""
        if self.family.dim > 2:
            return lambda p: self._of(p)._multivariate().draw_scores(Unit.inside(uniforms))
        first, second = map(Unit.inside, uniforms)
        return lambda params: jnp.stack(self._two(params)._draw_scores(first, second))

    def draw_rows(self, uniforms: Any, rotation: int) -> AtPoints:
        """The sample itself, of shape (n, d). It has no form in tiles."""
        return lambda p: draw(self._of(p).rotated(rotation), uniforms, with_gradient=False)

    # Of the parameters alone.

    def is_valid(self, params: Numbers) -> Numbers:
        return self._of(params)._is_valid()

    def measures(self, params: Numbers) -> Numbers:
        """Tau and the tail dependence in all four corners; their means, if the pairs differ."""
        if not self.family.traits.has_pairs:
            joint, names = self._of(params)._multivariate(), ("tau", "lambda_lower", "lambda_upper")
            return jnp.stack([joint.measure(name).mean() for name in (*names, "corner", "corner")])
        of_groups = self._for_each_group(lambda pair: jnp.stack(pair._measures()), params)
        sizes = np.bincount(self.family.pair_groups)
        return (of_groups * (sizes / sizes.sum())[:, None]).sum(0)

    def taus(self, params: Numbers) -> Numbers:
        """One for each of the family's `pair_groups`."""
        return self._for_each_group(lambda pair: pair._tau(), params)

    def rho(self, params: Numbers) -> Numbers:
        return self._two(params)._rho()

    def kendall_moments(self, params: Numbers) -> Numbers:
        """As many moments of K as there are parameters."""
        return measures.kendall_moments(self._two(params), len(self.family.parameters))

    def _of(self, params: Any) -> Any:
        return self.family.member(params)

    def _two(self, params: Any) -> Any:
        return self._of(params)._bivariate()

    def _at_strips(self, edges: Numbers, formula: Callable[..., Array]) -> AtPoints:
        strips = Unit.inside(edges[0]), Span.of(edges[1], edges[2])

        def at_strips(params: Numbers) -> Array:
            value = formula(self._two(params), *strips)
            if self.family.traits.is_symmetric:
                return value
            return jnp.where(edges[3] > 0, formula(self._two(params)._transposed(), *strips), value)

        return at_strips

    def _for_each_group(self, measure: Callable[[Any], Array], params: Numbers) -> Array:
        if self.family.dim == 2 or self._of(params)._pair(0, 1) is None:
            return measure(self._two(params))[None]
        one_of_each = np.unique(self.family.pair_groups, return_index=True)[1]
        first, second = (index[one_of_each] for index in np.triu_indices(self.family.dim, 1))
        return jax.vmap(lambda *pair: measure(self._of(params)._pair(*pair)))(first, second)


@dataclass(frozen=True)
class RoughFormulas(Formulas):
    @property
    def gains_from_grid(self) -> bool:
        return False

    def _of(self, params: Any) -> Any:
        return super()._of(params) if params is None else super()._of(params)._rough()


def shared_volume(first: Any, second: Any) -> Array:
    """Summed over each corner of the first set and each of the second; both of shape (d, n)."""

    def add(total: Array, corner: tuple[Array, ...]) -> tuple[Array, None]:
        return total + reduce(jnp.multiply, map(jnp.minimum, first, corner)), None

    # The rounds are written out only as far as the columns leave the program small.
    unroll = max(16 // len(first), 1)
    return jax.lax.scan(add, jnp.zeros_like(first[0]), tuple(second), unroll=unroll)[0].sum()


def _trusted_log(difference: Array, scale: Array) -> Array:
    return log(jnp.where(difference > _TRUSTED * scale, difference, jnp.nan))
