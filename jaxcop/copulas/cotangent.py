"""The families of Susam, "A New Family of Archimedean Copula via Trigonometric Generator"."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.tails import lower_tail, upper_tail
from jaxcop.errors import InputError
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.special import at_least, exprel, sinc
from jaxcop.numerics.unit import Unit


class ScaledCotangent(Archimedean):
    """phi(t) = cot(beta t)^theta - cot(beta)^theta, for 0 < beta <= pi/2 and theta > 0.

    The generator is convex only for theta >= -cos(2 beta). As beta falls it tends to Clayton's.
    """

    parameters: ClassVar[dict[str, Range]] = {
        "theta": Range(0, open_low=True),
        "beta": Range(0, math.pi / 2, open_low=True),
    }
    beta: Array

    def _sin(self, t: Array) -> Array:
        return self.beta * t * sinc(self.beta * t)

    def _cos(self, complement: Array | float) -> Array:
        """cos(beta t), from 1 - t, so that it keeps its digits as beta t nears pi/2."""
        angle = at_least(math.pi / 2 - self.beta, epsilon() / 4) + self.beta * complement
        return angle * sinc(angle)

    def _log_cot(self, t: Unit) -> Array:
        return jnp.log(self._cos(t.complement) / self._sin(t.value))

    def _log_phi(self, t: Unit) -> Array:
        odds = self._cos(0.0) * self._sin(t.value) / self._sin(t.complement)
        tangent_ratio = Unit.from_logit(jnp.log(odds))
        return self.theta * self._log_cot(t) + tangent_ratio.power(self.theta).log_complement

    def _inverse(self, log_s: Array) -> Unit:
        sin, cos = jnp.sin(self.beta), self._cos(0.0)
        ratio = Unit.from_logit(self.theta * jnp.log(cos / sin) - log_s).power(1 / self.theta)
        angle = jnp.arctan(ratio.value * (sin / cos))
        rest = jnp.arctan(ratio.complement * sin * cos / (cos * cos + ratio.value * sin * sin))
        return Unit.from_logit(jnp.log(at_least(angle, tiny()) / at_least(rest, tiny())))

    def _log_slope(self, t: Unit) -> Array:
        power = (self.theta - 1) * self._log_cot(t)
        return jnp.log(self.theta * self.beta) + power - 2 * jnp.log(self._sin(t.value))

    def _log_bend(self, t: Unit) -> Array:
        sin, cos = self._sin(t.value), self._cos(t.complement)
        convexity = at_least(self.theta - 1 + 2 * cos * cos, epsilon() ** 2)
        return jnp.log(self.beta * convexity / (sin * cos))

    def _kendall_gap(self, t: Unit) -> Array:
        sin = self._sin(t.value)
        log_ratio = -jnp.log1p(self._sin(t.complement) / (self._cos(0.0) * sin))
        share = -log_ratio * exprel(self.theta * log_ratio)
        return share * sin * self._cos(t.complement) / self.beta

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        right_angle = self.beta >= math.pi / 2
        return jnp.where(right_angle, upper_tail(jnp.where(right_angle, self.theta, 1)), 0)

    @classmethod
    def _from_box(cls, point: Array, low: Array, high: Array) -> Array:
        theta, beta = point
        lift = jnp.maximum(-jnp.cos(2 * beta) - low[0], 0)
        return jnp.stack([theta + lift * (high[0] - theta) / (high[0] - low[0]), beta])

    @classmethod
    def _crease(cls, low: Any) -> float:
        return math.acos(-min(low[0], 1)) / 2

    def _is_valid(self) -> Array:
        return super()._is_valid() & (self.theta + jnp.cos(2 * self.beta) >= -1e-7)

    def _check(self) -> None:
        super()._check()
        least = -np.cos(2 * self.params[..., 1])
        if (self.params[..., 0] < least - 1e-12).any():
            raise InputError(
                f"ScaledCotangent needs theta >= -cos(2 beta) = {least.max():.6g}; "
                "below that its generator is not convex."
            )


class Cotangent(ScaledCotangent):
    """phi(t) = cot(t)^theta - cot(1)^theta: lower tail dependence, and tau from 0.045246.

    The paper allows any theta > 0, but below -cos 2 = 0.416147 the generator is not convex.
    """

    parameters: ClassVar = {"theta": Range(-math.cos(2))}

    @property
    def beta(self) -> Array:  # type: ignore[override]
        return as_float(1.0)

    @classmethod
    def _from_box(cls, point: Array, low: Array, high: Array) -> Array:
        return point

    def _check(self) -> None:
        Archimedean._check(self)
