"""The Galambos family."""

from typing import ClassVar

from jax import Array

from jaxcop.copulas.families.extreme_value import SymmetricExtremeValue
from jaxcop.copulas.hints import Hints, RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.elementary import log1p
from jaxcop.numerics.special import log_softplus, softplus
from jaxcop.numerics.unit import Unit


class _Range(Range):
    _margin = 0.06  # there tau is 1e-5, and below it the likelihood is flat to rounding


class _Hints(Hints):
    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        # At equal tau, Gumbel's theta is larger by about this.
        return [1 / (1 - clip(points.rough_tau, 0.02, 1)) - 0.72]


class Galambos(SymmetricExtremeValue):
    """An extreme-value copula, with upper tail dependence 2^(-1/theta).

    A(t) = 1 - (t^-theta + (1 - t)^-theta)^(-1/theta), for theta > 0. Zero is independence.

    Source: Galambos, "Order Statistics of Samples from Multivariate Distributions".

    >>> import jaxcop
    >>> round(float(jaxcop.Galambos(1.5).lambda_upper), 4)
    0.63
    """

    parameters: ClassVar = {"theta": _Range(0, open_low=True)}
    _hints = _Hints()

    def _pickands(self, t: Array) -> Array:
        share = Unit.inside(t)
        return Unit.from_log(share.log - softplus(self.theta * share.logit) / self.theta).complement

    def _slope(self, r: Array) -> Unit:
        """1 - (1 + e^(theta r))^(-1 - 1/theta)."""
        return Unit.from_log_log(log1p(1 / self.theta) + log_softplus(self.theta * r)).flipped()

    def _log_bend(self, r: Array) -> Array:
        return log1p(self.theta) + self._slope(r).log_complement - softplus(-self.theta * r)
