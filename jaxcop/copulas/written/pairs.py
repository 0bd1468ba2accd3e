"""The formulas of two variables that follow from a written cdf or density.

Integrals run in logits. Their nodes crowd along both diagonals, where a strong copula has its mass.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.bivariate import Bivariate, coarse_unit, interpolated_gap
from jaxcop.copulas.written.overrides import at_points, call, drawn
from jaxcop.numerics.arrays import joined_along_last
from jaxcop.numerics.bases.quadrature import around_ridges
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, is_float64, tiny
from jaxcop.numerics.special import at_least, at_most, floored_log
from jaxcop.numerics.unit import Span, Unit, alike

# Nodes on each side of a ridge: in a single integral, and in each of two.
_NODES, _NODES_OF_TWO = 20, 12
# An integral from 0, or to 1, reaches this many logits beyond its last ridge.
_DEPTH = 24.0
# Lines of the grid from which K is read: to about five digits, and to three or four.
_FINE_GRID, _ROUGH_GRID = 1024, 256


@dataclass(frozen=True)
class Written(Bivariate):
    """What follows from the conditional cdfs, whichever formula they come from."""

    copula: Any
    is_swapped: bool = field(default=False, metadata={"static": True})

    def _transposed(self) -> "Written":
        return replace(self, is_swapped=not self.is_swapped)

    def _unit(self, t: Array) -> Unit:
        return coarse_unit(t)

    def _keeps_digits_near_one(self) -> bool:
        return False

    def _own(self, name: str, u: Array, v: Array) -> Array:
        return at_points(self.copula, name, *((v, u) if self.is_swapped else (u, v)))

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        if "conditional_cdf" in self.copula._written and not self.is_swapped:
            return self._own("conditional_cdf", u.value, v.value)
        return at_least(self._slope(u, v), 0.0)

    @abstractmethod
    def _slope(self, u: Unit, v: Unit) -> Array:
        """dC/du."""

    def _rough_kendall_gap(self, t: Unit) -> Array:
        return interpolated_gap(partial(self._gap_on_grid, lines=_ROUGH_GRID), t)

    def _gap_on_grid(self, t: Unit, lines: int) -> Array:
        """K(t) is the mean over u of dC/du where C = t. Both are read from a grid."""
        s = np.linspace(-2.8, 2.8, lines)
        grid = Unit.from_logit(as_float(2 * np.sinh(s)))
        widths = grid.value * grid.complement * np.cosh(s)
        widths /= widths.sum()
        cdfs, slopes = self._cdfs_on_grid(grid, widths)
        along_curve = jax.vmap(partial(jnp.interp, t.value, right=1))(lax.cummax(cdfs, 1), slopes)
        return at_least(jnp.tensordot(widths, along_curve, 1) - t.value, 0.0)

    def _cdfs_on_grid(self, grid: Unit, widths: Array) -> tuple[Array, Array]:
        """C and dC/du, with a row for each u."""
        u, v = alike(grid.at((slice(None), None)), grid)
        return _finite(self._cdf(u, v)), _finite(self._conditional_cdf(u, v))

    def _tau(self) -> Array:
        u, v, mass = _over_the_square()
        slopes = self._conditional_cdf(u, v) * self._transposed()._conditional_cdf(v, u)
        return 1 - 4 * (_finite(slopes) * mass).sum()

    def _rho(self) -> Array:
        u, v, mass = _over_the_square()
        return 12 * (u.complement * _finite(self._conditional_cdf(u, v)) * mass).sum() - 3

    def _lambda_lower(self) -> Array:
        return self._tail(False, False)

    def _lambda_upper(self) -> Array:
        return self._tail(True, True)

    def _lambda_corner(self) -> Array:
        return self._tail(True, False)

    def _tail(self, u_is_high: bool, v_is_high: bool) -> Array:
        """The rate at which a corner's mass grows, carried to its limit by Aitken's method."""
        t = Unit.inside(as_float([1e-4, 1e-6, 1e-8] if is_float64() else [1e-2, 1e-3, 1e-4]))
        u, v = (t.flipped() if is_high else t for is_high in (u_is_high, v_is_high))
        given_u, given_v = self._conditional_cdf(u, v), self._transposed()._conditional_cdf(v, u)
        far, near, nearest = abs(v_is_high - given_u) + abs(u_is_high - given_v)
        step, before = nearest - near, near - far
        is_settling = (abs(step) < 0.95 * abs(before)) & (step * before > 0)
        limit = nearest + jnp.where(is_settling, step**2, 0) / jnp.where(
            is_settling, before - step, 1
        )
        limit = jnp.where(jnp.isfinite(limit), limit, far)
        return jnp.where(limit < 1e-6, 0, jnp.minimum(limit, 1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromCdf(Written):
    def _cdf(self, u: Unit, v: Unit) -> Array:
        return self._own("cdf", u.value, v.value)

    def _slope(self, u: Unit, v: Unit) -> Array:
        return self._slope_at(u.value, v.value)

    def _slope_at(self, u: Array, v: Array) -> Array:
        return _derivative(lambda u: self._own("cdf", u, v), u)

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        u, v = (t.value for t in inputs)
        if self.copula._written.keys() & {"logpdf", "pdf"}:
            return self._own("logpdf", u, v)
        density = _derivative(lambda v: self._slope_at(u, v), v)
        return jnp.where(density <= 0, -jnp.inf, log(jnp.where(density <= 0, 1, density)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FromDensity(Written):
    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        return self._own("logpdf", inputs[0].value, inputs[1].value)

    def _density(self, u: Array, v: Array) -> Array:
        """Far in a corner a formula may overflow, where the mass is as good as none."""
        logs = self._own("logpdf", u, v)
        return jnp.exp(jnp.where(logs < jnp.inf, logs, -jnp.inf))

    def _strip(self, u: Unit, v: Span, count: int = _NODES) -> Array:
        u, v = alike(u, v)
        nodes, weights = _rule(v, [u], count)
        return (self._density(u.value[..., None], nodes.value) * weights).sum(-1)

    def _slope(self, u: Unit, v: Unit) -> Array:
        return self._strip(u, Span.up_to(v))

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return floored_log(self._strip(u, v))

    def _box(self, u: Span, v: Span, ridges: list[Unit]) -> Array:
        """One node of u at a time, so that the memory is that of a single integral."""
        u, v, ridges = alike(u, v, ridges)

        @jax.checkpoint
        def add(total: Array, node: tuple[Unit, Array]) -> tuple[Array, None]:
            return total + node[1] * self._strip(node[0], v, _NODES_OF_TWO), None

        nodes = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), _rule(u, ridges, _NODES_OF_TWO))
        return lax.scan(add, jnp.zeros_like(u.low.value), nodes)[0]

    def _cdf(self, u: Unit, v: Unit) -> Array:
        return self._box(Span.up_to(u), Span.up_to(v), [v])

    def _log_box(self, u: Span, v: Span) -> Array:
        return floored_log(self._box(u, v, [v.low, v.high]))

    def _strip_by_difference(self, u: Unit, v: Span) -> tuple[Array, Array]:
        return (mass := self._strip(u, v)), mass

    def _box_by_difference(self, u: Span, v: Span) -> tuple[Array, Array]:
        return (mass := self._box(u, v, [v.low, v.high])), mass

    def _kendall_gap(self, t: Unit) -> Array:
        return self._gap_on_grid(t, _FINE_GRID)

    def _cdfs_on_grid(self, grid: Unit, widths: Array) -> tuple[Array, Array]:
        masses = self._density(grid.value[:, None], grid.value) * widths
        slopes = _integral_to_here(masses / at_least(masses.sum(1, keepdims=True), tiny()))
        return _integral_to_here(slopes.T * widths).T, slopes

    def _kendall_pdf(self, t: Unit) -> Array:
        """The grid leaves K slightly rough, so this is its slope over a short stretch."""
        ends = Unit.from_logit(jnp.clip(t.logit, -12, 12)[..., None] + np.array([-0.03, 0.03]))
        return 1 + (jnp.diff(self._kendall_gap(ends)) / jnp.diff(ends.value))[..., 0]


def _of_base(name: str) -> Any:
    return lambda self, *arguments: getattr(self.base, name)(*arguments)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Amended(Bivariate):
    """Some formulas, with those that a subclass has written in place of theirs."""

    base: Bivariate
    copula: Any

    def _has(self, name: str) -> bool:
        return name in self.copula._written

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        if self._has("conditional_cdf"):
            return at_points(self.copula, "conditional_cdf", u.value, v.value)
        return self.base._conditional_cdf(u, v)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        if self._has("conditional_quantile"):
            return _inside(at_points(self.copula, "conditional_quantile", u.value, p.value))
        return self.base._conditional_quantile(u, p)

    def _spread(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        if self._has("conditional_quantile"):
            return super()._draw(first, second)
        return self.base._spread(first, second)

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        if not self._has("sample"):
            return self._spread(first, second)
        both = Unit.inside(drawn(self.copula, jnp.stack([first.value, second.value])))
        return both.at(0), both.at(1)

    def _kendall_gap(self, t: Unit) -> Array:
        if self._has("kendall_cdf"):
            return call(self.copula, "kendall_cdf", t.value) - t.value
        return self.base._kendall_gap(t)

    def _rough_kendall_gap(self, t: Unit) -> Array:
        return self._kendall_gap(t) if self._has("kendall_cdf") else self.base._rough_kendall_gap(t)

    def _kendall_pdf(self, t: Unit) -> Array:
        return super()._kendall_pdf(t) if self._has("kendall_cdf") else self.base._kendall_pdf(t)

    def _measure(self, name: str) -> Array:
        return call(self.copula, name) if self._has(name) else getattr(self.base, f"_{name}")()

    def _tau(self) -> Array:
        return self._measure("tau")

    def _rho(self) -> Array:
        return self._measure("rho")

    def _lambda_lower(self) -> Array:
        return self._measure("lambda_lower")

    def _lambda_upper(self) -> Array:
        return self._measure("lambda_upper")

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        return self.base._logpdf(*inputs)

    _cdf, _transposed, _unit = map(_of_base, ("_cdf", "_transposed", "_unit"))
    _log_strip, _log_box, _lambda_corner = map(
        _of_base, ("_log_strip", "_log_box", "_lambda_corner")
    )
    _strip_by_difference, _box_by_difference = map(
        _of_base, ("_strip_by_difference", "_box_by_difference")
    )
    _singular_mass, _keeps_digits_near_one = map(
        _of_base, ("_singular_mass", "_keeps_digits_near_one")
    )


def _inside(t: Array) -> Unit:
    return Unit.inside(at_most(at_least(t, tiny()), 1 - epsilon() / 2))


def _derivative(function: Callable[[Array], Array], t: Array) -> Array:
    return jax.jvp(function, (t,), (jnp.ones_like(t),))[1]


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)


def _rule(span: Span, others: list[Unit], count: int) -> tuple[Unit, Array]:
    """Over a span of one variable, whose mass may peak in the middle or beside the other."""
    sizes = jnp.sort(jnp.stack([abs(t.logit) for t in others], -1))
    ridges = lax.stop_gradient(joined_along_last([-sizes[..., ::-1], jnp.zeros(1), sizes]))
    top = -1 - math.log(epsilon())
    high = jnp.minimum(jnp.where(span.to_one, top, span.high.logit), top)
    bottom = lax.stop_gradient(jnp.minimum(ridges[..., 0], high)) - _DEPTH
    return around_ridges(jnp.where(span.from_zero, bottom, span.low.logit), high, ridges, count)


def _over_the_square() -> tuple[Unit, Unit, Array]:
    """A rule that stays where a formula in t has digits left."""
    end = jnp.full((), 20.0 if is_float64() else 12.5)
    u, weights = around_ridges(-end, end, jnp.zeros(1), 2 * _NODES_OF_TWO)
    ridges = abs(u.logit)[:, None] * np.array([-1, 0, 1])
    v, inner = around_ridges(-end - 2, end + 2, ridges, _NODES_OF_TWO)
    u, v = alike(u.at((slice(None), None)), v)
    return u, v, weights[:, None] * inner


def _integral_to_here(terms: Array) -> Array:
    """Along the last axis: the trapezoid rule, with Euler and Maclaurin's first correction."""
    return terms.cumsum(-1) - terms / 2 - jnp.asarray(jnp.gradient(terms, axis=-1)) / 12
