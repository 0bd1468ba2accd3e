"""Quadratic programs over the inner control points of a Bezier copula."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcop.estimation.objectives import KendallDistance
from jaxcop.numerics import bernstein
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import as_float, epsilon, is_float64

_BOLD_STEPS, _MAX_STEPS = 20, 80


class Quadratic(NamedTuple):
    """x' hessian x / 2 + linear' x + constant, in x = alpha_k - k/m for k = 1..m - 1."""

    hessian: Array
    linear: Array
    constant: Array

    @staticmethod
    def of(distance: KendallDistance, degree: int) -> "Quadratic":
        nodes = _nodes(distance)
        excess, mass = distance.target - nodes, distance.mass
        # With all its mass on 0 and 1, the distance ties every K. The nearest to K_n then wins.
        mass = jnp.where(mass @ (nodes * (1 - nodes)) <= 10 * epsilon() * mass.sum(), 1, mass)
        # A product of two basis polynomials is one of twice the degree, so the whole Gram
        # matrix comes from 2m + 1 sums.
        sums = mass @ as_float(bernstein.basis(2 * degree, nodes))
        k, binomials = np.arange(1, degree), bernstein.binomials(degree)[1:-1]
        factors = np.outer(binomials, binomials) / bernstein.binomials(2 * degree)[k[:, None] + k]
        moments = (mass * excess) @ as_float(bernstein.basis(degree, nodes)[:, 1:-1])
        constant = jnp.sum(mass * excess**2)
        return Quadratic(2 * as_float(factors) * sums[k[:, None] + k], -2 * moments, constant)

    def value(self, x: Array) -> Array:
        return x @ (self.hessian @ x / 2 + self.linear) + self.constant


def distance_at(distance: KendallDistance, alpha: Array) -> Array:
    """From the residuals, which keep more digits than the quadratic form does."""
    fitted = as_float(bernstein.basis(len(alpha) - 1, _nodes(distance))) @ alpha
    return jnp.sum(distance.mass * (distance.target - fitted) ** 2)


def _nodes(distance: KendallDistance) -> Any:
    """Few nodes make a constant basis; many would bloat the compiled program."""
    return distance.nodes if len(distance.target) <= 2048 else as_float(distance.nodes)


def constraints(degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The valid control points are those with matrix x + offset >= 0."""
    size = degree - 1
    matrix = np.vstack([np.eye(size), np.eye(size, k=1) - np.eye(size)])
    return matrix, np.repeat([0, 1 / degree], size)


def to_alpha(x: Array) -> Array:
    """All control points, with rounding errors that break a constraint removed."""
    degree = len(x) + 1
    alpha = jnp.pad(jnp.maximum(x, 0), 1) + np.arange(degree + 1) / degree
    return lax.cummin(alpha, reverse=True)


def to_excess(alpha: Array) -> Array:
    degree = len(alpha) - 1
    return alpha[1:-1] - np.arange(1, degree) / degree


class _Iterate(NamedTuple):
    x: Array
    slack: Array
    price: Array
    shrinkage: Array  # what is left of the first residual
    rounds: Array


def minimise_quadratic(quadratic: Quadratic) -> tuple[Array, Array]:
    """Mehrotra's predictor-corrector interior point method. Returns x, and whether it converged."""
    size = len(quadratic.linear)
    # Scaled so that one tolerance suits every weight function.
    scale = 1 / jnp.sum(jnp.abs(quadratic.hessian))
    hessian, linear = quadratic.hessian * scale, quadratic.linear * scale
    offset = as_float(constraints(size + 1)[1])
    tolerance = 1e-16 if is_float64() else 1e-9
    # Softening the active constraints keeps them from swamping the Hessian in the factorisation.
    softness = epsilon() ** 0.25

    def apply(x: Array) -> Array:
        return jnp.concatenate([x, jnp.diff(x, append=0)])

    def transpose(y: Array) -> Array:
        return y[:size] - jnp.diff(y[size:], prepend=0)

    def advance(it: _Iterate) -> _Iterate:
        dual_residual = jnp.sum(hessian * it.x, axis=1) + linear - transpose(it.price)
        primal_residual = apply(it.x) + offset - it.slack
        stiffness = it.price / (it.slack + softness * it.price)
        link = stiffness[size:]
        diagonal = stiffness[:size] + link + jnp.pad(link[:-1], (1, 0))
        diagonal += 8 * epsilon() * (diagonal + jnp.diag(hessian))
        beside = np.eye(size, k=1) * link[:, None] + np.eye(size, k=-1) * link
        solve = positive_solver(hessian + np.eye(size) * diagonal - beside)

        def direction(aim: Array) -> tuple[Array, Array, Array, Array]:
            push = (aim - it.slack * it.price) / it.price - primal_residual
            dx = solve(transpose(stiffness * push) - dual_residual)
            d_price = stiffness * (push - apply(dx))
            d_slack = (aim - it.slack * (it.price + d_price)) / it.price
            return dx, d_slack, d_price, jnp.maximum(-d_slack / it.slack, -d_price / it.price).max()

        gap = jnp.mean(it.slack * it.price)
        _, d_slack, d_price, overshoot = direction(jnp.zeros(2 * size))
        length = 1 / jnp.maximum(overshoot, 1)
        hoped = jnp.mean((it.slack + length * d_slack) * (it.price + length * d_price))
        # Mehrotra's bold steps now and then go round in a cycle, which cautious ones break.
        bold = it.rounds < _BOLD_STEPS
        aim = jnp.where(bold, hoped**3 / gap**2 - length * d_slack * d_price, 0.2 * gap)
        dx, d_slack, d_price, overshoot = direction(aim)
        length = 1 / jnp.maximum(overshoot / jnp.where(bold, 0.995, 0.9), 1)
        return _Iterate(
            it.x + length * dx,
            it.slack + length * d_slack,
            it.price + length * d_price,
            it.shrinkage * (1 - length),
            it.rounds + 1,
        )

    def error(it: _Iterate) -> Array:
        return jnp.maximum(jnp.mean(it.slack * it.price), 1e-4 * it.shrinkage)

    t = np.arange(1, size + 1) / (size + 1)
    x = as_float(0.6 * t * (1 - t))
    slack = apply(x) + offset
    first = _Iterate(x, slack, 1e-4 / size / slack, as_float(1), jnp.array(0))
    last = lax.while_loop(
        lambda it: (error(it) > tolerance) & (it.rounds < _MAX_STEPS), advance, first
    )
    return last.x, (error(last) <= tolerance) & jnp.isfinite(last.x).all()
