"""Fit a matrix of correlations, and the degrees of freedom if the family has them.

For given degrees of freedom, Fisher's scoring finds the matrix. Its step has a closed form, so the
work grows only as the cube of the number of columns. Newton's method then needs one dimension.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.family import Family
from jaxcop.copulas.hints import RankedPoints
from jaxcop.estimation.criteria import MomentMatch, Objective, TausThenLikelihood
from jaxcop.estimation.likelihoods import Likelihood, mean_over_rows
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.loop import descend
from jaxcop.estimation.solvers.newton import Stopping, minimise
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, joined_along_last, namespace
from jaxcop.numerics.control import repeat
from jaxcop.numerics.distributions.normal import score
from jaxcop.numerics.matrices import cholesky, eigh, matrix_of, positive_solver
from jaxcop.numerics.precision import as_float, epsilon
from jaxcop.numerics.unit import Unit

# Scoring gains a digit in a few steps, but in over ten if the tails are very heavy.
_MOST_STEPS = 300
# What the eigenvalues are raised to, if the taus give a matrix that is not positive definite.
_LEAST_EIGENVALUE = 1e-3
# With some correlations held, a start is found by putting them back and raising them, in turn.
_ROOMY_EIGENVALUE, _PROJECTIONS = 0.05, 50


class _State(NamedTuple):
    correlations: Array
    value: Numbers
    step: Array
    rounds: Array


def by_scoring(search: Search, objective: Objective, given: Numbers | None) -> Solution:
    box, family, count = search.box, search.family, len(search.family.pair_groups)
    held = as_float([value for _, value in family.hints.held])
    if isinstance(objective, Likelihood):
        likelihood, start = objective, _positive_definite(family, objective.rough_taus())[0]
        is_repaired: Any = False
        if given is not None:
            loss, given = (
                likelihood.loss(search.formulas),
                jnp.asarray(family.hints.with_held(given)),
            )
            start = jnp.where(loss(given) < loss(given.at[:count].set(start)), given[:count], start)
    else:
        assert isinstance(objective, MomentMatch | TausThenLikelihood)
        taus = objective if isinstance(objective, MomentMatch) else objective.taus
        start, is_repaired = _positive_definite(family, taus.target)
        if isinstance(objective, MomentMatch):
            return _solution(
                search,
                objective,
                jnp.append(start, held),
                jnp.array(True),
                is_repaired,
                taus.target,
            )
        likelihood = objective.likelihood
    scores = score(Unit.inside(likelihood.pseudo))

    def best_given(others: Array) -> _State:
        steps = _MOST_STEPS if objective is likelihood else 1
        return _best_matrix(search, scores, likelihood.mass, start, others, steps)

    others, converged, on_bound = held, jnp.array(True), is_repaired
    if len(box.ranges) > count:

        def last_parameter(z: Numbers) -> Array:
            return jnp.asarray(box.params(jnp.append(jnp.zeros(count), z)))[count:]

        low, high = box.limits[:, count:]
        guess: Any = family.hints.likelihood_start(likelihood.points())
        first = box.coordinates(jnp.append(jnp.zeros(count), guess[-1]))[count:]
        found = minimise(
            lambda z: best_given(last_parameter(z)).value,
            first,
            low,
            high,
            Stopping(least_gain=2e-13, is_tentative=search.is_tentative),
        )
        others, converged = last_parameter(found.point), jnp.asarray(found.converged)
        on_bound |= (found.point <= low).any() | (found.point >= high).any()
    best = best_given(others)
    params = jnp.append(best.correlations, others)
    if objective is not likelihood:
        return _solution(search, objective, params, converged, on_bound, taus.target)
    converged &= _length(best) < epsilon() ** 0.4
    # With a singular matrix, as from too few rows or a repeated column, the likelihood has no end.
    is_singular = ~(jnp.diag(cholesky(matrix_of(params, family.dim))[0]).min() > epsilon() ** 0.3)
    solution = _solution(search, objective, params, converged, on_bound, None)
    return solution._replace(status=jnp.where(is_singular, Status.DIVERGED, solution.status))


def _length(state: _State) -> Array:
    """Of the next step. Near perfect dependence, it counts by its share of what is left."""
    room = jnp.minimum(1, 100 * (1 - jnp.abs(state.correlations)) + epsilon() ** 0.35)
    return jnp.abs(state.step / room).max()


def _solution(
    search: Search,
    objective: Objective,
    params: Array,
    converged: Array,
    on_bound: Any,
    taus: Numbers | None,
) -> Solution:
    status = jnp.where(on_bound, Status.AT_BOUND, Status.CONVERGED)
    status = jnp.where(converged, status, Status.NOT_CONVERGED)
    if taus is not None:
        is_perfect = jnp.abs(taus).max() > 1 - 4 * epsilon()
        status = jnp.where(is_perfect, Status.DIVERGED, status)
    return Solution(params, objective.loss(search.formulas)(params), status)


def _positive_definite(family: Family, taus: Numbers) -> tuple[Array, Array]:
    """The correlations that have these taus, or nearby ones that make a valid matrix."""
    correlations: Any = family.hints.theta_for_tau(taus)
    return nearby_valid(correlations, family.dim)


def nearby_valid(correlations: Any, dim: int, least: float | None = None) -> tuple[Any, Any]:
    """These correlations, or nearby ones if they make no valid matrix; and whether they moved."""
    xp = namespace(correlations)
    values, vectors = eigh(xp.nan_to_num(matrix_of(correlations, dim)))
    raised = vectors * xp.maximum(values, least or _LEAST_EIGENVALUE)[..., None, :]
    raised = raised @ vectors.swapaxes(-1, -2)
    scale = raised.diagonal(axis1=-2, axis2=-1) ** -0.5
    repaired = (raised * scale[..., None, :] * scale[..., None])[..., *np.triu_indices(dim, 1)]
    needs_repair = values.min(-1) < (least or 16 * dim * epsilon())
    return xp.where(needs_repair[..., None], repaired, correlations), needs_repair


def _best_matrix(
    search: Search, scores: Array, mass: Numbers | None, start: Array, others: Array, steps: int
) -> _State:
    """A step that lowers the likelihood, or that leaves the valid matrices, is shortened."""
    joint = search.formulas.multivariate(jnp.append(start, others))
    variables, dim = joint.tails.variables(scores), search.family.dim
    x = variables.values
    shares = 1 / x.shape[-1] if mass is None else mass

    def try_step(state: _State) -> tuple[Numbers, _State]:
        trial = state.correlations + state.step
        log_densities, squares = replace(joint, params=trial).log_density_and_square(variables)
        value, matrix = -mean_over_rows(log_densities, mass), matrix_of(trial, dim)
        weights = shares * (1 + dim * joint.tails.eta) / (1 + joint.tails.eta * squares)
        # The weighted scatter is the best matrix with a free diagonal. Take it to a unit diagonal
        # by the change that costs the least likelihood.
        scatter = (x * weights) @ x.T
        multipliers = positive_solver(matrix * matrix)(jnp.diag(scatter) - 1)
        step = (scatter - (matrix * multipliers) @ matrix - matrix)[np.triu_indices(dim, 1)]
        accepted = value <= state.value + 32 * epsilon() * (1 + jnp.abs(value))
        return accepted, _State(trial, value, step, state.rounds)

    first = _State(start, as_float(np.inf), jnp.zeros_like(start), jnp.array(0))
    return descend(try_step, lambda s: _length(s) > epsilon() ** 0.55, first, steps, in_queue=False)


def start_with_held(family: Family, points: RankedPoints, taus: Numbers) -> Numbers:
    """Parameters near these taus that keep the held ones, and make a valid matrix if any can."""
    others = (family.hints.likelihood_start(points) or [])[1:]

    def held(correlations: Numbers) -> Numbers:
        return family.hints.with_held(
            joined_along_last([correlations, *(x[..., None] for x in others)])
        )

    def nearer(correlations: Numbers) -> Numbers:
        return nearby_valid(
            held(correlations)[..., : taus.shape[-1]], family.dim, _ROOMY_EIGENVALUE
        )[0]

    first: Any = family.hints.theta_for_tau(taus)
    return held(repeat(_PROJECTIONS, nearer, first))
