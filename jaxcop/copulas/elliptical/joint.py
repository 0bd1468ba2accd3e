"""A Gaussian or Student copula of d variables, as a chain of conditional distributions."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.elliptical.tails import Tails, from_score, score
from jaxcop.copulas.multivariate.joint import Joint, along_first
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.matrices import cholesky, matrix_of
from jaxcop.numerics.precision import as_float, cached_arrays, tiny
from jaxcop.numerics.special import at_least
from jaxcop.numerics.unit import Unit

_QUASI_RANDOM_POINTS = 8192


@dataclass(frozen=True)
class EllipticalJoint(Joint):
    params: Array
    tails: Tails
    dim: int

    @property
    def matrix(self) -> Array:
        return matrix_of(as_float(self.params), self.dim)

    def log_density(self, u: Unit) -> Array:
        return self.log_density_and_square(self.tails.from_normal(score(u)))[0]

    def log_density_and_square(self, x: Array) -> tuple[Array, Array]:
        """At the margins' own quantiles: the log density, and Mahalanobis's squared distance."""
        tails, (factor, inverse), k = self.tails, cholesky(self.matrix), np.arange(self.dim)
        peaks = tails.given(k).log_peak() + jnp.log1p(k * tails.eta) / 2 - tails.log_peak()
        square = (jnp.tensordot(inverse, x, 1) ** 2).sum(0)
        constant = (peaks - jnp.log(jnp.diag(factor))).sum()
        margins = tails.log_decay(x * x, 1).sum(0)
        return constant + tails.log_decay(square, self.dim) - margins, square

    def rosenblatt(self, u: Unit) -> Array:
        return from_score(self._independent_scores(u, cholesky(self.matrix)[1])).value

    def complete(self, u: Unit, p: Unit, order: Any, known: int) -> Unit:
        factor, inverse = cholesky(self.matrix[order][:, order])
        scores = score(p.at(order))
        is_known = along_first(np.arange(self.dim) < known, scores)
        # The factor is triangular, so the unknown variables do not reach the known ones' scores.
        scores = jnp.where(is_known, self._independent_scores(u.at(order), inverse), scores)
        found = from_score(self.tails.to_normal(self._variables(scores, factor)))
        return u.at(order).where(is_known, found).at(np.argsort(order))

    def draw(self, uniforms: Unit) -> Unit:
        return self.from_scores(self.draw_scores(uniforms))

    def draw_scores(self, uniforms: Unit) -> Array:
        return self._variables(score(uniforms), cholesky(self.matrix)[0])

    def from_scores(self, scores: Array) -> Unit:
        return from_score(self.tails.to_normal(scores))

    def cdf(self, u: Unit) -> Array:
        limits = self.tails.from_normal(score(u)).reshape(self.dim, -1)
        return lax.map(self._cdf_at, limits.T).reshape(u.value.shape[1:])

    def _independent_scores(self, u: Unit, inverse: Array) -> Array:
        tails, k = self.tails, np.arange(self.dim)
        apart = jnp.tensordot(inverse, tails.from_normal(score(u)), 1)
        before = jnp.tensordot(np.tri(self.dim, k=-1), apart**2, 1)
        scaled = apart / tails.spread(before, along_first(k, apart))
        return jax.vmap(lambda k, x: tails.given(k).to_normal(x))(k, scaled)

    def _variables(self, scores: Array, factor: Array) -> Array:
        """The inverse of `_independent_scores`, as the margins' own quantiles."""

        def next_one(square: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            k, z = step
            apart = self.tails.spread(square, k) * self.tails.given(k).from_normal(z)
            return square + apart**2, apart

        apart = lax.scan(next_one, jnp.zeros_like(scores[0]), (jnp.arange(self.dim), scores))[1]
        return jnp.tensordot(factor, apart, 1)

    def _cdf_at(self, limits: Array) -> Array:
        """Genz's method: each variable is drawn below its limit, and that chance is its weight."""
        order = jnp.argsort(limits)  # the tightest first, which makes the weights vary least
        factor = cholesky(self.matrix[order][:, order])[0]

        def next_one(state: tuple[Array, Array, Array], step: tuple) -> tuple[tuple, None]:
            (means, square, weight), (k, limit, column, uniforms) = state, step
            tails, spread = self.tails.given(k), self.tails.spread(square, k)
            chance = from_score(tails.to_normal((limit - means[k]) / (column[k] * spread))).value
            apart = spread * tails.from_normal(
                score(Unit.inside(at_least(uniforms * chance, tiny())))
            )
            return (means + column[:, None] * apart, square + apart**2, weight * chance), None

        points = as_float(_quasi_random(self.dim))
        first = jnp.zeros_like(points), jnp.zeros_like(points[0]), jnp.ones_like(points[0])
        steps = np.arange(self.dim), limits[order], factor.T, points
        return lax.scan(next_one, first, steps)[0][2].mean()


@cached_arrays
def _quasi_random(dim: int) -> Floats:
    from scipy.stats import qmc

    # Sobol's points, with a fixed digital shift of each coordinate.
    digits = (qmc.Sobol(dim, scramble=False).random(_QUASI_RANDOM_POINTS) * 2**20).astype(int)
    shifts = np.arange(dim) * 648_057 % 2**20 // 2**7 * 2**7
    return ((digits ^ shifts).T + 2**6) / 2**20
