"""The chance of an event of any number of variables."""

from collections.abc import Sequence

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.multivariate.formulas import MOST_REFLECTED
from jaxcop.errors import warn
from jaxcop.joint.conditioning import chance_of_cells
from jaxcop.joint.margins import Known, Share
from jaxcop.joint.probabilities import exceedance, kendall_survival
from jaxcop.numerics.arrays import Floats, joined_along_last, namespace
from jaxcop.numerics.precision import is_traced, on_host_if_known

# A difference of cdfs is good to about 1e-12, so a smaller chance than this is simulated.
_RESOLVED = 1e-8
_ZERO, _ONE = Share(np.zeros(()), np.ones(())), Share(np.ones(()), np.zeros(()))


def chance_of_event(copula: Copula, shares: Sequence[Share], kind: str) -> Floats:
    if copula.dim == 2 and kind != "below":
        return exceedance(copula, shares[0], shares[1], kind)
    below, above = (
        joined_along_last([x[..., None] for x in side]) for side in zip(*shares, strict=True)
    )
    if kind == "below":
        return on_host_if_known(copula.cdf(below))
    # Only one copula's chances can be simulated, and only outside a trace.
    can_simulate = not is_traced(copula, below) and np.ndim(copula.params) == 1
    if kind != "and":
        chance, is_open = 1 - on_host_if_known(copula.cdf(below)), above.max(-1) > 0
    elif copula.dim <= MOST_REFLECTED or not can_simulate:
        chance, is_open = on_host_if_known(copula.rotated(180).cdf(above)), above.min(-1) > 0
    else:
        chance, is_open = 0 * above.sum(-1), above.min(-1) > 0
    chance = namespace(chance).where(is_open, chance, 0 * above.sum(-1))
    if can_simulate:
        for index in np.argwhere(is_open & (chance < _RESOLVED)):
            event = list(map(Share, below[*index], above[*index]))
            chance[*index] = (_all_exceeded if kind == "and" else _any_exceeded)(copula, event)
    elif not is_traced(chance) and (is_open & (chance < _RESOLVED / 100)).any():
        warn("In a batch, a chance so small has lost its digits. Ask one member, as model[0].")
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
