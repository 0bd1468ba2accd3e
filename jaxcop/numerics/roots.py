"""Elementwise root finding, differentiated through the equation rather than the loop.

It is written here because optimistix offers Newton's method or bisection, but not one guarded by
the other: the first now and then misses a root, and the second is slower.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import epsilon, tiny

_MAX_STEPS = 100


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_step: Array
    earlier_step: Array
    done: Array
    rounds: Array


def solve_increasing(function: Callable[[Array], Array], start: Array) -> Array:
    """The logit at which an increasing elementwise function crosses zero.

    Newton's method, with bisection wherever a step leaves the bracket or stops shrinking.
    Without a crossing, the result is the nearer end of the representable logits.
    """
    return lax.custom_root(function, lax.stop_gradient(start), _bracketed_newton, _divide_by_slope)


def interpolated_root(nodes: Floats, table: Array, target: Array) -> Array:
    """Where a rising table meets the target. As a sum of ramps, it needs no search."""
    slopes = 1 / jnp.maximum(jnp.diff(table), 1e-9)
    ramps = jnp.clip((target[..., None] - table[:-1]) * slopes, 0, 1)
    return nodes[0] + (ramps * np.diff(nodes)).sum(-1)


def _divide_by_slope(linear: Callable[[Array], Array], y: Array) -> Array:
    slope = linear(jnp.ones_like(y))
    usable = slope > 0
    return jnp.where(usable, y, 0) / jnp.where(usable, slope, 1)


def _bracketed_newton(function: Callable[[Array], Array], start: Array) -> Array:
    limit = -math.log(tiny())
    spacing, tolerance = epsilon() ** 0.36, epsilon() ** 0.45

    def advance(search: _Search) -> _Search:
        x = search.x
        # A finite difference steers as well as the derivative would, and is cheaper to compile.
        value, ahead = jax.vmap(function)(jnp.stack([x, x + spacing]))
        slope = (ahead - value) / spacing
        # A NaN comes from overflow at a large |x|, so the root lies between x and zero.
        above = jnp.where(jnp.isnan(value), x > 0, value > 0)
        low, high = jnp.where(above, search.low, x), jnp.where(above, x, search.high)
        newton = jnp.where(value == 0, x, x - value / slope)
        trusted = (newton >= low) & (newton <= high) & (jnp.isfinite(slope) | (value == 0))
        trusted &= jnp.abs(newton - x) <= 0.5 * search.earlier_step
        moved = jnp.where(trusted, newton, _middle(low, high))
        step = jnp.abs(moved - x)
        done = step <= jnp.where(trusted, tolerance, 4 * epsilon() * (1 + jnp.abs(x)))
        moved = jnp.where(search.done, x, moved)
        return _Search(
            moved, low, high, step, search.last_step, search.done | done, search.rounds + 1
        )

    wide = jnp.full_like(start, limit)
    first = _Search(
        jnp.clip(start, -limit, limit), -wide, wide, wide, wide, jnp.isnan(start), jnp.array(0)
    )
    return lax.while_loop(lambda s: ~s.done.all() & (s.rounds < _MAX_STEPS), advance, first).x


def _middle(low: Array, high: Array) -> Array:
    """A point of the bracket that leans towards zero, where most roots are."""
    low_weight, high_weight = jnp.sqrt(1 + jnp.abs(high)), jnp.sqrt(1 + jnp.abs(low))
    return (low * low_weight + high * high_weight) / (low_weight + high_weight)
