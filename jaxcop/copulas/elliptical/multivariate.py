"""A Gaussian or Student copula of d variables, as a chain of conditional distributions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.boxes import best_shift, cube_rule, quasi_normals, weighted_walk
from jaxcop.copulas.conditioning.chains import CELL, POINT, Chain
from jaxcop.copulas.elliptical.tails import Tails, Variables
from jaxcop.copulas.multivariate.formulas import Multivariate, along_first
from jaxcop.numerics.distributions.normal import from_score, score
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.matrices import cholesky, matrix_of
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.special import log_sum
from jaxcop.numerics.unit import Span, Unit

_PARTICLES, _PILOT_PARTICLES = 8192, 2048
# Where the variables' chances of exceeding their limits add up to less, 1 - C is the one to find.
_NEAR_ONE = 0.5


@dataclass(frozen=True)
class EllipticalMultivariate(Multivariate):
    params: Array
    tails: Tails
    dim: int

    @property
    def matrix(self) -> Array:
        return matrix_of(as_float(self.params), self.dim)

    def log_density(self, u: Unit) -> Array:
        return self.log_density_and_square(self.tails.variables(score(u)))[0]

    def log_density_and_square(self, x: Variables) -> tuple[Array, Array]:
        """The log density, and Mahalanobis's squared distance."""
        factor, inverse = cholesky(self.matrix)
        square = (jnp.tensordot(inverse, x.values, 1) ** 2).sum(0)
        return self._log_density(x, square, factor, self.dim), square

    def _log_density(self, x: Variables, square: Array, factor: Array, count: Any) -> Array:
        """That of the first few variables."""
        tails, k = self.tails, np.arange(self.dim)
        peaks = tails.given(k).log_peak() + log1p(k * tails.eta) / 2 - tails.log_peak()
        constant = jnp.where(k < count, peaks - log(jnp.diag(factor)), 0).sum()
        return constant + tails.log_decay(square, count, x.shift) - x.log_decay

    @property
    def takes_gaps(self) -> bool:
        return True

    def cell_cost(self, cells: int) -> int | None:
        return super().cell_cost(max(cells - 1, 0))

    def log_cell(self, points: Unit, cells: Span, kinds: Array, most: int) -> Array:
        """Given the points, a walk through the cells, from the nodes of all but the last."""
        order, count = jnp.argsort(kinds, stable=True), (kinds == POINT).sum()
        is_point, (factor, inverse) = (
            kinds[order, None] == POINT,
            cholesky(self.matrix[order][:, order]),
        )
        x = self.tails.variables(jnp.where(is_point, score(points.at(order)), 0))
        apart = jnp.where(is_point, inverse @ x.values, 0)
        square = (apart**2).sum(0)
        density = self._log_density(x, square, factor, count)
        if not most:
            return density
        chain, (nodes, weights) = _EllipticalChain(factor, self.tails), cube_rule(most - 1)
        state = _Known((factor @ apart)[:, None], square[None], x.shift + 0 * square[None])
        logs = as_float(np.log(weights))[:, None]
        for step in range(most):
            k = jnp.minimum(count + step, self.dim - 1)
            shares = nodes.at((min(step, len(nodes.value) - 1), slice(None), None))
            t, log_chance = chain.within(state, k, cells.at((order[k], None)), shares)
            state = chain.after(state, k, t)
            logs += jnp.where(step < (kinds == CELL).sum(), log_chance, 0)
        return density + log_sum(logs)

    def chain(self, order: Array) -> Chain:
        return _EllipticalChain(cholesky(self.matrix[order][:, order])[0], self.tails)

    def draw(self, uniforms: Unit) -> Unit:
        return self.from_scores(self.draw_scores(uniforms))

    def draw_scores(self, uniforms: Unit) -> Array:
        """The margins' own quantiles. No uniform number is so extreme that they overflow."""

        def next_one(square: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            (x, shift), _ = self.tails.given(step[0]).from_normal(step[1])
            apart = self.tails.spread(square, step[0], 0.0) * x * jnp.exp(shift)
            return square + apart**2, apart

        steps = jnp.arange(self.dim), score(uniforms)
        apart = lax.scan(next_one, jnp.zeros_like(uniforms.value[0]), steps)[1]
        return jnp.tensordot(cholesky(self.matrix)[0], apart, 1)

    def from_scores(self, scores: Array) -> Unit:
        return from_score(self.tails.to_normal(scores))

    def cdf(self, u: Unit) -> Array:
        rows = Unit(*(field.reshape(self.dim, -1).T for field in u))
        return lax.map(self._cdf_at, rows).reshape(u.value.shape[1:])

    def _cdf_at(self, u: Unit) -> Array:
        """By Genz's method, in d groups of particles.

        Near the upper corner it finds 1 - C instead, which then keeps its digits too. Group k
        measures the chance that variable k is the first to exceed its limit.
        """
        dim, index = self.dim, jnp.arange(self.dim)
        tightest = jnp.argsort(u.logit)  # this order makes the weights vary least
        is_near_one, none = u.complement.sum() < _NEAR_ONE, u.at(slice(0))
        size = 1 << (_PARTICLES // dim - 1).bit_length()
        normals = as_float(quasi_normals(dim, size * dim))

        def box(group: Array) -> tuple[Array, Span]:
            first_then_rest = jnp.where(index == 0, group, index - (index <= group))
            order = tightest[jnp.where(is_near_one, first_then_rest, index)]
            is_above, is_free = is_near_one & (index == 0), is_near_one & (index > group)
            return order, Span(u.at(order), u.at(order), ~is_above, is_above | is_free)

        def chance(step: tuple[Array, Array]) -> Array:
            order, cells = box(step[0])
            walk = weighted_walk(self.chain(order), none, cells, step[1], shift)
            return jnp.exp(walk.log_weights).mean()

        fixed, order, cells = lax.stop_gradient(((self.params, self.tails), *box(index[0])))
        pilot = EllipticalMultivariate(*fixed, dim).chain(order)
        shift = best_shift(pilot, lax.stop_gradient(none), cells, normals[:, :_PILOT_PARTICLES])
        chances = lax.map(chance, (index, normals.reshape(dim, dim, size).swapaxes(0, 1)))
        return jnp.where(is_near_one, 1 - chances.sum(), chances.mean())


class _Known(NamedTuple):
    """What the earlier variables say of the later ones. The first two are scaled by the shift."""

    means: Array
    square: Array  # the earlier ones' squared distance
    shift: Array


@dataclass(frozen=True)
class _EllipticalChain(Chain):
    factor: Array  # Cholesky's, of the matrix in the chain's order
    tails: Tails

    def start(self, first: Unit) -> _Known:
        zero = jnp.zeros_like(first.value)
        nothing = _Known(jnp.zeros((len(self.factor), *zero.shape)), zero, zero)
        return self.after(nothing, jnp.array(0), first)

    def after(self, state: _Known, k: Array, t: Unit) -> _Known:
        state, apart = self._residual(state, k, t)
        means = state.means + along_first(self.factor[:, k], state.means) * apart
        return _Known(means, state.square + apart**2, state.shift)

    def cdf(self, state: _Known, k: Array, t: Unit) -> Unit:
        state, apart = self._residual(state, k, t)
        spread = self.tails.spread(state.square, k, state.shift)
        return from_score(self.tails.given(k).to_normal(apart / spread))

    def quantile(self, state: _Known, k: Array, p: Unit) -> Unit:
        (step, further), _ = self.tails.given(k).from_normal(score(p))
        scale = self.factor[k, k] * self.tails.spread(state.square, k, state.shift)
        x = state.means[k] * jnp.exp(-further) + scale * step
        return from_score(self.tails.to_normal(x, state.shift + further))

    def _residual(self, state: _Known, k: Array, t: Unit) -> tuple[_Known, Array]:
        """The state, shifted as far as the new variable needs; and what is new in that one."""
        x, _ = self.tails.from_normal(score(t))
        shift = jnp.maximum(state.shift, x.shift)
        shrinkage = jnp.exp(state.shift - shift)
        state = _Known(state.means * shrinkage, state.square * shrinkage**2, shift)
        return state, (x.value * jnp.exp(x.shift - shift) - state.means[k]) / self.factor[k, k]
