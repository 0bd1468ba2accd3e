"""Measures of dependence by quadrature and limits, for families without closed forms."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.precision import as_float, is_float64, tiny
from jaxcop.numerics.special import at_least
from jaxcop.numerics.unit import Unit


def kendall_moments(copula: Any, count: int) -> Array:
    """E C(U, V)^k for k = 1..count."""
    t, weights = logit_trapezoid(161)
    t, usable = _where_computable(copula, t)
    gap = jnp.where(usable, copula._kendall_gap(t), 0) * weights
    return jnp.stack(
        [1 / (k + 1) - k * jnp.sum(t.value ** (k - 1) * gap) for k in range(1, count + 1)]
    )


def spearman_rho(copula: Generated) -> Array:
    """12 E[UV] - 3, over the level C(U, V) and the share of phi(C) that falls to U.

    In these coordinates the integrand is smooth, wherever the copula's mass concentrates.
    """
    level, level_weights = logit_trapezoid(81)
    level, usable = _where_computable(copula, level)
    share, share_weights = logit_trapezoid(41)
    margin = copula._inverse(copula._log_phi(level)[:, None] + share.log).value
    mean_product = (margin * margin[:, ::-1]) @ (share_weights / share_weights.sum())
    mass = jnp.where(usable, copula._kendall_pdf(level) * level_weights, 0)
    # Whatever mass the quadrature misses, such as a singular part, lies at C = 0.
    lowest = mean_product[jnp.argmax(usable)]
    return 12 * (lowest + jnp.sum(mass * (mean_product - lowest))) - 3


def lower_tail_limit(copula: Generated) -> Array:
    """2^(-gap(t)/t), at the smallest t where the generator can be evaluated."""
    ladder = as_float(np.geomspace(tiny() ** 0.5, 0.1, 60))
    usable = _where_computable(copula, Unit.inside(ladder))[1]
    t = ladder[jnp.argmax(usable)]
    return 2.0 ** -jnp.minimum(copula._kendall_gap(Unit.inside(t)) / t, 2000)


def upper_tail_limit(copula: Generated) -> Array:
    """2 - 2^(gap(t)/(1 - t)), extrapolated to t = 1 from as near as digits allow."""
    ladder = as_float(2.0 ** np.arange(-22 if is_float64() else -9, -1))
    usable = _where_computable(copula, Unit.inside(1 - ladder))[1]
    distance = ladder[jnp.argmax(usable)] * as_float([1, 2])
    ratio = copula._kendall_gap(Unit.inside(1 - distance)) / distance
    return at_least(2 - 2.0 ** at_least(2 * ratio[0] - ratio[1], 0.0), 0.0)


def corner_limit(copula: Generated) -> Array:
    """The tail dependence at (0, 1): phi'(1)/phi'(0), which is zero without a singular part."""
    at_zero, at_one = copula._log_slope(copula._unit(as_float([0, 1])))
    present = (copula._singular_mass() > 0) & (copula._lambda_upper() < 1e-6)
    return jnp.where(present, jnp.exp(jnp.where(present, at_one - at_zero, 0)), 0)


def lower_tail(index: Array) -> Array:
    """The coefficient for phi(t) that grows like t^-index at zero."""
    # Below this index the coefficient underflows, while its gradient would overflow.
    dependent = index > 5e-4
    return jnp.where(dependent, 2.0 ** (-1 / jnp.where(dependent, index, 1)), 0)


def upper_tail(index: Array) -> Array:
    """The coefficient for phi(t) that vanishes like (1 - t)^index at one."""
    return 2 - 2.0 ** (1 / index)


def _where_computable(copula: Generated, t: Unit) -> tuple[Unit, Array]:
    """Mask the outermost nodes, at which a formula in t alone overflows or rounds to zero."""
    if not (isinstance(copula, Generated) and copula._is_given_by_formula()):
        return t, jnp.ones(t.value.shape, bool)
    fixed = lax.stop_gradient(copula)
    usable = (t.value < 1) & (fixed._kendall_gap(t) <= 1.01 * t.complement)
    usable &= jnp.isfinite(fixed._log_phi(t) + fixed._log_bend(t))
    if type(copula).log_generator is Generated.log_generator:
        # Its derivatives hold the square of the generator, which must not overflow either.
        usable &= jnp.abs(fixed._log_phi(t)) < -0.4 * np.log(tiny())
    return t.where(usable, Unit.inside(as_float(0.5))), usable
