"""Joe's two-parameter families BB1, BB6, BB7 and BB8, built from the one-parameter ones."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.clayton import Clayton
from jaxcop.copulas.joe import Joe, dual_power
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.tails import lower_tail, upper_tail
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least, log_softplus, logaddexp
from jaxcop.numerics.unit import Unit


class _OuterPower(Archimedean):
    """Another family's generator, with parameter theta, raised to the power delta."""

    _inner_family: ClassVar[type[Archimedean]]

    @property
    def _inner(self) -> Archimedean:
        return self._inner_family._unchecked(self.params[:1])

    def _log_phi(self, t: Unit) -> Array:
        return self.delta * self._inner._log_phi(t)

    def _inverse(self, log_s: Array) -> Unit:
        return self._inner._inverse(log_s / self.delta)

    def _log_slope(self, t: Unit) -> Array:
        power = (self.delta - 1) * self._inner._log_phi(t)
        return jnp.log(self.delta) + power + self._inner._log_slope(t)

    def _log_bend(self, t: Unit) -> Array:
        log_gap = self._inner._log_phi(t) - self._inner._log_slope(t)
        return jnp.log(self.delta - 1 + jnp.exp(log_gap + self._inner._log_bend(t))) - log_gap

    def _kendall_gap(self, t: Unit) -> Array:
        return self._inner._kendall_gap(t) / self.delta

    def _tau(self) -> Array:
        return 1 - (1 - self._inner._tau()) / self.delta


class BB1(_OuterPower):
    """phi(t) = (t^-theta - 1)^delta, for theta > 0 and delta >= 1: both tails."""

    parameters: ClassVar = {"theta": Range(0, open_low=True), "delta": Range(1)}
    _inner_family = Clayton

    def _log_scale(self) -> Array:
        return self.delta * jnp.log(self.theta)

    def _lambda_lower(self) -> Array:
        return lower_tail(self.theta * self.delta)

    def _lambda_upper(self) -> Array:
        return upper_tail(self.delta)


class BB6(_OuterPower):
    """phi(t) = (-log(1 - (1 - t)^theta))^delta, for theta, delta >= 1: the upper tail."""

    parameters: ClassVar = {"theta": Range(1), "delta": Range(1)}
    _inner_family = Joe

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta * self.delta)


class BB7(Archimedean):
    """phi(t) = (1 - (1 - t)^theta)^-delta - 1, for theta >= 1 and delta > 0: both tails."""

    parameters: ClassVar = {"theta": Range(1), "delta": Range(0, open_low=True)}
    _kendall_degree = 60

    @property
    def _outer(self) -> Clayton:
        return Clayton._unchecked(self.params[1:])

    def _log_phi(self, t: Unit) -> Array:
        return self._outer._log_phi(dual_power(t, self.theta))

    def _log_scale(self) -> Array:
        return jnp.log(self.delta)

    def _inverse(self, log_s: Array) -> Unit:
        return dual_power(self._outer._inverse(log_s), 1 / self.theta)

    def _log_slope(self, t: Unit) -> Array:
        outer = self._outer._log_slope(dual_power(t, self.theta))
        return outer + jnp.log(self.theta) + (self.theta - 1) * t.log_complement

    def _log_bend(self, t: Unit) -> Array:
        inner = dual_power(t, self.theta)
        blend = (self.delta + 1) * self.theta * inner.complement + (self.theta - 1) * inner.value
        return jnp.log(blend) - inner.log - t.log_complement

    def _lambda_lower(self) -> Array:
        return lower_tail(self.delta)

    def _lambda_upper(self) -> Array:
        return upper_tail(self.theta)


class BB8(Archimedean):
    """phi(t) = -log((1 - (1 - delta t)^theta)/(1 - (1 - delta)^theta)).

    For theta >= 1 and 0 < delta <= 1. It runs from Frank, as delta falls, to Joe at delta = 1.
    """

    parameters: ClassVar = {"theta": Range(1), "delta": Range(0, 1, open_low=True)}
    _searched_in_logs = ("delta",)

    def _log_slack(self) -> Array:
        """log(1 - delta), kept finite at delta = 1."""
        return jnp.log(at_least(1 - self.delta, tiny() ** 0.4))

    def _scaled(self, t: Unit) -> Unit:
        """delta t."""
        log_delta = jnp.log(self.delta)
        rest = logaddexp(self._log_slack(), log_delta + t.log_complement)
        return Unit.from_logit(log_delta + t.log - rest)

    def _log_phi(self, t: Unit) -> Array:
        inner = dual_power(self._scaled(t), self.theta)
        # (1 - delta)/(1 - delta t), whose power measures how far `inner` is from its end.
        ratio = Unit.from_logit(self._log_slack() - jnp.log(self.delta) - t.log_complement)
        return log_softplus(ratio.power(self.theta).log_complement - inner.logit)

    def _inverse(self, log_s: Array) -> Unit:
        share = Unit.from_log_log(log_s)
        end = Unit.from_logit(self._log_slack() - jnp.log(self.delta)).power(self.theta)
        rest = logaddexp(share.log_complement, share.log + end.log)
        scaled = dual_power(Unit.from_logit(share.log + end.log_complement - rest), 1 / self.theta)
        ratio = Unit.from_logit(end.logit - share.log_complement).power(1 / self.theta)
        return Unit.from_logit(scaled.logit - ratio.log_complement)

    def _log_slope(self, t: Unit) -> Array:
        return jnp.log(self.delta) + Joe._unchecked(self.params[:1])._log_slope(self._scaled(t))

    def _log_bend(self, t: Unit) -> Array:
        return jnp.log(self.delta) + Joe._unchecked(self.params[:1])._log_bend(self._scaled(t))

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return jnp.where(self.delta == 1, upper_tail(self.theta), 0)
