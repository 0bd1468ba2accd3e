"""The families of whole numbers. Each is that of x - loc, as in SciPy."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcop.copulas.ranges import Range
from jaxcop.margins.base import Margin, least_whole, level
from jaxcop.margins.continuous import POSITIVE
from jaxcop.margins.hints import ByMean, MarginHints, Moments
from jaxcop.numerics.distributions.incomplete import beta_level, gamma_level, log_beta
from jaxcop.numerics.distributions.normal import score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least, times_log
from jaxcop.numerics.unit import Unit


class _Counts(Margin):
    loc: Any
    _defaults: ClassVar = {"loc": 0.0}
    _is_discrete = True

    def logpmf(self, x: Any) -> Array:
        """Return the log of P(X = x).

        x: This is a number or an array.
        """
        return self.logpdf(x)

    def pmf(self, x: Any) -> Array:
        """Return P(X = x).

        x: This is a number or an array.
        """
        return self.pdf(x)

    def _standard(self, x: Array) -> tuple[Array, float]:
        return x - self.loc, 0.0

    def _original(self, z: Array) -> Array:
        return z + self.loc

    def _standard_ends(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _variance(self) -> Any:
        return self._standard_mean()

    def _quantile(self, p: Unit) -> Array:
        held = lax.stop_gradient(self)
        guess = jnp.maximum(held._standard_mean() + jnp.sqrt(held._variance()) * score(p), 0)
        return least_whole(lambda k: level(held, k + 0.5 + held.loc), p, guess)


class poisson(_Counts):
    """Poisson's distribution: poisson(mu, loc=0)."""

    mu: Any
    parameters: ClassVar = {"mu": Range(0), "loc": Range()}
    _hints = MarginHints(lambda x: {"mu": x.mean}, "mu", ("loc",))

    def _level(self, z: Array) -> Unit:
        return gamma_level(z + 1, at_least(self.mu, tiny())).flipped()

    def _log_density(self, z: Array) -> Array:
        return times_log(z, self.mu) - self.mu - gammaln(z + 1)

    def _standard_mean(self) -> Any:
        return self.mu


def _nbinom_start(x: Moments) -> dict[str, Any]:
    n = np.minimum(x.mean**2 / np.maximum(x.sd**2 - x.mean, x.mean / 20), 1e4)
    return {"n": n, "p": n / (n + x.mean)}


class nbinom(_Counts):
    """The negative binomial: nbinom(n, p, loc=0), the failures before n successes of chance p."""

    n: Any
    p: Any
    parameters: ClassVar = {"n": POSITIVE, "p": Range(0, 1, open_low=True), "loc": Range()}
    _hints = MarginHints(
        _nbinom_start,
        "p",
        ("loc",),
        ByMean({"mean": POSITIVE, "n": POSITIVE}, lambda mean, n: {"n": n, "p": n / (n + mean)}),
        {"n": 1e5},
    )

    def _level(self, z: Array) -> Unit:
        return beta_level(self.n, z + 1, Unit.of_both(self.p, at_least(1 - self.p, tiny())))

    def _log_density(self, z: Array) -> Array:
        ways = -log_beta(self.n, z + 1) - log(self.n + z)
        return ways + self.n * log(self.p) + times_log(z, 1 - self.p)

    def _standard_mean(self) -> Any:
        return self.n * (1 - self.p) / self.p

    def _variance(self) -> Any:
        return self._standard_mean() / self.p


class bernoulli(_Counts):
    """One with the chance p, and otherwise zero: bernoulli(p, loc=0)."""

    p: Any
    parameters: ClassVar = {"p": Range(0, 1), "loc": Range()}
    _hints = MarginHints(lambda x: {"p": x.mean}, "p", ("loc",))

    def _standard_ends(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _level(self, z: Array) -> Unit:
        return Unit.inside(self.p + 0 * z).flipped()

    def _log_density(self, z: Array) -> Array:
        return log(jnp.where(z > 0, self.p, 1 - self.p))

    def _standard_mean(self) -> Any:
        return self.p
