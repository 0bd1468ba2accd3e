"""Particles inside a box of cells, by quasi-Monte Carlo along a `Chain`.

A plain walk draws each variable as if the later cells did not matter. If those are rare, a few
particles then carry all the weight. So the particles' normal scores are first shifted to where
the weight lies: to its peak, and from there to its mean, by the cross-entropy method.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.chains import Chain, Walk
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.control import choose
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, cached_arrays, epsilon
from jaxcop.numerics.unit import Span, Unit

# The shift is left alone once the particles are worth this share of their number.
_EVEN_ENOUGH = 0.6
_MOST_ROUNDS = 4
# Of the climb: its most steps, the longest in any score, and the squared slope that ends it.
_MOST_STEPS, _LONGEST_STEP, _FLAT = 60, 4.0, 0.01
_SOBOL_BITS = 20
MOST_EXACT_AXES = 2


def weighted_walk(
    chain: Chain, held: Unit, cells: Span, normals: Array, shift: Array, spread: float = 1.0
) -> Walk:
    """At the scores shift + spread * normals. The weights' mean is the box's chance."""
    scores = shift + spread * normals
    walk = chain.walk(held, cells, from_score(scores))
    log_ratios = (normals**2 - scores**2) / 2 + log(spread)
    return walk._replace(log_weights=walk.log_weights + log_ratios.sum(0))


def best_shift(chain: Chain, held: Unit, cells: Span, normals: Array) -> Array:
    """The scores' weighted mean, of shape (cells, 1). Give it values without gradients."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shift, _, rounds = state
        weights = jax.nn.softmax(weighted_walk(chain, held, cells, normals, shift).log_weights)
        worth, mean = 1 / (weights**2).sum(), normals @ weights
        is_even = worth > _EVEN_ENOUGH * len(weights)
        # Among many cells, a mean of few particles is mostly noise, and is shrunk by that share.
        move = jnp.nan_to_num(mean * jnp.maximum(1 - len(mean) / worth / (mean @ mean), 0))[:, None]
        return jnp.where(is_even, shift, shift + move), is_even, rounds + 1

    first = _peak(chain, held, cells, len(normals)), jnp.array(False), jnp.array(0)
    return lax.while_loop(lambda state: ~state[1] & (state[2] < _MOST_ROUNDS), improve, first)[0]


class _Ascent(NamedTuple):
    scores: Array
    height: Array
    slopes: Array
    rate: Array  # of the next step, in units of the slopes
    rounds: Array


def _peak(chain: Chain, held: Unit, cells: Span, count: int) -> Array:
    """The scores with the most weight, by steepest ascent with Barzilai and Borwein's steps."""
    spacing = epsilon() ** 0.25
    stencil = as_float(spacing * np.eye(count, count + 1, 1))

    def climb(last: _Ascent) -> _Ascent:
        step = last.rate * last.slopes
        step /= jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1)
        scores = last.scores + step
        logs = chain.walk(held, cells, from_score(scores[:, None] + stencil)).log_weights
        height, slopes = logs[0] - scores @ scores / 2, (logs[1:] - logs[0]) / spacing - scores
        bend = step @ (last.slopes - slopes)
        rate = jnp.where(bend > step @ step, step @ step / bend, 1)
        rises = (height > last.height) & jnp.isfinite(slopes).all()
        moved = _Ascent(scores, height, slopes, rate, last.rounds + 1)
        return choose(rises, moved, last._replace(rate=last.rate / 4, rounds=last.rounds + 1))

    def unfinished(last: _Ascent) -> Array:
        is_steep = last.slopes @ last.slopes > _FLAT
        return (last.rounds == 0) | (is_steep & (last.rounds < _MOST_STEPS))

    zeros = jnp.zeros(count)
    first = _Ascent(zeros, as_float(-np.inf), zeros, as_float(1), jnp.array(0))
    return lax.while_loop(unfinished, climb, first).scores[:, None]


@cached_arrays
def quasi_normals(dim: int, count: int) -> Floats:
    """The normal scores of Sobol's points, with a fixed digital shift of each coordinate."""
    from scipy import special
    from scipy.stats import qmc

    bits = (count - 1).bit_length()
    points = qmc.Sobol(dim, scramble=False).random_base2(bits)[:count]
    shifts = np.arange(dim) * 648_057 % 2**_SOBOL_BITS >> (_SOBOL_BITS - bits)
    return special.ndtri((((points * 2**bits).astype(int) ^ shifts).T + 0.5) / 2**bits)


def cube_rule(dim: int) -> tuple[Unit, Floats]:
    """Nodes of shape (dim, count) in the unit cube, and their weights.

    Up to `MOST_EXACT_AXES` it is good to six digits or more, and beyond to about three.
    """
    if not 0 < dim <= MOST_EXACT_AXES:
        count = 512 if dim else 1
        return from_score(as_float(quasi_normals(max(dim, 1), count))), np.full(count, 1 / count)
    nodes, weights = logit_trapezoid((41, 21)[dim - 1])
    index = np.indices([len(weights)] * dim).reshape(dim, -1)
    return nodes.at(index), (weights / weights.sum())[index].prod(0)
