"""The Kendall function of a Gaussian or Student copula of two variables.

By symmetry, K(t) - t is twice the mass that lies under the curve C = t and to the right of its
crossing with the diagonal. The curve is followed from there as a differential equation, which
needs the conditional distributions but not the cdf.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.elliptical.pair import Pair
from jaxcop.numerics.distributions.normal import from_score, score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least
from jaxcop.numerics.unit import Unit

_STEPS = 256


def kendall_gap(pair: Pair, t: Unit) -> Array:
    start = _on_diagonal(pair, t)
    # Strong dependence bends the curve within a short distance of the diagonal.
    width = pair.residual / (1 + abs(start) / 2)
    span = jnp.arcsinh((jnp.sqrt(jnp.maximum(start, 0) ** 2 + 40) - start) / width)

    def rates(time: Array, other: Array) -> Array:
        """Of the second variable's normal score, and of the mass."""
        z, speed = start + width * jnp.sinh(span * time), width * span * jnp.cosh(span * time)
        both, shift, _ = pair.tails.variables(jnp.stack([z, other]))
        below, beside = at_least(from_score(pair.score_of(both[::-1], both, shift)).value, tiny())
        fall = jnp.exp((other * other - z * z) / 2) * below / beside
        return speed * jnp.stack([-fall, jnp.exp(-z * z / 2) * below])

    # The classical Runge-Kutta method, one of its four stages at a time, which compiles sooner.
    def stage(state: tuple[Array, Array, Array], rule: Array) -> tuple[tuple, None]:
        (settled, total, slope), (time, reach, weight, is_last) = state, rule
        slope = rates(time / _STEPS, settled + reach / _STEPS * slope[0])
        total += weight / _STEPS * slope
        return (jnp.where(is_last > 0, total[0], settled), total, slope), None

    rules = np.tile(
        [[0, 0, 1 / 6, 0], [0.5, 0.5, 1 / 3, 0], [0.5, 0.5, 1 / 3, 0], [1, 1, 1 / 6, 1]],
        (_STEPS, 1),
    )
    rules[:, 0] += np.arange(_STEPS).repeat(4)
    first = jnp.stack([start, jnp.zeros_like(start)])
    mass = lax.scan(stage, (start, first, 0 * first), as_float(rules))[0][1][1]
    return jnp.minimum(mass * math.sqrt(2 / math.pi), t.complement)


def _on_diagonal(pair: Pair, t: Unit) -> Array:
    """The normal score z at which C(z, z) = t."""

    def excess(z: Array) -> Array:
        # The copula is its own survival copula, so the cdf is taken in the nearer corner.
        tail = from_score(jnp.where(z < 0, z, -z))
        corner = pair.cdf(tail, tail)
        level = jnp.where(z < 0, corner, 1 - 2 * tail.value + corner)
        rest = jnp.where(z < 0, 1 - corner, 2 * tail.value - corner)
        return log(at_least(level, tiny()) / at_least(rest, tiny())) - t.logit

    # It lies between the crossings of the upper and the lower bound of all copulas.
    highest = -score(Unit.inside(t.complement / 2))
    share = jnp.sqrt((1 + lax.stop_gradient(pair.correlation)) / 2)
    return solve_increasing(excess, highest + share * (score(t) - highest))
