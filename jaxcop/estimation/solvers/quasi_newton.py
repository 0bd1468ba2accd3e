"""The search for a flexible model with many parameters, where a stencil would take too long."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.likelihoods import Loss
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.loop import descend
from jaxcop.estimation.solvers.newton import Minimum, bfgs_update, newton_step
from jaxcop.estimation.solvers.parametric import best_of, loss_in_box, starting_points
from jaxcop.estimation.solvers.verdicts import solution_at
from jaxcop.estimation.status import Solution
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.precision import epsilon

_MOST_EVALUATIONS = 600
# The curvature is only estimated, so one small promise may be wrong. So many in a row are not.
_CALM_STEPS = 3
# Of a mean log likelihood in search coordinates, before the gradients have shown it.
_FIRST_CURVATURE = 0.3


class _State(NamedTuple):
    point: Numbers
    value: Numbers
    gradient: Numbers
    curvature: Numbers
    step: Numbers
    calm: Numbers  # how many of the last steps promised next to nothing
    rounds: Numbers


def by_quasi_newton(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    rough = replace(search, formulas=search.formulas.rough)
    box, starts = search.box, starting_points(rough, objective, start)
    best = best_of(
        box,
        lax.map(
            partial(
                minimise_by_gradients,
                loss_in_box(rough, objective),
                box.limits,
                box.family.hints.negligible_gain,
            ),
            starts,
        ),
    )
    loss = loss_in_box(search, objective)
    return solution_at(box, objective, loss, best._replace(value=loss(best.point)))


def minimise_by_gradients(
    loss: Loss, limits: Numbers, least_gain: float, start: Numbers
) -> Minimum:
    """By damped BFGS. A step that does not lower the loss is shortened and retried."""
    (low, high), both = limits, jax.value_and_grad(loss)
    negligible = max(least_gain, 10 * epsilon())

    def try_step(state: _State) -> tuple[Numbers, _State]:
        trial = clip(state.point + state.step, low, high)
        value, gradient = both(trial)
        is_sound = jnp.isfinite(value + gradient.sum())
        curvature = bfgs_update(state.curvature, trial - state.point, gradient - state.gradient)
        blocked = ((trial <= low) & (gradient >= 0)) | ((trial >= high) & (gradient <= 0))
        step = newton_step(curvature, jnp.where(blocked, 0, gradient), blocked)
        calm = jnp.where(-gradient @ step < negligible, state.calm + 1, 0)
        moved = _State(trial, value, gradient, curvature, step, calm, state.rounds)
        return is_sound & (value <= state.value), moved

    def after_failure(state: _State) -> _State:
        return state._replace(calm=state.calm + (jnp.abs(state.gradient @ state.step) < negligible))

    zeros, curvature = jnp.zeros_like(start), _FIRST_CURVATURE * jnp.eye(len(start))
    first = _State(start, jnp.inf + zeros[0], zeros, curvature, zeros, *jnp.zeros(2, int))
    last = descend(
        try_step, lambda s: s.calm < _CALM_STEPS, first, _MOST_EVALUATIONS, after_failure
    )
    return Minimum(last.point, last.value, (last.calm >= _CALM_STEPS) & jnp.isfinite(last.value))
