"""What is known of Clayton's likelihood without a search."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcop.estimation.objectives import Likelihood
from jaxcop.numerics.precision import epsilon


def start(likelihood: Likelihood) -> Array:
    """From the mean of |log(u/v)|, which is 1 at independence and falls like log(4)/theta.

    The score depends mostly on that mean, so this lands five times nearer than tau would.
    """
    log_u, log_v = (jnp.log(column) for column in likelihood.pseudo)
    spread = jnp.average(jnp.abs(log_u - log_v), weights=likelihood.mass)
    # Ranks stop short of zero, which shrinks the spread by about this much.
    shrinkage = jnp.average(log_u, weights=likelihood.mass) ** 2
    excess = jnp.clip(shrinkage / spread - 1, 0, 1e4)
    return excess * (math.log(4) + 0.6 / (1 + 1.5 * excess))


def rival_starts(likelihood: Likelihood) -> Array | None:
    """In a sample of some tens of rows, a second maximum can lie near the edge of the support."""
    # With padding or weights, a longer array may still hold that few.
    if likelihood.pseudo.shape[1] > (64 if likelihood.mass is None else 4096):
        return None
    return jnp.linspace(-0.499, -0.19, 32)


def is_unbounded(likelihood: Likelihood, low: float, high: float) -> Array:
    """The density is infinite on the edge of the support exactly when theta < -1/2."""
    if low >= -0.5:
        return jnp.array(False)

    def supports_all(theta: float) -> Array:
        u, v = jnp.sqrt(likelihood.pseudo) if theta == -0.5 else likelihood.pseudo ** -float(theta)
        ignored = 0 if likelihood.mass is None else 2 * (likelihood.mass == 0)
        return jnp.min(u + v + ignored) > 1 + 4 * epsilon()

    return supports_all(min(high, -0.5)) & ~supports_all(low)
