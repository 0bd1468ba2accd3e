"""Quadratic programs over the inner control points of a Bezier copula.

The solver is written here because it uses the constraints' structure, and so is several times
faster than qpax, which also hands LAPACK whole batches (see `numerics/matrices.py`).
"""

from typing import NamedTuple

import numpy as np

from jaxcop.estimation.criteria import KendallDistance
from jaxcop.numerics.arrays import Floats, Numbers, minimum_from_here_on, namespace, pad
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.control import iterate
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import epsilon, is_float64

# Nearly every program is solved within the first count, and every one seen within the second.
_BOLD_STEPS, _MAX_STEPS = 20, 80


class Quadratic(NamedTuple):
    """x' hessian x / 2 + linear' x + constant, in x = alpha_k - k/m for k = 1..m - 1."""

    hessian: Numbers
    linear: Numbers
    constant: Numbers

    @staticmethod
    def of(distance: KendallDistance, degree: int) -> "Quadratic":
        xp, nodes = namespace(distance.target), distance.nodes
        excess, mass = distance.target - nodes, distance.mass
        # If all the mass is on t = 0 and t = 1, every K is equally good. Then weight all nodes
        # alike, which picks the K that is nearest to K_n.
        mass = xp.where(mass @ (nodes * (1 - nodes)) <= 10 * epsilon() * mass.sum(), 1, mass)
        # A product of two basis polynomials is one of twice the degree, so the whole Gram
        # matrix comes from 2m + 1 sums.
        sums = mass @ distance.basis(2 * degree)
        k, binomials = np.arange(1, degree), bernstein.binomials(degree)[1:-1]
        factors = np.outer(binomials, binomials) / bernstein.binomials(2 * degree)[k[:, None] + k]
        moments = (mass * excess) @ distance.basis(degree)[:, 1:-1]
        constant = xp.sum(mass * excess**2)
        return Quadratic(2 * sums[k[:, None] + k] * factors, -2 * moments, constant)

    def value_and_gradient(self, x: Numbers) -> tuple[Numbers, Numbers]:
        gradient = (self.hessian * x).sum(1) + self.linear
        return (x * (gradient + self.linear)).sum() / 2 + self.constant, gradient


def distance_at(distance: KendallDistance, alpha: Numbers) -> Numbers:
    """From the residuals, which keep more digits than the quadratic form does."""
    fitted = alpha @ distance.basis(len(alpha) - 1).T
    return (distance.mass * (distance.target - fitted) ** 2).sum()


def constraints(degree: int) -> tuple[Floats, Floats]:
    """The valid control points are those with matrix x + offset >= 0."""
    size = degree - 1
    matrix = np.vstack([np.eye(size), np.eye(size, k=1) - np.eye(size)])
    return matrix, np.repeat([0, 1 / degree], size)


def to_alpha(x: Numbers) -> Numbers:
    """All control points, with rounding errors that break a constraint removed."""
    degree = len(x) + 1
    alpha = pad(namespace(x).maximum(x, 0), 1, 1) + np.arange(degree + 1) / degree
    return minimum_from_here_on(alpha)


def to_excess(alpha: Numbers) -> Numbers:
    degree = len(alpha) - 1
    return alpha[1:-1] - np.arange(1, degree) / degree


class _Iterate(NamedTuple):
    x: Numbers
    slack: Numbers
    price: Numbers  # the Lagrange multipliers
    shrinkage: Numbers  # what is left of the first residual
    rounds: Numbers


def minimise_quadratic(quadratic: Quadratic) -> tuple[Numbers, Numbers]:
    """Mehrotra's predictor-corrector interior point method. Returns x, and whether it converged."""
    xp, size = namespace(quadratic.linear), len(quadratic.linear)
    # Scaled so that one tolerance suits every weight function.
    scale = 1 / xp.sum(xp.abs(quadratic.hessian))
    hessian, linear = quadratic.hessian * scale, quadratic.linear * scale
    offset = xp.asarray(constraints(size + 1)[1])
    tolerance = 1e-16 if is_float64() else 1e-9
    # Caps the stiffness of an active constraint, which would swamp the Hessian in the factoring.
    softness = epsilon() ** 0.25

    def apply(x: Numbers) -> Numbers:
        return xp.concatenate([x, pad(x[1:], 0, 1) - x])

    def transpose(y: Numbers) -> Numbers:
        return y[:size] - y[size:] + pad(y[size:-1], 1, 0)

    def advance(it: _Iterate) -> _Iterate:
        dual_residual = (hessian * it.x).sum(1) + linear - transpose(it.price)
        primal_residual = apply(it.x) + offset - it.slack
        stiffness = it.price / (it.slack + softness * it.price)
        link = stiffness[size:]
        diagonal = stiffness[:size] + link + pad(link[:-1], 1, 0)
        diagonal += 8 * epsilon() * (diagonal + xp.diag(hessian))
        beside = np.eye(size, k=1) * link[:, None] + np.eye(size, k=-1) * link
        solve = positive_solver(hessian + np.eye(size) * diagonal - beside)

        def direction(aim: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
            push = (aim - it.slack * it.price) / it.price - primal_residual
            dx = solve(transpose(stiffness * push) - dual_residual)
            d_price = stiffness * (push - apply(dx))
            d_slack = (aim - it.slack * (it.price + d_price)) / it.price
            return dx, d_slack, d_price, xp.maximum(-d_slack / it.slack, -d_price / it.price).max()

        gap = (it.slack * it.price).sum() / (2 * size)
        _, d_slack, d_price, overshoot = direction(xp.zeros(2 * size))
        length = 1 / xp.maximum(overshoot, 1)
        hoped = ((it.slack + length * d_slack) * (it.price + length * d_price)).sum() / (2 * size)
        # Mehrotra's long steps sometimes repeat in a cycle, so later rounds take short, safe ones.
        bold = it.rounds < _BOLD_STEPS
        aim = xp.where(bold, hoped**3 / gap**2 - length * d_slack * d_price, 0.2 * gap)
        dx, d_slack, d_price, overshoot = direction(aim)
        length = 1 / xp.maximum(overshoot / xp.where(bold, 0.995, 0.9), 1)
        return _Iterate(
            it.x + length * dx,
            it.slack + length * d_slack,
            it.price + length * d_price,
            it.shrinkage * (1 - length),
            it.rounds + 1,
        )

    def error(it: _Iterate) -> Numbers:
        return xp.maximum((it.slack * it.price).sum() / (2 * size), 1e-4 * it.shrinkage)

    t = np.arange(1, size + 1) / (size + 1)
    x = xp.asarray(0.6 * t * (1 - t))
    slack = apply(x) + offset
    first = _Iterate(x, slack, 1e-4 / size / slack, xp.ones(()), xp.array(0))
    last = iterate(lambda it: (error(it) > tolerance) & (it.rounds < _MAX_STEPS), advance, first)
    return last.x, (error(last) <= tolerance) & xp.isfinite(last.x).all()
