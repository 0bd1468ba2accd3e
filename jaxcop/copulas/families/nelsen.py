"""The rest of Table 4.1 in Nelsen, "An Introduction to Copulas", by generator and range alone.

Numbers 1, 3, 4, 5 and 6 are Clayton, AMH, Gumbel, Frank and Joe. Numbers 2, 7, 8 and 18 have a
singular part, and so no likelihood. A generator that would overflow is given by its logarithm.
"""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.elementary import expm1
from jaxcop.numerics.special import log1mexp, log_softplus
from jaxcop.numerics.unit import Unit, exponential_warp

_FROM_ONE = {"theta": Range(1)}
_POSITIVE = {"theta": Range(0, open_low=True)}
_UP_TO_ONE = {"theta": Range(0, 1, open_low=True)}


def _log_expm1(x: Array) -> Array:
    return x + log1mexp(-x)


def _one_minus_power(t: Array, exponent: Array) -> Array:
    return -expm1(exponent * jnp.log(t))


class Nelsen2(Archimedean):
    """phi(t) = (1 - t)^theta.

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 2.

    >>> round(float(Nelsen2(4.0).tau), 3)
    0.5
    """

    parameters: ClassVar = _FROM_ONE

    def log_generator(self, t: Array) -> Array:
        return self.theta * jnp.log1p(-t)


class Nelsen7(Archimedean):
    """phi(t) = -log(theta t + 1 - theta).

    For 0 < theta <= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 7.

    >>> round(float(Nelsen7(0.5).tau), 3)
    -0.614
    """

    parameters: ClassVar = _UP_TO_ONE

    def generator(self, t: Array) -> Array:
        return jnp.log1p(self.theta * (1 - t) / (self.theta * t + (1 - self.theta)))


class Nelsen8(Archimedean):
    """phi(t) = (1 - t)/(1 + (theta - 1) t).

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 8.

    >>> round(float(Nelsen8(2.0).tau), 3)
    -0.333
    """

    parameters: ClassVar = _FROM_ONE

    def generator(self, t: Array) -> Array:
        return (1 - t) / (1 + (self.theta - 1) * t)


class Nelsen9(Archimedean):
    """phi(t) = log(1 - theta log t), the Gumbel-Barnett family.

    For 0 < theta <= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 9.

    >>> round(float(Nelsen9(0.5).tau), 3)
    -0.206
    """

    parameters: ClassVar = _UP_TO_ONE

    def generator(self, t: Array) -> Array:
        return jnp.log1p(-self.theta * jnp.log(t))


class Nelsen10(Archimedean):
    """phi(t) = log(2 t^-theta - 1).

    For 0 < theta <= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 10.

    >>> round(float(Nelsen10(0.5).tau), 3)
    -0.139
    """

    parameters: ClassVar = _UP_TO_ONE

    def generator(self, t: Array) -> Array:
        return jnp.log1p(_one_minus_power(t, self.theta)) - self.theta * jnp.log(t)


class Nelsen11(Archimedean):
    """phi(t) = log(2 - t^theta).

    For 0 < theta <= 1/2. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 11.

    >>> round(float(Nelsen11(0.5).tau), 3)
    -0.565
    """

    parameters: ClassVar = {"theta": Range(0, 0.5, open_low=True)}

    def generator(self, t: Array) -> Array:
        return jnp.log1p(_one_minus_power(t, self.theta))


class Nelsen12(Archimedean):
    """phi(t) = (1/t - 1)^theta.

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 12.

    >>> round(float(Nelsen12(2.0).tau), 3)
    0.667
    """

    parameters: ClassVar = _FROM_ONE

    def log_generator(self, t: Array) -> Array:
        return self.theta * (jnp.log1p(-t) - jnp.log(t))


class Nelsen13(Archimedean):
    """phi(t) = (1 - log t)^theta - 1.

    For theta > 0. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 13.

    >>> round(float(Nelsen13(2.0).tau), 3)
    0.223
    """

    parameters: ClassVar = _POSITIVE

    def log_generator(self, t: Array) -> Array:
        return _log_expm1(self.theta * jnp.log1p(-jnp.log(t)))


class Nelsen14(Archimedean):
    """phi(t) = (t^(-1/theta) - 1)^theta.

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 14.

    >>> round(float(Nelsen14(2.0).tau), 3)
    0.6
    """

    parameters: ClassVar = _FROM_ONE

    def log_generator(self, t: Array) -> Array:
        return self.theta * _log_expm1(-jnp.log(t) / self.theta)


class Nelsen15(Archimedean):
    """phi(t) = (1 - t^(1/theta))^theta, the Genest-Ghoudi family.

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 15.

    >>> round(float(Nelsen15(2.0).tau), 3)
    0.333
    """

    parameters: ClassVar = _FROM_ONE

    def log_generator(self, t: Array) -> Array:
        return self.theta * log1mexp(jnp.log(t) / self.theta)


class Nelsen16(Archimedean):
    """phi(t) = (theta/t + 1)(1 - t); the lower Frechet bound is its limit at zero.

    For theta > 0. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 16.

    >>> round(float(Nelsen16(2.0).tau), 3)
    0.275
    """

    parameters: ClassVar = _POSITIVE

    def log_generator(self, t: Array) -> Array:
        return jnp.log(self.theta + t) - jnp.log(t) + jnp.log1p(-t)


class Nelsen17(Archimedean):
    """phi(t) = -log(((1 + t)^-theta - 1)/(2^-theta - 1)), continued through theta = 0.

    For any theta. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 17.

    >>> round(float(Nelsen17(2.0).tau), 3)
    0.193
    """

    parameters: ClassVar = {"theta": Range()}

    def log_generator(self, t: Array) -> Array:
        octave = Unit.from_logit(jnp.log(jnp.log1p(t)) - jnp.log(-jnp.log1p((t - 1) / 2)))
        return log_softplus(-exponential_warp(-self.theta * math.log(2), octave))


class Nelsen18(Archimedean):
    """phi(t) = exp(theta/(t - 1)).

    For theta >= 2. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 18.

    >>> round(float(Nelsen18(2.0).tau), 3)
    0.333
    """

    parameters: ClassVar = {"theta": Range(2)}

    def log_generator(self, t: Array) -> Array:
        return -self.theta / (1 - t)


class Nelsen19(Archimedean):
    """phi(t) = exp(theta/t) - exp(theta).

    For theta > 0. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 19.

    >>> round(float(Nelsen19(2.0).tau), 3)
    0.703
    """

    parameters: ClassVar = _POSITIVE

    def log_generator(self, t: Array) -> Array:
        return self.theta + _log_expm1(self.theta * expm1(-jnp.log(t)))


class Nelsen20(Archimedean):
    """phi(t) = exp(t^-theta) - e.

    For theta > 0. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 20.

    >>> round(float(Nelsen20(2.0).tau), 3)
    0.798
    """

    parameters: ClassVar = _POSITIVE

    def log_generator(self, t: Array) -> Array:
        return 1 + _log_expm1(-_one_minus_power(t, -self.theta))


class Nelsen21(Archimedean):
    """phi(t) = 1 - (1 - (1 - t)^theta)^(1/theta).

    For theta >= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 21.

    >>> round(float(Nelsen21(2.0).tau), 3)
    0.227
    """

    parameters: ClassVar = _FROM_ONE

    def log_generator(self, t: Array) -> Array:
        inner = Unit.inside(t).flipped().power(self.theta).flipped()
        return inner.power(1 / self.theta).log_complement


class Nelsen22(Archimedean):
    """phi(t) = arcsin(1 - t^theta).

    For 0 < theta <= 1. Source: Nelsen, "An Introduction to Copulas", Table 4.1, number 22.

    >>> round(float(Nelsen22(0.5).tau), 3)
    -0.226
    """

    parameters: ClassVar = _UP_TO_ONE

    def generator(self, t: Array) -> Array:
        # By arctan2, since the derivative of arcsin loses its digits as t^theta nears zero.
        sine = _one_minus_power(t, self.theta)
        return jnp.arctan2(sine, jnp.exp(self.theta * jnp.log(t) / 2) * jnp.sqrt(1 + sine))
