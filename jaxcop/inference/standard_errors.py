"""Standard errors that allow for the ranks being estimated.

Each is the spread of the rows' influence on the estimate. An inverse Hessian would be too small.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.objectives import Likelihood, MomentMatch
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import epsilon

METHODS_WITH_FORMULA = ("mpl", "itau", "irho")


def standard_errors(method: str, box: Box, ranks: Ranks, params: Array) -> Array:
    if method == "mpl":
        influence = _likelihood_influence(box, ranks, params)
    else:
        model = MomentMatch(jnp.zeros(1), method).model
        pair = _either_side(box, params)[:, 0]
        rise = jnp.diff(jax.vmap(lambda p: model(box.family._unchecked(p))[0])(pair))
        of_measure = _tau_influence(ranks) if method == "itau" else _rho_influence(ranks)
        influence = of_measure[:, None] * (pair[1] - pair[0]) / rise
    return _spread(influence, ranks.mass)


def _spread(influence: Array, mass: Array) -> Array:
    return jnp.sqrt(mass**2 @ (influence - mass @ influence) ** 2)


def _tau_influence(ranks: Ranks) -> Array:
    return 4 * (2 * ranks.counts.weak / ranks.size - ranks.pseudo.sum(axis=0))


def _rho_influence(ranks: Ranks) -> Array:
    u, v = ranks.pseudo
    return 12 * (u * v + _sum_over_larger(ranks, (ranks.mass * jnp.stack([v, u]))[..., None])[:, 0])


def _sum_over_larger(ranks: Ranks, values: Array) -> Array:
    """For each row, values of shape (2, n, p) summed over the larger rows of both columns."""
    return (values.sum(axis=1, keepdims=True) - ranks.totals_to(values, ranks.stop)).sum(axis=0)


def _either_side(box: Box, params: Array) -> Array:
    """Of shape (2, p, p): each parameter moved down and up, as far as the range allows."""
    step = epsilon() ** 0.4 * (jnp.abs(params) + box.scale)
    return jnp.clip(params + np.array([-1, 1])[:, None, None] * jnp.diag(step), *box.ends)


def _likelihood_influence(box: Box, ranks: Ranks, params: Array) -> Array:
    """Central differences in one batch; they compile in a fraction of the time of `grad`."""
    size, pseudo = len(params), ranks.pseudo
    moved = _either_side(box, params)
    nudge = epsilon() ** 0.4 * jnp.minimum(pseudo, 1 - pseudo)
    shifts = np.array([-1, 1])[:, None, None] * np.vstack([np.zeros((size, 2)), np.eye(2)])
    all_params = jnp.concatenate([moved, jnp.broadcast_to(params, (2, 2, size))], axis=1)

    def log_density(case: tuple[Array, Array]) -> Array:
        params, shift = case
        return Likelihood(pseudo + shift[:, None] * nudge, None).log_density(box.family)(params)

    cases = all_params.reshape(-1, size), jnp.asarray(shifts.reshape(-1, 2))
    down, up = jax.lax.map(log_density, cases).reshape(2, size + 2, -1)
    change = jnp.where(ranks.mass > 0, up - down, 0)
    scores = change[:size].T / jnp.diag(moved[1] - moved[0])
    margin_slopes = change[size:] / (2 * nudge)
    weighted = ranks.mass[:, None] * scores
    correction = _sum_over_larger(ranks, margin_slopes[..., None] * weighted)
    information = scores.T @ weighted
    if size == 1:
        return (scores - correction) / information
    return jax.vmap(positive_solver(information))(scores - correction)
