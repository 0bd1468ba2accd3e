"""Fit control points by gradient descent in softplus coordinates z, where every point is valid.

The default optimiser is preconditioned. Its metric is the loss's curvature in the control points,
carried over to z, plus a diagonal that lets a point near its bound at a steady rate. A descent
stops once its own step promises next to nothing, so it needs no other solver's answer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxcop.copulas.families import Bezier
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.criteria import KendallDistance, Objective
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.control_points import solution_at, with_ends
from jaxcop.estimation.solvers.descent import barrier, judged, take_steps
from jaxcop.estimation.solvers.loop import descend
from jaxcop.estimation.solvers.newton import bfgs_update
from jaxcop.estimation.solvers.quadratic import Quadratic, to_alpha, to_excess
from jaxcop.estimation.status import Solution
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import as_float, epsilon, is_float64, tiny
from jaxcop.numerics.special import sigmoid, softplus

# A descent stops when at most this share of the objective is left to gain.
_TOLERANCE = 1e-5
# Nearly every descent ends within the first count. Only a stalled one reaches the second.
_BOLD_STEPS, _MOST_STEPS = 100, 1000
# In z: how far the metric is trusted, and how far out a start still has a useful gradient.
_LONGEST_STEP, _FURTHEST_START = 2.0, 5.0


class _Problem(NamedTuple):
    """In x, the inner control points' excess over the diagonal."""

    value_and_gradient: Callable[[Numbers], tuple[Numbers, Numbers]]
    curvature: Numbers
    is_quadratic: bool  # if not, the curvature is learnt from the gradients
    noise: Numbers  # the loss's rounding error


class _State(NamedTuple):
    z: Array
    x: Array
    value: Numbers
    gradient: Numbers  # in x
    curvature: Numbers
    pull: Array  # the strength of the barrier under which the step was chosen
    left: Array  # an estimate of what is left to gain
    step: Array
    rounds: Array


def by_descent(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    """A user's optimiser takes all its steps, and is judged against the default one."""
    degree, optimiser, steps = search.free_count + 1, search.optimiser, search.steps
    problem, formulas = problem_of(degree, objective), search.formulas
    if search.is_tentative:
        # It must go as far as float64 would. The gradient shows the way where the loss cannot.
        problem = problem._replace(noise=problem.noise / 1000)
    is_default = isinstance(optimiser, str)
    most = _BOLD_STEPS if search.is_tentative else _MOST_STEPS
    last = preconditioned_descent(problem, min(steps, most) if is_default else most)
    # Rounding can stall a descent short of its own tolerance, but near enough.
    converged = last.left <= 100 * _enough(problem, last.value)
    default = solution_at(formulas, objective, to_alpha(last.x), converged)
    if is_default:
        return default

    def loss(z: Numbers) -> Numbers:
        return problem.value_and_gradient(_excess(z))[0]

    z = jnp.zeros(degree - 1) if start is None else search.family.member(start).unconstrained
    z = jnp.clip(z, -_FURTHEST_START, _FURTHEST_START)
    alpha = to_alpha(_excess(take_steps(loss, z, optimiser, steps)))
    return judged(alpha, solution_at(formulas, objective, alpha, converged).objective, default)


def preconditioned_descent(problem: _Problem, steps: int) -> _State:
    size = len(problem.curvature)
    optimiser = optax.chain(_precondition(), _limit_length(), optax.scale(-1))
    no_state = optimiser.init(jnp.zeros(size))

    def try_step(state: _State) -> tuple[Numbers, _State]:
        z = state.z + state.step
        x, slopes = _excess_and_slopes(z)
        value, gradient = problem.value_and_gradient(x)
        curvature = state.curvature
        if not problem.is_quadratic:
            curvature = bfgs_update(curvature, x - state.x, gradient - state.gradient)

        in_z, lean = (gradient[:, None] * slopes).sum(0), 2 * sigmoid(z) - 1
        # The barrier fades with what is left to gain, but by at most a factor of ten in a step.
        faded = jnp.clip(0.1 * (state.left / size - state.pull), 0.1 * state.pull, state.pull)
        pull = jnp.where(state.rounds == 0, 0.03 * abs(in_z).mean() + tiny(), faded)
        metric = slopes.T @ curvature @ slopes
        metric += np.eye(size) * (abs(in_z * lean) / 2 + pull + 16 * epsilon() * jnp.diag(metric))
        uphill = in_z + pull * lean
        step = optimiser.update(uphill, no_state, z, metric=metric)[0]
        left = size * pull - (uphill * step).sum()

        rise = value - state.value + state.pull * (barrier(z) - barrier(state.z))
        # With a quadratic loss, a step that goes uphill often still shortens the whole way.
        is_bold = problem.is_quadratic & (state.rounds < _BOLD_STEPS)
        accepted = (is_bold | (rise <= problem.noise)) & jnp.isfinite(step).all()
        return accepted, _State(z, x, value, gradient, curvature, pull, left, step, state.rounds)

    def is_unfinished(state: _State) -> Array:
        moving = abs(state.step).max() > epsilon() ** 0.75
        return moving & (state.left > _enough(problem, state.value))

    # The control points 0.8 t (1 - t) above the diagonal, whose tau is about one half.
    t = np.arange(1, size + 1) / (size + 1)
    x = 0.8 * t * (1 - t)
    z = as_float(np.log(x / (np.append(x[1:], 0) + t[0] - x)))
    zero, huge = jnp.zeros(size), as_float(1e30)
    first = _State(
        z, as_float(x), huge, zero, problem.curvature, as_float(0), huge, zero, jnp.array(0)
    )
    return descend(try_step, is_unfinished, first, steps, in_queue=False)


def problem_of(degree: int, objective: Objective) -> _Problem:
    if isinstance(objective, KendallDistance):
        quadratic = Quadratic.of(objective, degree)
        noise = 4 * epsilon() * quadratic.constant
        return _Problem(quadratic.value_and_gradient, quadratic.hessian, True, noise)
    loss = objective.loss(Formulas(Family(Bezier, shape=degree)))
    both = jax.value_and_grad(lambda x: loss(with_ends(x)))
    noise = as_float(1e-13 if is_float64() else 1e-6)
    return _Problem(both, jnp.eye(degree - 1), False, noise)


def _enough(problem: _Problem, value: Numbers) -> Array:
    """A curvature that was learnt may underrate what is left."""
    return _TOLERANCE * (1 if problem.is_quadratic else 1e-2) * jnp.abs(value) + 10 * problem.noise


def _precondition() -> optax.GradientTransformationExtraArgs:
    def update(
        gradient: Any, state: Any, params: Any = None, **extra: Array
    ) -> tuple[Numbers, Any]:
        return positive_solver(extra["metric"])(gradient), state

    return optax.GradientTransformationExtraArgs(optax.init_empty_state, update)


def _limit_length() -> optax.GradientTransformation:
    return optax.stateless(lambda step, _: step / jnp.maximum(abs(step).max() / _LONGEST_STEP, 1))


def _excess(z: Numbers) -> Numbers:
    return to_excess(Bezier.from_unconstrained(z).alpha)


def _excess_and_slopes(z: Array) -> tuple[Array, Array]:
    """x, and the matrix dx_k/dz_j.

    Each x_k is the share sigmoid(z_k) of x_(k+1) + 1/m, so it is made of products of shares.
    """
    size = len(z)
    before = np.tri(size, k=-1, dtype=bool)
    log_totals = jnp.where(before, -softplus(-z), 0).sum(1)
    # The product of the shares from k to j - 1.
    products = jnp.exp(jnp.where(before, -jnp.inf, log_totals - log_totals[:, None]))
    x = (products * sigmoid(z)).sum(1) / (size + 1)
    return x, products * (x * sigmoid(-z))
