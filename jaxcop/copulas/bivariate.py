"""`Bivariate`: the formulas of one copula of two variables, at points inside the unit square.

A kind of copula gives the abstract methods. The others follow from them, and are overridden
where something faster or more accurate is known. None of them assumes that C(u, v) = C(v, u).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.bases.quadrature import clustered_gauss, logit_trapezoid
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, is_float64, tiny
from jaxcop.numerics.roots import interpolated_root, solve_increasing
from jaxcop.numerics.special import LOG_ZERO, at_least, floored_log, log_mean
from jaxcop.numerics.unit import Span, Unit

# The logits at which K is tabulated, for the start of a search.
_KENDALL_NODES = 2.5 * np.sinh(np.linspace(-2.4, 2.0, 17))
# The logits at which a costly K is computed for a fit or a test. Between them it is good to 1e-4.
_ROUGH_NODES = 2.0 * np.sinh(np.linspace(-2.7, 2.7, 64))


class Bivariate(ABC):
    _is_symmetric: bool = False

    @abstractmethod
    def _cdf(self, u: Unit, v: Unit) -> Array: ...

    @abstractmethod
    def _log_density(self, inputs: Any) -> Array: ...

    @abstractmethod
    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        """P(V <= v | U = u)."""

    @abstractmethod
    def _transposed(self) -> "Bivariate":
        """The copula of (V, U)."""

    @abstractmethod
    def _tau(self) -> Array: ...

    @abstractmethod
    def _lambda_lower(self) -> Array: ...

    @abstractmethod
    def _lambda_upper(self) -> Array: ...

    def _logpdf(self, u: Unit, v: Unit) -> Array:
        return self._log_density(self._density_inputs(u, v))

    def _density_inputs(self, u: Unit, v: Unit) -> Any:
        """The part of the density that is free of parameters; a fit computes it once."""
        return u, v

    def _unit(self, t: Array) -> Unit:
        """t as a `Unit`, with 0 and 1 moved inward as far as these formulas need."""
        return fine_unit(t)

    def _keeps_digits_near_one(self) -> bool:
        """False for a generator that is given as a formula in t, which cannot see 1 - t."""
        return True

    def _log_khoudraji_density(self, s: Unit, t: Unit, a: Array, b: Array) -> Array:
        """Of C(u^a, v^b) u^(1 - a) v^(1 - b), at s = u^a and t = v^b."""
        slopes = self._conditional_cdf(s, t), self._transposed()._conditional_cdf(t, s)
        whole, in_s, in_t = (
            jnp.where(x > tiny(), floored_log(x), LOG_ZERO) for x in (self._cdf(s, t), *slopes)
        )
        terms = [whole - s.log - t.log, in_s - t.log, in_t - s.log, self._logpdf(s, t)]
        return log_mean(terms, [(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b])

    # On an edge of a vine. A conditional cdf comes with its complement.

    def _conditional_sides(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        below = self._conditional_cdf(u, v)
        return below, at_least(1 - below, epsilon())

    def _across(self, u: Unit, v: Unit) -> tuple[Any, ...]:
        """The log density, the first variable's cdf given the second, and the second's given the
        first.
        """
        return (
            self._logpdf(u, v),
            self._transposed()._conditional_sides(v, u),
            self._conditional_sides(u, v),
        )

    def _back_across(self, u: Unit, p: Unit) -> tuple[Any, Any]:
        """With v at its p quantile given u: the cdf of u given v, and v."""
        v = self._conditional_quantile(u, p)
        return self._transposed()._conditional_sides(v, u), v

    # Quantiles and draws.

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        def excess(x: Array) -> Array:
            return floored_log(self._conditional_cdf(u, Unit.from_logit(x))) - p.log

        return Unit.from_logit(solve_increasing(excess, (u.logit + p.logit) / 2))

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        """A draw from two independent uniforms."""
        return first, self._conditional_quantile(first, second)

    def _spread(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        """Like `_draw`, but always smooth in its arguments, as the nodes of an integral must be."""
        return self._draw(first, second)

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        """Any two numbers that have the same ranks as those of `_draw`; often they cost less."""
        u, v = self._draw(first, second)
        return u.value, v.value

    # The chances of cells.

    def _log_strip(self, u: Unit, v: Span) -> Array:
        """log P(V in v | U = u)."""
        return floored_log(self._strip_by_difference(u, v)[0])

    def _log_box(self, u: Span, v: Span) -> Array:
        """log P(U in u, V in v)."""
        return floored_log(self._box_by_difference(u, v)[0])

    def _strip_by_difference(self, u: Unit, v: Span) -> tuple[Array, Array]:
        """The chance, and the largest term that went into it."""
        high = jnp.where(v.to_one, 1, self._conditional_cdf(u, v.high))
        return high - jnp.where(v.from_zero, 0, self._conditional_cdf(u, v.low)), high

    def _box_by_difference(self, u: Span, v: Span) -> tuple[Array, Array]:
        def corners(high: Array, low: Array, v_high: Array, v_low: Array) -> tuple[Array, Array]:
            return jnp.stack([high, high, low, low]), jnp.stack([v_high, v_low] * 2)

        sides = zip(*map(corners, u.high, u.low, v.high, v.low), strict=True)
        first, second = (Unit(*side) for side in sides)
        no = jnp.zeros_like(u.to_one)
        u_one, v_one = corners(u.to_one, no, v.to_one, no)
        u_zero, v_zero = corners(no, u.from_zero, no, v.from_zero)
        on_edge = jnp.where(u_one, 1, first.value) * jnp.where(v_one, 1, second.value)
        cdf = jnp.where(u_one | v_one, on_edge, self._cdf(first, second))
        cdf = jnp.where(u_zero | v_zero, 0, cdf)
        return cdf[0] - cdf[1] - cdf[2] + cdf[3], cdf[0]

    # The Kendall function.

    def _kendall_gap(self, t: Unit) -> Array:
        """K(t) - t: the integral of dC/du along the level curve C = t, for u from t to 1."""
        nodes, weights = map(as_float, clustered_gauss(128))
        level, room = t.value[..., None], t.complement[..., None]
        u = Unit.from_logit(log((level + room * nodes) / (room * (1 - nodes))))

        def on_curve(x: Array) -> Unit:
            share = Unit.from_logit(x)
            above = level + room * share.value
            return Unit.from_logit(log(above) - log(room) - share.log_complement)

        x = solve_increasing(
            lambda x: self._plain_cdfs(u, on_curve(x))[0] - level, jnp.zeros_like(u.value)
        )
        v = on_curve(jnp.clip(x, log(epsilon()), -log(epsilon())))
        return t.complement * (self._plain_cdfs(u, v)[1] @ weights)

    def _plain_cdfs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        """C and dC/du, where a tiny value need not keep its digits."""
        return self._cdf(u, v), self._conditional_cdf(u, v)

    def _rough_kendall_gap(self, t: Unit) -> Array:
        """For fits and tests, which need K at many points but to only a few digits."""
        return self._kendall_gap(t)

    def _kendall_pdf(self, t: Unit) -> Array:
        margin = epsilon() ** 0.5
        inner = jnp.clip(t.value, margin, 1 - margin)
        ones = jnp.ones_like(inner)
        return 1 + jax.jvp(lambda t: self._kendall_gap(Unit.inside(t)), (inner,), (ones,))[1]

    def _kendall_quantile(self, p: Unit) -> Unit:
        """The logit of K is nearly linear in the logit of t, so the search uses those."""
        table = lax.stop_gradient(self)._kendall_logit(as_float(_KENDALL_NODES))
        guess = interpolated_root(_KENDALL_NODES, table, p.logit)
        start = jnp.where(jnp.isnan(guess), p.logit - 0.5, guess)
        return Unit.from_logit(solve_increasing(lambda x: self._kendall_logit(x) - p.logit, start))

    def _kendall_logit(self, x: Array) -> Array:
        t = Unit.from_logit(x)
        gap = self._kendall_gap(t)
        return log((t.value + gap) / at_least(t.complement - gap, epsilon() ** 2))

    def _singular_mass(self) -> Array:
        """K(0), the mass on the curve where C falls to zero."""
        return jnp.zeros(())

    # Measures.

    def _rho(self) -> Array:
        """12 E[(U - 1/2)(V - 1/2)], over U and the quantile of V given U."""
        nodes, weights = logit_trapezoid(121)
        v = self._conditional_quantile(nodes.at((slice(None), None)), nodes)
        return 12 * ((nodes.value - 0.5) * weights) @ (v.value - 0.5) @ weights

    def _lambda_corner(self) -> Array:
        """The tail dependence in the corner where U is high and V is low."""
        return jnp.zeros(())

    def _measures(self) -> tuple[Array, ...]:
        """Tau, and the tail dependence in the corners (0, 0), (1, 1), (1, 0) and (0, 1)."""
        corner = self._lambda_corner()
        opposite = corner if self._is_symmetric else self._transposed()._lambda_corner()
        return self._tau(), self._lambda_lower(), self._lambda_upper(), corner, opposite


class Symmetric(Bivariate):
    """One that has C(u, v) = C(v, u)."""

    _is_symmetric = True

    def _transposed(self) -> Bivariate:
        return self


def interpolated_gap(gap: Callable[[Unit], Array], t: Unit) -> Array:
    """K(t) - t, from its values at a few levels."""
    nodes = Unit.from_logit(as_float(_ROUGH_NODES))
    logs = floored_log(gap(nodes)) - nodes.log - nodes.log_complement
    return t.value * t.complement * jnp.exp(jnp.interp(t.logit, nodes.logit, logs))


def fine_unit(t: Array) -> Unit:
    return Unit.of(t, 100.0 if is_float64() else 18.0)


def coarse_unit(t: Array) -> Unit:
    """With 0 and 1 moved inward as far as a formula in t alone needs."""
    return Unit.of(t, -0.75 * math.log(epsilon()))


class ByLogConditional(Symmetric):
    """One whose conditional cdfs have logarithms that share the density's inputs."""

    @abstractmethod
    def _log_conditional(self, inputs: Any, is_given_lesser: Array) -> Array: ...

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        return jnp.exp(self._log_conditional(self._density_inputs(u, v), u.log < v.log))

    def _conditional_sides(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return Unit.from_log(self._log_conditional(self._density_inputs(u, v), u.log < v.log))[:2]

    def _across(self, u: Unit, v: Unit) -> tuple[Any, ...]:
        inputs, is_lesser = self._density_inputs(u, v), u.log < v.log
        sides = (
            Unit.from_log(self._log_conditional(inputs, x))[:2] for x in (~is_lesser, is_lesser)
        )
        return self._log_density(inputs), *sides
