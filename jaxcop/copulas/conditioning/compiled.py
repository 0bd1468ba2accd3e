"""Compiled probabilities and quantiles of any copula, given points and cells.

A point is (t, 1 - t), each to full precision, and a cell is its low point followed by its high
one. Beyond two variables, each part of a point or a cell has the variables along its first axis.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.conditioning.boxes import best_shift, weighted_walk
from jaxcop.copulas.copula import Copula, in_point_slices, over_batch
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.precision import as_float, core_settings
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import floored_log
from jaxcop.numerics.unit import Span, Unit

Ends = tuple[Array, ...]


@jax.jit
def box_probability(copula: Copula, u: Ends, v: Ends) -> Array:
    def one(single: Copula, *ends: Array) -> Array:
        return jnp.exp(_pair(single)._log_box(_span(*ends[:4]), _span(*ends[4:])))

    return over_batch(one, copula, *u, *v) if isinstance(copula, Copula) else one(copula, *u, *v)


@jax.jit
def strip_probability(copula: Copula, u: Ends, v: Ends) -> Array:
    def one(single: Copula, *ends: Array) -> Array:
        return jnp.exp(_pair(single)._log_strip(point_for(single, *ends[:2]), _span(*ends[2:])))

    return over_batch(one, copula, *u, *v) if isinstance(copula, Copula) else one(copula, *u, *v)


@jax.jit
def quantile_given(copula: Copula, u: Ends, p: Array) -> Ends:
    return _pair(copula)._conditional_quantile(point_for(copula, *u), Unit.inside(p))[:2]


@jax.jit
@core_settings()
def log_density_of_rows(copula: Copula, below: Array, above: Array) -> Array:
    """Like `logpdf`, at rows of shape (..., d) that come with their complements."""

    def one(single: Copula, *ends: Array) -> Array:
        u = point_for(single, *(jnp.moveaxis(end, -1, 0).reshape(single.dim, -1) for end in ends))
        value = (
            single._bivariate()._logpdf(u.at(0), u.at(1))
            if single.dim == 2
            else single._multivariate().log_density(u)
        )
        return value.reshape(ends[0].shape[:-1])

    return over_batch(one, copula, below, above, signature="(p),(d),(d)->()")


def transposed(copula: Copula) -> Any:
    return _pair(copula)._transposed()


def keeps_digits_near_one(copula: Copula) -> bool:
    return copula._keeps_digits_near_one()


@jax.jit
def complete(copula: Copula, order: Array, held: Ends, p: Array) -> Ends:
    """The variables that follow the held ones in the order, each at its quantile p."""
    chain, known = copula._multivariate().chain(order), len(held[0])

    def completed(rows: Array) -> Array:
        points = point_for(copula, rows[:known], rows[known : 2 * known])
        return jnp.stack(chain.complete(points, Unit.inside(rows[2 * known :]))[:2])

    return tuple(in_point_slices(completed, copula, jnp.concatenate([*held, p])))


@jax.jit
def shift_for(copula: Copula, order: Array, held: Ends, cells: Ends, normals: Array) -> Array:
    """Where the scores of `particles` should lie."""
    return best_shift(
        copula._multivariate().chain(order), point_for(copula, *held), _span(*cells), normals
    )


@jax.jit
def particles(
    copula: Copula,
    order: Array,
    held: Ends,
    cells: Ends,
    normals: Array,
    shift: Array,
    spread: float,
) -> tuple[Ends, Array]:
    """Points inside the cells that follow the held variables, and the logs of their weights."""
    start = copula._multivariate().chain(order), point_for(copula, *held), _span(*cells)
    walk = weighted_walk(*start, normals, shift, spread)
    return walk.drawn[:2], walk.log_weights


@jax.jit
def quantile_over_particles(
    copula: Copula, order: Array, held: Ends, weights: Array, p: Array
) -> Ends:
    """The p quantile of the next variable, when those before it are at weighted particles."""
    chain, k = copula._multivariate().chain(order), jnp.array(len(held[0]))
    state = chain.holding(point_for(copula, *held))
    return Unit.from_logit(quantile_of_mixture(partial(chain.cdf, state, k), weights, p))[:2]


def quantile_of_mixture(levels: Callable[[Unit], Unit], weights: Array, p: Array) -> Array:
    """The logit at which the weighted mean of some cdfs is p."""
    target = Unit.inside(p).logit

    def excess(x: Array) -> Array:
        below, above = (floored_log(weights @ part) for part in levels(Unit.from_logit(x))[:2])
        return below - above - target

    return solve_increasing(excess, target)


def point_for(copula: Copula, t: Array, complement: Array) -> Unit:
    return guarded(copula, Unit.of_both(t, complement))


def guarded(copula: Copula, unit: Unit) -> Unit:
    """No nearer to an end than the copula's own formulas can go."""
    if copula._keeps_digits_near_one():
        return unit
    nearest = copula._unit(as_float(1))
    unit = nearest.where(unit.complement < nearest.complement, unit)
    return copula._unit(as_float(0)).where(unit.value < nearest.complement**4, unit)


def _span(low: Array, low_rest: Array, high: Array, high_rest: Array) -> Span:
    return Span.of(low, high, low_rest, high_rest)


def _pair(copula: Copula | Bivariate) -> Bivariate:
    """What `transposed` gives is no whole copula, but its formulas alone."""
    return copula._bivariate() if isinstance(copula, Copula) else copula


def starting_with(copula: Any, groups: list[list[int]]) -> tuple[Copula, tuple[int, ...]]:
    """Of one that conditions by weights: itself in the order nearest to these groups, and that
    order.
    """
    ordered = copula._starting_with(groups)
    return ordered._for_programs(), ordered.order


@jax.jit
def weighted_draws(copula: Any, kinds: Array, ends: Ends, normals: Array) -> tuple[Array, Array]:
    """For such a copula: particles of shape (d, 2, n), and the logs of their weights.

    ends: a cell for each variable, of which a point has the high end.
    """
    points, cells = (
        Unit.of_both(*(x[:, None] for x in ends[2:])),
        _span(*(x[:, None] for x in ends)),
    )
    return copula._multivariate().weighted(points, cells, kinds, from_score(normals))
