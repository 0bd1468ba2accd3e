"""The gradient of an optimum, from its equation and not through the solver's steps."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.estimation.criteria import Objective, TausThenLikelihood
from jaxcop.estimation.search import Search, Solver
from jaxcop.estimation.solvers.quadratic import constraints, to_excess
from jaxcop.estimation.status import Solution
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
    params, size = solution.params, len(solution.params)
    free, lengths = _free_directions(search, lax.stop_gradient(params))
    moves = lengths[:, None] * free
    nearby = params + jnp.concatenate([moves, -moves, jnp.zeros((1, size))])

    def slopes(values: Array) -> Array:
        """Each row along its own direction."""
        return ((values[:size] - values[size:-1]).T / (2 * lengths)).T

    def losses(objective: Objective) -> Array:
        return lax.map(_losses(search, objective), nearby)

    changes = jax.jvp(losses, (objective,), (change,))[1]
    d_params = jnp.zeros_like(params)
    if search.free_count:
        # Parameter k makes the loss owners[k] stationary.
        index = np.arange(size)
        owners = (index == size - 1) * (changes.shape[1] - 1)
        gradients = lax.map(jax.jacrev(_losses(search, objective)), nearby)[:, owners, index]
        reduced = free @ slopes(gradients).T + np.eye(size) - free
        d_params = -free @ jnp.linalg.solve(reduced, slopes(changes)[index, owners])
    return solution, Solution(d_params, changes[-1, 0], np.zeros((), jax.dtypes.float0))


def _losses(search: Search, objective: Objective) -> Any:
    """The objective's loss, and then the last parameter's own if it has one."""
    parts = [
        objective,
        *([objective.likelihood] if isinstance(objective, TausThenLikelihood) else []),
    ]
    losses = [part.loss(search.formulas) for part in parts]
    return lambda params: jnp.stack([loss(params) for loss in losses])


def _free_directions(search: Search, params: Array) -> tuple[Array, Array]:
    """The projection onto the directions in which the parameters may move, and a step for each."""
    if not search.free_count:
        return jnp.zeros((len(params),) * 2), jnp.ones_like(params)
    if search.degree is None:
        box, near = search.box, 100 * epsilon()
        (low, high), sizes = box.ends, box.step_sizes(params)

        def slacks(params: Array) -> Array:
            return jnp.append(params - search.family.hints.floors(params, low), high - params)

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
