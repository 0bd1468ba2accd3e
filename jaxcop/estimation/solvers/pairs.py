"""Fit a matrix of correlations by the pairwise likelihood.

Each pair of columns has a correlation of its own, and all share at most one more parameter. So
the Hessian is a diagonal with one full row and column, and a step's work grows as the pairs do.
"""

from functools import partial

from jaxcop.estimation.box import Box
from jaxcop.estimation.likelihoods import PairwiseLikelihood
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.correlations import nearby_valid
from jaxcop.estimation.solvers.newton import (
    LocalModel,
    Stopping,
    downhill,
    minimise_by_models,
    quadratic_model,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.precision import epsilon


def by_pairs(search: Search, likelihood: PairwiseLikelihood, given: Numbers | None) -> Solution:
    """Each pair's likelihood has one peak, so a caller's start is not needed."""
    family, box, taus = search.family, search.box, likelihood.rough_taus()
    xp, count, indices = namespace(taus), taus.shape[-1], family.pair_indices
    of_pair, losses = Box.of(family.pair), likelihood.loss_of_each(search.formulas)
    indices = of_pair.own_part(indices)

    def loss_of_each(z: Numbers) -> Numbers:
        return losses(of_pair.params(z))

    def model_at(z: Numbers, spacings: Numbers) -> LocalModel:
        local = z[..., indices], *of_pair.limits, spacings[..., indices]
        values, slopes, hessians = quadratic_model(loss_of_each, *local)

        def gathered(parts: Numbers) -> Numbers:
            return xp.concatenate([parts[..., 0], parts[..., 1:].sum(-2)], -1)

        bends = gathered(hessians.diagonal(axis1=-2, axis2=-1))
        step = partial(_step, bends, hessians[..., 0, 1:])
        return LocalModel(values.sum(-1), gathered(slopes), bends, step)

    others = (family.hints.likelihood_start(likelihood.points()) or [])[1:]
    start = [family.hints.theta_for_tau(taus), *(value[..., None] for value in others)]
    first = box.coordinates(xp.concatenate(start, -1))
    low, high = box.limits
    found = minimise_by_models(model_at, first, low, high, Stopping(least_gain=2e-13 * count))

    z, params = found.point[..., indices], box.params(found.point)
    farther = xp.concatenate([z[..., :1] + xp.where(z[..., :1] < 0, -1, 1), z[..., 1:]], -1)
    # A correlation that can grow at no cost is held back only by an empty cell.
    diverged = (loss_of_each(farther) <= loss_of_each(z) + epsilon() ** 0.6).any(-1)
    correlations, is_repaired = nearby_valid(params[..., :count], family.dim)
    params = xp.concatenate([correlations, params[..., count:]], -1)

    on_bound = ((found.point <= low) | (found.point >= high)).any(-1)
    status = xp.where(on_bound | is_repaired, Status.AT_BOUND, Status.CONVERGED)
    status = xp.where(found.converged, status, Status.NOT_CONVERGED)
    status = xp.where(diverged, Status.DIVERGED, status)
    assert likelihood.pairs.middles.mass is not None
    has_rows = ((likelihood.pairs.middles.mass > 0).sum(-1) >= MIN_ROWS).all(-1)
    value = losses(params[..., family.pair_indices]).sum(-1)
    return Solution(params, value, xp.where(has_rows, status, Status.BAD_DATA))


def _step(bends: Numbers, across: Numbers, gradient: Numbers, blocked: Numbers) -> Numbers:
    """Newton's, by eliminating the correlations.

    across: of shape (..., pairs, 0 or 1), the second derivatives in a correlation and the last.
    """
    xp, count = namespace(gradient), across.shape[-2]
    own, own_bends = gradient[..., :count], bends[..., :count]
    is_coupled = ~blocked[..., :count] & (own_bends > 0)
    ratios = across * xp.where(is_coupled, 1 / own_bends, 0)[..., None]
    slope = gradient[..., count:] - (ratios * own[..., None]).sum(-2)
    last = downhill(slope, bends[..., count:] - (ratios * across).sum(-2))
    last = xp.where(blocked[..., count:], 0, last)
    first = downhill(own + (across * last[..., None, :]).sum(-1), own_bends)
    return xp.where(blocked, 0, xp.concatenate([first, last], -1))
