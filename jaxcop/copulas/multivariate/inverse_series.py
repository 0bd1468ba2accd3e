"""The derivatives of psi to any order, from nothing but the formula of its inverse phi.

The Taylor series of t = psi(s) is found one order at a time, as the series under which phi(t) is
a straight line. Reverting phi's own series instead would lose a digit in every three orders.
Each order is solved backwards through the formula, so that a coefficient that should be zero is
zero. The work is done twice with different rounding, and a result that differs becomes NaN.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.copulas.multivariate.triangles import first_orders, log_factorials
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.series.tape import Tape
from jaxcop.numerics.series.tracing import record
from jaxcop.numerics.unit import Unit


class Expansion(NamedTuple):
    """psi(s - h step) is the sum of coefficients[k - 1] h^k, and t. A copula's are positive."""

    coefficients: Array
    errors: Array
    log_step: Array

    def log_derivatives(self) -> Array:
        """log |psi^(k)| for k = 1, 2, ..."""
        k = first_orders(len(self.errors), self.log_step)
        sound = self.errors <= epsilon() ** 0.45 * self.coefficients
        logs = log(jnp.where(sound, self.coefficients, 1))
        return jnp.where(sound, logs + log_factorials(len(k))[k] - k * self.log_step, jnp.nan)

    def sum_to_zero(self, log_s: Array) -> Array:
        """The series at h = s/step, less t. Only the sum's digits matter here."""
        log_powers = first_orders(len(self.errors), log_s) * (log_s - self.log_step)

        def total(sizes: Array) -> Array:
            return jnp.exp(log(jnp.maximum(sizes, tiny())) + log_powers).sum(0)

        value = total(self.coefficients)
        return jnp.where(total(self.errors) <= epsilon() ** 0.45 * value, value, jnp.nan)


def expand(copula: Generated, t: Unit, top: int) -> Expansion:
    """Orders 1 to `top`, along a first axis, at each level t."""

    def at_one_level(value: Array, log_t: Array, first_step: Array) -> Array:
        tape = Tape(value, log_t)
        line = copula._record_generator(tape) or record(tape, copula._generator_shape)
        return tape.solve(line, first_step, top)

    # Any first step will do, and each rounds differently.
    steps = as_float([1, 0.7310585])[:, None] * lax.stop_gradient(t.complement).ravel()
    at_levels = jax.vmap(at_one_level, out_axes=1)
    series, twin = jax.vmap(at_levels, (None, None, 0))(t.value.ravel(), t.log.ravel(), steps)
    rescaled = twin * jnp.exp(np.arange(1, top + 1)[:, None] * log(series[0] / twin[0]))
    errors = lax.stop_gradient(abs(series - rescaled))
    shape = (top, *t.value.shape)
    log_step = log(series[0]).reshape(shape[1:]) + copula._log_slope(t)
    return Expansion(series.reshape(shape), errors.reshape(shape), log_step)


_LOGITS = np.concatenate([-np.geomspace(60, 5, 12), np.linspace(-4, 4, 25), np.linspace(5, 12, 8)])


def first_fault(copula: Generated, dim: int) -> tuple[Array, Array]:
    """The least order whose derivative has the wrong sign, or 0; and a level where it has."""
    t = Unit.from_logit(as_float(_LOGITS[abs(_LOGITS) < -math.log(epsilon()) * 2]))
    expansion = expand(copula, t, dim)
    wrong = expansion.coefficients < -(
        100 * expansion.errors + 1e3 * epsilon() * expansion.coefficients[0]
    )
    # Where psi reaches zero, it must do so at least as gently as the power d - 1 does.
    abrupt = jnp.exp(t.log + copula._log_bend(t)) < (dim - 2) / (dim - 1) - epsilon() ** 0.4
    wrong = wrong.at[-1].set(wrong[-1] | (abrupt & jnp.isfinite(expansion.log_step)))
    order = jnp.argmax(wrong.any(1))
    return jnp.where(wrong.any(), order + 1, 0), t.value[jnp.argmax(wrong[order])]
