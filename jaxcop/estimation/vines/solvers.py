"""The solvers for a vine: edge by edge, and from there all its parameters at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.families.vines.structure import Tables
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.box import Box
from jaxcop.estimation.likelihoods import IntervalLikelihood, Likelihood
from jaxcop.estimation.search import Search, solve
from jaxcop.estimation.solvers import control_points, parametric, quasi_newton
from jaxcop.estimation.solvers.general import general_solver
from jaxcop.estimation.solvers.newton import LocalModel, Minimum, Stopping, minimise_by_models
from jaxcop.estimation.status import Solution, Status
from jaxcop.estimation.vines.derivatives import derivatives_at
from jaxcop.estimation.vines.objective import Chooser, Stepwise, Swept, kinds_and_tables
from jaxcop.numerics.arrays import Numbers, clip, namespace, pad
from jaxcop.numerics.control import per_sample
from jaxcop.runtime.lanes import Lanes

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


def by_edges(
    search: Search, rows: Stepwise, start: Numbers | None, lanes: Lanes | None = None
) -> Solution:
    """lanes: those of a batch of NumPy arrays, whose program takes the structure as data."""
    structure: Any = search.family.hints.edges
    blank = np.zeros(structure.places.shape)
    if lanes is None:
        found = per_sample(lambda one: one.swept(search.formulas, _fitted_on(one), blank), rows)
    else:
        found = _in_lanes(lanes, _edges_fitted, search.family, (blank,), rows)
    xp, status = namespace(found.status), found.status
    params = found.params.reshape(*status.shape[:-1], -1)[..., structure.places_of_params]
    # After one edge has failed, the later ones say only that their data are bad.
    has_failed = status > Status.AT_BOUND
    first_failure = xp.take_along_axis(status, has_failed.argmax(-1)[..., None], -1)[..., 0]
    return Solution(
        params, found.losses.sum(-1), xp.where(has_failed.any(-1), first_failure, status.max(-1))
    )


def all_together(
    search: Search, likelihood: Likelihood, start: Numbers | None, lanes: Lanes | None = None
) -> Solution:
    xp, box, rows = namespace(likelihood.pseudo), search.box, Stepwise.of_points(likelihood)
    first = by_edges(search, rows, None, lanes)
    z, shared = box.coordinates(first.params), (_axes_in_slots(search.family), box.limits)
    if lanes is not None:
        found = _in_lanes(lanes, _by_gradients, search.family, shared, rows, z)
    elif search.formulas.is_differentiable:
        found = _by_gradients(*kinds_and_tables(search.family), *shared, rows, z)
    else:
        found = per_sample(partial(_by_newton, search), rows, z)
    status = xp.where(box.is_on_bound(found.point), Status.AT_BOUND, Status.CONVERGED)
    status = xp.where(found.converged, status, Status.NOT_CONVERGED)
    return Solution(
        box.params(found.point),
        found.value,
        xp.where(first.status > Status.AT_BOUND, first.status, status),
    )


def _in_lanes(
    lanes: Lanes, function: Callable[..., Any], family: Family, shared: tuple, *arrays: Any
) -> Any:
    kinds, tables = kinds_and_tables(family)
    found = lanes.in_cache(True).map(
        function, *arrays, static=(kinds,), workload="fused formulas", shared=(tables, *shared)
    )
    return jax.tree.map(np.asarray, found)


def _fitted_on(rows: Stepwise) -> Chooser:
    def fitted(pair: Formulas, first: Numbers, second: Numbers, _: Numbers) -> Any:
        found = fit_pair(pair, first, second, rows)
        return found.params, found.status

    return fitted


def _edges_fitted(
    kinds: tuple[Family, ...], tables: Tables, blank: Numbers, rows: Stepwise
) -> Swept:
    return rows.in_one_program(kinds, tables, _fitted_on(rows), blank)


def _axes_in_slots(family: Family) -> Numbers:
    """For each slot, where its free axes lie in the vine's box."""
    hints: Any = family.hints
    return hints.edges.places_for([len(x.free_axes) for x in hints.families])


def _by_gradients(
    kinds: tuple[Family, ...],
    tables: Tables,
    axes: Numbers,
    limits: Numbers,
    rows: Stepwise,
    start: Numbers,
) -> Minimum:
    def at_coordinates(pair: Formulas, first: Numbers, second: Numbers, z: Numbers) -> Any:
        box = Box.of(pair.family)
        return box.params(z[: len(box.ranges)]), np.int32(0)

    def loss(z: Numbers) -> Numbers:
        return rows.in_one_program(kinds, tables, at_coordinates, pad(z, 0, 1)[axes]).losses.sum()

    inside = clip(start, limits[0] + _OFF_A_LIMIT, limits[1] - _OFF_A_LIMIT)
    return quasi_newton.minimise_by_gradients(loss, limits, 1e-10, inside)


def _by_newton(search: Search, rows: Stepwise, start: Numbers) -> Minimum:
    def model_at(z: Any, _: Any) -> LocalModel:
        found = derivatives_at(search.formulas, rows, z[0], is_joint=True, with_columns=False)
        return LocalModel.of(
            -np.array([found.loglik]), -(found.scores @ rows.mass)[None], -found.slopes[None]
        )

    low, high = search.box.limits
    found = minimise_by_models(model_at, start[None], low, high, Stopping(3e-3, 1e-10))
    return Minimum(*(field[0] for field in found))
