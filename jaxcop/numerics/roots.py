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

from jaxcop.numerics.arrays import Floats, repays_unrolling
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.precision import epsilon, tiny
from jaxcop.numerics.special import softplus

_MAX_STEPS = 100


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    reach: Array  # the longest step of Newton's that is trusted next; zero once the root is found
    rounds: Array


def solve_increasing(function: Callable[[Array], Array], start: Array) -> Array:
    """The logit at which an increasing elementwise function crosses zero.

    Newton's method, with bisection wherever a step leaves the bracket or stops shrinking.
    Without a crossing, the result is the nearer end of the representable logits.
    """
    return lax.custom_root(function, lax.stop_gradient(start), _bracketed_newton, _divide_by_slope)


def refined(
    with_derivatives: Callable[[Array], tuple[Array, Array, Array]], start: Array, steps: int
) -> Array:
    """A root, by so many of Halley's steps from a close start. With no loop, they fuse.

    with_derivatives: gives the function, its slope, and its second derivative over that slope.
    """
    x = lax.stop_gradient(start)
    for _ in range(steps):
        value, slope, bend = with_derivatives(x)
        x -= value / jnp.maximum(slope - value * bend / 2, slope / 2)
    return x


def exponential_and_line(factor: Array, slope: Array, total: Array) -> Array:
    """Within 0.02, the x > 0 with factor expm1(x) + slope x = total. It has no gradient.

    The exact one is given by Wright's omega function, and this is Winitzki's approximation to it.
    """
    factor, slope, total = lax.stop_gradient((factor, slope, total))
    slope = jnp.maximum(slope, epsilon() * factor)
    level, log_ratio = (factor + total) / slope, log(jnp.maximum(factor, tiny()) / slope)
    rough = softplus(level + log_ratio)
    omega = rough * (1 - log1p(rough) / (2 + rough))
    x = jnp.where(omega < 1, level - omega, log(omega) - log_ratio)
    return jnp.clip(x, 0, total / (factor + slope))


def interpolated_root(nodes: Floats, table: Array, target: Array) -> Array:
    """Where a rising table meets the target. As a sum of ramps, it needs no search."""
    rises = np.diff(nodes)
    slopes = rises / jnp.maximum(jnp.diff(table), 1e-9)
    if repays_unrolling(target):
        ramps = zip(table[:-1], slopes, rises.tolist(), strict=True)
        return sum((jnp.clip((target - at) * slope, 0, top) for at, slope, top in ramps), nodes[0])
    return nodes[0] + jnp.clip((target[..., None] - table[:-1]) * slopes, 0, rises).sum(-1)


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
        value, ahead = jax.vmap(lambda k: function(x + k * spacing))(jnp.arange(2, dtype=x.dtype))
        slope = (ahead - value) / spacing
        # A NaN comes from overflow at a large |x|, so the root lies between x and zero.
        above = jnp.where(jnp.isnan(value), x > 0, value > 0)
        low, high = jnp.where(above, search.low, x), jnp.where(above, x, search.high)
        newton = jnp.where(value == 0, x, x - value / slope)
        trusted = (newton >= low) & (newton <= high) & (jnp.isfinite(slope) | (value == 0))
        trusted &= jnp.abs(newton - x) <= search.reach
        moved = jnp.where(trusted, newton, _middle(low, high))
        step = jnp.abs(moved - x)
        done = step <= jnp.where(trusted, tolerance, 4 * epsilon() * (1 + jnp.abs(x)))
        reach = jnp.where(trusted, jnp.minimum(0.7 * search.reach, step), step)
        was_done = search.reach == 0
        return _Search(
            jnp.where(was_done, x, moved),
            low,
            high,
            jnp.where(was_done | done, 0, reach),
            search.rounds + 1,
        )

    wide = jnp.full_like(start, limit)
    reach = jnp.where(jnp.isnan(start), 0, wide)
    first = _Search(jnp.clip(start, -limit, limit), -wide, wide, reach, jnp.array(0))
    return lax.while_loop(lambda s: (s.reach > 0).any() & (s.rounds < _MAX_STEPS), advance, first).x


def _middle(low: Array, high: Array) -> Array:
    """A point of the bracket that leans towards zero, where most roots are."""
    low_weight, high_weight = jnp.sqrt(1 + jnp.abs(high)), jnp.sqrt(1 + jnp.abs(low))
    return (low * low_weight + high * high_weight) / (low_weight + high_weight)
