"""Fit the control points of a Bezier copula."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.criteria import KendallDistance, Objective
from jaxcop.estimation.likelihoods import Loss
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.quadratic import (
    Quadratic,
    distance_at,
    minimise_quadratic,
    to_alpha,
    to_excess,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Floats, Numbers, namespace, pad
from jaxcop.numerics.control import choose, iterate, per_sample
from jaxcop.numerics.matrices import eigh
from jaxcop.numerics.precision import as_float, cached_arrays, epsilon

_MAX_EVALUATIONS = 300
# The share of the way to the boundary of the valid set that a step or a start leaves.
_INWARD = 1e-3
# Minus the mean log density of a copula whose tau is within about 1e-5 of one.
_AS_GOOD_AS_PERFECT = -12
# The size of the interpolation's simplex, as a share of the set of valid control points.
_SHRINKAGE = 4e-5

# A function of the inner control points that gives a loss's value, gradient and Hessian.
_Model = Callable[[Numbers], tuple[Numbers, Numbers, Numbers]]


def by_quadratic_program(search: Search, distance: KendallDistance, start: Any) -> Solution:
    """The problem is convex, so it needs no start."""

    def fit(distance: KendallDistance) -> Solution:
        x, converged = minimise_quadratic(Quadratic.of(distance, search.free_count + 1))
        return solution_at(search.formulas, distance, to_alpha(x), converged)

    return per_sample(fit, distance)


def by_gradients(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    return _by_steps(_by_differentiation, search, objective, start)


def by_values(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    """From values alone, which compile many times sooner than derivatives."""
    return per_sample(partial(_by_steps, _by_interpolation, search), objective, start)


def _by_steps(derive: Any, search: Search, objective: Objective, start: Numbers | None) -> Solution:
    xp, loss = namespace(*jax.tree.leaves(objective)), objective.loss(search.formulas)
    x = xp.asarray(_middle(search.free_count + 1))
    if start is not None:
        # Just inside the valid set, where the density is positive.
        given = to_excess(start) + _INWARD * (x - to_excess(start))
        x = xp.where(loss(with_ends(given)) < loss(with_ends(x)), given, x)
    return solution_at(search.formulas, objective, *_by_quadratic_steps(partial(derive, loss), x))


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
    step: Numbers
    promise: Numbers  # the decrease that the last quadratic model predicted
    rounds: Numbers


def _by_quadratic_steps(model: _Model, start: Numbers) -> tuple[Numbers, Numbers]:
    """Newton's method under the constraints: each step solves a convex model of the loss."""
    xp = namespace(start)

    def advance(state: _State) -> _State:
        trial = state.x + state.step
        value, gradient, hessian = model(trial)
        accepted = (value <= state.value) & xp.isfinite(hessian).all()
        curvatures, directions = eigh(xp.where(accepted, hessian, np.eye(len(trial))))
        convex = (directions * (abs(curvatures) + 1e-8)) @ directions.T
        best = minimise_quadratic(Quadratic(convex, gradient - convex @ trial, xp.zeros(())))[0]
        # Stopping just short of the boundary keeps the density positive.
        step = (1 - _INWARD) * (to_excess(to_alpha(best)) - trial)
        moved = _State(trial, value, step, -gradient @ step, state.rounds + 1)
        retried = state._replace(step=state.step / 3, rounds=state.rounds + 1)
        return choose(accepted, moved, retried)

    def unfinished(state: _State) -> Numbers:
        moving = (abs(state.step).max() > 100 * epsilon()) | (state.rounds == 0)
        return (state.promise > epsilon() ** 0.7) & moving & (state.rounds < _MAX_EVALUATIONS)

    infinite = xp.asarray(np.inf, float)
    first = _State(start, infinite, xp.zeros_like(start), infinite, xp.array(0))
    last = iterate(unfinished, advance, first)
    return to_alpha(last.x + last.step), abs(last.promise) <= epsilon() ** 0.5


def _middle(degree: int) -> Floats:
    """Inner control points well inside the valid set, as their excess over the diagonal."""
    t = np.arange(1, degree) / degree
    return 0.8 * t * (1 - t)


def with_ends(x: Numbers) -> Numbers:
    return pad(x, 1, 1) + np.linspace(0, 1, x.shape[-1] + 2)


def _by_differentiation(loss: Loss, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    value_and_gradient = jax.value_and_grad(lambda x: loss(with_ends(x)))

    def along(direction: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        (value, gradient), (_, column) = jax.jvp(value_and_gradient, (x,), (direction,))
        return value, gradient, column

    # One column of the Hessian at a time, so that memory does not grow with the degree squared.
    values, gradients, hessian = jax.lax.map(along, as_float(np.eye(len(x))))
    return values[0], gradients[0], hessian


def _by_interpolation(loss: Loss, x: Floats) -> tuple[Floats, Floats, Floats]:
    """A stencil around x could leave the valid set. So the points are those of a fixed simplex
    inside the set, shrunk towards x, and the quadratic through them is extended to x.
    """
    nodes, to_slopes, to_bends = _simplex(len(x) + 1)
    values = loss(with_ends(np.vstack([x, x + _SHRINKAGE * (nodes - x)])))
    rises = values[1:] - values[0]
    bends = to_bends @ rises
    return values[0], (to_slopes @ rises + bends @ x) / _SHRINKAGE, bends / _SHRINKAGE**2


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
