"""Fit the few parameters of a family: scan the range, then climb from the best point."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.estimation.box import Box
from jaxcop.estimation.likelihoods import AnyLikelihood, IntervalLikelihood, Likelihood, Loss
from jaxcop.estimation.objectives import CopulaDistance, MomentMatch, Objective, group_means
from jaxcop.estimation.solvers.interpolation import minimise_quickly
from jaxcop.estimation.solvers.newton import Minimum, Stopping, minimise
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, clip, namespace, pad
from jaxcop.numerics.control import all_at_once, choose, in_turn, redo_if, repeat
from jaxcop.numerics.precision import as_float, epsilon, is_float64

# A search that stops unconverged beyond this share of the box's far end has diverged.
_DIVERGING = 1e-3
# Where a search for the degrees of freedom starts.
USUAL_FREEDOM = 8.0


def fit_parameters(box: Box, objective: Objective) -> Solution:
    loss = loss_in_box(box, objective)
    minimum = _in_closed_form(box, objective, loss) or _search(box, objective, loss)
    xp, (low, high), z = namespace(minimum.point), box.limits, minimum.point
    params = box.params(z)
    strength = box.strength(params)
    largest, reached = strength.max(-1), (strength / box.greatest_strength).max(-1)
    # Far out, rounding stops the search before it meets the end of the box.
    diverged = reached >= xp.where(minimum.converged, 0.999, _DIVERGING)
    on_bound = ((z <= low) | (z >= high)).any(-1)
    if isinstance(objective, MomentMatch):
        diverged &= on_bound | ~minimum.converged
        missed = minimum.value > epsilon() ** 0.7
        # A large parameter matches tau = 1 to rounding, but only its limit matches it exactly.
        diverged |= objective.is_perfect & ~missed & (largest > 20)
        on_bound |= missed
    if isinstance(objective, IntervalLikelihood):
        diverged |= _levels_off(box, loss, minimum)
    status = xp.where(on_bound, Status.AT_BOUND, Status.CONVERGED)
    status = xp.where(minimum.converged, status, Status.NOT_CONVERGED)
    status = xp.where(diverged, Status.DIVERGED, status)
    if not isinstance(objective, AnyLikelihood):
        return Solution(params, xp.maximum(minimum.value, 0), status)
    unbounded = _is_unbounded(box, objective, loss, z)
    return Solution(params, minimum.value, xp.where(unbounded, Status.UNBOUNDED, status))


def loss_in_box(box: Box, objective: Objective) -> Loss:
    """The loss in search coordinates. It is infinite wherever it is not defined."""
    loss = objective.loss(box.family)

    def in_box(z: Numbers) -> Numbers:
        xp, params = namespace(z), box.params(z)
        value = loss(params)
        return xp.where(xp.isfinite(value) & box.family.is_valid(params), value, np.inf)

    return in_box


def starting_points(box: Box, objective: Objective, loss: Loss) -> Numbers:
    """Of shape (starts, p): the family's own guesses, or the best point in each band of a grid.

    The three best points of the whole grid would be neighbours, and would find the same optimum.
    """
    if box.family.tree is not None:
        return _start_of_nests(box, objective)[None]
    if isinstance(objective, AnyLikelihood):
        points = objective.points()
        if (theta := box.family.likelihood_start(points)) is not None:
            point = pad(theta[..., None], 0, len(box.ranges) - 1, fill=USUAL_FREEDOM)
            start = box.coordinates(point)[None]
            if box.family.dim > 2:
                return start
            exact = objective.exact_points()
            if exact is None or (rivals := box.family.rival_starts(points)) is None:
                return start
            rival = _best_in_bands(box.coordinates(rivals[:, None, None]), objective, loss)
            return namespace(start).concatenate([start, rival])
        # A start that suits the thinned rows could leave another row outside the support.
        if not box.family.has_region_of_zero_density:
            loss = loss_in_box(box, objective.thinned())
    return _best_in_bands(box.bands(), objective, loss)


def _start_of_nests(box: Box, objective: Objective) -> Numbers:
    """Each nest's theta from its pairs' taus, and never on a bound."""
    family, (low, high) = box.family, box.ends
    assert family.tree is not None
    if isinstance(objective, MomentMatch):
        taus = objective.target
    else:
        assert isinstance(objective, Likelihood | CopulaDistance)
        taus = group_means(Likelihood(objective.pseudo, None).rough_taus(), family.pair_groups)
    grid = box.ranges[0].grid(48)
    thetas = jnp.interp(
        taus, jax.vmap(Family(family.cls).taus)(as_float(grid[:, None]))[:, 0], grid
    )
    floors = family.floors(thetas, as_float(low), as_float(high))
    return box.coordinates(
        low + jnp.maximum(thetas - floors, 0.02) * (high - low) / (high - floors)
    )


def _best_in_bands(bands: Numbers, objective: Objective, loss: Loss) -> Numbers:
    """From a grid of shape (points, bands, p)."""
    xp = namespace(*jax.tree.leaves(objective))
    points, count, size = bands.shape
    # On NumPy the objective holds a batch, all of whose members share the grid.
    batch = (1,) if xp is np else ()
    values = in_turn(loss, xp.asarray(bands.reshape(-1, *batch, size)))
    best = values.reshape(points, count, *values.shape[1:]).argmin(0)
    return xp.asarray(bands)[best, np.arange(count).reshape(-1, *batch)]


def _search(box: Box, objective: Objective, loss: Loss) -> Minimum:
    starts = starting_points(box, objective, loss)
    xp, (low, high), stopping = (
        namespace(starts),
        box.limits,
        _stopping(box, objective, len(starts)),
    )
    if len(starts) == 1 and isinstance(objective, Likelihood) and objective.quick:
        return minimise_quickly(loss, starts[0], low, high)
    if len(starts) == 1:
        return minimise(loss, starts[0], low, high, stopping)
    cases = starts, *box.smooth_parts(starts)
    minima = in_turn(lambda case: minimise(loss, *case, stopping._replace(rivals=xp is np)), cases)
    # Between two results that agree to rounding, the one that converged wins.
    handicap = xp.where(minima.converged, 0, epsilon() ** 0.5 * abs(minima.value))
    winner = (minima.value + handicap).argmin(0)
    best = Minimum(*(field[0] for field in minima))
    for k in range(1, len(starts)):
        best = choose(winner == k, Minimum(*(field[k] for field in minima)), best)
    if (probes := box.family.beside_flat_edge) is None:
        return best
    probe = _best_in_bands(box.coordinates(probes)[:, None], objective, loss)[0]
    search_again = partial(minimise, loss, low=low, high=high, stopping=stopping)
    return redo_if(loss(probe) < best.value - epsilon() ** 0.75, search_again, probe, best)


def _stopping(box: Box, objective: Objective, starts: int) -> Stopping:
    if not isinstance(objective, AnyLikelihood):
        return Stopping()
    if starts == 1 and len(box.ranges) == 1:
        return Stopping(last_step=1e-4)
    if not is_float64():
        return Stopping()
    return Stopping(least_gain=2e-13, horizon=np.arcsinh(box.far * _DIVERGING / box.scale))


def _in_closed_form(box: Box, objective: Objective, loss: Loss) -> Minimum | None:
    if not isinstance(objective, MomentMatch) or objective.method != "itau":
        return None
    xp = namespace(objective.target)
    theta = box.family.theta_for_tau(xp.minimum(objective.target, 1))
    if theta is None:
        return None
    z = box.coordinates(theta)
    return Minimum(z, loss(z), xp.ones(z.shape[:-1], bool))


def _levels_off(box: Box, loss: Loss, minimum: Minimum) -> Numbers:
    """Whether a large parameter could grow further at no cost.

    If an empty cell is all that limits it, the likelihood only nears its best value. It soon
    does so to rounding, and the search then stops at an arbitrary point.
    """
    xp, z = namespace(minimum.point), minimum.point
    is_open = box.strength(box.ends).max(0) >= box.greatest_strength
    is_large = (box.strength(box.params(z)) > 6) & is_open
    farther = clip(z + is_large * xp.sign(z), *box.limits)
    has_moved = (abs(farther - z) > 0.5).any(-1)
    return has_moved & (loss(farther) <= minimum.value + epsilon() ** 0.6)


def _is_unbounded(box: Box, likelihood: AnyLikelihood, loss: Loss, z: Numbers) -> Numbers:
    """Whether the likelihood rises to infinity where a data point leaves the support."""
    xp = namespace(z)
    if box.family.dim > 2:
        return xp.array(False)
    if z.shape[-1] > 1 or (points := likelihood.exact_points()) is None:
        return xp.array(False)
    known = box.family.is_unbounded(points, *box.ends[:, 0])
    if known is None:
        return (
            _rises_at_an_edge(box, loss, z)
            if box.family.has_region_of_zero_density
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

        edge = repeat(42, halve, (xp.broadcast_to(z, end.shape), end))[0]
        inward = xp.sign(z - end) * 10 * epsilon() ** 0.5
        nearer, farther = all_at_once(loss, xp.stack([edge + 1e-4 * inward, edge + inward]))
        return (abs(edge - end)[..., 0] > 1e-6) & (nearer < farther - 1e-5)

    return in_turn(rises_at_edge, xp.stack([xp.full_like(z, end[0]) for end in box.limits])).any(0)
