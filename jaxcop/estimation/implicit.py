"""The gradient of an optimum, from its equation and not through the solver's steps."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.criteria import Objective, TausThenLikelihood
from jaxcop.estimation.search import Search, Solver
from jaxcop.estimation.solvers.quadratic import constraints, to_excess
from jaxcop.estimation.status import Solution
from jaxcop.estimation.vines.objective import Stepwise
from jaxcop.numerics.precision import as_float, custom_jvp, epsilon

# A descent nears a bound only slowly, so it counts as being on one from further away.
_NEAR_AFTER_A_DESCENT = 1e-4, 1e-3  # for a family, and for control points


@partial(custom_jvp, nondiff_argnums=(0, 1))
def differentiable(solver: Solver, search: Search, objective: Objective, start: Any) -> Solution:
    solution = solver(search, objective, start)
    return solution._replace(status=jnp.asarray(solution.status, jnp.int32))


@differentiable.defjvp
def _jvp(solver: Solver, search: Search, primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    """As the objective changes, the optimum moves so that the loss's gradient stays zero.

    That holds only in the directions that no active constraint blocks. Second derivatives are
    central differences of first ones, which compile several times sooner.
    """
    (objective, start), change = primals, tangents[0]
    solution = differentiable(solver, search, objective, start)
    # The optimum is a point of the search's box, unless it is control points or coefficients.
    has_box = bool(search.free_count) and search.degree is None and not search.coefficients
    point = search.box.point_of(solution.params) if has_box else solution.params
    params_at, size = search.box.params_at if has_box else lambda point: point, len(point)
    free, lengths = _free_directions(search, objective, lax.stop_gradient(as_float(point)))
    moves = lengths[:, None] * free
    nearby = point + jnp.concatenate([moves, -moves, jnp.zeros((1, size))])

    def slopes(values: Array) -> Array:
        """Each row along its own direction."""
        return ((values[:size] - values[size:-1]).T / (2 * lengths)).T

    def losses(objective: Objective) -> Array:
        return lax.map(_losses(search, objective, params_at), nearby)

    changes = jax.jvp(losses, (objective,), (change,))[1]
    d_point = jnp.zeros_like(point)
    if search.free_count:
        # Parameter k makes the loss owners[k] stationary.
        index = np.arange(size)
        owners = (index == size - 1) * (changes.shape[1] - 1)
        if isinstance(objective, Stepwise):
            hints: Any = search.family.hints
            owners = np.repeat(
                1 + np.arange(len(hints.families)), [len(x.free_axes) for x in hints.families]
            )
        gradient = jax.jacrev(_losses(search, objective, params_at))
        of_all = lax.map(gradient, nearby)
        gradients = of_all[:, owners, index]
        reduced = free @ slopes(gradients).T + np.eye(size) - free
        d_point = -free @ jnp.linalg.solve(reduced, slopes(changes)[index, owners])
        if isinstance(objective, Stepwise):  # its total is not stationary
            changes = changes.at[-1, 0].add(of_all[-1, 0] @ d_point)
    d_params = jax.jvp(params_at, (point,), (d_point,))[1]
    return solution, Solution(d_params, changes[-1, 0], np.zeros((), jax.dtypes.float0))


def _losses(search: Search, objective: Objective, params_at: Any) -> Any:
    """The objective's loss, and then the last parameter's own if it has one, or each edge's."""
    if isinstance(objective, Stepwise):

        def of_edges(point: Array) -> Array:
            losses = objective.own_losses(search.formulas, params_at(point))
            return jnp.append(losses.sum(), losses)

        return of_edges
    parts = [
        objective,
        *([objective.likelihood] if isinstance(objective, TausThenLikelihood) else []),
    ]
    losses = [part.loss(search.formulas) for part in parts]
    return lambda point: jnp.stack([loss(params_at(point)) for loss in losses])


def _free_directions(search: Search, objective: Objective, params: Array) -> tuple[Array, Array]:
    """The projection onto the directions in which the parameters may move, and a step for each."""
    if not search.free_count:
        return jnp.zeros((len(params),) * 2), jnp.ones_like(params)
    if search.degree is None:
        box, near = search.box, 100 * epsilon()
        if isinstance(objective, VaryingLikelihood):
            model, is_idle = (
                Regression(search.family, search.coefficients),
                ~objective.covariates.any(1),
            )
            # What is held lies on a bound of its own.
            low, high, sizes = params, params + 1, jnp.ones_like(params)
            steps = box.step_sizes(
                params[np.array([model.places[k].start for k in search.family.free_axes])]
            )
            for k, axis in enumerate(search.family.free_axes):
                own = *box.ends[:, k], steps[k]
                if axis in search.family.varying:
                    own = (
                        jnp.where(is_idle, 0, -1e9),
                        1e9,
                        1 / (jnp.abs(objective.covariates).max(1) + is_idle),
                    )
                low, high, sizes = (
                    x.at[model.places[axis]].set(y)
                    for x, y in zip((low, high, sizes), own, strict=True)
                )
        else:
            (low, high), sizes = box.ends, as_float(box.step_sizes(params))

        def slacks(params: Array) -> Array:
            return jnp.append(params - low, high - params)

    else:
        (matrix, offset), near = constraints(search.degree), epsilon() ** 0.4
        sizes = jnp.full_like(params, 1 / search.degree)

        def slacks(params: Array) -> Array:
            ends = jnp.stack([params[0], 1 - params[-1]])
            return jnp.append(as_float(matrix) @ to_excess(params) + offset, ends)

    if search.optimiser != "newton":
        near = _NEAR_AFTER_A_DESCENT[search.degree is not None]
    is_active = slacks(params) < near
    normals = jax.jacfwd(slacks)(params) * is_active[:, None]
    room = jnp.where(is_active, jnp.inf, slacks(params)).min()
    projection = jnp.eye(len(params)) - jnp.linalg.pinv(normals) @ normals
    return projection, jnp.minimum(epsilon() ** (1 / 3) * sizes, room / 2)
