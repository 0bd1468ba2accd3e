"""The search for the coefficients of covariates.

A row's likelihood depends on them only through its etas. So a few values of each row give the
whole gradient and Hessian, however many covariates there are.
"""

import itertools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.hints import RankedPoints
from jaxcop.estimation.covariates.columns import Shifted
from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.likelihoods import Likelihood, mean_over_rows
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.general import general_solver
from jaxcop.estimation.solvers.newton import (
    LocalModel,
    Stopping,
    minimise_by_models,
    quadratic_model,
)
from jaxcop.estimation.solvers.quasi_newton import minimise_by_gradients
from jaxcop.estimation.status import Solution, Status
from jaxcop.estimation.vines.solvers import all_together
from jaxcop.numerics.arrays import Numbers, clip
from jaxcop.numerics.control import redo_if
from jaxcop.numerics.matrices import cholesky, eigh
from jaxcop.numerics.precision import epsilon

# A start's tau is at least this share of its range from the ends, where the likelihood is flat.
_MARGIN = 0.05
# Along a direction that bends less than this, some rows' tau is as good as at an end of its range.
_FLAT = 1e-7
# The most free axes whose derivatives come from a stencil. With more, gradients are faster.
MOST_BY_STENCIL = 3
# A start's eta lies within this, where its link still has a slope.
_FURTHEST_START = 3.0


def by_regression(search: Search, likelihood: VaryingLikelihood, given: Numbers | None) -> Solution:
    """It searches the coefficients of orthonormal covariates, and the box's other coordinates."""
    return _regression(search, likelihood, is_thorough=True)


def by_plain_regression(
    search: Search, likelihood: VaryingLikelihood, given: Numbers | None
) -> Solution:
    """It compiles in half the time, and leaves as not converged a fit whose etas reach far."""
    return _regression(search, likelihood, is_thorough=False)


def _regression(search: Search, likelihood: VaryingLikelihood, is_thorough: bool) -> Solution:
    family, box, mass = search.family, search.box, likelihood.mass
    model, terms = Regression(family, search.coefficients), likelihood.terms(family)
    # An intercept of zeros stands for none, and stays at zero.
    is_idle = (np.arange(model.count) == 0) & ~likelihood.covariates[0].any()
    shifted = Shifted.of(likelihood.covariates, mass > 0)
    gram = jnp.einsum("in,jn->ij", shifted.columns * mass, shifted.columns) + jnp.diag(
        is_idle * 1.0
    )
    factor, whitening = cholesky(gram)
    basis = whitening @ shifted.columns  # orthonormal, so that a step is about one of eta

    varies = np.isin(family.free_axes, family.varying)
    axis_of = np.repeat(np.arange(len(varies)), np.where(varies, model.count, 1))
    firsts, is_coefficient = np.searchsorted(axis_of, np.arange(len(varies))), varies[axis_of]
    row_limits = np.where(varies, [[-np.inf], [np.inf]], box.limits)
    low, high = limits = row_limits[:, axis_of]

    def predictors(z: Numbers, row: Numbers) -> Any:
        """row: for each axis, a shift of its eta, or its coordinate in the box."""
        point = box.point(row)
        return [z[axis_of == k] @ basis + row[k] if x else point[k] for k, x in enumerate(varies)]

    def centre(z: Numbers) -> Numbers:
        return jnp.where(varies, 0, z[firsts])

    def expansion(z: Numbers, spacings: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        def losses(row: Numbers) -> Numbers:
            return jnp.where(mass > 0, -mass * terms(predictors(z, row[0])), 0)

        values, slopes, bends = quadratic_model(
            losses, centre(z)[None], row_limits[0], row_limits[1], spacings[None, firsts]
        )
        gradient = [x @ slopes[:, k] for k, x in enumerate(model.factors(basis))]
        held = jnp.diag(1.0 * (is_idle[0] & is_coefficient & np.isin(np.arange(len(z)), firsts)))
        return (
            values.sum(),
            jnp.concatenate(gradient),
            model.summed(jnp.moveaxis(bends, 0, -1), basis) + held,
        )

    def has_flat_direction(z: Numbers) -> Array:
        hessian = expansion(z, jnp.full(len(z), epsilon() ** 0.25))[2][
            np.ix_(is_coefficient, is_coefficient)
        ]
        return jnp.abs(eigh(jnp.nan_to_num(hessian))[0]).min() < _FLAT

    constant = _constant_start(search, likelihood)
    start = jnp.concatenate(
        [x * (basis @ mass if varies[k] else np.ones(1)) for k, x in enumerate(constant)]
    )
    if is_small := len(varies) <= MOST_BY_STENCIL:
        found = minimise_by_models(
            lambda *at: LocalModel.of(*expansion(*at)),
            start,
            low,
            high,
            Stopping(1e-4, 1e-12, is_tentative=search.is_tentative),
        )
    else:
        least_gain = max(family.hints.negligible_gain, 1e-9)
        found = minimise_by_gradients(
            lambda z: -mean_over_rows(terms(predictors(z, centre(z))), mass),
            limits,
            least_gain,
            start,
        )

    z = found.point
    etas = list(itertools.compress(at_rows := predictors(z, centre(z)), varies))
    links = list(zip(model.links.values(), etas, strict=True))
    farthest = jnp.stack(
        [(jnp.abs(eta) * (mass > 0)).max() / link.reach for link, eta in links]
    ).max()
    is_flat, converged = farthest > 0.7, found.converged
    if is_small and is_thorough:
        is_flat = redo_if(farthest > 1 / 3, has_flat_direction, z, jnp.array(False))
    elif is_small:
        converged &= farthest <= 1 / 3
    on_bound: Any = is_flat | ((z <= low) | (z >= high)).any()
    if family.hints.has_correlations and family.dim > 2:
        on_bound |= ~family.is_valid(model.params_at(at_rows)).all()
    status = jnp.where(on_bound, Status.AT_BOUND, Status.CONVERGED)
    status = jnp.where(converged, status, Status.NOT_CONVERGED)
    is_perfect = jnp.stack([link.is_perfect(eta) & (mass > 0) for link, eta in links]).any()
    status = jnp.where(is_perfect & (is_flat | ~found.converged), Status.DIVERGED, status)
    has_rank = (jnp.diag(factor) ** 2 > 100 * epsilon() * jnp.diag(gram)).all()
    free: Any = jnp.where(is_coefficient, z, box.point(centre(z))[axis_of])
    free = model.for_coefficients(
        lambda part: shifted.original(part @ whitening), free, family.free_axes
    )
    return Solution(
        model.with_fixed(free), found.value, jnp.where(has_rank, status, Status.BAD_DATA)
    )


def _constant_start(search: Search, likelihood: VaryingLikelihood) -> list[Numbers]:
    """For each free axis, an eta or a coordinate of the box, that suits all the rows together."""
    family, box = search.family, search.box
    model = Regression(family, search.coefficients)
    if link := model.tau_link:
        tau = likelihood.rough_tau()
        guess = family.hints.likelihood_start(RankedPoints(tau[None] + 1, tau[None] + 1, None, tau))
        has_others = guess and len(box.ranges) > 1
        others: Any = box.coordinates_at(jnp.stack(guess or []))[1:] if has_others else []
        return [link.eta(tau, _MARGIN), *others]
    plain = replace(search, formulas=Formulas(family.holding(family.fixed)), coefficients=0)
    objective: Any = likelihood.without_covariates()
    solver = general_solver(plain, not isinstance(objective, Likelihood))
    solver = solver if family.hints.edges is None else all_together
    point, links = box.point_of(solver(plain, objective, None).params), model.links
    z = box.coordinates_at(point)
    return [
        clip(links[axis].eta_at(point[k]), -_FURTHEST_START, 2 * _FURTHEST_START)
        if axis in links
        else z[k]
        for k, axis in enumerate(family.free_axes)
    ]
