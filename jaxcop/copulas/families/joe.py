"""The Joe family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.measures import upper_tail
from jaxcop.copulas.families.discrete_frailty import DiscreteFrailty, sibuya_moments
from jaxcop.copulas.hints import LIFT, Hints, Terms
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip
from jaxcop.numerics.elementary import expm1, log, log1p
from jaxcop.numerics.precision import epsilon, tiny
from jaxcop.numerics.roots import exponential_and_line, refined
from jaxcop.numerics.special import at_least, at_most, log1prel, softplus
from jaxcop.numerics.unit import Unit, ordered

_LOG_2 = math.log(2)


def rough_theta(tau: Numbers) -> Numbers:
    """The theta whose tau is about this."""
    return 1 + tau * (1.72 + 0.28 * tau) / (1 - tau)


class _Split:
    def of_one_rank(self, theta: Floats, t: Floats) -> tuple[Floats, Floats]:
        return ((1 - t) * np.exp(LIFT)) ** theta, (theta - 1) * np.log1p(-t) + LIFT * (theta - 0.5)

    def of_both(self, theta: Array, a: Array, b: Array) -> Terms:
        drop = jnp.exp(-LIFT * theta)
        lifted = a + b - drop * a * b
        return Terms(((1 / theta - 2, lifted), (1, drop * lifted + (theta - 1))))

    def pole(self, rows: int) -> float:
        return 1 - 2 / (rows + 1)

    def least(self, rows: int) -> float:
        return 1.0


class _Hints(Hints):
    split_density = _Split()

    def theta_near_tau(self, tau: Numbers) -> Numbers:
        return rough_theta(clip(tau, -0.99999, 0.99999))


class Joe(DiscreteFrailty):
    """Upper tail dependence, stronger than Gumbel's at the same tau.

    phi(t) = -log(1 - (1 - t)^theta), for theta >= 1. One is independence.

    Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 6.

    >>> import jaxcop
    >>> round(float(jaxcop.Joe(2.0).tau), 4)
    0.3551
    """

    parameters: ClassVar = {"theta": Range(1)}
    _hints = _Hints()
    _can_nest = True

    def _log_phi(self, t: Unit) -> Array:
        return dual_power(t, self.theta).log_log

    def _inverse(self, log_s: Array) -> Unit:
        return dual_power(Unit.from_log_log(log_s), 1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        return log(self.theta) + (self.theta - 1) * t.log_complement - inner.log

    def _log_bend(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        return log(self.theta - 1 + inner.complement) - t.log_complement - inner.log

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        """The larger of log(1 - u) and log(1 - v), and its distance to the smaller."""
        low, high = ordered(u, v)
        return low.log_complement, low.log_complement - high.log_complement

    def _cdf(self, u: Unit, v: Unit) -> Array:
        log_rest, spread = self._density_inputs(u, v)
        low, high = -expm1(self.theta * log_rest), -expm1(self.theta * (log_rest - spread))
        excess = jnp.exp(-self.theta * spread) * low
        return from_dual_power(self.theta, low * high, log_rest, excess)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        log_rest, spread = self._density_inputs(u, v)
        log_ratio = self._excess(log_rest, spread) + self.theta * (u.log >= v.log) * spread
        return -expm1(self.theta * v.log_complement) * jnp.exp((1 / self.theta - 1) * log_ratio)

    def _excess(self, log_rest: Array, spread: Array) -> Array:
        """The log of (1 - C)^theta over the larger of (1 - u)^theta and (1 - v)^theta."""
        return log1p(jnp.exp(-self.theta * spread) * -expm1(self.theta * log_rest))

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        """With a = (1 - u)^theta, and r the odds of (1 - v)^theta, solve for d = log1p(r/a):

        (theta - 1) d + log1p(r) = -theta log p.
        """
        log_a, slope, total = self.theta * u.log_complement, self.theta - 1, -self.theta * p.log

        def with_derivatives(d: Array) -> tuple[Array, Array, Array]:
            growth = jnp.exp(jnp.minimum(log_a + d, -math.log(tiny())))
            r = growth * -expm1(-d)
            rise = growth / (1 + r)
            return slope * d + log1p(r) - total, slope + rise, rise * (1 - rise) / (slope + rise)

        # Two bounds from below: log1p(r) is at most r, and at most the larger of d + log a and 0,
        # plus log 2.
        start = exponential_and_line(jnp.exp(log_a), slope, total)
        linear = jnp.minimum(
            total - log_a - _LOG_2, self.theta * (total - _LOG_2) / (slope + tiny())
        )
        d = refined(with_derivatives, jnp.maximum(start, linear * (1 / self.theta)), 3)
        log_r = log_a + d + log(-expm1(-at_least(d, tiny())))
        return Unit.from_log(-softplus(-log_r) * (1 / self.theta)).flipped()

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        log_rest, spread = inputs
        log_power, excess = self.theta * log_rest, self._excess(log_rest, spread)
        bend = log(self.theta - 1 + jnp.exp(log_power + excess))
        return (1 / self.theta - 2) * excess + bend - log_rest - (self.theta - 1) * spread

    def _kendall_gap(self, t: Unit) -> Array:
        log_power = self.theta * t.log_complement
        return t.complement * log1prel(jnp.exp(log_power) / -expm1(log_power)) / self.theta

    def _kendall_quantile(self, p: Unit) -> Unit:
        """With s = -theta log(1 - t), log(-log(1 - K)) is nearly a straight line in y = log s."""
        theta, target = self.theta, -p.log_complement

        def with_slope(y: Array) -> tuple[Array, Array, Array]:
            s = at_least(jnp.exp(y), tiny())
            odds = jnp.exp(-s) / -expm1(-s)
            share = at_most(log1prel(odds), theta * (1 - epsilon()))  # theta (K - t)/(1 - t)
            depth = s * (1 / theta) - log1p(share * (-1 / theta))
            rise = 1 / theta + jnp.maximum(share * (1 + odds) - 1, 0) / (theta - share)
            return log(depth / target), s * rise / depth, jnp.zeros(())

        start = log(theta * target / (1 + log1p(1 / (theta * target + tiny()))))
        s = at_least(jnp.exp(refined(with_slope, start, 5)), tiny())
        return Unit.from_log(s * (-1 / theta)).flipped()

    def _tau(self) -> Array:
        """1 - (2/theta) times the slope of digamma between 2 and 1 + 2/theta.

        The slope is summed directly, since the usual closed form is 0/0 at theta = 2.
        """
        k = np.arange(14.0)
        start = 1 + 2 / self.theta
        a, b = 1 / (start + 14), 1 / 16
        tail = b * log1prel(b * (start - 2)) + a * b * (
            1 / 2
            + (a + b) / 12
            - (a + b) * (a**2 + b**2) / 120
            + (a + b) * (a**4 + (a * b) ** 2 + b**4) / 252
        )
        return 1 - 2 / self.theta * (jnp.sum(1 / ((start + k) * (2 + k))) + tail)

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta)

    def _log_moments(self, log_s: Array, j: Numbers) -> tuple[Array, Array | None]:
        return sibuya_moments(self.theta, Unit.from_log_log(log_s), j)

    def _log_nest_rate(self, t: Unit) -> Array:
        return dual_power(t, self.theta).logit


def dual_power(t: Unit, exponent: Array) -> Unit:
    """1 - (1 - t)^exponent."""
    return t.flipped().power(exponent).flipped()


def from_dual_power(theta: Array, power: Array, log_rest: Array, excess: Array) -> Array:
    """The t whose `dual_power` is this. Near one it is 1 - exp(theta log_rest) (1 + excess)."""
    is_small = power < 0.5
    log_share = log1p(jnp.where(is_small, -power, excess)) * (1 / theta)
    return -expm1(jnp.where(is_small, 0, log_rest) + log_share)


def dual_power_depth(log_power: Array) -> Array:
    """-log(1 - p)/p, from log p. It stays accurate where p itself underflows."""
    rest = -expm1(log_power)
    # The floor keeps a quotient of two of these from becoming 0/0 when XLA rearranges it.
    return log1prel(at_least((1 - rest) / rest, epsilon())) / rest
