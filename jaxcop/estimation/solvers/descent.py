"""A fixed number of steps of an optax optimiser, in coordinates where every point is valid."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.likelihoods import Loss
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.parametric import by_newton, loss_in_box, starting_points
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import as_float, epsilon
from jaxcop.numerics.special import softplus

# A descent that ends further than this above the optimum, relatively, has not converged.
_TOLERANCE = 1e-2


def by_descent(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    box, loss, optimum = (
        search.box,
        loss_in_box(search, objective),
        by_newton(search, objective, start),
    )
    (low, high), starts = as_float(box.limits), starting_points(search, objective, start)
    # Off the limits, which lie at infinity in the descent's coordinates.
    first = jnp.clip(starts[jnp.argmin(lax.map(loss, starts))], low + 1e-2, high - 1e-2)

    def in_box(z: Numbers) -> Array:
        return low + (high - low) * jax.nn.sigmoid(z)

    z = take_steps(
        lambda z: loss(in_box(z)),
        jnp.log((first - low) / (high - first)),
        search.optimiser,
        search.steps,
    )
    return judged(box.params(in_box(z)), loss(in_box(z)), optimum)


def judged(params: Numbers, value: Numbers, optimum: Solution) -> Solution:
    """An optimiser cannot tell a plateau from an optimum, so it is compared with a surer one."""
    slack = _TOLERANCE * jnp.abs(optimum.objective) + epsilon() ** 0.5
    close = (value <= optimum.objective + slack) | (optimum.status > Status.AT_BOUND)
    return Solution(params, value, jnp.where(close, optimum.status, Status.NOT_CONVERGED))


def barrier(z: Numbers) -> Array:
    """A pull towards z = 0, which a descent lets fade.

    Without it a coordinate can run far out early on, where its gradient vanishes, and never return.
    """
    return jnp.sum(softplus(z) + softplus(-z))


def take_steps(loss: Loss, start: Array, optimiser: Any, steps: int) -> Array:
    if isinstance(optimiser, str):
        optimiser = optax.adam(optax.cosine_decay_schedule(0.3, steps), b1=0.95, b2=0.95, eps=1e-15)
    optimiser = optax.with_extra_args_support(optimiser)

    def with_barrier(strength: Array) -> Callable[[Numbers], Numbers]:
        return lambda z: loss(z) + strength * barrier(z)

    def advance(carry: tuple[Array, Any], strength: Array) -> tuple[tuple[Array, Any], None]:
        z, state = carry
        function = with_barrier(strength)
        value, gradient = jax.value_and_grad(function)(z)
        update, moved_state = optimiser.update(
            gradient, state, z, value=value, grad=gradient, value_fn=function
        )
        moved = z + update, moved_state
        sound = jnp.isfinite(value) & jnp.isfinite(update).all()
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), moved, carry), None

    strengths = as_float(np.geomspace(1e-4, 1e-12, steps))
    return lax.scan(advance, (start, optimiser.init(start)), strengths)[0][0]
