"""The chance of an event of more than two variables."""

from collections.abc import Sequence

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.multivariate.formulas import MOST_REFLECTED
from jaxcop.joint.conditioning import Known, chance_of_cells
from jaxcop.joint.margins import Share
from jaxcop.joint.probabilities import kendall_survival
from jaxcop.numerics.arrays import Floats

# A difference of cdfs is good to about 1e-12, so a smaller chance than this is simulated.
_RESOLVED = 1e-8
_ZERO, _ONE = Share(np.zeros(()), np.ones(())), Share(np.ones(()), np.zeros(()))


def exceedance_of_many(copula: Copula, shares: Sequence[Share], kind: str) -> Floats:
    below, above = np.stack(shares, -1)
    if kind != "and":
        chance, is_open = 1 - np.asarray(copula.cdf(below)), above.max(-1) > 0
    elif copula.dim <= MOST_REFLECTED:
        chance, is_open = np.asarray(copula.rotated(180).cdf(above)), above.min(-1) > 0
    else:
        chance, is_open = 0 * above.sum(-1), above.min(-1) > 0
    chance = np.array(np.where(is_open, chance, 0 * above.sum(-1)))
    for index in np.argwhere(is_open & (chance < _RESOLVED)):
        event = list(map(Share, below[*index], above[*index]))
        chance[*index] = (_all_exceeded if kind == "and" else _any_exceeded)(copula, event)
    return kendall_survival(copula, chance) if kind == "kendall" else chance


def _all_exceeded(copula: Copula, event: list[Share]) -> float:
    return chance_of_cells(copula, [Known(share, _ONE) for share in event])


def _any_exceeded(copula: Copula, event: list[Share]) -> float:
    """By which variable is the first to be exceeded."""
    below, free = [Known(_ZERO, share) for share in event], [Known(_ZERO, _ONE)] * len(event)
    return sum(
        chance_of_cells(copula, [*below[:k], Known(share, _ONE), *free[k + 1 :]])
        for k, share in enumerate(event)
        if share.above > 0
    )
