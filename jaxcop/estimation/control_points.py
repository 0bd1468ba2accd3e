"""Fit the control points of a Bezier copula."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas import Bezier
from jaxcop.estimation.objectives import KendallDistance, Loss, Objective
from jaxcop.estimation.quadratic import (
    Quadratic,
    distance_at,
    minimise_quadratic,
    to_alpha,
    to_excess,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.matrices import eigh
from jaxcop.numerics.precision import as_float, epsilon

_MAX_EVALUATIONS = 300


def fit_control_points(degree: int, objective: Objective) -> Solution:
    """A fit on the boundary of the valid set is ordinary here, and counts as converged."""
    if degree == 1:
        alpha, converged = as_float([0, 1]), jnp.array(True)
    elif isinstance(objective, KendallDistance):
        x, converged = minimise_quadratic(Quadratic.of(objective, degree))
        alpha = to_alpha(x)
    else:
        alpha, converged = _by_quadratic_steps(objective.loss(Bezier), degree)
    status = jnp.where(converged, Status.CONVERGED, Status.NOT_CONVERGED)
    if isinstance(objective, KendallDistance):
        return Solution(alpha, distance_at(objective, alpha), status)
    # As K nears the diagonal, the density of perfectly dependent data grows without limit.
    value = objective.loss(Bezier)(alpha)
    return Solution(alpha, value, jnp.where(value < -12, Status.DIVERGED, status))


class _State(NamedTuple):
    x: Array
    value: Array
    step: Array
    promise: Array
    rounds: Array


def _by_quadratic_steps(loss: Loss, degree: int) -> tuple[Array, Array]:
    """Newton's method under the constraints: each step solves a convex model of the loss."""
    diagonal = np.arange(degree + 1) / degree

    def of_excess(x: Array) -> Array:
        return loss(jnp.pad(x, 1) + diagonal)

    def gradient_twice(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(of_excess)(x)
        return gradient, (value, gradient)

    def advance(state: _State) -> _State:
        trial = state.x + state.step
        hessian, (value, gradient) = jax.jacfwd(gradient_twice, has_aux=True)(trial)
        accepted = (value <= state.value) & jnp.isfinite(hessian).all()
        curvatures, directions = eigh(jnp.where(accepted, hessian, np.eye(degree - 1)))
        convex = (directions * (jnp.abs(curvatures) + 1e-8)) @ directions.T
        model = Quadratic(convex, gradient - convex @ trial, as_float(0))
        # Stopping just short of the boundary keeps the density positive.
        step = 0.999 * (to_excess(to_alpha(minimise_quadratic(model)[0])) - trial)
        moved = _State(trial, value, step, -gradient @ step, state.rounds + 1)
        retried = state._replace(step=state.step / 3, rounds=state.rounds + 1)
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), moved, retried)

    def unfinished(state: _State) -> Array:
        moving = (jnp.abs(state.step).max() > 100 * epsilon()) | (state.rounds == 0)
        return (state.promise > epsilon() ** 0.7) & moving & (state.rounds < _MAX_EVALUATIONS)

    infinite = as_float(jnp.inf)
    start = as_float(0.8 * diagonal * (1 - diagonal))[1:-1]
    first = _State(start, infinite, jnp.zeros_like(start), infinite, jnp.array(0))
    last = lax.while_loop(unfinished, advance, first)
    return to_alpha(last.x + last.step), jnp.abs(last.promise) <= epsilon() ** 0.5
