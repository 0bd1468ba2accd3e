"""Choose and run the solver for an objective, and differentiate its result implicitly."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.family import Family
from jaxcop.copulas.ranges import Range
from jaxcop.estimation.box import Box
from jaxcop.estimation.objectives import Objective, TausThenLikelihood
from jaxcop.estimation.solvers.control_points import fit_control_points
from jaxcop.estimation.solvers.correlations import fit_correlations
from jaxcop.estimation.solvers.parametric import fit_parameters
from jaxcop.estimation.solvers.quadratic import constraints, to_excess
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.precision import as_float, custom_jvp, epsilon


@dataclass(frozen=True)
class Search:
    """The part of an estimator that follows the objective; equal ones share compiled code."""

    family: Family
    ranges: tuple[Range, ...]
    degree: int | None  # set for control points only
    solver: Any  # "newton", "optax", or an optax optimiser
    steps: int
    solver_revision: str = ""

    @property
    def box(self) -> Box:
        return Box(self.family, self.ranges)

    def __call__(self, objective: Objective, usable: Numbers) -> Solution:
        xp = namespace(*jax.tree.leaves(objective))
        params, value, status = (_optimum if xp is np else _solve)(self, objective)
        status = xp.where(usable, status, Status.BAD_DATA).astype(np.int32)
        found = (status <= Status.NOT_CONVERGED) & xp.isfinite(value)
        params, value = xp.where(found[..., None], params, np.nan), xp.where(found, value, np.nan)
        return Solution(params, value, status)


def _optimum(search: Search, objective: Objective) -> Solution:
    if search.degree is not None:
        return fit_control_points(search.family, search.degree, objective)
    if search.family.is_elliptical and (
        search.family.dim > 2 or isinstance(objective, TausThenLikelihood)
    ):
        return fit_correlations(search.box, objective)
    if search.ranges:
        return fit_parameters(search.box, objective)
    xp = namespace(*jax.tree.leaves(objective))
    none = xp.zeros(0)
    return Solution(none, objective.loss(search.family)(none), xp.array(Status.CONVERGED))


@partial(custom_jvp, nondiff_argnums=(0,))
def _solve(search: Search, objective: Objective) -> Solution:
    if search.solver == "newton" or not _free_count(search):
        return _with_plain_status(_optimum(search, objective))

    from jaxcop.estimation.solvers import descent, softplus  # optax is slow to import

    settings = objective, search.solver, search.steps
    if search.degree is not None:
        return softplus.descend_to_control_points(search.degree, *settings)
    optimum = _with_plain_status(_optimum(search, objective))
    return descent.descend_to_parameters(search.box, *settings, optimum)


def _with_plain_status(solution: Solution) -> Solution:
    return solution._replace(status=solution.status.astype(jnp.int32))


def _free_count(search: Search) -> int:
    return len(search.ranges) if search.degree is None else search.degree - 1


@_solve.defjvp
def _solve_jvp(search: Search, primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    """As the objective changes, the optimum moves so that the loss's gradient stays zero.

    That holds only in the directions that no active constraint blocks.
    """
    (objective,), (change,) = primals, tangents
    solution = _solve(search, objective)
    params = solution.params
    _, d_value = jax.jvp(lambda o: o.loss(search.family)(params), (objective,), (change,))
    d_params = jnp.zeros_like(params)
    if _free_count(search):
        free = _free_directions(search, lax.stop_gradient(params))

        def gradient(params: Array, objective: Objective) -> Array:
            if isinstance(objective, TausThenLikelihood):
                return objective.equations(search.family, params)
            return jax.grad(objective.loss(search.family))(params)

        hessian = jax.jacfwd(gradient)(params, objective)
        _, shift = jax.jvp(partial(gradient, params), (objective,), (change,))
        reduced = free @ hessian @ free + np.eye(len(params)) - free
        d_params = -free @ jnp.linalg.solve(reduced, free @ shift)
    return solution, Solution(d_params, d_value, np.zeros((), jax.dtypes.float0))


def _free_directions(search: Search, params: Array) -> Array:
    """The projection onto the directions in which the parameters may move."""
    if search.degree is not None:
        matrix, offset = constraints(len(params) - 1)
        slack = matrix @ to_excess(params) + offset
        near = epsilon() ** 0.4 if search.solver == "newton" else 1e-3
        ends = as_float(np.eye(len(params))[[0, -1]])
        normals = jnp.vstack([np.pad(matrix, ((0, 0), (1, 1))) * (slack < near)[:, None], ends])
    else:
        ends = as_float(search.box.ends)

        def slacks(params: Array) -> Array:
            return jnp.concatenate([params - search.family.floors(params, *ends), ends[1] - params])

        near = 100 * epsilon() if search.solver == "newton" else 1e-4
        normals = jax.jacfwd(slacks)(params) * (slacks(params) < near)[:, None]
    return jnp.eye(len(params)) - jnp.linalg.pinv(normals) @ normals
