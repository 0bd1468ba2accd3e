"""Rows whose values are points, cells or gaps: their likelihood, and one more variable's quantiles.

The ends of a cell are logits, which keep their digits in both tails. Those of 0 and 1 are infinite.
A point is its `high` end. The first axis holds the variables.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.boxes import quasi_normals
from jaxcop.copulas.conditioning.chains import CELL, POINT, log_width, place_within
from jaxcop.copulas.conditioning.compiled import point_for, quantile_of_mixture
from jaxcop.copulas.copula import Copula, over_batch
from jaxcop.copulas.family import Family
from jaxcop.numerics.arrays import clip, namespace
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.precision import as_float, core_settings, epsilon, tiny
from jaxcop.numerics.special import at_least, sigmoid
from jaxcop.numerics.unit import Span, Unit


def log_ratio(copula: Copula, low: Array, high: Array, kinds: Any, most_cells: Any) -> Array:
    """Each row's log likelihood, less what it would be under independence.

    kinds: one for each variable. With two variables it is a tuple, which has no gap.
    most_cells: how many of more variables may be cells; None if all are points.
    """
    is_point, is_cell = ((jnp.asarray(kinds) == kind)[:, None] for kind in (POINT, CELL))
    points, cells = _points(copula, high, is_point), _cells(low, high, is_cell)
    if copula.dim > 2 and most_cells is None:
        return copula._multivariate().log_density(points)
    if copula.dim > 2:
        value = copula._multivariate().log_cell(points, cells, jnp.asarray(kinds), most_cells)
        return value - jnp.where(is_cell, log_width(cells), 0).sum(0)
    pair = copula._bivariate()
    if kinds == (POINT, POINT):
        return pair._logpdf(points.at(0), points.at(1))
    if kinds == (CELL, CELL):
        return pair._log_box(cells.at(0), cells.at(1)) - log_width(cells).sum(0)
    known = kinds.index(POINT)
    pair, cell = pair._transposed() if known else pair, cells.at(1 - known)
    return pair._log_strip(points.at(known), cell) - log_width(cell)


def inside_their_limits(low: Any, high: Any, kinds: Any) -> tuple[Any, Any]:
    """Logits that the formulas can take: a point is finite, and a cell has some width."""
    xp, furthest, edge = namespace(low, high), -0.87 * math.log(tiny()), -math.log(epsilon())
    finite = xp.where(xp.isinf(high), xp.sign(high) * edge, clip(high, -furthest, furthest))
    high = xp.where((kinds == CELL) & (high == np.inf), np.inf, finite)
    return xp.minimum(low, xp.minimum(high - epsilon() ** 0.45, furthest)), high


@partial(jax.jit, static_argnums=3)
@core_settings()
def log_ratio_of_rows(copula: Copula, low: Array, high: Array, kinds: tuple[int, ...]) -> Array:
    """`log_ratio` at rows of shape (..., d), for a copula or a batch of them."""

    def one(single: Copula, *ends: Array) -> Array:
        rows = [end.reshape(-1, single.dim).T for end in ends]
        return log_ratio(single, rows[0], rows[1], kinds, kinds.count(CELL) or None).reshape(
            ends[0].shape[:-1]
        )

    ends = inside_their_limits(low, high, np.array(kinds))
    return over_batch(one, copula, *ends, signature="(p),(d),(d)->()")


def cell_rule(family: Family) -> Any:
    """The formulas of more than two variables, to be asked what their cells cost."""
    return family.member(np.ones(len(family.parameters)))._multivariate()


def quantiles_given_row(
    copula: Copula, order: Array, kinds: Array, ends: Array, p: Array, particles: int
) -> tuple[Array, Array]:
    """The logits of a variable's p quantiles, and how many of the particles they rest on.

    order: the points, the cells, the variable that is wanted, and then any others.
    kinds, ends: in that order. The ends have shape (2, d).
    """
    is_point, is_cell = (kinds[:, None] == kind for kind in (POINT, CELL))
    low, high = ends[..., None]
    points, cells = _points(copula, high, is_point), _cells(low, high, is_cell)
    held, known = jnp.sum(is_point), jnp.sum(is_point | is_cell)
    shares = from_score(as_float(quasi_normals(copula.dim, particles)))
    first = points.at(0).where(is_point[0], place_within(cells.at(0), shares.at(0))[0])
    logs = jnp.zeros(particles)
    if copula.dim == 2:
        pair = copula._bivariate()

        def level(t: Unit) -> Unit:
            as_given, swapped = (x._conditional_cdf(first, t) for x in (pair, pair._transposed()))
            below = jnp.where(order[0] == 0, as_given, swapped)
            return Unit.of_both(at_least(below, tiny()), at_least(1 - below, tiny()))

    else:
        chain = copula._multivariate().chain(order)

        def spread(values: Any, k: Array) -> Any:
            return jax.tree.map(lambda x: jnp.broadcast_to(x[k], (particles,)), values)

        def draw(k: Any, last: tuple[Any, Array]) -> tuple[Any, Array]:
            t, log_chance = chain.within(
                last[0], k, spread(cells, k), shares.at(jnp.subtract(k, held))
            )
            return chain.after(last[0], k, t), last[1] + log_chance

        state = lax.fori_loop(
            1, held, lambda k, last: chain.after(last, k, spread(points, k)), chain.start(first)
        )
        state, logs = lax.fori_loop(jnp.maximum(held, 1), known, draw, (state, logs))

        def level(t: Unit) -> Unit:
            return chain.cdf(state, known, t)

    weights = jax.nn.softmax(logs)
    found = jax.vmap(lambda one: quantile_of_mixture(level, weights, one))(p)
    return jnp.where(known > 0, found, Unit.inside(p).logit), 1 / (weights @ weights)


def _points(copula: Copula, logits: Array, is_point: Array) -> Unit:
    logits = jnp.where(is_point, logits, 0)
    return point_for(copula, sigmoid(logits), sigmoid(-logits))


def _cells(low: Array, high: Array, is_cell: Array) -> Span:
    low, high = jnp.where(is_cell, low, -1), jnp.where(is_cell, high, 1)
    return Span.of(sigmoid(low), sigmoid(high), sigmoid(-low), sigmoid(-high))
