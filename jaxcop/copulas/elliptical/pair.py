"""A Gaussian or Student copula of two variables. Points come as normal scores or as `Unit`s."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.elliptical.tails import Tails, Variables
from jaxcop.copulas.elliptical.wedges import cdf_by_wedges
from jaxcop.numerics.control import looked_up
from jaxcop.numerics.distributions.normal import from_score, score
from jaxcop.numerics.distributions.student import Scaled
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import custom_jvp, epsilon, tiny
from jaxcop.numerics.special import at_least, log1mexp
from jaxcop.numerics.unit import Span, Unit


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pair:
    correlation: Array
    tails: Tails

    @property
    def residual(self) -> Array:
        """sqrt(1 - correlation^2)."""
        return jnp.sqrt((1 - self.correlation) * (1 + self.correlation))

    def log_density(self, scores: Array) -> Array:
        return self._log_density(self.tails.variables(scores))

    def log_density_on_grid(self, scores: Array, places: Array) -> Array:
        """At scores[places]."""

        def of_margin(z: Array) -> tuple[Scaled, Array]:
            x, log_decay = self.tails.from_normal(z, shared=True)
            return Scaled(x.value, x.shift + jnp.zeros_like(z)), log_decay

        return self._log_density(self.tails.together(*looked_up(of_margin, scores, places)))

    def _log_density(self, both: Variables) -> Array:
        tails, (x, y) = self.tails, both.values
        apart = (y - self.correlation * x) * (1 / self.residual)
        constant = -2 * tails.log_peak() - log(self.residual)
        return tails.log_decay(x * x + apart * apart, 2, both.shift) - both.log_decay + constant

    def conditional_score(self, scores: Array) -> Array:
        """The normal score of P(V <= v | U = u)."""
        (x, y), shift, _ = self.tails.variables(scores)
        return self.score_of(y, x, shift)

    def score_of(self, y: Array, given: Array, shift: Array | float) -> Array:
        spread = self.residual * self.tails.spread(given * given, 1, shift)
        return self.tails.given(1).to_normal((y - self.correlation * given) / spread)

    def across(self, scores: Array) -> tuple[Array, Array]:
        """The log density, and the normal score of each variable's cdf given the other."""
        both = self.tails.variables(scores)
        return self._log_density(both), self.score_of(both.values, both.values[::-1], both.shift)

    def back_across(self, scores: Array) -> Array:
        """From the scores of u and of v's cdf given u, those of u's cdf given v and of v."""
        x, _ = self.tails.from_normal(scores[0])
        y = self._variable_given(x, scores[1])
        given = self.score_of(x.value * jnp.exp(x.shift - y.shift), y.value, y.shift)
        return jnp.stack([given, self.tails.to_normal(*y)])

    def variable_given(self, first: Array, quantile: Array) -> Scaled:
        return self._variable_given(self.tails.from_normal(first)[0], quantile)

    def _variable_given(self, first: Scaled, quantile: Array) -> Scaled:
        x, shift = first
        (step, further), _ = self.tails.given(1).from_normal(quantile)
        spread = self.residual * self.tails.spread(x * x, 1, shift)
        return Scaled(self.correlation * x * jnp.exp(-further) + spread * step, shift + further)

    def score_given(self, first: Array, quantile: Array) -> Array:
        return self.tails.to_normal(*self.variable_given(first, quantile))

    def cdf(self, u: Unit, v: Unit) -> Array:
        return _cdf(
            self, Unit(*(jnp.stack(jnp.broadcast_arrays(*two)) for two in zip(u, v, strict=True)))
        )

    def log_strip(self, u: Unit, v: Span) -> Array:
        z, *ends = jnp.broadcast_arrays(*map(score, (u, v.low, v.high)))
        low, high = self.conditional_score(jnp.array([[z, z], ends]))
        # The difference is taken in the tail that the cell lies in.
        upper = v.to_one | (~v.from_zero & (low + high > 0))
        near, far = from_score(
            jnp.stack([jnp.where(upper, -low, high), jnp.where(upper, -high, low)])
        ).log
        rest = log1mexp(-at_least(near - far, epsilon()))
        return jnp.where(
            v.from_zero & v.to_one, 0, near + jnp.where(v.from_zero | v.to_one, 0, rest)
        )

    def log_box(self, u: Span, v: Span, one: Unit) -> Array:
        """Each variable is first reflected, if need be, so that the corners' cdfs are small."""
        x, y = (score(span.low) + score(span.high) for span in (u, v))
        flip_u, flip_v = x > self.correlation * y, y > self.correlation * x
        (u_ends, u_zero), (v_ends, v_zero) = _ends(u, flip_u, one), _ends(v, flip_v, one)
        turned = Pair(jnp.where(flip_u ^ flip_v, -1, 1) * self.correlation, self.tails)
        corners = turned.cdf(u_ends.at((slice(None), None)), v_ends.at(None))
        sides = corners[0] - jnp.where(u_zero, 0, corners[1])
        return log(at_least(sides[0] - jnp.where(v_zero, 0, sides[1]), tiny()))


def _cdf_without_gradients(pair: Pair, both: Unit) -> Array:
    x, shift, _ = pair.tails.variables(score(both))
    return cdf_by_wedges(
        pair.tails, pair.correlation, x, shift, jnp.minimum(both.value, both.complement)
    )


_cdf = custom_jvp(_cdf_without_gradients)


@_cdf.defjvp
def _cdf_jvp(primals: tuple[Pair, Unit], tangents: tuple[Pair, Unit]) -> tuple[Array, Array]:
    """In closed form, but for the degrees of freedom."""
    (pair, both), (d_pair, d_both) = primals, tangents
    x, shift, _ = pair.tails.variables(score(both))
    in_margins = (from_score(pair.score_of(x[::-1], x, shift)).value * d_both.value).sum(0)
    square = x[0] ** 2 + ((x[1] - pair.correlation * x[0]) / pair.residual) ** 2
    slope = jnp.exp(pair.tails.log_decay(square, 0, shift)) / (2 * math.pi * pair.residual)
    value, in_tails = jax.jvp(
        lambda tails: _cdf_without_gradients(Pair(pair.correlation, tails), both),
        (pair.tails,),
        (d_pair.tails,),
    )
    return value, in_margins + slope * d_pair.correlation + in_tails


def _ends(span: Span, flip: Array, one: Unit) -> tuple[Unit, Array]:
    """The high and the low end along a first axis, and whether the low one is zero."""
    span = jax.tree.map(lambda a, b: jnp.where(flip, a, b), span.flipped(), span)
    high = one.where(span.to_one, span.high)
    return Unit(*map(jnp.stack, zip(high, span.low, strict=True))), span.from_zero
