"""Standard errors that allow for the ranks being estimated.

Each is the spread of the rows' influence on the estimate. An inverse Hessian would be too small.
"""

from functools import partial

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.objectives import model_moments
from jaxcop.numerics.arrays import Numbers, clip, columns, namespace
from jaxcop.numerics.control import all_at_once, in_turn, per_sample
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import epsilon

METHODS_WITH_FORMULA = ("mpl", "itau", "irho")


def standard_errors(family: Family, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    box = Box(family, tuple(family.parameters.values()))
    return per_sample(partial(_of_one_sample, box, method), ranks, params)


def _of_one_sample(box: Box, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    if method == "mpl":
        influence = _likelihood_influence(box, ranks, params)
    else:
        pair = _either_side(box, params)[:, 0]
        low, high = all_at_once(partial(model_moments, method, box.family), pair)
        of_measure = _tau_influence(ranks) if method == "itau" else _rho_influence(ranks)
        influence = of_measure * ((pair[1] - pair[0]) / (high - low))[:, None]
    mass = ranks.mass
    return namespace(influence).sqrt((influence - (influence @ mass)[:, None]) ** 2 @ mass**2)


def _tau_influence(ranks: Ranks) -> Numbers:
    return 4 * (2 * ranks.counts.weak / ranks.size - ranks.pseudo.sum(axis=0))


def _rho_influence(ranks: Ranks) -> Numbers:
    pseudo = ranks.pseudo
    return 12 * (pseudo[0] * pseudo[1] + _sum_over_larger(ranks, ranks.mass * pseudo[::-1]))


def _sum_over_larger(ranks: Ranks, values: Numbers) -> Numbers:
    """For each row, values of shape (..., 2, n) summed over the larger rows of both columns."""
    return (values.sum(-1, keepdims=True) - ranks.totals_to(values, ranks.stop)).sum(-2)


def _either_side(box: Box, params: Numbers) -> Numbers:
    """Of shape (2, p, p): each parameter moved down and up, as far as the range allows."""
    steps = namespace(params).diag(epsilon() ** 0.4 * (abs(params) + box.scale))
    return clip(params + steps * np.array([-1, 1])[:, None, None], *box.ends)


def _likelihood_influence(box: Box, ranks: Ranks, params: Numbers) -> Numbers:
    """Of shape (p, n). Central differences compile in a fraction of the time of `grad`."""
    xp, size, pseudo = namespace(params), len(params), ranks.pseudo
    moved = _either_side(box, params)
    nudge = epsilon() ** 0.4 * xp.minimum(pseudo, 1 - pseudo)
    # Down and then up: first each parameter, then each column of the data.
    shifts = np.array([-1, 1])[:, None, None] * np.vstack([np.zeros((size, 2)), np.eye(2)])
    all_params = xp.concatenate([moved, xp.broadcast_to(params, (2, 2, size))], axis=1)

    def log_density(case: tuple[Numbers, Numbers]) -> Numbers:
        params, shift = case
        return box.family.log_density(*columns(pseudo + shift[..., None] * nudge))(params)

    cases = all_params.reshape(-1, size), xp.asarray(shifts.reshape(-1, 2))
    down, up = in_turn(log_density, cases).reshape(2, size + 2, -1)
    change = xp.where(ranks.mass > 0, up - down, 0)
    scores = change[:size] / xp.diag(moved[1] - moved[0])[:, None]
    margin_slopes = change[size:] / (2 * nudge)
    weighted = ranks.mass * scores
    corrected = scores - _sum_over_larger(ranks, margin_slopes * weighted[:, None])
    information = weighted @ scores.T
    if size == 1:
        return corrected / information
    return all_at_once(positive_solver(information), xp.eye(size)) @ corrected
