"""Newton's method for the coefficients of covariates.

A row's likelihood depends on them only through its eta. So a few values of each row give the
whole gradient and Hessian, however many covariates there are.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.hints import RankedPoints
from jaxcop.estimation.covariates.columns import Shifted
from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.covariates.link import Link
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.newton import (
    LocalModel,
    Stopping,
    minimise_by_models,
    quadratic_model,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.control import redo_if
from jaxcop.numerics.matrices import cholesky, eigh
from jaxcop.numerics.precision import epsilon

# A start's tau is at least this share of its range from the ends, where the likelihood is flat.
_MARGIN = 0.05
# Along a direction that bends less than this, some rows' tau is as good as at an end of its range.
_FLAT = 1e-7
_NEARLY_PERFECT = 1e-3


def by_regression(search: Search, likelihood: VaryingLikelihood, given: Numbers | None) -> Solution:
    family, box, mass = search.family, search.box, likelihood.mass
    link, count = Link.of(family), search.coefficients
    # An intercept of zeros stands for none, and stays at zero.
    is_idle = (np.arange(count) == 0) & ~likelihood.covariates[0].any()
    shifted = Shifted.of(likelihood.covariates, mass > 0)
    gram = _products(shifted.columns, mass) + jnp.diag(is_idle * 1.0)
    factor, whitening = cholesky(gram)
    basis = whitening @ shifted.columns  # orthonormal, so that a step is about one of eta
    # Each row's own axes are its eta and then the family's other parameters.
    row_low, row_high = np.column_stack([[-np.inf, np.inf], box.limits[:, 1:]])
    axes = np.append(np.zeros(count, int), np.arange(1, len(row_low)))

    def others_at(z: Numbers) -> Numbers:
        return box.params(z)[1:]

    def expansion(point: Numbers, spacings: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        terms = likelihood.terms(search.formulas, point[:count] @ basis)

        def losses(z: Numbers) -> Numbers:
            z = z[0]
            return jnp.where(mass > 0, -mass * terms(jnp.append(z[0], others_at(z))), 0)

        centre, steps = jnp.append(0, point[count:])[None], spacings[None, count - 1 :]
        values, slopes, bends = quadratic_model(losses, centre, row_low, row_high, steps)
        across = basis @ bends[:, 0, 1:]
        own = _products(basis, bends[:, 0, 0]) + jnp.diag(is_idle * 1.0)
        hessian = jnp.block([[own, across], [across.T, bends[:, 1:, 1:].sum(0)]])
        return values.sum(), jnp.append(basis @ slopes[:, 0], slopes[:, 1:].sum(0)), hessian

    tau = likelihood.rough_tau()
    guess = family.hints.likelihood_start(RankedPoints(tau[None] + 1, tau[None] + 1, None, tau))
    has_others = guess and len(axes) > count
    others = box.coordinates_at(jnp.stack(guess or []))[1:] if has_others else jnp.zeros(0)
    start = jnp.append(link.eta(tau, _MARGIN) * (basis @ mass), jnp.asarray(others))
    low, high = row_low[axes], row_high[axes]
    found = minimise_by_models(
        lambda *at: LocalModel.of(*expansion(*at)), start, low, high, Stopping(1e-4, 1e-12)
    )

    z, value, eta = found.point, found.value, found.point[:count] @ basis

    def has_flat_direction(z: Numbers) -> Array:
        hessian = expansion(z, _spacings(len(axes)))[2][:count, :count]
        return jnp.abs(eigh(jnp.nan_to_num(hessian))[0]).min() < _FLAT

    is_far = jnp.abs(eta).max() > link.reach / 3
    is_flat = redo_if(is_far, has_flat_direction, z, jnp.array(False))
    on_bound = is_flat | ((z <= low) | (z >= high)).any()
    status = jnp.where(on_bound, Status.AT_BOUND, Status.CONVERGED)
    status = jnp.where(found.converged, status, Status.NOT_CONVERGED)
    is_perfect = ((jnp.abs(link.tau(eta)) > 1 - _NEARLY_PERFECT) & (mass > 0)).any()
    status = jnp.where(is_perfect & (is_flat | ~found.converged), Status.DIVERGED, status)
    has_rank = (jnp.diag(factor) ** 2 > 100 * epsilon() * jnp.diag(gram)).all()
    params = jnp.append(shifted.original(z[:count] @ whitening), others_at(z[count - 1 :]))
    return Solution(params, value, jnp.where(has_rank, status, Status.BAD_DATA))


def _products(rows: Numbers, weights: Numbers) -> Array:
    """rows diag(weights) rows'. Written with a transpose, XLA would copy them to make it."""
    return jnp.einsum("in,jn->ij", rows * weights, rows)


def _spacings(count: int) -> Numbers:
    return jnp.full(count, epsilon() ** 0.25)
