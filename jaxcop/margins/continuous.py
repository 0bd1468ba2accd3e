"""The continuous families. Each is that of (x - loc)/scale, as in SciPy."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxcop.copulas.ranges import Range
from jaxcop.margins.base import Margin
from jaxcop.margins.hints import ByMean, MarginHints, Moments
from jaxcop.numerics.distributions import student
from jaxcop.numerics.distributions.incomplete import beta_level, gamma_level, log_beta
from jaxcop.numerics.distributions.normal import from_far_score, score
from jaxcop.numerics.elementary import expm1, log, log1p, polynomial
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import expm1_over, log1p_over, sigmoid, times_log
from jaxcop.numerics.unit import Unit

POSITIVE = Range(0, open_low=True)
_PLACE = {"loc": Range(), "scale": POSITIVE}
_LOG_ROOT_OF_TWO_PI = math.log(2 * math.pi) / 2
# log Gamma(1 + c)/c, near c = 0.
_LOG_GAMMA_SERIES = (-np.euler_gamma, 0.8224670334241132, -0.40068563438653143, 0.27058080842778454,
                     -0.20738555102867398, 0.1695571769974082)  # fmt: skip


class _Placed(Margin):
    """It lies on the whole line."""

    loc: Any
    scale: Any
    _defaults: ClassVar = {"loc": 0.0, "scale": 1.0}

    def _standard(self, x: Array) -> tuple[Array, Array]:
        is_finite = jnp.isfinite(x)
        z = (jnp.where(is_finite, x, 0) - self.loc) / self.scale
        return jnp.where(is_finite, z, x), log(self.scale)

    def _original(self, z: Array) -> Array:
        # An infinite end must not give the scale an infinite gradient.
        is_finite = jnp.isfinite(z)
        return jnp.where(is_finite, self.loc + self.scale * jnp.where(is_finite, z, 0), z)

    def _standard_ends(self) -> tuple[Any, Any]:
        return -np.inf, np.inf


class _Positive(_Placed):
    def _standard_ends(self) -> tuple[Any, Any]:
        return 0.0, np.inf


def _of_positive(start: Any, **others: Any) -> MarginHints:
    return MarginHints(start, "scale", ("loc",), **others)


def _end_at(rate: Array) -> Array:
    """1/rate where that is positive, and otherwise infinity."""
    return jnp.where(rate > 0, 1 / jnp.where(rate > 0, rate, 1), jnp.inf)


class norm(_Placed):
    """The normal distribution: norm(loc=0, scale=1)."""

    parameters: ClassVar = _PLACE
    _hints = MarginHints(lambda x: {"loc": x.mean, "scale": x.sd}, "loc")

    def _level(self, z: Array) -> Unit:
        return from_far_score(z)

    def _log_density(self, z: Array) -> Array:
        return -z * z / 2 - _LOG_ROOT_OF_TWO_PI

    def _quantile(self, p: Unit) -> Array:
        return score(p)

    def _standard_mean(self) -> Any:
        return 0.0


class lognorm(_Positive):
    """lognorm(s, loc=0, scale=1). Its log has the mean log(scale), and the deviation s."""

    s: Any
    parameters: ClassVar = {"s": POSITIVE} | _PLACE
    _hints = _of_positive(lambda x: {"s": x.log_sd, "scale": np.exp(x.log_mean)})

    def _level(self, z: Array) -> Unit:
        return from_far_score(log(z) / self.s)

    def _log_density(self, z: Array) -> Array:
        return -((log(z) / self.s) ** 2) / 2 - log(z) - log(self.s) - _LOG_ROOT_OF_TWO_PI

    def _quantile(self, p: Unit) -> Array:
        return jnp.exp(self.s * score(p))

    def _standard_mean(self) -> Any:
        return jnp.exp(self.s**2 / 2)


class t(_Placed):
    """Student's distribution: t(df, loc=0, scale=1), with df >= 1/2."""

    df: Any
    parameters: ClassVar = {"df": Range(student.LEAST_FREEDOM)} | _PLACE
    _hints = MarginHints(
        lambda x: {"df": 5.0, "loc": x.median, "scale": x.spread / 1.45}, "loc", limits={"df": 1e4}
    )

    def _level(self, z: Array) -> Unit:
        return from_far_score(student.to_normal(1 / self.df, student.Scaled(z, 0.0)))

    def _log_density(self, z: Array) -> Array:
        eta = 1 / self.df
        return student.log_peak(eta) - _LOG_ROOT_OF_TWO_PI - (1 + eta) / 2 * log1p_over(eta, z * z)

    def _quantile(self, p: Unit) -> Array:
        (value, shift), _ = student.from_normal(1 / self.df, score(p))
        return value * jnp.exp(shift)

    def _standard_mean(self) -> Any:
        return jnp.where(self.df > 1, 0, jnp.inf)


class expon(_Positive):
    """The exponential distribution: expon(loc=0, scale=1)."""

    parameters: ClassVar = _PLACE
    _hints = _of_positive(lambda x: {"scale": x.mean})

    def _level(self, z: Array) -> Unit:
        return Unit.from_log(-z).flipped()

    def _log_density(self, z: Array) -> Array:
        return -z

    def _quantile(self, p: Unit) -> Array:
        return -p.log_complement

    def _standard_mean(self) -> Any:
        return 1.0


def _gamma_start(x: Moments) -> dict[str, Any]:
    """Thom's approximation to the maximum of the likelihood."""
    gap = np.maximum(np.log(x.mean) - x.log_mean, 1e-9)
    a = (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)
    return {"a": a, "scale": x.mean / a}


class gamma(_Positive):
    """The gamma distribution: gamma(a, loc=0, scale=1), with the shape a."""

    a: Any
    parameters: ClassVar = {"a": POSITIVE} | _PLACE
    _hints = _of_positive(
        _gamma_start,
        by_mean=ByMean(
            {"mean": POSITIVE, "a": POSITIVE}, lambda mean, a: {"a": a, "scale": mean / a}
        ),
    )

    def _level(self, z: Array) -> Unit:
        return gamma_level(self.a, z)

    def _log_density(self, z: Array) -> Array:
        return times_log(self.a - 1, z) - z - gammaln(self.a)

    def _quantile(self, p: Unit) -> Array:
        # Wilson and Hilferty's cube, or where that fails the first term of the lower tail.
        a, power = self.a, (p.log + gammaln(self.a + 1)) / self.a
        root = jnp.maximum(1 - 1 / (9 * a) + score(p) / (3 * jnp.sqrt(a)), 1e-30)
        start = jnp.maximum(log(a) + 3 * log(root), power)
        return jnp.exp(solve_increasing(lambda y: self._level(jnp.exp(y)).logit - p.logit, start))

    def _standard_mean(self) -> Any:
        return self.a


class weibull_min(_Positive):
    """Weibull's distribution: weibull_min(c, loc=0, scale=1), with sf(z) = exp(-z^c)."""

    c: Any
    parameters: ClassVar = {"c": POSITIVE} | _PLACE
    _hints = _of_positive(
        lambda x: {"c": 1.2 / x.log_sd, "scale": np.exp(x.log_mean + 0.45 * x.log_sd)}
    )

    def _level(self, z: Array) -> Unit:
        return Unit.from_log_log(self.c * log(z)).flipped()

    def _log_density(self, z: Array) -> Array:
        return log(self.c) + times_log(self.c - 1, z) - jnp.exp(self.c * log(z))

    def _quantile(self, p: Unit) -> Array:
        return jnp.exp(p.flipped().log_log / self.c)

    def _standard_mean(self) -> Any:
        return jnp.exp(gammaln(1 + 1 / self.c))


class lomax(_Positive):
    """Pareto's second kind: lomax(c, loc=0, scale=1), with sf(z) = (1 + z)^-c."""

    c: Any
    parameters: ClassVar = {"c": POSITIVE} | _PLACE
    _hints = _of_positive(lambda x: {"c": 2.0, "scale": 4 * np.exp(x.log_mean)}, limits={"c": 1e4})

    def _level(self, z: Array) -> Unit:
        return Unit.from_log(-self.c * log1p(z)).flipped()

    def _log_density(self, z: Array) -> Array:
        return log(self.c) - (self.c + 1) * log1p(z)

    def _quantile(self, p: Unit) -> Array:
        return expm1(-p.log_complement / self.c)

    def _standard_mean(self) -> Any:
        return _end_at(self.c - 1)


class genpareto(_Positive):
    """The generalised Pareto: genpareto(c, loc=0, scale=1), with sf(z) = (1 + cz)^(-1/c)."""

    c: Any
    parameters: ClassVar = {"c": Range()} | _PLACE
    _hints = _of_positive(lambda x: {"c": 0.2, "scale": 1.6 * np.exp(x.log_mean)})

    def _standard_ends(self) -> tuple[Any, Any]:
        return 0.0, _end_at(-self.c)

    def _level(self, z: Array) -> Unit:
        return Unit.from_log(-log1p_over(self.c, z)).flipped()

    def _log_density(self, z: Array) -> Array:
        return -(1 + self.c) * log1p_over(self.c, z)

    def _quantile(self, p: Unit) -> Array:
        return expm1_over(self.c, -p.log_complement)

    def _standard_mean(self) -> Any:
        return _end_at(1 - self.c)


def _extreme_start(x: Moments) -> dict[str, Any]:
    """Gumbel's, which can give any value; wide enough for the least of them."""
    scale = np.maximum(x.spread / 1.57, (x.median - x.least) / 3)
    return {"c": 0.0, "loc": x.median - 0.37 * scale, "scale": scale}


class gumbel_r(_Placed):
    """Gumbel's distribution of maxima: gumbel_r(loc=0, scale=1), with cdf(z) = exp(-e^-z)."""

    parameters: ClassVar = _PLACE
    _hints = MarginHints(_extreme_start, "loc")

    def _level(self, z: Array) -> Unit:
        return Unit.from_log_log(-z)

    def _log_density(self, z: Array) -> Array:
        return -z - jnp.exp(-z)

    def _quantile(self, p: Unit) -> Array:
        return -p.log_log

    def _standard_mean(self) -> Any:
        return np.euler_gamma


class genextreme(_Placed):
    """The generalised extreme-value distribution: genextreme(c, loc=0, scale=1).

    cdf(z) = exp(-(1 - cz)^(1/c)). As in SciPy, a heavy tail has a negative c.
    """

    c: Any
    parameters: ClassVar = {"c": Range()} | _PLACE
    _hints = MarginHints(_extreme_start, "loc")

    def _standard_ends(self) -> tuple[Any, Any]:
        return -_end_at(-self.c), _end_at(self.c)

    def _level(self, z: Array) -> Unit:
        return Unit.from_log_log(-log1p_over(-self.c, z))

    def _log_density(self, z: Array) -> Array:
        y = log1p_over(-self.c, z)
        return (self.c - 1) * y - jnp.exp(-y)

    def _quantile(self, p: Unit) -> Array:
        return expm1_over(-self.c, -p.log_log)

    def _standard_mean(self) -> Any:
        is_small, exists = abs(self.c) < 0.01, self.c > -1
        c = jnp.where(is_small | ~exists, 1, self.c)
        ratio = jnp.where(is_small, polynomial(_LOG_GAMMA_SERIES, self.c), gammaln(1 + c) / c)
        return jnp.where(exists, -expm1_over(self.c, ratio), jnp.inf)


def _beta_start(x: Moments) -> dict[str, Any]:
    precision = np.maximum(x.mean * (1 - x.mean) / x.sd**2 - 1, 0.1)
    return {"a": x.mean * precision, "b": (1 - x.mean) * precision, "precision": precision}


class beta(_Placed):
    """The beta distribution: beta(a, b, loc=0, scale=1)."""

    a: Any
    b: Any
    parameters: ClassVar = {"a": POSITIVE, "b": POSITIVE} | _PLACE
    _hints = MarginHints(
        _beta_start,
        held=("loc", "scale"),
        by_mean=ByMean(
            {"mean": Range(0, 1), "precision": POSITIVE},
            lambda mean, precision: {"a": mean * precision, "b": (1 - mean) * precision},
        ),
    )

    def _standard_ends(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _level(self, z: Array) -> Unit:
        return beta_level(self.a, self.b, Unit.inside(z))

    def _log_density(self, z: Array) -> Array:
        return times_log(self.a - 1, z) + times_log(self.b - 1, 1 - z) - log_beta(self.a, self.b)

    def _quantile(self, p: Unit) -> Array:
        def excess(y: Array) -> Array:
            return beta_level(self.a, self.b, Unit.from_logit(y)).logit - p.logit

        start = log(self.a / self.b) + score(p) * jnp.sqrt(1 / self.a + 1 / self.b)
        return sigmoid(solve_increasing(excess, start))

    def _standard_mean(self) -> Any:
        return self.a / (self.a + self.b)
