"""Fit a matrix of correlations, and the degrees of freedom if the family has them.

For given degrees of freedom, Fisher's scoring finds the matrix. Its step has a closed form, so the
work grows only as the cube of the number of columns. Newton's method then needs one dimension.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import EllipticalMargins
from jaxcop.copulas.hints import RankedPoints
from jaxcop.estimation.criteria import MomentMatch, Objective, TausThenLikelihood
from jaxcop.estimation.likelihoods import Likelihood, Loss, mean_over_rows
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.loop import descend
from jaxcop.estimation.solvers.newton import Stopping, minimise
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, joined_along_last, namespace
from jaxcop.numerics.control import each_in_batch, per_sample, repeat
from jaxcop.numerics.matrices import cholesky, eigh, matrix_of, positive_solver
from jaxcop.numerics.precision import epsilon, is_float64

# Scoring gains a digit in a few steps, but in over ten if the tails are very heavy.
_MOST_STEPS = 300
# What the eigenvalues are raised to, if the taus give a matrix that is not positive definite.
_LEAST_EIGENVALUE = 1e-3
# With some correlations held, a start is found by putting them back and raising them, in turn.
_ROOMY_EIGENVALUE, _PROJECTIONS = 0.05, 50


class _State(NamedTuple):
    correlations: Numbers
    value: Numbers
    step: Numbers
    rounds: Numbers


def by_scoring(search: Search, objective: Objective, given: Numbers | None) -> Solution:
    if isinstance(objective, Likelihood):
        return per_sample(partial(_by_likelihood, search), objective, given)
    assert isinstance(objective, MomentMatch | TausThenLikelihood)
    taus = objective.target if isinstance(objective, MomentMatch) else objective.taus.target
    xp, (correlations, is_repaired) = namespace(taus), _positive_definite(search.family, taus)
    last = _Last.held(search)
    if isinstance(objective, TausThenLikelihood):
        loss = objective.likelihood.loss(search.formulas)
        last = _Last.best(
            search, objective.likelihood, lambda x: loss(joined_along_last([correlations, x]))
        )
    params = joined_along_last([correlations, last.values])
    status = xp.where(is_repaired, xp.maximum(last.status, Status.AT_BOUND), last.status)
    status = xp.where(xp.abs(taus).max(-1) > 1 - 4 * epsilon(), Status.DIVERGED, status)
    return Solution(params, objective.loss(search.formulas)(params), status)


def _by_likelihood(search: Search, likelihood: Likelihood, given: Numbers | None) -> Solution:
    xp, family, loss = namespace(likelihood.pseudo), search.family, likelihood.loss(search.formulas)
    start = _positive_definite(family, likelihood.rough_taus())[0]
    if given is not None:
        given = family.hints.with_held(given)
        is_better = loss(given) < loss(xp.append(start, given[len(start) :]))
        start = xp.where(is_better, given[: len(start)], start)
    margins = search.formulas.elliptical_margins(likelihood.pseudo)

    def best_given(others: Numbers) -> _State:
        return _best_matrix(margins(xp.append(start, others)), likelihood.mass, start)

    def profile(others: Numbers) -> Numbers:
        return each_in_batch(lambda one: best_given(one).value, others, axes=others.ndim - 1)

    is_whole = len(search.box.ranges) == len(start)
    last = _Last.held(search) if is_whole else _Last.best(search, likelihood, profile)
    best = best_given(last.values)
    status = xp.where(_length(best) < epsilon() ** 0.4, last.status, Status.NOT_CONVERGED)
    # With a singular matrix, as from too few rows or a repeated column, the likelihood has no end.
    factor = cholesky(matrix_of(best.correlations, family.dim))[0]
    status = xp.where(factor.diagonal().min() > epsilon() ** 0.3, status, Status.DIVERGED)
    return Solution(xp.append(best.correlations, last.values), best.value, status)


class _Last(NamedTuple):
    """The parameters after the correlations."""

    values: Numbers
    status: Any

    @staticmethod
    def held(search: Search) -> "_Last":
        return _Last(np.array([value for _, value in search.family.hints.held]), Status.CONVERGED)

    @staticmethod
    def best(search: Search, likelihood: Likelihood, loss: Loss) -> "_Last":
        xp, box, count = namespace(likelihood.pseudo), search.box, len(search.family.pair_groups)

        def along_last(convert: Callable[[Numbers], Numbers], x: Numbers) -> Numbers:
            return convert(joined_along_last([np.zeros(count), x]))[..., count:]

        guess: Any = search.family.hints.likelihood_start(likelihood.points())
        (low, high), first = (
            box.limits[:, count:],
            along_last(box.coordinates, guess[-1][..., None]),
        )
        stopping = Stopping(least_gain=2e-13, is_tentative=search.is_tentative)
        z, _, converged = minimise(
            lambda z: loss(along_last(box.params, z)), first, low, high, stopping
        )
        status = xp.where(((z <= low) | (z >= high)).any(-1), Status.AT_BOUND, Status.CONVERGED)
        return _Last(along_last(box.params, z), xp.where(converged, status, Status.NOT_CONVERGED))


def _length(state: _State) -> Numbers:
    """Of the next step. Near perfect dependence, it counts by its share of what is left."""
    xp = namespace(state.step)
    room = xp.minimum(1, 100 * (1 - xp.abs(state.correlations)) + epsilon() ** 0.35)
    return xp.abs(state.step / room).max()


def _positive_definite(family: Family, taus: Numbers) -> tuple[Numbers, Numbers]:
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


def _best_matrix(margins: EllipticalMargins, mass: Numbers | None, start: Numbers) -> _State:
    """A step that lowers the likelihood, or that leaves the valid matrices, is shortened."""
    x, eta, log_density_and_square = margins
    xp, dim, shares = namespace(x), len(x), 1 / x.shape[-1] if mass is None else mass

    def try_step(state: _State) -> tuple[Numbers, _State]:
        trial = state.correlations + state.step
        log_densities, squares = log_density_and_square(trial)
        value, matrix = -mean_over_rows(log_densities, mass), matrix_of(trial, dim)
        weights = shares * (1 + dim * eta) / (1 + eta * squares)
        # The weighted scatter is the best matrix with a free diagonal. Take it to a unit diagonal
        # by the change that costs the least likelihood.
        scatter = (x * weights) @ x.T
        multipliers = positive_solver(matrix * matrix)(scatter.diagonal() - 1)
        step = (scatter - (matrix * multipliers) @ matrix - matrix)[np.triu_indices(dim, 1)]
        accepted = value <= state.value + 32 * epsilon() * (1 + xp.abs(value))
        return accepted, _State(trial, value, step, state.rounds)

    # Steps shrink slowly, so a loose end would leave every fit a little short on the same side.
    least = epsilon() ** (0.55 if is_float64() else 0.75)
    first = _State(start, xp.asarray(np.inf, float), xp.zeros_like(start), xp.asarray(0))
    return descend(try_step, lambda s: _length(s) > least, first, _MOST_STEPS, in_queue=False)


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
