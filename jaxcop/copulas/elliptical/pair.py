"""A Gaussian or Student copula of two variables. Points come as normal scores or as `Unit`s."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.elliptical.tails import Tails, Variables, from_score, score
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.numerics.control import looked_up
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.special import at_least, log1mexp
from jaxcop.numerics.student import Scaled
from jaxcop.numerics.unit import Span, Unit

# The cdf's integrand is followed until its log has fallen by this much, or for this many widths.
_REACH = 36.0
_HALVINGS, _NODES = 14, 56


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
        constant = -2 * tails.log_peak() - jnp.log(self.residual)
        return tails.log_decay(x * x + apart * apart, 2, both.shift) - both.log_decay + constant

    def conditional_score(self, scores: Array) -> Array:
        """The normal score of P(V <= v | U = u)."""
        (x, y), shift, _ = self.tails.variables(scores)
        return self.score_of(y, x, shift)

    def score_of(self, y: Array, given: Array, shift: Array | float) -> Array:
        spread = self.residual * self.tails.spread(given * given, 1, shift)
        return self.tails.given(1).to_normal((y - self.correlation * given) / spread)

    def variable_given(self, first: Array, quantile: Array) -> Scaled:
        (x, shift), _ = self.tails.from_normal(first)
        (step, further), _ = self.tails.given(1).from_normal(quantile)
        spread = self.residual * self.tails.spread(x * x, 1, shift)
        return Scaled(self.correlation * x * jnp.exp(-further) + spread * step, shift + further)

    def score_given(self, first: Array, quantile: Array) -> Array:
        return self.tails.to_normal(*self.variable_given(first, quantile))

    def cdf(self, u: Unit, v: Unit) -> Array:
        (x, y), shift, _ = self.tails.variables(jnp.stack(jnp.broadcast_arrays(score(u), score(v))))
        overlap = jnp.where(u.value < v.value, u.value - v.complement, v.value - u.complement)
        return jnp.maximum(overlap, 0) + self.above_lower_bound(x, y, shift)

    def above_lower_bound(self, x: Array, y: Array, shift: Array | float) -> Array:
        """C - max(u + v - 1, 0), as the integral of dC/d(correlation) from -1 (Plackett's).

        Nothing cancels, so a tiny value keeps its digits. In s = atanh(correlation) the integrand
        is log-concave, and the nodes spread out from its peak.
        """
        end, apart, together = jnp.arctanh(self.correlation), (x - y) ** 2 / 4, (x + y) ** 2 / 4

        shape = _Integrand(apart, together, shift, self.tails)
        top, width, (left, right) = lax.stop_gradient(shape.extent(end))
        top = jnp.where(top < end, top, end)
        lengths = jnp.stack([-left, jnp.minimum(right, end - top)])
        spans = jnp.arcsinh(lengths / width)

        def add(total: Array, node: Array) -> tuple[Array, None]:
            rising = jnp.exp(spans * node[0])
            s = top + width * (rising - 1 / rising) / 2
            return total + node[1] * (rising + 1 / rising) * jnp.exp(shape.log_height(s)), None

        sums = lax.scan(add, jnp.zeros_like(spans), as_float(np.transpose(gauss_legendre(_NODES))))[
            0
        ]
        return width * (spans[1] * sums[1] - spans[0] * sums[0]) / (2 * math.pi)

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
        return jnp.log(at_least(sides[0] - jnp.where(v_zero, 0, sides[1]), tiny()))


def _ends(span: Span, flip: Array, one: Unit) -> tuple[Unit, Array]:
    """The high and the low end along a first axis, and whether the low one is zero."""
    span = jax.tree.map(lambda a, b: jnp.where(flip, a, b), span.flipped(), span)
    high = one.where(span.to_one, span.high)
    return Unit(*map(jnp.stack, zip(high, span.low, strict=True))), span.from_zero


class _Integrand(NamedTuple):
    """That of `above_lower_bound`."""

    apart: Array
    together: Array
    shift: Array | float
    tails: Tails

    def log_height(self, s: Array) -> Array:
        growth = jnp.exp(2 * s)
        square = self.apart * (1 + growth) + self.together * (1 + 1 / growth)
        return self.tails.log_decay(square, 0, self.shift) + s - jnp.log1p(growth)

    def extent(self, end: Array) -> tuple[Array, Array, Array]:
        """Its peak below `end`, its width there, and how far it reaches to the left and right."""

        def towards_peak(step: Array, s: Array) -> Array:
            return s + jnp.sign(self._slope_and_bend(s)[0]) * 4.0 * 0.5**step

        top = lax.fori_loop(0, _HALVINGS, towards_peak, jnp.zeros_like(self.apart + end))
        top = jnp.minimum(top, end)
        slope, bend = self._slope_and_bend(top)
        width, floor = lax.rsqrt(jnp.maximum(slope**2 + bend, 1)), self.log_height(top) - _REACH

        def shortened(step: Array, reach: Array) -> Array:
            shorter = reach * 0.25 ** (0.5**step)
            return jnp.where(self.log_height(top + shorter) < floor, shorter, reach)

        reach = lax.fori_loop(0, 4, shortened, jnp.stack([-width, width]) * _REACH)
        return top, width, abs(reach)

    def _slope_and_bend(self, s: Array) -> tuple[Array, Array]:
        growth, eta = jnp.exp(2 * s), self.tails.eta
        rising, falling = self.apart * growth, self.together / growth
        damping = 1 / (1 + eta * (self.apart + self.together + rising + falling))
        pull, lean = (falling - rising) * damping, (1 - growth) / (1 + growth)
        return pull + lean, 2 * (rising + falling) * damping - 2 * eta * pull**2 + 1 - lean**2
