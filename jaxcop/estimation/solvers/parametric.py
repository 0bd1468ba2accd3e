"""The solvers for a family's few parameters: find good starts, and climb from them."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import CopulaDistance, MomentMatch, Objective, group_means
from jaxcop.estimation.likelihoods import (
    AnyLikelihood,
    IntervalLikelihood,
    Likelihood,
    Loss,
    PairwiseLikelihood,
)
from jaxcop.estimation.search import Search
from jaxcop.estimation.solvers.correlations import start_with_held
from jaxcop.estimation.solvers.interpolation import minimise_by_interpolation
from jaxcop.estimation.solvers.lattice import minimise_on_lattice
from jaxcop.estimation.solvers.newton import Minimum, Stopping, minimise
from jaxcop.estimation.solvers.verdicts import (
    FAR_SHARE,
    SPIKE_HANDICAP,
    is_spike,
    solution_at,
)
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, clip, namespace
from jaxcop.numerics.control import all_at_once, choose, for_whole_batch, in_turn, redo_if
from jaxcop.numerics.precision import as_float, epsilon, is_float64

# A second peak is never seen to win if the log likelihood on the way to it is this much lower.
_DEEP_VALLEY = 2.0
# A nest starts at least this far above its parent, since a search is slow to leave a bound.
_OFF_THE_FLOOR = 0.02


def without_search(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    """For a family with no free parameter, such as the independence copula."""
    xp = namespace(*jax.tree.leaves(objective))
    params = xp.asarray(search.box.params_at(np.zeros(0)))
    value = objective.loss(search.formulas)(params)
    status = xp.where(xp.isfinite(value), Status.CONVERGED, Status.BAD_DATA)
    return Solution(xp.broadcast_to(params, (*value.shape, len(params))), value, status)


def by_inverting_tau(search: Search, match: MomentMatch, start: Numbers | None) -> Solution:
    xp, box, loss = namespace(match.target), search.box, loss_in_box(search, match)
    theta = search.family.hints.theta_for_tau(xp.minimum(match.target, 1))
    assert theta is not None
    z = box.coordinates_at(theta)
    return solution_at(box, match, loss, Minimum(z, loss(z), xp.ones(z.shape[:-1], bool)))


def by_lattice(search: Search, likelihood: Likelihood, start: Numbers | None) -> Solution:
    """For untied ranks, and a family whose density splits. It too leaves what is unsure."""
    hints, untied = search.family.hints, replace(likelihood, grid_fineness=1)
    # A window is wide, so the cheapest start will do.
    guess = hints.theta_near_tau(untied.rough_taus()[0])
    assert hints.split_density is not None and guess is not None
    minimum = minimise_on_lattice(hints.split_density, untied, search.box, guess)
    return _if_sure(search, likelihood, minimum, start)


def by_interpolation(search: Search, likelihood: Likelihood, start: Numbers | None) -> Solution:
    """A fast way for one parameter. What it cannot be sure of, it leaves as not converged."""
    loss, guess = loss_in_box(search, likelihood), _own_starts(search, likelihood)[0]
    minimum = minimise_by_interpolation(loss, guess, *search.box.limits)
    return _if_sure(search, likelihood, minimum, start)


def _if_sure(
    search: Search, likelihood: Likelihood, minimum: Minimum, start: Numbers | None
) -> Solution:
    box, loss = search.box, loss_in_box(search, likelihood)
    is_sure = minimum.converged
    if (rivals := _rivals(search, likelihood)) is not None:
        is_sure &= (loss(as_float(rivals[-1, 0])) - minimum.value) * likelihood.rows > _DEEP_VALLEY
    if start is not None:
        is_sure &= minimum.value <= loss(box.coordinates(start))
    return solution_at(box, likelihood, loss, minimum._replace(converged=is_sure))


def by_plain_differences(
    search: Search, likelihood: IntervalLikelihood | PairwiseLikelihood, start: Numbers | None
) -> Solution:
    """It fails on the few samples in which a cell's chance loses its digits."""
    return by_newton(search, likelihood.with_plain_differences(), start)


def by_newton(search: Search, objective: Objective, start: Numbers | None) -> Solution:
    box, loss = search.box, loss_in_box(search, objective)
    starts = starting_points(search, objective, start)
    (low, high), stopping = box.limits, _stopping(box, objective, len(starts))
    stopping = stopping._replace(is_tentative=search.is_tentative)
    if len(starts) == 1:
        return solution_at(box, objective, loss, minimise(loss, starts[0], low, high, stopping))
    cases = starts, *box.smooth_parts(starts)
    minima = in_turn(lambda case: minimise(loss, *case, stopping._replace(rivals=True)), cases)
    best = best_of(box, minima)
    if search.is_tentative:
        # A search that was cut short might have won.
        best = best._replace(converged=namespace(starts).all(minima.converged, 0))
    if (probes := search.family.hints.beside_flat_edge) is not None and not search.family.fixed:
        probe = _best_in_bands(box.coordinates(probes)[:, None], objective, loss)[0]
        search_again = partial(minimise, loss, low=low, high=high, stopping=stopping)
        best = redo_if(loss(probe) < best.value - epsilon() ** 0.75, search_again, probe, best)
    return solution_at(box, objective, loss, best)


def best_of(box: Box, minima: Minimum) -> Minimum:
    """Along their first axis. Between two that agree to rounding, the one that converged wins."""
    xp = namespace(minima.value)
    handicap = xp.where(minima.converged, 0, epsilon() ** 0.5 * abs(minima.value))
    handicap += SPIKE_HANDICAP * is_spike(box, minima)
    winner = (minima.value + handicap).argmin(0)
    best = Minimum(*(field[0] for field in minima))
    for k in range(1, len(minima.value)):
        best = choose(winner == k, Minimum(*(field[k] for field in minima)), best)
    return best


def loss_in_box(search: Search, objective: Objective) -> Loss:
    """The loss in search coordinates. It is infinite wherever it is not defined."""
    box, loss = search.box, objective.loss(search.formulas)

    def in_box(z: Numbers) -> Numbers:
        xp, params = namespace(z), box.params(z)
        value = loss(params)
        return xp.where(xp.isfinite(value) & box.family.is_valid(params), value, np.inf)

    return in_box


def starting_points(search: Search, objective: Objective, start: Numbers | None) -> Numbers:
    """Of shape (starts, p): the family's own, any beside a second peak, and the caller's."""
    starts = [_own_starts(search, objective)]
    if (rivals := _rivals(search, objective)) is not None:
        starts.append(_best_in_bands(rivals, objective, loss_in_box(search, objective)))
    if start is not None:
        starts.insert(0, search.box.coordinates(start)[None])
    return namespace(*starts).concatenate(starts)


def _own_starts(search: Search, objective: Objective) -> Numbers:
    """The family's guess, or else the best point in each band of a grid.

    The three best points of the whole grid would be neighbours, and would find the same optimum.
    """
    box, family, hints = search.box, search.family, search.family.hints
    if hints.has_one_for_each_pair:
        return _start_of_nests(search, objective)[None]
    if family.wider and isinstance(objective, Likelihood | PairwiseLikelihood):
        return box.coordinates_at(box.own_part(hints.start_from_taus(objective.rough_taus())))[None]
    if (
        isinstance(objective, Likelihood | PairwiseLikelihood)
        and hints.has_correlations
        and family.dim > 2
    ):
        return box.coordinates(start_with_held(family, objective.points(), objective.rough_taus()))[
            None
        ]
    if (
        isinstance(objective, MomentMatch)
        and objective.method == "itau"
        and (theta := hints.theta_near_tau(objective.target)) is not None
    ):
        return box.coordinates_at(theta)[None]
    if isinstance(objective, AnyLikelihood):
        # A family's guess supposes that all its parameters are free, unless tau sets the first.
        may_guess = not family.fixed or hints.inverts_tau
        if may_guess and (guess := hints.likelihood_start(objective.points())) is not None:
            return box.coordinates_at(box.own_part(namespace(*guess).stack(guess, -1)))[None]
        # A start that suits the thinned rows could leave another row outside the support.
        if not (family.traits.has_zero_density or family.traits.is_costly):
            objective = objective.thinned()
    return _best_in_bands(box.bands, objective, loss_in_box(search, objective))


def _rivals(search: Search, objective: Objective) -> Numbers | None:
    """One band of coordinates, among which a second peak may lie. Only points can make one."""
    if not isinstance(objective, AnyLikelihood) or search.family.dim > 2:
        return None
    points = None if isinstance(objective, PairwiseLikelihood) else objective.exact_points()
    thetas = None if points is None else search.family.hints.rival_starts(points)
    return None if thetas is None else search.box.coordinates(thetas[:, None, None])


def _start_of_nests(search: Search, objective: Objective) -> Numbers:
    """Each nest's theta from its pairs' taus."""
    box, family = search.box, search.family
    if isinstance(objective, MomentMatch):
        taus = objective.target
    elif isinstance(objective, PairwiseLikelihood):
        taus = group_means(objective.rough_taus(), family.pair_groups)
    else:
        assert isinstance(objective, Likelihood | CopulaDistance)
        taus = group_means(Likelihood(objective.pseudo, None).rough_taus(), family.pair_groups)
    xp, grid = namespace(taus), next(iter(family.parameters.values())).grid(48)
    grid_taus = all_at_once(search.formulas.of_pair.taus, xp.asarray(grid[:, None], float))
    thetas = family.hints.with_held(xp.interp(taus, grid_taus[:, 0], grid))
    z = box.coordinates(xp.maximum(thetas, family.hints.floors(thetas, box.all_ends[0])))
    return clip(z, box.limits[0] + _OFF_THE_FLOOR, box.limits[1])


def _best_in_bands(bands: Numbers, objective: Objective, loss: Loss) -> Numbers:
    """From a grid of shape (points, bands, p), which all the members of a batch share."""
    points, count, size = bands.shape
    cases = for_whole_batch(bands.reshape(-1, size), objective)
    values = in_turn(loss, cases)
    best = values.reshape(points, count, *values.shape[1:]).argmin(0)
    band = np.arange(count).reshape(-1, *[1] * (best.ndim - 1))
    return cases.reshape(bands.shape)[best, band]


def _stopping(box: Box, objective: Objective, starts: int) -> Stopping:
    if not isinstance(objective, AnyLikelihood):
        return Stopping()
    if starts == 1 and len(box.ranges) == 1:
        return Stopping(last_step=1e-4)
    if not is_float64():
        return Stopping()
    # Several parameters can trade off along a ridge, on which gains sink into rounding.
    return Stopping(least_gain=2e-13, horizon=np.arcsinh(box.far * FAR_SHARE / box.scale))
