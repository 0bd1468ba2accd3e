"""Standard errors that allow for the ranks being estimated.

Each is the spread of the rows' influence on the estimate. An inverse Hessian would be too small.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.empirical.cells import Cells, ProductLimit, cells_of
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import group_means, model_moments
from jaxcop.estimation.likelihoods import log_likelihood_of_rows
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.control import all_at_once, in_turn, per_sample
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import epsilon

METHODS_WITH_FORMULA = ("mpl", "interval", "itau", "irho")
# A second difference needs longer steps than a first one.
_WIDER = 200


def standard_errors(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    return per_sample(partial(_of_one_sample, formulas, method), ranks, params)


def _of_one_sample(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    if method == "mpl":
        influence = _over_information(ranks, *_likelihood_parts(formulas, ranks, params))
    elif method == "interval":
        influence = _interval_influence(formulas, ranks, params)
    else:
        influence = _matching_influence(formulas, method, ranks, params)
    mass = ranks.mass
    return namespace(influence).sqrt((influence - (influence @ mass)[:, None]) ** 2 @ mass**2)


def _matching_influence(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    xp, groups = namespace(params), formulas.family.pair_groups
    if method == "itau":
        of_measures = group_means(tau_influences(ranks).T, groups).T
    else:
        of_measures = _rho_influence(ranks)[None]
    # Each measure depends on one parameter, so all can be moved at once.
    count, moved = len(of_measures), Box.of(formulas.family).either_side(params).diagonal(0, 1, 2)
    moved = xp.where(np.arange(len(params)) < count, moved, params)
    low, high = all_at_once(partial(model_moments, method, formulas), moved)
    influence = of_measures * ((moved[1] - moved[0])[:count] / (high - low))[:, None]
    if count == len(params):
        return influence
    # The last parameter maximises the likelihood, given the others' estimates.
    scores, through_margins = _likelihood_parts(formulas, ranks, params)
    information = (ranks.mass * scores) @ scores[-1]
    last = scores[-1] - (through_margins[-1] if ranks.points is None else 0)
    return xp.vstack([influence, (last - information[:-1] @ influence) / information[-1]])


def tau_influences(ranks: Ranks) -> Numbers:
    """Of shape (pairs of columns, n)."""
    return ranks.for_each_pair(
        lambda pair: 4 * (2 * pair.counts.weak / pair.size - pair.scaled_ranks.sum(axis=-2))
    )


def _rho_influence(ranks: Ranks) -> Numbers:
    pseudo = ranks.scaled_ranks
    return 12 * (pseudo[0] * pseudo[1] + _sum_over_larger(ranks, ranks.mass * pseudo[::-1]))


def _sum_over_larger(ranks: Ranks, values: Numbers) -> Numbers:
    """For each row, values of shape (..., d, n) summed over the larger rows of every column."""
    return (values.sum(-1, keepdims=True) - ranks.totals_to(values, ranks.stop)).sum(-2)


def _likelihood_parts(formulas: Formulas, ranks: Ranks, params: Numbers) -> tuple[Numbers, Numbers]:
    """Each row's score, and what it does to the others' scores through the margins."""
    xp, pseudo = namespace(params), ranks.pseudo

    room = xp.minimum(pseudo, 1 - pseudo)
    scores, slopes = _derivatives(
        Box.of(formulas.family), formulas.log_density, pseudo, room, params
    )
    scores, slopes = (xp.where(ranks.mass > 0, values, 0) for values in (scores, slopes))
    return scores, _sum_over_larger(ranks, slopes * (ranks.mass * scores)[:, None])


def _interval_influence(formulas: Formulas, ranks: Ranks, params: Numbers) -> Numbers:
    xp, (low, high) = namespace(params), cells_of(ranks)
    box, is_point = Box.of(formulas.family), low == high

    def at_rows(ends: Numbers) -> AtPoints:
        moved = ends[..., :2, :]
        return log_likelihood_of_rows(
            formulas, Cells(moved, xp.where(is_point, moved, ends[..., 2:, :]))
        )

    ends, widths = xp.concatenate([low, high]), xp.where(is_point, 1, high - low)
    # Cells lose more digits than points do, and so take longer steps.
    room = 30 * xp.minimum(xp.minimum(ends, 1 - ends), xp.concatenate([widths, widths]))
    scores, slopes = _derivatives(box, at_rows, ends, room, params)
    scores, slopes = (xp.where(ranks.mass > 0, values, 0) for values in (scores, slopes))
    on_ends = slopes * (ranks.mass * scores)[:, None]
    if ranks.censored is not None:
        # That product stands for how the score changes with an end, but is too noisy in the thin
        # tail of a censored margin. So there the change is computed itself.
        on_ends = -ranks.mass * _score_slopes(box, at_rows, ends, room, params)
    through_margins = ProductLimit.of(ranks).influence(on_ends[:, :2], on_ends[:, 2:]).sum(-2)
    return _over_information(ranks, scores, through_margins)


def _derivatives(
    box: Box,
    at_rows: Callable[[Numbers], AtPoints],
    points: Numbers,
    room: Numbers,
    params: Numbers,
) -> tuple[Numbers, Numbers]:
    """Of each row's log likelihood: in the parameters, and in each coordinate of its points.

    Central differences compile in a fraction of the time of `grad`. A coordinate moves in
    proportion to its `room`.
    """
    xp, size, count = namespace(params), len(params), len(points)
    moved, nudge = box.valid_either_side(params), epsilon() ** 0.4 * room
    # Down and then up: first each parameter, then each coordinate.
    shifts = np.array([-1, 1])[:, None, None] * np.vstack([np.zeros((size, count)), np.eye(count)])
    all_params = xp.concatenate([moved, xp.broadcast_to(params, (2, count, size))], axis=1)

    def evaluate(case: tuple[Numbers, Numbers]) -> Numbers:
        params, shift = case
        return at_rows(points + shift[..., None] * nudge)(params)

    cases = all_params.reshape(-1, size), xp.asarray(shifts.reshape(-1, count))
    down, up = in_turn(evaluate, cases).reshape(2, size + count, -1)
    scores = (up - down)[:size] / xp.diag(moved[1] - moved[0])[:, None]
    return scores, (up - down)[size:] / xp.where(nudge > 0, 2 * nudge, 1)


def _score_slopes(
    box: Box,
    at_rows: Callable[[Numbers], AtPoints],
    points: Numbers,
    room: Numbers,
    params: Numbers,
) -> Numbers:
    """The derivative of each row's score in each coordinate of its points."""
    xp, size, count = namespace(params), len(params), len(points)
    moved, nudge = box.valid_either_side(params, _WIDER), _WIDER * epsilon() ** 0.4 * room

    def score_at(shift: Numbers) -> Numbers:
        at_shifted = at_rows(points + shift[..., None] * nudge)
        # On NumPy all the shifts come at once, and the parameters need an axis for them.
        cases = moved.reshape(2 * size, *[1] * (shift.ndim - 1), size)
        values = in_turn(at_shifted, cases)
        return xp.moveaxis(values[size:] - values[:size], 0, -2)

    down, up = in_turn(score_at, xp.asarray(np.vstack([-np.eye(count), np.eye(count)]))).reshape(
        2, count, size, -1
    )
    steps = xp.diag(moved[1] - moved[0])[:, None, None] * xp.where(nudge > 0, 2 * nudge, 1)
    return xp.where(nudge > 0, (up - down).swapaxes(0, 1) / steps, 0)


def _over_information(ranks: Ranks, scores: Numbers, through_margins: Numbers) -> Numbers:
    """The influence on the estimate, of shape (p, n). Known margins have none."""
    corrected = scores - through_margins if ranks.points is None else scores
    information = (ranks.mass * scores) @ scores.T
    if len(scores) == 1:
        return corrected / information
    identity = namespace(scores).eye(len(scores))
    return all_at_once(positive_solver(information), identity) @ corrected
