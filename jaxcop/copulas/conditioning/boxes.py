"""Particles inside a box of cells, by quasi-Monte Carlo along a `Chain`.

A plain walk draws each variable as if the later cells did not matter. If those are rare, a few
particles then carry all the weight. So the particles' normal scores are first shifted to where
the weight lies, by the cross-entropy method.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.chains import Chain, Walk
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import cached_arrays
from jaxcop.numerics.unit import Span, Unit

# The shift is left alone once the particles are worth this share of their number.
_EVEN_ENOUGH = 0.6
_MOST_ROUNDS = 8
_SOBOL_BITS = 20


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
        is_even = 1 / (weights**2).sum() > _EVEN_ENOUGH * len(weights)
        move = jnp.nan_to_num(normals @ weights)[:, None]
        return jnp.where(is_even, shift, shift + move), is_even, rounds + 1

    first = jnp.zeros_like(normals[:, :1]), jnp.array(False), jnp.array(0)
    return lax.while_loop(lambda state: ~state[1] & (state[2] < _MOST_ROUNDS), improve, first)[0]


@cached_arrays
def quasi_normals(dim: int, count: int) -> Floats:
    """The normal scores of Sobol's points, with a fixed digital shift of each coordinate."""
    from scipy import special
    from scipy.stats import qmc

    bits = (count - 1).bit_length()
    points = qmc.Sobol(dim, scramble=False).random_base2(bits)[:count]
    shifts = np.arange(dim) * 648_057 % 2**_SOBOL_BITS >> (_SOBOL_BITS - bits)
    return special.ndtri((((points * 2**bits).astype(int) ^ shifts).T + 0.5) / 2**bits)
