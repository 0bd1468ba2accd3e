"""How a search for a family's parameters ended: at an optimum, on a bound, or nowhere."""

from functools import partial
from typing import Any

import numpy as np

from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import MomentMatch, Objective
from jaxcop.estimation.likelihoods import (
    AnyLikelihood,
    IntervalLikelihood,
    Likelihood,
    Loss,
    PairwiseLikelihood,
)
from jaxcop.estimation.solvers.newton import Minimum
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, clip, namespace
from jaxcop.numerics.control import all_at_once, choose, in_turn, redo_if, repeat
from jaxcop.numerics.precision import epsilon

# When a parameter runs off to infinity, rounding stops the search before the end of the box. So
# a search that gives up beyond this share of that end has diverged too.
FAR_SHARE = 1e-3
# Strengths, as `Box.strength` measures them. Beyond the first, an empty cell of tied data has
# next to no chance. A parameter must pass the second before its tau can round to 1.
_LARGE, _NEARLY_PERFECT = 6, 20
# They find the edge of the support to about 1e-12.
_HALVINGS = 42
# A part of a mixture can shrink onto a few rows, and so raise the likelihood without limit. Such
# an end must beat a proper optimum by this much, which only truly perfect dependence does.
SPIKE_HANDICAP = 1.0
# Of a mean log likelihood.
_AS_GOOD_AS_INDEPENDENT = 1e-4


def solution_at(box: Box, objective: Objective, loss: Loss, minimum: Minimum) -> Solution:
    if box.family.hints.has_spikes and isinstance(objective, AnyLikelihood):
        minimum = _without_spike_on_negative_data(box, objective, loss, minimum)
    xp, z = namespace(minimum.point), minimum.point
    params, strength, diverged = box.params(z), box.strength(box.point(z)), runs_off(box, minimum)
    on_bound = box.is_on_bound(z)
    if isinstance(objective, MomentMatch):
        diverged &= on_bound | ~minimum.converged
        missed = minimum.value > epsilon() ** 0.7
        # A large parameter matches tau = 1 to rounding, but only its limit matches it exactly.
        diverged |= objective.is_perfect & ~missed & (strength.max(-1) > _NEARLY_PERFECT)
        on_bound |= missed
    if isinstance(objective, IntervalLikelihood | PairwiseLikelihood):
        diverged |= _levels_off(box, loss, minimum)
    status = xp.where(on_bound, Status.AT_BOUND, Status.CONVERGED)
    status = xp.where(minimum.converged, status, Status.NOT_CONVERGED)
    status = xp.where(diverged, Status.DIVERGED, status)
    if not isinstance(objective, AnyLikelihood):
        return Solution(params, xp.maximum(minimum.value, 0), status)
    status = xp.where(stalls_at_independence(box, minimum), Status.AT_BOUND, status)
    unbounded = _is_unbounded(box, objective, loss, z)
    return Solution(params, minimum.value, xp.where(unbounded, Status.UNBOUNDED, status))


def runs_off(box: Box, minimum: Minimum) -> Numbers:
    """Whether a parameter is on its way to infinity."""
    reached = (box.strength(box.point(minimum.point)) / box.greatest_strength).max(-1)
    return reached >= namespace(reached).where(minimum.converged, 0.999, FAR_SHARE)


def stalls_at_independence(box: Box, likelihood: Minimum) -> Numbers:
    """Whether the search has reached the family's weakest member, as on negative dependence.

    There one parameter makes the others idle, so that the search cannot settle them.
    """
    is_an_edge = len(box.ranges) > 1 and not box.family.traits.has_negative_tau
    is_unsettled = ~likelihood.converged | runs_off(box, likelihood)
    return (
        is_an_edge
        & is_unsettled
        & (namespace(likelihood.value).abs(likelihood.value) < _AS_GOOD_AS_INDEPENDENT)
    )


def is_spike(box: Box, minimum: Minimum) -> Numbers:
    """Whether a part of a composed copula has shrunk onto a few rows."""
    is_unsettled = ~minimum.converged | runs_off(box, minimum)
    return box.family.hints.has_spikes & is_unsettled & ~stalls_at_independence(box, minimum)


def _without_spike_on_negative_data(
    box: Box, likelihood: AnyLikelihood, loss: Loss, minimum: Minimum
) -> Minimum:
    """There the proper optimum is independence, even if every search has missed it."""
    origin = clip(namespace(minimum.point).zeros_like(minimum.point), *box.limits)
    weakest = Minimum(origin, loss(origin), minimum.converged & False)
    is_needed = is_spike(box, minimum) & (minimum.value > -SPIKE_HANDICAP)
    is_needed &= (likelihood.points().rough_tau < 0) & stalls_at_independence(box, weakest)
    return choose(is_needed, weakest, minimum)


def _levels_off(box: Box, loss: Loss, minimum: Minimum) -> Numbers:
    """Whether a large parameter could grow further at no cost.

    If an empty cell is all that limits it, the likelihood only nears its best value. It soon
    does so to rounding, and the search then stops at an arbitrary point.
    """
    xp, z = namespace(minimum.point), minimum.point
    is_open = xp.where(z < 0, *(np.asarray(box.strength(box.ends)) >= box.greatest_strength))
    # Among several parameters, a small one may be idle because another is on a bound.
    is_decisive = (len(box.ranges) == 1) | (box.by_atanh & (not box.family.hints.has_spikes))
    is_large: Any = ((box.strength(box.point(z)) > _LARGE) | is_decisive) & is_open
    farther = clip(z + is_large * xp.sign(z), *box.limits)
    has_moved = (xp.abs(farther - z) > 0.5).any(-1)
    return has_moved & (loss(farther) <= minimum.value + epsilon() ** 0.6)


def _is_unbounded(box: Box, likelihood: AnyLikelihood, loss: Loss, z: Numbers) -> Numbers:
    """Whether the likelihood rises to infinity where a data point leaves the support."""
    xp = namespace(z)
    if box.family.dim > 2 or isinstance(likelihood, PairwiseLikelihood):
        return xp.array(False)
    if z.shape[-1] > 1 or (points := likelihood.exact_points()) is None:
        return xp.array(False)
    known = box.family.hints.is_unbounded(points, *box.ends[:, 0])
    if known is None:
        return (
            _rises_at_an_edge(box, loss, z)
            if box.family.traits.has_zero_density
            else xp.array(False)
        )
    if isinstance(likelihood, Likelihood):
        return known
    # A cell may lose all its mass before any point reaches the edge.
    known = xp.broadcast_to(known, z.shape[:-1])
    return redo_if(known, partial(_rises_at_an_edge, box, loss), z, xp.zeros_like(known))


def _rises_at_an_edge(box: Box, loss: Loss, z: Numbers) -> Numbers:
    xp = namespace(z)

    def rises_at_edge(end: Numbers) -> Numbers:
        def halve(pair: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
            inside, outside = pair
            middle = (inside + outside) / 2
            return choose(xp.isfinite(loss(middle)), (middle, outside), (inside, middle))

        edge = repeat(_HALVINGS, halve, (xp.broadcast_to(z, end.shape), end))[0]
        inward = xp.sign(z - end) * 10 * epsilon() ** 0.5
        nearer, farther = all_at_once(loss, xp.stack([edge + 1e-4 * inward, edge + inward]))
        return (xp.abs(edge - end)[..., 0] > 1e-6) & (nearer < farther - 1e-5)

    edges = xp.stack([xp.full_like(z, end[0]) for end in box.limits])
    return xp.any(in_turn(rises_at_edge, edges), 0)
