"""The solvers for a vine: edge by edge, and from there all its parameters at once."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.likelihoods import IntervalLikelihood, Likelihood
from jaxcop.estimation.search import Search, solve
from jaxcop.estimation.solvers import control_points, parametric, quasi_newton
from jaxcop.estimation.solvers.general import general_solver
from jaxcop.estimation.solvers.newton import LocalModel, Minimum, Stopping, minimise_by_models
from jaxcop.estimation.status import Solution, Status
from jaxcop.estimation.vines.derivatives import derivatives_at
from jaxcop.estimation.vines.objective import Stepwise
from jaxcop.numerics.arrays import Numbers, clip, namespace
from jaxcop.numerics.control import per_sample

# A gradient sees nothing on a limit of the box, so a search by gradients starts this far inside.
_OFF_A_LIMIT = 1e-3


def fit_pair(pair: Formulas, first: Numbers, second: Numbers, rows: Stepwise) -> Solution:
    """By the likelihood of two nodes. In NumPy they have a first axis, for several pairs."""
    search = Search(pair, tuple(pair.family.searched.values()), "newton", 0)
    objective, usable = rows.of_pair(first, second), np.ones(first.shape[:-2], bool)
    solver = general_solver(search, isinstance(objective, IntervalLikelihood))
    if not search.free_count:
        solver = parametric.without_search
    elif search.degree:
        solver = control_points.by_gradients if pair.is_differentiable else control_points.by_values
    if not pair.is_differentiable and solver is quasi_newton.by_quasi_newton:
        return per_sample(
            partial(_compiled, solver, replace(search, formulas=Formulas(pair.family))),
            objective,
            usable,
        )
    if not pair.is_differentiable and isinstance(objective, IntervalLikelihood):
        objective = objective.trimmed(lambda used: used)
    return solve(solver, search, objective, usable)


_compiled = jax.jit(solve, static_argnums=(0, 1))


def by_edges(search: Search, rows: Stepwise, start: Numbers | None) -> Solution:
    def of_sample(one: Stepwise) -> Solution:
        def fitted(pair: Formulas, first: Numbers, second: Numbers, _: Numbers) -> Any:
            found = fit_pair(pair, first, second, one)
            return found.params, found.status

        xp = namespace(one.mass)
        params, losses, status = one.swept(
            search.formulas, fitted, xp.zeros(len(search.family.parameters))
        )
        # After one edge has failed, the later ones say only that their data are bad.
        first_failure = status[(status > Status.AT_BOUND).argmax()]
        return Solution(
            params,
            losses.sum(),
            xp.where(first_failure > Status.AT_BOUND, first_failure, status.max()),
        )

    return per_sample(of_sample, rows)


def all_together(search: Search, likelihood: Likelihood, start: Numbers | None) -> Solution:
    xp, box, rows = namespace(likelihood.pseudo), search.box, Stepwise.of_points(likelihood)
    first = by_edges(search, rows, None)
    z, (low, high) = box.coordinates(first.params), box.limits
    if search.formulas.is_differentiable:
        loss = parametric.loss_in_box(search, replace(likelihood, grid_fineness=0))
        inside = clip(z, low + _OFF_A_LIMIT, high - _OFF_A_LIMIT)
        found = quasi_newton.minimise_by_gradients(loss, box.limits, 1e-10, inside)
    else:
        found = per_sample(partial(_by_newton, search), rows, z)
    status = xp.where(box.is_on_bound(found.point), Status.AT_BOUND, Status.CONVERGED)
    status = xp.where(found.converged, status, Status.NOT_CONVERGED)
    return Solution(
        box.params(found.point),
        found.value,
        xp.where(first.status > Status.AT_BOUND, first.status, status),
    )


def _by_newton(search: Search, rows: Stepwise, start: Numbers) -> Minimum:
    def model_at(z: Any, _: Any) -> LocalModel:
        found = derivatives_at(search.formulas, rows, z[0], is_joint=True, with_columns=False)
        return LocalModel.of(
            -np.array([found.loglik]), -(found.scores @ rows.mass)[None], -found.slopes[None]
        )

    low, high = search.box.limits
    found = minimise_by_models(model_at, start[None], low, high, Stopping(3e-3, 1e-10))
    return Minimum(*(field[0] for field in found))
