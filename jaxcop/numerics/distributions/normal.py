"""The normal distribution, accurate in both tails. It is several times faster than JAX's own.

Each function is one rational function for the whole range, with no branches, and is good to
about 1e-15. They were fitted like those in `elementary.py`.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcop.numerics.elementary import log, polynomial
from jaxcop.numerics.precision import custom_jvp, tiny
from jaxcop.numerics.special import at_least
from jaxcop.numerics.unit import Unit

# fmt: off
# exp(x^2/2) P(Z > x), for x from 0 to 40.
_TAIL_ABOVE = (0.5, 0.7756940789853517, 0.5952310917369754, 0.29017661743515877,
               0.09807707495258994, 0.02373745919107532, 0.004113656976569919,
               0.0004939223668681801, 3.7570762190969574e-05, 1.399695573808808e-06)
_TAIL_BELOW = (1.0, 2.3492727187735585, 2.56491061489908, 1.7181809752143442, 0.7844250590800097,
               0.2559658151074276, 0.06073204951120981, 0.010405584814092067,
               0.001241588286946672, 9.417593480541492e-05, 3.508516501194061e-06)
# x/-log(2p) in sqrt(-log p), where p = P(Z > x), for p from 1/2 down to the least float64.
_SCORE_ABOVE = (5.829307133084064, 205.76301696075518, 1588.7694272640395, 4179.86460364509,
                4486.9408125577065, 2545.0586923892943, 835.3186665127337, 149.7374951729901,
                13.406426326625862, 0.5476529914420426, 0.008881611349884005, 4.11642049640301e-05)
_SCORE_BELOW = (1.0, 49.33858400066097, 530.8527718945745, 2112.7387160874655, 3835.733443922374,
                3586.230485911492, 1904.1722564809604, 603.3645306194237, 106.56004071364809,
                9.494035143881018, 0.38733842578051264, 0.006280282654145778,
                2.9107454952669146e-05)
# fmt: on
_ROOT_OF_TWO_PI = math.sqrt(2 * math.pi)


@custom_jvp
def _tail(x: Array) -> Array:
    """P(Z > x), for x >= 0."""
    x = jnp.minimum(x, 40)
    return jnp.exp(-x * x / 2) * polynomial(_TAIL_ABOVE, x) / polynomial(_TAIL_BELOW, x)


@custom_jvp
def _depth(p: Array) -> Array:
    """The inverse of `_tail`."""
    excess = -log(2 * p)
    root = jnp.sqrt(excess + math.log(2))
    return excess * polynomial(_SCORE_ABOVE, root) / polynomial(_SCORE_BELOW, root)


_tail.defjvps(lambda dx, _, x: dx * jnp.exp(-x * x / 2) / -_ROOT_OF_TWO_PI)
_depth.defjvps(lambda dp, x, _: dp * jnp.exp(x * x / 2) * -_ROOT_OF_TWO_PI)


def score(t: Unit) -> Array:
    """The normal quantile, from whichever tail has the digits."""
    low = t.value < 0.5
    depth = _depth(at_least(jnp.where(low, t.value, t.complement), tiny() * 1e-2))
    return jnp.where(low, -depth, depth)


def from_score(z: Array) -> Unit:
    """The normal cdf."""
    tail = Unit.inside(at_least(_tail(jnp.where(z < 0, -z, z)), tiny()))
    return tail.where(z < 0, tail.flipped())


def from_far_score(z: Array) -> Unit:
    """The same, with a logarithm that holds where the tail itself underflows."""
    x = jnp.where(z < 0, -z, z)
    near = jnp.minimum(x, 1000)  # beyond this, the ratio falls as 1/x
    ratio = polynomial(_TAIL_ABOVE, near) / polynomial(_TAIL_BELOW, near)
    tail = Unit.from_log(log(ratio * 1000 / jnp.maximum(x, 1000)) - x * x / 2)
    return tail.where(z < 0, tail.flipped())
