"""The formulas of a copula C(u, v) = phi^-1(phi(u) + phi(v)), derived from its generator phi.

The work is done in logarithms, so nothing overflows. Four functions carry it: log phi, its
inverse, the log slope log(-phi') and the log bend log(phi''/-phi'). Only the first is needed;
a closed form for any other method is an override.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop.copulas.bivariate import Symmetric, coarse_unit
from jaxcop.copulas.copula import Copula, over_batch
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, core_settings, epsilon, tiny
from jaxcop.numerics.revisions import revision_of
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.series.tape import Step, Tape
from jaxcop.numerics.special import at_least, at_most, log1mexp, logaddexp
from jaxcop.numerics.unit import Unit


class Generated(Symmetric, Copula):
    """A copula that has a generator."""

    def generator(self, t: Any) -> Array:
        """Return phi(t), which falls from phi(0) to phi(1) = 0.

        t: This is a number or an array, from 0 to 1.
        """
        return jnp.exp(self.log_generator(t))

    def log_generator(self, t: Any) -> Array:
        """Return log phi(t), which is finite where phi itself overflows.

        t: This is a number or an array, from 0 to 1.
        """
        return _log_generator(self, as_float(t))

    def generator_inverse(self, s: Any) -> Array:
        """Return the t with phi(t) = s, and zero for s beyond phi(0).

        s: This is a number or an array that is not negative.
        """
        return _generator_inverse(self, as_float(s))

    @classmethod
    def _is_given_by_formula(cls) -> bool:
        """Whether it defines `generator` or `log_generator`. Those lose digits near 1."""
        overrides = cls.generator, cls.log_generator
        return overrides != (Generated.generator, Generated.log_generator)

    def _find_revision(self) -> str:
        if type(self).__module__.startswith("jaxcop.") or not self._is_given_by_formula():
            return super()._find_revision()

        def formula(params: Array, t: Array) -> Array:
            return self._unchecked(params)._log_phi(Unit(t, t, t, t))

        return revision_of(formula, (len(self.parameters),), ()) + super()._find_revision()

    def _unit(self, t: Array) -> Unit:
        if self._is_given_by_formula():
            return coarse_unit(t)
        return super()._unit(t)

    def _keeps_digits_near_one(self) -> bool:
        return not self._is_given_by_formula()

    def _one(self) -> Unit:
        """A stand-in for 1 that lies beyond every number that a `Unit` is given."""
        if self._is_given_by_formula():
            return self._unit(as_float(1))
        return Unit.from_logit(as_float(-1.2 * math.log(tiny())))

    # The four functions of the generator.

    def _log_phi(self, t: Unit) -> Array:
        if type(self).log_generator is not Generated.log_generator:
            return self.log_generator(t.value)
        return log(self.generator(t.value))

    def _inverse(self, log_s: Array) -> Unit:
        def excess(x: Array) -> Array:
            return log_s - self._log_phi(Unit.from_logit(x))

        return Unit.from_logit(solve_increasing(excess, jnp.zeros_like(log_s)))

    def _log_slope(self, t: Unit) -> Array:
        log_phi, log_fall = _with_log_fall(self._log_phi, t)
        return log_phi + log_fall

    def _log_bend(self, t: Unit) -> Array:
        return _with_log_fall(self._log_slope, t)[1]

    def _log_scale(self) -> Array:
        """The log of a constant factor that `generator` has and `_log_phi` leaves out."""
        return jnp.zeros(())

    def _log_phi_at_zero(self) -> Array | None:
        """log phi(0), or None where it is infinite for the whole family."""
        if not self._is_given_by_formula():
            return None
        value = lax.stop_gradient(self)._log_phi(Unit.inside(as_float(tiny())))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # What follows from them.

    def _inverse_or_zero(self, log_s: Array) -> tuple[Unit, Array]:
        """The inverse, and where it is positive; elsewhere it is a harmless stand-in."""
        top = self._log_phi_at_zero()
        if top is None:
            return self._inverse(log_s), jnp.ones(log_s.shape, bool)
        positive = log_s < top
        stand_in = lax.stop_gradient(self._log_phi(Unit.inside(as_float(0.5))))
        return self._inverse(jnp.where(positive, log_s, stand_in)), positive

    def _level(self, u: Unit, v: Unit) -> tuple[Unit, Array]:
        return self._inverse_or_zero(logaddexp(self._log_phi(u), self._log_phi(v)))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        level, positive = self._level(u, v)
        return jnp.where(positive, level.value, 0)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        level, positive = self._level(u, v)
        return jnp.exp(jnp.where(positive, self._log_slope(u) - self._log_slope(level), -jnp.inf))

    def _log_density(self, inputs: Any) -> Array:
        u, v = inputs
        level, positive = self._level(u, v)
        slopes = self._log_slope(u) + self._log_slope(v) - 2 * self._log_slope(level)
        return jnp.where(positive, slopes + self._log_bend(level), -jnp.inf)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        target = self._log_slope(u) - p.log
        start = jnp.broadcast_to(u.logit, target.shape)
        x = solve_increasing(lambda x: target - self._log_slope(Unit.from_logit(x)), start)
        log_level = self._log_phi(Unit.from_logit(x))
        log_share = at_most(self._log_phi(u) - log_level, -epsilon())
        return self._inverse(log_level + log1mexp(log_share))

    def _kendall_gap(self, t: Unit) -> Array:
        if self._is_given_by_formula():
            return jnp.exp(-_with_log_fall(self._log_phi, t)[1])
        return jnp.exp(self._log_phi(t) - self._log_slope(t))

    def _kendall_pdf(self, t: Unit) -> Array:
        return self._kendall_gap(t) * jnp.exp(self._log_bend(t))

    # For more than two variables.

    @classmethod
    def _has_closed_derivatives(cls) -> bool:
        """Whether it has `_log_derivative(log_s, orders, top)`.

        That is log |psi^(k)(s)|, for each k among the orders, which lie between 1 and `top`.
        """
        return hasattr(cls, "_log_derivative") and not cls._is_given_by_formula()

    def _generator_shape(self, t: Array) -> Array:
        """Without closed derivatives: any straight-line function of phi, by a plain formula."""
        if type(self).log_generator is Generated.log_generator:
            return self.generator(t)
        log_phi = self.log_generator(t)
        return jnp.exp(log_phi - lax.stop_gradient(log_phi))

    def _record_generator(self, tape: Tape) -> Step | None:
        """`_generator_shape` as a step of the tape, for a generator that has no formula."""
        return None

    def _joint_scores(self, uniforms: Unit) -> Array | None:
        """-log phi of each of d variables, from d + 2 uniforms, if that has a closed form."""
        return None

    def _joint_singular_mass(self) -> Array:
        return jnp.zeros(())


def _with_log_fall(function: Callable[[Unit], Array], t: Unit) -> tuple[Array, Array]:
    """A decreasing function, and the log of minus its derivative."""
    value, rise = jax.jvp(function, (t,), (t.logit_tangent,))
    return value, log(at_least(-rise, tiny())) - t.log - t.log_complement


@jax.jit
@core_settings()
def _log_generator(copula: Generated, t: Array) -> Array:
    def one(single: Generated, t: Array) -> Array:
        inner = (t > 0) & (t < 1)
        value = single._log_phi(Unit.inside(jnp.where(inner, t, 0.5)))
        top = single._log_phi_at_zero()
        at_zero = jnp.where(t == 0, jnp.inf if top is None else top, jnp.nan)
        return single._log_scale() + jnp.where(inner, value, jnp.where(t == 1, -jnp.inf, at_zero))

    return over_batch(one, copula, t)


@jax.jit
@core_settings()
def _generator_inverse(copula: Generated, s: Array) -> Array:
    def one(single: Generated, s: Array) -> Array:
        inner = (s > 0) & (s < jnp.inf)
        t, positive = single._inverse_or_zero(log(jnp.where(inner, s, 1)) - single._log_scale())
        at_ends = jnp.where(s == 0, 1, jnp.where(s > 0, 0, jnp.nan))
        return jnp.where(inner, jnp.where(positive, t.value, 0), at_ends)

    return over_batch(one, copula, s)
