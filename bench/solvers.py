"""jaxcop's own solvers against optimistix and qpax: python bench/solvers.py [part ...]

Each solves the same batch under `jit` and `vmap`, in float64, with XLA's default settings.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import qpax
from harness import best_of, run_parts, timed

import jaxcop
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import KendallDistance
from jaxcop.estimation.likelihoods import Likelihood
from jaxcop.estimation.solvers.newton import Stopping, minimise
from jaxcop.estimation.solvers.quadratic import Quadratic, constraints, minimise_quadratic
from jaxcop.numerics.roots import solve_increasing

Rows = list[dict[str, Any]]
BATCH, ROWS = 512, 150


def compare(solvers: dict[str, Callable], batch: Any, shortfall: Callable) -> Rows:
    """`shortfall(problem, answer)` is lowest at the right answer; errors count from the best."""
    rows, shortfalls = [], []
    for name, solver in solvers.items():
        program = jax.jit(jax.vmap(solver))
        cold, answers = timed(lambda program=program: jax.block_until_ready(program(batch)))
        warm = best_of(lambda program=program: jax.block_until_ready(program(batch)))
        rows.append({"solver": name, "compile s": cold - warm, "warm ms": 1e3 * warm})
        shortfalls.append(np.nan_to_num(jax.jit(jax.vmap(shortfall))(batch, answers), nan=np.inf))
    errors = shortfalls - np.min(shortfalls, axis=0)
    return [
        row | {"median error": np.median(error), "over 1e-8": np.mean(error > 1e-8)}
        for row, error in zip(rows, errors, strict=True)
    ]


def ranks_of(copula: Any) -> Ranks:
    data = jaxcop.JointModel(copula).sample(BATCH * ROWS).reshape(BATCH, ROWS, 2)
    return jax.jit(jax.vmap(Ranks.of))(data)


def newton() -> Rows:
    """BB1's likelihood for Gumbel data, so that half of the optima lie on a bound."""
    family = Family(jaxcop.BB1)
    box = Box.of(family)
    (low, high), start = box.limits, jnp.array([0.5, 1.2])

    def loss(likelihood: Likelihood, z: jax.Array) -> jax.Array:
        return likelihood.loss(Formulas(family))(box.params(z))

    def ours(likelihood: Likelihood) -> jax.Array:
        return minimise(lambda z: loss(likelihood, z), start, low, high, Stopping()).point

    def theirs(likelihood: Likelihood) -> jax.Array:
        # optimistix's minimisers take no bounds, so a softplus keeps the point inside.
        found = optimistix.minimise(
            lambda y, _: loss(likelihood, low + jax.nn.softplus(y)),
            optimistix.BFGS(rtol=1e-8, atol=1e-8),
            jnp.log(jnp.expm1(start - low)),
            max_steps=150,
            throw=False,
        )
        return low + jax.nn.softplus(found.value)

    batch = jax.vmap(Likelihood.of)(ranks_of(jaxcop.Gumbel(2)))
    return compare({"jaxcop": ours, "optimistix BFGS": theirs}, batch, loss)


def roots(copula: Any) -> Rows:
    """Quantiles of K, in the logit of t."""

    def excess(x: jax.Array, p: jax.Array) -> jax.Array:
        return jax.scipy.special.logit(copula.kendall_cdf(jax.nn.sigmoid(x))) - p

    def by(solver: Any, **options: float) -> Callable:
        return lambda p: (
            optimistix.root_find(excess, solver, p, args=p, options=options, throw=False).value
        )

    solvers = {
        "jaxcop": lambda p: solve_increasing(lambda x: excess(x, p), p),
        "optimistix Newton": by(optimistix.Newton(1e-9, 1e-9)),
        "optimistix Bisection": by(
            optimistix.Bisection(1e-9, 1e-9, False), lower=-60.0, upper=30.0
        ),
    }
    batch = np.random.default_rng(0).logistic(size=BATCH * ROWS)
    return compare(solvers, batch, lambda p, x: abs(excess(x, p)))


def quadratic_programs(degree: int = 20) -> Rows:
    """The `cvm` fit of control points. Errors are relative to the optimum."""
    matrix, offset = map(jnp.asarray, constraints(degree))

    def problem(ranks: Ranks) -> Quadratic:
        return Quadratic.of(KendallDistance.to_steps(ranks, "n-1", "empirical"), degree)

    def theirs(q: Quadratic) -> jax.Array:
        scale, no_equations = 1 / abs(q.hessian).sum(), (jnp.zeros((0, degree - 1)), jnp.zeros(0))
        arguments = q.hessian * scale, q.linear * scale, *no_equations, -matrix, offset
        return qpax.solve_qp(*arguments, solver_tol=1e-13, max_iter=80)[0]

    def log_value(q: Quadratic, x: jax.Array) -> jax.Array:
        return jnp.log(x @ (q.hessian @ x / 2 + q.linear) + q.constant)

    batch = jax.jit(jax.vmap(problem))(ranks_of(jaxcop.Gumbel(2)))
    solvers = {"jaxcop": lambda q: minimise_quadratic(q)[0], "qpax": theirs}
    return compare(solvers, batch, log_value)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run_parts(
        {
            "newton": newton,
            "roots-easy": lambda: roots(jaxcop.Joe(3.0)),
            "roots-hard": lambda: roots(jaxcop.Frank(-15.0)),
            "quadratic": quadratic_programs,
        }
    )
