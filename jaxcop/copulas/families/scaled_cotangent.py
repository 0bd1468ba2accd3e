"""The scaled cotangent family."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.measures import lower_tail, upper_tail
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.elementary import arctan, log, log1p
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.special import at_least, expm1_over, log1p_over, sinc
from jaxcop.numerics.unit import Unit, ordered


class _Hints(Hints):
    def floors(self, params: Numbers, low: Floats) -> Numbers:
        xp = namespace(params)
        return xp.where(np.array([True, False]), xp.maximum(-xp.cos(2 * params[..., 1:]), low), low)

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        highest = math.acos(-min(dict(self.held).get(0, 1), 1)) / 2
        return parameters | {"beta": parameters["beta"].narrowed(0, highest)}

    @property
    def floor_depth(self) -> int:
        return 1

    def crease(self, low: Floats) -> float:
        return math.acos(-min(low[0], 1)) / 2


class ScaledCotangent(Archimedean):
    """The cotangent family with a second parameter. As beta falls it tends to Clayton's.

    phi(t) = cot(beta t)^theta - cot(beta)^theta, for 0 < beta <= pi/2 and theta > 0. The
    generator is convex only for theta >= -cos(2 beta).

    Source: Susam, "A New Family of Archimedean Copula via Trigonometric Generator Function".

    >>> import jaxcop
    >>> round(float(jaxcop.ScaledCotangent(2.0, 0.5).lambda_lower), 4)
    0.7071
    """

    parameters: ClassVar[dict[str, Range]] = {
        "theta": Range(0, open_low=True),
        "beta": Range(0, math.pi / 2, open_low=True),
    }
    _hints: Hints = _Hints()
    beta: Array

    def _sin(self, t: Array) -> Array:
        return self.beta * t * sinc(self.beta * t)

    def _cos(self, complement: Array | float) -> Array:
        """cos(beta t), from 1 - t, so that it keeps its digits as beta t nears pi/2."""
        angle = at_least(math.pi / 2 - self.beta, epsilon() / 4) + self.beta * complement
        return angle * sinc(angle)

    def _log_cot(self, t: Unit) -> Array:
        return log(self._cos(t.complement) / self._sin(t.value))

    def _log_phi(self, t: Unit) -> Array:
        odds = self._cos(0.0) * self._sin(t.value) / self._sin(t.complement)
        tangent_ratio = Unit.from_logit(log(odds))
        return self.theta * self._log_cot(t) + tangent_ratio.power(self.theta).log_complement

    def _inverse(self, log_s: Array) -> Unit:
        sin, cos = jnp.sin(self.beta), self._cos(0.0)
        ratio = Unit.from_logit(self.theta * log(cos / sin) - log_s).power(1 / self.theta)
        angle = arctan(ratio.value * (sin / cos))
        rest = arctan(ratio.complement * sin * cos / (cos * cos + ratio.value * sin * sin))
        return Unit.from_logit(log(at_least(angle, tiny()) / at_least(rest, tiny())))

    def _log_slope(self, t: Unit) -> Array:
        power = (self.theta - 1) * self._log_cot(t)
        return log(self.theta * self.beta) + power - 2 * log(self._sin(t.value))

    def _log_bend(self, t: Unit) -> Array:
        sin, cos = self._sin(t.value), self._cos(t.complement)
        convexity = at_least(self.theta - 1 + 2 * cos * cos, epsilon() ** 2)
        return log(self.beta * convexity / (sin * cos))

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Unit, Unit]:
        return ordered(u, v)

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        """Clayton's form holds in log cot(beta t), measured from its value at t = 1."""
        theta, (low, high) = self.theta, inputs
        cos_low, cos_high = self._cos(low.complement), self._cos(high.complement)
        tan_low, tan_high = self._sin(low.value) / cos_low, self._sin(high.value) / cos_high
        spread = log(tan_high / tan_low)
        depth = log(self._sin(as_float(1.0)) / self._cos(0.0) / tan_high)
        shortfall = log1p_over(theta, jnp.exp(-theta * spread) * expm1_over(-theta, depth))
        tan_level = tan_low * jnp.exp(-shortfall)
        cos_squared = 1 / (1 + tan_level * tan_level)
        convexity = at_least(theta - 1 + 2 * cos_squared, epsilon() ** 2)
        bend = convexity * (cos_squared / cos_low**2) * (self.beta / (cos_high**2 * tan_low))
        return log(bend) + shortfall - (theta + 1) * (2 * shortfall + spread)

    def _kendall_gap(self, t: Unit) -> Array:
        sin = self._sin(t.value)
        log_ratio = -log1p(self._sin(t.complement) / (self._cos(0.0) * sin))
        share = -expm1_over(self.theta, log_ratio)
        return share * sin * self._cos(t.complement) / self.beta

    def _generator_shape(self, t: Array) -> Array:
        log_power = -self.theta * log(jnp.tan(self.beta * t))
        return jnp.exp(log_power - lax.stop_gradient(log_power))

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta)

    def _lambda_upper(self) -> Array:
        right_angle = self.beta >= math.pi / 2
        return jnp.where(right_angle, upper_tail(jnp.where(right_angle, self.theta, 1)), 0)

    def _is_valid(self) -> Numbers:
        convex = self.theta + namespace(self.params).cos(2 * self.beta) >= -1e-7
        return super()._is_valid() & convex

    def _check(self) -> None:
        super()._check()
        least = -np.cos(2 * self.params[..., 1])
        if (self.params[..., 0] < least - 1e-12).any():
            raise InputError(
                f"ScaledCotangent needs theta >= -cos(2 beta) = {least.max():.6g}; "
                "below that its generator is not convex."
            )
