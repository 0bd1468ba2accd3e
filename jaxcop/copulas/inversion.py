"""From Kendall's tau to the parameter of a one-parameter family."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import as_float, core_settings, epsilon, float64_scope, is_traced
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, at_most


def parameter_for_tau(family: Any, tau: Any) -> Any:
    """A traced tau beyond the family's reach gives NaN; a concrete one is refused."""
    if not isinstance(family.parameters, dict) or len(family.parameters) != 1:
        raise InputError(
            f"Tau does not determine a {family.__name__} copula, since it has not exactly one "
            "parameter. Give the parameters themselves."
        )
    if is_traced(tau):
        return _invert(family, family._unchecked(None)._revision(), as_float(tau))
    with float64_scope():
        theta = np.asarray(_invert(family, family._unchecked(None)._revision(), as_float(tau)))
    if np.isnan(theta).any():
        low, high = tau_reach(family)
        raise InputError(
            f"{family.__name__} reaches tau from {low:.6g} to {high:.6g}, so not "
            f"{np.asarray(tau)[np.isnan(theta)].flat[0]:g}. Use a rotation or another family, "
            "such as Frank, which reaches every tau between -1 and 1."
        )
    return theta


def tau_reach(family: Any, tau_of: Callable[[Floats], Floats] | None = None) -> tuple[float, float]:
    """The least and the greatest tau of a one-parameter family, or their limits.

    tau_of: gives tau for rows of parameters, if the caller has a program for that already.
    """
    (allowed,) = family.parameters.values()
    thetas = np.concatenate([allowed.search_ends, allowed.grid(30)])[:, None]
    with float64_scope():
        taus = (
            np.asarray(family._unchecked(thetas)._measured("_tau"))
            if tau_of is None
            else tau_of(thetas)
        )
    taus = np.round(taus, 6) + 0.0
    return float(np.nanmin(taus)), float(np.nanmax(taus))


@partial(jax.jit, static_argnums=(0, 1))
@core_settings()
def _invert(family: Any, revision: str, tau: Array) -> Array:
    (allowed,) = family.parameters.values()
    low, high = allowed.search_ends
    template = family._unchecked(None)._changed(_known_revision=revision)

    def tau_of(theta: Array) -> Array:
        return template._with_params(theta[None])._bivariate()._tau()

    def one(target: Array) -> Array:
        theta = template._search_hints().theta_for_tau(target)
        if theta is None:
            grid = as_float(allowed.grid(16))
            taus = jax.vmap(tau_of)(grid)
            direction = jnp.sign(jnp.nansum(jnp.diff(taus)))

            def excess(z: Array) -> Array:
                # Continued as a straight line outside the range, so that a root always exists.
                inside = at_most(at_least(z, np.arcsinh(low)), np.arcsinh(high))
                beyond = jax.lax.stop_gradient(z - inside)
                return direction * (tau_of(jnp.sinh(inside)) - target) + beyond

            start = jnp.arcsinh(grid[jnp.nanargmin(jnp.abs(taus - target))])
            theta = jnp.sinh(solve_increasing(excess, start))
        theta = at_most(at_least(theta, low), high)
        reached = (jnp.abs(tau_of(theta) - target) < 0.01 * epsilon() ** 0.5 + 50 * epsilon()) & (
            (theta > -1e9) & (theta < 1e9)
        )
        return jnp.where(reached, theta, jnp.nan)

    return jnp.vectorize(one)(tau)
