"""The BB8 family."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.measures import upper_tail
from jaxcop.copulas.families.discrete_frailty import DiscreteFrailty, sibuya_moments
from jaxcop.copulas.families.joe import Joe, dual_power, from_dual_power
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.elementary import expm1, log, log1p
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least, log_softplus, logaddexp
from jaxcop.numerics.unit import Unit, ordered


class _Hints(Hints):
    scales: ClassVar = {"delta": "log"}
    # At theta = 1 it is independence, whatever delta is.
    beside_flat_edge = np.column_stack([np.full(12, 1.002), 1.001 - np.geomspace(1e-3, 0.9, 12)])


class BB8(DiscreteFrailty):
    """It runs from Frank's family, as delta falls, to Joe's at delta = 1.

    phi(t) = -log((1 - (1 - delta t)^theta)/(1 - (1 - delta)^theta)), for theta >= 1 and
    0 < delta <= 1.

    Source: Joe, "Dependence Modeling with Copulas", section 4.24.

    >>> import jaxcop
    >>> round(float(jaxcop.BB8(2.0, 1.0).tau), 4)
    0.3551
    """

    parameters: ClassVar = {"theta": Range(1), "delta": Range(0, 1, open_low=True)}
    _hints = _Hints()

    def _log_slack(self) -> Array:
        """log(1 - delta), kept finite at delta = 1."""
        return log(at_least(1 - self.delta, tiny() ** 0.4))

    def _scaled(self, t: Unit) -> Unit:
        """delta t."""
        log_delta = log(self.delta)
        rest = logaddexp(self._log_slack(), log_delta + t.log_complement)
        return Unit.from_logit(log_delta + t.log - rest)

    def _log_phi(self, t: Unit) -> Array:
        inner = dual_power(self._scaled(t), self.theta)
        # (1 - delta)/(1 - delta t). Its power tells how far `inner` is from its value at t = 1.
        ratio = Unit.from_logit(self._log_slack() - log(self.delta) - t.log_complement)
        return log_softplus(ratio.power(self.theta).log_complement - inner.logit)

    def _inverse(self, log_s: Array) -> Unit:
        share = Unit.from_log_log(log_s)
        end = Unit.from_logit(self._log_slack() - log(self.delta)).power(self.theta)
        rest = logaddexp(share.log_complement, share.log + end.log)
        scaled = dual_power(Unit.from_logit(share.log + end.log_complement - rest), 1 / self.theta)
        ratio = Unit.from_logit(end.logit - share.log_complement).power(1 / self.theta)
        return Unit.from_logit(scaled.logit - ratio.log_complement)

    def _log_slope(self, t: Unit) -> Array:
        return log(self.delta) + Joe._unchecked(self.params[:1])._log_slope(self._scaled(t))

    def _log_bend(self, t: Unit) -> Array:
        return log(self.delta) + Joe._unchecked(self.params[:1])._log_bend(self._scaled(t))

    def _density_inputs(self, u: Unit, v: Unit) -> tuple[Unit, Unit]:
        return ordered(u, v)

    def _joes_terms(self, low: Unit, high: Unit) -> tuple[Array, Array, Array, Array]:
        """Joe's inputs at delta u and delta v; 1 - (1 - delta)^theta; and (1 - delta C)^theta over
        the larger of (1 - delta u)^theta and (1 - delta v)^theta.
        """
        theta, delta = self.theta, self.delta
        slack = at_least(1 - delta, tiny() ** 0.4)
        log_rest = -log1p(delta * low.value / (slack + delta * low.complement))
        gap = jnp.where(low.value < 0.5, high.value - low.value, low.complement - high.complement)
        spread = log1p(delta * gap / (slack + delta * high.complement))
        to_end = -expm1(-theta * log1p(delta * low.complement * (1 / slack)))
        whole = -expm1(-theta * log1p(delta / slack))
        ratio = (to_end - jnp.exp(-theta * spread) * expm1(theta * log_rest)) * (1 / whole)
        return log_rest, spread, whole, ratio

    def _cdf(self, u: Unit, v: Unit) -> Array:
        log_rest, spread, whole, ratio = self._joes_terms(*ordered(u, v))
        power = expm1(self.theta * log_rest) * (1 / whole) * expm1(self.theta * (log_rest - spread))
        return from_dual_power(self.theta, power, log_rest, ratio - 1) * (1 / self.delta)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        log_rest, spread, whole, ratio = self._joes_terms(*ordered(u, v))
        is_u_low, theta = u.log < v.log, self.theta
        share = -expm1(theta * (log_rest - is_u_low * spread)) * (1 / whole)
        return share * jnp.exp((1 / theta - 1) * (log(ratio) + theta * ~is_u_low * spread))

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        """Joe's density at delta u and delta v, corrected for the end at (1 - delta)^theta."""
        theta, (log_rest, spread, whole, ratio) = self.theta, self._joes_terms(*inputs)
        bend = log((theta - 1 + ratio * jnp.exp(theta * log_rest)) * (self.delta / whole))
        return (1 / theta - 2) * log(ratio) + bend - log_rest - (theta - 1) * spread

    def _log_moments(self, log_s: Array, j: Numbers) -> tuple[Array, Array | None]:
        z = dual_power(self._scaled(self._inverse(log_s)), self.theta)
        moments, factors = sibuya_moments(self.theta, z, j)
        return moments - log(self.delta), factors

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return jnp.where(self.delta == 1, upper_tail(self.theta), 0)
