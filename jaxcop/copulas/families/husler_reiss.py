"""The Husler-Reiss family."""

import math
from typing import ClassVar

from jax import Array

from jaxcop.copulas.families.extreme_value import SymmetricExtremeValue
from jaxcop.copulas.hints import Hints, RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.distributions.normal import from_far_score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.unit import Unit


class _Range(Range):
    _margin = 0.23  # there tau is 1e-5, and below it the likelihood is flat to rounding


class _Hints(Hints):
    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        # At equal tau, theta is nearly a straight line in Gumbel's.
        return [1.15 / (1 - clip(points.rough_tau, 0.02, 1)) - 0.55]


class HuslerReiss(SymmetricExtremeValue):
    """The extreme-value copula of the maxima of ever more correlated normal pairs.

    A(t) = t Phi(1/theta + (theta/2) logit t) + (1 - t) Phi(1/theta - (theta/2) logit t), for
    theta > 0. Zero is independence.

    Source: Husler and Reiss, "Maxima of Normal Random Vectors".

    >>> import jaxcop
    >>> round(float(jaxcop.HuslerReiss(1.5).lambda_upper), 4)
    0.505
    """

    parameters: ClassVar = {"theta": _Range(0, open_low=True)}
    _hints = _Hints()

    def _pickands(self, t: Array) -> Array:
        r = Unit.inside(t).logit
        return t * self._slope(r).value + (1 - t) * self._slope(-r).value

    def _slope(self, r: Array) -> Unit:
        return from_far_score(self._score(r))

    def _log_bend(self, r: Array) -> Array:
        return log(self.theta / math.sqrt(8 * math.pi)) - self._score(r) ** 2 / 2

    def _score(self, r: Array) -> Array:
        return 1 / self.theta + self.theta / 2 * r
