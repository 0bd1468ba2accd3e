"""The Gumbel family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.measures import upper_tail
from jaxcop.copulas.bivariate import ByLogConditional
from jaxcop.copulas.hints import Hints, Terms
from jaxcop.copulas.multivariate.exchangeable import from_frailty
from jaxcop.copulas.multivariate.triangles import (
    FEW_ORDERS,
    first_orders,
    log_power_derivative,
    log_stretched_exponential_derivative,
)
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.elementary import expm1, log, log1p
from jaxcop.numerics.precision import as_float, is_float64, tiny
from jaxcop.numerics.roots import exponential_and_line, refined
from jaxcop.numerics.special import at_least, floored_log
from jaxcop.numerics.unit import Unit

_Inputs = tuple[Array, Array, Array]


class _Split:
    def of_one_rank(self, theta: Floats, t: Floats) -> tuple[Floats, Floats]:
        depth = -np.log(t)
        return depth**theta, (theta - 1) * np.log(depth) + depth

    def of_both(self, theta: Array, a: Array, b: Array) -> Terms:
        log_sum = log(a + b)
        excess = expm1(log_sum * (1 / theta))  # -log C - 1; on a CPU, expm1 is faster than exp
        return Terms(((1, excess + theta),), (1 / theta - 2) * log_sum - excess - 1)

    def pole(self, rows: int) -> float:
        return 1 - 2 / (rows + 1)

    def least(self, rows: int) -> float:
        return 1.0


class _Hints(Hints):
    split_density = _Split()

    def theta_for_tau(self, tau: Numbers) -> Numbers:
        return 1 / (1 - tau)


class Gumbel(ByLogConditional, Archimedean):
    """Upper tail dependence. It is the only Archimedean extreme-value copula.

    phi(t) = (-log t)^theta, for theta >= 1. One is independence.

    Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 4.

    >>> import jaxcop
    >>> round(float(jaxcop.Gumbel(2.0).lambda_upper), 4)
    0.5858
    """

    parameters: ClassVar = {"theta": Range(1)}
    _hints = _Hints()
    _can_nest = True

    def _log_phi(self, t: Unit) -> Array:
        return self.theta * t.log_log

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_log_log(log_s / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        return log(self.theta) + (self.theta - 1) * t.log_log - t.log

    def _log_bend(self, t: Unit) -> Array:
        return log(self.theta - 1 - t.log) - t.log_log - t.log

    def _unit(self, t: Array) -> Unit:
        # The formulas near their limits at t = 0 only like 1/log t, so log t must be huge there.
        deep = Unit.from_log(jnp.asarray(-1e15 if is_float64() else -1e7, t.dtype))
        return deep.where(t <= 0, super()._unit(t))

    def _density_inputs(self, u: Unit, v: Unit) -> _Inputs:
        """The larger and the smaller of -log u and -log v, and the log of their ratio."""
        u_deeper = u.log < v.log
        deep, shallow = -jnp.where(u_deeper, u.log, v.log), -jnp.where(u_deeper, v.log, u.log)
        return deep, shallow, log(shallow / deep)

    def _stretch(self, log_ratio: Array) -> Array:
        """log(log C / log min(u, v))."""
        return log1p(jnp.exp(self.theta * log_ratio)) * (1 / self.theta)

    def _cdf(self, u: Unit, v: Unit) -> Array:
        deep, _, log_ratio = self._density_inputs(u, v)
        return jnp.exp(-deep * jnp.exp(self._stretch(log_ratio)))

    def _log_conditional(self, inputs: _Inputs, is_given_lesser: Array) -> Array:
        deep, shallow, log_ratio = inputs
        stretch = self._stretch(log_ratio)
        extra = jnp.where(is_given_lesser, 0, (self.theta - 1) * log_ratio + shallow - deep)
        return extra - deep * expm1(stretch) - (self.theta - 1) * stretch

    def _log_density(self, inputs: _Inputs) -> Array:
        deep, shallow, log_ratio = inputs
        stretch = self._stretch(log_ratio)
        growth = expm1(stretch)
        bend = log(1 + growth + (self.theta - 1) * (1 / deep))
        powers = (self.theta - 1) * log_ratio + (1 - 2 * self.theta) * stretch
        return shallow - deep * growth + powers + bend

    def _log_khoudraji_density(self, s: Unit, t: Unit, a: Array, b: Array) -> Array:
        """Tawn's copula. Its four terms share their powers, which makes it twice as fast."""
        deep, shallow, log_ratio = self._density_inputs(s, t)
        of_deep, of_shallow = jnp.where(s.log < t.log, a, b), jnp.where(s.log < t.log, b, a)
        # The slope in the shallow variable may underflow. That matters only if its shape is 1.
        exponent = self.theta * log_ratio
        kept = jnp.maximum(exponent, 0.8 * math.log(tiny()))
        power = jnp.exp(kept)
        level = deep * jnp.exp(log1p(power) * (1 / self.theta))
        in_deep = of_deep * level / (deep * (1 + power))
        in_shallow = of_shallow * level * power / (shallow * (1 + power))
        total = (1 - of_deep + in_deep) * (1 - of_shallow + in_shallow)
        total += (self.theta - 1) * in_deep * in_shallow / level
        return deep + shallow - level + log(total) + jnp.where(of_shallow < 1, 0, exponent - kept)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        """With x = -log u, solve for d = log(-log C/x): x expm1(d) + (theta - 1) d = -log p."""
        x, slope, total = -u.log, self.theta - 1, -p.log

        def with_derivatives(d: Array) -> tuple[Array, Array, Array]:
            rise = x * expm1(d)
            return rise + slope * d - total, x + rise + slope, (x + rise) / (x + rise + slope)

        d = refined(with_derivatives, exponential_and_line(x, slope, total), 2)
        share = -expm1(-self.theta * at_least(d, tiny()))
        return Unit.from_log(-x * jnp.exp(d + log(share) * (1 / self.theta)))

    def _kendall_gap(self, t: Unit) -> Array:
        return -t.value * t.log / self.theta

    def _kendall_pdf(self, t: Unit) -> Array:
        return (self.theta - 1 - t.log) / self.theta

    def _kendall_quantile(self, p: Unit) -> Unit:
        """Solve theta z - log1p(z) = -log p for z = -log(t)/theta, by three Halley steps."""
        theta, target = self.theta, -p.log
        # Start from the root of the quadratic that results if log1p(z) is z (6 + z)/(6 + 4z).
        linear = 6 * (theta - 1) - 4 * target
        root = jnp.sqrt(linear * linear + 24 * (4 * theta - 1) * target)
        z = jnp.where(linear > 0, 12 * target, root - linear) / jnp.where(
            linear > 0, root + linear, 8 * theta - 2
        )

        def with_derivatives(z: Array) -> tuple[Array, Array, Array]:
            rise = theta - 1 + theta * z
            return theta * z - log1p(z) - target, rise / (1 + z), 1 / (rise * (1 + z))

        return Unit.from_log(-theta * at_least(refined(with_derivatives, z, 3), 1e-30))

    def _tau(self) -> Array:
        return 1 - 1 / self.theta

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta)

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        if top <= FEW_ORDERS and is_float64():
            return log_stretched_exponential_derivative(1 / self.theta, log_s, orders, top)
        no_decay = np.zeros(first_orders(top, log_s, orders).shape)
        powers = log_power_derivative(1 / self.theta, log_s, orders, as_float(no_decay))
        return powers - jnp.exp(log_s / self.theta)

    def _log_nest_rate(self, t: Unit) -> Array:
        return -self._log_phi(t)

    def _joint_scores(self, uniforms: Unit) -> Array:
        """A positive stable frailty, by Kanter's method."""
        first, second = uniforms.at(-1), uniforms.at(-2)
        alpha, angle = 1 / self.theta, math.pi * first.value
        rest = floored_log(jnp.sin((1 - alpha) * angle)) - second.log_log
        whole = log(jnp.sin(math.pi * jnp.minimum(first.value, first.complement)))
        log_frailty = log(jnp.sin(alpha * angle)) - self.theta * whole + (self.theta - 1) * rest
        return from_frailty(log_frailty, uniforms)
