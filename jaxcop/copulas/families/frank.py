"""The Frank family."""

import math
from fractions import Fraction
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.families.discrete_frailty import DiscreteFrailty
from jaxcop.copulas.hints import Hints, Terms
from jaxcop.copulas.multivariate.exchangeable import from_frailty
from jaxcop.copulas.multivariate.triangles import (
    log_factorials,
)
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, clip
from jaxcop.numerics.elementary import log, log1p, polynomial
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import (
    at_least,
    expm1_over,
    exprel,
    floored_log,
    log1p_over,
    log_exprel,
    log_softplus,
    logaddexp,
    softplus,
)
from jaxcop.numerics.unit import Unit, exponential_unwarp, exponential_warp, ordered


def _even_bernoulli_numbers(count: int) -> list[float]:
    """B_2, B_4 and so on, by their recurrence in exact fractions."""
    numbers = [Fraction(1)]
    for m in range(1, 2 * count + 1):
        numbers.append(-sum(math.comb(m + 1, k) * numbers[k] for k in range(m)) / Fraction(m + 1))
    return [float(number) for number in numbers[2::2]]


_TAU_SERIES = [
    4 * number / math.factorial(2 * k + 1)
    for k, number in enumerate(_even_bernoulli_numbers(12), 1)
]


def rough_theta(tau: Numbers) -> Numbers:
    """The theta whose tau is about this."""
    return tau * (9 - tau**2) / (1 - tau**2)


class _Split:
    def of_one_rank(self, theta: Floats, t: Floats) -> tuple[Floats, Floats]:
        return np.exp(-theta * t), np.log(-theta * np.expm1(-theta)) / 2 - theta * t

    def of_both(self, theta: Array, a: Array, b: Array) -> Terms:
        return Terms(((-2, abs(a + b - a * b - jnp.exp(-theta))),))

    def pole(self, rows: int) -> None:
        return None

    def least(self, rows: int) -> float:
        # This keeps zero, where the formula is 0/0, between two thetas of the table.
        return -math.sinh(5.05)


class _Hints(Hints):
    split_density = _Split()

    def theta_near_tau(self, tau: Numbers) -> Numbers:
        return rough_theta(clip(tau, -0.99999, 0.99999))


class Frank(DiscreteFrailty):
    """Dependence of either sign and any strength, with no tail dependence.

    phi(t) = -log(expm1(-theta t)/expm1(-theta)), for any theta. Zero is independence, and
    -theta is theta with one margin reflected.

    Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 5.

    >>> import jaxcop
    >>> round(float(jaxcop.Frank(-5.0).tau), 4)
    -0.4567
    """

    parameters: ClassVar = {"theta": Range()}
    _hints = _Hints()
    _has_negative_tau = _holds_its_rotations = _can_nest = True

    def _log_phi(self, t: Unit) -> Array:
        return log_softplus(-exponential_warp(-self.theta, t))

    def _inverse(self, log_s: Array) -> Unit:
        return exponential_unwarp(-self.theta, Unit.from_log_log(log_s))

    def _log_slope(self, t: Unit) -> Array:
        return -t.log - log_exprel(self.theta * t.value)

    def _log_bend(self, t: Unit) -> Array:
        return -t.log - log_exprel(-self.theta * t.value)

    def _strength(self) -> Array:
        # |theta|, whose gradient at zero is that of a positive theta, as the formulas assume.
        return jnp.where(self.theta < 0, -self.theta, self.theta)

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        return u.value, v.value

    def _log_density(self, inputs: tuple[Array, Array]) -> Array:
        u, v = inputs
        strength = self._strength()
        v = 0.5 + jnp.where(self.theta < 0, -1, 1) * (v - 0.5)
        high = jnp.maximum(u, v)
        distance = 2 * high - u - v
        below = expm1_over(-strength, high)
        # Two terms that are both positive, so nothing cancels at strong dependence.
        above = jnp.exp(-strength * distance) * expm1_over(-strength, 1 - high)
        return log_exprel(-strength) - strength * distance - 2 * log(below + above)

    def _cdf(self, u: Unit, v: Unit) -> Array:
        strength, negative, (low, high) = self._strength(), self.theta < 0, ordered(u, v)
        of_high, of_one = expm1_over(-strength, high.value), exprel(-strength)
        product = expm1_over(-strength, low.value) * of_high * (1 / of_one)
        # For a negative theta the product grows exponentially. Past a cap, C is linear in it.
        growth = jnp.where(negative, strength * (low.value - high.complement), 0)
        capped = jnp.where(growth > 60, 60, growth)
        beyond = (growth - capped) / jnp.maximum(strength, 1)
        # For a large positive theta, 1 - theta product cancels, and is formed as a sum instead.
        cancels = self.theta * product > 0.5
        direct = log1p_over(-self.theta, jnp.where(cancels, 0, product) * jnp.exp(capped)) + beyond
        above = jnp.exp(strength * (low.value - high.value)) * expm1_over(
            -strength, high.complement
        )
        summed = low.value - log((of_high + above) * (1 / of_one)) / jnp.maximum(strength, 0.5)
        return jnp.where(cancels, summed, direct)

    def _warped_quantile(self, u: Unit, p: Unit) -> Array:
        return p.logit + self.theta * u.value

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        return self._conditional_sides(u, v)[0]

    def _conditional_sides(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        """The odds are a ratio of two positive terms, so nothing cancels."""
        strength, gap = (
            self._strength(),
            jnp.where(self.theta < 0, v.value - u.complement, v.value - u.value),
        )
        decay = jnp.exp(-strength * jnp.where(gap > 0, gap, -gap))
        below = expm1_over(-strength, v.value) * jnp.where(gap > 0, 1, decay)
        above = expm1_over(-strength, v.complement) * jnp.where(gap > 0, decay, 1)
        return below / (below + above), above / (below + above)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return exponential_unwarp(-self.theta, Unit.from_logit(self._warped_quantile(u, p)))

    _draw = Bivariate._draw

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        return first.value, self._warped_quantile(first, second)

    def _kendall_gap(self, t: Unit) -> Array:
        strength, negative = self._strength(), self.theta < 0
        head = expm1_over(-strength, t.value)
        tail = expm1_over(-strength, t.complement)
        log_odds = log(tail / head) + strength * jnp.where(negative, t.complement, -t.value)
        # Where phi underflows, K(t) - t equals `tail` to rounding.
        vanishing = log_odds < -40
        growth = jnp.exp(jnp.where(negative | vanishing, 0, strength * t.value))
        return jnp.where(vanishing, tail, softplus(log_odds) * head * growth)

    def _tau(self) -> Array:
        """1 - 4 (1 - D(theta))/theta, with Debye's function D by its two series."""
        small = jnp.abs(self.theta) < 1.8
        near, far = jnp.where(small, self.theta, 0), jnp.where(small, 2, self._strength())
        k = np.arange(1.0, 19.0)
        debye = (math.pi**2 / 6 - jnp.sum(jnp.exp(-k * far) * (far / k + 1 / k**2))) / far
        large = jnp.sign(self.theta) * (1 - 4 * (1 - debye) / far)
        return jnp.where(small, near * polynomial(_TAU_SERIES, near * near), large)

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    _lambda_upper = _lambda_lower

    @classmethod
    def _known_ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(0)}

    def _log_moments(self, log_s: Array, j: Numbers) -> tuple[Array, None]:
        z = Unit.from_log_log(log_s)
        first = log_exprel(-self.theta) + z.log - logaddexp(z.log_complement, z.log - self.theta)
        return log_factorials(len(j))[j - 1] + j * first + (j - 1) * floored_log(self.theta), None

    def _log_nest_rate(self, t: Unit) -> Array:
        return log(self.theta) + t.log + log_exprel(self.theta * t.value)

    def _joint_scores(self, uniforms: Unit) -> Array:
        """A logarithmic frailty, by Kemp's method: a geometric one with a random ratio."""
        first, second = uniforms.at(-1), uniforms.at(-2)
        ratio = Unit.from_log(-at_least(self.theta, tiny() ** 0.5) * first.value).flipped()
        log_count = second.log_log - ratio.log_log
        whole = log1p(jnp.floor(jnp.exp(log_count)))
        return from_frailty(jnp.where(log_count > 30, log_count, whole), uniforms)
