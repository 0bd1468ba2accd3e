"""The Clayton family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.measures import lower_tail
from jaxcop.copulas.bivariate import Bivariate, ByLogConditional
from jaxcop.copulas.hints import LIFT, Hints, RankedPoints, Terms
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.precision import epsilon
from jaxcop.numerics.special import (
    at_least,
    expm1_over,
    floored_log,
    log1p_over,
    log_expm1_over,
    log_log1p_over,
    log_step,
)
from jaxcop.numerics.unit import Unit

# Up to so many rows, the likelihood is seen to have a second peak.
_FEW_ROWS, _FEW_AMONG_PADDED_ROWS = 64, 4096


class _Split:
    def of_one_rank(self, theta: Floats, t: Floats) -> tuple[Floats, Floats]:
        margin = np.log1p(theta) / 2 - (1 + theta) * np.log(t) - LIFT * (theta + 0.5)
        return (t**-theta - 0.5) * np.exp(-LIFT * theta), margin

    def of_both(self, theta: Array, a: Array, b: Array) -> Terms:
        return Terms(((-2 - 1 / theta, a + b),))

    def pole(self, rows: int) -> float:
        return -math.log(2) / math.log(rows + 1)

    def least(self, rows: int) -> float:
        # This keeps zero, where the formula divides by it, between two thetas of the table.
        return -math.expm1(-1.45) * self.pole(rows)


class _Hints(Hints):
    split_density = _Split()
    # Below zero, a row could leave the support.
    least_regular = 0.0

    def theta_for_tau(self, tau: Numbers) -> Numbers:
        return 2 * tau / (1 - tau)

    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        """From the mean of |log(u/v)|, which is 1 at independence and falls like log(4)/theta.

        The score depends mostly on that mean, so this lands five times nearer than tau would.
        """
        xp = namespace(points.u)
        log_u, log_v = xp.log(points.u), xp.log(points.v)
        # Ranks stop short of zero, which shrinks the mean by about this factor.
        shrinkage = points.mean(log_u) ** 2
        excess = clip(shrinkage / points.mean(abs(log_u - log_v)) - 1, 0, 1e4)
        return [excess * (math.log(4) + 0.6 / (1 + 1.5 * excess))]

    def rival_starts(self, points: RankedPoints) -> Floats | None:
        """With only some tens of rows, a second peak can lie near the edge of the support."""
        # With padding or weights, a longer array may still have only that many rows that count.
        if points.u.shape[-1] > (_FEW_ROWS if points.mass is None else _FEW_AMONG_PADDED_ROWS):
            return None
        return np.linspace(-0.499, -0.19, 32)

    def is_unbounded(self, points: RankedPoints, low: float, high: float) -> Numbers:
        """The density is infinite on the edge of the support exactly when theta < -1/2."""
        xp = namespace(points.u)
        if low >= -0.5:
            return xp.array(False)

        def supports_all(theta: float) -> Numbers:
            u, v = (xp.sqrt(t) if theta == -0.5 else t ** -float(theta) for t in points[:2])
            ignored = 0 if points.mass is None else 2 * (points.mass == 0)
            return (u + v + ignored).min(-1) > 1 + 4 * epsilon()

        return supports_all(min(high, -0.5)) & ~supports_all(low)


class Clayton(ByLogConditional, Archimedean):
    """Lower tail dependence, when theta is positive.

    phi(t) = (t^-theta - 1)/theta, for theta >= -1. Zero is independence. Below zero, tau is
    negative and the density is zero near the origin.

    Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 1.

    >>> import jaxcop
    >>> round(float(jaxcop.Clayton(2.0).tau), 4)
    0.5
    """

    parameters: ClassVar = {"theta": Range(-1)}
    _hints = _Hints()
    _has_negative_tau = _can_nest = True

    def _log_phi(self, t: Unit) -> Array:
        return log_expm1_over(self.theta, t.log_log)

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_log_log(log_log1p_over(self.theta, log_s))

    def _log_slope(self, t: Unit) -> Array:
        return -(1 + self.theta) * t.log

    def _log_bend(self, t: Unit) -> Array:
        return log1p(self.theta) - t.log

    def _log_phi_at_zero(self) -> Array:
        negative = self.theta < 0
        return jnp.where(negative, -log(jnp.where(negative, -self.theta, 1)), jnp.inf)

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        """-log of the larger coordinate, and the log of its ratio to the smaller."""
        u_larger = u.log > v.log
        return -jnp.where(u_larger, u.log, v.log), jnp.where(u_larger, 1, -1) * (u.log - v.log)

    def _shortfall(self, depth: Array, spread: Array) -> tuple[Array, Array]:
        """log(min(u, v)/C), and a margin that is positive where C is."""
        linear = jnp.exp(-self.theta * spread) * expm1_over(-self.theta, depth)
        return log1p_over(self.theta, linear), 1 + self.theta * linear

    def _cdf(self, u: Unit, v: Unit) -> Array:
        shortfall, margin = self._shortfall(*self._density_inputs(u, v))
        smaller = jnp.where(u.log > v.log, v.value, u.value)
        return smaller * jnp.exp(log_step(margin) - shortfall)

    def _log_conditional(self, inputs: tuple[Array, Array], is_given_lesser: Array) -> Array:
        shortfall, margin = self._shortfall(*inputs)
        log_ratio = shortfall + jnp.where(is_given_lesser, 0, inputs[1])
        return log_step(margin) - (1 + self.theta) * log_ratio

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        depth, spread = inputs
        shortfall, margin = self._shortfall(depth, spread)
        continuous = self.theta > -1
        scale = jnp.where(continuous, log1p(jnp.where(continuous, self.theta, 0)), -jnp.inf)
        powers = depth - self.theta * spread - (2 * self.theta + 1) * shortfall
        return powers + scale + log_step(margin)

    def _log_phi_of_quantile(self, u: Unit, p: Unit) -> Array:
        depth = -p.log / at_least(1 + self.theta, epsilon())
        return log(expm1_over(self.theta, depth)) - self.theta * u.log

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return self._inverse(self._log_phi_of_quantile(u, p))

    _draw = Bivariate._draw

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        return first.value, -self._log_phi_of_quantile(first, second)

    def _kendall_gap(self, t: Unit) -> Array:
        return -t.value * expm1_over(self.theta, t.log)

    def _kendall_pdf(self, t: Unit) -> Array:
        return -(1 + self.theta) * expm1_over(self.theta, t.log)

    def _singular_mass(self) -> Array:
        return jnp.where(self.theta == -1, 1.0, 0.0)

    _lambda_corner = _singular_mass

    def _tau(self) -> Array:
        return self.theta / (self.theta + 2)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        return jnp.zeros(())

    @classmethod
    def _known_ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(-1 / (dim - 1))}

    def _log_derivative(self, log_s: Array, orders: Numbers, top: int) -> Array:
        factors = 1 + self.theta * np.arange(top)
        logs = jnp.where(factors > 4 * epsilon(), floored_log(factors), -jnp.inf).cumsum()
        return logs[orders - 1] + (1 + orders * self.theta) * self._inverse(log_s).log

    def _joint_scores(self, uniforms: Unit) -> Array:
        """Each variable given those before it. With each, -log C grows by an exponential step."""
        rates = at_least(1 + self.theta * np.arange(self.dim), epsilon())
        steps = -uniforms.log[:-2] / rates[:, None]
        depths = np.tri(self.dim, k=-1) @ steps
        return -self.theta * depths - log_expm1_over(self.theta, log(steps))

    def _joint_singular_mass(self) -> Array:
        return jnp.where(1 + self.theta * (self.dim - 1) > 4 * epsilon(), 0.0, 1.0)

    def _log_nest_rate(self, t: Unit) -> Array:
        return log(self.theta) + self.theta * t.log
