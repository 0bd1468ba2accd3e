"""Fit the control points of a Bezier copula."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.criteria import CopulaDistance, KendallDistance, Objective
from jaxcop.estimation.likelihoods import AnyLikelihood, Loss
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.loop import descend
from jaxcop.estimation.solvers.newton import bfgs_update
from jaxcop.estimation.solvers.quadratic import (
    Quadratic,
    distance_at,
    minimise_quadratic,
    to_alpha,
    to_excess,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace, pad
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.bases.quadrature import clustered_gauss
from jaxcop.numerics.control import choose, per_sample
from jaxcop.numerics.matrices import eigh
from jaxcop.numerics.precision import cached_arrays, epsilon

RowWise = AnyLikelihood | CopulaDistance
_MAX_EVALUATIONS = 300
# The share of the way to the boundary of the valid set that a step or a start leaves.
_INWARD = 1e-3
# Minus the mean log density of a copula whose tau is within about 1e-5 of one.
_AS_GOOD_AS_PERFECT = -12
# The size of the interpolation's simplex, as a share of the set of valid control points.
_SHRINKAGE = 4e-5

# A start's tau is kept within these, so that it lies well inside the valid set.
_TAUS_OF_STARTS = 0.1, 0.98


def by_quadratic_program(search: Search, distance: KendallDistance, start: Any) -> Solution:
    """The problem is convex, so it needs no start."""

    def fit(distance: KendallDistance) -> Solution:
        x, converged = minimise_quadratic(Quadratic.of(distance, search.free_count + 1))
        return solution_at(search.formulas, distance, to_alpha(x), converged)

    return per_sample(fit, distance)


def by_gradients(search: Search, objective: RowWise, start: Numbers | None) -> Solution:
    """The curvature starts as what theory expects, and is then learnt from the gradients."""
    loss, x = _loss_and_start(search, objective, start)
    both = jax.value_and_grad(loss)

    def model(trial: Numbers, last: _State) -> tuple[Numbers, Numbers, Numbers]:
        value, gradient = both(trial)
        return (
            value,
            gradient,
            bfgs_update(last.curvature, trial - last.x, gradient - last.gradient),
        )

    found = _by_quadratic_steps(model, x, _expected_curvature(objective, x))
    return solution_at(search.formulas, objective, *found)


def by_values(search: Search, objective: RowWise, start: Numbers | None) -> Solution:
    """Newton's method from values alone, which compile many times sooner than derivatives."""

    def fit(objective: RowWise, start: Numbers | None) -> Solution:
        loss, x = _loss_and_start(search, objective, start)
        found = _by_quadratic_steps(
            lambda trial, _: _by_interpolation(loss, trial), x, np.eye(len(x))
        )
        return solution_at(search.formulas, objective, *found)

    return per_sample(fit, objective, start)


def _loss_and_start(
    search: Search, objective: RowWise, given: Numbers | None
) -> tuple[Loss, Numbers]:
    """In x, the inner control points' excess over the diagonal, from a start like Gumbel's."""
    of_alpha, t = objective.loss(search.formulas), np.linspace(0, 1, search.free_count + 2)[1:-1]
    x = (clip(objective.points().rough_tau, *_TAUS_OF_STARTS) - 1) * t * np.log(t)

    def loss(x: Numbers) -> Numbers:
        return of_alpha(with_ends(x))

    if given is None:
        return loss, x
    inside = to_excess(given) + _INWARD * (x - to_excess(given))
    return loss, namespace(x).where(loss(inside) < loss(x), inside, x)


def _expected_curvature(objective: RowWise, x: Numbers) -> Numbers:
    """Roughly, from how each control point moves K(t) - t and its slope at the rows' levels."""
    degree = len(x) + 1
    t, weights = clustered_gauss(2 * degree + 8)
    moves = bernstein.basis(degree, t)[:, 1:-1].T
    tilts = -degree * np.diff(bernstein.basis(degree - 1, t)).T
    gap, density = x @ moves, 1 + x @ tilts
    of_gap = (moves * (weights * density / gap**2)) @ moves.T
    if isinstance(objective, CopulaDistance):
        return (moves * (weights * density)) @ moves.T + 1e-6 * np.eye(len(x))
    return of_gap + (tilts * (weights / density)) @ tilts.T


def solution_at(
    formulas: Formulas, objective: Objective, alpha: Numbers, converged: Numbers
) -> Solution:
    """A fit on the boundary of the valid set is ordinary here, and counts as converged."""
    xp = namespace(alpha)
    status = xp.where(converged, Status.CONVERGED, Status.NOT_CONVERGED).astype(np.int32)
    if isinstance(objective, KendallDistance):
        return Solution(alpha, distance_at(objective, alpha), status)
    # As K nears the diagonal, the density of perfectly dependent data grows without limit.
    value = objective.loss(formulas)(alpha)
    return Solution(alpha, value, xp.where(value < _AS_GOOD_AS_PERFECT, Status.DIVERGED, status))


class _State(NamedTuple):
    x: Numbers
    value: Numbers
    gradient: Numbers
    curvature: Numbers  # positive definite
    step: Numbers
    promise: Numbers  # the decrease that the last quadratic model predicted
    rounds: Numbers


def _by_quadratic_steps(
    model: Callable[[Numbers, _State], tuple[Numbers, Numbers, Numbers]],
    start: Numbers,
    curvature: Numbers,
) -> tuple[Numbers, Numbers]:
    """Each step solves a convex model of the loss, under the constraints.

    model: gives the loss's value, gradient and curvature at a trial point.
    """
    xp = namespace(start)

    def try_step(state: _State) -> tuple[Numbers, _State]:
        trial = state.x + state.step
        value, gradient, convex = model(trial, state)
        accepted = (value <= state.value) & xp.isfinite(convex.sum() + gradient.sum())
        convex, gradient = choose(accepted, (convex, gradient), (state.curvature, state.gradient))
        best = minimise_quadratic(Quadratic(convex, gradient - convex @ trial, xp.zeros(())))[0]
        # Stopping just short of the boundary keeps the density positive.
        step = (1 - _INWARD) * (to_excess(to_alpha(best)) - trial)
        return accepted, _State(
            trial, value, gradient, convex, step, -gradient @ step, state.rounds
        )

    def is_unfinished(state: _State) -> Numbers:
        return (state.promise > epsilon() ** 0.7) & (xp.abs(state.step).max() > 100 * epsilon())

    infinite = xp.asarray(np.inf, float)
    first = _State(start, infinite, 0 * start, curvature, 0 * start, infinite, xp.array(0))
    last = descend(try_step, is_unfinished, first, _MAX_EVALUATIONS)
    return to_alpha(last.x + last.step), xp.abs(last.promise) <= epsilon() ** 0.5


def _middle(degree: int) -> Floats:
    """Inner control points well inside the valid set, as their excess over the diagonal."""
    t = np.arange(1, degree) / degree
    return 0.8 * t * (1 - t)


def with_ends(x: Numbers) -> Numbers:
    return pad(x, 1, 1) + np.linspace(0, 1, x.shape[-1] + 2)


def _by_interpolation(loss: Loss, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """A stencil around x could leave the valid set. So the points are those of a fixed simplex
    inside the set, shrunk towards x, and the quadratic through them is extended to x.
    """
    nodes, to_slopes, to_bends = _simplex(len(x) + 1)
    values = loss(np.vstack([x, x + _SHRINKAGE * (nodes - x)]))
    rises = values[1:] - values[0]
    bends = to_bends @ rises
    curvatures, directions = eigh(np.nan_to_num(bends / _SHRINKAGE**2))
    convex = (directions * (np.abs(curvatures) + 1e-8)) @ directions.T
    return values[0], (to_slopes @ rises + bends @ x) / _SHRINKAGE, convex


@cached_arrays
def _simplex(degree: int) -> tuple[Floats, Floats, Floats]:
    """Nodes, and the maps from values there to the gradient at zero and the Hessian."""
    k = np.arange(1, degree)
    extremes = np.maximum(np.arange(1, degree + 1)[:, None] - k, 0) / degree
    corners = 0.9 * extremes + 0.1 * _middle(degree)
    nodes = np.array([(a + b) / 2 for a, b in itertools.combinations_with_replacement(corners, 2)])
    i, j = np.triu_indices(degree - 1)
    terms = np.column_stack([np.ones(len(nodes)), nodes, nodes[:, i] * nodes[:, j]])
    coefficients = np.linalg.inv(terms)
    upper = np.zeros((degree - 1, degree - 1, len(nodes)))
    upper[i, j] = coefficients[degree:]
    return nodes, coefficients[1:degree], upper + upper.swapaxes(0, 1)
